"""When an arrival began, and which way the ground first moved."""

from typing import Literal

import numpy as np

from rtpol._core.jit import kernel
from rtpol._core.types import Array
from rtpol._signal.vectors import deviation, mean
from rtpol._triggers import prediction
from rtpol._triggers.arrivals.excerpt import Excerpt
from rtpol._triggers.bands import band_pass
from rtpol._triggers.tuning import TOP

_WEIGHTS = np.array([1.0, 0.2, 0.2])  # a P begins on the vertical; its conversions reach the horizontals later
_PRECURSOR = 1e-4  # of the arrival's peak power. A digitizer's filter rings ahead of a sharp onset below this.
_CHANCE = 20.0  # a χ² that noise does not reach, for bands of which the window holds few cycles
_RINGING = 0.32  # cycles a sample, above which that ringing lies
_SIGNAL = 4.0  # the rise in power of a band that holds signal
_CLEAR_SWING, _DOUBTFUL_SWING = 4.0, 2.0  # times the noise
_CLEAR_SHARE, _DOUBTFUL_SHARE = 0.02, 0.1  # of the peak and of the first swing: a digitizer's ringing is smaller
_MAX_CROSSINGS = 4  # of zero before the first clear swing: with more, the onset is emergent
_DELAY_CYCLES = 0.3  # a band-pass's delay, in periods of its upper corner


@kernel
def best_rise(powers: Array, weights: Array) -> int:
    """The column at which the rows' variances most likely rise, by their weighted log-likelihood ratios.

    This is Maeda's form of the Akaike criterion, negated. A fall counts for nothing.
    """
    count, best = powers.shape[1], 0
    evidence = np.zeros(count)
    for row in range(len(powers)):
        power, floor = powers[row], 1e-9 * mean(powers[row]) + 1e-90
        total = count * (mean(power) + floor)
        whole, so_far = count * np.log(total / count), power[0] + floor
        for k in range(2, count - 1):
            so_far += power[k - 1] + floor
            before, after = so_far / k, (total - so_far) / (count - k)
            if after > before:
                evidence[k] += weights[row] * (whole - k * np.log(before) - (count - k) * np.log(after))
    for k in range(count):
        best = k if evidence[k] > evidence[best] else best
    return best


def pick_onset(excerpt: Excerpt, earliest: int, seen: int) -> int:
    """The onset, from `earliest` on, of an arrival that stood out at `seen`.

    The data is whitened by the noise before `earliest`, and cut above the highest band that holds signal.
    """
    low, high = _signal_band(excerpt, earliest, seen)
    start = earliest - excerpt.start
    peak = (excerpt.filtered(low, high)[:, start:] ** 2).max(axis=1)
    filters = prediction.whitener(excerpt.differences[:, :start], _PRECURSOR * peak)
    lead = max(filters.shape[1], start - 2 * excerpt.tuning.beat)
    white = prediction.whiten(filters, excerpt.differences, lead)
    white[:, 1:] -= white[:, :-1].copy()
    smooth = band_pass(white, excerpt.tuning.edges[0] / 2, high, 1)[:, start - lead :]
    return earliest + max(0, best_rise(smooth**2, _WEIGHTS) - round(_DELAY_CYCLES / high))


def first_motion(excerpt: Excerpt, onset: int) -> Literal["up", "down"] | None:
    """The sign of the first clear vertical swing, if the signal's own band and a wider one agree on it."""
    low, high = _signal_band(excerpt, onset, onset, onset + excerpt.tuning.beat // 2)
    narrow, wide = (_first_swing(excerpt, onset, band) for band in ((low / 2, high), (low / 2, TOP)))
    return None if not narrow or narrow != wide else "up" if narrow > 0 else "down"


def _first_swing(excerpt: Excerpt, onset: int, band: tuple[float, float]) -> int:
    """1 or -1, or 0 if no swing is clear or a doubtful one came before it."""
    beat, at = excerpt.tuning.beat, onset - excerpt.start
    vertical = excerpt.filtered(*band)[0]
    noise = deviation(vertical[excerpt.quiet(onset)])
    swings = vertical[at - 2 : at + beat]
    clear = np.flatnonzero(abs(swings) > max(_CLEAR_SWING * noise, _CLEAR_SHARE * abs(swings[: beat // 3]).max()))
    if not len(clear):
        return 0
    sign = 1 if swings[clear[0]] > 0 else -1
    leading = sign * swings[: clear[0] + 1]
    onward = sign * swings[clear[0] :]
    height = onward[np.minimum.accumulate(onward) > 0].max()
    doubtful = -leading.min() > max(_DOUBTFUL_SWING * noise, _DOUBTFUL_SHARE * height)
    return 0 if doubtful or np.diff(leading > 0).sum() > _MAX_CROSSINGS else sign


def _signal_band(excerpt: Excerpt, quiet_until: int, start: int, stop: int | None = None) -> tuple[float, float]:
    """The corners, in cycles a sample, around the bands that stand above the noise from `start` on."""
    tuning = excerpt.tuning
    span = slice(start - excerpt.start - 2 * tuning.step, stop and stop - excerpt.start)
    power, noise = excerpt.power(span), excerpt.power(excerpt.quiet(quiet_until))
    length = (stop or excerpt.stop) - start
    low, high = _strong_bands(power, noise, tuning.scale.vertical_weight, tuning.widths, length)
    return tuning.edges[low], min(tuning.edges[high + 1], max(_RINGING, 1.5 * tuning.edges[low]))


@kernel
def _strong_bands(power: Array, noise: Array, vertical_weight: float, widths: Array, length: int) -> tuple[int, int]:
    """The lowest and the highest."""
    levels, most, low, high = np.zeros(len(power)), 0.0, len(power) - 1, 0
    for b in range(len(power)):
        for c in range(3):
            weight = (1 - vertical_weight) / 3 + (0.0 if c else vertical_weight)
            levels[b] += weight * power[b, c] / (noise[b, c] + 1e-90)
        most = max(most, levels[b])
    for b in range(len(power)):
        if levels[b] >= min(max(_SIGNAL, _CHANCE / max(1.0, 2 * widths[b] * length)), most / 2):
            low, high = min(low, b), b
    return low, high
