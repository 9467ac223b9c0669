"""A causal estimate of the digitizer's offset, for a method that multiplies its input by a changing gain."""

import numpy as np

from rtpol._core.jit import kernel
from rtpol._core.stateful import Stateful
from rtpol._core.types import Array, Samples

_BLOCKS = 9


@kernel
def _follow(samples: Samples, seen: int, block: int, level: Array, sums: Array, means: Array, out: Array) -> None:
    done, place = divmod(seen, block)
    z, n, e, weights = sums[0], sums[1], sums[2], sums[3]
    for i in range(samples.shape[1]):
        if done == place == 0:
            level[0], level[1], level[2] = samples[0, i], samples[1, i], samples[2, i]
        z0, n0, e0 = level[0], level[1], level[2]
        weight = float((place + 1) * (block - place))  # a taper, so that waves leak little into the mean
        z += weight * (samples[0, i] - z0)
        n += weight * (samples[1, i] - n0)
        e += weight * (samples[2, i] - e0)
        weights += weight
        place += 1
        if done == 0 or place == block:
            slot = done % _BLOCKS
            means[0, slot], means[1, slot], means[2, slot] = z0 + z / weights, n0 + n / weights, e0 + e / weights
            if done == 0:
                z0, n0, e0 = means[0, 0], means[1, 0], means[2, 0]
            if place == block:
                done, place, z, n, e, weights = done + 1, 0, 0.0, 0.0, 0.0, 0.0
                for c in range(3):
                    level[c] = _median(means[c], min(done, _BLOCKS))
        out[0, i], out[1, i], out[2, i] = z0, n0, e0
    sums[0], sums[1], sums[2], sums[3] = z, n, e, weights


@kernel
def _median(values: Array, count: int) -> float:
    low = high = 0.0
    for i in range(count):
        rank = 0
        for j in range(count):
            rank += (values[j] < values[i]) | ((values[j] == values[i]) & (j < i))
        if rank == (count - 1) // 2:
            low = values[i]
        if rank == count // 2:
            high = values[i]
    return 0.5 * (low + high)


class Offset(Stateful):
    """The median of the means of the last nine blocks; within the first block, the mean so far.

    Unlike a high-pass filter it shifts no phase, and does not ring or trail after a large event.
    """

    _state = ("_seen", "_level", "_sums", "_means")

    def __init__(self, block: int) -> None:
        self._block = block
        self.memory = (_BLOCKS + 1) * block  # samples
        self.reset()

    def reset(self) -> None:
        self._seen = 0
        self._level, self._sums, self._means = np.zeros(3), np.zeros(4), np.zeros((3, _BLOCKS))

    def push(self, samples: Samples) -> Samples:
        """The offset as known at each of the C-contiguous (3, n) samples."""
        out = np.empty(samples.shape)
        _follow(samples, self._seen, self._block, self._level, self._sums, self._means, out)
        self._seen += samples.shape[1]
        return out
