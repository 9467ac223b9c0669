"""Moving components onto the first one's sampling grid, where they were sampled a fraction of a sample apart."""

import numpy as np

from rtpol._core.stateful import Stateful
from rtpol._core.types import Samples

REACH = 12  # samples either side
_KAISER_BETA = 6.0  # the error stays near 0.1% up to 0.8 of the Nyquist frequency


class Shifter(Stateful):
    """Windowed-sinc interpolation. `offsets` say by how many samples each component was sampled late."""

    _state = ("_kept", "_started")

    def __init__(self, offsets: list[float]) -> None:
        distance = np.arange(-REACH, REACH + 1) + np.array(offsets)[:, None]
        taps = np.sinc(distance) * np.i0(_KAISER_BETA * np.sqrt(1 - (distance / (REACH + 1)) ** 2))
        self._taps = taps / taps.sum(axis=1, keepdims=True)
        self._kept = np.empty((3, 0))
        self._started = False

    def push(self, samples: Samples) -> Samples:
        self._kept = np.concatenate([self._kept, samples], axis=1)
        if not self._started and self._kept.shape[1] > REACH:
            self._kept, self._started = _mirrored(self._kept, REACH, 0), True
        return self._interpolate()

    def flush(self) -> Samples:
        if self._kept.size:
            self._kept = _mirrored(self._kept, 0 if self._started else REACH, REACH)
        return self._interpolate()

    def _interpolate(self) -> Samples:
        if self._kept.shape[1] <= 2 * REACH:
            return np.empty((3, 0))
        out = np.array([np.correlate(row, taps) for row, taps in zip(self._kept, self._taps, strict=True)])
        self._kept = self._kept[:, -2 * REACH :].copy()
        return out


def _mirrored(samples: Samples, before: int, after: int) -> Samples:
    return np.pad(samples, ((0, 0), (before, after)), mode="reflect", reflect_type="odd")
