"""Both degree-of-polarization filters, against known motions and the paper's figures."""

import numpy as np
import pytest

from rtpol import SettingsError, make_filter
from rtpol._filters.dop import time_domain as dop
from rtpol._filters.dop import time_frequency as dop_tf
from tests.support.schimmel import FIGURE_2, RATE_HZ, best_band_pass, correlation, figure_2, figure_12
from tests.support.waves import direction, ellipse, filtered, rms, run, white

KINDS = [("dop", {}), ("dop-tf", {}), ("dop-tf", {"smoothing_bins": 3}), ("dop-tf", {"gauss_periods": 2})]
TIMES_S = np.arange(2000) / 100
MIDDLE = slice(600, 1400)


def attributes_near(frequency_hz, method, samples, rate_hz, **settings):
    if method == "dop":
        return dop.attributes(samples, rate_hz, dop.DopSettings(**settings)).values
    found = dop_tf.attributes(samples, rate_hz, dop_tf.DopTfSettings(**settings))
    row = np.argmin(np.abs(found.frequencies_hz - frequency_hz))
    return {name: values[row] for name, values in found.values.items()}


@pytest.mark.parametrize(("method", "settings"), KINDS)
@pytest.mark.parametrize("minor", [0, 0.2, 0.6, 1])
def test_a_line_an_ellipse_and_a_circle_pass_whole(method, settings, minor):
    samples = ellipse(TIMES_S, 7.3, direction(30, 50), minor * direction(120, 90))
    assert np.abs(filtered(method, samples, **settings) - samples)[:, MIDDLE].max() < 0.01


@pytest.mark.parametrize(("method", "settings"), KINDS)
def test_noise_falls(method, settings):
    assert rms(filtered(method, white(4000), **settings)) < 0.3


@pytest.mark.parametrize(("method", "settings"), KINDS)
def test_turning_the_sensor_turns_the_output(method, settings):
    turn, samples = np.linalg.qr(white(3, seed=3))[0], white(1000)
    turned = filtered(method, turn @ samples, **settings)
    np.testing.assert_allclose(turned, turn @ filtered(method, samples, **settings), atol=1e-6)


@pytest.mark.parametrize(("method", "settings"), KINDS)
def test_the_cut_does_not_change_a_bit(method, settings):
    cut = run(make_filter(method, 100, **settings), white(2500), [1, 140, 777, 778, 2100])
    np.testing.assert_array_equal(cut, filtered(method, white(2500), **settings))


@pytest.mark.parametrize(("method", "settings"), KINDS)
def test_weights_of_one_return_the_band(method, settings):
    in_band = sum(ellipse(TIMES_S, hz, *white(2, seed=k).T) for k, hz in enumerate((1.0, 2.7, 11, 29, 45)))
    out = filtered(method, in_band + 1e6, power=0, **settings)
    assert rms((out - in_band)[:, MIDDLE]) < 0.01 * rms(in_band)


def test_motion_outside_the_band_is_removed():
    samples = ellipse(TIMES_S, 0.1, (1, 0, 0)) + ellipse(TIMES_S, 20, (1, 0, 0))
    assert rms(filtered("dop-tf", samples, band_hz=(4, 15))[:, MIDDLE]) < 0.01


@pytest.mark.parametrize(("method", "settings"), KINDS)
def test_a_steady_ellipse_is_measured(method, settings):
    samples = ellipse(TIMES_S, 10, 5 * direction(250, 50), 2 * direction(340, 90))
    on_the_grid = {"band_hz": (2.5, 10)} if method == "dop-tf" else {}
    found = attributes_near(10, method, samples, 100, **settings, **on_the_grid)
    expected = {"degree_of_polarization": 1, "semi_major": 5, "semi_minor": 2, "rectilinearity": 0.6}
    expected |= {"azimuth_deg": 70, "incidence_deg": 50, "plane_dip_deg": 40}
    assert found.keys() == expected.keys()
    for name, value in expected.items():
        np.testing.assert_allclose(found[name][MIDDLE], value, rtol=0.015, err_msg=name)


@pytest.mark.parametrize("method", ["dop", "dop-tf"])
def test_no_motion_has_no_polarization_and_no_direction(method):
    found = attributes_near(10, method, np.full((3, 300), 17.0), 100)
    assert not found["degree_of_polarization"].any()
    assert np.isnan(found["azimuth_deg"]).all()


