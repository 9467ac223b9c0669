"""The record, inside the output folder, of what a job is and which of its tasks are done."""

import fcntl
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import orjson

from rtpol._core.errors import RtpolError, SettingsError
from rtpol._core.sensors.record import SensorId
from rtpol._formats.paths import atomic_write
from rtpol._offline.reprocess.tasks import Task

FORMAT = 2  # format 1 lacks some of the keys that say what a job is, and has no evidence for earthquakes


class Ledger:
    """One JSON file for each finished task. A damaged one only means that its task is done again."""

    def __init__(self, output: Path) -> None:
        self.folder = output / ".reprocess"
        self.scratch = self.folder / "partial"
        self._output = output

    @contextmanager
    def opened(self, job: dict[str, str], products: list[str]) -> Iterator[None]:
        """Begin or resume `job`, whose keys are worded for messages. `products` are the names that it will write."""
        manifest = self.folder / "job.json"
        if not manifest.exists() and (taken := [name for name in products if (self._output / name).exists()]):
            raise SettingsError(
                f"{self._output} already holds {taken[0]}, which is not from this job; give a new folder"
            )
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            lock = (self.folder / "lock").open("w")
        except OSError as error:
            raise SettingsError(f"the output folder {self._output} cannot be written: {error.strerror}") from None
        with lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise RtpolError(f"another rtpol reprocess is writing to {self._output}") from None
            if manifest.exists():
                self._check(_read(manifest), job)
            else:
                _write(manifest, {"format": FORMAT, "job": job})
            self.scratch.mkdir(exist_ok=True)
            try:
                yield
            finally:
                shutil.rmtree(self.scratch, ignore_errors=True)

    @property
    def begun_in_format(self) -> int | None:
        return _read(self.folder / "job.json").get("format")

    def is_done(self, task: Task, digest: str) -> bool:
        return self.result(task.kind, task.sensor, task.day).get("digest") == digest and task.is_intact()

    def result(self, kind: str, sensor: SensorId, day: int) -> dict[str, Any]:
        return _read(self._path(kind, sensor, day))

    def record(self, task: Task, digest: str, result: dict[str, Any]) -> None:
        _write(self._path(task.kind, task.sensor, task.day), result | {"digest": digest})

    def state_path(self, sensor: SensorId, day: int) -> Path:
        return self._path("states", sensor, day).with_suffix(".state")

    def evidence_path(self, sensor: SensorId, day: int) -> Path:
        return self._path("evidence", sensor, day).with_suffix(".jsonl.gz")

    def _path(self, kind: str, sensor: SensorId, day: int) -> Path:
        return self.folder / kind / str(day) / f"{sensor}.json"

    def _check(self, saved: dict[str, Any], job: dict[str, str]) -> None:
        if saved.get("format") not in range(1, FORMAT + 1) or not isinstance(saved.get("job"), dict):
            problem = f"is damaged or in another format ({saved.get('format')!r:.20}; we read up to {FORMAT})"
            raise SettingsError(f"the record of the job in {self.folder} {problem}; give a new output folder")
        if changed := [key for key, value in job.items() if saved["job"].get(key, value) != value]:
            raise SettingsError(
                f"{self._output} was begun with another {' and another '.join(changed)}, and results are never mixed; "
                "give a new output folder, or repeat the first command to resume"
            )


def _read(path: Path) -> dict[str, Any]:
    try:
        found = orjson.loads(path.read_bytes())
    except (FileNotFoundError, orjson.JSONDecodeError):
        return {}
    return found if isinstance(found, dict) else {}


def _write(path: Path, value: dict[str, Any]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_write(path) as file:
        file.write(orjson.dumps(value, default=list))
