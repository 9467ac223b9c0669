"""All that the web server knows of the daemon."""

from dataclasses import dataclass
from typing import Any, Protocol

from rtpol._config.load import Config
from rtpol._core.record import SensorId

Json = dict[str, Any]
Reports = dict[int, Json]  # by worker; one that is down or does not answer is left out


@dataclass(frozen=True)
class Health:
    ready: bool  # data flows in and out
    starting: bool  # a worker is still loading or compiling its kernels
    problems: list[str]


class DaemonView(Protocol):
    @property
    def config(self) -> Config:
        """A reload puts another object in its place."""

    @property
    def instance(self) -> str: ...

    @property
    def is_alive(self) -> bool: ...

    async def health(self) -> Health: ...

    def service_report(self) -> Json:
        """The main process's own counts and problems."""

    async def reports(self) -> Reports: ...

    async def stations(self) -> list[Json]:
        """Each sensor's report, with its place and description where the inventory gives them."""

    def triggers(self) -> list[Json]:
        """Last revisions, in the order in which they first came."""

    def events(self) -> list[Json]: ...

    async def traces(self, sensor: SensorId, request: Json) -> Json | None:
        """The answer of the trace cache in the sensor's worker, or None if that is down."""
