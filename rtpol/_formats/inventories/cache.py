"""What a station service has told us, kept on disk for when it is down or leaves something out."""

import hashlib
import logging
import time
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any, NamedTuple

import orjson

from rtpol._core.errors import RtpolError
from rtpol._core.sensors.inventory import ChannelEpoch
from rtpol._core.sensors.patterns import StreamPattern
from rtpol._core.times import format_time
from rtpol._formats.inventories.fdsn import TIMEOUT_S, ServiceError, StationService
from rtpol._formats.inventories.omissions import fill_omissions
from rtpol._formats.paths import atomic_write

VERSION = 1

_BRIEF_TIMEOUT_S = 10.0
_NAMED_SENSORS = 5  # in a problem, which must stay a line that can be read

_log = logging.getLogger(__name__)


class Copy(NamedTuple):
    fetched_ns: int
    streams: list[str]  # that were asked for
    epochs: list[ChannelEpoch]


class CachedService:
    """The file is named for the URL alone, so that it still serves when the streams have changed."""

    def __init__(self, url: str, folder: Path) -> None:
        self._url, self._service = url, StationService.parse(url)
        self._path = folder / f"{hashlib.sha256(url.encode()).hexdigest()[:16]}.json"
        self._unsaved: Copy | None = None
        self.problem: str | None = None  # why the last `epochs` came from the copy, in whole or in part

    def epochs(self, streams: list[StreamPattern], hurried: bool) -> list[ChannelEpoch]:
        """Fresh ones, completed by the copy. With neither, ServiceError. `hurried` waits less if there is a copy."""
        timeout_s = _BRIEF_TIMEOUT_S if hurried and self._path.exists() else TIMEOUT_S
        try:
            epochs = self._service.fetch(streams, timeout_s)
        except ServiceError as error:
            if not (copy := self.copy()):
                raise ServiceError(f"{error}; there is no earlier copy to use") from None
            added = [name for name in map(str, streams) if name not in copy.streams]
            lacking = f", which was not asked for {', '.join(added):.200}" if added else ""
            self._warn(f"{error}; using the copy from {format_time(copy.fetched_ns)}{lacking}")
            return copy.epochs
        copy = self.copy()
        epochs, omitted = fill_omissions(epochs, copy.epochs if copy else [], streams)
        if omitted:
            self._warn(self._describe(omitted))
        else:
            self.problem = None
        self._keep(Copy(time.time_ns() // 10**9 * 10**9, list(map(str, streams)), epochs))
        return epochs

    def copy(self) -> Copy | None:
        if self._unsaved:
            return self._unsaved
        try:
            saved = orjson.loads(self._path.read_bytes())
            if saved["version"] != VERSION:
                raise ValueError(f"it is of version {saved['version']}")
            return Copy(int(saved["fetched_ns"]), list(saved["streams"]), list(map(_epoch, saved["epochs"])))
        except FileNotFoundError:
            return None
        except (OSError, ValueError, LookupError, TypeError) as error:
            _log.warning("the copy of %s in %s cannot be used: %s", self._url, self._path, error)
            return None

    def _warn(self, problem: str) -> None:
        self.problem = problem
        _log.warning("%s", problem)

    def _describe(self, omitted: dict[str, str]) -> str:
        named = ", ".join(f"{omitted[sensor]} of {sensor}" for sensor in sorted(omitted)[:_NAMED_SENSORS])
        others = f" and more for {len(omitted) - _NAMED_SENSORS} other sensors" * (len(omitted) > _NAMED_SENSORS)
        return (
            f"{self._url} leaves out {named}{others}, so the earlier values are kept; "
            f"to give them up, delete {self._path} and reload"
        )

    def _keep(self, copy: Copy) -> None:
        saved = {"version": VERSION, "url": self._url, **copy._asdict(), "epochs": list(map(asdict, copy.epochs))}
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with atomic_write(self._path) as file:
                file.write(orjson.dumps(saved))
        except (OSError, RtpolError) as error:
            self._unsaved = copy
            _log.warning("the copy of %s can be kept only in memory: %s", self._url, error)
        else:
            self._unsaved = None


def _epoch(saved: dict[str, Any]) -> ChannelEpoch:
    known = {field.name: saved[field.name] for field in fields(ChannelEpoch) if field.name in saved}
    for name in ("poles", "zeros"):
        known[name] = tuple(map(tuple, saved[name]))
    return ChannelEpoch(**known)
