import numpy as np
import pytest
from scipy.linalg import toeplitz

from rtpol._core.errors import SettingsError
from rtpol._filters.running import make_filter
from tests.support.waves import direction, ellipse, filtered, rms

RATE_HZ = 20.0
TIMES_S = np.arange(12_000) / RATE_HZ
ONSET = 10_000


def microseism(period_s):
    return ellipse(TIMES_S, 1 / period_s, (1, 0, 0.2), (0, 0.7, 0))


def arrival(frequency_hz):
    since_s = np.maximum(TIMES_S - TIMES_S[ONSET], 0)
    return np.outer(direction(40, 30), np.sin(2 * np.pi * frequency_hz * since_s) * np.exp(-frequency_hz * since_s))


def test_its_impulse_response_solves_the_normal_equations():
    impulse = np.zeros((3, 12_000))
    impulse[:, ONSET] = 1
    lags = np.arange(200)
    expected = np.linalg.solve(np.eye(200) + 1000 * toeplitz(np.cos(2 * np.pi * lags / 100)), lags == 0)
    out = filtered("wiener", impulse, RATE_HZ, period_s=5, cycles=2, spread=0)
    np.testing.assert_allclose(out[0], np.pad(expected, (ONSET, 1800)), atol=1e-9)


@pytest.mark.parametrize("settings", [{}, {"period_s": 5}])
def test_the_microseism_goes_and_the_arrival_stays(settings):
    out = filtered("wiener", 3 * microseism(5) + arrival(1.5) + 1e6, RATE_HZ, **settings)
    assert rms(out[:, 4000:ONSET]) < 0.03 * rms(3 * microseism(5))
    assert np.abs(out[0, ONSET:]).max() == pytest.approx(np.abs(arrival(1.5)[0]).max(), rel=0.25)


@pytest.mark.parametrize("period_s", [3.5, 7.3, 8.5])
def test_it_finds_the_period(period_s):
    assert rms(filtered("wiener", microseism(period_s), RATE_HZ)[:, 4000:]) < 0.1 * rms(microseism(period_s))


@pytest.mark.parametrize("period_s", [4.2, 6.3])
def test_spread_removes_periods_beside_the_peak(period_s):
    line, wide = (filtered("wiener", microseism(period_s), RATE_HZ, period_s=5, spread=share) for share in (0, 0.3))
    assert rms(wide[:, 4000:]) < rms(line[:, 4000:]) / 2


@pytest.mark.parametrize("frequency_hz", [0.05, 1 / 6, 0.5, 4])
@pytest.mark.parametrize("spread", [0, 0.3, 0.5])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_first_motion_keeps_its_time_and_sign(frequency_hz, spread, sign):
    out = filtered("wiener", sign * arrival(frequency_hz), RATE_HZ, spread=spread)
    assert not out[:, : ONSET + 1].any()
    assert (sign * out[:, ONSET + 1 : ONSET + 3] > 0).all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"period_s": 0.1}, "period_s = 0.1 is 2 samples"),
        ({"period_s": 5000}, "cycles × period_s is 15000 s"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(SettingsError, match=message):
        make_filter("wiener", RATE_HZ, **settings)
