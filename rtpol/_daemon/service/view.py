"""The daemon as seen from outside: health, sensors, triggers and traces, gathered from all workers."""

import asyncio
import time
from collections import Counter
from typing import Any

from rtpol._config.load import Config
from rtpol._core.sensors.inventory import ChannelEpoch
from rtpol._core.sensors.record import SensorId
from rtpol._daemon.assignment import Assignment
from rtpol._daemon.service.announcer import Announcer
from rtpol._daemon.service.inventories import Inventories
from rtpol._daemon.service.pool import Pool
from rtpol._formats.payloads import to_plain
from rtpol._web.earthquakes.archiver import WaveformArchiver
from rtpol._web.earthquakes.store import FILE_NAME, WaveformStore
from rtpol._web.view import CatalogueView, Health, Reports

_TROUBLE = ("incomplete", "degraded", "paused", "stale", "failed")
_NAMED_SENSORS = 5  # in a problem, which must stay a line that can be read
_ANSWER_S, _LONG_ANSWER_S = 2.0, 7.0
_FRESH_S_PER_SENSOR = 0.001  # however many ask, reports take a small part of the workers' time
_CONNECTING_S = 10.0  # after the workers have started, for the first connections and records
_MANY_SENSORS = 200  # beyond this, reports are gathered ahead, and a scrape does not wait for them
_AHEAD_S, _AHEAD_S_PER_SENSOR = 5.0, 0.005


