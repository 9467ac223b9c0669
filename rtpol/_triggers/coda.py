"""Finding the S wave in a P wave's coda."""

from dataclasses import dataclass

import numpy as np

from rtpol._triggers.excerpt import Excerpt
from rtpol._triggers.onset import rise_evidence
from rtpol._types import Array

_SMOOTH_BEATS = 0.5
_LEAD_IN = 0.4  # the onset lies beyond this part of the way from the P to the S's peak
_RISE = 2.5  # of the horizontal power, across the onset
_ABOVE_NOISE = 8.0


@dataclass(frozen=True, slots=True)
class CodaView:
    """The coda so far."""

    s_onset: int | None
    s_peak: int
    faded: bool  # it has sunk into the noise, or far below its S


def search_coda(excerpt: Excerpt, p_onset: int) -> CodaView:
    """The S is the last rise of horizontal power before the strongest motion that is mostly horizontal."""
    beat, first = excerpt.plan.beat, p_onset - excerpt.start
    width = max(3, round(_SMOOTH_BEATS * beat))
    if excerpt.stop - p_onset < 2 * width:
        return CodaView(None, 0, False)
    power = excerpt.filtered(*_clear_band(excerpt, p_onset, width)) ** 2
    horizontal, vertical = (power[1] + power[2]) / 2, power[0]
    noise = horizontal[excerpt.quiet(p_onset)].mean()
    horizontal, vertical = horizontal[first:], vertical[first:]
    level, upright = _smoothed(horizontal, width), _smoothed(vertical, width)
    score = level * (level / (level + upright / 2 + 1e-90)) ** 2
    lately = horizontal[-2 * beat :].mean()
    least = round(excerpt.plan.scale.least_s_beats * beat)
    since = least if least > beat else 0
    while since < len(score):
        top = since + int(score[since:].argmax())
        if level[top] < _ABOVE_NOISE * noise:
            break
        peak = top + width // 2
        start, stop = max(least, int(_LEAD_IN * peak), since // 2), min(len(horizontal), peak + width // 2)
        onset = start + int(rise_evidence(horizontal[start:stop]).argmax()) if stop - start > 4 else start
        if onset > start:
            before = horizontal[min(start, max(0, onset - width)) : onset].mean()
            if horizontal[onset:stop].mean() > _RISE * before:
                return CodaView(p_onset + onset, p_onset + peak, lately < max(2 * noise, level[top] / 20))
        if since or top > beat:
            break
        since = top + 2 * width  # the P itself was the strongest: look past it
    return CodaView(None, 0, lately < 2 * noise)


def _clear_band(excerpt: Excerpt, p_onset: int, width: int) -> tuple[float, float]:
    """The corners of the unbroken run of bands, around the strongest, whose horizontals stand above the noise."""
    power = excerpt.power[:, 1] + excerpt.power[:, 2]
    peak = _smoothed(power[:, p_onset - excerpt.start :], width).max(axis=1)
    ratio = peak / (power[:, excerpt.quiet(p_onset)].mean(axis=1) + 1e-90)
    clear = ratio >= min(20, ratio.max() / 3)
    low = high = int((peak * clear).argmax())
    while low > 0 and clear[low - 1]:
        low -= 1
    while high + 1 < len(clear) and clear[high + 1]:
        high += 1
    edges = excerpt.plan.edges
    return edges[low], edges[min(max(high + 1, low + 2), len(clear))]


def _smoothed(values: Array, width: int) -> Array:
    """The mean of each `width` values in a row, along the last axis."""
    sums = np.cumsum(values, axis=-1)
    means: Array = (sums[..., width:] - sums[..., :-width]) / width
    return means
