"""A broker inside the daemon, for trying rtpol without installing one."""

import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any

from rtpol._core.address import Address, cannot_listen
from rtpol._core.deadline import within


@asynccontextmanager
async def embedded_broker(address: Address) -> AsyncIterator[None]:
    from amqtt.broker import Broker
    from amqtt.errors import BrokerError

    class Mended(Broker):  # type: ignore[misc]
        """amqtt 0.12 sends a new client the retained messages of every other client's subscriptions."""

        async def _publish_retained_messages_for_subscription(
            self, subscription: tuple[str, int], session: Any
        ) -> None:
            if any(holder.client_id == session.client_id for holder, _ in self._subscriptions.get(subscription[0], ())):
                await super()._publish_retained_messages_for_subscription(subscription, session)

    for name in ("amqtt", "transitions"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    settings = {
        "listeners": {"default": {"type": "tcp", "bind": str(address)}},
        "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
    }
    broker = Mended(settings)
    try:
        await broker.start()
    except BrokerError as error:
        raise cannot_listen("the embedded broker (mqtt.url)", address, error.__cause__ or error) from None
    try:
        yield
    finally:
        with suppress(TimeoutError):
            await within(2, broker.shutdown())
