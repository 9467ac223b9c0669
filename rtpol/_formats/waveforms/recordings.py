"""An index of recordings, which gives each sensor's records in time order without holding their samples."""

import heapq
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from math import ceil
from operator import attrgetter
from pathlib import Path

from rtpol._core.errors import DataError
from rtpol._core.limits import MAX_FUTURE_S, MAX_RATE_HZ, MIN_RATE_HZ
from rtpol._core.sensors.channels import is_health
from rtpol._core.sensors.inventory import FOREVER_NS, ChannelEpoch
from rtpol._core.sensors.record import BadRecordError, Record, SensorId
from rtpol._core.types import NS
from rtpol._formats.waveforms.headers import TraceHeader, header_epochs
from rtpol._formats.waveforms.odd_codes import is_odd_set, sensor_and_component, suggestion
from rtpol._formats.waveforms.overlaps import settle
from rtpol._formats.waveforms.renames import Codes, Renames
from rtpol._formats.waveforms.runs import Run

_REASONS = {
    "bad_code": "with codes that name no sensor's component",
    "bad_rate": f"with a sample rate outside {MIN_RATE_HZ:g} to {MAX_RATE_HZ:g} Hz",
    "damaged": "damaged or cut short",
    "future": "dated in the future",
    "no_samples": "without a waveform, such as logs",
    "overlap": "repeating or overlapping earlier data",
    "too_large": "too large",
}


