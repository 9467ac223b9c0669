import asyncio
import socket

from aiohttp import web

from rtpol._core.address import Address
from rtpol._web import limits as web_limits


async def test_a_reader_that_stalls_is_dropped(monkeypatch):
    monkeypatch.setattr(web_limits, "_SEND_S", 0.1)
    size, given_up = 32 * 2**20, asyncio.Event()

    async def handle(request):
        try:
            return await web_limits.send(request, web.Response(body=bytes(size)))
        finally:
            given_up.set()

    loop, received = asyncio.get_running_loop(), 0
    async with await web_limits.Connections().listen(web.Server(handle), Address("127.0.0.1", 0)) as listener:
        with socket.socket() as client:
            client.setblocking(False)
            await loop.sock_connect(client, listener.sockets[0].getsockname())
            await loop.sock_sendall(client, b"GET / HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n")
            await asyncio.wait_for(given_up.wait(), 60)
            while data := await asyncio.wait_for(loop.sock_recv(client, 2**20), 60):
                received += len(data)
    assert 0 < received < size
