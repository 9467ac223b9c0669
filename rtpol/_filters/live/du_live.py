"""The method `du-live`."""

from typing import Any

import numpy as np
from pydantic import Field

from rtpol._core.errors import DataError, SettingsError
from rtpol._core.settings import Seconds, Settings
from rtpol._core.stateful import Stateful
from rtpol._core.types import NoiseStatus, Samples
from rtpol._filters.base import Method
from rtpol._filters.live.bank import MEMORY
from rtpol._filters.live.layout import BAND, LEARNED, SENSOR, layout, usual_lag
from rtpol._filters.live.noise import estimate, start_shock
from rtpol._filters.live.prediction import predicted
from rtpol._filters.live.stream import advance

_LEAST_LAG, _MOST_LAG = 2, 5000  # samples
_WARM_UP_S, _WARM_UP_SAMPLES = 20.0, 20
_MEMORY_NOISE_WINDOWS = 6


class DuLiveSettings(Settings):
    lookahead_s: float | None = Field(None, gt=0, le=60)
    threshold: float = Field(6.0, ge=2, le=1e6)
    noise_window_s: Seconds = 600.0


class _Records(Stateful):
    """An array of records, saved field by field."""

    def __init__(self, count: int, fields: np.dtype[np.void]) -> None:
        self.array = np.zeros(count, fields)
        self.names = fields.names or ()

    def save_state(self) -> dict[str, Any]:
        return {name: self.array[name].copy() for name in self.names}

    def load_state(self, state: dict[str, Any]) -> None:
        for name in self.names:
            self.array[name] = state[name]


