"""The fixed-lag Wiener filter for any spectrum given band by band, found by least squares.

A filter is a row of weights: first on the last 2 × lag + 1 samples, oldest first, then on the `band` and on the `low`
memories of the bank's first sections. The samples make zero-phase filters for frequencies that fit in the lag, and
the memories reach minutes into the past for the others. About thirty such rows φ, none of which passes an offset,
span every filter that is needed. With T the input's power in each band and S the signal's, the best mix w solves

    (Σ T R) w = Σ S p,    R = mean over the band of Re(φ* φᵀ),    p = mean over the band of Re(φ* exp(-iω lag)).

R and p depend only on the rate and the lag, so a new filter costs one small Cholesky factorisation.
"""

from dataclasses import dataclass

import numpy as np

from rtpol._core.jit import fast_kernel
from rtpol._core.types import Array
from rtpol._filters.live.bank import EVEN_BANDS, BandPasses

_RECURSIVE_UP_TO, _TAPS_FROM = 1.5, 0.9  # cycles in the lag
_TAPS_REACH = 6  # cycles either side
_POINTS_A_CYCLE, _POINTS_AN_OCTAVE = 8, 24  # of the frequency grid: for the lag's phase, and for the bands
_GRID_BELOW = 20  # the grid starts this many times below the lowest band
_LEAST_SINGULAR_VALUE = 1e-7
_DYNAMIC_RANGE = 1e10  # of power between bands, which keeps the equations well conditioned


