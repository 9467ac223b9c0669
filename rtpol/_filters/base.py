"""What every filter does, and promises."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

from rtpol._core.errors import SettingsError
from rtpol._core.settings import Settings
from rtpol._core.stateful import Versioned
from rtpol._core.types import NoiseStatus, Samples


class Method(Versioned, ABC):
    """One streaming method. Its input is finite, C-contiguous float64 of shape (3, n), which it never changes or keeps.

    Output does not depend on how the input is cut into pushes. `flush` ends a segment: its pushes and the flush give
    exactly as many samples as went in. The next push starts a new segment, with the noise estimate kept.
    """

    settings_type: ClassVar[type[Settings]]

    lookahead_s: float  # the most that output trails input, once warmed up
    memory_s: float  # how much earlier data it takes for the output to forget where the segment began
    hop: int = 1  # windows start at multiples of this many samples from the segment's start

    @abstractmethod
    def __init__(self, rate_hz: float, settings: Any) -> None:
        """Raise SettingsError if the settings do not suit the rate."""

    @abstractmethod
    def push(self, samples: Samples) -> Samples:
        """Take (3, n) samples; return the (3, m) that are now final."""

    @abstractmethod
    def flush(self) -> Samples:
        """End the segment and return the rest of it."""

    @property
    def noise(self) -> NoiseStatus | None:
        """The state of the noise estimate, for a method that keeps one."""
        return None

    def fix_noise(self, samples: Samples) -> None:
        """Take the noise estimate from these samples and stop it rolling."""
        raise SettingsError("this method keeps no noise estimate, so it takes no noise window")
