"""Putting one channel's records in order. Every rule about repeats, gaps, backfill and clock steps is here.

The *front* is where the last record ended. `ON_ARRIVAL`, at the end, says what is done with a record in each place.
Two of its rows cannot be decided at once, and what happens next decides them:

| Held   | What happens next                                       | They were       | So                          |
|--------|---------------------------------------------------------|-----------------|-----------------------------|
| Ahead  | The missing record comes                                | Out of order    | Taken in order              |
| Ahead  | Three have come, with `reorder_s` of data               | After a gap     | Taken after a break         |
| Ahead  | `reorder_s` pass, and it is not one lone, far record    | After a gap     | Taken after a break         |
| Ahead  | Live data goes on, and brings other samples for then    | Wrongly dated   | Dropped as `bad_time`       |
| Ahead  | Live data goes on, over `_STRAY_S` before them          | Wrongly dated   | Dropped as `bad_time`       |
| Behind | The stretch goes on with a known record                 | Sent again      | Dropped as `repeat`         |
| Behind | Live data goes on                                       | Backfill        | Dropped as `late`           |
| Behind | They fill the buffer while the front is the present     | Backfill        | Dropped as `late`           |
| Behind | The stretch runs into the front                         | A short step    | Dropped, and a break        |
| Behind | It lasts `_STEP_S`, and stops gaining on the wall clock | A long step     | Followed, with nothing lost |
| Behind | They fill the buffer otherwise                          | A long step     | Followed, with nothing lost |

Times named `now_s` are a monotonic clock's, which the caller reads. Files need none: they come sorted.
"""

import bisect
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from rtpol._core.sensors.record import Record
from rtpol._core.stateful import Stateful
from rtpol._core.types import NS
from rtpol._pipeline.intake.fingerprints import SPACING_S, Fingerprints
from rtpol._pipeline.intake.lane import Lane

_REORDER_RECORDS, _MAX_AHEAD = 3, 256
_OVERTAKEN = 2  # live records that pass a held one, after which only the next record can confirm its date
_STRAY_S, _STRAY_RECORDS = 600, 16
_STEP_S = 2 * SPACING_S + 5  # long enough that a resent stretch would have been recognised
_MAX_BEHIND_S, _MAX_BEHIND_SAMPLES, _MAX_BEHIND_RECORDS = 1800, 200_000, 4096
_BACKFILL_PACE, _BACKFILL_PAUSE_S = 1.5, 10.0  # backfill comes faster than real time, with shorter pauses than this
_TRUSTED_S = 15  # a clock that has run for less is no witness against the one that replaces it


class Place(Enum):
    NEXT = auto()  # at the front, within the jitter of the channel's stamps
    AHEAD = auto()
    REPEAT = auto()  # behind the front, and recognised: it, or the stretch that it continues, has come before
    ACROSS = auto()  # unknown, from behind the front to beyond it
    BEHIND = auto()  # unknown, and wholly behind


@dataclass(slots=True)
class _Early:
    record: Record
    overtaken: int = 0  # by live records, since it came or was last confirmed


