"""A worker process: its share of the stations, from SeedLink to MQTT, with its own outbox and checkpoints."""

import asyncio
import bisect
import logging
import os
import socket
import time
from collections import Counter
from contextlib import suppress
from typing import Any

from rtpol._core.deadline import within
from rtpol._core.disk_timer import DEADLINE_S
from rtpol._core.results.reports import DELAY_BOUNDS_S
from rtpol._core.sensors.record import Record, SensorId
from rtpol._daemon.assignment import Assignment
from rtpol._daemon.link import Link
from rtpol._daemon.logs import configure_logs
from rtpol._daemon.memory import calm_collector, release_memory
from rtpol._daemon.tasks import watcher
from rtpol._daemon.worker.checkpoints import Checkpoints
from rtpol._daemon.worker.engine import Engine
from rtpol._daemon.worker.evidence import EvidenceSender
from rtpol._daemon.worker.publisher import Publisher
from rtpol._daemon.worker.sources import Sources
from rtpol._daemon.worker.warm_up import warm_up
from rtpol._formats.snapshot import read_snapshot

log = logging.getLogger(__name__)

_DRAIN_S = 10.0


class Worker:
    """Its public methods are what the service calls."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._watch = watcher(_fail)
        self._delays = [0] * (len(DELAY_BOUNDS_S) + 1)
        self._delay_sum_s = 0.0
        self._reloading = asyncio.Lock()

    async def start(self, plain: list[Any]) -> None:
        assignment = Assignment.from_plain(plain)
        configure_logs(assignment.config.tables.log.format, assignment.config.tables.log.level)
        warm_up(assignment.config.plan)
        calm_collector()
        self._publisher = Publisher(self._watch, self._note_delay)
        await self._publisher.connect(assignment)
        self._publisher.configure(assignment)
        self._evidence = EvidenceSender(assignment, lambda text: self._link.tell("evidence", text.decode()))
        self._engine = Engine(
            assignment, self._publisher, lambda text: self._link.tell("trigger", text.decode()), self._evidence
        )
        saved = read_snapshot(assignment.folder.positions(assignment.worker.number))
        self._sources = Sources(self._deliver, self._watch, saved["sources"] if saved else {})
        self._checkpoints = Checkpoints(assignment, self._engine.sensors, self._sources.positions, self._secure)
        self._engine.source_problem, self._sources.on_first_data = self._sources.problem, self._checkpoints.ask
        self._engine.on_forget = self._checkpoints.forget
        self._engine.restore()
        await self._sources.configure(assignment)
        sweeps = self._engine.run_sweeps(self._sources.refresh)
        self._loops = [asyncio.create_task(self._engine.run_filters()), asyncio.create_task(sweeps)]
        for task in (*self._loops, asyncio.create_task(self._checkpoints.run())):
            self._watch(task)
        self._watch(asyncio.create_task(release_memory()))
        self._watch(asyncio.create_task(self._engine.spool.run()))

    async def reload(self, plain: list[Any]) -> None:
        assignment = Assignment.from_plain(plain)
        configure_logs(assignment.config.tables.log.format, assignment.config.tables.log.level)
        async with self._reloading:
            await self._publisher.connect(assignment)
            self._engine.reconfigure(assignment)
            self._engine.republish_states()
            self._checkpoints.assignment = assignment
            await self._sources.configure(assignment)
            await self._publisher.close_unused()

    async def stop(self, give_tails: bool) -> None:
        async with self._reloading:
            await self._sources.stop()
            for task in self._loops:
                task.cancel()
            await self._engine.finish(give_tails)
            await self._checkpoints.close()
            await asyncio.gather(*(delivery.stop(_DRAIN_S) for delivery in self._publisher.deliveries.values()))

    async def ping(self, sensors_elsewhere: int = 0) -> int:
        self._engine.admission.count(len(self._engine.sensors), sensors_elsewhere)
        return len(self._engine.sensors)

    async def traces(self, sensor: str, request: dict[str, Any]) -> dict[str, Any]:
        return self._engine.history.query(SensorId.parse(sensor), request)

    async def report(self, with_sensors: bool) -> dict[str, Any]:
        engine = self._engine
        sensors = await engine.report() if with_sensors else []
        is_full = bool(engine.admission.problem(time.monotonic()))  # a station may then lack a place, and not data
        absent = [] if is_full else self._sources.absent_stations(engine.sensors)
        listed = [*engine.sensors.values(), *absent]
        return {
            "sensors": sensors + [sensor.report() for sensor in absent if with_sensors],
            "states": Counter(sensor.condition.state or "waiting" for sensor in listed),
            "stale": [sensor.name for sensor in listed if sensor.condition.state == "stale"],
            "unmatched": [] if is_full else self._sources.unmatched_wildcards(engine.sensors),
            "unsuited": engine.unsuited,
            "limit_problem": engine.admission.problem(time.monotonic()),
            "sources": self._sources.report(),
            "outputs": {name: delivery.report() for name, delivery in self._publisher.deliveries.items()},
            "dropped": self._sources.dropped + engine.dropped,
            "compute_s": engine.compute_s,
            "filter_queue": engine.filter_queue,
            "delays": self._delays,
            "delay_sum_s": self._delay_sum_s,
            "checkpoint_at_s": self._checkpoints.saved_at_s,
            "checkpoint_problem": self._checkpoints.problem or engine.spool.problem,
            "tasks": len(asyncio.all_tasks()),
            "pid": os.getpid(),
        }

    async def _deliver(self, records: list[Record]) -> None:
        self._engine.receive(records)
        await asyncio.sleep(0)
        for delivery in list(self._publisher.deliveries.values()):
            await delivery.catch_up()

    async def _secure(self) -> bool:
        if not await self._engine.spool.secure():
            return False
        self._evidence.flush()
        with suppress(TimeoutError):
            return await self._publisher.secure() and bool(await within(DEADLINE_S, self._link.call("secure")))
        return False

    def _note_delay(self, delay_s: float) -> None:
        self._delays[bisect.bisect_left(DELAY_BOUNDS_S, delay_s)] += 1
        self._delay_sum_s += delay_s


def _fail(error: BaseException) -> None:
    """A fault in any task ends the process. The service starts another from the last checkpoint."""
    log.critical("a worker failed", exc_info=error)
    os._exit(1)


async def serve(channel: socket.socket) -> None:
    link = await Link.open(channel, {})
    worker = Worker(link)
    link.handlers = {name: getattr(worker, name) for name in ("start", "reload", "stop", "ping", "traces", "report")}
    await link.run()
    os._exit(0)  # the service is gone or done with us; a thread stuck in a connection attempt must not delay this
