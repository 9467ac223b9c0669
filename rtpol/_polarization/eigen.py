"""Eigenvalues and eigenvectors of real symmetric 3×3 matrices.

The usual closed form loses half its digits, and its eigenvectors, when two eigenvalues nearly meet. Here the cubic
gives only the eigenvalue that stands furthest from the other two, which is always well conditioned. The remaining pair
comes from the 2×2 problem in the plane across its eigenvector. There is no trigonometry and every branch is a
selection, so a loop over `eigen` compiles to vector instructions.
"""

from math import copysign, sqrt

import numpy as np

from rtpol._core.jit import inline, kernel
from rtpol._core.types import Array

Vector = tuple[float, float, float]

_TINY = 1e-300
_TILE = 128


@inline
def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def _either(first: bool, a: Vector, b: Vector) -> Vector:
    return a[0] if first else b[0], a[1] if first else b[1], a[2] if first else b[2]


@inline
def _outer_root(half_det: float) -> float:
    """The root of x³ − 3x = 2·half_det that is largest in size: a fitted cubic, then two Newton steps."""
    r = min(abs(half_det), 1.0)
    x = (1.732123 + 0.330815 * r) + r * r * (0.018890 * r - 0.081771)
    x = 2.0 * (x * x * x + r) / (3.0 * (x * x - 1.0))
    x = 2.0 * (x * x * x + r) / (3.0 * (x * x - 1.0))
    return copysign(x, half_det)


@inline
def _null_vector(a: float, b: float, c: float, ab: float, ac: float, bc: float) -> Vector:
    """The unit vector that a symmetric matrix of rank two sends to zero: the largest column of its adjugate."""
    aa, bb, cc = b * c - bc * bc, a * c - ac * ac, a * b - ab * ab
    xy, xz, yz = ac * bc - ab * c, ab * bc - ac * b, ab * ac - a * bc
    v = _either(aa >= max(bb, cc), (aa, xy, xz), _either(bb >= cc, (xy, bb, yz), (xz, yz, cc)))
    shrink = 1.0 / sqrt(_dot(v, v))
    return v[0] * shrink, v[1] * shrink, v[2] * shrink


@inline
def eigen(zz: float, nn: float, ee: float, zn: float, ze: float, ne: float) -> tuple[Vector, Vector, Vector, Vector]:
    """(λ1 ≥ λ2 ≥ λ3), then the orthonormal v1, v2 and v3, of any sign. Call it from a kernel.

    Errors are a few roundings of the largest entry, at any scale. The matrix need not be positive, and rounding can
    leave a zero eigenvalue slightly negative. A multiple of the identity, zero included, gives the coordinate axes.
    """
    mean = (zz + nn + ee) * (1 / 3)
    a, b, c = zz - mean, nn - mean, ee - mean
    size = max(max(max(abs(a), abs(b)), max(abs(c), abs(zn))), max(max(abs(ze), abs(ne)), _TINY))
    shrink = 1.0 / size
    a, b, c, ab, ac, bc = a * shrink, b * shrink, c * shrink, zn * shrink, ze * shrink, ne * shrink
    residue = (a + b + c) * (1 / 3)  # what rounding left of the mean, which matters close to a sphere
    a, b, c = a - residue, b - residue, c - residue
    spread = max(sqrt((a * a + b * b + c * c + 2.0 * (ab * ab + ac * ac + bc * bc)) * (1 / 6)), 1e-30)
    det = a * (b * c - bc * bc) - ab * (ab * c - bc * ac) + ac * (ab * bc - b * ac)
    outer = spread * _outer_root(0.5 * det / (spread * spread * spread))
    w = _null_vector(a - outer, b - outer, c - outer, ab, ac, bc)

    sign = copysign(1.0, w[0])  # p and q span the plane across w, by a Householder reflection
    k = 1.0 / (sign + w[0])
    p = (-w[1], sign - k * w[1] * w[1], -k * w[1] * w[2])
    q = _cross(w, p)
    image = (_dot((a, ab, ac), p), _dot((ab, b, bc), p), _dot((ac, bc, c), p))
    half, off = _dot(p, image) + 0.5 * outer, _dot(q, image)
    radius = sqrt(half * half + off * off)
    lead = abs(half) + max(radius, 1e-100)
    norm = 1.0 / sqrt(lead * lead + off * off)
    cos, sin = (lead if half >= 0 else off) * norm, (off if half >= 0 else lead) * norm
    upper = (cos * p[0] + sin * q[0], cos * p[1] + sin * q[1], cos * p[2] + sin * q[2])
    lower = _cross(w, upper)

    alone = mean + size * outer
    high, low = mean + size * (radius - 0.5 * outer), mean - size * (radius + 0.5 * outer)
    top = outer > 0
    values = _either(top, (alone, high, low), (high, low, alone))
    return values, _either(top, w, upper), _either(top, upper, lower), _either(top, lower, w)


@kernel
def principal(matrix: Array) -> tuple[Vector, Vector]:
    """The falling eigenvalues of one matrix, and its first eigenvector."""
    values, axis, _, _ = eigen(matrix[0, 0], matrix[1, 1], matrix[2, 2], matrix[0, 1], matrix[0, 2], matrix[1, 2])
    return values, axis


@kernel
def _solve_all(matrices: Array, tile: Array, out: Array) -> None:
    """Rows of `tile` lie a constant apart, which lets the compiler see that they do not overlap."""
    for start in range(0, matrices.shape[1], _TILE):
        count = min(_TILE, matrices.shape[1] - start)
        for row in range(6):
            source = matrices[row, start:]
            for i in range(count):
                tile[row * _TILE + i] = source[i]
        for i in range(count):
            diagonal = tile[i], tile[_TILE + i], tile[2 * _TILE + i]
            across = tile[3 * _TILE + i], tile[4 * _TILE + i], tile[5 * _TILE + i]
            values, v1, v2, v3 = eigen(diagonal[0], diagonal[1], diagonal[2], across[0], across[1], across[2])
            tile[i], tile[_TILE + i], tile[2 * _TILE + i] = values
            tile[3 * _TILE + i], tile[4 * _TILE + i], tile[5 * _TILE + i] = v1
            tile[6 * _TILE + i], tile[7 * _TILE + i], tile[8 * _TILE + i] = v2
            tile[9 * _TILE + i], tile[10 * _TILE + i], tile[11 * _TILE + i] = v3
        for row in range(len(out)):
            target = out[row, start:]
            for i in range(count):
                target[i] = tile[row * _TILE + i]


def decompose(matrices: Array, axes: int = 3) -> tuple[Array, Array]:
    """Solve n matrices, given as rows ZZ, NN, EE, ZN, ZE, NE of shape (6, n).

    Returns the falling eigenvalues, (3, n), and the first `axes` eigenvectors, (axes, 3, n).
    """
    count = matrices.shape[1]
    out = np.empty((3 + 3 * axes, count))
    _solve_all(np.ascontiguousarray(matrices, dtype=np.float64), np.empty(12 * _TILE), out)
    return out[:3], out[3:].reshape(axes, 3, count)
