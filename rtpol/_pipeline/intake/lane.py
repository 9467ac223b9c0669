"""One channel's way from records that are in order to its ring: their times, their flags, and what is not real."""

from collections import Counter
from dataclasses import replace
from functools import lru_cache
from typing import Any

from rtpol._core.sensors.record import DOUBTFUL_CLOCK, Record, SensorId, same_rate
from rtpol._core.stateful import Stateful
from rtpol._core.types import NS, Array
from rtpol._pipeline.intake.fills import Fills, Verdict
from rtpol._pipeline.intake.remarks import BITS, FLAT, NO_QUALITY
from rtpol._pipeline.intake.ring import Ring, Tags
from rtpol._pipeline.intake.stamps import EXACT_SAMPLES, Stamps

_LEAST_QUALITY = 50  # percent; a datalogger goes below it some time after it loses its time signal


@lru_cache(maxsize=1024)
def nominal_rate(rate_hz: float) -> float:
    """99.999992 Hz is 100 Hz, whose drift the time stamps carry; 75.19 Hz stays as it is."""
    rounded = float(f"{rate_hz:.3g}")
    return rounded if same_rate(rounded, rate_hz) else rate_hz


class Lane(Stateful):
    _state = (
        *("ring", "stamps", "front_ns", "label_hz", "length", "flags", "clock_doubt"),
        *("_fills", "_broken", "_rate_hz", "_quality", "_states_quality", "_stepped_from_ns"),
    )

    def __init__(self, sensor: SensorId, component: str, counts: Counter[str]) -> None:
        self._sensor, self._component, self._counts = sensor, component, counts
        self.ring, self.stamps, self._fills = Ring(), Stamps(), Fills()
        self.front_ns: int | None = None  # when the next record is due
        self.label_hz = self._rate_hz = 0.0  # as the records state it, and as their stamps imply it
        self.length = 0  # of the last record
        self.flags: tuple[str, ...] = ()  # likewise
        self.clock_doubt = ""  # why its time may be wrong
        self._quality: int | None = None
        self._states_quality = False  # many writers put 0 for "unknown", so 0 counts only after something better
        self._stepped_from_ns: int | None = None  # the times before this have come once already
        self._tags: Tags | None = None  # of the last record, until something in them may have changed
        self._broken = True  # the next sample starts a run

    @property
    def flat_s(self) -> float:
        """For how long it has held one value."""
        return self._fills.same_samples / self.label_hz if self.label_hz else 0.0

    def take(self, record: Record, lead: float) -> None:
        """Take the next record, whose stamp was `lead` samples after the front."""
        stamps = self.stamps
        if record.rate_hz != self.label_hz and not same_rate(record.rate_hz, self.label_hz):
            self._change_rate(record.rate_hz)
        elif abs(lead) >= EXACT_SAMPLES or stamps.leads:
            self._learn(lead)
        self.length = length = len(record.samples)
        self.front_ns = record.start_ns + round(length * NS * stamps.stretch / record.rate_hz)
        if record.flags or self.flags or self._stepped_from_ns or record.timing_quality != self._quality:
            record = self._flagged(record)
        if stamps.jitter or stamps.stretch != 1:
            record = self._retimed(record)
        if (pieces := self._fills.screen(record)) is None:
            self._tags = self._tags or self._tags_of(record)
            self.ring.append(record.samples, record.start_ns, self._tags, self._broken)
            self._broken = False
        else:
            self._append_pieces(pieces)

    def release(self) -> None:
        """Judge the samples that are held back as a possible fill."""
        self._append_pieces(self._fills.close())

    def interrupt(self) -> None:
        """The next record does not follow on."""
        self.release()
        self._broken, self._tags = True, None

    def step_back(self, is_doubtful: bool) -> None:
        """The next record is from an earlier time. What waits for the other components is lost."""
        self.interrupt()
        self._counts["unpaired_samples"] += self.ring.waiting
        self.ring.discard(self.ring.waiting)
        if is_doubtful:
            self._stepped_from_ns = self.front_ns

    def repeats(self, samples: Array, behind: int) -> bool:
        """Whether `samples`, which begin `behind` samples before the front, equal what is remembered."""
        return self.ring.repeats(samples, behind - sum(len(record.samples) for record in self._fills.held))

    def save_state(self) -> dict[str, Any]:
        return super().save_state() | {"held": [self.stored(record) for record in self._fills.held]}

    def load_state(self, state: dict[str, Any]) -> None:
        super().load_state(state)
        self._fills.held = [self.restored(saved) for saved in state["held"]]

    @staticmethod
    def stored(record: Record) -> list[Any]:
        return [record.start_ns, record.rate_hz, record.samples.copy(), list(record.flags), record.timing_quality]

    def restored(self, saved: list[Any]) -> Record:
        start_ns, rate_hz, samples, flags, quality = saved
        return Record(self._sensor, self._component, start_ns, rate_hz, samples, tuple(flags), quality)

    def _change_rate(self, rate_hz: float) -> None:
        self._counts["rate_changes"] += self.label_hz > 0
        self.interrupt()
        self.label_hz = self._rate_hz = nominal_rate(rate_hz)
        self.stamps.forget()

    def _learn(self, lead: float) -> None:
        stretch = self.stamps.stretch
        self.stamps.learn(lead, self.length, self.label_hz)
        if self.stamps.stretch != stretch:
            self.interrupt()
            self._rate_hz = float(f"{self.label_hz / self.stamps.stretch:.6g}")

    def _flagged(self, record: Record) -> Record:
        self._quality = quality = record.timing_quality
        self._states_quality |= bool(quality)
        if self._stepped_from_ns and record.start_ns >= self._stepped_from_ns:
            self._stepped_from_ns = None
        if DOUBTFUL_CLOCK in record.flags:
            self.clock_doubt = "its time is marked as questionable"
        elif self._states_quality and quality is not None and quality < _LEAST_QUALITY:
            self.clock_doubt = f"its timing quality is under {_LEAST_QUALITY}%"
        else:
            self.clock_doubt = "its time has stepped back" if self._stepped_from_ns else ""
        if self.clock_doubt and DOUBTFUL_CLOCK not in record.flags:
            record = replace(record, flags=(*record.flags, DOUBTFUL_CLOCK))
        self.flags, self._tags = record.flags, None
        return record

    def _retimed(self, record: Record) -> Record:
        start_ns = record.start_ns
        if self.stamps.jitter:
            start_ns = self.stamps.smoothed(start_ns, self.length, self._rate_hz, self._broken and not self._fills.held)
        return replace(record, start_ns=start_ns, rate_hz=self._rate_hz)

    def _tags_of(self, record: Record, bits: int = 0) -> Tags:
        bits |= sum(bit for flag, bit in BITS.items() if flag in record.flags)
        quality = NO_QUALITY if record.timing_quality is None else record.timing_quality
        return Tags(self._rate_hz, self.label_hz, bits, quality)

    def _append(self, record: Record, bits: int = 0) -> None:
        self.ring.append(record.samples, record.start_ns, self._tags_of(record, bits), self._broken)
        self._broken = False

    def _append_pieces(self, pieces: list[tuple[Record, Verdict]]) -> None:
        for piece, verdict in pieces:
            if verdict is Verdict.MISSING:
                self._counts["invalid_samples"] += len(piece.samples)
                self._broken = True
            elif verdict is Verdict.FLAT:
                self._broken |= not self.ring.last_bits & FLAT  # the step to its value is no ground motion
                self._append(piece, FLAT)
            else:
                self._append(piece)
