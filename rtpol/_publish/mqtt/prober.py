"""Trying doubtful and refused topics on a second connection, so that a hang-up costs the other topics nothing."""

import asyncio
import heapq
import time
from collections.abc import Callable
from contextlib import suppress

import aiomqtt
from paho.mqtt.reasoncodes import ReasonCode

from rtpol._core.deadline import within
from rtpol._publish.message import Message
from rtpol._publish.mqtt.access import Access, Refusal
from rtpol._publish.mqtt.client import Client
from rtpol._publish.mqtt.flow import blamable_bytes

_PAUSE_S = 0.05  # between connections, so that the broker gets at most 20 a second
_LINGER_S = 10.0  # an idle connection stays this long, since doubtful topics tend to come one after another
_CONNECT_TRIES = 3  # before the main connection is risked
_CONNECT_AGAIN_S = 0.3  # the broker may need a moment to count the last connection as gone
_LOOK_S = 0.5  # how often to see whether a retry is due


class Prober:
    """`on_verdict` gets each topic that was tried, and whether the broker took the message.

    Probes go in batches that double while all is well. A hang-up counts against a message only if that was alone on its
    way, and the main connection still answers. The main one serves while the broker refuses without hanging up, and
    if it allows no second connection.
    """

    def __init__(self, main: Client, access: Access, on_verdict: Callable[[str, bool], None]) -> None:
        self._main, self._access, self._on_verdict = main, access, on_verdict
        self.waiting: dict[str, Message] = {}  # by topic
        self.on_main: list[Message] = []  # while there are any, nothing else may be sent there
        self._batch_size = 1
        self._added = asyncio.Event()

    def add(self, message: Message) -> None:
        self.waiting.setdefault(message.topic, message)
        self._added.set()

    async def run(self) -> None:
        while True:
            await self._until_work()
            is_done = self._access.may_hang_up and await self._use_spare()
            if not is_done:
                await self._use_main()
            await asyncio.sleep(_PAUSE_S)

    async def _until_work(self) -> None:
        while True:
            self._access.forget_unused(time.monotonic())
            for message in self._access.retries(time.monotonic()):
                self.add(message)
            if self.waiting:
                return
            self._added.clear()
            with suppress(TimeoutError):
                await within(_LOOK_S, self._added.wait())

    async def _use_spare(self) -> bool:
        """Until it ends or falls idle. False if none can be opened."""
        for _ in range(_CONNECT_TRIES):
            with suppress(aiomqtt.MqttError, OSError):
                async with self._main.spare("probe") as spare:
                    with suppress(TimeoutError):
                        while not spare.is_closed and await self._try_on_spare(spare):
                            await within(_LINGER_S, self._until_work())
                    return True
            await asyncio.sleep(_CONNECT_AGAIN_S)
        return False

    async def _try_on_spare(self, spare: Client) -> bool:
        """Whether the connection is still of use."""
        batch = self._next_batch()
        try:
            await self._try(spare, batch)
        except aiomqtt.MqttError:
            self._batch_size = 1
            await self._main.answer(self._main.fence())
            if len(batch) == 1:
                self._fail(batch[0])
            return False
        return True

    def _fail(self, message: Message) -> None:
        self._access.fail_probe(message, time.monotonic())
        if self._is_refused(message):
            self._conclude(message, False)

    def _is_refused(self, message: Message) -> bool:
        return self._access.refuses(message.topic, blamable_bytes(message.payload))

    async def _use_main(self) -> None:
        """A hang-up ends the session, and leaves `on_main` for the sender to report."""
        while self.waiting:
            await self._main.answer(self._main.fence())  # lets the sender have a turn
            self.on_main = self._next_batch()
            await self._main.answer(self._main.fence())  # what the sender had sent has now been read
            await self._try(self._main, self.on_main)
            self.on_main = []

    def _next_batch(self) -> list[Message]:
        return heapq.nsmallest(self._batch_size, self.waiting.values(), key=self._access.probe_order)

    async def _try(self, client: Client, batch: list[Message]) -> None:
        """Raise MqttError unless the broker answers them all."""
        replies = [_send(client, message) for message in batch]
        for message, reply in zip(batch, replies, strict=True):
            reason = await client.answer(reply)
            if reason.is_failure:
                self._access.refuse(Refusal(message, str(reason)), time.monotonic())
            else:
                self._accept(message)
            self._conclude(message, not reason.is_failure)
        self._batch_size = min(2 * len(batch), client.limits.in_flight)

    def _accept(self, message: Message) -> None:
        was_refused = self._is_refused(message)
        self._access.accept(message)
        if was_refused:  # the broker's rules have changed, perhaps for the other topics too
            for refusal in self._access.refused.values():
                self.add(refusal.message)

    def _conclude(self, message: Message, is_taken: bool) -> None:
        del self.waiting[message.topic]
        self._on_verdict(message.topic, is_taken)


def _send(client: Client, message: Message) -> asyncio.Future[ReasonCode]:
    """The reply shows that the broker has read it."""
    reply = client.send(message.topic, message.payload, message.qos, message.retain)
    return reply if min(message.qos, client.limits.qos) else client.fence()
