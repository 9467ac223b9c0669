from dataclasses import replace

import numpy as np
import pytest
from obspy.signal.rotate import rotate2zne

from rtpol._core.sensors.inventory import ChannelEpoch, Inventory
from rtpol._pipeline.intake.orientation import orientation_at
from tests.support.feeds import NS, SENSOR, T0, align, extents, joined, noise, pipeline, records, run, triggers
from tests.support.quakes import p_wave

SENSORS = {
    "turned north and east": {"Z": (0, -90), "N": (238, 0), "E": (328, 0)},
    "numbered": {"Z": (0, -90), "1": (40, 0), "2": (130, 0)},
    "left-handed": {"Z": (0, -90), "1": (40, 0), "2": (310, 0)},
    "upside down": {"Z": (0, 90), "N": (0, 0), "E": (90, 0)},
    "triaxial": {"U": (0, -35.26), "V": (120, -35.26), "W": (240, -35.26)},
}


def epochs(angles, gains=(None,) * 3, **times):
    return [
        ChannelEpoch(str(SENSOR), code, azimuth_deg=azimuth, dip_deg=dip, sensitivity=gain, units="M/S", **times)
        for (code, (azimuth, dip)), gain in zip(angles.items(), gains, strict=True)
    ]


def as_recorded(ground, angles):
    arguments = [value for row, pair in zip(ground, angles.values(), strict=True) for value in (row, *pair)]
    return np.array(rotate2zne(*arguments, inverse=True))


@pytest.mark.parametrize("angles", SENSORS.values(), ids=SENSORS)
def test_gains_and_directions_are_undone(angles):
    ground, gains = noise(3), np.array([2e8, 3e8, -5e8])
    feed = records(as_recorded(ground, angles) * gains[:, None], codes="".join(angles))
    np.testing.assert_allclose(align(feed, epochs(angles, gains))[0][0][1], ground, atol=1e-9)


def earthquake(back_azimuth_deg):
    return noise(50) + 8000 * p_wave(np.arange(5000) / 100 - 30, back_azimuth_deg)


@pytest.mark.parametrize("angles", SENSORS.values(), ids=SENSORS)
def test_every_sensor_gives_the_true_back_azimuth_and_polarity(angles):
    feed = records(as_recorded(earthquake(75), angles), codes="".join(angles))
    (trigger,) = triggers(run(pipeline(epochs(angles)), feed))
    assert trigger.back_azimuth_deg == pytest.approx(75, abs=3)
    assert trigger.polarity == "up"


def test_without_metadata_numbered_horizontals_trigger_but_give_no_back_azimuth():
    running = pipeline()
    (trigger,) = triggers(run(running, records(earthquake(75), codes="Z12"), flush=False))
    assert trigger.back_azimuth_deg is None
    assert trigger.incidence_deg == pytest.approx(40, abs=3)
    assert "no back-azimuth" in running.condition().reason


def test_directions_that_are_far_from_orthogonal_are_not_believed():
    found = orientation_at(Inventory(epochs({"Z": (0, -90), "N": (0, 0), "E": (0, 0)})), SENSOR, "ZNE", T0)
    assert (found.matrix, found.frame) == (None, "vertical")
    assert "orthogonal" in found.note


def test_without_all_three_gains_the_output_is_in_counts():
    found = orientation_at(
        Inventory(epochs({"Z": (0, -90), "N": (0, 0), "E": (90, 0)}, (5, 5, None))), SENSOR, "ZNE", T0
    )
    assert (found.matrix, found.units) == (None, "counts")


def test_a_new_epoch_starts_a_segment_with_its_own_gain():
    upright, change_ns = {"Z": (0, -90), "N": (0, 0), "E": (90, 0)}, T0 + 2 * NS + NS // 2
    metadata = epochs(upright, (2, 2, 2), end_ns=change_ns) + epochs(upright, (4, 4, 4), start_ns=change_ns)
    found, _ = align(records(np.full((3, 500), 8.0)), metadata)
    assert extents(found) == [(0, 2.5), (2.5, 5)]
    assert [np.unique(samples.round(9)).tolist() for _, samples in found] == [[4], [2]]


def test_a_filter_aimed_by_the_compass_is_off_where_the_compass_is_unknown():
    running = pipeline(filters={"aimed": {"method": "wavelet", "back_azimuth_deg": 70}})
    run(running, records(noise(2), codes="Z12"), flush=False)
    assert "filter aimed is off: back_azimuth_deg = 70 needs Z, N, E" in running.condition().reason


UPRIGHT, TURNED = {"Z": (0, -90), "N": (0, 0), "E": (90, 0)}, SENSORS["turned north and east"]
GAINS = (1e9,) * 3


