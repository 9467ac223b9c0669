"""One channel's ring buffer: samples waiting for the other two components, and their times."""

from typing import Any, NamedTuple

import numpy as np

from rtpol._core.stateful import Stateful
from rtpol._core.types import NS, Array
from rtpol._pipeline.intake.remarks import NO_QUALITY

CAPACITY = 4096
_REMEMBERED = 1024  # samples already taken that are still compared with repeats
_DRIFT_SAMPLES = 0.1  # a time stamp this far from the running count becomes a new mark


class Tags(NamedTuple):
    """What holds for a stretch of samples."""

    rate_hz: float  # as the stamps imply it
    label_hz: float  # as the records state it
    bits: int = 0  # see remarks.py
    quality: int = NO_QUALITY


class Ring(Stateful):
    """Preallocated, and larger only while another component lags. Indices count samples since the ring was made.

    A mark is (index, time_ns, run, tags). A run is a stretch without a gap. A mark inside one follows the clock's
    drift, or a change of tags.
    """

    _state = ("_head", "_tail", "_run_start", "_marks")

    def __init__(self) -> None:
        self._data: Array = np.zeros(CAPACITY, np.int32)
        self._head = self._tail = self._run_start = 0
        self.waiting = 0  # samples from the head to the tail
        self._marks: list[tuple[int, int, int, Tags]] = []

    @property
    def last_bits(self) -> int:
        if not self._marks:
            return 0
        *_, tags = self._marks[-1]
        return tags.bits

    def append(self, samples: Array, start_ns: int, tags: Tags, new_run: bool) -> None:
        index, time_ns, run, last_tags = self._marks[-1] if self._marks else (0, 0, -1, tags)
        if new_run:
            self._run_start = self._tail
            self._mark(start_ns, run + 1, tags)
        elif abs((start_ns - time_ns) * last_tags.rate_hz / NS - (self._tail - index)) > _DRIFT_SAMPLES:
            self._mark(start_ns, run, tags)
        elif tags is not last_tags and tags != last_tags:
            self._mark(time_ns + round((self._tail - index) * NS / last_tags.rate_hz), run, tags)
        data, length = self._data, len(samples)
        at = self._tail % (capacity := len(data))
        self.waiting += length
        if at + length <= capacity and self.waiting + _REMEMBERED <= capacity and samples.dtype is data.dtype:
            data[at : at + length] = samples
        else:
            self._fit(self.waiting + _REMEMBERED, samples.dtype)
            self._write(self._tail, samples)
        self._tail += length

    def head(self) -> tuple[int, int, int, Tags]:
        """The oldest waiting sample's time, how many follow it up to the next mark, their run and their tags."""
        index, time_ns, run, tags = self._marks[0]
        count = self._marks[1][0] - self._head if len(self._marks) > 1 else self.waiting
        return time_ns + round((self._head - index) * NS / tags.rate_hz), count, run, tags

    def take(self, count: int) -> Array:
        """The oldest samples. It may be a view, which the next `append` spoils."""
        samples = self._view(self._head, count)
        if len(self._marks) == 1 and len(self._data) == CAPACITY:  # nothing to tidy
            self._head += count
            self.waiting -= count
        else:
            self.discard(count)
        return samples

    def discard(self, count: int) -> None:
        self._head += count
        self.waiting -= count
        while len(self._marks) > 1 and self._marks[1][0] <= self._head:
            del self._marks[0]
        if len(self._data) > 8 * CAPACITY and self.waiting < CAPACITY // 2:
            self._reallocate(CAPACITY, self._data.dtype)

    def repeats(self, samples: Array, behind: int) -> bool:
        """Whether `samples`, which begin `behind` samples before the newest run's end, equal what is remembered."""
        start = self._tail - behind
        first, end = max(start, self._run_start, self._oldest()), min(start + len(samples), self._tail)
        return first < end and np.array_equal(self._view(first, end - first), samples[first - start : end - start])

    def save_state(self) -> dict[str, Any]:
        return super().save_state() | {"samples": self._kept().copy()}

    def load_state(self, state: dict[str, Any]) -> None:
        super().load_state(state)
        self.waiting = self._tail - self._head
        self._marks = [(index, time_ns, run, Tags(*tags)) for index, time_ns, run, tags in state["marks"]]
        self._data = np.zeros(max(CAPACITY, len(state["samples"])), state["samples"].dtype)
        self._write(self._oldest(), state["samples"])

    def _mark(self, time_ns: int, run: int, tags: Tags) -> None:
        if self._head == self._tail:
            self._marks.clear()
        self._marks.append((self._tail, time_ns, run, tags))

    def _oldest(self) -> int:
        return max(0, self._head - _REMEMBERED)

    def _fit(self, needed: int, given: np.dtype[Any]) -> None:
        dtype = np.promote_types(self._data.dtype, given) if self._tail else given
        if needed > len(self._data) or dtype != self._data.dtype:
            self._reallocate(max(len(self._data), 1 << needed.bit_length()), dtype)

    def _reallocate(self, capacity: int, dtype: np.dtype[Any]) -> None:
        kept = self._kept()
        self._data = np.zeros(capacity, dtype)
        self._write(self._oldest(), kept)

    def _kept(self) -> Array:
        return self._view(self._oldest(), self._tail - self._oldest())

    def _view(self, first: int, count: int) -> Array:
        data = self._data
        at = first % (capacity := len(data))
        end = at + count
        return data[at:end] if end <= capacity else np.concatenate([data[at:], data[: end - capacity]])

    def _write(self, index: int, samples: Array) -> None:
        at = index % len(self._data)
        room = len(self._data) - at
        if len(samples) <= room:
            self._data[at : at + len(samples)] = samples
        else:
            self._data[at:], self._data[: len(samples) - room] = samples[:room], samples[room:]
