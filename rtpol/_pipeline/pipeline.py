"""One sensor's pipeline: records in, outputs out. The daemon, the file commands and the library all drive this."""

from collections.abc import Iterable, Mapping
from itertools import groupby
from typing import Any, cast

from rtpol._core.results.outputs import Output
from rtpol._core.sensors.inventory import Inventory
from rtpol._core.sensors.record import Record, SensorId, same_rate
from rtpol._core.types import NS, Frame, NoiseStatus, Samples
from rtpol._pipeline.condition import Condition, assess
from rtpol._pipeline.intake.aligner import Aligner
from rtpol._pipeline.intake.orientation import Orientation
from rtpol._pipeline.intake.segment import Aligned, Start, Step
from rtpol._pipeline.plan import Plan
from rtpol._pipeline.processor import Processor
from rtpol._pipeline.saved import SavedSensor, load, upgraded

_NOISE_STALE_S = 2 * 3600  # after a longer gap the noise estimates start afresh
_LONG_HOLE_S = 120  # no detector bridges one so long, so their last revisions need not wait for its end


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

    def push(self, records: Iterable[Record], wall_ns: int | None = None) -> list[Output]:
        outputs = self._follow(steps) if (steps := self.aligner.push(records, wall_ns)) else []
        processor = self.processor
        if processor and processor.in_hole and (self.aligner.newest_ns or 0) - processor.end_ns > _LONG_HOLE_S * NS:
            outputs += processor.finish()
        return outputs

    def filter(self) -> list[Output]:
        return self.processor.filter() if self.processor and self.processor.gathered_s else []

    def tend(self, now_s: float) -> list[Output] | None:
        """Stop waiting for records that have had their time, by a monotonic clock. None if there were none."""
        steps = self.aligner.tend(now_s)
        return None if steps is None else self._follow(steps)

    def settle(self) -> list[Output]:
        """Stop waiting for records that are out of order."""
        return self._follow(self.aligner.settle())

    def flush(self) -> list[Output]:
        """The input is over: end the segment and give its tails."""
        outputs = self._follow(self.aligner.flush(), is_last=True)
        return outputs + self.processor.finish() if self.processor else outputs

    def preview_flush(self) -> list[Output]:
        """What `flush` would give, while leaving the segment open for data that may still come."""
        twin = Pipeline(self.sensor, self._plan, self._inventory, self._noise)
        twin.load_state(self.save_state())
        return twin.flush()

    def check_metadata(self) -> list[Output]:
        """Call after `load_state`: if the inventory changed, the segment ends."""
        return self._follow(self.aligner.check_metadata(), is_last=True)

    def condition(self) -> Condition:
        return assess(self.aligner.health(), self.processor)

    def filter_noise(self) -> dict[str, NoiseStatus]:
        return self.processor.filter_noise() if self.processor else {}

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

    def _follow(self, steps: list[Step], is_last: bool = False) -> list[Output]:
        """With `is_last`, no segment continues one that ends here."""
        outputs: list[Output] = []
        for kind, group in groupby(steps, type):
            if kind is Start:
                outputs += self._begin(cast(Start, next(group)))
            elif self.processor and kind is Aligned:
                outputs += self.processor.detect(cast("list[Aligned]", list(group)))
            elif self.processor:
                outputs += self.processor.end(is_final=is_last and next(group) is steps[-1])
        if self.processor and (orientation := self.aligner.orientation):
            self.processor.orientation = orientation
        return outputs

    def _processor(self, rate_hz: float, orientation: Orientation) -> Processor:
        return Processor(self.sensor, self._plan, rate_hz, orientation, self._inventory.epochs(self.sensor))

    def _begin(self, start: Start) -> list[Output]:
        outputs: list[Output] = []
        old = self.processor
        if old and _carries_over(old, start):
            processor = old
            if old.orientation.frame != start.orientation.frame:  # stages are built for a frame
                processor = self._processor(old.rate_hz, start.orientation)
                processor.resume(old.save())
        else:
            outputs += old.finish() if old else []
            processor = self._processor(start.label_hz, start.orientation)
            processor.last_break, processor.last_break_ns = "a fresh start" if old else "", start.start_ns
            for stage in processor.filters.values():
                if self._noise is not None and not stage.plan.input:
                    stage.chain.fix_noise(self._noise)
        self.processor, elapsed, self._elapsed = processor, self._elapsed, 0
        return outputs + processor.begin(start, elapsed)


def _carries_over(processor: Processor, start: Start) -> bool:
    """Whether the noise that was learned still holds."""
    if abs(start.start_ns - processor.end_ns) >= _NOISE_STALE_S * NS or not same_rate(
        processor.rate_hz, start.label_hz
    ):
        return False
    old, new = processor.orientation, start.orientation
    # From one epoch or name to the next the ground is the same. After a corrected inventory, the numbers are not.
    same_ground = processor.in_hole and old.units == new.units and Frame.UNKNOWN not in (old.frame, new.frame)
    return same_ground or old.gives_the_same_as(new)
