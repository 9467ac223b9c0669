"""What a Dask worker does. Both kinds of task may be run twice, or be cut off, without harm.

A filter's windows lie on a grid counted from its segment's first sample, which may be weeks earlier. So each day is
first *surveyed* for where its segments begin, and only then processed as a *piece*, on the grid of a single pass.

Overlap alone cannot make a noise estimate the same as a single pass's, since it remembers what it left out for as
long as that keeps coming. So a piece may instead go on from the state that the day before left at midnight.
"""

import hashlib
import os
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, pairwise
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

from rtpol._core.errors import DataError, RtpolError
from rtpol._core.results.outputs import RAW, Output, Waveform, to_ns
from rtpol._core.results.reading import Reading
from rtpol._core.results.trigger import Candidate
from rtpol._core.sensors.inventory import ChannelEpoch, Inventory
from rtpol._core.sensors.record import SensorId
from rtpol._core.types import NS
from rtpol._formats.earthquakes.evidence import Evidence
from rtpol._formats.miniseed import encode
from rtpol._formats.payloads import to_json
from rtpol._formats.snapshot import read_snapshot, write_snapshot
from rtpol._formats.waveforms.reading import read_files
from rtpol._formats.waveforms.recordings import Recordings, samples_before
from rtpol._formats.waveforms.renames import Renames
from rtpol._formats.waveforms.sds import DAY_NS, SdsWriter, sds_path
from rtpol._offline.job import last_revisions
from rtpol._offline.reprocess.evidence import write_evidence
from rtpol._offline.source import Source, why_nothing
from rtpol._offline.windows import Window
from rtpol._pipeline.intake.aligner import Aligned, Aligner, Start
from rtpol._pipeline.pipeline import Pipeline
from rtpol._pipeline.plan import Plan

_DRIFT_SAMPLES = 0.25  # a stamp this far from the running count begins a new stretch


class Stretch(NamedTuple):
    """Aligned samples on one steady clock. `number` is the first one's, within its segment."""

    start_ns: int
    length: int
    rate_hz: float
    number: int

    def time_ns(self, offset: float) -> int:
        return self.start_ns + round(offset * NS / self.rate_hz)

    def offset(self, time_ns: int) -> float:
        return (time_ns - self.start_ns) * self.rate_hz / NS


@dataclass(frozen=True)
class Task:
    kind: ClassVar[str]

    sensor: SensorId
    day: int  # since 1970
    keep: Window  # the time that this task answers for
    read: Window  # the same with an overlap
    paths: list[Path]
    epochs: list[ChannelEpoch]
    renames: list[str]  # the rules of --rename
    scratch: Path  # a folder on the output's file system

    def digest(self) -> str:
        """Changes if the task would give something else."""
        files = [(path.name, *_stamp(path)) for path in self.paths]
        return hashlib.blake2b(repr((self._terms(), files)).encode(), digest_size=16).hexdigest()

    def is_intact(self) -> bool:
        """Whether what later tasks need of it, once it has run, is still there."""
        return True

    def run(self) -> dict[str, Any]:
        """A result made of plain JSON values."""
        if not self.scratch.is_dir():
            raise RtpolError(f"a worker cannot see {self.scratch}; all must share the archive and the output's paths")
        return self._run(read_files(self.paths, Renames(self.renames)))

    def _run(self, recordings: Recordings) -> dict[str, Any]:
        raise NotImplementedError

    def _terms(self) -> tuple[Any, ...]:
        return self.keep, self.read

    def _source(self, recordings: Recordings) -> Source:
        if self.sensor not in recordings.sensors:
            refusals = (line.partition(f"{self.sensor}: not processed: ")[2] for line in recordings.refused)
            raise DataError(next(filter(None, refusals), "its files hold none of its records"))
        return Source(recordings, self.sensor, Inventory(self.epochs))


@dataclass(frozen=True)
class Survey(Task):
    """Gives the day's `stretches`, and `remarks` on its files. Their numbers count from where reading began."""

    kind = "surveys"

    own_paths: list[Path]  # the files named for this day

    def _run(self, recordings: Recordings) -> dict[str, Any]:
        stretches: list[Stretch] = []
        try:
            source = self._source(recordings)
            aligner = Aligner(self.sensor, source.inventory)
            stretches = list(filter(None, map(self._kept, _stretches(source, aligner, self.read))))
            if not stretches and (aligner.obstacle() or ("",))[0] == "paused":
                raise why_nothing(aligner)
            trouble = []
        except DataError as error:
            trouble = [f"{self.sensor}: a day is not processed: {error}"] if self.own_paths else []
        own = tuple(map(str, self.own_paths))
        return {
            "stretches": stretches,
            "remarks": [line for line in recordings.losses() if line.startswith(own)] + trouble,
        }

    def _kept(self, whole: Stretch) -> Stretch | None:
        first, end = (min(whole.length, samples_before(edge, whole.start_ns, whole.rate_hz)) for edge in self.keep)
        return Stretch(whole.time_ns(first), end - first, whole.rate_hz, whole.number + first) if first < end else None


