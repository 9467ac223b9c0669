"""Finding the S wave in a P wave's coda."""

from typing import NamedTuple

import numpy as np

from rtpol._core.jit import kernel
from rtpol._core.types import Array
from rtpol._signal.vectors import mean
from rtpol._triggers.arrivals.excerpt import Excerpt
from rtpol._triggers.arrivals.onset import best_rise

_LEAD_IN = 0.4  # the onset lies beyond this part of the way from the P to the S's peak
_RISE = 2.1  # of the horizontal power, across the onset
_ABOVE_NOISE = 8.0  # the horizontal power at the peak
_CLEAR = 20.0  # a band's peak power over its noise
_NEAR_BEST = 3.0  # or the factor by which it may fall short of the best band's
_S_BANDS = 3  # the most that are searched
_IN_NOISE, _BELOW_S = 2.0, 20.0  # a coda has faded under this many times the noise, or this many times under its S
_LATELY_BEATS = 2  # over which that is judged


class CodaFinding(NamedTuple):
    s_onset: int | None
    faded: bool  # it has sunk into the noise, or far below its S


def search_coda(excerpt: Excerpt, p_onset: int) -> CodaFinding:
    """The S is the rise of horizontal power that leads to the strongest mostly horizontal motion so far."""
    tuning, first = excerpt.tuning, p_onset - excerpt.start
    width, least = max(3, tuning.beat // 2), round(tuning.scale.least_s_beats * tuning.beat)
    if excerpt.stop - p_onset < 2 * width:
        return CodaFinding(None, False)
    motion = excerpt.filtered(*_clear_band(excerpt, p_onset, width))
    horizontal, level, score = _horizontal_power(motion, first, width)
    noise, horizontal = mean(horizontal[excerpt.quiet(p_onset)]), horizontal[first:]
    lately = mean(horizontal[-_LATELY_BEATS * tuning.beat :])
    since = least if least > tuning.beat else 0
    while since < len(score):
        top = since + int(score[since:].argmax())
        if level[top] < _ABOVE_NOISE * noise:
            break
        start = max(least, int(_LEAD_IN * (top + width // 2)), since // 2)
        if (onset := _rise(horizontal[: top + width], start, width)) is not None:
            return CodaFinding(p_onset + onset, bool(lately < max(_IN_NOISE * noise, level[top] / _BELOW_S)))
        if since or top > tuning.beat:
            break
        since = top + 2 * width  # the P itself was the strongest: look past it
    return CodaFinding(None, bool(lately < _IN_NOISE * noise))


def _rise(power: Array, start: int, width: int) -> int | None:
    """Where the power rises, from `start` on, if it does so by enough."""
    if len(power) - start <= 4:
        return None
    onset = start + best_rise(power[None, start:], np.ones(1))
    before = power[min(start, max(0, onset - width)) : onset]
    return onset if onset > start and mean(power[onset:]) > _RISE * mean(before) else None


def _clear_band(excerpt: Excerpt, p_onset: int, width: int) -> tuple[float, float]:
    """The corners of the unbroken run of bands, around the strongest, whose horizontals stand above the noise.

    At most the lowest three are kept, since an S is poorer in high frequencies than its P.
    """
    peak, noise = np.zeros(len(excerpt.bands)), excerpt.power(excerpt.quiet(p_onset))[:, 1:].sum(axis=1)
    _horizontal_peaks(excerpt.bands, p_onset - excerpt.start, width, peak)
    ratio = peak / (noise + 1e-90)
    clear = ratio >= min(_CLEAR, ratio.max() / _NEAR_BEST)
    low = high = int((peak * clear).argmax())
    while low > 0 and clear[low - 1]:
        low -= 1
    while high + 1 < len(clear) and clear[high + 1]:
        high += 1
    edges, stop = excerpt.tuning.edges, min(max(high + 1, low + 2), low + _S_BANDS, len(clear))
    while stop - low > 1 and noise[stop : stop + 1].sum() > peak[low:stop].max():
        stop -= 1  # a wide band's skirt would let in the microseism just above it
    return edges[low], edges[stop]


@kernel
def _horizontal_peaks(bands: Array, first: int, width: int, peaks: Array) -> None:
    """Each band's highest mean horizontal power over `width` samples, from column `first` on."""
    for b in range(len(bands)):
        north, east, total, peak = bands[b, 1, first:], bands[b, 2, first:], 0.0, 0.0
        for i in range(len(north)):
            total += north[i] ** 2 + east[i] ** 2
            if i >= width:
                total -= north[i - width] ** 2 + east[i - width] ** 2
                peak = max(peak, total)
        peaks[b] = peak / width


@kernel
def _horizontal_power(motion: Array, first: int, width: int) -> tuple[Array, Array, Array]:
    """At each sample; its mean over `width` samples, from column `first` on; and that times its squared share."""
    count = motion.shape[1]
    power, level, score = np.zeros(count), np.zeros(count - first - width), np.zeros(count - first - width)
    horizontal = vertical = 0.0
    for i in range(count):
        power[i] = motion[1, i] ** 2 + motion[2, i] ** 2
        if i >= first:
            horizontal, vertical = horizontal + power[i], vertical + motion[0, i] ** 2
        at = i - first - width
        if at >= 0:
            horizontal, vertical = horizontal - power[i - width], vertical - motion[0, i - width] ** 2
            horizontal = max(horizontal, 0.0)  # rounding could take it below
            level[at] = horizontal / width
            score[at] = level[at] * (horizontal / max(horizontal + vertical, horizontal, 1e-90)) ** 2
    return power, level, score
