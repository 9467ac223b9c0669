"""From evidence to earthquakes, in data time and without I/O.

The final earthquakes of a minute are a function of the evidence around it, and of what the minutes before it found.
When either changes, the minute is `stale`. It may be searched at any time and any number of times: what differs from
the catalogue leaves as revisions. So once no minute is stale, the catalogue is the same whatever the order of arrival.

Preliminary earthquakes come from the same search, run around each new pick. Only a minute's search makes one final.
"""

import math
from collections import Counter
from collections.abc import Callable, Collection, Container, Iterable, Iterator, Mapping
from dataclasses import replace

from rtpol._core.results.earthquake import Earthquake, EarthquakeArrival
from rtpol._core.results.reading import Reading
from rtpol._core.results.trigger import Candidate, Trigger
from rtpol._core.sensors.inventory import ChannelEpoch
from rtpol._core.types import NS
from rtpol._earthquakes.checks import SensorChecks
from rtpol._earthquakes.evidence import MINUTE_S, Evidence, ReadRows, minute_of
from rtpol._earthquakes.magnitude import Magnitudes
from rtpol._earthquakes.picks import Pick, trigger_pick
from rtpol._earthquakes.revisions import ReadAnnounced, Revisions, first_arrival_s, rests_on, shares_picks
from rtpol._earthquakes.search.describe import describe
from rtpol._earthquakes.search.explain import RIVALS_S, Search
from rtpol._earthquakes.search.past import DISTANT_MINUTES, RECENT_MINUTES, Finding, Past
from rtpol._earthquakes.search.preliminary import LONGEST_WINDOW_S, Preliminary
from rtpol._earthquakes.search.solution import Solution
from rtpol._earthquakes.settings import EarthquakeSettings
from rtpol._earthquakes.stations import Stations, station_of
from rtpol._earthquakes.windows import NOISE_MINUTES, Windows

LOOKAHEAD_MINUTES = 2  # after its own, whose evidence a minute's earthquakes are made from
MOST_SENSORS_A_STATION = 64  # far more than a borehole string has, so only a flood of names meets it

_LOOKAHEAD_S = LOOKAHEAD_MINUTES * MINUTE_S
_MOST_LEFT_OUT = 20_000
_MOST_STARTS = 4  # minutes whose preliminary windows are kept: two for the present, and two for a late source


def dependants(minute: int) -> range:
    """The minutes whose search reads the evidence of this one."""
    return range(minute - LOOKAHEAD_MINUTES, minute + NOISE_MINUTES + 1)


