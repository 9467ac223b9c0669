"""The HTTP routes."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

import orjson
from aiohttp import web

from rtpol._address import Address, cannot_listen
from rtpol._daemon.metrics import CONTENT_TYPE, exposition
from rtpol._daemon.view import View


def _json(value: Any, status: int = 200) -> web.Response:
    return web.Response(body=orjson.dumps(value), status=status, content_type="application/json")


@asynccontextmanager
async def serve_http(view: View) -> AsyncIterator[Address]:
    async def metrics(_: web.Request) -> web.Response:
        return web.Response(body=await exposition(view), headers={"Content-Type": CONTENT_TYPE})

    async def healthz(_: web.Request) -> web.Response:
        alive = view.pool.is_responsive
        return _json({"status": "ok" if alive else "failing"}, 200 if alive else 503)

    async def readyz(_: web.Request) -> web.Response:
        health = await view.health()
        status = "not_ready" if not health.ready else "degraded" if health.problems else "ok"
        return _json({"status": status, "problems": health.problems}, 200 if health.ready else 503)

    async def stations(_: web.Request) -> web.Response:
        return _json(await view.stations())

    async def triggers(_: web.Request) -> web.Response:
        return _json(view.triggers())

    app = web.Application()
    routes = {"/metrics": metrics, "/healthz": healthz, "/readyz": readyz}
    app.add_routes(
        web.get(*route) for route in (routes | {"/api/stations": stations, "/api/triggers": triggers}).items()
    )
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
    await runner.setup()
    address = view.assignment.config.http_address
    try:
        try:
            await web.TCPSite(runner, *address).start()
        except OSError as error:
            raise cannot_listen("the web server (http.listen)", address, error) from None
        yield Address(address.host, runner.addresses[0][1])
    finally:
        await runner.cleanup()
