"""The causal band-pass that may precede any method."""

import numpy as np

from rtpol._core.jit import kernel
from rtpol._core.settings import check_band
from rtpol._core.stateful import Stateful
from rtpol._core.types import Array, Samples

_ORDER = 4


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
        from scipy.signal import butter

        check_band("bandpass_hz", band_hz, rate_hz)
        self._sections = butter(_ORDER, band_hz, "band", fs=rate_hz, output="sos")
        self.memory_s = 10 / min(band_hz[0], band_hz[1] - band_hz[0])
        self.reset()

    def reset(self) -> None:
        self._delays = np.zeros((3, len(self._sections), 2))
        self._offset: Array | None = None

    def push(self, samples: Samples) -> Samples:
        out = np.empty(samples.shape)
        if samples.size:
            if self._offset is None:
                self._offset = samples[:, 0].copy()
            _run_sections(self._sections, self._delays, self._offset, samples, out)
        return out
