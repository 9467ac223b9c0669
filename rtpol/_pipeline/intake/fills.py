"""Finding samples that were never measured: NaN, gap markers, and gaps that were filled with a constant or a line.

A fill is a *straight* run, one without curvature, that begins abruptly in a lively channel and is too long for chance.
Three things look like one and are not: a quiet channel, a clipped wave, and a channel that has died.
"""

import math
from collections.abc import Iterator
from enum import Enum, auto

import numpy as np

from rtpol._core.jit import fast_kernel, inline, kernel
from rtpol._core.limits import MAX_AMPLITUDE
from rtpol._core.sensors.record import Record
from rtpol._core.stateful import Stateful
from rtpol._core.types import Array

DEAD_S = 10.0  # a channel that holds one value for this long is dead

_MARKER = -(2.0**31)  # what Winston and other wave servers put where data is missing
_FLOAT_ROUNDING = 3e-7  # of a value: the curvature that float32 gives a line. That of whole numbers is 1
_WHOLE_STEPS = 8  # between whole numbers in a row, for the channel to be one of counts
_COUNT_ABOVE, _COUNT_MARGIN = 10 * _FLOAT_ROUNDING, 1.1
_TINY = 1e-200
_LIVELY = 3.0  # the least roughness before a fill, in units of that rounding
_MAX_STILLNESS = 0.4  # a channel that is straight more often than this has too few counts to tell
_LOG_CHANCE = math.log(1e-12)  # that noise makes a run that passes for a fill
_LEAST_CHANCE = 1e-3  # that one more sample is straight
_SHORTEST, _HELD_FROM = 12, 5  # samples: of a fill, and of a run that is held back to see whether it becomes one
_JUMP = 5.0  # times the roughness and the step before
_CLIP_ENTRY = 3.0  # a wave reaches its rail by a step of at most this many times the one before
# A real digitizer rings before it settles on its rail, so that rail is known as the edge of a very wide swing.
_SWING_ROUGHNESSES, _SWING_COUNTS, _NEAR_EXTREME = 300, 1e6, 0.1
_RAIL_BITS = (12, 28)  # a power of two in this range is a digitizer's full scale
_FLAT_MOVES = 4  # a constant's run may take in a real sample or two at each end
_STRIDE, _TAIL = 4, 14  # the shortest fill shows in two looks running; a shorter run at the end lies in the tail
_ROUGH_SAMPLES, _STILL_SAMPLES = 16, 10_000  # the memories of the roughness, and of the stillness and the extremes

# What the kernel follows, as places in one array.
_SEEN, _LAST, _STEP, _REAL_STEP, _ROUGHNESS, _STILLNESS, _HIGH, _LOW, _SAME, _FRACTIONAL, _COUNT = range(11)
_RUN, _NEEDED, _MOVES, _JUMPED, _CLIPPING, _LIVELINESS, _PLACES = range(11, 18)


class Verdict(Enum):
    MEASURED = auto()
    MISSING = auto()
    FLAT = auto()  # one value for long: a dead channel, or a gap if the other two are flat as well


@inline
def _is_invalid(value: float, last: float) -> bool:
    """A 32-bit digitizer may really reach the marker's value, but not in one step."""
    return not abs(value) <= MAX_AMPLITUDE or (value == _MARKER and abs(last) < -_MARKER / 2)


@inline
def _is_rail(value: float) -> bool:
    bits = round(math.log2(abs(value) + 1))
    return _RAIL_BITS[0] <= bits <= _RAIL_BITS[1] and abs(abs(value) - 2.0**bits) <= 1


