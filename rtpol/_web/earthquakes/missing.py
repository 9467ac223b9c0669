"""What an earthquake's traces lack: finding it, filling it from the samples at hand, and the reasons for the rest."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from rtpol._core.types import Array
from rtpol._formats.spool import DAMAGED, EXPIRED, OVERFLOW

Span = tuple[float, float]  # Unix times: of the first sample, and when the one after the last is due

NOT_RECEIVED, NOT_SPOOLED = "not_received", "not_spooled"
AWAITED, NOT_IN_MEMORY = "awaited", "not_in_memory"
MADE_WAY, SENSOR_LIMIT, OTHER_SHARD, WITHDRAWN, OFF = "made_way", "sensor_limit", "other_shard", "withdrawn", "off"

REASONS = {
    AWAITED: "They are still to come.",
    NOT_RECEIVED: "No usable samples have come from the sensor for that time, so far.",
    EXPIRED: "The samples had left the spool when they were needed (state.spool_mb, or the disk's free space).",
    OVERFLOW: "The disk did not take the samples in time.",
    DAMAGED: "The samples were damaged on disk.",
    NOT_SPOOLED: "The spool does not have the samples. It may not have been kept at that time.",
    NOT_IN_MEMORY: (
        "The filter's output was not in memory (http.history_mb), as after a restart or a catch-up, or where the "
        "filter is off. The raw trace does not depend on that."
    ),
    MADE_WAY: "They have made way for other earthquakes' (state.waveforms_mb).",
    SENSOR_LIMIT: "Only the sensors with the first arrivals are kept.",
    OTHER_SHARD: "Another shard has the sensor.",
    WITHDRAWN: "The earthquake was withdrawn before they were kept.",
    OFF: "None are kept, since state.waveforms_mb is 0.",
}
RAW_LOSSES = (EXPIRED, OVERFLOW, DAMAGED, NOT_SPOOLED)  # the samples came, and should have been kept

_SLACK = 0.75  # of a sample: over a half, so that jitter in the time stamps neither opens holes nor drops samples
_SAME_GRID = 0.1  # of a sample: by no more than this does joining pieces move a sample's time


class Stretch(NamedTuple):
    """The time that some samples cover."""

    start_s: float
    end_s: float
    rate_hz: float


class Missing(NamedTuple):
    filter: str
    sensor: str
    start_s: float
    end_s: float
    reason: str


class KeptTrace(NamedTuple):
    """Unbroken samples of one trace. `data` is three rows of little-endian float32."""

    filter: str
    sensor: str
    start_s: float
    rate_hz: float
    components: str
    data: bytes

    @property
    def samples(self) -> Array:
        return np.frombuffer(self.data, "<f4").reshape(3, -1)

    @property
    def end_s(self) -> float:
        return self.start_s + len(self.samples[0]) / self.rate_hz


def joined(pieces: Iterable[KeptTrace]) -> list[KeptTrace]:
    """Of pieces by trace and time: one for each run of samples on one grid."""
    runs: list[list[KeptTrace]] = []
    due_s = 0.0
    for piece in pieces:
        if runs and _kind(runs[-1][0]) == _kind(piece) and abs(piece.start_s - due_s) * piece.rate_hz < _SAME_GRID:
            runs[-1].append(piece)
            due_s += piece.end_s - piece.start_s
        else:
            runs.append([piece])
            due_s = piece.end_s
    return [run[0]._replace(data=np.hstack([piece.samples for piece in run]).tobytes()) for run in runs]


def _kind(piece: KeptTrace) -> tuple[str, str, float, str]:
    return piece.filter, piece.sensor, piece.rate_hz, piece.components


def without(spans: list[Span], stretches: Iterable[Stretch]) -> list[Span]:
    """What the stretches leave of the spans. A sliver beside a stretch, with no room for a sample, does not count."""
    for start_s, end_s, rate_hz in stretches:
        parts = (part for a, b in spans for part in ((a, min(b, start_s)), (max(a, end_s), b)))
        spans = [(a, b) for a, b in parts if (b - a) * rate_hz >= _SLACK]
    return spans


def shared(spans: list[Span], stretch: Stretch) -> list[Span]:
    parts = ((max(a, stretch.start_s), min(b, stretch.end_s)) for a, b in spans)
    return [(a, b) for a, b in parts if (b - a) * stretch.rate_hz >= _SLACK]


def fill(holes: list[Span], offered: Iterable[KeptTrace]) -> tuple[list[KeptTrace], list[Span]]:
    """The samples of one trace that lie in its holes, each once, and the holes that remain."""
    taken = []
    for piece in offered:
        count, rate_hz = len(piece.samples[0]), piece.rate_hz
        for start_s, end_s in list(holes):
            early, late = (start_s - piece.start_s) * rate_hz, (piece.end_s - end_s) * rate_hz
            first, end = round(early) if early > _SLACK else 0, count - round(late) if late > _SLACK else count
            if first < end:
                part = piece._replace(
                    start_s=piece.start_s + first / rate_hz, data=piece.samples[:, first:end].tobytes()
                )
                taken.append(part)
                holes = without(holes, [Stretch(part.start_s, part.end_s, rate_hz)])
    return joined(sorted(taken, key=lambda part: part.start_s)), holes
