"""The time of each sample of a segment."""

import bisect

from rtpol._core.stateful import Stateful
from rtpol._core.types import NS

_TOLERANCE_NS = 1000
_MAX_STAMPS = 4096


class Timeline(Stateful):
    """Counts samples from the nearest earlier stamp, so times follow a drifting clock."""

    _state = ("_indices", "_times_ns")

    def __init__(self, rate_hz: float) -> None:
        self.period_ns = NS / rate_hz
        self._indices, self._times_ns = [0], [0]

    def restart(self, index: int, time_ns: int) -> None:
        self._indices, self._times_ns = [index], [time_ns]

    def stamp(self, index: int, time_ns: int) -> None:
        if abs(self._times_ns[-1] + round((index - self._indices[-1]) * self.period_ns) - time_ns) > _TOLERANCE_NS:
            self._indices.append(index)
            self._times_ns.append(time_ns)
            del self._indices[:-_MAX_STAMPS], self._times_ns[:-_MAX_STAMPS]

    def time_ns(self, index: int) -> int:
        at = max(0, bisect.bisect_right(self._indices, index) - 1)
        return self._times_ns[at] + round((index - self._indices[at]) * self.period_ns)

    def cuts(self, first: int, end: int) -> list[int]:
        """The stamps inside the range."""
        return self._indices[bisect.bisect_right(self._indices, first) : bisect.bisect_left(self._indices, end)]

    def forget_before(self, index: int) -> None:
        first = max(0, bisect.bisect_right(self._indices, index) - 1)
        del self._indices[:first], self._times_ns[:first]
