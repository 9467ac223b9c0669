import asyncio
import socket

from rtpol._core.address import Address
from rtpol._publish.broker import Broker, BrokerUrl
from rtpol._publish.mqtt import connect


async def test_a_socket_that_closes_with_a_write_pending_is_not_registered():
    loop, complaints = asyncio.get_running_loop(), []
    loop.set_exception_handler(lambda _, context: complaints.append(context))

    async def accept(reader, writer):
        await reader.read(1)
        writer.write(b"\x20\x02\x00\x00")  # CONNACK
        await reader.read()
        writer.close()

    async with await asyncio.start_server(accept, "127.0.0.1", 0, family=socket.AF_INET) as server:
        url = BrokerUrl("mqtt", Address(*server.sockets[0].getsockname()), "")
        async with connect(Broker(url)) as client:
            client._client.publish("topic", b"")
            client._client._sock_close()  # as paho does when it reads the end of the connection
            await asyncio.sleep(0.05)
        await asyncio.sleep(0.05)
    assert complaints == []
