import aiomqtt

from rtpol._core.address import Address
from rtpol._publish.embedded import embedded_broker
from tests.support.rig import free_port


async def test_a_new_client_gets_only_the_retained_messages_that_it_asks_for():
    port = free_port()
    async with embedded_broker(Address("127.0.0.1", port)), aiomqtt.Client("127.0.0.1", port) as first:
        for topic in ("status/one", "station/one"):
            await first.publish(topic, "held", qos=1, retain=True)
        await first.subscribe("status/#")
        assert str((await anext(first.messages)).topic) == "status/one"
        async with aiomqtt.Client("127.0.0.1", port) as second:
            await second.subscribe("station/#")
            assert str((await anext(second.messages)).topic) == "station/one"
