"""An index of recordings, which gives each sensor's records in time order without holding their samples."""

import heapq
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from math import ceil
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

from rtpol._core.inventory import FOREVER_NS, ChannelEpoch
from rtpol._core.limits import MAX_FUTURE_S, MAX_RATE_HZ, MIN_RATE_HZ
from rtpol._core.record import BadRecordError, Record, SensorId
from rtpol._core.types import NS
from rtpol._formats.waveforms.renames import Renames

_REASONS = {
    "bad_code": "with codes that name no sensor's component",
    "bad_rate": f"with a sample rate outside {MIN_RATE_HZ:g} to {MAX_RATE_HZ:g} Hz",
    "damaged": "damaged or cut short",
    "future": "dated in the future",
    "no_samples": "without a waveform, such as logs",
    "overlap": "repeating or overlapping earlier data",
    "too_large": "too large",
}


class Part(NamedTuple):
    """Some consecutive records, loaded when they are wanted."""

    start_ns: int
    end_ns: int
    load: Callable[[], Iterable[Record]]


@dataclass(slots=True)
class Run:
    """A stretch of one channel, from one file, without a gap."""

    rate_hz: float
    parts: list[Part] = field(default_factory=list)


class Recordings:
    """`dropped` tallies what each source lost, by reason; damage inside a record shows only once it has been read."""

    def __init__(self, renames: Renames | None = None) -> None:
        self.renames = renames or Renames()
        self.paths: list[Path] = []
        self.refused: list[str] = []  # why, for each file or trace that gave nothing
        self.dropped: dict[str, Counter[str]] = {}
        self.epochs: list[ChannelEpoch] = []  # directions that the files' own headers give
        self._runs: dict[SensorId, dict[str, list[Run]]] = {}
        self._latest_ns = time.time_ns() + round(MAX_FUTURE_S * NS)

    @property
    def sensors(self) -> list[SensorId]:
        """In the order in which the input first names them."""
        return list(self._runs)

    def components(self, sensor: SensorId) -> str:
        return "".join(self._runs[sensor])

    def span_ns(self, sensor: SensorId) -> tuple[int, int]:
        runs = [run for channel in self._runs[sensor].values() for run in channel]
        return min(run.parts[0].start_ns for run in runs), max(run.parts[-1].end_ns for run in runs)

    def sample_count(self, sensor: SensorId) -> int:
        runs = (run for channel in self._runs[sensor].values() for run in channel)
        return sum(round((run.parts[-1].end_ns - run.parts[0].start_ns) * run.rate_hz / NS) for run in runs)

    def records(self, sensor: SensorId, start_ns: int = -FOREVER_NS, end_ns: int = FOREVER_NS) -> Iterator[Record]:
        """The samples from `start_ns` until before `end_ns`. Where stretches overlap, the one that began first wins."""
        channels = [self._channel(sensor, runs, start_ns, end_ns) for runs in self._runs[sensor].values()]
        return heapq.merge(*channels, key=attrgetter("start_ns"))

    def losses(self) -> list[str]:
        """What was refused or dropped so far, in words."""
        return self.refused + [f"{name}: {describe(counts)}" for name, counts in self.dropped.items() if +counts]

    def counts(self, source: str) -> Counter[str]:
        return self.dropped.setdefault(source, Counter())

    @contextmanager
    def uncounted(self) -> Iterator[None]:
        """For reading records that will be read again."""
        before = {source: counts.copy() for source, counts in self.dropped.items()}
        try:
            yield
        finally:
            for source, counts in self.dropped.items():
                counts &= before.get(source, Counter())

    def check(self, start_ns: int, rate_hz: float, samples: int) -> None:
        """Raise BadRecordError for what must not be indexed."""
        if samples <= 0 or rate_hz == 0:
            raise BadRecordError("no_samples", "it holds no waveform")
        if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
            allowed = f"{MIN_RATE_HZ:g} to {MAX_RATE_HZ:g} Hz"
            raise BadRecordError("bad_rate", f"its sample rate is {rate_hz:g} Hz; allowed: {allowed}")
        if start_ns > self._latest_ns:
            raise BadRecordError("future", "it is dated in the future")

    def new_run(self, sensor: SensorId, component: str, rate_hz: float) -> Run:
        """The caller must give it at least one part."""
        run = Run(rate_hz)
        self._runs.setdefault(sensor, {}).setdefault(component, []).append(run)
        return run

    def _channel(self, sensor: SensorId, runs: list[Run], start_ns: int, end_ns: int) -> Iterator[Record]:
        front_ns = -FOREVER_NS
        for run in sorted(runs, key=lambda run: (run.parts[0].start_ns, -run.parts[-1].end_ns)):
            wanted = (part for part in run.parts if part.end_ns > start_ns and part.start_ns < end_ns)
            for record in (record for part in wanted for record in part.load()):
                record_end_ns = record.end_ns
                # One that reaches the front goes on to the aligner, which tells a repeat from a clock step.
                if record_end_ns < front_ns - NS / run.rate_hz / 2:
                    self.counts(str(sensor))["overlap"] += 1
                    continue
                front_ns = record_end_ns
                if start_ns <= record.start_ns and record_end_ns <= end_ns:
                    yield record
                elif len((inside := _clipped(record, start_ns, end_ns)).samples):
                    yield inside


def samples_before(time_ns: int, start_ns: int, rate_hz: float) -> int:
    """How many samples from `start_ns` on come before `time_ns`, by more than a rounding error."""
    return max(0, ceil((time_ns - start_ns) * rate_hz / NS - 1e-3))


def describe(counts: Counter[str]) -> str:
    return "skipped " + ", ".join(
        f"{count} record{'s' * (count > 1)} {_REASONS[reason]}" for reason, count in counts.items() if count
    )


def _clipped(record: Record, start_ns: int, end_ns: int) -> Record:
    first, end = (samples_before(edge_ns, record.start_ns, record.rate_hz) for edge_ns in (start_ns, end_ns))
    first_ns = record.start_ns + round(first * NS / record.rate_hz)
    return replace(record, start_ns=first_ns, samples=record.samples[first:end])
