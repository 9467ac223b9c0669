"""Samples as a plot needs them: the least and the greatest in each column of pixels."""

from typing import Any

import numpy as np

from rtpol._core.types import Array

_STEPS_IN_TYPICAL, _MOST_STEPS = 30, 100_000


def extremes(lows: Array, highs: Array, starts: Array) -> tuple[Array, Array]:
    """Of each run of entries from one start to the next; NaN only if the whole run is."""
    return np.fmin.reduceat(lows, starts, axis=-1), np.fmax.reduceat(highs, starts, axis=-1)


def lane(start_s: float, step_s: float, low: Array, high: Array) -> dict[str, Any] | None:
    """One component's columns about their median, in whole multiples of `unit`, which are short in JSON."""
    held = ~np.isnan(low)
    if not held.any():
        return None
    low, high = low.astype(float), high.astype(float)
    middle = np.median(low[held] + high[held]) / 2
    reach = np.maximum(high - middle, middle - low)[held]
    unit = float(max(np.median(reach) / _STEPS_IN_TYPICAL, reach.max() / _MOST_STEPS)) or 1.0
    low, high = np.round((low - middle) / unit), np.round((high - middle) / unit)
    return {"start_s": start_s, "step_s": step_s, "unit": unit, "low": low, "high": high}
