"""Telling faults of the recording from ground motion. All input is first differences, shaped (3, n)."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtpol._triggers import prediction
from rtpol._types import Array

WIDTH = 6  # differences that one spike or step may spoil
_MAX_GLITCHES = 3
_FLAT = 6


def has_dropout(differences: Array, start: int) -> bool:
    """Whether a channel froze or thawed from `start` on, other than by clipping on strong motion."""
    still = differences == 0
    if still[:, max(0, start - _FLAT) :].sum() < _FLAT:
        return False
    for row, zero in zip(differences, still, strict=True):
        runs = np.flatnonzero(np.diff(zero, prepend=False, append=False)).reshape(-1, 2)
        lengths = runs[:, 1] - runs[:, 0]
        long = lengths >= _FLAT
        moving = abs(row[~zero])
        coarse = lengths[~long].sum() > 0.15 * len(moving)  # so few counts that it often stands still by itself
        if coarse or not len(moving) or not (runs[long, 1] >= start).any():
            continue
        if (moving > 20 * np.median(moving[: max(1, len(moving) // 2)])).sum() <= WIDTH:
            return True
    return False


def mend(differences: Array, start: int) -> Array | None:
    """The differences from `start` on without their spikes and steps, or None if those do not explain them."""
    if start < 10 or differences.shape[1] - start < 2 * WIDTH:
        return None
    whitener = prediction.whitener(differences[:, :start])
    residual = original = prediction.whiten(whitener, differences, start)
    free = np.zeros(0, int)
    for _ in range(_MAX_GLITCHES):
        at, gain = _worst_place(residual, whitener)
        if gain < 60:
            break
        free = np.union1d(free, np.arange(at, at + WIDTH))
        change, scatter, residual = _release(original, whitener, free)
    if not len(free):
        return None
    size = (abs(change) / scatter).max(axis=0)
    if size.max() < 6:
        return None
    marked = free[size > 4]
    groups = np.split(marked, np.flatnonzero(np.diff(marked) > 3) + 1)
    if any(group[-1] - group[0] >= WIDTH for group in groups):
        return None
    free = np.concatenate([np.arange(group[0], group[-1] + 1) for group in groups])
    change, scatter, residual = _release(original, whitener, free)
    power = (residual**2).mean(axis=0)
    for group in groups:
        before = power[max(0, group[0] - 4 * WIDTH) : group[0]]
        after = power[group[0] : group[-1] + 3 * WIDTH]
        if after.mean() > 2 * max(1.0, np.median(before) if len(before) else 1.0):
            return None
    mended = differences[:, start:].copy()
    mended[:, free] -= change
    return mended


def _responses(whitener: Array, places: Array, count: int) -> Array:
    """(3, places, count): what a unit error at each place adds to the residual."""
    out = np.zeros((3, len(places), count + whitener.shape[1]))
    out[:, np.arange(len(places))[:, None], places[:, None] + np.arange(whitener.shape[1])] = whitener[:, None]
    return out[..., :count]


def _worst_place(residual: Array, whitener: Array) -> tuple[int, float]:
    span = WIDTH + whitener.shape[1] - 1
    basis = np.linalg.qr(_responses(whitener, np.arange(WIDTH), span).transpose(0, 2, 1))[0]
    padded = np.concatenate([residual, np.zeros((3, span - WIDTH - 3))], axis=1) if span > WIDTH + 3 else residual
    gain = ((sliding_window_view(padded, span, axis=1) @ basis) ** 2).sum(axis=(0, 2))
    return int(gain.argmax()), float(gain.max())


def _release(residual: Array, whitener: Array, places: Array) -> tuple[Array, Array, Array]:
    """The errors at `places` that best explain the residual, their standard errors, and what is left."""
    responses = _responses(whitener, places, residual.shape[1])
    inverse = np.linalg.inv(responses @ responses.transpose(0, 2, 1))
    change = inverse @ (responses @ residual[..., None])
    scatter = np.sqrt(abs(np.einsum("cii->ci", inverse)))
    return change[..., 0], scatter, residual - (change * responses).sum(axis=1)
