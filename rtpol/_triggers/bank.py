"""The part of a detector that sees every sample: bands, their noise, and the trigger condition.

Each band's 3×3 covariance C is averaged over a short and a long window, and whitened by the band's noise
covariance N. Its *level* mixes Tr(N⁻¹C) / 3 with the vertical's own ratio, and is near 1 in noise.

- A *sharp* candidate: the mean of the two largest short-window levels, each divided by what that band held
  just before, passes the threshold. Dividing lets a second earthquake show in the coda of the first.
- A *sustained* candidate: one band's long-window level passes half the threshold, and the whitened motion is
  nearly a pure state, linear or elliptical, by Samson's degree of polarization. This finds emergent arrivals.

Symmetric matrices are stored as ZZ, NN, EE, ZN, ZE, NE; antisymmetric ones as ZN, ZE, NE.
"""

import math

import numpy as np

from rtpol._jit import inline, kernel
from rtpol._stateful import Stateful
from rtpol._triggers.bands import DELAYS, advance, fade_in
from rtpol._triggers.plan import FADE_BEATS, MAX_STEPS, REWIND_BEATS, SETTLE_BEATS, Plan
from rtpol._types import Array, NoiseStatus

# Where things lie in a band's row of state. Everything before _NOISE belongs to one stretch of sound data.
_LAST = 3 * DELAYS  # the band's previous output
_SHORT = _LAST + 3
_LONG = _SHORT + 6
_TURN = _LONG + 6  # the long window's quadrature part
_SLOPE = _TURN + 3  # and its squared differences, which tell the frequency
_OPEN = _SLOPE + 1  # sums over this beat
_CLOSED = _OPEN + 6  # sums over the last beat, which wait for a beat before they count as noise
_LEVELS = _CLOSED + 6  # the short-window level at each step of the last beat
_RECENT = _LEVELS + MAX_STEPS  # the level before that
_FLAT = _RECENT + 1  # for how many samples each component has not changed; kept in the first band's row
_NOISE = _FLAT + 3
_INVERSE = _NOISE + 6
_ODD = _INVERSE + 6  # the mean of a streak of beats that did not fit the noise
_STREAK = _ODD + 6  # its length: positive if they were too loud, negative if too quiet
_COUNT = _STREAK + 1  # beats in the noise estimate
_FIELDS = _COUNT + 1

_LOUD, _QUIET = 4.0, 0.125  # a beat this far from the noise is odd
_FALL_BEATS = 8  # so many quiet beats in a row are the new noise
_RISE_WINDOWS = 2  # and so are loud ones for this many noise windows
_DEAD_BEATS = 3
_RECENT_BEATS = 1.5
_SUSTAINED = 0.7  # of the threshold
_PURE = 0.7
_TINY = 1e-60

NOTHING, SHARP, SUSTAINED = 0, 1, 2


@inline
def _whitened_power(row: Array, at: int) -> float:
    total = 0.0
    for k in range(6):
        total += row[_INVERSE + k] * row[at + k] * (1 if k < 3 else 2)
    return total / 3


@inline
def _level(row: Array, at: int, vertical_weight: float) -> float:
    vertical = row[at] / (row[_NOISE] + 1e-8 * (row[_NOISE + 1] + row[_NOISE + 2]) + _TINY)
    return float(vertical_weight * vertical + (1 - vertical_weight) * _whitened_power(row, at))


@inline
def _place(i: int, j: int) -> int:
    return i if i == j else i + j + 2


@kernel
def _purity(row: Array) -> float:
    """Samson's degree of polarization of the long window's whitened, complex covariance."""
    slope = row[_SLOPE] / (row[_LONG] + row[_LONG + 1] + row[_LONG + 2])
    scale = 1 / (slope * max(0.1, 4 - slope))  # 1 / (2 sin ω)², which turns lag products into quadrature
    square = 0.0
    for n in range(81):
        i, j, k, m = n // 27, n // 9 % 3, n // 3 % 3, n % 3
        product = row[_LONG + _place(j, k)] * row[_LONG + _place(m, i)]
        if j != k and m != i:
            sign = 1.0 if (j < k) == (m < i) else -1.0
            product -= sign * scale * row[_TURN + j + k - 1] * row[_TURN + m + i - 1]
        square += row[_INVERSE + _place(i, j)] * row[_INVERSE + _place(k, m)] * product
    return (square / (3 * _whitened_power(row, _LONG) ** 2) - 1) / 2


