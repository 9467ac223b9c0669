"""Explaining a window: accept the best hypothesis, take its picks away, and repeat."""

import heapq
import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from rtpol._core.types import Array
from rtpol._earthquakes.picks import S
from rtpol._earthquakes.search.grid import neighbourhood
from rtpol._earthquakes.search.origin import Locator
from rtpol._earthquakes.search.plane_wave import expected_wave, fit_wave
from rtpol._earthquakes.search.solution import Origin, PlaneWave, Solution
from rtpol._earthquakes.search.window import Expected, Window
from rtpol._earthquakes.settings import EarthquakeSettings

MAX_SEEDS = 5000  # searched in one window; in a flood, those least like noise
RIVALS_S = 15.0  # seeds this long after an earthquake's first P compete with it

_MAX_RIVALS = 60
_NOISIEST_SEED_HZ = 0.25  # a pick that noise gives more often than this is no seed
_SURE = 1.5  # times `min_score`: the picks of so good a hypothesis are not seeds while it stands
_OWN_SEEDS = 3  # except its first few, which may still find a better one

_SHADOW_RADII = 3.0  # an earthquake may cause triggers this far beyond the stations that count for it
_ECHO_PICKS = 1.0  # further picks expected close to each of its phases
_ECHO_WIDTHS = 3.0
_CODA_PICKS = 1.0  # and from its P on, fading over the time to its S and a little more
_CODA_S = 3.0
_DISTANT_CODA_PICKS, _DISTANT_CODA_S = 4.0, 60.0


class _Option(NamedTuple):
    solution: Solution
    seed: int | None
    rates: Array  # of its picks when it was scored


