"""A second, slower search, for arrivals that are too weak or too gradual to raise an alarm.

At each moment it compares the power in a window after it with the power before it, in every band, for the vertical
and for the horizontals. The logarithm of such a ratio scatters by about 1 / √n, where n is twice the bandwidth times
the window. A moment's *score* sums the logarithms in those units, less one unit each, and divides by the fourth
root of the window, since real noise drifts. So a small rise counts if it is wide in frequency or lasts, and the
background is whatever came just before, be it noise or a coda.
"""

import math
from typing import NamedTuple

import numpy as np

from rtpol._core.jit import kernel
from rtpol._core.stateful import Stateful
from rtpol._core.types import Array
from rtpol._triggers.tuning import FADE_BEATS, NEVER, Tuning

_WINDOW_BEATS = np.array([0.3, 1.0, 3.0])  # after a moment; the best of them counts
_BACKGROUND_BEATS = np.array([1.5, 3.0, 6.0])  # before it; the loudest counts, so that the end of a lull is no arrival
_LEAST_BEATS = 3  # of background
_VERTICAL_WEIGHT = 1.3  # a P is the weaker wave, and shows on one component
_LOOK_BEATS = 4  # how far back each beat's search goes: the longest window, and the beat itself
_REACH_BEATS = 6  # and the search before a stronger rise
_APART_BEATS = 0.4  # two rises closer than this are one
KEPT_BEATS = 22  # an alarm's wait and reach, the search before it, and a background
_WEAK = 7.0  # the least score of a rise, which steady noise reaches some ten times an hour
_SURE = 3.8  # times the threshold: the score that is published at a calm station
_SURE_PER_BUSTLE = 0.25  # and what each recent rise adds to that, so that traffic does not trigger all day
_BUSTLE_BEATS = (6, 300)  # the ages of the rises that count; younger ones may belong to the same earthquake
_MOST_BUSTLE = 7  # any more, and a sequence of aftershocks would deafen the station


class Rise(NamedTuple):
    """A moment at which the power rose."""

    onset: int
    window: int  # in which it showed best
    strength: float  # from 1 up, it is enough to publish by itself


@kernel
def _add_scores(
    sums: Array, windows: Array, backgrounds: Array, width: float, weight: float, risen: int, first: int, scores: Array
) -> None:
    """From the running `sums` of one band's power. `scores` has a row for each window, and columns from `first`."""
    count = len(sums) - 1
    for column in range(scores.shape[1]):
        at = first + column
        before = (sums[at] - sums[risen]) / (at - risen) + 1e-90
        for k in range(len(backgrounds)):
            length = min(at, backgrounds[k])
            before = max(before, (sums[at] - sums[at - length]) / length)
        for w in range(len(windows)):
            length = min(windows[w], count - at)
            power, expected, freedom = sums[at + length] - sums[at], length * before, max(1.0, width * length)
            rise = max(0.0, power - expected)
            if rise * rise * freedom > expected * expected:  # or it scores nothing, and the logarithm is dear
                scores[w, column] += weight * max(0.0, math.log(power / expected) * math.sqrt(freedom) - 1)


@kernel
def _best(
    powers: Array,
    heard: Array,
    widths: Array,
    windows: Array,
    backgrounds: Array,
    span: tuple[int, int, int],
    cells: int,
    sums: Array,
    scores: Array,
) -> tuple[int, int, float]:
    """The cell, the window and the score of the best rise. `widths` is n for one cell, and a beat has `cells`.

    `span` is three cells: where the data starts, the rise before, and the first to try. `sums` and `scores` are
    zeros to work in, whose lengths say where the data stops and how many cells to try.
    """
    start, risen, first, count = span[0], span[1] - span[0], span[2] - span[0], len(sums) - 1
    for b in range(powers.shape[0]):
        for horizontal in range(2):
            k, total = start % powers.shape[1], 0.0
            for i in range(count):
                sideways = powers[b, k, 1] * heard[1] + powers[b, k, 2] * heard[2]
                total += sideways if horizontal else powers[b, k, 0] * heard[0]
                sums[i + 1], k = total, k + 1 if k + 1 < powers.shape[1] else 0
            weight = 1.0 if horizontal else _VERTICAL_WEIGHT
            _add_scores(sums, windows, backgrounds, widths[b], weight, risen, first, scores)
    best, most = (0, 0, 0.0), 0.0
    for column in range(scores.shape[1]):
        total, top, top_length = 0.0, -1.0, 0
        for w in range(len(windows)):
            length = min(windows[w], count - first - column)
            score = scores[w, column] / math.sqrt(math.sqrt(length / cells))
            total += score
            if score > top:
                top, top_length = score, length
        if total > most:  # a long window alone would place a short burst anywhere within it
            best, most = (start + first + column, top_length, top), total
    return best


