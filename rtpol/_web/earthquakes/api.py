"""The routes under /api/earthquakes. docs/reference/api.md describes each."""

import asyncio
import re
from datetime import datetime, timedelta
from functools import lru_cache
from typing import Annotated, Literal

import orjson
from aiohttp import web
from pydantic import BeforeValidator, Field

from rtpol._core.errors import DataError
from rtpol._core.results.outputs import RAW
from rtpol._core.sensors.record import SensorId
from rtpol._core.settings import Settings
from rtpol._core.types import NS
from rtpol._formats.earthquakes.writing import FORMATS
from rtpol._formats.miniseed import encode
from rtpol._formats.payloads import earthquake_from_json
from rtpol._pipeline.plan import FilterPlan
from rtpol._web.earthquakes.completeness import describe_missing
from rtpol._web.earthquakes.missing import KeptTrace, joined
from rtpol._web.earthquakes.section import SectionLayout, record_section
from rtpol._web.earthquakes.store import Holdings
from rtpol._web.routes import Route, error_response, json_response, to_time
from rtpol._web.traces.requests import Component, FilterName
from rtpol._web.view import DaemonView, Json

_MAX_SUMMARIES = 500
_MAX_CONVERTED_BYTES = 8 * 2**20  # of JSON that one request turns into another format

Time = Annotated[datetime, BeforeValidator(to_time)]


class _Selection(Settings):
    format: Literal["json", "csv", "quakeml", "geojson"] = "json"
    limit: Annotated[int, Field(ge=1, le=10_000)] = 100
    id: str | None = None
    start: Time | None = None
    end: Time | None = None
    min_magnitude: float | None = None
    withdrawn: Literal["true", "false"] = "false"


class _Latest(Settings):
    limit: Annotated[int, Field(ge=1, le=_MAX_SUMMARIES)] = 100
    start: Time | None = None
    min_magnitude: float | None = None


class _Waveforms(Settings):
    id: str
    filter: FilterName = RAW


class _Section(_Waveforms):
    component: Component = 0
    points: Annotated[int, Field(ge=10, le=1500)] = 800


class EarthquakeApi:
    def __init__(self, view: DaemonView) -> None:
        self._view, self._store = view, view.waveforms
        self._converting = asyncio.Lock()  # one thread at a time competes with the event loop
        self.routes: dict[str, Route] = {
            "/api/earthquakes": self._earthquakes,
            "/api/earthquakes/latest": self._latest,
            "/api/earthquakes/section": self._section,
            "/api/earthquakes/waveforms": self._waveforms,
        }

    async def _earthquakes(self, request: web.Request) -> web.Response:
        asked = _Selection.parse(dict(request.query), "")
        payloads = self._select(asked)
        if asked.format == "json":
            return web.Response(body=b"[%b]" % b",".join(payloads), content_type="application/json")
        if sum(map(len, payloads)) > _MAX_CONVERTED_BYTES:
            raise DataError(f"{len(payloads)} earthquakes are too many for {asked.format}; narrow start, end or limit")
        form = FORMATS[asked.format]
        async with self._converting:
            text = await asyncio.to_thread(lambda: form.write([earthquake_from_json(one) for one in payloads]))
        return _download(text.encode(), form.media_type, asked.id or "earthquakes", form.suffix)

    def _select(self, asked: _Selection) -> list[bytes]:
        """In the order of their times."""
        catalogue = self._view.catalogue
        if asked.id is not None:
            return list(filter(None, [catalogue.get(asked.id)]))
        return catalogue.select(
            start=asked.start,
            end=asked.end and asked.end - timedelta(microseconds=1),
            min_magnitude=asked.min_magnitude,
            withdrawn=asked.withdrawn == "true",
            limit=asked.limit,
        )[::-1]

    async def _latest(self, request: web.Request) -> web.Response:
        payloads = self._view.catalogue.select(withdrawn=True, **dict(_Latest.parse(dict(request.query), "")))
        return json_response([_summary(payload) for payload in payloads])

    async def _section(self, request: web.Request) -> web.Response:
        asked = _Section.parse(dict(request.query), "")
        if not (payload := self._view.catalogue.get(asked.id)):
            return error_response(404, f"the catalogue has no earthquake {asked.id!r:.80}")
        holdings, lacking = await self._holdings(asked, payload)
        pieces = await self._store.read(asked.id, asked.filter)
        layout = SectionLayout(earthquake_from_json(payload), self._view)
        section = await asyncio.to_thread(
            record_section, layout, holdings.sensors, pieces, asked.component, asked.points
        )
        filters = sorted({name for name, _ in holdings.held} - {RAW})
        return json_response(section | {"filters": filters, "missing": lacking})

    async def _holdings(self, asked: _Waveforms, payload: bytes) -> tuple[Holdings, list[Json]]:
        """With what is missing. The archiver is asked first, or it could finish unseen after the store has answered."""
        is_due = self._view.archiver.is_due(payload)
        holdings, earthquake = await self._store.holdings(asked.id), earthquake_from_json(payload)
        lacking = await asyncio.to_thread(describe_missing, self._view, earthquake, holdings, asked.filter, is_due)
        return holdings, lacking

    async def _waveforms(self, request: web.Request) -> web.Response:
        asked = _Waveforms.parse(dict(request.query), "")
        payload = self._view.catalogue.get(asked.id)
        lacking = (await self._holdings(asked, payload))[1] if payload else []
        pieces = await self._store.read(asked.id, asked.filter)
        if not pieces:
            texts = [f"no such waveforms of earthquake {asked.id!r:.80} are kept.", *(one["text"] for one in lacking)]
            return json_response({"error": " ".join(texts), "missing": lacking}, 404)
        plan = next((plan for plan in self._view.config.plan.filters if plan.name == asked.filter), None)
        async with self._converting:
            records = await asyncio.to_thread(_records, pieces, plan)
        response = _download(records, "application/vnd.fdsn.mseed", f"{asked.id}-{asked.filter or 'raw'}", ".mseed")
        if lacking:
            response.headers["Rtpol-Missing"] = ", ".join(one["reason"] for one in lacking)
        return response


@lru_cache(maxsize=_MAX_SUMMARIES + 100)
def _summary(payload: bytes) -> Json:
    """Without the arrivals, of which there may be thousands."""
    plain: Json = orjson.loads(payload)
    stations = {tuple(arrival["sensor"].split(".")[:2]) for arrival in plain.pop("arrivals")}
    return plain | {"stations": len(stations), "networks": sorted({network for network, _ in stations})}


def _records(pieces: list[KeptTrace], plan: FilterPlan | None) -> bytes:
    """A filter's output has the codes under which it is published."""
    records = []
    for piece in joined(pieces):
        sensor = SensorId.parse(piece.sensor)
        codes = plan.output_sensor(sensor) if plan else sensor
        records.append(encode(codes, piece.components, round(piece.start_s * NS), piece.rate_hz, piece.samples))
    return b"".join(records)


def _download(body: bytes, media_type: str, name: str, suffix: str) -> web.Response:
    file_name = f"{re.sub(r'[^A-Za-z0-9_-]', '_', name)[:100]}.{suffix.lstrip('.')}"
    headers = {"Content-Type": media_type, "Content-Disposition": f'attachment; filename="{file_name}"'}
    return web.Response(body=body, headers=headers)
