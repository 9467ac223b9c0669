import numpy as np
import pytest
from scipy.fft import rfft

from rtpol._core.errors import SettingsError
from rtpol._filters.running import make_filter
from tests.support.reference_du import degree, resynthesize
from tests.support.waves import direction, ellipse, filtered, rms, white

RATE_HZ = 20.0


@pytest.mark.parametrize(("bins", "weights"), [(6, [1, 2, 2, 2, 2, 2, 1]), (3, [1, 1, 1])])
def test_it_equals_the_equations_in_plain_numpy(bins, weights):
    def gain(pieces):
        spectra = rfft(pieces * np.hanning(401)[:-1])
        products = np.einsum("paf,pbf->pfab", spectra, spectra.conj())
        return degree(np.apply_along_axis(np.convolve, 1, products, weights, "same")) ** 4

    samples = white(3000) * [[1], [3], [0.5]] + ellipse(np.arange(3000) / RATE_HZ, 2, direction(20, 30))
    out = filtered("samson", samples, RATE_HZ, window_s=20, smoothing_bins=bins, power=4)
    assert rms(out - resynthesize(samples, 400, gain)) < 1e-4 * rms(out)


def test_unpolarized_noise_goes_and_polarized_noise_stays():
    assert rms(filtered("samson", white(9000), RATE_HZ)) < 0.1
    polarized = np.outer(direction(20, 30), white(9000)[0])
    assert rms(filtered("samson", polarized, RATE_HZ) - polarized) < 0.05 * rms(polarized)


def test_it_takes_no_noise_window():
    with pytest.raises(SettingsError, match="no noise estimate"):
        make_filter("samson", RATE_HZ, noise=white(9000))
