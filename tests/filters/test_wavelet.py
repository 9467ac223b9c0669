import numpy as np
import pytest
from scipy.signal import butter, sosfiltfilt

from rtpol._core.errors import SettingsError
from rtpol._filters.running import make_filter
from rtpol._filters.wavelet import WaveletSettings, attributes
from rtpol._polarization import wavelet_ellipses
from tests.support.waves import direction, ellipse, filtered, rms, white

TIMES_S = np.arange(4000) / 100
MIDDLE = 2000
ENVELOPE = np.exp(-(((TIMES_S - 20) / 4) ** 2))
MODES = ["LH", "LV", "EH", "EV"]
UP, AWAY, ACROSS = np.array([1.0, 0, 0]), direction(250, 90), direction(340, 90)  # the source lies at 70 degrees


def measured(samples, **settings):
    return attributes(samples, 100.0, WaveletSettings(**{"band_hz": (1, 16)} | settings))


def at(found, name, frequency_hz):
    return found.values[name][np.abs(found.frequencies_hz - frequency_hz).argmin(), MIDDLE]


@pytest.mark.parametrize("settings", [{}, {"back_azimuth_deg": 70}, {"omega0": 5}, {"omega0": 12, "band_hz": (1, 30)}])
def test_the_four_modes_add_up_to_the_input(settings):
    samples = sosfiltfilt(butter(8, (1.5, 22), "band", fs=100, output="sos"), white(4000)) * ENVELOPE
    modes = [filtered("wavelet", samples, keep=[mode], **settings) for mode in MODES]
    assert all(rms(mode) > 0.05 * rms(samples) for mode in modes)
    assert rms(sum(modes) - samples) < 0.002 * rms(samples)


@pytest.mark.parametrize(("frequency_hz", "gain"), [(0.1, 0), (0.5, 1), (0.61, 1), (7, 1), (40, 1)])
def test_the_band_is_flat_to_its_edges(frequency_hz, gain):
    wave = ellipse(TIMES_S, frequency_hz, UP, AWAY)
    assert np.abs(filtered("wavelet", wave, keep=MODES) - gain * wave)[:, 1200:-1200].max() < 0.01


@pytest.mark.parametrize("back_azimuth_deg", [None, 70])
@pytest.mark.parametrize(
    ("mode", "major", "minor"),
    [
        ("LH", AWAY + 0.8 * UP, 0 * UP),
        ("LV", AWAY - 0.9 * UP, 0 * UP),
        ("LH", ACROSS, 0 * UP),
        ("LH", AWAY, 0.14 * UP),
        ("EH", AWAY, 0.16 * UP),
        ("EV", UP, -0.7 * AWAY),
    ],
)
def test_each_motion_goes_to_its_mode(mode, major, minor, back_azimuth_deg):
    wave = ellipse(TIMES_S, 4, major, minor) * ENVELOPE
    assert rms(filtered("wavelet", wave, keep=mode, back_azimuth_deg=back_azimuth_deg) - wave) < 0.005 * rms(wave)
    assert MODES[int(at(measured(wave), "mode", 4))] == mode


def test_a_love_wave_is_parted_from_a_rayleigh_wave_of_the_same_frequency():
    love, rayleigh = ellipse(TIMES_S, 3, 2 * ACROSS) * ENVELOPE, ellipse(TIMES_S, 3, UP, 0.7 * AWAY) * ENVELOPE
    assert rms(filtered("wavelet", love + rayleigh, back_azimuth_deg=70) - love) < 0.005 * rms(love)


@pytest.mark.parametrize(("linear_hz", "elliptical_hz"), [(10, 3), (2, 5), (8, 4)])
def test_waves_that_overlap_in_time_are_parted_by_20_db(linear_hz, elliptical_hz):
    linear = ellipse(TIMES_S, linear_hz, direction(250, 30)) * ENVELOPE
    elliptical = ellipse(TIMES_S, elliptical_hz, UP, 0.7 * AWAY) * ENVELOPE
    assert rms(filtered("wavelet", linear + elliptical) - linear) < 0.1 * rms(linear)
    assert rms(filtered("wavelet", linear + elliptical, keep="EH+EV") - elliptical) < 0.1 * rms(elliptical)


