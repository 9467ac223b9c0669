"""Telling faults of the recording from ground motion. All input is first differences, shaped (3, n).

In differences a step is one wrong value, and a spike of k samples is k + 1.
"""

import numpy as np

from rtpol._core.jit import fast_kernel
from rtpol._core.types import Array
from rtpol._triggers import prediction

WIDTH = 6  # the most differences that one glitch spoils
_MAX_GLITCHES = 3  # close together
_PRICE = 10.0  # the squared error that each freed difference must explain: three times what chance gives
_EVIDENCE = 30.0  # and what a glitch must explain beyond that
_CLEAR = 3.5  # standard errors
_LEFT_OVER = 2.0  # the error power that passes for noise over a few dozen samples
_TOWERING = 20.0  # times its surroundings
LEAST_NOISE = 10  # samples, from which to model it
_FOLLOWING = 3  # sound samples that must follow a glitch; faults with fewer between them are one


def mend(differences: Array, start: int) -> Array | None:
    """The differences from `start` on without their spikes and steps, or None if those do not explain them.

    The data before `start` says what noise is like. Short runs of differences are then set free, one by one, each
    where it explains most of the prediction error. They are glitches if they stay short, and either leave only noise
    behind or tower over their surroundings.
    """
    if start < LEAST_NOISE or differences.shape[1] - start < 2 * WIDTH:
        return None
    fit = _Fit(prediction.whitener(differences[:, :start]), differences, start)
    places, left, mended = np.zeros(0, int), fit.errors, None
    for _ in range(_MAX_GLITCHES):
        run = fit.best_run(left)
        if run is None:
            break
        places = np.union1d(places, run)
        change, size, left = fit.set_free(places)
        clear = places[size > _CLEAR]
        runs = np.split(clear, np.flatnonzero(np.diff(clear) > _FOLLOWING) + 1)
        if not len(clear) or any(run[-1] - run[0] >= WIDTH for run in runs):
            break
        around = max(_power(left[:, max(0, run[0] - WIDTH) : run[-1] + 3 * WIDTH]) for run in runs)
        whole = max(around, _power(left[:, clear[0] :])) < _LEFT_OVER and fit.are_abrupt(runs)
        if whole or size.max() ** 2 > _TOWERING**2 * around:
            mended = differences[:, start:].copy()
            mended[:, places] -= change
        if whole:
            break
    return mended


def _power(errors: Array) -> float:
    return float((errors**2).sum(axis=1).max() / errors.shape[1])


@fast_kernel
def _orthonormalize(rows: Array) -> None:
    """Gram and Schmidt's method, for each channel's rows."""
    for c in range(3):
        for k in range(WIDTH):
            row = rows[c, k]
            for j in range(k + 1):
                other, product = rows[c, j], 0.0
                for i in range(len(row)):
                    product += row[i] * other[i]
                for i in range(len(row)):
                    row[i] = row[i] - product * other[i] if j < k else row[i] / np.sqrt(product)


@fast_kernel
def _best_run(basis: Array, errors: Array) -> tuple[int, int]:
    """Its first place and its length, which is 0 if no run is evident."""
    best, most, count = (0, 0), _EVIDENCE, errors.shape[1]
    for first in range(count - min(basis.shape[2], WIDTH + _FOLLOWING) + 1):
        gain = 0.0
        for k in range(WIDTH):
            gain -= _PRICE
            for c in range(3):
                product, row, later = 0.0, basis[c, k], errors[c, first:]
                for i in range(min(len(row), len(later))):
                    product += row[i] * later[i]
                gain += product * product
            if gain > most:
                best, most = (first, k + 1), gain
    return best


class _Fit:
    """Least-squares fits of faults to the prediction errors."""

    def __init__(self, filters: Array, differences: Array, start: int) -> None:
        self._filters = filters
        self.errors = prediction.whiten(filters, differences, start)
        self._basis = self._responses(np.arange(WIDTH), WIDTH + filters.shape[1] - 1).copy()
        _orthonormalize(self._basis)  # its first k rows span a run of k

    def _responses(self, places: Array, count: int) -> Array:
        """(3, places, count): what a unit fault at each place adds to the errors."""
        taps = self._filters.shape[1]
        out = np.zeros((3, len(places), count + taps))
        out[:, np.arange(len(places))[:, None], places[:, None] + np.arange(taps)] = self._filters[:, None]
        return out[..., :count]

    def best_run(self, errors: Array) -> Array | None:
        """The run of up to WIDTH places that explains most, less their price. A few samples must follow it."""
        first, length = _best_run(self._basis, errors)
        return np.arange(first, first + length) if length else None

    def set_free(self, places: Array) -> tuple[Array, Array, Array]:
        """The faults at `places` that best explain the errors, their sizes in standard errors, and what is left."""
        first = places[0]
        responses = self._responses(places - first, self.errors.shape[1] - first)
        inverse = np.linalg.inv(responses @ responses.transpose(0, 2, 1))
        change = inverse @ (responses @ self.errors[:, first:, None])
        left = self.errors.copy()
        left[:, first:] -= (change * responses).sum(axis=1)
        size = abs(change[..., 0]) / np.sqrt(abs(inverse.diagonal(axis1=1, axis2=2)))
        return change[..., 0], size.max(axis=0), left

    def are_abrupt(self, runs: list[Array]) -> bool:
        """Whether each run stands out with its neighbours free too: a weak, smooth pulse also fits a few steps."""
        wider = np.unique(np.clip(np.concatenate(runs)[:, None] + np.arange(-2, 3), 0, self.errors.shape[1] - 1))
        size = self.set_free(wider)[1]
        return all(size[np.searchsorted(wider, run)].max() > _CLEAR for run in runs)
