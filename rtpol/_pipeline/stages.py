"""A filter or a detector at work on one sensor's segment: sample numbers in, times out."""

import hashlib
from typing import Any

from rtpol._core.results.outputs import to_datetime
from rtpol._core.results.trigger import Candidate, Detection, Trigger
from rtpol._core.stateful import Stateful, Versioned
from rtpol._core.types import Frame, Samples
from rtpol._filters.running import Chain
from rtpol._pipeline.intake.remarks import Remarks
from rtpol._pipeline.plan import FilterPlan, TriggerPlan
from rtpol._pipeline.saved import SavedStage, Tag, layout, resume
from rtpol._pipeline.timeline import Timeline
from rtpol._triggers.detector import Detector

# Ids round the onset to a millisecond at a boundary where no sampling grid lies, so that a microsecond cannot tip it.
_ID_ROUNDING_NS = 333_333
_BRIDGED_HOPS = 5  # a detector goes on across a hole of up to this many of its hops
_FLAG_REACH_HOPS = 2  # the end of a calibration rings on, so flags reach this far


class Stage(Stateful):
    """Its own `_state` is its progress. That of its `core` is saved beside it, under a tag that says what it fits."""

    def __init__(self, plan: FilterPlan | TriggerPlan, core: Versioned, rate_hz: float) -> None:
        self._name, self._core = plan.name, core
        method, settings, context = plan.resolved
        self.tag = Tag(
            method=method,
            version=core.state_version,
            rate_hz=rate_hz,
            settings=settings,
            signature=plan.signature,
            context=context,
            layout=layout(core),
        )

    def save(self) -> SavedStage:
        return SavedStage(name=self._name, tag=self.tag, progress=self.save_state(), state=self._core.save_state())

    def resume(self, part: SavedStage) -> None:
        resume(self._core, self.tag, part)
        self.load_state(part["progress"])


class FilterStage(Stage):
    _state = ("_bandpass", "origin", "index")

    def __init__(self, plan: FilterPlan, rate_hz: float, frame: Frame) -> None:
        plan.recipe.check_frame(frame)
        self.plan = plan
        self.chain = Chain(plan.recipe, rate_hz)
        self._bandpass = self.chain.bandpass
        self.origin = 0  # the first sample that it takes
        self.index = 0  # the next sample that it gives
        super().__init__(plan, self.chain.method, rate_hz)

    def begin(self, index: int, on_grid: bool = False) -> None:
        self.origin = self.index = index + (-index % self.chain.method.hop if on_grid else 0)

    def push(self, samples: Samples, index: int) -> Samples:
        out = self.chain.push(_from(self.origin, samples, index))
        self.index += out.shape[1]
        return out

    def flush(self) -> Samples:
        out = self.chain.flush()
        self.index += out.shape[1]
        return out


class DetectorStage(Stage):
    """A twin has the settings of an earlier trigger table on the same sensor, so its name goes into its ids."""

    _state = ("origin",)

    def __init__(
        self,
        plan: TriggerPlan,
        sensor: str,
        rate_hz: float,
        frame: Frame,
        timeline: Timeline,
        remarks: Remarks,
        is_twin: bool,
    ) -> None:
        self.plan, self._sensor, self._timeline, self._remarks = plan, sensor, timeline, remarks
        self._id_prefix = f"{sensor} {plan.signature} {plan.name}" if is_twin else f"{sensor} {plan.signature}"
        self.detector = Detector(rate_hz, plan.settings, frame)
        self.origin = 0
        super().__init__(plan, self.detector, rate_hz)

    def begin(self, index: int, on_grid: bool = False) -> None:
        self.origin = index + (-index % self.detector.hop if on_grid else 0)

    def push(self, samples: Samples, index: int) -> list[Trigger | Candidate]:
        return list(map(self._output, self.detector.push(_from(self.origin, samples, index))))

    def skip(self, first: int, end: int) -> list[Trigger | Candidate]:
        """Go on at `end`, the samples from `first` being missing."""
        if first > self.origin and end - first <= _BRIDGED_HOPS * self.detector.hop:
            return list(map(self._output, self.detector.skip(end - first)))
        outputs = self.flush()
        self.begin(end)
        return outputs

    def flush(self) -> list[Trigger | Candidate]:
        return list(map(self._output, self.detector.flush()))

    def _output(self, found: Detection) -> Trigger | Candidate:
        time_ns = self._timeline.time_ns
        onset, decided = self.origin + found.onset_index, self.origin + found.decided_index
        key_ms = (time_ns(self.origin + found.key_index) + _ID_ROUNDING_NS) // 1_000_000
        _, flags = self._remarks.over(onset - _FLAG_REACH_HOPS * self.detector.hop, decided + 1)
        measured: dict[str, Any] = vars(found.arrival) | {"flags": list(dict.fromkeys([*found.arrival.flags, *flags]))}
        trigger = Trigger(
            id=hashlib.blake2b(f"{self._id_prefix} {key_ms}".encode(), digest_size=10).hexdigest(),
            sensor=self._sensor,
            detector=self.plan.name,
            time=to_datetime(time_ns(onset)),
            decided_at=to_datetime(time_ns(decided)),
            **measured,
        )
        return Candidate(trigger) if found.weak else trigger


def _from(origin: int, samples: Samples, index: int) -> Samples:
    return samples if index >= origin else samples[:, origin - index :].copy()
