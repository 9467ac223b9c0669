"""Whitening spectral matrices by the noise's (Du et al. 2000, equation 12).

The paper's A = N^-1/2 S N^-1/2 has the same eigenvalues as W S W†, where W is the inverse of N's Cholesky factor.
W is lower triangular with a real diagonal, so it fits the nine rows that `multitaper` describes.
"""

import numpy as np

from rtpol._core.jit import fast_kernel, inline, kernel
from rtpol._core.types import Array
from rtpol._signal.multitaper import squared

Triangle = tuple[float, float, float, complex, complex, complex]  # the elements 00, 11, 22, 10, 20, 21

_OWN_FLOOR = 1e-6  # of a channel's own power: identical channels stay within float32's precision
_COMMON_FLOOR = 1e-10  # of the three channels' power: for a dead channel


@inline
def element(rows: Array, f: int) -> Triangle:
    return (
        rows[0, f],
        rows[1, f],
        rows[2, f],
        complex(rows[3, f], rows[4, f]),
        complex(rows[5, f], rows[6, f]),
        complex(rows[7, f], rows[8, f]),
    )


@inline
def times(factor: float, z: complex) -> complex:
    """Half the work of `factor * z`, which first makes the factor complex."""
    return complex(factor * z.real, factor * z.imag)


@inline
def whitened(matrix: Array, whitener: Array, f: int) -> Triangle:
    """W S W† at one frequency."""
    s00, s11, s22, s10, s20, s21 = element(matrix, f)
    w00, w11, w22, w10, w20, w21 = element(whitener, f)
    t10 = times(s00, w10) + times(w11, s10)  # T = W S
    t11 = w10 * s10.conjugate()
    t20 = times(s00, w20) + w21 * s10 + times(w22, s20)
    t21 = w20 * s10.conjugate() + times(s11, w21) + times(w22, s21)
    t22 = (w20 * s20.conjugate() + w21 * s21.conjugate()).real + w22 * s22
    a11 = (t10 * w10.conjugate()).real + (t11.real + w11 * s11) * w11
    a22 = (t20 * w20.conjugate() + t21 * w21.conjugate()).real + t22 * w22
    return w00 * w00 * s00, a11, a22, times(w00, t10), times(w00, t20), t20 * w10.conjugate() + times(w11, t21)


@kernel
def fill_whitener(noise: Array, whitener: Array) -> None:
    """W for each float64 noise matrix divided by its trace. Where there is no noise, W is a multiple of I."""
    for f in range(noise.shape[1]):
        n00, n11, n22, n10, n20, n21 = element(noise, f)
        unit = 1 / max(n00 + n11 + n22, 1e-300)
        own = unit * (1 + _OWN_FLOOR)
        w00 = 1 / np.sqrt(n00 * own + _COMMON_FLOOR)
        l10, l20 = times(unit * w00, n10), times(unit * w00, n20)
        w11 = 1 / np.sqrt(max(n11 * own - squared(l10), 0.0) + _COMMON_FLOOR)
        l21 = times(w11, times(unit, n21) - l20 * l10.conjugate())
        w22 = 1 / np.sqrt(max(n22 * own - squared(l20) - squared(l21), 0.0) + _COMMON_FLOOR)
        w10, w21 = times(-w00 * w11, l10), times(-w11 * w22, l21)
        w20 = times(-w22, times(w00, l20) + l21 * w10)
        for row, value in enumerate((w00, w11, w22, w10.real, w10.imag, w20.real, w20.imag, w21.real, w21.imag)):
            whitener[row, f] = value


@fast_kernel
def fill_excess(matrix: Array, power: float, noise: Array, whitener: Array, excess: Array) -> None:
    """Tr(N⁻¹S) / 3, where S is `power` times `matrix`. It is finite even where there is no noise."""
    for f in range(len(excess)):
        a00, a11, a22, _, _, _ = whitened(matrix, whitener, f)
        ratio = power * (a00 + a11 + a22) / (3 * (noise[0, f] + noise[1, f] + noise[2, f]) + 1e-40 * power)
        excess[f] = min(max(ratio, 0.0), 1e30)
