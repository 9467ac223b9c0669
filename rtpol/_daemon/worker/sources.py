"""A worker's SeedLink connections, and their positions."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Collection
from dataclasses import dataclass
from typing import Any

from rtpol._config.load import Config
from rtpol._core.sensors.patterns import StreamPattern
from rtpol._core.sensors.record import Record, SensorId
from rtpol._daemon.assignment import Assignment
from rtpol._daemon.tasks import Watch
from rtpol._daemon.worker.absences import Absences
from rtpol._daemon.worker.sensor import Sensor
from rtpol._seedlink.client.client import ClientOptions, ClientStatus, SeedLinkClient, merge_positions

log = logging.getLogger(__name__)

_GATHER_S = 0.02


def client_options(config: Config, number: int) -> ClientOptions:
    table, secrets = config.tables.sources[number], config.source_credentials(number)
    return ClientOptions(
        address=table.address,
        patterns=tuple(map(StreamPattern.parse, table.streams)),
        protocol=table.protocol,
        tls=secrets.tls,
        username=secrets.username,
        password=secrets.password,
        timeout_s=table.timeout_s,
        keepalive_s=table.keepalive_s,
        stall_s=table.stall_s,
        start_ns=config.start_ns(number),
        gather_s=_GATHER_S,
    )


@dataclass
class _Source:
    settings: object
    patterns: tuple[StreamPattern, ...]
    client: SeedLinkClient
    task: asyncio.Task[None]
    absences: Absences
    started_s: float


class Sources:
    """Keyed by the server's address; a second source on the same server is `HOST:PORT#2`."""

    def __init__(
        self,
        deliver: Callable[[list[Record]], Awaitable[None]],
        watch: Watch,
        saved: dict[str, Any],
    ) -> None:
        self.dropped: Counter[str] = Counter()
        self.on_first_data: Callable[[], None] = lambda: None  # of each source
        self._deliver, self._watch, self._saved = deliver, watch, saved
        self._running: dict[str, _Source] = {}
        self._statuses: dict[str, ClientStatus] = {}

    async def configure(self, assignment: Assignment) -> None:
        """Start, stop or restart only the connections whose settings have changed."""
        self._assignment = assignment
        config, seen, wanted = assignment.config, Counter[str](), {}
        for number, table in enumerate(config.tables.sources):
            seen[address := str(table.address)] += 1
            settings = table.model_dump(exclude={"inventory"}), config.source_credentials(number)
            wanted[address if seen[address] == 1 else f"{address}#{seen[address]}"] = number, settings
        await self._stop(
            [key for key, old in self._running.items() if key not in wanted or wanted[key][1] != old.settings]
        )
        # A server's address may have changed. Its numbers then mean nothing, but the stations' times still do.
        moved = [saved for key, saved in self._saved.items() if key not in wanted]
        self._saved = {key: self._saved.get(key) or merge_positions(moved) for key in wanted}
        for key, (number, settings) in wanted.items():
            if key not in self._running:
                self._start(key, settings, client_options(config, number), assignment)

    async def stop(self) -> None:
        await self._stop(list(self._running))

    def positions(self) -> dict[str, Any]:
        return self._saved | {key: source.client.positions() for key, source in self._running.items()}

    def refresh(self) -> None:
        self._statuses = {key: source.client.status for key, source in self._running.items()}

    def problem(self, sensor: SensorId) -> str | None:
        """Why a sensor may be sending nothing, as of the last `refresh`."""
        for key, status in self._statuses.items():
            if problem := status.problems.get(f"{sensor.network}.{sensor.station}"):
                return f"{key}: {problem}"
        down = [key for key, status in self._statuses.items() if status.error and not status.connected]
        if down and len(self._running) > 1:
            down = [key for key in down if any(p.matches_sensor(sensor) for p in self._running[key].patterns)]
        return f"not connected to {down[0]}" if down else None

    def absent_stations(self, sensors: Collection[SensorId]) -> list[Sensor]:
        """Stale sensors that stand in the lists for stations that have brought none, as of the last `refresh`."""
        assignment, now_s, absent = self._assignment, time.monotonic(), {}
        for key, source in self._overdue().items():
            problems = self._statuses[key].problems if key in self._statuses else {}
            for name in source.absences.stations(sensors, problems):
                sensor = absent[name] = Sensor(name, assignment.plan, assignment.inventory, source.started_s)
                sensor.condition = sensor.assess(now_s, assignment.config.tables.sensors.stale_s, self.problem)
        return list(absent.values())

    def unmatched_wildcards(self, sensors: Collection[SensorId]) -> list[str]:
        return [pattern for source in self._overdue().values() for pattern in source.absences.wildcards(sensors)]

    def _overdue(self) -> dict[str, _Source]:
        """The sources whose stations have had the time to send something."""
        before_s = time.monotonic() - self._assignment.config.tables.sensors.stale_s
        return {key: source for key, source in self._running.items() if source.started_s < before_s}

    def report(self) -> dict[str, Any]:
        self.refresh()
        return {
            key: {"connected": s.connected, "connections": s.connections, "error": s.error, "problems": s.problems}
            for key, s in self._statuses.items()
        }

    def _start(self, key: str, settings: object, options: ClientOptions, assignment: Assignment) -> None:
        first = True

        async def deliver(records: list[Record]) -> None:
            nonlocal first
            await self._deliver(records)
            if first:
                first = False
                self.on_first_data()

        owns = assignment.owns if assignment.is_shared else None
        client = SeedLinkClient(options, deliver, self._drop, self._saved.get(key), owns)
        task, absences = asyncio.create_task(client.run()), Absences(options.patterns, assignment)
        self._running[key] = _Source(settings, options.patterns, client, task, absences, time.monotonic())
        self._watch(task)

    async def _stop(self, keys: list[str]) -> None:
        for key in keys:
            self._running[key].task.cancel()
        for key in keys:
            await asyncio.wait([self._running[key].task])
            self._saved[key] = self._running.pop(key).client.positions()
        self.refresh()

    def _drop(self, reason: str, message: str) -> None:
        self.dropped[reason] += 1
        log.log(logging.DEBUG if reason == "no_samples" else logging.WARNING, "dropped: %s", message)
