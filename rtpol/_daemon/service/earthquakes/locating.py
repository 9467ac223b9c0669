"""The associator as the daemon runs it: what to search next, what to save, and what to forget.

All of it runs in the search's thread. Times named `now_s` are monotonic, and all others are UTC.
"""

import logging
import math
from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import accumulate, islice
from typing import Any, NamedTuple, Self

from rtpol._core.errors import DataError
from rtpol._core.results.earthquake import Earthquake, SensorCheck
from rtpol._core.results.reading import Reading
from rtpol._core.sensors.inventory import ChannelEpoch
from rtpol._daemon.assignment import Assignment
from rtpol._daemon.service.earthquakes import migration
from rtpol._daemon.service.earthquakes.archive import Archive, Checkpoint
from rtpol._daemon.service.earthquakes.inbox import Received
from rtpol._earthquakes.associator import Associator
from rtpol._earthquakes.evidence import MINUTE_S, minute_of
from rtpol._earthquakes.revisions import ReadAnnounced
from rtpol._earthquakes.schedule import Schedule
from rtpol._earthquakes.search.preliminary import Preliminary
from rtpol._earthquakes.settings import EarthquakeSettings
from rtpol._earthquakes.windows import NOISE_MINUTES
from rtpol._formats.earthquakes.evidence import Serial, decode_evidence, known_s, serial_of
from rtpol._formats.snapshot import read_snapshot

log = logging.getLogger(__name__)

MOST_UNSAVED_ROWS = 50_000  # of a sensor and a minute each: about 50 MB

_SLICE = 40  # pieces of the final search between two preliminary ones: a tenth of a second or so
_RETRY_S = 60.0  # after a search has failed
_LEAST_MINUTES = 5  # before the present, that stay open however little room there is
_MOST_STALE = 30_000  # minutes: twice the longest horizon, so only evidence with wild times meets it


class Setup(NamedTuple):
    """All of the configuration that matters here."""

    epochs: list[ChannelEpoch]
    settings: EarthquakeSettings
    teleseismic: tuple[str, ...]
    stale_s: float

    @classmethod
    def of(cls, assignment: Assignment) -> Self:
        tables, triggers = assignment.config.tables, assignment.config.plan.triggers
        teleseismic = tuple(plan.name for plan in triggers if plan.preset == "teleseismic")
        return cls(assignment.epochs, tables.earthquakes, teleseismic, tables.sensors.stale_s)


class Drop(NamedTuple):
    reason: str
    example: str
    pieces: int


class Step(NamedTuple):
    """What came of one call of `advance`."""

    revisions: list[Earthquake]
    drops: list[Drop]
    is_behind: bool  # whether there is more to do at once
    unsaved_rows: int


class Condition(NamedTuple):
    """Copies, which another thread may read."""

    why_not: str | None
    left_out: dict[str, str]
    sensor_checks: list[SensorCheck]
    ahead_s: dict[str, float]  # by sensor: how far its data is dated in the future
    failure: str | None  # of a search that has not succeeded since


