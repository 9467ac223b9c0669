"""Putting one channel's records in order.

A record lies at the front (where the last one ended), ahead of it, or behind it:

- At the front, it goes into the ring.
- Ahead, it waits briefly for the records between. If they do not come, there is a gap.
- Behind, it is a repeat if it, or the stretch it belongs to, is recognised: the first copy wins. Otherwise it is
  set aside. If live data then goes on, it was late backfill. If the stretch itself goes on, the clock stepped back:
  a short step runs into the front and loses its overlap; a long one is followed, by `rewind`.
"""

import bisect
from collections import Counter
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from rtpol._core.limits import MAX_AMPLITUDE
from rtpol._core.record import Record, SensorId
from rtpol._core.stateful import Stateful
from rtpol._core.types import NS
from rtpol._pipeline.intake.fingerprints import SPACING_S, Fingerprints
from rtpol._pipeline.intake.ring import Ring

_RATE_TOLERANCE = 1e-4
_REORDER_RECORDS = 3  # a gap is believed after this many records beyond it, and `reorder_s` of data
_MAX_AHEAD = 256
_STRAY_S = 600  # a record this far ahead of data that goes on in order has a wrong date
_STEP_S = 2 * SPACING_S + 5  # long enough that a resent stretch would have been recognised
_MAX_BEHIND_S, _MAX_BEHIND_SAMPLES, _MAX_BEHIND_RECORDS = 1800, 200_000, 4096


@lru_cache(maxsize=1024)
def nominal_rate(rate_hz: float) -> float:
    """99.999992 Hz is 100 Hz, whose drift the time stamps carry; 75.19 Hz stays as it is."""
    rounded = float(f"{rate_hz:.3g}")
    return rounded if same_rate(rounded, rate_hz) else rate_hz


def same_rate(first_hz: float, second_hz: float) -> bool:
    return abs(first_hz - second_hz) <= _RATE_TOLERANCE * first_hz


