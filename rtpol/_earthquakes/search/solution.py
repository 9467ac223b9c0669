"""A hypothesis with the picks that it explains."""

from typing import NamedTuple

from rtpol._core.types import Array


class Origin(NamedTuple):
    """A local earthquake."""

    time_s: float  # since 1970
    latitude: float
    longitude: float
    depth_km: float
    slowing: float = 0.0  # the logarithm of its travel times over the model's
    s_slowing: float = 0.0  # what S has beyond that
    thin_crust: bool = False  # whether the default model's thinner crust fits better


class PlaneWave(NamedTuple):
    """A distant earthquake's P, as it crosses a place."""

    time_s: float
    latitude: float
    longitude: float
    north_s_km: float  # the slowness, pointing toward the source
    east_s_km: float


class Solution(NamedTuple):
    source: Origin | PlaneWave
    score: float
    radius_km: float  # to the farthest station that counts
    picks: Array  # their numbers in the window, in time order
    branches: Array  # P, S, Pg or Sg, as 0 to 3
    residuals_s: Array
    weights: Array  # from 0 to 1
    errors: tuple[float, float, float] | None = None  # of an Origin: horizontal and depth in km, time in s
