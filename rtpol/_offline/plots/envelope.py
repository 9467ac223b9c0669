"""A recording of any length, reduced to what a picture of it needs."""

import numpy as np

from rtpol._core.results.outputs import Waveform
from rtpol._core.types import NS, Array

_MAX_BINS = 8000


class Envelope:
    """Each component's least and greatest value in bins of time, which double in width as data comes."""

    def __init__(self, first: Waveform) -> None:
        self.components, self.origin_ns = first.components, first.start_ns
        self._bin_s = self._period_s = 1 / first.rate_hz
        self._bins = np.empty(0, np.int64)
        self._low = self._high = np.empty((len(first.components), 0))

    def add(self, waveform: Waveform) -> None:
        self._period_s = max(self._period_s, 1 / waveform.rate_hz)
        times_s = (waveform.start_ns - self.origin_ns) / NS + (
            np.arange(waveform.samples.shape[1]) + 0.25
        ) / waveform.rate_hz
        self._bins = np.concatenate([self._bins, np.floor(times_s / self._bin_s).astype(np.int64)])
        self._low = np.concatenate([self._low, waveform.samples], axis=1)
        self._high = np.concatenate([self._high, waveform.samples], axis=1)
        while len(starts := np.flatnonzero(np.diff(self._bins, prepend=self._bins[0] - 1))) > _MAX_BINS:
            self._bins, self._bin_s = self._bins // 2, 2 * self._bin_s
        self._bins = self._bins[starts]
        self._low = np.minimum.reduceat(self._low, starts, axis=1)
        self._high = np.maximum.reduceat(self._high, starts, axis=1)

    def line(self) -> tuple[Array, Array]:
        """Seconds since `origin_ns`, and a row for each component, which passes both extremes and is NaN at gaps."""
        times_s = np.repeat(self._bins * self._bin_s, 2)
        values = np.stack([self._low, self._high], axis=2).reshape(len(self._low), -1)
        gaps = np.flatnonzero(np.diff(times_s) > 2.5 * max(self._bin_s, self._period_s)) + 1
        return np.insert(times_s, gaps, np.nan), np.insert(values, gaps, np.nan, axis=1)