@kernel
def _learn(row: Array, warmup: int, window: float) -> None:
    """Take the closed beat into the noise, unless it is loud. A long streak of odd beats replaces the noise."""
    power = _whitened_power(row, _CLOSED) if row[_COUNT] >= warmup else 1.0
    odd = 1 if power > _LOUD else -1 if power < _QUIET else 0
    row[_STREAK] = row[_STREAK] + odd if row[_STREAK] * odd > 0 else odd
    row[_COUNT] += 1
    replace = row[_STREAK] <= -_FALL_BEATS or row[_STREAK] >= max(_RISE_WINDOWS * window, _FALL_BEATS)
    for k in range(6):
        if odd:
            row[_ODD + k] += (row[_CLOSED + k] - row[_ODD + k]) / min(abs(row[_STREAK]), _FALL_BEATS)
        if replace:
            row[_NOISE + k] = row[_ODD + k]
        elif odd <= 0:
            row[_NOISE + k] += (row[_CLOSED + k] - row[_NOISE + k]) / min(row[_COUNT], window)
    if replace:
        row[_STREAK] = 0

    # A loaded diagonal keeps dead and identical channels invertible.
    floor = 1e-8 * (row[_NOISE] + row[_NOISE + 1] + row[_NOISE + 2]) + _TINY
    zz, nn, ee = 1.01 * row[_NOISE] + floor, 1.01 * row[_NOISE + 1] + floor, 1.01 * row[_NOISE + 2] + floor
    zn, ze, ne = row[_NOISE + 3], row[_NOISE + 4], row[_NOISE + 5]
    minors = (
        nn * ee - ne * ne,
        zz * ee - ze * ze,
        zz * nn - zn * zn,
        ze * ne - zn * ee,
        zn * ne - ze * nn,
        zn * ze - zz * ne,
    )
    for k in range(6):
        row[_INVERSE + k] = minors[k] / (zz * minors[0] + zn * minors[3] + ze * minors[4])


@inline
def _filter_step(row: Array, band: Array, rates: Array, block: Array, beat: int) -> None:
    zz = nn = ee = zn = ze = ne = turn_zn = turn_ze = turn_ne = slope = 0.0
    z0, n0, e0 = row[_LAST], row[_LAST + 1], row[_LAST + 2]
    step = block.shape[1]
    for i in range(step):
        z = advance(band, row, 0, block[0, i])
        n = advance(band, row, DELAYS, block[1, i])
        e = advance(band, row, 2 * DELAYS, block[2, i])
        zz, nn, ee, zn, ze, ne = zz + z * z, nn + n * n, ee + e * e, zn + z * n, ze + z * e, ne + n * e
        turn_zn, turn_ze, turn_ne = turn_zn + z0 * n - z * n0, turn_ze + z0 * e - z * e0, turn_ne + n0 * e - n * e0
        slope += (z - z0) ** 2 + (n - n0) ** 2 + (e - e0) ** 2
        z0, n0, e0 = z, n, e
    row[_LAST], row[_LAST + 1], row[_LAST + 2] = z0, n0, e0
    sums, per_step, per_beat = (zz, nn, ee, zn, ze, ne, turn_zn, turn_ze, turn_ne, slope), 1 / step, 1 / beat
    for k in range(6):
        row[_SHORT + k] += rates[0] * (sums[k] * per_step - row[_SHORT + k])
        row[_OPEN + k] += sums[k] * per_beat
    for k in range(10):
        row[_LONG + k] += rates[1] * (sums[k] * per_step - row[_LONG + k])


@inline
def _take_step(ring: Array, index: int, age: int, beat: int, flat: Array, block: Array) -> bool:
    """Copy a step's differences into `block`. True if a dead component came back to life."""
    revived, at = False, index % ring.shape[1]
    for i in range(block.shape[1]):
        weight = fade_in(age + i, FADE_BEATS * beat)
        for c in range(3):
            difference = ring[c, at + i]
            revived |= difference != 0 and flat[_FLAT + c] >= _DEAD_BEATS * beat
            flat[_FLAT + c] = 0 if difference else flat[_FLAT + c] + 1
            block[c, i] = weight * difference + 1e-40  # keeps a dead channel's delays from going subnormal
    return revived


