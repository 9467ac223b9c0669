"""Every formula that turns eigenvalues or an axis into an attribute. Equation numbers are those of Lin et al. (2012).

Eigenvalues fall from `first` to `third`, and `first` is above zero.
"""

from typing import Any

import numpy as np

from rtpol._core.jit import inline

Value = Any  # a number, or an array of them


def rectilinearity(first: Value, second: Value, contrast: float = 1) -> Value:
    """Montalbetti and Kanasewich's (eq. 4): 1 for a line, 0 for a circle or a sphere."""
    return _one_less(second / first, contrast)


def rectilinearity_jurkevics(first: Value, second: Value, third: Value, contrast: float = 1) -> Value:
    """Eq. 5: 1 for a line, 0.5 for a circle, 0 for a sphere."""
    return _one_less((second + third) / (2 * first), contrast)


def rectilinearity_meyer(first: Value, second: Value, third: Value, contrast: float = 1) -> Value:
    """Eq. 6: 1 for a line, 0 for a circle, -1 for a sphere."""
    return _one_less((second + third) / first, contrast)


def planarity(first: Value, second: Value, third: Value) -> Value:
    """Jurkevics' (eq. 7): 1 for motion in a plane, 0 for a sphere."""
    return 1 - 2 * third / (first + second)


def square_share(first: Value, second: Value, third: Value) -> Value:
    """Tr A² / (Tr A)² of a matrix A with these eigenvalues."""
    total = first + second + third
    return (first / total) ** 2 + (second / total) ** 2 + (third / total) ** 2


def degree_of_polarization(share: Value) -> Value:
    """Samson's P, from Tr A² / (Tr A)²: 1 for a pure state, 0 for isotropic motion. Eq. 9 is its square root."""
    return 1.5 * share - 0.5


degree_in_kernel = inline(degree_of_polarization)


def incidence_deg(up: Value, north: Value, east: Value) -> Value:
    """Of an axis, from the vertical: 0 to 90."""
    return np.degrees(np.arctan2(np.hypot(north, east), np.abs(up)))


def p_back_azimuth_deg(up: Value, north: Value, east: Value) -> Value:
    """Toward the source of a P wave along this axis, which moves the ground up and away, or down and toward it."""
    return (np.degrees(np.arctan2(east, north)) + 180 * (up >= 0)) % 360 % 360  # a tiny negative angle first gives 360


def _one_less(ratio: Value, contrast: float) -> Value:
    return 1 - (ratio if contrast == 1 else ratio**contrast)
