"""The limit on sensors, dead sensors, and state-of-health channels."""

from pathlib import Path

import pytest

from rtpol._config.load import Config
from rtpol._core.sensors.patterns import Share
from rtpol._core.sensors.record import SensorId
from rtpol._daemon.assignment import Assignment
from rtpol._daemon.worker.admission import Admission


def workers(streams, count=1, **sensors):
    config = Config.build({"sources": [{"seedlink": "127.0.0.1", "streams": streams}], "sensors": sensors}, Path())
    return [Admission(Assignment(config, [], Share(), Share(number, count))) for number in range(count)]


def sensor(number, band="HH"):
    return SensorId("XX", f"S{number}", "", band)


@pytest.mark.parametrize(("named", "running"), [(500, 500), (510, 500)])
def test_named_sensors_fill_the_limit_however_they_fall_to_the_workers(named, running):
    shares = workers([f"{sensor(number)}?" for number in range(named)], 7, limit=500)
    assert sum(len(share.named) for share in shares) == running
    assert all(share.admits(each, 10**6, 0) for share in shares for each in share.named)


def test_wildcard_sensors_fill_the_limit_though_one_worker_has_most():
    shares, offered, held = workers(["XX.*..HH?"], 4, limit=100), [200, 5, 5, 5], [0] * 4
    for _ in range(30):
        for number, share in enumerate(shares):
            while held[number] < offered[number] and share.admits(sensor(0), held[number], 0):
                held[number] += 1
        for number, share in enumerate(shares):
            share.count(held[number], sum(held) - held[number])
    assert held == [85, 5, 5, 5]
    assert "sensors.limit is 100" in shares[0].problem(1)


def test_a_dead_wildcard_sensor_expires_after_a_day_or_sooner_if_places_are_short():
    (share,) = workers(["XX.*..HH?", "XX.S0..HH?"], limit=3)
    assert [share.has_expired(sensor(1), silent_s) for silent_s in (700, 90_000)] == [False, True]
    share.count(3, 0)
    assert [share.has_expired(sensor(1), silent_s) for silent_s in (500, 700)] == [False, True]
    assert not share.has_expired(sensor(0), 10**9)


def test_health_channels_are_ignored_unless_asked_for():
    (share,) = workers(["XX.*.*.*", "XX.S1..VM?"])
    health = {"VM": 0.1, "LC": 1, "VE": 0.1, "VK": 0.1, "LD": 1, "HD": 100, "GL": 1 / 60, "GP": 1, "VP": 0.1}
    motion = {"HH": 100, "EN": 100, "DP": 250, "GP": 2000, "LH": 1, "BL": 20, "BB": 20, "S": 50}
    assert all(share.ignores(sensor(0, band), rate_hz) for band, rate_hz in health.items())
    assert not any(share.ignores(sensor(2, band), rate_hz) for band, rate_hz in motion.items())
    assert not share.ignores(sensor(1, "VM"), 0.1)
