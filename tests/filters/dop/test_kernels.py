"""The compiled steps, against their equations written plainly in NumPy."""

import numpy as np
import pytest
from scipy import ndimage

from rtpol._polarization.steadiness import steadiness
from rtpol._signal.gaussian_bank import GaussianBank
from rtpol._signal.slant import best_mean, best_median
from rtpol._signal.weight_map import smoothed
from tests.support.waves import white

FREQUENCIES = np.geomspace(0.08, 0.3, 7)
WIDTHS = {"fixed": np.full(7, 20.0), "periods": 3 / FREQUENCIES}


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=0)


def plain_degree(z, half, power):
    turned = z * np.exp(-0.5j * np.angle((z * z).sum(axis=0)))
    a, b = turned.real, turned.imag
    rectilinearity = 1 - np.linalg.norm(b, axis=0) / np.linalg.norm(a, axis=0)
    for t in range(half, z.shape[1] - half):
        window = slice(t - half, t + half + 1)
        x = unit(a if rectilinearity[window].mean() > 0.7 else np.cross(a, b, axis=0))[:, window]
        mean = unit((x * np.sign(x[:, half] @ x)).mean(axis=1))
        yield np.mean(np.abs(mean @ x) ** power) ** power


@pytest.mark.parametrize("power", [1, 3, 12, 128, 500])
def test_the_degree_follows_equations_1_to_3(power):
    slow = ndimage.gaussian_filter1d(white(400) + 0.5j * white(400, seed=1), 4 + power / 4)
    z = slow * np.exp(0.9j * np.arange(400))
    found = steadiness(np.array([np.vstack((z.real, z.imag))] * 2), np.array([4, 2]), power, 0.7)
    assert np.ptp(found) > 0.2
    np.testing.assert_allclose(found[0], list(plain_degree(z, 4, power)), atol=1e-8)
    np.testing.assert_allclose(found[1], list(plain_degree(z, 2, power))[2:-2], atol=1e-8)


@pytest.mark.parametrize("bins", [1, 3, 5])
def test_the_principal_motion_is_the_first_eigenvector_of_equation_6(bins):
    samples, bank, lag = white(260), GaussianBank(FREQUENCIES, WIDTHS["fixed"], bins), np.arange(-30, 31)
    windows = np.lib.stride_tricks.sliding_window_view(samples, len(lag), axis=1) * np.exp(-0.5 * (lag / 10) ** 2)
    for frequency, motion in zip(FREQUENCIES, bank.principal_motion(samples), strict=True):
        near = frequency + (np.arange(bins) - bins // 2) / 60
        spectra = windows @ np.exp(-2j * np.pi * np.outer(lag, near))
        values, vectors = np.linalg.eigh(np.einsum("atk,btk->tab", spectra, spectra.conj()))
        found, distinct = motion[:3] + 1j * motion[3:], values[:, 1] < 0.95 * values[:, 2]
        np.testing.assert_allclose(np.abs((unit(found) * vectors[:, :, 2].T.conj()).sum(axis=0))[distinct], 1)
        ratio = (np.linalg.norm(found, axis=0) ** 2 / values[:, 2])[distinct]
        np.testing.assert_allclose(ratio, ratio[0])


@pytest.mark.parametrize("widths", WIDTHS)
def test_the_inverse_returns_the_input_when_every_weight_is_one(widths):
    bank, samples = GaussianBank(FREQUENCIES, WIDTHS[widths], 1), white(500)
    out = bank.weighted(samples, np.ones((7, 500 - 2 * bank.reach)))
    np.testing.assert_allclose(out, samples[:, bank.reach : -bank.reach], atol=1e-13)


def test_the_inverse_is_equation_8_with_interpolated_weights():
    bank, samples, lag = GaussianBank(FREQUENCIES, WIDTHS["fixed"], 1), white(100), np.arange(-30, 31)
    weights, fine = np.random.default_rng(1).random((7, 40)), np.fft.fftfreq(4096)
    for t, found in enumerate(bank.weighted(samples, weights).T):
        spectra = (samples[:, t : t + 61] * np.exp(-0.5 * (lag / 10) ** 2)) @ np.exp(-2j * np.pi * np.outer(lag, fine))
        expected = (spectra * np.interp(np.abs(fine), FREQUENCIES, weights[:, t])).mean(axis=1).real
        np.testing.assert_allclose(found, expected, atol=1e-4)


def test_smoothing_is_medians_then_a_mean():
    expected = weights = np.random.default_rng(0).random((6, 50))
    for step in (ndimage.median_filter, ndimage.median_filter, ndimage.uniform_filter):
        expected = step(expected, 3, mode="nearest")
    np.testing.assert_allclose(smoothed(weights, 2, 1), expected[:, 3:-3])


@pytest.mark.parametrize(("best", "average"), [(best_median, np.median), (best_mean, np.mean)])
@pytest.mark.parametrize(("bins", "samples"), [(1, 1), (3, 3), (1, 5)])
def test_slant_averages_follow_equations_9_to_11(best, average, bins, samples):
    values = np.random.default_rng(0).random((5, 4, 2100 + 16), dtype=np.float32)
    shifts = np.outer([-2, 0, 1, 3], [-2, -1, 0, 1, 2])
    found = best(values, shifts, np.full(2100, 5), bins, samples)
    for f in range(4):
        rows = np.clip(f + np.arange(bins) - bins // 2, 0, 3)
        for t in (0, 1, 700, 2047, 2048, 2099):
            times = 8 + t + np.arange(samples) - samples // 2
            along = [average([values[m][np.ix_(rows, times + trial[m])] for m in range(5)]) for trial in shifts]
            assert found[f, t] == pytest.approx(max(along), abs=1e-3)
