"""The library calls, on simulated networks whose Earth differs from the default model."""

import logging
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from obspy.geodetics import locations2degrees
from obspy.taup import TauPyModel

import rtpol
from rtpol._core.results.trigger import Candidate
from rtpol._earthquakes.settings import EarthquakeSettings
from rtpol._offline.earthquakes.locate import locate
from rtpol._offline.earthquakes.picks import pick_evidence
from tests.support.simulation import VP_KM_S, VS_KM_S, Network, at, trigger

HALF_SPACE = [{"top_km": 0, "vp_km_s": VP_KM_S, "vs_km_s": VS_KM_S}, {"top_km": 690, "vp_km_s": VP_KM_S}]


def assert_found(found, quakes, within_km, within_s=1.0):
    assert [earthquake.kind for earthquake in found] == ["local"] * len(quakes)
    for earthquake, quake in zip(found, quakes, strict=True):
        assert quake.miss_km(earthquake) < within_km
        assert abs((earthquake.time - at(quake.time_s)).total_seconds()) < within_s


@pytest.mark.parametrize(("count", "radius_km", "within_km"), [(8, 5, 0.7), (10, 60, 2), (30, 500, 10)])
def test_one_setting_serves_any_size_of_network(count, radius_km, within_km):
    network = Network.scattered(count, radius_km)
    quakes = [network.quake(100, 0.3 * radius_km, -0.2 * radius_km, depth_km=min(radius_km, 8), reach_km=350)]
    triggers = network.triggers(quakes, 300, noise_an_hour=20)
    assert_found(rtpol.associate(triggers, network.inventory()), quakes, within_km, within_s=3)


def test_an_origin_says_how_it_fits():
    network = Network.scattered(10)
    quake = network.quake(100, 10, -5)
    [found] = rtpol.associate(network.triggers([quake]), network.inventory(), layers=HALF_SPACE)
    assert (found.status, found.revision, found.region, found.magnitude) == ("final", 0, "Switzerland", None)
    assert abs(found.depth_km - 8) < 0.5 and found.rms_s < 0.06 and 36 < found.gap_deg < 120
    assert len(found.arrivals) == 20
    for arrival in found.arrivals:
        slant_km, towards_deg = network.path(arrival.sensor, quake)
        assert np.hypot(arrival.distance_km, 8) == pytest.approx(slant_km, abs=0.3)
        assert abs((arrival.azimuth_deg - towards_deg) % 360 - 180) < 3
        assert arrival.trigger_id.startswith(arrival.sensor)


def test_stated_errors_hold_the_epicentres():
    network, random = Network.scattered(8), np.random.default_rng(1)
    quakes = [
        network.quake(60 * n + 20, *random.uniform(-45, 45, 2), depth_km=random.uniform(2, 18)) for n in range(25)
    ]
    found = rtpol.associate(network.triggers(quakes, error_s=0.12, missed=0.1), network.inventory())
    ratios = [quake.miss_km(one) / one.horizontal_error_km for quake, one in zip(quakes, found, strict=True)]
    assert np.mean(np.array(ratios) < 2) >= 0.9 and np.median(ratios) > 0.2


def test_earthquakes_seconds_apart_are_told_apart():
    network = Network.scattered(12)
    quakes = [network.quake(100, 15, 15), network.quake(102, -20, -10), network.quake(106, 15, 15)]
    assert_found(rtpol.associate(network.triggers(quakes), network.inventory()), quakes, 2)


def test_one_earthquakes_p_and_the_next_ones_s_make_no_far_one():
    network = Network.scattered(12, 20)
    quakes = [network.quake(58, 5, 5), network.quake(108, -5, 3)]
    triggers = [t for t in network.triggers(quakes) if t.phase == "P" or t.time > at(100)]
    found = rtpol.associate(triggers, network.inventory())
    assert_found(found, quakes, 3)


