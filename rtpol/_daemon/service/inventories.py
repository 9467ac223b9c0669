"""The daemon's station metadata: asking station services, again on a timer, and what is wrong with their answers."""

import asyncio
import logging
import math
import threading
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from dataclasses import replace

from rtpol._config.inventories import Asker, daemon_asker, read_inventories, refresh_period_s
from rtpol._config.load import Config
from rtpol._core.errors import RtpolError
from rtpol._core.sensors.inventory import ChannelEpoch
from rtpol._daemon.assignment import Assignment
from rtpol._formats.inventories.cache import CachedService

log = logging.getLogger(__name__)

_TICK_S = 1.0


class Inventories:
    def __init__(self) -> None:
        self._services: dict[str, CachedService] = {}  # by URL
        self._failure: str | None = None  # of the last refresh

    def asker(self, config: Config, hurried: bool) -> Asker:
        """It blocks, and keeps the answers in the state folder."""
        return daemon_asker(config, hurried, self._services)

    def problems(self, config: Config) -> list[str]:
        """It touches no file."""
        names = (name.strip() for table in config.tables.sources for name in table.inventory or () if name)
        services = [self._services[url] for url in dict.fromkeys(names) if url in self._services]
        return list(filter(None, [self._failure, *(service.problem for service in services)]))

    async def follow(self, current: Callable[[], Assignment], adopt: Callable[[Assignment], Awaitable[None]]) -> None:
        """Until cancelled. A reload asks the services too, and so starts the period again."""
        while True:
            assignment = current()
            period_s, since_s = refresh_period_s(assignment.config) or math.inf, time.monotonic()
            while current() is assignment and time.monotonic() - since_s < period_s:  # noqa: ASYNC110
                await asyncio.sleep(_TICK_S)
            if current() is not assignment:
                self._failure = None
                continue
            try:
                epochs = await _read(assignment.config, self.asker(assignment.config, hurried=False))
            except (RtpolError, OSError) as error:
                self._failure = f"the station metadata stays as it is: {error}"
                log.error("%s", self._failure)
                if current() is not assignment:  # a reload has read it all meanwhile
                    self._failure = None
                continue
            self._failure = None
            if current() is assignment and set(epochs) != set(assignment.epochs):
                await adopt(replace(assignment, epochs=epochs))
                log.info("the station metadata has changed, and is now in use")


async def _read(config: Config, ask: Asker) -> list[ChannelEpoch]:
    """In a thread that a stopping daemon does not wait for, as it would with asyncio's own."""
    result: Future[list[ChannelEpoch]] = Future()

    def work() -> None:
        if result.set_running_or_notify_cancel():
            try:
                result.set_result(read_inventories(config, ask))
            except Exception as error:
                result.set_exception(error)

    threading.Thread(target=work, name="inventories", daemon=True).start()
    return await asyncio.wrap_future(result)
