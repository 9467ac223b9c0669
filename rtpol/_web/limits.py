"""What keeps viewers, however many or slow, from holding up the daemon."""

import asyncio
import time
from collections import Counter
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from aiohttp import web

from rtpol._core.address import Address

MAX_CONNECTIONS = 256

_BACKLOG = 2048
_MAX_REQUESTS, _MAX_REQUESTS_EACH = 96, 32  # waiting or being answered: in all, and from one address
_MAX_WAIT_S = 3.0
_BYTES_PER_S = 10e6
_SEND_S = 15.0
_REFUSAL_S = 1.0


class BusyError(Exception):
    """There are too many requests."""


class Turns:
    """Requests start in order of arrival, `turn_s` apart, and further apart after a large answer."""

    def __init__(self, turn_s: float) -> None:
        self._turn_s = turn_s
        self._next_s = 0.0
        self._open: Counter[str | None] = Counter()

    @asynccontextmanager
    async def take(self, client: str | None) -> AsyncIterator[None]:
        wait_s = max(0.0, self._next_s - time.monotonic())
        if wait_s > _MAX_WAIT_S or self._open[client] >= _MAX_REQUESTS_EACH or self._open.total() >= _MAX_REQUESTS:
            await asyncio.sleep(_REFUSAL_S)  # or a client that retries at once would keep us busy refusing it
            raise BusyError
        self._delay(self._turn_s)
        self._open[client] += 1
        try:
            await asyncio.sleep(wait_s)
            yield
        finally:
            self._open -= Counter([client])

    def charge(self, sent_bytes: int) -> None:
        self._delay(sent_bytes / _BYTES_PER_S)

    def _delay(self, seconds: float) -> None:
        self._next_s = max(self._next_s, time.monotonic()) + seconds


class Connections:
    """A new connection always gets in. Beyond the limit it displaces the oldest, sparing probes being answered."""

    def __init__(self) -> None:
        self.probing: set[object] = set()

    async def listen(self, server: web.Server, address: Address) -> asyncio.Server:
        listener = await asyncio.get_running_loop().create_server(lambda: self._accept(server), *address)
        for bound in listener.sockets:
            with bound.dup() as same:  # asyncio's own `backlog` is also how many it accepts at once
                same.listen(_BACKLOG)
        return listener

    def _accept(self, server: web.Server) -> asyncio.Protocol:
        held = [connection for connection in server.connections if _is_open(connection.transport)]
        if (excess := len(held) + 1 - MAX_CONNECTIONS) > 0:
            for connection in sorted(held, key=self.probing.__contains__)[:excess]:
                _drop(connection.transport)
        return server()


async def send(request: web.Request, response: web.Response) -> web.Response:
    """Send it now, and drop a client that is too slow to take it."""
    with suppress(ConnectionError):
        try:
            async with asyncio.timeout(_SEND_S):
                await response.prepare(request)
                await response.write_eof()
        except TimeoutError:
            _drop(request.transport)
    return response


def _is_open(transport: asyncio.Transport | None) -> bool:
    return transport is not None and not transport.is_closing()


def _drop(transport: asyncio.Transport | None) -> None:
    if transport:
        transport.abort()
