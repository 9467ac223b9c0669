"""A filter that keeps what exceeds the noise, polarized or not, so that amplitudes can be measured on its output."""

import numpy as np
from pydantic import Field

from rtpol._filters.whitened import WhitenedMethod, WhitenedSettings
from rtpol._jit import kernel
from rtpol._polarization.multitaper import WindowSpectra
from rtpol._settings import Seconds
from rtpol._types import Array, Samples

_CEILING = 10.0  # thresholds: a stronger signal opens the gate no wider and no longer
_SPREAD = 3  # an arrival counts at other frequencies for (frequency ratio)^-3 of itself
_HOLD_ABOVE = 1.5  # power over the noise's at which an open gate stays open
_HANN_SHARE = 0.4  # of the offset taken off each window; the rest is its plain mean


class DuGatedSettings(WhitenedSettings):
    window_s: Seconds = 60.0
    threshold: float = Field(10.0, ge=2, le=1e6)


class DuGated(WhitenedMethod):
    """Du's whitened spectral matrix A (Du et al. 2000, equation 12), with a gain of this project's own.

    r = Tr A / 3 is the power over the noise's, and is 1 for noise alone. All three components are weighted by
    Wiener's gain, 1 - 1/r, times a gate, 1 / (1 + (threshold / e)^8). The evidence e is the largest r at nearby
    frequencies, and lasts while r stays above the noise. So an earthquake opens the gate for its weaker
    frequencies and its coda, and noise alone does not open it. Output trails input by up to one window.
    """

    settings_type = DuGatedSettings
    _state = ("_evidence",)

    def __init__(self, rate_hz: float, settings: DuGatedSettings) -> None:
        super().__init__(rate_hz, settings, band_width=settings.tapers // 2)
        self._threshold, self._resolution = settings.threshold, float(settings.tapers)
        self._evidence = np.zeros(self._length // 2 + 1)

    def _begin(self, samples: Samples) -> None:
        super()._begin(samples)
        self._evidence[:] = 0

    def _apply_gain(self, window: WindowSpectra) -> None:
        gain = np.empty(len(self._evidence), np.float32)
        _fill_gain(self._noise.excess(window), self._threshold, self._resolution, self._evidence, gain)
        # Taking off the plain mean amplifies periods just under the window's length, and taking off the
        # Hann-weighted mean, which is bin 0, weakens them. A mixture leaves them alone.
        offset = _HANN_SHARE * window.spectrum[:, 0]
        window.spectrum[:, 0] -= offset
        window.spectrum[:, 1] += offset / 2
        window.spectrum[:3] *= gain


@kernel
def _fill_gain(excess: Array, threshold: float, resolution: float, evidence: Array, gain: Array) -> None:
    for f in range(len(gain)):
        fading = min(np.sqrt(excess[f] / _HOLD_ABOVE), 0.98)
        evidence[f] = max(min(excess[f], _CEILING * threshold), evidence[f] * fading)
    for f in range(1, len(gain)):
        evidence[f] = max(evidence[f], evidence[f - 1] * (1 - 1 / (f + resolution)) ** _SPREAD)
    for f in range(len(gain) - 1, 0, -1):
        evidence[f - 1] = max(evidence[f - 1], evidence[f] * (1 - 1 / (f + resolution)) ** _SPREAD)
    for f in range(len(gain)):
        opening = (evidence[f] / threshold) ** 8
        gain[f] = max(1 - 1 / excess[f], 0.0) * opening / (1 + opening)
