"""P and S travel times in a layered, spherical Earth, from a table.

The Earth is flattened (z' = -R ln(r/R), v' = v R/r) and cut into thin layers. With p the ray parameter and
η = sqrt(1/v² - p²), a ray takes T = p x + Σ h η over the layers that it crosses. The direct wave has the greatest such
T among upward rays; a head wave has the p of the layer that it runs in. The first arrival is the earliest of them.

Far from a source in the crust, the first arrivals run in the mantle and are weak, and a trigger is as often on the
later waves that stay in the crust (Pg and Sg). The table therefore holds four branches: P, S, Pg and Sg.
"""

import functools

import numpy as np
from numpy.typing import ArrayLike

from rtpol._core.types import Array
from rtpol._earthquakes.geometry import RADIUS_KM
from rtpol._earthquakes.settings import Layer

MAX_DISTANCE_KM = 2500.0
VP_OVER_VS = 1.73

_MOHO_KM, _THIN_MOHO_KM = 39.0, 26.0  # of an average continent, and of a stretched one or a margin
_MANTLE_KM_S = 7.6  # the least P velocity below the Moho
_BOTTOM_KM = 760.0
_DEPTHS, _DISTANCES, _RAYS = 140, 200, 120

# Depth in km, and P and S velocity in km/s, linear between the rows: an average continental crust over iasp91's mantle.
_DEFAULT = np.array(
    [
        (0, 4.9, 2.8),
        (2, 5.5, 3.17),
        (5, 5.9, 3.41),
        (15, 6.2, 3.58),
        (_MOHO_KM, 6.6, 3.78),
        (_MOHO_KM + 0.01, 8.0, 4.47),
        (120, 8.05, 4.5),
        (210, 8.3, 4.52),
        (410, 9.03, 4.87),
        (410.01, 9.36, 5.07),
        (660, 10.2, 5.6),
        (660.01, 10.79, 5.95),
        (760, 11.06, 6.21),
    ]
)


class TravelTimes:
    """Of the user's layers, or of the default model if there are none. Depths are below sea level."""

    def __init__(self, layers: tuple[Layer, ...], thin_crust: bool = False) -> None:
        self.is_default, default = not layers, _DEFAULT.copy()
        default[np.abs(default[:, 0] - _MOHO_KM) < 1, 0] -= (_MOHO_KM - _THIN_MOHO_KM) * thin_crust
        self._datum_km = min(0.0, layers[0].top_km) if layers else 0.0
        depths_km = _BOTTOM_KM * np.linspace(0, 1, _DEPTHS) ** 2
        distances_km = MAX_DISTANCE_KM * np.linspace(0, 1, _DISTANCES) ** 2
        depths_km[0] = distances_km[0] = 1e-3
        steps_km = np.array([layer.top_km - self._datum_km for layer in layers[1:]] if layers else default[:, 0])
        edges_km = np.unique(np.r_[0, depths_km, steps_km[steps_km > 0]])
        middles_km = (edges_km[1:] + edges_km[:-1]) / 2
        speeds = _speeds(layers, default, middles_km + self._datum_km)
        in_crust = np.maximum.accumulate(speeds[0]) < _MANTLE_KM_S
        flat_speeds = speeds * RADIUS_KM / (RADIUS_KM - middles_km)
        thickness_km = np.diff(-RADIUS_KM * np.log1p(-edges_km / RADIUS_KM))
        by_branch_s = np.empty((2, 2, _DEPTHS, _DISTANCES))
        for phase, slowness in enumerate(1 / flat_speeds):
            for row, above in enumerate(np.searchsorted(edges_km, depths_km)):
                by_branch_s[:, phase, row] = _arrivals(slowness, thickness_km, in_crust, above, distances_km)
        times_s = by_branch_s.reshape(4, _DEPTHS, _DISTANCES)

        # T = slant × mean slowness + height × delay, in which both factors are smooth enough to interpolate.
        slant_km = np.hypot(depths_km[:, None], distances_km)
        mean_slowness = times_s / slant_km
        ray = np.asarray(np.gradient(times_s, distances_km, axis=2))
        vertical = np.sqrt(np.maximum(np.tile(flat_speeds[:, 0], 2)[:, None, None] ** -2 - ray**2, 0))
        delay = vertical - mean_slowness * depths_km[:, None] / slant_km
        self._table = np.concatenate([mean_slowness, delay]).reshape(8, -1).T.copy()

    def seconds(self, distance_km: ArrayLike, depth_km: ArrayLike, elevation_km: ArrayLike = 0.0) -> Array:
        """(2, ...): the first P and the first S, at a station of that elevation."""
        return np.moveaxis(self.branches(distance_km, depth_km, elevation_km)[..., :2], -1, 0)

    def branches(self, distance_km: ArrayLike, depth_km: ArrayLike, elevation_km: ArrayLike = 0.0) -> Array:
        """(..., 4): seconds for P, S, Pg and Sg. Without a later crustal wave, the last two repeat the first."""
        below_km, height_km = np.subtract(depth_km, self._datum_km), np.add(elevation_km, self._datum_km)
        row, down = _cell(np.maximum(below_km, 0) / _BOTTOM_KM, _DEPTHS)
        column, along = _cell(np.divide(distance_km, MAX_DISTANCE_KM), _DISTANCES)
        corner, take = row * _DISTANCES + column, functools.partial(self._table.take, axis=0)
        upper, lower = take(corner), take(corner + _DISTANCES)
        upper += (take(corner + 1) - upper) * along
        lower += (take(corner + _DISTANCES + 1) - lower) * along
        upper += (lower - upper) * down
        slant_km = np.hypot(distance_km, below_km + height_km)
        return np.asarray(slant_km[..., None] * upper[..., :4] + height_km[..., None] * upper[..., 4:])


