"""Sending an outbox's messages over one MQTT connection, and keeping those that the broker refuses."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from typing import NamedTuple

import aiomqtt
from paho.mqtt.reasoncodes import ReasonCode

from rtpol._core.deadline import within
from rtpol._publish.message import Message
from rtpol._publish.mqtt.client import Client
from rtpol._publish.mqtt.flow import Pace, SendWindow, Sizes, cut
from rtpol._publish.mqtt.witness import Witness
from rtpol._publish.outbox import Outbox

log = logging.getLogger(__name__)

_STEPS_A_TURN = 128  # before the event loop gets a turn
_PACE_S = 0.02
_FENCE_BYTES = 2**13  # of messages at QoS 0, between signs that the broker has read them
_RETRY_S, _RETRIED_TOPICS = 2.0, 8
_CAUTION = 10
_SILENT_TICKS = 10


@dataclass(eq=False, slots=True)
class _Shipment:
    message: Message
    unanswered: int  # of its pieces
    refused: bool = False


class Refusal(NamedTuple):
    message: Message  # to try again with
    reason: str


@dataclass(eq=False)
class Sender:
    """A refused message stays in the outbox, with all that follow on its topic. The other topics go on."""

    client: Client
    outbox: Outbox
    sizes: Sizes
    refused: dict[str, Refusal]  # by topic; it outlives the connection, since some brokers hang up after each refusal
    work: asyncio.Event  # set when there may be something to send
    on_sent: Callable[[Message], None]
    needs_proof: bool
    accepted: bool = False  # whether the broker took the last message that it answered
    _pieces: deque[tuple[_Shipment, bytes]] = field(default_factory=deque)
    _flying: dict[asyncio.Future[ReasonCode], bytes] = field(default_factory=dict)
    _oversized: dict[str, Refusal] = field(default_factory=dict)  # these do not hold up their topics
    _resending: set[str] = field(default_factory=set)  # topics whose held messages go once nothing is in flight
    _answers: int = 0
    _unfenced_bytes: int = 0
    _lost: bool = False

    def __post_init__(self) -> None:
        self.witness = Witness(self.client, self.sizes, self._resend)
        self._window, self._pace = SendWindow(), Pace(time.monotonic(), self.outbox.made)

    @property
    def is_busy(self) -> bool:
        return bool(self._flying or self._pieces or self._resending or self._lost) or self.witness.is_waiting

    @property
    def is_refused(self) -> bool:
        return bool(self.refused) and not self.accepted

    @property
    def problems(self) -> list[str]:
        problems = self.witness.problems
        for refusals in (self.refused, self._oversized):
            if refusals:
                topic = min(refusals)
                others = f" and {len(refusals) - 1} more topics" * (len(refusals) > 1)
                problems.append(f"refuses {topic}{others}: {refusals[topic].reason}; the messages wait in the outbox")
        if not self.client.limits.qos:
            problems.append("allows only QoS 0, so nothing is acknowledged")
        return problems

    async def send(self) -> None:
        while not self._lost:
            self.work.clear()
            self._pace.advance(time.monotonic(), self.outbox.made)
            if self._resending and not self._flying and not self._pieces:
                self._release()
            if all(self._step() for _ in range(_STEPS_A_TURN)):
                await asyncio.sleep(0)
            elif self._pace.allows:
                await self.work.wait()
            else:
                with suppress(TimeoutError):
                    await within(_PACE_S, self.work.wait())
        raise aiomqtt.MqttError(f"the broker discards large messages; they are cut to {self.sizes.most_bytes} bytes")

    async def retry(self) -> None:
        """Try a few of the refused topics in turn, and send all that waits once one is accepted."""
        pause_s = _RETRY_S * (_CAUTION if self.refused else 1)  # the last try may have cost the last connection
        while True:
            await asyncio.sleep(pause_s)
            for refusals in (self.refused, self._oversized):
                for topic in list(islice(refusals, _RETRIED_TOPICS)):
                    if topic in refusals and len(self._flying) < self.client.limits.in_flight:
                        refusals[topic] = refusal = refusals.pop(topic)  # to the back
                        if await self._is_accepted(refusal.message):
                            log.info("the broker now takes %s", topic)
                            self._resending |= self.refused.keys() | {topic}
                            self.refused.clear()
                            self._oversized.clear()
                            self.work.set()

    async def watch(self) -> None:
        """One deadline for all messages in flight costs less than one each, and lets a slow broker be slow."""
        silent_ticks, answers = 0, -1
        while silent_ticks < _SILENT_TICKS:
            await asyncio.sleep(self.client.timeout / _SILENT_TICKS)
            waiting = self._flying or not self._window.has_room
            silent_ticks = silent_ticks + 1 if waiting and answers == self._answers else 0
            answers = self._answers
        raise aiomqtt.MqttError(f"the broker acknowledged nothing for {self.client.timeout:g} s")

    def close(self) -> bool:
        """Return whether a message in flight may have been too large for the broker."""
        self.witness.close()
        largest = max([*self._flying.values(), *self.witness.unheard], key=len, default=b"")
        for reply in self._flying:
            reply.cancel()
        self._flying.clear()
        return self.client.is_closed and self.sizes.hang_up(largest, time.monotonic())

    def _step(self) -> bool:
        """Send or take one thing, if anything can be. One place in flight is always left for urgent messages."""
        free = self.client.limits.in_flight - len(self._flying)
        if free > 0 and (message := self.outbox.take_urgent()):
            for shipment, piece in self._prepare(message):
                self._transmit(shipment, piece)
        elif (free <= 1 and self._flying) or not self._window.has_room:
            return False
        elif self._pieces:
            self._transmit(*self._pieces.popleft())
        elif message := self.outbox.take(waveforms=self._pace.allows and not self._resending):
            self._pieces.extend(self._prepare(message))
            if message.stored and self._pieces:
                self._pace.spend()
        else:
            return False
        return True

    def _prepare(self, message: Message) -> list[tuple[_Shipment, bytes]]:
        allowed_bytes = self._allowed_bytes(message.topic)
        if not self._is_held(message.topic):
            pieces = cut(message.payload, min(allowed_bytes, self.sizes.most_bytes, self._window.piece_bytes))
            if (size := max(map(len, pieces))) <= allowed_bytes:
                shipment = _Shipment(message, len(pieces))
                return [(shipment, piece) for piece in pieces]
            self._refuse(self._oversized, message, f"{size} bytes are past its size limit")
        self.outbox.hold(message)
        return []

    def _transmit(self, shipment: _Shipment, piece: bytes) -> None:
        message, client = shipment.message, self.client
        qos = min(message.qos, client.limits.qos)
        if self._is_doubtful(message) and (message.number or message.retain):
            self.witness.before_sending(message.topic, piece)
        reply = client.send(message.topic, piece, qos, message.retain)
        reply.add_done_callback(partial(self._on_answer, shipment))
        self._flying[reply] = piece
        if qos:
            self._occupy(len(piece), reply)
        elif (unfenced_bytes := self._unfenced_bytes + len(piece)) < _FENCE_BYTES:
            self._unfenced_bytes = unfenced_bytes
        else:
            self._unfenced_bytes = 0
            self._occupy(unfenced_bytes, client.fence())

    def _occupy(self, size_bytes: int, reply: asyncio.Future[ReasonCode]) -> None:
        def arrive(_: object) -> None:
            self._window.arrive(size_bytes, time.monotonic() - sent_s)
            self._answers += 1
            self.work.set()

        sent_s = time.monotonic()
        self._window.send(size_bytes)
        reply.add_done_callback(arrive)

    def _on_answer(self, shipment: _Shipment, reply: asyncio.Future[ReasonCode]) -> None:
        if (piece := self._flying.pop(reply, None)) is None:  # the connection is over
            return
        message, reason = shipment.message, reply.result()
        if reason.is_failure:
            self.accepted = False
            self._refuse(self.refused, Message(message.topic, piece, retain=message.retain), str(reason))
        elif message.qos:
            self.accepted = True
            if not self._is_doubtful(message):
                self.sizes.accept(piece)
        # One that overtook a refused message is sent again after it, so that the later copy of a sample stands.
        shipment.refused |= reason.is_failure or self._is_held(message.topic)
        shipment.unanswered -= 1
        if not shipment.unanswered:
            (self.outbox.hold if shipment.refused else self.on_sent)(message)
        self.work.set()

    def _allowed_bytes(self, topic: str) -> int:
        return min(self.client.limits.payload_bytes(topic), self.sizes.allowed_bytes(time.monotonic()))

    def _is_doubtful(self, message: Message) -> bool:
        """Whether its acknowledgement proves nothing."""
        return self.needs_proof and not (self.client.gives_reasons and min(message.qos, self.client.limits.qos) == 1)

    def _is_held(self, topic: str) -> bool:
        return topic in self.refused or topic in self._resending

    def _refuse(self, refusals: dict[str, Refusal], message: Message, reason: str) -> None:
        if not refusals:
            log.error("the broker refuses %s: %s; the messages wait in the outbox", message.topic, reason)
        refusals.setdefault(message.topic, Refusal(message, reason))

    async def _is_accepted(self, message: Message) -> bool:
        if len(message.payload) > self._allowed_bytes(message.topic):
            return False
        reply = self.client.send(message.topic, message.payload, retain=message.retain)
        self._flying[reply] = message.payload
        reason = await reply
        del self._flying[reply]
        self._answers += 1
        self.work.set()
        return not reason.is_failure

    def _release(self) -> None:
        self._resending.clear()
        self.outbox.release()

    def _resend(self) -> None:
        """Ending the connection has the outbox send its latest messages again."""
        self._lost = True
        self.work.set()
