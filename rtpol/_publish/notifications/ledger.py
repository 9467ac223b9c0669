"""What each target was told and is owed. It has no I/O and no clock.

What is owed follows from an earthquake's latest revision, the receiver's conditions and what the target knows. So
hearing a revision again, or changing the conditions and changing them back, neither loses nor repeats a notification.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import NamedTuple

from rtpol._publish.notifications.rules import NotificationSettings, Reason, Summary, Told, differs, reason_to_tell

MOST_EARTHQUAKES = 5000  # This is days of a rich aftershock sequence, in a few megabytes.
_LIVE_S = 8 * 86_400.0  # Late evidence can change an earthquake for seven days. An older one comes from a replay.
_MOST_UNCONFIRMED = 3  # This holds a notice, its withdrawal and its reinstatement.


class Target(NamedTuple):
    receiver: str
    name: str


class Heard(NamedTuple):
    summary: Summary
    heard_s: float


@dataclass(frozen=True)
class Record:
    """Of one earthquake and one target."""

    told: Told | None = None  # The service took this.
    unconfirmed: tuple[Told, ...] = ()  # These were sent since, and may have arrived.
    owed: Told | None = None  # This is how the earthquake stood at `owed_s`, when a notification became owed.
    owed_s: float = 0.0
    is_dropped: bool = False  # What is owed has been counted as given up.

    def attempted(self, facts: Told) -> "Record":
        if self.may_have(facts):
            return self
        return replace(self, unconfirmed=(*self.unconfirmed[: _MOST_UNCONFIRMED - 1], facts))

    def may_have(self, facts: Told) -> bool:
        return not all(differs(one, facts) for one in self.unconfirmed)


class Debt(NamedTuple):
    """A notification that is owed. Its times are those of the wall clock."""

    reason: Reason
    since_s: float
    until_s: float


@dataclass
class Changes:
    """None stands for a deletion."""

    earthquakes: dict[str, Heard | None]
    records: dict[tuple[Target, str], Record | None]

    def __bool__(self) -> bool:
        return bool(self.earthquakes or self.records)


class Ledger:
    """The records of a target outlast its place in the configuration. `unsaved` has what has changed."""

    def __init__(self) -> None:
        self.earthquakes: dict[str, Heard] = {}
        self._records: dict[Target, dict[str, Record]] = defaultdict(dict)
        self.unsaved = Changes({}, {})

    def record(self, target: Target, key: str) -> Record:
        return self._records[target].get(key, Record())

    def put(self, target: Target, key: str, record: Record) -> None:
        if record == self.record(target, key):
            return
        if record == Record():
            del self._records[target][key]
            self.unsaved.records[target, key] = None
        else:
            self._records[target][key] = self.unsaved.records[target, key] = record

    def hear(self, one: Summary, now_s: float) -> bool:
        """Whether it is news."""
        known = self.earthquakes.get(one.id)
        if known and (one.revision < known.summary.revision or one == known.summary):
            return False
        self.earthquakes[one.id] = self.unsaved.earthquakes[one.id] = Heard(one, now_s)
        return True

    def worth_reviewing(self, target: Target, now_s: float) -> list[str]:
        """Of the other earthquakes, the target can be owed nothing."""
        recorded = self._records[target]
        return [key for key, one in self.earthquakes.items() if key in recorded or _is_live(one.summary, now_s)]

    def review(
        self, target: Target, settings: NotificationSettings, key: str, now_s: float, is_newly_wanted: bool
    ) -> tuple[Debt | None, bool]:
        """What the target is owed of this earthquake, and whether something has just been given up.

        An old earthquake that the target was never owed is a loss only if the revision just heard made it wanted.
        """
        (one, heard_s), record = self.earthquakes[key], self.record(target, key)
        reasons = [why for told in (record.told, *record.unconfirmed) if (why := reason_to_tell(settings, one, told))]
        if not reasons:
            self.put(target, key, Record(record.told, record.unconfirmed))
            return None, False
        is_fresh = record.owed is None or differs(record.owed, one.facts)
        owed, owed_s = (one.facts, heard_s) if is_fresh else (record.owed, record.owed_s)
        for reason in reasons:
            from_s = one.time_s if reason == "new" else owed_s
            if abs(now_s - from_s) < settings.max_age_s:
                self.put(target, key, replace(record, owed=owed, owed_s=owed_s, is_dropped=False))
                return Debt(reason, owed_s, from_s + settings.max_age_s), False
        if record.is_dropped or (record == Record() and not (is_newly_wanted and _is_live(one, now_s))):
            return None, False
        self.put(target, key, replace(record, owed=owed, owed_s=owed_s, is_dropped=True))
        return None, True

    def hand_over(self, receiver: str, names: tuple[str, ...]) -> None:
        """A target without records takes those of the receiver's former targets, as when an address is corrected.

        Where they disagree it takes the one that knows least, since a repeat does less harm than a loss.
        """
        former = [one for one in self._records if one.receiver == receiver and one.name not in names]
        heirs = [target for name in names if not self._records[target := Target(receiver, name)]]
        if not heirs:
            return
        for key in {key for one in former for key in self._records[one]}:
            records = [self._records[one][key] for one in former if key in self._records[one]]
            for heir in heirs:
                self.put(heir, key, max(records, key=lambda record: (record.told is None, record.owed is not None)))
            for one in former:
                self.put(one, key, Record())

    def forget_surplus(self, now_s: float, max_age_s: float) -> list[str]:
        """Return the ids. Those that concern no one go first, then those too old to be owed, then the smallest."""
        if len(self.earthquakes) <= MOST_EARTHQUAKES:
            return []
        recorded = {key for records in self._records.values() for key in records}

        def worth(key: str) -> tuple[bool, bool, tuple[float, int]]:
            one, heard_s = self.earthquakes[key]
            return key in recorded and _is_live(one, now_s), now_s - heard_s < max_age_s, one.size

        surplus = sorted(self.earthquakes, key=worth)[: 1 + MOST_EARTHQUAKES // 10]  # A tenth makes the sort rare.
        for key in surplus:
            del self.earthquakes[key]
            self.unsaved.earthquakes[key] = None
            for target in self._records:
                self.put(target, key, Record())
        return surplus

    def restore(self, stored: Changes) -> None:
        """Add what was on disk. What has happened since the start stands."""
        for key, heard in stored.earthquakes.items():
            known = self.earthquakes.get(key)
            if heard and (not known or known.summary.revision < heard.summary.revision):
                self.earthquakes[key] = heard
                self.unsaved.earthquakes.pop(key, None)
        for (target, key), record in stored.records.items():
            if record and self.record(target, key).told is None:
                self._records[target][key] = record
                self.unsaved.records.pop((target, key), None)

    def everything(self) -> Changes:
        records = {(target, key): one for target, own in self._records.items() for key, one in own.items()}
        return Changes(dict(self.earthquakes), dict(records))


def _is_live(one: Summary, now_s: float) -> bool:
    return abs(now_s - one.time_s) <= _LIVE_S
