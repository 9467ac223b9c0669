"""What the detector says about arrivals whose onset, phase and direction are known."""

import numpy as np
import obspy
import pytest
from obspy.core.util import get_example_file
from obspy.signal.trigger import ar_pick

from rtpol._core.types import Frame
from tests.support.arrivals import (
    counts,
    detect,
    earthquake,
    noise,
    phases,
    ray,
    revisions,
    ricker,
    ringing,
    since,
    swell,
    tone,
    turn_deg,
)


@pytest.mark.parametrize(("sign", "polarity"), [(1, "up"), (-1, "down")])
@pytest.mark.parametrize("back_azimuth_deg", range(0, 360, 15))
def test_a_p_wave_points_to_its_source_whatever_its_polarity(back_azimuth_deg, sign, polarity):
    x = noise(25, seed=back_azimuth_deg)
    (found,) = detect(x + sign * 100 * ray(back_azimuth_deg) * ringing(since(15, x), 5))
    arrival = found.arrival
    assert (arrival.phase, arrival.polarity) == ("P", polarity)
    assert abs(found.onset_index - 1500) <= 2
    assert 0 <= arrival.back_azimuth_deg < 360
    assert turn_deg(arrival.back_azimuth_deg, back_azimuth_deg) < 2
    assert arrival.incidence_deg == pytest.approx(30, abs=2)
    assert arrival.dominant_hz == pytest.approx(5, rel=0.15)
    assert min(arrival.rectilinearity, arrival.planarity, arrival.degree_of_polarization) > 0.9


@pytest.mark.parametrize("shape", [ricker, ringing, tone])
@pytest.mark.parametrize("amplitude", [30, 1e4])
@pytest.mark.parametrize("hz", [2, 10])
def test_a_clean_wavelet_gives_one_p(shape, amplitude, hz):
    x = noise(40)
    (found,) = detect(x + amplitude * ray(200) * shape(since(15, x), hz))
    assert found.arrival.phase == "P"
    assert turn_deg(found.arrival.back_azimuth_deg, 200) < 5


@pytest.mark.parametrize("seed", range(4))
def test_a_weak_arrival_that_swells_for_ten_seconds_triggers_once(seed):
    x = noise(45, seed=seed)
    t = since(20, x)
    (found,) = detect(x + 4 * ray(120) * swell(t, 10) * np.sin(2 * np.pi * 3 * t))
    assert found.arrival.phase == "P"
    assert 2000 <= found.onset_index < 2500
    assert turn_deg(found.arrival.back_azimuth_deg, 120) < found.arrival.back_azimuth_error_deg


def test_revision_zero_is_decided_within_half_a_second():
    x = counts(25)
    first, second = revisions(x + 100 * ray(10) * ringing(since(15, x), 6))
    assert (first.arrival.revision, second.arrival.revision) == (0, 1)
    assert first.key_index == second.key_index
    assert 1500 < first.decided_index <= 1550 < second.decided_index


@pytest.mark.parametrize("s_minus_p_s", [0.7, 3, 12])
def test_the_s_is_found_inside_the_coda_of_its_p(s_minus_p_s):
    x = counts(60)
    p, s = detect(x + 3000 * earthquake(since(15, x), s_minus_p_s=s_minus_p_s))
    assert phases([p, s]) == ["P", "S"]
    assert s.onset_index / 100 == pytest.approx(15 + s_minus_p_s, abs=0.1)
    assert (s.arrival.back_azimuth_deg, s.arrival.polarity) == (None, None)


def test_no_s_is_sought_when_the_search_is_off():
    x = noise(30)
    assert phases(detect(x + 300 * earthquake(since(15, x)), max_s_minus_p_s=0)) == ["P"]


def test_a_second_earthquake_triggers_in_the_coda_of_the_first():
    x = noise(50)
    found = detect(x + 300 * earthquake(since(15, x), 30) + 300 * earthquake(since(23, x), 120))
    assert phases(found) == ["P", "S", "P", "S"]
    assert [detection.onset_index / 100 for detection in found] == pytest.approx([15, 18, 23, 26], abs=0.1)
    assert turn_deg(found[0].arrival.back_azimuth_deg, 30) < 10
    assert turn_deg(found[2].arrival.back_azimuth_deg, 120) < 10


def test_a_horizontal_wave_out_of_the_noise_is_an_s():
    x = noise(30)
    assert phases(detect(x + 50 * ray(40, 90) * ringing(since(15, x), 4))) == ["S"]


