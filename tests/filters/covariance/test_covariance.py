import numpy as np
import obspy
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from obspy.signal.polarization import eigval, flinn

from rtpol._core.errors import SettingsError
from rtpol._filters.covariance import fixed as covariance
from rtpol._filters.running import make_filter
from tests.support.waves import direction, ellipse, filtered, rms, run, white

TIMES_S = np.arange(2000) / 100
WHOLE_HZ = 400 / 51  # four cycles fill the default window
INSIDE = slice(100, -100)


def measured(samples, **settings):
    return covariance.attributes(samples, 100.0, covariance.CovarianceSettings(**settings)).values


@pytest.fixture(scope="module")
def earthquake():
    return np.array([obspy.read().select(component=code)[0].data for code in "ZNE"])


def test_attributes_agree_with_obspy_flinn(earthquake):
    found = measured(earthquake, contrast=0.5)
    centres = np.arange(26, 2975, 13)  # flinn would drop the first sample, which is zero
    expected = np.array([flinn(earthquake[:, i - 25 : i + 26]) for i in centres]).T
    for name, values in zip(["azimuth_deg", "incidence_deg", "rectilinearity", "planarity"], expected, strict=True):
        np.testing.assert_allclose(found[name][centres], values, atol=1e-8, err_msg=name)


def test_attributes_agree_with_obspy_eigval(earthquake):
    found = measured(earthquake)
    windows = sliding_window_view(earthquake, 51, axis=1)[:, ::29]
    least, middle, largest, rectilinearity, planarity, *_ = eigval(*windows, [1, 1, 1, 1, 1])
    expected = {"rectilinearity_jurkevics": rectilinearity, "planarity": planarity}
    expected |= {f"eigenvalue_{k}": value * 50 / 51 for k, value in enumerate([largest, middle, least], 1)}
    for name, values in expected.items():
        np.testing.assert_allclose(found[name][25:-25:29], values, rtol=1e-8, err_msg=name)


SHAPES = {
    "line": ellipse(TIMES_S, WHOLE_HZ, 2 * direction(70, 35)),
    "circle": ellipse(TIMES_S, WHOLE_HZ, (2, 0, 0), (0, 0, 2)),
    "sphere": ellipse(TIMES_S, WHOLE_HZ, (2, 0, 0), (0, 0, 2)) + ellipse(TIMES_S, 2 * WHOLE_HZ, (0, 2, 0)),
    "ellipsoid": ellipse(TIMES_S, WHOLE_HZ, (4, 0, 0), (0, 0, 2)) + ellipse(TIMES_S, 2 * WHOLE_HZ, (0, 1, 0)),
}


@pytest.mark.parametrize(
    ("name", "expected"),
    {
        "rectilinearity": [1, 0, 0, 3 / 4],
        "rectilinearity_jurkevics": [1, 0.5, 0, 27 / 32],
        "rectilinearity_meyer": [1, 0, -1, 11 / 16],
        "global_polarization": [1, 0.5, 0, (3 / 7) ** 0.5],
        "planarity": [1, 1, 0, 0.9],
        "planarity_benhama": [1, 1, 0, 4 / 7],
        "ellipticity": [0, 1, 1, 0.5],
        "ellipticity_31": [0, 0, 1, 0.25],
        "ellipticity_32": [None, 0, 1, 0.5],
        "eigen_resultant": [2**0.5, 2**0.5, 2**0.5, 8**0.5],
        "semi_major": [6**0.5, 6**0.5, 6**0.5, 24**0.5],
    }.items(),
)
def test_known_shapes(name, expected):
    for (shape, samples), value in zip(SHAPES.items(), expected, strict=True):
        if value is not None:
            np.testing.assert_allclose(measured(samples)[name][INSIDE], value, atol=1e-6, err_msg=shape)


def test_amplitudes_leave_out_the_offset():
    found = measured(SHAPES["circle"] + 1e5)
    np.testing.assert_allclose(found["resultant"][500:-100], 2, rtol=1e-3)
    np.testing.assert_allclose(found["mean_energy"][500:-100], 4, rtol=1e-3)


