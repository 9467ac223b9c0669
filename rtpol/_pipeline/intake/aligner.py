"""Lining a sensor's three channels up by time, as oriented segments without gaps."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rtpol._core.inventory import TRIPLES, Inventory, Orientation
from rtpol._core.record import Record, SensorId
from rtpol._core.stateful import Stateful, Versioned
from rtpol._core.types import NS, Samples
from rtpol._pipeline.intake.channel import Channel, same_rate
from rtpol._pipeline.intake.ring import CAPACITY, Ring
from rtpol._pipeline.intake.shifter import Shifter

_COMPONENTS = frozenset("".join(TRIPLES))
_MAX_CHANNELS = 6
_MAX_WAITING_SAMPLES = 2_000_000
_ALIGNED_SAMPLES, _ALIGNED_S = 0.01, 1.01e-4  # offsets up to either count as none; stamps may be 0.1 ms coarse
_SLIP_SAMPLES = 0.6  # components whose clocks drift this far apart are lined up again
_DEAD_S = 10.0


@dataclass(frozen=True)
class Start:
    """A segment begins."""

    start_ns: int
    rate_hz: float
    orientation: Orientation


class Aligned(NamedTuple):
    """The segment's next samples, and the time of one of its samples as the records stamp it."""

    samples: Samples
    stamp_index: int
    stamp_ns: int


class End:
    """The segment is over."""


Span = Aligned
Step = Start | Span | End


class _Segment(Stateful):
    """The open segment: it turns the three rings' samples into spans."""

    _state = ("index", "_shifter")

    def __init__(self, triple: str, runs: list[int], offsets: list[float], rate_hz: float, orientation: list[Any]):
        self.arguments = [triple, runs, offsets, rate_hz, orientation]
        self.triple, self.runs, self.offsets, self.rate_hz = triple, runs, offsets, rate_hz
        self.orientation = Orientation(*orientation)
        self.index = 0
        self._matrix = None if self.orientation.matrix is None else np.array(self.orientation.matrix)
        aligned = max(map(abs, offsets)) <= max(_ALIGNED_SAMPLES, _ALIGNED_S * rate_hz)
        self._shifter = None if aligned else Shifter(offsets)

    def take(self, rings: list[Ring], count: int, time_ns: int) -> Span:
        samples = np.empty((3, count))
        for row, ring in enumerate(rings):
            ring.take(samples[row])
        self.index += count
        return Span(
            self._turned(self._shifter.push(samples) if self._shifter else samples), self.index - count, time_ns
        )

    def rest(self) -> Samples:
        return self._turned(self._shifter.flush()) if self._shifter else np.empty((3, 0))

    def _turned(self, samples: Samples) -> Samples:
        return samples if self._matrix is None else self._matrix @ samples


