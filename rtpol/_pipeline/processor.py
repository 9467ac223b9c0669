"""A plan's filters and detectors, built for one sensor at one rate and orientation."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from rtpol._core.errors import SettingsError
from rtpol._core.inventory import ChannelEpoch, Orientation
from rtpol._core.outputs import RAW, Output, Waveform
from rtpol._core.record import SensorId
from rtpol._core.stateful import Stateful
from rtpol._core.types import Frame, Samples
from rtpol._filters.plugins import PluginError
from rtpol._pipeline.intake.aligner import Span
from rtpol._pipeline.meter import Meter
from rtpol._pipeline.monitor import Monitor
from rtpol._pipeline.plan import FilterPlan, Plan, TriggerPlan
from rtpol._pipeline.saved import CannotResumeError, SavedSegment, SavedStage, load, part_for
from rtpol._pipeline.stages import DetectorStage, FilterStage
from rtpol._pipeline.timeline import Timeline


class Processor(Stateful):
    """Two speeds: `detect` acts at once, while the filters' input gathers until `filter` is called.

    It outlives a segment, so that noise estimates survive a gap. A filter or detector whose settings do not suit the
    rate is left out, and `problems` says why.
    """

    _state = ("_timeline", "_index", "_filtered", "_gathered", "_first", "in_segment", "start_ns")

    def __init__(
        self,
        sensor: SensorId,
        plan: Plan,
        rate_hz: float,
        orientation: Orientation,
        epochs: Sequence[ChannelEpoch] = (),
    ) -> None:
        self.sensor, self.rate_hz, self.orientation = sensor, rate_hz, orientation
        self.problems: list[str] = []
        self.failures: list[str] = []  # of those, the plug-ins that failed while they ran
        self.fresh_starts: list[str] = []  # the stages that could not resume, and why
        self.filters: dict[str, FilterStage] = {}
        self.detectors: dict[str, DetectorStage] = {}
        self._frame = frame = Frame(orientation.frame)
        for filter_plan in plan.filters:
            if filter_plan.applies_to(sensor):
                if filter_plan.input and filter_plan.input.name not in self.filters:
                    self.problems.append(f"filter {filter_plan.name} is off, because its input is")
                else:
                    self._add(filter_plan)
        for trigger_plan in plan.triggers:
            if trigger_plan.applies_to(sensor):
                self._add(trigger_plan)
        interval_s = plan.polarization_interval_s
        self._monitor = (
            Monitor(str(sensor), rate_hz, frame, interval_s, plan.polarization_window_s) if interval_s else None
        )
        warmups_s = [stage.plan.settings.warmup_s for stage in self.detectors.values() if stage.plan.preset == "local"]
        self._meter = (
            Meter(str(sensor), epochs, min(warmups_s, default=None), plan.clip_counts) if plan.clip_counts else None
        )
        self._timeline = Timeline(rate_hz, 0, 0)
        self._index = self._filtered = 0  # the next sample for the detectors, and for the filters
        self._first = 0
        self._gathered: list[Samples] = []
        self._tails: list[Output] = []  # of filters whose input started afresh
        self.in_segment = False
        self.start_ns = 0  # of the segment

    @property
    def end_ns(self) -> int:
        return self._timeline.time_ns(self._index)

    @property
    def gathered_s(self) -> float:
        return (self._index - self._filtered) / self.rate_hz

    def begin(self, start_ns: int, elapsed: int = 0) -> None:
        """Start a segment. With `elapsed`, join one that many samples in, keeping its grid of windows."""
        self._timeline = Timeline(self.rate_hz, elapsed, start_ns)
        self._index = self._filtered = self._first = elapsed
        self.in_segment, self.start_ns = True, start_ns
        for detector in self.detectors.values():
            detector.begin(elapsed, on_grid=True)
        for stage in self.filters.values():
            stage.begin(self._input_index(stage), on_grid=True)

    def detect(self, spans: list[Span]) -> list[Output]:
        for span in spans:
            self._timeline.stamp(self._first + span.stamp_index, span.stamp_ns)
        samples = _joined([span.samples for span in spans])
        outputs: list[Output] = []
        if samples.size:
            for stage in self.detectors.values():
                outputs += stage.push(samples, self._index, self._timeline)
            self._gathered.append(samples)
            self._index += samples.shape[1]
        return outputs

    def filter(self, flush: bool = False) -> list[Output]:
        samples, self._gathered = _joined(self._gathered), []
        outputs, self._tails = self._tails, []
        if self._monitor and samples.size:
            outputs += self._monitor.push(samples, self._filtered, self._timeline)
        results = {RAW: (samples, self._filtered)}
        self._filtered = self._index
        for name, stage in list(self.filters.items()):
            if (given := results.get(stage.plan.input.name if stage.plan.input else RAW)) is None:
                self._turn_off(name, PluginError("its input is off"))
                continue
            try:
                first, out = stage.index, stage.push(*given)
                results[name] = (_joined([out, stage.flush()]) if flush else out), first
            except PluginError as error:
                self._turn_off(name, error)
        for name, (out, first) in results.items():
            if out.size:
                outputs += (waveforms := self._waveforms(name, out, first))
                if name == RAW and self._meter:
                    outputs += [reading for raw in waveforms for reading in self._meter.push(raw, self.orientation)]
        return outputs

    def end(self) -> list[Output]:
        outputs: list[Output] = [t for stage in self.detectors.values() for t in stage.flush(self._timeline)]
        outputs += self.filter(flush=True)
        if self._monitor:
            self._monitor.reset()
        if self._meter:
            outputs += self._meter.end()
        self.in_segment = False
        return outputs

    def lookahead_s(self, name: str) -> float:
        """Of a filter and those that feed it."""
        stage = self.filters[name]
        return stage.chain.method.lookahead_s + (self.lookahead_s(stage.plan.input.name) if stage.plan.input else 0)

    def save(self) -> SavedSegment:
        return SavedSegment(
            rate_hz=self.rate_hz,
            orientation=list(self.orientation),
            progress=self.save_state(),
            monitor=self._monitor.save_state() if self._monitor else None,
            meter={"version": Meter.state_version, "state": self._meter.save_state()} if self._meter else None,
            filters=[stage.save() for stage in self.filters.values()],
            detectors=[stage.save() for stage in self.detectors.values()],
        )

    def resume(self, saved: SavedSegment) -> None:
        """Stages that find their part go on; the others join the segment where it stands."""
        self.load_state(saved["progress"])
        if self._monitor and saved["monitor"]:
            self._monitor.load_state(saved["monitor"])
        if self._meter and (meter := saved.get("meter")):
            with suppress(CannotResumeError):  # it starts afresh, as after a gap
                load(self._meter, meter["version"], {}, meter["state"])
        for name in self.detectors:
            if not self._resumed(self.detectors[name], saved["detectors"]):
                self.detectors[name].begin(self._index)
        unbroken = {RAW}
        for name, stage in self.filters.items():
            resumed = self._resumed(stage, saved["filters"])
            if resumed and (stage.plan.input.name if stage.plan.input else RAW) in unbroken:
                unbroken.add(name)
                continue
            if resumed:  # to this one, the samples that its input lost are a gap
                first = stage.index
                self._tails += self._waveforms(name, tail, first) if (tail := stage.flush()).size else []
            self.filters[name].begin(self._input_index(stage))

    def _resumed(self, stage: FilterStage | DetectorStage, parts: list[SavedStage]) -> bool:
        plan = stage.plan
        try:
            if part := part_for(stage.tag, plan.name, parts):
                stage.resume(part)
            elif any(other["name"] == plan.name for other in parts):
                raise CannotResumeError("its settings have changed")
        except CannotResumeError as error:
            self.fresh_starts.append(f"{_kind(plan)} {plan.name} starts afresh: {error}")
            self._add(plan)
            return False
        return part is not None

    def _add(self, plan: FilterPlan | TriggerPlan) -> None:
        try:
            if isinstance(plan, FilterPlan):
                self.filters[plan.name] = FilterStage(plan, self.rate_hz, self._frame)
            else:
                self.detectors[plan.name] = DetectorStage(plan, str(self.sensor), self.rate_hz, self._frame)
        except SettingsError as error:
            self.problems.append(f"{_kind(plan)} {plan.name} is off: {error}")

    def _turn_off(self, name: str, error: PluginError) -> None:
        """The other stages go on. If there are none, the sensor has failed."""
        del self.filters[name]
        self.failures.append(f"filter {name} is off: {error}")
        self.problems.append(self.failures[-1])
        if not self.filters and not self.detectors:
            raise PluginError("; ".join(self.failures)) from error

    def _input_index(self, stage: FilterStage) -> int:
        return self.filters[stage.plan.input.name].index if stage.plan.input else self._filtered

    def _waveforms(self, name: str, samples: Samples, first: int) -> list[Waveform]:
        components, time_ns = self.orientation.components, self._timeline.time_ns
        return [
            Waveform(
                self.sensor, name, components, time_ns(start), self.rate_hz, samples[:, start - first : end - first]
            )
            for start, end in self._timeline.pieces(first, first + samples.shape[1])
        ]


def _kind(plan: FilterPlan | TriggerPlan) -> str:
    return "filter" if isinstance(plan, FilterPlan) else "trigger"


def _joined(pieces: list[Samples]) -> Samples:
    if len(pieces) == 1:
        return pieces[0]
    return np.concatenate(pieces, axis=1) if pieces else np.empty((3, 0))