class Locating:
    def __init__(self, setup: Setup, archive: Archive, read_announced: ReadAnnounced) -> None:
        self._setup, self._archive = setup, archive
        self._associator = Associator(
            setup.epochs, setup.settings, setup.teleseismic, archive.read_rows, read_announced
        )
        self._schedule = Schedule(setup.settings, setup.stale_s)
        self._serials: dict[str, Serial] = {}  # the last of each shard
        self._search: tuple[int, Iterator[None]] | None = None  # the minute that is being searched, and the work
        self._failures: dict[int | None, tuple[float, str]] = {}  # by minute, or None for the preliminary search
        self._first_with_room = -math.inf  # earlier minutes do not fit on the disk or in memory
        self._archive_failures = 0
        self._checks: list[SensorCheck] | None = None  # None when they may have changed

    def resume(self, unfinished: list[Earthquake], now_s: float) -> bool:
        """Take up the archive, and the catalogue's preliminary earthquakes. Return whether the archive had a state.

        Raise RtpolError for a later release's files.
        """
        associator, state = self._associator, None
        try:
            state, findings = self._archive.load()
            if state:
                associator.findings = dict(findings)
                self._load_state(state, now_s)
            elif old := read_snapshot(self._archive.database.path.with_name(migration.FILE_NAME)):
                self._schedule.expect(migration.take_up(old, associator), now_s)
        except (OSError, DataError, LookupError, TypeError, ValueError) as error:
            associator.evidence.note_drop("unreadable", f"the saved state: {error}")
        for earthquake in unfinished:
            associator.review(earthquake)
        self._schedule.note_changes(associator.take_changes() | associator.stale, now_s)
        return bool(state)

    def configure(self, setup: Setup) -> bool:
        """Return whether it differs. All evidence stays, and a search that is under way begins again."""
        if differs := setup != self._setup:
            self._abandon_search()
            self._associator.configure(setup.epochs, setup.settings, setup.teleseismic)
            self._schedule.settings, self._schedule.stale_s = setup.settings, setup.stale_s
        self._setup = setup  # an equal one too, since the same list of epochs compares at once
        return differs

    def advance(self, messages: list[Received], now_s: float, wall_s: float) -> Step:
        associator, schedule = self._associator, self._schedule
        for message in messages:
            self._take(message, now_s, wall_s)
        schedule.note_changes(associator.take_changes(), now_s)
        schedule.update(now_s, wall_s)
        if schedule.present_s is not None:  # it is then in memory, so that live evidence never waits for the disk
            associator.evidence.minute(minute_of(schedule.present_s))
        is_behind = False
        if not associator.why_not:
            self._announce(now_s)
            is_behind = self._search_slice(now_s)
        self._forget()
        unsaved_rows = sum(associator.evidence.unsaved_rows.values())
        return Step(associator.take_revisions(), self._take_drops(), is_behind, unsaved_rows)

    def condition(self) -> Condition:
        associator = self._associator
        self._checks = associator.checks.report() if self._checks is None else self._checks
        failure = next((text for _, text in self._failures.values()), None)
        return Condition(associator.why_not, dict(associator.left_out), self._checks, self._schedule.ahead_s(), failure)

    def begin_checkpoint(self) -> Checkpoint:
        """`advance` may be called before `end_checkpoint`."""
        associator = self._associator
        associator.take_changes()
        state = {
            "first_minute": associator.first_minute,
            "stale": sorted(associator.stale | ({self._search[0]} if self._search else set())),
            "through_s": self._schedule.through_s,
            "news": list(associator.preliminary.unfinished().items()),
            "serials": self._serials,
            "checks": associator.checks.save_state(),
        }
        rows = associator.evidence.begin_saving()
        return self._archive.encode(rows, associator.findings, state, associator.first_minute - NOISE_MINUTES)

    def end_checkpoint(self, is_saved: bool, first_that_fits: int | None) -> int:
        """Return how many rows are unsaved. If the disk refuses, memory keeps the newest minutes that it can."""
        evidence = self._associator.evidence
        evidence.end_saving(is_saved)
        if not is_saved:
            minutes = sorted(unsaved := evidence.unsaved_rows, reverse=True)
            totals = zip(minutes, accumulate(map(unsaved.__getitem__, minutes)), strict=True)
            first_that_fits = next((minute + 1 for minute, rows in totals if rows > MOST_UNSAVED_ROWS / 2), None)
        if first_that_fits is not None:
            present_s = self._schedule.present_s
            last = math.inf if present_s is None else minute_of(present_s) - _LEAST_MINUTES
            self._first_with_room = min(first_that_fits + NOISE_MINUTES, last)
            self._forget()
        self._associator.unload(self._schedule.is_current)
        return sum(evidence.unsaved_rows.values())

    def _load_state(self, state: dict[str, Any], now_s: float) -> None:
        associator = self._associator
        associator.first_minute, associator.stale = state["first_minute"], set(state["stale"])
        associator.preliminary.news = dict(state["news"])
        associator.checks.load_state(state["checks"])
        self._schedule.expect(state["through_s"], now_s)
        self._serials = {shard: Serial(*serial) for shard, serial in state["serials"].items()}

    def _take(self, message: Received, now_s: float, wall_s: float) -> None:
        associator = self._associator
        try:
            self._count_missing(message)
            for piece in decode_evidence(message.payload):
                if known_s(piece) > wall_s + self._setup.settings.horizon_s:
                    associator.evidence.note_drop("future", f"from shard {message.shard}")
                elif associator.add(piece) and isinstance(piece, Reading):
                    self._schedule.note(piece, now_s)
        except Exception as error:  # one message must not stop the others, now or after each restart
            associator.evidence.note_drop("malformed", f"from shard {message.shard}: {error}")

    def _count_missing(self, message: Received) -> None:
        if not (serial := serial_of(message.payload)):
            return
        last = self._serials.get(message.shard, serial)
        missing = serial.number - 1 - (last.number if last.run == serial.run else 0)
        if missing > 0 and serial > last:
            self._associator.evidence.note_drop("missing", f"from shard {message.shard}", missing)
        if serial.run != last.run or serial.number >= last.number:
            self._serials[message.shard] = serial

    def _announce(self, now_s: float) -> None:
        associator = self._associator
        if None in self._failures and now_s - self._failures[None][0] >= _RETRY_S:
            del self._failures[None]
        try:
            associator.preliminary.keep_only(self._schedule.is_current)
            associator.announce(self._schedule.through_s)
        except Exception as error:  # the final search finds the same earthquakes
            self._note_failure(None, "the search for preliminary earthquakes", error, now_s)
            associator.preliminary = Preliminary()

    def _search_slice(self, now_s: float) -> bool:
        """Return whether there is more that is due."""
        pieces = 0
        while pieces < _SLICE:
            if not (search := self._search or self._next_search(now_s)):
                return False
            minute, work = self._search = search
            try:
                wanted = _SLICE - pieces
                done = sum(1 for _ in islice(work, wanted))
            except Exception as error:  # the minute stays stale, and nothing is withdrawn
                when = datetime.fromtimestamp(minute * MINUTE_S, UTC)
                self._note_failure(minute, f"the search for the earthquakes of {when:%Y-%m-%d %H:%M} UTC", error, now_s)
                self._abandon_search()
                continue
            pieces += done + 1
            if done < wanted:
                self._search = None
                self._failures.pop(minute, None)
                self._schedule.note_changes(self._associator.take_changes(), now_s)
                self._checks = None
        return True

    def _next_search(self, now_s: float) -> tuple[int, Iterator[None]] | None:
        resting = {minute for minute, (at_s, _) in self._failures.items() if now_s - at_s < _RETRY_S}
        if (minute := self._schedule.first_due(self._associator.stale - resting)) is None:
            return None
        self._schedule.note_search(minute)
        return minute, self._associator.search(minute, self._schedule.still_sending(minute))

    def _abandon_search(self) -> None:
        if self._search:
            self._associator.stale.add(self._search[0])
            self._search = None

    def _note_failure(self, minute: int | None, what: str, error: Exception, now_s: float) -> None:
        if minute not in self._failures:
            log.error("%s failed", what, exc_info=error)
        self._failures[minute] = now_s, f"{what} failed, and will be tried again: {error!r:.200}"

    def _forget(self) -> None:
        """A minute that waits for its search outlasts the horizon, but not the room."""
        associator = self._associator
        waiting = associator.stale | ({self._search[0]} if self._search else set())
        awaited = set() if associator.why_not else waiting - self._failures.keys()
        first = max(min([self._schedule.horizon, *awaited]), self._first_with_room)
        if len(waiting) > _MOST_STALE:
            first = max(first, sorted(waiting)[-_MOST_STALE // 2])
        if first <= associator.first_minute:
            return
        if self._search and self._search[0] < first:
            self._abandon_search()
        if not associator.why_not and (lost := [minute for minute in waiting if minute < first]):
            when = datetime.fromtimestamp(max(lost) * MINUTE_S, UTC)
            associator.evidence.note_drop("unsearched", f"up to {when:%Y-%m-%d %H:%M} UTC", len(lost))
        associator.forget(int(first))
        self._schedule.forget(int(first))
        self._failures = {minute: own for minute, own in self._failures.items() if minute is None or minute >= first}

    def _take_drops(self) -> list[Drop]:
        evidence = self._associator.evidence
        if failures := self._archive.failures - self._archive_failures:
            self._archive_failures += failures
            evidence.note_drop("unreadable", self._archive.database.path.name, failures)
        drops = [Drop(reason, example, evidence.counts[reason]) for reason, example in evidence.last_dropped.items()]
        evidence.counts.clear()
        evidence.last_dropped.clear()
        return drops