def test_two_components_stay_two():
    samples = white(4000) * [[1], [1], [0]]
    assert not filtered("wavelet", samples)[2].any()


@pytest.mark.parametrize("sense", [1, -1], ids=["retrograde", "prograde"])
def test_the_sense_of_motion_is_told(sense):
    """At the top of a retrograde orbit the ground moves back toward the source."""
    found = measured(ellipse(TIMES_S, 4, UP, -sense * 0.6 * AWAY) * ENVELOPE, back_azimuth_deg=70)
    assert at(found, "signed_ellipticity", 4) == pytest.approx(sense * 0.6, abs=1e-3)
    assert at(found, "phase_difference_rad", 4) == pytest.approx(sense * np.pi / 2, abs=1e-3)
    for name in ("ridge_signed_ellipticity", "trace_signed_ellipticity"):
        assert found.values[name][MIDDLE] == pytest.approx(sense * 0.6, abs=1e-3)


def test_a_turning_ellipse_gives_every_attribute():
    tilt = 0.4 + 2 * np.pi * 0.05 * (TIMES_S - 20)
    trace = np.exp(1j * tilt) * (3 * np.cos(2 * np.pi * 4 * TIMES_S) + 1j * np.sin(2 * np.pi * 4 * TIMES_S))
    found = measured(np.array([trace.imag, trace.real, 0 * tilt]))
    known = {"semi_major": 3, "semi_minor": 1, "ellipticity": 1 / 3, "tilt_rad": 0.4}
    known |= {"inner_frequency_hz": 4, "rotation_frequency_hz": 0.05}
    for name, value in known.items():
        assert found.values[f"trace_{name}"][MIDDLE] == pytest.approx(value, rel=1e-3), name
        assert at(found, name, 4) == pytest.approx(value, rel=0.02), name


def test_the_ridge_finds_where_a_dispersed_wave_changes_sense():
    frequency_hz = 2 + 0.2 * TIMES_S
    phase, ratio = 2 * np.pi * (2 * TIMES_S + 0.1 * TIMES_S**2), 0.15 * (5 - frequency_hz)
    found = measured(np.array([np.cos(phase), -ratio * np.sin(phase), 0 * phase]))
    np.testing.assert_allclose(found.values["ridge_frequency_hz"][500:-500], frequency_hz[500:-500], rtol=0.02)
    swept = (found.frequencies_hz > 3) & (found.frequencies_hz < 9)
    expected = 0.15 * (5 - found.frequencies_hz[swept])
    np.testing.assert_allclose(found.spectra["signed_ellipticity"][swept], expected, atol=0.02)


def test_h_over_v_is_the_ratio_at_each_frequency():
    found = measured((ellipse(TIMES_S, 2, UP, 3 * AWAY) + ellipse(TIMES_S, 8, UP, 0.5 * ACROSS)) * ENVELOPE)
    np.testing.assert_allclose(np.interp([2, 8], found.frequencies_hz, found.spectra["h_over_v"]), [3, 0.5], rtol=0.01)


def test_a_long_record_is_reported_at_fewer_times(monkeypatch):
    every = measured(white(1000))
    monkeypatch.setattr(wavelet_ellipses, "MOST_CELLS", 400 * len(every.frequencies_hz))
    fewer = measured(white(1000))
    np.testing.assert_array_equal(fewer.times_s, every.times_s[::3])
    np.testing.assert_allclose(fewer.values["ellipticity"], every.values["ellipticity"][:, ::3], atol=1e-6)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"band_hz": (1, 60)}, "60 Hz.*Nyquist frequency, 50 Hz"),
        ({"band_hz": (1e-9, 10)}, "starts at 1e-09 Hz.*must be 0.0018 Hz or more"),
        ({"keep": ["XX"]}, "'LH', 'LV', 'EH' or 'EV', found 'XX'"),
        ({"keep": []}, "at least 1"),
    ],
)
def test_impossible_settings_are_explained(settings, message):
    with pytest.raises(SettingsError, match=message):
        make_filter("wavelet", 100.0, **settings)
