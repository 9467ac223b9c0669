"""Recent triggers and the network events made of them, kept across restarts."""

import asyncio
import logging
import sqlite3
import time
from collections import Counter, OrderedDict, deque
from collections.abc import Awaitable, Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import orjson

from rtpol._core.coalesced import CoalescedTask
from rtpol._core.deadline import within
from rtpol._core.disk_timer import DEADLINE_S, STALLED_S, DiskTimer
from rtpol._core.errors import DataError
from rtpol._core.results.trigger import Trigger
from rtpol._earthquakes.coincidence import EventFormer, NetworkEvent
from rtpol._formats.database import Database, StorageError
from rtpol._formats.payloads import to_plain, trigger_from_json

log = logging.getLogger(__name__)

VERSION = 1
_SCHEMA = """
CREATE TABLE triggers (id TEXT PRIMARY KEY, came_s REAL NOT NULL, payload TEXT NOT NULL, event TEXT, revision INTEGER);
CREATE INDEX triggers_by_age ON triggers (came_s);
CREATE TABLE events (id TEXT PRIMARY KEY, came_s REAL NOT NULL, payload TEXT NOT NULL)
"""
_KEPT = {"triggers": 10_000, "events": 100}
_LATE_S = 86_400  # how late a station may still join an event
_MAX_UNSAVED = 3 * _KEPT["triggers"]  # enough to add each kept trigger, tie it to an event and delete an older one


class _Change(NamedTuple):
    number: int
    query: str
    values: tuple[Any, ...]


class Journal:
    """`triggers` and `events` hold each one's last revision as plain data, oldest first.

    An event that is saved is not announced again after a restart. So each save first awaits `secure_events`, which
    must make the events that were given out safe, and say whether it could. While the disk is slow or full,
    `_MAX_UNSAVED` changes wait for it, and past that the oldest are dropped.
    """

    def __init__(self, path: Path, secure_events: Callable[[], Awaitable[bool]]) -> None:
        self.former = EventFormer({}, 0)
        self.triggers: dict[str, dict[str, Any]] = OrderedDict()  # which finds its first key at once
        self.events: dict[str, dict[str, Any]] = {}
        self.event_counts: Counter[str] = Counter()
        self._secure_events = secure_events
        self._file, self._timer = Database(path, VERSION, _SCHEMA, "recent triggers"), DiskTimer(path, time.monotonic)
        self._saving = CoalescedTask(self._save)
        self._unsaved: deque[_Change] = deque(maxlen=_MAX_UNSAVED)
        self._changes = 0

    @property
    def problem(self) -> str | None:
        return self._file.problem or self._timer.problem

    async def open(self) -> None:
        """Call it before the first `add`. Raise RtpolError for a later release's file."""
        with suppress(StorageError):
            triggers, events = await self._timer.time(self._file.run(_read))
            self._take_up(triggers)
            self.events = {key: orjson.loads(payload) for key, payload in events}

    def add(self, trigger: Trigger) -> bool:
        """Whether it is news: a restart makes some triggers again."""
        if not self.former.add(trigger, now_s := time.time()):
            return False
        self.triggers[trigger.id] = plain = to_plain(trigger)
        query = "INSERT INTO triggers VALUES (?, ?, ?, NULL, NULL) ON CONFLICT DO UPDATE SET payload = excluded.payload"
        self._change(query, trigger.id, now_s, orjson.dumps(plain).decode())
        return True

    def due_events(self, flush: bool = False) -> list[NetworkEvent]:
        """Put them in the outbox before the next await."""
        events = self.former.due(now_s := time.time(), flush)
        for event in events:
            self.events[event.id] = plain = to_plain(event)
            self.event_counts[event.detector] += event.revision == 0
            self._change("REPLACE INTO events VALUES (?, ?, ?)", event.id, now_s, orjson.dumps(plain).decode())
            query = "UPDATE triggers SET event = ?, revision = ? WHERE id = ?"
            for trigger in event.triggers:
                self._change(query, event.id, event.revision, trigger.id)
        self.former.forget(now_s - _LATE_S, _KEPT["triggers"])
        for name, table in (("triggers", self.triggers), ("events", self.events)):
            while len(table) > _KEPT[name]:
                self._change(f"DELETE FROM {name} WHERE id = ?", oldest := next(iter(table)))
                del table[oldest]
        return events

    def save_soon(self) -> None:
        self._saving.request()

    async def save(self) -> bool:
        """Put on disk all that has happened so far. False if the disk refuses, or takes too long."""
        return await self._saving.result(DEADLINE_S)

    async def close(self) -> None:
        self._saving.close()
        with suppress(TimeoutError):
            await within(STALLED_S, asyncio.shield(self._file.close()))

    def _take_up(self, rows: list[Any]) -> None:
        for _, came_s, payload, event, revision in rows:
            try:
                trigger = trigger_from_json(payload)
            except DataError as error:
                log.warning("%s: %s", self._file.path, error)
                continue
            self.former.add(trigger, came_s, event and (event, revision))
            self.triggers[trigger.id] = orjson.loads(payload)

    def _change(self, query: str, *values: Any) -> None:
        self._changes += 1
        self._unsaved.append(_Change(self._changes, query, values))

    async def _save(self) -> bool:
        changes = list(self._unsaved)  # an event that comes later may miss what is now being secured
        secured = await self._secure_events()
        if not (secured and changes):
            await self._timer.time(self._file.retry())
            return secured
        try:
            await self._timer.time(self._file.run(lambda connection: _apply(connection, changes)))
        except StorageError:
            return False
        while self._unsaved and self._unsaved[0].number <= changes[-1].number:
            self._unsaved.popleft()
        return True


def _read(connection: sqlite3.Connection) -> tuple[list[Any], list[Any]]:
    triggers = connection.execute("SELECT * FROM triggers ORDER BY came_s").fetchall()
    events = connection.execute("SELECT id, payload FROM events WHERE json_valid(payload) ORDER BY came_s").fetchall()
    return triggers, events


def _apply(connection: sqlite3.Connection, changes: list[_Change]) -> None:
    for change in changes:
        connection.execute(change.query, change.values)