class Channel(Stateful):
    _state = ("ring", "front_ns", "rate_hz", "flat_s", "_seen", "_broken", "_resent_ns", "_last_start_ns", "_waited")

    def __init__(self, sensor: SensorId, component: str, reorder_s: float, counts: Counter[str]) -> None:
        self._sensor, self._component, self._reorder_s, self._counts = sensor, component, reorder_s, counts
        self.ring = Ring()
        self.front_ns: int | None = None
        self.rate_hz = 0.0
        self.flat_s = 0.0  # for how long its records have each held one value
        self._seen = Fingerprints()
        self._broken = True  # the next sample starts a run
        self._resent_ns = 0  # where a stretch of repeats would go on
        self._last_start_ns = 0
        self._waited = 0  # records that came ahead since the front last moved
        self._ahead: list[Record] = []
        self._behind: list[Record] = []

    def add(self, record: Record) -> None:
        lead = self._lead(record)
        if lead > 0.5:
            self._hold(record)
            return
        self._place(record, lead)
        if self._ahead and lead >= -0.5:
            self._waited = 0
            self._release()
            self._drop_strays(record)

    @property
    def waiting(self) -> bool:
        """Whether records are held that only more data, or the passing of time, can settle."""
        return self._waited > 0 or self.stepped

    @property
    def stepped(self) -> bool:
        return self._behind_s() >= _STEP_S

    @property
    def must_rewind(self) -> bool:
        if not self._behind:
            return False
        behind_s = self._behind_s()
        too_long = behind_s >= _MAX_BEHIND_S or behind_s * self._behind[0].rate_hz >= _MAX_BEHIND_SAMPLES
        return too_long or len(self._behind) >= _MAX_BEHIND_RECORDS

    def accept_gaps(self, at_end: bool) -> None:
        """Stop waiting for missing records. Until the end, a gap that is still being filled is left open."""
        while self._ahead and (self._waited or at_end):
            self._skip_gap()

    def rewind(self) -> None:
        """Follow a clock that stepped back: the records set aside become the live ones."""
        records, self._behind = self._behind, []
        self._counts["clock_steps"] += 1
        self._counts["unpaired_samples"] += len(self.ring)
        self._drop(self._ahead, "bad_time")
        self.ring.discard(len(self.ring))
        self._broken, self._waited = True, 0
        for record in records:
            self._accept(record)

    def drop_late(self) -> None:
        self._drop(self._behind, "late")

    def save_state(self) -> dict[str, Any]:
        held = {"ahead": self._ahead, "behind": self._behind}
        return super().save_state() | {
            name: [[r.start_ns, r.rate_hz, r.samples.copy()] for r in records] for name, records in held.items()
        }

    def load_state(self, state: dict[str, Any]) -> None:
        super().load_state(state)
        self._ahead = [Record(self._sensor, self._component, *saved) for saved in state["ahead"]]
        self._behind = [Record(self._sensor, self._component, *saved) for saved in state["behind"]]

    def _lead(self, record: Record) -> float:
        """How many samples after the front the record starts."""
        return 0.0 if self.front_ns is None else (record.start_ns - self.front_ns) * record.rate_hz / NS

    def _place(self, record: Record, lead: float) -> None:
        if lead < -0.5:
            self._place_behind(record, round(-lead))
            return
        if self._behind:
            self._settle_behind(record)
        self._accept(record)

    def _hold(self, record: Record) -> None:
        if any(held.start_ns == record.start_ns and len(held.samples) >= len(record.samples) for held in self._ahead):
            self._counts["dropped_repeat"] += 1
            return
        self.drop_late()
        bisect.insort(self._ahead, record, key=lambda held: held.start_ns)
        self._waited += 1
        while len(self._ahead) > _MAX_AHEAD or (
            self._waited >= _REORDER_RECORDS and sum(len(r.samples) / r.rate_hz for r in self._ahead) >= self._reorder_s
        ):
            self._skip_gap()

    def _skip_gap(self) -> None:
        self._counts["gaps"] += 1
        self._broken = True
        self._accept(self._ahead.pop(0))
        self._release()
        self._waited = min(self._waited, len(self._ahead))

    def _release(self) -> None:
        while self._ahead and (lead := self._lead(self._ahead[0])) <= 0.5:
            self._place(self._ahead.pop(0), lead)

    def _drop_strays(self, live: Record) -> None:
        horizon_ns = live.end_ns + max(_STRAY_S * NS, 16 * (live.end_ns - live.start_ns))
        while self._ahead and self._ahead[-1].start_ns > horizon_ns:
            self._drop([self._ahead.pop()], "bad_time")

    def _place_behind(self, record: Record, behind: int) -> None:
        goes_on = bool(self._behind) and _starts_at(record, self._behind[-1].end_ns)
        repeat = (
            _starts_at(record, self._resent_ns) or record in self._seen or self.ring.repeats(record.samples, behind)
        )
        if repeat:
            self._drop(self._behind, "repeat" if goes_on else "late")
            self._counts["dropped_repeat"] += 1
            self._resent_ns = record.end_ns if len(record.samples) < behind else 0
        elif len(record.samples) > behind:
            self._step_over()
        else:
            if not goes_on:
                self.drop_late()
            self._behind.append(record)
        if len(record.samples) > behind:
            start_ns = record.start_ns + round(behind * NS / record.rate_hz)
            self._accept(replace(record, start_ns=start_ns, samples=record.samples[behind:]))
            self._release()

    def _settle_behind(self, live: Record) -> None:
        if not _starts_at(live, self._behind[-1].end_ns):
            self.drop_late()
        elif self._behind[0].start_ns == self._last_start_ns:  # the last record again, with other samples
            self._drop(self._behind, "repeat")
        else:
            self._step_over()

    def _step_over(self) -> None:
        self.drop_late()
        self._counts["clock_steps"] += 1
        self._broken = True

    def _behind_s(self) -> float:
        return (self._behind[-1].end_ns - self._behind[0].start_ns) / NS if self._behind else 0.0

    def _drop(self, records: list[Record], reason: str) -> None:
        self._counts[f"dropped_{reason}"] += len(records)
        records.clear()

    def _accept(self, record: Record) -> None:
        if record.rate_hz != self.rate_hz and not same_rate(record.rate_hz, self.rate_hz):
            self._counts["rate_changes"] += self.rate_hz > 0
            self.rate_hz, self._broken = nominal_rate(record.rate_hz), True
        samples = record.samples
        self._seen.add(record)
        self._last_start_ns, self.front_ns = record.start_ns, record.end_ns
        flat = samples[0] == samples[-1] and len(samples) > 1 and (samples == samples[0]).all()
        self.flat_s = self.flat_s + len(samples) / self.rate_hz if flat else 0.0
        if samples.dtype.kind == "f" and not np.abs(samples).max() <= np.float64(MAX_AMPLITUDE):
            self._append_finite(record)
        else:
            self.ring.append(samples, record.start_ns, self.rate_hz, self._broken)
            self._broken = False

    def _append_finite(self, record: Record) -> None:
        """NaN, infinity and absurd values are missing samples."""
        good = np.abs(record.samples) <= np.float64(MAX_AMPLITUDE)
        self._counts["invalid_samples"] += int(np.count_nonzero(~good))
        for first, end in np.flatnonzero(np.diff(good, prepend=False, append=False)).reshape(-1, 2).tolist():
            start_ns = record.start_ns + round(first * NS / record.rate_hz)
            self.ring.append(record.samples[first:end], start_ns, self.rate_hz, self._broken or first > 0)
        self._broken = not good[-1]


def _starts_at(record: Record, time_ns: int) -> bool:
    return abs(record.start_ns - time_ns) * record.rate_hz <= NS / 2