class Recordings:
    """`dropped` tallies what each source lost, by reason; damage inside a record shows only once it has been read."""

    def __init__(self, renames: Renames | None = None) -> None:
        self.refused: list[str] = []  # why, for each file, trace or sensor that gave nothing
        self.dropped: dict[str, Counter[str]] = {}
        self.sample_files: set[Path] = set()  # that the files refer to
        self.epochs: list[ChannelEpoch] = []  # directions and gains that the files' own headers give
        self.header_notes: dict[SensorId, list[str]] = {}  # what to say if those are used
        self._renames = renames or Renames()
        self._names: dict[Codes, tuple[SensorId, str] | BadRecordError] = {}  # by the codes that the files give
        self._headers: dict[SensorId, list[TraceHeader]] = {}
        self._runs: dict[SensorId, dict[str, list[Run]]] = {}
        self._remarks: list[str] = []
        self._counting = True
        self._latest_ns = time.time_ns() + round(MAX_FUTURE_S * NS)

    @property
    def sensors(self) -> list[SensorId]:
        """In the order in which the input first names them."""
        return list(self._runs)

    def components(self, sensor: SensorId) -> str:
        return "".join(self._runs[sensor])

    def span_ns(self, sensor: SensorId) -> tuple[int, int]:
        runs = [run for channel in self._runs[sensor].values() for run in channel]
        return min(run.start_ns for run in runs), max(run.end_ns for run in runs)

    def sample_count(self, sensor: SensorId) -> int:
        runs = (run for channel in self._runs[sensor].values() for run in channel)
        return sum(round((run.end_ns - run.start_ns) * run.rate_hz / NS) for run in runs)

    def distinct_samples(self, sensor: SensorId, component: str, start_ns: int, end_ns: int) -> int:
        """Of one channel between these times, with repeats counted once."""
        count, front_ns = 0, start_ns
        for run in sorted(self._runs[sensor][component], key=attrgetter("start_ns")):
            count += round(max(0, min(end_ns, run.end_ns) - max(front_ns, run.start_ns)) * run.rate_hz / NS)
            front_ns = max(front_ns, run.end_ns)
        return count

    def records(self, sensor: SensorId, start_ns: int = -FOREVER_NS, end_ns: int = FOREVER_NS) -> Iterator[Record]:
        """The samples from `start_ns` until before `end_ns`. Where stretches overlap, the one that began first wins."""
        channels = [self._channel(sensor, runs, start_ns, end_ns) for runs in self._runs[sensor].values()]
        return heapq.merge(*channels, key=attrgetter("start_ns"))

    def losses(self) -> list[str]:
        """What was refused or dropped so far, in words."""
        dropped = [f"{name}: {describe(counts)}" for name, counts in self.dropped.items() if +counts]
        return list(dict.fromkeys(self.refused + self._remarks + dropped))

    def counts(self, source: str) -> Counter[str]:
        return self.dropped.setdefault(source, Counter()) if self._counting else Counter()

    @contextmanager
    def uncounted(self) -> Iterator[None]:
        """For reading records that will be read again."""
        before, self._counting = self._counting, False
        try:
            yield
        finally:
            self._counting = before

    def check(self, start_ns: int, rate_hz: float, samples: int) -> None:
        """Raise BadRecordError for what must not be indexed."""
        if samples <= 0 or rate_hz == 0:
            raise BadRecordError("no_samples", "it holds no waveform")
        if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
            allowed = f"{MIN_RATE_HZ:g} to {MAX_RATE_HZ:g} Hz"
            raise BadRecordError("bad_rate", f"its sample rate is {rate_hz:g} Hz; allowed: {allowed}")
        if start_ns > self._latest_ns:
            raise BadRecordError("future", "it is dated in the future")

    def name(self, given: Codes) -> tuple[SensorId, str] | None:
        """The sensor and component, after renaming. None is for codes that give none, which `finish` reports."""
        if given not in self._names:
            try:
                self._names[given] = sensor_and_component(self._renames.apply(given))
            except BadRecordError as error:
                self._names[given] = error.with_traceback(None)
        return named if isinstance(named := self._names[given], tuple) else None

    def new_run(self, sensor: SensorId, component: str, source: str, rate_hz: float) -> Run:
        """The caller must give it at least one part."""
        run = Run(source, rate_hz)
        self._runs.setdefault(sensor, {}).setdefault(component, []).append(run)
        return run

    def add_header(self, sensor: SensorId, header: TraceHeader) -> None:
        self._headers.setdefault(sensor, []).append(header)

    def finish(self, can_rename: bool) -> None:
        """Once all is indexed, refuse the sensors that would be misread."""
        self._refuse_odd_codes(can_rename)
        self._remarks += [f"--rename {rule} matches nothing" for rule in self._renames.unused()]
        for sensor, channels in list(self._runs.items()):
            try:
                with self.uncounted():
                    self._remarks += [f"{sensor}: {remark}" for remark in settle(channels)]
            except DataError as error:
                self.refused.append(f"{sensor}: not processed: {error}")
                del self._runs[sensor]
        for sensor, headers in self._headers.items():
            epochs, self.header_notes[sensor] = header_epochs(sensor, headers)
            self.epochs += epochs
        self._headers.clear()

    def _refuse_odd_codes(self, can_rename: bool) -> None:
        odd_sensors = {
            sensor for sensor, found in self._runs.items() if is_odd_set(found) and not is_health(sensor.band)
        }
        reasons: dict[Codes, str] = {}
        for given, named in self._names.items():
            if isinstance(named, BadRecordError):
                reasons[given] = str(named)
            elif named[0] in odd_sensors:
                found = ", ".join(sorted(self._runs[named[0]]))
                reasons[given] = f"the components {found} are no full set, such as Z, N, E or Z, 1, 2"
            elif named[1] in "456789" and set(self._runs[named[0]]) >= set("123456"):
                self._remarks.append(f"{named[0]}: only channels 1, 2 and 3 are used, unless the rest are renamed")
        for sensor in odd_sensors:
            if set("123") < set(self._runs[sensor]):  # which would be taken for a sensor
                del self._runs[sensor]
        if reasons:
            odd = {given: self._renames.apply(given) for given in reasons}
            advice = suggestion(odd, self._names.keys() - odd.keys()) if can_rename else "change the traces' codes"
            first, more = next(iter(reasons)), f" and {len(reasons) - 1} more" * (len(reasons) > 1)
            self.refused.append(f"channel {str(first)!r:.80}{more} cannot be used: {reasons[first]}; {advice}")

    def _channel(self, sensor: SensorId, runs: list[Run], start_ns: int, end_ns: int) -> Iterator[Record]:
        front_ns = -FOREVER_NS
        for run in sorted(runs, key=lambda run: (max(run.start_ns, run.from_ns), -run.end_ns)):
            from_ns = max(start_ns, run.from_ns)
            for record in run.records(from_ns, end_ns):
                record_end_ns = record.end_ns
                # One that reaches the front goes on to the aligner, which tells a repeat from a clock step.
                if record_end_ns < front_ns - NS / run.rate_hz / 2:
                    self.counts(str(sensor))["overlap"] += 1
                    continue
                if from_ns <= record.start_ns and record_end_ns <= end_ns:
                    front_ns = record_end_ns
                    yield record
                elif len((inside := _clipped(record, from_ns, end_ns)).samples):
                    front_ns = record_end_ns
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