@dataclass(frozen=True)
class Piece(Task):
    """Writes the day's file for each filter and channel. Gives its `triggers`, as JSON, and `remarks`."""

    kind = "pieces"

    plan: Plan
    anchor: Stretch  # the one in which reading begins
    output: Path
    earlier: tuple[Path, str] | None  # the state to go on from, and the digest of the piece that leaves it
    state: Path | None  # where to leave the state for the next day
    evidence: Path | None  # where to leave what earthquakes are located from

    def _terms(self) -> tuple[Any, ...]:
        return *super()._terms(), tuple(self.anchor), self.earlier and self.earlier[1]

    def is_intact(self) -> bool:
        return all(path.exists() for path in (self.state, self.evidence) if path)

    def _run(self, recordings: Recordings) -> dict[str, Any]:
        source = self._source(recordings)
        remarks: dict[str, None] = {}
        pipeline = self._pipeline(source, remarks)
        found: list[Output] = []
        worked = False
        with tempfile.TemporaryDirectory(dir=self.scratch, ignore_cleanup_errors=True) as folder:
            writer = SdsWriter(Path(folder))
            for outputs in self._drive(source, pipeline, writer.root):
                for output in outputs + pipeline.filter():
                    if not isinstance(output, Waveform):
                        found.append(output)
                    elif output.filter != RAW:
                        self._write(output, writer)
                if processor := pipeline.processor:
                    remarks |= dict.fromkeys(filter(None, [*processor.problems, processor.orientation.note]))
                    worked |= bool(processor.filters or processor.detectors)
            if self.evidence:
                own = (output for output in found if isinstance(output, Evidence) and self._is_own(output))
                write_evidence(writer.root / self.evidence.relative_to(self.output), own)
            _move_tree(writer.root, self.output)
        triggers = [t for t in last_revisions(found) if self._is_own(t)]
        return {
            "triggers": [to_json(trigger).decode() for trigger in triggers],
            "remarks": [f"{self.sensor}: {remark}" for remark in remarks],
            "worked": worked,
        }

    def _is_own(self, piece: Evidence) -> bool:
        if isinstance(piece, Reading):  # none spans a midnight
            return piece.start_ns // DAY_NS == self.day
        return self.keep[0] <= to_ns((piece.trigger if isinstance(piece, Candidate) else piece).time) < self.keep[1]

    def _pipeline(self, source: Source, remarks: dict[str, None]) -> Pipeline:
        if not self.earlier:
            return Pipeline(self.sensor, self.plan, source.inventory, elapsed=self._elapsed(source))
        if (state := read_snapshot(self.earlier[0])) is None:
            raise RtpolError(f"{self.earlier[0]}, which the day before left, is lost or damaged")
        pipeline = Pipeline(self.sensor, self.plan, source.inventory)
        for line in pipeline.load_state(state):
            remarks[line] = None
        return pipeline

    def _drive(self, source: Source, pipeline: Pipeline, folder: Path) -> Iterator[list[Output]]:
        start_ns, end_ns = self.read
        if self.state:
            yield from source.drive(pipeline, start_ns, self.keep[1], flush=False)
            start_ns, draft = self.keep[1], folder / self.state.relative_to(self.output)
            draft.parent.mkdir(parents=True)
            write_snapshot(draft, pipeline.save_state())
        yield from source.drive(pipeline, start_ns, end_ns)

    def _elapsed(self, source: Source) -> int:
        """The number, within its segment, of the first sample that the pipeline will get."""
        steps = chain.from_iterable(source.drive(Aligner(self.sensor, source.inventory), *self.read))
        start = next((step for step in steps if isinstance(step, Start)), None)
        offset = round(self.anchor.offset(start.start_ns)) if start else 0
        return max(0, self.anchor.number + offset) if offset < self.anchor.length else 0

    def _write(self, waveform: Waveform, writer: SdsWriter) -> None:
        first, end = (samples_before(edge, waveform.start_ns, waveform.rate_hz) for edge in self.keep)
        samples, start_ns = waveform.samples[:, first:end], waveform.start_ns + round(first * NS / waveform.rate_hz)
        sensor = next(plan for plan in self.plan.filters if plan.name == waveform.filter).output_sensor(self.sensor)
        for row, component in enumerate(waveform.components if samples.size else ""):
            path = waveform.filter / sds_path(sensor, component, self.day * DAY_NS)
            records = encode(
                sensor, component, start_ns, waveform.rate_hz, samples[row : row + 1], waveform.timing_quality
            )
            writer.append(path, records)


def _stretches(source: Source, aligner: Aligner, window: Window) -> Iterator[Stretch]:
    marks: list[Stretch] = []
    total = 0
    for step in chain.from_iterable(source.drive(aligner, *window)):
        if isinstance(step, Start):
            marks, total = [Stretch(step.start_ns, 0, step.rate_hz, 0)], 0
        elif isinstance(step, Aligned):
            total += step.samples.shape[1]
            if abs(marks[-1].number + marks[-1].offset(step.stamp_ns) - step.stamp_index) > _DRIFT_SAMPLES:
                marks.append(marks[-1]._replace(start_ns=step.stamp_ns, number=step.stamp_index))
        else:
            for mark, following in pairwise([*marks, marks[-1]._replace(number=total)]):
                yield mark._replace(length=following.number - mark.number)


def _stamp(path: Path) -> tuple[int, int, bool]:
    try:
        facts = path.stat()
    except OSError:
        return 0, 0, False
    return facts.st_size, facts.st_mtime_ns, os.access(path, os.R_OK)


def _move_tree(source: Path, target: Path) -> None:
    """Each file appears whole, and is on the disk before the piece counts as done."""
    paths = [path for path in source.rglob("*") if path.is_file()]
    for path in paths:
        with path.open("rb") as file:
            os.fsync(file.fileno())
        place = target / path.relative_to(source)
        place.parent.mkdir(parents=True, exist_ok=True)
        path.replace(place)
