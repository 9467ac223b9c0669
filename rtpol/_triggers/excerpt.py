"""A stretch of a detector's history, split into its bands for a closer look."""

from functools import cached_property

from rtpol._triggers.bands import split
from rtpol._triggers.plan import FADE_BEATS, Plan
from rtpol._types import Array


class Excerpt:
    """`differences` are samples `start` to `stop` of the segment, after decimation."""

    def __init__(self, plan: Plan, differences: Array, start: int) -> None:
        self.plan, self.differences = plan, differences
        self.start, self.stop = start, start + differences.shape[1]
        self._fade = FADE_BEATS * plan.beat

    @cached_property
    def bands(self) -> Array:
        """Ground motion, shaped (bands, 3, n)."""
        return split(self.plan.bands, self.differences, self._fade)

    @cached_property
    def power(self) -> Array:
        return self.bands**2

    def filtered(self, low: float, high: float) -> Array:
        """Ground motion between two corners given in cycles a sample."""
        return self.plan.band_pass(self.differences, low, high, self._fade)

    def quiet(self, onset: int, beats: float | None = None) -> slice:
        """The columns that serve as the background of an onset: all that are faded in, or the last `beats`."""
        stop = onset - self.start
        first = min(self._fade, stop // 2)
        return slice(first if beats is None else max(first, stop - round(beats * self.plan.beat)), stop)