def test_a_deep_earthquake_and_one_outside_the_network():
    network = Network.scattered(12, 100)
    quakes = [network.quake(100, 20, 0, depth_km=150), network.quake(300, 0, 220)]
    found = rtpol.associate(network.triggers(quakes), network.inventory(), layers=HALF_SPACE)
    assert_found(found, quakes, 8, within_s=2)
    assert found[0].depth_km == pytest.approx(150, abs=8)
    assert found[1].gap_deg > 270 and found[1].horizontal_error_km > 3


def test_weak_deep_earthquakes_beside_a_noisy_network_are_neither_missed_nor_distant():
    network, model = Network.scattered(7, 40), TauPyModel("iasp91")
    quakes = [network.quake(200 + 150 * k, 70 * np.cos(k), 70 * np.sin(k), depth_km=150) for k in range(4)]
    picks = network.triggers([], 1500, noise_an_hour=200)
    for quake in quakes:
        for number, (sensor, place) in enumerate(network.places.items()):
            distance_deg = locations2degrees(*place, quake.latitude, quake.longitude)
            for phase in "PS" if number % 3 else "P":
                travel_s = model.get_travel_times(quake.depth_km, distance_deg, [phase.lower()])[0].time
                picks.append(trigger(sensor, quake.time_s + travel_s, phase, None, 16))
    found = rtpol.associate(picks, network.inventory())
    assert_found(found, quakes, 15, within_s=2)
    assert [earthquake.depth_km for earthquake in found] == pytest.approx([150] * 4, abs=15)


def test_a_thin_crust_is_not_taken_for_a_deep_earthquake():
    network = Network.scattered(12, 190)
    quake = network.quake(100, 0, 0, depth_km=10)
    picks = []
    for sensor in list(network.places)[2:]:
        slant_km = network.path(sensor, quake)[0]
        head_wave_s = np.sqrt(slant_km**2 - 10**2) / 8 + (2 * 24 - 10) * np.sqrt(1 / 6**2 - 1 / 8**2)
        p_s = min(slant_km / 6, head_wave_s)
        picks += [trigger(sensor, 100 + p_s), trigger(sensor, 100 + 1.75 * p_s, "S")]
    [found] = rtpol.associate(picks, network.inventory())
    assert quake.miss_km(found) < 2 and abs(found.depth_km - 10) < min(8, found.depth_error_km)


def test_separate_regions_and_the_date_line():
    fiji, alps = Network.scattered(centre=(-17.0, 180.0), code="FJ"), Network.scattered()
    quakes = [fiji.quake(100, 5, 12), alps.quake(101, 5, 5)]
    both = Network(fiji.places | alps.places, alps.centre)
    found = rtpol.associate(fiji.triggers(quakes[:1]) + alps.triggers(quakes[1:]), both.inventory())
    assert_found(found, quakes, 2)
    assert -180 < found[0].longitude < -179.8


def test_noise_alone_makes_no_earthquake():
    network = Network.scattered(12)
    assert rtpol.associate(network.triggers([], 1200, noise_an_hour=100), network.inventory()) == []


def test_silent_stations_count_against_an_earthquake():
    network = Network.scattered(30)
    heard = ["XX.S22.00.HH", "XX.S25.00.HH", "XX.S28.00.HH", "XX.S29.00.HH"]
    triggers = [t for t in network.triggers([network.quake(600)]) if t.sensor in heard]
    alive = [trigger(sensor, 20 + 13 * n) for n, sensor in enumerate(network.places) if sensor not in heard]
    assert len(rtpol.associate(triggers, network.inventory())) == 1
    assert rtpol.associate(triggers + alive, network.inventory()) == []


def test_weak_candidates_count_but_calibrations_do_not():
    network = Network.scattered()
    triggers = network.triggers([network.quake(100)])
    [found] = rtpol.associate([*triggers[:2], *map(Candidate, triggers[2:])], network.inventory())
    assert [arrival.trigger_id for arrival in found.arrivals] == [t.id for t in triggers[:2]] + [None] * 14
    assert rtpol.associate([replace(t, flags=["calibration"]) for t in triggers], network.inventory()) == []


