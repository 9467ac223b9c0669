"""Delivery to an MQTT broker."""

import asyncio
import logging
import math
import socket
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from typing import Any, NamedTuple

import aiomqtt

from rtpol._publish.broker import Broker
from rtpol._publish.delivery import Delivery
from rtpol._publish.outbox import Outbox

_IN_FLIGHT = 32
_KEEPALIVE_S = 30

_quiet = logging.getLogger(f"{__name__}.client")  # the client's own complaints repeat the errors that it raises
_quiet.disabled = True


class Presence(NamedTuple):
    """A retained topic that says whether we are there."""

    topic: str
    online: Callable[[], bytes]
    offline: bytes


class _Client(aiomqtt.Client):
    def write_in_bulk(self) -> None:
        """Have the kernel send all waiting packets as one. paho writes each apart, and each would wake the broker."""
        channel, write = self._client.socket(), self._client.loop_write
        if not hasattr(socket, "TCP_CORK") or not isinstance(channel, socket.socket):
            return

        def corked() -> Any:
            with suppress(OSError):
                channel.setsockopt(socket.IPPROTO_TCP, socket.TCP_CORK, 1)
            result = write()
            with suppress(OSError):  # the write may have closed it
                channel.setsockopt(socket.IPPROTO_TCP, socket.TCP_CORK, 0)
            return result

        self._client.loop_write = corked  # type: ignore[method-assign]

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        """aiomqtt's own registers the descriptor a turn later even if it has closed, and another file now has it."""

        def write() -> None:
            try:
                client.loop_write()
            except Exception as error:
                if not self._disconnected.done():
                    self._disconnected.set_exception(error)

        def register() -> None:
            if (descriptor := sock.fileno()) >= 0:
                self._loop.add_writer(descriptor, write)

        self._loop.call_soon_threadsafe(register)

    async def abort(self) -> None:
        """Close the socket. aiomqtt leaves it open when the broker stops answering."""
        await asyncio.sleep(0)  # lets pending registrations of the socket run first
        self._client._sock_close()
        for future in (self._connected, self._disconnected):  # nobody waits for these any more
            future.add_done_callback(lambda done: done.cancelled() or done.exception())


@asynccontextmanager
async def connect(broker: Broker, **options: Any) -> AsyncIterator[aiomqtt.Client]:
    """A new client for each connection, since a reused one resends by itself. An error leaves without a goodbye."""
    client = _Client(
        *broker.url.address,
        username=broker.username,
        password=broker.password,
        tls_context=broker.tls,
        transport="websockets" if broker.url.uses_websockets else "tcp",
        websocket_path=broker.url.path if broker.url.uses_websockets else None,
        timeout=broker.timeout_s,
        keepalive=_KEEPALIVE_S,
        max_inflight_messages=2 * _IN_FLIGHT,
        max_queued_incoming_messages=100_000,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        logger=_quiet,
        **options,
    )
    client.pending_calls_threshold = 2 * _IN_FLIGHT
    try:
        await client.__aenter__()
        client.write_in_bulk()
        yield client
        with suppress(aiomqtt.MqttError):
            await client.__aexit__(None, None, None)
    finally:
        await client.abort()


class MqttDelivery(Delivery):
    """Keeps many messages in flight. With `subscription`, a topic filter and its handler, it also listens."""

    errors = (aiomqtt.MqttError, OSError)

    def __init__(
        self,
        outbox: Outbox,
        broker: Broker,
        identifier: str,
        presence: Presence | None = None,
        subscription: tuple[str, Callable[[bytes], None]] | None = None,
    ) -> None:
        super().__init__(outbox, str(broker.url))
        self._broker, self._identifier, self._presence, self._subscription = broker, identifier, presence, subscription

    async def _session(self) -> None:
        presence = self._presence
        will = presence and aiomqtt.Will(presence.topic, presence.offline, qos=1, retain=True)
        # A listener keeps its session, so that the broker holds messages for it while it is away.
        options = {"identifier": self._identifier, "will": will, "clean_session": not self._subscription}
        async with connect(self._broker, **options) as client:
            if self._subscription:
                await client.subscribe(self._subscription[0], qos=1)
            if presence:
                await client.publish(presence.topic, presence.online(), qos=1, retain=True)
            self._online()
            jobs = [self._leaving.wait(), self._listen(client), self._watch()]
            tasks = [asyncio.create_task(job) for job in (*jobs, *(self._send(client) for _ in range(_IN_FLIGHT)))]
            try:
                done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            finally:
                for task in tasks:
                    task.cancel()
                await asyncio.gather(*tasks, return_exceptions=True)
            for task in done:
                task.result()
            if presence:  # a goodbye cancels the will
                await client.publish(presence.topic, presence.offline, qos=1, retain=True)

    async def _send(self, client: aiomqtt.Client) -> None:
        while True:
            message = await self._next()
            await client.publish(message.topic, message.payload, message.qos, message.retain, timeout=math.inf)
            self._sent(message)

    async def _listen(self, client: aiomqtt.Client) -> None:
        """It is also how a closed connection is noticed at once."""
        try:
            async for message in client.messages:
                if self._subscription and message.topic.matches(self._subscription[0]):
                    self._subscription[1](message.payload)
        except aiomqtt.MqttError:
            raise aiomqtt.MqttError("the broker closed the connection") from None

    async def _watch(self) -> None:
        """One deadline for all messages in flight costs less than one each, and lets a slow broker be slow."""
        silent_ticks, published = 0, -1
        while silent_ticks < 10:
            await asyncio.sleep(self._broker.timeout_s / 10)
            silent_ticks = silent_ticks + 1 if self._in_flight and published == self._published.total() else 0
            published = self._published.total()
        raise aiomqtt.MqttError(f"the broker acknowledged nothing for {self._broker.timeout_s:g} s")