class Scout(Stateful):
    """Searches `powers`, a ring that the bank fills with each band's and component's power in each cell."""

    _state = ("powers", "_first", "_wanted", "_passed")

    def __init__(self, tuning: Tuning) -> None:
        self._tuning, self._cells = tuning, tuning.beat // tuning.cell
        self.powers = np.zeros((len(tuning.bands), KEPT_BEATS * self._cells, 3))
        self._windows = np.round(_WINDOW_BEATS * self._cells).astype(np.int64)
        self._backgrounds = np.round(_BACKGROUND_BEATS * self._cells).astype(np.int64)
        self._widths = 2 * tuning.cell * tuning.widths
        self._apart = round(_APART_BEATS * tuning.beat)
        self.restart(0)

    def restart(self, origin: int) -> None:
        self._first = origin + FADE_BEATS * self._tuning.beat  # the first sample that may serve as background
        self._wanted = origin  # the first at which a rise is wanted
        self._passed = [-NEVER] * _MOST_BUSTLE  # the latest rises

    def ignore(self, until: int) -> None:
        """Want no rise before `until`."""
        self._wanted = max(self._wanted, until)

    def pass_over(self, onset: int) -> None:
        """The rise at `onset` has been dealt with."""
        self.ignore(onset + self._apart)
        self._passed = [*self._passed[1:], max(onset, self._passed[-1])]

    def look(self, now: int, heard: Array) -> Rise | None:
        """The best rise not yet passed over, once waiting longer cannot change what to do with it."""
        beat = self._tuning.beat
        rise = self._search(now - _LOOK_BEATS * beat, now, heard)
        wait = beat if rise and rise.strength >= 1 else _WINDOW_BEATS[-1] * beat
        return rise if rise and now - rise.onset >= wait else None

    def before(self, onset: int, heard: Array) -> Rise | None:
        """The best rise that a stronger one at `onset` would hide."""
        return self._search(onset - _REACH_BEATS * self._tuning.beat, onset, heard)

    def _search(self, first: int, stop: int, heard: Array) -> Rise | None:
        tuning, cell, known = self._tuning, self._tuning.cell, self._first // self._tuning.cell
        first = max(max(first, self._wanted) // cell, known + _LEAST_BEATS * self._cells)
        last = stop // cell - int(self._windows[0])
        if last < first or not tuning.scale.scouts:
            return None
        start = max(known, first - int(self._backgrounds[-1]))
        span = start, max(start, self._passed[-1] // cell), first
        sums, scores = np.zeros(stop // cell - start + 1), np.zeros((len(self._windows), last - first + 1))
        at, window, score = _best(
            self.powers, heard, self._widths, self._windows, self._backgrounds, span, self._cells, sums, scores
        )
        if score < _WEAK:
            return None
        sure = tuning.settings.threshold * (_SURE + _SURE_PER_BUSTLE * self.bustle(stop))
        return Rise(at * cell, window * cell, score / sure)

    def bustle(self, now: int) -> int:
        """How many rises there were lately, before what is happening now."""
        return sum(_BUSTLE_BEATS[0] < (now - onset) / self._tuning.beat < _BUSTLE_BEATS[1] for onset in self._passed)
