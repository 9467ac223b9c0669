"""One id for each earthquake, and its revisions.

A new solution is the same earthquake as one already announced if they share picks. Otherwise it is named after its
earliest published trigger, so the same data gives the same id.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from functools import cache

from pydantic import TypeAdapter

from rtpol._core.results.earthquake import Earthquake, EarthquakeArrival, Status
from rtpol._earthquakes.geometry import distance_azimuth, turn_deg
from rtpol._earthquakes.picks import pick_key

_SAME_SHARE = 0.3  # of the smaller one's picks
_SAME_DISTANT_S = 30.0  # two detectors pick a distant P, so its solutions may share none

# A preliminary earthquake is sent again only when it has changed by this much.
_NEWS_ERRORS = 0.5  # of its stated error
_NEWS_GROWTH = 1.25  # in its number of arrivals
_NEWS_MAGNITUDE = 0.1
_NEWS_DEG = 2.0


class Revisions:
    """The last revision of each recent earthquake."""

    def __init__(self) -> None:
        self.latest: dict[str, Earthquake] = {}

    def identify(self, found: list[Earthquake], among: Iterable[str]) -> list[str]:
        """An id for each: one of `among`, or a new one."""
        known = [self.latest[name] for name in among]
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
                ids[row] = _new_id(earthquake, {*self.latest, *ids.values()})
        return [ids[row] for row in range(len(found))]

    def revise(self, earthquake: Earthquake, status: Status) -> list[Earthquake]:
        """The revision to send, if this is news."""
        last = self.latest.get(earthquake.id)
        earthquake = replace(earthquake, status=status, revision=last.revision if last else 0)
        if last:
            if earthquake == last or (status != "final" and last.status == "final"):
                return []
            if status == last.status == "preliminary" and not _is_news(last, earthquake):
                return []
            earthquake = replace(earthquake, revision=last.revision + 1)
        self.latest[earthquake.id] = earthquake
        return [earthquake]

    def withdraw(self, name: str) -> list[Earthquake]:
        return self.revise(self.latest[name], "withdrawn")

    def recall(self, earthquake: Earthquake) -> None:
        if earthquake.id not in self.latest or self.latest[earthquake.id].revision < earthquake.revision:
            self.latest[earthquake.id] = earthquake

    def having(self, *statuses: Status) -> list[str]:
        return [name for name, earthquake in self.latest.items() if earthquake.status in statuses]

    def forget(self, before_s: float) -> None:
        self.latest = {name: last for name, last in self.latest.items() if last.time.timestamp() >= before_s}

    def save_state(self) -> list[str]:
        return list(map(to_text, self.latest.values()))

    def load_state(self, state: list[str]) -> None:
        for text in state:
            self.recall(from_text(text))


def shares_picks(one: Earthquake, others: Iterable[Earthquake]) -> bool:
    """Whether the others have taken so many of its picks that it cannot stand."""
    taken = {_mark(arrival) for other in others for arrival in other.arrivals}
    return sum(_mark(arrival) in taken for arrival in one.arrivals) >= _SAME_SHARE * len(one.arrivals)


def to_text(earthquake: Earthquake) -> str:
    return _adapter().dump_json(earthquake).decode()


def from_text(text: str) -> Earthquake:
    return _adapter().validate_json(text)


def _mark(arrival: EarthquakeArrival) -> str:
    return arrival.trigger_id or f"{arrival.sensor} {arrival.time.timestamp():.3f}"


def _new_id(earthquake: Earthquake, used: set[str]) -> str:
    first = min(earthquake.arrivals, key=lambda arrival: (not arrival.trigger_id, arrival.phase))
    name = _mark(first)
    while (name := f"{pick_key(name):012x}") in used:
        pass
    return name


def _same_distant(one: Earthquake, other: Earthquake) -> bool:
    return one.kind == other.kind == "distant" and abs((one.time - other.time).total_seconds()) < _SAME_DISTANT_S


def _is_news(last: Earthquake, new: Earthquake) -> bool:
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


@cache
def _adapter() -> TypeAdapter[Earthquake]:
    return TypeAdapter(Earthquake)
