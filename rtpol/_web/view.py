"""All that the web server knows of the daemon."""

import asyncio
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Protocol

from rtpol._config.load import Config
from rtpol._core.sensors.record import SensorId
from rtpol._web.earthquakes.store import WaveformStore

Json = dict[str, Any]
Reports = dict[int, Json]  # by worker; one that is down or does not answer is left out


@dataclass(frozen=True)
class Health:
    ready: bool  # data flows in and out
    starting: bool  # it is not ready because it is still loading its kernels, or making its first connections
    problems: list[str]


class CatalogueView(Protocol):
    """The last revision of each earthquake, as the JSON that was published."""

    def get(self, key: str, /) -> bytes | None: ...

    def latest(self, most: int, /) -> list[bytes]:
        """Those that were revised last, in that order."""

    def select(
        self,
        *,
        start: datetime | None = None,
        end: datetime | None = None,
        min_magnitude: float | None = None,
        withdrawn: bool = False,
        limit: int | None = None,
    ) -> list[bytes]:
        """The newest origin first."""


class ArchiverView(Protocol):
    """What copies the earthquakes' waveforms to the store."""

    async def run(self) -> None:
        """Until cancelled."""

    def is_due(self, payload: bytes, /) -> bool:
        """Whether it has yet to finish with that revision."""


class DaemonView(Protocol):
    waveforms: WaveformStore

    @property
    def archiver(self) -> ArchiverView: ...

    @property
    def config(self) -> Config:
        """A reload puts another object in its place."""

    @property
    def instance(self) -> str: ...

    @property
    def is_alive(self) -> bool: ...

    @property
    def catalogue(self) -> CatalogueView: ...

    @property
    def places(self) -> Mapping[str, tuple[float, float]]:
        """Latitude and longitude, by sensor."""

    def has_sensor(self, sensor: SensorId) -> bool:
        """False for another shard's."""

    async def health(self) -> Health: ...

    def service_report(self) -> Json:
        """The main process's own counts and problems."""

    async def snapshot(self) -> tuple[Reports, Health]:
        """Quick at any size: on a large network it is some seconds old."""

    async def gather_ahead(self) -> None:
        """Keep the snapshot fresh, until cancelled."""

    async def stations(self) -> list[Json]:
        """Each sensor's report, with its place and description where the inventory gives them, and its check."""

    def triggers(self) -> list[Json]:
        """Last revisions, in the order in which they first came."""

    def events(self) -> list[Json]: ...

    async def traces(self, sensor: SensorId, request: Json) -> Json | None:
        """The answer of the trace cache in the sensor's worker, or None if that is down."""


async def ask_each(view: DaemonView, requests: list[tuple[SensorId, Json]], at_once: int) -> list[Json | None]:
    """A few at a time: each batch waits for a busy worker's turn, and holds up its triggers while it is answered."""
    answers = []
    for first in range(0, len(requests), at_once):
        answers += await asyncio.gather(*(view.traces(*request) for request in requests[first : first + at_once]))
    return answers
