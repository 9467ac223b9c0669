"""Smoothing of a (frequency, time) map of weights (Schimmel and Gallart 2004, Figure 3)."""

import numpy as np

from rtpol._core.jit import inline, kernel
from rtpol._core.types import Array


@inline
def _middle(a: float, b: float, c: float) -> float:
    return max(min(a, b), min(max(a, b), c))


@inline
def _in_order(a: float, b: float, c: float) -> tuple[float, float, float]:
    return min(min(a, b), c), _middle(a, b, c), max(max(a, b), c)


@kernel
def _smooth_once(weights: Array, median: bool, out: Array) -> None:
    top = len(weights) - 1
    for f in range(top + 1):
        below, level, above = weights[max(f - 1, 0)], weights[f], weights[min(f + 1, top)]
        for i in range(out.shape[1]):
            a = _in_order(below[i], level[i], above[i])
            b = _in_order(below[i + 1], level[i + 1], above[i + 1])
            c = _in_order(below[i + 2], level[i + 2], above[i + 2])
            if median:
                out[f, i] = _middle(max(max(a[0], b[0]), c[0]), _middle(a[1], b[1], c[1]), min(min(a[2], b[2]), c[2]))
            else:
                out[f, i] = (a[0] + a[1] + a[2] + b[0] + b[1] + b[2] + c[0] + c[1] + c[2]) / 9


def smoothed(weights: Array, median_passes: int, mean_passes: int) -> Array:
    """3×3 medians, then 3×3 means. Each pass takes a sample off either end, and repeats the outermost frequencies."""
    for done in range(median_passes + mean_passes):
        out = np.empty((len(weights), weights.shape[1] - 2))
        _smooth_once(weights, done < median_passes, out)
        weights = out
    return weights
