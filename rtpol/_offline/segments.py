"""Recordings as whole aligned and oriented segments, for jobs that need all of one at a time."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np

from rtpol._core.errors import DataError, SettingsError
from rtpol._core.sensors.inventory import ChannelEpoch, Inventory
from rtpol._core.sensors.record import SensorId
from rtpol._core.types import NS, Frame, Samples
from rtpol._formats.inventories.reading import inventory_epochs
from rtpol._formats.paths import find_files
from rtpol._formats.waveforms.reading import read_files
from rtpol._formats.waveforms.recordings import Recordings
from rtpol._offline.report import Report
from rtpol._offline.source import PAIR, Source, why_nothing
from rtpol._offline.windows import ALWAYS, SHORTEN, Window, check_overlap, no_data
from rtpol._pipeline.intake.aligner import Aligned, Aligner, Start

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
    note: str = ""  # on its gains and directions

    @property
    def end_ns(self) -> int:
        """When the sample after the last is due."""
        return self.start_ns + round(len(self.samples[0]) * NS / self.rate_hz)


class SegmentReader:
    """Reads one sensor at a time, and gathers in `report` what its user should know."""

    def __init__(self, recordings: Recordings, epochs: Iterable[ChannelEpoch] = ()) -> None:
        self._recordings, self._inventory = recordings, Inventory(epochs := list(epochs))
        self.report = Report(recordings, epochs)

    def source(self, sensor: SensorId) -> Source:
        return Source(self._recordings, sensor, self._inventory, pairs=True)

    def read(self, sensor: SensorId, window: Window = ALWAYS, most: int = MAX_SEGMENT_SAMPLES) -> Iterator[Segment]:
        """In time order, or DataError or SettingsError if there is none."""
        source = self.source(sensor)
        check_overlap(window, self._recordings.span_ns(sensor), "the time asked for")
        aligner, notes = Aligner(sensor, source.inventory), set()
        for segment in sensor_segments(source, aligner, *window, most):
            notes.add(segment.note)
            yield segment
        if not notes:
            raise why_nothing(aligner)
        self.report.succeed(sensor, aligner.counts)
        for note in filter(None, () if source.is_pair else sorted(notes)):
            self.report.note(sensor, note)


def read_segments(files: Iterable[str | Path], inventory: object = None) -> Iterator[Segment]:
    """`segments` of files, folders and globs."""
    recordings = read_files(find_files(files))
    return segments(recordings, inventory_epochs(inventory, recordings.sensors))


def segments(recordings: Recordings, epochs: Iterable[ChannelEpoch] = (), window: Window = ALWAYS) -> Iterator[Segment]:
    """Sensor by sensor in the input's order, each in time order.

    At the end, what was refused or dropped is logged; if there was no segment at all, it is raised.
    """
    reader = SegmentReader(recordings, epochs)
    for sensor in recordings.sensors:
        try:
            yield from reader.read(sensor, window)
        except (DataError, SettingsError) as error:
            reader.report.refuse(sensor, error)
    reader.report.finish()


def noise_samples(recordings: Recordings, source: Source, window: Window, rate_hz: float | None = None) -> Samples:
    """The longest stretch without a gap in the window, at this rate if one is given."""
    found = sensor_segments(source, Aligner(source.sensor, source.inventory), *window)
    with recordings.uncounted():
        stretches = (segment.samples for segment in found if rate_hz in (None, segment.rate_hz))
        samples = max(stretches, key=lambda samples: samples.size, default=None)
    if samples is None:
        raise no_data(window, recordings.span_ns(source.sensor), "the noise window")
    return samples


def sensor_segments(
    source: Source, aligner: Aligner, start_ns: int, end_ns: int, most: int = MAX_SEGMENT_SAMPLES
) -> Iterator[Segment]:
    pieces: list[Samples] = []
    for step in chain.from_iterable(source.drive(aligner, start_ns, end_ns)):
        if isinstance(step, Start):
            start = step
        elif isinstance(step, Aligned):
            pieces.append(step.samples)
            if step.stamp_index > most:
                raise DataError(f"more than {most:,} samples without a gap cannot be held at once; {SHORTEN}")
        elif pieces:
            samples, pieces, facts = np.concatenate(pieces, axis=1), [], start.orientation
            components = PAIR if source.is_pair else facts.components
            frame, start_ns, rate_hz = Frame(facts.frame), start.start_ns, start.rate_hz
            yield Segment(source.sensor, components, frame, facts.units, start_ns, rate_hz, samples, facts.note)
