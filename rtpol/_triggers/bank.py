"""The part of a detector that sees every sample: bands, their noise, and the trigger condition.

Each band's 3×3 covariance C is averaged over a short and a long window, and whitened by the band's noise
covariance N. Its *level* mixes Tr(N⁻¹C) / 3 with the vertical's own ratio, and is near 1 in noise.

- A *sharp* alarm: the geometric mean of the two largest short-window levels, each divided by what that band
  held just before, passes the threshold. Dividing lets a second earthquake show in the coda of the first.
- A *sustained* alarm: one band's long-window level passes most of the threshold, and the whitened motion is
  nearly a pure state, linear or elliptical, by Samson's degree of polarization. This finds emergent arrivals.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from rtpol._core.jit import inline, kernel
from rtpol._core.stateful import Stateful
from rtpol._core.types import Array, NoiseStatus
from rtpol._triggers.bands import DELAYS, advance, fade_in, recall, remember
from rtpol._triggers.noise import (
    ACTIVITY,
    CLOSED,
    COUNT,
    FALL_BEATS,
    FIELDS,
    LAST,
    LEVELS,
    LONG,
    NOISE,
    OPEN,
    RECENT,
    SHORT,
    STREAK,
    band_level,
    learn,
    seed,
    whitened_purity,
)
from rtpol._triggers.tuning import FADE_BEATS, NEVER, REWIND_BEATS, SETTLE_BEATS, Tuning

_DEAD, _LIVELY = 0.05, 0.6  # activities: a component is dead only beside a lively one, since all may be merely quiet
_REVIVED = 0.3  # the activity from which it counts again; a flickering last bit has less
_RECENT_BEATS = 1.5  # the memory of the level that a sharp rise must beat, so that a coda raises no alarms
_SUSTAINED = 0.7  # of the threshold: a long window scatters less, so less will do
_PURE = 0.7  # a degree of polarization that swelling noise does not reach
_REARM = 0.5  # of those two, below which a band must fall between sustained alarms
_LONE_BAND = 0.25  # of its level, stands in for the second band where there is only one
_SUBNORMAL_GUARD = 1e-40  # keeps a dead channel's delays from going subnormal, which is slow
_HELD_LEVEL, _ARMED = range(2)  # a band's guard: its level at the last alarm, and whether a sustained one may come

NOTHING, SHARP, SUSTAINED = range(3)


class Alarm(NamedTuple):
    """Something that stood out at sample `seen`, and how the sensor stood then."""

    seen: int
    sustained: bool
    noise_power: Array


@inline
def _filter_step(row: Array, band: Array, weights: Array, block: Array, beat: int, cell: Array) -> None:
    zz = nn = ee = zn = ze = ne = turn_zn = turn_ze = turn_ne = slope = 0.0
    z0, n0, e0 = row[LAST], row[LAST + 1], row[LAST + 2]
    step = block.shape[1]
    z_delays, n_delays, e_delays = recall(row, 0), recall(row, DELAYS), recall(row, 2 * DELAYS)
    for i in range(step):
        z, z_delays = advance(band, z_delays, block[0, i])
        n, n_delays = advance(band, n_delays, block[1, i])
        e, e_delays = advance(band, e_delays, block[2, i])
        zz, nn, ee, zn, ze, ne = zz + z * z, nn + n * n, ee + e * e, zn + z * n, ze + z * e, ne + n * e
        turn_zn, turn_ze, turn_ne = turn_zn + z0 * n - z * n0, turn_ze + z0 * e - z * e0, turn_ne + n0 * e - n * e0
        slope += (z - z0) ** 2 + (n - n0) ** 2 + (e - e0) ** 2
        z0, n0, e0 = z, n, e
    remember(row, 0, z_delays)
    remember(row, DELAYS, n_delays)
    remember(row, 2 * DELAYS, e_delays)
    row[LAST], row[LAST + 1], row[LAST + 2] = z0, n0, e0
    sums, per_step, per_beat = (zz, nn, ee, zn, ze, ne, turn_zn, turn_ze, turn_ne, slope), 1 / step, 1 / beat
    cell[0], cell[1], cell[2] = cell[0] + zz, cell[1] + nn, cell[2] + ee
    for k in range(6):
        row[SHORT + k] += weights[0] * (sums[k] * per_step - row[SHORT + k])
        row[OPEN + k] += sums[k] * per_beat
    for k in range(10):
        row[LONG + k] += weights[1] * (sums[k] * per_step - row[LONG + k])


@inline
def _take_step(ring: Array, index: int, beat: int, state: Array, heard_from: Array, block: Array) -> None:
    """Copy a step's differences into `block`, each component faded in since it was last heard from."""
    at, step, activity = index % ring.shape[1], block.shape[1], state[0, ACTIVITY:NOISE]
    for c in range(3):
        age, moves = index - heard_from[c], 0
        for i in range(step):
            difference = float(ring[c, at + i])
            moves += difference != 0
            weight = 1.0 if age >= FADE_BEATS * beat else fade_in(age + i, FADE_BEATS * beat) if age >= 0 else 0.0
            block[c, i] = weight * difference + _SUBNORMAL_GUARD
        activity[c] += (moves - step * activity[c]) / beat + _SUBNORMAL_GUARD
        if age <= 0:
            state[:, c * DELAYS : (c + 1) * DELAYS] = 0
    for c in range(3):
        if activity[c] < _DEAD and max(activity[0], activity[1], activity[2]) > _LIVELY:
            heard_from[c] = NEVER
        elif heard_from[c] == NEVER and (
            activity[c] > _REVIVED or max(activity[0], activity[1], activity[2]) < _REVIVED
        ):
            heard_from[c] = index + step
            for b in range(len(state)):
                seed(state[b], c)


