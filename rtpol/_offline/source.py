"""One sensor's recordings, handed to an aligner or a pipeline as a well-behaved live feed would be."""

from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import replace
from typing import Protocol, TypeVar

import numpy as np

from rtpol._core.errors import DataError
from rtpol._core.sensors.inventory import FOREVER_NS, TRIPLES, ChannelEpoch, Inventory
from rtpol._core.sensors.record import Record, SensorId
from rtpol._core.types import NS
from rtpol._formats.waveforms.recordings import Recordings
from rtpol._pipeline.intake.aligner import Aligner

PAIR = "ZR"

_BATCH_SAMPLES = 200_000

T = TypeVar("T")


class Consumer(Protocol[T]):
    def push(self, records: Iterable[Record]) -> list[T]: ...
    def settle(self) -> list[T]: ...
    def flush(self) -> list[T]: ...


class Source:
    """A sensor with only Z and R is a *pair*, if pairs are allowed: it gets a T of zeros, which its user must drop.

    Directions in the files' headers serve a sensor that `inventory` does not list.
    """

    def __init__(self, recordings: Recordings, sensor: SensorId, inventory: Inventory, pairs: bool = False) -> None:
        self.sensor, self._recordings = sensor, recordings
        found = set(recordings.components(sensor))
        self.is_pair = pairs and found == set(PAIR)
        if not self.is_pair and not is_complete(found):
            raise DataError(incomplete(sensor, recordings.components(sensor)))
        epochs = inventory.epochs(sensor) or [epoch for epoch in recordings.epochs if epoch.sensor == str(sensor)]
        self.inventory = Inventory(_pair_epochs(epochs) if self.is_pair else epochs)

    def drive(
        self,
        consumer: Consumer[T],
        start_ns: int = -FOREVER_NS,
        end_ns: int = FOREVER_NS,
        advance: Callable[[int], None] | None = None,
        flush: bool = True,
    ) -> Iterator[list[T]]:
        """The consumer's answer to each batch of records, and to the end. `advance` is told each batch's samples."""
        batch: list[Record] = []
        fronts_ns: dict[str, int] = {}
        size = 0
        for record in self._recordings.records(self.sensor, start_ns, end_ns):
            batch.append(record)
            if self.is_pair and record.component == "R":
                batch.append(replace(record, component="T", samples=np.zeros_like(record.samples)))
            size += len(record.samples)
            gap = (record.start_ns - fronts_ns.get(record.component, start_ns)) * record.rate_hz > NS / 2
            fronts_ns[record.component] = record.end_ns
            if gap or size >= _BATCH_SAMPLES:
                # The records are in order, so a gap is real: waiting on it would let the other channels overflow.
                yield consumer.push(batch) + (consumer.settle() if gap else [])
                if advance:
                    advance(size)
                batch, size = [], 0
        yield consumer.push(batch) + (consumer.flush() if flush else [])
        if advance:
            advance(size)


def why_nothing(aligner: Aligner) -> DataError:
    """For a sensor that gave no segment."""
    state, reason = aligner.obstacle() or ("", "")
    return DataError(reason if state == "paused" else "its three components share no time with usable samples")


def is_complete(components: Iterable[str]) -> bool:
    return any(map(set(components).issuperset, TRIPLES))


def incomplete(sensor: SensorId, found: Collection[str]) -> str:
    names = ", ".join(sensor.band + code for code in found)
    count = "only one component" if len(found) == 1 else "only two components" if len(found) == 2 else "no full set"
    return f"{count} ({names}); three are needed, such as Z, N, E or Z, 1, 2"


def _pair_epochs(epochs: list[ChannelEpoch]) -> list[ChannelEpoch]:
    """Gains and the vertical's sign, but no azimuth, so that nothing is rotated."""
    kept = [replace(epoch, azimuth_deg=None) for epoch in epochs if epoch.component in PAIR]
    return kept + [replace(epoch, component="T") for epoch in kept if epoch.component == "R"]
