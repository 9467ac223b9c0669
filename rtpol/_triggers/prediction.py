"""Autoregressive whitening: what the noise before an arrival could not have predicted."""

import numpy as np
import scipy

from rtpol._core.jit import kernel
from rtpol._core.types import Array
from rtpol._signal.vectors import add_multiple, dot

MAX_ORDER = 16
_SAMPLES_PER_TAP = 5  # with fewer, the model would fit chance
_LOAD, _DEAD_LOAD = 1e-10, 1e-12  # of a channel's own power and the loudest's: tones and dead channels stay solvable


@kernel
def _lag_products(data: Array, out: Array) -> None:
    order, count = out.shape[1] - 1, data.shape[1]
    for c in range(3):
        x = data[c]
        for lag in range(order + 1):
            total = dot(x[order:], x[order - lag :])
            for j in range(order + 1 - lag):
                out[c, j, j + lag] = out[c, j + lag, j] = total
                if j + lag < order:
                    first, last = order - 1 - j, count - 1 - j
                    total += x[first] * x[first - lag] - x[last] * x[last - lag]


@kernel
def _load(products: Array, freedom: int, floor: Array) -> None:
    """Make means of the sums, and add a little to the diagonal and the differences of a white noise of `floor`."""
    loudest = max(products[0, 0, 0], products[1, 0, 0], products[2, 0, 0]) / freedom
    for c in range(3):
        load = _LOAD * products[c, 0, 0] / freedom + _DEAD_LOAD * loudest + 1e-80
        for i in range(products.shape[1]):
            for j in range(products.shape[1]):
                extra = load + 2 * floor[c] if i == j else -floor[c] if abs(i - j) == 1 else 0.0
                products[c, i, j] = products[c, i, j] / freedom + extra


@kernel
def _solve(products: Array, filters: Array) -> None:
    """The first column of each inverse, over the root of its first element. Gauss's elimination spoils `products`."""
    for c in range(3):
        matrix, taps = products[c], filters[c]
        for k in range(len(taps) - 1, 0, -1):
            for i in range(k):
                factor = matrix[k, i] / matrix[k, k]
                for j in range(i + 1):
                    matrix[i, j] -= factor * matrix[k, j]
        taps[0] = np.sqrt(abs(matrix[0, 0])) / matrix[0, 0]
        for k in range(1, len(taps)):
            total = 0.0
            for j in range(k):
                total += matrix[k, j] * taps[j]
            taps[k] = -total / matrix[k, k]


@kernel
def convolve(filters: Array, rows: Array, start: int, out: Array) -> None:
    """Add to `out` each of three rows through its own filter, from column `start` on."""
    for c in range(3):
        for lag in range(filters.shape[1]):
            add_multiple(out[c], filters[c, lag], rows[c, start - lag :])


@kernel
def responses(filters: Array, shapes: Array) -> Array:
    """(3, k, n + k): what each of (k, n) shapes adds to each channel's errors, made orthonormal by Gram and Schmidt.

    The first j rows span the first j shapes. A row's last k columns are the mix of shapes that gives it.
    """
    count, length = shapes.shape
    rows = np.zeros((3, count, length + count))
    for c in range(3):
        for k in range(count):
            row = rows[c, k]
            for i in range(length):
                if shapes[k, i]:
                    add_multiple(row[i:length], shapes[k, i], filters[c])
            row[length + k] = 1
            for j in range(k):
                add_multiple(row, -dot(row[:length], rows[c, j]), rows[c, j])
            shrink = 1 / np.sqrt(dot(row[:length], row))
            for i in range(len(row)):
                row[i] *= shrink
    return rows


@kernel
def explain(filters: Array, shapes: Array, errors: Array) -> tuple[Array, Array]:
    """Fit (k, n) shapes to the last n prediction errors by least squares, and leave in `errors` what remains.

    Return how much of each shape each channel has, and that in standard errors.
    """
    count, length = shapes.shape
    rows, amounts, sizes = responses(filters, shapes), np.zeros((3, count)), np.zeros((3, count))
    for c in range(3):
        left = errors[c, errors.shape[1] - length :]
        for k in range(count):
            share = dot(left, rows[c, k])
            add_multiple(left, -share, rows[c, k])
            add_multiple(amounts[c], share, rows[c, k, length:])
        for k in range(count):
            variance = 0.0
            for j in range(count):
                variance += rows[c, j, length + k] ** 2
            sizes[c, k] = abs(amounts[c, k]) / np.sqrt(variance)
    return amounts, sizes


def whitener(background: Array, floor: Array | None = None) -> Array:
    """Each channel's prediction-error filter for first differences, scaled to leave unit variance.

    It is fitted by least squares, to at least 10 samples. `floor` is the power of a white noise imagined on each
    channel, so that what lies below it is not raised.
    """
    order = min(MAX_ORDER, background.shape[1] // _SAMPLES_PER_TAP)
    products = np.empty((3, order + 1, order + 1))
    _lag_products(np.ascontiguousarray(background), products)
    _load(products, background.shape[1] - 3 * order, np.zeros(3) if floor is None else floor)
    filters = np.empty((3, order + 1))
    _solve(products, filters)
    return filters


def whiten(filters: Array, differences: Array, start: int) -> Array:
    """The prediction errors from `start` on, which must be at least the filters' order."""
    errors = np.zeros((3, differences.shape[1] - start))
    convolve(filters, np.ascontiguousarray(differences), start, errors)
    return errors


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
