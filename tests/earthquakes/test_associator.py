"""The associator as the daemon drives it: revisions, lateness, restarts and floods."""

import random
from dataclasses import replace

import pytest

from rtpol._core.errors import DataError
from rtpol._earthquakes.associator import Associator
from rtpol._earthquakes.evidence import MAX_PICKS_A_MINUTE
from rtpol._earthquakes.settings import EarthquakeSettings
from tests.support.simulated_live import deliveries, feed, finals
from tests.support.simulation import START, Network, at, ns, trigger

DURATION_S = 480
NETWORK = Network.scattered(9)
QUAKES = [NETWORK.quake(57, 3, 4), NETWORK.quake(130, -20, 10), NETWORK.quake(136, 15, -15)]
TRIGGERS = NETWORK.triggers(QUAKES, 200, noise_an_hour=40)


def associator(**settings):
    return Associator(NETWORK.epochs(), EarthquakeSettings(**settings))


def histories(sent):
    by_id = {}
    for _, revision in sent:
        by_id.setdefault(revision.id, []).append(revision)
    return list(by_id.values())


@pytest.fixture(scope="module")
def on_time():
    return feed(associator(), deliveries(NETWORK, TRIGGERS, DURATION_S))


def test_each_earthquake_has_one_id_and_ends_final(on_time):
    assert len(histories(on_time)) == len(QUAKES)
    for revisions, quake in zip(histories(on_time), QUAKES, strict=True):
        assert [revision.revision for revision in revisions] == list(range(len(revisions)))
        assert [revision.status for revision in revisions] == ["preliminary"] * (len(revisions) - 1) + ["final"]
        assert quake.miss_km(revisions[-1]) < 2


def test_the_first_revision_leaves_with_the_trigger_that_decides_it(on_time):
    second, first = on_time[0]
    assert second - (first.arrivals[-1].time - START).total_seconds() <= 1.5  # half a second to decide, and the step
    assert len(first.arrivals) <= 9


def test_finals_do_not_depend_on_order_repeats_or_lateness(on_time):
    late = feed(associator(), deliveries(NETWORK, TRIGGERS, DURATION_S, {"XX.S0.00.HH": 120}))
    assert finals(late) == finals(on_time)
    assert len(histories(late)) == len(QUAKES)

    items = 2 * [item for _, items in deliveries(NETWORK, TRIGGERS, DURATION_S) for item in items]
    random.Random(0).shuffle(items)
    assert finals(feed(associator(), [(0, items)])) == finals(on_time)


def test_finals_do_not_depend_on_whether_quiet_minutes_came_one_by_one():
    """An earthquake makes another nearby likelier for ten minutes, and the second here comes just after those."""
    triggers = NETWORK.triggers([NETWORK.quake(57, 3, 4), NETWORK.quake(800, 3, 4)])
    steps = list(deliveries(NETWORK, triggers, 1020))
    at_once = [(0, [item for _, items in steps for item in items])]
    assert finals(feed(associator(), at_once)) == finals(feed(associator(), steps))


def test_nothing_is_final_before_any_sensor_has_said_how_far_it_has_come():
    running = associator()
    assert {revision.status for _, revision in feed(running, [(0, TRIGGERS)])} == {"preliminary"}
    assert running.settled_ns == 0


def test_a_station_later_than_the_wait_is_left_behind_and_counted():
    running = associator(wait_s=30)
    found = finals(feed(running, deliveries(NETWORK, TRIGGERS, DURATION_S, {"XX.S0.00.HH": 400})))
    assert len(found) == len(QUAKES)
    assert not any(arrival.sensor == "XX.S0.00.HH" for final in found for arrival in final.arrivals)
    assert running.counts["late"] >= 2 * len(QUAKES)


@pytest.mark.parametrize(("saved_s", "killed_s"), [(30, 64), (138, 138), (200, 330)])
def test_a_kill_changes_neither_finals_nor_ids(on_time, saved_s, killed_s):
    seconds, first, second = deliveries(NETWORK, TRIGGERS, DURATION_S), associator(), associator()
    sent = feed(first, [item for item in seconds if item[0] < saved_s])
    second.load_state(first.save_state())
    since = feed(first, [item for item in seconds if saved_s <= item[0] < killed_s])
    for _, revision in since:
        second.recall(revision)
    sent += since + feed(second, [item for item in seconds if item[0] >= saved_s - 20])
    assert finals(sent) == finals(on_time)
    assert [revisions[0].id for revisions in histories(sent)] == [revisions[0].id for revisions in histories(on_time)]
    for revisions in histories(sent):
        assert [revision.revision for revision in revisions] == list(range(len(revisions)))


def test_an_earthquake_whose_triggers_prove_false_is_withdrawn():
    triggers = NETWORK.triggers(QUAKES[:1])
    revised = [replace(t, revision=1, flags=["pulse"], decided_at=at(80)) for t in triggers]
    [revisions] = histories(feed(associator(), deliveries(NETWORK, triggers + revised, 300)))
    assert (revisions[0].status, revisions[-1].status) == ("preliminary", "withdrawn")


def test_a_flush_finishes_what_there_is_and_the_data_may_go_on(on_time):
    running, seconds = associator(), deliveries(NETWORK, TRIGGERS, DURATION_S)
    sent = feed(running, [item for item in seconds if item[0] < 125])
    sent += [(125, revision) for revision in running.flush()]
    assert len(finals(sent)) == 1 and running.flush() == []
    sent += feed(running, [item for item in seconds if item[0] >= 125])
    assert [revisions[-1].status for revisions in histories(sent)] == ["final"] * len(QUAKES)


def test_a_clock_far_ahead_finishes_nothing_early(on_time):
    running = associator()
    running.progress("XX.S8.00.BH", ns(86_400), ns(86_405), True)
    running.add(trigger("XX.S8.00.BH", 86_401))
    seconds = deliveries(NETWORK, TRIGGERS, DURATION_S)
    sent = feed(running, seconds[:10]) + running.flush() + feed(running, seconds[10:])
    assert finals(sent) == finals(on_time)
    assert sent[0] == on_time[0]


def test_a_flood_at_one_station_is_bounded_and_hides_no_earthquake():
    running = associator()
    flood = [trigger("XX.S1.00.HH", 50 + n / 100, snr=3) for n in range(2000)]
    [found] = finals(feed(running, deliveries(NETWORK, flood + NETWORK.triggers(QUAKES[:1]), 300)))
    assert QUAKES[0].miss_km(found) < 2
    assert running.counts["flooded"] >= len(flood) - 2 * MAX_PICKS_A_MINUTE


def test_old_evidence_is_forgotten():
    running = associator()
    feed(running, deliveries(NETWORK, NETWORK.triggers(QUAKES[:1]), 1000))
    state = running.save_state()
    assert (len(state["evidence"]["picks"]), state["revisions"], state["past"]["earthquakes"]) == (0, [], [])


def test_a_state_of_another_version_is_refused():
    with pytest.raises(DataError, match="version 2, not 1"):
        associator().load_state(associator().save_state() | {"version": 2})
