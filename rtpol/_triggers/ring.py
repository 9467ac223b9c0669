"""The recent past of a segment, decimated, as first differences."""

import numpy as np

from rtpol._core.jit import kernel
from rtpol._core.stateful import Stateful
from rtpol._core.types import Array, Samples


@kernel
def _append(samples: Samples, factor: int, seen: int, carry: Array, ring: Array) -> None:
    """Average differences over triangles 2 * factor - 1 samples wide. `carry` is (last sample, two open sums)."""
    for c in range(3):
        last, closing, opening = carry[c, 0], carry[c, 1], carry[c, 2]
        phase, at = seen % factor, seen // factor % ring.shape[1]
        for i in range(samples.shape[1]):
            difference, last = samples[c, i] - last, samples[c, i]
            closing += difference * (factor - phase)
            opening += difference * phase
            phase += 1
            if phase == factor:
                ring[c, at] = closing / factor
                closing, opening, phase = opening, 0.0, 0
                at = at + 1 if at + 1 < ring.shape[1] else 0
        carry[c, 0], carry[c, 1], carry[c, 2] = last, closing, opening


@kernel
def _read(ring: Array, start: int, out: Array) -> None:
    for c in range(3):
        at = start % ring.shape[1]
        for i in range(out.shape[1]):
            out[c, i] = ring[c, at]
            at = at + 1 if at + 1 < ring.shape[1] else 0


class DifferenceRing(Stateful):
    """A ring of differences. They carry no offset, and a spike or a step is a few of them that can be mended."""

    _state = ("differences", "_carry", "seen")

    def __init__(self, length: int, decimation: int) -> None:
        self._decimation = decimation
        self.differences = np.zeros((3, length), np.float32)
        self.restart()

    def restart(self) -> None:
        self._carry = np.zeros((3, 3))
        self.seen = 0  # input samples

    @property
    def end(self) -> int:
        """The index, after decimation, of the first sample not yet here."""
        return self.seen // self._decimation

    def append(self, samples: Samples) -> None:
        """Take at least one sample, and no more than the ring can spare."""
        if not self.seen:
            self._carry[:, 0] = samples[:, 0]
        _append(samples, self._decimation, self.seen, self._carry, self.differences)
        self.seen += samples.shape[1]

    def hold(self, count: int) -> None:
        """Take `count` repeats of the last sample."""
        self.append(np.repeat(self._carry[:, :1], count, axis=1))

    def read(self, start: int, stop: int) -> Array:
        out = np.empty((3, max(0, stop - start)))
        _read(self.differences, start, out)
        return out

    def write(self, start: int, differences: Array) -> None:
        self.differences[:, np.arange(start, start + differences.shape[1]) % self.differences.shape[1]] = differences
