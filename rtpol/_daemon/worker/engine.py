"""A worker's sensors: records in, outputs to the publisher. Triggers leave at once; filters run in between."""

import asyncio
import itertools
import logging
import time
from collections import Counter, deque
from collections.abc import AsyncIterator, Callable
from typing import Any

from rtpol._core.results.outputs import RAW, Output, Polarization, Waveform
from rtpol._core.results.reading import Reading
from rtpol._core.results.trigger import Candidate, Trigger
from rtpol._core.sensors.record import Record, SensorId
from rtpol._daemon.assignment import Assignment
from rtpol._daemon.worker.admission import Admission
from rtpol._daemon.worker.evidence import EvidenceSender
from rtpol._daemon.worker.publisher import Publisher
from rtpol._daemon.worker.sensor import Sensor
from rtpol._daemon.worker.spool_writer import SpoolWriter
from rtpol._formats.database import set_aside
from rtpol._formats.snapshot import read_snapshot
from rtpol._formats.spool import FOLDER_NAME
from rtpol._web.traces.cache import TraceCache

log = logging.getLogger(__name__)

_SLICE_S = 0.004  # of work that is not urgent, before the sockets get a turn
_BREATH_S = 0.001  # a trigger needs several turns of the event loop to leave
_MAX_GATHERED_S = 30.0  # of data that waits for the filters
_TICK, _LEAST_WAIT = 0.5, 0.75  # of `batch_s`: sensors are filtered in groups, which keeps the code in the CPU's cache
_LEAST_TICK_S = 0.03
_REVIEW_EVERY = 3  # sweeps, for a sensor that is running
_QUIET_STATES = ("waiting", "warming_up", "running")