@fast_kernel
def _skim(samples: Array, own: Array) -> int:
    """Pass over most of a record that can hold no fill, from a look at every few samples. Return how far it got."""
    large = 0
    for value in samples:
        large += not abs(value) < -_MARKER
    if large or len(samples) < 2 * _TAIL or not own[_SEEN] or (own[_NEEDED] and own[_RUN] >= _HELD_FROM):
        return 0
    unit = _COUNT_MARGIN * own[_COUNT] if own[_FRACTIONAL] > 0 else 1.0
    high, low, total, straight, looks, was_straight = own[_HIGH], own[_LOW], 0.0, 0, 0, False
    for i in range(2, len(samples) - 1, _STRIDE):
        a, b, c, d = samples[i - 2], samples[i - 1], samples[i], samples[i + 1]
        curvature, rounding = abs(c - 2 * b + a), max(unit, _FLOAT_ROUNDING * abs(c))
        is_straight = max(curvature, abs(d - 2 * c + b)) <= rounding
        if is_straight and was_straight and own[_STILLNESS] < _MAX_STILLNESS:
            return 0
        high, low, total, was_straight = max(high, c), min(low, c), total + curvature, is_straight
        straight, looks = straight + (curvature <= rounding), looks + 1
    if not total:  # it may be dead, and that is counted sample by sample
        return 0
    end = len(samples) - _TAIL
    own[_SEEN] += end
    own[_STILLNESS] += (straight / looks - own[_STILLNESS]) * min(1, end / min(own[_SEEN], _STILL_SAMPLES))
    fading = (high - low) * min(end / _STILL_SAMPLES, 1) / 2
    own[_HIGH], own[_LOW], own[_ROUGHNESS] = high - fading, low + fading, total / looks
    own[_LAST], own[_SAME] = samples[end - 1], 1
    own[_STEP] = own[_REAL_STEP] = samples[end - 1] - samples[end - 2]
    own[_RUN:_LIVELINESS] = 0
    return end


@kernel
def _scan(samples: Array, first: int, own: Array) -> tuple[int, int, bool]:
    """Go on until the end, an invalid sample, or the end of a fill.

    Return where it stopped, how many samples before that are in doubt, and whether those are surely a fill.
    """
    first = first or _skim(samples, own)
    seen, last, step, real_step, roughness, stillness, high, low, same, fractional, count = own[:_RUN]
    run, needed, moves, jumped, clipping, liveliness = own[_RUN:]
    stop = len(samples)
    for i in range(first, stop):
        value = samples[i]
        if _is_invalid(value, last):
            stop = i
            break
        if not seen:
            last = high = low = value
        new_step = value - last
        curvature = abs(new_step - step)
        fractional = _WHOLE_STEPS if value != np.floor(value) else fractional - (new_step != 0)
        if seen > 1 and curvature > _COUNT_ABOVE * (abs(value) + abs(last) + abs(step)) and not 0 < count < curvature:
            count = curvature  # counts that were scaled or shifted still show their size
        unit = _COUNT_MARGIN * count if fractional > 0 else 1.0
        straight = curvature <= max(unit, _FLOAT_ROUNDING * abs(value))
        if run >= needed > 0 and not straight:
            stop = i
            break
        seen += 1
        if straight or (jumped and run == 1 and new_step == 0):
            if run <= 2 and not needed:  # a run begins: how long must it be?
                run = 1 if jumped and run == 1 else 2
                chance = max(stillness, 2 / max(liveliness, 2), _LEAST_CHANCE)
                swing = high - low
                is_wide = swing > (_SWING_ROUGHNESSES * roughness if fractional > 0 else _SWING_COUNTS)
                saturates = is_wide and not jumped and min(high - value, value - low) < _NEAR_EXTREME * swing
                clips = saturates or (new_step == 0 and (clipping > 0 or _is_rail(value)))
                if liveliness > _LIVELY and stillness < _MAX_STILLNESS and not clips:
                    needed = max(_SHORTEST, _LOG_CHANCE / math.log(chance))
            run += 1
            moves += new_step != 0
        else:
            jumped = 1.0 if abs(new_step) > _JUMP * max(roughness, abs(real_step)) else 0.0
            run, needed, moves = 1.0, 0.0, 0.0
            liveliness = roughness / max(unit, _FLOAT_ROUNDING * abs(last), _TINY)
            if new_step != 0:
                extreme = value >= high or value <= low
                clipping = 1.0 if extreme and abs(new_step) <= _CLIP_ENTRY * abs(real_step) else 0.0
                real_step = new_step
                if not jumped:
                    high = max(value, high + (value - high) * (1 / _STILL_SAMPLES))
                    low = min(value, low + (value - low) * (1 / _STILL_SAMPLES))
        if not run >= needed > 0:
            stillness += (straight - stillness) * (1 / min(seen, _STILL_SAMPLES))
        roughness += (curvature - roughness) * (1 / _ROUGH_SAMPLES)
        same = same + 1 if new_step == 0 else 1.0
        last, step = value, new_step
    own[:_RUN] = seen, last, step, real_step, roughness, stillness, high, low, same, fractional, count
    own[_RUN:] = run, needed, moves, jumped, clipping, liveliness
    after_jump = jumped > 0 and liveliness > _LIVELY and stillness < _MAX_STILLNESS and (run == 1 or needed > 0)
    in_doubt = after_jump or (needed > 0 and run >= _HELD_FROM)
    return stop, int(run) if in_doubt else 0, run >= needed > 0


