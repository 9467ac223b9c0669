"""Samson and Olson's pure-state filter, which needs no noise estimate."""

from functools import lru_cache

import numpy as np
import scipy
from pydantic import Field

from rtpol._core.settings import Seconds, Settings, window_samples
from rtpol._core.types import Array
from rtpol._filters.spectral.sliding import SlidingMethod
from rtpol._polarization.spectral import spectral_degree
from rtpol._signal.multitaper import WindowSpectra, hann, paired


class SamsonSettings(Settings):
    window_s: Seconds = 65.0
    smoothing_bins: int = Field(6, ge=2, le=1000)
    power: float = Field(6.0, gt=0, le=100)


class Samson(SlidingMethod):
    """Samson and Olson (1981), Geophysics 46, 1423-1431, as given by Du et al. (2000), equations 1, 3 and A3.

    One taper gives the spectral matrix S, which is averaged over `smoothing_bins` frequencies. All three components
    are weighted by P^power, with P = (3 Tr S² - (Tr S)²) / (2 (Tr S)²). Without whitening, polarized noise passes.

    Departures: the taper is Hann's, and an even number of bins is centred by halving the two outermost of one more.
    Output trails input by up to one window.
    """

    settings_type = SamsonSettings

    def __init__(self, rate_hz: float, settings: SamsonSettings) -> None:
        length = window_samples("window_s", settings.window_s, rate_hz, 4 * settings.smoothing_bins)
        self._taper, self._identity = _design(length)
        super().__init__(rate_hz, length)
        self._weights = np.ones(settings.smoothing_bins | 1)
        if settings.smoothing_bins % 2 == 0:
            self._weights[[0, -1]] = 0.5
        self._power = np.float32(settings.power)

    def _tapers(self) -> Array:
        return self._taper

    def _filter(self, window: WindowSpectra, start: int | None) -> None:
        smoothed = scipy.ndimage.convolve1d(window.matrix, self._weights, mode="constant")
        window.weight(spectral_degree(smoothed, self._identity) ** self._power)


@lru_cache(maxsize=16)
def _design(length: int) -> tuple[Array, Array]:
    """The taper, and a whitener that changes nothing."""
    identity = np.zeros((9, length // 2 + 1), np.float32)
    identity[:3] = 1
    return paired(hann(length)[None] / np.linalg.norm(hann(length))), identity
