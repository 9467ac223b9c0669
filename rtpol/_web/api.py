"""The HTTP routes. docs/reference/api.md describes each."""

import asyncio
import gzip
import hashlib
import itertools
import math
import time
from collections.abc import Awaitable, Callable, Iterable, Iterator
from importlib.metadata import version
from importlib.resources import files
from importlib.resources.abc import Traversable
from typing import Annotated, Any

import orjson
from aiohttp import web
from pydantic import AfterValidator, Field

from rtpol._core.errors import DataError
from rtpol._core.sensors.record import SensorId
from rtpol._core.settings import Settings
from rtpol._formats.payloads import iso_time
from rtpol._web.metrics import CONTENT_TYPE, exposition
from rtpol._web.outlines import Box, outlines
from rtpol._web.routes import Route, error_response, json_response, to_time
from rtpol._web.traces.requests import MAX_COLUMNS, LaneRequest, TraceRequest
from rtpol._web.view import DaemonView, ask_each

_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_REST_RATIO = 5
_MAX_LANES, _LANES_AT_ONCE = 32, 8
_VERSION = version("rtpol")


def _sensor(name: str) -> str:
    return str(SensorId.parse(name))


def _sensors(names: str) -> list[SensorId]:
    if names.count(",") >= _MAX_LANES:
        raise DataError(f"sensors may name up to {_MAX_LANES}")
    return [SensorId.parse(name) for name in names.split(",")]


def _time(text: str) -> str:
    """In the form of a payload's times, which sort as text."""
    return iso_time(to_time(text))


class _Selection(Settings):
    limit: Annotated[int, Field(ge=1, le=10_000)] = 1000
    id: str | None = None
    detector: str | None = None
    start: Annotated[str, AfterValidator(_time)] = ""
    end: Annotated[str, AfterValidator(_time)] = "~"

    def pick(self, items: list[dict[str, Any]]) -> list[dict[str, Any]]:
        """The last `limit` that match, in their order."""
        found: Iterable[dict[str, Any]] = reversed(items)
        for key, wanted in self.model_dump(exclude={"limit", "start", "end"}, exclude_none=True).items():
            found = [item for item in found if item[key] == wanted]
        start, end = self.start, self.end
        return list(itertools.islice((item for item in found if start <= item["time"] < end), self.limit))[::-1]


class _EventSelection(_Selection):
    limit: Annotated[int, Field(ge=1, le=100)] = 20


class _TriggerSelection(_Selection):
    sensor: Annotated[str, AfterValidator(_sensor)] | None = None
    phase: str | None = None


class _Shared:
    """A large answer for all who ask. After making it we rest, in proportion to how long that took."""

    def __init__(self, make: Callable[[], Awaitable[bytes]], content_type: str, max_rest_s: float) -> None:
        self._make, self._content_type, self._max_rest_s = make, content_type, max_rest_s
        self._fresh_until_s = 0.0

    async def respond(self, request: web.Request) -> web.Response:
        if time.monotonic() >= self._fresh_until_s:
            self._fresh_until_s, self._bodies = math.inf, asyncio.create_task(self._renew())
        plain, packed = await asyncio.shield(self._bodies)
        if "gzip" in request.headers.get("Accept-Encoding", ""):
            return web.Response(body=packed, headers={"Content-Type": self._content_type, "Content-Encoding": "gzip"})
        return web.Response(body=plain, headers={"Content-Type": self._content_type})

    async def _renew(self) -> tuple[bytes, bytes]:
        began_s = time.monotonic()
        try:
            return (body := await self._make()), gzip.compress(body, compresslevel=1)
        finally:
            now_s = time.monotonic()
            self._fresh_until_s = now_s + min(_REST_RATIO * (now_s - began_s), self._max_rest_s)


