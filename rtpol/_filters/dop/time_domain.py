"""The time-domain degree-of-polarization filter."""

from typing import Annotated

import numpy as np
from pydantic import Field

from rtpol._core.types import Array, Samples
from rtpol._filters.dop.degree import DegreeMethod, DegreeSettings, Power, centre
from rtpol._polarization.attributes import Attributes
from rtpol._polarization.steadiness import steadiness
from rtpol._signal.analytic import AnalyticSignal

_DEFAULT_WINDOW_SAMPLES = 7
_DEFAULT_LOWEST = 0.01  # of the sample rate


class DopSettings(DegreeSettings):
    power: Power = 4
    lowest_hz: Annotated[float, Field(gt=0)] | None = None


class Dop(DegreeMethod):
    """Schimmel and Gallart (2003), Geophys. J. Int. 155, 653-668, as set out in their 2004 paper, equations 1 to 3.

    The analytic signal gives an ellipse at every sample (Morozov and Smithson 1996). All three components are
    multiplied by how steady its long axis, or its plane, is over a short window. The look-ahead is 1.5 periods of
    `lowest_hz` plus half that window. No motion gives zero.

    Departures: the analytic signal has a finite reach, so the offset and motion well below `lowest_hz` are removed;
    axes are turned to one side before their mean is taken; one kind of vector serves a whole window.
    """

    settings_type = DopSettings

    def __init__(self, rate_hz: float, settings: DopSettings) -> None:
        self._settings = settings
        self._analytic = AnalyticSignal(rate_hz, settings.lowest_hz or _DEFAULT_LOWEST * rate_hz)
        half = settings.half_window(rate_hz, _DEFAULT_WINDOW_SAMPLES)
        self.halves = np.array([half])
        super().__init__(rate_hz, self._analytic.reach + half)

    def prepare(self, padded: Samples) -> Array:
        return np.concatenate(self._analytic(padded))

    def motion(self, prepared: Array) -> Array:
        return prepared[np.newaxis]

    def degree(self, motion: Array) -> Array:
        return steadiness(motion, self.halves, self._settings.power, self._settings.rectilinearity_limit)

    def weighted(self, prepared: Array, weights: Array) -> Samples:
        out: Samples = centre(prepared[:3], weights.shape[1]) * weights
        return out


def attributes(samples: Samples, rate_hz: float, settings: DopSettings) -> Attributes:
    """The degree of polarization and the instantaneous ellipse at every sample."""
    found = Dop(rate_hz, settings).measure(samples)
    return Attributes(np.arange(samples.shape[1]) / rate_hz, None, {name: rows[0] for name, rows in found.items()})
