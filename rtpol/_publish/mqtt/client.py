"""One connection to an MQTT broker: version 5 where the broker has it, and otherwise 3.1.1.

aiomqtt hides reason codes and the broker's limits, so `Client` overrides its callbacks. Those are private, which is why
aiomqtt is pinned to one release. No other module uses a private name of it, and none uses one of paho.
"""

import asyncio
import logging
import socket
from collections import Counter
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from typing import Any, NamedTuple

import aiomqtt
from paho.mqtt.client import MQTTMessage
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.reasoncodes import ReasonCode

from rtpol._publish.broker import Broker
from rtpol._publish.mqtt.attempt import Attempt, RefusedError

MAX_IN_FLIGHT = 64

_KEEPALIVE_S = 30
_VERSION_5_S = 3.0  # some brokers misread its request, and wait for more
_LARGEST_PACKET_BYTES = 2**28 - 1
_HEADER_BYTES = 10  # of a PUBLISH, beside its topic and payload

_quiet = logging.getLogger(f"{__name__}.library")  # its own complaints repeat the errors that it raises
_quiet.disabled = True


class Limits(NamedTuple):
    """What the broker says that it takes. Version 3.1.1 has no way to say."""

    packet_bytes: int = _LARGEST_PACKET_BYTES
    in_flight: int = MAX_IN_FLIGHT
    qos: int = 2
    retains: bool = True

    def payload_bytes(self, topic: str) -> int:
        return self.packet_bytes - len(topic) - _HEADER_BYTES


