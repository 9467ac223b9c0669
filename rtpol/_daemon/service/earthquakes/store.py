"""What earthquakes keep on disk: the catalogue, a checkpoint, and the evidence that has come since.

After a crash the checkpoint is loaded, the revisions made since are recalled and sent again, and the evidence is fed
again. All of these may be repeated, so the files need not agree exactly on where the checkpoint was taken.
"""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from rtpol._daemon.state_folder import StateFolder, draft
from rtpol._formats.database import is_damage, open_database, set_aside
from rtpol._formats.snapshot import read_snapshot, write_snapshot

VERSION = 1
_SCHEMA = """
CREATE TABLE earthquakes (id TEXT PRIMARY KEY, payload BLOB NOT NULL, since_checkpoint INTEGER NOT NULL);
CREATE INDEX recent ON earthquakes (since_checkpoint);
CREATE TABLE evidence (number INTEGER PRIMARY KEY, shard TEXT NOT NULL, payload BLOB NOT NULL)
"""


class Received(NamedTuple):
    """A message of evidence."""

    number: int  # its place in the order of arrival
    shard: str
    payload: bytes


class Stored(NamedTuple):
    state: dict[str, Any] | None
    earthquakes: list[tuple[bytes, bool]]  # each with whether it was revised since the checkpoint
    evidence: list[Received]


class EarthquakeStore:
    """Use it from one thread. Any call may raise OSError."""

    def __init__(self, folder: StateFolder) -> None:
        self._folder = folder
        self._path, self._state_path = folder.path / "earthquakes.sqlite", folder.path / "earthquakes.state"
        self._database: sqlite3.Connection | None = None

    def load(self) -> Stored:
        if not self._path.exists():
            return Stored(read_snapshot(self._state_path), [], [])
        with self._transaction() as database:
            earthquakes = database.execute(
                "SELECT payload, since_checkpoint FROM earthquakes ORDER BY rowid"
            ).fetchall()
            evidence = [Received(*row) for row in database.execute("SELECT * FROM evidence ORDER BY number")]
        return Stored(read_snapshot(self._state_path), earthquakes, evidence)

    def add_evidence(self, messages: list[Received]) -> None:
        with self._transaction() as database:
            database.executemany("REPLACE INTO evidence VALUES (?, ?, ?)", messages)

    def revise(self, changes: dict[str, bytes | None]) -> None:
        """By id: an earthquake's new payload, or None to drop it."""
        with self._transaction() as database:
            for key, payload in changes.items():
                if payload:
                    database.execute("REPLACE INTO earthquakes VALUES (?, ?, 1)", (key, payload))
                else:
                    database.execute("DELETE FROM earthquakes WHERE id = ?", (key,))

    def checkpoint(self, state: dict[str, Any], through: int) -> None:
        """`state` has taken in the evidence up to that number, and all its revisions are safe in the outbox."""
        write_snapshot(draft(self._state_path), state)
        self._folder.commit([self._state_path])
        with self._transaction() as database:
            database.execute("DELETE FROM evidence WHERE number <= ?", (through,))
            database.execute("UPDATE earthquakes SET since_checkpoint = 0 WHERE since_checkpoint = 1")

    def close(self) -> None:
        if self._database:
            self._database.close()
            self._database = None

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            self._database = self._database or open_database(self._path, VERSION, _SCHEMA)
            with self._database:
                yield self._database
        except sqlite3.Error as error:
            if is_damage(error):
                self.close()
                set_aside(self._path, str(error))
            raise OSError(f"{self._path}: {error}") from error
