"""Filtering a section block by block, so that working memory does not grow with its length or its number of traces."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from rtpol._core.errors import SettingsError
from rtpol._core.types import Array, Samples
from rtpol._offline.section.methods import Averager

MAX_MOVEOUT_SAMPLES = 50_000  # between a trace and its furthest neighbour
MAX_BLOCK_VALUES = 100_000_000  # over the traces that are averaged together; about 2 GB of working memory

_BLOCK = 8192


@dataclass(frozen=True)
class SectionTrace:
    """One trace's samples between gaps. `start` counts samples from the beginning of the section."""

    start: int
    samples: Samples


class _Trace:
    def __init__(self, stretches: list[SectionTrace], averager: Averager) -> None:
        self._reach = averager.reach
        self._padded = [averager.padded(stretch.samples) for stretch in stretches]
        self._starts = np.array([stretch.start for stretch in stretches])
        self._ends = self._starts + [stretch.samples.shape[1] for stretch in stretches]
        self.output = [np.zeros(stretch.samples.shape) for stretch in stretches]

    def within(self, first: int, last: int) -> Iterator[tuple[slice, Samples, Samples]]:
        """Each piece of data in the span: its place in the span, its padded input, and its part of the output."""
        for k in np.flatnonzero((self._starts < last) & (self._ends > first)):
            start = self._starts[k]
            begin, end = max(first, start), min(last, self._ends[k])
            padded = self._padded[k][:, begin - start : end - start + 2 * self._reach]
            yield slice(begin - first, end - first), padded, self.output[k][:, begin - start : end - start]


class Sweep:
    """`offsets_km` rise. Each trace is averaged with the `traces` around it, which at the ends lie more to one side."""

    def __init__(self, averager: Averager, rate_hz: float, offsets_km: Array, traces: int) -> None:
        self._averager = averager
        firsts = np.clip(np.arange(len(offsets_km)) - traces // 2, 0, len(offsets_km) - traces)
        self._groups = firsts[:, np.newaxis] + np.arange(traces)
        # To the millimetre, so that one line gives one result however its offsets were worked out.
        self._apart_km = np.round(offsets_km[self._groups] - offsets_km[:, np.newaxis], 6)
        furthest_km = float(np.abs(self._apart_km).max())
        slownesses = averager.slownesses(round(float(np.median(np.diff(offsets_km))), 6), furthest_km)
        self._samples_per_km = slownesses * rate_hz
        moveout = round(np.abs(self._samples_per_km).max() * furthest_km)
        if moveout > MAX_MOVEOUT_SAMPLES:
            raise SettingsError(
                f"at {np.abs(slownesses).max():g} s/km, a neighbour {furthest_km:g} km away is {moveout} samples "
                f"late; allowed: {MAX_MOVEOUT_SAMPLES}. Check the offsets' unit, or narrow slowness_s_per_km"
            )
        self._margin = moveout + averager.margin
        self._block = max(_BLOCK, 4 * self._margin)
        if (values := traces * averager.rows * (self._block + 2 * self._margin)) > MAX_BLOCK_VALUES:
            raise SettingsError(
                f"{traces} traces, up to {moveout} samples apart, with {averager.rows} values a sample make "
                f"{values:,} values at once; allowed: {MAX_BLOCK_VALUES:,}. Use fewer traces or frequencies"
            )

    def run(self, section: list[list[SectionTrace]], advance: Callable[[int], None]) -> list[list[Samples]]:
        """The output for each stretch of each trace. `advance` is told how many samples were just finished."""
        traces = [_Trace(stretches, self._averager) for stretches in section]
        for first, last in _blocks(section, self._block):
            measured: dict[int, list[tuple[slice, Array]]] = {}
            for trace, group, apart_km in zip(traces, self._groups, self._apart_km, strict=True):
                measured = {k: measured.get(k) or self._measure(traces[k], first, last) for k in group}
                for place, padded, output in trace.within(first, last):
                    shifts = np.unique(np.rint(np.outer(self._samples_per_km, apart_km)).astype(np.int64), axis=0)
                    values, live = self._gathered(list(measured.values()), place)
                    output[:] = self._averager.weighted(padded.copy(), self._averager.average(values, shifts, live))
                    advance(output.shape[1])
        return [trace.output for trace in traces]

    def _measure(self, trace: _Trace, first: int, last: int) -> list[tuple[slice, Array]]:
        pieces = trace.within(first - self._margin, last + self._margin)
        return [(place, self._averager.measure(padded.copy())) for place, padded, _ in pieces]

    def _gathered(self, group: list[list[tuple[slice, Array]]], place: slice) -> tuple[Array, Array]:
        """The group's values around `place`, and how many traces have any at each of its samples."""
        first, last = place.start, place.stop + 2 * self._margin
        example = next(piece for pieces in group for _, piece in pieces)
        values = np.zeros((len(group), len(example), last - first), example.dtype)
        present = np.zeros((len(group), last - first), bool)
        for k, pieces in enumerate(group):
            for span, piece in pieces:
                if (begin := max(span.start, first)) < (end := min(span.stop, last)):
                    values[k, :, begin - first : end - first] = piece[:, begin - span.start : end - span.start]
                    present[k, begin - first : end - first] = piece.any()  # a dead station has no vote
        return values, np.maximum(present[:, self._margin : last - first - self._margin].sum(axis=0), 1)


def _blocks(section: list[list[SectionTrace]], length: int) -> Iterator[tuple[int, int]]:
    """Only those with data, however far apart the recordings lie."""
    spans = [(stretch.start, stretch.start + stretch.samples.shape[1]) for trace in section for stretch in trace]
    for block in sorted({k for start, end in spans for k in range(start // length, (end - 1) // length + 1)}):
        yield block * length, (block + 1) * length