@kernel
def _scan(
    ring: Array,
    states: Array,
    guard: Array,
    bands: Array,
    rates: Array,
    block: Array,
    index: int,
    stop: int,
    origin: int,
    watch_from: int,
    guarded_until: int,
    beat: int,
    warmup: int,
    window: float,
    threshold: float,
    vertical_weight: float,
) -> tuple[int, int, int]:
    """Go on by whole steps toward `stop`. Returns the index reached, the candidate there, and its band (-1: revival)."""
    state, step = states[0], block.shape[1]
    while index + step <= stop:
        if _take_step(ring, index, index - origin, beat, state[0], block):
            return index + step, NOTHING, -1
        slot = _LEVELS + index % beat // step
        index += step
        first, second, best, sustained = 0.0, 0.0, 0, -1
        for b in range(len(state)):
            row = state[b]
            _filter_step(row, bands[b], rates[b], block, beat)
            if row[_COUNT] < 2:
                continue
            level = _level(row, _SHORT, vertical_weight)
            row[_RECENT] += (row[slot] - row[_RECENT]) * (step / (_RECENT_BEATS * beat))
            row[slot] = level
            level /= max(1.0, row[_RECENT], guard[b, 0] if index < guarded_until else 0.0)
            if level > first:
                first, second, best = level, first, b
            elif level > second:
                second = level
            level = _level(row, _LONG, vertical_weight)
            purity = _purity(row) if level > _SUSTAINED * threshold else 0.0
            if index >= guarded_until and (level < _SUSTAINED * threshold / 2 or 0 < purity < _PURE / 2):
                guard[b, 1] = 1
            elif guard[b, 1] and purity > _PURE:
                sustained = b
        if index % beat == 0:
            kept = states[1 + index // beat % (REWIND_BEATS + 1)]
            for b in range(len(state)):
                row = state[b]
                if index - origin >= (FADE_BEATS + 2) * beat:
                    _learn(row, warmup, window)
                for k in range(6):
                    row[_CLOSED + k], row[_OPEN + k] = row[_OPEN + k], 0.0
                for k in range(_FIELDS):
                    kept[b, k] = row[k]
        if index >= watch_from:
            if first * (max(second, 1.0) if len(state) > 1 else first / 4) > threshold**2:
                return index, SHARP, best
            if sustained >= 0:
                return index, SUSTAINED, sustained
    return index, NOTHING, 0


class Bank(Stateful):
    """Reads a `History`'s ring, and stops at candidates."""

    _state = ("_states", "_guard", "_guarded_until", "index", "origin")

    def __init__(self, plan: Plan, upright: bool = True) -> None:
        self._plan = plan
        self._vertical_weight = plan.scale.vertical_weight if upright else 0.0
        count = len(plan.bands)
        self._states = np.zeros((REWIND_BEATS + 2, count, _FIELDS))  # now, and at the last few beats
        self._guard = np.zeros((count, 2))  # the level at the last candidate; whether a sustained one may come
        self._block = np.empty((3, plan.step))
        beat_s = plan.beat / plan.rate_hz
        self._warmup = max(3, int(plan.settings.warmup_s / beat_s + 1e-6) - FADE_BEATS - 1)
        self._window = max(float(_FALL_BEATS), plan.settings.noise_window_s / beat_s)
        self.memory_s = beat_s * (self._warmup + 10 * self._window)
        self.restart(0)

    def restart(self, index: int) -> None:
        """Start the bands afresh at `index`, keeping the noise estimate."""
        self.index = self.origin = index
        self._guarded_until = 0
        self._states[0, :, :_NOISE] = 0
        self._states[1:] = self._states[0]
        self._guard[:] = 0

    @property
    def ready(self) -> bool:
        settled = self.index - self.origin >= SETTLE_BEATS * self._plan.beat
        return settled and bool(self._states[0, 0, _COUNT] >= self._warmup)

    @property
    def live(self) -> Array:
        """Which components have changed lately."""
        return self._states[0, 0, _FLAT:_NOISE] < _DEAD_BEATS * self._plan.beat

    @property
    def noise(self) -> NoiseStatus:
        state = self._states[0]
        if state[0, _COUNT] < self._warmup:
            return NoiseStatus("warming_up", 0.0, None)
        held = max(0.0, *state[:, _STREAK].tolist())
        rms = math.sqrt(state[:, _NOISE : _NOISE + 3].sum() / 3)
        return NoiseStatus("holding" if held > 1 else "tracking", held * self._plan.beat / self._plan.rate_hz, rms)

    def scan(self, ring: Array, stop: int, watch_from: int) -> int:
        """Go on toward `stop`, or to the first candidate from `watch_from` on. Returns its kind and band."""
        plan = self._plan
        self.index, kind, band = _scan(
            ring,
            self._states,
            self._guard,
            plan.bands,
            plan.rates,
            self._block,
            self.index,
            stop,
            self.origin,
            watch_from,
            self._guarded_until,
            plan.beat,
            self._warmup,
            self._window,
            float(plan.settings.threshold),
            self._vertical_weight,
        )
        if band < 0:  # the noise estimate has lost sight of the component that revived
            self._states[0] = 0
            self.restart(self.index)
        return kind

    @property
    def rewind_index(self) -> int:
        return max(self.origin, (self.index // self._plan.beat - REWIND_BEATS) * self._plan.beat)

    def rewind(self) -> None:
        """Go back to `rewind_index`, as if nothing since had been seen."""
        self.index = self.rewind_index
        self._states[0] = self._states[1 + self.index // self._plan.beat % (REWIND_BEATS + 1)]

    def guard(self) -> None:
        """Hysteresis: for a while, a new candidate must stand out from the present level."""
        self._guard[:, 0] = self._states[0, :, _LEVELS:_RECENT].max(axis=1)
        self._guard[:, 1] = 0
        self._guarded_until = self.index + SETTLE_BEATS * self._plan.beat
