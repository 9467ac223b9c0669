"""The analytic signal, from a finite neighbourhood of each sample."""

import functools

import numpy as np

from rtpol._core.errors import SettingsError
from rtpol._core.types import Array
from rtpol._signal.fir import band_reach, complex_filter, edge_width, low_pass


@functools.lru_cache(maxsize=32)
def _taps(reach: int) -> tuple[Array, Array]:
    """A low-pass moved up to half the Nyquist frequency, so that it passes positive frequencies only."""
    response = 2 * low_pass(reach, 0.25 - edge_width(reach) / 2)
    quarter = np.arange(reach + 1) % 4
    real, imag = response * np.array([1, 0, -1, 0])[quarter], response * np.array([0, 1, 0, -1])[quarter]
    real[0] = 0.0
    return real, imag


class AnalyticSignal:
    """Turns A cos(ωt + φ) into A exp(i(ωt + φ)), within 1%, from `lowest_hz` to `lowest_hz` below Nyquist.

    Outside that band the real and imaginary parts fade together, to nothing at 0 Hz. The real part is therefore the
    input without its offset and long periods, and slow motion is weakened instead of being given a false shape.

    Each value depends on `reach` samples either side, 1.5 periods of `lowest_hz`, and is the same to the last bit
    wherever the input was cut.
    """

    def __init__(self, rate_hz: float, lowest_hz: float) -> None:
        if lowest_hz > rate_hz / 8:
            raise SettingsError(
                f"lowest_hz is {lowest_hz:g}; at {rate_hz:g} samples/s it may be up to {rate_hz / 8:g} Hz, "
                "a quarter of the Nyquist frequency"
            )
        self.reach = band_reach("lowest_hz", lowest_hz, rate_hz)

    def __call__(self, samples: Array) -> tuple[Array, Array]:
        """The real and imaginary parts of C-contiguous float64 (rows, n) samples, less `reach` at either end."""
        real, imag = np.empty((2, len(samples), max(samples.shape[1] - 2 * self.reach, 0)))
        real_taps, imag_taps = _taps(self.reach)
        for c, row in enumerate(samples):
            complex_filter(real_taps, imag_taps, row, real[c], imag[c])
        return real, imag
