"""Spectral matrices of one window of three components (Du, Foulger and Mao 2000, equations 4 to 6).

A Hermitian 3×3 matrix at each frequency is stored as nine real rows, so that loops over frequency vectorise:
the diagonal 00, 11, 22, then the real and imaginary parts of the elements 10, 20 and 21.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from rtpol._jit import fast_kernel, inline
from rtpol._types import Array, Samples

_LANES = 4  # SciPy transforms four rows at once, and a row left over costs nearly as much as four


@dataclass(frozen=True, slots=True)
class WindowSpectra:
    """The spectra of a window less its `mean` and divided by `scale`, which keeps float32 in range."""

    matrix: Array  # (9, bins): for white noise, the diagonal is the variance
    spectrum: Array  # (4, bins) complex: each component under a Hann taper, and a row of zeros
    mean: Array  # (3,)
    peak: Array  # (3,): the largest departure from the mean
    scale: float


@lru_cache(maxsize=16)
def hann(length: int) -> Array:
    return (0.5 - 0.5 * np.cos(2 * np.pi * np.arange(length) / length)).astype(np.float32)


def paired(tapers: Array) -> Array:
    """Tapers of unit energy, two to a complex row, scaled so that the sum of their spectra is the mean."""
    even = np.pad(tapers, ((0, len(tapers) % 2), (0, 0))) / np.sqrt(2 * len(tapers))
    return np.ascontiguousarray(even[::2] + 1j * even[1::2], dtype=np.complex64)


@lru_cache(maxsize=16)
def slepian_pairs(length: int, count: int) -> Array:
    """The first `count` Slepian tapers of time-bandwidth `count`, paired."""
    from scipy.signal.windows import dpss

    return paired(dpss(length, min(count, 0.49 * length), count))


def window_spectra(window: Samples, tapers: Array) -> WindowSpectra:
    """Transform a C-contiguous (3, length) window under paired tapers, and under a Hann taper for synthesis.

    Two real series share each complex transform, which is faster than transforming them apart.
    """
    length, used = window.shape[1], 3 * len(tapers) + 2
    mean, high, low = window.mean(axis=1), window.max(axis=1), window.min(axis=1)
    mean = np.clip(mean, low, high)  # rounding must not give a flat channel a signal
    peak = np.maximum(high - mean, mean - low)
    scale = max(float(peak.max()), 1e-100)
    rows = np.empty((used + -used % _LANES, length), np.complex64)
    _taper(window, mean, 1 / scale, tapers, hann(length), rows)
    rows = fft.fft(rows, overwrite_x=True)
    matrix, spectrum = np.zeros((9, length // 2 + 1), np.float32), np.zeros((_LANES, length // 2 + 1), np.complex64)
    _unpair(rows, len(tapers), matrix, spectrum)
    return WindowSpectra(matrix, spectrum, mean, peak, scale)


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
    z, n, e = mean[0], mean[1], mean[2]
    for t in range(window.shape[1]):
        weight = synthesis[t] * gain
        rows[0, t] = complex((window[0, t] - z) * weight, (window[1, t] - n) * weight)
        rows[1, t] = (window[2, t] - e) * weight
    for spare in range(2 + 3 * len(tapers), len(rows)):
        for t in range(window.shape[1]):
            rows[spare, t] = 0


@inline
def _add_products(rows: Array, first: int, f: int, mirror: int, matrix: Array) -> None:
    a, b, c = rows[first, f], rows[first + 1, f], rows[first + 2, f]
    p, q, r = rows[first, mirror], rows[first + 1, mirror], rows[first + 2, mirror]
    ba = b * a.conjugate() + p * q.conjugate()
    ca = c * a.conjugate() + p * r.conjugate()
    cb = c * b.conjugate() + q * r.conjugate()
    matrix[0, f] += squared(a) + squared(p)
    matrix[1, f] += squared(b) + squared(q)
    matrix[2, f] += squared(c) + squared(r)
    matrix[3, f] += ba.real
    matrix[4, f] += ba.imag
    matrix[5, f] += ca.real
    matrix[6, f] += ca.imag
    matrix[7, f] += cb.real
    matrix[8, f] += cb.imag


@fast_kernel
def _unpair(rows: Array, pairs: int, matrix: Array, spectrum: Array) -> None:
    """If u + iv has the spectrum X, then U = (X(f) + X*(-f)) / 2 and V = (X(f) - X*(-f)) / 2i."""
    length, bins, half = rows.shape[1], matrix.shape[1], np.float32(0.5)
    for first in range(2, 2 + 3 * pairs, 3):
        _add_products(rows, first, 0, 0, matrix)
        for f in range(1, bins):
            _add_products(rows, first, np.uint64(f), np.uint64(length - f), matrix)  # type: ignore[arg-type]
    spectrum[0, 0], spectrum[1, 0], spectrum[2, 0] = rows[0, 0].real, rows[0, 0].imag, rows[1, 0]
    for index in range(1, bins):
        at = np.uint64(index)
        x, y = rows[0, at], rows[0, np.uint64(length - index)]
        spectrum[0, at] = complex(half * (x.real + y.real), half * (x.imag - y.imag))
        spectrum[1, at] = complex(half * (x.imag + y.imag), half * (y.real - x.real))
        spectrum[2, at] = rows[1, at]


@inline
def squared(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag
