"""The ellipse that a complex vector traces, and how steadily it keeps its place.

Morozov and Smithson (1996), Geophysics 61, 872-881; Schimmel and Gallart (2004), BSSA 94, 1016-1035, equations 1 to 3.
Complex vectors come as (rows, 6, n): the real parts of Z, N and E, then the imaginary parts.
"""

from math import copysign, sqrt

import numpy as np

from rtpol._core.jit import inline, kernel
from rtpol._core.types import Array

# Kernels work on a tile whose rows lie a constant apart, which lets the compiler use vector instructions.
_TILE = 128
_R1, _R2, _R3, _R4, _R5, _R6 = range(_TILE, 7 * _TILE, _TILE)
_TINY = 1e-300
_LINE = 1e-6  # in a thinner ellipse the normal is rounding noise, so the axis stands in for it


@kernel
def _fit_tile(tile: Array, count: int) -> None:
    """With q = Σ z², the semi-major axis a is Re(z exp(−i arg(q)/2)), and a × b is Re z × Im z at any phase."""
    for i in range(min(count, _TILE)):
        x0, x1, x2, y0, y1, y2 = tile[i], tile[_R1 + i], tile[_R2 + i], tile[_R3 + i], tile[_R4 + i], tile[_R5 + i]
        xx, yy = x0 * x0 + x1 * x1 + x2 * x2, y0 * y0 + y1 * y1 + y2 * y2
        shrink = 1.0 / max(xx + yy, _TINY)
        q_real, q_imag = (xx - yy) * shrink, 2.0 * (x0 * y0 + x1 * y1 + x2 * y2) * shrink
        q = sqrt(q_real * q_real + q_imag * q_imag)
        lead = max(q, 1e-30) + abs(q_real)
        cos, sin = (lead if q_real >= 0 else q_imag), (q_imag if q_real >= 0 else lead)
        a0, a1, a2 = x0 * cos + y0 * sin, x1 * cos + y1 * sin, x2 * cos + y2 * sin
        p0, p1, p2 = (x1 * y2 - x2 * y1) * shrink, (x2 * y0 - x0 * y2) * shrink, (x0 * y1 - x1 * y0) * shrink
        area = sqrt(p0 * p0 + p1 * p1 + p2 * p2)
        to_unit = 1.0 / sqrt(max(a0 * a0 + a1 * a1 + a2 * a2, _TINY))
        a0, a1, a2 = a0 * to_unit, a1 * to_unit, a2 * to_unit
        tile[i], tile[_R1 + i], tile[_R2 + i] = a0, a1, a2
        line, to_unit = area < _LINE, 1.0 / max(area, _LINE)
        tile[_R3 + i] = a0 if line else p0 * to_unit
        tile[_R4 + i] = a1 if line else p1 * to_unit
        tile[_R5 + i] = a2 if line else p2 * to_unit
        tile[_R6 + i] = max(1.0 - 2.0 * area / (1.0 + q), 0.0)


@kernel
def _fit_ellipses(vectors: Array, tile: Array, out: Array) -> None:
    """Fill (7, n) with the unit semi-major axis, the unit normal and the rectilinearity 1 − |b|/|a|."""
    for start in range(0, vectors.shape[1], _TILE):
        count = min(_TILE, vectors.shape[1] - start)
        for row in range(6):
            source = vectors[row, start:]
            for i in range(count):
                tile[row * _TILE + i] = source[i]
        _fit_tile(tile, count)
        for row in range(7):
            target = out[row, start:]
            for i in range(count):
                target[i] = tile[row * _TILE + i]


@inline
def _followed(ellipses: Array, at: int, linear: bool) -> tuple[float, float, float]:
    at = np.uint64(at)  # type: ignore[assignment]  # an index that cannot be negative needs no check
    a0, a1, a2 = ellipses[0, at], ellipses[1, at], ellipses[2, at]
    p0, p1, p2 = ellipses[3, at], ellipses[4, at], ellipses[5, at]
    return a0 if linear else p0, a1 if linear else p1, a2 if linear else p2


@kernel
def _mean_directions(ellipses: Array, first: int, half: int, limit: float, tile: Array, count: int) -> None:
    """Leave each window's unit mean in rows 0 to 2, and in row 3 by how much its rectilinearity exceeds the limit."""
    count = min(count, _TILE)
    for i in range(count):
        tile[i] = tile[_R1 + i] = tile[_R2 + i] = tile[_R3 + i] = 0.0
    for k in range(2 * half + 1):
        rectilinearity = ellipses[6, first + k :]
        for i in range(count):
            tile[_R3 + i] += rectilinearity[i] - limit
    for i in range(count):
        tile[_R4 + i], tile[_R5 + i], tile[_R6 + i] = _followed(ellipses, first + half + i, tile[_R3 + i] >= 0)
    for k in range(2 * half + 1):
        for i in range(count):
            x0, x1, x2 = _followed(ellipses, first + k + i, tile[_R3 + i] >= 0)
            sign = copysign(1.0, x0 * tile[_R4 + i] + x1 * tile[_R5 + i] + x2 * tile[_R6 + i])
            tile[i] += sign * x0
            tile[_R1 + i] += sign * x1
            tile[_R2 + i] += sign * x2
    for i in range(count):
        m0, m1, m2 = tile[i], tile[_R1 + i], tile[_R2 + i]
        to_unit = 1.0 / sqrt(max(m0 * m0 + m1 * m1 + m2 * m2, _TINY))
        tile[i], tile[_R1 + i], tile[_R2 + i] = m0 * to_unit, m1 * to_unit, m2 * to_unit


@inline
def _raised(base: float, power: int) -> float:
    """base^power for a power below 512, in a fixed number of steps."""
    result = 1.0
    for bit in range(8, -1, -1):
        result = result * result * (base if power >> bit & 1 else 1.0)
    return result


@kernel
def _steadiness(ellipses: Array, half: int, power: int, limit: float, tile: Array, out: Array) -> None:
    for start in range(0, len(out), _TILE):
        count = min(_TILE, len(out) - start)
        first = start + (ellipses.shape[1] - len(out)) // 2 - half
        _mean_directions(ellipses, first, half, limit, tile, count)
        for i in range(count):
            tile[_R4 + i] = 0.0
        for k in range(2 * half + 1):
            for i in range(count):
                x0, x1, x2 = _followed(ellipses, first + k + i, tile[_R3 + i] >= 0)
                tile[_R4 + i] += _raised(abs(x0 * tile[i] + x1 * tile[_R1 + i] + x2 * tile[_R2 + i]), power)
        target = out[start:]
        for i in range(count):
            target[i] = _raised(min(tile[_R4 + i] / (2 * half + 1), 1.0), power)


def steadiness(vectors: Array, halves: Array, power: int, rectilinearity_limit: float) -> Array:
    """c = (mean of |m̂ · x̂|^power)^power over 2·halves[row] + 1 samples, as (rows, n − 2·max(halves)).

    x is the semi-major axis in a window whose mean rectilinearity reaches the limit, and otherwise the normal of the
    ellipse's plane. Each x is turned to the side of the window's middle one before the mean m is taken. No motion
    gives 0.
    """
    out = np.empty((len(vectors), vectors.shape[2] - 2 * int(halves.max())))
    tile, ellipses = np.empty(7 * _TILE), np.empty((7, vectors.shape[2]))
    for row, half in enumerate(halves):
        _fit_ellipses(vectors[row], tile, ellipses)
        _steadiness(ellipses, half, power, rectilinearity_limit, tile, out[row])
    return out


def ellipse_attributes(vectors: Array) -> dict[str, Array]:
    """The size, shape and attitude of each ellipse, as (rows, n). Azimuths are of an axis, from 0 to 180 degrees."""
    tile, fields = np.empty(7 * _TILE), np.empty((len(vectors), 7, vectors.shape[2]))
    for row, ellipses in zip(vectors, fields, strict=True):
        _fit_ellipses(row, tile, ellipses)
    major, normal, ratio = fields[:, :3].swapaxes(0, 1), fields[:, 3:6].swapaxes(0, 1), 1 - fields[:, 6]
    semi_major = np.sqrt((vectors**2).sum(axis=1) / (1 + ratio**2))
    shape = {
        "rectilinearity": 1 - ratio,
        "azimuth_deg": np.degrees(np.arctan2(major[2], major[1])) % 180 % 180,  # the first can round up to 180
        "incidence_deg": _from_vertical_deg(major),
        "plane_dip_deg": np.where(ratio > 2 * _LINE, _from_vertical_deg(normal), np.nan),
    }
    defined = {name: np.where(semi_major > 0, values, np.nan) for name, values in shape.items()}
    return {"semi_major": semi_major, "semi_minor": semi_major * ratio, **defined}


def _from_vertical_deg(axis: Array) -> Array:
    angle: Array = np.degrees(np.arctan2(np.hypot(axis[1], axis[2]), np.abs(axis[0])))
    return angle
