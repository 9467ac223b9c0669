"""The bank and the least-squares filter, against their equations."""

import numpy as np
import pytest

from rtpol._filters.live.bank import MEMORY, BandPasses, split
from rtpol._filters.live.layout import BAND
from rtpol._filters.live.wiener import Basis, Grid, design

RATE_HZ, LAG = 20.0, 20


@pytest.mark.parametrize("hz", [0.1, 1.0, 7.0])
def test_the_bank_has_its_stated_responses(hz):
    bank, memories = BandPasses.at(RATE_HZ), np.zeros(1, MEMORY)
    fixed, bands, last = bank.coefficients()[0], len(bank.centre_hz), 12_000
    for phase in 2 * np.pi * hz / RATE_HZ * np.arange(-last, 1):
        memories["energy"] = 0
        split(fixed, memories[0], bands, np.cos(phase), np.sin(phase), 0.0)
    cosine, sine = slice(bands), slice(bands, 2 * bands)
    memory, at = memories[0], np.array([hz])
    power = memory["energy"][cosine] + memory["energy"][sine]
    np.testing.assert_allclose(power, bank.power_response(at)[0], rtol=1e-2, atol=1e-22)
    for name, expected in zip(("band", "low"), bank.memory_responses(at), strict=True):
        np.testing.assert_allclose(memory[name][0, cosine] + 1j * memory[name][0, sine], expected[0], 1e-6)


def test_the_filter_is_nearly_as_good_as_one_that_sees_the_whole_future():
    """For a signal at 2-5 Hz a second is ample, so the error must near Wiener's bound, the integral of SN / (S + N)."""
    bank = BandPasses.at(RATE_HZ)
    grid = Grid.of(bank, LAG)
    basis, bands = Basis.of(bank, grid, LAG), np.zeros(len(bank.centre_hz), BAND)
    signal = 10.0 * ((bank.centre_hz >= 2) & (bank.centre_hz < 5))
    noise = 1 + 1e4 * (np.abs(np.log2(bank.centre_hz / 0.18)) < 1)
    bands["signal"], bands["total"] = signal * grid.width_hz, (signal + noise) * grid.width_hz
    weights = np.empty(basis.rows.shape[1])
    design(bands, basis.rows, basis.covariances, basis.correlations, weights)

    hz = np.linspace(0.001, 9.999, 5000)
    taps, (on_band, on_low) = weights[: 2 * LAG + 1], np.split(weights[2 * LAG + 1 :], 2)
    band, low = (response[:, : len(on_band)] for response in bank.memory_responses(hz))
    gain = (
        np.exp(-2j * np.pi * np.outer(hz / RATE_HZ, np.arange(2 * LAG, -1, -1))) @ taps + band @ on_band + low @ on_low
    )
    s, n = (np.interp(np.log(hz), np.log(bank.centre_hz), density) for density in (signal, noise))
    found = np.sum(np.abs(gain - np.exp(-2j * np.pi * hz * LAG / RATE_HZ)) ** 2 * s + np.abs(gain) ** 2 * n)
    assert 1 <= found / np.sum(s * n / (s + n)) < 1.1
    assert taps.sum() + on_low.sum() == pytest.approx(0, abs=1e-6)  # no offset passes
