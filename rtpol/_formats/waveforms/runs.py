"""Stretches of one channel, whose samples are loaded when they are wanted."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from rtpol._core.sensors.inventory import FOREVER_NS
from rtpol._core.sensors.record import Record


class Part(NamedTuple):
    """Some consecutive records."""

    start_ns: int
    end_ns: int
    load: Callable[[], Iterable[Record]]


@dataclass(slots=True)
class Run:
    """A stretch of one channel, from one file, without a gap."""

    source: str  # the file, or the trace of a stream
    rate_hz: float
    parts: list[Part] = field(default_factory=list)
    from_ns: int = -FOREVER_NS  # what comes before is withheld

    @property
    def start_ns(self) -> int:
        return self.parts[0].start_ns

    @property
    def end_ns(self) -> int:
        return self.parts[-1].end_ns

    def records(self, start_ns: int, end_ns: int) -> Iterator[Record]:
        """Whole parts, so some records may lie outside these times."""
        for part in self.parts:
            if part.end_ns > start_ns and part.start_ns < end_ns:
                yield from part.load()
