"""What only the wall clock can tell the associator: when waiting is worth it, and when the data has stopped."""

import math

from rtpol._core.reading import Reading
from rtpol._core.types import NS

_FAST = 2.0  # times real time
_BURST_S = 40.0  # of data beyond that pace: more than a long record brings
_PATIENCE_S = 5.0  # with a sensor that was catching up
_LONGEST_HOLD_S = 900.0


class Pace:
    """Finals wait while a sensor that is far behind is catching up, or is not yet back after a start.

    Otherwise a shard or a server that sends its backlog a moment after another would count as too late.
    """

    def __init__(self, wait_s: float, stale_s: float, now_s: float) -> None:
        self.wait_s, self.stale_s = wait_s, stale_s
        self._sensors: dict[str, tuple[int, float, float]] = {}  # how far, when, and the seconds gained
        self._newest_ns = 0
        self._heard_s, self._is_flushed = now_s, False
        self._hold_from_s, self._hold_until_s = now_s, -math.inf
        self._expected: dict[str, int | None] = {}
        self._first_ns: int | None = None
        self._expected_until_s = now_s + wait_s

    def expect(self, positions_ns: dict[str, int | None]) -> None:
        """Sensors or shards that get `wait_s` to show up, with how far each had come. None is where the data begins."""
        self._expected = dict(positions_ns)

    def hear(self, name: str, now_s: float) -> None:
        if name in self._expected:  # its other workers may be a moment behind
            del self._expected[name]
            self._hold(now_s)
        self._heard_s, self._is_flushed = now_s, False

    def note(self, reading: Reading, now_s: float) -> None:
        self._expected.pop(reading.sensor, None)
        self._first_ns = reading.start_ns if self._first_ns is None else self._first_ns
        end_ns, then_s, gained_s = self._sensors.get(reading.sensor, (reading.start_ns, now_s, _BURST_S))
        brought_s = max(0, reading.end_ns - max(end_ns, reading.start_ns)) / NS
        gained_s = min(max(0.0, gained_s - _FAST * (now_s - then_s)) + brought_s, _BURST_S + _FAST * _PATIENCE_S)
        self._sensors[reading.sensor] = reading.end_ns, now_s, gained_s
        self._newest_ns = max(self._newest_ns, reading.end_ns)
        if gained_s >= _BURST_S and self._is_far_behind(reading.end_ns):
            self._hold(now_s)

    def sensors_in_step(self) -> dict[str, int]:
        least_ns = self._newest_ns - self.wait_s * NS
        awaited = {name: at_ns for name, at_ns in self._expected.items() if at_ns}
        return awaited | {sensor: end_ns for sensor, (end_ns, _, _) in self._sensors.items() if end_ns >= least_ns}

    def may_finish(self, now_s: float) -> bool:
        if now_s >= self._expected_until_s:
            self._expected = {}
        is_awaited = any(self._is_far_behind(at_ns or self._first_ns) for at_ns in self._expected.values())
        return not is_awaited and now_s >= min(self._hold_until_s, self._hold_from_s + _LONGEST_HOLD_S)

    def has_stopped(self, now_s: float) -> bool:
        """True once for each silence. The workers give their last triggers after `stale_s`, which breaks it."""
        if self._is_flushed or now_s - self._heard_s < self.stale_s + _PATIENCE_S or not self.may_finish(now_s):
            return False
        self._is_flushed = True
        return True

    def _is_far_behind(self, time_ns: int | None) -> bool:
        return time_ns is not None and self._newest_ns - time_ns > self.wait_s / 2 * NS

    def _hold(self, now_s: float) -> None:
        if now_s > self._hold_until_s:
            self._hold_from_s = now_s
        self._hold_until_s = now_s + _PATIENCE_S
