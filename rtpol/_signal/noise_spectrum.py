"""The noise's spectral matrix N(f), estimated while the data flows.

Du et al. (2000) take N from a window that an analyst marks before the signal. Here it is a running mean over windows
half a window apart, each taken in only once a later window begins after its end. In each band, a window counts for
less the more that it, or one within a window of it, exceeds N: this keeps out earthquakes and spikes.
"""

from collections.abc import Iterator
from typing import Any, Literal

import numpy as np

from rtpol._core.jit import kernel
from rtpol._core.stateful import Stateful
from rtpol._core.types import Array, NoiseStatus, Samples
from rtpol._signal.multitaper import WindowSpectra, slepian_pairs, window_spectra
from rtpol._signal.noise_weights import STEADY_WITHIN, new_history, weigh
from rtpol._signal.whitening import fill_excess, fill_whitener

_LAG = 2  # updates between a window's arrival and its use
_NEIGHBOURS = 2  # resolution widths either side over which power is compared with N's
_HOLDING_SHARE = 1 / 3  # of the octaves


class NoiseSpectrum(Stateful):
    """N(f) for windows of `length` samples that arrive every `step_s`, averaged over about `memory_s`.

    Rolling, it is kept for bands of `width` bins, which saves memory and loses little if the tapers smooth over more.
    """

    _state = ("_mode", "_mean", "_history", "_waiting", "_excess", "_age_s")

    def __init__(self, length: int, tapers: int, width: int, step_s: float, memory_s: float) -> None:
        self._length, self._tapers, self._width, self._step_s = length, tapers, width, step_s
        self._span = max(memory_s / step_s, 2.0)  # in updates
        self._reach = -(-_NEIGHBOURS * tapers // width)
        self.forget()

    def forget(self) -> None:
        self._mode: Literal["warming_up", "tracking", "holding", "fixed"] = "warming_up"
        self._mean: Array = np.zeros((9, 0))
        self._history = new_history(np.zeros(0))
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
        return self._per_bin(self._band_whitener())

    def excess(self, window: WindowSpectra) -> Array:
        """(bins,): the window's power over the noise's, Tr(N⁻¹S) / 3."""
        if self._mode == "fixed":
            return self._power_over_noise(window.matrix, window.scale**2)
        bands = self._power_over_noise(self._per_band(window.matrix), window.scale**2)
        return np.repeat(bands, self._width)[: window.matrix.shape[1]]

    def fix(self, samples: Samples) -> None:
        """Take N from all of these samples, for good."""
        self.forget()
        self._mean = np.zeros((9, self._length // 2 + 1))
        for count, window in enumerate(self._pieces(samples, min(self._length, samples.shape[1])), 1):
            self._mean += (window.matrix * np.float64(window.scale**2) - self._mean) / count
        self._mode = "fixed"
        self._derive()

    def start(self, samples: Samples, size: int) -> None:
        """Make the first estimate from pieces of `size` samples, less those far above the quietest in each band."""
        pieces = list(self._pieces(samples, size))
        live = [piece for piece in pieces if piece.live.any()] or pieces
        matrices = np.array([self._per_band(piece.matrix) * np.float64(piece.scale**2) for piece in live])
        powers = np.array([self._smoothed(matrix[:3].sum(axis=0)) for matrix in matrices])
        quiet = powers <= STEADY_WITHIN * powers.min(axis=0)
        self._mean = np.ascontiguousarray((matrices * quiet[:, None]).sum(axis=0) / quiet.sum(axis=0))
        self._history = new_history(quiet.sum(axis=0))
        self._mode = "tracking"
        self._derive()

    def offer(self, window: WindowSpectra) -> None:
        """Take the next window, and update N from the one that ended as it began."""
        self._age_s += self._step_s
        if self._mode == "fixed":
            return
        if not window.live.any():  # a gap that was filled with a constant
            self._mode, self._waiting = "holding", []
            return
        matrix, power = self._per_band(window.matrix), window.scale**2
        excess = self._smoothed(self._power_over_noise(matrix, power)).astype(np.float32)
        self._waiting.append({"matrix": matrix, "power": power})
        self._excess = [*self._excess[-_LAG - 1 :], excess]
        if len(self._waiting) > _LAG:
            self._take_oldest()

    def end_segment(self) -> None:
        while self._waiting:
            self._take_oldest()
        self._excess = []

    def _take_oldest(self) -> None:
        window = self._waiting.pop(0)
        rate, held_share = weigh(np.max(self._excess, axis=0), self._span, self._history)
        _blend(window["matrix"], window["power"], rate, self._mean)
        self._mode = "holding" if held_share > _HOLDING_SHARE else "tracking"
        if self._mode == "tracking":
            self._age_s = 0.0
        self._derive()

    def _power_over_noise(self, matrix: Array, power: float) -> Array:
        excess = np.empty(matrix.shape[1])
        fill_excess(matrix, power, self._mean, self._band_whitener(), excess)
        return excess

    def _smoothed(self, bands: Array) -> Array:
        padded = np.concatenate((bands[: self._reach][::-1], bands, bands[::-1][: self._reach]))
        taps = len(padded) - len(bands) + 1
        return np.convolve(padded, np.full(taps, 1 / taps), "valid")

    def _derive(self) -> None:
        self._rms = float(np.sqrt(self._mean[:3].mean())) if self._mean.size else None

    def _band_whitener(self) -> Array:
        """Made anew for each window, since keeping it would add a twentieth to a sensor's memory."""
        whitener = np.empty(self._mean.shape, np.float32)
        fill_whitener(self._mean, whitener)
        return whitener

    def _pieces(self, samples: Samples, size: int) -> Iterator[WindowSpectra]:
        """Half-overlapping pieces. One shorter than a window gets tapers of its own length, and zeros after it."""
        if size <= 2 * self._tapers:  # too short to taper: there is no noise to be seen
            samples, size = np.zeros((3, self._length)), self._length
        after = ((0, 0), (0, self._length - size))
        tapers = np.pad(slepian_pairs(size, self._tapers), after)
        for start in range(0, samples.shape[1] - size + 1, size // 2):
            piece = samples[:, start : start + size] - samples[:, start : start + 1]
            yield window_spectra(np.ascontiguousarray(np.pad(piece, after, mode="mean")), tapers)

    def _per_band(self, matrix: Array) -> Array:
        bands = np.empty((9, -(-matrix.shape[1] // self._width)), np.float32)
        _average_bins(matrix, self._width, bands)
        return bands

    def _per_bin(self, bands: Array) -> Array:
        if self._mode == "fixed":
            return bands
        bins = np.empty((9, self._length // 2 + 1), np.float32)
        _repeat_bands(bands, self._width, bins)
        return bins


@kernel
def _average_bins(bins: Array, width: int, bands: Array) -> None:
    for row in range(9):
        source, target, whole = bins[row], bands[row], bins.shape[1] // width
        for band in range(len(target)):
            target[band] = source[-1] if band == whole else 0  # the last bin stands for a band that is not whole
        for first in range(width):
            for band in range(whole):
                target[band] += source[np.uint64(first + band * width)] * np.float32(1 / width)


@kernel
def _repeat_bands(bands: Array, width: int, bins: Array) -> None:
    fours = bins.shape[1] // 4 if width == 4 else 0  # the usual width is written out, so that it vectorises
    for row in range(9):
        source, target = bands[row], bins[row]
        for band in range(fours):
            value = source[band]
            for first in range(4):
                target[np.uint64(4 * band + first)] = value
        for first in range(width):
            for band in range(fours, (len(target) - first + width - 1) // width):
                target[np.uint64(first + band * width)] = source[np.uint64(band)]


@kernel
def _blend(matrix: Array, power: float, rate: Array, mean: Array) -> None:
    for row in range(9):
        for f in range(len(rate)):
            mean[row, f] = (1 - rate[f]) * mean[row, f] + rate[f] * power * matrix[row, f]
