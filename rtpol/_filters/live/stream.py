"""The one compiled call that a push makes, of any length."""

from typing import Any

from rtpol._core.jit import fast_kernel
from rtpol._core.types import Array, Samples
from rtpol._filters.live.bank import split
from rtpol._filters.live.gate import listen, share_out
from rtpol._filters.live.noise import learn
from rtpol._filters.live.wiener import design


@fast_kernel
def advance(
    commons: Array,
    rules: Array,
    coefficients: Array,
    rows: Array,
    covariances: Array,
    correlations: Array,
    sensors: Array,
    memories: Array,
    bands: Array,
    past: Array,
    history: Array,
    weights: Array,
    listening: bool,
    learning: bool,
    samples: Samples,
    out: Samples,
) -> None:
    """Fill `out` with the signal one lag before each of `samples`.

    `commons`, `coefficients`, `sensors` and `memories` each hold one record.
    `history` is a ring of the last 2 × lag + 1 samples, written twice so that any stretch of it is contiguous.
    `weights` holds the last two filters. The output fades from one to the other over a beat, so it never clicks.
    """
    common, sensor, memory = commons[0], sensors[0], memories[0]
    taps = history.shape[1] // 2
    place, in_beat = sensor.count % taps, sensor.count % common.beat
    for i in range(samples.shape[1]):
        for c in range(3):
            value = samples[c, i] - sensor.offset[c]
            sensor.flat[c] = sensor.flat[c] + 1 if value == history[c, place + taps - 1] else 0
            history[c, place] = history[c, place + taps] = value
        split(coefficients[0], memory, len(bands), history[0, place], history[1, place], history[2, place])
        place, in_beat = place + 1 if place + 1 < taps else 0, in_beat + 1
        sensor.count += 1
        for c in range(3):
            out[c, i] = 0.0
            if sensor.passing:
                old, new = _apply(weights, history[c, place : place + taps], memory, c * len(bands))
                out[c, i] = old + (new - old) * in_beat / common.beat
        if in_beat < common.beat:
            continue
        in_beat = 0
        if listening:
            listen(common, rules, memory, bands)
        if learning and sensor.count % common.lesson == 0:
            learn(common, rules, sensor, bands)
        is_open = share_out(rules, memory, sensor.count // common.beat, past, bands)
        for lane in range(3 * len(bands)):
            memory.energy[lane] = 0.0
        if sensor.passing:
            sensor.passing -= 1
            for k in range(weights.shape[1]):
                weights[0, k], weights[1, k] = weights[1, k], 0.0
        if is_open:
            sensor.passing = 2
            design(bands, rows, covariances, correlations, weights[1])


@fast_kernel
def _apply(weights: Array, recent: Array, memory: Any, lane: int) -> tuple[float, float]:
    """One component through the old and the new filter."""
    old = new = 0.0
    taps = len(recent)
    for k in range(taps):
        old += weights[0, k] * recent[k]
        new += weights[1, k] * recent[k]
    recursive = (weights.shape[1] - taps) // 2
    for b in range(recursive):
        band, low = memory.band[0, lane + b], memory.low[0, lane + b]
        old += weights[0, taps + b] * band + weights[0, taps + recursive + b] * low
        new += weights[1, taps + b] * band + weights[1, taps + recursive + b] * low
    return old, new
