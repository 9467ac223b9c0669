"""One sensor's pipeline: records in, outputs out. The daemon, the file commands and the library all drive this."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import groupby
from typing import Any, cast

from rtpol._core.inventory import Inventory, Orientation
from rtpol._core.outputs import Output
from rtpol._core.record import Record, SensorId
from rtpol._core.types import NS, NoiseStatus, Samples
from rtpol._pipeline.intake.aligner import Aligner, Span, Start, Step
from rtpol._pipeline.intake.channel import same_rate
from rtpol._pipeline.plan import Plan
from rtpol._pipeline.processor import Processor
from rtpol._pipeline.saved import SavedSensor, load, upgraded

_NOISE_STALE_S = 2 * 3600  # after a longer gap the noise estimates start afresh


@dataclass(frozen=True)
class Condition:
    """A sensor's state and its reason. docs/operations.md says what to do about each."""

    state: str
    reason: str


class Pipeline:
    """It has no socket or clock, and its results do not depend on how the input was cut into records.

    `push` gives triggers at once. Waveforms come from `filter`, which may be called after each push or after many.
    `noise` fixes the filters' noise estimate. `elapsed` is how many samples of the first segment came before the input.
    """

    def __init__(
        self, sensor: SensorId, plan: Plan, inventory: Inventory, noise: Samples | None = None, elapsed: int = 0
    ) -> None:
        self.sensor = sensor
        self.aligner = Aligner(sensor, inventory, plan.buffer_s, plan.reorder_s)
        self.processor: Processor | None = None
        self._plan, self._inventory, self._noise, self._elapsed = plan, inventory, noise, elapsed

    def push(self, records: Iterable[Record]) -> list[Output]:
        return self._follow(self.aligner.push(records))

    def filter(self) -> list[Output]:
        return self.processor.filter() if self.processor and self.processor.gathered_s else []

    def settle(self) -> list[Output]:
        """Stop waiting for records that are out of order."""
        return self._follow(self.aligner.settle())

    def flush(self) -> list[Output]:
        """The input is over: end the segment and give its tails."""
        return self._follow(self.aligner.flush())

    def preview_flush(self) -> list[Output]:
        """What `flush` would give, while leaving the segment open for data that may still come."""
        twin = Pipeline(self.sensor, self._plan, self._inventory, self._noise)
        twin.load_state(self.save_state())
        return twin.flush()

    def check_metadata(self) -> list[Output]:
        """Call after `load_state`: if the inventory changed, the segment ends."""
        return self._follow(self.aligner.check_metadata())

    def condition(self) -> Condition:
        if obstacle := self.aligner.obstacle():
            return Condition(*obstacle)
        processor = self.processor
        if not processor or not processor.in_segment:
            return Condition("incomplete", "waiting for data that all three components share")
        notes = [*processor.problems, *filter(None, [processor.orientation.note])]
        if dead := self.aligner.dead_channels():
            return Condition("degraded", "; ".join([f"dead channel: {dead} holds one value", *notes]))
        if processor.failures:
            return Condition("degraded", "; ".join(notes))
        if processor.problems and not processor.filters and not processor.detectors:
            return Condition("paused", "; ".join(notes))
        learning = [f"trigger {name}" for name, stage in processor.detectors.items() if not stage.detector.ready]
        learning += [name for name, noise in self.filter_noise().items() if noise.state == "warming_up"]
        if learning:
            return Condition("warming_up", "; ".join([f"learning the noise for {', '.join(learning)}", *notes]))
        return Condition("running", "; ".join(notes) or "all filters and triggers are running")

    def filter_noise(self) -> dict[str, NoiseStatus]:
        stages = self.processor.filters.items() if self.processor else ()
        return {f"filter {name}": noise for name, stage in stages if (noise := stage.chain.method.noise)}

    def trigger_noise(self) -> dict[str, NoiseStatus]:
        stages = self.processor.detectors.items() if self.processor else ()
        return {f"trigger {name}": stage.detector.noise for name, stage in stages}

    def save_state(self) -> SavedSensor:
        return SavedSensor(
            intake_version=self.aligner.state_version,
            intake=self.aligner.save_state(),
            segment=self.processor.save() if self.processor else None,
        )

    def load_state(self, state: Mapping[str, Any]) -> list[str]:
        """Go on from what any release saved. Return a line for each stage that starts afresh instead."""
        saved = upgraded(state)
        load(self.aligner, saved["intake_version"], {}, saved["intake"])
        self.processor = None
        if not (segment := saved["segment"]):
            return []
        self.processor = self._processor(segment["rate_hz"], Orientation(*segment["orientation"]))
        self.processor.resume(segment)
        return self.processor.fresh_starts

    def _follow(self, steps: list[Step]) -> list[Output]:
        outputs: list[Output] = []
        for kind, group in groupby(steps, type):
            if kind is Start:
                self._begin(cast(Start, next(group)))
            elif self.processor:
                outputs += (
                    self.processor.detect(cast(list[Span], list(group))) if kind is Span else self.processor.end()
                )
        return outputs

    def _processor(self, rate_hz: float, orientation: Orientation) -> Processor:
        return Processor(self.sensor, self._plan, rate_hz, orientation, self._inventory.epochs(self.sensor))

    def _begin(self, start: Start) -> None:
        processor = self.processor
        if not processor or not _carries_over(processor, start):
            processor = self.processor = self._processor(start.rate_hz, start.orientation)
            if self._noise is not None:
                for stage in processor.filters.values():
                    if not stage.plan.input:
                        stage.chain.fix_noise(self._noise)
        processor.orientation = start.orientation
        processor.begin(start.start_ns, self._elapsed)
        self._elapsed = 0


def _carries_over(processor: Processor, start: Start) -> bool:
    recent = abs(start.start_ns - processor.end_ns) < _NOISE_STALE_S * NS
    return recent and same_rate(processor.rate_hz, start.rate_hz) and processor.orientation[:4] == start.orientation[:4]
