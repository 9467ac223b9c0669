"""Copying to the store whatever it lacks of each earthquake's waveforms.

Raw samples come from the spool. An earthquake is looked at when it is revised, and when the spool gains something in
its minutes. At a start the whole spool is news, so a restart, a catch-up and a backfill need no rules of their own.

Filtered samples come from the workers' memory, for as long as a filter may still give them. They have a loop of their
own, so that a worker that does not answer holds up no raw samples.
"""

import asyncio
import base64
import logging
import math
import time
from collections import Counter
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime

import orjson

from rtpol._core.results.earthquake import Earthquake
from rtpol._core.results.outputs import RAW
from rtpol._core.sensors.record import SensorId
from rtpol._formats.database import StorageError
from rtpol._formats.payloads import earthquake_from_json
from rtpol._formats.spool import FOLDER_NAME, Run, minutes
from rtpol._web.earthquakes.missing import (
    AWAITED,
    MADE_WAY,
    NOT_IN_MEMORY,
    NOT_RECEIVED,
    NOT_SPOOLED,
    RAW_LOSSES,
    REASONS,
    KeptTrace,
    Missing,
    Span,
    Stretch,
    fill,
    shared,
    without,
)
from rtpol._web.earthquakes.section import MAX_SENSORS, MOST_HELD_SENSORS, SectionLayout, widest_window_s
from rtpol._web.earthquakes.spool import Spool
from rtpol._web.earthquakes.store import Holdings
from rtpol._web.traces.requests import SampleRequest
from rtpol._web.view import DaemonView, Json, ask_each

log = logging.getLogger(__name__)

_TICK_S = 2.0
_BACKLOG_TICK_S = 0.2
_IDLE_SCAN_S = 10.0  # between listings of the spool while no earthquake waits for samples
_WHOLE_CATALOGUE = 1_000_000
_MAX_AT_ONCE = 8  # earthquakes copied in one tick
_SENSORS_AT_ONCE = 4
_WAIT_S = 900.0  # for a slow filter or a worker's restart, after an earthquake's last change
_LOSS_SHOWS_S = 600.0  # long enough for an alert that waits five minutes


@dataclass
class _Job:
    """The work on one revision. Its times are the archiver's clock's."""

    payload: bytes
    window_s: Span
    is_revised: bool  # since the start, and not looked at since
    raw_due_s: float | None = None  # since when the spool may have something for it
    filtered_due_s: float | None = None  # likewise for the workers
    waits_until_s: float | None = None  # while its samples may be on their way

    @property
    def needs_spool(self) -> bool:
        return self.is_revised or self.raw_due_s is not None or self.waits_until_s is not None

    def is_in(self, changed_minutes: set[int]) -> bool:
        return not changed_minutes.isdisjoint(minutes(*self.window_s))


