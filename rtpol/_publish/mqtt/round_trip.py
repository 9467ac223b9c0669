"""Trying a broker: messages are published under the prefix, and must come back."""

import asyncio
import secrets
from itertools import pairwise
from typing import NamedTuple

import aiomqtt
from paho.mqtt.client import MQTTMessage

from rtpol._core.errors import RtpolError
from rtpol._publish.broker import Broker
from rtpol._publish.mqtt.client import Client, connect

_NEEDED_BYTES = 1024  # a trigger
_SIZES_BYTES = (_NEEDED_BYTES, 4096, 16_384, 98_304)  # the last is the largest waveform message
_ECHO_S = 2.0
_NO_SUBSCRIBERS = 0x10


class RoundTrip(NamedTuple):
    version: str
    took_s: float
    notes: list[str]  # limits that rtpol works within

    def __str__(self) -> str:
        return "; ".join([f"MQTT {self.version}, a round trip of {1000 * self.took_s:.0f} ms", *self.notes])


async def round_trip(broker: Broker, prefix: str) -> RoundTrip:
    """Raise RtpolError, naming the broker and the cause, unless a message of a trigger's size gets through."""
    try:
        return await _Trip(broker, prefix).run()
    except aiomqtt.MqttError as error:
        raise RtpolError(f"{broker.url}: {error}") from None


class _Trip:
    def __init__(self, broker: Broker, prefix: str) -> None:
        self._broker, self._prefix, self._topic = broker, prefix, f"{prefix}/check/{secrets.token_hex(4)}"
        self._heard = asyncio.Event()

    async def run(self) -> RoundTrip:
        clock = asyncio.get_running_loop().time
        async with connect(self._broker, on_heard=self._hear) as client:
            await client.answer(client.follow(self._topic))
            began_s = clock()
            echoed = await self._try(client, _NEEDED_BYTES)
            trip = RoundTrip("5" if client.gives_reasons else "3.1.1", clock() - began_s, [])
            if not echoed:
                trip.notes.append("it accepts our messages but does not let us read them")
            for passed, size in pairwise(_SIZES_BYTES):
                try:
                    await self._try(client, size)
                except aiomqtt.MqttError:
                    trip.notes.append(
                        f"it takes {passed // 1024} KiB in a message but not {size // 1024} KiB: waveforms are cut to "
                        "fit, and a larger earthquake message would be refused"
                    )
                    break
            if not client.limits.retains:
                trip.notes.append("it keeps no retained messages: a new subscriber sees no state until it changes")
            if not client.limits.qos:
                raise aiomqtt.MqttError("it allows only QoS 0, so nothing would be acknowledged")
            return trip

    async def _try(self, client: Client, size_bytes: int) -> bool:
        """Whether it came back. Raise MqttError unless it did, or the broker vouches for it."""
        if size_bytes > client.limits.payload_bytes(self._topic):
            raise aiomqtt.MqttError(f"its packet size limit of {client.limits.packet_bytes} bytes is too small")
        self._heard.clear()
        try:
            reason = await client.answer(client.send(self._topic, b'{"schema":1}'.ljust(size_bytes)))
        except aiomqtt.MqttError as error:
            cause = f"{error}, at {size_bytes} bytes on {self._topic}; see its size limit and access list"
            raise aiomqtt.MqttError(cause) from None
        if reason.is_failure:
            raise aiomqtt.MqttError(f"it refuses {self._topic}: {reason}; its access list must allow {self._prefix}/#")
        try:
            async with asyncio.timeout(0 if reason.value == _NO_SUBSCRIBERS else _ECHO_S):
                await self._heard.wait()
        except TimeoutError:
            if not client.gives_reasons:
                raise aiomqtt.MqttError(
                    f"a message on {self._topic} did not come back; its access list must let us write and read "
                    f"{self._prefix}/#, and its size limit must allow {size_bytes} bytes"
                ) from None
        return self._heard.is_set()

    def _hear(self, client: Client, message: MQTTMessage) -> None:
        client.acknowledge(message)
        if message.topic == self._topic:
            self._heard.set()
