"""Messages waiting for one destination: in memory while it keeps up, on disk when it does not.

A message is queued, taken, acknowledged and, `resend_s` later, forgotten. If the connection breaks before that, it is
sent again, because a broker that dies may have acknowledged messages that it never passed on. A message that
the destination refuses is held: it stays on disk, and is not taken again until a release or the next connection.
"""

import logging
import sqlite3
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rtpol._publish.lane import MessageLane
from rtpol._publish.message import Message
from rtpol._publish.store import Store

log = logging.getLogger(__name__)

_PATIENCE_S = 2.0  # a message that has waited this long goes to disk
_MEMORY_BYTES = 32 * 2**20  # of queued waveforms, and again of those kept to be resent
_MAX_URGENT_IN_MEMORY = 100_000
_MAX_FLEETING = 10_000
_READ_AHEAD = 32
_LOSS_SHOWS_S = 600.0


class Outbox:
    """Urgent messages go first and are never dropped. The rest are kept up to `limit_bytes`; then the oldest are shed.

    If the disk fails, `problem` says so and the outbox goes on in memory.
    """

    def __init__(self, path: Path, limit_bytes: int, resend_s: float, clock: Callable[[], float]) -> None:
        self.limit_bytes, self.resend_s, self._clock = limit_bytes, resend_s, clock
        self.on_put: Callable[[], None] = lambda: None
        self.problem: str | None = None
        self.shed: Counter[str] = Counter()
        self.made = 0  # waveform messages
        self._loss: tuple[float, str] | None = None
        self._store = Store(path)
        self._urgent, self._bulk = self._lanes = (MessageLane(True), MessageLane(False))
        self._fleeting: deque[Message] = deque(maxlen=_MAX_FLEETING)
        self._retained: dict[str, bytes] = {}
        self._unsent_retained: dict[str, None] = {}
        with self._disk():
            self._store.open()
        # Above any number in the file, also if that could not be read yet.
        self._number = max(self._store.last_number, time.time_ns() // 1000)

    def put(self, message: Message) -> None:
        lane = self._urgent if message.urgent else self._bulk
        self._number = message.number = self._number + 1
        self.made += not message.urgent
        message.since_s = self._clock()
        lane.queue.append(message)
        lane.queue_bytes += len(message.payload)
        if self._bulk.queue_bytes > _MEMORY_BYTES:
            self._relieve_memory()
        self.on_put()

    def put_fleeting(self, message: Message) -> None:
        """Of use only now: it is neither stored nor sent again."""
        self.shed["fleeting"] += len(self._fleeting) == _MAX_FLEETING
        self._fleeting.append(message)
        self.on_put()

    def put_retained(self, topic: str, payload: bytes) -> None:
        """Only a topic's latest payload matters. It is sent again on every new connection; an empty one clears it."""
        self._retained[topic] = payload
        self._unsent_retained[topic] = None
        self.on_put()

    def forget_retained(self, topic: str) -> None:
        self._retained.pop(topic, None)
        self._unsent_retained.pop(topic, None)

    def take_urgent(self) -> Message | None:
        return self._take(self._urgent)

    def take(self, waveforms: bool = True) -> Message | None:
        if message := self.take_urgent():
            return message
        if self._unsent_retained:
            topic = next(iter(self._unsent_retained))
            del self._unsent_retained[topic]
            return Message(topic, self._retained[topic], retain=True)
        if self._fleeting:
            return self._fleeting.popleft()
        return self._take(self._bulk) if waveforms else None

    def acknowledge(self, message: Message) -> None:
        lane = self._urgent if message.urgent else self._bulk
        if lane.taken.pop(message.number, None):
            message.since_s = self._clock()
            lane.acknowledged.append(message)
            lane.acknowledged_bytes += len(message.payload)
            while lane.acknowledged_bytes > _MEMORY_BYTES:
                self._forget_oldest(lane)

    def hold(self, message: Message) -> None:
        """In place of `acknowledge`, for a message that the destination will not take now."""
        lane = self._urgent if message.urgent else self._bulk
        if lane.taken.pop(message.number, None):
            lane.held += 1
            if not message.stored:
                lane.refused.append(message)

    def release(self) -> None:
        """Have the held messages taken again, in their order."""
        for lane in self._lanes:
            self._remove_forgotten(lane)
            self._rewind(lane, [])
            lane.passed = {message.number for message in lane.sent if message.stored}
        self._unsent_retained = dict.fromkeys(self._retained)

    def restart(self, orderly: bool = False) -> None:
        """The connection is over: whatever may not have arrived goes back to the front."""
        for lane in self._lanes:
            while orderly and lane.acknowledged:
                self._forget_oldest(lane)
            self._remove_forgotten(lane)
            again = [message for message in lane.sent if not message.stored]
            lane.acknowledged.clear()
            lane.taken.clear()
            lane.acknowledged_bytes, lane.passed = 0, set()
            self._rewind(lane, again)
        self._unsent_retained = dict.fromkeys(self._retained)
        self.drop_fleeting()

    def drop_fleeting(self) -> None:
        self.shed["fleeting"] += len(self._fleeting)
        self._fleeting.clear()

    def tend(self) -> None:
        """Call about twice a second."""
        now_s = self._clock()
        for lane in self._lanes:
            while lane.acknowledged and now_s - lane.acknowledged[0].since_s >= self.resend_s:
                self._forget_oldest(lane)
            self._remove_forgotten(lane)
            self._write_refused(lane)
            lane.on_disk |= bool(self.problem)  # a read may have failed
            if lane.queue and now_s - lane.queue[0].since_s >= _PATIENCE_S:
                self._spill(lane)

    def secure(self) -> bool:
        """Put on disk all that is not yet known to have arrived. False if the disk refuses."""
        for lane in self._lanes:
            sent = [message for message in lane.sent if not message.stored]
            if not (self._write_past(lane, sent) and self._write_refused(lane) and self._spill(lane)):
                return False
        return True

    def close(self) -> bool:
        """False if messages could not be kept."""
        secured = self.secure()
        self._store.close()
        return secured

    @property
    def overflowing(self) -> bool:
        """The disk and the destination have both failed for so long that intake must pause."""
        return len(self._urgent.queue) > _MAX_URGENT_IN_MEMORY

    @property
    def backlog(self) -> int:
        """How many waveform messages are queued in memory."""
        return len(self._bulk.queue)

    @property
    def waiting(self) -> int:
        """How many messages have not been acknowledged."""
        return sum(map(self._waiting, self._lanes)) + len(self._unsent_retained)

    @property
    def held(self) -> int:
        return sum(lane.held for lane in self._lanes)

    @property
    def recent_loss(self) -> str | None:
        return self._loss[1] if self._loss and self._clock() - self._loss[0] < _LOSS_SHOWS_S else None

    def report(self) -> dict[str, Any]:
        return {
            "queues": {
                "urgent": self._waiting(self._urgent),
                "waveform": self._waiting(self._bulk),
                "fleeting": len(self._fleeting),
            },
            "stored_bytes": self._store.bulk_bytes,
            "shed": {kind: self.shed[kind] for kind in ("waveform", "fleeting")},
            "storage_problem": self.problem,
        }

    def _waiting(self, lane: MessageLane) -> int:
        arrived = sum(message.stored for message in lane.acknowledged) + len(lane.forgotten)
        in_memory = len(lane.queue) + len(lane.refused) + sum(not message.stored for message in lane.taken.values())
        return in_memory + max(0, self._store.counts[lane.urgent] - arrived)

    def _take(self, lane: MessageLane) -> Message | None:
        while lane.on_disk and not lane.ahead:
            lane.on_disk = False
            with self._disk():
                lane.ahead.extend(self._store.read(lane.urgent, lane.read_to, _READ_AHEAD))
            if lane.ahead:
                lane.read_to, lane.on_disk = lane.ahead[-1].number, True
            if lane.passed:
                lane.ahead = deque(message for message in lane.ahead if message.number not in lane.passed)
        message = lane.ahead.popleft() if lane.ahead else lane.pop() if lane.queue else None
        if message:
            lane.taken[message.number] = message
        return message

    def _rewind(self, lane: MessageLane, again: list[Message]) -> None:
        again, lane.refused = again + lane.refused, []
        lane.queue.extendleft(sorted(again, key=lambda message: -message.number))
        lane.queue_bytes += sum(len(message.payload) for message in again)
        lane.ahead.clear()
        lane.held, lane.read_to, lane.on_disk = 0, 0, True
        if again:
            self._spill(lane)

    def _write_refused(self, lane: MessageLane) -> bool:
        if self._write_past(lane, lane.refused):
            if lane.refused:
                lane.refused = []
                self._keep_limit()
            return True
        if not lane.urgent and sum(len(message.payload) for message in lane.refused) > _MEMORY_BYTES:
            self._count_shed(half := len(lane.refused) // 2)
            del lane.refused[:half]
        return False

    def _write_past(self, lane: MessageLane, taken: list[Message]) -> bool:
        """Store messages that were taken already, so that they are not taken again."""
        if taken and not self._write(lane, taken):
            return False
        lane.passed.update(message.number for message in taken if lane.on_disk and message.number > lane.read_to)
        if not lane.on_disk:
            lane.read_to = max([lane.read_to, *(message.number for message in taken)])
        return True

    def _forget_oldest(self, lane: MessageLane) -> None:
        message = lane.acknowledged.popleft()
        lane.acknowledged_bytes -= len(message.payload)
        if message.stored:
            lane.forgotten.append(message)

    def _remove_forgotten(self, lane: MessageLane) -> None:
        if lane.forgotten:
            forgotten, lane.forgotten = lane.forgotten, []  # if the disk refuses, they are merely sent twice
            with self._disk():
                self._store.remove(forgotten, lane.urgent)
            lane.passed.difference_update(message.number for message in forgotten)

    def _spill(self, lane: MessageLane) -> bool:
        if lane.queue:
            if not self._write(lane, list(lane.queue)):
                return False
            lane.read_to, lane.on_disk = min(lane.read_to, lane.queue[0].number - 1), True
            lane.queue.clear()
            lane.queue_bytes = 0
        self._keep_limit()
        return True

    def _keep_limit(self) -> None:
        if self._store.bulk_bytes > self.limit_bytes:
            self._remove_forgotten(self._bulk)
            in_hand = {message.number for message in (*self._bulk.sent, *self._bulk.ahead)}
            with self._disk():
                self._count_shed(sum(number not in in_hand for number in self._store.shed(self.limit_bytes)))

    def _write(self, lane: MessageLane, messages: list[Message]) -> bool:
        with self._disk():
            self._store.add(messages, lane.urgent)
            for message in messages:
                message.stored = True
            self.problem = None
        return messages[0].stored

    def _relieve_memory(self) -> None:
        if not self._spill(self._bulk):
            while self._bulk.queue_bytes > 0.9 * _MEMORY_BYTES:
                self._bulk.pop()
                self._count_shed(1)

    def _count_shed(self, count: int) -> None:
        if count:
            self.shed["waveform"] += count
            self._loss = self._clock(), "the outbox was full, and its oldest waveforms were shed; see state.outbox_mb"
            log.warning("the outbox %s is full: the oldest waveforms are being shed", self._store.path.name)

    @contextmanager
    def _disk(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            self.problem = f"the outbox {self._store.path} cannot be used: {error}"
            log.error("%s; messages wait in memory", self.problem)
            if self._store.recover(error):
                self._loss = self._clock(), "the outbox was damaged, and the messages in it were lost"
