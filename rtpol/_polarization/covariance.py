"""The demeaned covariance matrix of a sliding window (Lin et al. 2012, eq. 1).

A running sum that adds and subtracts never forgets the rounding of a full-scale event. Here nothing is subtracted.
Every window holds exactly one pivot, a sample at a multiple of the window's length, and its sums are one run backward
from the pivot plus one run forward. So they hold only the window's own samples, taken relative to one of them: neither
an offset nor earlier data costs precision, and the work per sample does not depend on the window's length.
"""

import numpy as np

from rtpol._core.jit import inline, kernel
from rtpol._core.types import Array, Samples

_Sums = tuple[float, float, float, float, float, float, float, float, float]
_NOTHING: _Sums = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


@inline
def _added(s: _Sums, z: float, n: float, e: float) -> _Sums:
    zz, nn, ee, zn, ze, ne = s[0] + z * z, s[1] + n * n, s[2] + e * e, s[3] + z * n, s[4] + z * e, s[5] + n * e
    return zz, nn, ee, zn, ze, ne, s[6] + z, s[7] + n, s[8] + e


@kernel
def _slide(samples: Samples, width: int, first_pivot: int, out: Array) -> None:
    count, share = out.shape[1], 1.0 / width
    for pivot in range(first_pivot, count + width - 1, width):
        z0, n0, e0 = samples[0, pivot], samples[1, pivot], samples[2, pivot]
        s = _NOTHING
        for back in range(min(width, pivot + 1)):
            i = np.uint64(pivot - back)  # unsigned, so that indexing needs no check for a count from the end
            s = _added(s, samples[0, i] - z0, samples[1, i] - n0, samples[2, i] - e0)
            if i < count:
                out[0, i], out[1, i], out[2, i], out[3, i], out[4, i], out[5, i], out[6, i], out[7, i], out[8, i] = s
        s = _NOTHING
        for ahead in range(min(width, count + width - 1 - pivot)):
            last, i = np.uint64(pivot + ahead), np.uint64(pivot + ahead - width + 1)
            s = _added(s, samples[0, last] - z0, samples[1, last] - n0, samples[2, last] - e0)
            if pivot + ahead >= width - 1:
                z, n, e = (out[6, i] + s[6]) * share, (out[7, i] + s[7]) * share, (out[8, i] + s[8]) * share
                out[0, i] = (out[0, i] + s[0]) * share - z * z
                out[1, i] = (out[1, i] + s[1]) * share - n * n
                out[2, i] = (out[2, i] + s[2]) * share - e * e
                out[3, i] = (out[3, i] + s[3]) * share - z * n
                out[4, i] = (out[4, i] + s[4]) * share - z * e
                out[5, i] = (out[5, i] + s[5]) * share - n * e
                out[6, i], out[7, i], out[8, i] = z + z0, n + n0, e + e0


def window_moments(samples: Samples, width: int, start: int = 0) -> tuple[Array, Array]:
    """The matrices (rows ZZ, NN, EE, ZN, ZE, NE) and the means (Z, N, E) of all n − width + 1 whole windows.

    `start` places `samples` in their segment, so that even the rounding does not depend on where it was cut.
    """
    out = np.empty((9, samples.shape[1] - width + 1))
    _slide(samples, width, -start % width, out)
    return out[:6], out[6:]
