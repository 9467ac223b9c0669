"""Evidence from when it comes until the archive has it. A backlog waits on disk, and a restart takes it up again."""

import sqlite3
import time
from collections import deque
from typing import NamedTuple

from rtpol._formats.database import Database

MOST_WAITING_BYTES = 256 * 2**20  # about three hours of 1,000 sensors

_MOST_HELD_BYTES = 8 * 2**20  # in memory; what waits beyond this is read back from the disk
_MOST_UNSTORED_BYTES = 64 * 2**20  # in memory, while the disk refuses or is slow


class Received(NamedTuple):
    """A message of evidence."""

    number: int  # its place in the order of arrival
    shard: str
    payload: bytes


class _Queue:
    def __init__(self) -> None:
        self.messages: deque[Received] = deque()
        self.bytes = 0

    def append(self, message: Received) -> None:
        self.messages.append(message)
        self.bytes += len(message.payload)

    def pop(self) -> Received:
        self.bytes -= len(self.messages[0].payload)
        return self.messages.popleft()

    def drop_through(self, number: int) -> None:
        while self.messages and self.messages[0].number <= number:
            self.pop()


class Inbox:
    """Its methods that use the disk raise StorageError if that refuses. Each has one caller at a time."""

    def __init__(self, database: Database) -> None:
        self.taken = 0  # the number of the last message that `take` gave
        self._database = database
        self._number = time.time_ns() // 1000  # of the last that came; a file that could not be read has lower ones
        self._unstored, self._held = _Queue(), _Queue()
        self._spilled = self._spilled_bytes = 0  # what waits up to this number is on the disk alone
        self._unsafe = self._released = 0  # between these, messages were taken and never stored

    @property
    def waiting_bytes(self) -> int:
        return self._spilled_bytes + self._held.bytes

    @property
    def unstored_bytes(self) -> int:
        return self._unstored.bytes

    @property
    def is_whole(self) -> bool:
        """Whether the disk has, here or in the archive, all that came before the last `save`."""
        return self._unsafe <= self._released

    async def load(self) -> None:
        query = "SELECT coalesce(max(number), 0), total(length(payload)) FROM evidence"
        self._spilled, size = await self._database.run(lambda db: db.execute(query).fetchone())
        self._number, self._spilled_bytes = max(self._number, self._spilled), int(size)

    def add(self, shard: str, payload: bytes) -> bool:
        """False if there is no room."""
        if self._unstored.bytes > _MOST_UNSTORED_BYTES:  # locating must go on with a full disk
            self._unsafe = self.taken
            self._unstored.drop_through(self.taken)
        if self._unstored.bytes > _MOST_UNSTORED_BYTES or self.waiting_bytes > MOST_WAITING_BYTES:
            return False
        self._number += 1
        for queue in (self._unstored, self._held):
            queue.append(Received(self._number, shard, payload))
        return True

    async def take(self, most_bytes: int) -> list[Received]:
        """The oldest that wait. The last of them may pass `most_bytes`."""
        if self.taken < self._spilled:
            return await self._take_spilled(most_bytes)
        batch, rest_bytes = [], self._held.bytes - most_bytes
        while self._held.messages and self._held.bytes > rest_bytes:
            batch.append(self._held.pop())
            self.taken = batch[-1].number
        return batch

    async def save(self) -> None:
        if not (messages := list(self._unstored.messages)):
            return
        await self._database.run(lambda db: db.executemany("REPLACE INTO evidence VALUES (?, ?, ?)", messages))
        self._unstored.drop_through(stored := messages[-1].number)
        while self._held.bytes > _MOST_HELD_BYTES and self._held.messages[0].number <= stored:
            self._spilled, _, payload = self._held.pop()
            self._spilled_bytes += len(payload)

    async def release(self, through: int) -> None:
        """The archive has what was taken up to that number."""
        self._released = through
        self._unstored.drop_through(through)
        await self._database.run(lambda db: db.execute("DELETE FROM evidence WHERE number <= ?", (through,)))

    def note_damage(self) -> bool:
        """The file was set aside. Return whether messages that waited in it are lost."""
        was_waiting = self._spilled_bytes > 0
        self._unsafe, self.taken, self._spilled_bytes = self._number, max(self.taken, self._spilled), 0
        return was_waiting

    async def _take_spilled(self, most_bytes: int) -> list[Received]:
        span = self.taken, self._spilled

        def read(db: sqlite3.Connection) -> list[Received]:
            batch, size = [], 0
            for row in db.execute("SELECT * FROM evidence WHERE number > ? AND number <= ? ORDER BY number", span):
                batch.append(Received(*row))
                if (size := size + len(batch[-1].payload)) >= most_bytes:
                    break
            return batch

        batch = await self._database.run(read)
        self.taken = max(self.taken, batch[-1].number if batch else span[1])
        self._spilled_bytes = max(self._spilled_bytes - sum(len(message.payload) for message in batch), 0)
        return batch