def test_a_doubtful_clock_counts_for_less():
    network = Network.scattered()
    triggers = network.triggers([network.quake(100)])
    doubted = [replace(t, flags=["doubtful_clock"]) if t.sensor == "XX.S3.00.HH" else t for t in triggers]
    [found] = rtpol.associate(doubted, network.inventory())
    assert all((arrival.weight <= 0.1) == (arrival.sensor == "XX.S3.00.HH") for arrival in found.arrivals)


def test_a_distant_earthquake_is_one_whatever_its_later_phases():
    network = Network.scattered(15, 150)
    triggers = network.plane_wave(100, 303, 5.1) + network.plane_wave(101, 303, 5.1, detector="teleseismic", seed=1)
    for seed, (after_s, back_azimuth_deg, slowness) in enumerate([(80, 303, 5.3), (200, 301, 8.1), (1100, 123, 3.2)]):
        triggers += network.plane_wave(100 + after_s, back_azimuth_deg, slowness, seed=seed + 2)
    triggers += network.plane_wave(700, 303, 10.0, phase="S") + network.plane_wave(1500, 30, 7.0)
    local = network.quake(400, 30, 30)
    first, second, third = rtpol.associate(triggers + network.triggers([local]), network.inventory())
    assert (first.kind, first.latitude, first.depth_km, first.region) == ("distant", None, None, None)
    assert (first.back_azimuth_deg, first.slowness_s_per_deg) == pytest.approx((303, 5.1), abs=1.5)
    assert first.time == first.arrivals[0].time < at(96)
    assert_found([second], [local], 4)
    assert third.back_azimuth_deg == pytest.approx(30, abs=1.5)


def test_a_glitch_at_all_stations_at_once_is_no_earthquake():
    network = Network.scattered(15, 150)
    assert rtpol.associate([trigger(sensor, 100) for sensor in network.places], network.inventory()) == []


def test_any_objects_serve_as_picks_and_stations_need_no_channels():
    network = Network.scattered()
    quakes, inventory = [network.quake(100, 5, 5)], network.inventory()
    for station in inventory[0]:
        station.channels = []
    picks = [
        SimpleNamespace(sensor=t.sensor[:5].lower(), time=t.time.isoformat(), phase=t.phase + "g")
        for t in network.triggers(quakes)
    ]
    assert_found(rtpol.associate(reversed(picks), inventory), quakes, 2)
    assert rtpol.associate([], inventory) == []
    with pytest.raises(rtpol.DataError, match="pick 2 needs `sensor`, `time` and `phase`"):
        rtpol.associate([picks[0], SimpleNamespace(sensor="XX.S1")], inventory)


def test_stations_without_a_place_are_left_out_and_named(caplog):
    network = Network.scattered(10)
    quakes = [network.quake(100, 5, 5)]
    faults = {"S1": {"latitude_deg": None}, "S2": {"latitude_deg": 95.0}, "S3": {"latitude_deg": 0, "longitude_deg": 0}}
    epochs = [replace(e, **faults.get(e.sensor.split(".")[1], {})) for e in network.epochs() if ".S4." not in e.sensor]
    with caplog.at_level(logging.WARNING, "rtpol"):
        located = locate(pick_evidence(network.triggers(quakes)), epochs, EarthquakeSettings())
    assert_found(located.earthquakes, quakes, 3)
    for station, why in {"S1": "no usable", "S2": "latitude 95", "S3": "both 0", "S4": "does not list"}.items():
        assert why in located.left_out[f"XX.{station}.00.HH"]
        assert f"XX.{station}.00.HH is left out" in caplog.text


def test_too_few_places_is_an_error():
    with pytest.raises(rtpol.DataError, match="at least 3 stations, and the inventory gives 2"):
        rtpol.associate([], Network.scattered(2).inventory())


def test_waveforms_give_a_located_and_sized_earthquake():
    network = Network.scattered(6, 30)
    quakes = [network.quake(40, 5, -8, magnitude=2.5)]
    found = rtpol.detect_earthquakes(network.stream(quakes, 80), network.inventory())
    assert_found(found, quakes, 2)
    assert found[0].magnitude == pytest.approx(2.5, abs=0.3)