class Client(aiomqtt.Client):
    """`on_heard` gets each message that comes, and must `acknowledge` it."""

    def __init__(
        self,
        broker: Broker,
        identifier: str | None,
        attempt: Attempt,
        on_heard: Callable[["Client", MQTTMessage], None],
    ) -> None:
        super().__init__(
            *broker.url.address,
            identifier=identifier,
            username=broker.username,
            password=broker.password,
            tls_context=broker.tls,
            transport="websockets" if broker.url.uses_websockets else "tcp",
            websocket_path=broker.url.path if broker.url.uses_websockets else None,
            timeout=broker.timeout_s,
            keepalive=_KEEPALIVE_S,
            max_inflight_messages=0,  # the caller keeps to `limits.in_flight`
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            logger=_quiet,
            **attempt.options(),
        )
        self._client.manual_ack_set(True)
        self._client.disable_logger()
        self._broker, self._attempt = broker, attempt
        self.gives_reasons, self._on_heard = attempt.is_version_5, on_heard
        self.limits = Limits(retains=not attempt.will or attempt.will.retain)
        self._replies: dict[int, asyncio.Future[ReasonCode]] = {}
        self._following: Counter[str] = Counter()
        self.ungranted: set[str] = set()  # topics whose subscription the broker has refused, or not yet answered
        self._subscribing: dict[int | None, str] = {}
        self._aborted = False

    async def open(self) -> None:
        timeout_s = self.timeout
        self.timeout = min(timeout_s, _VERSION_5_S) if self.gives_reasons else timeout_s
        try:
            await self.__aenter__()
        except aiomqtt.MqttError as error:
            if self.gives_reasons and self._client.socket() and not isinstance(error, RefusedError):
                raise RefusedError(None) from None
            raise
        self.timeout = timeout_s

    @asynccontextmanager
    async def spare(self, purpose: str) -> AsyncIterator["Client"]:
        """A second connection like this one, but with no will and no kept session, so that its end harms nothing."""
        attempt = self._attempt._replace(will=None, keep_session=False, greedy=False)
        client = Client(self._broker, f"{self.identifier}-{purpose}", attempt, Client.acknowledge)
        try:
            await client.open()
            client.limits = self.limits
            yield client
            await client.leave()
        finally:
            await client.abort()

    def send(self, topic: str, payload: bytes, qos: int = 1, retain: bool = False) -> asyncio.Future[ReasonCode]:
        """Publish, as far as the broker's limits allow. The reply comes once acknowledged, or at QoS 0 written."""
        sent = self._client.publish(topic, payload, min(qos, self.limits.qos), retain and self.limits.retains)
        return self._reply(sent.mid)

    def follow(self, topic: str, qos: int = 0) -> asyncio.Future[ReasonCode]:
        """Subscribe, without waiting. A broker takes a connection's packets in order."""
        self._following[topic] += 1
        self.ungranted.add(topic)
        number = self._client.subscribe(topic, qos)[1]
        self._subscribing[number] = topic
        return self._reply(number)

    def unfollow(self, topic: str) -> None:
        """Undo one `follow`."""
        self._following[topic] -= 1
        if not self._following[topic]:
            del self._following[topic]
            self._client.unsubscribe(topic)

    def fence(self) -> asyncio.Future[ReasonCode]:
        """Its reply shows that the broker has read all that was sent before, also at QoS 0."""
        return self._reply(self._client.unsubscribe("rtpol-fence")[1])

    def acknowledge(self, message: MQTTMessage) -> None:
        self._client.ack(message.mid, message.qos)

    @property
    def is_closed(self) -> bool:
        return self._disconnected.done()

    async def until_closed(self) -> None:
        """Raise MqttError when the connection ends."""
        await asyncio.wait([self._disconnected])
        raise aiomqtt.MqttError(str(self._disconnected.exception() or "the broker closed the connection"))

    async def answer(self, reply: asyncio.Future[ReasonCode]) -> ReasonCode:
        """Raise MqttError if it does not come in time."""
        either: list[asyncio.Future[Any]] = [reply, self._disconnected]
        await asyncio.wait(either, timeout=self.timeout, return_when=asyncio.FIRST_COMPLETED)
        if not reply.done() and self._disconnected.done():
            await self.until_closed()
        if not reply.done():
            raise aiomqtt.MqttError(f"the broker did not answer within {self.timeout:g} s")
        return reply.result()

    async def leave(self) -> None:
        """Say goodbye, which cancels the will."""
        with suppress(aiomqtt.MqttError):
            await self.__aexit__(None, None, None)

    async def abort(self) -> None:
        """Close the socket. aiomqtt leaves it open when the broker stops answering."""
        self._aborted = True
        await asyncio.sleep(0)  # lets pending registrations of the socket run first
        if (channel := self._client.socket()) and channel.fileno() >= 0:
            self._loop.remove_writer(channel.fileno())
            self._on_socket_close(self._client, None, channel)
            channel.close()
        self._client.on_socket_close = self._client.on_socket_unregister_write = None
        for future in (self._connected, self._disconnected):  # nobody waits for these any more
            future.add_done_callback(lambda done: done.cancelled() or done.exception())

    def _reply(self, number: int | None) -> asyncio.Future[ReasonCode]:
        reply = self._replies[number or 0] = self._loop.create_future()  # no number: the connection has just ended
        return reply

    def _on_publish(self, client: Any, userdata: Any, mid: int, reason_code: ReasonCode, properties: Any) -> None:
        if (reply := self._replies.pop(mid, None)) and not reply.done():
            reply.set_result(reason_code)

    def _on_subscribe(self, client: Any, userdata: Any, mid: int, reason_codes: Any, properties: Any = None) -> None:
        if (topic := self._subscribing.pop(mid, None)) and not reason_codes[0].is_failure:
            self.ungranted.discard(topic)
        self._on_publish(client, userdata, mid, reason_codes[0], properties)

    def _on_unsubscribe(self, client: Any, userdata: Any, mid: int, reason_codes: Any, properties: Any = None) -> None:
        self._on_publish(client, userdata, mid, ReasonCode(PacketTypes.UNSUBACK), properties)

    def _on_message(self, client: Any, userdata: Any, message: MQTTMessage) -> None:
        self._on_heard(self, message)

    def _on_connect(self, client: Any, userdata: Any, flags: Any, reason_code: Any, properties: Any = None) -> None:
        if self._connected.done():
            return
        if reason_code.is_failure:
            self._connected.set_exception(RefusedError(reason_code))
            return
        self.limits = Limits(
            getattr(properties, "MaximumPacketSize", _LARGEST_PACKET_BYTES),
            min(getattr(properties, "ReceiveMaximum", MAX_IN_FLIGHT), MAX_IN_FLIGHT),
            getattr(properties, "MaximumQoS", 2),
            self.limits.retains and bool(getattr(properties, "RetainAvailable", True)),
        )
        self._connected.set_result(None)

    def _on_disconnect(self, client: Any, userdata: Any, flags: Any, reason_code: Any, properties: Any = None) -> None:
        if not self._connected.done():
            self._connected.set_exception(RefusedError(None))
        elif not self._disconnected.done():
            why = f": {reason_code}" if flags.is_disconnect_packet_from_server else ""
            self._disconnected.set_exception(aiomqtt.MqttError(f"the broker closed the connection{why}"))

    def _on_socket_open(self, client: Any, userdata: Any, sock: Any) -> None:
        """It comes from the thread that connects, perhaps after the attempt was given up."""

        def register() -> None:
            if self._aborted:
                sock.close()
            else:
                aiomqtt.Client._on_socket_open(self, client, userdata, sock)

        self._loop.call_soon_threadsafe(register)

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        """Write at the next turn, and watch the socket only if it is full.

        aiomqtt's own always watches it, even if it has closed meanwhile and another file has its descriptor.
        """

        def write() -> None:
            if self._aborted or sock.fileno() < 0:
                return
            try:
                _cork(sock, True)
                client.loop_write()
                _cork(sock, False)
            except Exception as error:
                if not self._disconnected.done():
                    self._disconnected.set_exception(error)
            if client.want_write() and sock.fileno() >= 0:
                self._loop.add_writer(sock.fileno(), write)

        # Only the request to connect comes from another thread, and waking the loop for that is dear.
        is_open = self._connected.done() and not self._aborted
        (self._loop.call_soon if is_open else self._loop.call_soon_threadsafe)(write)


