"""The noise's spectral matrix N(f), estimated while the data flows.

Du et al. (2000) take N from a window that an analyst marks before the signal. Here it is a running mean over windows
half a window apart, each taken in only once a later window begins after its end. In each band, a window counts for
less the more that it, or one within a window of it, exceeds N: this keeps out earthquakes and spikes. A band that
stays above or below N for long starts its mean afresh, so a lasting change never locks the estimate.
"""

from typing import Any, Literal

import numpy as np

from rtpol._jit import kernel
from rtpol._polarization.multitaper import WindowSpectra, slepian_pairs, window_spectra
from rtpol._polarization.whitening import fill_whitened_power, fill_whitener
from rtpol._stateful import Stateful
from rtpol._types import Array, NoiseStatus, Samples

_LAG = 2  # updates between a window's arrival and its use
_NOISE_UP_TO, _SIGNAL_FROM = 1.6, 2.4  # power over N's: a window's weight falls from 1 to 0 between these
_FALLEN_BELOW = 0.3
_RISE_PATIENCE, _FALL_PATIENCE = 2.5, 0.5  # in noise windows
_NEIGHBOURS = 2  # resolution widths either side over which power is compared with N's
_HOLDING_SHARE = 1 / 3  # of the octaves


class NoiseSpectrum(Stateful):
    """N(f) for windows of `length` samples that arrive every `step_s`, averaged over about `memory_s`.

    Rolling, it is kept for bands of `width` bins, which saves memory and loses little if the tapers smooth over more.
    """

    _state = ("_mode", "_mean", "_count", "_above", "_below", "_waiting", "_excess", "_age_s")

    def __init__(self, length: int, tapers: int, width: int, step_s: float, memory_s: float) -> None:
        self._length, self._tapers, self._width, self._step_s = length, tapers, width, step_s
        self._span = max(memory_s / step_s, 2.0)  # in updates
        self._reach = -(-_NEIGHBOURS * tapers // width)
        self.forget()

    def forget(self) -> None:
        self._mode: Literal["warming_up", "tracking", "holding", "fixed"] = "warming_up"
        self._mean = np.zeros((9, 0))
        self._count, self._above, self._below = np.zeros((3, 0), np.float32)  # in updates, for each band
        self._waiting: list[dict[str, Any]] = []  # windows not yet taken in
        self._excess: list[Array] = []  # power over N's, of those windows and the one before them
        self._age_s = 0.0
        self._derive()

    def load_state(self, state: dict[str, Any]) -> None:
        super().load_state(state)
        self._derive()

    @property
    def ready(self) -> bool:
        return self._mode != "warming_up"

    @property
    def status(self) -> NoiseStatus:
        return NoiseStatus(self._mode, self._age_s, self._rms)

    def whitener(self) -> Array:
        """(9, bins): W such that W N W† is `power` times the identity."""
        return self._per_bin(self._whitener)

    def power(self) -> Array:
        """(bins,): the trace of N."""
        return np.repeat(self._mean[:3].sum(axis=0), self._band_width())[: self._length // 2 + 1]

    def fix(self, samples: Samples) -> None:
        """Take N from all of these samples, for good."""
        self.forget()
        size = min(self._length, samples.shape[1])
        starts = range(0, samples.shape[1] - size + 1, size // 2)
        windows = (self._spectra(samples[:, start : start + size]) for start in starts)
        self._mean = sum(window.matrix * np.float64(window.scale**2) for window in windows) / len(starts)
        self._mode = "fixed"
        self._derive()

    def start(self, samples: Samples) -> None:
        """Make the first estimate from a segment's first samples."""
        size = min(self._length, samples.shape[1])
        starts = range(0, samples.shape[1] - size + 1, max(size // 2, 1))
        windows = [self._spectra(samples[:, start : start + size]) for start in starts]
        self._mean = sum(self._per_band(window.matrix) * np.float64(window.scale**2) for window in windows) / len(
            starts
        )
        self._count = np.full(self._mean.shape[1], len(starts), np.float32)
        self._above, self._below = np.zeros_like(self._count), np.zeros_like(self._count)
        self._mode = "tracking"
        self._derive()

    def offer(self, window: WindowSpectra) -> None:
        """Take the next window, and update N from the one that ended as it began."""
        self._age_s += self._step_s
        if self._mode == "fixed":
            return
        matrix = self._per_band(window.matrix)
        self._waiting.append({"matrix": matrix, "power": window.scale**2})
        self._excess.append(self._power_over_noise(matrix, window.scale**2))
        if len(self._waiting) > _LAG:
            self._take_oldest()

    def end_segment(self) -> None:
        while self._waiting:
            self._take_oldest()
        self._excess = []

    def _take_oldest(self) -> None:
        window, excess = self._waiting.pop(0), np.array(self._excess)
        self._excess = self._excess[-len(self._waiting) - 1 :]
        weight = np.empty_like(self._count)
        _weigh(excess, self._span, self._count, self._above, self._below, weight)
        _blend(window["matrix"], window["power"], weight, self._count, self._mean)
        octaves = 1 / np.arange(1, len(weight) + 1)
        holding = octaves[weight < 0.5].sum() > _HOLDING_SHARE * octaves.sum()
        self._mode = "holding" if holding else "tracking"
        self._age_s = self._age_s if holding else 0.0
        self._derive()

    def _power_over_noise(self, matrix: Array, power: float) -> Array:
        whitened = np.empty_like(self._count)
        fill_whitened_power(matrix, self._whitener, whitened)
        ratio = np.minimum(whitened * np.float64(power) / np.maximum(self._mean[:3].sum(axis=0), 1e-30 * power), 1e6)
        padded = np.concatenate((ratio[: self._reach][::-1], ratio, ratio[::-1][: self._reach]))
        taps = len(padded) - len(ratio) + 1
        return np.convolve(padded, np.full(taps, 1 / taps), "valid").astype(np.float32)

    def _derive(self) -> None:
        self._whitener = np.empty(self._mean.shape, np.float32)
        self._rms = None
        if self._mean.size:
            fill_whitener(self._mean, self._whitener)
            self._rms = float(np.sqrt(self._mean[:3].mean()))

    def _spectra(self, samples: Samples) -> WindowSpectra:
        """A piece shorter than a window gets tapers of its own length, and zeros after it."""
        size = samples.shape[1]
        if size <= 2 * self._tapers:
            return window_spectra(np.zeros((3, self._length)), slepian_pairs(self._length, self._tapers))
        after = ((0, 0), (0, self._length - size))
        window = np.ascontiguousarray(np.pad(samples, after, mode="mean"))
        return window_spectra(window, np.pad(slepian_pairs(size, self._tapers), after))

    def _band_width(self) -> int:
        return 1 if self._mode == "fixed" else self._width

    def _per_band(self, matrix: Array) -> Array:
        bands = np.empty((9, -(-matrix.shape[1] // self._width)), np.float32)
        _average_bins(matrix, self._width, bands)
        return bands

    def _per_bin(self, bands: Array) -> Array:
        if self._band_width() == 1:
            return bands
        bins = np.empty((9, self._length // 2 + 1), np.float32)
        _repeat_bands(bands, self._width, bins)
        return bins


@kernel
def _average_bins(bins: Array, width: int, bands: Array) -> None:
    for row in range(9):
        for band in range(bands.shape[1]):
            first, end = band * width, min((band + 1) * width, bins.shape[1])
            total = np.float32(0)
            for f in range(np.uint64(first), np.uint64(end)):
                total += bins[row, f]
            bands[row, band] = total / np.float32(end - first)


@kernel
def _repeat_bands(bands: Array, width: int, bins: Array) -> None:
    for row in range(9):
        for first in range(width):
            for band in range((bins.shape[1] - first + width - 1) // width):
                bins[row, np.uint64(first + band * width)] = bands[row, band]


@kernel
def _weigh(excess: Array, span: float, count: Array, above: Array, below: Array, weight: Array) -> None:
    """Each band's weight for one window, from the excess of the windows around it. Updates the band's counts."""
    for f in range(len(weight)):
        worst = 0.0
        for window in range(len(excess)):
            worst = max(worst, excess[window, f])
        worst /= 1 + 2 / max(count[f], 1.0)  # a mean of few windows is itself rough
        share = min(max((_SIGNAL_FROM - worst) / (_SIGNAL_FROM - _NOISE_UP_TO), 0.0), 1.0)
        above[f] = max(above[f] + 1 - 4 * share, 0.0)
        below[f] = below[f] + 1 if worst < _FALLEN_BELOW else 0.0
        if above[f] > _RISE_PATIENCE * span or below[f] > _FALL_PATIENCE * span:
            share, count[f], above[f], below[f] = 1.0, 0.0, 0.0, 0.0
        count[f] = min(count[f] + share, (span + 1) / 2)  # as steady as a plain mean of `span` windows
        weight[f] = share


@kernel
def _blend(matrix: Array, power: float, weight: Array, count: Array, mean: Array) -> None:
    for row in range(9):
        for f in range(len(weight)):
            rate = np.float64(weight[f]) / count[f]
            mean[row, f] = (1 - rate) * mean[row, f] + rate * power * matrix[row, f]
