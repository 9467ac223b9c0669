"""The worker processes: starting them, asking them, and replacing one that dies or hangs."""

import asyncio
import logging
import math
import os
import socket
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from rtpol._core.deadline import within
from rtpol._core.errors import RtpolError
from rtpol._core.sensors.patterns import Share
from rtpol._core.sensors.record import SensorId
from rtpol._daemon.assignment import Assignment
from rtpol._daemon.link import Handlers, Link, LinkClosedError

log = logging.getLogger(__name__)

SENSORS_PER_WORKER = 300  # about half a core with the shipped filters, which leaves room to catch up

_START_S, _PING_S, _HUNG_S, _STOP_S = 900.0, 2.0, 120.0, 80.0
_FIRST_RETRIES = 2
_MAX_PAUSE_S = 30.0

# Without these, glibc hands each window's working arrays back to the kernel, and faults them in again for the next.
_ALLOCATOR = {"MALLOC_MMAP_THRESHOLD_": str(8 * 2**20), "MALLOC_TRIM_THRESHOLD_": str(16 * 2**20)}


def fitting_workers(sensors: int) -> int:
    return max(1, min(math.ceil(sensors / SENSORS_PER_WORKER), _cores()))


def _cores() -> int:
    """Those that we may use, by affinity and by the container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError):
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return min(cores, math.ceil(int(quota) / int(period)))
    return cores


async def spawn(module: str, argument: str, **options: Any) -> asyncio.subprocess.Process:
    """Run a module of the daemon, from the same rtpol as ours."""
    environment = _ALLOCATOR | os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    command = (sys.executable, "-P", "-m", f"rtpol._daemon.{module}", argument)
    return await asyncio.create_subprocess_exec(*command, stdin=asyncio.subprocess.DEVNULL, env=environment, **options)


class WorkerProcess:
    def __init__(self, assignment: Assignment, handlers: Handlers, lock: int, all_sensors: Callable[[], int]) -> None:
        self.assignment = assignment
        self.restarts = self.sensors = 0
        self.answered_s = time.monotonic()
        self.first_start: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._handlers, self._lock, self._all_sensors = handlers, lock, all_sensors
        self._link: Link | None = None  # once it has started
        self._task = asyncio.create_task(self._supervise())

    @property
    def is_up(self) -> bool:
        return self._link is not None

    async def call(self, name: str, *arguments: Any, timeout_s: float) -> Any:
        """None if it is down, or does not answer in time."""
        with suppress(LinkClosedError, TimeoutError):
            if self._link:
                return await within(timeout_s, self._link.call(name, *arguments))
        return None

    async def stop(self, give_tails: bool) -> None:
        try:
            await self.call("stop", give_tails, timeout_s=_STOP_S)
        finally:
            self._task.cancel()
            await asyncio.wait([self._task])

    async def _supervise(self) -> None:
        pause_s = 0.1
        while True:
            began_s = time.monotonic()
            try:
                await self._run_once()
            except (OSError, RtpolError) as error:
                cause = "it did not answer" if isinstance(error, TimeoutError) else str(error) or "it ended"
                was_killed = isinstance(error, ConnectionError)  # as for want of memory; a refusal would have an answer
            if not self.first_start.done() and not (was_killed and self.restarts < _FIRST_RETRIES):
                self.first_start.set_exception(RtpolError(f"a worker could not start: {cause}"))
                return
            log.error("worker %d is down (%s); it restarts from its checkpoint", self.assignment.worker.number, cause)
            self.restarts += 1
            pause_s = 0.1 if time.monotonic() - began_s > _MAX_PAUSE_S else min(2 * pause_s, _MAX_PAUSE_S)
            await asyncio.sleep(pause_s)

    async def _run_once(self) -> None:
        ours, theirs = socket.socketpair()
        with theirs:
            process = await spawn("worker", str(theirs.fileno()), pass_fds=(theirs.fileno(), self._lock))
        link = await Link.open(ours, self._handlers)
        listening = asyncio.create_task(link.run())
        try:
            await within(_START_S, link.call("start", (started := self.assignment).to_plain()))
            if self.assignment is not started:
                await link.call("reload", self.assignment.to_plain())
            self._link = link
            if not self.first_start.done():
                self.first_start.set_result(None)
            while True:
                self.sensors = await within(_HUNG_S, link.call("ping", self._all_sensors() - self.sensors))
                self.answered_s = time.monotonic()
                await asyncio.wait([listening], timeout=_PING_S)
        finally:
            self._link = None
            with suppress(ProcessLookupError):
                process.kill()
            await process.wait()
            await listening


class Pool:
    def __init__(self, handlers: Handlers, lock: int) -> None:
        self.workers: list[WorkerProcess] = []
        self._handlers, self._lock = handlers, lock

    async def start(self, assignment: Assignment, count: int) -> None:
        await asyncio.to_thread(assignment.folder.share_out, count)
        shares = [replace(assignment, worker=Share(number, count)) for number in range(count)]
        self.workers = [WorkerProcess(share, self._handlers, self._lock, self._sensors) for share in shares]
        for result in await asyncio.gather(*(worker.first_start for worker in self.workers), return_exceptions=True):
            if result:
                raise result

    async def stop(self, give_tails: bool) -> None:
        await asyncio.gather(*(worker.stop(give_tails) for worker in self.workers))

    async def reload(self, assignment: Assignment) -> None:
        for worker in self.workers:
            worker.assignment = replace(assignment, worker=worker.assignment.worker)
        await asyncio.gather(*(w.call("reload", w.assignment.to_plain(), timeout_s=_START_S) for w in self.workers))

    def _sensors(self) -> int:
        return sum(worker.sensors for worker in self.workers)

    def owner(self, sensor: SensorId) -> WorkerProcess | None:
        return next((w for w in self.workers if w.assignment.worker.owns(*sensor[:2], "worker")), None)

    @property
    def is_responsive(self) -> bool:
        """False once a worker has stayed away for longer than replacing it takes."""
        return all(time.monotonic() - w.answered_s < 2 * _HUNG_S or not w.first_start.done() for w in self.workers)
