"""The daemon's main process: it starts the workers, serves HTTP, announces what they find, and answers to signals."""

import asyncio
import logging
import os
import signal
import time
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress

from rtpol._config.checks import check_for_daemon, named_sensors
from rtpol._config.load import Config
from rtpol._core.address import Address
from rtpol._core.deadline import within
from rtpol._core.errors import RtpolError, SettingsError
from rtpol._core.sensors.patterns import Share
from rtpol._daemon.assignment import Assignment
from rtpol._daemon.logs import configure_logs
from rtpol._daemon.memory import calm_collector, release_memory
from rtpol._daemon.service import systemd
from rtpol._daemon.service.announcer import Announcer, News
from rtpol._daemon.service.inventories import Inventories
from rtpol._daemon.service.pool import Pool, fitting_workers
from rtpol._daemon.service.view import View
from rtpol._daemon.tasks import watcher
from rtpol._publish.embedded import embedded_broker
from rtpol._publish.notifications.receiver import Receiver
from rtpol._web.server import serve_http

log = logging.getLogger(__name__)

_REFIT_S = 30.0


class Service:
    """`load` gives the configuration, at the start and on each SIGHUP."""

    def __init__(self, load: Callable[[], Config], shard: Share) -> None:
        self.on_listening: Callable[[Address], None] = lambda address: None
        self.on_ready: Callable[[], None] = lambda: None
        self.on_news: Callable[[News], None] = lambda news: None
        self._load, self._shard = load, shard
        self._inventories = Inventories()
        self._stopping, self._reloading = asyncio.Event(), asyncio.Event()
        self._failure: BaseException | None = None
        self._watch = watcher(self._fail)
        self._changing = asyncio.Lock()  # the set of workers

    def stop(self) -> None:
        self._stopping.set()

    async def run(self) -> None:
        """Until `stop`, SIGINT or SIGTERM. A second SIGINT ends it at once."""
        loop = asyncio.get_running_loop()
        loop.add_signal_handler(signal.SIGHUP, self._reloading.set)
        for number in (signal.SIGINT, signal.SIGTERM):
            loop.add_signal_handler(number, self._on_signal, number)
        assignment = self._assignment()
        config = assignment.config
        configure_logs(config.tables.log.format, config.tables.log.level)
        async with AsyncExitStack() as stack:
            stack.callback(os.close, lock := assignment.folder.lock())
            if config.broker.scheme == "embedded":
                await stack.enter_async_context(embedded_broker(config.broker.address))
            announcer = Announcer(assignment, self._watch, self.on_news)
            stack.push_async_callback(announcer.close)
            await announcer.open()
            self._pool = Pool(announcer.handlers, lock)
            self._view = View(assignment, self._pool, announcer)
            self._view.inventories = self._inventories
            address = await stack.enter_async_context(serve_http(self._view))
            calm_collector()
            announcer.start()
            stack.push_async_callback(announcer.stop)
            log.info("serving http://%s/ and publishing to %s", address, config.broker)
            self.on_listening(address)
            await self._serve()
        if self._failure:
            raise self._failure
        log.info("stopped")

    async def _serve(self) -> None:
        jobs = [asyncio.create_task(job) for job in (self._manage_workers(), self._feed_watchdog(), release_memory())]
        for task in jobs:
            self._watch(task)
        await self._stopping.wait()
        systemd.notify("STOPPING=1")
        async with self._changing:
            jobs[0].cancel()
            await self._pool.stop(give_tails=True)
        for task in jobs:
            task.cancel()

    def _assignment(self) -> Assignment:
        config = self._load()
        epochs = check_for_daemon(config, self._inventories.asker(config, hurried=True))
        return Assignment(config, epochs, self._shard, Share())

    def _worker_count(self) -> int:
        assignment = self._view.assignment
        if (wanted := assignment.config.tables.workers) != "auto":
            return int(wanted)
        if self._pool.workers:  # they grow with the load; only a restart shrinks them
            return max(len(self._pool.workers), fitting_workers(sum(w.sensors for w in self._pool.workers)))
        known = {*named_sensors(assignment.config.patterns()), *assignment.folder.sensors()}
        return fitting_workers(len(assignment.wanted(list(known))))

    async def _manage_workers(self) -> None:
        await self._pool.start(self._view.assignment, self._worker_count())
        systemd.notify("READY=1")
        self.on_ready()
        refreshing = asyncio.create_task(self._inventories.follow(lambda: self._view.assignment, self._adopt))
        self._watch(refreshing)
        try:
            await self._reload_and_refit()
        finally:
            refreshing.cancel()

    async def _reload_and_refit(self) -> None:
        while True:
            with suppress(TimeoutError):
                await within(_REFIT_S, self._reloading.wait())
            if self._reloading.is_set():
                self._reloading.clear()
                systemd.notify("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")
                await self._reload()
                systemd.notify("READY=1")
            if (count := self._worker_count()) != len(self._pool.workers):
                log.info("going from %d to %d workers", len(self._pool.workers), count)
                async with self._changing:
                    await self._pool.stop(give_tails=False)
                    await self._pool.start(self._view.assignment, count)

    async def _reload(self) -> None:
        try:
            assignment = await asyncio.to_thread(self._assignment)
            _check_reloadable(self._view.assignment.config, assignment.config)
            receivers = await asyncio.to_thread(Announcer.receivers, assignment)
        except (RtpolError, OSError) as error:
            self._view.reload_problem = f"the new configuration was refused, and the old one stays: {error}"
            log.error("%s", self._view.reload_problem)
            return
        self._view.reload_problem = None
        configure_logs(assignment.config.tables.log.format, assignment.config.tables.log.level)
        await self._adopt(assignment, receivers)
        log.info("the configuration was reloaded")

    async def _adopt(self, assignment: Assignment, receivers: list[Receiver] | None = None) -> None:
        self._view.assignment = assignment
        async with self._changing:
            await self._view.announcer.reload(assignment, receivers)
            await self._pool.reload(assignment)

    async def _feed_watchdog(self) -> None:
        while period_s := systemd.watchdog_period_s():
            if self._pool.is_responsive:
                systemd.notify("WATCHDOG=1")
            await asyncio.sleep(period_s)

    def _on_signal(self, number: int) -> None:
        if self._stopping.is_set() and number == signal.SIGINT:
            os._exit(128 + number)  # as safe as a crash, which loses nothing
        log.info("stopping: the filters' tails go out first")
        self.stop()

    def _fail(self, error: BaseException) -> None:
        self._failure = self._failure or error
        self.stop()


def _check_reloadable(old: Config, new: Config) -> None:
    def embedded(config: Config) -> object:
        return config.broker.scheme == "embedded" and config.broker

    for name, changed in (
        ("http.listen", old.http_address != new.http_address),
        ("state.directory", old.state_folder != new.state_folder),
        ("mqtt.url, for the embedded broker,", embedded(old) != embedded(new)),
    ):
        if changed:
            raise SettingsError(f"{name} changes only with a restart")
