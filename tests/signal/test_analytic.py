import numpy as np
import pytest

from rtpol._core.errors import SettingsError
from rtpol._signal.analytic import AnalyticSignal


def response(analytic, frequency_hz, rate_hz):
    """The output for a cosine, over the exact analytic signal."""
    exact = np.exp(2j * np.pi * frequency_hz * np.arange(2 * analytic.reach + 700) / rate_hz + 0.3j)
    real, imag = analytic(np.ascontiguousarray(exact.real[None]))
    return (real[0] + 1j * imag[0]) / exact[analytic.reach : -analytic.reach]


@pytest.mark.parametrize(("rate_hz", "lowest_hz"), [(100, 1), (100, 12.5), (1, 0.02), (500, 0.7)])
def test_a_cosine_gains_its_sine_throughout_the_stated_band(rate_hz, lowest_hz):
    analytic = AnalyticSignal(rate_hz, lowest_hz)
    for frequency_hz in np.geomspace(lowest_hz, rate_hz / 2 - lowest_hz, 60):
        assert np.abs(response(analytic, frequency_hz, rate_hz) - 1).max() < 0.01


def test_slow_motion_is_weakened_without_a_change_of_shape():
    gain = response(AnalyticSignal(100, 1), 0.2, 100)
    assert np.abs(gain).max() < 0.1
    assert np.abs(gain - gain.real.mean()).max() < 0.01


def test_an_offset_leaves_nothing():
    real, imag = AnalyticSignal(100, 1)(np.full((3, 400), 8_388_607.3))
    assert real.shape == (3, 100)
    assert not real.any() and not imag.any()


def test_values_do_not_depend_on_the_cut():
    samples = np.random.default_rng(0).normal(size=(3, 2000))
    analytic = AnalyticSignal(100, 2)
    assert np.array_equal(np.array(analytic(samples))[..., 333:], analytic(samples[:, 333:].copy()))


def test_a_lowest_frequency_near_nyquist_is_refused():
    with pytest.raises(SettingsError, match=r"lowest_hz is 30.*to 12\.5 Hz"):
        AnalyticSignal(100, 30)
