import pytest

from rtpol._core.address import Address
from rtpol._seedlink.replay.server import ReplayServer
from tests.support.peers import Listener, until


@pytest.fixture
async def opened():
    things = []
    yield things
    for thing in reversed(things):
        await thing.close()


@pytest.fixture
def serve(opened):
    async def start(server, tls=None):
        opened.append(await server.start(tls))
        return server

    return start


@pytest.fixture
def replay(opened):
    async def start(records, speed=0, port=0, **settings):
        server = ReplayServer(records, speed, **settings)
        opened.append(server)
        server.address = await server.start(Address("127.0.0.1", port))
        return server

    return start


@pytest.fixture
def listen(opened):
    def start(server, *patterns, **settings):
        opened.append(Listener(server.address, *patterns, **settings))
        return opened[-1]

    return start


@pytest.fixture
def attach(listen):
    """Like `listen`, but it waits until the scripted server has begun the transfer."""

    async def start(server, *patterns, **settings):
        transfers = server.transfers
        listener = listen(server, *patterns, **settings)
        await until(lambda: server.transfers > transfers)
        return listener

    return start


@pytest.fixture(params=[3, 4])
def version(request):
    return request.param