class WaveformArchiver:
    def __init__(self, view: DaemonView, clock: Callable[[], float] = time.monotonic) -> None:
        self._view, self._store, self._clock = view, view.waveforms, clock
        self._spool = Spool(view.config.state_folder / FOLDER_NAME)
        self._jobs = {p: _new_job(p, is_revised=False) for p in view.catalogue.latest(_WHOLE_CATALOGUE)}  # by payload
        self._losses = Counter(dict.fromkeys((*RAW_LOSSES, NOT_IN_MEMORY), 0))
        self._lost_s: dict[str, tuple[float, str]] = {}  # by reason: when it last happened, and to which earthquake
        self.spool_problem: str | None = None
        self._scanned_s = -math.inf
        self._shrunk_to_bytes: int | None = None
        self._times_emptied = 0

    @property
    def losses(self) -> dict[str, int]:
        """How many earthquakes have lost waveforms since the start, by reason."""
        return {**self._losses, MADE_WAY: self._store.made_way}

    @property
    def spool_bytes(self) -> int:
        return self._spool.stored_bytes

    @property
    def problems(self) -> list[str]:
        recent = [
            f"earthquake {key} lacks raw waveforms. {REASONS[reason]}"
            for reason, (at_s, key) in self._lost_s.items()
            if self._clock() - at_s < _LOSS_SHOWS_S
        ]
        return [self.spool_problem, *recent] if self.spool_problem else recent

    def is_due(self, payload: bytes) -> bool:
        job = self._jobs.get(payload)
        return job is None or job.needs_spool or job.filtered_due_s is not None

    async def run(self) -> None:
        await asyncio.gather(_repeat(self.copy_raw), _repeat(self.copy_filtered))

    async def copy_raw(self) -> bool:
        """Return whether more earthquakes are due."""
        if self._times_emptied != self._store.times_emptied:  # all that the spool holds is news again
            self._times_emptied, self._spool = self._store.times_emptied, Spool(self._spool.folder)
            self._scanned_s = -math.inf
        jobs, now_s = await self._read_catalogue(), self._clock()
        if now_s - self._scanned_s < _IDLE_SCAN_S and not any(job.needs_spool for job in jobs):
            await self._store_raw([])
            return False
        try:
            self._mark_due(jobs, await asyncio.to_thread(self._spool.scan), now_s)
            self._scanned_s = now_s
            due = sorted((job for job in jobs if job.raw_due_s is not None), key=lambda job: job.raw_due_s or 0)
            try:
                has_more = await self._store_raw(due)
            finally:  # the spool keeps its bounds, whatever is wrong with one earthquake
                spool_mb = self._view.config.tables.state.spool_mb if self._budget_bytes else 0
                await asyncio.to_thread(self._spool.trim, round(spool_mb * 2**20))
            self.spool_problem = None
        except OSError as error:
            problem = f"the spool of raw samples cannot be used: {error}"
            if problem != self.spool_problem:
                log.error("%s", problem)
            self.spool_problem = problem
            return False
        return has_more

    async def copy_filtered(self) -> bool:
        """Those that have waited longest, so that in a swarm each gets its turn."""
        due = [job for job in reversed(self._jobs.values()) if job.filtered_due_s is not None]
        with suppress(StorageError):  # the store reports it, and the next tick tries again
            for job in sorted(due, key=lambda job: job.filtered_due_s or 0)[:_MAX_AT_ONCE]:
                job.filtered_due_s = self._clock()
                await self._copy_filtered(job)
        return False

    @property
    def _budget_bytes(self) -> int:
        return round(self._view.config.tables.state.waveforms_mb * 2**20)

    async def _read_catalogue(self) -> list[_Job]:
        """A job for each earthquake, those that were revised last first."""
        payloads, known = self._view.catalogue.latest(_WHOLE_CATALOGUE), self._jobs
        if list(known) != payloads:
            self._jobs = await asyncio.to_thread(
                lambda: {p: known.get(p) or _new_job(p, is_revised=True) for p in payloads}
            )
        return list(reversed(self._jobs.values()))

    def _mark_due(self, jobs: list[_Job], changed_minutes: set[int], now_s: float) -> None:
        for job in jobs:
            if job.raw_due_s is not None:
                continue
            if job.is_revised or job.is_in(changed_minutes):
                job.raw_due_s, job.waits_until_s = now_s, now_s + _WAIT_S
            elif job.waits_until_s is not None and now_s >= job.waits_until_s:
                job.raw_due_s, job.waits_until_s = now_s, None

    async def _store_raw(self, due: list[_Job]) -> bool:
        try:
            if self._shrunk_to_bytes != (budget_bytes := self._budget_bytes):
                await self._store.shrink(budget_bytes)
                self._shrunk_to_bytes = budget_bytes
            for job in due[:_MAX_AT_ONCE]:
                job.raw_due_s = self._clock()  # if it fails, the others have their turn first
                if budget_bytes:
                    await self._copy_raw(job)
                job.raw_due_s, job.is_revised = None, False
            await self._store.retry()
        except StorageError:  # the store reports it, and the next tick tries again
            return False
        return len(due) > _MAX_AT_ONCE

    async def _copy_raw(self, job: _Job) -> None:
        earthquake = earthquake_from_json(job.payload)
        holdings = await self._store.holdings(earthquake.id)
        if earthquake.status == "withdrawn" or (holdings.has_made_way and not job.is_revised):
            await self._store.set_magnitude(earthquake.id, None)
            job.filtered_due_s = self._clock()  # what was awaited of the samples held must still be settled
            return
        layout = SectionLayout(earthquake, self._view)
        sensors = await asyncio.to_thread(self._choose, earthquake, layout, holdings)
        job.window_s = layout.window_s(sensors)
        pieces, missing = await asyncio.to_thread(self._from_spool, job, earthquake, sensors, holdings)
        if pieces or job.is_revised or missing != [one for one in holdings.missing if one.filter == RAW]:
            await self._store.add_raw(earthquake.id, earthquake.magnitude, pieces, missing, self._budget_bytes)
        self._count_losses(earthquake.id, holdings, missing)
        job.filtered_due_s = self._clock()

    def _choose(self, earthquake: Earthquake, layout: SectionLayout, holdings: Holdings) -> list[str]:
        arrived = [a.sensor for a in earthquake.arrivals if self._view.has_sensor(SensorId.parse(a.sensor))]
        heard = self._spool.sensors(*layout.window_s(layout.choose(arrived)[:MAX_SENSORS]))
        best = layout.choose([*arrived, *heard])[:MAX_SENSORS]
        held = [sensor for _, sensor in holdings.held]
        return sorted(list(dict.fromkeys([*held, *best]))[:MOST_HELD_SENSORS])

    def _from_spool(
        self, job: _Job, earthquake: Earthquake, sensors: list[str], holdings: Holdings
    ) -> tuple[list[KeptTrace], list[Missing]]:
        lacking = {s: holes for s in sensors if (holes := holdings.raw_holes(s, job.window_s))}

        def is_lacking(run: Run) -> bool:
            return any(run.start_s < end_s and start_s < run.end_s for start_s, end_s in lacking[run.sensor])

        runs = self._spool.runs(*job.window_s, lacking, is_lacking) if lacking else []
        pieces, missing = [], []
        for sensor, holes in lacking.items():
            own = [run for run in runs if run.sensor == sensor]
            offered = [KeptTrace(RAW, sensor, r.start_s, r.rate_hz, r.components, r.data) for r in own if r.data]
            taken, left = fill(holes, offered)
            pieces += taken
            missing += _explain_raw(job, earthquake, sensor, left, own, holdings)
        return pieces, sorted(missing)

    async def _copy_filtered(self, job: _Job) -> None:
        key, due_s = orjson.loads(job.payload)["id"], job.filtered_due_s
        holdings = await self._store.holdings(key)
        asked = {s: spans for name, s in holdings.held if name == RAW and (spans := self._unfiltered(s, holdings))}
        requests = [(SensorId.parse(s), SampleRequest(spans_s=spans).model_dump()) for s, spans in asked.items()]
        pieces, missing = [], []
        for sensor, answer in zip(asked, await ask_each(self._view, requests, _SENSORS_AT_ONCE), strict=True):
            for name, holes in asked[sensor].items():
                trace = (answer or {}).get(name)
                taken, left = fill(holes, _offered(name, sensor, trace) if trace else [])
                pieces += taken
                through_s = math.inf if job.waits_until_s is None else trace["through_s"] if trace else -math.inf
                missing += [_explain_filtered(name, sensor, hole, through_s, holdings) for hole in left]
        if pieces or sorted(missing) != [one for one in holdings.missing if one.filter != RAW]:
            await self._store.add_filtered(key, pieces, missing, self._budget_bytes)
        self._count_losses(key, holdings, missing)
        if job.filtered_due_s == due_s and not any(one.reason == AWAITED for one in missing):
            job.filtered_due_s = None

    def _unfiltered(self, sensor: str, holdings: Holdings) -> dict[str, list[Span]]:
        names = [plan.name for plan in self._view.config.plan.filters if plan.applies_to(SensorId.parse(sensor))]
        holes = {name: holdings.filtered_holes(name, sensor) for name in names}
        return {name: spans for name, spans in holes.items() if spans}

    def _count_losses(self, key: str, before: Holdings, missing: list[Missing]) -> None:
        for reason in {one.reason for one in missing}.difference(one.reason for one in before.missing):
            if reason in self._losses:
                self._losses[reason] += 1
            if reason in RAW_LOSSES:
                log.warning("earthquake %s lacks raw waveforms. %s", key, REASONS[reason])
                self._lost_s[reason] = self._clock(), key


