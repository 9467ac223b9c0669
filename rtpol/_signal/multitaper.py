"""Spectral matrices of one window of three components (Du, Foulger and Mao 2000, equations 4 to 6).

A Hermitian 3×3 matrix at each frequency is stored as nine real rows, so that loops over frequency vectorise:
the diagonal 00, 11, 22, then the real and imaginary parts of the elements 10, 20 and 21.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy  # which loads each of its parts at first use

from rtpol._core.jit import fast_kernel, inline
from rtpol._core.types import Array, Samples

_LANES = 4  # SciPy transforms four rows at once, and a row left over costs nearly as much as four


@dataclass(frozen=True, slots=True)
class WindowSpectra:
    """The spectra of a window less its `mean` and divided by `scale`, which keeps float32 in range."""

    matrix: Array  # (9, bins): for white noise, the diagonal is the variance
    spectrum: Array  # (4, bins) complex: each component under a Hann taper, and a row of zeros
    mean: Array  # (3,)
    live: Array  # (3,): false for a component that does not vary, or is silenced
    scale: float

    def weight(self, gain: Array) -> None:
        """Multiply the three spectra by a float32 gain for each bin."""
        _weight(self.spectrum, gain)

    def silence(self) -> None:
        """The same as a gain of zero, but it spares the inverse transform."""
        self.live[:] = False


@lru_cache(maxsize=16)
def hann(length: int) -> Array:
    return (0.5 - 0.5 * np.cos(2 * np.pi * np.arange(length) / length)).astype(np.float32)


def paired(tapers: Array) -> Array:
    """Tapers of unit energy, two to a complex row, scaled so that the sum of their spectra is the mean."""
    even = np.pad(tapers, ((0, len(tapers) % 2), (0, 0))) / np.sqrt(2 * len(tapers))
    return np.ascontiguousarray(even[::2] + 1j * even[1::2], dtype=np.complex64)


def slepians(length: int, count: int) -> Array:
    """The first `count` Slepian tapers of time-bandwidth `count`, with unit energy and either sign.

    They are the eigenvectors of a tridiagonal matrix (Slepian 1978, Bell Syst. Tech. J. 57, 1371-1430, equation 14).
    scipy.signal has them too, but importing it costs each worker 40 MB.
    """
    t, half_width = np.arange(length), min(count / length, 0.49)
    diagonal, beside = ((length - 1) / 2 - t) ** 2 * np.cos(2 * np.pi * half_width), t[1:] * (length - t[1:]) / 2
    _, vectors = scipy.linalg.eigh_tridiagonal(diagonal, beside, select="i", select_range=(length - count, length - 1))
    return np.asarray(vectors.T[::-1])


@lru_cache(maxsize=16)
def slepian_pairs(length: int, count: int) -> Array:
    return paired(slepians(length, count))


def window_spectra(window: Samples, tapers: Array) -> WindowSpectra:
    """Transform a C-contiguous (3, length) window under paired tapers, and under a Hann taper for synthesis.

    Two real series share each complex transform, which is faster than transforming them apart.
    """
    length, used = window.shape[1], 3 * len(tapers) + 2
    mean, spread = np.empty((2, 3))
    _measure(window, mean, spread)
    scale = max(float(spread.max()), 1e-100)
    rows = np.empty((used + -used % _LANES, length), np.complex64)
    _taper(window, mean, 1 / scale, tapers, hann(length), rows)
    rows = scipy.fft.fft(rows, overwrite_x=True)
    matrix, spectrum = np.empty((9, length // 2 + 1), np.float32), np.empty((_LANES, length // 2 + 1), np.complex64)
    spectrum[3:] = 0
    _sum_products(rows, len(tapers), matrix)
    _unpair(rows[0], rows[1], spectrum[0], spectrum[1], spectrum[2])
    return WindowSpectra(matrix, spectrum, mean, spread > 0, scale)


@fast_kernel
def _measure(window: Array, mean: Array, spread: Array) -> None:
    """Both are taken from the first sample, so that rounding cannot give a flat component a signal."""
    for c in range(3):
        first, total, size = window[c, 0], 0.0, 0.0
        for t in range(window.shape[1]):
            total += window[c, t] - first
            size += abs(window[c, t] - first)
        mean[c], spread[c] = first + total / window.shape[1], size / window.shape[1]


@fast_kernel
def _taper(window: Array, mean: Array, gain: float, tapers: Array, synthesis: Array, rows: Array) -> None:
    """Rows 0 and 1 get Z + iN and E under the synthesis taper; then come Z, N and E under each pair of tapers."""
    for c in range(3):
        x, offset = window[c], mean[c]
        for p in range(len(tapers)):
            pair, row = tapers[p], rows[2 + 3 * p + c]
            for t in range(len(x)):
                value = np.float32((x[t] - offset) * gain)
                row[t] = complex(value * pair[t].real, value * pair[t].imag)
    z, n, e, both, last = window[0], window[1], window[2], rows[0], rows[1]
    z_mean, n_mean, e_mean = mean[0], mean[1], mean[2]
    for t in range(len(z)):
        both[t] = complex(
            np.float32((z[t] - z_mean) * gain) * synthesis[t], np.float32((n[t] - n_mean) * gain) * synthesis[t]
        )
    for t in range(len(e)):
        last[t] = complex(np.float32((e[t] - e_mean) * gain) * synthesis[t], np.float32(0))
    for spare in range(2 + 3 * len(tapers), len(rows)):
        for t in range(window.shape[1]):
            rows[spare, t] = 0


@fast_kernel
def _sum_products(rows: Array, pairs: int, matrix: Array) -> None:
    """The two tapers of a pair together give X(f) Y*(f) + X*(-f) Y(-f) for the components x and y.

    Each loop touches few arrays and has unsigned indices, or it would not vectorise.
    """
    length = rows.shape[1]
    for i, j, below, own in ((1, 0, 3, 1), (2, 0, 5, 0), (2, 1, 7, 2)):
        real, imag, power = matrix[below], matrix[below + 1], matrix[own]
        for f in range(len(power)):
            real[f] = imag[f] = power[f] = 0
        for first in range(2, 2 + 3 * pairs, 3):
            x, y, z = rows[first + i], rows[first + j], rows[first + own]
            real[0] += 2 * (x[0] * y[0].conjugate()).real
            power[0] += 2 * squared(z[0])
            for index in range(len(power) - 1):
                f, mirror = index + 1, np.uint64(length - 1 - index)
                product = x[f] * y[f].conjugate() + y[mirror] * x[mirror].conjugate()
                real[f] += product.real
                imag[f] += product.imag
                power[f] += squared(z[f]) + squared(z[mirror])


@fast_kernel
def _unpair(paired_row: Array, single_row: Array, z: Array, n: Array, e: Array) -> None:
    """If z + in has the spectrum X, then Z = (X(f) + X*(-f)) / 2 and N = (X(f) - X*(-f)) / 2i."""
    half = np.float32(0.5)
    z[0], n[0], e[0] = paired_row[0].real, paired_row[0].imag, single_row[0]
    for index in range(len(z) - 1):
        x, y = paired_row[index + 1], paired_row[np.uint64(len(paired_row) - 1 - index)]
        z[index + 1] = complex(half * (x.real + y.real), half * (x.imag - y.imag))
        n[index + 1] = complex(half * (x.imag + y.imag), half * (y.real - x.real))
        e[index + 1] = single_row[index + 1]


@fast_kernel
def _weight(spectrum: Array, gain: Array) -> None:
    for c in range(3):
        row = spectrum[c]
        for f in range(len(gain)):
            row[f] = complex(row[f].real * gain[f], row[f].imag * gain[f])


@inline
def squared(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag
