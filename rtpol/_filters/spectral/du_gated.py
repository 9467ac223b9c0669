"""A filter that keeps what exceeds the noise, polarized or not, so that amplitudes can be measured on its output."""

from functools import lru_cache

import numpy as np
from pydantic import Field

from rtpol._core.jit import kernel
from rtpol._core.settings import Seconds
from rtpol._core.types import Array, Samples
from rtpol._filters.spectral.baseline import Baseline
from rtpol._filters.spectral.whitened import WhitenedMethod, WhitenedSettings
from rtpol._signal.multitaper import WindowSpectra

_BREADTH = 0.4  # an arrival is looked for between 0.6 and 1.4 times each frequency
_NARROW = 2.5  # thresholds at which a single frequency starts to pass by itself
_SHUT_AT, _OPEN_AT, _MOST = 0.25, 0.75, 4.0  # evidence, which is _SHUT_AT at the threshold
_SPREAD = 3  # evidence counts at other frequencies for (frequency ratio)^-3 of itself
_HOLD_ABOVE, _LEAST_FADING = 1.5, 0.98  # evidence fades a little at each step, and fast below this excess
_LEAST_EXCESS = 1e-3  # added before a logarithm
_MARGIN = 1.2  # the noise estimate leaves out the louder moments


class DuGatedSettings(WhitenedSettings):
    window_s: Seconds = 60.0
    threshold: float = Field(6.0, ge=2, le=1e6)


class DuGated(WhitenedMethod):
    """Du's whitened spectral matrix A (Du et al. 2000, equation 12), with a gain of this project's own.

    r = Tr A / 3 is the power over the noise's, about 1 for noise alone. All three components are weighted by
    Wiener's gain, 1 - 1.2 / r, and by a gate. The gate opens where the geometric mean of r over about an octave
    passes `threshold`, is fully open at 1.5 times that, reaches to nearby frequencies, and stays open while the coda
    exceeds the noise. A narrow band passes alone from 2.5 times `threshold`. While the gate is shut, output is zero.

    Output trails input by up to one window. Longer periods are kept only as far as they exceed the sensor's drift.
    """

    settings_type = DuGatedSettings
    _state = ("_evidence", "_baseline")

    def __init__(self, rate_hz: float, settings: DuGatedSettings) -> None:
        super().__init__(rate_hz, settings, band_width=settings.tapers // 2)
        self._threshold, self._resolution = settings.threshold, settings.tapers
        self._evidence = np.zeros(self._length // 2 + 1)
        self._baseline = Baseline(self._length)

    def _begin(self, samples: Samples) -> None:
        super()._begin(samples)
        self._evidence[:] = 0
        self._baseline.restart()

    def _apply_gain(self, window: WindowSpectra) -> None:
        excess, gain = self._noise.excess(window), np.empty(len(self._evidence), np.float32)
        may_open = excess.max() + _LEAST_EXCESS > self._threshold or self._evidence.max() > _SHUT_AT
        if may_open:
            _fill_gain(excess, self._broad(excess), self._threshold, self._resolution, self._evidence, gain)
        self._baseline.settle(window, quiet=self._evidence[0] <= _SHUT_AT)
        if may_open and gain.any():
            window.weight(gain)
        else:
            window.silence()

    def _broad(self, excess: Array) -> Array:
        first, end = _octaves(len(excess), self._resolution)
        sums = np.concatenate(([0], np.cumsum(np.log(excess + _LEAST_EXCESS))))
        return np.asarray(np.exp((sums[end] - sums[first]) / (end - first)))


@lru_cache(maxsize=16)
def _octaves(bins: int, resolution: int) -> tuple[Array, Array]:
    centre = np.arange(bins)
    reach = resolution + (_BREADTH * centre).astype(int)
    return np.maximum(centre - reach, 0), np.minimum(centre + reach + 1, bins)


@kernel
def _fill_gain(excess: Array, broad: Array, threshold: float, resolution: int, evidence: Array, gain: Array) -> None:
    for f in range(len(gain)):
        fading = min(np.sqrt(broad[f] / _HOLD_ABOVE), _LEAST_FADING)
        kept = evidence[f] * fading if evidence[f] > _SHUT_AT else 0.0
        evidence[f] = max(min(broad[f] / threshold - 1 + _SHUT_AT, _MOST), kept)
    for f in range(1, len(gain)):
        evidence[f] = max(evidence[f], evidence[f - 1] * (1 - 1 / (f + resolution)) ** _SPREAD)
    for f in range(len(gain) - 1, 0, -1):
        evidence[f - 1] = max(evidence[f - 1], evidence[f] * (1 - 1 / (f + resolution)) ** _SPREAD)
    for f in range(len(gain)):
        opening = max((evidence[f] - _SHUT_AT) / (_OPEN_AT - _SHUT_AT), excess[f] / (_NARROW * threshold) - 1)
        gain[f] = min(max(opening, 0.0), 1.0) * max(1 - _MARGIN / excess[f], 0.0)
