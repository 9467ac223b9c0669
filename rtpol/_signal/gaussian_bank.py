"""Gaussian-windowed spectra at every sample, and their inverse.

Schimmel and Gallart (2004), BSSA 94, 1016-1035, equations 4 and 6 to 8. Frequencies are in cycles a sample.
"""

from math import sqrt

import numpy as np

from rtpol._core.jit import inline, kernel
from rtpol._core.types import Array
from rtpol._signal.fir import complex_filter, even_filter, even_taps, whole_reach

Hermitian = tuple[float, float, float, complex, complex, complex]  # ZZ, NN, EE, ZN, ZE, NE

_SIGMAS = 3  # where a window is cut
_TILE = 128
_TINY = 1e-300


@inline
def _size(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@inline
def _squared(matrix: Hermitian) -> Hermitian:
    a, b, c, ab, ac, bc = matrix
    return (
        a * a + _size(ab) + _size(ac),
        b * b + _size(ab) + _size(bc),
        c * c + _size(ac) + _size(bc),
        complex(ab.real * (a + b), ab.imag * (a + b)) + ac * bc.conjugate(),
        complex(ac.real * (a + c), ac.imag * (a + c)) + ab * bc,
        complex(bc.real * (b + c), bc.imag * (b + c)) + ab.conjugate() * ac,
    )


@kernel
def _first_eigenvectors(tile: Array, count: int) -> None:
    """Replace matrices by √λ1·v1. Row r of the tile starts at r·_TILE: the diagonal, then real and imaginary parts.

    Eight squarings leave λ1^256 v1 v1*, with (λ2/λ1)^256 of the second eigenvector, and no case to treat apart.
    """
    for i in range(min(count, _TILE)):
        trace = tile[i] + tile[_TILE + i] + tile[2 * _TILE + i]
        shrink = 1.0 / max(trace, _TINY)
        matrix = (
            tile[i] * shrink,
            tile[_TILE + i] * shrink,
            tile[2 * _TILE + i] * shrink,
            complex(tile[3 * _TILE + i] * shrink, tile[4 * _TILE + i] * shrink),
            complex(tile[5 * _TILE + i] * shrink, tile[6 * _TILE + i] * shrink),
            complex(tile[7 * _TILE + i] * shrink, tile[8 * _TILE + i] * shrink),
        )
        raised = matrix
        for _ in range(8):
            raised = _squared(raised)
        a, b, c, ab, ac, bc = raised
        first, second = a >= max(b, c), b >= c  # take the largest column
        z = complex(a, 0.0) if first else (ab if second else ac)
        n = ab.conjugate() if first else (complex(b, 0.0) if second else bc)
        e = ac.conjugate() if first else (bc.conjugate() if second else complex(c, 0.0))
        shrink = 1.0 / max(_size(z) + _size(n) + _size(e), _TINY)
        a, b, c, ab, ac, bc = matrix
        across = (z.conjugate() * (ab * n + ac * e) + n.conjugate() * bc * e).real
        share = (a * _size(z) + b * _size(n) + c * _size(e) + 2.0 * across) * shrink  # λ1 over the trace
        scale = sqrt(share * trace) * sqrt(shrink)
        tile[i], tile[_TILE + i], tile[2 * _TILE + i] = z.real * scale, n.real * scale, e.real * scale
        tile[3 * _TILE + i], tile[4 * _TILE + i], tile[5 * _TILE + i] = z.imag * scale, n.imag * scale, e.imag * scale


@kernel
def _add_cross_spectra(spectra: Array, count: int, tile: Array) -> None:
    for i in range(min(count, _TILE)):
        z = complex(spectra[i], spectra[3 * _TILE + i])
        n = complex(spectra[_TILE + i], spectra[4 * _TILE + i])
        e = complex(spectra[2 * _TILE + i], spectra[5 * _TILE + i])
        tile[i] += _size(z)
        tile[_TILE + i] += _size(n)
        tile[2 * _TILE + i] += _size(e)
        for row, product in ((3, z * n.conjugate()), (5, z * e.conjugate()), (7, n * e.conjugate())):
            tile[row * _TILE + i] += product.real
            tile[(row + 1) * _TILE + i] += product.imag


@kernel
def _analyse(taps: Array, reaches: Array, samples: Array, spectra: Array, tile: Array, out: Array) -> None:
    smooth = taps.shape[1] > 1  # otherwise the spectrum is its own matrix's eigenvector
    for f in range(len(reaches)):
        used = reaches[f] + 1
        for start in range(0, out.shape[2], _TILE):
            count = min(_TILE, out.shape[2] - start)
            for i in range(len(tile) if smooth else 0):
                tile[i] = 0.0
            for k in range(taps.shape[1]):
                for c in range(3):
                    row = samples[c, start + taps.shape[3] - used :]
                    real, imag = spectra[c * _TILE : c * _TILE + count], spectra[(c + 3) * _TILE :]
                    complex_filter(taps[f, k, 0, :used], taps[f, k, 1, :used], row, real, imag)
                if smooth:
                    _add_cross_spectra(spectra, count, tile)
            if smooth:
                _first_eigenvectors(tile, count)
            for c in range(6):
                source, target = (tile if smooth else spectra)[c * _TILE :], out[f, c, start:]
                for i in range(count):
                    target[i] = source[i]


@kernel
def _synthesise(taps: Array, reaches: Array, samples: Array, weights: Array, part: Array, out: Array) -> None:
    for f in range(len(reaches)):
        used = reaches[max(f - 1, 0)] + 1
        for c in range(3):
            even_filter(taps[f, :used], samples[c, taps.shape[1] - used :], part)
            for i in range(len(part)):
                out[c, i] += weights[f, i] * part[i]


class GaussianBank:
    """Rising `frequencies`, each with a window of 2σ = `widths` samples, none wider than the one below it.

    The spectral matrix is the mean over `bins` frequencies, one cycle in the cut window apart.
    """

    def __init__(self, frequencies: Array, widths: Array, bins: int) -> None:
        self._reaches = np.array([whole_reach(_SIGMAS * width / 2) for width in widths])
        self.reach = int(self._reaches[0])
        self._analysis = np.zeros((len(frequencies), bins, 2, self.reach + 1))
        self._synthesis = np.zeros((len(frequencies), self.reach + 1))
        lag = np.arange(self.reach + 1)
        below = np.zeros(self.reach + 1)
        for f, (frequency, width) in enumerate(zip(frequencies, widths, strict=True)):
            window = np.exp(-2 * (lag / width) ** 2) * (lag <= self._reaches[f])
            self._analysis[f] = _spectral_taps(window, frequency, 1 / (_SIGMAS * width), bins)
            up_to = window * _ramp(lag, frequency, frequencies[f + 1]) if f + 1 < len(frequencies) else 1.0 * (lag == 0)
            self._synthesis[f] = even_taps(up_to - below)
            below = up_to

    def principal_motion(self, samples: Array) -> Array:
        """√λ1·v1 of each spectral matrix, as (frequencies, 6, n − 2·reach): real parts, then imaginary parts."""
        out = np.empty((len(self._reaches), 6, samples.shape[1] - 2 * self.reach))
        _analyse(self._analysis, self._reaches, samples, np.empty(6 * _TILE), np.empty(9 * _TILE), out)
        return out

    def weighted(self, samples: Array, weights: Array) -> Array:
        """Equation 8 for (frequencies, n − 2·reach) weights, interpolated linearly and held beyond the ends.

        Interpolation is linear in the weights, so each one multiplies a fixed band of the input. The bands are
        differences of successive low-passes, the last of which passes everything: weights of 1 return the input.
        """
        out = np.zeros((3, weights.shape[1]))
        _synthesise(self._synthesis, self._reaches, samples, weights, np.empty(weights.shape[1]), out)
        return out


def _ramp(lag: Array, low: float, high: float) -> Array:
    """The impulse response of a gain that is 1 up to `low` and falls in a line to 0 at `high`."""
    response: Array = (low + high) * np.sinc((low + high) * lag) * np.sinc((high - low) * lag)
    return response


def _spectral_taps(window: Array, frequency: float, step: float, bins: int) -> Array:
    """(bins, 2, lags) taps, scaled so that a steady ellipse at `frequency` keeps its axes."""
    turns = 2 * np.pi * np.arange(len(window))
    offsets = step * (np.arange(bins) - bins // 2)
    inside = [offset for offset in offsets if 0 < frequency + offset < 0.5]
    gain = np.linalg.norm([even_taps(window * np.cos(offset * turns))[0] for offset in inside]) / 2
    taps = np.zeros((bins, 2, len(window)))
    for k, offset in enumerate(inside):
        phase = (frequency + offset) * turns
        taps[k] = even_taps(window * np.cos(phase)) / gain, window * np.sin(phase) / gain
    return taps
