"""The ledger on disk."""

import asyncio
import logging
import sqlite3
from contextlib import suppress
from pathlib import Path

import orjson

from rtpol._formats.database import Database, StorageError
from rtpol._formats.snapshot import read_snapshot
from rtpol._publish.notifications.ledger import Changes, Heard, Ledger, Record, Target
from rtpol._publish.notifications.rules import Summary, Told

log = logging.getLogger(__name__)

VERSION = 1  # The fields of Summary, Told and Record are part of the format.
_SCHEMA = """
CREATE TABLE earthquakes (id TEXT PRIMARY KEY, summary BLOB NOT NULL, heard_s REAL NOT NULL);
CREATE TABLE records (
    receiver TEXT, target TEXT, id TEXT, record BLOB NOT NULL, PRIMARY KEY (receiver, target, id)
) WITHOUT ROWID
"""


class LedgerStore:
    """While the disk refuses, the ledger goes on in memory, and a later `save` catches up."""

    def __init__(self, folder: Path, ledger: Ledger) -> None:
        self.is_loaded = False
        self._ledger = ledger
        self._database = Database(folder / "notifications.sqlite", VERSION, _SCHEMA, "notifications")
        self._snapshot_path = folder / "notifications.state"
        self._has_snapshot = self._is_closed = False
        self._saving = asyncio.Lock()

    @property
    def problem(self) -> str | None:
        return self._database.problem

    async def open(self) -> None:
        """Raise RtpolError for a later release's file."""
        await self.save()
        self._adopt_snapshot()

    async def save(self) -> bool:
        """Whether all that the ledger held at the call is on disk."""
        async with self._saving:
            if self._is_closed:
                return not self._ledger.unsaved
            try:
                if not self.is_loaded:
                    self._ledger.restore(await self._database.run(_read))
                    self.is_loaded = True
                await self._write()
            except StorageError as error:
                if error.is_damage:
                    self._ledger.unsaved = self._ledger.everything()
                return False
            await self._database.retry()
            return True

    async def close(self) -> None:
        if self._ledger.unsaved:
            await self.save()
        async with self._saving:
            if not self._is_closed:
                self._is_closed = True
                await self._database.close()

    async def _write(self) -> None:
        """A change stays in `unsaved` until it is on disk, so neither a failure nor a cancellation loses it."""
        unsaved, has_snapshot = self._ledger.unsaved, self._has_snapshot
        if changes := Changes(dict(unsaved.earthquakes), dict(unsaved.records)):
            await self._database.run(lambda connection: _apply(connection, changes))
            unsaved.earthquakes = {k: v for k, v in unsaved.earthquakes.items() if changes.earthquakes.get(k, 0) != v}
            unsaved.records = {k: v for k, v in unsaved.records.items() if changes.records.get(k, 0) != v}
        if has_snapshot:
            self._has_snapshot = False
            with suppress(OSError):
                await self._database.run(lambda _: self._snapshot_path.unlink())

    def _adopt_snapshot(self) -> None:
        """An earlier release kept who was told by receiver. Its targets inherit that, and then the file goes."""
        try:
            saved = read_snapshot(self._snapshot_path)
        except OSError as error:
            log.error("who was told cannot be read, so notifications may be repeated: %s", error)
            return
        if saved and saved.get("version") == 1:
            self._has_snapshot = True
            for receiver, own in saved["told"].items():
                for key, row in own.items():
                    self._ledger.put(Target(receiver, ""), key, Record(Told(*row)))


def _apply(connection: sqlite3.Connection, changes: Changes) -> None:
    for key, heard in changes.earthquakes.items():
        if heard:
            summary = orjson.dumps(heard.summary._asdict(), default=list)
            connection.execute("REPLACE INTO earthquakes VALUES (?, ?, ?)", (key, summary, heard.heard_s))
        else:
            connection.execute("DELETE FROM earthquakes WHERE id = ?", (key,))
    for (target, key), record in changes.records.items():
        if record:
            row = *target, key, orjson.dumps(record, default=list)
            connection.execute("REPLACE INTO records VALUES (?, ?, ?, ?)", row)
        else:
            connection.execute("DELETE FROM records WHERE receiver = ? AND target = ? AND id = ?", (*target, key))


def _read(connection: sqlite3.Connection) -> Changes:
    stored = Changes({}, {})
    try:
        for key, text, heard_s in connection.execute("SELECT * FROM earthquakes").fetchall():
            fields = orjson.loads(text)
            stored.earthquakes[key] = Heard(Summary(**fields | {"facts": Told(*fields["facts"])}), heard_s)
        for receiver, name, key, text in connection.execute("SELECT * FROM records").fetchall():
            fields = orjson.loads(text)
            fields |= {field: Told(*fields[field]) for field in ("told", "owed") if fields[field]}
            fields["unconfirmed"] = tuple(Told(*row) for row in fields["unconfirmed"])
            stored.records[Target(receiver, name), key] = Record(**fields)
    except (ValueError, LookupError, TypeError) as error:
        damage = sqlite3.DatabaseError(f"a row cannot be read: {error!r:.100}")
        damage.sqlite_errorname = "SQLITE_CORRUPT"
        raise damage from error
    return stored
