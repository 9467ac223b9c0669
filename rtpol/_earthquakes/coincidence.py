"""Network events: one detector's P triggers coinciding on several stations."""

import bisect
import hashlib
from collections import OrderedDict, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime

from rtpol._core.results.trigger import Trigger

_LONGEST_WINDOWS = 5  # an event's onsets span no more than this many windows
_NOT_GROUND_MOTION = {"calibration", "pulse"}  # flags

_Onset = tuple[float, str, str]  # a trigger's time, id and station


@dataclass(frozen=True)
class Coincidence:
    """At least `stations` stations with onsets within `window_s`."""

    stations: int
    window_s: float


@dataclass(frozen=True, kw_only=True)
class NetworkEvent:
    """A later revision adds stations that came late, under the same `id`."""

    schema: int = 1
    id: str
    revision: int
    detector: str
    time: datetime  # the first onset
    stations: list[str]  # NET.STA, in order of onset
    triggers: list[Trigger]


def coincidences(triggers: Iterable[Trigger], rule: Coincidence) -> list[list[Trigger]]:
    """Group one detector's triggers. Windows that meet the rule and share a trigger are one event.

    The result depends only on the set of triggers, never on the order in which they came.
    """
    ordered = sorted(filter(_counts, triggers), key=_onset)
    return [ordered[first:end] for first, end in _spans(list(map(_onset, ordered)), rule)]


def events_among(triggers: list[Trigger], rules: Mapping[str, Coincidence]) -> list[NetworkEvent]:
    """The events in a complete list of triggers' last revisions, in time order. `rules` are by detector."""
    groups = [
        g for name, rule in rules.items() for g in coincidences((t for t in triggers if t.detector == name), rule)
    ]
    return sorted((_event(group, _event_id(group), 0) for group in groups), key=lambda event: event.time)


class EventFormer:
    """Forms events from triggers as they come, in any order. Times passed in are the caller's clock, in seconds.

    An event is announced once no trigger has joined it for `wait_s`, or a window after it formed at the latest.
    """

    def __init__(self, rules: Mapping[str, Coincidence], wait_s: float) -> None:
        self.rules, self.wait_s = rules, wait_s
        self._triggers: dict[str, Trigger] = {}
        self._onsets: dict[str, list[_Onset]] = defaultdict(list)  # by detector, in order
        self._came_s: OrderedDict[str, float] = OrderedDict()
        self._announced: dict[str, tuple[str, int]] = {}  # by trigger: its event's id and revision
        self._formed_s: dict[str, float] = {}  # by trigger: since when it has been waiting to be announced
        self._unsettled: set[str] = set()  # the triggers that may belong to an event not yet announced

    def add(self, trigger: Trigger, now_s: float, announced: tuple[str, int] | None = None) -> bool:
        """Whether it is new, or a later revision."""
        known = self._triggers.get(trigger.id)
        if known and known.revision >= trigger.revision:
            return False
        self._remove(trigger.id)
        self._triggers[trigger.id] = trigger
        if _counts(trigger):
            bisect.insort(self._onsets[trigger.detector], _onset(trigger))
        self._came_s.setdefault(trigger.id, now_s)
        if announced:
            self._announced[trigger.id] = announced
        self._unsettled.add(trigger.id)
        return True

    def due(self, now_s: float, flush: bool = False) -> list[NetworkEvent]:
        """Its cost depends on the triggers near those that are new, not on how many are kept."""
        events = []
        unsettled, self._unsettled = [self._triggers[key] for key in self._unsettled if key in self._triggers], set()
        for detector, rule in sorted(self.rules.items()):
            times_s = sorted(trigger.time.timestamp() for trigger in unsettled if trigger.detector == detector)
            for group in self._groups_near(detector, times_s, rule):
                news = [key for key in group if key not in self._announced]
                if not news:
                    continue
                formed_s = min(self._formed_s.setdefault(key, now_s) for key in news)
                quiet = now_s - max(self._came_s[key] for key in news) >= self.wait_s
                if flush or quiet or now_s - formed_s >= rule.window_s:
                    events.append(self._announce([self._triggers[key] for key in group]))
                else:
                    self._unsettled.update(news)
        return events

    def forget(self, before_s: float, most: int) -> None:
        """Drop the triggers that came before that time, and the oldest of any beyond `most`."""
        while self._came_s:
            key, came_s = next(iter(self._came_s.items()))
            if came_s >= before_s and len(self._came_s) <= most:
                return
            self._remove(key)
            for table in (self._came_s, self._announced, self._formed_s):
                table.pop(key, None)

    def _remove(self, key: str) -> None:
        if (trigger := self._triggers.pop(key, None)) and _counts(trigger):
            onsets = self._onsets[trigger.detector]
            del onsets[bisect.bisect_left(onsets, _onset(trigger))]

    def _groups_near(self, detector: str, times_s: list[float], rule: Coincidence) -> Iterator[list[str]]:
        """Grouping starts afresh where an event does, so it can be taken up again at any event's first trigger."""
        onsets, reach_s = self._onsets[detector], (_LONGEST_WINDOWS + 1) * rule.window_s
        stretches: list[list[float]] = []
        for time_s in times_s:
            if not stretches or time_s - stretches[-1][1] > 4 * reach_s:
                stretches.append([time_s, time_s])
            stretches[-1][1] = time_s
        for from_s, to_s in stretches:
            first, end = (bisect.bisect_left(onsets, (edge_s,)) for edge_s in (from_s - reach_s, to_s + 2 * reach_s))
            while 0 < first < end and (event := self._announced.get(onsets[first][1])):
                if self._announced.get(onsets[first - 1][1]) != event:
                    break
                first -= 1
            near = onsets[first:end]
            for first, end in _spans(near, rule):
                if near[first][0] <= to_s + reach_s:
                    yield [key for _, key, _ in near[first:end]]

    def _announce(self, group: list[Trigger]) -> NetworkEvent:
        earlier = [self._announced[trigger.id] for trigger in group if trigger.id in self._announced]
        event_id = earlier[0][0] if earlier else _event_id(group)
        revision = max((revision + 1 for _, revision in earlier), default=0)
        self._announced.update((trigger.id, (event_id, revision)) for trigger in group)
        return _event(group, event_id, revision)


