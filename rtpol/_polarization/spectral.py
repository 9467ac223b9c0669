"""The degree of polarization of spectral matrices, once whitened (Du et al. 2000, equations 3 and 12)."""

from typing import Any

import numpy as np

from rtpol._core.jit import fast_kernel
from rtpol._core.types import Array
from rtpol._polarization.formulas import degree_in_kernel
from rtpol._signal.multitaper import squared
from rtpol._signal.whitening import times, whitened


def spectral_degree(matrix: Array, whitener: Array) -> Array:
    """P = (3 Tr A² - (Tr A)²) / (2 (Tr A)²) of A = W S W†: 0 for isotropic motion or none, 1 for a pure state."""
    degree = np.empty(matrix.shape[1], np.float32)
    _fill_degree(matrix, whitener, degree)
    return degree


@fast_kernel
def _fill_degree(matrix: Array, whitener: Array, degree: Array) -> None:
    for f in range(len(degree)):
        a00, a11, a22, a10, a20, a21 = whitened(matrix, whitener, f)
        unit: Any = np.float32(1) / (a00 + a11 + a22 + np.float32(1e-30))
        diagonal = (a00 * unit) ** 2 + (a11 * unit) ** 2 + (a22 * unit) ** 2
        rest = squared(times(unit, a10)) + squared(times(unit, a20)) + squared(times(unit, a21))
        value: Any = np.float32(degree_in_kernel(diagonal + rest + rest))
        degree[f] = min(max(value, np.float32(0)), np.float32(1))
