"""The associator by itself: the catalogue is a function of the evidence, and only evidence withdraws an earthquake."""

import random
from dataclasses import replace

import pytest

from rtpol._core.results.reading import Reading
from rtpol._earthquakes.associator import MOST_SENSORS_A_STATION, Associator
from rtpol._earthquakes.evidence import MAX_PICKS_A_MINUTE, minute_of
from rtpol._earthquakes.settings import EarthquakeSettings
from rtpol._formats.payloads import to_plain
from tests.support.simulated_live import from_files, readings, sensor_of
from tests.support.simulation import START, Network, at, ns, trigger
from tests.support.swarm import standing

NETWORK = Network.scattered(9)
EPOCHS = NETWORK.epochs()
QUAKES = [NETWORK.quake(57, 3, 4), NETWORK.quake(130, -20, 10), NETWORK.quake(136, 15, -15)]
EVIDENCE = [*NETWORK.triggers(QUAKES, 200, noise_an_hour=40), *readings(NETWORK, QUAKES, 400)]
FIRST_MINUTE = minute_of(START.timestamp())


def searched(associator, evidence=(), order=min):
    """The revisions that come of adding the evidence and searching each stale minute."""
    for piece in evidence:
        associator.add(piece)
    associator.take_changes()
    while associator.stale:
        list(associator.search(order(associator.stale)))
    return associator.take_revisions()


@pytest.fixture
def associator():
    return Associator(EPOCHS, EarthquakeSettings())


@pytest.fixture(scope="module")
def expected():
    found = from_files(EVIDENCE, EPOCHS)
    origins_s = [(START.fromisoformat(one["time"]) - START).total_seconds() for one in found]
    assert origins_s == pytest.approx([quake.time_s for quake in QUAKES], abs=0.5)
    return found


@pytest.mark.parametrize("order", [min, max])
def test_the_catalogue_depends_on_neither_order_nor_repeats_nor_when_minutes_are_searched(associator, expected, order):
    pieces = 2 * EVIDENCE
    random.Random(0).shuffle(pieces)
    sent = [one for first in range(0, len(pieces), 400) for one in searched(associator, pieces[first:][:400], order)]
    assert standing(to_plain(sent)) == expected


def test_a_late_station_gives_later_final_revisions_under_the_same_ids(associator, expected):
    early = searched(associator, [piece for piece in EVIDENCE if sensor_of(piece) != "XX.S0.00.HH"])
    late = searched(associator, EVIDENCE)
    assert [(one.revision, one.status) for one in early + late] == [(0, "final")] * 3 + [(1, "final")] * 3
    assert [one.id for one in late] == [one.id for one in early]
    assert standing(to_plain(late)) == expected
    assert searched(associator, EVIDENCE) == []


def test_a_minute_that_is_searched_again_counts_once_in_the_sensors_checks(associator):
    searched(associator, [piece for piece in EVIDENCE if sensor_of(piece) != "XX.S0.00.HH"])
    searched(associator, EVIDENCE)
    assert {check.times for check in associator.checks.report()} == {len(QUAKES)}


def test_finding_a_final_earthquake_again_as_news_costs_no_further_search(associator):
    searched(associator, EVIDENCE)
    associator.announce(dict.fromkeys(NETWORK.places, START.timestamp() + 200))
    assert associator.preliminary.open
    assert (associator.take_revisions(), associator.stale) == ([], set())


@pytest.mark.parametrize("after_s", [46, 48, 50, 52])
def test_an_earthquake_whose_p_comes_when_an_earlier_ones_s_is_due_is_found(after_s):
    south, north = Network.scattered(6, 30), Network.scattered(4, 20, centre=(47.8, 8.0), code="ZZ")
    network = Network(south.places | north.places, south.centre)
    quakes = [south.quake(90, 0, -5, reach_km=120), north.quake(90 + after_s, -5, 0, reach_km=120)]
    found = from_files(network.triggers(quakes, 300), network.epochs())
    assert [{arrival["sensor"] for arrival in one["arrivals"]} for one in found] == [{*south.places}, {*north.places}]


def test_an_earthquake_whose_triggers_prove_false_is_withdrawn(associator):
    triggers = NETWORK.triggers(QUAKES[:1])
    [found] = searched(associator, triggers)
    [gone] = searched(associator, [replace(one, revision=1, flags=["pulse"], decided_at=at(80)) for one in triggers])
    assert (gone.id, gone.revision, gone.status) == (found.id, 1, "withdrawn")


@pytest.mark.parametrize("loss", ["evidence", "places", "min_score", "min_stations", "max_depth_km"])
def test_nothing_but_evidence_withdraws_an_earthquake(associator, loss):
    evidence = NETWORK.triggers([NETWORK.quake(57, 3, 4, depth_km=40)])
    [found] = searched(associator, evidence)
    settings = {"min_score": 900, "min_stations": 10, "max_depth_km": 1}
    again = Associator(
        EPOCHS[:9] if loss == "places" else EPOCHS,
        EarthquakeSettings.parse({loss: settings[loss]} if loss in settings else {}, ""),
        read_announced=lambda minute: [found] * (minute == minute_of(found.time.timestamp())),
    )
    again.review(found)
    assert "withdrawn" not in [one.status for one in searched(again, evidence[:2] if loss == "evidence" else evidence)]


def test_evidence_for_a_forgotten_minute_is_counted_and_changes_nothing(associator):
    associator.forget(FIRST_MINUTE + 5)
    triggers = NETWORK.triggers(QUAKES)
    assert searched(associator, triggers) == []
    assert associator.counts["late"] == len(triggers)


def test_a_flood_at_one_sensor_is_bounded_and_hides_no_earthquake(associator):
    flood = [trigger("XX.S1.00.HH", 50 + n / 100, snr=3) for n in range(2000)]
    [found] = searched(associator, [*flood, *NETWORK.triggers(QUAKES[:1]), *readings(NETWORK, [], 300)])
    assert QUAKES[0].miss_km(found) < 2
    assert associator.counts["flooded"] >= len(flood) - 2 * MAX_PICKS_A_MINUTE


def test_a_flood_of_sensors_at_one_station_is_bounded(associator):
    for number in range(1000):
        associator.add(Reading(f"XX.S1.{number}.HH", ns(0), ns(5), True, []))
    assert associator.evidence.unsaved_rows == {FIRST_MINUTE: MOST_SENSORS_A_STATION}
    assert associator.counts["flooded"] == 1000 - MOST_SENSORS_A_STATION
