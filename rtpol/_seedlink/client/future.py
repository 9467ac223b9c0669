"""Records that were dropped as dated in the future, and when they are worth asking for again."""

import time
from dataclasses import dataclass

from rtpol._core.limits import MAX_FUTURE_S
from rtpol._core.sensors.record import Record
from rtpol._core.types import NS

_STEP_NS = 5 * NS  # of the wall clock against the monotonic one
_AGAIN_S = 300.0  # a clock at the very limit must not keep the connection starting over


@dataclass(slots=True)
class _Run:
    start_ns: int
    end_ns: int
    ahead_s: float
    seen_s: float
    clock_ns: int


class FutureRecords:
    """If the station's clock was wrong, they are of no use. If this machine's was, they are once it is put right."""

    def __init__(self) -> None:
        self.runs: dict[tuple[str, str], _Run] = {}  # by NET.STA and LOC.CHA
        self._next_try_s = 0.0

    def note(self, station: str, channel: str, record: Record) -> float:
        """Return how far ahead it is."""
        ahead_s, old = (record.end_ns - time.time_ns()) / NS, self.runs.get((station, channel))
        start_ns = min(old.start_ns, record.start_ns) if old else record.start_ns
        clock_ns = old.clock_ns if old else _clock_ns()
        self.runs[station, channel] = _Run(start_ns, record.end_ns, ahead_s, time.monotonic(), clock_ns)
        return ahead_s

    def is_continued_by(self, station: str, channel: str, record: Record) -> bool:
        """Whether an acceptable record follows on from dropped ones, which shows that their times were right."""
        if (run := self.runs.get((station, channel))) is None:
            return False
        if record.end_ns > run.end_ns and time.monotonic() >= self._next_try_s:
            return True
        del self.runs[station, channel]
        return False

    @property
    def clock_was_put_right(self) -> bool:
        clock_ns, latest_ns = _clock_ns(), _latest_ns()
        return any(clock_ns - run.clock_ns > _STEP_NS and run.end_ns <= latest_ns for run in self.runs.values())

    def take_due(self) -> dict[str, int]:
        """By station, the start of the dropped records that would now be accepted."""
        due: dict[str, int] = {}
        for (station, channel), run in list(self.runs.items()):
            if run.end_ns <= _latest_ns():
                due[station] = min(run.start_ns, due.get(station, run.start_ns))
                del self.runs[station, channel]
        self._next_try_s = time.monotonic() + _AGAIN_S
        return due

    def ahead_s(self, within_s: float) -> dict[str, float]:
        """By station, for those with a channel whose last record was dropped, no longer ago than that."""
        since_s = time.monotonic() - within_s
        return {station: run.ahead_s for (station, _), run in self.runs.items() if run.seen_s > since_s}


def _clock_ns() -> int:
    return time.time_ns() - time.monotonic_ns()


def _latest_ns() -> int:
    return time.time_ns() + round(MAX_FUTURE_S * NS)
