"""A segment: aligned and oriented samples without a gap, and the steps in which the aligner gives one."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from rtpol._core.types import Samples
from rtpol._pipeline.intake.orientation import Orientation
from rtpol._pipeline.intake.remarks import NO_QUALITY
from rtpol._pipeline.intake.ring import Ring
from rtpol._pipeline.intake.shifter import Shifter

_ALIGNED_SAMPLES, _ALIGNED_S = 0.01, 1.01e-4  # offsets up to either count as none; stamps may be 0.1 ms coarse


@dataclass(frozen=True)
class Start:
    """A segment begins."""

    start_ns: int
    rate_hz: float
    orientation: Orientation
    label_hz: float  # the rate that the records state, which the stamps may belie


class Aligned(NamedTuple):
    """The segment's next samples, the time of one of its samples as the records stamp it, and what they say of it."""

    samples: Samples
    stamp_index: int
    stamp_ns: int
    bits: int = 0
    quality: int = NO_QUALITY


class End:
    """The segment is over."""


Step = Start | Aligned | End


class OpenSegment:
    """Turns the three rings' samples into steps. `offsets` say by how many samples each was sampled after the first."""

    def __init__(self, triple: str, runs: list[int], offsets: list[float], rate_hz: float, orientation: Orientation):
        self.triple, self.runs, self.offsets, self.rate_hz = triple, runs, offsets, rate_hz
        self.orientation = orientation
        self._index = 0
        self._matrix = None if orientation.matrix is None else np.array(orientation.matrix)
        aligned = max(map(abs, offsets)) <= max(_ALIGNED_SAMPLES, _ALIGNED_S * rate_hz)
        self.shifter = None if aligned else Shifter(offsets)

    def take(self, rings: list[Ring], count: int, time_ns: int, bits: int, quality: int) -> Aligned:
        samples, (first, second, third) = np.empty((3, count)), rings
        samples[0], samples[1], samples[2] = first.take(count), second.take(count), third.take(count)
        if self.shifter:
            samples = self.shifter.push(samples)
        self._index += count
        return Aligned(self._turned(samples), self._index - count, time_ns, bits, quality)

    def close(self, end_ns: int) -> list[Step]:
        if self.shifter and (rest := self.shifter.flush()).size:
            return [Aligned(self._turned(rest), self._index, end_ns), End()]
        return [End()]

    def save_state(self) -> dict[str, Any]:
        arguments = [self.triple, list(self.runs), list(self.offsets), self.rate_hz, list(self.orientation)]
        return {"arguments": arguments, "index": self._index, "shifter": self.shifter and self.shifter.save_state()}

    @classmethod
    def restored(cls, state: dict[str, Any]) -> Self:
        triple, runs, offsets, rate_hz, orientation = state["arguments"]
        segment = cls(triple, list(runs), offsets, rate_hz, Orientation(*orientation))
        segment._index = state["index"]
        if segment.shifter:
            segment.shifter.load_state(state["shifter"])
        return segment

    def _turned(self, samples: Samples) -> Samples:
        return samples if self._matrix is None else self._matrix @ samples
