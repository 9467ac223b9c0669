"""A sensor in the daemon: its pipeline, and what only a clock can tell about it."""

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from rtpol._core.results.outputs import Output, Waveform, to_datetime
from rtpol._core.results.trigger import Candidate, Trigger
from rtpol._core.sensors.inventory import Inventory
from rtpol._core.sensors.record import DOUBTFUL_CLOCK, Record, SensorId
from rtpol._core.types import NS
from rtpol._formats.payloads import iso_time
from rtpol._pipeline.condition import Condition
from rtpol._pipeline.pipeline import Pipeline
from rtpol._pipeline.plan import Plan
from rtpol._pipeline.revisions import EarlyRevisions

log = logging.getLogger(__name__)

_FAILED_S = 60.0  # for how long a failure shows
_GPS_ERA_S = 1024 * 7 * 86_400  # a receiver whose week number has rolled over is this far behind
_ROLLOVER_MARGIN_S = 86_400
_STUCK_RECORDS = 4  # data moves on with its slowest component, whose next record may be longer than any so far


class Sensor:
    """An error inside its pipeline resets that pipeline, and harms no other. Times named `now_s` are monotonic."""

    def __init__(self, sensor_id: SensorId, plan: Plan, inventory: Inventory, now_s: float) -> None:
        self.id, self.name = sensor_id, str(sensor_id)
        self._plan, self._inventory = plan, inventory
        self.pipeline = Pipeline(sensor_id, plan, inventory)
        self.condition = Condition("", "")  # as last published
        self.segment_ns: int | None = None  # likewise
        self.problem: str | None = None  # found outside the pipeline
        self.linked: list[str] = []  # the filters whose DataLink codes it holds
        self.records = self.failures = 0
        self.unsaved = False
        self.queued = False  # for its filters to run
        self.heard_s = now_s
        self._record_s = self._longest_record_s = 0.0
        self._processed_ns: int | None = None
        self._advanced_s = now_s  # when `_processed_ns` last changed, or else no record was coming
        self._feed_delay_s: float | None = None
        self._tails_given = self._last_revisions_given = False
        self._early = EarlyRevisions()
        self._failure = (-_FAILED_S, "")

    def push(self, records: list[Record], now_s: float, wall_ns: int) -> list[Output]:
        last = records[-1]
        self._record_s = len(last.samples) / last.rate_hz
        self._longest_record_s = max(self._longest_record_s, self._record_s)
        self._feed_delay_s = (wall_ns - last.start_ns) / NS - self._record_s
        self.records += len(records)
        self.heard_s, self.unsaved, self._tails_given, self._last_revisions_given = now_s, True, False, False
        if self._has_rolled_over:
            records = [replace(record, flags=(*record.flags, DOUBTFUL_CLOCK)) for record in records]
        return self._early.renumbered(self._guarded(self.pipeline.push, records, wall_ns))

    @property
    def _has_rolled_over(self) -> bool:
        return abs((self._feed_delay_s or 0) - _GPS_ERA_S) < _ROLLOVER_MARGIN_S

    @property
    def gathered_s(self) -> float:
        return self.pipeline.processor.gathered_s if self.pipeline.processor else 0.0

    def filter(self) -> list[Output]:
        return self._guarded(self.pipeline.filter)

    def tails(self) -> list[Output]:
        """What the filters hold back, given once. The segment stays open: if it goes on, these samples come again.

        Triggers are not among them. After a restart they come from the fuller data, as in an unbroken run.
        """
        if self._tails_given:
            return []
        self._tails_given = self.unsaved = True
        return self.filter() + [out for out in self._guarded(self.pipeline.preview_flush) if not _is_arrival(out)]

    def tend(self, now_s: float, stale_s: float) -> list[Output]:
        """Give up on late records, and on a silent sensor's next one."""
        outputs = self._guarded(self._settle, now_s)
        is_stale, processor = self.is_stale(now_s, stale_s), self.pipeline.processor
        processed_ns = processor.end_ns if processor else None
        if is_stale or processed_ns != self._processed_ns:
            self._processed_ns, self._advanced_s = processed_ns, now_s
        if is_stale:
            outputs += self._last_revisions() + self.tails()
        return outputs

    def _settle(self, now_s: float) -> list[Output]:
        if (outputs := self.pipeline.tend(now_s)) is None:
            return []
        self.unsaved, self._tails_given, self._last_revisions_given = True, False, False
        return self._early.renumbered(outputs) + self.pipeline.filter()

    def _last_revisions(self) -> list[Output]:
        """The shaking may be what silenced it, so an arrival in its last moments must not wait."""
        if self._last_revisions_given:
            return []
        self._last_revisions_given = True
        arrivals = list(filter(_is_arrival, self._guarded(self.pipeline.preview_flush)))
        self.unsaved |= bool(arrivals)
        return self._early.renumbered(arrivals, early=True)

    def is_stale(self, now_s: float, stale_s: float) -> bool:
        """A sensor whose records are long, as at low rates, may be silent for two of them."""
        return now_s - self.heard_s > max(stale_s, 2 * self._record_s)

    def _is_stuck(self, stale_s: float) -> bool:
        """Whether records keep coming that bring nothing new."""
        return self.heard_s - self._advanced_s > max(stale_s, _STUCK_RECORDS * self._longest_record_s)

    def assess(self, now_s: float, stale_s: float, source_problem: Callable[[SensorId], str | None]) -> Condition:
        if now_s - self._failure[0] < _FAILED_S:
            return Condition("failed", self._failure[1])
        if not self.records or self.is_stale(now_s, stale_s):
            stale = self.is_stale(now_s, stale_s)
            state, reason = ("stale", f"no data for over {stale_s:g} s") if stale else ("waiting", "no data yet")
            return Condition(state, "; ".join(filter(None, (reason, source_problem(self.id)))))
        condition = self.pipeline.condition()
        if self._is_stuck(stale_s) and condition.state in ("running", "warming_up"):
            return Condition("stale", f"no usable data for over {stale_s:g} s, though records keep coming")
        if self._has_rolled_over and condition.state == "degraded":
            return Condition("degraded", "doubtful clock: its time is 1,024 weeks behind, as after a GPS rollover")
        if self.problem and condition.state in ("running", "warming_up"):
            return Condition("degraded", self.problem)
        return condition

    def reconfigure(self, plan: Plan, inventory: Inventory) -> list[Output]:
        """Filters and detectors whose settings are unchanged go on undisturbed. The other filters give their tails."""
        outputs = self.filter()
        kept = {new.signature for new in plan.filters if new.applies_to(self.id)}
        if ending := {old.name for old in self._plan.filters if old.signature not in kept and old.applies_to(self.id)}:
            tails = [] if self._tails_given else self._guarded(self.pipeline.preview_flush)
            outputs += [out for out in tails if isinstance(out, Waveform) and out.filter in ending]
        state, counts = self.pipeline.save_state(), self.pipeline.aligner.counts
        self._plan, self._inventory, self.problem, self.unsaved = plan, inventory, None, True
        self.pipeline = Pipeline(self.id, plan, inventory)
        self.pipeline.aligner.counts.update(counts)
        self.pipeline.load_state(state)
        return outputs

    def check_metadata(self) -> list[Output]:
        return self._early.renumbered(self._guarded(self.pipeline.check_metadata))

    def save_state(self) -> dict[str, Any]:
        return {
            "pipeline": self.pipeline.save_state(),
            "tails_given": self._tails_given,
            "linked": list(self.linked),
            "early": self._early.save_state(),
        }

    def load_state(self, state: dict[str, Any]) -> None:
        pipeline = Pipeline(self.id, self._plan, self._inventory)
        for line in pipeline.load_state(state["pipeline"]):
            log.warning("%s: %s", self.name, line)
        self.pipeline, self._tails_given, self.linked = pipeline, state["tails_given"], state["linked"]
        if "early" in state:
            self._early.load_state(state["early"])

    def report(self) -> dict[str, Any]:
        pipeline, processor = self.pipeline, self.pipeline.processor
        counts, newest_ns = pipeline.aligner.counts, pipeline.aligner.newest_ns
        noises = pipeline.trigger_noise() | pipeline.filter_noise()
        levels = [noise for noise in noises.values() if noise.rms is not None]
        return {
            "sensor": self.name,
            "state": self.condition.state,
            "reason": self.condition.reason,
            "rate_hz": processor.rate_hz if processor else None,
            "components": processor.orientation.components if processor else None,
            "orientation": processor.orientation.frame if processor else None,
            "units": processor.orientation.units if processor else None,
            "last_sample": newest_ns and iso_time(to_datetime(newest_ns)),
            "last_sample_s": newest_ns and newest_ns / NS,
            "feed_delay_s": self._feed_delay_s,
            "noise_rms": levels[0].rms if levels else None,
            "noise_age_s": max((noise.age_s for noise in levels), default=None),
            "noise": {name: {"state": n.state, "age_s": n.age_s, "rms": n.rms} for name, n in noises.items()},
            "lookahead_s": {name: processor.lookahead_s(name) for name in processor.filters} if processor else {},
            "records": self.records,
            "gaps": counts["gaps"],
            "clock_steps": counts["clock_steps"],
            "rate_changes": counts["rate_changes"],
            "failures": self.failures,
            "dropped_records": {
                key.removeprefix("dropped_"): n for key, n in counts.items() if n and key.startswith("dropped_")
            },
            "dropped_samples": {"unpaired": counts["unpaired_samples"], "invalid": counts["invalid_samples"]},
        }

    def _guarded(self, step: Callable[..., list[Output]], *arguments: Any) -> list[Output]:
        try:
            return step(*arguments)
        except Exception as error:
            log.exception("%s failed, and starts afresh", self.name)
            counts = self.pipeline.aligner.counts
            self.pipeline = Pipeline(self.id, self._plan, self._inventory)
            self.pipeline.aligner.counts.update(counts)
            self.failures += 1
            self._failure = (self.heard_s, f"processing failed and started afresh: {error!r:.200}")
            return []


def _is_arrival(output: Output) -> bool:
    return isinstance(output, Trigger | Candidate)
