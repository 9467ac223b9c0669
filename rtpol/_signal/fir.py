"""Short filters that shift no phase, or shift it by a quarter turn.

Taps are given for lags 0 to a `whole_reach`. The output at i is centred on the input at i + reach, and is the same to
the last bit wherever the input was cut.
"""

import functools
import math

import numpy as np

from rtpol._core.errors import SettingsError
from rtpol._core.jit import inline, kernel
from rtpol._core.limits import MAX_WINDOW_SAMPLES
from rtpol._core.types import Array

_REACH_PERIODS = 1.5  # of a band's lowest frequency
_KAISER_BETA = 4.5
_PASS = 5  # lags summed at a time, since storing the sums costs more than adding to them

_Five = tuple[float, float, float, float, float]


@inline
def _five(taps: Array, lag: int) -> _Five:
    return taps[lag], taps[lag + 1], taps[lag + 2], taps[lag + 3], taps[lag + 4]


@inline
def _fold(taps: _Five, before: Array, sign: float, after: Array, less: float, i: int) -> float:
    """Σ tap × (before + sign × after − less), over five lags."""
    total: float = (
        taps[0] * (before[i + 4] + sign * after[i] - less)
        + taps[1] * (before[i + 3] + sign * after[i + 1] - less)
        + taps[2] * (before[i + 2] + sign * after[i + 2] - less)
        + taps[3] * (before[i + 1] + sign * after[i + 3] - less)
        + taps[4] * (before[i] + sign * after[i + 4] - less)
    )
    return total


@kernel
def even_filter(taps: Array, row: Array, out: Array) -> None:
    """Apply a symmetric filter. `taps[0]` is its gain at 0 Hz, so that with 0 there any offset cancels exactly."""
    reach = len(taps) - 1
    centre = row[reach:]
    for i in range(len(out)):
        out[i] = taps[0] * centre[i]
    for lag in range(1, reach, _PASS):
        five, before, after = _five(taps, lag), row[reach - lag - 4 :], row[reach + lag :]
        for i in range(len(out)):
            out[i] += _fold(five, before, 1.0, after, 2.0 * centre[i], i)


@kernel
def complex_filter(even: Array, odd: Array, row: Array, real: Array, imag: Array) -> None:
    """`even_filter` into `real`, and an antisymmetric filter into `imag`."""
    reach = len(even) - 1
    centre = row[reach:]
    for i in range(len(real)):
        real[i], imag[i] = even[0] * centre[i], 0.0
    for lag in range(1, reach, _PASS):
        evens, odds, before, after = _five(even, lag), _five(odd, lag), row[reach - lag - 4 :], row[reach + lag :]
        for i in range(len(real)):
            x, y = _fold(evens, before, 1.0, after, 2.0 * centre[i], i), _fold(odds, before, -1.0, after, 0.0, i)
            real[i] += x
            imag[i] += y


def whole_reach(samples: float) -> int:
    """The least reach that the filters take, of at least `samples`."""
    return math.ceil(round(samples / _PASS, 6)) * _PASS


def even_taps(response: Array) -> Array:
    """The taps for `even_filter`, from an impulse response at lags 0 to reach."""
    return np.concatenate(([2 * response.sum() - response[0]], response[1:]))


def band_reach(name: str, lowest_hz: float, rate_hz: float) -> int:
    """The reach of a filter that rises from nothing at 0 Hz to one at `lowest_hz`."""
    least_hz = 2 * _REACH_PERIODS * rate_hz / MAX_WINDOW_SAMPLES
    if lowest_hz < least_hz:
        raise SettingsError(f"{name} is {lowest_hz:g}; at {rate_hz:g} samples/s it must be at least {least_hz:g} Hz")
    return whole_reach(_REACH_PERIODS * rate_hz / lowest_hz)


def edge_width(reach: int) -> float:
    """How far, in cycles a sample, `low_pass` takes to fall from one to nothing, within 0.5%."""
    return _REACH_PERIODS / reach


def low_pass(reach: int, cut: float) -> Array:
    """A Kaiser-windowed impulse response whose gain is one half at `cut` cycles a sample."""
    response: Array = 2 * cut * np.sinc(2 * cut * np.arange(reach + 1)) * np.kaiser(2 * reach + 1, _KAISER_BETA)[reach:]
    return response


@functools.lru_cache(maxsize=32)
def _band_taps(reach: int, top: float) -> Array:
    half_edge = edge_width(reach) / 2
    taps = low_pass(reach, min(top + half_edge, 0.5)) - low_pass(reach, half_edge)
    taps[0] = 0.0
    return taps


def band_limited(samples: Array, reach: int, top: float) -> Array:
    """(rows, n) samples, less `reach` at either end, from its lowest frequency to `top` cycles a sample."""
    out = np.empty((len(samples), samples.shape[1] - 2 * reach))
    for row, result in zip(samples, out, strict=True):
        even_filter(_band_taps(reach, top), row, result)
    return out
