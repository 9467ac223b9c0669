import math
from datetime import timedelta

import numpy as np
import pytest

from rtpol._core.results.earthquake import Earthquake, EarthquakeArrival
from rtpol._core.results.reading import CLIPPED, Reading
from rtpol._core.sensors.inventory import ChannelEpoch
from rtpol._earthquakes.evidence import Evidence
from rtpol._earthquakes.magnitude import Magnitudes
from rtpol._earthquakes.settings import EarthquakeSettings
from rtpol._earthquakes.stations import Stations
from tests.support.simulation import at, ns

# On the equator, 100 km from the source: P takes 20 s and S 40 s. There, IASPEI's formula gives 480 nm for ML 3.
SENSORS = ("XX.A..HH", "XX.B..HH", "XX.C..HH")
EPOCHS = [ChannelEpoch(sensor, "Z", latitude_deg=0.0, longitude_deg=10 + 100 / 111.3195) for sensor in SENSORS]
LAYERS = [{"top_km": 0, "vp_km_s": 5.0, "vs_km_s": 2.5}, {"top_km": 200, "vp_km_s": 8.0}]
ML_3_NM = 480.0


def quake(time_s=100):
    arrivals = [
        EarthquakeArrival(sensor=sensor, phase=phase, time=at(time_s) + timedelta(seconds=delay_s), residual_s=0)
        for phase, delay_s in (("P", 20), ("S", 40))
        for sensor in SENSORS
    ]
    place = {"latitude": 0.0, "longitude": 10.0, "depth_km": 0.0}
    return Earthquake(
        id="", revision=0, status="final", kind="local", time=at(time_s), score=30, rms_s=0, arrivals=arrivals, **place
    )


def motion(*quakes, background_nm=1.0):
    """Each second's peaks, for (origin time, ML) pairs: a P of a fifth of the S, and both decaying."""
    peaks_nm = np.full((400, 4), background_nm)
    for time_s, magnitude in quakes:
        for onset_s, share in ((time_s + 20, 0.2), (time_s + 40, 1)):
            wave = share * ML_3_NM * 10 ** (magnitude - 3) * np.exp(-np.arange(400 - onset_s) / 10)
            peaks_nm[onset_s:] = np.maximum(peaks_nm[onset_s:], wave[:, None])
    return np.round(1000 * np.log10(peaks_nm * 1000)).astype(int)


def sized(levels, others=(), until_s=400, time_s=100, **settings):
    evidence = Evidence(Stations(EPOCHS))
    for sensor, own in zip(SENSORS, levels if isinstance(levels, list) else [levels] * 3, strict=True):
        for second in np.flatnonzero(own[:, 0] >= 0).tolist():
            evidence.add_reading(Reading(sensor, ns(second), ns(second + 1), True, [own[second].tolist()]))
    magnitudes = Magnitudes(evidence, EarthquakeSettings.parse({"layers": LAYERS, "magnitude": settings}, ""))
    return magnitudes.size(quake(time_s), [quake(other_s) for other_s in others], ns(until_s))


def test_richters_anchor_and_the_median_over_stations():
    found = sized([motion((100, 3)), motion((100, 2.9)), motion((100, 4.5))])
    assert (found.magnitude, found.magnitude_type) == (3.0, "ML")
    assert [arrival.magnitude for arrival in found.arrivals] == [None] * 3 + [3.0, 2.9, 4.5]
    assert found.arrivals[3].amplitude_nm == pytest.approx(ML_3_NM, rel=0.002)


def test_the_constants_and_the_corrections_can_be_set():
    levels = motion((100, 3))
    found = sized(levels, spreading=1, attenuation_per_km=0.003, constant=-2, corrections={"XX.A": 0.5, SENSORS[1]: -1})
    expected = math.log10(ML_3_NM) + 2 + 0.3 - 2 + np.array([0.5, -1, 0])
    assert [arrival.magnitude for arrival in found.arrivals[3:]] == pytest.approx(expected, abs=0.01)
    assert sized(levels, max_distance_km=99).magnitude is None


def test_a_clipped_sensor_and_one_that_missed_the_s_are_left_out_and_a_dead_horizontal_is_ignored():
    clipped, gapped, lame = (motion((100, 3)) for _ in range(3))
    clipped[141], gapped[138:143], lame[:, 1::2] = CLIPPED, -1, 10
    assert [arrival.magnitude for arrival in sized([clipped, gapped, lame]).arrivals[3:]] == [None, None, 3.0]


def test_there_is_none_without_amplitudes_or_before_the_s():
    assert sized(np.full((400, 4), -1)).magnitude is None
    assert [sized(motion((100, 3)), until_s=until_s).magnitude for until_s in (139, 143)] == [None, 3.0]


def test_microseism_does_not_count_as_the_earthquakes():
    levels = motion((100, 1.5))
    levels[:, :2] = motion(background_nm=200.0)[:, :2]
    assert sized(levels).magnitude == 1.5


@pytest.mark.parametrize(
    ("other", "expected"),
    [
        ((70, 5.0), None),  # in its coda
        ((85, 3.5), None),  # its S comes between our P and our S
        ((85, 1.5), 3.0),  # a foreshock
        ((110, 5.0), None),  # its P comes before our S
        ((110, 2.0), 3.0),
        ((130, 5.0), 3.0),  # its P comes after our S
    ],
)
def test_another_earthquakes_waves_are_not_taken_for_ours(other, expected):
    assert sized(motion((100, 3), other), [other[0]]).magnitude == expected


def test_a_long_rupture_gets_a_longer_window():
    assert sized(motion((100, 6.5), (128, 7))).magnitude == 7.0
    assert sized(motion((100, 3.5), (128, 4))).magnitude == 3.5
