"""What records say of themselves, carried beside their samples as bits and a timing quality."""

import bisect
from functools import lru_cache

from rtpol._core.sensors.record import CALIBRATION, CLIPPED, DOUBTFUL_CLOCK
from rtpol._core.stateful import Stateful

BITS = {CALIBRATION: 1, CLIPPED: 2, DOUBTFUL_CLOCK: 4}
FLAT = 8  # the channel holds one value
NO_QUALITY = 101  # above every real one, so that the lowest stated wins

_MAX_CHANGES = 4096


@lru_cache
def flags_of(bits: int) -> tuple[str, ...]:
    return tuple(flag for flag, bit in BITS.items() if bits & bit)


class Remarks(Stateful):
    """Those of a sensor's aligned samples, kept as the places where they change. Ranges are of sample numbers."""

    _state = ("_indices", "_bits", "_qualities")

    def __init__(self) -> None:
        self.restart()

    def restart(self) -> None:
        self._indices, self._bits, self._qualities = [0], [0], [NO_QUALITY]

    def note(self, index: int, bits: int, quality: int) -> None:
        if bits != self._bits[-1] or quality != self._qualities[-1]:
            self._indices.append(index)
            self._bits.append(bits)
            self._qualities.append(quality)
            self._keep(-_MAX_CHANGES)

    def over(self, first: int, end: int) -> tuple[int | None, tuple[str, ...]]:
        """The lowest stated quality in the range, and every flag."""
        bits, quality = self._bits[-1], self._qualities[-1]
        if first < self._indices[-1]:
            bits, quality = 0, NO_QUALITY
            for at in range(self._place(first), self._place(end - 1) + 1):
                bits, quality = bits | self._bits[at], min(quality, self._qualities[at])
        return None if quality == NO_QUALITY else quality, flags_of(bits)

    def cuts(self, first: int, end: int) -> list[int]:
        """Where the flags change inside the range."""
        if first >= self._indices[-1]:
            return []
        places = range(self._place(first) + 1, self._place(end - 1) + 1)
        return [self._indices[at] for at in places if self._bits[at] != self._bits[at - 1]]

    def forget_before(self, index: int) -> None:
        self._keep(self._place(index))

    def _place(self, index: int) -> int:
        return max(0, bisect.bisect_right(self._indices, index) - 1)

    def _keep(self, first: int) -> None:
        del self._indices[:first], self._bits[:first], self._qualities[:first]
