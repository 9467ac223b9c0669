"""Where each of an outbox's urgent messages, or each of its waveforms, has got to. There is no I/O here.

A message in memory is in one of `queue`, `taken`, `acknowledged` and `refused`. Writing it to disk makes a copy and
does not move it, so it can be sent while the write is under way. Only `evict` leaves a message on disk alone:

    number <= read_to   It is held, and older than all of `queue`.
    number >  read_to   It is waiting, and the newer ones in `queue` wait behind it.
"""

from collections import deque
from collections.abc import Collection, Iterable
from itertools import takewhile
from operator import attrgetter

from rtpol._publish.message import Message

_ALL_READ = 2**63 - 1  # above any number

_by_number = attrgetter("number")


class MessageLane:
    def __init__(self, urgent: bool) -> None:
        self.urgent = urgent
        self.queue: deque[Message] = deque()  # in order
        self.taken: dict[int, Message] = {}
        self.acknowledged: deque[Message] = deque()
        self.acknowledged_bytes = 0
        self.refused: list[Message] = []
        self.forgotten: set[int] = set()  # still to be removed from disk
        self.evicted = 0  # how many are on disk alone
        self.evicted_held = 0
        self.read_to = 0
        self.skips_disk = False  # the disk gives nothing, so `queue` does not wait for it

    @property
    def sent(self) -> list[Message]:
        return [*self.acknowledged, *self.taken.values()]

    @property
    def waiting(self) -> int:
        return len(self.queue) + len(self.taken) + len(self.refused) + self.evicted

    @property
    def held(self) -> int:
        return len(self.refused) + self.evicted_held

    @property
    def has_unread(self) -> bool:
        return self.read_to != _ALL_READ

    @property
    def ready_bytes(self) -> int:
        """The memory of the messages that can be taken before the disk must be read."""
        return sum(each.memory_bytes for each in takewhile(lambda each: each.number <= self.read_to, self.queue))

    def unstored(self) -> list[Message]:
        """Those that wait or are held, and have no copy on disk."""
        return [message for message in (*self.refused, *self.queue) if not message.stored]

    def forget_oldest(self) -> None:
        message = self.acknowledged.popleft()
        self.acknowledged_bytes -= len(message.payload)
        if message.stored:
            self.forgotten.add(message.number)

    def release(self) -> None:
        self._enqueue(self.refused)
        self.refused = []
        if self.evicted_held:
            self.evicted_held = self.read_to = 0

    def restart(self) -> None:
        self._enqueue(self.sent)
        self.taken.clear()
        self.acknowledged.clear()
        self.acknowledged_bytes = 0
        self.release()

    def drop(self, messages: Iterable[Message]) -> None:
        """Take them out of `queue` and `refused`."""
        if dropped := set(messages):
            self.queue = deque(message for message in self.queue if message not in dropped)
            self.refused = [message for message in self.refused if message not in dropped]

    def evict(self, keep_bytes: int) -> None:
        """Leave to the disk what it has, but for the start of `queue` and of `refused`. No write may be under way."""
        if waiting := _stored_beyond(self.queue, keep_bytes):
            self.read_to = min(self.read_to, waiting[0].number - 1)
        held_to = min(self.read_to, self.queue[0].number) if self.queue else self.read_to
        held = [message for message in _stored_beyond(self.refused, keep_bytes) if message.number <= held_to]
        self.drop(waiting + held)
        self.evicted += len(waiting) + len(held)
        self.evicted_held += len(held)

    def note_read(self, after: int, messages: list[Message], is_last: bool) -> None:
        """The disk has these messages after that number."""
        if after == self.read_to:  # or else a release came during the read
            known = self._known_numbers()
            self._enqueue(new := [message for message in messages if message.number not in known])
            self.evicted -= len(new)
            self.read_to = _ALL_READ if is_last else messages[-1].number

    def note_shed(self, numbers: Collection[int]) -> int:
        """These are gone from the disk. Return how many are lost: those that were sent are not."""
        evicted = set(numbers) - self._known_numbers()
        self.evicted -= len(evicted)
        self.evicted_held -= sum(number <= self.read_to for number in evicted)
        self.drop(unsent := [message for message in (*self.refused, *self.queue) if message.number in numbers])
        for message in self.sent:
            message.stored &= message.number not in numbers
        return len(evicted) + len(unsent)

    def note_empty_disk(self) -> None:
        for message in self._in_memory():
            message.stored = False
        self.forgotten.clear()
        self.evicted, self.evicted_held, self.read_to = 0, 0, _ALL_READ

    def _enqueue(self, messages: list[Message]) -> None:
        if messages:
            self.queue = deque(sorted([*messages, *self.queue], key=_by_number))

    def _in_memory(self) -> list[Message]:
        return [*self.queue, *self.refused, *self.sent]

    def _known_numbers(self) -> set[int]:
        return self.forgotten.union(map(_by_number, self._in_memory()))


def _stored_beyond(messages: Iterable[Message], keep_bytes: int) -> list[Message]:
    beyond = []
    for message in messages:
        if keep_bytes > 0:
            keep_bytes -= message.memory_bytes
        elif message.stored:
            beyond.append(message)
    return beyond
