"""Streaming for methods whose output at a sample depends only on a fixed stretch of input around it."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from rtpol._core.types import Samples
from rtpol._filters.base import Method


def mirrored(samples: Samples, before: int, after: int) -> Samples:
    """`samples`, of which there is at least one, continued past each end by reflection."""
    return np.ascontiguousarray(np.pad(samples, ((0, 0), (before, after)), mode="reflect"))


class BlockMethod(Method):
    """Buffers input, and hands `_process` blocks with `before` and `after` samples of context.

    A block is a whole number of hops, and at most `longest` samples unless a hop or the context is more, so working
    memory does not grow with the size of a push. A segment's ends are continued by reflection.
    """

    _state: ClassVar[tuple[str, ...]] = ("_held", "_done")

    def __init__(self, rate_hz: float, before: int, after: int, *, hop: int = 1, longest: int = 4096) -> None:
        self.before, self.after, self.hop = before, after, hop
        self.lookahead_s = (after + hop - 1) / rate_hz
        self.memory_s = before / rate_hz
        self._step = hop  # a subclass may make `hop` a multiple of this
        self._longest = max(max(longest, before + after) // hop, 1) * hop
        self._held = np.empty((3, 0))  # input not yet final, led by its context once `_done` is above 0
        self._done = 0

    @abstractmethod
    def _process(self, padded: Samples, start: int) -> Samples:
        """The (3, n) output for the middle of `padded`: C-contiguous (3, before + n + after), to be left unchanged.

        `start` counts the segment's samples before that middle. Blocks come in order.
        """

    def push(self, samples: Samples) -> Samples:
        total = samples.shape[1]
        if total <= self._longest:
            return self._take(samples)
        out = np.empty((3, self._ready(total)))
        filled = 0
        for first in range(0, total, self._longest):
            piece = self._take(samples[:, first : first + self._longest])
            out[:, filled : filled + piece.shape[1]] = piece
            filled += piece.shape[1]
        return out

    def flush(self) -> Samples:
        count = self._waiting()
        out = np.empty((3, 0))
        if count:
            tail = self.after + -count % self._step
            out = self.push(mirrored(self._held, 0, tail)[:, self._held.shape[1] :])[:, :count]
        self._held, self._done = np.empty((3, 0)), 0
        return np.ascontiguousarray(out)

    def _waiting(self) -> int:
        return int(self._held.shape[1]) - (self.before if self._done else 0)

    def _ready(self, arriving: int) -> int:
        return max(self._waiting() + arriving - self.after, 0) // self._step * self._step

    def _take(self, samples: Samples) -> Samples:
        count = self._ready(samples.shape[1])
        held = np.concatenate((self._held, samples), axis=1)
        if not count:
            self._held = held
            return np.empty((3, 0))
        if not self._done:
            lead = mirrored(held[:, : self._step + self.after], self.before, 0)[:, : self.before]
            held = np.concatenate((lead, held), axis=1)
        out = self._process(np.ascontiguousarray(held[:, : self.before + count + self.after]), self._done)
        self._held = held[:, count:].copy()
        self._done += count
        return out
