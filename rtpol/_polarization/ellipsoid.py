"""The shape and direction of a polarization ellipsoid. Equation numbers are those of Lin et al. (2012)."""

from typing import Literal

import numpy as np

from rtpol._core.types import Array
from rtpol._polarization import formulas

Measure = Literal["kanasewich", "jurkevics", "meyer", "samson"]

AXES = ("semi_major", "semi_minor", "semi_least")

_FLOOR = 1e-200  # clips negative eigenvalues, and makes a window without motion a sphere


def polarization(measure: Measure, values: Array, contrast: float) -> Array:
    """Rectilinearity (eq. 4, 5 or 6) or Samson's global polarization (eq. 9), from (3, n) falling eigenvalues."""
    first, second, third = np.maximum(values, _FLOOR)
    if measure == "kanasewich":
        found = formulas.rectilinearity(first, second, contrast)
    elif measure == "jurkevics":
        found = formulas.rectilinearity_jurkevics(first, second, third, contrast)
    elif measure == "meyer":
        found = formulas.rectilinearity_meyer(first, second, third, contrast)
    else:
        found = np.sqrt(np.maximum(formulas.degree_of_polarization(formulas.square_share(first, second, third)), 0))
    return np.asarray(found)


def describe(values: Array, major: Array, contrast: float) -> dict[str, Array]:
    """Every attribute of shape and direction, from the eigenvalues and v1. They are NaN where nothing moves."""
    first, second, third = np.sqrt(np.maximum(values, _FLOOR))
    back_azimuth_deg = formulas.p_back_azimuth_deg(*major)
    found = {
        "rectilinearity": polarization("kanasewich", values, contrast),
        "rectilinearity_jurkevics": polarization("jurkevics", values, contrast),
        "rectilinearity_meyer": polarization("meyer", values, contrast),
        "global_polarization": polarization("samson", values, contrast),
        "planarity": formulas.planarity(first**2, second**2, third**2),
        "planarity_benhama": 1 - 3 * third / (first + second + third),
        "ellipticity": second / first,
        "ellipticity_31": third / first,
        "ellipticity_32": third / second,
        "azimuth_deg": back_azimuth_deg % 180,
        "back_azimuth_deg": back_azimuth_deg,
        "incidence_deg": formulas.incidence_deg(*major),
    }
    return {name: np.where(values[0] > _FLOOR, series, np.nan) for name, series in found.items()}
