"""The outbox's SQLite file: messages by number, in two lanes. Each function works inside its caller's transaction.

A statement takes or gives many rows at once. sqlite3 lets go of the interpreter's lock at every row, and beside a busy
event loop a thread waits milliseconds to get it back.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from sqlite3 import Connection
from typing import Any, NamedTuple

import orjson

from rtpol._formats.database import Database
from rtpol._publish.message import Message

VERSION = 1
# Statements come in few sizes, since sqlite3 keeps each one that it has seen, with a copy of its last values.
_ROWS_WRITTEN = (256, 16, 1)
_ROWS_READ = 128  # of up to 96 KiB each
_ROWS_SHED = 4096  # of which only the sizes are read
_MOVED_BYTES = 8 * 2**20  # in one transaction
_TABLES = {True: "urgent", False: "bulk"}
_COLUMNS = "number INTEGER PRIMARY KEY, topic TEXT NOT NULL, qos INTEGER NOT NULL, payload BLOB NOT NULL"
_SCHEMA = ";".join(f"CREATE TABLE {table} ({_COLUMNS})" for table in _TABLES.values())


class Contents(NamedTuple):
    messages: int
    payload_bytes: int
    last_number: int


class Page(NamedTuple):
    messages: list[Message]
    is_last: bool


def outbox_file(path: Path) -> Database:
    return Database(path, VERSION, _SCHEMA, "waiting messages")


def contents(connection: Connection) -> dict[bool, Contents]:
    """By urgency."""
    query = "SELECT count(*), coalesce(sum(length(payload)), 0), coalesce(max(number), 0) FROM "
    return {urgent: Contents(*connection.execute(query + table).fetchone()) for urgent, table in _TABLES.items()}


def add(connection: Connection, urgent: bool, messages: Sequence[Message]) -> None:
    written = 0
    while written < len(messages):
        count = next(count for count in _ROWS_WRITTEN if written + count <= len(messages))
        some = messages[written : written + count]
        values = [value for each in some for value in (each.number, each.topic, each.qos, each.payload)]
        connection.execute(f"REPLACE INTO {_TABLES[urgent]} VALUES {','.join(['(?, ?, ?, ?)'] * count)}", values)
        written += count


def read(connection: Connection, urgent: bool, after: int, enough_bytes: int) -> Page:
    """The messages that follow that number, in order, until they take up that much memory."""
    messages: list[Message] = []
    while rows := _rows(connection, urgent, "topic, qos, hex(payload)", after, _ROWS_READ):
        for after, topic, qos, digits in rows:
            if enough_bytes <= 0:
                return Page(messages, False)
            messages.append(Message(topic, bytes.fromhex(digits), qos, urgent, number=after, stored=True))
            enough_bytes -= messages[-1].memory_bytes
    return Page(messages, True)


def remove(connection: Connection, urgent: bool, numbers: list[int]) -> int:
    """Return the size of their payloads, in bytes."""
    rows = f"FROM {_TABLES[urgent]} WHERE number IN (SELECT value FROM json_each(?))"
    values = (orjson.dumps(numbers).decode(),)
    (size_bytes,) = connection.execute(f"SELECT total(length(payload)) {rows}", values).fetchone()
    connection.execute(f"DELETE {rows}", values)
    return int(size_bytes)


def shed(connection: Connection, surplus_bytes: int) -> dict[int, int]:
    """Remove at least that much of the oldest of the bulk lane. Return their sizes in bytes, by number."""
    sizes, last = {}, 0
    while surplus_bytes > 0 and (rows := _rows(connection, False, "length(payload)", last, _ROWS_SHED)):
        for number, size_bytes in rows:
            if surplus_bytes > 0:
                sizes[number], last = size_bytes, number
                surplus_bytes -= size_bytes
    connection.execute("DELETE FROM bulk WHERE number <= ?", (last,))
    return sizes


def topics(connection: Connection) -> set[str]:
    query = " UNION ".join(f"SELECT topic FROM {table}" for table in _TABLES.values())
    return {topic for (topic,) in connection.execute(query)}


def hand_over(source: Database, heirs: dict[str, Database]) -> None:
    """Move these topics' messages to the end of other outboxes, in order. It blocks, in transactions of its own."""
    for urgent in _TABLES if heirs else ():
        after, is_last = 0, False
        while not is_last:
            with source.transaction() as connection:
                messages, is_last = read(connection, urgent, after, _MOVED_BYTES)
            moved = [message for message in messages if message.topic in heirs]
            for heir in {heirs[message.topic] for message in moved}:
                _append(heir, urgent, [message for message in moved if heirs[message.topic] is heir])
            with source.transaction() as connection:
                remove(connection, urgent, [message.number for message in moved])
            after = messages[-1].number if messages else after


def _append(heir: Database, urgent: bool, messages: list[Message]) -> None:
    with heir.transaction() as connection:
        (last,) = connection.execute(f"SELECT coalesce(max(number), 0) FROM {_TABLES[urgent]}").fetchone()
        add(connection, urgent, [replace(each, number=number) for number, each in enumerate(messages, last + 1)])


def _rows(connection: Connection, urgent: bool, columns: str, after: int, most: int) -> list[list[Any]]:
    """Each has a message's number and then those columns."""
    numbers = f"SELECT number FROM {_TABLES[urgent]} WHERE number > ? ORDER BY number LIMIT ?"
    query = f"SELECT json_group_array(json_array(number, {columns})) FROM {_TABLES[urgent]} WHERE number IN ({numbers})"
    return sorted(orjson.loads(connection.execute(query, (after, most)).fetchone()[0]))
