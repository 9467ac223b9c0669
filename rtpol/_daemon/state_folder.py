"""The state folder: its lock, its files' names, and sharing them out when the number of workers changes."""

import fcntl
import logging
import os
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from rtpol._core.errors import RtpolError, SettingsError
from rtpol._core.sensors.patterns import Share
from rtpol._core.sensors.record import BadRecordError, SensorId
from rtpol._formats.database import StorageError
from rtpol._formats.snapshot import read_snapshot, write_snapshot
from rtpol._publish.store import hand_over, outbox_file, topics
from rtpol._seedlink.client.positions import merge_positions

log = logging.getLogger(__name__)

_LOCK_WAIT_S = 2.0  # the workers of a daemon that was just killed may still hold it


class StateFolder:
    def __init__(self, path: Path) -> None:
        self.path = path

    def lock(self) -> int:
        """Return the descriptor that holds the lock. The kernel frees it when the last process that has it ends."""
        try:
            (self.path / "sensors").mkdir(parents=True, exist_ok=True)
            descriptor = os.open(self.path / "lock", os.O_RDWR | os.O_CREAT, 0o600)
        except OSError as error:
            raise SettingsError(f"state.directory: cannot write to {self.path}: {error.strerror}") from None
        deadline_s = time.monotonic() + _LOCK_WAIT_S
        while time.monotonic() < deadline_s:
            with suppress(BlockingIOError):
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                return descriptor
            time.sleep(0.05)
        os.close(descriptor)
        raise RtpolError(f"the state folder {self.path} is in use by another rtpol; give each its own state.directory")

    def sensor(self, sensor: SensorId) -> Path:
        return self.path / "sensors" / f"{sensor}.state"

    def sensors(self) -> list[SensorId]:
        found = []
        for path in sorted((self.path / "sensors").glob("*.state")):
            with suppress(BadRecordError):
                found.append(SensorId.parse(path.stem))
        return found

    def positions(self, worker: int) -> Path:
        return self.path / f"positions-{worker}.state"

    def outbox(self, destination: str, worker: int) -> Path:
        return self.path / f"outbox-{destination}-{worker}.sqlite"

    @property
    def journal(self) -> Path:
        return self.path / "triggers.sqlite"

    def commit(self, paths: list[Path]) -> None:
        """Put each file's draft in its place, durably."""
        for path in paths:
            draft(path).replace(path)
        for folder in {path.parent for path in paths}:
            descriptor = os.open(folder, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)

    def share_out(self, workers: int) -> None:
        """Call while no worker runs. It can be interrupted anywhere: at worst, data is asked for twice."""
        try:
            files = {path: saved for path in self.path.glob("positions-*.state") if (saved := read_snapshot(path))}
            changed = any(saved["workers"] != workers for saved in files.values())
            for destination in ("mqtt", "datalink"):
                paths = sorted(self.path.glob(f"outbox-{destination}-*.sqlite"))
                if changed or not files or any(_number(path) >= workers for path in paths):
                    self._share_outboxes(destination, paths, workers)
            if changed:
                self._share_positions(files, workers)
        except OSError as error:
            log.error("the state in %s could not be shared out among %d workers: %s", self.path, workers, error)

    def _share_outboxes(self, destination: str, paths: list[Path], workers: int) -> None:
        """What waits goes with its station, or an old tail could arrive after the new owner's final samples."""
        kept = [self.outbox(destination, number) for number in range(workers)]
        files = {path: outbox_file(path) for path in (*kept, *paths)}
        with ExitStack() as stack:
            for file in files.values():
                stack.callback(file.disconnect)
            for path in paths:
                try:
                    with files[path].transaction() as connection:
                        heirs = {topic: kept[_owner(topic, workers)] for topic in topics(connection)}
                except StorageError as error:
                    if error.is_damage:
                        continue
                    raise
                hand_over(files[path], {topic: files[heir] for topic, heir in heirs.items() if heir != path})
                if _number(path) >= workers:
                    files[path].disconnect()
                    path.unlink()

    def _share_positions(self, files: dict[Path, dict[str, Any]], workers: int) -> None:
        sources = {key for saved in files.values() for key in saved["sources"]}
        merged = {
            key: merge_positions([s["sources"][key] for s in files.values() if key in s["sources"]]) for key in sources
        }
        paths = [self.positions(number) for number in range(workers)]
        for number, path in enumerate(paths):
            own = {key: _owned(positions, Share(number, workers)) for key, positions in merged.items()}
            write_snapshot(draft(path), {"workers": workers, "sources": own})
        self.commit(paths)
        for path in files.keys() - set(paths):
            path.unlink()


def draft(path: Path) -> Path:
    return path.with_suffix(".draft")


def _number(path: Path) -> int:
    last = path.stem.rpartition("-")[2]
    return int(last) if last.isdigit() else 0


def _owner(topic: str, workers: int) -> int:
    """Every topic of a worker ends in NET/STA/LOC/BI."""
    network, station = ["", "", "", *topic.split("/")][-4:-2]
    return next(number for number in range(workers) if Share(number, workers).owns(network, station, "worker"))


def _owned(positions: dict[str, Any], share: Share) -> dict[str, Any]:
    return {name: at for name, at in positions.items() if not name or share.owns(*name.partition(".")[::2], "worker")}
