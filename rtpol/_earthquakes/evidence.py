"""The record that earthquakes are made from: each sensor's picks, amplitudes and listening, by the minute.

What it holds depends neither on the order of arrival nor on repeats, and not on the inventory. Minutes are numbered
from 1970. Memory holds those in use and what is not yet saved; the rest is read from an archive when it is wanted.
"""

import bisect
import math
from collections import Counter, OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from rtpol._core.results.reading import Reading
from rtpol._core.types import NS, Array
from rtpol._earthquakes.picks import Pick
from rtpol._earthquakes.stations import Stations

MINUTE_S = 60
MAX_PICKS_A_MINUTE = 48  # of one sensor, revisions included; the weakest are dropped
MISSING = -1  # the level of a second that no reading has covered

_MOST_IN_USE = 48  # minutes: enough for a preliminary search and two final ones, each at another time


@dataclass(slots=True)
class SensorMinute:
    picks: list[Pick] = field(default_factory=list)  # those decided in this minute, the weakest first
    listening: int = 0  # bit n is set if the sensor could have triggered in second n
    levels: Array | None = None  # (60, 4), as in a Reading


Rows = dict[str, SensorMinute]  # of one minute, by sensor
ReadRows = Callable[[int, str | None], Rows]  # what the archive has of a minute: of one sensor, or of all


