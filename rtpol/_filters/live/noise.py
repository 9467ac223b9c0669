"""The noise's power in each band of each component: its first estimate, and how it rolls on."""

from typing import Any

import numpy as np

from rtpol._core.jit import fast_kernel
from rtpol._core.types import Array, Samples
from rtpol._filters.live.bank import MEMORY, split
from rtpol._filters.live.layout import Layout

LEAST_POWER = 1e-150
_QUIETEST_COMPONENT = 1e-8  # of the band's power in all three, so that a dead channel's noise is not zero
_BLOCK_LOOKS, _QUANTILE, _QUANTILE_OVER_MEAN = 4, 0.3, 0.7  # the last follows from the others, by the χ² law
_LEAST_LOOKS = 0.5
_MOST_STEPS = 4000  # a long stretch is measured in longer steps, which bounds the memory
_DOUBT = 30.0  # an estimate from n looks may be 1 + _DOUBT / n² times too low
_START_SHOCK = 0.1  # the power that a step causes in a band, over the step's square
_LARGEST_RISE = 1.5  # in the logarithm: a louder moment counts as this
_LARGEST_FALL = 1.0  # the estimate is never more than this above the recent level
_LOUDEST_BURST = 15.0  # times the noise's power: a louder one counts as this
_FASTEST_UNREST = 3  # a young estimate learns its unrest up to this many times faster
_HOLDING_SHARE, _MOSTLY_OPEN = 1 / 3, 0.5  # a signal is being kept out when this share of the gates are so open


def estimate(layout: Layout, samples: Samples, bands: Array) -> None:
    """Start the estimate from the quieter parts of `samples`, band by band."""
    count, length = len(bands), samples.shape[1]
    beats = -(-length // (layout.beat * _MOST_STEPS))  # to a step
    step = beats * layout.beat
    steps, step_s = -(-length // step), step / layout.bank.rate_hz
    energies, firsts = np.zeros((2, steps, 3 * count))
    _measure(layout.coefficients, np.zeros(1, MEMORY), step, samples, energies, firsts)
    powers = energies.reshape(steps, 3, count) * layout.bands["to_power"] / beats
    firsts = firsts.reshape(steps, 3, count)
    for b, (band, rule) in enumerate(zip(bands, layout.bands, strict=True)):
        first = min(round(rule["rise"] / step), steps // 2)
        looks = (steps - first) * step_s * rule["looks_hz"]
        blocks = min(max(int(looks / _BLOCK_LOOKS), 1), steps - first)
        band["noise"] = _quiet_mean(powers[first:, :, b], blocks)
        band["usual"] = _quiet_mean(firsts[first:, :, b], blocks)
        band["looks"] = np.clip(looks, _LEAST_LOOKS, rule["most_looks"])
    unrisen = layout.bands["rise"] > length  # too slow for so few samples: guess high, and learn
    for name in ("noise", "usual"):
        bands[name][unrisen] += _START_SHOCK * samples.var(axis=1)
    bands["recent"], bands["unrest"], bands["waited_s"] = np.log(bands["noise"]), 0, 0


def _quiet_mean(powers: Array, blocks: int) -> Array:
    means = powers[len(powers) % blocks :].reshape(blocks, -1, 3).mean(axis=1)
    quiet = np.sort(means, axis=0)[int(_QUANTILE * blocks)] / _QUANTILE_OVER_MEAN if blocks > 1 else means[0]
    return np.asarray(quiet + _QUIETEST_COMPONENT * quiet.sum() + LEAST_POWER)


@fast_kernel
def _measure(coefficients: Array, memories: Array, step: int, x: Samples, energies: Array, firsts: Array) -> None:
    """Fill in each lane's energy over each step, and the square of its first memory at the step's end."""
    memory, lanes = memories[0], energies.shape[1]
    for i in range(x.shape[1]):
        split(coefficients[0], memory, lanes // 3, x[0, i] - x[0, 0], x[1, i] - x[1, 0], x[2, i] - x[2, 0])
        if (i + 1) % step == 0 or i + 1 == x.shape[1]:
            for lane in range(lanes):
                energies[i // step, lane], firsts[i // step, lane] = memory.energy[lane], memory.band[0, lane] ** 2
                memory.energy[lane] = 0.0


def start_shock(layout: Layout, noise: Array) -> Array:
    """The power that noise causes in each band by starting abruptly: a step to lower bands, a kink to higher ones."""
    hz = layout.bank.centre_hz
    return np.asarray(_START_SHOCK * np.minimum(hz / hz[:, None], 1) ** 2 @ noise)


@fast_kernel
def doubt(looks: float) -> float:
    """How many times too low a young estimate may be."""
    return 1 + _DOUBT / looks**2


@fast_kernel
def learn(common: Any, rules: Array, sensor: Any, bands: Array) -> None:
    """One lesson for every band. A band that has stayed open past its patience takes the recent level as its noise."""
    held = 0
    for b in range(len(bands)):
        band, rule = bands[b], rules[b]
        held += band.gate > _MOSTLY_OPEN
        _follow(common, rule, sensor, band)
        band.waited_s = max(band.waited_s + (common.lesson_s if band.latch > 0 else -common.lesson_s), 0.0)
        if band.waited_s > rule.patience_s:
            for c in range(3):
                band.noise[c] = np.exp(band.recent[c])
            band.looks = min(band.looks, common.lesson_s * rule.looks_hz / rule.recent_pace)
            band.waited_s = band.unrest = 0.0
    sensor.holding_s = sensor.holding_s + common.lesson_s if held >= _HOLDING_SHARE * len(bands) else 0.0


@fast_kernel
def _follow(common: Any, rule: Any, sensor: Any, band: Any) -> None:
    """Move a shut band's estimate toward the present power, as a mean of logarithms.

    A flat component teaches nothing, and nor does a band that is still settling from the segment's start.
    """
    power = band.quick[0] + band.quick[1] + band.quick[2] + LEAST_POWER
    settling = band.settling[0] + band.settling[1] + band.settling[2]
    settled = (power / (power + settling)) ** 2 if sensor.count > rule.rise else 0.0
    heed = settled * (1 - band.gate) ** 2
    looks = heed * common.lesson_s * rule.looks_hz
    band.looks = min(band.looks + looks, rule.most_looks)
    pace = min(looks / band.looks, 1.0)
    unrest_pace = min(
        max(common.lesson_s * rule.looks_hz / band.looks, common.unrest_pace), _FASTEST_UNREST * common.unrest_pace
    )
    band.unrest += min(unrest_pace, 1.0) * (min(band.excess, _LOUDEST_BURST) - 1 - band.unrest)
    for c in range(3):
        if sensor.flat[c] < common.flat_samples:
            now = np.log(band.quick[c] + _QUIETEST_COMPONENT * power + LEAST_POWER) + rule.log_bias
            band.recent[c] += max(settled * rule.recent_pace, pace) * (now - band.recent[c])
            level = np.log(band.noise[c])
            level += pace * min(now - level, _LARGEST_RISE * doubt(band.looks))
            band.noise[c] = np.exp(min(level, band.recent[c] + _LARGEST_FALL))
            if rule.watches_surges:
                lately = min(band.lately[c], _LOUDEST_BURST * band.usual[c])
                band.usual[c] += max(heed * common.usual_pace, pace) * (lately - band.usual[c])
