"""Messages waiting for one destination: in memory while it keeps up, on disk when it does not.

A message is queued, taken, acknowledged and, `resend_s` later, forgotten. If the connection breaks before that, it is
sent again, because a broker that dies may have acknowledged messages that it never passed on. A message that
the destination refuses is held: it is kept, and is not taken again until a release or the next connection.

Those steps happen in memory and never wait. One task, `_update_file`, brings the disk in line with them afterwards.
"""

import asyncio
import logging
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import accumulate
from pathlib import Path
from typing import Any, TypeVar

from rtpol._core.coalesced import CoalescedTask
from rtpol._core.deadline import within
from rtpol._core.disk_timer import DEADLINE_S, STALLED_S, DiskTimer
from rtpol._formats.database import StorageError
from rtpol._publish import store
from rtpol._publish.lane import MessageLane
from rtpol._publish.message import Message

log = logging.getLogger(__name__)

T = TypeVar("T")

_PATIENCE_S = 2.0  # a message that has waited this long goes to disk
_URGENT_PATIENCE_S = 1.0  # of one disk job, after which new urgent messages pass the older ones that are on disk alone
_MEMORY_BYTES = 32 * 2**20  # of waveforms that wait for the disk, and again of those kept to be resent
_READ_AHEAD_BYTES = 8 * 2**20  # of a lane's stored messages stay in memory: several thousand triggers
_REMOVED_AT_ONCE = 10_000  # a transaction needs room, which a disk that was full may have little of
_MAX_URGENT_IN_MEMORY = 100_000
_MAX_FLEETING = 10_000
_LOSS_SHOWS_S = 600.0


