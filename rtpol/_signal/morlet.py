"""The Morlet wavelets that cover a band, as slices of a Fourier spectrum."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from rtpol._core.types import Array

_SPECTRAL_REACH = 4.0  # standard deviations kept of a wavelet's spectrum
_GUARD = 2.2  # wavelets up to this many standard deviations outside the band still matter inside it


@dataclass(frozen=True)
class Voice:
    """One wavelet: a Gaussian of height 1 over some bins of a real FFT."""

    bins: slice
    analysis: Array
    synthesis: Array


def response(centre: float, omega0: float, size: int) -> tuple[slice, Array]:
    """The bins that the wavelet at `centre` cycles a sample covers in a real FFT of `size`, and its gain in each."""
    middle = centre * size
    first = max(math.ceil(middle * (1 - _SPECTRAL_REACH / omega0)), 1)
    last = min(math.floor(middle * (1 + _SPECTRAL_REACH / omega0)), size // 2)
    return slice(first, last + 1), np.exp(-0.5 * (omega0 * (np.arange(first, last + 1) / middle - 1)) ** 2)


@functools.lru_cache(maxsize=16)
def voices(low: float, high: float, omega0: float, size: int) -> tuple[Voice, ...]:
    """Wavelets whose analysis, then synthesis, adds up to 1 from `low` to `high` cycles a sample, and fades outside.

    They lie 1/ω0 apart in log frequency. The divisor is the paper's C (eq. 14), as a sum over an endless ladder.
    """
    ladder = np.exp(np.arange(-20, 21) / omega0)
    total = np.exp(-((omega0 * (ladder - 1)) ** 2))[np.abs(ladder - 1) * omega0 <= _SPECTRAL_REACH].sum()
    lowest, highest = low / (1 + _GUARD / omega0), high / (1 - _GUARD / omega0)
    centres = lowest * np.exp(np.arange(math.ceil(omega0 * math.log(highest / lowest)) + 1) / omega0)
    responses = (response(centre, omega0, size) for centre in centres)
    return tuple(Voice(bins, gain, gain / total) for bins, gain in responses if len(gain))


def faded_spectrum(padded: Array, fade: int, size: int) -> Array:
    """The real FFT of samples without their mean, faded in and out so that their two ends meet smoothly."""
    centred = padded - padded[:, :1]  # first, so that a flat channel becomes exactly zero
    centred -= centred.mean(axis=1, keepdims=True)
    ramp = np.sin(np.linspace(0, np.pi / 2, fade)) ** 2
    centred[:, :fade] *= ramp
    centred[:, -fade:] *= ramp[::-1]
    return np.fft.rfft(centred, size)
