"""First guesses: the best source for which one pick, the seed, is a P.

The seed fixes the origin time, which leaves a search over place and depth. The nodes lie on shells about the seed's
station whose radii grow geometrically, so one grid suits a small array and a large network. Only nodes for which that
station is among the nearest are kept: any other earthquake has a better seed. A cell's size widens the residuals, and
the best cells are halved again and again. Plane waves are sought in the same way, over slowness.
"""

import functools
import itertools
import math
from collections.abc import Callable

import numpy as np

from rtpol._core.types import Array
from rtpol._earthquakes.geometry import azimuth_rad, distance_km, moved
from rtpol._earthquakes.search import origin, plane_wave
from rtpol._earthquakes.search.solution import Origin, PlaneWave
from rtpol._earthquakes.search.window import DETECTION, Expected, Nearby, Window
from rtpol._earthquakes.settings import EarthquakeSettings, Layer
from rtpol._earthquakes.stations import Stations
from rtpol._earthquakes.travel_times import travel_times

NEIGHBOURS = 16

_REMEMBERED = 1024  # neighbourhoods, of about 0.1 MB each
_SEED_RANK = 4  # the seed's station is among this many nearest
_FARTHEST_KM = 800.0
_SHELL_RATIO = 1.45
_CELL = 0.2  # half a cell's size, over its distance from the seed's station
_RINGS = ((0, 16), (28, 12), (56, 7), (90, 1))  # dip in degrees, and nodes around
_CRUSTAL_KM = 10.0  # the depth of the top ring, far out
_DEEP_KM = 50.0
_CELL_S_KM = 0.1  # what a cell's half size adds to the scale of P residuals
_S_MINUS_P_S_KM = 0.12
_SLOWEST_S_KM = 0.4  # of S, in judging which picks may belong with the seed

_HALVINGS, _KEPT = 3, 5
_GAINS = (0.3, 0.45, 0.55, 0.6)  # shares of `min_score` that a guess must have before each halving, and after them
_CORNERS = {count: np.array([(0,) * count, *itertools.product((-1, 1), repeat=count)]) for count in (2, 3)}

_SLOWNESS_CELL = plane_wave.MAX_SLOWNESS_S_KM / 14  # half a cell
_SLOWNESSES = np.array([node for node in itertools.product(range(-14, 15, 2), repeat=2) if math.hypot(*node) <= 14.5])

_Scorer = Callable[[Array, Array], Array]  # of nodes and their cells' half sizes


def neighbourhood(window: Window, site: int, settings: EarthquakeSettings) -> "Neighbourhood":
    distances_km = distance_km(window.stations.frames[site], window.heard_frames)
    distances_km[window.heard == site] = -1
    nearest = np.argsort(distances_km, kind="stable")[:NEIGHBOURS]
    sites = window.heard[nearest[distances_km[nearest] < 2 * _FARTHEST_KM]]
    return _remembered(window.stations, tuple(sites.tolist()), settings.layers, settings.max_depth_km)


