"""The public objects, as someone who knows ObsPy would use them."""

import json
from datetime import UTC, datetime

import obspy
import pytest

import rtpol

TIME = datetime(2024, 3, 1, 12, 0, 1, 250_000, UTC)
TRIGGER = rtpol.Trigger(
    **{"id": "abc", "revision": 0, "sensor": "XX.S0.00.BH", "detector": "local", "time": TIME, "decided_at": TIME},
    **{"phase": "P", "snr": 12.0, "back_azimuth_deg": 30.0, "back_azimuth_error_deg": 9.0, "polarity": "up"},
    **dict.fromkeys(("degree_of_polarization", "rectilinearity", "planarity", "incidence_deg", "dominant_hz")),
)
EARTHQUAKE = rtpol.Earthquake(
    **{"id": "def", "revision": 3, "status": "final", "kind": "local", "time": TIME, "score": 40.0, "rms_s": 0.1},
    **{"latitude": 46.5, "longitude": -8.25, "depth_km": 7.0, "magnitude": 2.5, "magnitude_type": "ML"},
    arrivals=[rtpol.EarthquakeArrival(sensor="XX.S0.00.BH", phase="S", time=TIME, residual_s=0.1)],
)


def test_a_trigger_becomes_a_time_a_pick_and_a_dict():
    pick = TRIGGER.to_pick()
    assert TRIGGER.utc == pick.time == obspy.UTCDateTime("2024-03-01T12:00:01.25")
    assert (pick.waveform_id.id, pick.phase_hint, pick.backazimuth) == ("XX.S0.00.BHZ", "P", 30)
    assert json.loads(json.dumps(TRIGGER.to_dict()))["time"] == "2024-03-01T12:00:01.250000Z"


def test_an_earthquake_becomes_an_event():
    event = EARTHQUAKE.to_event()
    origin = event.preferred_origin()
    assert (origin.time, origin.latitude, origin.longitude, origin.depth) == (EARTHQUAKE.utc, 46.5, -8.25, 7000)
    assert (event.preferred_magnitude().mag, [pick.phase_hint for pick in event.picks]) == (2.5, ["S"])
    assert EARTHQUAKE.to_dict()["arrivals"][0]["residual_s"] == 0.1


def test_reprs_fit_a_line():
    assert repr(TRIGGER) == "<Trigger XX.S0.00.BH P 2024-03-01T12:00:01.250Z, snr 12.0, from 30°>"
    assert (
        repr(EARTHQUAKE)
        == "<Earthquake 2024-03-01T12:00:01.2Z final, ML 2.5, 46.500°N 8.250°W, depth 7 km, 1 stations>"
    )


def test_triggers_can_still_go_in_a_set():
    assert len({TRIGGER, TRIGGER}) == 1


@pytest.mark.parametrize("name", rtpol.__all__)
def test_each_public_name_has_help(name):
    assert getattr(rtpol, name).__doc__
