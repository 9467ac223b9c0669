"""Emptying an outbox into a destination, over one connection after another."""

import asyncio
import logging
import random
import time
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from rtpol._core.deadline import within
from rtpol._publish.message import Message
from rtpol._publish.outbox import Outbox

log = logging.getLogger(__name__)

_TEND_S = 0.5
_RETRY_S, _MAX_RETRY_S = 0.2, 10.0
_SHORT_BACKLOG, _COURTESY_MS = 64, 20
_HEALTHY_S = 10.0  # a connection that lasted this long resets the backoff


class Delivery(ABC):
    """Reconnects for ever, with backoff. A subclass speaks the protocol."""

    errors: tuple[type[Exception], ...]  # those that mean the connection failed

    def __init__(self, outbox: Outbox, destination: str) -> None:
        self.outbox, self.destination = outbox, destination
        self.connected = False
        self.error: str | None = None
        self.on_delay: Callable[[float], None] = lambda seconds: None
        self._connections = 0
        self._published: Counter[bool] = Counter()  # by urgency
        self._work = asyncio.Event()
        self._tasks: list[asyncio.Task[None]] = []
        self._leaving = asyncio.Event()
        outbox.on_put = self._work.set

    @abstractmethod
    async def _session(self) -> None:
        """Connect, call `_online`, and send until `_leaving` is set; then disconnect in good order."""

    def start(self) -> list[asyncio.Task[None]]:
        self._tasks = [asyncio.create_task(self._reconnect()), asyncio.create_task(self._tend())]
        return self._tasks

    async def stop(self, patience_s: float) -> None:
        """Send what can be sent in that time, disconnect, and keep the rest on disk."""
        deadline_s = time.monotonic() + patience_s
        while time.monotonic() < deadline_s and self._may_send() and self._has_work():  # noqa: ASYNC110
            await asyncio.sleep(0.02)
        await self.disconnect()
        waiting = sum(self.outbox.report()["queues"][lane] for lane in ("urgent", "waveform"))
        if not await self.outbox.close():
            log.error("%d messages for %s could not be saved; the next start remakes them", waiting, self.destination)
        elif waiting:
            log.warning("%d messages for %s wait in the outbox until the next start", waiting, self.destination)

    async def disconnect(self) -> None:
        """Leave the outbox ready for another connection."""
        self._leaving.set()
        orderly = self.connected and bool((await asyncio.wait(self._tasks[:1], timeout=2))[0]) and not self.error
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        self.outbox.restart(orderly)

    async def catch_up(self) -> None:
        """Let a short backlog drain before more is made, but never wait for a slow destination."""
        for _ in range(_COURTESY_MS):
            if not self.connected or self.outbox.backlog <= _SHORT_BACKLOG:
                break
            published = self._published.total()
            await asyncio.sleep(0.001)
            if self._published.total() == published:
                break
        while self.outbox.overflowing:  # noqa: ASYNC110
            await asyncio.sleep(_TEND_S)

    def report(self) -> dict[str, Any]:
        return self.outbox.report() | {
            "destination": self.destination,
            "connected": self.connected,
            "connections": self._connections,
            "error": self.error,
            "refused": self._is_refused,
            "problems": [f"{self.destination}: {each}" for each in (*self._problems, self.outbox.recent_loss) if each],
            "published": {"urgent": self._published[True], "other": self._published[False]},
        }

    @property
    def _is_busy(self) -> bool:
        """Whether something that is not in the outbox is still on its way."""
        return False

    @property
    def _is_refused(self) -> bool:
        """Whether nothing gets through, though the connection stands."""
        return False

    @property
    def _problems(self) -> list[str]:
        return []

    def _has_work(self) -> bool:
        return self._is_busy or self.outbox.waiting > self.outbox.held

    def _may_send(self) -> bool:
        return self.connected or self.error is None  # or the first attempt is still under way

    def _online(self) -> None:
        log.log(logging.INFO if self.error else logging.DEBUG, "connected to %s", self.destination)
        self.connected, self.error = True, None
        self._connections += 1

    def _sent(self, message: Message) -> None:
        self._published[message.urgent] += 1
        self.outbox.acknowledge(message)
        if message.cause_s is not None:
            self.on_delay(time.monotonic() - message.cause_s)
            message.cause_s = None

    async def _tend(self) -> None:
        while True:
            await asyncio.sleep(_TEND_S)
            self.outbox.tend()
            if self.error:
                self.outbox.drop_fleeting()

    async def _reconnect(self) -> None:
        pause_s = _RETRY_S
        while not self._leaving.is_set():
            began_s = time.monotonic()
            try:
                await self._session()
                return
            except self.errors as error:
                self.error = str(error) or "no answer in time"
                log.warning("%s: %s; retrying", self.destination, self.error)
            finally:
                was_connected, self.connected = self.connected, False
            if was_connected:
                self.outbox.restart()
            healthy = was_connected and time.monotonic() - began_s > _HEALTHY_S
            pause_s = _RETRY_S if healthy else min(2 * pause_s, _MAX_RETRY_S)
            with suppress(TimeoutError):
                await within(pause_s * random.uniform(0.5, 1), self._leaving.wait())
