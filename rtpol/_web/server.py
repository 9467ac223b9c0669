"""The web server: every request's way past the guards, to its route, and out."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import web
from aiohttp.http import HttpProcessingError

from rtpol._core.address import Address, cannot_listen
from rtpol._core.errors import DataError, RtpolError, SettingsError
from rtpol._formats.database import StorageError
from rtpol._web.access import Access, is_browser
from rtpol._web.api import Api, static_routes
from rtpol._web.earthquakes.api import EarthquakeApi
from rtpol._web.limits import BusyError, Connections, Turns, send
from rtpol._web.routes import error_response, json_response
from rtpol._web.view import DaemonView

log = logging.getLogger(__name__)
# A malformed request is the client's fault, and its text could hold the token.
log.addFilter(lambda record: not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError)))

_COSTLY = ("/api/traces", "/api/lanes", "/api/outlines", "/api/earthquakes/section", "/api/earthquakes/waveforms")
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "Server": "rtpol",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
}


class _Site:
    def __init__(self, view: DaemonView) -> None:
        self.connections = Connections()
        self._view, self._api = view, Api(view)
        self._routes = self._api.probes | self._api.data | static_routes() | {"/api/login": self._login}
        self._routes |= EarthquakeApi(view).routes
        self._trace_turns, self._other_turns = Turns(0.025), Turns(0.004)
        self._rules = Access(view.config)

    @property
    def _access(self) -> Access:
        if self._rules.config is not self._view.config:
            self._rules = Access(self._view.config)
        return self._rules

    async def handle(self, request: web.Request) -> web.Response:
        if request.path in self._api.probes and not is_browser(request):
            self.connections.probing.add(request.protocol)
            try:
                return await _send(request, await self._answer(request, check_host=False))
            finally:
                self.connections.probing.discard(request.protocol)
        turns = self._trace_turns if request.path in _COSTLY else self._other_turns
        try:
            async with turns.take(request.remote):
                response = await self._answer(request, check_host=True)
                turns.charge(response.content_length or 0)
                return await _send(request, response)
        except BusyError:
            return await _send(
                request, error_response(429, "too many requests; try again shortly", {"Retry-After": "2"})
            )

    async def _answer(self, request: web.Request, check_host: bool) -> web.Response:
        if check_host and not self._access.knows_host(request):
            return error_response(
                403, f"this server does not answer as {request.host!r:.80}; add it to http.allowed_hosts"
            )
        if request.method not in ("GET", "HEAD"):
            return error_response(405, "the server is read-only: it takes GET and HEAD", {"Allow": "GET, HEAD"})
        if not (route := self._routes.get(request.path)):
            return error_response(404, f"there is no {request.path!r:.80}")
        if (request.path == "/" or request.path.startswith("/api/")) and (
            refusal := await self._refusal(request)
        ) is not None:
            return refusal
        try:
            return await route(request)
        except (SettingsError, DataError) as error:
            return error_response(400, str(error))
        except StorageError as error:
            return error_response(503, str(error))

    async def _refusal(self, request: web.Request) -> web.Response | None:
        """For want of the token. The page still goes out, because it holds the form that asks for it."""
        try:
            if self._access.admits(request):
                return None
        except (RtpolError, OSError) as error:
            log.error("nobody is let in, because the token cannot be read: %s", error)
            return error_response(503, "the server cannot read its token; see its log")
        text = "a token is needed: send the header 'Authorization: Bearer TOKEN'"
        response = await self._routes["/"](request) if request.path == "/" else error_response(401, text)
        response.set_status(401)
        response.headers["WWW-Authenticate"] = "Bearer"
        return response

    async def _login(self, request: web.Request) -> web.Response:
        self._access.remember(request, response := json_response({}))
        return response


async def _send(request: web.Request, response: web.Response) -> web.Response:
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)
    return await send(request, response)


@asynccontextmanager
async def serve_http(view: DaemonView) -> AsyncIterator[Address]:
    site, app = _Site(view), web.Application()
    app.router.add_route("*", "/{path:.*}", site.handle)
    runner = web.AppRunner(app, access_log=None, logger=log, shutdown_timeout=1, keepalive_timeout=75)
    await runner.setup()
    handlers, address = runner.server, view.config.http_address
    assert handlers
    try:
        try:
            listener = await site.connections.listen(handlers, address)
        except OSError as error:
            raise cannot_listen("the web server (http.listen)", address, error) from None
        tasks = [asyncio.create_task(job) for job in (view.archiver.run(), view.gather_ahead())]
        try:
            yield Address(address.host, listener.sockets[0].getsockname()[1])
        finally:
            listener.close()
            for task in tasks:
                task.cancel()
    finally:
        await runner.cleanup()
        await view.waveforms.close()