class DuLive(Method):
    """A Wiener filter for whatever exceeds the noise before it, with a short look-ahead. It is this project's own.

    From Du, Foulger and Mao (2000) it takes the measuring of each frequency against the pre-signal noise. It does not
    weight by polarization, and it puts all three components through one filter, so the direction of motion is kept.

    1. Causal band-passes measure the power in each half octave (bank.py), and its level in noise (noise.py).
    2. A band's gate opens where that power passes `threshold` times the noise's. The signal's share of an open band is
       Wiener's 1 - noise / power (gate.py).
    3. Ten times a second, the filter is found that best estimates such a signal in such noise, one look-ahead ago
       (wiener.py). With every gate shut it is skipped, and the output is exactly zero.

    The first 20 s are held until they have given a noise estimate, and then filtered too. A segment that ends sooner is
    filtered against its own quieter parts, an estimate that is not kept. Constant input gives zeros.
    """

    settings_type = DuLiveSettings
    _state = ("_mode", "_held", "_fixed_for", "_sensor", "_memory", "_bands", "_past", "_history", "_weights")

    def __init__(self, rate_hz: float, settings: DuLiveSettings) -> None:
        lag = _lag(rate_hz, settings.lookahead_s)
        self._rate_hz, self._warm_up = rate_hz, max(round(_WARM_UP_S * rate_hz), _WARM_UP_SAMPLES)
        self._layout = shared = layout(rate_hz, lag, settings.threshold, settings.noise_window_s)
        self.lookahead_s, self.hop = lag / rate_hz, shared.lesson
        self.memory_s = _MEMORY_NOISE_WINDOWS * max(settings.noise_window_s, 5 * shared.bank.longest_ring_s)
        basis, bands = shared.basis, len(shared.bands)
        self._constants = (
            *(shared.common, shared.bands, shared.coefficients),
            *(basis.rows, basis.covariances, basis.correlations),
        )
        self._mode = "warming_up"  # or "rolling", or "fixed"
        self._held = np.empty((3, 0))
        self._fixed_for = 0  # samples since the noise was fixed
        self._sensor, self._memory, self._bands = _Records(1, SENSOR), _Records(1, MEMORY), _Records(bands, BAND)
        self._past = np.zeros((lag // shared.beat + 1, bands, 2))
        self._history = np.zeros((3, 2 * (2 * lag + 1)))
        self._weights = np.zeros((2, basis.rows.shape[1]))
        self._count = self._sensor.array["count"]  # a view

    @property
    def noise(self) -> NoiseStatus:
        if self._mode == "warming_up":
            return NoiseStatus("warming_up", 0.0, None)
        rms = float(np.sqrt(self._bands.array["noise"].sum() / 3))
        if self._mode == "fixed":
            return NoiseStatus("fixed", self._fixed_for / self._rate_hz, rms)
        holding_s = float(self._sensor.array["holding_s"][0])
        return NoiseStatus("holding" if holding_s else "tracking", holding_s, rms)

    def fix_noise(self, samples: Samples) -> None:
        if samples.shape[1] < _WARM_UP_SAMPLES:
            raise DataError(f"the noise window holds {samples.shape[1]} samples; it needs at least {_WARM_UP_SAMPLES}")
        estimate(self._layout, samples, self._bands.array)
        self._mode, self._fixed_for = "fixed", 0

    def push(self, samples: Samples) -> Samples:
        if self._mode == "fixed":
            self._fixed_for += samples.shape[1]
        return self._hold(samples) if self._mode == "warming_up" else self._filter(samples)

    def flush(self) -> Samples:
        first, lag = np.empty((3, 0)), self._layout.lag
        if self._held.size:
            estimate(self._layout, self._held, self._bands.array)
            first, self._held = self._filter(self._held), np.empty((3, 0))
        count, taps = int(self._count[0]), 2 * lag + 1
        if not count:
            return first
        last = self._history[:, count % taps : count % taps + taps][:, -count:]
        rest = self._filter(predicted(last, lag) + self._sensor.array["offset"].T, real=False)
        self._count[0] = 0
        return np.concatenate((first, rest), axis=1)

    def _hold(self, samples: Samples) -> Samples:
        """Keep samples until there are enough for an estimate. A constant start says nothing of the noise."""
        held = np.concatenate((self._held, samples), axis=1)
        moved = np.append((held != held[:, :1]).any(axis=0), True)
        constant = max(int(moved.argmax()) - 1, 0)
        silence, held = np.zeros((3, constant)), np.ascontiguousarray(held[:, constant:])
        if held.shape[1] < self._warm_up:
            self._held = held.copy()
            return silence
        estimate(self._layout, held[:, : self._warm_up].copy(), self._bands.array)
        self._mode, self._held = "rolling", np.empty((3, 0))
        return np.concatenate((silence, self._filter(held)), axis=1)

    def _filter(self, samples: Samples, real: bool = True) -> Samples:
        early = self._layout.lag - self._count[0]  # outputs for times before the segment's start
        if early == self._layout.lag and samples.size:
            self._begin(samples[:, 0])
        out = np.empty(samples.shape)
        records = self._sensor.array, self._memory.array, self._bands.array
        learning = real and self._mode == "rolling"
        advance(*self._constants, *records, self._past, self._history, self._weights, real, learning, samples, out)
        return np.ascontiguousarray(out[:, early:]) if early > 0 else out

    def _begin(self, first: Samples) -> None:
        bands = self._bands.array
        for name in self._bands.names:
            if name not in LEARNED:
                bands[name] = 0
        for array in (self._sensor.array, self._memory.array, self._past, self._history, self._weights):
            array[:] = 0
        self._sensor.array["offset"] = first
        bands["quick"], bands["just_now"], bands["lately"] = bands["noise"], bands["usual"], bands["usual"]
        bands["settling"] = start_shock(self._layout, bands["noise"])


def _lag(rate_hz: float, lookahead_s: float | None) -> int:
    if lookahead_s is None:
        return usual_lag(rate_hz)
    lag = int(lookahead_s * rate_hz + 1e-9)
    if not _LEAST_LAG <= lag <= _MOST_LAG:
        raise SettingsError(
            f"lookahead_s = {lookahead_s:g} is {lag} samples at {rate_hz:g} Hz; allowed: {_LEAST_LAG} to "
            f"{_MOST_LAG} samples ({_LEAST_LAG / rate_hz:g} to {_MOST_LAG / rate_hz:g} s)"
        )
    return lag