def at(time_s):
    return T0 + round(time_s * NS)


def test_a_second_between_two_like_epochs_is_no_break():
    metadata = epochs(TURNED, GAINS, end_ns=at(2)) + epochs(TURNED, GAINS, start_ns=at(3))
    ground = noise(5)
    ((_, found),), _ = align(records(as_recorded(ground, TURNED) * 1e9), metadata)
    np.testing.assert_allclose(found, ground, atol=1e-9)
    assert orientation_at(Inventory(metadata), SENSOR, "ZNE", at(2.5)).note == ""


LAPSES = {
    "expired": (epochs(TURNED, GAINS, end_ns=at(25)), "HHZ, HHN, HHE expired in the inventory on 2023-11-14"),
    "a hole": (epochs(TURNED, GAINS, end_ns=at(25)) + epochs(UPRIGHT, GAINS, start_ns=at(900)), "expired"),
    "not yet begun": (epochs(TURNED, GAINS, start_ns=at(900)), "not in the inventory before 2023-11-14"),
    "gains left out": (epochs(TURNED, GAINS, end_ns=at(25)) + epochs(TURNED, start_ns=at(25)), "without a gain"),
}


@pytest.mark.parametrize(("metadata", "reason"), LAPSES.values(), ids=LAPSES)
def test_lapsed_metadata_keeps_the_units_and_the_trigger_but_gives_no_direction(metadata, reason):
    ground, running = earthquake(75), pipeline(metadata)
    outputs = run(running, records(as_recorded(ground, TURNED) * 1e9), flush=False)
    np.testing.assert_allclose(joined(outputs, ""), ground, atol=1e-6)
    assert [(trigger.phase, trigger.back_azimuth_deg) for trigger in triggers(outputs)] == [("P", None)]
    assert reason in running.condition().reason


def test_expired_metadata_that_agrees_with_the_names_keeps_its_directions():
    running = pipeline(epochs(UPRIGHT, GAINS, end_ns=at(25)))
    (trigger,) = triggers(run(running, records(earthquake(75)), flush=False))
    assert trigger.back_azimuth_deg == pytest.approx(75, abs=3)
    assert "expired" in running.condition().reason


def test_a_sensor_that_is_turned_between_epochs_stays_armed():
    ground = earthquake(75)
    samples = np.hstack([ground[:, :2800], as_recorded(ground, TURNED)[:, 2800:]]) + 3000
    metadata = epochs(UPRIGHT, GAINS, end_ns=at(28)) + epochs(TURNED, GAINS, start_ns=at(28))
    (trigger,) = triggers(run(pipeline(metadata), records(samples)))
    assert trigger.back_azimuth_deg == pytest.approx(75, abs=3)


def test_two_units_never_share_a_trace():
    later = [replace(epoch, units="m/s**2") for epoch in epochs(UPRIGHT, GAINS, start_ns=at(2))]
    found, _ = align(records(noise(5)), epochs(UPRIGHT, GAINS, end_ns=at(2)) + later)
    assert extents(found) == [(0, 2), (2.01, 5)]


def test_units_that_are_spelled_or_scaled_differently_are_converted():
    spelled = zip(epochs(UPRIGHT, (2, 3e9, 4e7)), ("nm/s", "M/SEC", "cm/s"), strict=True)
    found = orientation_at(Inventory(replace(epoch, units=units) for epoch, units in spelled), SENSOR, "ZNE", T0)
    np.testing.assert_allclose(found.matrix, np.diag([1 / 2e9, 1 / 3e9, 1 / 4e9]))
    assert (found.units, found.frame, found.note) == ("m/s", "geographic", "")


PARTIAL = {
    "a gain": (epochs(UPRIGHT, (-1e9, 1e9, None)), "no gain for HHE: the output is in counts"),
    "a channel": (epochs(UPRIGHT, (-1e9, 1e9, 1e9))[:2], "HHE not in the inventory"),
    "one unit": ([replace(e, units="V") if e.component == "E" else e for e in epochs(UPRIGHT, (-1, 1, 1))], "differ"),
    "an azimuth": (epochs({"Z": (0, 90), "N": (25, 0), "E": (None, 0)}, GAINS), "in doubt"),
}


@pytest.mark.parametrize(("metadata", "reason"), PARTIAL.values(), ids=PARTIAL)
def test_partial_metadata_keeps_the_known_signs_and_gives_no_direction(metadata, reason):
    running = pipeline(metadata)
    (trigger,) = triggers(run(running, records(earthquake(75) * [[-1], [1], [1]]), flush=False))
    assert (trigger.polarity, trigger.back_azimuth_deg) == ("up", None)
    assert reason in running.condition().reason