def _skip_invalid(samples: Array, first: int, last: float) -> int:
    rest = samples[first:]
    valid = (np.abs(rest) <= MAX_AMPLITUDE) & ((rest != _MARKER) | (abs(last) >= -_MARKER / 2))
    return first + int(valid.argmax()) if valid.any() else len(samples)


class Fills(Stateful):
    """Screens one channel's records, in order. Samples in doubt are held back, for `DEAD_S` at most.

    A fill that begins without a jump in a record's last four samples is found too late to take those back.
    """

    _state = ("_followed",)

    def __init__(self) -> None:
        self._followed = np.zeros(_PLACES)
        self.held: list[Record] = []

    @property
    def same_samples(self) -> float:
        """For how many samples the value has not changed."""
        return float(self._followed[_SAME])

    def screen(self, record: Record) -> list[tuple[Record, Verdict]] | None:
        """The pieces that can now be judged; or None, as is usual, if that is just this record and it is sound."""
        samples = record.samples.astype(np.float64)
        found = _scan(samples, 0, self._followed)
        if found == (len(samples), 0, False) and not self.held:
            return None
        return list(self._pieces(record, samples, *found))

    def close(self) -> list[tuple[Record, Verdict]]:
        """No sample follows on. Judge what is held."""
        run, needed = self._followed[_RUN], self._followed[_NEEDED]
        return list(self._close(int(run) if run >= needed > 0 else 0))

    def _pieces(
        self, record: Record, samples: Array, stop: int, doubtful: int, sure: bool
    ) -> Iterator[tuple[Record, Verdict]]:
        first = 0
        while stop < len(samples):
            self._hold(record, first, stop)
            yield from self._close(doubtful if sure else 0)
            first = _skip_invalid(samples, stop, self._followed[_LAST])
            if first > stop:
                yield record.part(stop, first), Verdict.MISSING
            stop, doubtful, sure = _scan(samples, first, self._followed)
        self._hold(record, first, stop)
        yield from self._give(Verdict.MEASURED, keep=doubtful)
        if sure and doubtful >= DEAD_S * record.rate_hz:
            yield from self._give(self._verdict_on_fill(doubtful))

    def _close(self, filled: int) -> Iterator[tuple[Record, Verdict]]:
        yield from self._give(Verdict.MEASURED, keep=filled)
        if self.held:
            yield from self._give(self._verdict_on_fill(filled))
        self._followed[_RUN:_LIVELINESS] = 0

    def _verdict_on_fill(self, length: int) -> Verdict:
        is_dead = length >= DEAD_S * self.held[0].rate_hz and self._followed[_MOVES] <= _FLAT_MOVES
        return Verdict.FLAT if is_dead else Verdict.MISSING

    def _hold(self, record: Record, first: int, end: int) -> None:
        if first < end:
            self.held.append(record.part(first, end))

    def _give(self, verdict: Verdict, keep: int = 0) -> Iterator[tuple[Record, Verdict]]:
        """All that is held but the last `keep` samples."""
        surplus = sum(len(record.samples) for record in self.held) - keep
        while surplus > 0:
            record = self.held.pop(0)
            if surplus < len(record.samples):
                self.held.insert(0, record.part(surplus, len(record.samples)))
            yield record.part(0, surplus), verdict
            surplus -= len(record.samples)
