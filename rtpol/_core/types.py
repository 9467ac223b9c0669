"""Types that every layer shares. Components are ordered Z (up), N, E."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Samples = NDArray[np.float64]  # shape (3, n)

NS = 1_000_000_000  # nanoseconds in a second


class Frame(StrEnum):
    """What is known about the directions of a sensor's three components."""

    GEOGRAPHIC = "geographic"  # up, north, east
    VERTICAL = "vertical"  # up, and two horizontals of unknown azimuth
    UNKNOWN = "unknown"  # orthogonal, and no more


@dataclass(frozen=True, slots=True)
class NoiseStatus:
    """How a noise estimate stands."""

    state: Literal["warming_up", "tracking", "holding", "fixed"]  # holding: a signal is being kept out of it
    age_s: float  # data time since it last took in data
    rms: float | None  # of one component, in the input's units, over the band it covers