class Engine:
    def __init__(
        self,
        assignment: Assignment,
        publisher: Publisher,
        on_trigger: Callable[[bytes], None],
        evidence: EvidenceSender,
    ) -> None:
        self.sensors: dict[SensorId, Sensor] = {}
        self.admission = Admission(assignment)
        self.history = TraceCache(_history_bytes(assignment))
        self.spool = SpoolWriter(assignment.folder.path / FOLDER_NAME)
        self._is_spooling = _keeps_waveforms(assignment)
        self.source_problem: Callable[[SensorId], str | None] = lambda sensor: None
        self.on_forget: Callable[[SensorId], None] = lambda sensor: None
        self.compute_s = {"detect": 0.0, "filter": 0.0}
        self.dropped: Counter[str] = Counter()
        self._assignment, self._publisher, self._on_trigger = assignment, publisher, on_trigger
        self._evidence = evidence
        self._table = assignment.config.tables.sensors
        self._due: deque[tuple[float, Sensor]] = deque()

    def restore(self) -> None:
        folder = self._assignment.folder
        for sensor_id in self._assignment.wanted(folder.sensors()):
            if self.admission.ignores(sensor_id, None):
                self._forget(self._new(sensor_id))
            elif (state := read_snapshot(folder.sensor(sensor_id))) and (sensor := self._admit(sensor_id, True)):
                try:
                    sensor.load_state(state)
                except (LookupError, TypeError, ValueError) as error:
                    set_aside(folder.sensor(sensor_id), repr(error))
        self._take_up()

    def reconfigure(self, assignment: Assignment) -> None:
        old, self._assignment, self._table = self._assignment, assignment, assignment.config.tables.sensors
        for sensor_id in self.sensors.keys() - assignment.wanted(list(self.sensors)):
            self._forget(self.sensors.pop(sensor_id))
        self.admission = Admission(assignment)
        if assignment.plan != old.plan or assignment.epochs != old.epochs:
            for sensor in self.sensors.values():
                self._emit(sensor, sensor.reconfigure(assignment.plan, assignment.inventory))
        self._publisher.configure(assignment)
        self._evidence.configure(assignment)
        self._is_spooling = _keeps_waveforms(assignment)
        if _history_bytes(assignment) != _history_bytes(old):
            self.history = TraceCache(_history_bytes(assignment))
        self._take_up()

    def receive(self, records: list[Record]) -> None:
        now_s = time.monotonic()
        wall_ns = time.time_ns()
        groups: dict[SensorId, list[Record]] = {}
        for record in records:
            groups.setdefault(record.sensor, []).append(record)
        behind = []
        for sensor_id, group in groups.items():
            if sensor_id not in self.sensors and self.admission.ignores(sensor_id, group[0].rate_hz):
                continue
            if not (sensor := self.sensors.get(sensor_id) or self._admit(sensor_id)):
                self.dropped["sensor_limit"] += len(group)
                continue
            if outputs := sensor.push(group, now_s, wall_ns):
                self._emit(sensor, outputs, now_s)
            if (gathered_s := sensor.gathered_s) >= _MAX_GATHERED_S:
                behind.append(sensor)
            elif gathered_s and not sensor.queued:
                sensor.queued = True
                self._due.append((now_s + _LEAST_WAIT * self._table.batch_s, sensor))
        self.compute_s["detect"] += time.monotonic() - now_s
        for sensor in behind:
            self._filter(sensor)

    async def run_filters(self) -> None:
        while True:
            await asyncio.sleep(max(_LEAST_TICK_S, _TICK * self._table.batch_s))
            while self._due and self._due[0][0] <= (now_s := time.monotonic()):
                while self._due and self._due[0][0] <= now_s and time.monotonic() - now_s < _SLICE_S:
                    sensor = self._due.popleft()[1]
                    sensor.queued = False
                    self._filter(sensor)
                await asyncio.sleep(_BREATH_S)

    async def run_sweeps(self, refresh: Callable[[], None]) -> None:
        """Attend to what the passing of time changes, often enough for the shortest wait."""
        for sweep in itertools.count():
            refresh()
            heard_s = max((sensor.heard_s for sensor in self.sensors.values()), default=0.0)
            async for sensor in self._each():
                now_s = time.monotonic()
                if self.admission.has_expired(sensor.id, max(heard_s, self.admission.refused_s) - sensor.heard_s):
                    log.warning("%s has long been silent, and is forgotten", sensor.name)
                    self._forget(self.sensors.pop(sensor.id))
                    continue
                if outputs := sensor.tend(now_s, self._table.stale_s):
                    self._emit(sensor, outputs)
                running = sensor.condition.state == "running" and not sensor.is_stale(now_s, self._table.stale_s)
                if not running or sweep % _REVIEW_EVERY == 0:
                    self._review(sensor, now_s)
            await asyncio.sleep(min(max(0.5, min(self._table.stale_s, self._table.reorder_s) / 2), 2.5))

    async def finish(self, give_tails: bool) -> None:
        async for sensor in self._each():
            self._emit(sensor, sensor.tails() if give_tails else sensor.filter())
            for delivery in self._publisher.deliveries.values():
                await delivery.catch_up()

    async def report(self) -> list[dict[str, Any]]:
        reports = []
        async for sensor in self._each():
            if not sensor.condition.state:
                self._review(sensor, time.monotonic())
            reports.append(sensor.report())
        return reports

    def republish_states(self) -> None:
        for sensor in self.sensors.values():
            if sensor.condition.state:
                self._publisher.state(sensor)

    @property
    def unsuited(self) -> int:
        """How many sensors that only a wildcard brought are paused for a rate that nothing configured suits."""
        paused = (
            s for s in self.sensors.values() if s.condition.state == "paused" and s.id not in self.admission.named
        )
        return sum(not sensor.pipeline.aligner.obstacle() for sensor in paused)

    @property
    def filter_queue(self) -> int:
        return len(self._due)

    async def _each(self) -> AsyncIterator[Sensor]:
        began_s = time.monotonic()
        for sensor in list(self.sensors.values()):
            if time.monotonic() - began_s > _SLICE_S:
                await asyncio.sleep(0)
                began_s = time.monotonic()
            if sensor.id in self.sensors:
                yield sensor

    def _take_up(self) -> None:
        """Bring the sensors in line with a configuration that they did not start under, and expect the named ones."""
        for sensor in self.sensors.values():
            self._publisher.reclaim_codes(sensor)
        for sensor in self.sensors.values():
            self._emit(sensor, sensor.check_metadata())
        for sensor_id in self.admission.named:
            if sensor_id not in self.sensors:
                self._admit(sensor_id)

    def _admit(self, sensor_id: SensorId, had_place: bool = False) -> Sensor | None:
        if self.admission.admits(sensor_id, len(self.sensors), time.monotonic(), had_place):
            self.sensors[sensor_id] = self._new(sensor_id)
        return self.sensors.get(sensor_id)

    def _new(self, sensor_id: SensorId) -> Sensor:
        return Sensor(sensor_id, self._assignment.plan, self._assignment.inventory, time.monotonic())

    def _forget(self, sensor: Sensor) -> None:
        self._emit(sensor, sensor.tails())
        self._publisher.clear_state(sensor)
        self.history.forget(sensor.id)
        self.on_forget(sensor.id)

    def _filter(self, sensor: Sensor) -> None:
        began_s = time.monotonic()
        self._emit(sensor, sensor.filter())
        processor = sensor.pipeline.processor
        if sensor.condition.state != "running" or (processor and processor.start_ns != sensor.segment_ns):
            self._review(sensor, began_s)
        self.compute_s["filter"] += time.monotonic() - began_s

    def _review(self, sensor: Sensor, now_s: float) -> None:
        condition = sensor.assess(now_s, self._table.stale_s, self.source_problem)
        segment_ns = sensor.pipeline.processor.start_ns if sensor.pipeline.processor else None
        if (condition, segment_ns) != (sensor.condition, sensor.segment_ns) and sensor.id in self.sensors:
            if condition.state != sensor.condition.state:
                usual = condition.state in _QUIET_STATES or sensor.condition.state in ("", "waiting")
                level = logging.INFO if usual else logging.WARNING
                log.log(level, "%s is %s: %s", sensor.name, condition.state, condition.reason)
            sensor.condition, sensor.segment_ns = condition, segment_ns
            self._publisher.state(sensor)

    def _emit(self, sensor: Sensor, outputs: list[Output], cause_s: float | None = None) -> None:
        for output in outputs:
            if isinstance(output, Waveform):
                self.history.add(output)
                if output.filter != RAW:
                    self._publisher.waveform(sensor, output)
                elif self._is_spooling:
                    self.spool.add(sensor.name, output)
            elif isinstance(output, Trigger):
                self.history.mark(sensor.id, output)
                self._on_trigger(self._publisher.trigger(sensor, output, cause_s))
                self._evidence.add(output)
            elif isinstance(output, Candidate | Reading):
                self._evidence.add(output)
            elif isinstance(output, Polarization):
                self._publisher.polarization(sensor, output)


def _keeps_waveforms(assignment: Assignment) -> bool:
    """Only shard 0 has a catalogue, and only where earthquakes are located."""
    is_locating = assignment.shard.number == 0 and assignment.plan.clip_counts is not None
    return is_locating and assignment.config.tables.state.waveforms_mb > 0


def _history_bytes(assignment: Assignment) -> int:
    return round(assignment.config.tables.http.history_mb * 2**20 / assignment.worker.total)
