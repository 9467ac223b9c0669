"""What only a clock can tell about a sensor: stops, stale feeds and GPS rollovers."""

import numpy as np
import pytest

from rtpol._config.load import Config
from rtpol._core.results.trigger import Trigger
from rtpol._core.sensors.inventory import Inventory
from rtpol._daemon.worker.sensor import Sensor
from tests.support.feeds import NS, SENSOR, T0, noise, records, shaken, triggers

PLAN = Config.build({"filters": {}, "triggers": {"local": {}}}, None).plan
FEED = records(shaken(50, [30]), 20)
STALE_S = 120


def new_sensor(state=None):
    sensor = Sensor(SENSOR, PLAN, Inventory(), 0)
    if state:
        sensor.load_state(state)
    return sensor


def revisions(outputs):
    return [output for output in outputs if isinstance(output, Trigger)]


def until(time_s):
    return round(15 * time_s)


@pytest.mark.parametrize("stop_s", [30.2, 31, 32])
def test_a_stop_changes_no_revision(stop_s):
    first = new_sensor()
    outputs = first.push(FEED[: until(stop_s)], 0, T0) + first.tails()
    outputs += new_sensor(first.save_state()).push(FEED[until(stop_s) :], 0, T0)
    assert revisions(outputs) == revisions(new_sensor().push(FEED, 0, T0)) != []


@pytest.mark.parametrize("silent_s", [30.4, 31, 32])
@pytest.mark.parametrize("restarts", [False, True])
def test_a_stale_feed_gives_its_last_arrival_and_what_follows_is_numbered_after_it(silent_s, restarts):
    sensor = new_sensor()
    before = revisions(sensor.push(FEED[: until(silent_s)], 0, T0))
    early = revisions(sensor.tend(STALE_S + 1, STALE_S))
    assert early
    sensor = new_sensor(sensor.save_state()) if restarts else sensor
    assert revisions(sensor.tend(STALE_S + 2, STALE_S)) == []
    found = before + early + revisions(sensor.push(FEED[until(silent_s) :], 200, T0))
    assert [trigger.revision for trigger in found] == list(range(len(found)))
    (unbroken,) = triggers(new_sensor().push(FEED, 0, T0))
    assert (found[-1].id, found[-1].time, found[-1].snr) == (unbroken.id, unbroken.time, unbroken.snr)


def state_at(sensor, now_s):
    sensor.tend(now_s, STALE_S)
    return sensor.assess(now_s, STALE_S, lambda _: None).state


def test_a_sensor_that_never_sends_turns_stale_and_recovers():
    sensor = new_sensor()
    assert [state_at(sensor, now_s) for now_s in (STALE_S - 1, STALE_S + 1)] == ["waiting", "stale"]
    sensor.push(FEED, 500, T0)
    assert state_at(sensor, 500) == "running"


@pytest.mark.parametrize(
    ("bring", "is_usable"),
    [
        (lambda at_s: records(noise(5, seed=at_s), start_s=at_s), True),
        (lambda at_s: FEED[-3:], False),
        (lambda at_s: records(noise(5), start_s=-at_s), False),
        (lambda at_s: records(noise(5) * np.nan, start_s=at_s), False),
        (lambda at_s: records(noise(5, seed=at_s) * [[1], [np.nan], [1]], start_s=at_s), False),
        (lambda at_s: records(noise(5) * 0, start_s=at_s), False),
        (lambda at_s: records(noise(5), start_s=at_s, codes="456"), False),
    ],
    ids=["good", "repeats", "old", "NaN", "NaN on one", "zeros", "other components"],
)
def test_records_that_bring_nothing_usable_do_not_keep_a_sensor_running(bring, is_usable):
    sensor = new_sensor()
    sensor.push(FEED, 50, T0 + 50 * NS)
    for at_s in range(50, 200, 5):
        sensor.push(bring(at_s), at_s + 5, T0 + (at_s + 5) * NS)
        state = state_at(sensor, at_s + 5)
    assert state in (("running",) if is_usable else ("stale", "degraded", "incomplete"))
    for at_s in range(200, 260, 5):
        sensor.push(records(noise(5, seed=at_s), start_s=at_s), at_s + 5, T0 + (at_s + 5) * NS)
        state = state_at(sensor, at_s + 5)
    assert state == "running"


@pytest.mark.parametrize(("weeks", "state", "flags"), [(1024, "degraded", ["doubtful_clock"]), (900, "running", [])])
def test_a_gps_rollover_is_told_from_an_old_recording(weeks, state, flags):
    sensor = new_sensor()
    (trigger,) = triggers(sensor.push(FEED, 0, T0 + weeks * 7 * 86_400 * NS))
    assert (sensor.assess(0, STALE_S, lambda _: None).state, trigger.flags) == (state, flags)
