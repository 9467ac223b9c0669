"""The outbox's SQLite file."""

import sqlite3
from collections.abc import Iterable, Mapping
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from rtpol._formats.database import is_damage, open_database, set_aside
from rtpol._publish.message import Message

VERSION = 1
_MOVED_AT_ONCE = 1024
_TABLES = {True: "urgent", False: "bulk"}
_COLUMNS = "number INTEGER PRIMARY KEY, topic TEXT NOT NULL, qos INTEGER NOT NULL, payload BLOB NOT NULL"
_SCHEMA = ";".join(f"CREATE TABLE {table} ({_COLUMNS})" for table in _TABLES.values())


class Store:
    """Messages by number, in two lanes. Any call may raise sqlite3.Error, and then changes nothing."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.counts = {True: 0, False: 0}  # by urgency
        self.bulk_bytes = 0
        self.last_number = 0
        self._database: sqlite3.Connection | None = None

    def open(self) -> sqlite3.Connection:
        if self._database is None:
            database = open_database(self.path, VERSION, _SCHEMA)
            self._database = database
            for urgent, table in _TABLES.items():
                query = f"SELECT count(*), coalesce(max(number), 0), coalesce(sum(length(payload)), 0) FROM {table}"
                self.counts[urgent], last, self.bulk_bytes = database.execute(query).fetchone()  # bulk comes last
                self.last_number = max(self.last_number, last)
        return self._database

    def add(self, messages: list[Message], urgent: bool) -> None:
        with self.open() as database:
            rows = ((message.number, message.topic, message.qos, message.payload) for message in messages)
            database.executemany(f"INSERT OR REPLACE INTO {_TABLES[urgent]} VALUES (?, ?, ?, ?)", rows)
        self._account(urgent, 1, [len(message.payload) for message in messages])

    def read(self, urgent: bool, after: int, most: int) -> list[Message]:
        query = f"SELECT number, topic, qos, payload FROM {_TABLES[urgent]} WHERE number > ? ORDER BY number LIMIT ?"
        rows = self.open().execute(query, (after, most)).fetchall()
        return [
            Message(topic, payload, qos, urgent, number=number, stored=True) for number, topic, qos, payload in rows
        ]

    def remove(self, messages: Iterable[Message], urgent: bool) -> None:
        with self.open() as database:
            query = f"DELETE FROM {_TABLES[urgent]} WHERE number = ?"
            sizes = [len(m.payload) for m in messages if database.execute(query, (m.number,)).rowcount]
        self._account(urgent, -1, sizes)

    def shed(self, keep_bytes: int) -> list[int]:
        """Remove the oldest of the bulk lane until no more than that is left. Return their numbers."""
        numbers, sizes, surplus = [], [], self.bulk_bytes - keep_bytes
        with self.open() as database:
            with closing(database.execute("SELECT number, length(payload) FROM bulk ORDER BY number")) as rows:
                while surplus > 0 and (row := rows.fetchone()):
                    numbers.append(row[0])
                    sizes.append(row[1])
                    surplus -= row[1]
            database.execute("DELETE FROM bulk WHERE number <= ?", (numbers[-1] if numbers else 0,))
        self._account(False, -1, sizes)
        return numbers

    def topics(self) -> set[str]:
        query = " UNION ".join(f"SELECT topic FROM {table}" for table in _TABLES.values())
        return {topic for (topic,) in self.open().execute(query)}

    def hand_over(self, heirs: Mapping[str, "Store"]) -> None:
        """Move these topics' messages to the end of other outboxes, in order."""
        for urgent in _TABLES if heirs else ():
            after = 0
            while messages := self.read(urgent, after, _MOVED_AT_ONCE):
                after, moved = messages[-1].number, [message for message in messages if message.topic in heirs]
                for heir in {heirs[message.topic] for message in moved}:
                    heir.append([message for message in moved if heirs[message.topic] is heir], urgent)
                self.remove(moved, urgent)

    def append(self, messages: list[Message], urgent: bool) -> None:
        """Add copies under new numbers."""
        self.open()
        self.add([replace(each, number=self.last_number + n) for n, each in enumerate(messages, 1)], urgent)
        self.last_number += len(messages)

    def recover(self, error: sqlite3.Error) -> bool:
        """After a failure: if the file is damaged, start a new one, and return True."""
        if damaged := is_damage(error):
            self.close()
            set_aside(self.path, str(error))
            self.counts, self.bulk_bytes = {True: 0, False: 0}, 0
        return damaged

    def close(self) -> None:
        if self._database:
            self._database.close()
            self._database = None

    def _account(self, urgent: bool, sign: int, sizes: list[int]) -> None:
        self.counts[urgent] += sign * len(sizes)
        if not urgent:
            self.bulk_bytes += sign * sum(sizes)
