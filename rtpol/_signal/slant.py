"""Averages across neighbouring traces, along trial slownesses (Schimmel and Gallart 2004, equations 9 to 11).

`values` are (traces, rows, margin + n + margin), and zero where a trace has no data. `shifts` are (slownesses, traces):
by how many samples an arrival is later on each trace. `live` counts, for each of the n samples, the traces with data.
"""

import numpy as np

from rtpol._core.jit import kernel
from rtpol._core.types import Array

_BITS = 10
_TOP = 2**_BITS - 1
_TILE = 2048


def shifted_sum(values: Array, shifts: Array, count: int) -> Array:
    """The (rows, count) sum of the traces along one slowness."""
    margin = (values.shape[2] - count) // 2
    total = np.zeros((values.shape[1], count), values.dtype)
    for trace, first in zip(values, margin + shifts, strict=True):
        total += trace[:, first : first + count]
    return total


def best_mean(values: Array, shifts: Array, live: Array, bins: int, samples: int) -> Array:
    """The largest, over slowness, of the mean over the traces, `bins` frequencies and `samples` times."""
    cells = np.lib.stride_tricks.sliding_window_view(_with_outer_bins(values, bins), (bins, samples), axis=(1, 2))
    means = sum((cells[..., k, lag] for k, lag in np.ndindex(bins, samples)), np.zeros((), np.float32))
    best = np.zeros((values.shape[1], len(live)))
    for trial in shifts:
        np.maximum(best, shifted_sum(means, trial, len(live)), out=best)
    mean: Array = np.minimum(best / (live * bins * samples), 1.0)
    return mean


def best_median(values: Array, shifts: Array, live: Array, bins: int, samples: int) -> Array:
    """As `best_mean`, with the median of weights from 0 to 1, to within 0.001; of two middle values, the lower."""
    levels = np.rint(np.sqrt(_with_outer_bins(values, bins)) * _TOP).astype(np.uint16)
    firsts = np.ascontiguousarray(shifts + (values.shape[2] - len(live)) // 2 - samples // 2, dtype=np.int64)
    majority = (live * bins * samples // 2 + 1).astype(np.uint16)
    out = np.zeros((values.shape[1], len(live)), np.uint16)
    _highest_majority(levels, firsts, samples, majority, np.empty((3, _TILE), np.uint16), out)
    median: Array = (out / _TOP) ** 2
    return median


def _with_outer_bins(values: Array, bins: int) -> Array:
    return np.pad(values, ((0, 0), (bins // 2, bins // 2), (0, 0)), mode="edge")


@kernel
def _highest_majority(levels: Array, firsts: Array, samples: int, majority: Array, work: Array, out: Array) -> None:
    """The highest level that a majority reaches along any slowness, found bit by bit: counting needs no sorting."""
    bins = levels.shape[1] - len(out) + 1
    trial, votes, most = work[0], work[1], work[2]
    for f in range(len(out)):
        for start in range(0, out.shape[1], _TILE):
            found, needed = out[f, start : start + _TILE], majority[start:]
            for bit in range(_BITS - 1, -1, -1):
                for i in range(len(found)):
                    trial[i], votes[i], most[i] = found[i] + (1 << bit), 0, 0
                for slowness in range(len(firsts)):
                    for trace in range(len(levels)):
                        for cell in range(bins * samples):
                            row = levels[trace, f + cell // samples, start + firsts[slowness, trace] + cell % samples :]
                            for i in range(len(found)):
                                votes[i] += row[i] >= trial[i]
                    for i in range(len(found)):
                        most[i], votes[i] = max(most[i], votes[i]), 0
                for i in range(len(found)):
                    found[i] = trial[i] if most[i] >= needed[i] else found[i]
