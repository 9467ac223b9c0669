"""Where to cut a sensor's data into pieces, and how far they overlap, so that no seam shows."""

from bisect import bisect_right
from collections.abc import Iterable
from math import ceil
from operator import attrgetter

from rtpol._core.sensors.record import SensorId
from rtpol._formats.waveforms.sds import DAY_NS
from rtpol._offline.reprocess.tasks import Stretch
from rtpol._pipeline.intake.orientation import UNCORRECTED
from rtpol._pipeline.intake.shifter import REACH
from rtpol._pipeline.plan import Plan
from rtpol._pipeline.processor import Processor


class Seams:
    """A sensor's surveys joined, with samples numbered as a single pass would number them."""

    def __init__(self, surveys: Iterable[list[Stretch]]) -> None:
        self._stretches: list[Stretch] = []
        for survey in surveys:
            for place, stretch in enumerate(survey):
                number = 0
                if stretch.number and self._stretches:
                    last = self._stretches[-1]
                    # Two surveys may disagree about which day a sample at midnight belongs to.
                    number = last.number + (last.length if place else round(last.offset(stretch.start_ns)))
                self._stretches.append(stretch._replace(number=number))

    def cut_ns(self, time_ns: int) -> int:
        """Halfway between the samples around that time, so that both pieces put each on the same side."""
        stretch = self._stretches[self._place(time_ns)]
        after = ceil(stretch.offset(time_ns) - 1e-3)
        return stretch.time_ns(after - 0.5) if 0 <= after <= stretch.length else time_ns

    def lead_in(self, time_ns: int, overlap_s: float) -> tuple[int, Stretch]:
        """From when to read to have `overlap_s` of data before that time, gaps aside, and the stretch there."""
        place = self._place(time_ns)
        while True:
            stretch = self._stretches[place]
            held = min(max(stretch.offset(time_ns), 0), stretch.length)
            offset = held - overlap_s * stretch.rate_hz
            before = self._stretches[place - 1] if place else None
            # Nothing is remembered across a gap of a day.
            if offset >= 0 or not before or stretch.start_ns - before.time_ns(before.length) > DAY_NS:
                return stretch.time_ns(max(offset, 0) - 2), stretch
            place, overlap_s = place - 1, -offset / stretch.rate_hz

    def _place(self, time_ns: int) -> int:
        return max(0, bisect_right(self._stretches, time_ns, key=attrgetter("start_ns")) - 1)


def overlap_s(sensor: SensorId, plan: Plan, rate_hz: float) -> float:
    """The most data, before or after a sample, that any output for it depends on."""
    processor = Processor(sensor, plan, rate_hz, UNCORRECTED)
    reach_s: dict[str, float] = {}
    for name, stage in processor.filters.items():
        own_s = stage.chain.memory_s + stage.chain.method.lookahead_s + stage.chain.method.hop / rate_hz
        reach_s[name] = own_s + (reach_s[stage.plan.input.name] if stage.plan.input else 0)
    detectors = [stage.detector for stage in processor.detectors.values()]
    spans_s = [detector.memory_s + detector.lookahead_s + detector.hop / rate_hz for detector in detectors]
    return max([0.0, *reach_s.values(), *spans_s]) + 2 * REACH / rate_hz
