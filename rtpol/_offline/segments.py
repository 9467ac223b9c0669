"""Recordings as whole aligned and oriented segments, for jobs that need all of one at a time."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np

from rtpol._core.errors import DataError
from rtpol._core.inventory import FOREVER_NS, Inventory
from rtpol._core.record import SensorId
from rtpol._core.types import NS, Frame, Samples
from rtpol._formats.inventories.reading import inventory_epochs
from rtpol._formats.paths import find_files
from rtpol._formats.waveforms.reading import read_files
from rtpol._formats.waveforms.recordings import Recordings
from rtpol._offline.report import Report
from rtpol._offline.source import PAIR, Source, why_nothing
from rtpol._pipeline.intake.aligner import Aligner, Span, Start

MAX_SEGMENT_SAMPLES = 50_000_000  # a component; 1.2 GB for the three


@dataclass(frozen=True)
class Segment:
    """`samples` always has three rows. If `components` is "ZR", the third is zero and is to be dropped on output."""

    sensor: SensorId
    components: str
    frame: Frame
    units: str
    start_ns: int
    rate_hz: float
    samples: Samples

    @property
    def end_ns(self) -> int:
        """When the sample after the last is due."""
        return self.start_ns + round(len(self.samples[0]) * NS / self.rate_hz)


def read_segments(files: Iterable[str | Path], inventory: object = None) -> Iterator[Segment]:
    """`segments` of files, folders and globs."""
    return segments(read_files(find_files(files)), inventory)


def segments(recordings: Recordings, inventory: object = None) -> Iterator[Segment]:
    """Sensor by sensor in the input's order, each in time order. `inventory` is a path or an obspy.Inventory.

    At the end, what was refused or dropped is logged; if there was no segment at all, it is raised as DataError.
    """
    report, known = Report(recordings), Inventory(inventory_epochs(inventory))
    for sensor in recordings.sensors:
        try:
            source = Source(recordings, sensor, known, pairs=True)
            aligner, count = Aligner(sensor, source.inventory), 0
            for segment in sensor_segments(source, aligner):
                count += 1
                yield segment
            if not count:
                raise why_nothing(aligner)
        except DataError as error:
            report.refuse(sensor, error)
        else:
            report.succeed(sensor, aligner.counts)
    report.finish()


def sensor_segments(
    source: Source, aligner: Aligner, start_ns: int = -FOREVER_NS, end_ns: int = FOREVER_NS
) -> Iterator[Segment]:
    pieces: list[Samples] = []
    for step in chain.from_iterable(source.drive(aligner, start_ns, end_ns)):
        if isinstance(step, Start):
            start = step
        elif isinstance(step, Span):
            pieces.append(step.samples)
            if step.stamp_index > MAX_SEGMENT_SAMPLES:
                raise DataError(f"more than {MAX_SEGMENT_SAMPLES:,} samples without a gap cannot be held at once")
        elif pieces:
            samples, pieces, facts = np.concatenate(pieces, axis=1), [], start.orientation
            components = PAIR if source.is_pair else facts.components
            yield Segment(
                source.sensor, components, Frame(facts.frame), facts.units, start.start_ns, start.rate_hz, samples
            )
