"""What only the wall clock can tell the associator: when waiting is worth it, and when the data has stopped."""

import math

from rtpol._core.results.reading import Reading
from rtpol._core.types import NS

_FAST = 2.0  # times real time
_BURST_S = 40.0  # of data beyond that pace: more than a long record brings
_PATIENCE_S = 5.0  # with a sensor that was catching up
_LONGEST_HOLD_S = 900.0


class Patience:
    """Finals wait for a sensor that is over `wait_s` behind, if it is catching up or is not yet back after a start.

    Otherwise a shard or a server that sends its backlog a moment after another would count as too late.
    """

    def __init__(self, wait_s: float, stale_s: float, now_s: float) -> None:
        self._wait_s, self._stale_s, self._began_s = wait_s, stale_s, now_s
        self._sensors: dict[str, tuple[int, float, float]] = {}  # how far, when, and the seconds gained
        self._awaited: dict[str, tuple[int | None, float]] = {}  # sensors and shards: how far, and until when
        self._first_ns: int | None = None
        self._newest_ns = 0
        self._heard_s, self._is_flushed = now_s, False
        self._held_since_s = math.inf

    def expect(self, positions_ns: dict[str, int | None]) -> None:
        """Sensors or shards that get `wait_s` to show up, with how far each had come. None is where the data begins."""
        self._awaited = {name: (at_ns, self._began_s + self._wait_s) for name, at_ns in positions_ns.items()}

    def hear(self, shard: str, now_s: float) -> None:
        if awaited := self._awaited.get(shard):  # its other workers may be a moment behind
            self._awaited[shard] = awaited[0], min(awaited[1], now_s + _PATIENCE_S)
        self._heard_s, self._is_flushed = now_s, False

    def note(self, reading: Reading, now_s: float) -> None:
        end_ns, then_s, gained_s = self._sensors.get(reading.sensor, (reading.start_ns, now_s, _BURST_S))
        brought_s = max(0, reading.end_ns - max(end_ns, reading.start_ns)) / NS
        gained_s = min(max(0.0, gained_s - _FAST * (now_s - then_s)) + brought_s, _BURST_S + _FAST * _PATIENCE_S)
        self._sensors[reading.sensor] = reading.end_ns, now_s, gained_s
        self._first_ns = reading.start_ns if self._first_ns is None else self._first_ns
        self._newest_ns = max(self._newest_ns, reading.end_ns)
        if gained_s >= _BURST_S:
            self._awaited[reading.sensor] = reading.end_ns, now_s + _PATIENCE_S
        else:
            self._awaited.pop(reading.sensor, None)

    def worth_expecting(self) -> dict[str, int]:
        """After a restart: the sensors that are in step or awaited, with how far each has come."""
        in_step = {name: end_ns for name, (end_ns, _, _) in self._sensors.items() if not self._is_too_late(end_ns)}
        return {name: at_ns for name, (at_ns, _) in self._awaited.items() if at_ns} | in_step

    def may_finish(self, now_s: float) -> bool:
        self._awaited = {name: awaited for name, awaited in self._awaited.items() if now_s < awaited[1]}
        is_held = any(self._is_too_late(at_ns or self._first_ns) for at_ns, _ in self._awaited.values())
        self._held_since_s = min(self._held_since_s, now_s) if is_held else math.inf
        return not is_held or now_s - self._held_since_s >= _LONGEST_HOLD_S

    def has_stopped(self, now_s: float) -> bool:
        """True once for each silence. The workers give their last triggers after `stale_s`, which breaks it."""
        if self._is_flushed or now_s - self._heard_s < self._stale_s + _PATIENCE_S or not self.may_finish(now_s):
            return False
        self._is_flushed = True
        return True

    def _is_too_late(self, time_ns: int | None) -> bool:
        return time_ns is not None and self._newest_ns - time_ns > self._wait_s * NS
