"""Filtering in overlapping windows, rebuilt by overlap-add (Du, Foulger and Mao 2000, appendix)."""

from abc import abstractmethod
from functools import lru_cache
from typing import ClassVar

import numpy as np
import scipy

from rtpol._core.jit import kernel
from rtpol._core.types import Array, Samples
from rtpol._filters.base import Method
from rtpol._signal.multitaper import WindowSpectra, hann, window_spectra

STEPS = 8  # to a window


class SlidingMethod(Method):
    """Moves a window by an eighth of its length, and lets `_filter` change each window's spectrum.

    Windows end at multiples of a step from the segment's start, and the segment is continued past its ends by
    reflection. Each is Hann-tapered before and after filtering, so a gain of 1 returns the input less its offset.
    """

    _state: ClassVar[tuple[str, ...]] = ("_buffer", "_filled", "_position", "_overlap")

    def __init__(self, rate_hz: float, length: int) -> None:
        self._length, self._step = length, length // STEPS
        self._synthesis = _synthesis_taper(length, self._step)
        self.hop = self._step
        self.lookahead_s = self.memory_s = length / rate_hz
        self._clear()

    @abstractmethod
    def _tapers(self) -> Array:
        """Paired, for `window_spectra`. They are not made until data comes, so that checking settings stays cheap."""

    @abstractmethod
    def _filter(self, window: WindowSpectra, start: int | None) -> None:
        """Change `window.spectrum` in place. `start` is its place in the segment, or None if it overhangs an end."""

    def _lead(self) -> int:
        """How many of a segment's samples to hold before filtering any: a window or more."""
        return self._length

    def _begin(self, samples: Samples) -> None:
        """See a segment's first samples before they are filtered: `_lead()` of them, or all of a shorter segment."""

    def push(self, samples: Samples) -> Samples:
        if self._position is not None:
            return self._slide(samples)
        if not self._filled:
            self._buffer = np.zeros((3, self._lead()))
        taken = self._fill(samples)
        if self._filled < self._buffer.shape[1]:
            return np.empty((3, 0))
        return np.concatenate((self._open(), self._slide(samples[:, taken:])), axis=1)

    def flush(self) -> Samples:
        first = self._open() if self._position is None and self._filled else np.empty((3, 0))
        rest = np.empty((3, 0))
        if self._position is not None:
            owed = self._filled + min(self._position, 0)
            tail = np.pad(self._buffer[:, : self._filled], ((0, 0), (0, self._length)), mode="reflect")
            rest = self._slide(tail[:, self._filled :], real=False)[:, :owed]
        self._clear()
        return np.concatenate((first, rest), axis=1)

    def _clear(self) -> None:
        self._buffer = np.zeros((3, 0))  # the held samples, and then the window being filled
        self._filled: int = 0
        self._position: int | None = None  # of that window in the segment; None while samples are held
        self._overlap = np.zeros((3, 0), np.float32)  # the sum so far of the output that is not yet final

    def _open(self) -> Samples:
        held = self._buffer[:, : self._filled]
        self._begin(held)
        before = self._length - self._step
        self._buffer, self._filled, self._position = np.zeros((3, self._length)), 0, -before
        self._overlap = np.zeros((3, self._length), np.float32)
        return self._slide(np.pad(held, ((0, 0), (before, 0)), mode="reflect"))

    def _fill(self, samples: Samples) -> int:
        count: int = min(samples.shape[1], self._buffer.shape[1] - self._filled)
        self._buffer[:, self._filled : self._filled + count] = samples[:, :count]
        self._filled += count
        return count

    def _slide(self, samples: Samples, real: bool = True) -> Samples:
        assert self._position is not None
        windows = max((self._filled + samples.shape[1] - self._length) // self._step + 1, 0)
        out = np.empty((3, windows * self._step))
        taken, early = self._fill(samples), max(-self._position, 0)
        for at in range(0, out.shape[1], self._step):
            window = window_spectra(self._buffer, self._tapers())
            self._filter(window, self._position if real and self._position >= 0 else None)
            piece = scipy.fft.irfft(window.spectrum, self._length) if any(window.live) else _silence(self._length)
            scale = window.scale * window.live
            _add_and_shift(piece, scale, self._synthesis, self._step, self._overlap, self._buffer, out, at)
            self._position += self._step
            self._filled -= self._step
            taken += self._fill(samples[:, taken:])
        return np.ascontiguousarray(out[:, early:]) if early else out


@lru_cache(maxsize=16)
def _silence(length: int) -> Array:
    return np.zeros((3, length), np.float32)


@lru_cache(maxsize=16)
def _synthesis_taper(length: int, step: int) -> Array:
    """A Hann taper over the sum of all the squared tapers that overlap each sample."""
    taper, phase = hann(length), np.arange(length) % step
    return np.asarray(taper / np.bincount(phase, taper**2)[phase], np.float32)


@kernel
def _add_and_shift(
    piece: Array, scale: Array, taper: Array, step: int, overlap: Array, buffer: Array, out: Array, at: int
) -> None:
    """Add a filtered window to the overlap, move its first step to `out`, and move both buffers on by that step.

    They move a step at a time, so that source and target never overlap and the loops vectorise.
    """
    for c in range(3):
        factor = np.float32(scale[c])
        for t in range(step):
            out[c, np.uint64(at + t)] = overlap[c, t] + factor * piece[c, t] * taper[t]
        for first in range(step, len(taper), step):
            total, new, weight = overlap[c, first : first + step], piece[c, first:], taper[first:]
            moved = overlap[c, first - step :]
            for t in range(len(total)):
                moved[t] = total[t] + factor * new[t] * weight[t]
            samples, earlier = buffer[c, first : first + step], buffer[c, first - step :]
            for t in range(len(samples)):
                earlier[t] = samples[t]
