"""A sensor's readings: for each second, whether it was listening, and its Wood-Anderson peaks."""

import math
from collections.abc import Sequence
from itertools import groupby

import numpy as np

from rtpol._core.jit import kernel
from rtpol._core.results.outputs import Waveform
from rtpol._core.results.reading import CLIPPED, LEVEL_OF_1_NM, LOW_CUT_HZ, PER_DECADE, STILL, Reading
from rtpol._core.sensors import record
from rtpol._core.sensors.inventory import ChannelEpoch
from rtpol._core.stateful import Versioned
from rtpol._core.types import NS, Array, Frame, Samples
from rtpol._pipeline.intake.orientation import Orientation
from rtpol._signal.sections import butterworth_high_pass
from rtpol._signal.wood_anderson import wood_anderson

_ORDERS = {"m": 0, "m/s": 1, "m/s**2": 2}  # how often displacement is differentiated
_SPOILING = {record.CALIBRATION, record.CLIPPED}
_LEAST_RATE_HZ = 10.0
_LONGEST_READING_S = 5
_LONGEST_HOLE_S = 1.0  # a longer one is a gap
_SETTLE_S = 4  # after a gap or a flat stretch, until the detector can trigger
_BOUNDARY_SAMPLES = 0.37  # a second begins this much early, where no sampling grid lies

# A flat top is this many equal samples, this far from the offset, reached by a step this steep.
_TOP_SAMPLES, _TOP_COUNTS, _TOP_STEP_COUNTS = 3, 2000.0, 50.0
_SAME_COUNTS = 1e-6

_PEAKS = 4
_COUNTS, _SPOILED, _MOVED, _COLUMNS = range(_PEAKS, _PEAKS + 4)  # a second's row: the peaks, and then these
_OFFSET, _LAST, _STEP, _RUN, _TRACKED = range(5)  # what is followed of each channel, in counts


@kernel
def _measure(
    samples: Samples, first_s: float, period_s: float, parts: tuple[Array, Array, Array, Array], rows: Array
) -> None:
    """Raise each second's row. The last two sections are the low cut."""
    sections, delays, to_counts, tracked = parts
    for i in range(samples.shape[1]):
        row = rows[min(max(int(first_s + i * period_s), 0), len(rows) - 1)]
        for c in range(3):
            counts = to_counts[c, 0] * samples[0, i] + to_counts[c, 1] * samples[1, i] + to_counts[c, 2] * samples[2, i]
            own = tracked[c]
            step, swing = abs(counts - own[_LAST]), abs(counts - own[_OFFSET])
            if step > _SAME_COUNTS:
                own[_STEP], own[_RUN], row[_MOVED] = step, 0, 1
            own[_LAST] = counts
            own[_RUN] += 1
            if c:
                row[_COUNTS] = max(row[_COUNTS], abs(counts))
                if own[_RUN] == _TOP_SAMPLES and own[_STEP] >= _TOP_STEP_COUNTS and swing >= _TOP_COUNTS:
                    row[_SPOILED] = 1
        for c in range(2 if len(sections) else 0):
            x = samples[c + 1, i] - delays[c, -1, 0]
            for s in range(len(sections)):
                if s == len(sections) - 2:
                    row[c] = max(row[c], abs(x))
                y = sections[s, 0] * x + delays[c, s, 0]
                delays[c, s, 0] = sections[s, 1] * x - sections[s, 4] * y + delays[c, s, 1]
                delays[c, s, 1] = sections[s, 2] * x - sections[s, 5] * y
                x = y
            row[c + 2] = max(row[c + 2], abs(x))


