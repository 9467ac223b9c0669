"""Asking station services again, on a timer."""

import asyncio
import logging
import threading
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from dataclasses import replace

from rtpol._config.inventories import daemon_asker, read_inventories, refresh_period_s
from rtpol._config.load import Config
from rtpol._core.errors import RtpolError
from rtpol._core.sensors.inventory import ChannelEpoch
from rtpol._daemon.assignment import Assignment

log = logging.getLogger(__name__)

_TICK_S = 1.0


async def follow_inventories(current: Callable[[], Assignment], adopt: Callable[[Assignment], Awaitable[None]]) -> None:
    """Until cancelled. A reload asks the services too, and so starts the period again."""
    while True:
        assignment = current()
        period_s, since_s = refresh_period_s(assignment.config), time.monotonic()
        while current() is assignment and (period_s is None or time.monotonic() - since_s < period_s):  # noqa: ASYNC110
            await asyncio.sleep(_TICK_S)
        if current() is not assignment:
            continue
        try:
            epochs = await _read(assignment.config)
        except (RtpolError, OSError) as error:
            log.error("the station metadata stays as it is: %s", error)
            continue
        if current() is assignment and set(epochs) != set(assignment.epochs):
            await adopt(replace(assignment, epochs=epochs))
            log.info("the station metadata has changed, and is now in use")


async def _read(config: Config) -> list[ChannelEpoch]:
    """In a thread that a stopping daemon does not wait for, as it would with asyncio's own."""
    result: Future[list[ChannelEpoch]] = Future()

    def work() -> None:
        if result.set_running_or_notify_cancel():
            try:
                result.set_result(read_inventories(config, daemon_asker(config, hurried=False)))
            except Exception as error:
                result.set_exception(error)

    threading.Thread(target=work, name="inventories", daemon=True).start()
    return await asyncio.wrap_future(result)
