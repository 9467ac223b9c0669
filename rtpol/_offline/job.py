"""Running a plan over recordings, sensor by sensor, through the daemon's own pipeline."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

from rtpol._core.errors import DataError, SettingsError
from rtpol._core.inventory import ChannelEpoch, Inventory
from rtpol._core.limits import MAX_WINDOW_S
from rtpol._core.outputs import RAW, Output, Waveform
from rtpol._core.record import SensorId
from rtpol._core.times import format_time, parse_time
from rtpol._core.trigger import Trigger
from rtpol._core.types import NS, Samples
from rtpol._formats.waveforms.recordings import Recordings
from rtpol._offline.report import Report
from rtpol._offline.segments import sensor_segments
from rtpol._offline.source import PAIR, Source, why_nothing
from rtpol._pipeline.intake.aligner import Aligner
from rtpol._pipeline.pipeline import Pipeline
from rtpol._pipeline.plan import Plan
from rtpol._pipeline.processor import Processor

Window = tuple[int, int]  # from one time until before another, in nanoseconds


@dataclass
class Job:
    """It is run for the plan's last filter, or, if there is none, for its triggers.

    A sensor that cannot be processed goes into the report, with its reason, and the others go on.
    """

    recordings: Recordings
    plan: Plan
    epochs: list[ChannelEpoch]
    noise: Window | None = None  # fixes the filters' noise estimates
    advance: Callable[[int], None] | None = None  # is told how many samples were just taken in

    def __post_init__(self) -> None:
        self.report = Report(self.recordings)
        self._inventory = Inventory(self.epochs)

    def run(self) -> Iterator[Output]:
        """Every sensor's outputs. Then the report is logged, or raised if nothing could be processed."""
        for sensor in self.recordings.sensors:
            yield from self.run_sensor(sensor)
        self.report.finish()

    def run_sensor(self, sensor: SensorId) -> Iterator[Output]:
        try:
            yield from self._outputs(sensor)
        except (DataError, SettingsError) as error:
            self.report.refuse(sensor, error)

    def _outputs(self, sensor: SensorId) -> Iterator[Output]:
        if not selects(replace(self.plan, filters=self.plan.filters[-1:]), sensor):
            raise DataError("the configured `streams` leave it out")
        source = Source(self.recordings, sensor, self._inventory, pairs=bool(self.plan.filters))
        pipeline = Pipeline(sensor, self.plan, source.inventory, self._noise_samples(source))
        seen = _Seen(self.plan.filters[-1].name if self.plan.filters else None)
        for outputs in source.drive(pipeline, advance=self.advance):
            for output in outputs + pipeline.filter():
                if isinstance(output, Waveform):
                    seen.add(output, pipeline)
                    if source.is_pair:
                        output = replace(output, components=PAIR, samples=output.samples[:2])
                yield output
        if not pipeline.processor:
            raise why_nothing(pipeline.aligner)
        if not seen.worked:
            raise SettingsError("; ".join(seen.problems))
        self.report.succeed(sensor, pipeline.aligner.counts)
        remarks = [*seen.problems, *seen.too_little(pipeline.processor)]
        if self.epochs and not self._inventory.epochs(sensor):
            remarks.append("the inventory does not list it, so its gains are not corrected")
        if not source.is_pair:
            remarks += seen.notes
        for remark in filter(None, remarks):
            self.report.note(sensor, remark)

    def _noise_samples(self, source: Source) -> Samples | None:
        """The longest stretch without a gap in the noise window."""
        if not self.noise:
            return None
        found = sensor_segments(source, Aligner(source.sensor, source.inventory), *self.noise)
        with self.recordings.uncounted():
            samples = max((segment.samples for segment in found), key=lambda samples: samples.size, default=None)
        if samples is None:
            asked, held = (
                " to ".join(map(format_time, window)) for window in (self.noise, self.recordings.span_ns(source.sensor))
            )
            raise SettingsError(f"the noise window, {asked}, holds none of its data, which runs from {held}")
        return samples


class _Seen:
    """What a sensor's pipeline did, over all of its segments and rates."""

    def __init__(self, last_filter: str | None) -> None:
        self._last_filter = last_filter
        self.worked = False
        self.problems: dict[str, None] = {}
        self.notes: dict[str, None] = {}
        self._start_ns = self._end_ns = 0
        self._longest_s = self._total_s = 0.0

    def add(self, waveform: Waveform, pipeline: Pipeline) -> None:
        self.worked |= waveform.filter == self._last_filter
        if waveform.filter == RAW and (processor := pipeline.processor):
            self.worked |= bool(processor.detectors)
            self.problems.update(dict.fromkeys(processor.problems))
            self.notes[processor.orientation.note] = None
            if dead := pipeline.aligner.dead_channels():
                self.notes[f"dead channel: {dead} holds one value"] = None
            if abs(waveform.start_ns - self._end_ns) * waveform.rate_hz > NS / 2:
                self._start_ns = waveform.start_ns
            self._end_ns = waveform.end_ns
            self._longest_s = max(self._longest_s, (self._end_ns - self._start_ns) / NS)
            self._total_s += waveform.samples.shape[1] / waveform.rate_hz

    def too_little(self, processor: Processor) -> Iterator[str]:
        for name, stage in processor.filters.items():
            noise, wanted_s = stage.chain.method.noise, getattr(stage.plan.recipe.settings, "noise_window_s", 0)
            if noise and noise.state != "fixed" and (noise.state == "warming_up" or self._total_s < wanted_s):
                yield (
                    f"{name} had little data to learn the noise from, so signal may have been taken for noise; "
                    "give a longer recording, a shorter window_s or a noise window"
                )
        for name, detector in processor.detectors.items():
            if self._longest_s <= (warmup_s := detector.plan.settings.warmup_s):
                yield f"{name} cannot trigger: no stretch of data is longer than its warmup_s, {warmup_s:g} s"


def selects(plan: Plan, sensor: SensorId) -> bool:
    return any(part.applies_to(sensor) for part in plan.filters) or any(
        part.applies_to(sensor) for part in plan.triggers
    )


def noise_window(edges: Iterable[object] | None) -> Window | None:
    if edges is None:
        return None
    if isinstance(edges, str) or not isinstance(edges, Iterable) or len(edges := list(edges)) != 2:
        raise SettingsError(f"noise must be a start and an end time, found {edges!r:.80}")
    start_ns, end_ns = map(parse_time, edges)
    if not 0 < end_ns - start_ns <= MAX_WINDOW_S * NS:
        found = f"{format_time(start_ns)} to {format_time(end_ns)}"
        raise SettingsError(f"the noise window must end after it starts, and within {MAX_WINDOW_S:g} s; found {found}")
    return start_ns, end_ns


def last_revisions(outputs: Iterable[Output]) -> list[Trigger]:
    """The triggers among `outputs`, each as it was last revised, in time order."""
    latest = {(output.detector, output.id): output for output in outputs if isinstance(output, Trigger)}
    return sorted(latest.values(), key=lambda trigger: (trigger.time, trigger.sensor, trigger.detector))
