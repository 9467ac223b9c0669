"""Copying each earthquake's waveforms from the workers' trace caches to the store, as they arrive."""

import asyncio
import base64
import logging
import math
import time
from contextlib import suppress
from dataclasses import dataclass, field

from rtpol._core.results.earthquake import Earthquake
from rtpol._core.results.outputs import RAW
from rtpol._core.sensors.record import SensorId
from rtpol._formats.payloads import earthquake_from_json
from rtpol._web.earthquakes.section import SectionLayout
from rtpol._web.earthquakes.store import KeptTrace, StoreError
from rtpol._web.traces.requests import SampleRequest
from rtpol._web.view import DaemonView, ask_each

log = logging.getLogger(__name__)

MAX_SENSORS = 24  # of one earthquake

_TICK_S = 2.0
_RECENT = 50  # earthquakes that are looked at
_MAX_AT_ONCE = 8  # earthquakes copied in one tick
_SENSORS_AT_ONCE = 4
_PATIENCE_S = 900.0  # for a late sensor or a slow filter, after the last revision
_SENSORS_FRESH_S = 10.0


@dataclass
class _Job:
    earthquake: Earthquake
    until_s: float  # monotonic
    window_s: tuple[float, float]
    taken_s: dict[str, dict[str, float]]  # by sensor and filter
    wanted: dict[str, list[str]] = field(default_factory=dict)  # the filters of each sensor that is not yet complete
    copied_s: float = 0.0  # monotonic


class Keeper:
    def __init__(self, view: DaemonView) -> None:
        self._view, self._store = view, view.waveforms
        self._jobs: dict[bytes, _Job] = {}  # by the payload of the revision
        self._filters: dict[str, list[str]] = {}  # of each sensor that has data and a place
        self._learned_s = -math.inf
        self._budget_bytes: int | None = None

    async def run(self) -> None:
        while True:
            try:
                await self.tick()
            except Exception:  # triggers and earthquakes matter more than their pictures
                log.exception("copying the earthquakes' waveforms failed")
            await asyncio.sleep(_TICK_S)

    async def tick(self) -> None:
        budget_bytes = round(self._view.config.tables.state.waveforms_mb * 2**20)
        with suppress(StoreError):  # the store reports it, and the next tick tries again
            if budget_bytes != self._budget_bytes:
                await self._store.shrink(budget_bytes)
                self._budget_bytes = budget_bytes
            if not (await self._view.health()).starting and budget_bytes:
                for job in await self._due():
                    await self._copy(job, budget_bytes)

    async def _due(self) -> list[_Job]:
        """Those that have waited longest, so that in a swarm each gets its turn."""
        payloads = self._view.catalogue.latest(_RECENT)
        await self._learn_sensors(has_news=not self._jobs.keys() >= set(payloads))
        self._jobs = {
            payload: self._jobs.get(payload) or await self._plan(earthquake_from_json(payload))
            for payload in reversed(payloads)
        }
        due = [job for job in self._open_jobs() if job.wanted or not job.copied_s]
        return sorted(due, key=lambda job: job.copied_s)[:_MAX_AT_ONCE]

    def _open_jobs(self) -> list[_Job]:
        return [job for job in self._jobs.values() if time.monotonic() < job.until_s]

    async def _learn_sensors(self, has_news: bool) -> None:
        """A sensor with an arrival may be unknown because it is new, or because its worker was too busy to answer."""
        lacks_one = any(a.sensor not in self._filters for job in self._open_jobs() for a in job.earthquake.arrivals)
        if (has_news or lacks_one) and time.monotonic() - self._learned_s > _SENSORS_FRESH_S:
            stations = await self._view.stations()
            found = {
                s["sensor"]: [RAW, *s["lookahead_s"]]
                for s in stations
                if s["rate_hz"] and s["latitude_deg"] is not None
            }
            if not found.keys() <= self._filters.keys():
                self._jobs = {}  # all are planned anew
            self._filters |= found
            self._learned_s = time.monotonic()

    async def _plan(self, earthquake: Earthquake) -> _Job:
        layout = SectionLayout(earthquake, self._view)
        taken_s = await self._store.ends_s(earthquake.id)
        chosen = list(dict.fromkeys([*taken_s, *layout.choose(list(self._filters))]))[:MAX_SENSORS]
        job = _Job(earthquake, time.monotonic() + _PATIENCE_S, layout.window_s(chosen), taken_s)
        if earthquake.status != "withdrawn":
            job.wanted = {name: self._filters.get(name, [RAW]) for name in chosen}
        return job

    async def _copy(self, job: _Job, budget_bytes: int) -> None:
        earthquake, (start_s, end_s) = job.earthquake, job.window_s
        pieces: list[KeptTrace] = []
        taken_s = {}
        asked = {
            sensor: SampleRequest(start_s=start_s, end_s=end_s, taken_s=job.taken_s.get(sensor, {}))
            for sensor in job.wanted
        }
        requests = [(SensorId.parse(sensor), request.model_dump()) for sensor, request in asked.items()]
        for sensor, answer in zip(asked, await ask_each(self._view, requests, _SENSORS_AT_ONCE), strict=True):
            traces = answer or {}
            taken_s[sensor] = asked[sensor].taken_s | {name: trace["taken_s"] for name, trace in traces.items()}
            pieces += [
                KeptTrace(name, sensor, first_s, trace["rate_hz"], trace["components"], base64.b64decode(data))
                for name, trace in traces.items()
                for first_s, data in trace["runs"]
            ]
        magnitude = None if earthquake.status == "withdrawn" else earthquake.magnitude
        await self._store.add(earthquake.id, magnitude, pieces, budget_bytes)
        job.taken_s |= taken_s
        job.copied_s = time.monotonic()
        for sensor, ends_s in taken_s.items():
            if all(ends_s.get(name, -math.inf) >= end_s for name in job.wanted[sensor]):
                del job.wanted[sensor]
