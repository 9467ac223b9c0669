"""Autoregressive whitening: what the noise before an arrival could not have predicted."""

import numpy as np
import scipy

from rtpol._core.jit import kernel
from rtpol._core.types import Array

MAX_ORDER = 16
_SAMPLES_PER_TAP = 5  # with fewer, the model would fit chance
_LOAD, _DEAD_LOAD = 1e-10, 1e-12  # of a channel's own power and the loudest's: tones and dead channels stay solvable


@kernel
def _lag_products(data: Array, out: Array) -> None:
    order, count = out.shape[1] - 1, data.shape[1]
    for c in range(3):
        x = data[c]
        for lag in range(order + 1):
            total = 0.0
            for i in range(order, count):
                total += x[i] * x[i - lag]
            for j in range(order + 1 - lag):
                out[c, j, j + lag] = out[c, j + lag, j] = total
                if j + lag < order:
                    first, last = order - 1 - j, count - 1 - j
                    total += x[first] * x[first - lag] - x[last] * x[last - lag]


def whitener(background: Array, floor: Array | None = None) -> Array:
    """Each channel's prediction-error filter for first differences, scaled to leave unit variance.

    It is fitted by least squares, to at least 10 samples. `floor` is the power of a white noise imagined on each
    channel, so that what lies below it is not raised.
    """
    order = min(MAX_ORDER, background.shape[1] // _SAMPLES_PER_TAP)
    products = np.empty((3, order + 1, order + 1))
    _lag_products(np.ascontiguousarray(background), products)
    products /= background.shape[1] - 3 * order
    power, unit = products[:, :1, :1], np.eye(order + 1)
    products += (_LOAD * power + _DEAD_LOAD * power.max() + 1e-80) * unit
    if floor is not None:
        products += floor[:, None, None] * (2 * unit - np.eye(order + 1, k=1) - np.eye(order + 1, k=-1))
    first = np.linalg.inv(products)[:, 0]
    scaled: Array = first / np.sqrt(abs(first[:, :1]))
    return scaled


def whiten(filters: Array, differences: Array, start: int) -> Array:
    """The prediction errors from `start` on, which must be at least the filters' order."""
    rows = differences[:, start - filters.shape[1] + 1 :]
    return np.array([np.convolve(row, taps, "valid") for row, taps in zip(rows, filters, strict=True)])


def bridge(differences: Array, start: int, stop: int) -> Array:
    """Stand-ins for the differences from `start` to `stop` that go on like the data before and meet the data after.

    This is least-squares autoregressive interpolation (Janssen, Veldhuis and Vries 1986), with two departures. The
    prediction errors aim at those just before the hole, not at zero, so that the bands hear no lull and no rise. And
    the data after the hole counts for less if it is louder, so that an arrival does not leak back into the hole.
    """
    count, filters = stop - start, whitener(differences[:, :start])
    order = filters.shape[1] - 1
    emptied = differences.copy()
    emptied[:, start:stop] = 0
    before, errors = np.split(whiten(filters, emptied, order), [start - order], axis=1)
    aim = np.pad(before, ((0, 0), (0, count)), mode="symmetric")[:, -count:]
    fill = np.empty((3, count))
    for c, taps in enumerate(filters):
        later = errors[c, count + order :]
        weights = np.ones(count + order)
        weights[count:] = 1 / max(1.0, later @ later / max(1, len(later)))
        wanted = np.pad(aim[c], (0, order)) - errors[c, : count + order]
        normal = [
            np.correlate(weights[lag:], taps[lag:] * taps[: order + 1 - lag], "valid")
            for lag in range(min(order + 1, count))
        ]
        fill[c] = scipy.linalg.solveh_banded(normal, np.correlate(weights * wanted, taps, "valid"), lower=True)
    return fill
