"""A stretch of picks as arrays, and the score of a hypothesis against them.

The score is a log-likelihood ratio against noise. Each listening station adds, for P and for S,

    log(1 - d + d b),    b = Laplace(residual) × P(label | phase) × back-azimuth ratio / noise rate

for its best pick, or b = 0 without one; d is the chance that an arrival is picked. So a noisy station counts for
little, and a silent one counts against. Stations are added nearest first and the best running total is kept, so that a
small earthquake needs only its near stations.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from rtpol._core.types import Array
from rtpol._earthquakes.picks import Pick
from rtpol._earthquakes.stations import Stations

DETECTION = 0.65  # d

_LABEL_CHANCES = np.array([(0.85, 0.1), (0.1, 0.85), (0.4, 0.4)])  # of the labels P, S and none, for a P and an S
_WILD_BACK_AZIMUTHS = 0.5  # the share that says nothing, as from a turned sensor
_LATER_BRANCH = 0.5  # widths added to the residual of a Pg or Sg
_DECISION_S = 1.0  # a station is silent once it has listened this long past an arrival
_MAX_WIDTHS = 30.0  # of a residual; more would only underflow


class Expected(NamedTuple):
    """What H hypotheses predict at K stations."""

    zero_s: float  # from the window's start, to where `times_s` count from
    times_s: Array  # (4, K, H): P, S, Pg and Sg; or (1, K, H) for a distant P
    widths_s: Array  # (2, K, H): the scale of the residuals of P and S; or (1, K, H)
    back_azimuth_rad: Array  # (K, H)
    has_direction: Array  # (K, H): whether a P's back-azimuth means anything there
    order: Array  # (K, H): the stations, nearest first


class Fit(NamedTuple):
    """The picks that one hypothesis explains."""

    score: float
    reach: int  # how many of the nearest stations count
    picks: Array  # their numbers in the window
    columns: Array  # their stations, among the K
    branches: Array  # 0 to 3; modulo 2 it is the phase


class Window:
    """Picks in time order. Explaining an earthquake takes its picks away, and raises the noise rate in its coda."""

    def __init__(self, stations: Stations, picks: list[Pick], numbers: Array, start_s: float, listening: Array) -> None:
        """`numbers` has a row for each pick: its numeric fields, its site, its noise rate and its commonness."""
        self.stations, self.start_s, self.listening = stations, start_s, listening
        self.length_s = listening.shape[1]
        names = [*Pick._fields[: numbers.shape[1] - 3], "site", "rate", "commonness"]
        time_s = numbers[:, names.index("time_s")] - start_s
        rows = np.flatnonzero((time_s >= 0) & (time_s < self.length_s))
        self._picks, self._rows = picks, rows[np.argsort(time_s[rows], kind="stable")]
        columns = dict(zip(names, numbers[self._rows].T.copy(), strict=True))
        self.time_s = time_s[self._rows]
        self.site, self.label, self.key = (columns[name].astype(np.int64) for name in ("site", "label", "key"))
        self.published, self.long_period = columns["published"] > 0, columns["long_period"] > 0
        self.back_azimuth_rad, self.concentration = np.radians(columns["back_azimuth_deg"]), columns["concentration"]
        self.snr, self.weight = columns["snr"], columns["weight"]
        self.rate, self.commonness = columns["rate"], columns["commonness"]
        self.free = np.ones(len(rows), dtype=bool)
        heard = np.asarray(listening.any(axis=1))
        heard[self.site] = True
        self.heard = np.flatnonzero(heard)  # the sites that can speak for or against
        self.heard_frames = stations.frames[self.heard]

    def pick(self, number: int) -> Pick:
        return self._picks[int(self._rows[number])]

    def between(self, start_s: float, end_s: float) -> Array:
        first, last = self.time_s.searchsorted((start_s, end_s))
        return np.flatnonzero(self.free[first:last]) + int(first)

    @contextmanager
    def trial(self) -> Iterator[None]:
        """Afterwards the picks are as free, and their noise rates as high, as they were before."""
        free, rate = self.free.copy(), self.rate.copy()
        try:
            yield
        finally:
            self.free[:], self.rate[:] = free, rate


class Nearby:
    """The free picks of K stations in some span of time, ready for scoring."""

    def __init__(self, window: Window, sites: Array, start_s: float, end_s: float, *, distant: bool) -> None:
        column_of = np.full(len(window.listening), -1)
        column_of[sites] = np.arange(len(sites))
        picks = window.between(start_s, end_s)
        picks = picks[(column_of[window.site[picks]] >= 0) & (distant | ~window.long_period[picks])]
        self.picks = picks = picks[np.argsort(column_of[window.site[picks]], kind="stable")]
        self.columns = column_of[window.site[picks]]
        self._firsts = np.flatnonzero(np.diff(self.columns, prepend=-1))
        self.picked = self.columns[self._firsts]  # the stations that have picks
        self._window, self._phases = window, 1 if distant else 2
        self._rows = sites[:, None] * window.length_s  # of `listening`
        self.time_s = window.time_s[picks]
        odds = _LABEL_CHANCES[window.label[picks], : self._phases].T / window.rate[picks]
        self._half_odds = (odds[:, :, None] / 2).astype(np.float32)  # before the residual counts
        self._directed = np.flatnonzero(window.concentration[picks])
        self._rho = window.concentration[picks[self._directed], None].astype(np.float32)
        self._measured_rad = window.back_azimuth_rad[picks[self._directed], None].astype(np.float32)

    def scores(self, expected: Expected) -> Array:
        """(H,)"""
        return np.asarray(self._running(expected, self._ratios(expected)[0]).max(axis=0))

    def fit(self, expected: Expected, least_reach: int = 1) -> Fit:
        """Of a single hypothesis."""
        ratios, widths = self._ratios(expected)
        running = self._running(expected, ratios)[:, 0]
        least_reach = min(least_reach, len(running))
        reach = least_reach + int(running[least_reach - 1 :].argmax())
        counted = np.zeros(len(running), dtype=bool)
        counted[expected.order[:reach, 0]] = True
        phases, rows = np.nonzero((ratios[..., 0] > 1) & counted[self.columns])
        best_first = np.argsort(-ratios[phases, rows, 0], kind="stable")
        chosen = best_first[np.unique((2 * self.columns[rows] + phases)[best_first], return_index=True)[1]]
        phases, rows = phases[chosen], rows[chosen]
        branches = phases + 2 * widths[:, phases, rows, 0].argmin(axis=0)
        return Fit(float(running[reach - 1]), reach, self.picks[rows], self.columns[rows], branches)

    def _ratios(self, expected: Expected) -> tuple[Array, Array]:
        """b for each phase, pick and hypothesis; and the residuals in widths, for the first and the later branch."""
        sharpness = (1 / expected.widths_s).take(self.columns, axis=1)
        widths = expected.times_s.take(self.columns, axis=1).reshape(self._phases, *sharpness.shape)
        widths -= (self.time_s - expected.zero_s).astype(widths.dtype)[:, None]
        np.abs(widths, out=widths)
        widths *= sharpness
        widths[1:] += _LATER_BRANCH
        ratios = np.exp(-np.minimum(np.minimum(widths[0], widths[-1]), _MAX_WIDTHS))
        ratios *= sharpness
        ratios *= self._half_odds
        if len(self._directed):
            rho, columns = self._rho, self.columns[self._directed]
            cosine = np.cos(expected.back_azimuth_rad[columns] - self._measured_rad)
            cauchy = (1 - rho**2) / (1 + rho**2 - 2 * rho * cosine)
            ratios[0, self._directed] *= 1 + (1 - _WILD_BACK_AZIMUTHS) * (cauchy - 1) * expected.has_direction[columns]
        if self._phases == 2:  # a pick is either the P or the S
            is_p = ratios[0] >= ratios[1]
            ratios[0] *= is_p
            ratios[1] *= ~is_p
        return ratios, widths

    def _running(self, expected: Expected, ratios: Array) -> Array:
        """(K, H): the score of the nearest 1, 2, ... K stations."""
        window = self._window
        second = (expected.times_s[: self._phases] + (expected.zero_s + _DECISION_S)).astype(np.intp)
        due = window.listening.take(self._rows + second, mode="clip") & (second >= 0) & (second < window.length_s)
        likelihood = 1 - np.float32(DETECTION) * due
        if len(self.picks):
            likelihood[:, self.picked] += DETECTION * np.maximum.reduceat(ratios, self._firsts, axis=1)
        terms = np.log(likelihood.prod(axis=0))
        return np.asarray(terms[expected.order, np.arange(terms.shape[1])].cumsum(axis=0))
