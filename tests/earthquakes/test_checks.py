"""The network finds its own turned, reversed and late sensors."""

from dataclasses import replace

import numpy as np
import pytest

from rtpol._earthquakes.settings import EarthquakeSettings
from rtpol._offline.earthquakes.locate import locate
from rtpol._offline.earthquakes.picks import pick_evidence
from tests.support.simulation import Network

TURNED, REVERSED, MIRRORED, LATE = (f"XX.S{n}.00.HH" for n in (1, 2, 3, 4))


def checks(network, offsets_km):
    quakes = [network.quake(60 * n + 10, *offset) for n, offset in enumerate(offsets_km)]
    triggers = [
        replace(t, back_azimuth_deg=360 - t.back_azimuth_deg) if t.sensor == MIRRORED and t.phase == "P" else t
        for t in network.triggers(quakes, 60 * len(quakes), noise_an_hour=10)
    ]
    return {check.sensor: check for check in locate(pick_evidence(triggers), network.epochs(), EarthquakeSettings())[1]}


@pytest.fixture(scope="module")
def network():
    return replace(Network.scattered(12, 60), turns_deg={TURNED: 90, REVERSED: 180}, delays_s={LATE: 3.0})


def test_earthquakes_from_all_sides_show_each_fault_and_no_other(network):
    found = checks(network, [(55 * np.cos(turn), 55 * np.sin(turn)) for turn in 2.4 * np.arange(14)])
    assert {sensor: check.faults for sensor, check in found.items() if check.faults} == {
        TURNED: ["turned"],
        REVERSED: ["reversed"],
        MIRRORED: ["mirrored"],
        LATE: ["off_in_time"],
    }
    assert found[TURNED].turn_deg == pytest.approx(90, abs=8) and found[TURNED].turn_confidence > 0.99
    assert found[LATE].delay_s == pytest.approx(3, abs=0.3) and "late" in found[LATE].message
    assert not found[TURNED].one_direction and "bent path" not in found[TURNED].message


def test_earthquakes_from_one_side_cannot_rule_out_a_bent_path(network):
    turned = checks(network, [(50, 20 + n) for n in range(7)])[TURNED]
    assert turned.faults == ["turned"] and turned.one_direction
    assert "cannot tell a turned sensor from a bent path" in turned.message


def test_two_earthquakes_show_nothing(network):
    found = checks(network, [(50, 20), (-40, 10)])
    assert {(tuple(check.faults), check.message) for check in found.values()} == {((), "Too few earthquakes to judge.")}
