"""The HTTP routes. docs/dashboard.md describes each."""

import asyncio
import gzip
import hashlib
import itertools
import math
import time
from collections.abc import Awaitable, Callable, Iterable
from importlib.metadata import version
from importlib.resources import files
from typing import Annotated, Any

import orjson
from aiohttp import web
from pydantic import AfterValidator, Field

from rtpol._core.errors import DataError
from rtpol._core.outputs import to_datetime
from rtpol._core.record import SensorId
from rtpol._core.settings import Settings
from rtpol._core.times import parse_time
from rtpol._formats.payloads import iso_time
from rtpol._web.metrics import CONTENT_TYPE, exposition
from rtpol._web.traces.requests import TraceRequest
from rtpol._web.view import DaemonView

Route = Callable[[web.Request], Awaitable[web.Response]]

_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_REST_RATIO = 5
_VERSION = version("rtpol")


def _sensor(name: str) -> str:
    return str(SensorId.parse(name))


def _time(text: str) -> str:
    """In the form of a payload's times, which sort as text."""
    try:
        return iso_time(to_datetime(parse_time(text)))
    except OverflowError:
        raise DataError(f"{text!r:.80} is out of range") from None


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


def json_response(value: Any, status: int = 200) -> web.Response:
    return web.Response(body=orjson.dumps(value), status=status, content_type="application/json")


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
        about = {"instance": self._view.instance, "version": _VERSION, "filters": filters}
        return json_response(await self._health() | about)

    async def _stations(self) -> bytes:
        return orjson.dumps(await self._view.stations())

    async def _triggers(self, request: web.Request) -> web.Response:
        return json_response(_TriggerSelection.parse(dict(request.query), "").pick(self._view.triggers()))

    async def _events(self, request: web.Request) -> web.Response:
        return json_response(_EventSelection.parse(dict(request.query), "").pick(self._view.events()))

    async def _traces(self, request: web.Request) -> web.Response:
        query = dict(request.query)
        if "sensor" not in query:
            raise DataError("sensor is required, as NET.STA.LOC.BI")
        sensor = SensorId.parse(query.pop("sensor"))
        answer = await self._view.traces(sensor, TraceRequest.parse(query, "").model_dump())
        if answer is None:
            return json_response({"error": f"the worker that has {sensor} is not answering"}, 503)
        return json_response(answer)


def static_routes() -> dict[str, Route]:
    """The page and its files, which hold no data."""
    found = files("rtpol._web").joinpath("static").iterdir()
    return {
        "/" if file.name == "index.html" else f"/static/{file.name}": _static(file.read_bytes(), content_type)
        for file in found
        if (content_type := _TYPES.get(file.name.rpartition(".")[2]))
    }


def _static(body: bytes, content_type: str) -> Route:
    headers = {"ETag": f'"{hashlib.blake2b(body, digest_size=8).hexdigest()}"', "Cache-Control": "no-cache"}

    async def route(request: web.Request) -> web.Response:
        if content_type == "text/html":  # never cached: its status says whether the token is needed
            return web.Response(body=body, content_type=content_type, charset="utf-8")
        if request.headers.get("If-None-Match") == headers["ETag"]:
            return web.Response(status=304, headers=headers)
        return web.Response(body=body, content_type=content_type, charset="utf-8", headers=headers)

    return route
