"""The causal band-pass that may precede any method."""

from functools import lru_cache

import numpy as np
import scipy

from rtpol._core.jit import kernel
from rtpol._core.settings import check_band
from rtpol._core.stateful import Stateful
from rtpol._core.types import Array, Samples

_ORDER = 4


@lru_cache(maxsize=256)
def _sections(rate_hz: float, low_hz: float, high_hz: float) -> Array:
    return np.asarray(scipy.signal.butter(_ORDER, (low_hz, high_hz), "band", fs=rate_hz, output="sos"))


@kernel
def _run_sections(sections: Array, delays: Array, offset: Array, samples: Array, out: Array) -> None:
    for i in range(samples.shape[1]):
        for c in range(3):
            x = samples[c, i] - offset[c]
            for s in range(sections.shape[0]):
                y = sections[s, 0] * x + delays[c, s, 0]
                delays[c, s, 0] = sections[s, 1] * x - sections[s, 4] * y + delays[c, s, 1]
                delays[c, s, 1] = sections[s, 2] * x - sections[s, 5] * y
                x = y
            out[c, i] = x


class Bandpass(Stateful):
    """A fourth-order Butterworth band-pass. The first sample is taken off, so that an offset does not ring."""

    _state = ("_delays", "_offset")

    def __init__(self, rate_hz: float, band_hz: tuple[float, float]) -> None:
        check_band("bandpass_hz", band_hz, rate_hz)
        self._rate_hz, self._band_hz = rate_hz, band_hz
        self.memory_s = 10 / min(band_hz[0], band_hz[1] - band_hz[0])
        self.reset()

    def reset(self) -> None:
        self._delays = np.zeros((3, _ORDER, 2))
        self._offset: Array | None = None

    def push(self, samples: Samples) -> Samples:
        out = np.empty(samples.shape)
        if samples.size:
            if self._offset is None:
                self._offset = samples[:, 0].copy()
            _run_sections(_sections(self._rate_hz, *self._band_hz), self._delays, self._offset, samples, out)
        return out