async def _repeat(step: Callable[[], Awaitable[bool]]) -> None:
    while True:
        has_more = False
        try:
            has_more = await step()
        except Exception:  # triggers and earthquakes matter more than their pictures
            log.exception("copying the earthquakes' waveforms failed")
        await asyncio.sleep(_BACKLOG_TICK_S if has_more else _TICK_S)


def _new_job(payload: bytes, is_revised: bool) -> _Job:
    return _Job(payload, widest_window_s(datetime.fromisoformat(orjson.loads(payload)["time"]).timestamp()), is_revised)


def _offered(name: str, sensor: str, trace: Json) -> list[KeptTrace]:
    return [
        KeptTrace(name, sensor, start_s, trace["rate_hz"], trace["components"], base64.b64decode(data))
        for start_s, data in trace["runs"]
    ]


def _explain_filtered(name: str, sensor: str, hole: Span, through_s: float, before: Holdings) -> Missing:
    """What was given up stays so, though a worker that has just started cannot say that it is past."""
    lost = Missing(name, sensor, *hole, NOT_IN_MEMORY)
    return lost if hole[1] <= through_s or lost in before.missing else lost._replace(reason=AWAITED)


def _explain_raw(
    job: _Job, earthquake: Earthquake, sensor: str, holes: list[Span], runs: list[Run], before: Holdings
) -> list[Missing]:
    """The spool says what it has lost. Of the rest, a hole with an arrival in it did have samples."""
    missing = []
    for run in runs:
        if run.loss:
            stretch = Stretch(run.start_s, run.end_s, run.rate_hz)
            missing += [Missing(RAW, sensor, *span, run.loss) for span in shared(holes, stretch)]
            holes = without(holes, [stretch])
    arrivals_s = [arrival.time.timestamp() for arrival in earthquake.arrivals if arrival.sensor == sensor]
    was_given_up = any(one.sensor == sensor and one.reason == NOT_SPOOLED for one in before.missing)
    for start_s, end_s in holes:
        may_be_on_its_way = end_s == job.window_s[1] and job.waits_until_s is not None and not was_given_up
        had_samples = any(start_s <= at_s < end_s for at_s in arrivals_s)
        reason = (AWAITED if may_be_on_its_way else NOT_SPOOLED) if had_samples else NOT_RECEIVED
        missing.append(Missing(RAW, sensor, start_s, end_s, reason))
    return missing