class Sequencer(Stateful):
    """Takes a channel's records as they come, and gives them to its lane in order."""

    _state = ("lane", "_seen", "_resent_ns", "_last_start_ns", "_waited", "_last_gap_ns")

    def __init__(self, lane: Lane, reorder_s: float, counts: Counter[str]) -> None:
        self.lane, self._reorder_s, self._counts = lane, reorder_s, counts
        self._seen = Fingerprints()
        self._resent_ns = 0  # where a stretch of repeats would go on
        self._last_start_ns = 0
        self._waited = 0  # records that came ahead since the front last moved
        self._last_gap_ns: list[int] = []  # its start and end; before the first record, its end alone
        self._ahead: list[_Early] = []
        self.behind: list[Record] = []
        self._gap_since_s: float | None = None
        self._pace: tuple[float, int] | None = (
            None  # when the stretch behind last gained on the clock, and its end then
        )

    def add(self, record: Record) -> None:
        if record.start_ns == self.lane.front_ns and not self._ahead and not self.behind:  # nearly every record
            self._accept(record, 0.0)
            return
        place = self._place(record, lead := self._lead(record))
        ON_ARRIVAL[place](self, record, lead)
        if self._ahead:
            if place is Place.NEXT:
                self._overtake(record)
            self._release()

    # What is left to the passing of time, or to the end of the input.

    @property
    def awaits_gap(self) -> bool:
        if self._waited != 1:
            return self._waited > 1
        lone = self._ahead[0].record  # a wrong date is likelier than a long gap, and the next record will tell
        return self._lead(lone) <= self._reorder_s * lone.rate_hz + 2 * len(lone.samples)

    @property
    def behind_s(self) -> float:
        return (self.behind[-1].end_ns - self.behind[0].start_ns) / NS if self.behind else 0.0

    @property
    def may_have_stepped(self) -> bool:
        return self.behind_s >= _STEP_S

    @property
    def is_only_behind(self) -> bool:
        """Whether several records in a row, and nothing live, have come from an earlier time."""
        return len(self.behind) >= _REORDER_RECORDS and self.behind_s >= self._reorder_s

    def tend(self, now_s: float) -> bool:
        """Give up on missing records that have had their time. Return whether any were."""
        if not self.awaits_gap:
            self._gap_since_s = None
        elif self._gap_since_s is None:
            self._gap_since_s = now_s
        elif now_s - self._gap_since_s >= self._reorder_s:
            while self.awaits_gap:
                self._skip_gap()
            return True
        return False

    def has_stepped(self, now_s: float) -> bool:
        """Whether the stretch behind is long, and comes no faster than a clock runs. Ask every few seconds."""
        if not self.behind:
            return False
        last = self.behind[-1]
        record_s = max(len(last.samples), self.lane.length) / last.rate_hz
        since_s, end_ns = self._pace or (now_s, last.end_ns)
        if not self._pace or (last.end_ns - end_ns) / NS > _BACKFILL_PACE * (now_s - since_s) + record_s:
            self._pace = now_s, last.end_ns
            return False
        return self.may_have_stepped and now_s - since_s >= max(_BACKFILL_PAUSE_S, 2 * record_s)

    def has_overflowed(self, wall_ns: int | None) -> bool:
        """Whether a step must be followed for want of room. A clock that was right just now cannot have run so far."""
        most_s = min(_MAX_BEHIND_S, _MAX_BEHIND_SAMPLES / self.behind[0].rate_hz)
        if self.behind_s < most_s and len(self.behind) < _MAX_BEHIND_RECORDS:
            return False
        if wall_ns is not None and abs(wall_ns - (self.lane.front_ns or 0)) < most_s * NS / _BACKFILL_PACE:
            self._drop_behind("late")
        return bool(self.behind)

    def accept_gaps(self, at_end: bool) -> None:
        """Stop waiting for missing records. Until the end, a gap that is still being filled is left open."""
        while self._ahead and (self._waited or at_end):
            self._skip_gap()

    def follow_step(self) -> None:
        """Make the records behind the live ones, if the step that some channel has shown is this one's too."""
        if self.behind_s < _STEP_S / 2 and len(self.behind) < _MAX_BEHIND_RECORDS:
            return
        records, self.behind, self._pace = self.behind, [], None
        self._counts["clock_steps"] += 1
        self._counts["dropped_bad_time"] += len(self._ahead)
        self._ahead, self._waited = [], 0
        self.lane.step_back(is_doubtful=not self._corrects_last_jump(records[0].start_ns))
        for record in records:
            self._accept(record, 0.0)

    def finish(self) -> None:
        self._drop_behind("late")
        self.lane.release()

    def save_state(self) -> dict[str, Any]:
        ahead = [[Lane.stored(early.record), early.overtaken] for early in self._ahead]
        return super().save_state() | {"ahead": ahead, "behind": list(map(Lane.stored, self.behind))}

    def load_state(self, state: dict[str, Any]) -> None:
        super().load_state(state)
        self._ahead = [_Early(self.lane.restored(record), overtaken) for record, overtaken in state["ahead"]]
        self.behind = list(map(self.lane.restored, state["behind"]))

    # Where a record lies. Its lead is how many samples after the front it starts.

    def _lead(self, record: Record) -> float:
        front_ns = self.lane.front_ns
        return 0.0 if front_ns is None else (record.start_ns - front_ns) * record.rate_hz / NS

    def _place(self, record: Record, lead: float) -> Place:
        if self._is_close(record, lead):
            return Place.NEXT
        if lead > 0:
            return Place.AHEAD
        behind = round(-lead)
        if (
            self._starts_at(record, self._resent_ns)
            or record in self._seen
            or self.lane.repeats(record.samples, behind)
        ):
            return Place.REPEAT
        return Place.ACROSS if len(record.samples) > behind else Place.BEHIND

    def _is_close(self, record: Record, lead: float) -> bool:
        return abs(lead) <= self.lane.stamps.tolerance and 2 * abs(lead) <= len(record.samples)

    def _starts_at(self, record: Record, time_ns: int) -> bool:
        return self._is_close(record, (record.start_ns - time_ns) * record.rate_hz / NS)

    def _follows(self, record: Record, before: Record) -> bool:
        return self._starts_at(
            record, before.start_ns + round((before.end_ns - before.start_ns) * self.lane.stamps.stretch)
        )

    # The rows of ON_ARRIVAL.

    def _take(self, record: Record, lead: float) -> None:
        if self.behind and not self._follows(record, self.behind[-1]):
            self._drop_behind("late")
        elif self.behind and self.behind[0].start_ns == self._last_start_ns:  # the last record, with other samples
            self._drop_behind("repeat")
        elif self.behind:
            self._step_over()
        if self.lane.front_ns is None:
            self._last_gap_ns = [record.start_ns]
        self._accept(record, lead)

    def _hold(self, record: Record, lead: float) -> None:
        held = [early.record for early in self._ahead]
        if any(other.start_ns == record.start_ns and len(other.samples) >= len(record.samples) for other in held):
            self._counts["dropped_repeat"] += 1
            return
        self._drop_behind("late")
        at = bisect.bisect(held, record.start_ns, key=lambda other: other.start_ns)
        self._ahead.insert(at, _Early(record))
        while at and self._follows(self._ahead[at].record, self._ahead[at - 1].record):  # it confirms their dates
            at -= 1
            self._ahead[at].overtaken = 0
        self._waited += 1
        self._release()
        while len(self._ahead) > _MAX_AHEAD or (
            self._waited >= _REORDER_RECORDS and self._ahead_s() >= self._reorder_s
        ):
            self._skip_gap()

    def _drop_repeat(self, record: Record, lead: float) -> None:
        """The first copy wins. What reaches beyond the front is new."""
        behind = round(-lead)
        self._drop_behind("repeat" if self.behind and self._follows(record, self.behind[-1]) else "late")
        self._counts["dropped_repeat"] += 1
        self._resent_ns = record.end_ns if len(record.samples) < behind else 0
        if len(record.samples) > behind:
            self._accept(record.part(behind), 0.0)

    def _cut_overlap(self, record: Record, lead: float) -> None:
        self._step_over()
        self._accept(record.part(round(-lead)), lead)

    def _set_aside(self, record: Record, lead: float) -> None:
        if self.behind and not self._follows(record, self.behind[-1]):
            self._drop_behind("late")
        self.behind.append(record)

    # Records that are held.

    def _overtake(self, live: Record) -> None:
        self._waited, self._gap_since_s = 0, None
        horizon_ns = live.end_ns + max(_STRAY_S * NS, _STRAY_RECORDS * (live.end_ns - live.start_ns))
        while self._ahead and self._ahead[-1].record.start_ns > horizon_ns:
            self._ahead.pop()
            self._counts["dropped_bad_time"] += 1
        for early in self._ahead:
            early.overtaken += 1

    def _release(self) -> None:
        """Place the held records that the front has reached."""
        while self._ahead:
            early = self._ahead[0]
            place = self._place(early.record, lead := self._lead(early.record))
            if place is Place.AHEAD:
                break
            if place is Place.NEXT and early.overtaken >= _OVERTAKEN:
                self._waited = max(self._waited, 1)
                break
            del self._ahead[0]
            if early.overtaken and place in (Place.ACROSS, Place.BEHIND):
                self._counts["dropped_bad_time"] += 1
            else:
                ON_ARRIVAL[place](self, early.record, lead)
        self._waited = min(self._waited, len(self._ahead))

    def _skip_gap(self) -> None:
        early = self._ahead.pop(0)
        record, lead = early.record, self._lead(early.record)
        if self._is_close(record, lead):
            self._accept(record, lead)
        elif early.overtaken >= _OVERTAKEN and not (self._ahead and self._follows(self._ahead[0].record, record)):
            self._counts["dropped_bad_time"] += 1
        else:
            self._counts["gaps"] += 1
            self._last_gap_ns = [self.lane.front_ns or 0, record.start_ns]
            self.lane.interrupt()
            self._accept(record, lead)
        self._waited = min(self._waited, sum(early.overtaken < _OVERTAKEN for early in self._ahead))
        self._gap_since_s = None
        self._release()

    def _ahead_s(self) -> float:
        return sum(len(early.record.samples) / early.record.rate_hz for early in self._ahead)

    def _step_over(self) -> None:
        self._drop_behind("late")
        self._counts["clock_steps"] += 1
        self.lane.interrupt()

    def _corrects_last_jump(self, to_ns: int) -> bool:
        """Whether a step back to that time undoes a jump forward, or a first record with a wrong date."""
        if len(self._last_gap_ns) == 1:
            return (self.lane.front_ns or 0) - self._last_gap_ns[0] < _TRUSTED_S * NS
        return bool(self._last_gap_ns) and self._last_gap_ns[0] - NS <= to_ns < self._last_gap_ns[1]

    def _drop_behind(self, reason: str) -> None:
        self._counts[f"dropped_{reason}"] += len(self.behind)
        self.behind, self._pace = [], None

    def _accept(self, record: Record, lead: float) -> None:
        self._seen.add(record)
        self._last_start_ns = record.start_ns
        self.lane.take(record, lead)


ON_ARRIVAL: dict[Place, Callable[[Sequencer, Record, float], None]] = {
    Place.NEXT: Sequencer._take,
    Place.AHEAD: Sequencer._hold,
    Place.REPEAT: Sequencer._drop_repeat,
    Place.ACROSS: Sequencer._cut_overlap,
    Place.BEHIND: Sequencer._set_aside,
}