class Outbox:
    """Urgent messages go first and are never dropped. The rest are kept up to `limit_bytes`; then the oldest are shed.

    If the disk fails or stalls, `problem` says so and the outbox goes on in memory. It then sheds the oldest waveforms
    past `_MEMORY_BYTES`, and is `overflowing` past `_MAX_URGENT_IN_MEMORY`. Use it only within an event loop.
    """

    def __init__(self, path: Path, limit_bytes: int, resend_s: float, clock: Callable[[], float]) -> None:
        self.limit_bytes, self.resend_s, self._clock = limit_bytes, resend_s, clock
        self.on_put: Callable[[], None] = lambda: None  # there may be something new to take
        self.shed: Counter[str] = Counter()
        self.made = 0  # waveform messages
        self._loss: tuple[float, str] | None = None
        self._urgent, self._bulk = self._lanes = (MessageLane(True), MessageLane(False))
        self._fleeting: deque[Message] = deque(maxlen=_MAX_FLEETING)
        self._retained: dict[str, bytes] = {}
        self._unsent_retained: dict[str, None] = {}
        self._number = int(time.time() * 1e6)  # above any number in the file, also if that cannot be read yet
        self._file, self._timer = store.outbox_file(path), DiskTimer(path, clock)
        self._updating = CoalescedTask(self._update_file)
        self._failure: str | None = None
        self._stored_bytes = {True: 0, False: 0}  # by urgency
        self._is_counted = self._is_securing = self._is_crowded = False

    async def open(self) -> None:
        """Take up what the file holds. Call it before the first `put`. Raise RtpolError for a later release's file."""
        await self._updating.result(DEADLINE_S)

    def put(self, message: Message) -> None:
        self._number = message.number = self._number + 1
        self.made += not message.urgent
        message.since_s = self._clock()
        (self._urgent if message.urgent else self._bulk).queue.append(message)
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
        """None also while the next message is being read from disk. `on_put` is called once it is there."""
        if message := self._take(self._urgent):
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
                lane.forget_oldest()

    def hold(self, message: Message) -> None:
        """In place of `acknowledge`, for a message that the destination will not take now."""
        lane = self._urgent if message.urgent else self._bulk
        if lane.taken.pop(message.number, None):
            lane.refused.append(message)

    def release(self) -> None:
        """Have the held messages taken again, in their order."""
        for lane in self._lanes:
            lane.release()
        self._unsent_retained = dict.fromkeys(self._retained)

    def restart(self, orderly: bool = False) -> None:
        """The connection is over: whatever may not have arrived goes back to the front."""
        for lane in self._lanes:
            while orderly and lane.acknowledged:
                lane.forget_oldest()
            lane.restart()
        self._unsent_retained = dict.fromkeys(self._retained)
        self.drop_fleeting()
        self._updating.request()

    def drop_fleeting(self) -> None:
        self.shed["fleeting"] += len(self._fleeting)
        self._fleeting.clear()

    def tend(self) -> None:
        """Call about twice a second."""
        now_s = self._clock()
        for lane in self._lanes:
            while lane.acknowledged and now_s - lane.acknowledged[0].since_s >= self.resend_s:
                lane.forget_oldest()
        if self._urgent.has_unread and self._timer.elapsed_s >= _URGENT_PATIENCE_S:
            self._urgent.skips_disk = True
            self.on_put()
        if self.problem:
            self._shed_from_memory()
        self._is_crowded = _payload_bytes(self._bulk.unstored()) > _MEMORY_BYTES
        self._updating.request()

    async def secure(self) -> bool:
        """Put on disk all that is not yet known to have arrived. False if the disk refuses, or takes too long."""
        self._is_securing = True
        return await self._updating.result(DEADLINE_S)

    async def close(self) -> bool:
        """False if messages could not be kept."""
        secured = await self.secure()
        if not self._updating.is_closed:
            self._updating.close()
            with suppress(TimeoutError):
                await within(STALLED_S, asyncio.shield(self._file.close()))
        return secured

    @property
    def problem(self) -> str | None:
        return self._failure or self._timer.problem

    @property
    def overflowing(self) -> bool:
        """Whether intake must pause.

        Either the disk and the destination have both failed for very long, or a backlog is being made faster than a
        working disk takes it.
        """
        return self._is_crowded or len(self._urgent.queue) + len(self._urgent.refused) > _MAX_URGENT_IN_MEMORY

    @property
    def backlog(self) -> int:
        """How many waveform messages are queued in memory."""
        return len(self._bulk.queue)

    @property
    def waiting(self) -> int:
        """How many messages have not been acknowledged."""
        return self._urgent.waiting + self._bulk.waiting + len(self._unsent_retained)

    @property
    def held(self) -> int:
        return self._urgent.held + self._bulk.held

    @property
    def recent_loss(self) -> str | None:
        return self._loss[1] if self._loss and self._clock() - self._loss[0] < _LOSS_SHOWS_S else None

    def report(self) -> dict[str, Any]:
        return {
            "queues": {"urgent": self._urgent.waiting, "waveform": self._bulk.waiting, "fleeting": len(self._fleeting)},
            "stored_bytes": self._stored_bytes[False],
            "shed": {kind: self.shed[kind] for kind in ("waveform", "fleeting")},
            "storage_problem": self.problem,
        }

    def _take(self, lane: MessageLane) -> Message | None:
        if lane.queue and (lane.queue[0].number <= lane.read_to or lane.skips_disk):
            message = lane.queue.popleft()
            lane.taken[message.number] = message
            return message
        if lane.has_unread and not lane.skips_disk:
            self._updating.request()
        return None

    async def _update_file(self) -> bool:
        """Whether the disk did all that was due. A step that fails stops no other, as a full disk can still be read."""
        everything, self._is_securing = self._is_securing, False
        errors: list[StorageError] = []
        with self._noting(errors):
            await self._count()
        for lane in self._lanes if self._is_counted else ():
            with self._noting(errors):
                await self._remove(lane)
            with self._noting(errors):
                await self._write(lane, everything)
                await self._keep_limit()
            lane.evict(_READ_AHEAD_BYTES)
            with self._noting(errors):
                await self._read(lane)
        if errors:
            self._shed_from_memory()
        else:
            await self._timer.time(self._file.retry())
        self._failure = str(errors[0]) if errors else self._file.problem
        return not errors

    async def _count(self) -> None:
        if not self._is_counted:
            contents = await self._run(store.contents, reads=self._lanes)
            for lane in self._lanes:
                lane.evicted, self._stored_bytes[lane.urgent], last_number = contents[lane.urgent]
                self._number = max(self._number, last_number)
            self._is_counted = True

    async def _remove(self, lane: MessageLane) -> None:
        forgotten = sorted(lane.forgotten)
        for first in range(0, len(forgotten), _REMOVED_AT_ONCE):
            numbers = forgotten[first : first + _REMOVED_AT_ONCE]
            removed_bytes = await self._run(store.remove, lane.urgent, numbers)
            self._stored_bytes[lane.urgent] -= removed_bytes
            lane.forgotten.difference_update(numbers)

    async def _write(self, lane: MessageLane, everything: bool) -> None:
        messages = lane.unstored()
        if everything:
            messages += [message for message in lane.sent if not message.stored]
        elif not self._is_due(lane, messages):
            return
        if messages:
            _mark(messages, stored=True)  # so that one which is forgotten during the write is removed after it
            try:
                await self._run(store.add, lane.urgent, messages)
            except StorageError:
                _mark(messages, stored=False)
                raise
            self._stored_bytes[lane.urgent] += _payload_bytes(messages)

    def _is_due(self, lane: MessageLane, unstored: list[Message]) -> bool:
        due_s = self._clock() - _PATIENCE_S
        is_late = any(message.since_s <= due_s for message in unstored)
        return is_late or not all(message.stored for message in lane.refused) or self._is_crowded

    async def _keep_limit(self) -> None:
        if (surplus_bytes := self._stored_bytes[False] - self.limit_bytes) > 0:
            sizes = await self._run(store.shed, surplus_bytes)
            self._stored_bytes[False] -= sum(sizes.values())
            self._count_shed(self._bulk.note_shed(sizes), "see state.outbox_mb")

    async def _read(self, lane: MessageLane) -> None:
        while lane.has_unread and (ready_bytes := lane.ready_bytes) < _READ_AHEAD_BYTES / 2:
            after = lane.read_to
            page = await self._run(store.read, lane.urgent, after, _READ_AHEAD_BYTES - ready_bytes, reads=[lane])
            lane.note_read(after, page.messages, page.is_last)
            self.on_put()
        lane.skips_disk = False

    async def _run(self, job: Callable[..., T], *arguments: Any, reads: Iterable[MessageLane] = ()) -> T:
        """If the job fails, the lanes that it `reads` for go on without the disk."""
        try:
            return await self._timer.time(self._file.run(lambda connection: job(connection, *arguments)))
        except StorageError:
            for lane in reads:
                lane.skips_disk = True
                self.on_put()
            raise

    @contextmanager
    def _noting(self, errors: list[StorageError]) -> Iterator[None]:
        try:
            yield
        except StorageError as error:
            errors.append(error)
            if error.is_damage:
                self._loss = self._clock(), "the outbox was damaged, and the messages in it were lost"
                for lane in self._lanes:
                    lane.note_empty_disk()
                    self._stored_bytes[lane.urgent] = 0
                self.on_put()

    def _shed_from_memory(self) -> None:
        newest_first = sorted(self._bulk.unstored(), key=lambda message: -message.number)
        sizes = accumulate(len(message.payload) for message in newest_first)
        surplus = [message for message, size in zip(newest_first, sizes, strict=True) if size > _MEMORY_BYTES]
        self._bulk.drop(surplus)
        self._count_shed(len(surplus), "the disk did not take them")

    def _count_shed(self, count: int, why: str) -> None:
        if count:
            self.shed["waveform"] += count
            self._loss = self._clock(), f"the outbox was full, and its oldest waveforms were shed; {why}"
            log.warning("the outbox %s is full: the oldest waveforms are being shed", self._file.path.name)


def _payload_bytes(messages: list[Message]) -> int:
    return sum(len(message.payload) for message in messages)


def _mark(messages: list[Message], stored: bool) -> None:
    for message in messages:
        message.stored = stored
