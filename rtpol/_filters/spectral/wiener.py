"""The optimum filter that removes what is left of the microseism after `du`."""

from functools import lru_cache

import numpy as np
from pydantic import Field
from scipy import fft

from rtpol._core.errors import SettingsError
from rtpol._core.settings import Seconds, Settings, window_samples
from rtpol._core.types import Array, Samples
from rtpol._filters.base import Method
from rtpol._signal.multitaper import hann

_USUAL_PERIOD_S = 6.0
_PERIODS_S = np.geomspace(3, 10, 241)  # where the microseism's peak is looked for
_BLOCK_PERIODS = 10  # the offset and the period are measured once in this many periods,
_BLOCKS = 8  # over this many blocks
_NOISE_POWER = 1e3  # of the sinusoid, relative to the signal
_SKIRT_DENSITY = 30.0  # the peak of the spread noise's spectrum, relative to the signal's
_MAX_TAPS = 60_000


class WienerSettings(Settings):
    period_s: Seconds | None = None
    cycles: float = Field(3.0, ge=1, le=20)
    spread: float = Field(0.3, ge=0, le=0.5)


class Wiener(Method):
    """Du et al. (2000), section 3.3, after Douglas (1997), Bull. Seism. Soc. Am. 87, 770-777.

    An FIR filter h, `cycles` periods long, solves (Rs + Rn) h = rs. The noise's autocorrelation Rn is that of a
    sinusoid of `period_s`. The signal's, Rs, is that of an instrument with a flat response.

    It estimates the present sample from the past alone, and h[0] is positive: nothing precedes an onset, the first
    motion keeps its sign, and there is no look-ahead.

    Departures: a real microseism is no single line, so weaker noise is added around it, as a Gaussian whose deviation
    is `spread` times the frequency (0 gives the paper's model). The instrument's true response is not used. The offset
    is taken off first. Without `period_s`, the period starts at 6 s and follows the input's peak between 3 and 10 s.
    """

    settings_type = WienerSettings
    _state = ("_block", "_filled", "_history", "_means", "_spectra", "_offsets", "_periods_s")

    def __init__(self, rate_hz: float, settings: WienerSettings) -> None:
        self._rate_hz, self._settings = rate_hz, settings
        period_s = settings.period_s or _USUAL_PERIOD_S
        window_samples("period_s", settings.period_s or _PERIODS_S[0], rate_hz, 3)
        longest_s = settings.cycles * (settings.period_s or _PERIODS_S[-1])
        self._reach = round(longest_s * rate_hz)
        if self._reach > _MAX_TAPS:
            raise SettingsError(
                f"cycles × period_s is {longest_s:g} s, or {self._reach} samples at {rate_hz:g} Hz; "
                f"allowed: up to {_MAX_TAPS} samples"
            )
        self.hop = window_samples("ten times period_s", _BLOCK_PERIODS * period_s, rate_hz, 1)
        self.lookahead_s = 0.0
        self.memory_s = (_BLOCKS + 2) * self.hop / rate_hz + longest_s
        self._block = np.zeros((3, self.hop))
        self._spectra: list[Array] = []  # of the last blocks at _PERIODS_S, each summing to 1
        self._periods_s = [period_s, period_s]  # at the present block's start and end
        self.flush()

    def push(self, samples: Samples) -> Samples:
        out, done = np.empty(samples.shape), 0
        while done < samples.shape[1]:
            span = slice(done, min(done + self.hop - self._filled, samples.shape[1]))
            out[:, span], done = self._filter(samples[:, span]), span.stop
            if self._filled == self.hop:
                self._measure()
        return out

    def flush(self) -> Samples:
        self._filled: int = 0
        self._history = np.zeros((3, self._reach))  # the last input, less its offset
        self._means: list[Array] = []  # of the last blocks
        self._offsets: list[Array] = []  # at the present block's start and end; none in a segment's first block
        return np.empty((3, 0))

    def _filter(self, samples: Samples) -> Samples:
        """Filter part of one block, across which the offset and the period glide to their new values."""
        first, end = self._filled, self._filled + samples.shape[1]
        self._block[:, first:end], self._filled = samples, end
        counts = np.arange(first + 1, end + 1)
        glide = counts / self.hop
        if self._offsets:
            centred = samples - self._offsets[0] - (self._offsets[1] - self._offsets[0]) * glide
        else:
            moved = self._block[:, :end] - self._block[:, :1]
            centred = moved[:, first:] - np.cumsum(moved, axis=1)[:, first:] / counts
        joined = np.concatenate((self._history, centred), axis=1)
        self._history = joined[:, -self._reach :].copy()
        old_s, new_s = self._periods_s
        out = self._convolve(joined, old_s)
        return out if new_s == old_s else out + (self._convolve(joined, new_s) - out) * glide

    def _convolve(self, joined: Samples, period_s: float) -> Samples:
        taps = _design(self._rate_hz, period_s, self._settings.cycles, self._settings.spread)
        return np.array([np.convolve(row[self._reach - len(taps) + 1 :], taps, "valid") for row in joined])

    def _measure(self) -> None:
        self._filled = 0
        moved = self._block - self._block[:, :1]
        mean = moved.mean(axis=1, keepdims=True)
        self._means = [*self._means, self._block[:, :1] + mean][-_BLOCKS:]
        offset = np.median(self._means, axis=0)
        self._offsets = [self._offsets[1] if self._offsets else offset, offset]
        period_s = self._settings.period_s or self._peak_period_s(moved - mean)
        self._periods_s = [self._periods_s[1], period_s]

    def _peak_period_s(self, block: Samples) -> float:
        """Every block counts alike, so that an earthquake does not outweigh the microseism."""
        size = fft.next_fast_len(8 * self.hop, real=True)
        spectrum = fft.rfft(block * hann(self.hop), size)[:, : int(size / (_PERIODS_S[0] * self._rate_hz)) + 3]
        power = (np.abs(spectrum) ** 2).sum(axis=0)
        power = np.interp(size / (_PERIODS_S * self._rate_hz), np.arange(len(power)), power)
        if not power.any():
            return self._periods_s[1]
        self._spectra = [*self._spectra, power / power.sum()][-_BLOCKS:]
        return float(_PERIODS_S[np.argmax(np.sum(self._spectra, axis=0))])


@lru_cache(maxsize=64)
def _design(rate_hz: float, period_s: float, cycles: float, spread: float) -> Array:
    """Rs is the identity and Rn a sum of a few sinusoids, so the equations shrink to two unknowns a sinusoid."""
    period, step = period_s * rate_hz, 1 / (2 * cycles)  # closer frequencies than the filter can tell apart
    side = int(2 * spread / step)
    offsets = np.arange(-side, side + 1) * step
    powers = _SKIRT_DENSITY * 2 * step / period * np.exp(-0.5 * (offsets / spread) ** 2) if side else np.zeros(1)
    powers[side] += _NOISE_POWER
    phases = 2 * np.pi * np.outer(1 + offsets, np.arange(round(cycles * period))) / period
    basis = np.concatenate((np.cos(phases), np.sin(phases)))
    taps: Array = -np.linalg.solve(basis @ basis.T + np.diag(np.tile(1 / powers, 2)), basis[:, 0]) @ basis
    taps[0] += 1
    return taps
