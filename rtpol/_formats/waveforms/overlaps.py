"""Telling copies of the same data from different data under the same codes and times.

Copies are harmless. Different data may be two instruments, and a sensor must never take one component from each.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rtpol._core.errors import DataError
from rtpol._core.sensors.record import same_rate
from rtpol._core.times import format_time
from rtpol._core.types import NS, Array
from rtpol._formats.waveforms.runs import Run

_LEAST_NS = NS  # a shorter overlap is a clock's small step, which the aligner handles
_COMPARED_SAMPLES = 2**16  # at a time
_OTHER_DATA = 0.1  # if a smaller share of the samples differs, one copy is damaged
_NEAR = 0.1  # as a share of their length: sources that begin this close have no clear first
_FLOAT32_ERROR = 1e-6


@dataclass
class _Source:
    """What one file holds of a channel."""

    name: str
    runs: list[Run]
    start_ns: int
    end_ns: int

    @property
    def length_ns(self) -> int:
        return self.end_ns - self.start_ns


class _Dispute(NamedTuple):
    winner: _Source
    loser: _Source
    start_ns: int
    share: float  # of the samples, that differ


def settle(channels: dict[str, list[Run]]) -> list[str]:
    """Withhold the loser of each dispute on one sensor, and say so. Raise DataError where there is no clear winner."""
    found = [dispute for runs in channels.values() for dispute in _disputes(runs)]
    disputes = [dispute for dispute in found if dispute.share > _OTHER_DATA]
    orders = {(dispute.winner.name, dispute.loser.name) for dispute in disputes}
    for winner, loser, _, _ in disputes:
        together = abs(loser.start_ns - winner.start_ns) <= _NEAR * loser.length_ns
        if (loser.name, winner.name) in orders or (together and loser.length_ns > _NEAR * winner.length_ns):
            holders = f"{winner.name} holds" if winner is loser else f"{winner.name} and {loser.name} hold"
            raise DataError(
                f"{holders} different data under the same codes and times, as two instruments or an input and its "
                "output would; read them separately"
            )
    for dispute in disputes:
        loser = dispute.loser
        until_ns = max(
            min(other.winner.end_ns, other.loser.end_ns)
            for other in disputes
            if other.start_ns < dispute.winner.end_ns and other.winner.end_ns > dispute.start_ns
        )
        # Where it would follow the winner seamlessly, two samples still overlap, so that the aligner sees the step.
        period_ns = round(NS / loser.runs[0].rate_hz)
        follows = until_ns < loser.end_ns and until_ns - dispute.winner.end_ns < 2 * period_ns
        for run in loser.runs:
            run.from_ns = max(run.from_ns, dispute.winner.end_ns - 2 * period_ns if follows else until_ns)
    return [
        f"{winner.name} and {loser.name} hold different data under the same codes after {format_time(start_ns)}; "
        "the first is used where they overlap"
        for winner, loser, start_ns, _ in found
        if winner is not loser
    ]


def _disputes(runs: list[Run]) -> Iterator[_Dispute]:
    """Each run is compared with the earlier one that reaches furthest."""
    if len(runs) < 2:
        return
    sources = _sources(runs)
    twice = {name for name, source in sources.items() if _covers_twice(source)}
    judged: set[frozenset[str]] = set()
    front, *later = sorted(runs, key=lambda run: (run.start_ns, -run.end_ns))
    for run in later:
        pair = frozenset((front.source, run.source))
        overlaps = min(front.end_ns, run.end_ns) - run.start_ns >= _LEAST_NS
        is_open = pair not in judged and (len(pair) == 2 or run.source in twice)
        if overlaps and is_open and (share := _differing_share(front, run)):
            judged.add(pair)
            winner, loser = sorted((sources[front.source], sources[run.source]), key=lambda one: one.start_ns)
            if winner.length_ns < _NEAR * loser.length_ns and loser.start_ns - winner.start_ns < _LEAST_NS:
                winner, loser = loser, winner
            yield _Dispute(winner, loser, run.start_ns, share)
        if run.end_ns > front.end_ns:
            front = run


def _sources(runs: list[Run]) -> dict[str, _Source]:
    grouped: dict[str, list[Run]] = {}
    for run in runs:
        grouped.setdefault(run.source, []).append(run)
    return {
        name: _Source(name, own, min(run.start_ns for run in own), max(run.end_ns for run in own))
        for name, own in grouped.items()
    }


def _covers_twice(source: _Source) -> bool:
    """A lesser overlap within one file is a clock that stepped back."""
    return sum(run.end_ns - run.start_ns for run in source.runs) > (2 - _NEAR) * source.length_ns


def _differing_share(first: Run, second: Run) -> float:
    if not same_rate(first.rate_hz, second.rate_hz):
        return 1.0
    differing = compared = 0
    end_ns, step_ns = min(first.end_ns, second.end_ns), round(_COMPARED_SAMPLES * NS / second.rate_hz)
    for start_ns in range(second.start_ns, end_ns, step_ns):
        one, other = (_on_grid(run, start_ns, min(end_ns, start_ns + step_ns)) for run in (first, second))
        count = min(len(one), len(other))
        one, other = one[:count], other[:count]
        both = np.isfinite(one) & np.isfinite(other)
        differing += int(np.count_nonzero(~np.isclose(one[both], other[both], rtol=_FLOAT32_ERROR, atol=0)))
        compared += int(np.count_nonzero(both))
    return differing / max(compared, 1)


def _on_grid(run: Run, start_ns: int, end_ns: int) -> Array:
    """The samples nearest to each step from `start_ns`, and NaN where a record is damaged."""
    grid = np.full(round((end_ns - start_ns) * run.rate_hz / NS), np.nan)
    for record in run.records(start_ns, end_ns):
        at = round((record.start_ns - start_ns) * run.rate_hz / NS)
        inside = record.samples[max(0, -at) : max(0, len(grid) - at)]
        grid[max(0, at) : max(0, at) + len(inside)] = inside
    return grid
