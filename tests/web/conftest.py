import asyncio

import aiohttp
import orjson
import pytest

from rtpol._web.server import serve_http
from tests.web.stand_in import StandIn


@pytest.fixture
async def daemon(tmp_path):
    yield (daemon := StandIn(tmp_path))
    if not daemon.is_served:
        await daemon.waveforms.close()


@pytest.fixture
async def get(daemon):
    """The archiver works only when the test calls `daemon.archive`."""
    daemon.archiver.run, daemon.is_served = asyncio.Event().wait, True
    async with serve_http(daemon) as address, aiohttp.ClientSession(f"http://{address}") as session:

        async def get(path, status=200):
            async with session.get(f"/api/{path}") as response:
                body = await response.read()
                assert response.status == status, body
                get.headers = response.headers
                return orjson.loads(body) if response.content_type.endswith("json") else body

        yield get
