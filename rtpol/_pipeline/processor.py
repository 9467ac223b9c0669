"""A plan's filters and detectors, built for one sensor at one rate and orientation."""

import math
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise, takewhile

import numpy as np

from rtpol._core.errors import SettingsError
from rtpol._core.results.outputs import RAW, Output, Waveform
from rtpol._core.sensors.inventory import ChannelEpoch
from rtpol._core.sensors.record import SensorId
from rtpol._core.stateful import Stateful
from rtpol._core.types import NS, Frame, NoiseStatus, Samples
from rtpol._filters.plugins import PluginError
from rtpol._pipeline.intake.orientation import Orientation
from rtpol._pipeline.intake.remarks import Remarks
from rtpol._pipeline.intake.segment import Aligned, Start
from rtpol._pipeline.meter import Meter
from rtpol._pipeline.monitor import Monitor
from rtpol._pipeline.plan import FilterPlan, Plan, TriggerPlan
from rtpol._pipeline.saved import CannotResumeError, SavedSegment, SavedStage, load, part_for
from rtpol._pipeline.stages import DetectorStage, FilterStage
from rtpol._pipeline.timeline import Timeline

_MAX_OVERLAP_S = 1.0  # a segment that begins this much before the last one's end still continues it
_NOTABLE_HOLE_S = 1.0
_TIDY_S = 60.0  # how often old stamps and remarks are forgotten


