import numpy as np
import pytest
from scipy import signal

from rtpol._signal.multitaper import slepians
from rtpol._signal.sections import butterworth_high_pass, sections

NOISE = np.random.default_rng(0).normal(size=5000)


@pytest.mark.parametrize("rate_hz", [10, 100, 2000])
def test_the_high_pass_is_scipys(rate_hz):
    expected = signal.sosfilt(signal.butter(4, 0.8, "high", fs=rate_hz, output="sos"), NOISE)
    assert signal.sosfilt(butterworth_high_pass(4, 0.8, rate_hz), NOISE) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("zeros", "poles"),
    [
        ([1, 1, -1 / 7, 0.99], [0.9 + 0.1j, 0.9 - 0.1j, 0.99 + 0.005j, 0.99 - 0.005j]),
        ([0.98 + 0.01j, 1, 0.98 - 0.01j, -1 / 7, -1 / 7], [0.9 + 0.1j, 0.9 - 0.1j, 0.99, 0.99, 0.5]),
    ],
)
def test_sections_give_the_filter_of_their_roots(zeros, poles):
    expected = signal.sosfilt(signal.zpk2sos(zeros, poles, 0.3), NOISE)
    assert signal.sosfilt(sections(np.array(zeros), np.array(poles), 0.3), NOISE) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(("length", "count"), [(9, 4), (25, 12), (600, 2), (15_000, 4)])
def test_the_slepian_tapers_are_scipys_but_for_their_signs(length, count):
    expected = signal.windows.dpss(length, min(count, 0.49 * length), count)
    assert abs(slepians(length, count) @ expected.T) == pytest.approx(np.eye(count), abs=1e-7)