@inline
def _end_beat(states: Array, number: int, sound: bool, warmup: int, window: float) -> None:
    """Learn from the beat before, if it is `sound`, and keep a copy of the state to rewind to."""
    for b in range(states.shape[1]):
        row, kept = states[0, b], states[1 + number % (REWIND_BEATS + 1), b]
        if sound:
            learn(row, warmup, window)
        for k in range(6):
            row[CLOSED + k], row[OPEN + k] = row[OPEN + k], 0.0
        for k in range(FIELDS):
            kept[k] = row[k]


@inline
def _contrast(row: Array, slot: int, level: float, weight: float, floor: float) -> float:
    """A level over the largest of the noise, the band's recent level and `floor`."""
    row[RECENT] += weight * (row[slot] - row[RECENT])
    row[slot] = level
    return float(level / max(1.0, row[RECENT], floor))


@kernel
def _scan(
    ring: Array,
    powers: Array,
    states: Array,
    guard: Array,
    bands: Array,
    weights: Array,
    block: Array,
    index: int,
    stop: int,
    origin: int,
    heard_from: Array,
    watch_from: int,
    guarded_until: int,
    cell: int,
    beat: int,
    warmup: int,
    window: float,
    threshold: float,
    vertical_weight: float,
) -> tuple[int, int]:
    """Go on by whole steps toward `stop`. Returns the index reached, and what stopped the scan there."""
    state, step = states[0], block.shape[1]
    while index + step <= stop:
        _take_step(ring, index, beat, state, heard_from, block)
        slot = LEVELS + index % beat // step
        at = index // cell % powers.shape[1]
        if index % cell == 0:
            powers[:, at] = 0
        index += step
        first, second, sustained = 0.0, 1.0, False
        for b in range(len(state)):
            row = state[b]
            _filter_step(row, bands[b], weights[b], block, beat, powers[b, at])
            if row[COUNT] < 2:
                continue
            level = band_level(row, SHORT, vertical_weight)
            floor = guard[b, _HELD_LEVEL] if index < guarded_until else 0.0
            level = _contrast(row, slot, level, step / (_RECENT_BEATS * beat), floor)
            first, second = max(first, level), max(second, min(first, level))
            level = band_level(row, LONG, vertical_weight)
            purity = whitened_purity(row) if level > _SUSTAINED * threshold else 0.0
            if index >= guarded_until and (level < _REARM * _SUSTAINED * threshold or 0 < purity < _REARM * _PURE):
                guard[b, _ARMED] = 1
            elif guard[b, _ARMED] and purity > _PURE:
                sustained = True
        if index % beat == 0:
            _end_beat(states, index // beat, index - origin >= (FADE_BEATS + 2) * beat, warmup, window)
        if index >= watch_from:
            if first * (second if len(state) > 1 else _LONE_BAND * first) > threshold**2:
                return index, SHARP
            if sustained:
                return index, SUSTAINED
    return index, NOTHING


class Bank(Stateful):
    """Reads a `Ring`, and stops at alarms."""

    _state = ("_states", "_guard", "_guarded_until", "index", "origin", "heard_from")

    def __init__(self, tuning: Tuning, upright: bool) -> None:
        self._tuning = tuning
        self._vertical_weight = tuning.scale.vertical_weight if upright else 0.0
        count = len(tuning.bands)
        self._states = np.zeros((REWIND_BEATS + 2, count, FIELDS))  # now, and at the last few beats
        self._guard = np.zeros((count, 2))
        self._block = np.empty((3, tuning.step))
        beat_s = tuning.beat / tuning.rate_hz
        self._warmup = max(3, int(tuning.settings.warmup_s / beat_s + 1e-6) - FADE_BEATS - 1)
        self._window = max(float(FALL_BEATS), tuning.settings.noise_window_s / beat_s)
        self.memory_s = beat_s * (self._warmup + 10 * self._window)
        self.heard_from = np.zeros(3, np.int64)  # where each component's sound data begins; NEVER if it is dead
        self.restart(0)

    def restart(self, index: int) -> None:
        """Start the bands afresh at `index`, keeping the noise estimate and which components are dead."""
        self.index = self.origin = index
        self.heard_from[self.heard_from != NEVER] = index
        self._guarded_until = 0
        self._states[0, :, :ACTIVITY] = 0
        self._states[1:] = self._states[0]
        self._guard[:] = 0

    @property
    def ready(self) -> bool:
        """Whether the noise is known, and the bands have settled since `origin`."""
        settled = self.index - self.origin >= SETTLE_BEATS * self._tuning.beat
        return settled and bool(self._states[0, 0, COUNT] >= self._warmup)

    def mute(self, channels: Array) -> None:
        """Take some components for dead."""
        self.heard_from[channels] = NEVER
        self._states[0, 0, ACTIVITY:NOISE][channels] = 0

    def forget_noise(self) -> None:
        self._states[0, :, NOISE:] = 0

    def migrate(self, state: dict[str, Any]) -> dict[str, Any]:
        """Version 1 counted for how many samples each component had stood still, and took three beats for dead."""
        states, dead = state["states"].copy(), 3 * self._tuning.beat
        states[:, 0, ACTIVITY:NOISE] = states[:, 0, ACTIVITY:NOISE] < dead
        return state | {"states": states, "heard_from": np.where(states[0, 0, ACTIVITY:NOISE], state["origin"], NEVER)}

    @property
    def noise_power(self) -> Array:
        """Of each band, summed over components."""
        power: Array = self._states[0, :, NOISE : NOISE + 3].sum(axis=1)
        return power

    @property
    def noise(self) -> NoiseStatus:
        state = self._states[0]
        if state[0, COUNT] < self._warmup:
            return NoiseStatus("warming_up", 0.0, None)
        held = max(0.0, *state[:, STREAK].tolist())
        rms = math.sqrt(self.noise_power.sum() / 3)
        return NoiseStatus("holding" if held > 1 else "tracking", held * self._tuning.beat / self._tuning.rate_hz, rms)

    def scan(self, ring: Array, powers: Array, stop: int, watch_from: int) -> int:
        """Go on toward `stop`, or to the first alarm from `watch_from` on. Returns its kind."""
        tuning = self._tuning
        self.index, kind = _scan(
            ring,
            powers,
            self._states,
            self._guard,
            tuning.bands,
            tuning.weights,
            self._block,
            self.index,
            stop,
            self.origin,
            self.heard_from,
            watch_from,
            self._guarded_until,
            tuning.cell,
            tuning.beat,
            self._warmup,
            self._window,
            float(tuning.settings.threshold),
            self._vertical_weight,
        )
        return kind

    @property
    def rewind_index(self) -> int:
        return max(self.origin, (self.index // self._tuning.beat - REWIND_BEATS) * self._tuning.beat)

    def rewind(self) -> None:
        """Go back to `rewind_index`, as if nothing since had been seen."""
        self.index = self.rewind_index
        self._states[0] = self._states[1 + self.index // self._tuning.beat % (REWIND_BEATS + 1)]

    def hold_off(self) -> None:
        """Hysteresis: for a while, a new alarm must stand out from the present level."""
        self._guard[:, _HELD_LEVEL] = self._states[0, :, LEVELS:RECENT].max(axis=1)
        self._guard[:, _ARMED] = 0
        self._guarded_until = self.index + SETTLE_BEATS * self._tuning.beat
