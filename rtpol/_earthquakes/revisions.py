"""One id for each earthquake, and its revisions.

A new solution is the same earthquake as one already announced if they share picks. Otherwise it is named after its
earliest published trigger, so the same data gives the same id.
"""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace

from rtpol._core.results.earthquake import Earthquake, EarthquakeArrival, Status
from rtpol._earthquakes.evidence import minute_of
from rtpol._earthquakes.geometry import distance_azimuth, turn_deg
from rtpol._earthquakes.picks import Pick, pick_key

_SAME_SHARE = 0.3  # of the smaller one's picks
_SAME_DISTANT_S = 30.0  # two detectors pick a distant P, so its solutions may share none
_LONGEST_TRAVEL_S = 300.0  # from an origin to its first arrival

# A preliminary earthquake is sent again only when it has changed by this much.
_NEWS_ERRORS = 0.5  # of its stated error
_NEWS_GROWTH = 1.25  # in its number of arrivals
_NEWS_MAGNITUDE = 0.1
_NEWS_DEG = 2.0

ReadAnnounced = Callable[[int], Iterable[Earthquake]]  # the last revisions whose `time` lies in a minute


class Revisions:
    """The last revision of each earthquake. Those that are not in memory are read from the catalogue."""

    def __init__(self, read_announced: ReadAnnounced) -> None:
        self.unsent: list[Earthquake] = []  # new revisions; whoever sends them clears it
        self._read_announced = read_announced
        self._latest: dict[str, Earthquake] = {}
        self._minutes_read: set[int] = set()

    def between(self, start_s: float, end_s: float) -> list[Earthquake]:
        """The last revisions of those whose first arrival lies in this span."""
        for minute in range(minute_of(start_s - _LONGEST_TRAVEL_S), minute_of(end_s) + 1):
            if minute not in self._minutes_read:
                self._latest = {one.id: one for one in self._read_announced(minute)} | self._latest
                self._minutes_read.add(minute)
        return [one for one in self._latest.values() if start_s <= first_arrival_s(one) < end_s]

    def identify(self, found: list[Earthquake], known: list[Earthquake]) -> list[Earthquake]:
        """Each with the id of one of `known`, or with a new one."""
        owners: dict[str, list[int]] = {}
        for number, earthquake in enumerate(known):
            for arrival in earthquake.arrivals:
                owners.setdefault(_mark(arrival), []).append(number)
        pairs = []
        for row, earthquake in enumerate(found):
            shared = Counter(number for arrival in earthquake.arrivals for number in owners.get(_mark(arrival), []))
            for number, other in enumerate(known):
                least = _SAME_SHARE * min(len(earthquake.arrivals), len(other.arrivals))
                if shared[number] >= max(least, 2) or _same_distant(earthquake, other):
                    pairs.append((other.status == "withdrawn", -shared[number], row, other.id))
        ids: dict[int, str] = {}
        for *_, row, name in sorted(pairs):
            if row not in ids and name not in ids.values():
                ids[row] = name
        for row, earthquake in enumerate(found):
            if row not in ids:
                ids[row] = _new_id(earthquake, {*self._latest, *ids.values()})
        return [replace(earthquake, id=ids[row]) for row, earthquake in enumerate(found)]

    def revise(self, earthquake: Earthquake, status: Status) -> None:
        """Make a revision, if this is news. Its last one must be in memory, as it is after `between`."""
        last = self._latest.get(earthquake.id)
        earthquake = replace(earthquake, status=status, revision=last.revision + 1 if last else 0)
        if not last or _is_news(last, earthquake):
            self._latest[earthquake.id] = earthquake
            self.unsent.append(earthquake)

    def forget(self, before_s: float) -> None:
        self._latest = {name: last for name, last in self._latest.items() if first_arrival_s(last) >= before_s}
        self._minutes_read = {minute for minute in self._minutes_read if minute >= minute_of(before_s)}

    def unload(self, keep: Callable[[Earthquake], bool]) -> None:
        """Free the memory of the others, once the catalogue has them."""
        self._latest = {name: last for name, last in self._latest.items() if keep(last)}
        self._minutes_read.clear()


def first_arrival_s(earthquake: Earthquake) -> float:
    return earthquake.arrivals[0].time.timestamp()


def rests_on(earthquake: Earthquake, picks: Callable[[EarthquakeArrival], Iterable[Pick]]) -> bool:
    """Whether enough of its arrivals are among their sensors' picks for a search of those to find it."""
    held = sum(_mark(arrival) in map(_pick_mark, picks(arrival)) for arrival in earthquake.arrivals)
    return held > (1 - _SAME_SHARE) * len(earthquake.arrivals)


def shares_picks(one: Earthquake, others: Iterable[Earthquake]) -> bool:
    """Whether the others have taken so many of its picks that it cannot stand."""
    taken = {_mark(arrival) for other in others for arrival in other.arrivals}
    return sum(_mark(arrival) in taken for arrival in one.arrivals) >= _SAME_SHARE * len(one.arrivals)


def _mark(arrival: EarthquakeArrival) -> str:
    return arrival.trigger_id or f"{arrival.sensor} {arrival.time.timestamp():.3f}"


def _pick_mark(pick: Pick) -> str:
    return pick.trigger_id or f"{pick.sensor} {round(pick.time_s, 6):.3f}"


def _new_id(earthquake: Earthquake, used: set[str]) -> str:
    first = min(earthquake.arrivals, key=lambda arrival: (not arrival.trigger_id, arrival.phase))
    name = _mark(first)
    while (name := f"{pick_key(name):012x}") in used:
        pass
    return name


def _same_distant(one: Earthquake, other: Earthquake) -> bool:
    return one.kind == other.kind == "distant" and abs((one.time - other.time).total_seconds()) < _SAME_DISTANT_S


def _is_news(last: Earthquake, new: Earthquake) -> bool:
    if new.status != "preliminary":  # the catalogue keeps only the published digits
        return new.to_dict() != replace(last, revision=new.revision).to_dict()
    if last.status == "withdrawn":  # the same picks must not bring it back
        return len(new.arrivals) > len(last.arrivals)
    return last.status == "preliminary" and _has_moved(last, new)


def _has_moved(last: Earthquake, new: Earthquake) -> bool:
    if last.kind != new.kind or len(new.arrivals) >= _NEWS_GROWTH * len(last.arrivals):
        return True
    if new.back_azimuth_deg is not None and last.back_azimuth_deg is not None:
        return bool(abs(turn_deg(new.back_azimuth_deg - last.back_azimuth_deg)) >= _NEWS_DEG)
    if (last.magnitude is None) != (new.magnitude is None):
        return True
    moved_km = distance_azimuth(last.latitude or 0, last.longitude or 0, new.latitude or 0, new.longitude or 0)[0]
    return bool(
        moved_km > _NEWS_ERRORS * (new.horizontal_error_km or 0)
        or abs((new.depth_km or 0) - (last.depth_km or 0)) > (new.depth_error_km or 0)
        or abs((new.magnitude or 0) - (last.magnitude or 0)) >= _NEWS_MAGNITUDE
    )