@pytest.mark.parametrize("back_azimuth_deg", [10, 100, 190, 350])
def test_a_p_wave_points_away_from_its_source(back_azimuth_deg):
    found = measured(ellipse(TIMES_S, 5, direction(back_azimuth_deg + 180, 25)))
    np.testing.assert_allclose(found["back_azimuth_deg"], back_azimuth_deg)
    np.testing.assert_allclose(found["incidence_deg"], 25)


def test_the_direction_follows_within_a_window():
    wave = np.where(TIMES_S < 10, ellipse(TIMES_S, 5, direction(30, 60)), ellipse(TIMES_S, 5, direction(120, 60)))
    azimuth_deg = measured(wave)["azimuth_deg"]
    np.testing.assert_allclose(azimuth_deg[:975], 30)
    np.testing.assert_allclose(azimuth_deg[1025:], 120)


def test_stillness_has_no_shape():
    found = measured(np.full((3, 200), 1234.5))
    assert np.isnan(found["rectilinearity"]).all()
    assert not found["eigenvalue_1"].any()


def test_precision_survives_an_offset_and_a_full_scale_event():
    quiet = np.round(10 * white(2000))
    loud = quiet + 2.0**30
    loud[:, 300:777] = 2.0**31 * np.sign(white(477, seed=1))
    for name in ("rectilinearity", "eigenvalue_3", "incidence_deg"):
        np.testing.assert_allclose(measured(loud)[name][802:], measured(quiet)[name][802:], rtol=1e-9)


MEASURES = {
    "kanasewich": lambda a, b, c, q: 1 - (b / a) ** q,
    "jurkevics": lambda a, b, c, q: 1 - ((b + c) / (2 * a)) ** q,
    "meyer": lambda a, b, c, q: np.maximum(1 - ((b + c) / a) ** q, 0),
    "samson": lambda a, b, c, q: np.sqrt(1.5 * (a * a + b * b + c * c) / (a + b + c) ** 2 - 0.5),
}


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize(("q", "j", "k"), [(1, 1, 2), (0.5, 2, 1), (1, 0, 3), (0.7, 1.5, 0)])
def test_the_filter_is_the_published_product(measure, q, j, k):
    samples = np.diff(white(1501))  # no long periods, so the estimated offset is next to nothing
    values, vectors = np.linalg.eigh([np.cov(samples[:, i : i + 31]) for i in range(1470)])
    weights = [MEASURES[measure](*values.T[::-1], q) ** j, *np.abs(vectors[:, :, 2].T) ** k]
    shape, *directions = (np.convolve(weight, np.ones(11) / 11, "valid") for weight in weights)
    expected = samples[:, 20:-20] * shape * directions
    settings = {"contrast": q, "weight_power": j, "direction_power": k, "window_s": 0.3, "smoothing_s": 0.1}
    out = filtered("covariance", samples, measure=measure, **settings)[:, 20:-20]
    np.testing.assert_allclose(out[:, 400:], expected[:, 400:], atol=2e-3)


def test_a_wavelet_keeps_its_shape_while_noise_falls():
    argument = (np.pi * 10 * (TIMES_S - 10)) ** 2
    wavelet = np.outer([20, 0, 0], (1 - 2 * argument) * np.exp(-argument))
    out = filtered("covariance", wavelet + white(2000) + 5000, window_s=0.2)
    assert np.argmax(out[0]) == 1000
    assert np.corrcoef(out[0, 985:1015], wavelet[0, 985:1015])[0, 1] > 0.98
    assert rms(out[:, :900]) < 0.2


def test_a_long_period_wave_passes_a_short_window():
    wave = ellipse(TIMES_S, 1.1, (1, 0, 0))
    np.testing.assert_allclose(filtered("covariance", wave)[:, 400:], wave[:, 400:], atol=0.02)


def test_cutting_changes_not_even_the_rounding():
    samples = white(9000) + 1e4
    cut = run(make_filter("covariance", 100.0), samples, range(1, 9000, 83))
    np.testing.assert_array_equal(cut, filtered("covariance", samples))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"window_s": 0.5}, r"window_s = 0.5 is 0 samples at 1 Hz; allowed: 4 to"),
        ({"measure": "flin"}, "kanasewich.*found 'flin'"),
        ({"weight_power": -1}, "weight_power.*found -1"),
    ],
)
def test_impossible_settings_are_explained(settings, message):
    with pytest.raises(SettingsError, match=message):
        make_filter("covariance", 1.0, **settings)
