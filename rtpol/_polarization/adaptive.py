"""The covariance matrix in closed form, over a window of whole cycles (Diallo et al. 2006, Geophysics 71, V99)."""

from math import atan2, cos, pi, sin

import numpy as np

from rtpol._core.jit import inline, kernel
from rtpol._core.types import Array

_Sinusoid = tuple[float, float, float, float, float]  # Re C, Im C, ΩT/2, and that angle's sine and cosine

_COMMON_SHARE = 1e-3  # of the total power: a component weaker than this takes on the others' frequency


@inline
def _advance(real: Array, imag: Array, c: int, i: int) -> complex:
    """A number whose angle is the phase step around sample i + 1, and whose size is the power there."""
    before, here = complex(real[c, i], imag[c, i]), complex(real[c, i + 1], imag[c, i + 1])
    return here * before.conjugate() + complex(real[c, i + 2], imag[c, i + 2]) * here.conjugate()


@kernel
def _phase_steps(real: Array, imag: Array, least: float, out: Array) -> None:
    for i in range(out.shape[1]):
        steps = _advance(real, imag, 0, i), _advance(real, imag, 1, i), _advance(real, imag, 2, i)
        common = _COMMON_SHARE * (steps[0] + steps[1] + steps[2])
        for c in range(3):
            step = steps[c] + common
            out[c, i] = max(atan2(step.imag, step.real), least)


def instantaneous_frequencies(real: Array, imag: Array, least: float) -> Array:
    """Ω of each component in radians a sample, from `least` to π, for all but the first and last sample."""
    out = np.empty((3, real.shape[1] - 2))
    _phase_steps(real, imag, least, out)
    return out


@inline
def _sinusoid(real: Array, imag: Array, c: int, i: int, angle: float) -> _Sinusoid:
    return real[c, i + 1], imag[c, i + 1], angle, sin(angle), cos(angle)


@inline
def _entry(first: _Sinusoid, second: _Sinusoid) -> float:
    """Eq. 3, with the sine of a sum and of a difference expanded."""
    (real_a, imag_a, a, sin_a, cos_a), (real_b, imag_b, b, sin_b, cos_b) = first, second
    slow = (sin_a * cos_b - cos_a * sin_b) / (a - b) if abs(a - b) > 1e-3 else 1 - (a - b) ** 2 / 6
    fast = (sin_a * cos_b + cos_a * sin_b) / (a + b)
    reals, imags = real_a * real_b, imag_a * imag_b
    return slow * (reals + imags) + fast * (reals - imags) - 2 * reals * sin_a * sin_b / (a * b)


@kernel
def _common_entries(real: Array, imag: Array, omega: Array, cycles: int, out: Array) -> None:
    for i in range(out.shape[1]):
        half_window = 3 * pi * cycles / (omega[0, i] + omega[1, i] + omega[2, i])
        z = _sinusoid(real, imag, 0, i, omega[0, i] * half_window)
        n = _sinusoid(real, imag, 1, i, omega[1, i] * half_window)
        e = _sinusoid(real, imag, 2, i, omega[2, i] * half_window)
        out[0, i], out[1, i], out[2, i] = _entry(z, z), _entry(n, n), _entry(e, e)
        out[3, i], out[4, i], out[5, i] = _entry(z, n), _entry(z, e), _entry(n, e)


@kernel
def _pairwise_entries(real: Array, imag: Array, omega: Array, cycles: int, out: Array) -> None:
    for i in range(out.shape[1]):
        for c in range(3):
            out[c, i] = real[c, i + 1] ** 2 + imag[c, i + 1] ** 2  # its window is whole cycles of its own
            k, m = c // 2, min(c + 1, 2)
            half_window = 2 * pi * cycles / (omega[k, i] + omega[m, i])
            first = _sinusoid(real, imag, k, i, omega[k, i] * half_window)
            out[3 + c, i] = _entry(first, _sinusoid(real, imag, m, i, omega[m, i] * half_window))


def adaptive_matrices(real: Array, imag: Array, omega: Array, cycles: int, pairwise: bool) -> Array:
    """Twice the covariance of three local sinusoids (eq. 3 and 4), as rows ZZ, NN, EE, ZN, ZE, NE.

    The analytic signal has one sample more at either end than `omega`. The window is `cycles` periods of the mean
    frequency of all three components (eq. 6), or if `pairwise` of the two in each entry (eq. 7).
    """
    out = np.empty((6, omega.shape[1]))
    (_pairwise_entries if pairwise else _common_entries)(real, imag, omega, cycles, out)
    return out
