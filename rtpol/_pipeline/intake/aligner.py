"""Lining a sensor's three channels up by time, as oriented segments without gaps."""

import math
from collections import Counter
from collections.abc import Iterable
from typing import Any

from rtpol._core.sensors.inventory import TRIPLES, Inventory
from rtpol._core.sensors.record import Record, SensorId, same_rate
from rtpol._core.stateful import Versioned
from rtpol._core.types import NS
from rtpol._pipeline.intake.health import IntakeHealth
from rtpol._pipeline.intake.lane import Lane
from rtpol._pipeline.intake.migration import from_version_1
from rtpol._pipeline.intake.order import Sequencer
from rtpol._pipeline.intake.orientation import Orientation, orientation_at
from rtpol._pipeline.intake.remarks import FLAT
from rtpol._pipeline.intake.ring import CAPACITY, Ring
from rtpol._pipeline.intake.segment import Aligned, OpenSegment, Start, Step

__all__ = ["Aligned", "Aligner", "Start"]

_COMPONENTS = frozenset("".join(TRIPLES))
_MAX_CHANNELS = 6
_MAX_WAITING_SAMPLES = 2_000_000
_DRAIN_SAMPLES = CAPACITY // 2  # so that a long batch does not make a ring grow
_SLIP_SAMPLES = 0.6  # components whose clocks drift this far apart are lined up again; jitter widens it
_RENAMED_S, _RENAMED_RECORDS = 10.0, 3  # by which other channels must lead a silent one, to take its place


