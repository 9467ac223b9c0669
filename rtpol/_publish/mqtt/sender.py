"""Sending an outbox's messages over one MQTT connection, and keeping those that the broker refuses."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import aiomqtt
from paho.mqtt.reasoncodes import ReasonCode

from rtpol._core.deadline import within
from rtpol._publish.message import Message
from rtpol._publish.mqtt.access import Access, Refusal
from rtpol._publish.mqtt.client import Client
from rtpol._publish.mqtt.flow import SMALLEST_PIECE_BYTES, Pace, SendWindow, blamable_bytes, cut
from rtpol._publish.mqtt.prober import Prober
from rtpol._publish.mqtt.witness import Witness
from rtpol._publish.outbox import Outbox

log = logging.getLogger(__name__)

_STEPS_A_TURN = 128  # before the event loop gets a turn
_PACE_S = 0.02
_FENCE_BYTES = 2**13  # of messages at QoS 0, between signs that the broker has read them
_NAMED_TOPICS = 10  # in one problem: all those of a sensor, and still a line that can be read
_SILENT_TICKS = 10


@dataclass(eq=False, slots=True)
class _Shipment:
    message: Message
    unanswered: int  # of its pieces
    refused: bool = False


@dataclass(eq=False)
class Sender:
    """A refused message stays in the outbox, with all that follow on its topic. The other topics go on.

    A doubtful message goes by way of the prober, and those that follow on its topic wait for the verdict.
    """

    client: Client
    outbox: Outbox
    access: Access
    work: asyncio.Event  # set when there may be something to send
    on_sent: Callable[[Message], None]
    needs_proof: bool
    accepted: bool = False  # whether the broker took the last message that it answered
    _pieces: deque[tuple[_Shipment, bytes]] = field(default_factory=deque)
    _flying: dict[asyncio.Future[ReasonCode], tuple[Message, bytes]] = field(default_factory=dict)
    _oversized: dict[str, Refusal] = field(default_factory=dict)  # these do not hold up their topics
    _probing: dict[str, Message] = field(default_factory=dict)  # by topic, those that the prober delivers whole
    _held_bytes: dict[str, int] = field(default_factory=dict)  # by topic, the least `blamable_bytes` that is held
    _resending: set[str] = field(default_factory=set)  # topics whose held messages go once nothing is in flight
    _answers: int = 0
    _unfenced_bytes: int = 0
    _sent_at_qos_0: int = 0
    _read_at_qos_0: int = 0  # how many of those the broker is known to have read
    _lost: bool = False

    def __post_init__(self) -> None:
        self.sizes = self.access.sizes
        self.witness = Witness(self.client, self.sizes, self._resend)
        self.prober = Prober(self.client, self.access, self._on_verdict)
        self._window, self._pace = SendWindow(), Pace(time.monotonic(), self.outbox.made)

    @property
    def is_busy(self) -> bool:
        awaits_verdict = any(not self.access.refuses(topic) for topic in self.prober.waiting)
        is_sending = bool(self._flying or self._pieces or self._resending or self._lost)
        return is_sending or awaits_verdict or self.witness.is_waiting

    @property
    def is_refused(self) -> bool:
        return bool(self.access.refused) and not self.accepted

    @property
    def problems(self) -> list[str]:
        problems = self.witness.problems
        problems += [_describe(refusals) for refusals in (self.access.refused, self._oversized) if refusals]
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
        """Return whether a hang-up may be due to a probe or to a message's size, and so not to a subscription."""
        self.witness.close()
        flying = list(self._flying.values())
        for reply in self._flying:
            reply.cancel()
        self._flying.clear()
        if not self.client.is_closed:
            return False
        if probes := self.prober.on_main:
            if len(probes) == 1:
                self.access.fail_probe(probes[0], time.monotonic())
            return True
        unanswered = [message for message, _ in flying if min(message.qos, self.client.limits.qos)]
        self.access.hang_up(unanswered, at_qos_0=self._sent_at_qos_0 > self._read_at_qos_0)
        return self.sizes.hang_up(max([*(piece for _, piece in flying), *self.witness.unheard], key=len, default=b""))

    def _step(self) -> bool:
        """Send or take one thing, if anything can be. One place in flight is always left for urgent messages."""
        if self.prober.on_main:
            return False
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
        """Its pieces, or none if it is held or goes to the prober."""
        if self._is_held(message):
            self._hold(message)
            return []
        allowed_bytes = self.client.limits.payload_bytes(message.topic)
        pieces = cut(message.payload, min(allowed_bytes, self.sizes.most_bytes, self._window.piece_bytes))
        if (size := max(map(len, pieces))) > allowed_bytes:
            self._set_aside(Refusal(message, f"{size} bytes are past its size limit"))
        elif self.access.doubts(message):
            self._probe(message)
        else:
            shipment = _Shipment(message, len(pieces))
            return [(shipment, piece) for piece in pieces]
        return []

    def _probe(self, message: Message) -> None:
        """One record stands for a waveform, so that its size cannot be the cause of a hang-up."""
        first, *others = cut(message.payload, SMALLEST_PIECE_BYTES)
        is_first = message.topic not in self.prober.waiting
        self.prober.add(replace(message, payload=first))
        if is_first and not others:
            self._probing[message.topic] = message
        else:
            self._hold(message)

    def _on_verdict(self, topic: str, is_taken: bool) -> None:
        self.accepted |= is_taken
        if message := self._probing.pop(topic, None):
            (self.on_sent if is_taken else self._hold)(message)
        self._review_held(topic)

    def _transmit(self, shipment: _Shipment, piece: bytes) -> None:
        message, client = shipment.message, self.client
        qos = min(message.qos, client.limits.qos)
        if self._needs_witness(message) and _is_kept(message):
            self.witness.before_sending(message.topic, piece)
        reply = client.send(message.topic, piece, qos, message.retain)
        reply.add_done_callback(partial(self._on_answer, shipment))
        self._flying[reply] = message, piece
        self._sent_at_qos_0 += not qos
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
            if not reply.cancelled():
                self._read_at_qos_0 = max(self._read_at_qos_0, sent_at_qos_0)
            self.work.set()

        sent_s, sent_at_qos_0 = time.monotonic(), self._sent_at_qos_0
        self._window.send(size_bytes)
        reply.add_done_callback(arrive)

    def _on_answer(self, shipment: _Shipment, reply: asyncio.Future[ReasonCode]) -> None:
        if (flown := self._flying.pop(reply, None)) is None:  # the connection is over
            return
        (message, piece), reason = flown, reply.result()
        if reason.is_failure:
            self.accepted = False
            self.access.refuse(Refusal(replace(message, payload=piece), str(reason)), time.monotonic())
        elif message.qos:
            self.accepted = True
            if not self._needs_witness(message):
                self.sizes.accept(piece)
            if self.client.limits.qos and not self._is_held(message):
                self.access.accept(message)
        # One that overtook a refused message is sent again after it, so that the later copy of a sample stands.
        shipment.refused |= reason.is_failure or self._is_held(message)
        shipment.unanswered -= 1
        if not shipment.unanswered:
            (self._hold if shipment.refused else self.on_sent)(message)
        self.work.set()

    def _needs_witness(self, message: Message) -> bool:
        """Whether its acknowledgement proves nothing."""
        return self.needs_proof and not (self.client.gives_reasons and min(message.qos, self.client.limits.qos) == 1)

    def _is_held(self, message: Message) -> bool:
        topic, size_bytes = message.topic, blamable_bytes(message.payload)
        if topic in self._resending or self.access.refuses(topic, size_bytes):
            return True
        return topic in self.prober.waiting and topic not in self.access.refused

    def _hold(self, message: Message) -> None:
        self.outbox.hold(message)
        if _is_kept(message):
            size_bytes = blamable_bytes(message.payload)
            self._held_bytes[message.topic] = min(size_bytes, self._held_bytes.get(message.topic, size_bytes))
            self._review_held(message.topic)
        else:
            self.access.note_dropped(message.topic, time.monotonic())

    def _review_held(self, topic: str) -> None:
        """Have a topic's held messages sent, unless they are still refused or await a verdict."""
        least_bytes = self._held_bytes.get(topic)
        if least_bytes is not None and topic not in self.prober.waiting and not self.access.refuses(topic, least_bytes):
            self._resending.add(topic)
        self.work.set()

    def _set_aside(self, refusal: Refusal) -> None:
        """The limit that the broker has stated holds for as long as the connection does."""
        if not self._oversized:
            log.error("the broker %s", _describe({refusal.message.topic: refusal}))
        self._oversized.setdefault(refusal.message.topic, refusal)
        self.outbox.hold(refusal.message)

    def _release(self) -> None:
        self._resending.clear()
        self._held_bytes.clear()
        self.outbox.release()

    def _resend(self) -> None:
        """Ending the connection has the outbox send its latest messages again."""
        self._lost = True
        self.work.set()


def _is_kept(message: Message) -> bool:
    """Whether the outbox can give it again."""
    return bool(message.number) or message.retain


def _describe(refusals: dict[str, Refusal]) -> str:
    topics = sorted(refusals, key=lambda topic: (not refusals[topic].message.urgent, topic))
    others = f" and {len(topics) - _NAMED_TOPICS} more topics" * (len(topics) > _NAMED_TOPICS)
    named = ", ".join(topics[:_NAMED_TOPICS])
    are_kept = any(_is_kept(refusal.message) for refusal in refusals.values())
    fate = "the messages wait in the outbox" if are_kept else "such messages are not kept"
    return f"refuses {named}{others}: {refusals[topics[0]].reason}; {fate}"
