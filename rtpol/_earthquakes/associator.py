"""From triggers to earthquakes, in data time and without I/O.

The same search runs twice. *Preliminary* earthquakes come from whatever has arrived, as soon as it suffices. *Final*
ones come a minute at a time, once the sensors' data has passed that minute by `LOOKAHEAD_S`, and only from what was
decided by then. They are therefore a function of the evidence, whatever its order of arrival.
"""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any, Protocol

from rtpol._core.errors import DataError
from rtpol._core.results.earthquake import Earthquake, SensorCheck
from rtpol._core.results.trigger import Candidate, Trigger
from rtpol._core.sensors.inventory import ChannelEpoch
from rtpol._core.types import NS
from rtpol._earthquakes.checks import SensorChecks
from rtpol._earthquakes.evidence import MINUTE_S, Evidence
from rtpol._earthquakes.picks import Pick, trigger_pick
from rtpol._earthquakes.revisions import Revisions, shares_picks
from rtpol._earthquakes.search.describe import describe
from rtpol._earthquakes.search.explain import RIVALS_S, Search
from rtpol._earthquakes.search.past import Past
from rtpol._earthquakes.search.preliminary import Preliminary
from rtpol._earthquakes.search.solution import Solution
from rtpol._earthquakes.settings import EarthquakeSettings
from rtpol._earthquakes.stations import Stations, station_of
from rtpol._earthquakes.travel_times import travel_times

STATE_VERSION = 1
LOOKAHEAD_S = 2 * MINUTE_S
HISTORY_S = 10 * MINUTE_S  # over which noise rates are measured, and earlier earthquakes matter

_SLICE = 40  # pieces of a final search that one call of `advance` does: a tenth of a second or so
_RESIZE_S = 2.0  # of data, between magnitudes of a preliminary earthquake
_MAX_SENSORS = 20_000


class Sizer(Protocol):
    def size(self, earthquake: Earthquake, others: Sequence[Earthquake], until_ns: int) -> Earthquake:
        """The earthquake with its magnitude, from amplitudes before `until_ns`. `others` are near it in time."""