class Neighbourhood:
    """A station and those nearest to it, on a flat map about it."""

    def __init__(
        self, stations: Stations, sites: tuple[int, ...], layers: tuple[Layer, ...], deepest_km: float
    ) -> None:
        self._sites, self._model, self._deepest_km = np.array(sites), travel_times(layers), deepest_km
        self._site, self._frame = stations.sites[sites[0]], stations.frames[sites[0]]
        places, self._elevations_km = stations.frames[self._sites], stations.elevations_km[self._sites, None]
        self._offsets_km = plane_wave.offsets_km(self._frame, places)
        self._distances_km = np.hypot(*self._offsets_km)
        outward = np.arctan2(self._offsets_km[1], self._offsets_km[0])
        self._convergence = ((azimuth_rad(places, self._frame) - outward - np.pi) * (self._distances_km > 0))[:, None]

    def guess_origin(self, window: Window, seed: int, settings: EarthquakeSettings, deep: bool) -> Origin | None:
        """With `deep`, the best that begins below the crust, however poor: coarse cells do such sources no justice."""
        seed_s, span_km = float(window.time_s[seed]), self._distances_km[-1]
        start_s = seed_s - self._distances_km[:_SEED_RANK][-1] * _SLOWEST_S_KM / 2 - 1
        end_s = seed_s + span_km * _SLOWEST_S_KM + self._range_km * _S_MINUS_P_S_KM
        nearby = Nearby(window, self._sites, start_s, end_s, distant=False)
        if len(nearby.picks) <= origin.UNKNOWNS or len(nearby.picked) < settings.min_stations:
            return None

        def scores(nodes: Array, cells_km: Array) -> Array:
            expected = self._coarse if nodes is self._grid[0] else self._expected(nodes, cells_km)
            return np.asarray(nearby.scores(expected._replace(zero_s=seed_s)) - origin.depth_penalty(nodes[:, 2]))

        nodes, cells_km = self._grid
        if not deep:
            best = _narrowed(scores, nodes, cells_km, settings.min_score)
        elif (below := nodes[:, 2] > _DEEP_KM).any():
            best = _narrowed(scores, nodes[below], cells_km[below], -math.inf)
        else:
            best = None
        if best is None:
            return None
        north_km, east_km, depth_km = best.tolist()
        travel_s = float(self._model.seconds(np.hypot(north_km, east_km), depth_km, self._site.elevation_km)[0])
        return Origin(window.start_s + seed_s - travel_s, *moved(self._frame, north_km, east_km), depth_km)

    def guess_wave(self, window: Window, seed: int, settings: EarthquakeSettings) -> PlaneWave | None:
        seed_s, lags_s = float(window.time_s[seed]), self._distances_km * plane_wave.MAX_SLOWNESS_S_KM + 1
        nearby = Nearby(window, self._sites, seed_s - lags_s[-1], seed_s + lags_s[-1], distant=True)
        in_time = np.abs(nearby.time_s - seed_s) < lags_s[nearby.columns]
        if len(set(nearby.columns[in_time].tolist())) < max(plane_wave.MIN_STATIONS, DETECTION / 2 * len(self._sites)):
            return None

        def scores(nodes: Array, cells: Array) -> Array:
            shape, distances_km = (len(self._sites), len(nodes)), self._distances_km[:, None]
            expected = Expected(
                seed_s,
                -(nodes @ self._offsets_km).T[None],
                (plane_wave.widths_s(distances_km) + 0.5 * cells[:, 0] * distances_km)[None],
                np.arctan2(nodes[:, 1], nodes[:, 0]) + self._convergence,
                np.ones(shape, dtype=bool),
                np.broadcast_to(np.arange(shape[0])[:, None], shape),
            )
            return nearby.scores(expected)

        cells = np.full(_SLOWNESSES.shape, _SLOWNESS_CELL)
        best = _narrowed(scores, _SLOWNESSES * _SLOWNESS_CELL, cells, settings.min_score)
        if best is None:
            return None
        return PlaneWave(window.start_s + seed_s, self._site.latitude, self._site.longitude, *best.tolist())

    @functools.cached_property
    def _grid(self) -> tuple[Array, Array]:
        """(H, 3): north, east and depth; and the half sizes of their cells."""
        innermost_km = np.clip(self._distances_km[:_SEED_RANK][-1] / 6, 0.5, 6)
        shells = _SHELLS[(_SHELLS[:, 3] >= innermost_km) & (_SHELLS[:, 2] <= self._deepest_km * _SHELL_RATIO)]
        squares_km2 = self._distances_km[:, None] ** 2 - 2 * self._offsets_km.T @ shells[:, :2].T
        margins_km2 = _CELL * self._distances_km[:, None] * np.hypot(shells[:, 0], shells[:, 1])
        shells = shells[(squares_km2 < -margins_km2).sum(axis=0) < _SEED_RANK]  # few stations are clearly nearer
        cells_km = np.repeat(_CELL * np.maximum(shells[:, 3:], 2 * innermost_km), 3, axis=1)
        cells_km[:, 2] = np.minimum(cells_km[:, 2], np.maximum(shells[:, 2], 2))
        return shells[:, :3], cells_km

    @functools.cached_property
    def _coarse(self) -> Expected:
        return self._expected(*self._grid)

    @functools.cached_property
    def _range_km(self) -> float:
        return float(np.linalg.norm(self._grid[0], axis=1).max())

    def _expected(self, nodes: Array, cells_km: Array) -> Expected:
        """Times count from the seed. Nodes above the ground or too deep are moved."""
        depths_km = np.clip(nodes[:, 2], 0, self._deepest_km, out=nodes[:, 2])
        north_km, east_km = (nodes[:, :2].T[:, None] - self._offsets_km[..., None]).astype(np.float32)
        distances_km = np.sqrt(north_km**2 + east_km**2)
        travel_s = self._model.branches(distances_km, depths_km, self._elevations_km)
        travel_s = np.moveaxis(travel_s, 2, 0).astype(np.float32, order="C")
        # Times are tied to the seed, so a cell matters less at a station that the node sees in the same direction.
        parallax = np.minimum(self._distances_km[:, None] / (np.linalg.norm(nodes, axis=1) + 1e-3), 1)
        blur_s = _CELL_S_KM * cells_km[:, 0] * parallax
        widths_s = origin.widths_s(travel_s[0])
        widths_s[0] += blur_s
        widths_s[1] += origin.S_WIDTH * blur_s + 0.5 * _S_MINUS_P_S_KM * cells_km[:, 0]
        return Expected(
            0.0,
            travel_s - travel_s[0, 0],
            widths_s,
            (np.arctan2(east_km, north_km) + self._convergence).astype(np.float32),
            origin.has_direction(distances_km, depths_km),
            np.argsort(distances_km, axis=0, kind="stable").astype(np.int8),
        )


_remembered = functools.lru_cache(maxsize=_REMEMBERED)(Neighbourhood)


def _narrowed(scorer: _Scorer, nodes: Array, cells: Array, min_score: float) -> Array | None:
    """The best node after halving the best cells, or None as soon as none is promising."""
    corners = _CORNERS[nodes.shape[1]]
    for halving, gain in enumerate(_GAINS):
        scores = scorer(nodes, cells)
        best = np.argsort(-scores, kind="stable")[:_KEPT]
        if scores[best[0]] < gain * min_score:
            return None
        if halving < _HALVINGS:
            nodes = (nodes[best, None] + 0.6 * corners * cells[best, None]).reshape(-1, nodes.shape[1])
            cells = np.repeat(0.55 * cells[best], len(corners), axis=0)
    return np.asarray(nodes[best[0]])


def _shells() -> Array:
    """Rows of north, east, depth and the shell's radius."""
    rows = []
    for shell, radius_km in enumerate(_FARTHEST_KM / _SHELL_RATIO ** np.arange(21)):
        for dip_deg, count in _RINGS:
            azimuths = 2 * np.pi * (np.arange(count) + shell % 2 / 2) / count
            depth_km = radius_km * np.sin(np.radians(dip_deg)) or min(radius_km / 6, _CRUSTAL_KM)
            across_km = np.sqrt(max(radius_km**2 - depth_km**2, 0))
            rows += [(across_km * np.cos(to), across_km * np.sin(to), depth_km, radius_km) for to in azimuths]
    return np.array(rows)


_SHELLS = _shells()
