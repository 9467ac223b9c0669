"""The picks held, and when each sensor was listening. What it holds does not depend on the order of arrival."""

import bisect
import math
from collections import Counter
from itertools import chain
from typing import Any

import numpy as np

from rtpol._core.types import Array
from rtpol._earthquakes.picks import NUMBERS, Pick, noise_rates
from rtpol._earthquakes.search.window import Window
from rtpol._earthquakes.stations import Stations

MINUTE_S = 60
MAX_PICKS_A_MINUTE = 48  # at one station, revisions included; the weakest are dropped
MAX_MINUTES = 120  # held for one station, which matters only if its data runs far ahead of the others'

_MAX_SPANS = 2000  # of listening, at one station
_JOIN_S = 1.0  # shorter breaks in listening are ignored

_Table = tuple[list[Pick], Array]  # picks, and their numbers followed by site, rate and commonness


class Evidence:
    def __init__(self, stations: Stations) -> None:
        self.counts: Counter[str] = Counter()
        self._stations = stations
        self._picks: dict[int, dict[int, list[Pick]]] = {}  # by site, and by the minute in which they were decided
        self._spans: dict[int, list[tuple[float, float]]] = {}  # by site, in order: when it was listening
        self._taken: dict[int, float] = {}  # keys and times of the picks of final earthquakes
        self._tables: dict[int, _Table] = {}  # by site: kept between calls of `recent`

    def add(self, site: int, pick: Pick) -> bool:
        """Whether it is new, and was kept."""
        minutes, minute = self._picks.setdefault(site, {}), math.floor(pick.decided_s / MINUTE_S)
        if minute not in minutes and len(minutes) >= MAX_MINUTES:
            self.counts["flooded"] += 1
            if minute > max(minutes):
                return False
            del minutes[max(minutes)]
        held = minutes.setdefault(minute, [])
        at = bisect.bisect_left(held, pick)
        if held[at : at + 1] == [pick]:
            return False
        held.insert(at, pick)
        if len(held) > MAX_PICKS_A_MINUTE:
            self.counts["flooded"] += 1
            if held.pop(0) is pick:
                return False
        self._tables.pop(site, None)
        return True

    def listened(self, site: int, start_s: float, end_s: float) -> None:
        spans = self._spans.setdefault(site, [])
        first = bisect.bisect_left(spans, start_s - _JOIN_S, key=lambda span: span[1])
        last = bisect.bisect_right(spans, end_s + _JOIN_S, key=lambda span: span[0])
        if first < last:
            start_s, end_s = min(start_s, spans[first][0]), max(end_s, spans[last - 1][1])
        spans[first:last] = [(start_s, end_s)]
        del spans[:-_MAX_SPANS]

    def take(self, picks: list[Pick]) -> None:
        """They belong to a final earthquake: no later window holds them, and they are not noise."""
        self._taken.update((pick.key, pick.time_s) for pick in picks)
        self._tables.clear()

    def first_after(self, time_s: float) -> float | None:
        """The start of the first minute, from this time on, in which a pick has its onset."""
        onsets_s = (
            pick.time_s
            for minutes in self._picks.values()
            for minute, held in minutes.items()
            if (minute + 1) * MINUTE_S > time_s
            for pick in held
            if pick.time_s >= time_s
        )
        first_s = min(onsets_s, default=None)
        return None if first_s is None else float(first_s // MINUTE_S * MINUTE_S)

    def forget(self, before_s: float) -> None:
        for minutes in self._picks.values():
            for minute in [minute for minute in minutes if (minute + 1) * MINUTE_S <= before_s]:
                del minutes[minute]
        for spans in self._spans.values():
            del spans[: bisect.bisect_left(spans, before_s, key=lambda span: span[1])]
        self._taken = {key: time_s for key, time_s in self._taken.items() if time_s >= before_s - 10 * MINUTE_S}
        self._tables.clear()

    def window(self, history_s: float, start_s: float, end_s: float) -> Window:
        """The picks from `start_s` as they were known at `end_s`, with the noise rates since `history_s`."""
        tables = [self._table(site, history_s, start_s, end_s) for site in sorted(self._picks)]
        return self._window(tables, start_s, end_s)

    def recent(self, history_s: float, earliest_s: float, start_s: float, end_s: float) -> Window:
        """Like `window`, with the newest revisions, and quick. The first two times may change only with `forget`."""
        for site in self._picks.keys() - self._tables.keys():
            self._tables[site] = self._table(site, history_s, earliest_s, math.inf)
        return self._window(list(self._tables.values()), start_s, end_s)

    def _table(self, site: int, history_s: float, start_s: float, end_s: float) -> _Table:
        minutes = self._picks[site]
        known = chain.from_iterable(held for minute, held in minutes.items() if history_s <= minute * MINUTE_S < end_s)
        latest = {pick.key: pick for pick in sorted(known, key=lambda pick: (pick.published, pick.revision, pick))}
        picks = [pick for pick in latest.values() if pick.weight and pick.key not in self._taken]
        picks.sort(key=lambda pick: (pick.time_s, pick.key))
        wanted = slice(bisect.bisect_left(picks, start_s, key=lambda pick: pick.time_s), None)
        if not picks[wanted]:
            return [], np.empty((0, NUMBERS + 3))
        numbers = np.array([pick[:NUMBERS] for pick in picks], dtype=float)
        spans = self._spans.get(site, [])
        listened_s = sum(max(0, min(end, end_s) - max(start, history_s)) for start, end in spans)
        rate, commonness = noise_rates(numbers, wanted, round(listened_s))
        return picks[wanted], np.column_stack([numbers[wanted], np.full(len(rate), site), rate, commonness])

    def _window(self, tables: list[_Table], start_s: float, end_s: float) -> Window:
        picks = list(chain.from_iterable(picks for picks, _ in tables))
        numbers = np.concatenate([np.empty((0, NUMBERS + 3)), *(numbers for _, numbers in tables)])
        start_s = float(math.floor(start_s))
        listening = np.zeros((len(self._stations.sites), math.ceil(end_s - start_s)), dtype=bool)
        for site, spans in self._spans.items():
            for start, end in spans[bisect.bisect_left(spans, start_s, key=lambda span: span[1]) :]:
                listening[site, max(0, math.ceil(start - start_s)) : math.floor(end - start_s)] = True
        return Window(self._stations, picks, numbers, start_s, listening)

    def save_state(self) -> dict[str, Any]:
        """Sites are saved by name and time, so that the inventory may change meanwhile."""
        picks = [pick for minutes in self._picks.values() for held in minutes.values() for pick in held]
        spans = [(self._stations.sites[site].station, span) for site, spans in self._spans.items() for span in spans]
        return {
            "picks": np.array([pick[:NUMBERS] for pick in picks], dtype=float).reshape(-1, NUMBERS),
            "sensors": [pick.sensor for pick in picks],
            "trigger_ids": [pick.trigger_id for pick in picks],
            "listening": [station for station, _ in spans],
            "spans": np.array([span for _, span in spans], dtype=float).reshape(-1, 2),
            "taken": np.array(list(self._taken.items()), dtype=float).reshape(-1, 2),
        }

    def load_state(self, state: dict[str, Any]) -> None:
        kinds = list(Pick.__annotations__.values())
        for numbers, *names in zip(state["picks"].tolist(), state["sensors"], state["trigger_ids"], strict=True):
            pick = Pick(*(kind(value) for kind, value in zip(kinds, numbers + names, strict=True)))
            if (site := self._stations.number(pick.sensor, int(pick.time_s * 1e9))) is not None:
                self.add(site, pick)
        for station, (start_s, end_s) in zip(state["listening"], state["spans"].tolist(), strict=True):
            if (site := self._stations.number(station, int(start_s * 1e9))) is not None:
                self.listened(site, start_s, end_s)
        self._taken = {int(key): time_s for key, time_s in state["taken"].tolist()}