class Associator:
    """Give it evidence with `add`, in any order and as often as you like. `take_revisions` has what comes of it.

    `teleseismic` names the detectors of that preset. Without the two readers, nothing is known but what is in memory.
    """

    def __init__(
        self,
        epochs: Iterable[ChannelEpoch],
        settings: EarthquakeSettings,
        teleseismic: Collection[str] = ("teleseismic",),
        read_rows: ReadRows = lambda minute, sensor: {},
        read_announced: ReadAnnounced = lambda minute: (),
    ) -> None:
        self.evidence = Evidence(Stations(()), read_rows)
        self.findings: dict[int, list[Finding]] = {}  # by minute; a list is replaced, never changed
        self.stale: set[int] = set()  # as of the last `take_changes`
        self.first_minute = -math.inf  # earlier ones are forgotten, and can no longer change
        self.checks, self.preliminary = SensorChecks(), Preliminary()
        self._revisions = Revisions(read_announced)
        self.configure(epochs, settings, teleseismic)

    def configure(
        self, epochs: Iterable[ChannelEpoch], settings: EarthquakeSettings, teleseismic: Collection[str]
    ) -> None:
        """It holds for the searches from now on."""
        self.evidence.place(Stations(epochs))
        self.left_out: dict[str, str] = {}  # sensors without a place, and why
        self._sensors: dict[str, set[str]] = {}  # by station
        self._settings, self._teleseismic = settings, frozenset(teleseismic)
        self._magnitudes = Magnitudes(self.evidence, settings)
        self._starts: dict[int, tuple[Past, Windows]] = {}  # of preliminary searches, by minute

    @property
    def counts(self) -> Counter[str]:
        """Of evidence that was not used: `late`, `flooded` and `unplaced`."""
        return self.evidence.counts

    @property
    def why_not(self) -> str | None:
        """Why no earthquake can be located."""
        if len(self.evidence.stations) >= self._settings.min_stations:
            return None
        return (
            f"locating earthquakes needs the coordinates of at least {self._settings.min_stations} stations, "
            f"and the inventory gives {len(self.evidence.stations)}"
        )

    def add(self, piece: Trigger | Candidate | Pick | Reading) -> bool:
        """Take a reading, any revision of a trigger or a weak candidate, or another picker's pick.

        Return whether its sensor takes part in earthquakes.
        """
        if isinstance(piece, Trigger | Candidate):
            detector = piece.trigger.detector if isinstance(piece, Candidate) else piece.detector
            piece = trigger_pick(piece, detector in self._teleseismic)
        time_s, sensor = piece.decided_s if isinstance(piece, Pick) else piece.start_ns / NS, piece.sensor
        if self.evidence.stations.number(sensor, int(time_s * NS)) is None:
            self.evidence.note_drop("unplaced", sensor, count=isinstance(piece, Pick))
            if len(self.left_out) < _MOST_LEFT_OUT:
                self.left_out[sensor] = self.evidence.stations.why_unplaced(sensor)
            return False
        siblings = self._sensors.setdefault(station_of(sensor), set())
        if sensor not in siblings and len(siblings) >= MOST_SENSORS_A_STATION:
            self.evidence.note_drop("flooded", sensor)
            return False
        siblings.add(sensor)
        is_new = True
        if minute_of(time_s) >= self.first_minute - NOISE_MINUTES:
            is_new = self._add_pick(piece) if isinstance(piece, Pick) else self.evidence.add_reading(piece)
        if is_new and minute_of(time_s) < self.first_minute:
            self.evidence.note_drop("late", sensor)
        return True

    def take_changes(self) -> set[int]:
        """The minutes for which there is new evidence since the last call. They are now `stale`."""
        changed = {minute for own in self.evidence.changed for minute in dependants(own) if minute >= self.first_minute}
        self.evidence.changed.clear()
        self.stale |= changed
        return changed

    def take_revisions(self) -> list[Earthquake]:
        revisions, self._revisions.unsent = self._revisions.unsent, []
        return revisions

    def announce(self, through_s: Mapping[str, float]) -> None:
        """Search once for preliminary earthquakes, and size them. `through_s` says how far each sensor has come."""
        if span_s := self.preliminary.due(through_s):
            self._search_early(*span_s, through_s)
        for kept in self.preliminary.unsized(through_s):
            kept.sized_s, first_s = kept.now_s(through_s), first_arrival_s(kept.earthquake)
            others = self._final_between(minute_of(first_s) - RECENT_MINUTES, minute_of(first_s) + LOOKAHEAD_MINUTES)
            others += [other.earthquake for other in self.preliminary.open.values()]
            kept.earthquake = self._sized(kept.earthquake, others, kept.sized_s)
            if minute_of(first_s) >= self.first_minute:
                self._revisions.revise(kept.earthquake, "preliminary")
        for revision in self._revisions.unsent:
            if revision.status == "preliminary":
                self.review(revision)

    def review(self, earthquake: Earthquake) -> None:
        """Have a minute's search confirm or withdraw it."""
        self._mark_stale([minute_of(first_arrival_s(earthquake))])

    def search(self, minute: int, still_sending: Container[str] = ()) -> Iterator[None]:
        """Bring the catalogue into line with that minute's evidence. It yields after each small piece of work.

        An earthquake that is mostly from sensors that are `still_sending` its waves is neither finished nor withdrawn.
        """
        self.stale.discard(minute)
        start_s, end_s = minute * MINUTE_S, (minute + 1) * MINUTE_S
        near = self._revisions.between(start_s - _LOOKAHEAD_S, end_s + _LOOKAHEAD_S)
        refutable = {(one.id, one.revision) for one in near if one.status != "withdrawn" and self._could_find(one)}
        finals = []
        if self._has_onsets(minute):
            past = Past(self.findings, minute)
            windows = Windows(self.evidence, minute, minute + 1 + LOOKAHEAD_MINUTES, past.taken)
            search = Search(windows.between(windows.start_s, windows.end_s), self._settings)
            past.inform(search)
            yield from search.run(search.seeds(start_s, end_s + RIVALS_S))
            finals = self._finish(minute, search, past, still_sending)
        else:
            self._record(minute, [])
        near = self._revisions.between(start_s - _LOOKAHEAD_S, end_s + _LOOKAHEAD_S)
        unrevised = [one for one in near if (one.id, one.revision) in refutable]
        self._withdraw_unfound(minute, unrevised, finals, still_sending)

    def forget(self, before: int) -> None:
        """Close the minutes before this one. Any that are still stale are lost."""
        self.first_minute = max(self.first_minute, before)
        self.stale = {minute for minute in self.stale if minute >= before}
        self.findings = {minute: own for minute, own in self.findings.items() if minute >= before - DISTANT_MINUTES}
        self.evidence.forget(before - NOISE_MINUTES)
        self._revisions.forget((before - RECENT_MINUTES) * MINUTE_S)

    def unload(self, is_current: Callable[[float], bool]) -> None:
        """Free the memory of other times. The readers must have all that was saved or taken."""
        self.evidence.unload(lambda minute: is_current(minute * MINUTE_S))
        self._revisions.unload(lambda one: is_current(one.time.timestamp()) or one.id in self.preliminary.open)
        self._starts = {minute: start for minute, start in self._starts.items() if is_current(minute * MINUTE_S)}

    def _add_pick(self, pick: Pick) -> bool:
        if is_new := self.evidence.add_pick(pick):
            self.preliminary.notice(pick)
            for _, windows in self._starts.values():
                windows.refresh(pick)
        return is_new

    def _mark_stale(self, minutes: Iterable[int]) -> None:
        self.stale.update(minute for minute in minutes if minute >= self.first_minute)

    def _final_between(self, first: int, last: int) -> list[Earthquake]:
        findings = (finding for minute in range(first, last + 1) for finding in self.findings.get(minute, ()))
        return [finding.earthquake for finding in findings if finding.earthquake]

    def _sized(self, earthquake: Earthquake, near: list[Earthquake], until_s: float) -> Earthquake:
        others = {other.id: other for other in near if other.id != earthquake.id}
        return self._magnitudes.size(earthquake, list(others.values()), int(until_s) * NS)

    def _search_early(self, start_s: float, end_s: float, through_s: Mapping[str, float]) -> None:
        minute, preliminary = minute_of(start_s), self.preliminary
        past, windows = self._start(minute)
        search = Search(window := windows.between(start_s, end_s), self._settings)
        past.inform(search)
        findings = (finding for own in range(minute, minute_of(end_s) + 1) for finding in self.findings.get(own, ()))
        finals = [one.source for one in findings if one.earthquake and one.earthquake.id not in preliminary.open]
        searched = preliminary.search(search, through_s, finals)
        in_order = sorted(search.found, key=lambda solution: int(solution.picks[0]))
        if not (solutions := past.earthquakes_among(window, in_order, preliminary.waves(but=searched))):
            return
        elsewhere = past.ids | (preliminary.open.keys() - searched)
        known = [one for one in self._revisions.between(start_s - _LOOKAHEAD_S, end_s) if one.id not in elsewhere]
        found = self._revisions.identify([describe(window, solution) for solution in solutions], known)
        for solution, earthquake in zip(solutions, found, strict=True):
            preliminary.keep(window, solution, earthquake, through_s)
        unfound = set(searched) - {earthquake.id for earthquake in found}
        for one in known:
            if one.id in unfound and one.status == "preliminary" and shares_picks(one, found):
                self._withdraw(one)

    def _start(self, minute: int) -> tuple[Past, Windows]:
        if not (start := self._starts.pop(minute, None)):
            past = Past(self.findings, minute)
            start = past, Windows(self.evidence, minute, minute + 1 + LONGEST_WINDOW_S // MINUTE_S, past.taken)
        self._starts = dict([*self._starts.items(), (minute, start)][-_MOST_STARTS:])
        return start

    def _has_onsets(self, minute: int) -> bool:
        minutes = map(self.evidence.minute, range(minute, minute + 1 + LOOKAHEAD_MINUTES))
        return any(
            minute_of(pick.time_s) == minute for own in minutes for row in own.rows.values() for pick in row.picks
        )

    def _finish(self, minute: int, search: Search, past: Past, still_sending: Container[str]) -> list[Earthquake]:
        """Make final what was found with its first P in this minute. The rest will be found again."""
        window, end_s = search.window, (minute + 1) * MINUTE_S
        own, later = list[Solution](), list[Solution]()
        for solution in sorted(search.found, key=lambda solution: solution.source.time_s):
            (own if window.start_s + window.time_s[solution.picks[0]] < end_s else later).append(solution)
        solutions = past.earthquakes_among(window, own)
        near = self._revisions.between(window.start_s - MINUTE_S, end_s + _LOOKAHEAD_S)
        known = {one.id: one for one in near if one.id not in past.ids}
        found = self._revisions.identify([describe(window, solution) for solution in solutions], list(known.values()))
        rivals = [*past.earthquakes, *found]
        rivals += [replace(describe(window, solution), id=f"later {number}") for number, solution in enumerate(later)]
        finals = [self._sized(earthquake, rivals, end_s + _LOOKAHEAD_S) for earthquake in found]
        named = {id(solution): final for solution, final in zip(solutions, finals, strict=True)}
        self._record(minute, [Finding.of(window, solution, named.get(id(solution))) for solution in own])
        for solution, final in zip(solutions, finals, strict=True):
            self.checks.learn(minute, search, solution)
            last = known.get(final.id)
            if _is_unfolding(final, still_sending):
                self._revisions.revise(final, "preliminary")
                self.evidence.changed.add(minute)
            elif not (last and last.status == "final") or self._holds_picks_of(last):
                self._revisions.revise(final, "final")
                self.preliminary.drop(final.id)
        return finals

    def _record(self, minute: int, findings: list[Finding]) -> None:
        """Later minutes depend on them."""
        if old := self.findings.pop(minute, []):
            self.checks.unlearn(minute)
        if findings:
            self.findings[minute] = findings
        if list(map(_influence, old)) != list(map(_influence, findings)):
            has_distant = any(finding.first_snr is not None for finding in (*old, *findings))
            self._mark_stale(range(minute + 1, minute + 1 + (DISTANT_MINUTES if has_distant else RECENT_MINUTES)))
            self._starts = {first: start for first, start in self._starts.items() if first <= minute}

    def _withdraw_unfound(
        self, minute: int, refutable: list[Earthquake], finals: list[Earthquake], still_sending: Container[str]
    ) -> None:
        """One that no minute has found goes when another has its picks, or the search has passed half of them."""
        found = {one.id for one in self._final_between(minute - 2 * LOOKAHEAD_MINUTES, minute + 2 * LOOKAHEAD_MINUTES)}
        for one in refutable:
            first = minute_of(first_arrival_s(one))
            middle = minute_of(one.arrivals[len(one.arrivals) // 2].time.timestamp())
            if one.id in found:
                continue
            if shares_picks(one, finals):
                self._withdraw(one)
            elif first > minute or self.stale.intersection(range(first, minute)):
                continue  # the search of its own minute is still to come
            elif middle > minute:
                self._mark_stale([minute + 1])
            elif _is_unfolding(one, still_sending):
                self.evidence.changed.add(minute)
            else:
                self._withdraw(one)

    def _withdraw(self, earthquake: Earthquake) -> None:
        self.preliminary.drop(earthquake.id)
        self._revisions.revise(earthquake, "withdrawn")

    def _could_find(self, earthquake: Earthquake) -> bool:
        """Only evidence withdraws an earthquake: not the loss of evidence, of a station's place, or a new setting."""
        stations = {station_of(arrival.sensor) for arrival in earthquake.arrivals}
        settings = self._settings
        has_enough = earthquake.kind == "distant" or len(stations) >= settings.min_stations
        is_in_range = (
            earthquake.score >= round(settings.min_score, 1) and (earthquake.depth_km or 0) <= settings.max_depth_km
        )
        return has_enough and is_in_range and self._holds_picks_of(earthquake)

    def _holds_picks_of(self, earthquake: Earthquake) -> bool:
        def picks(arrival: EarthquakeArrival) -> list[Pick]:
            first = minute_of(time_s := arrival.time.timestamp())
            if self.evidence.stations.number(arrival.sensor, int(time_s * NS)) is None:
                return []
            return self.evidence.picks(arrival.sensor, range(first, first + 1 + LOOKAHEAD_MINUTES))

        return rests_on(earthquake, picks)


def _is_unfolding(earthquake: Earthquake, still_sending: Container[str]) -> bool:
    return sum(arrival.sensor in still_sending for arrival in earthquake.arrivals) > len(earthquake.arrivals) / 2


def _influence(finding: Finding) -> Finding:
    """Its earthquake's score and magnitude mean nothing to later minutes."""
    return finding._replace(earthquake=None)
