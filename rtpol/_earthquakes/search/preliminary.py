"""Keeping up with new triggers: which seeds and which preliminary earthquakes to search again, and when."""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from rtpol._core.results.earthquake import Earthquake
from rtpol._core.types import Array
from rtpol._earthquakes.geometry import distance_km
from rtpol._earthquakes.picks import Pick
from rtpol._earthquakes.search.explain import Search
from rtpol._earthquakes.search.grid import NEIGHBOURS
from rtpol._earthquakes.search.past import FirstWave, Past
from rtpol._earthquakes.search.solution import Origin, PlaneWave, Solution
from rtpol._earthquakes.search.window import Window
from rtpol._earthquakes.settings import EarthquakeSettings

MAX_NEWS = 2000  # new picks remembered between searches
MAX_SEEDS = 32  # searched at a time; in a flood, those least like noise

_BEFORE_S, _AFTER_S = 120.0, 180.0  # the window, about the new picks
_LAG_S, _P_S_KM, _S_S_KM = 12.0, 0.2, 0.35  # a seed is this close in time to a pick that it may explain
_FITS_WIDTHS = 5.0  # a new pick so close to an arrival of a preliminary earthquake may belong to it
_REFINE_SHARE = 0.1  # of its age: how long an earthquake with many picks rests between fits
_FEW_PICKS = 24
_SIZING_S = 150.0  # for which its amplitudes may grow


@dataclass
class Open:
    """A preliminary earthquake."""

    source: Origin | PlaneWave
    radius_km: float
    keys: Array
    waves: list[FirstWave]
    earthquake: Earthquake
    rests_until_s: float = -math.inf
    stirred: bool = False  # a pick that may belong to it came while it rested


class Preliminary:
    def __init__(self, settings: EarthquakeSettings) -> None:
        self.open: dict[str, Open] = {}
        self._settings = settings
        self._news: dict[int, float] = {}  # the keys and times of picks not yet looked at
        self._now_s = -math.inf

    def notice(self, pick: Pick) -> None:
        self._news[pick.key] = pick.time_s
        if len(self._news) > MAX_NEWS:
            del self._news[next(iter(self._news))]

    def due(self, now_s: float) -> tuple[float, float] | None:
        """The span of the window for the next search, if there is anything new. The oldest news comes first."""
        stirred = (kept.source.time_s for kept in self.open.values() if kept.stirred and now_s >= kept.rests_until_s)
        times_s = [*self._news.values(), *stirred]
        if not times_s:
            return None
        first_s = min(times_s)
        return first_s - _BEFORE_S, min(max(*times_s, now_s) + 1, first_s + 2 * _AFTER_S)

    def search(self, search: Search, now_s: float) -> list[str]:
        """Run it, and name the open earthquakes that it tried to find again."""
        window, self._now_s = search.window, now_s
        end_s = window.start_s + window.length_s
        news = np.flatnonzero(np.isin(window.key, list(self._news)))
        self._news = {key: time_s for key, time_s in self._news.items() if time_s >= end_s}
        searched, again = [], np.zeros(len(window.key), dtype=bool)
        for name, kept in self.open.items():
            if not window.start_s - _BEFORE_S < kept.source.time_s < end_s:
                continue
            own, fits = np.isin(window.key, kept.keys), search.misfit(kept.source, kept.radius_km, news) < _FITS_WIDTHS
            kept.stirred |= bool(fits.any())
            if kept.stirred and now_s >= kept.rests_until_s and kept.source.time_s >= window.start_s:
                searched.append(name)
                kept.stirred = False
                again[np.flatnonzero(own)[: 3 if own.sum() < _FEW_PICKS else 0]] = True
            else:
                window.free[own] = False
                search.shadow(kept.source, kept.radius_km)
            if len(kept.keys) >= _FEW_PICKS:
                news = news[~fits]
        seeds = search.seeds(window.start_s, end_s)
        seeds = seeds[window.published[seeds]]
        seeds = seeds[again[seeds] | _may_explain(window, seeds, news[window.free[news]])]
        seeds = seeds[np.argsort(window.rate[seeds], kind="stable")[:MAX_SEEDS]]
        for _ in search.run(seeds, [self.open[name].source for name in searched]):
            pass
        return searched

    def keep(self, window: Window, solution: Solution, earthquake: Earthquake) -> None:
        keys, waves = window.key[solution.picks], Past.first_waves(window, [solution])
        kept = self.open[earthquake.id] = Open(solution.source, solution.radius_km, keys, waves, earthquake)
        if len(keys) >= _FEW_PICKS and math.isfinite(self._now_s):
            kept.rests_until_s = self._now_s + _REFINE_SHARE * (self._now_s - solution.source.time_s)

    def drop(self, name: str) -> None:
        self.open.pop(name, None)

    def forget(self, before_s: float) -> None:
        self.open = {name: kept for name, kept in self.open.items() if kept.source.time_s >= before_s}

    def waves(self, but: Collection[str]) -> list[FirstWave]:
        return [wave for name, kept in self.open.items() if name not in but for wave in kept.waves]

    def sizable(self, now_s: float) -> list[str]:
        return [name for name, kept in self.open.items() if now_s < kept.source.time_s + _SIZING_S]


def _may_explain(window: Window, seeds: Array, news: Array) -> Array:
    """For each seed, whether a new pick is at one of its neighbours, at a time that could go with it."""
    places, wanted = window.stations.frames, np.zeros(len(seeds), dtype=bool)
    for site in set(window.site[news].tolist()):
        distances_km = distance_km(places[site], window.heard_frames)
        reach_km = np.sort(distances_km)[:NEIGHBOURS][-1]
        apart_km = distances_km[window.heard.searchsorted(window.site[seeds])]
        near = np.flatnonzero(apart_km <= reach_km)
        after_s = window.time_s[news[window.site[news] == site], None] - window.time_s[seeds[near]]
        in_time = (after_s > -1 - _P_S_KM * apart_km[near]) & (after_s < _LAG_S + _S_S_KM * apart_km[near])
        wanted[near] |= in_time.any(axis=0)
    return wanted
