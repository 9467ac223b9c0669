"""Running a plan over recordings, sensor by sensor, through the daemon's own pipeline."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

from rtpol._core.errors import DataError, SettingsError
from rtpol._core.results.outputs import RAW, Output, Waveform, to_ns
from rtpol._core.results.trigger import Trigger
from rtpol._core.sensors.inventory import ChannelEpoch, Inventory
from rtpol._core.sensors.record import SensorId
from rtpol._core.types import NS
from rtpol._formats.waveforms.recordings import Recordings
from rtpol._offline.report import Report
from rtpol._offline.segments import noise_samples
from rtpol._offline.source import PAIR, Source, why_nothing
from rtpol._offline.windows import ALWAYS, Window, check_overlap, clipped
from rtpol._pipeline.pipeline import Pipeline
from rtpol._pipeline.plan import Plan
from rtpol._pipeline.processor import Processor

_NOTABLE_WARM_UP = 0.2  # as a share of the data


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
    window: Window = ALWAYS  # of the output; the data before it is still learned from

    def __post_init__(self) -> None:
        self.report = Report(self.recordings, self.epochs)
        self.units: dict[SensorId, str] = {}
        self._triggered = False
        self._warm_ups: dict[SensorId, list[str]] = {}  # said only if nothing triggers
        self._inventory = Inventory(self.epochs)

    def run(self) -> Iterator[Output]:
        """Every sensor's outputs. Then the report is logged, or raised if nothing could be processed."""
        for sensor in self.recordings.sensors:
            yield from self.run_sensor(sensor)
        for sensor, remarks in () if self._triggered else self._warm_ups.items():
            for remark in remarks:
                self.report.note(sensor, remark)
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
        check_overlap(self.window, self.recordings.span_ns(sensor), "the time asked for")
        noise = noise_samples(self.recordings, source, self.noise) if self.noise else None
        pipeline = Pipeline(sensor, self.plan, source.inventory, noise)
        seen = _Seen(self.plan.filters[-1].name if self.plan.filters else None)
        for outputs in source.drive(pipeline, advance=self.advance):
            for output in outputs + pipeline.filter():
                if isinstance(output, Waveform):
                    seen.add(output, pipeline)
                    if source.is_pair:
                        output = replace(output, components=PAIR, samples=output.samples[:2])
                self._triggered |= isinstance(output, Trigger)
                if kept := _within(output, self.window):
                    yield kept
        if not pipeline.processor:
            raise why_nothing(pipeline.aligner)
        if not seen.worked:
            raise SettingsError("; ".join(seen.problems))
        self.report.succeed(sensor, pipeline.aligner.counts)
        remarks = [*seen.problems, *seen.too_little(pipeline.processor)]
        self._warm_ups[sensor] = list(seen.warm_ups(pipeline.processor))
        self.units[sensor] = " or ".join(seen.units)
        if not source.is_pair:
            remarks += seen.notes
        for remark in filter(None, remarks):
            self.report.note(sensor, remark)


class _Seen:
    """What a sensor's pipeline did, over all of its segments and rates."""

    def __init__(self, last_filter: str | None) -> None:
        self._last_filter = last_filter
        self.worked = False
        self.problems: dict[str, None] = {}
        self.notes: dict[str, None] = {}
        self.units: dict[str, None] = {}
        self._start_ns = self._end_ns = 0
        self._longest_s = self._total_s = 0.0

    def add(self, waveform: Waveform, pipeline: Pipeline) -> None:
        self.worked |= waveform.filter == self._last_filter
        if waveform.filter == RAW and (processor := pipeline.processor):
            self.worked |= bool(processor.detectors)
            self.problems.update(dict.fromkeys(processor.problems))
            self.notes[processor.orientation.note] = self.units[processor.orientation.units] = None
            if dead := pipeline.aligner.dead_channels():
                self.notes[f"dead channel: {dead} holds one value"] = None
            if abs(waveform.start_ns - self._end_ns) * waveform.rate_hz > NS / 2:
                self._start_ns = waveform.start_ns
            self._end_ns = waveform.end_ns
            self._longest_s = max(self._longest_s, (self._end_ns - self._start_ns) / NS)
            self._total_s += waveform.samples.shape[1] / waveform.rate_hz

    def too_little(self, processor: Processor) -> Iterator[str]:
        for name, stage in processor.filters.items():
            noise, settings = stage.chain.method.noise, stage.plan.recipe.settings
            windowed = hasattr(settings, "window_s")  # a method without windows needs only its warm-up
            wanted_s = getattr(settings, "noise_window_s", 0) if windowed else 0
            if noise and noise.state != "fixed" and (noise.state == "warming_up" or self._total_s < wanted_s):
                yield (
                    f"{name} had little data to learn the noise from, so signal may have been taken for noise; "
                    f"give a longer recording{', a shorter window_s' if windowed else ''} or a noise window"
                )
        for name, detector in processor.detectors.items():
            if self._longest_s <= (warmup_s := detector.plan.settings.warmup_s):
                yield f"{name} cannot trigger: no stretch of data is longer than its warmup_s, {warmup_s:g} s"

    def warm_ups(self, processor: Processor) -> Iterator[str]:
        for name, detector in processor.detectors.items():
            if _NOTABLE_WARM_UP * self._longest_s <= (warmup_s := detector.plan.settings.warmup_s) < self._longest_s:
                yield (
                    f"{name} found nothing. It cannot trigger during its warm-up, the first {warmup_s:g} s; "
                    "for an arrival there, give more data before it or a smaller warmup_s"
                )


def _within(output: Output, window: Window) -> Output | None:
    if isinstance(output, Waveform):
        return clipped(output, window)
    return None if isinstance(output, Trigger) and not window[0] <= to_ns(output.time) < window[1] else output


def selects(plan: Plan, sensor: SensorId) -> bool:
    return any(part.applies_to(sensor) for part in plan.filters) or any(
        part.applies_to(sensor) for part in plan.triggers
    )


def last_revisions(outputs: Iterable[Output]) -> list[Trigger]:
    """The triggers among `outputs`, each as it was last revised, in time order."""
    latest = {(output.detector, output.id): output for output in outputs if isinstance(output, Trigger)}
    return sorted(latest.values(), key=lambda trigger: (trigger.time, trigger.sensor, trigger.detector))
