"""Pulses that an instrument makes by itself. All input is first differences, shaped (3, n).

The ground scatters every wave into a coda. A pulse is one impulse seen through a filter, and has none.
"""

from functools import lru_cache

import numpy as np

from rtpol._core.jit import kernel
from rtpol._core.types import Array
from rtpol._signal.vectors import add_multiple, deviation
from rtpol._triggers import prediction

_SMOOTHING = np.array([1, 6, 15, 20, 15, 6, 1]) / 64  # takes away a digitizer's ringing, which is near Nyquist
_CORE = 7  # samples on either side of its peak, beyond which a smoothed spike has died
_TAIL = 18  # and those after that in which a coda would show
_LEAST_TAIL = 2
_ABOVE_NOISE = 20.0  # the least peak: a weaker wave's coda would be hidden in the noise
_ABOVE_TAIL = 35.0  # the peak over a tail that is no coda
_TAIL_IN_NOISE = 1.7  # or the tail over the noise
_FALLING = 10.0  # the peak over the latest samples, at which it is worth waiting for the tail
_BROAD = 2.4  # the raw peak over the smoothed one; a wave below a fifth of the rate has less
_DISTURBED = 4.0  # times the noise, down to which the ringing counts as spoiled
_RING_SAMPLES, _ZIGZAG = 10, 0.88  # and their anticorrelation in a digitizer's ringing; white noise has less
_KINK = 6.0  # standard errors, by which a kink must stand out
_CORNER = 5  # samples on either side of it that a digitizer's filter rounds off
_LEFT_OVER = 2.0  # the error power that passes for noise
_LASTING = 0.0  # of its first slope, that a swing keeps; a wave in the band turns back


@kernel
def _smoothed(differences: Array) -> Array:
    """The ends are continued by reflection."""
    count, reach = differences.shape[1], len(_SMOOTHING) // 2
    out, padded = np.zeros((3, count)), np.zeros(count + 2 * reach)
    for c in range(3):
        for i in range(len(padded)):
            padded[i] = differences[c, count - 1 - abs(count - 1 - abs(i - reach))]
        for k in range(len(_SMOOTHING)):
            add_multiple(out[c], _SMOOTHING[k], padded[k:])
    return out


@kernel
def disturbed(differences: Array, start: int) -> Array:
    """Where, from `start` on, the highest frequencies stand above their noise."""
    rough, above = _smoothed(differences), np.zeros((3, differences.shape[1] - start), np.bool_)
    for c in range(3):
        add_multiple(rough[c], -1.0, differences[c])
        limit = _DISTURBED * deviation(rough[c, :start]) + 1e-90
        for i in range(above.shape[1]):
            above[c, i] = abs(rough[c, start + i]) > limit
    return above


@kernel
def _bends(differences: Array, start: int) -> tuple[Array, Array]:
    """The smoothed data's second differences, which are free of the microseism, and their size over their noise's."""
    bends, size = _smoothed(differences), np.zeros(differences.shape)
    for c in range(3):
        before = differences[c, 0]
        for i in range(bends.shape[1]):
            bends[c, i], before = bends[c, i] - before, bends[c, i]
        noise = deviation(bends[c, 1:start]) + 1e-90
        for i in range(bends.shape[1]):
            size[c, i] = abs(bends[c, i]) / noise
    return bends, size


def filtered_spike(differences: Array, start: int) -> tuple[Array, int, int, bool] | None:
    """The channels and the span of a spike or step that a digitizer's filter has spread, from `start` on.

    The last value is False if it is only suspected, and more data must decide.
    """
    spoiled, count = disturbed(differences, start), differences.shape[1]
    if not spoiled.any():
        return None
    bends, size = _bends(differences, start)
    channel, peak = divmod(int(size[:, start:].argmax()), count - start)
    peak += start
    places = start + np.flatnonzero(spoiled.any(axis=0))
    found = np.asarray(spoiled.any(axis=1)), int(places[0]) - _CORE, int(places[-1]) + _CORE
    if count - peak < _CORE + _TAIL and spoiled[channel, -_RING_SAMPLES:].any():
        row, lead = differences[channel], peak - _RING_SAMPLES - len(_SMOOTHING) // 2
        falling = size[channel, -_CORE : -_LEAST_TAIL - 1].max() < size[channel, peak] / _FALLING
        if falling or _rings(row[-_RING_SAMPLES:]) or (places[0] <= lead and _rings(row[lead:])):
            return found[0], found[1], count, _rings(row[-_RING_SAMPLES:])
    if count - peak < _CORE + _LEAST_TAIL + len(_SMOOTHING) // 2 or size[channel, peak] <= _ABOVE_NOISE:
        return None
    tail = size[:, peak + _CORE : min(count - len(_SMOOTHING) // 2, peak + _CORE + _TAIL)]
    core = slice(peak - _CORE, peak + _CORE)
    dies = np.sqrt((tail**2).mean(axis=1)).max() < max(_TAIL_IN_NOISE, size[channel, peak] / _ABOVE_TAIL)
    broad = abs(np.diff(differences[channel, core])).max() > _BROAD * abs(bends[channel, peak])
    return (*found, True) if dies and broad else None


def _rings(row: Array) -> bool:
    """Whether a row begins by zigzagging at nearly every sample."""
    bends = np.diff(row[:_RING_SAMPLES])
    return bool(bends[1:] @ bends[:-1] < -_ZIGZAG * np.linalg.norm(bends[1:]) * np.linalg.norm(bends[:-1]))


def kinked_channels(filters: Array, errors: Array) -> Array | None:
    """The channels on which a slow swing began with a kink, if that explains the errors of a prediction from the noise.

    This is how a mass is recentred, and how a sensor answers a step in its calibration coil. The swing's slope is
    fitted as a parabola.
    """
    size = abs(errors).max(axis=0)
    at = int((size >= max(_KINK, size.max() / 2)).argmax())
    if at < _CORNER or len(size) - at < _CORNER + _CORE:
        return None
    first, left, kinked = at - _CORNER, errors.copy(), np.zeros(3, bool)
    fits, sizes = prediction.explain(filters, _kink_shapes(len(size) - first), left)
    for c, fit in enumerate(fits):
        power = left[c, first:] @ left[c, first:] / (len(size) - first)
        if power > _LEFT_OVER + (errors[c, first:] ** 2).max() / _ABOVE_TAIL**2:
            return None
        kinked[c] = sizes[c, 0] > _KINK * max(1.0, power) ** 0.5
        if kinked[c] and fit[:3].sum() / fit[0] < _LASTING:
            return None
    return kinked | (kinked.sum() > 1) if kinked.any() else None


@lru_cache(maxsize=64)
def _kink_shapes(length: int) -> Array:
    """A parabola's three terms from the kink on, and then each sample of the corner."""
    after = np.arange(length) - _CORNER
    return np.vstack([(after >= 0) * (after / after[-1]) ** np.arange(3)[:, None], np.eye(2 * _CORNER, length)])
