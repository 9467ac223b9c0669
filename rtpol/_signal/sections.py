"""Recursive filters as second-order sections, each a row of b0, b1, b2, 1, a1, a2.

scipy.signal can make these too, but importing it costs each worker 40 MB.
"""

import numpy as np

from rtpol._core.types import Array


def sections(zeros: Array, poles: Array, gain: float) -> Array:
    """From equally many zeros and poles in the z-plane, each real or beside its conjugate somewhere in the list."""
    rows = np.hstack([_quadratics(zeros), _quadratics(poles)])
    rows[0, :3] *= gain
    return rows


def butterworth_high_pass(order: int, corner_hz: float, rate_hz: float) -> Array:
    """Of an even order, by the bilinear transform."""
    angles = np.pi / 2 + np.pi * (np.arange(order) + 0.5) / order
    analogue = np.tan(np.pi * corner_hz / rate_hz) * np.exp(1j * angles)
    poles = (1 + analogue) / (1 - analogue)
    return sections(np.ones(order), poles, float(np.prod((1 + poles) / 2).real))


def _quadratics(roots: Array) -> Array:
    """Real polynomials of two roots each. Those nearest to 0 Hz come last, so that near zeros and poles meet."""
    real = np.sort(np.r_[roots[roots.imag == 0].real, np.zeros(len(roots) % 2)])
    pairs = [*real.reshape(-1, 2), *((root, root.conjugate()) for root in roots[roots.imag > 0])]
    pairs.sort(key=lambda pair: -abs((1 - pair[0]) * (1 - pair[1])))
    return np.array([np.poly(pair).real for pair in pairs])
