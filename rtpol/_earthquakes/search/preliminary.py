"""Keeping up with new triggers: which seeds and which preliminary earthquakes to search again, and when."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

import numpy as np

from rtpol._core.results.earthquake import Earthquake
from rtpol._core.types import Array
from rtpol._earthquakes.geometry import distance_km
from rtpol._earthquakes.picks import Pick
from rtpol._earthquakes.search.explain import Search
from rtpol._earthquakes.search.grid import NEIGHBOURS
from rtpol._earthquakes.search.past import FirstWave, first_waves
from rtpol._earthquakes.search.solution import Origin, PlaneWave, Solution
from rtpol._earthquakes.search.window import Window

MAX_NEWS = 2000  # new picks remembered between searches
MAX_SEEDS = 32  # searched at a time; in a flood, those least like noise
LONGEST_WINDOW_S = 480

_BEFORE_S = 120.0  # the window starts this long before the oldest new pick
_LAG_S, _P_S_KM, _S_S_KM = 12.0, 0.2, 0.35  # a seed is this close in time to a pick that it may explain
_FITS_WIDTHS = 5.0  # a new pick so close to an arrival of a preliminary earthquake may belong to it
_REFINE_SHARE = 0.1  # of its age: how long an earthquake with many picks rests between fits
_FEW_PICKS = 24
_OWN_SEEDS = 3  # of an earthquake with few picks, which may still find a better place
_SIZING_S = 150.0  # for which its amplitudes may grow
_RESIZE_S = 2.0  # of data, between its magnitudes


@dataclass
class Open:
    """A preliminary earthquake. Its times are those of its own sensors, which may be minutes from the others'."""

    source: Origin | PlaneWave
    radius_km: float
    keys: Array
    waves: list[FirstWave]
    earthquake: Earthquake
    rests_until_s: float = -math.inf
    sized_s: float = -math.inf
    stirred: bool = False  # a pick that may belong to it came while it rested

    def now_s(self, through_s: Mapping[str, float]) -> float:
        """How far its sensors' data has come."""
        return max(through_s.get(arrival.sensor, self.source.time_s) for arrival in self.earthquake.arrivals)


class Preliminary:
    """`through_s` says how far each sensor's data has come."""

    def __init__(self) -> None:
        self.open: dict[str, Open] = {}
        self.news: dict[int, float] = {}  # the keys and times of picks not yet looked at

    def notice(self, pick: Pick) -> None:
        self.news[pick.key] = pick.time_s
        if len(self.news) > MAX_NEWS:
            del self.news[next(iter(self.news))]

    def keep_only(self, is_wanted: Callable[[float], bool]) -> None:
        """By time. The rest is left to the final search."""
        self.news = {key: time_s for key, time_s in self.news.items() if is_wanted(time_s)}
        self.open = {name: kept for name, kept in self.open.items() if is_wanted(kept.source.time_s)}

    def due(self, through_s: Mapping[str, float]) -> tuple[float, float] | None:
        """The span of the window for the next search, if there is anything new. The oldest news comes first."""
        stirred = [kept for kept in self.open.values() if kept.stirred and kept.now_s(through_s) >= kept.rests_until_s]
        times_s = [*self.news.values(), *(kept.source.time_s for kept in stirred)]
        if not times_s:
            return None
        start_s = min(times_s) - _BEFORE_S
        return start_s, min(max([*times_s, *through_s.values()]) + 1, start_s + LONGEST_WINDOW_S)

    def search(self, search: Search, through_s: Mapping[str, float], finals: list[Origin | PlaneWave]) -> list[str]:
        """Run it, and name the open earthquakes that it tried to find again.

        `finals` are earthquakes of this window that are already final. They compete for its picks, so that late ones
        join them and do not make a second earthquake.
        """
        window = search.window
        end_s = window.start_s + window.length_s
        news = np.flatnonzero(np.isin(window.key, list(self.news)))
        self.news = {key: time_s for key, time_s in self.news.items() if time_s >= end_s}
        searched, again = [], np.zeros(len(window.key), dtype=bool)
        for name, kept in self.open.items():
            if not window.start_s - _BEFORE_S < kept.source.time_s < end_s:
                continue
            own, fits = np.isin(window.key, kept.keys), search.misfit(kept.source, kept.radius_km, news) < _FITS_WIDTHS
            kept.stirred |= bool(fits.any())
            if kept.stirred and kept.now_s(through_s) >= kept.rests_until_s and kept.source.time_s >= window.start_s:
                searched.append(name)
                kept.stirred = False
                if own.sum() < _FEW_PICKS:
                    again[np.flatnonzero(own)[:_OWN_SEEDS]] = True
            else:
                window.free[own] = False
                search.shadow(kept.source, kept.radius_km)
            if len(kept.keys) >= _FEW_PICKS:
                news = news[~fits]
        seeds = search.seeds(window.start_s, end_s)
        seeds = seeds[window.published[seeds]]
        seeds = seeds[again[seeds] | _may_explain(window, seeds, news[window.free[news]])]
        seeds = seeds[np.argsort(window.rate[seeds], kind="stable")[:MAX_SEEDS]]
        for _ in search.run(seeds, [*(self.open[name].source for name in searched), *(finals if len(seeds) else ())]):
            pass
        return searched

    def keep(self, window: Window, solution: Solution, earthquake: Earthquake, through_s: Mapping[str, float]) -> None:
        keys, waves = window.key[solution.picks], first_waves(window, [solution])
        kept = self.open[earthquake.id] = Open(solution.source, solution.radius_km, keys, waves, earthquake)
        if len(keys) >= _FEW_PICKS:
            now_s = kept.now_s(through_s)
            kept.rests_until_s = now_s + _REFINE_SHARE * (now_s - solution.source.time_s)

    def drop(self, name: str) -> None:
        self.open.pop(name, None)

    def waves(self, but: Collection[str]) -> list[FirstWave]:
        return [wave for name, kept in self.open.items() if name not in but for wave in kept.waves]

    def unsized(self, through_s: Mapping[str, float]) -> list[Open]:
        """Those that are new, or whose magnitudes may have grown."""
        growing = (kept for kept in self.open.values() if kept.sized_s < kept.source.time_s + _SIZING_S)
        return [kept for kept in growing if kept.now_s(through_s) >= kept.sized_s + _RESIZE_S]

    def unfinished(self) -> dict[int, float]:
        """The `news` from which another Preliminary finds the same earthquakes."""
        return self.news | {key: kept.source.time_s for kept in self.open.values() for key in kept.keys.tolist()}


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
