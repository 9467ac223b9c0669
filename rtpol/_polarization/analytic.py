"""The analytic signal, from a finite neighbourhood of each sample."""

import functools
import math

import numpy as np

from rtpol._errors import SettingsError
from rtpol._jit import kernel
from rtpol._limits import MAX_WINDOW_SAMPLES
from rtpol._types import Array

_REACH_PERIODS = 1.5  # of the lowest valid frequency
_KAISER_BETA = 4.5
_TILE = 512  # samples summed together, so that they stay in the processor's nearest cache


@functools.lru_cache(maxsize=32)
def _taps(reach: int) -> Array:
    """One side of the filter: even lags make the real part and odd lags the imaginary part.

    It is a Kaiser-windowed low-pass moved up to half the Nyquist frequency, whose edge rises from nothing at 0 Hz to
    one at the lowest valid frequency.
    """
    lag = np.arange(reach + 1)
    width = 0.5 - _REACH_PERIODS / reach  # of the pass band, in cycles a sample
    low_pass = width * np.sinc(width * lag) * np.kaiser(2 * reach + 1, _KAISER_BETA)[reach:]
    taps: Array = 2 * low_pass * np.array([1.0, 1.0, -1.0, -1.0])[lag % 4]
    return taps


@kernel
def _convolve(taps: Array, samples: Array, real: Array, imag: Array) -> None:
    reach = len(taps) - 1
    for c in range(samples.shape[0]):
        for start in range(0, real.shape[1], _TILE):
            re, im = real[c, start : start + _TILE], imag[c, start : start + _TILE]
            centre = samples[c, start + reach :]
            for lag in range(1, reach + 1):
                before, after, tap = samples[c, start + reach - lag :], samples[c, start + reach + lag :], taps[lag]
                if lag % 2:
                    for i in range(len(im)):
                        im[i] += tap * (before[i] - after[i])
                else:  # differences from the centre, so that any offset cancels exactly
                    for i in range(len(re)):
                        re[i] += tap * ((before[i] - centre[i]) + (after[i] - centre[i]))


class AnalyticSignal:
    """Turns A cos(ωt + φ) into A exp(i(ωt + φ)), within 1%, from `lowest_hz` to `lowest_hz` below Nyquist.

    Outside that band the real and imaginary parts fade together, to nothing at 0 Hz. The real part is therefore the
    input without its offset and long periods, and slow motion is weakened instead of being given a false shape.

    Each value depends on `reach` samples either side, 1.5 periods of `lowest_hz`, and is the same to the last bit
    wherever the input was cut.
    """

    def __init__(self, rate_hz: float, lowest_hz: float) -> None:
        least_hz, most_hz = 2 * _REACH_PERIODS * rate_hz / MAX_WINDOW_SAMPLES, rate_hz / 8
        if not least_hz <= lowest_hz <= most_hz:
            raise SettingsError(
                f"lowest_hz is {lowest_hz:g}; at {rate_hz:g} samples/s, allowed: {least_hz:g} to {most_hz:g} Hz"
            )
        self.reach = math.ceil(_REACH_PERIODS * rate_hz / lowest_hz)

    def __call__(self, samples: Array) -> tuple[Array, Array]:
        """The real and imaginary parts of C-contiguous float64 (rows, n) samples, less `reach` at either end."""
        shape = (samples.shape[0], max(samples.shape[1] - 2 * self.reach, 0))
        real, imag = np.zeros(shape), np.zeros(shape)
        _convolve(_taps(self.reach), samples, real, imag)
        return real, imag