@pytest.mark.parametrize(("preset", "rate_hz", "beat_s", "hz"), [("local", 100, 1, 3), ("teleseismic", 20, 10, 0.05)])
@pytest.mark.parametrize("back_azimuth_deg", [0, 110, 250])
def test_a_retrograde_ellipse_is_a_rayleigh_wave(preset, rate_hz, beat_s, hz, back_azimuth_deg):
    x = noise(50 * beat_s, rate_hz)
    t = since(25 * beat_s, x, rate_hz)
    up, away = ray(0, 0) * np.cos(2 * np.pi * hz * t), -0.7 * ray(back_azimuth_deg, 90) * np.sin(2 * np.pi * hz * t)
    (found,) = detect(x + 10 * swell(t, 10 * beat_s) * (up + away), preset, rate_hz)
    assert found.arrival.phase == "Rayleigh"
    assert turn_deg(found.arrival.back_azimuth_deg, back_azimuth_deg) < 10


@pytest.mark.parametrize("rate_hz", [1, 20, 100])
def test_a_teleseism_smaller_than_the_microseism_is_found(rate_hz):
    x = counts(900, rate_hz)
    t = since(300, x, rate_hz)
    p, s = detect(
        x + 1000 * (ray(300) * ringing(t, 0.04) + 2 * ray(30, 90) * ringing(t - 400, 0.04)), "teleseismic", rate_hz
    )
    assert phases([p, s]) == ["P", "S"]
    assert p.onset_index / rate_hz == pytest.approx(300, abs=8)
    assert s.onset_index / rate_hz == pytest.approx(700, abs=8)
    assert turn_deg(p.arrival.back_azimuth_deg, 300) < 5


@pytest.mark.parametrize("rate_hz", [10, 20, 40, 75.19, 125, 200, 500])
def test_onsets_are_placed_alike_at_any_rate(rate_hz):
    x = noise(25, rate_hz)
    t = since(15, x, rate_hz)
    (found,) = detect(x + 200 * ray(45) * ringing(t, min(5, rate_hz / 5)), "local", rate_hz)
    assert found.onset_index / rate_hz == pytest.approx(15, abs=max(0.025, 1.5 / rate_hz))


def test_a_p_too_steep_for_a_direction_has_none():
    x = noise(25)
    (found,) = detect(x + 30 * ray(0, 0) * ringing(since(15, x), 5))
    assert (found.arrival.back_azimuth_deg, found.arrival.back_azimuth_error_deg) == (None, None)


def test_the_stated_error_covers_the_scatter_and_grows_with_it():
    stated = {}
    for amplitude in (2, 20):
        arrivals = []
        for seed in range(20):
            x = noise(300, 10, seed)
            x += amplitude * ray(80) * ringing(since(200, x, 10), 0.06)
            arrivals += [found.arrival for found in detect(x, "teleseismic", 10) if found.arrival.back_azimuth_deg]
        assert len(arrivals) >= 15
        assert np.mean([turn_deg(a.back_azimuth_deg, 80) < a.back_azimuth_error_deg for a in arrivals]) >= 0.68
        stated[amplitude] = np.median([arrival.back_azimuth_error_deg for arrival in arrivals])
    assert stated[2] > 2 * stated[20]


def test_what_the_orientation_cannot_support_is_withheld():
    x = noise(25)
    x += 100 * ray(45) * ringing(since(15, x), 5)
    (upright,), (unknown,) = (detect(x, frame=frame) for frame in (Frame.VERTICAL, Frame.UNKNOWN))
    assert (upright.arrival.phase, upright.arrival.polarity, upright.arrival.back_azimuth_deg) == ("P", "up", None)
    assert upright.arrival.incidence_deg == pytest.approx(30, abs=2)
    withheld = ("phase", "polarity", "back_azimuth_deg", "incidence_deg")
    assert [getattr(unknown.arrival, name) for name in withheld] == [None] * 4


def test_a_real_earthquake_agrees_with_obspys_picker():
    try:
        files = [get_example_file(f"loc_RJOB20050801145719850.{letter}") for letter in "zne"]
    except OSError:
        pytest.skip(f"ObsPy {obspy.__version__} does not ship this recording")
    x = np.array([np.loadtxt(file) for file in files])
    p_s, s_s = ar_pick(*x, 200, 1, 20, 1, 0.1, 4, 1, 2, 8, 0.1, 0.2)
    p, s = detect(x, "local", 200)
    assert phases([p, s]) == ["P", "S"]
    assert p.onset_index / 200 == pytest.approx(p_s, abs=0.05)
    assert s.onset_index / 200 == pytest.approx(s_s, abs=0.3)
