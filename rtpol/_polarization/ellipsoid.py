"""The shape and direction of a polarization ellipsoid. Equation numbers are those of Lin et al. (2012)."""

from typing import Literal

import numpy as np

from rtpol._core.types import Array

Measure = Literal["kanasewich", "jurkevics", "meyer", "samson"]

AXES = ("semi_major", "semi_minor", "semi_least")

_FLOOR = 1e-200  # clips negative eigenvalues, and makes a window without motion a sphere


def polarization(measure: Measure, values: Array, contrast: float) -> Array:
    """Rectilinearity (eq. 4, 5 or 6) or Samson's global polarization (eq. 9), from (3, n) falling eigenvalues."""
    first = np.maximum(values[0], _FLOOR)
    ratio: Array = np.maximum(values[1], _FLOOR) / first
    if measure != "kanasewich":
        third = np.maximum(values[2], _FLOOR) / first
        if measure == "samson":
            spread = (1 - ratio) ** 2 + (1 - third) ** 2 + (ratio - third) ** 2
            tau: Array = np.sqrt(spread / 2) / (1 + ratio + third)
            return tau
        ratio = ratio + third if measure == "meyer" else (ratio + third) / 2
    return 1 - (ratio if contrast == 1 else ratio**contrast)


def describe(values: Array, major: Array, contrast: float) -> dict[str, Array]:
    """Every attribute of shape and direction, from the eigenvalues and v1. They are NaN where nothing moves."""
    first, second, third = np.sqrt(np.maximum(values, _FLOOR))
    z, north, east = np.where(major[0] < 0, -major, major)
    azimuth_deg = np.degrees(np.arctan2(east, north))
    found = {
        "rectilinearity": polarization("kanasewich", values, contrast),
        "rectilinearity_jurkevics": polarization("jurkevics", values, contrast),
        "rectilinearity_meyer": polarization("meyer", values, contrast),
        "global_polarization": polarization("samson", values, contrast),
        "planarity": 1 - 2 * third**2 / (first**2 + second**2),
        "planarity_benhama": 1 - 3 * third / (first + second + third),
        "ellipticity": second / first,
        "ellipticity_31": third / first,
        "ellipticity_32": third / second,
        "azimuth_deg": (azimuth_deg + 180) % 180,
        "back_azimuth_deg": (azimuth_deg + 180) % 360,
        "incidence_deg": np.degrees(np.arctan2(np.hypot(north, east), z)),
    }
    return {name: np.where(values[0] > _FLOOR, series, np.nan) for name, series in found.items()}
