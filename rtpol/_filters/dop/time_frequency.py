"""The frequency-dependent degree-of-polarization filter."""

import functools
import math
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from rtpol._core.errors import SettingsError
from rtpol._core.settings import Band, Seconds, check_band, window_samples
from rtpol._core.types import Array, Samples
from rtpol._filters.dop.degree import DegreeMethod, DegreeSettings, Odd, Power, centre
from rtpol._polarization.attributes import Attributes
from rtpol._polarization.steadiness import steadiness
from rtpol._signal.fir import band_limited, band_reach
from rtpol._signal.gaussian_bank import GaussianBank
from rtpol._signal.weight_map import smoothed

_DEFAULT_BAND = (0.01, 0.45)  # of the sample rate
_DEFAULT_WIDTH_SAMPLES = 19
_DEFAULT_WINDOW_SHARE = 9 / 19  # of the Gaussian's width
_LEAST_WIDTH_SAMPLES = 4
_MOST_FREQUENCIES = 512
_MOST_CELLS = 2_000_000  # frequencies × samples in the longest window, which sizes the working memory

_Passes = Annotated[int, Field(ge=0, le=100)]


class DopTfSettings(DegreeSettings):
    power: Power = 32
    gauss_window_s: Seconds | None = None
    gauss_periods: Annotated[float, Field(ge=1, le=100)] | None = None
    band_hz: Band | None = None
    frequencies: Annotated[int, Field(ge=2, le=_MOST_FREQUENCIES)] | None = None
    smoothing_bins: Annotated[Odd, Field(le=15)] = 1
    median_passes: _Passes = 1
    mean_passes: _Passes = 1

    @model_validator(mode="after")
    def _one_kind_of_window(self) -> Self:
        if self.gauss_window_s and self.gauss_periods:
            raise ValueError(
                f"give gauss_window_s or gauss_periods, not both; found {self.gauss_window_s:g} "
                f"and {self.gauss_periods:g}"
            )
        return self


def _grid(rate_hz: float, band_hz: tuple[float, float], settings: DopTfSettings) -> tuple[Array, Array]:
    """The frequencies in cycles a sample, and each one's 2σ in samples.

    Unless their number is given, they lie as far apart as a window's standard deviation in frequency, 1 / (π·2σ).
    """
    low, high = band_hz[0] / rate_hz, band_hz[1] / rate_hz
    if periods := settings.gauss_periods:
        count = _count(settings, math.log(high / low) * math.pi * periods)
        frequencies = np.geomspace(low, high, count)
        return frequencies, np.maximum(periods / frequencies, _LEAST_WIDTH_SAMPLES)
    width = _DEFAULT_WIDTH_SAMPLES
    if settings.gauss_window_s:
        width = window_samples("gauss_window_s", settings.gauss_window_s, rate_hz, _LEAST_WIDTH_SAMPLES)
    count = _count(settings, (high - low) * math.pi * width)
    return np.linspace(low, high, count), np.full(count, float(width))


def _count(settings: DopTfSettings, steps: float) -> int:
    return settings.frequencies or min(math.ceil(steps) + 1, _MOST_FREQUENCIES)


@functools.lru_cache(maxsize=16)
def _design(rate_hz: float, band_hz: tuple[float, float], settings: DopTfSettings) -> tuple[Array, GaussianBank, Array]:
    """The frequencies in Hz, their bank, and half the window over which each one's direction is compared."""
    frequencies, widths = _grid(rate_hz, band_hz, settings)
    halves = np.array([settings.half_window(rate_hz, _DEFAULT_WINDOW_SHARE * width) for width in widths])
    longest = round(max(widths[0], 2 * halves[0] + 1, rate_hz / band_hz[0]))
    if len(frequencies) * longest > _MOST_CELLS:
        raise SettingsError(
            f"{len(frequencies)} frequencies with a window or period of {longest} samples make "
            f"{len(frequencies) * longest} values; allowed: {_MOST_CELLS}. "
            "Use fewer frequencies, shorter windows or a higher band_hz"
        )
    return frequencies * rate_hz, GaussianBank(frequencies, widths, settings.smoothing_bins), halves


class DopTf(DegreeMethod):
    """Schimmel and Gallart (2004), BSSA 94, 1016-1035, equations 1 to 4 and 6 to 8.

    At every sample and a few frequencies, the first eigenvector of a Gaussian-windowed spectral matrix gives an
    ellipse. How steady its long axis, or its plane, is over a short window gives the weight of that time and
    frequency. The look-ahead is 1.5 periods of the band's lowest frequency, three standard deviations of the widest
    Gaussian, half the longest short window, and a sample for each smoothing pass. No motion gives zero.

    Departures: those of `Dop`; the input is first limited to `band_hz`, without a phase shift; and the smoothed
    spectral bins are one cycle in the cut Gaussian apart, since a stream has no record length to set their spacing.
    """

    settings_type = DopTfSettings

    def __init__(self, rate_hz: float, settings: DopTfSettings) -> None:
        band_hz = settings.band_hz or (_DEFAULT_BAND[0] * rate_hz, _DEFAULT_BAND[1] * rate_hz)
        check_band("band_hz", band_hz, rate_hz)
        self._settings = settings
        self._band_reach, self._top = band_reach("the low end of band_hz", band_hz[0], rate_hz), band_hz[1] / rate_hz
        self.frequencies_hz, self._bank, self.halves = _design(rate_hz, band_hz, settings)
        context = int(self.halves.max()) + settings.median_passes + settings.mean_passes
        super().__init__(rate_hz, self._band_reach + self._bank.reach + context)

    def prepare(self, padded: Samples) -> Array:
        return band_limited(padded, self._band_reach, self._top)

    def motion(self, prepared: Array) -> Array:
        return self._bank.principal_motion(prepared)

    def degree(self, motion: Array) -> Array:
        settings = self._settings
        weights = steadiness(motion, self.halves, settings.power, settings.rectilinearity_limit)
        return smoothed(weights, settings.median_passes, settings.mean_passes)

    def weighted(self, prepared: Array, weights: Array) -> Samples:
        return self._bank.weighted(centre(prepared, weights.shape[1] + 2 * self._bank.reach).copy(), weights)


def attributes(samples: Samples, rate_hz: float, settings: DopTfSettings) -> Attributes:
    """The smoothed degree of polarization and the principal ellipse, at every frequency and sample."""
    method = DopTf(rate_hz, settings)
    return Attributes(np.arange(samples.shape[1]) / rate_hz, method.frequencies_hz.copy(), method.measure(samples))
