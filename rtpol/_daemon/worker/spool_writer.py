"""Writing a worker's raw samples to the spool. No checkpoint takes effect before the samples behind it are on disk."""

import asyncio
import logging
import math
import os
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from rtpol._core.deadline import within
from rtpol._core.results.outputs import Waveform
from rtpol._core.types import NS
from rtpol._formats.spool import MINUTE_S, OVERFLOW, SAMPLES, Run, append_runs, new_token

log = logging.getLogger(__name__)

_WRITE_EVERY_S = 2.0  # an earthquake's page is this much later for it
_DEADLINE_S = 15.0  # a busy but sound disk answers within a few seconds
_MOST_WAITING_BYTES = 64 * 2**20  # two minutes of 300 sensors at 100 Hz, or ten seconds of the fastest catch-up
_RUN_BYTES = 250  # of memory, besides its samples
_MOST_DROPPED = 50_000  # minutes of one sensor whose loss is remembered until the disk works again


class SpoolWriter:
    """While the disk is slow or refuses, samples wait in memory. Past a bound they are dropped, with a note."""

    def __init__(self, folder: Path, most_waiting_bytes: int = _MOST_WAITING_BYTES) -> None:
        self.problem: str | None = None  # from a failure until the next write that succeeds
        self._files, self._most_waiting_bytes = _Files(folder), most_waiting_bytes
        self._thread = ThreadPoolExecutor(1, "spool")
        self._queued_bytes = 0  # since the start
        self._dropped: dict[tuple[int, str], Run] = {}  # by minute and sensor

    def add(self, sensor: str, raw: Waveform) -> None:
        first, count, zero_s, rate_hz = 0, raw.samples.shape[1], raw.start_ns / NS, raw.rate_hz
        while first < count:
            start_s = zero_s + first / rate_hz
            minute = int(start_s // MINUTE_S)
            end = min(count, first + math.ceil(((minute + 1) * MINUTE_S - start_s) * rate_hz))
            data = raw.samples[:, first:end].astype("<f4").tobytes()
            run = Run(sensor, start_s, zero_s + end / rate_hz, rate_hz, raw.components, data)
            if self._dropped or self._queued_bytes - self._files.written_bytes >= self._most_waiting_bytes:
                self._drop(minute, run)
            else:
                self._queue(minute, run)
            first = end

    async def run(self) -> None:
        while True:
            await asyncio.sleep(_WRITE_EVERY_S)
            await self._write(sync=self.problem is not None)

    async def secure(self) -> bool:
        """Make all that was added so far safe from a crash. Return whether it is."""
        return await self._write(sync=True)

    def _queue(self, minute: int, run: Run) -> None:
        self._files.queue.append((minute, run))
        self._queued_bytes += _memory_bytes(run)

    def _drop(self, minute: int, run: Run) -> None:
        """Dropping goes on until the notes are queued, so that no later sample reaches the disk before them."""
        key = minute, run.sensor
        if earlier := self._dropped.get(key):
            self._dropped[key] = earlier._replace(end_s=max(earlier.end_s, run.end_s))
        elif len(self._dropped) < _MOST_DROPPED:
            self._dropped[key] = run._replace(data=b"", loss=OVERFLOW)

    async def _write(self, sync: bool) -> bool:
        try:
            await within(_DEADLINE_S, self._write_in_thread(sync))
        except OSError as error:
            cause = error.strerror or f"the disk has not answered for {_DEADLINE_S:g} s"
            problem = f"raw samples cannot be saved in {self._files.folder}: {cause}"
            if problem != self.problem:
                log.error("%s", problem)
            self.problem = problem
            return False
        self.problem = None
        return True

    async def _write_in_thread(self, sync: bool) -> None:
        loop = asyncio.get_running_loop()
        await loop.run_in_executor(self._thread, self._files.write, sync)
        if dropped := self._dropped:
            self._dropped = {}
            for (minute, _), run in dropped.items():
                self._queue(minute, run)
            await loop.run_in_executor(self._thread, self._files.write, sync)


class _Files:
    """The thread's side. The event loop only appends to `queue`, and reads `written_bytes`."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._token = folder, new_token()
        self.queue: deque[tuple[int, Run]] = deque()
        self.written_bytes = 0  # of memory, since the start
        self._unwritten: dict[int, list[Run]] = {}  # by minute
        self._unsynced: set[Path] = set()

    def write(self, sync: bool) -> None:
        """The earliest minute goes first, so that a reader sees no false gap. What fails waits for the next call."""
        for _ in range(len(self.queue)):
            minute, run = self.queue.popleft()
            self._unwritten.setdefault(minute, []).append(run)
        if self._unwritten:
            self.folder.mkdir(exist_ok=True)
        for minute in sorted(self._unwritten):
            append_runs(path := self.folder / f"{minute}-{self._token}{SAMPLES}", self._unwritten[minute])
            self._unsynced.add(path)
            self.written_bytes += sum(map(_memory_bytes, self._unwritten.pop(minute)))
        if sync and self._unsynced:
            for path in (*self._unsynced, self.folder):
                _sync(path)
            self._unsynced.clear()


def _memory_bytes(run: Run) -> int:
    return len(run.data) + _RUN_BYTES


def _sync(path: Path) -> None:
    with suppress(FileNotFoundError):  # it has made way already
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
