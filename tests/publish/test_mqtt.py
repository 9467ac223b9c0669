import inspect

import aiomqtt
import numpy as np
import pymseed
import pytest

from rtpol._core.sensors.record import SensorId
from rtpol._formats.miniseed import encode
from rtpol._publish.mqtt.client import Client
from rtpol._publish.mqtt.flow import Pace, SendWindow, cut


async def test_aiomqtt_still_has_the_private_names_that_are_used():
    overridden = [name for name in vars(Client) if name.startswith("_on_")]
    assert len(overridden) == 8
    for name in overridden:
        ours, theirs = (list(inspect.signature(getattr(kind, name)).parameters) for kind in (Client, aiomqtt.Client))
        assert ours == theirs
    assert {"_client", "_connected", "_disconnected", "_loop", "_on_socket_close"} <= set(dir(aiomqtt.Client("")))


@pytest.mark.parametrize("station", ["A", "LONGNAME"], ids=["miniSEED 2", "miniSEED 3"])
@pytest.mark.parametrize("most_bytes", [600, 1536, 5000])
def test_cutting_keeps_every_record_whole(station, most_bytes):
    def held(payloads):
        return sorted(bytes(record.record) for each in payloads for record in pymseed.MS3Record.from_buffer(each))

    payload = encode(SensorId("XX", station, "", "HH"), "ZNE", 0, 100.0, np.arange(3000.0).reshape(3, -1))
    pieces = cut(payload, most_bytes)
    assert max(map(len, pieces)) <= most_bytes
    assert held(pieces) == held([payload])


@pytest.mark.parametrize(("bytes_per_s", "trip_s"), [(20e3, 0.01), (20e3, 0.6), (2e6, 0.15)])
def test_the_window_fills_a_link_and_keeps_its_queue_short(bytes_per_s, trip_s):
    window, flying, now_s, free_s, arrived = SendWindow(), [], 0.0, 0.0, 0
    while now_s < 60:
        while window.has_room:
            window.send(size := min(window.piece_bytes, 98_304))
            free_s = max(free_s, now_s) + size / bytes_per_s
            flying.append((size, now_s, free_s + trip_s))
        queue_s = free_s - now_s
        size, sent_s, now_s = flying.pop(0)
        window.arrive(size, now_s - sent_s)
        arrived += size
    assert arrived > 0.8 * 60 * bytes_per_s
    assert queue_s < 2


@pytest.mark.parametrize(("made_per_s", "sent_per_s"), [(0, 300), (1000, 2300)])
def test_a_backlog_leaves_at_a_pace_that_still_outruns_new_messages(made_per_s, sent_per_s):
    pace, sent = Pace(0, 0), 0
    for tick in range(1, 4001):
        pace.advance(tick / 50, made_per_s * tick // 50)
        while pace.allows:
            pace.spend()
            sent += tick > 2000
    assert sent / 40 == pytest.approx(sent_per_s, rel=0.02)
