import asyncio
import time

import numpy as np
import pytest

from rtpol._core.address import Address
from rtpol._core.errors import RtpolError
from rtpol._core.sensors.record import SensorId
from rtpol._formats.miniseed import encode
from rtpol._publish.datalink import DataLinkDelivery, identify
from rtpol._publish.message import Message
from rtpol._publish.outbox import Outbox
from tests.support.datalink_server import DataLinkServer
from tests.support.rig import wait_for


@pytest.fixture
def ring(rig):
    return rig.add(DataLinkServer())


@pytest.fixture
async def delivery(ring, tmp_path):
    outbox = Outbox(tmp_path / "outbox", 2**26, 5, time.monotonic)
    delivery = DataLinkDelivery(outbox, Address("127.0.0.1", ring.start().port), timeout_s=1)
    yield delivery
    await delivery.stop(0)


async def until(condition, what):
    await asyncio.to_thread(wait_for, condition, what)


def cut(payloads):
    return [payload[at : at + 512] for payload in payloads for at in range(0, len(payload), 512)]


def queue(delivery, messages=100):
    """The records that were queued, in order."""
    samples, sensor = np.random.default_rng(0).normal(size=(3, 100)), SensorId("XX", "A", "CO", "HH")
    payloads = [encode(sensor, "ZNE", second * 10**9, 100.0, samples) for second in range(messages)]
    for payload in payloads:
        delivery.outbox.put(Message("waveform", payload))
    return cut(payloads)


async def test_a_backlog_goes_in_order_with_few_round_trips(ring, delivery):
    records = queue(delivery)
    delivery.start()
    await until(lambda: delivery.report()["published"]["other"] >= 100, "the acknowledgements")
    assert list(dict.fromkeys(ring.records())) == records
    assert ring.acknowledgements < 25


@pytest.mark.parametrize(("mood", "said"), [("refuse", "stream not here"), ("hang_up", ""), ("freeze", "")])
async def test_a_server_that_fails_midway_loses_nothing(ring, delivery, caplog, mood, said):
    ring.mood, ring.patience = mood, 200
    records = queue(delivery)
    delivery.start()
    await until(lambda: len(ring.connections) >= 2 and f"{ring.port}: {said}" in caplog.text, "another try")
    assert len(ring.packets) == 200
    ring.mood = "accept"
    await until(lambda: len(set(ring.records())) == len(records), "the rest")
    assert list(dict.fromkeys(ring.records())) == records


async def test_a_server_that_allows_no_writes_never_counts_as_connected(ring, delivery):
    ring.mood = "read_only"
    queue(delivery)
    delivery.start()
    await until(lambda: len(ring.connections) >= 2 and "WriteIP" in (delivery.error or ""), "another try")
    assert (delivery.report()["connections"], delivery.outbox.waiting) == (0, 100)
    with pytest.raises(RtpolError, match="does not allow this address to write"):
        await identify(Address("127.0.0.1", ring.port), 30)


async def test_a_server_that_goes_away_is_noticed_with_nothing_to_send(ring, delivery):
    delivery.start()
    await until(lambda: delivery.connected, "the connection")
    ring.kill()
    await until(lambda: delivery.error, "the error")
    assert not delivery.connected


async def test_long_codes_go_as_miniseed_3(ring, delivery):
    payload = encode(SensorId("XX", "LONGNAME", "CO", "HH"), "ZNE", 10**9, 100.0, np.ones((3, 50)))
    delivery.outbox.put(Message("waveform", payload))
    delivery.start()
    await until(lambda: len(ring.packets) >= 3, "the records")
    assert b"".join(ring.records()[:3]) == payload
    assert ring.packets[0][:3] == ("FDSN:XX_LONGNAME_CO_H_H_Z/MSEED3", 1_000_000, 1_490_000)


@pytest.mark.parametrize(
    ("server", "stream"),
    [("2020.075", "XX_A_CO_HHZ/MSEED"), ("v1.1 (RingServer/4.5.3)", "FDSN:XX_A_CO_H_H_Z/MSEED")],
)
async def test_stream_ids_are_in_the_form_that_the_server_can_select(ring, delivery, server, stream):
    ring.name = server
    queue(delivery, 1)
    delivery.start()
    await until(lambda: ring.packets, "a record")
    assert ring.packets[0].stream == stream
