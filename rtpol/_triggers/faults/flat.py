"""Channels that stand still: clipped, frozen, or merely quieter than one count. Input is first differences."""

import numpy as np

from rtpol._core.jit import kernel
from rtpol._core.types import Array

SHORTEST = 6  # repeated samples that a lively channel does not give by chance
_COARSE = 0.15  # the share of repeated samples at which a channel's noise is only a few counts
_QUIET = 0.5  # and that at which it is under one count
_MOST_RUNS = 3  # a channel with more long runs than this stands still by nature
_FLICKER = 4.0  # counts, from peak to peak, that the last bit gives by itself
_DITHER = 0.3  # counts: the noise that rounding stands for
_FINEST = 1e-7  # of the largest difference; a smaller one comes from rotation, and is no count
_SLACK = 1e-5  # of a channel's range: the rounding in a sum of its differences
_RAIL = 2  # repeats at an extreme that make a rail
_RAIL_STEP = 10.0  # counts by which a wave must reach it: a smooth crest repeats its value too
TOWERING = 20.0  # times a channel's usual difference
_SCATTERED = 0.2  # the second eigenvalue over the first, of noise's correlations; a P that begins at full size is purer
_WAKING = 25  # samples by which a channel's first motion is judged; later, a P has a scattered coda
_JUMP = 2  # the most differences that one jump spoils, after decimation


@kernel
def _runs(row: Array, shortest: int, after: int) -> Array:
    """The start and the stop of each run of zeros that begins after a place."""
    runs, found, length = np.zeros((len(row) // shortest + 1, 2), np.int64), 0, 0
    for i in range(len(row) + 1):
        if i < len(row) and row[i] == 0:
            length += 1
            continue
        if length >= shortest and i - length > after:
            runs[found, 0], runs[found, 1] = i - length, i
            found += 1
        length = 0
    return runs[:found]


def _count(differences: Array) -> float:
    """The size of one count, or of the smallest difference that may be one."""
    sizes = abs(differences)
    return float(sizes.min(where=sizes > _FINEST * sizes.max(), initial=sizes.max()))


def is_quiet(background: Array) -> bool:
    """Whether the noise is under one count on every channel."""
    return all(np.count_nonzero(row) < _QUIET * len(row) for row in background)


def is_flicker(differences: Array, start: int) -> bool:
    """Whether a quiet sensor did no more from `start` on than change its last bit."""
    count = abs(differences[:, :start]).max() or _count(differences)
    return bool(np.ptp(differences[:, start:].cumsum(axis=1), axis=1).max() <= _FLICKER * count)


def dithered(differences: Array, start: int) -> Array:
    """A quiet sensor's data with the noise that rounding hid, so that ratios to the background mean something."""
    noise = np.random.default_rng(0).normal(0, _DITHER * _count(differences), (differences.shape[1] + 1, 3))
    noisy: Array = differences + np.diff(noise.T) * differences[:, start:].any(axis=1, keepdims=True)
    return noisy


def rails(row: Array, start: int) -> list[tuple[int, int]]:
    """The runs, counted from `start`, in which a channel is held at its highest or its lowest value since then."""
    whole, row = row, row[start:]
    if not len(found := _runs(row, _RAIL, _JUMP)):
        return []
    level = row.cumsum()
    low, high = level.min(), level.max()
    slack = _SLACK * (high - low)
    runs = [(first, stop) for first, stop in found.tolist() if not low + slack < level[first] < high - slack]
    step = _RAIL_STEP * _count(whole) if runs else 0
    return [(first, stop) for first, stop in runs if abs(level[first] - level[first - _JUMP - 1]) > step]


def is_clipped(row: Array, start: int) -> bool:
    """Whether a channel stays at a rail, from `start` on, for longer than chance would have it."""
    return sum(stop - first for first, stop in rails(row, start)) > _RAIL


def is_clipping(row: Array, start: int) -> bool:
    """Whether a wave drove a channel to a rail from `start` on. A dropout gets there in one jump, and comes back."""
    if not (firsts := [first for first, _ in rails(row, start)]):
        return False
    large = abs(row[start:]) > TOWERING * np.median(abs(row[:start]))
    levels = row[start:].cumsum()[firsts]
    both_rails = levels.min() * levels.max() < 0 and large.any()
    return bool(both_rails or large[: firsts[0]].sum() > _JUMP or large.sum() > 2 * _JUMP + SHORTEST)


def dropout(row: Array, start: int) -> tuple[int, int] | None:
    """The differences spoiled by a lively channel's standing still from `start` on, with the jumps at either end."""
    runs = _runs(row, SHORTEST, -1)
    if not 0 < len(runs) <= _MOST_RUNS or not len(recent := runs[runs[:, 1] > start]):
        return None
    moving = np.count_nonzero(row)
    chance = len(row) - moving - np.diff(runs).sum()
    return None if chance >= _COARSE * moving else (int(recent[0, 0]) - _JUMP, int(recent[-1, 1]) + _JUMP)


def begins_to_record(differences: Array, start: int) -> bool:
    """Whether channels that stood still came back at another level, or with noise in full swing, unlike a wave."""
    sizes = abs(differences).max(axis=0)
    first = int(sizes.astype(bool).argmax())
    sizes, differences = sizes[: first + _WAKING], differences[:, : first + _WAKING]
    if first < start or len(sizes) - first <= 2 * _JUMP or is_quiet(differences[:, first:]):
        return False
    entry, later = sizes[first : first + _JUMP + 1].max(), sizes[first + _JUMP + 1 :].max()
    moved = differences[:, first + _JUMP :]
    hisses, bends = (moved[:, 1:] * moved[:, :-1]).sum() < 0, np.diff(moved)
    bends /= np.linalg.norm(bends, axis=1, keepdims=True) + 1e-90
    _, second, largest = np.linalg.eigvalsh(bends @ bends.T)
    return bool(entry > _FLICKER * later or (entry > later / _FLICKER and (hisses or second > _SCATTERED * largest)))
