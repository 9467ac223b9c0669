"""How far a client has read, in a form that can be saved and resumed from on any kind of server.

Each station keeps the sequence number of its last record and the end time of each channel. The connection keeps its
last record of all, which is what a server with one sequence space needs, and the time at which stations without an
entry begin. Times are those of the last record, not the greatest, so they follow a clock that steps back.
"""

import logging
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from statistics import median_low
from typing import Annotated, Any

from pydantic import Field, TypeAdapter, ValidationError

from rtpol._core.sensors.record import Record
from rtpol._core.types import NS

log = logging.getLogger(__name__)

Saved = dict[str, dict[str, Any]]

MARGIN_NS = 120 * NS  # how late the first record of a station is allowed to be
DEAD_NS = 600 * NS  # a channel or station left this far behind no longer holds the others back

_Time = Annotated[int, Field(ge=-(2**63), lt=2**63)]
_Sequence = Annotated[int, Field(ge=0, lt=2**64)]


@dataclass(slots=True)
class Position:
    time_ns: _Time  # the start of the last record; before there is one, where to begin
    sequence: _Sequence | None = None
    heard_ns: _Time | None = None  # the newest time on the connection when that record came
    ends_ns: dict[str, _Time] = field(default_factory=dict)  # by LOC.CHA

    @property
    def resume_ns(self) -> int:
        """Every record still to come ends after this."""
        return min([self.time_ns, *(end for end in self.ends_ns.values() if end > self.time_ns - DEAD_NS)])

    def saved(self) -> dict[str, Any]:
        ends_ns = self.ends_ns.copy()
        return {"time_ns": self.time_ns, "sequence": self.sequence, "heard_ns": self.heard_ns, "ends_ns": ends_ns}


@dataclass(slots=True)
class _Link:
    server: str
    since_ns: _Time  # where a station without an entry begins
    time_ns: _Time | None = None  # the start of the last record
    sequence: _Sequence | None = None
    newest_ns: _Time | None = None

    def saved(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__slots__}


_POSITION, _LINK = TypeAdapter(Position), TypeAdapter(_Link)


class Positions:
    def __init__(self, server: str, saved: Saved, wanted: Callable[[str], bool]) -> None:
        self._server = server
        self._link, stations = _load(saved)
        self.stations = {name: position for name, position in stations.items() if wanted(name)}
        if self._link is None and stations:
            self._link = _Link(server, min(position.resume_ns for position in stations.values()))
        if self._link and self._link.server != server:  # sequence numbers mean nothing on another server
            self._link.server, self._link.sequence = server, None
            for position in self.stations.values():
                position.sequence = None
        self._next_since_ns: int | None = None

    @property
    def since_ns(self) -> int | None:
        """Where a station without an entry begins. None before the first subscription."""
        return self._link.since_ns if self._link else None

    @property
    def last(self) -> tuple[int, int] | None:
        """The sequence number and start time of the connection's last record."""
        link = self._link
        return (link.sequence, link.time_ns) if link and link.sequence is not None and link.time_ns else None

    def begin(self, since_ns: int) -> None:
        """Fix where the data begin, unless that is known already."""
        self._link = self._link or _Link(self._server, since_ns)

    def forget_start(self) -> None:
        """Go back to asking for live data, unless a record has ever come."""
        if self._link and self._link.newest_ns is None and not any(each.heard_ns for each in self.stations.values()):
            self._link, self._next_since_ns, self.stations = None, None, {}

    def advance(self, station: str, channel: str, sequence: int, record: Record) -> None:
        link, start_ns, end_ns = self._link, record.start_ns, record.end_ns
        assert link is not None
        if link.newest_ns is None:
            self._begin_by(link, start_ns)
        if link.newest_ns is None or end_ns > link.newest_ns:
            link.newest_ns = end_ns
        link.sequence, link.time_ns = sequence, start_ns
        position = self.stations.get(station)
        if position is None:
            position = self.stations[station] = Position(start_ns)
        position.sequence, position.time_ns, position.heard_ns = sequence, start_ns, link.newest_ns
        position.ends_ns[channel] = end_ns

    def rewind(self, station: str, time_ns: int) -> None:
        """Have a station resume by time, from no later than that."""
        link = self._link
        assert link is not None
        position = self.stations.setdefault(station, Position(time_ns))
        position.time_ns, position.sequence = min(position.resume_ns, time_ns), None
        position.heard_ns = link.newest_ns
        link.sequence, link.time_ns = None, min(link.time_ns or time_ns, time_ns)

    def slowest_ns(self) -> int | None:
        """A time from which nothing is missed on a server that starts all stations at one place in its buffer."""
        if self._link is None:
            return None
        times = [position.resume_ns for position in self._alive()]
        return min(self._link.since_ns, self._link.time_ns or self._link.since_ns, *times)

    def settle(self, subscribed: Iterable[str], idle_ns: int) -> None:
        """Called now and then while no station is known to be missing: stations that appear later can begin later.

        The time moves one call late, and subscribed stations that have sent nothing keep the old one. Until any record
        has come, it moves to `idle_ns`.
        """
        if self._link is None:
            return
        if self._next_since_ns is not None:
            for name in subscribed:
                self.stations.setdefault(name, Position(self._link.since_ns))
            self._link.since_ns = self._next_since_ns
        if self._link.newest_ns is None:
            self._next_since_ns = idle_ns
        elif times := [position.time_ns for position in self._alive()]:
            self._next_since_ns = median_low(times) - MARGIN_NS

    def saved(self) -> Saved:
        return _dump(self._link, self.stations)

    def _begin_by(self, link: _Link, first_ns: int) -> None:
        """Until the first record, times come from the wall clock, and a replay's are far behind that."""
        link.since_ns, self._next_since_ns = min(link.since_ns, first_ns), None
        for position in self.stations.values():
            if position.heard_ns is None:
                position.time_ns = min(position.time_ns, first_ns)

    def _alive(self) -> list[Position]:
        newest_ns = self._link.newest_ns if self._link else None
        if newest_ns is None:
            return list(self.stations.values())
        return [each for each in self.stations.values() if each.heard_ns and each.heard_ns > newest_ns - DEAD_NS]


def merge_positions(saved: list[Saved]) -> Saved:
    """The union of several clients' positions on one server, from which none of them misses anything."""
    links: list[_Link] = []
    merged: dict[str, Position] = {}
    for link, stations in map(_load, saved):
        if link and link not in links:
            links.append(link)
        for name, position in stations.items():
            if name not in merged or position.resume_ns < merged[name].resume_ns:
                merged[name] = position
    if len(links) <= 1:
        return _dump(links[0] if links else None, merged)
    # The server may have been renumbered between two clients' last records, so only their times compare.
    joint = _Link(
        links[0].server if len({link.server for link in links}) == 1 else "",
        since_ns=min(link.since_ns for link in links),
        time_ns=min((link.time_ns for link in links if link.time_ns), default=None),
        newest_ns=min((link.newest_ns for link in links if link.newest_ns), default=None),
    )
    return _dump(joint, merged)


def _dump(link: _Link | None, stations: dict[str, Position]) -> Saved:
    return {name: position.saved() for name, position in stations.items()} | ({"": link.saved()} if link else {})


def _load(saved: Saved) -> tuple[_Link | None, dict[str, Position]]:
    link, stations = None, {}
    for name, entry in saved.items():
        try:
            if name:
                stations[name] = _POSITION.validate_python(entry)
            else:
                link = _LINK.validate_python(entry)
        except ValidationError:
            log.warning("The saved SeedLink position of %.40r is damaged and is ignored", name or "the connection")
    return link, stations