class Api:
    def __init__(self, view: DaemonView) -> None:
        self._view = view
        self.probes: dict[str, Route] = {
            "/metrics": _Shared(lambda: exposition(view), CONTENT_TYPE, max_rest_s=0.5).respond,
            "/healthz": self._healthz,
            "/readyz": self._readyz,
        }
        self.data: dict[str, Route] = {
            "/api/status": self._status,
            "/api/stations": _Shared(self._stations, "application/json", max_rest_s=5).respond,
            "/api/triggers": self._triggers,
            "/api/events": self._events,
            "/api/traces": self._traces,
            "/api/lanes": self._lanes,
            "/api/outlines": _outlines,
        }

    async def _healthz(self, _: web.Request) -> web.Response:
        alive = self._view.is_alive
        return json_response({"status": "ok" if alive else "failing"}, 200 if alive else 503)

    async def _readyz(self, _: web.Request) -> web.Response:
        health = await self._health()
        return json_response(health, 503 if health["status"] == "not_ready" else 200)

    async def _health(self) -> dict[str, Any]:
        health = await self._view.health()
        status = "not_ready" if not health.ready else "degraded" if health.problems else "ok"
        return {"status": status, "problems": health.problems}

    async def _status(self, _: web.Request) -> web.Response:
        filters = [
            {"name": plan.name, "method": plan.recipe.method, "input": plan.input and plan.input.name}
            for plan in self._view.config.plan.filters
        ]
        about = {
            "instance": self._view.instance,
            "version": _VERSION,
            "filters": filters,
            "starting": (await self._view.health()).starting,
            "now_s": time.time(),
            "network_labels": self._view.config.tables.http.network_labels,
            "no_earthquakes": self._view.service_report()["earthquakes"]["why_not"],
        }
        return json_response(await self._health() | about)

    async def _stations(self) -> bytes:
        return orjson.dumps(await self._view.stations())

    async def _triggers(self, request: web.Request) -> web.Response:
        query, triggers = dict(request.query), self._view.triggers()
        if "sensors" in query:
            names = set(map(str, _sensors(query.pop("sensors"))))
            triggers = [trigger for trigger in triggers if trigger["sensor"] in names]
        return json_response(_TriggerSelection.parse(query, "").pick(triggers))

    async def _events(self, request: web.Request) -> web.Response:
        return json_response(_EventSelection.parse(dict(request.query), "").pick(self._view.events()))

    async def _traces(self, request: web.Request) -> web.Response:
        query = dict(request.query)
        if "sensor" not in query:
            raise DataError("sensor is required, as NET.STA.LOC.BI")
        sensor = SensorId.parse(query.pop("sensor"))
        answer = await self._view.traces(sensor, TraceRequest.parse(query, "").model_dump())
        if answer is None:
            return error_response(503, f"the worker that has {sensor} is not answering")
        return json_response(answer)

    async def _lanes(self, request: web.Request) -> web.Response:
        query = dict(request.query)
        if "sensors" not in query:
            raise DataError("sensors is required, as NET.STA.LOC.BI with commas between them")
        sensors = _sensors(query.pop("sensors"))
        asked = LaneRequest.parse(query, "")
        if len(sensors) * asked.points > MAX_COLUMNS:
            raise DataError(f"points times the number of sensors may be up to {MAX_COLUMNS}")
        absent = dict.fromkeys(("component", "newest_s", "columns"))
        lanes = await ask_each(self._view, [(sensor, asked.model_dump()) for sensor in sensors], _LANES_AT_ONCE)
        return json_response([{"sensor": str(s)} | (lane or absent) for s, lane in zip(sensors, lanes, strict=True)])


async def _outlines(request: web.Request) -> web.Response:
    return json_response(await asyncio.to_thread(outlines, Box.parse(dict(request.query), "")))


def static_routes() -> dict[str, Route]:
    """The page and its files, which hold no data."""
    routes = dict(_files_under(files("rtpol._web").joinpath("static"), "/static"))
    return {"/": routes.pop("/static/index.html")} | routes


def _files_under(folder: Traversable, path: str) -> Iterator[tuple[str, Route]]:
    for entry in folder.iterdir():
        if entry.is_dir():
            yield from _files_under(entry, f"{path}/{entry.name}")
        elif content_type := _TYPES.get(entry.name.rpartition(".")[2]):
            yield f"{path}/{entry.name}", _static(entry.read_bytes(), content_type)


def _static(body: bytes, content_type: str) -> Route:
    headers = {"ETag": f'"{hashlib.blake2b(body, digest_size=8).hexdigest()}"', "Cache-Control": "no-cache"}

    async def route(request: web.Request) -> web.Response:
        if content_type == "text/html":  # never cached: its status says whether the token is needed
            return web.Response(body=body, content_type=content_type, charset="utf-8")
        if request.headers.get("If-None-Match") == headers["ETag"]:
            return web.Response(status=304, headers=headers)
        return web.Response(body=body, content_type=content_type, charset="utf-8", headers=headers)

    return route