class Associator:
    """Give it evidence with `add` and `progress`, in any order and as often as you like, and call `advance`."""

    def __init__(
        self,
        epochs: Iterable[ChannelEpoch],
        settings: EarthquakeSettings,
        *,
        teleseismic: Collection[str] = ("teleseismic",),
        sizer: Sizer | None = None,
    ) -> None:
        """`teleseismic` names the detectors of that preset."""
        self.settings, self.stations, self.model = settings, Stations(epochs), travel_times(settings.layers)
        self.sizer = sizer
        self.left_out: dict[str, str] = {}  # sensors without a place, and why
        self._teleseismic = frozenset(teleseismic)
        self._evidence, self._revisions, self._checks = Evidence(self.stations), Revisions(), SensorChecks()
        self._past, self._preliminary = Past(), Preliminary(settings)
        self._through_s: dict[str, float] = {}  # how far each sensor's data has come
        self._began_s = math.inf  # the earliest data, which is where a station not yet heard from stands
        self._settled_s = -math.inf  # earthquakes whose first P is before this are final
        self._sized_s = -math.inf
        self._work: Iterator[list[Earthquake]] | None = None

    @property
    def counts(self) -> Counter[str]:
        """Of picks that were not used: `late`, `flooded` and `unplaced`."""
        return self._evidence.counts

    @property
    def why_not(self) -> str | None:
        """Why no earthquake can be located."""
        if len(self.stations) >= self.settings.min_stations:
            return None
        return (
            f"locating earthquakes needs the coordinates of at least {self.settings.min_stations} stations, "
            f"and the inventory gives {len(self.stations)}"
        )

    @property
    def settled_ns(self) -> int:
        """Earthquakes whose first P is before this are final. 0 until there is such a time."""
        return int(self._settled_s) * NS if math.isfinite(self._settled_s) else 0

    @property
    def behind(self) -> bool:
        """Whether `advance` has more to do, even without new evidence."""
        return self._work is not None

    def sensor_checks(self) -> list[SensorCheck]:
        return self._checks.report()

    def add(self, found: Trigger | Candidate | Pick) -> None:
        """Take any revision of a trigger or a weak candidate, or another picker's pick."""
        if not isinstance(found, Pick):
            detector = found.trigger.detector if isinstance(found, Candidate) else found.detector
            found = trigger_pick(found, detector in self._teleseismic)
        if (site := self._site(found.sensor, found.time_s)) is None:
            self.counts["unplaced"] += 1
        elif found.decided_s < self._settled_s - HISTORY_S:
            self.counts["late"] += 1
        elif self._evidence.add(site, found):
            if found.decided_s < self._settled_s:
                self.counts["late"] += 1
            elif found.time_s >= self._settled_s:
                self._preliminary.notice(found)

    def progress(self, sensor: str, start_ns: int, end_ns: int, listening: bool) -> None:
        """All that the sensor decided until `end_ns` was added. From `start_ns` it could trigger, or it could not."""
        if (site := self._site(sensor, start_ns / NS)) is None:
            return
        if sensor in self._through_s or len(self._through_s) < _MAX_SENSORS:
            self._through_s[sensor] = max(end_ns / NS, self._through_s.get(sensor, -math.inf))
        self._began_s = min(self._began_s, start_ns / NS)
        if listening and end_ns > start_ns:
            self._evidence.listened(site, start_ns / NS, end_ns / NS)

    def advance(self, finish: bool = True, *, early: bool = True) -> list[Earthquake]:
        """The new revisions: preliminary ones if `early`, and final ones if `finish`. See also `behind`."""
        revisions = self._announce() if early else []
        if finish:
            self._work = self._work or self._settle(self._complete_s() - LOOKAHEAD_S)
            steps = list(islice(self._work, _SLICE))
            self._work = self._work if len(steps) == _SLICE else None
            revisions += [revision for step in steps for revision in step]
        return revisions

    def flush(self) -> list[Earthquake]:
        """Finish every earthquake with the evidence at hand, as at the end of the data. More may still be added."""
        revisions = [revision for step in self._work or () for revision in step]
        self._work = None
        revisions += [revision for step in self._settle(self._now_s()) for revision in step]
        resume_s = self._settled_s
        revisions += [revision for step in self._settle(math.inf, forget=False) for revision in step]
        self._settled_s = resume_s
        return revisions + [gone for name in self._revisions.having("preliminary") for gone in self._withdraw(name)]

    def recall(self, earthquake: Earthquake) -> None:
        """Take a revision that was sent after the state was saved, so that its id and its numbering go on."""
        self._revisions.recall(earthquake)

    def save_state(self) -> dict[str, Any]:
        times_s = {"began_s": self._began_s, "settled_s": self._settled_s}
        return {
            "version": STATE_VERSION,
            **{name: time_s if math.isfinite(time_s) else None for name, time_s in times_s.items()},
            "through_s": dict(self._through_s),
            "evidence": self._evidence.save_state(),
            "revisions": self._revisions.save_state(),
            "past": self._past.save_state(),
            "checks": self._checks.save_state(),
        }

    def load_state(self, state: dict[str, Any]) -> None:
        """Into a new Associator. Its inventory and settings may differ from those of the one that saved it."""
        if state.get("version") != STATE_VERSION:
            raise DataError(f"the earthquakes' state has version {state.get('version')!r}, not {STATE_VERSION}")
        self._began_s = math.inf if state["began_s"] is None else state["began_s"]
        self._settled_s = -math.inf if state["settled_s"] is None else state["settled_s"]
        self._through_s = dict(state["through_s"])
        self._evidence.load_state(state["evidence"])
        self._revisions.load_state(state["revisions"])
        self._past.load_state(state["past"])
        self._checks.load_state(state["checks"])

    def _site(self, sensor: str, time_s: float) -> int | None:
        site = self.stations.number(sensor, int(time_s * NS))
        if site is None and len(self.left_out) < _MAX_SENSORS:
            self.left_out[sensor] = self.stations.why_unplaced(sensor)
        return site

    def _now_s(self) -> float:
        """How far enough stations for an earthquake have come. One wrong clock does not move it."""
        stations = {station_of(sensor): s for sensor, s in sorted(self._through_s.items(), key=lambda pair: pair[1])}
        return min(sorted(stations.values())[-self.settings.min_stations :], default=-math.inf)

    def _complete_s(self) -> float:
        """How far every sensor has come, except those that are more than `wait_s` behind."""
        times_s, limit_s = list(self._through_s.values()), self._now_s() - self.settings.wait_s
        if 0 < len(set(map(station_of, self._through_s))) < len(self.stations):
            times_s.append(self._began_s)
        return min((time_s for time_s in times_s if time_s >= limit_s), default=-math.inf)

    def _settle(self, until_s: float, forget: bool = True) -> Iterator[list[Earthquake]]:
        """Finish each whole minute before `until_s`, in small steps."""
        while self._settled_s + MINUTE_S <= until_s and until_s > -math.inf:
            start_s = self._evidence.first_after(self._settled_s)
            revisions = []
            if start_s is not None and start_s + MINUTE_S <= until_s:
                end_s = start_s + MINUTE_S
                window = self._evidence.window(start_s - HISTORY_S, start_s - MINUTE_S, end_s + LOOKAHEAD_S)
                search = Search(window, self.settings)
                self._past.forget(start_s - HISTORY_S)  # whether or not the empty minutes before it were visited
                self._past.inform(search)
                for _ in search.run(search.seeds(start_s, end_s + RIVALS_S)):
                    yield []
                revisions = self._finals(search, end_s)
            elif math.isinf(until_s):
                return
            else:
                end_s = until_s // MINUTE_S * MINUTE_S
            self._settled_s = end_s
            for name in self._revisions.having("preliminary"):
                if self._revisions.latest[name].arrivals[0].time.timestamp() < end_s - RIVALS_S:
                    revisions += self._withdraw(name)
            if forget:
                self._evidence.forget(end_s - HISTORY_S)
                self._revisions.forget(end_s - HISTORY_S)
                self._past.forget(end_s - HISTORY_S)
                self._preliminary.forget(end_s - HISTORY_S)
            yield revisions

    def _finals(self, search: Search, end_s: float) -> list[Earthquake]:
        """Of what was found, those whose first P is before `end_s`. The others will be found again."""
        window, solutions, later = search.window, [], []
        for solution in sorted(search.found, key=lambda solution: solution.source.time_s):
            if window.start_s + window.time_s[solution.picks[0]] >= end_s:
                later.append(describe(window, solution))
                continue
            self._evidence.take([window.pick(pick) for pick in solution.picks])
            if self._past.add(window, solution):
                self._checks.learn(search, solution)
                solutions.append(solution)
        finals = [describe(window, solution) for solution in solutions]
        names = self._revisions.identify(finals, self._past.unfinished(self._revisions.latest))
        finals = [replace(earthquake, id=name) for name, earthquake in zip(names, finals, strict=True)]
        revisions = []
        for number, earthquake in enumerate(finals):
            others = self._past.earthquakes + finals[number + 1 :] + later
            self._past.earthquakes.append(sized := self._sized(earthquake, others, end_s + LOOKAHEAD_S))
            self._preliminary.drop(earthquake.id)
            revisions += self._revisions.revise(sized, "final")
        for name in self._revisions.having("preliminary"):
            if shares_picks(self._revisions.latest[name], finals):
                revisions += self._withdraw(name)
        return revisions

    def _announce(self) -> list[Earthquake]:
        now_s, revisions = self._now_s(), []
        if span_s := self._preliminary.due(now_s):
            window = self._evidence.recent(self._settled_s - HISTORY_S, self._settled_s - MINUTE_S, *span_s)
            search = Search(window, self.settings)
            self._past.inform(search)
            revisions = self._revise(search, self._preliminary.search(search, now_s))
        if self.sizer and now_s >= self._sized_s + _RESIZE_S:
            self._sized_s = now_s
            for name in self._preliminary.sizable(now_s):
                revisions += self._send(name)
        return revisions

    def _revise(self, search: Search, searched: list[str]) -> list[Earthquake]:
        """Announce what a preliminary search found. `searched` names the earthquakes that it tried to find again."""
        window, solutions = search.window, list[Solution]()
        for solution in sorted(search.found, key=lambda solution: int(solution.picks[0])):
            waves = self._preliminary.waves(but=searched) + self._past.first_waves(window, solutions)
            if not self._past.is_no_earthquake(window, solution, waves):
                solutions.append(solution)
        found = [describe(window, solution) for solution in solutions]
        resting = self._preliminary.open.keys() - searched
        among = [name for name in self._past.unfinished(self._revisions.latest) if name not in resting]
        names = self._revisions.identify(found, among)
        for name, solution, earthquake in zip(names, solutions, found, strict=True):
            self._preliminary.keep(window, solution, replace(earthquake, id=name))
        revisions = [revision for name in names for revision in self._send(name)]
        for name in searched:
            if name not in names and shares_picks(self._revisions.latest[name], found):
                revisions += self._withdraw(name)
        return revisions

    def _withdraw(self, name: str) -> list[Earthquake]:
        self._preliminary.drop(name)
        return self._revisions.withdraw(name)

    def _send(self, name: str) -> list[Earthquake]:
        """A preliminary earthquake with its magnitude so far, if that is news."""
        kept = self._preliminary.open[name]
        others = self._past.earthquakes + [other.earthquake for other in self._preliminary.open.values()]
        until_s = max(self._through_s.values(), default=kept.source.time_s)
        kept.earthquake = self._sized(kept.earthquake, others, until_s)
        return self._revisions.revise(kept.earthquake, "preliminary")

    def _sized(self, earthquake: Earthquake, near: list[Earthquake], until_s: float) -> Earthquake:
        if not self.sizer or earthquake.kind != "local":
            return earthquake
        others = [other for other in near if other.id != earthquake.id and other.kind == "local"]
        return self.sizer.size(earthquake, others, int(until_s) * NS)
