import io
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from paho.mqtt import publish

import rtpol
from rtpol._formats.payloads import to_json
from tests.support import quakes
from tests.support.rig import free_port
from tests.test_library import EARTHQUAKE, TRIGGER

WAVEFORMS = "rtpol/waveform/du/XX/S0/00/BH"


def send(broker, *messages):
    publish.multiple([(topic, payload, 1, False) for topic, payload in messages], "127.0.0.1", broker.port)


def miniseed(stream, first_s, last_s):
    stream.slice(quakes.START + first_s, quakes.START + last_s).write(data := io.BytesIO(), format="MSEED")
    return data.getvalue()


def test_it_yields_typed_objects_without_repeats_old_revisions_or_rubbish(broker, caplog):
    stream, later = quakes.network(stations=1, duration_s=20), replace(TRIGGER, revision=2)
    with rtpol.subscribe(f"mqtt://127.0.0.1:{broker.port}", filters="du", idle_s=60) as subscriber:
        send(
            broker,
            *(("rtpol/trigger/XX/S0/00/BH", to_json(t)) for t in (TRIGGER, TRIGGER, later, replace(later, revision=1))),
            ("rtpol/trigger/XX/S0/00/BH", b"{}"),
            (WAVEFORMS, b"no miniSEED"),
            *((WAVEFORMS, miniseed(stream, *span)) for span in ((0, 8), (2, 6), (5, 20))),
            ("rtpol/waveform/other/XX/S0/00/BH", miniseed(stream, 0, 1)),
            ("rtpol/earthquake", to_json(EARTHQUAKE)),
        )
        first, second, early, late, earthquake = islice(subscriber, 5)
    assert (first, second, earthquake) == (TRIGGER, later, EARTHQUAKE)
    assert [(trace.stats.filter, len(trace)) for trace in early + late] == [("du", 401)] * 3 + [("du", 599)] * 3
    for got, sent in zip((early + late).merge(-1).sort(), stream.sort(), strict=True):
        np.testing.assert_array_equal(got.data, sent.data)
    assert caplog.text.count("is ignored") == 2


def test_a_session_gets_what_came_while_it_was_away_or_was_not_dealt_with(broker):
    def subscriber():
        return rtpol.subscribe(f"mqtt://127.0.0.1:{broker.port}", session="mine", idle_s=60)

    subscriber().close()
    send(broker, ("rtpol/earthquake", to_json(EARTHQUAKE)))
    with pytest.raises(ZeroDivisionError), subscriber() as messages:
        for _ in messages:
            raise ZeroDivisionError
    with subscriber() as messages:
        assert next(iter(messages)) == EARTHQUAKE


def test_a_broker_that_is_absent_or_refuses_is_named(rig, broker):
    with pytest.raises(rtpol.RtpolError, match=r"cannot subscribe at mqtt://127\.0\.0\.1"):
        rtpol.subscribe(f"mqtt://127.0.0.1:{free_port()}")
    with pytest.raises(rtpol.RtpolError, match="refused the connection"):
        rtpol.subscribe(f"mqtt://127.0.0.1:{rig.mosquitto('allow_anonymous false', 'closed').port}")
