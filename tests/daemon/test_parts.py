import asyncio
import logging
import struct
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtpol import RtpolError
from rtpol._cli.watch import describe
from rtpol._config.load import Config
from rtpol._core.deadline import within
from rtpol._core.sensors.inventory import Inventory
from rtpol._daemon.logs import FloodGuard
from rtpol._daemon.worker.sensor import Sensor
from rtpol._formats.snapshot import read_snapshot, write_snapshot
from tests.support.feeds import SENSOR, T0, joined, noise, records, seconds

STATE = {"n": 2**63 - 1, "x": float("inf"), "a": [np.arange(6, dtype=">i4").reshape(2, 3).T, np.empty((3, 0))]}


def test_a_state_file_keeps_numbers_and_arrays(tmp_path):
    write_snapshot(tmp_path / "s", STATE)
    np.testing.assert_equal(read_snapshot(tmp_path / "s"), STATE)


@given(st.data())
def test_any_damage_to_a_state_file_is_noticed(tmp_path_factory, data):
    write_snapshot(path := tmp_path_factory.mktemp("state") / "s", STATE)
    good = path.read_bytes()
    at = data.draw(st.integers(0, len(good) - 1))
    path.write_bytes(good[:at] + data.draw(st.sampled_from([b"", bytes([good[at] ^ 4]) + good[at + 1 :]])))
    assert read_snapshot(path) is None
    assert [found.name[:10] for found in path.parent.iterdir()] == ["s.damaged-"]


def test_a_later_releases_state_is_refused_and_left_alone(tmp_path):
    body = struct.pack("<II", 99, 2) + b"{}"
    (tmp_path / "s").write_bytes(b"RTPOL-STATE\n" + struct.pack("<I", zlib.crc32(body)) + body)
    with pytest.raises(RtpolError, match="version 99"):
        read_snapshot(tmp_path / "s")
    assert (tmp_path / "s").exists()


def test_a_repeating_fault_is_logged_once_a_minute_with_a_count():
    now_s = 0
    guard, passed = FloodGuard(lambda: now_s), []
    for now_s in range(200):
        record = logging.LogRecord("rtpol", logging.WARNING, "", 0, "fault %d", (now_s,), None)
        if guard.filter(record):
            passed.append(record.left_out)
    assert len(passed) == 13
    assert passed[-1] == pytest.approx(59, abs=1)
    assert guard.filter(logging.LogRecord("rtpol", logging.WARNING, "", 0, "another", (), None))


def sensor():
    plan = Config.build({"filters": {"c": {"method": "covariance"}}, "triggers": {}}, None).plan
    return Sensor(SENSOR, plan, Inventory(), now_s=0)


def test_records_beyond_a_gap_wait_only_briefly_by_the_clock():
    watched = sensor()
    outputs = watched.push([r for r in records(noise(12)) if seconds(r) != 10], 0, T0) + watched.filter()
    outputs += watched.tend(1, stale_s=120) + watched.tend(5.9, stale_s=120)
    assert joined(outputs, "").shape[1] == 1000
    assert joined(watched.tend(6, stale_s=120), "").shape[1] == 100


def test_a_failure_inside_one_sensor_is_shown_and_it_starts_afresh():
    watched, feed = sensor(), records(noise(20))
    watched.push(feed[:30], 0, T0)
    watched.pipeline.processor.filters["c"].chain = None
    assert watched.filter() == []
    assert watched.assess(1, 120, lambda _: None).state == "failed"
    assert joined(watched.push(feed[30:], 70, T0) + watched.tails(), "c").shape[1] == 1000
    assert watched.assess(71, 120, lambda _: None).state == "running"


@pytest.mark.parametrize("topic", ["waveform/x", "trigger/x", "event", "station/x", "status/\x1b[2J", "other"])
@pytest.mark.parametrize("payload", [b"\xff\x00", b"[]", b'{"status": "\\u001b[2J"}', b"null"])
def test_watch_shows_any_message_as_harmless_text(topic, payload):
    assert describe(topic, payload).isprintable()


async def test_a_cancellation_that_comes_with_the_answer_is_not_lost():
    answer = asyncio.get_running_loop().create_future()
    waiting = asyncio.create_task(within(60, answer))
    await asyncio.sleep(0)
    answer.set_result(None)
    waiting.cancel()
    await asyncio.wait([waiting])
    assert waiting.cancelled()
