"""Which sensors a worker takes on, and when it gives up a dead one."""

import logging
import math

from rtpol._config.checks import named_sensors
from rtpol._core.sensors.channels import is_health
from rtpol._core.sensors.record import SensorId
from rtpol._daemon.assignment import Assignment

log = logging.getLogger(__name__)

_DEAD_S = 86_400.0
_DEAD_WHEN_FULL = 5  # times `sensors.stale_s`
_REFUSAL_SHOWS_S = 120.0


class Admission:
    """`sensors.limit` is for all workers together. Sensors that `streams` names outright come first and never expire.

    The others share the free places, as of the last count. Times named `now_s` are monotonic.
    """

    def __init__(self, assignment: Assignment) -> None:
        self._table, self._workers = assignment.config.tables.sensors, assignment.worker.total
        self._patterns = assignment.config.patterns()
        named = [each for each in named_sensors(self._patterns) if assignment.shard.owns(*each[:2], "shard")]
        self.named = dict.fromkeys(assignment.wanted(named[: self._table.limit]))
        self._health: set[SensorId] = set()
        self._refused: tuple[float, SensorId] | None = None
        self.count(len(self.named), min(len(named), self._table.limit) - len(self.named))

    def count(self, here: int, elsewhere: int) -> None:
        """How many sensors this worker has, and the others together."""
        free = self._table.limit - here - elsewhere
        self._room, self._is_full = here + math.ceil(max(0, free) / self._workers), free <= 0

    def ignores(self, sensor: SensorId, rate_hz: float | None) -> bool:
        """State-of-health channels are taken only if a pattern spells out their instrument code."""
        if not (ignored := sensor in self._health):
            ignored = is_health(sensor.band, rate_hz) and not any(
                pattern.channel[1:2] == sensor.band[1] and pattern.matches_sensor(sensor) for pattern in self._patterns
            )
            if ignored:
                log.info("%s is ignored: it is not ground motion", sensor)
                self._health.add(sensor)
        return ignored

    def admits(self, sensor: SensorId, here: int, now_s: float, had_place: bool = False) -> bool:
        if sensor in self.named or here < (self._table.limit if had_place else self._room):
            return True
        self._refused = now_s, sensor
        log.error("%s is ignored: sensors.limit is %d", sensor, self._table.limit)
        return False

    @property
    def refused_s(self) -> float:
        return self._refused[0] if self._refused else 0.0

    def has_expired(self, sensor: SensorId, silent_s: float) -> bool:
        """`silent_s` ends when any sensor was last heard, so that a server's outage expires none."""
        stale_s = self._table.stale_s
        return sensor not in self.named and silent_s > max(_DEAD_WHEN_FULL * stale_s, 0 if self._is_full else _DEAD_S)

    def problem(self, now_s: float) -> str | None:
        if self._refused and self._is_full and now_s - self._refused[0] < _REFUSAL_SHOWS_S:
            return f"sensors.limit is {self._table.limit}, so {self._refused[1]} and perhaps others are ignored"
        return None
