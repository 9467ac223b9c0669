"""Telling faults of the recording from ground motion. All input is first differences, shaped (3, n).

In differences a step is one wrong value, and a spike of k samples is k + 1.
"""

import numpy as np

from rtpol._core.jit import kernel
from rtpol._core.types import Array
from rtpol._signal.vectors import add_multiple, dot
from rtpol._triggers import prediction

WIDTH = 6  # the most differences that one glitch spoils
_MAX_GLITCHES = 3  # close together
_PRICE = 10.0  # the squared error that each freed difference must explain: three times what chance gives
_EVIDENCE = 30.0  # and what a glitch must explain beyond that
_CLEAR = 3.5  # standard errors
_LEFT_OVER = 2.0  # the error power that passes for noise over a few dozen samples
_TOWERING = 20.0  # times its surroundings
_FOLLOWING = 3  # sound samples that must follow a glitch; faults with fewer between them are one


def mend(differences: Array, filters: Array, errors: Array) -> Array | None:
    """The last differences without their spikes and steps, or None if those do not explain them.

    `filters` say what noise is like, and `errors` are what they leave of those differences. Short runs of differences
    are set free, one by one, each where it explains most of the prediction error. They are glitches if they stay
    short, and either leave only noise behind or tower over their surroundings.
    """
    if (count := errors.shape[1]) < 2 * WIDTH:
        return None
    reach = WIDTH + filters.shape[1] - 1
    basis = prediction.responses(filters, np.eye(WIDTH, reach))
    places, left, mended = list[int](), errors, None
    for _ in range(_MAX_GLITCHES):
        first, length = _best_run(basis, reach, left)
        if not length:
            break
        places = sorted({*places, *range(first, first + length)})
        change, sizes, left = _set_free(filters, errors, places)
        runs = _runs([place for place, size in sizes.items() if size > _CLEAR])
        if not runs or any(run[-1] - run[0] >= WIDTH for run in runs):
            break
        around = max(_power(left, max(0, run[0] - WIDTH), run[-1] + 3 * WIDTH) for run in runs)
        whole = max(around, _power(left, runs[0][0], count)) < _LEFT_OVER and _are_abrupt(filters, errors, runs)
        if whole or max(sizes.values()) ** 2 > _TOWERING**2 * around:
            mended = differences[:, -count:].copy()
            mended[:, places] -= change
        if whole:
            break
    return mended


def _runs(places: list[int]) -> list[list[int]]:
    runs: list[list[int]] = []
    for place in places:
        if not runs or place - runs[-1][-1] > _FOLLOWING:
            runs.append([])
        runs[-1].append(place)
    return runs


@kernel
def _power(errors: Array, start: int, stop: int) -> float:
    """Of the loudest channel."""
    z, n, e = errors[0, start:stop], errors[1, start:stop], errors[2, start:stop]
    return max(dot(z, z), dot(n, n), dot(e, e)) / len(z)


@kernel
def _best_run(basis: Array, reach: int, errors: Array) -> tuple[int, int]:
    """The run of up to WIDTH places that explains most, less their price. A few samples must follow it.

    Return its first place and its length, which is 0 if no run is evident.
    """
    count = errors.shape[1] - min(reach, WIDTH + _FOLLOWING) + 1
    best, most, gains = (0, 0), _EVIDENCE, np.zeros(count)
    for k in range(WIDTH):
        for c in range(3):
            products = np.zeros(count)
            for lag in range(reach):
                add_multiple(products, basis[c, k, lag], errors[c, lag:])
            for first in range(count):
                gains[first] += products[first] ** 2 - _PRICE / 3
        for first in range(count):
            if gains[first] > most:
                best, most = (first, k + 1), gains[first]
    return best


def _set_free(filters: Array, errors: Array, places: list[int]) -> tuple[Array, dict[int, float], Array]:
    """The faults at `places` that best explain the errors, their sizes in standard errors, and what is left."""
    shapes, left = np.zeros((len(places), errors.shape[1] - places[0])), errors.copy()
    for row, place in enumerate(places):
        shapes[row, place - places[0]] = 1
    change, sizes = prediction.explain(filters, shapes, left)
    return change, dict(zip(places, map(max, *sizes.tolist()), strict=True)), left


def _are_abrupt(filters: Array, errors: Array, runs: list[list[int]]) -> bool:
    """Whether each run stands out with its neighbours free too: a weak, smooth pulse also fits a few steps."""
    wider = {place + offset for run in runs for place in run for offset in range(-2, 3)}
    sizes = _set_free(filters, errors, sorted(wider.intersection(range(errors.shape[1]))))[1]
    return all(any(sizes[place] > _CLEAR for place in run) for run in runs)
