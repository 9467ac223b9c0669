import numpy as np
import pytest
from obspy.signal.rotate import rotate2zne

from rtpol._core.inventory import ChannelEpoch, Inventory
from rtpol._pipeline.intake.orientation import orientation_at
from tests.support.feeds import NS, SENSOR, T0, align, extents, noise, pipeline, records, run, triggers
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


def test_gains_are_corrected_for_all_three_channels_or_none():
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
