"""Recent triggers and the network events made of them, kept across restarts."""

import logging
import sqlite3
import time
from collections import Counter, OrderedDict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import orjson

from rtpol._core.errors import DataError
from rtpol._core.results.trigger import Trigger
from rtpol._earthquakes.coincidence import Coincidence, EventFormer, NetworkEvent
from rtpol._formats.database import is_damage, open_database, set_aside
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


class Journal:
    """`triggers` and `events` hold each one's last revision as plain data, oldest first."""

    def __init__(self, path: Path, rules: Mapping[str, Coincidence], wait_s: float) -> None:
        self.former = EventFormer(rules, wait_s)
        self.triggers: dict[str, dict[str, Any]] = OrderedDict()  # which finds its first key at once
        self.events: dict[str, dict[str, Any]] = {}
        self.event_counts: Counter[str] = Counter()
        self.problem: str | None = None
        self._path = path
        self._database: sqlite3.Connection | None = None
        self._unsaved: list[tuple[str, tuple[Any, ...]]] = []
        try:
            self._load()
        except sqlite3.Error as error:
            self._failed(error)

    def add(self, trigger: Trigger) -> bool:
        """Whether it is news: a restart makes some triggers again."""
        if not self.former.add(trigger, now_s := time.time()):
            return False
        self.triggers[trigger.id] = plain = to_plain(trigger)
        query = "INSERT INTO triggers VALUES (?, ?, ?, NULL, NULL) ON CONFLICT DO UPDATE SET payload = excluded.payload"
        self._unsaved.append((query, (trigger.id, now_s, orjson.dumps(plain).decode())))
        return True

    def due_events(self, flush: bool = False) -> list[NetworkEvent]:
        """Make them safe in an outbox before the next `save`."""
        events = self.former.due(now_s := time.time(), flush)
        for event in events:
            self.events[event.id] = plain = to_plain(event)
            self.event_counts[event.detector] += event.revision == 0
            self._unsaved.append(
                ("REPLACE INTO events VALUES (?, ?, ?)", (event.id, now_s, orjson.dumps(plain).decode()))
            )
            query = "UPDATE triggers SET event = ?, revision = ? WHERE id = ?"
            self._unsaved += [(query, (event.id, event.revision, trigger.id)) for trigger in event.triggers]
        self.former.forget(now_s - _LATE_S, _KEPT["triggers"])
        for name, table in (("triggers", self.triggers), ("events", self.events)):
            while len(table) > _KEPT[name]:
                self._unsaved.append((f"DELETE FROM {name} WHERE id = ?", (oldest := next(iter(table)),)))
                del table[oldest]
        return events

    def save(self) -> bool:
        try:
            if self._unsaved:
                with self._open() as database:
                    for query, values in self._unsaved:
                        database.execute(query, values)
                self._unsaved, self.problem = [], None
        except sqlite3.Error as error:
            self._failed(error)
        return not self._unsaved

    def close(self) -> None:
        if self._database:
            self._database.close()
            self._database = None

    def _open(self) -> sqlite3.Connection:
        self._database = self._database or open_database(self._path, VERSION, _SCHEMA)
        return self._database

    def _load(self) -> None:
        for _, came_s, payload, event, revision in self._open().execute("SELECT * FROM triggers ORDER BY came_s"):
            try:
                trigger = trigger_from_json(payload)
            except DataError as error:
                log.warning("%s: %s", self._path, error)
                continue
            self.former.add(trigger, came_s, event and (event, revision))
            self.triggers[trigger.id] = orjson.loads(payload)
        rows = self._open().execute("SELECT id, payload FROM events WHERE json_valid(payload) ORDER BY came_s")
        self.events = {key: orjson.loads(payload) for key, payload in rows}

    def _failed(self, error: sqlite3.Error) -> None:
        self.problem = f"recent triggers cannot be saved in {self._path}: {error}"
        log.error("%s", self.problem)
        del self._unsaved[: -3 * _KEPT["triggers"]]
        if is_damage(error):
            self.close()
            set_aside(self._path, str(error))