class View:
    """It meets the web server's DaemonView, which describes its methods."""

    def __init__(self, assignment: Assignment, pool: Pool, announcer: Announcer) -> None:
        self.assignment, self.pool, self.announcer = assignment, pool, announcer
        self.reload_problem: str | None = None
        self.inventories = Inventories()
        self._gathering: dict[bool, asyncio.Task[Reports]] = {}
        self._gathered_s = {False: 0.0, True: 0.0}
        self._starting_s = time.monotonic()  # when a worker was last seen starting
        self._held: Reports | None = None  # the last with sensors
        self._placed: tuple[Assignment | None, dict[str, ChannelEpoch]] = None, {}
        self.waveforms = WaveformStore(assignment.config.state_folder / FILE_NAME)
        self.archiver = WaveformArchiver(self)

    @property
    def config(self) -> Config:
        return self.assignment.config

    @property
    def instance(self) -> str:
        return self.assignment.instance

    @property
    def is_alive(self) -> bool:
        return self.pool.is_responsive

    @property
    def catalogue(self) -> CatalogueView:
        return self.announcer.earthquakes.catalogue

    @property
    def places(self) -> dict[str, tuple[float, float]]:
        return {
            sensor: (epoch.latitude_deg, epoch.longitude_deg)
            for sensor, epoch in self._latest_epochs().items()
            if epoch.latitude_deg is not None and epoch.longitude_deg is not None
        }

    def has_sensor(self, sensor: SensorId) -> bool:
        return self.assignment.shard.owns(*sensor[:2], "shard")

    def service_report(self) -> dict[str, Any]:
        announcer, earthquakes = self.announcer, self.announcer.earthquakes.report()
        storage_problems = [announcer.journal.problem, self.waveforms.problem, announcer.notifier.storage_problem]
        storage_problems.append(self.archiver.spool_problem)
        return {
            "triggers": announcer.trigger_counts,
            "events": announcer.journal.event_counts,
            "output": announcer.delivery.report(),
            "restarts": [worker.restarts for worker in self.pool.workers],
            "reload_problem": self.reload_problem,
            "inventory_problems": self.inventories.problems(self.config),
            "storage_problems": storage_problems + earthquakes["storage_problems"],
            "earthquakes": earthquakes,
            "sensor_checks": announcer.earthquakes.sensor_checks,
            "notifications": announcer.notifier.report(),
            "waveform_bytes": self.waveforms.stored_bytes,
            "spool_bytes": self.archiver.spool_bytes,
            "waveform_losses": self.archiver.losses,
        }

    async def snapshot(self) -> tuple[Reports, Health]:
        if self._sensor_count > _MANY_SENSORS and self._held is not None:
            up = {number for number, worker in enumerate(self.pool.workers) if worker.is_up}
            reports = {number: report for number, report in self._held.items() if number in up}
        else:
            reports = await self.reports()
        return reports, self._health(reports)

    async def gather_ahead(self) -> None:
        while True:
            if self._sensor_count > _MANY_SENSORS:
                await self.reports()
            await asyncio.sleep(max(_AHEAD_S, _AHEAD_S_PER_SENSOR * self._sensor_count))

    async def reports(self, with_sensors: bool = True) -> Reports:
        fresh_s = 0.1 + with_sensors * _FRESH_S_PER_SENSOR * self._sensor_count
        task = self._gathering.get(with_sensors)
        if task is None or (task.done() and time.monotonic() - self._gathered_s[with_sensors] > fresh_s):
            task = self._gathering[with_sensors] = asyncio.create_task(self._gather(with_sensors))
        return await asyncio.shield(task)

    async def stations(self) -> list[dict[str, Any]]:
        sensors = [sensor for report in (await self.reports()).values() for sensor in report["sensors"]]
        checks = {check.sensor: check for check in self.announcer.earthquakes.sensor_checks}
        left_out, epochs = self.announcer.earthquakes.report()["left_out"], self._latest_epochs()
        return [
            sensor
            | {key: getattr(epochs.get(name), key, None) for key in ("latitude_deg", "longitude_deg", "description")}
            | {"check": to_plain(checks.get(name)), "left_out": left_out.get(name)}
            for name, sensor in sorted({sensor["sensor"]: sensor for sensor in sensors}.items())
        ]

    def triggers(self) -> list[dict[str, Any]]:
        return list(self.announcer.journal.triggers.values())

    def events(self) -> list[dict[str, Any]]:
        return list(self.announcer.journal.events.values())

    async def traces(self, sensor: SensorId, request: dict[str, Any]) -> dict[str, Any] | None:
        worker = self.pool.owner(sensor)
        return await worker.call("traces", str(sensor), request, timeout_s=_ANSWER_S) if worker else None

    async def health(self) -> Health:
        return self._health(await self.reports(with_sensors=False))

    @property
    def _sensor_count(self) -> int:
        return sum(worker.sensors for worker in self.pool.workers)

    def _health(self, reports: Reports) -> Health:
        started = [worker.first_start.done() for worker in self.pool.workers] or [False]
        blocking = [
            f"worker {n} is not answering" if started[n] else f"worker {n} is starting, and may have to compile kernels"
            for n in range(len(started))
            if n not in reports
        ]
        problems = [self.reload_problem, self.announcer.problem, self.announcer.journal.problem, self.waveforms.problem]
        earthquakes = self.announcer.earthquakes.report()
        problems += [*earthquakes["problems"], *earthquakes["warnings"], *self.announcer.notifier.problems]
        problems.append(self.announcer.notifier.storage_problem)
        problems += self.archiver.problems
        outputs = [self.announcer.delivery.report(), *(o for r in reports.values() for o in r["outputs"].values())]
        for output in outputs:
            if not output["connected"]:
                blocking.append(f"not connected to {output['destination']}: {output['error'] or 'connecting'}")
            (blocking if output["refused"] else problems).extend(output["problems"])
            problems.append(output["storage_problem"])
        sources = [(name, source) for report in reports.values() for name, source in report["sources"].items()]
        problems += [f"SeedLink {name}: {source['error']}" for name, source in sources if source["error"]]
        problems += [report["checkpoint_problem"] for report in reports.values()]
        states = sum((Counter(report["states"]) for report in reports.values()), Counter[str]())
        total, states = states.total(), states - Counter(paused=sum(r["unsuited"] for r in reports.values()))
        problems += [report["limit_problem"] for report in reports.values()]
        problems += [f"{n} of {total} sensors: {state}" for state, n in states.items() if state in _TROUBLE]
        problems += _silences(reports) + self.inventories.problems(self.config)
        idle_shard = self.assignment.shard.total > 1 and not total and not any(s["error"] for _, s in sources)
        if not idle_shard and not self._data_flows(reports):
            blocking.append("no data is arriving")
        if not all(started):
            self._starting_s = time.monotonic()
        starting = bool(blocking) and time.monotonic() - self._starting_s < _CONNECTING_S
        return Health(not blocking, starting, list(dict.fromkeys(filter(None, blocking + problems))))

    def _data_flows(self, reports: Reports) -> bool:
        return any(
            any(source["connected"] for source in report["sources"].values())
            and not set(report["states"]) <= {"waiting", "stale"}
            for report in reports.values()
        )

    async def _gather(self, with_sensors: bool) -> Reports:
        timeout_s = _LONG_ANSWER_S if with_sensors else _ANSWER_S
        answers = await asyncio.gather(
            *(w.call("report", with_sensors, timeout_s=timeout_s) for w in self.pool.workers)
        )
        self._gathered_s[with_sensors] = time.monotonic()
        reports = {number: answer for number, answer in enumerate(answers) if answer}
        if with_sensors:
            self._held = reports
        return reports

    def _latest_epochs(self) -> dict[str, ChannelEpoch]:
        if self._placed[0] is not self.assignment:
            in_order = sorted(self.assignment.epochs, key=lambda epoch: epoch.start_ns)
            self._placed = self.assignment, {epoch.sensor: epoch for epoch in in_order}
        return self._placed[1]


def _silences(reports: Reports) -> list[str]:
    """A wildcard is silent only if it has brought no worker a sensor."""
    unmatched = Counter(pattern for report in reports.values() for pattern in set(report["unmatched"]))
    names = sorted(pattern for pattern, workers in unmatched.items() if workers == len(reports))
    names += sorted(name for report in reports.values() for name in report["stale"])
    others = f" and {len(names) - _NAMED_SENSORS} more" * (len(names) > _NAMED_SENSORS)
    return [f"no usable data from {', '.join(names[:_NAMED_SENSORS])}{others}"] if names else []
