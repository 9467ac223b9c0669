"""Where a station resumes on SeisComP's server, given what INFO STATIONS says that it holds.

A number is better than a time there: a time withholds every older record for as long as the connection lasts, and the
server can look it up only with `window_extraction` and `stream_check` on.
"""

import time
from typing import NamedTuple

from rtpol._core.types import NS
from rtpol._seedlink.client.connection import Connection
from rtpol._seedlink.client.positions import Position, Positions
from rtpol._seedlink.client.requests import from_number, from_time, station_command
from rtpol._seedlink.info import Holding
from rtpol._seedlink.wire import V3_SEQUENCES

_LATEST_NS = 3600 * NS  # how late a silent station may run, on a server that does not give its numbers
_MOST_RECORDS_PER_S = 100  # of one station


class _Floor(NamedTuple):
    """Of the records before a number, only those are wanted that end after their channel's last, or else a time."""

    number: int | None
    time_ns: int
    ends_ns: dict[str, int]


class Buffers:
    """What one connection knows of the server's buffers. Without `holdings`, the server gave no list."""

    def __init__(self, holdings: dict[str, Holding] | None, positions: Positions) -> None:
        self.holdings, self._positions = holdings, positions
        self.timed: dict[str, int] = {}  # asked for by time and not heard since: the number that was next then
        self._floors: dict[str, _Floor] = {}
        self._moved: set[str] = set()
        self._takes_times: bool | None = None

    async def start(self, connection: Connection, name: str, starts: list[str]) -> str:
        """The one of `starts` that the server will take, or a number in place of a time."""
        holding, first = (self.holdings or {})[name], starts[0]
        if not first.startswith("TIME"):
            return first
        position = self._positions.stations.get(name)
        time_ns = position.resume_ns if position else self._positions.since_ns or 0
        floor = _Floor(holding.next, time_ns, dict(position.ends_ns) if position else {})
        if holding.finds_times and await self._may_give_time(connection, name, time_ns):
            self._floors[name] = floor
            if holding.next is not None:
                self.timed[name] = holding.next
            return first
        if holding.next is None:
            return starts[1]
        self._floors[name] = floor
        return from_number(holding.back(_MOST_RECORDS_PER_S * max(1, (time.time_ns() - time_ns) // NS)), 3)

    def anchor(self, names: set[str]) -> None:
        """These stations were asked for live. One that sends nothing resumes from the number that is next now."""
        for name in names:
            holding, since_ns = (self.holdings or {}).get(name), self._positions.since_ns or 0
            if holding and holding.next is not None:
                self._positions.stations[name] = Position(since_ns, (holding.next - 1) % V3_SEQUENCES)
            else:
                self._positions.stations[name] = Position(since_ns - _LATEST_NS)

    def withheld(self, holdings: dict[str, Holding]) -> list[str]:
        """The timed stations that had new records a look ago, of which we got none. They resume by number."""
        moved = {name for name, number in self.timed.items() if name in holdings and holdings[name].next != number}
        names, self._moved = sorted(moved & self._moved), moved
        for name in names:
            position = self._positions.stations.setdefault(name, Position(self._positions.since_ns or 0))
            position.sequence = (self.timed.pop(name) - 1) % V3_SEQUENCES
        return names

    def is_unasked(self, name: str, channel: str, sequence: int, end_ns: int) -> bool:
        """Whether a record comes only because the request had to reach further back than was needed."""
        if (floor := self._floors.get(name)) is None:
            return False
        if floor.number is not None and (sequence - floor.number) % V3_SEQUENCES < V3_SEQUENCES // 2:
            del self._floors[name]
            return False
        return end_ns <= floor.ends_ns.get(channel, floor.time_ns)

    async def _may_give_time(self, connection: Connection, name: str, time_ns: int) -> bool:
        """Tried once before BATCH, after which nothing is answered."""
        if self._takes_times is None:
            commands = station_command(name, 3), from_time(time_ns, 3)
            self._takes_times = await connection.ask(commands[0]) == "OK" and await connection.ask(commands[1]) == "OK"
        return self._takes_times