class Minute:
    """All the evidence of one minute, by site."""

    def __init__(self, number: int, stations: Stations) -> None:
        self.rows: Rows = {}
        self.by_site: dict[int, list[SensorMinute]] = {}
        self.listening = np.zeros(len(stations.sites), np.uint64)
        self._stations, self._middle_ns = stations, (number * MINUTE_S + MINUTE_S // 2) * NS
        self._sites: dict[str, int] = {}

    def update(self, sensor: str, row: SensorMinute) -> None:
        """Take a row that is new or has changed."""
        if sensor not in self.rows:
            self.rows[sensor] = row
            if (site := self._stations.number(sensor, self._middle_ns)) is not None:
                self._sites[sensor] = site
                self.by_site.setdefault(site, []).append(row)
        if sensor in self._sites:
            self.listening[self._sites[sensor]] |= row.listening

    def site(self, sensor: str) -> int | None:
        return self._sites.get(sensor)


class Evidence:
    def __init__(self, stations: Stations, read_rows: ReadRows = lambda minute, sensor: {}) -> None:
        self.counts: Counter[str] = Counter()  # of what was not used, by reason
        self.last_dropped: dict[str, str] = {}  # by reason, whose it was; whoever reports it clears it
        self.changed: set[int] = set()  # minutes; whoever acts on it clears it
        self.stations, self._read_rows = stations, read_rows
        self._in_use: OrderedDict[int, Minute] = OrderedDict()
        self._unsaved: dict[int, Rows] = {}
        self._saving: dict[int, Rows] = {}

    def add_pick(self, pick: Pick) -> bool:
        """Whether it is new, and was kept."""
        row = self._row(minute := minute_of(pick.decided_s), pick.sensor)
        at = bisect.bisect_left(row.picks, pick)
        if row.picks[at : at + 1] == [pick]:
            return False
        row.picks.insert(at, pick)
        if len(row.picks) > MAX_PICKS_A_MINUTE:
            self.note_drop("flooded", pick.sensor)
            if row.picks.pop(0) is pick:
                return False
        self._note_change(minute, pick.sensor, row)
        return True

    def add_reading(self, reading: Reading) -> bool:
        """Whether it told anything new."""
        first_s, is_new = reading.start_ns // NS, False
        heard_until_s = reading.end_ns // NS if reading.listening else first_s
        for minute in range(
            minute_of(first_s), math.ceil(max(heard_until_s, first_s + len(reading.levels)) / MINUTE_S)
        ):
            row, start_s = self._row(minute, reading.sensor), minute * MINUTE_S
            first = max(first_s - start_s, 0)
            seconds = max(min(heard_until_s - start_s, MINUTE_S) - first, 0)
            listening = row.listening | ((1 << seconds) - 1) << first
            has_risen = _raise_levels(row, first, reading.levels[start_s + first - first_s :][: MINUTE_S - first])
            if has_risen or listening != row.listening:
                row.listening, is_new = listening, True
                self._note_change(minute, reading.sensor, row)
        return is_new

    def note_drop(self, reason: str, whose: str, count: int = 1) -> None:
        self.counts[reason] += count
        self.last_dropped[reason] = whose

    def minute(self, number: int) -> Minute:
        if number not in self._in_use:
            minute = Minute(number, self.stations)
            rows = self._read_rows(number, None) | self._saving.get(number, {}) | self._unsaved.get(number, {})
            for sensor, row in rows.items():
                minute.update(sensor, row)
            self._in_use[number] = minute
            if len(self._in_use) > _MOST_IN_USE:
                self._in_use.popitem(last=False)
        self._in_use.move_to_end(number)
        return self._in_use[number]

    def picks(self, sensor: str, minutes: range) -> list[Pick]:
        """Every revision that the sensor decided in those minutes."""
        return [pick for number in minutes if (row := self.minute(number).rows.get(sensor)) for pick in row.picks]

    def levels(self, sensor: str, first_s: int, end_s: int) -> Array:
        """A row for each second."""
        rows = (self.minute(number).rows.get(sensor) for number in range(minute_of(first_s), minute_of(end_s) + 1))
        blocks = [_no_levels() if row is None or row.levels is None else row.levels for row in rows]
        return np.concatenate(blocks)[first_s % MINUTE_S :][: end_s - first_s]

    def place(self, stations: Stations) -> None:
        """Take another inventory."""
        self.stations = stations
        self._in_use.clear()

    def forget(self, before: int) -> None:
        for minutes in (self._in_use, self._unsaved):
            for number in [number for number in minutes if number < before]:
                del minutes[number]

    def unload(self, keep: Callable[[int], bool]) -> None:
        """Free the memory of the other minutes. Nothing is lost."""
        self._in_use = OrderedDict((number, minute) for number, minute in self._in_use.items() if keep(number))

    @property
    def unsaved_rows(self) -> dict[int, int]:
        """How many each minute has."""
        return {number: len(rows) for number, rows in self._unsaved.items()}

    def begin_saving(self) -> dict[int, Rows]:
        """What the archive lacks. It stays in memory until `end_saving`, and evidence may be added meanwhile."""
        self._saving, self._unsaved = self._unsaved, {}
        return self._saving

    def end_saving(self, is_saved: bool) -> None:
        if not is_saved:
            for number, rows in self._saving.items():
                self._unsaved[number] = rows | self._unsaved.get(number, {})
        self._saving = {}

    def _row(self, minute: int, sensor: str) -> SensorMinute:
        """A late sensor's row is read alone, so that it does not bring every minute that it passes into memory."""
        if minute in self._in_use:
            return self._in_use[minute].rows.get(sensor) or SensorMinute()
        for held in (self._unsaved, self._saving):
            if row := held.get(minute, {}).get(sensor):
                return row
        return self._read_rows(minute, sensor).get(sensor) or SensorMinute()

    def _note_change(self, minute: int, sensor: str, row: SensorMinute) -> None:
        self._unsaved.setdefault(minute, {})[sensor] = row
        self.changed.add(minute)
        if minute in self._in_use:
            self._in_use[minute].update(sensor, row)


def minute_of(time_s: float) -> int:
    return int(time_s // MINUTE_S)


def _no_levels() -> Array:
    return np.full((MINUTE_S, 4), MISSING, np.int16)


def _raise_levels(row: SensorMinute, first: int, levels: list[list[int]]) -> bool:
    """Whether any rose. A second may be read twice, in part and then whole, so the higher level stands."""
    if not levels:
        return False
    if row.levels is None:
        row.levels = _no_levels()
    held = row.levels[first : first + len(levels)]
    before = held.tobytes()
    np.maximum(held, np.array(levels, np.int16), out=held)
    return held.tobytes() != before