@functools.lru_cache(maxsize=4)
def travel_times(layers: tuple[Layer, ...] = (), thin_crust: bool = False) -> TravelTimes:
    return TravelTimes(layers, thin_crust)


def _cell(share: Array, count: int) -> tuple[Array, Array]:
    """The index, and the way to the next, on an axis whose nodes are evenly spaced in their square root."""
    position = np.minimum(np.sqrt(share) * (count - 1), count - 1.000001)
    index = position.astype(np.intp)
    return index, (position - index)[..., None]


def _speeds(layers: tuple[Layer, ...], rows: Array, depths_km: Array) -> Array:
    """(2, depths): P and S. A user's model that ends in the crust lies on the default mantle."""
    default = np.array([np.interp(depths_km, rows[:, 0], rows[:, column]) for column in (1, 2)])
    if not layers:
        return default
    given = np.array([(layer.vp_km_s, layer.vs_km_s or layer.vp_km_s / VP_OVER_VS) for layer in layers]).T
    index = np.searchsorted([layer.top_km for layer in layers[1:]], depths_km)
    continued = (index == len(layers) - 1) & (default[0] >= _MANTLE_KM_S) & (depths_km > layers[-1].top_km + 10)
    return np.where(continued, np.maximum(given[:, index], default), given[:, index])


def _arrivals(slowness: Array, thickness_km: Array, in_crust: Array, above: int, distances_km: Array) -> Array:
    """(2, distances): the first arrival and the first crustal one, from a source under `above` layers."""
    rays = slowness[:above].min() * np.sin(np.linspace(0, np.pi / 2, _RAYS))
    delays_s = np.sqrt(np.maximum(slowness[:above] ** 2 - rays[:, None] ** 2, 0)) @ thickness_km[:above]
    direct_s = (delays_s[:, None] + rays[:, None] * distances_km).max(axis=0)

    layers = np.arange(len(slowness))
    guides = layers[(layers >= above) & (slowness < np.minimum.accumulate(np.r_[np.inf, slowness[:-1]]))]
    rays = slowness[guides, None]
    crossed_km = thickness_km * np.where(layers < above, 1, 2) * (layers < guides[:, None])
    vertical = np.sqrt(np.maximum(slowness**2 - rays**2, 1e-12))
    head_s = (crossed_km * vertical).sum(axis=1, keepdims=True) + rays * distances_km
    head_s[distances_km < (crossed_km * rays / vertical).sum(axis=1, keepdims=True)] = np.inf

    first_s = np.minimum(direct_s, head_s.min(axis=0, initial=np.inf))
    crustal_s = np.minimum(direct_s, head_s[in_crust[guides]].min(axis=0, initial=np.inf))
    return np.array([first_s, crustal_s if in_crust[above - 1] else first_s])