@dataclass(frozen=True)
class Grid:
    """Frequencies for integrals over the bands: logarithmic, then the bins of an FFT of `length`."""

    hz: Array
    step_hz: Array
    length: int
    shares: Array  # (bands, frequencies): overlapping triangles in log frequency, which sum to 1

    @classmethod
    def of(cls, bank: BandPasses, lag: int) -> "Grid":
        first_bin = _POINTS_AN_OCTAVE
        length = max(_POINTS_A_CYCLE * lag, 8 * first_bin)
        bins_hz = np.arange(first_bin, length // 2) * bank.rate_hz / length
        octaves = np.arange(np.log2(bank.centre_hz[0] / _GRID_BELOW), np.log2(bins_hz[0]), 1 / _POINTS_AN_OCTAVE)
        hz = np.concatenate((2**octaves, bins_hz))
        shares = [np.interp(np.log(hz), np.log(bank.centre_hz), peak) for peak in np.eye(len(bank.centre_hz))]
        return cls(hz, np.gradient(hz), length, np.array(shares))

    @property
    def width_hz(self) -> Array:
        return np.asarray(self.shares @ self.step_hz)


@dataclass(frozen=True)
class Basis:
    """The rows φ, made orthonormal for equal power in every band, with their R and p."""

    rows: Array  # (rows, weights)
    covariances: Array  # for each band, the lower triangle, row after row
    correlations: Array  # (bands, rows)

    @classmethod
    def of(cls, bank: BandPasses, grid: Grid, lag: int) -> "Basis":
        rows, responses = _plain_rows(bank, grid, lag)
        means = grid.shares * grid.step_hz / grid.width_hz[:, None]
        weighted = responses * np.sqrt(means.sum(axis=0))[:, None]
        _, sizes, axes = np.linalg.svd(np.vstack((weighted.real, weighted.imag)), full_matrices=False)
        kept = sizes > _LEAST_SINGULAR_VALUE * sizes[0]
        mix = axes[kept] / sizes[kept, None]
        responses = responses @ mix.T
        delay = np.exp(-2j * np.pi * grid.hz / bank.rate_hz * lag)
        parts = ((responses[mean > 0], mean[mean > 0]) for mean in means)
        covariances = [((part.conj().T * mean) @ part).real[np.tril_indices(len(mix))] for part, mean in parts]
        return cls(mix @ rows, np.array(covariances), means @ (responses.conj() * delay[:, None]).real.copy())


def _plain_rows(bank: BandPasses, grid: Grid, lag: int) -> tuple[Array, Array]:
    """Low-passes, a pure delay and the memories of one band an octave; and their responses, (frequencies, rows)."""
    taps = _zero_phase_taps(bank, lag)
    recursive = int(np.sum(bank.centre_hz * lag / bank.rate_hz <= _RECURSIVE_UP_TO))
    used = np.union1d(np.arange(min(EVEN_BANDS, recursive)), np.arange(recursive - 1, -1, -2))
    rows = np.zeros((len(taps) + 2 * len(used), taps.shape[1] + 2 * recursive))
    rows[: len(taps), : taps.shape[1]] = taps
    rows[len(taps) :, taps.shape[1] :] = np.eye(2 * recursive)[np.concatenate((used, recursive + used))]

    bins = np.fft.rfft(taps, grid.length)[:, _POINTS_AN_OCTAVE : grid.length // 2].T
    turns = np.outer(grid.hz[: -len(bins)] / bank.rate_hz, np.arange(taps.shape[1]))
    band, low = bank.memory_responses(grid.hz)
    responses = np.hstack((np.vstack((np.exp(-2j * np.pi * turns) @ taps.T, bins)), band[:, used], low[:, used]))

    offset_gain = np.concatenate((np.ones(len(taps)), np.zeros(len(used)), np.ones(len(used))))
    slowest = len(taps) + len(used)
    return rows - np.outer(offset_gain, rows[slowest]), responses - np.outer(responses[:, slowest], offset_gain)


def _zero_phase_taps(bank: BandPasses, lag: int) -> Array:
    """A Hann-windowed low-pass at each edge between bands, and last a pure delay."""
    edges = np.sqrt(bank.centre_hz[1:] * bank.centre_hz[:-1]) / bank.rate_hz  # cycles a sample
    edges, offsets = edges[edges * lag > _TAPS_FROM, None], np.arange(-lag, lag + 1)
    place = np.clip(offsets / np.minimum(_TAPS_REACH / edges, lag + 1), -1, 1)
    taps = np.vstack((np.sinc(2 * edges * offsets) * (1 + np.cos(np.pi * place)), offsets == 0))
    return np.asarray(taps / taps.sum(axis=1, keepdims=True))


@fast_kernel
def design(bands: Array, rows: Array, covariances: Array, correlations: Array, weights: Array) -> None:
    """Fill `weights` with the best filter for the bands' `total` and `signal`."""
    size, floor = len(rows), 0.0
    for b in range(len(bands)):
        floor = max(floor, bands[b].total / _DYNAMIC_RANGE)
    matrix, mix = np.empty(covariances.shape[1]), np.empty(size)
    for i in range(len(matrix)):
        matrix[i] = 0.0
    for i in range(size):
        mix[i] = 0.0
    for b in range(len(bands)):
        total, signal = bands[b].total + floor, bands[b].signal
        for i in range(len(matrix)):
            matrix[i] += total * covariances[b, i]
        for i in range(size):
            mix[i] += signal * correlations[b, i]
    _solve(matrix, mix)
    for k in range(len(weights)):
        weights[k] = 0.0
    for i in range(size):
        share = mix[i]
        for k in range(len(weights)):
            weights[k] += share * rows[i, k]


@fast_kernel
def _solve(matrix: Array, vector: Array) -> None:
    """Solve a positive definite system in place, by Cholesky's method.

    `matrix` is its lower triangle, row after row. The diagonal comes to hold reciprocals.
    """
    size = len(vector)
    for i in range(size):
        row = matrix[i * (i + 1) // 2 :]
        for j in range(i + 1):
            above, rest = matrix[j * (j + 1) // 2 :], row[j]
            for k in range(j):
                rest -= row[k] * above[k]
            row[j] = rest * above[j] if j < i else 1 / np.sqrt(rest)
        rest = vector[i]
        for k in range(i):
            rest -= row[k] * vector[k]
        vector[i] = rest * row[i]
    for i in range(size - 1, -1, -1):
        row = matrix[i * (i + 1) // 2 :]
        known = vector[i] * row[i]
        vector[i] = known
        for k in range(i):
            vector[k] -= row[k] * known