class Aligner(Versioned):
    """Takes one sensor's records as they come and gives the spans that all three components share.

    A component may lag the others by `buffer_s`, or by six of the longest records if that is more. Past that, the
    segment ends and the oldest waiting samples are dropped. `counts` tallies everything that is dropped or mended.
    """

    _state = ("_largest", "_front_ns")

    def __init__(self, sensor: SensorId, inventory: Inventory, buffer_s: float = 600.0, reorder_s: float = 5.0) -> None:
        self.counts: Counter[str] = Counter()
        self._sensor, self._inventory, self._buffer_s, self._reorder_s = sensor, inventory, buffer_s, reorder_s
        self._channels: dict[str, Channel] = {}
        self._segment: _Segment | None = None
        self._largest = 0  # samples in the longest record
        self._front_ns = 0  # the time of the segment's next sample

    def push(self, records: Iterable[Record]) -> list[Step]:
        steps: list[Step] = []
        for record in records:
            channel = self._channels.get(record.component) or self._new_channel(record.component)
            if channel is None or not len(record.samples):
                self.counts["dropped_no_samples" if channel else "dropped_other_component"] += 1
                continue
            self._largest = max(self._largest, len(record.samples))
            channel.add(record)
            if channel.must_rewind:
                self._rewind(steps)
            if len(channel.ring) > min(CAPACITY // 2, self._buffer_s * channel.rate_hz):
                self._drain(steps)
                self._shed(channel, steps)
        self._drain(steps)
        return steps

    @property
    def waiting(self) -> bool:
        """Whether `settle` would release anything."""
        return any(channel.waiting for channel in self._channels.values())

    def settle(self, at_end: bool = False) -> list[Step]:
        """Stop waiting: missing records are a gap, and a lasting stretch of older ones is a clock step."""
        steps: list[Step] = []
        for channel in self._channels.values():
            channel.accept_gaps(at_end)
        self._rewind(steps)
        return steps

    def flush(self) -> list[Step]:
        """The input is over: give what can be given and end the segment."""
        steps = self.settle(at_end=True)
        for channel in self._channels.values():
            channel.drop_late()
        self._close(steps)
        return steps

    def check_metadata(self) -> list[Step]:
        """End a restored segment if the inventory now says something else about it."""
        steps: list[Step] = []
        if segment := self._segment:
            last_ns = self._front_ns - round(NS / segment.rate_hz)
            now = self._inventory.orientation(self._sensor, segment.triple, last_ns)
            if now[:4] == segment.orientation[:4]:
                segment.orientation, segment.arguments[-1] = now, list(now)
            else:
                self._close(steps)
        return steps

    @property
    def newest_ns(self) -> int | None:
        """The time of the newest sample on any channel."""
        fronts = [c.front_ns - round(NS / c.rate_hz) for c in self._channels.values() if c.front_ns is not None]
        return max(fronts, default=None)

    def obstacle(self) -> tuple[str, str] | None:
        """The state and reason that keep the sensor from being processed, if any do."""
        triple = self._segment.triple if self._segment else self._likeliest_triple()
        channels = {code: self._channels[code] for code in triple if code in self._channels}
        if missing := [code for code in triple if code not in channels]:
            found = "only one component" if len(self._channels) == 1 else f"{len(self._channels)} components"
            return "incomplete", f"{found} ({self._names(self._channels)}); no data from {self._names(missing)}"
        rates = [channel.rate_hz for channel in channels.values()]
        if not same_rate(min(rates), max(rates)):
            found = ", ".join(f"{self._names([code])} {c.rate_hz:g} Hz" for code, c in channels.items())
            return "paused", f"the components' sample rates differ: {found}"
        newest_ns = max(channel.front_ns or 0 for channel in channels.values())
        patience_ns = max(30.0, 4 * self._largest / rates[0]) * NS
        if silent := [code for code, c in channels.items() if newest_ns - (c.front_ns or 0) > patience_ns]:
            return "incomplete", f"no recent data from {self._names(silent)}"
        return None

    def dead_channels(self) -> str:
        triple = self._segment.triple if self._segment else ""
        return self._names([code for code in triple if self._channels[code].flat_s >= _DEAD_S])

    def save_state(self) -> dict[str, Any]:
        segment = self._segment and {"arguments": list(self._segment.arguments), **self._segment.save_state()}
        channels = {code: channel.save_state() for code, channel in self._channels.items()}
        return super().save_state() | {"channels": channels, "segment": segment}

    def load_state(self, state: dict[str, Any]) -> None:
        super().load_state(state)
        self._channels, self._segment = {}, None
        for code, saved in state["channels"].items():
            if channel := self._new_channel(code):
                channel.load_state(saved)
        if state["segment"]:
            self._segment = _Segment(*state["segment"]["arguments"])
            self._segment.load_state(state["segment"])

    def _names(self, codes: Iterable[str]) -> str:
        return ", ".join(self._sensor.band + code for code in codes)

    def _new_channel(self, code: str) -> Channel | None:
        if code not in _COMPONENTS or len(self._channels) >= _MAX_CHANNELS:
            return None
        self._channels[code] = Channel(self._sensor, code, self._reorder_s, self.counts)
        return self._channels[code]

    def _likeliest_triple(self) -> str:
        return max(TRIPLES, key=lambda triple: sum(code in self._channels for code in triple))

    def _rewind(self, steps: list[Step]) -> None:
        self._drain(steps)
        for channel in self._channels.values():
            if channel.stepped or channel.must_rewind:
                channel.rewind()
        self._drain(steps)

    def _shed(self, channel: Channel, steps: list[Step]) -> None:
        limit = min(max(round(self._buffer_s * channel.rate_hz), 6 * self._largest), _MAX_WAITING_SAMPLES)
        if len(channel.ring) > limit:
            if self._segment and any(self._channels[code] is channel for code in self._segment.triple):
                self._close(steps)
            self._discard(channel.ring, len(channel.ring) - limit)

    def _discard(self, ring: Ring, count: int) -> None:
        ring.discard(count)
        self.counts["unpaired_samples"] += count

    def _drain(self, steps: list[Step]) -> None:
        while segment := self._segment or self._open(steps):
            rings = [self._channels[code].ring for code in segment.triple]
            if not all(rings):
                return
            (z_ns, z_count, _, z_run), (n_ns, n_count, _, n_run), (e_ns, e_count, _, e_run) = map(Ring.head, rings)
            count, per_ns = min(z_count, n_count, e_count), segment.rate_hz / NS
            if [z_run, n_run, e_run] != segment.runs:
                self._close(steps)
                continue
            slip = max(
                abs((n_ns - z_ns) * per_ns - segment.offsets[1]), abs((e_ns - z_ns) * per_ns - segment.offsets[2])
            )
            count = min(count, math.ceil((segment.orientation.until_ns - z_ns) * per_ns))
            if slip > _SLIP_SAMPLES or count <= 0:
                self._close(steps)
                continue
            steps.append(segment.take(rings, count, z_ns))
            self._front_ns = z_ns + round(count / per_ns)

    def _open(self, steps: list[Step]) -> _Segment | None:
        """Drop samples that lack a partner until three rings start together, and begin a segment there."""
        filled = {code for code, channel in self._channels.items() if len(channel.ring)}
        for triple in filter(filled.issuperset, TRIPLES):
            rings = [self._channels[code].ring for code in triple]
            if self._line_up(rings):
                times, _, rates, runs = zip(*map(Ring.head, rings), strict=True)
                offsets = [(time_ns - times[0]) * rates[0] / NS for time_ns in times]
                orientation = self._inventory.orientation(self._sensor, triple, times[0])
                self._segment = _Segment(triple, list(runs), offsets, rates[0], list(orientation))
                steps.append(Start(times[0], rates[0], orientation))
                return self._segment
        return None

    def _line_up(self, rings: list[Ring]) -> bool:
        while all(map(len, rings)):
            times, counts, rates, _ = zip(*map(Ring.head, rings), strict=True)
            targets = (max(times), times[0], times[0])  # the first waits for the latest; the others for the first
            early = [math.ceil((to - at) * rate / NS - 0.5) for to, at, rate in zip(targets, times, rates, strict=True)]
            if max(early) > 0:
                for ring, count, surplus in zip(rings, counts, early, strict=True):
                    self._discard(ring, min(count, max(0, surplus)))
            elif same_rate(min(rates), max(rates)):
                return True
            else:
                shared_s = min(count / rate for count, rate in zip(counts, rates, strict=True))
                for ring, count, rate in zip(rings, counts, rates, strict=True):
                    self._discard(ring, min(count, round(shared_s * rate)))
        return False

    def _close(self, steps: list[Step]) -> None:
        if segment := self._segment:
            if (rest := segment.rest()).size:
                steps.append(Span(rest, segment.index, self._front_ns))
            steps.append(End())
            self._segment = None
