"""Saving a worker's state so that a restart continues exactly where the checkpoint was taken.

The order is what makes it safe:

1. Note the SeedLink positions.
2. Write a draft of each sensor's state. It is at or past those positions, and the aligner drops what comes twice.
3. Put on disk every message that is not known to have arrived, and have the service do the same with the triggers.
4. Delete the files of forgotten sensors. Rename the other sensors' drafts, and last the positions'.

A crash before step 4 leaves the last checkpoint, from which the same output is made again.
"""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from rtpol._core.deadline import within
from rtpol._core.disk_timer import DiskTimer
from rtpol._core.sensors.record import SensorId
from rtpol._daemon.assignment import Assignment
from rtpol._daemon.state_folder import draft
from rtpol._daemon.worker.sensor import Sensor
from rtpol._formats.snapshot import write_snapshot

log = logging.getLogger(__name__)

_FIRST_PAUSE_S = 2.0  # four times as long each time, up to `state.checkpoint_s`
_RETRY_S = 10.0


class Checkpoints:
    def __init__(
        self,
        assignment: Assignment,
        sensors: Mapping[SensorId, Sensor],
        positions: Callable[[], dict[str, Any]],
        secure: Callable[[], Awaitable[bool]],
    ) -> None:
        self.assignment = assignment
        self.saved_at_s: float | None = None  # by the wall clock
        self._sensors, self._positions, self._secure = sensors, positions, secure
        self._forgotten: set[SensorId] = set()  # whose files are still to be deleted
        self._asked = asyncio.Event()
        self._lock = asyncio.Lock()
        self._failure: str | None = None
        self._timer = DiskTimer(assignment.folder.path, time.monotonic)

    @property
    def problem(self) -> str | None:
        return self._failure or self._timer.problem

    def ask(self) -> None:
        """Save now: without a first position, a restart would not know where to resume."""
        self._asked.set()

    def forget(self, sensor: SensorId) -> None:
        """Its file goes with the next checkpoint, which also makes its tails safe."""
        self._forgotten.add(sensor)

    async def run(self) -> None:
        pause_s = _FIRST_PAUSE_S
        while True:
            pause_s = min(pause_s, self.assignment.config.tables.state.checkpoint_s)
            with suppress(TimeoutError):
                await within(min(pause_s, _RETRY_S) if self._failure else pause_s, self._asked.wait())
            pause_s = _FIRST_PAUSE_S if self._asked.is_set() else 4 * pause_s
            self._asked.clear()
            await self.save()

    async def close(self) -> None:
        """Save for the last time."""
        await self.save()
        await self._lock.acquire()

    async def save(self) -> None:
        async with self._lock:
            folder, worker = self.assignment.folder, self.assignment.worker
            positions = {"workers": worker.total, "sources": self._positions()}
            sensors = [sensor for sensor in self._sensors.values() if sensor.unsaved]
            paths, last = [folder.sensor(sensor.id) for sensor in sensors], folder.positions(worker.number)
            forgotten, self._forgotten = self._forgotten, set()
            try:
                for sensor, path in zip(sensors, paths, strict=True):
                    sensor.unsaved = False
                    await self._on_disk(write_snapshot, draft(path), sensor.save_state())
                await self._on_disk(write_snapshot, draft(last), positions)
                if not await self._secure():
                    raise OSError("the output made so far could not be stored")
                await self._on_disk(_delete, [folder.sensor(sensor) for sensor in forgotten])
                await self._on_disk(folder.commit, paths)
                await self._on_disk(folder.commit, [last])
            except OSError as error:
                self._failure = f"the state cannot be saved in {folder.path}: {error.strerror or error}"
                log.error("%s; a restart would go back to the last checkpoint", self._failure)
                for sensor in sensors:
                    sensor.unsaved = True
                self._forgotten |= forgotten
                await self._on_disk(_delete, [draft(path) for path in (*paths, last)])
            else:
                self._failure, self.saved_at_s = None, time.time()

    async def _on_disk(self, job: Callable[..., None], *arguments: Any) -> None:
        await self._timer.time(asyncio.to_thread(job, *arguments))


def _delete(paths: list[Path]) -> None:
    for path in paths:
        with suppress(OSError):
            path.unlink()
