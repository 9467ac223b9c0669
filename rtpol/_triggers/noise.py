"""One band's row of state, its noise estimate, and what is measured against that.

Symmetric matrices are stored as ZZ, NN, EE, ZN, ZE, NE; antisymmetric ones as ZN, ZE, NE.
"""

from rtpol._core.jit import inline, kernel
from rtpol._core.types import Array
from rtpol._polarization.formulas import degree_in_kernel
from rtpol._triggers.bands import DELAYS
from rtpol._triggers.tuning import MAX_STEPS

# Where things lie in a band's row of state. Everything before ACTIVITY belongs to one stretch of sound data.
LAST = 3 * DELAYS  # the band's previous output
SHORT = LAST + 3
LONG = SHORT + 6
TURN = LONG + 6  # the long window's quadrature part
SLOPE = TURN + 3  # and its squared differences, which tell the frequency
OPEN = SLOPE + 1  # sums over this beat
CLOSED = OPEN + 6  # sums over the last beat, which wait for a beat before they count as noise
LEVELS = CLOSED + 6  # the short-window level at each step of the last beat
RECENT = LEVELS + MAX_STEPS  # the level before that
ACTIVITY = RECENT + 1  # the share of recent samples at which each component changed; kept in the first band's row
NOISE = ACTIVITY + 3
INVERSE = NOISE + 6
ODD = INVERSE + 6  # the mean of a streak of beats that did not fit the noise
STREAK = ODD + 6  # its length: positive if they were too loud, negative if too quiet
COUNT = STREAK + 1  # beats in the noise estimate
FIELDS = COUNT + 1

_LOUD, _QUIET = 4.0, 0.125  # a beat this far from the noise is odd
FALL_BEATS = 8  # so many quiet beats in a row are the new noise
_RISE_WINDOWS = 2  # and so are loud ones for this many noise windows
_DEAD_FLOOR = 1e-8  # of the band's noise, credited to each component so that a dead one divides nothing by zero
_LOAD = 1.01  # on the diagonal, against channels that are copies of each other
_NYQUIST_MARGIN = 0.1  # keeps the quadrature finite where a wave turns by half a cycle each sample
_TINY = 1e-60


@inline
def _whitened_power(row: Array, at: int) -> float:
    total = 0.0
    for k in range(6):
        total += row[INVERSE + k] * row[at + k] * (1 if k < 3 else 2)
    return total / 3


@inline
def band_level(row: Array, at: int, vertical_weight: float) -> float:
    """The power of the covariance at `at`, in units of the noise."""
    vertical = row[at] / (row[NOISE] + _DEAD_FLOOR * (row[NOISE + 1] + row[NOISE + 2]) + _TINY)
    return float(vertical_weight * vertical + (1 - vertical_weight) * _whitened_power(row, at))


@inline
def _place(i: int, j: int) -> int:
    return i if i == j else i + j + 2


@kernel
def whitened_purity(row: Array) -> float:
    """Samson's degree of polarization of the long window's whitened, complex covariance."""
    slope = row[SLOPE] / (row[LONG] + row[LONG + 1] + row[LONG + 2])
    scale = 1 / (slope * max(_NYQUIST_MARGIN, 4 - slope))  # 1 / (2 sin ω)², which turns lag products into quadrature
    square = 0.0
    for n in range(81):
        i, j, k, m = n // 27, n // 9 % 3, n // 3 % 3, n % 3
        product = row[LONG + _place(j, k)] * row[LONG + _place(m, i)]
        if j != k and m != i:
            sign = 1.0 if (j < k) == (m < i) else -1.0
            product -= sign * scale * row[TURN + j + k - 1] * row[TURN + m + i - 1]
        square += row[INVERSE + _place(i, j)] * row[INVERSE + _place(k, m)] * product
    return float(degree_in_kernel(square / (3 * _whitened_power(row, LONG)) ** 2))


@kernel
def learn(row: Array, warmup: int, window: float) -> None:
    """Take the closed beat into the noise, unless it is loud. A long streak of odd beats replaces the noise."""
    power = _whitened_power(row, CLOSED) if row[COUNT] >= warmup else 1.0
    odd = 1 if power > _LOUD else -1 if power < _QUIET else 0
    row[STREAK] = row[STREAK] + odd if row[STREAK] * odd > 0 else odd
    row[COUNT] += 1
    replace = row[STREAK] <= -FALL_BEATS or row[STREAK] >= max(_RISE_WINDOWS * window, FALL_BEATS)
    for k in range(6):
        if odd:
            row[ODD + k] += (row[CLOSED + k] - row[ODD + k]) / min(abs(row[STREAK]), FALL_BEATS)
        if replace:
            row[NOISE + k] = row[ODD + k]
        elif odd <= 0:
            row[NOISE + k] += (row[CLOSED + k] - row[NOISE + k]) / min(row[COUNT], window)
    if replace:
        row[STREAK] = 0
    _invert(row)


@kernel
def seed(row: Array, component: int) -> None:
    """Give a component that has come back the noise of the loudest, for want of its own."""
    row[NOISE + component] = max(row[NOISE], row[NOISE + 1], row[NOISE + 2])
    for other in range(3):
        if other != component:
            row[NOISE + _place(component, other)] = 0
    _invert(row)


@inline
def _invert(row: Array) -> None:
    """A loaded diagonal keeps dead and identical channels invertible."""
    floor = _DEAD_FLOOR * (row[NOISE] + row[NOISE + 1] + row[NOISE + 2]) + _TINY
    zz, nn, ee = _LOAD * row[NOISE] + floor, _LOAD * row[NOISE + 1] + floor, _LOAD * row[NOISE + 2] + floor
    zn, ze, ne = row[NOISE + 3], row[NOISE + 4], row[NOISE + 5]
    diagonal = (nn * ee - ne * ne, zz * ee - ze * ze, zz * nn - zn * zn)
    minors = (*diagonal, ze * ne - zn * ee, zn * ne - ze * nn, zn * ze - zz * ne)
    for k in range(6):
        row[INVERSE + k] = minors[k] / (zz * minors[0] + zn * minors[3] + ze * minors[4])