class Meter(Versioned):
    """Takes the aligned input. The values for a second do not depend on how the input was cut.

    `warmup_s` is that of the sensor's local detector, or None if it has none. A second is clipped if a horizontal
    reaches `clip_counts` or has a flat top, or if its records are flagged as clipped or as a calibration.
    """

    _state = ("_next_ns", "_from_ns", "_row", "_delays", "_tracked", "_heard_s", "_unbroken_s")

    def __init__(self, sensor: str, epochs: Sequence[ChannelEpoch], warmup_s: float | None, clip_counts: float) -> None:
        self._sensor, self._epochs, self._clip_counts = sensor, epochs, clip_counts
        self._warmup_s = math.inf if warmup_s is None else warmup_s
        self._next_ns: int | None = None  # when the next sample is due; None between segments
        self._from_ns = 0  # where the next reading starts
        self._row = np.zeros(_COLUMNS)  # of the second under way
        self._delays = np.zeros((2, 1, 2))  # of each horizontal's sections; the last holds its offset
        self._tracked = np.zeros((3, _TRACKED))
        self._heard_s = self._unbroken_s = 0  # seconds with motion: in all, and in a row
        self._design: tuple[Array, Array] | None = None

    def push(self, waveform: Waveform, orientation: Orientation) -> list[Reading]:
        readings = []
        if self._next_ns is not None and abs(waveform.start_ns - self._next_ns) > _LONGEST_HOLE_S * NS:
            readings = self.end()
        sections, to_counts = self._design = self._design or self._designed(waveform, orientation)
        early_ns = round(_BOUNDARY_SAMPLES * NS / waveform.rate_hz)
        if self._next_ns is None or self._delays.shape[1] != len(sections) + 1:
            self._begin(waveform.start_ns + early_ns, waveform.samples[:, 0], len(sections), to_counts)
        second = self._from_ns // NS
        rows = np.zeros((max(0, (waveform.end_ns + early_ns) // NS - second) + 1, _COLUMNS))
        rows[0] = self._row
        first_s = (waveform.start_ns + early_ns - second * NS) / NS
        parts = sections, self._delays, to_counts, self._tracked
        _measure(np.ascontiguousarray(waveform.samples), first_s, 1 / waveform.rate_hz, parts, rows)
        if _SPOILING.intersection(waveform.flags):
            rows[: int(first_s + (waveform.samples.shape[1] - 1) / waveform.rate_hz) + 1, _SPOILED] = 1
        self._next_ns, self._row = waveform.end_ns, rows[-1]
        return readings + self._readings(rows[:-1].tolist(), (second + len(rows) - 1) * NS)

    def end(self) -> list[Reading]:
        """The segment is over: give the second that was under way."""
        end_ns, self._next_ns, self._design = self._next_ns, None, None
        if end_ns is None or end_ns <= self._from_ns:
            return []
        return self._readings([self._row.tolist()], min(end_ns, (self._from_ns // NS + 1) * NS))

    def _begin(self, start_ns: int, first: Array, sections: int, to_counts: Array) -> None:
        self._from_ns, self._row, self._unbroken_s = start_ns, np.zeros(_COLUMNS), 0
        self._delays = np.zeros((2, sections + 1, 2))
        self._delays[:, -1, 0] = first[1:]
        self._tracked = np.zeros((3, _TRACKED))
        self._tracked[:, _OFFSET] = self._tracked[:, _LAST] = to_counts @ first

    def _designed(self, waveform: Waveform, orientation: Orientation) -> tuple[Array, Array]:
        """The filter's sections, or none if there can be no amplitudes; and the matrix that gives back the counts."""
        to_counts = np.eye(3) if orientation.matrix is None else np.linalg.inv(orientation.matrix)
        order = _ORDERS.get(orientation.units)
        if order is None or orientation.frame == Frame.UNKNOWN or waveform.rate_hz < _LEAST_RATE_HZ:
            return np.empty((0, 6)), to_counts
        now = [e for e in self._epochs if e.poles and e.start_ns <= waveform.start_ns < e.end_ns]
        epoch = max(now, key=lambda e: (e.component != "Z", e.start_ns, e.component), default=ChannelEpoch("", ""))
        response = wood_anderson(waveform.rate_hz, order, epoch.poles, epoch.zeros, epoch.sensitivity_hz)
        return np.vstack([response, butterworth_high_pass(4, LOW_CUT_HZ, waveform.rate_hz)]), to_counts

    def _readings(self, rows: list[list[float]], end_ns: int) -> list[Reading]:
        """Cut where listening changes, and at whole multiples of the longest reading."""
        marks = []
        for second, row in enumerate(rows, self._from_ns // NS):
            self._heard_s += int(row[_MOVED])
            self._unbroken_s = self._unbroken_s + 1 if row[_MOVED] else 0
            listening = self._heard_s > self._warmup_s and self._unbroken_s > _SETTLE_S
            marks.append(((second // _LONGEST_READING_S, listening), row))
        readings = []
        for (_, listening), group in groupby(marks, key=lambda mark: mark[0]):
            own = [row for _, row in group]
            until_ns = min(end_ns, (self._from_ns // NS + len(own)) * NS)
            levels = [self._levels(row) for row in own] if self._delays.shape[1] > 1 else []
            readings.append(Reading(self._sensor, self._from_ns, until_ns, listening, levels))
            self._from_ns = until_ns
        return readings

    def _levels(self, row: list[float]) -> list[int]:
        if row[_SPOILED] or row[_COUNTS] >= self._clip_counts:
            return [CLIPPED] * _PEAKS
        return [_level(peak_m) if row[_MOVED] else STILL for peak_m in row[:_PEAKS]]


def _level(peak_m: float) -> int:
    if not 0 < peak_m < math.inf:
        return STILL
    return min(max(round(LEVEL_OF_1_NM + PER_DECADE * math.log10(peak_m * 1e9)), STILL), CLIPPED)
