"""Distances and directions on the WGS84 ellipsoid. They hold across the date line and at the poles."""

import math

import numpy as np
from numpy.typing import ArrayLike

from rtpol._core.types import Array

RADIUS_KM = 6371.0
KM_PER_DEG = math.radians(RADIUS_KM)

_EQUATOR_KM = 6378.137
_ECCENTRICITY_SQUARED = 6.69437999e-3


def frames(latitude: ArrayLike, longitude: ArrayLike) -> Array:
    """(..., 3, 3): each place's position in km from the Earth's centre, and its unit vectors north and east."""
    phi, lam = np.broadcast_arrays(np.radians(latitude), np.radians(longitude))
    sin, cos, sin_lam, cos_lam = np.sin(phi), np.cos(phi), np.sin(lam), np.cos(lam)
    normal_km = _EQUATOR_KM / np.sqrt(1 - _ECCENTRICITY_SQUARED * sin**2)
    position = normal_km * cos * cos_lam, normal_km * cos * sin_lam, normal_km * (1 - _ECCENTRICITY_SQUARED) * sin
    parts = np.array([*position, -sin * cos_lam, -sin * sin_lam, cos, -sin_lam, cos_lam, 0 * cos])
    return parts.reshape(9, -1).T.reshape(*phi.shape, 3, 3)


def distance_km(one: Array, other: Array) -> Array:
    """Between `frames`: the arc over their chord, which is within 0.01% of the geodesic up to 3,000 km."""
    chord = other[..., 0, :] - one[..., 0, :]
    half_angle = np.sqrt((chord * chord).sum(axis=-1)) / (2 * RADIUS_KM)
    return np.asarray(2 * RADIUS_KM * np.arcsin(np.minimum(half_angle, 1)))


def azimuth_rad(one: Array, other: Array) -> Array:
    """Clockwise from north at `one` toward `other`, both `frames`."""
    chord = other[..., 0, :] - one[..., 0, :]
    return np.asarray(np.arctan2((chord * one[..., 2, :]).sum(axis=-1), (chord * one[..., 1, :]).sum(axis=-1)))


def distance_azimuth(
    latitude: ArrayLike, longitude: ArrayLike, to_latitude: ArrayLike, to_longitude: ArrayLike
) -> tuple[Array, Array]:
    """Kilometres, and degrees from 0 to 360, from one place to another."""
    one, other = frames(latitude, longitude), frames(to_latitude, to_longitude)
    return distance_km(one, other), np.degrees(azimuth_rad(one, other)) % 360


def moved(frame: Array, north_km: float, east_km: float) -> tuple[float, float]:
    """The latitude and longitude reached by going straight from one of `frames`."""
    length_km = math.hypot(north_km, east_km)
    stretch = math.tan(length_km / RADIUS_KM) * RADIUS_KM / length_km if length_km else 1.0
    return place_under(frame[0] + stretch * (north_km * frame[1] + east_km * frame[2]))


def place_under(position_km: Array) -> tuple[float, float]:
    """The latitude and longitude where the line from the Earth's centre through a point meets the surface."""
    x, y, z = position_km
    return math.degrees(math.atan2(z, (1 - _ECCENTRICITY_SQUARED) * math.hypot(x, y))), math.degrees(math.atan2(y, x))


def turn_deg(angle_deg: ArrayLike) -> Array:
    """The same angle, from -180 to under 180."""
    return np.asarray((np.asarray(angle_deg) + 180.0) % 360 - 180)


def widest_gap_deg(azimuths_deg: Array) -> float:
    ordered = np.sort(azimuths_deg % 360)
    return float(np.diff(ordered, append=ordered[0] + 360).max())