class Search:
    def __init__(self, window: Window, settings: EarthquakeSettings) -> None:
        self.window, self._settings = window, settings
        self.locator = Locator(window, settings)
        self.found: list[Solution] = []  # the best first
        self._heap: list[tuple[float, int, _Option]] = []
        self._order = itertools.count()
        self._claims = np.zeros(len(window.time_s), dtype=int)  # on each pick, by sure hypotheses in the heap
        self._seeded = np.zeros(len(window.time_s), dtype=bool)

    def seeds(self, start_s: float, end_s: float) -> Array:
        """The free picks between these times that could be a first P."""
        window = self.window
        seeds = window.between(start_s - window.start_s, end_s - window.start_s)
        return np.asarray(seeds[window.label[seeds] != S])

    def run(self, seeds: Array, guesses: Iterable[Origin | PlaneWave] = ()) -> Iterator[None]:
        """Fill `found`. It yields after each small piece of work, so that the caller can do something else."""
        window = self.window
        for guess in guesses:
            self._offer(self._solved(guess), None)
            yield
        waiting = sorted(seeds[np.argsort(window.rate[seeds], kind="stable")[:MAX_SEEDS]].tolist())
        self._seeded[seeds] = True
        while True:
            claimed = []
            for seed in waiting:
                if not window.free[seed] or window.rate[seed] > _NOISIEST_SEED_HZ:
                    continue
                if self._claims[seed]:
                    claimed.append(seed)
                else:
                    self._search(seed)
                    yield
            if not self._heap:
                return
            if rivals := self._rivals(self._heap[0][-1].solution):
                waiting = claimed + rivals
                continue
            waiting, option = claimed, heapq.heappop(self._heap)[-1]
            picks = option.solution.picks
            self._claim(option.solution, -1)
            if window.free[picks].all() and np.array_equal(window.rate[picks], option.rates):
                self.found.append(self._without_borrowed_s(option.solution))
                self._take(self.found[-1])
            elif option.seed is not None and window.free[option.seed]:
                waiting.append(option.seed)
            elif window.free[picks].mean() > 0.5:
                self._offer(self._solved(option.solution.source), None)
                yield

    def shadow(self, source: Origin | PlaneWave, radius_km: float) -> None:
        """Raise the noise rate of the picks that this earthquake may have caused, beyond those that it explains."""
        window = self.window
        expected, distances_km = self.expected(source, window.heard)
        if isinstance(source, Origin):
            coda_picks, radius_km = _CODA_PICKS, _SHADOW_RADII * radius_km
            coda_s = expected.times_s[-1, :, 0] - expected.times_s[0, :, 0] + _CODA_S
        else:
            coda_picks, coda_s = _DISTANT_CODA_PICKS, np.full(len(distances_km), _DISTANT_CODA_S)
        picks = window.between(source.time_s - window.start_s - radius_km / 8, np.inf)
        columns = window.heard.searchsorted(window.site[picks])
        picks, columns = picks[distances_km[columns] <= radius_km], columns[distances_km[columns] <= radius_km]
        after_s = window.time_s[picks] - expected.times_s[:, columns, 0]
        echo_s = _ECHO_WIDTHS * np.tile(expected.widths_s[:, columns, 0], (len(expected.widths_s), 1))
        echo_s = np.where(window.long_period[picks], np.maximum(echo_s, _CODA_S), echo_s)
        echo = _ECHO_PICKS * (np.exp(-np.abs(after_s) / echo_s) / (2 * echo_s)).max(axis=0)
        coda = coda_picks * (after_s[0] > 0) * np.exp(-np.abs(after_s[0]) / coda_s[columns]) / coda_s[columns]
        extra = echo + coda * window.commonness[picks]
        window.rate[picks] += extra * (extra > 0.05 * window.rate[picks])

    def misfit(self, source: Origin | PlaneWave, radius_km: float, picks: Array) -> Array:
        """How many widths each pick is from the nearest phase of this earthquake; infinite if it is far away."""
        expected, distances_km = self.expected(source, self.window.site[picks])
        widths_s = np.tile(expected.widths_s[..., 0], (len(expected.widths_s), 1))
        widths = (np.abs(self.window.time_s[picks] - expected.times_s[..., 0]) / widths_s).min(axis=0)
        return np.where(distances_km <= _SHADOW_RADII * radius_km, widths, np.inf)

    def expected(self, source: Origin | PlaneWave, sites: Array) -> tuple[Expected, Array]:
        """At those sites, and their distances."""
        if isinstance(source, Origin):
            return self.locator.expected(source, sites)
        return expected_wave(self.window, source, sites)

    def _rivals(self, solution: Solution) -> list[int]:
        """Further seeds, whose earthquakes may have a better right to the solution's late picks.

        Without them, the P waves of one earthquake and the S waves of the next can pass for a single far one.
        """
        window, first_s = self.window, self.window.time_s[solution.picks[0]]
        seeds = self._seeds_before(solution.picks[window.time_s[solution.picks] > first_s + RIVALS_S])
        seeds = seeds[~self._seeded[seeds]]
        self._seeded[seeds] = True
        return sorted(seeds[np.argsort(window.rate[seeds], kind="stable")[:_MAX_RIVALS]].tolist())

    def _take(self, solution: Solution) -> None:
        self.window.free[solution.picks] = False
        self.shadow(solution.source, solution.radius_km)

    def _without_borrowed_s(self, solution: Solution) -> Solution:
        """An S beyond the farthest P may belong to a later earthquake there, which taking it would hide in a coda.

        The solution gives up those stations if the two earthquakes together then score more than it does alone.
        """
        window, is_p = self.window, solution.branches % 2 == 0
        if not isinstance(solution.source, Origin) or not is_p.any():
            return solution
        distances_km = self.expected(solution.source, window.site[solution.picks])[1]
        is_late = window.time_s[solution.picks] > window.time_s[solution.picks[0]] + RIVALS_S
        far = solution.picks[is_late & (distances_km > distances_km[is_p].max())]
        if not len(seeds := self._seeds_before(far)[:_OWN_SEEDS]):
            return solution
        beyond = window.heard[self.expected(solution.source, window.heard)[1] > distances_km[is_p].max()]
        with window.trial():
            window.free[np.isin(window.site, beyond)] = False
            near = self._solved(solution.source)
        if not near or near.score < self._settings.min_score:
            return solution
        with window.trial():
            self._take(near)
            rivals = [rival for seed in seeds[window.free[seeds]] if (rival := self._best_from(seed))]
        gain = max((rival.score for rival in rivals), default=0) - self._settings.min_score
        return near if gain > max(solution.score - near.score, 0) else solution

    def _seeds_before(self, picks: Array) -> Array:
        """In time order: those that could be the P of an earthquake of which one of these picks is the P or the S."""
        window = self.window
        if not len(picks):
            return picks
        seeds = window.between(window.time_s[picks[0]] - RIVALS_S, window.time_s[picks[-1]] + 1e-3)
        seeds = seeds[(window.label[seeds] != S) & np.isin(window.site[seeds], window.site[picks])]
        ahead_s = window.time_s[picks] - window.time_s[seeds, None]
        precedes = (window.site[seeds, None] == window.site[picks]) & (ahead_s >= 0) & (ahead_s < RIVALS_S)
        return np.asarray(seeds[precedes.any(axis=1)])

    def _search(self, seed: int) -> None:
        self._offer(self._best_from(seed), seed)

    def _best_from(self, seed: int) -> Solution | None:
        """What crosses the stations as fast as a distant earthquake may also come from far below them."""
        window, settings = self.window, self._settings
        around = neighbourhood(window, int(window.site[seed]), settings)
        wave = around.guess_wave(window, seed, settings) if window.published[seed] else None
        depths = () if window.long_period[seed] else (False, True) if wave else (False,)
        guesses = [*(around.guess_origin(window, seed, settings, deep) for deep in depths), wave]
        solutions = [solution for guess in guesses if guess and (solution := self._solved(guess))]
        return max(solutions, key=lambda solution: solution.score, default=None)

    def _solved(self, guess: Origin | PlaneWave) -> Solution | None:
        return self.locator.locate(guess) if isinstance(guess, Origin) else fit_wave(self.window, guess)

    def _offer(self, solution: Solution | None, seed: int | None) -> None:
        if solution and solution.score >= self._settings.min_score:
            option = _Option(solution, seed, self.window.rate[solution.picks])
            heapq.heappush(self._heap, (-solution.score, next(self._order), option))
            self._claim(solution, 1)

    def _claim(self, solution: Solution, change: int) -> None:
        if solution.score >= _SURE * self._settings.min_score:
            self._claims[solution.picks[_OWN_SEEDS:]] += change