class Processor(Stateful):
    """Two speeds: `detect` acts at once, while the filters' input gathers until `filter` is called.

    It outlives a segment, so that noise estimates survive a gap. At a segment's end the filters give their tails, but
    the detectors wait: a short hole costs them only its own samples, which the indices go on counting.

    A filter or detector whose settings do not suit the rate is left out, and `problems` says why.
    """

    _state = (
        *("_timeline", "_remarks", "_true_hz", "_index", "_filtered", "_gathered", "_first"),
        *("in_segment", "in_hole", "start_ns", "last_break", "last_break_ns"),
    )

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
        self._timeline, self._remarks = Timeline(rate_hz), Remarks()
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
        self._true_hz = rate_hz  # as the stamps imply it
        self._index = self._filtered = 0  # the next sample for the detectors, and for the filters
        self._first = 0  # of the segment
        self._gathered: list[Samples] = []
        self._tails: list[Output] = []  # of filters whose input started afresh
        self.in_segment = self.in_hole = False
        self.last_break, self.last_break_ns = "", 0  # the last that may have hidden an arrival, and when it ended
        self.start_ns = 0  # of the segment

    @property
    def end_ns(self) -> int:
        return self._timeline.time_ns(self._index)

    @property
    def gathered_s(self) -> float:
        return (self._index - self._filtered) / self.rate_hz

    def begin(self, start: Start, elapsed: int = 0) -> list[Output]:
        """Start a segment. With `elapsed`, join one that many samples in, keeping its grid of windows."""
        hole_s = (start.start_ns - self.end_ns) / NS
        goes_on = self.in_hole and hole_s > -_MAX_OVERLAP_S
        if self.start_ns and abs(hole_s) >= _NOTABLE_HOLE_S:
            self.last_break, self.last_break_ns = f"a break of {abs(hole_s):.0f} s", start.start_ns
        if goes_on:  # even where no time is missing, the samples either side may not fit together
            index = self._index + max(1, round(hole_s * self.rate_hz))
            outputs: list[Output] = [f for stage in self.detectors.values() for f in stage.skip(self._index, index)]
            self._timeline.stamp(index, start.start_ns)
        else:
            index, outputs = elapsed, self.finish()
            self._timeline.restart(index, start.start_ns)
            self._remarks.restart()
            for detector in self.detectors.values():
                detector.begin(index, on_grid=True)
        self._index = self._filtered = self._first = index
        self.in_segment, self.in_hole, self.start_ns, self.orientation = True, False, start.start_ns, start.orientation
        self._true_hz, self._timeline.period_ns = start.rate_hz, NS / start.rate_hz
        for stage in self.filters.values():
            stage.begin(self._input_index(stage), on_grid=not goes_on)
        return outputs

    def detect(self, pieces: list[Aligned]) -> list[Output]:
        for _, stamp_index, stamp_ns, bits, quality in pieces:
            self._timeline.stamp(self._first + stamp_index, stamp_ns)
            self._remarks.note(self._first + stamp_index, bits, quality)
        samples = _joined([piece.samples for piece in pieces])
        outputs: list[Output] = []
        if samples.size:
            for stage in self.detectors.values():
                outputs += stage.push(samples, self._index)
            self._gathered.append(samples)
            self._index += samples.shape[1]
        return outputs

    def filter(self, flush: bool = False) -> list[Output]:
        samples, self._gathered = _joined(self._gathered), []
        outputs, self._tails = self._tails, []
        if self._monitor and samples.size:
            outputs += self._monitor.push(samples, self._filtered, self._timeline)
        if self._index // (tidy := math.ceil(_TIDY_S * self.rate_hz)) != self._filtered // tidy:
            self._forget_the_past()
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

    def end(self, is_final: bool) -> list[Output]:
        self.in_segment, self.in_hole = False, True
        outputs = (self.finish() if is_final else []) + self.filter(flush=True)
        if self._monitor:
            self._monitor.reset()
        if self._meter:
            outputs += self._meter.end()
        return outputs

    def finish(self) -> list[Output]:
        """No segment will continue the last one: the detectors give their last revisions."""
        was_in_hole, self.in_hole = self.in_hole, False
        return [found for stage in self.detectors.values() for found in stage.flush()] if was_in_hole else []

    def filter_noise(self) -> dict[str, NoiseStatus]:
        return {f"filter {name}": noise for name, stage in self.filters.items() if (noise := stage.chain.method.noise)}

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
        self.load_state(self.save_state() | saved["progress"])  # what an earlier release lacks starts afresh
        self._timeline.period_ns = NS / self._true_hz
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
                earlier = takewhile(lambda stage: stage.plan is not plan, self.detectors.values())
                is_twin = any(stage.plan.signature == plan.signature for stage in earlier)
                self.detectors[plan.name] = DetectorStage(
                    plan, str(self.sensor), self.rate_hz, self._frame, self._timeline, self._remarks, is_twin
                )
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

    def _forget_the_past(self) -> None:
        """Keep the stamps and remarks that a stage may still ask for, so that saved state does not grow with age."""
        reach_s = _TIDY_S + 2 * max((stage.detector.lookahead_s for stage in self.detectors.values()), default=0)
        oldest = min(
            [self._filtered - round(reach_s * self.rate_hz), *(stage.index for stage in self.filters.values())]
        )
        self._timeline.forget_before(oldest)
        self._remarks.forget_before(oldest)

    def _waveforms(self, name: str, samples: Samples, first: int) -> list[Waveform]:
        """Cut at each stamp, and where the flags change."""
        last = first + samples.shape[1]
        if cuts := self._timeline.cuts(first, last) + self._remarks.cuts(first, last):
            pieces = pairwise(sorted({first, *cuts, last}))
            return [self._waveform(name, samples[:, start - first : end - first], start, end) for start, end in pieces]
        return [self._waveform(name, samples, first, last)]

    def _waveform(self, name: str, samples: Samples, first: int, end: int) -> Waveform:
        quality, flags = self._remarks.over(first, end)
        components, start_ns = self.orientation.components, self._timeline.time_ns(first)
        return Waveform(self.sensor, name, components, start_ns, self._true_hz, samples, quality, flags)


def _kind(plan: FilterPlan | TriggerPlan) -> str:
    return "filter" if isinstance(plan, FilterPlan) else "trigger"


def _joined(pieces: list[Samples]) -> Samples:
    if len(pieces) == 1:
        return pieces[0]
    return np.concatenate(pieces, axis=1) if pieces else np.empty((3, 0))
