"""The file `earthquakes.sqlite`: the catalogue, and the inbox's table."""

import sqlite3
from contextlib import suppress
from pathlib import Path

from rtpol._daemon.service.earthquakes.catalogue import Catalogue
from rtpol._formats.database import Database, StorageError

VERSION = 1
_SCHEMA = """
CREATE TABLE earthquakes (id TEXT PRIMARY KEY, payload BLOB NOT NULL, since_checkpoint INTEGER NOT NULL);
CREATE INDEX recent ON earthquakes (since_checkpoint);
CREATE TABLE evidence (number INTEGER PRIMARY KEY, shard TEXT NOT NULL, payload BLOB NOT NULL)
"""


def earthquakes_database(folder: Path) -> Database:
    return Database(folder / "earthquakes.sqlite", VERSION, _SCHEMA, "earthquakes")


class CatalogueStore:
    """Keeps a catalogue on disk, and knows which revisions a crash could still hide from the outputs."""

    def __init__(self, database: Database, catalogue: Catalogue) -> None:
        self.unconfirmed: dict[str, bytes] = {}  # by id: revisions that are to be passed on again after a crash
        self._database, self._catalogue = database, catalogue
        self._changed: dict[str, None] = {}  # the ids whose rows are out of date, in the order of their revisions

    async def load(self) -> None:
        query = "SELECT id, payload, since_checkpoint FROM earthquakes ORDER BY rowid"
        for key, payload, is_unconfirmed in await self._database.run(lambda db: db.execute(query).fetchall()):
            with suppress(ValueError, LookupError, TypeError):
                self._changed |= dict.fromkeys(self._catalogue.put(payload))
                if is_unconfirmed:
                    self.unconfirmed[key] = payload

    def put(self, key: str, payload: bytes) -> None:
        self.unconfirmed[key] = payload
        self._changed[key] = None
        for dropped in self._catalogue.put(payload):
            self._changed[dropped] = None
            self.unconfirmed.pop(dropped, None)

    def confirm(self, revisions: dict[str, bytes]) -> None:
        """The outputs have these on their own disks."""
        for key, payload in revisions.items():
            if self.unconfirmed.get(key) is payload:
                del self.unconfirmed[key]
                self._changed[key] = None

    def rewrite(self) -> None:
        """The file was damaged, so the next save writes all that memory holds."""
        self._changed |= dict.fromkeys(self._catalogue.ids())

    async def save(self) -> None:
        """Raise StorageError if the disk refuses. Do not call it twice at once."""
        keys, self._changed = self._changed, {}
        rows = [(key, self._catalogue.get(key), key in self.unconfirmed) for key in keys]

        def write(db: sqlite3.Connection) -> None:
            db.executemany("DELETE FROM earthquakes WHERE id = ?", [(key,) for key, payload, _ in rows if not payload])
            db.executemany("REPLACE INTO earthquakes VALUES (?, ?, ?)", [row for row in rows if row[1]])

        try:
            if rows:
                await self._database.run(write)
        except StorageError:
            self._changed = keys | self._changed
            raise
