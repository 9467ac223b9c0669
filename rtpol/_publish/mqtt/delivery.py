"""Delivery to an MQTT broker: its sessions, the daemon's presence, and what it listens to."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import aiomqtt
from paho.mqtt.client import MQTTMessage, topic_matches_sub

from rtpol._core.race import first_to_end
from rtpol._publish.broker import Broker
from rtpol._publish.delivery import Delivery
from rtpol._publish.mqtt.access import Access
from rtpol._publish.mqtt.client import Client, connect
from rtpol._publish.mqtt.sender import Sender
from rtpol._publish.outbox import Outbox

log = logging.getLogger(__name__)

_MOST_HANG_UPS = 3  # in a row, at a subscription that is not needed, before we do without
_SUBSCRIBE_AGAIN_S = 16.0  # each try may cost the broker a connection
_SECURE_AGAIN_S = 1.0


class Presence(NamedTuple):
    """A retained topic that says whether we are there."""

    topic: str
    online: Callable[[], bytes]
    offline: bytes


class TopicSubscription(NamedTuple):
    """`hear` gets each message's topic and payload. The broker keeps it until a later `secure` has returned True."""

    topics: Sequence[str]
    hear: Callable[[str, bytes], None]
    secure: Callable[[], Awaitable[bool]]


class MqttDelivery(Delivery):
    """With a subscription it keeps its session, so that the broker holds messages for it while it is away."""

    errors = (aiomqtt.MqttError, OSError)

    def __init__(
        self,
        outbox: Outbox,
        broker: Broker,
        identifier: str,
        presence: Presence | None = None,
        subscription: TopicSubscription | None = None,
    ) -> None:
        super().__init__(outbox, str(broker.url))
        self._broker, self._identifier, self._presence, self._subscription = broker, identifier, presence, subscription
        self._sender: Sender | None = None
        self._access = Access()
        self._unconfirmed: list[MQTTMessage] = []
        self._heard = asyncio.Event()
        self._online_payload = b""
        self._hang_ups = 0
        self._ungranted: set[str] = set()  # the subscriptions that may have caused the last of them

    @property
    def _is_busy(self) -> bool:
        return bool(self._sender and self._sender.is_busy)

    @property
    def _is_refused(self) -> bool:
        return bool(self._sender and self._sender.is_refused)

    @property
    def _problems(self) -> list[str]:
        if not self._sender:
            return []
        unproven = not self._may_read and not self._sender.client.gives_reasons
        return self._sender.problems + ["hangs up when we subscribe, so delivery cannot be confirmed"] * unproven

    @property
    def _may_read(self) -> bool:
        return self._hang_ups < _MOST_HANG_UPS

    @property
    def _needs_proof(self) -> bool:
        return self._may_read and self._broker.url.scheme != "embedded"

    async def _session(self) -> None:
        presence = self._presence
        will = presence and aiomqtt.Will(presence.topic, presence.offline, qos=1, retain=True)
        async with connect(
            self._broker, self._identifier, will, bool(self._subscription), on_heard=self._hear
        ) as client:
            try:
                await self._subscribe(client)
                await self._send(client)
            finally:
                self._unconfirmed.clear()  # the broker sends them again
            if presence and not self._access.refuses(presence.topic):  # a goodbye cancels the will
                await client.answer(client.send(presence.topic, presence.offline, retain=True))

    async def _subscribe(self, client: Client) -> None:
        for topic in self._subscription.topics if self._subscription else ():
            if (reason := await client.answer(client.follow(topic, qos=1))).is_failure:
                raise aiomqtt.MqttError(f"the broker refuses our subscription to {topic}: {reason}")
        if self._presence and self._may_read:
            client.follow(self._presence.topic)

    async def _send(self, client: Client) -> None:
        sender = Sender(client, self.outbox, self._access, self._work, self._sent, self._needs_proof)
        if not client.limits.retains and self._presence:
            log.warning(
                "%s keeps no retained messages: a new subscriber sees no state until it changes", self.destination
            )
        if self._presence:
            self._online_payload = self._presence.online()
            self.outbox.put_retained(self._presence.topic, self._online_payload)
        self._sender = sender
        self._online()
        try:
            jobs = sender.send(), sender.prober.run(), sender.watch(), self._confirm(client), self._ask_to_read(sender)
            await first_to_end(self._leaving.wait(), client.until_closed(), *jobs)
        finally:
            self._sender = None
            if not sender.close() and self._may_read:
                self._hang_ups = self._hang_ups + 1 if client.is_closed and client.ungranted else 0
                self._ungranted = client.ungranted
            if self._presence:
                self.outbox.forget_retained(self._presence.topic)

    async def _ask_to_read(self, sender: Sender) -> None:
        """Take up subscribing again, once the broker grants on a spare connection what it hung up on."""
        while True:
            if not self._may_read and await self._is_granted(sender.client):
                self._hang_ups = 0
                sender.needs_proof = self._needs_proof
                if self._presence:
                    sender.client.follow(self._presence.topic)
            await asyncio.sleep(_SUBSCRIBE_AGAIN_S)

    async def _is_granted(self, client: Client) -> bool:
        with suppress(*self.errors):
            async with client.spare("read") as spare:
                for topic in self._ungranted:
                    await spare.answer(spare.follow(topic))
                return not spare.ungranted
        return False

    async def _confirm(self, client: Client) -> None:
        while await self._heard.wait() and self._subscription:
            self._heard.clear()
            count = len(self._unconfirmed)
            while not await self._subscription.secure():  # noqa: ASYNC110
                await asyncio.sleep(_SECURE_AGAIN_S)
            for message in self._unconfirmed[:count]:
                client.acknowledge(message)
            del self._unconfirmed[:count]

    def _hear(self, client: Client, message: MQTTMessage) -> None:
        topic, payload = message.topic, bytes(message.payload)
        presence, subscription = self._presence, self._subscription
        if subscription and any(topic_matches_sub(each, topic) for each in subscription.topics):
            subscription.hear(topic, payload)
            self._unconfirmed += [message] if message.qos else []
            self._heard.set()
        else:
            client.acknowledge(message)
        if self._sender and not message.retain:  # the flag marks what the broker had kept from before
            self._sender.witness.hear(topic, payload)
            if presence and topic == presence.topic and payload != self._online_payload:
                self._contradict(presence, payload)

    def _contradict(self, presence: Presence, payload: bytes) -> None:
        """Another daemon has our name, or the broker has sent the will of our last connection late."""
        if b'"offline"' in payload:
            self.outbox.put_retained(presence.topic, self._online_payload)
        else:
            log.warning("another daemon also publishes %s; give each its own mqtt.instance", presence.topic)
