"""The service's side of the spool: finding a time's raw samples in it, and keeping it within its bounds."""

import os
import shutil
from collections.abc import Callable, Container, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from rtpol._formats import spool
from rtpol._formats.spool import EXPIRED, LOST, MINUTE_S, SAMPLES, Run

_REACH_MINUTES = 25 * 60  # of running, so a stop ages nothing: a day of late evidence, and an hour to work on it
_MOST_FILES = 20_000  # of each kind, so that listing them stays under a second
_MOST_LOST_BYTES = 64 * 2**20  # what a day of 700 sensors leaves
_DISK_BLOCK_BYTES = 4096


class _File(NamedTuple):
    written_s: float
    name: str
    minute: int
    size: int

    @property
    def disk_bytes(self) -> int:
        return -(-self.size // _DISK_BLOCK_BYTES) * _DISK_BLOCK_BYTES


class Spool:
    """It knows the files as of the last `scan`. Call it in a thread, one call at a time. Any may raise OSError."""

    def __init__(self, folder: Path) -> None:
        self.stored_bytes = 0
        self.folder = folder
        self._files: set[_File] = set()

    def scan(self) -> set[int]:
        """Return the minutes that have gained something since the last call."""
        files = set()
        with suppress(FileNotFoundError), os.scandir(self.folder) as entries:
            for entry in entries:
                if (minute := spool.minute_of(entry.name)) is not None:
                    status = entry.stat()
                    files.add(_File(status.st_mtime, entry.name, minute, status.st_size))
        changed, self._files = files - self._files, files
        self.stored_bytes = sum(file.disk_bytes for file in files)
        return {file.minute for file in changed}

    def sensors(self, start_s: float, end_s: float) -> set[str]:
        found: set[str] = set()
        for path in self._paths(start_s, end_s):
            with suppress(FileNotFoundError):
                found |= spool.read_sensors(path)
        return found

    def runs(self, start_s: float, end_s: float, sensors: Container[str], wants: Callable[[Run], bool]) -> list[Run]:
        """Those that `wants` accepts, in time order. After a crash, samples may be there twice."""
        found: list[Run] = []
        for path in self._paths(start_s, end_s):
            with suppress(FileNotFoundError):
                found += [run for run in spool.read_runs(path, sensors, wants) if run.data or run.loss]
        return sorted(found, key=lambda run: run.start_s)

    def trim(self, budget_bytes: int) -> None:
        """What was written longest ago goes first. The spool never takes more of the disk than it leaves free."""
        if not self._files:
            return
        room_bytes = min(budget_bytes, (shutil.disk_usage(self.folder).free + self.stored_bytes) // 2)
        for file in self._surplus(SAMPLES, room_bytes):
            lost = _expired(self.folder / file.name) if budget_bytes else []
            self._remove(file)
            if lost:
                spool.append_runs(self.folder / f"{file.minute}-{spool.new_token()}{LOST}", lost)
        for file in self._surplus(LOST, _MOST_LOST_BYTES if budget_bytes else 0):
            self._remove(file)

    def _paths(self, start_s: float, end_s: float) -> list[Path]:
        """The latest minute first: whatever a worker wrote before those samples is then read too."""
        minutes = spool.minutes(start_s, end_s)
        files = sorted((file for file in self._files if file.minute in minutes), key=lambda file: -file.minute)
        return [self.folder / file.name for file in files]

    def _surplus(self, suffix: str, room_bytes: int) -> Iterator[_File]:
        running_minutes = set()
        for number, file in enumerate(sorted((f for f in self._files if f.name.endswith(suffix)), reverse=True)):
            running_minutes.add(file.written_s // MINUTE_S)
            room_bytes -= file.disk_bytes
            if room_bytes < 0 or number >= _MOST_FILES or len(running_minutes) > _REACH_MINUTES:
                yield file

    def _remove(self, file: _File) -> None:
        (self.folder / file.name).unlink(missing_ok=True)
        self._files.remove(file)
        self.stored_bytes -= file.disk_bytes


def _expired(path: Path) -> list[Run]:
    """What a file held, without the samples, and with runs that follow each other made one."""
    lost: list[Run] = []
    with suppress(FileNotFoundError):
        for run in sorted(spool.read_runs(path, None, lambda run: False)):
            loss, last = run.loss or EXPIRED, lost[-1] if lost else None
            if (
                last
                and (last.sensor, last.loss) == (run.sensor, loss)
                and (run.start_s - last.end_s) * run.rate_hz < 0.5
            ):
                lost[-1] = last._replace(end_s=max(last.end_s, run.end_s))
            else:
                lost.append(run._replace(loss=loss))
    return lost