@asynccontextmanager
async def connect(
    broker: Broker,
    identifier: str | None = None,
    will: aiomqtt.Will | None = None,
    keep_session: bool = False,
    hears_much: bool = False,
    on_heard: Callable[[Client, MQTTMessage], None] = Client.acknowledge,
) -> AsyncIterator[Client]:
    """A new client for each connection, since a reused one resends by itself. An error leaves without a goodbye."""
    newest = aiomqtt.ProtocolVersion.V311 if broker.url.scheme == "embedded" else aiomqtt.ProtocolVersion.V5
    wanted = attempt = Attempt(newest, will, keep_session, greedy=keep_session)
    guessed = checked = False
    while True:
        client = Client(broker, identifier, attempt, on_heard)
        try:
            try:
                await client.open()
            except RefusedError as refusal:
                attempt, guessed = attempt.after(refusal), guessed or refusal.code is None
                continue
            if guessed and not checked:  # the broker may only have been starting, or this process busy
                attempt, checked = wanted, True
            elif hears_much and client.gives_reasons and not attempt.greedy:
                attempt = attempt._replace(greedy=True)  # only a bare request is refused promptly by all
            else:
                yield client
                await client.leave()
                return
            await client.leave()
        finally:
            await client.abort()


def _cork(channel: object, corked: bool) -> None:
    """Have the kernel send all waiting packets as one. paho writes each apart, and each would wake the broker."""
    if hasattr(socket, "TCP_CORK") and isinstance(channel, socket.socket):
        with suppress(OSError):  # the write may have closed it
            channel.setsockopt(socket.IPPROTO_TCP, socket.TCP_CORK, corked)
