"""From the evidence to the window that a search works on: the picks that are free, and their sites' noise rates."""

import bisect
import math
from collections.abc import Container
from itertools import chain

import numpy as np

from rtpol._core.types import Array
from rtpol._earthquakes.evidence import MINUTE_S, Evidence, minute_of
from rtpol._earthquakes.picks import NUMBERS, Pick, noise_rates
from rtpol._earthquakes.search.window import Window

NOISE_MINUTES = 10  # before the minute that is searched, over which noise rates are measured

_Table = tuple[list[Pick], Array]  # picks, and their numbers followed by site, rate and commonness


class Windows:
    """For searches that start in one minute, and know what was decided before the minute `end`.

    `taken` has the keys of the picks that earlier minutes have explained: no window holds them, and they are not noise.
    Each site's table is kept until `refresh` names one of its picks, so that a second window is quick.
    """

    def __init__(self, evidence: Evidence, minute: int, end: int, taken: Container[int]) -> None:
        self._evidence, self._taken = evidence, taken
        self._numbers = range(minute - NOISE_MINUTES, end)
        self.start_s, self.end_s = float((minute - 1) * MINUTE_S), float(end * MINUTE_S)
        self._tables: dict[int, _Table] = {}
        self._outdated = {site for number in self._numbers for site in evidence.minute(number).by_site}

    def refresh(self, pick: Pick) -> None:
        """Call it for each pick that the evidence has gained."""
        number = minute_of(pick.decided_s)
        if number in self._numbers and (site := self._evidence.minute(number).site(pick.sensor)) is not None:
            self._outdated.add(site)

    def between(self, start_s: float, end_s: float) -> Window:
        self._update_tables()
        tables = [self._tables[site] for site in sorted(self._tables)]
        picks = list(chain.from_iterable(picks for picks, _ in tables))
        numbers = np.concatenate([np.empty((0, NUMBERS + 3)), *(numbers for _, numbers in tables)])
        first_s = math.floor(start_s)
        return Window(
            self._evidence.stations, picks, numbers, float(first_s), self._listening(first_s, math.ceil(end_s))
        )

    def _update_tables(self) -> None:
        minutes = [self._evidence.minute(number) for number in self._numbers]
        listened_s = np.bitwise_count([minute.listening for minute in minutes]).sum(axis=0)
        for site in self._outdated:
            known = [pick for minute in minutes for row in minute.by_site.get(site, ()) for pick in row.picks]
            self._tables.pop(site, None)
            if table := self._table(site, known, int(listened_s[site])):
                self._tables[site] = table
        self._outdated = set()

    def _table(self, site: int, known: list[Pick], listened_s: int) -> _Table | None:
        latest = {pick.key: pick for pick in sorted(known, key=lambda pick: (pick.published, pick.revision, pick))}
        picks = [pick for pick in latest.values() if pick.weight and pick.key not in self._taken]
        picks.sort(key=lambda pick: (pick.time_s, pick.key))
        wanted = slice(bisect.bisect_left(picks, self.start_s, key=lambda pick: pick.time_s), None)
        if not picks[wanted]:
            return None
        numbers = np.array([pick[:NUMBERS] for pick in picks], dtype=float)
        rate, commonness = noise_rates(numbers, wanted, listened_s)
        return picks[wanted], np.column_stack([numbers[wanted], np.full(len(rate), site), rate, commonness])

    def _listening(self, first_s: int, end_s: int) -> Array:
        """For each site and second."""
        numbers = range(minute_of(first_s), minute_of(end_s - 1) + 1)
        masks = np.stack([self._evidence.minute(number).listening for number in numbers], axis=1).astype("<u8")
        bits = np.unpackbits(masks[..., None].view(np.uint8), axis=2, count=MINUTE_S, bitorder="little")
        return bits.reshape(len(masks), -1)[:, first_s % MINUTE_S :][:, : end_s - first_s].astype(bool)