class Aligner(Versioned):
    """Takes one sensor's records as they come and gives the samples that all three components share.

    A component may lag the others by `buffer_s`, or by six of the longest records if that is more. Past that, the
    segment ends and the oldest waiting samples are dropped. `counts` tallies everything that is dropped or mended.
    """

    state_version = 2
    _state = ("_largest", "_front_ns")

    def __init__(self, sensor: SensorId, inventory: Inventory, buffer_s: float = 600.0, reorder_s: float = 5.0) -> None:
        self.counts: Counter[str] = Counter()
        self._sensor, self._inventory, self._buffer_s, self._reorder_s = sensor, inventory, buffer_s, reorder_s
        self._channels: dict[str, Sequencer] = {}
        self._segment: OpenSegment | None = None
        self._lanes: list[Lane] = []  # of the open segment
        self._rings: list[Ring] = []  # likewise
        self._units: str | None = None  # of the last samples given
        self._largest = 0  # samples in the longest record
        self._front_ns = 0  # the time of the segment's next sample

    def push(self, records: Iterable[Record], wall_ns: int | None = None) -> list[Step]:
        """The wall clock's time, if it is given, helps to tell backfill from a clock step."""
        steps: list[Step] = []
        for record in records:
            channel = self._channels.get(record.component) or self._new_channel(record)
            if channel is None or not (length := len(record.samples)):
                self.counts["dropped_no_samples" if channel else "dropped_other_component"] += 1
                continue
            if length > self._largest:
                self._largest = length
            channel.add(record)
            if channel.behind and channel.has_overflowed(wall_ns):
                self._follow_step(steps)
            lane = channel.lane
            if (waiting := lane.ring.waiting) > _DRAIN_SAMPLES or waiting > self._buffer_s * lane.label_hz:
                self._drain(steps)
                self._shed(lane, steps)
        self._drain(steps)
        return steps

    def tend(self, now_s: float) -> list[Step] | None:
        """Decide what only the passing of time can; None if there was nothing. `now_s` is a monotonic clock's."""
        steps: list[Step] = []
        channels = self._channels.values()
        gaps, stepped = [c.tend(now_s) for c in channels], [c.has_stepped(now_s) for c in channels]
        if any(stepped):
            self._follow_step(steps)
        elif any(gaps):
            self._drain(steps)
        else:
            return None
        return steps

    def settle(self, at_end: bool = False) -> list[Step]:
        """Stop waiting: missing records are a gap, and a lasting stretch of older ones is a clock step."""
        steps: list[Step] = []
        for channel in self._channels.values():
            channel.accept_gaps(at_end)
        if any(channel.may_have_stepped for channel in self._channels.values()):
            self._follow_step(steps)
        self._drain(steps)
        return steps

    def flush(self) -> list[Step]:
        """The input is over: give what can be given and end the segment."""
        steps = self.settle(at_end=True)
        for channel in self._channels.values():
            channel.finish()
        self._drain(steps, at_end=True)
        self._close(steps)
        return steps

    def check_metadata(self) -> list[Step]:
        """End a restored segment if the inventory now says something else about it."""
        steps: list[Step] = []
        if self._segment:
            self._reorient(self._segment, self._front_ns - round(NS / self._segment.rate_hz), steps)
        return steps

    @property
    def orientation(self) -> Orientation | None:
        """Of the open segment. Its note may change within one."""
        return self._segment.orientation if self._segment else None

    @property
    def newest_ns(self) -> int | None:
        """The time of the newest sample on any channel."""
        lanes = [channel.lane for channel in self._channels.values()]
        return max((a.front_ns - round(NS / a.label_hz) for a in lanes if a.front_ns is not None), default=None)

    def health(self) -> IntakeHealth:
        return IntakeHealth(
            self._sensor.band, self._channels, self._segment.triple if self._segment else None, self._largest
        )

    def obstacle(self) -> tuple[str, str] | None:
        return self.health().obstacle()

    def dead_channels(self) -> str:
        return self.health().dead_channels()

    def save_state(self) -> dict[str, Any]:
        channels = {code: channel.save_state() for code, channel in self._channels.items()}
        return super().save_state() | {"channels": channels, "segment": self._segment and self._segment.save_state()}

    def load_state(self, state: dict[str, Any]) -> None:
        super().load_state(state)
        self._channels, self._segment = {}, None
        for code, saved in state["channels"].items():
            self._add_channel(code).load_state(saved)
        if state["segment"]:
            self._begin(OpenSegment.restored(state["segment"]))

    def migrate(self, version: int, settings: dict[str, Any], state: dict[str, Any]) -> dict[str, Any]:
        return from_version_1(self._sensor, state)

    def _new_channel(self, record: Record) -> Sequencer | None:
        """Make room for it, if need be, by forgetting a name that went out of use before it began."""
        if record.component not in _COMPONENTS:
            return None
        if len(self._channels) >= _MAX_CHANNELS:
            code = min(self._channels, key=lambda code: self._channels[code].lane.front_ns or 0)
            lane = self._channels[code].lane
            if (lane.front_ns or 0) + _RENAMED_S * NS > record.start_ns or (self._segment and lane in self._lanes):
                return None
            self._discard(lane.ring, lane.ring.waiting)
            del self._channels[code]
        return self._add_channel(record.component)

    def _add_channel(self, code: str) -> Sequencer:
        self._channels[code] = Sequencer(Lane(self._sensor, code, self.counts), self._reorder_s, self.counts)
        return self._channels[code]

    def _follow_step(self, steps: list[Step]) -> None:
        self._drain(steps)
        for channel in self._channels.values():
            channel.follow_step()
        self._drain(steps)

    def _shed(self, lane: Lane, steps: list[Step]) -> None:
        limit = min(max(round(self._buffer_s * lane.label_hz), 6 * self._largest), _MAX_WAITING_SAMPLES)
        if lane.ring.waiting > limit:
            if lane in self._lanes:
                self._close(steps)
            self._discard(lane.ring, lane.ring.waiting - limit)

    def _discard(self, ring: Ring, count: int, reason: str = "unpaired_samples") -> None:
        ring.discard(count)
        self.counts[reason] += count

    def _drain(self, steps: list[Step], at_end: bool = False) -> None:
        while segment := self._segment or self._open(steps):
            first, second, third = self._rings
            while self._segment and first.waiting and second.waiting and third.waiting:
                self._advance(segment, steps)
            if self._segment and not (len(self._channels) > len(self._rings) and self._is_renamed(segment, at_end)):
                return
            self._close(steps)
            self._units = segment.orientation.units

    def _advance(self, segment: OpenSegment, steps: list[Step]) -> None:
        """Give the samples up to the rings' next mark, or end the segment."""
        first, second, third = self._rings
        (z_ns, z_count, z_run, z), (n_ns, n_count, n_run, n) = first.head(), second.head()
        e_ns, e_count, e_run, e = third.head()
        per_ns = segment.rate_hz / NS
        in_step = z_ns == n_ns == e_ns and not segment.shifter
        is_broken = [z_run, n_run, e_run] != segment.runs or z.bits & n.bits & e.bits & FLAT
        if is_broken or (not in_step and self._has_slipped(segment, (n_ns - z_ns) * per_ns, (e_ns - z_ns) * per_ns)):
            self._close(steps)
        elif (count := min(z_count, n_count, e_count, math.ceil((segment.orientation.until_ns - z_ns) * per_ns))) > 0:
            bits, quality = (z.bits | n.bits | e.bits) & ~FLAT, min(z.quality, n.quality, e.quality)
            steps.append(segment.take(self._rings, count, z_ns, bits, quality))
            self._front_ns = z_ns + round(count / per_ns)
        else:
            self._reorient(segment, z_ns, steps)

    def _has_slipped(self, segment: OpenSegment, n_late: float, e_late: float) -> bool:
        """Offsets that were read from stamps before those were known to jitter are not real."""
        _, n_offset, e_offset = segment.offsets
        slip = max(abs(n_late - n_offset), abs(e_late - e_offset))
        jitter = max(lane.stamps.jitter for lane in self._lanes)
        return slip > _SLIP_SAMPLES * (1 + jitter) or (jitter > 0 and segment.shifter is not None)

    def _reorient(self, segment: OpenSegment, time_ns: int, steps: list[Step]) -> None:
        now = orientation_at(self._inventory, self._sensor, segment.triple, time_ns)
        if now.gives_the_same_as(segment.orientation):
            segment.orientation = now
        else:
            self._close(steps)

    def _filled_triples(self) -> Iterable[str]:
        return filter(
            {code for code, channel in self._channels.items() if channel.lane.ring.waiting}.issuperset, TRIPLES
        )

    def _is_renamed(self, segment: OpenSegment, at_end: bool) -> bool:
        """Whether another set of components has gone well past the place where this one fell silent."""
        patience_s = 0 if at_end else max(_RENAMED_S, _RENAMED_RECORDS * self._largest / segment.rate_hz)
        return any(
            min(self._channels[code].lane.front_ns or 0 for code in triple) > self._front_ns + patience_s * NS
            for triple in self._filled_triples()
        )

    def _open(self, steps: list[Step]) -> OpenSegment | None:
        """Drop samples that lack a partner until three rings start together, and begin a segment there."""
        for triple in self._filled_triples():
            lanes = [self._channels[code].lane for code in triple]
            while self._line_up([lane.ring for lane in lanes]):
                times, _, runs, (tags, *_) = zip(*(lane.ring.head() for lane in lanes), strict=True)
                steady = not any(lane.stamps.jitter for lane in lanes)
                offsets = [(time_ns - times[0]) * tags.rate_hz / NS if steady else 0.0 for time_ns in times]
                orientation = orientation_at(self._inventory, self._sensor, triple, times[0])
                if self._units not in (None, orientation.units):  # leave a gap, lest a reader join two units
                    self._units = None
                    for lane in lanes:
                        self._discard(lane.ring, 1, "invalid_samples")
                    continue
                self._begin(OpenSegment(triple, list(runs), offsets, tags.rate_hz, orientation))
                steps.append(Start(times[0], tags.rate_hz, orientation, tags.label_hz))
                self._front_ns = times[0]
                return self._segment
        return None

    def _begin(self, segment: OpenSegment) -> None:
        self._segment, self._lanes = segment, [self._channels[code].lane for code in segment.triple]
        self._rings = [lane.ring for lane in self._lanes]

    def _line_up(self, rings: list[Ring]) -> bool:
        while all(ring.waiting for ring in rings):
            times, counts, _, tags = zip(*map(Ring.head, rings), strict=True)
            rates = [tag.label_hz for tag in tags]
            targets = (max(times), times[0], times[0])  # the first waits for the latest; the others for the first
            early = [math.ceil((to - at) * rate / NS - 0.5) for to, at, rate in zip(targets, times, rates, strict=True)]
            if max(early) > 0:
                for ring, count, surplus in zip(rings, counts, early, strict=True):
                    self._discard(ring, min(count, max(0, surplus)))
            elif not same_rate(min(rates), max(rates)):
                shared_s = min(count / rate for count, rate in zip(counts, rates, strict=True))
                for ring, count, rate in zip(rings, counts, rates, strict=True):
                    self._discard(ring, min(count, round(shared_s * rate)))
            elif all(tag.bits & FLAT for tag in tags):  # one flat channel is dead, but three are a filled gap
                for ring in rings:
                    self._discard(ring, min(counts), "invalid_samples")
            else:
                return True
        return False

    def _close(self, steps: list[Step]) -> None:
        if self._segment:
            steps += self._segment.close(self._front_ns)
            self._segment = None