def _spans(onsets: list[_Onset], rule: Coincidence) -> list[list[int]]:
    """The first of each event's onsets, and the place after its last."""
    spans: list[list[int]] = []
    for first, end in _full_windows(onsets, rule):
        if not spans or first >= spans[-1][1]:
            spans.append([first, end])
        elif onsets[end - 1][0] - onsets[spans[-1][0]][0] <= _LONGEST_WINDOWS * rule.window_s:
            spans[-1][1] = end
    return spans


def _full_windows(onsets: list[_Onset], rule: Coincidence) -> Iterator[tuple[int, int]]:
    last_of: dict[str, int] = {}  # each station in the window, and its last place there
    end = 0
    for first, (start_s, _, station) in enumerate(onsets):
        while end < len(onsets) and onsets[end][0] - start_s <= rule.window_s:
            last_of[onsets[end][2]] = end
            end += 1
        if len(last_of) >= rule.stations:
            yield first, end
        if last_of[station] == first:
            del last_of[station]


def _onset(trigger: Trigger) -> _Onset:
    return trigger.time.timestamp(), trigger.id, _station(trigger)


def _counts(trigger: Trigger) -> bool:
    return trigger.phase in ("P", None) and _NOT_GROUND_MOTION.isdisjoint(trigger.flags)


def _station(trigger: Trigger) -> str:
    return trigger.sensor.rsplit(".", 2)[0]


def _event_id(group: list[Trigger]) -> str:
    return hashlib.blake2b(f"event {group[0].id}".encode(), digest_size=10).hexdigest()


def _event(group: list[Trigger], event_id: str, revision: int) -> NetworkEvent:
    stations = list(dict.fromkeys(map(_station, group)))
    first = group[0]
    return NetworkEvent(
        id=event_id, revision=revision, detector=first.detector, time=first.time, stations=stations, triggers=group
    )
