"""Which bands hold a signal, and how much of their power it is."""

from typing import Any

import numpy as np

from rtpol._core.jit import fast_kernel
from rtpol._core.types import Array
from rtpol._filters.live.noise import LEAST_POWER, doubt

_NARROW = 2.5  # thresholds at which one band opens by itself
_HOLD = 1.7  # an open band starts to shut when the excess around it falls below this
_MOST_WARY = 3.0  # frequent bursts raise a band's threshold up to this many times
_MOST_EXCESS = 1e30
_SPREAD_UP, _SPREAD_DOWN = 0.25, 0.4  # how much less open the next band is, at least
_SURGE_AT, _SURGE_GAIN = 8.0, 0.5  # power over the usual; and the share of it that each band takes
_SURGE_SHOCK = 4.0  # a segment's start shocks a first section this many times more than its band
_ONSET_AT = 10.0  # the newest beat's power over that at the time of the output
_MARGIN = 1.25  # power up to this many times the noise's is noise


@fast_kernel
def listen(common: Any, rules: Array, memory: Any, bands: Array) -> None:
    """Compare the last beat with the noise, and move each band's gate."""
    count = len(bands)
    for b in range(count):
        band, rule, excess = bands[b], rules[b], 0.0
        for c in range(3):
            band.quick[c] += rule.quick_pace * (rule.to_power * memory.energy[c * count + b] - band.quick[c])
            band.settling[c] += rule.settling_pace * (LEAST_POWER - band.settling[c])
            excess += band.quick[c] / (band.noise[c] + band.settling[c])
        band.excess = min(excess / (3 * doubt(band.looks)), _MOST_EXCESS)
        if rule.watches_surges:
            _watch_surge(common, rule, memory, band, b, count)
    spread = 0.0
    for b in range(count):
        band = bands[b]
        around = bands[abs(b - 1)].excess * band.excess * bands[b + 1 if b + 1 < count else b - 1].excess  # a cube
        threshold = common.threshold * min(1 + max(band.unrest, 0.0), _MOST_WARY)
        opening = min(max(around / threshold**3, band.excess / (_NARROW * threshold)) - 1, 1.0)
        shutting = rules[b].release * min(max((_HOLD**3 - around) / (_HOLD**3 - 1), 0.0), 1.0)
        band.latch = max(band.latch - shutting, opening, 0.0)
        band.gate = spread = max(band.latch, spread - _SPREAD_UP)
    for b in range(count - 2, -1, -1):
        bands[b].gate = max(bands[b].gate, bands[b + 1].gate - _SPREAD_DOWN)


@fast_kernel
def _watch_surge(common: Any, rule: Any, memory: Any, band: Any, b: int, count: int) -> None:
    """A low band takes cycles to answer, and would lose a distant earthquake's first swing.

    Its first section answers at once, if vaguely. A sudden rise there counts as signal until the band has caught up.
    """
    rise = power = 0.0
    for c in range(3):
        square = memory.band[0, c * count + b] ** 2
        power += square
        usual = doubt(band.looks) * band.usual[c] + _SURGE_SHOCK * band.settling[c]
        rise += square / max(usual, band.lately[c])
        band.just_now[c] += common.lately_pace * (square + LEAST_POWER - band.just_now[c])
        band.lately[c] += common.lately_pace * (band.just_now[c] - band.lately[c])
    sudden = _SURGE_GAIN * power * (1 - 3 * _SURGE_AT / rise) if rise > 3 * _SURGE_AT else 0.0
    band.surge = max(band.surge * (1 - rule.surge_pace) - rule.surge_pace * _noise(band), sudden, 0.0)


@fast_kernel
def share_out(rules: Array, memory: Any, beat: int, past: Array, bands: Array) -> bool:
    """Set each band's `total` and `signal` for the time of the output. Return whether there is any signal.

    `past` is a ring of each beat's powers and gates. The signal's share is Wiener's 1 - noise / power, with the ratio
    smoothed over the neighbouring bands, times the gate. An onset that is still ahead of the output counts as signal
    too: the filter then passes its band as it is, and does not ring before it.
    """
    count, now, is_open = len(bands), beat % len(past), False
    for b in range(count):
        band, rule = bands[b], rules[b]
        energy = memory.energy[b] + memory.energy[count + b] + memory.energy[2 * count + b]
        past[now, b, 0], past[now, b, 1] = rule.to_power * energy + LEAST_POWER, band.gate
        band.smooth[0] += rule.gain_pace * (past[now - rule.gain_wait, b, 0] - band.smooth[0])
        band.smooth[1] += rule.gain_pace * (band.smooth[0] - band.smooth[1])
        band.passes = past[now - rule.gate_wait, b, 1]
        is_open |= band.passes > 0 or band.surge > 0
    if not is_open:
        return False
    for b in range(count):
        band = bands[b]
        below, own, above = _ratio(bands[max(b - 1, 0)]), _ratio(band), _ratio(bands[min(b + 1, count - 1)])
        share = band.passes * max(1 - _MARGIN / np.sqrt(own * np.sqrt(below * above)), 0.0)
        power = _power(band)
        coming = band.surge + band.passes * max(past[now, b, 0] - _ONSET_AT * power, 0.0)
        band.signal, band.total = share * power + coming, power + coming
    return True


@fast_kernel
def _noise(band: Any) -> float:
    return float(band.noise[0] + band.noise[1] + band.noise[2])


@fast_kernel
def _power(band: Any) -> float:
    return float(max(band.smooth[1], _noise(band)))


@fast_kernel
def _ratio(band: Any) -> float:
    settling = band.settling[0] + band.settling[1] + band.settling[2]
    return float(min(max(band.smooth[1] / (_noise(band) + settling), 1 / _MOST_EXCESS), _MOST_EXCESS))
