"""Sums over contiguous rows, for kernels. Numba's own would need BLAS, and be slow to compile."""

from rtpol._core.jit import fast_kernel
from rtpol._core.types import Array


@fast_kernel
def dot(one: Array, other: Array) -> float:
    """As far as the shorter goes."""
    total = 0.0
    for i in range(min(len(one), len(other))):
        total += one[i] * other[i]
    return total


@fast_kernel
def add_multiple(target: Array, factor: float, source: Array) -> None:
    """As far as the shorter goes."""
    for i in range(min(len(target), len(source))):
        target[i] += factor * source[i]


@fast_kernel
def mean(values: Array) -> float:
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total / len(values)


@fast_kernel
def deviation(values: Array) -> float:
    """The standard deviation."""
    centre, total = mean(values), 0.0
    for i in range(len(values)):
        total += (values[i] - centre) ** 2
    return float((total / len(values)) ** 0.5)