def test_only_the_frequency_dependent_filter_finds_a_wave_under_noise_of_another_band():
    spectrum = np.fft.rfft(white(2000))
    spectrum[:, :400] = 0  # below 20 Hz
    wave = ellipse(TIMES_S, 6, direction(10, 30))
    samples = wave + np.fft.irfft(spectrum)
    kept = {
        method: np.sum((filtered(method, samples) * wave)[:, MIDDLE]) / np.sum(wave[:, MIDDLE] ** 2)
        for method in ("dop", "dop-tf")
    }
    assert kept["dop-tf"] > 0.95
    assert kept["dop"] < 0.3


@pytest.mark.parametrize("method", ["dop", "dop-tf"])
def test_figure_12_the_degree_stays_at_one_as_the_radial_amplitude_steps(method):
    """The plane is tilted and noise is added, since a still third component would fix the plane by itself."""
    tilted = np.linalg.qr(white(3, seed=5))[0] @ figure_12() + 0.005 * white(300)
    for samples in (figure_12(), tilted):
        found = attributes_near(RATE_HZ / 10, method, samples, RATE_HZ, **(FIGURE_2 if method == "dop-tf" else {}))
        assert found["degree_of_polarization"][40:260].min() > 0.98
        np.testing.assert_allclose(found["rectilinearity"][[60, 125, 175, 240]], [0, 0.5, 0.5, 0.2], atol=0.04)


def mean_correlation(pairs, **changes):
    settings = FIGURE_2 | changes
    return np.mean([correlation(clean, filtered("dop-tf", noisy, RATE_HZ, **settings)) for clean, noisy in pairs])


def test_figures_2_and_4_three_signals_come_back_better_than_through_any_band_pass():
    pairs = [figure_2(seed) for seed in range(22)]
    found = mean_correlation(pairs)
    assert found >= 0.94
    assert found > best_band_pass(pairs) + 0.02


def test_figure_4_a_higher_power_wants_a_shorter_window():
    pairs = [figure_2(seed) for seed in range(6)]

    def best_window(power):
        return max((5, 9, 15, 21), key=lambda n: mean_correlation(pairs, power=power, dop_window_s=n / RATE_HZ))

    assert best_window(8) > best_window(64)


def test_coarse_frequencies_give_nearly_the_output_of_fine_ones():
    noisy = figure_2(0)[1]
    fine, coarse = (
        filtered("dop-tf", noisy, RATE_HZ, **FIGURE_2 | {"frequencies": count, "mean_passes": 0}) for count in (200, 25)
    )
    assert correlation(fine, coarse) > 0.99


@pytest.mark.parametrize("method", ["dop", "dop-tf"])
def test_defaults_scale_with_the_rate(method):
    np.testing.assert_allclose(filtered(method, white(600), 1), filtered(method, white(600), 500), atol=1e-9)


@pytest.mark.parametrize(
    ("method", "settings", "message"),
    [
        ("dop-tf", {"band_hz": (1, 60)}, "band_hz reaches 60 Hz.*Nyquist frequency, 50 Hz"),
        ("dop-tf", {"band_hz": (1e-9, 10)}, r"band_hz is 1e-09.*at least 0\.0003 Hz"),
        ("dop-tf", {"band_hz": (0.001, 10), "gauss_periods": 5}, "values; allowed: 2000000"),
        ("dop-tf", {"gauss_window_s": 0.02}, "gauss_window_s = 0.02 is 2 samples.*allowed: 4 to"),
        ("dop-tf", {"gauss_window_s": 1, "gauss_periods": 2}, "not both; found 1 and 2"),
        ("dop-tf", {"smoothing_bins": 4}, "smoothing_bins: must be odd.*found 4"),
        ("dop-tf", {"frequencies": 1}, "frequencies.*equal to 2, found 1"),
        ("dop", {"dop_window_s": 0.01}, "dop_window_s = 0.01 is 1 samples.*allowed: 3 to"),
        ("dop", {"dop_window_s": 5000}, "dop_window_s = 5000 is 500000 samples.*allowed: 3 to 10000"),
        ("dop", {"lowest_hz": 70}, r"lowest_hz is 70.*12\.5 Hz"),
        ("dop", {"power": 2.5}, r"power.*integer.*found 2\.5"),
    ],
)
def test_bad_settings_are_named(method, settings, message):
    with pytest.raises(SettingsError, match=message):
        make_filter(method, 100, **settings)
