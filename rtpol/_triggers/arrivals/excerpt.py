"""A stretch of a detector's ring, split into its bands for a closer look."""

from functools import cached_property

import numpy as np

from rtpol._core.jit import kernel
from rtpol._core.types import Array
from rtpol._signal.vectors import dot
from rtpol._triggers.bands import band_pass, split
from rtpol._triggers.tuning import FADE_BEATS, Tuning


class Excerpt:
    """`differences` are samples `start` to `stop` of the segment, after decimation. Those not `live` are zero."""

    def __init__(self, tuning: Tuning, differences: Array, start: int, live: Array) -> None:
        self.tuning, self.differences, self.live = tuning, differences, live
        self.start, self.stop = start, start + differences.shape[1]
        self._fade = FADE_BEATS * tuning.beat

    @cached_property
    def bands(self) -> Array:
        """Ground motion, shaped (bands, 3, n)."""
        return split(self.tuning.bands, self.differences, self._fade)

    def until(self, stop: int) -> "Excerpt":
        shorter = Excerpt(self.tuning, self.differences[:, : stop - self.start].copy(), self.start, self.live)
        shorter.bands = self.bands[..., : stop - self.start].copy()
        return shorter

    def power(self, columns: slice) -> Array:
        """The mean square of each band and component."""
        return _mean_squares(self.bands, *columns.indices(self.stop - self.start)[:2])

    def filtered(self, low: float, high: float) -> Array:
        """Ground motion between two corners given in cycles a sample."""
        return band_pass(self.differences, low, high, self._fade)

    def quiet(self, onset: int, beats: float | None = None) -> slice:
        """The columns that serve as the background of an onset: all that are faded in, or the last `beats`."""
        stop = onset - self.start
        first = min(self._fade, stop // 2)
        return slice(first if beats is None else max(first, stop - round(beats * self.tuning.beat)), stop)


@kernel
def _mean_squares(bands: Array, start: int, stop: int) -> Array:
    power = np.zeros((len(bands), 3))
    for b in range(len(bands)):
        for c in range(3):
            part = bands[b, c, start:stop]
            power[b, c] = dot(part, part) / len(part)
    return power
