"""Travel times, geometry and region names, against closed forms and ObsPy."""

import math

import numpy as np
import pytest
from obspy.geodetics import FlinnEngdahl, gps2dist_azimuth
from obspy.taup import TauPyModel

from rtpol._core.errors import SettingsError
from rtpol._earthquakes.geometry import distance_azimuth, frames, moved, widest_gap_deg
from rtpol._earthquakes.regions import region_name
from rtpol._earthquakes.settings import EarthquakeSettings, Layer
from rtpol._earthquakes.travel_times import travel_times


def layers(*rows):
    return tuple(Layer(top_km=top, vp_km_s=vp, vs_km_s=vs) for top, vp, vs in rows)


@pytest.mark.parametrize(
    ("distance_km", "depth_km", "height_km"), [(0, 5, 0), (3, 0.2, 1.5), (40, 12, 2), (8, -0.5, 1)]
)
def test_a_uniform_crust_gives_straight_rays(distance_km, depth_km, height_km):
    seconds = travel_times(layers((0, 6.0, 3.5))).seconds(distance_km, depth_km, height_km)
    assert seconds == pytest.approx(math.hypot(distance_km, depth_km + height_km) / np.array([6.0, 3.5]), rel=0.003)


def test_a_head_wave_overtakes_the_crustal_wave():
    p_s, _, pg_s, _ = travel_times(layers((0, 6.0, 3.5), (30, 8.0, 4.6))).branches(200.0, 10.0)
    assert p_s == pytest.approx(200 / 8 + (2 * 30 - 10) * math.sqrt(1 / 36 - 1 / 64), rel=0.005)
    assert pg_s == pytest.approx(math.hypot(200, 10) / 6, rel=0.005)


def test_layers_above_sea_level_are_used():
    model = travel_times(layers((-2, 3.0, 1.7), (0, 6.0, 3.5)))
    assert model.seconds(0.0, 6.0, 2.0)[0] == pytest.approx(2 / 3 + 6 / 6, rel=0.01)


def test_far_and_deep_times_agree_with_taup():
    ours, taup = travel_times(layers((0, 5.8, 3.36), (20, 6.5, 3.75), (35, 8.04, 4.47))), TauPyModel("iasp91")
    for distance_km, depth_km in ((300, 10), (900, 25), (100, 150), (500, 550)):
        arrivals = [taup.get_travel_times(depth_km, distance_km / 111.195, names) for names in (["p", "P"], ["s", "S"])]
        assert ours.seconds(distance_km, depth_km) == pytest.approx([found[0].time for found in arrivals], rel=0.004)


@pytest.mark.parametrize("places", [(46, 8, 47, 9.5), (-17, 179.8, -16.5, -179.1), (88.5, 10, 88, -150), (0, 0, 9, 2)])
def test_distances_and_azimuths_agree_with_obspy(places):
    metres, azimuth_deg, _ = gps2dist_azimuth(*places)
    assert distance_azimuth(*places) == pytest.approx((metres / 1000, azimuth_deg), rel=1e-4, abs=0.01)


def test_a_move_crosses_the_date_line():
    metres, azimuth_deg, _ = gps2dist_azimuth(-17, 179.9, *moved(frames(-17, 179.9), 30, 40))
    assert (metres / 1000, azimuth_deg) == pytest.approx((50, math.degrees(math.atan2(40, 30))), rel=0.002)


def test_the_widest_gap_may_span_north():
    assert widest_gap_deg(np.array([100.0, 200.0, 260.0])) == 200


def test_region_names_are_those_of_obspy():
    theirs, random = FlinnEngdahl(), np.random.default_rng(0)
    edges = [(90, 0), (-90, 0), (0, 180), (0, -180), (51.5, -0.1)]
    for latitude, longitude in [*edges, *random.uniform((-90, -180), (90, 180), (500, 2))]:
        assert region_name(latitude, longitude).upper() == theirs.get_region(longitude, latitude)
    assert region_name(27.5, -111.5) == "Gulf of California"


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([{"top_km": 5, "vp_km_s": 6}, {"top_km": 2, "vp_km_s": 7}], "deeper than the last, found 2 after 5"),
        ([{"top_km": 0, "vp_km_s": 6000}], r"layers\[0\].vp_km_s.*found 6000"),
        ([{"top_km": 0, "vp_km_s": 3, "vs_km_s": 5}], "vs_km_s must be below vp_km_s"),
    ],
)
def test_an_impossible_model_is_refused(given, message):
    with pytest.raises(SettingsError, match=message):
        EarthquakeSettings.parse({"layers": given}, "earthquakes")
