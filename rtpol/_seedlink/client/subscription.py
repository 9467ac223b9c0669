"""The stations that a client asks each new connection for, and the look-out for ones that it lacks."""

import logging
from collections.abc import Iterable

from rtpol._core.errors import DataError
from rtpol._seedlink.client.connection import Connection
from rtpol._seedlink.client.positions import Positions
from rtpol._seedlink.client.requests import Request, Selection, is_wildcard, request, ring_starts, station_starts
from rtpol._seedlink.client.seiscomp import Buffers
from rtpol._seedlink.info import Holding, parse_holdings, parse_listing
from rtpol._seedlink.wire import LinkError

log = logging.getLogger(__name__)

_PIPELINE_FROM = 20  # stations; fewer are asked for one command at a time
_BATCH_FROM = 3


class StartOverError(Exception):
    """Nothing failed, but only a new connection can ask for what is needed."""


class Subscription:
    def __init__(self, selection: Selection, positions: Positions, shared: bool) -> None:
        """`shared`: other clients take some of the stations that the wildcards match."""
        self._selection, self._positions, self._shared = selection, positions, shared
        self._expanded = False  # whether wildcards were replaced by the server's list
        self._info_breaks = False  # whether the last INFO cost the connection, so that the next is left out
        self._one_by_one: set[str] = set()
        self.accepted: set[str] = set()
        self.rejected: dict[str, str] = {}  # the server's reply, by station
        self.by_time: set[str] = set()  # stations whose sequence numbers are in doubt
        self.buffers = Buffers(None, positions)
        self._holdings: dict[str, Holding] | None = None  # from the last list, if it was SeisComP's

    async def open(self, connection: Connection) -> None:
        self.accepted, self.rejected, self._expanded = set(), {}, False
        wildcards = self._selection.wildcards
        lists_first = connection.dialect.seiscomp or (wildcards and self._shared)
        self._holdings = None
        listed = await self._list(connection) if lists_first else None
        self.buffers = Buffers(self._holdings, self._positions)
        if listed is not None:
            wildcards = []
        known = list(self._positions.stations)
        if wildcards and connection.dialect.ringserver:
            known = known[:1]  # the wildcard covers them all, but a resume needs two requests
        await self._ask(connection, [*self._selection.named, *known, *(listed or ()), *wildcards], bool(listed))
        if refused := [name for name in wildcards if name in self.rejected]:
            listed = None if lists_first else await self._list(connection)
            for name in refused:
                self.rejected[name] += " (it takes no wildcards and gives no list: name each station)"
            await self._ask(connection, listed or (), True)
        if listed is not None:  # a station that has left the server is taken again when the list has it again
            expected = {*self._selection.named, *listed}
            self.rejected = {name: reply for name, reply in self.rejected.items() if name in expected}

    @property
    def may_grow(self) -> bool:
        return self._expanded or bool(self.rejected) or bool(self.buffers.timed)

    async def newcomers(self, connection: Connection) -> list[str]:
        """Stations that the server now has and the subscription lacks or gets nothing of. `connection` is a spare."""
        found: set[str] = set()
        self._holdings = None
        if self._expanded or connection.dialect.seiscomp or any(map(is_wildcard, self.rejected)):
            self._info_breaks = False  # a spare connection costs nothing
            found = set(await self._list(connection) or ()) - self.accepted - set(self.rejected)
        doubtful = list(self.rejected)
        if self._holdings is not None:
            found.update(withheld := self.buffers.withheld(self._holdings))
            self.by_time.difference_update(withheld)
            doubtful = [name for name in doubtful if name in self._holdings]
        for each in self._requests(connection, doubtful, False):
            if await connection.subscribe(each) is None:
                found.add(each.name)
        return sorted(found)

    async def _list(self, connection: Connection) -> list[str] | None:
        if self._info_breaks:
            self._info_breaks = False
            return None
        try:
            listing = parse_listing(info := await connection.info("STATIONS"), connection.dialect.version)
        except DataError as error:
            log.debug("Wildcards cannot be expanded: %s", error)
            return None
        except LinkError:
            self._info_breaks = True
            raise
        self._expanded = bool(self._selection.wildcards)
        self._holdings = parse_holdings(info) if connection.dialect.seiscomp and listing else None
        return sorted(filter(self._selection.wants_station, {f"{each.network}.{each.station}" for each in listing}))

    async def _ask(self, connection: Connection, names: Iterable[str], listed: bool) -> None:
        fresh = [name for name in dict.fromkeys(names) if name not in self.accepted and name not in self.rejected]
        requests = self._requests(connection, fresh, listed)
        if self.buffers.holdings is not None:
            requests = await self._ask_seiscomp(connection, requests, self.buffers.holdings)
        elif connection.dialect.pipelines and len(requests) >= _PIPELINE_FROM:
            quick = [each for each in requests if each.name not in self._one_by_one and not is_wildcard(each.name)]
            if refused := await connection.subscribe_at_once(quick):
                self._one_by_one |= refused
                raise StartOverError(f"{len(refused)} stations must be asked for one by one")
            self.accepted.update(each.name for each in quick)
        for each in requests:
            if each.name in self.accepted:
                continue
            if (refusal := await connection.subscribe(each)) is None:
                self.accepted.add(each.name)
            else:
                self.rejected[each.name] = refusal

    async def _ask_seiscomp(
        self, connection: Connection, requests: list[Request], holdings: dict[str, Holding]
    ) -> list[Request]:
        """Its list shows which stations it would refuse. Return the requests, each with a start that it takes."""
        self.rejected |= {each.name: "it is not in its list" for each in requests if each.name not in holdings}
        requests = [
            each._replace(actions=[await self.buffers.start(connection, each.name, each.actions), *each.actions[1:]])
            for each in requests
            if each.name in holdings
        ]
        if len(requests) >= _BATCH_FROM and await connection.subscribe_in_batch(requests):
            self.accepted.update(each.name for each in requests)
        return requests

    def _requests(self, connection: Connection, names: list[str], listed: bool) -> list[Request]:
        dialect, positions = connection.dialect, self._positions
        if dialect.ringserver:
            # A station that was found in a list may have records from before the connection's last one.
            by_time = listed and any(name not in positions.stations for name in names)
            starts = ring_starts(len(names), positions, dialect.version, by_time)
        else:
            starts = [station_starts(name, positions, dialect, self.by_time) for name in names]
        return [request(name, self._selection, dialect.version, each) for name, each in zip(names, starts, strict=True)]
