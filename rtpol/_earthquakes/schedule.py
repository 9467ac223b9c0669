"""When to search a minute whose evidence has changed.

A wrong guess here is harmless: a minute that is searched too soon is searched again. The aim is only that each is
searched promptly, and about once. Times named `now_s` are monotonic; all others are UTC.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from rtpol._core.results.reading import Reading
from rtpol._core.types import NS
from rtpol._earthquakes.associator import LOOKAHEAD_MINUTES, dependants
from rtpol._earthquakes.evidence import MINUTE_S, minute_of
from rtpol._earthquakes.settings import EarthquakeSettings
from rtpol._earthquakes.stations import station_of

CURRENT_S = 900.0  # data this near the present is news; older data gets no preliminary earthquakes
AHEAD_S = 60.0  # no record is stamped this far past the wall clock, unless one of the two clocks is wrong

_GRACE_S = 5.0  # sensors that come by one route arrive within this of each other
_PACE_S = 10.0  # over which a sensor's pace is averaged
_CATCHING_UP = 5.0  # times real time: more than one long record gives
_MOST_SENSORS = 100_000


@dataclass(slots=True)
class _Feed:
    heard_s: float  # monotonic
    brought_s: float = 0.0  # of data, with older readings fading over _PACE_S

    def pace(self, now_s: float) -> float:
        """Seconds of data a second."""
        return self.brought_s * math.exp((self.heard_s - now_s) / _PACE_S) / _PACE_S


class Schedule:
    """Call `note` and `note_changes` for what has come, then `update`, and then ask."""

    def __init__(self, settings: EarthquakeSettings, stale_s: float) -> None:
        self.settings, self.stale_s = settings, stale_s
        self.through_s: dict[str, float] = {}  # where each sensor's last reading ended
        self.present_s: float | None = None  # how far most stations have come, but never past the wall clock
        self.horizon = -math.inf  # the minutes before this one need no longer be kept
        self._feeds: dict[str, _Feed] = {}
        self._sending: dict[str, float] = {}  # the part of `through_s` that is not silent
        self._reached: set[int] = set()  # the minutes that those sensors are still adding to
        self._complete_s = -math.inf  # how far all have come that are worth waiting for
        self._changed_s: dict[int, float] = {}  # by minute, monotonic: when its evidence last changed
        self._passed_s: dict[int, float] = {}  # and when a sensor first went past all that it depends on
        self._first_heard_s = math.inf
        self._now_s = self._wall_s = 0.0

    def expect(self, through_s: dict[str, float], now_s: float) -> None:
        """After a start: sensors that had come so far, and count as sending until they prove silent."""
        self.through_s |= through_s
        self._feeds |= {sensor: _Feed(now_s) for sensor in through_s}

    def note(self, reading: Reading, now_s: float) -> None:
        sensor, start_s, end_s = reading.sensor, reading.start_ns / NS, reading.end_ns / NS
        if (feed := self._feeds.get(sensor)) is None:
            if len(self._feeds) >= _MOST_SENSORS:
                return
            feed = self._feeds[sensor] = _Feed(now_s)
        feed.brought_s, feed.heard_s = feed.pace(now_s) * _PACE_S + end_s - start_s, now_s
        self.through_s[sensor], self._first_heard_s = end_s, min(self._first_heard_s, now_s)
        if minute_of(end_s) > minute_of(start_s):
            self._passed_s.setdefault(minute_of(end_s) - LOOKAHEAD_MINUTES - 1, now_s)

    def note_changes(self, minutes: Iterable[int], now_s: float) -> None:
        self._changed_s.update(dict.fromkeys(minutes, now_s))

    def note_search(self, minute: int) -> None:
        self._changed_s.pop(minute, None)
        self._passed_s.pop(minute, None)

    def update(self, now_s: float, wall_s: float) -> None:
        self._now_s, self._wall_s = now_s, wall_s
        for sensor in [name for name, feed in self._feeds.items() if now_s - feed.heard_s > self._longest_wait_s]:
            del self._feeds[sensor], self.through_s[sensor]
        self._passed_s = {minute: at_s for minute, at_s in self._passed_s.items() if minute in self._changed_s}
        self._sending = {
            s: at_s for s, at_s in self.through_s.items() if now_s - self._feeds[s].heard_s < self._silence_s
        }
        self._reached = {m for own in set(map(minute_of, self._sending.values())) for m in dependants(own)}
        if not self._sending:
            self._complete_s = math.inf
            return
        by_station = {station_of(sensor): at_s for sensor, at_s in sorted(self._sending.items(), key=lambda p: p[1])}
        self.present_s = present_s = min(sorted(by_station.values())[(len(by_station) - 1) // 2], wall_s)
        behind = [(at_s, self._feeds[s].pace(now_s)) for s, at_s in self.through_s.items() if at_s < present_s]
        awaited_s = (at_s for at_s, pace in behind if present_s - at_s <= self.settings.wait_s * max(pace, 1))
        self._complete_s = min(awaited_s, default=present_s)
        if now_s - self._first_heard_s >= _GRACE_S:  # the first sensor to connect must not speak for all
            backlogs_s = [at_s - CURRENT_S for at_s, pace in behind if pace > _CATCHING_UP]
            self.horizon = minute_of(min([present_s - self.settings.horizon_s, *backlogs_s]))

    def first_due(self, stale: Iterable[int]) -> int | None:
        """Of those that are worth a search now: the oldest, except that today's news goes before a backlog."""
        news_from = minute_of(self._wall_s - CURRENT_S)
        return min(filter(self._is_due, stale), key=lambda minute: (minute < news_from, minute), default=None)

    def forget(self, before: int) -> None:
        self._changed_s = {minute: at_s for minute, at_s in self._changed_s.items() if minute >= before}

    def still_sending(self, minute: int) -> set[str]:
        """The sensors that have yet to bring some of what that minute's earthquakes are made from."""
        return {
            sensor for sensor, at_s in self._sending.items() if minute <= minute_of(at_s) <= minute + LOOKAHEAD_MINUTES
        }

    def is_current(self, time_s: float) -> bool:
        presents_s = (self._wall_s, time_s if self.present_s is None else self.present_s)
        return any(abs(time_s - present_s) <= CURRENT_S for present_s in presents_s)

    def ahead_s(self) -> dict[str, float]:
        """The sensors whose data is dated in the future, and by how much."""
        return {sensor: at_s - self._wall_s for sensor, at_s in self._sending.items() if at_s > self._wall_s + AHEAD_S}

    @property
    def _silence_s(self) -> float:
        """A worker gives a silent sensor's last triggers after `stale_s`."""
        return self.stale_s + _GRACE_S

    @property
    def _longest_wait_s(self) -> float:
        return max(self._silence_s, self.settings.wait_s)

    def _is_due(self, minute: int) -> bool:
        unchanged_s = self._now_s - self._changed_s.get(minute, -math.inf)
        if unchanged_s >= self._longest_wait_s or minute < self.horizon:
            return True
        if self._complete_s < (minute + 1 + LOOKAHEAD_MINUTES) * MINUTE_S:
            return False
        return minute not in self._reached or self._now_s - self._passed_s.get(minute, math.inf) >= _GRACE_S
