"""The SeedLink client: it stays connected, resumes where it left off, and hands on decoded records."""

import asyncio
import logging
import random
import time
from collections.abc import Awaitable, Callable
from contextlib import aclosing
from dataclasses import dataclass
from functools import lru_cache

from rtpol._core.limits import MAX_FUTURE_S
from rtpol._core.race import first_to_end
from rtpol._core.sensors.record import BadRecordError, Record, SensorId
from rtpol._core.types import NS
from rtpol._formats.miniseed import Decoder
from rtpol._seedlink.client.connection import ClientOptions, Connection, StallError, connect
from rtpol._seedlink.client.future import FutureRecords
from rtpol._seedlink.client.positions import MARGIN_NS, Positions, Saved, merge_positions
from rtpol._seedlink.client.requests import Owns, Selection, is_wildcard
from rtpol._seedlink.client.subscription import StartOverError, Subscription
from rtpol._seedlink.client.unusable import UnusableRecords, motion_channel
from rtpol._seedlink.wire import Junk, LinkError, Packet

__all__ = ["ClientOptions", "ClientStatus", "SeedLinkClient", "merge_positions"]

log = logging.getLogger(__name__)

MAX_CHANNELS = 100_000  # that one client follows
_FIRST_RETRY_S = 0.2
_FIRST_REVIEW_S = 4.0
_CLOCK_CHECK_S = 1.0

_Accepted = tuple[str, str, int, Record]  # NET.STA, LOC.CHA, sequence number, record


@dataclass(frozen=True, slots=True)
class ClientStatus:
    connected: bool
    protocol: int | None
    connections: int  # that were set up so far
    error: str | None  # why the last connection failed, until records flow again; or that they are dated in the future
    problems: dict[str, str]  # by NET.STA; each begins with "rejected", "silent", "unusable" or "future"


class SeedLinkClient:
    def __init__(
        self,
        options: ClientOptions,
        deliver: Callable[[list[Record]], Awaitable[None]],
        drop: Callable[[str, str], None],
        saved: Saved | None = None,
        owns: Owns | None = None,
    ) -> None:
        """`deliver` gets the wanted records, and holds the server back while it runs. `drop` gets a reason and a
        message for each unusable one. `saved` comes from `positions`. `owns(network, station)` limits the stations.
        """
        self._options, self._deliver, self._drop = options, deliver, drop
        self._selection = Selection(options.patterns, owns)
        self._positions = Positions(str(options.address), saved or {}, self._selection.wants_station)
        if options.start_ns is not None:
            self._positions.begin(options.start_ns)
        self._subscription = Subscription(self._selection, self._positions, shared=owns is not None)
        self._decoder = Decoder()
        self._future, self._unusable = FutureRecords(), UnusableRecords()
        self._wants = lru_cache(MAX_CHANNELS)(self._selection.wants_channel)
        self._names: dict[tuple[SensorId, str], tuple[str, str]] = {}
        self._unproven: set[str] = set()  # resumed by sequence number, and not heard from since
        self._proven_channels: set[tuple[str, str]] = set()
        self._heard_at: dict[str, float] = {}
        self._asked_at: dict[str, float] = {}
        self._connected, self._connections = False, 0
        self._protocol: int | None = None
        self._error: str | None = None
        self._retry_s = _FIRST_RETRY_S

    @property
    def status(self) -> ClientStatus:
        """Takes time in proportion to the number of stations."""
        now, options = time.monotonic(), self._options
        silent = [name for name, at in self._heard_at.items() if now - at > options.stall_s]
        problems = dict.fromkeys(silent, f"silent: no record for over {options.stall_s:g} s")
        for name, at in self._asked_at.items():
            if name not in self._heard_at and now - at > options.timeout_s:
                problems[name] = "silent: the server accepted it, but has sent no matching record"
        problems |= {
            name: f"rejected by the server: {reply:.120}" for name, reply in self._subscription.rejected.items()
        }
        problems |= {name: f"unusable: {cause}" for name, cause in self._unusable.causes(now - options.stall_s).items()}
        error, ahead_s = self._error, self._future.ahead_s(options.stall_s)
        problems |= {name: f"future: its records are {_ahead(seconds)}" for name, seconds in ahead_s.items()}
        if ahead_s and not error:
            name, others = min(ahead_s), f" and {len(ahead_s) - 1} more stations" * (len(ahead_s) > 1)
            error = f"records of {name}{others} are {_ahead(ahead_s[name])}"
        return ClientStatus(self._connected, self._protocol, self._connections, error, problems)

    def positions(self) -> Saved:
        """Plain data that covers the records whose `deliver` has returned: by NET.STA, and "" for the connection."""
        return self._positions.saved()

    async def run(self) -> None:
        """Until cancelled, or until `deliver` or `drop` raises."""
        while True:
            try:
                await self._session()
            except StartOverError as reason:
                log.info("SeedLink %s: connecting again, as %s", self._options.address, reason)
                await asyncio.sleep(min(_FIRST_RETRY_S, self._options.retry_max_s))
            except LinkError as error:
                level = logging.DEBUG if str(error) == self._error else logging.WARNING
                log.log(level, "SeedLink %s: %s; trying again", self._options.address, error)
                self._error = str(error)
                await asyncio.sleep(min(self._retry_s, self._options.retry_max_s) * random.uniform(0.5, 1))
                self._retry_s = min(2 * self._retry_s, self._options.retry_max_s)

    async def _session(self) -> None:
        subscription = self._subscription
        resumed = self._positions.since_ns is not None and self._options.start_ns is None
        try:
            async with connect(self._options) as connection:
                await self._subscribe(connection)
                if subscription.accepted:
                    await first_to_end(self._receive(connection), self._review(), self._watch_clock())
            self._error = None  # there is no station to ask for yet
            await self._review()
        except StallError:
            if resumed:  # perhaps from the wall clock, on a server whose data are all dated before it
                self._positions.forget_start()
            raise
        finally:
            self._connected = False

    async def _subscribe(self, connection: Connection) -> None:
        subscription, address, dialect = self._subscription, self._options.address, connection.dialect
        rejected_before = subscription.rejected
        await subscription.open(connection)
        for name in subscription.rejected.keys() - rejected_before.keys():
            log.warning("SeedLink %s rejected %s: %.120s", address, name, subscription.rejected[name])
        if subscription.rejected and not subscription.accepted:
            raise LinkError(f"the server rejected every station, such as {min(subscription.rejected)}")
        live = self._positions.since_ns is None
        self._positions.begin(self._beginning_ns())
        resumed = {name for name, position in self._positions.stations.items() if position.sequence is not None}
        self._unproven = set() if dialect.ringserver else resumed - subscription.by_time
        self._proven_channels.clear()
        if live and dialect.seiscomp:
            subscription.buffers.anchor(subscription.accepted)
        subscription.by_time &= resumed
        for name in subscription.accepted & {*self._selection.named, *filter(self._was_heard, resumed)}:
            self._asked_at.setdefault(name, time.monotonic())
        self._connected, self._protocol = True, dialect.version
        self._connections += 1
        log.info("SeedLink %s: connected with version %d to %.120s", address, dialect.version, dialect.greeting)

    def _was_heard(self, station: str) -> bool:
        return self._positions.stations[station].heard_ns is not None

    def _beginning_ns(self) -> int:
        return time.time_ns() - MARGIN_NS if self._options.start_ns is None else self._options.start_ns

    async def _receive(self, connection: Connection) -> None:
        async with aclosing(connection.batches()) as batches:
            async for batch in batches:
                if accepted := self._decode(batch):
                    if self._future.runs and any(self._future.is_continued_by(*a[:2], a[3]) for a in accepted):
                        self._fetch_again()
                    if self._unproven:
                        self._check_resume(accepted)
                    await self._deliver([record for _, _, _, record in accepted])
                    self._commit(accepted)

    def _decode(self, batch: list[Packet | Junk]) -> list[_Accepted]:
        accepted = []
        latest_ns = time.time_ns() + round(MAX_FUTURE_S * NS)
        for event in batch:
            if isinstance(event, Junk):
                self._drop(*event)
                continue
            try:
                record = self._decoder.decode(event.record)
                if names := self._names.get((record.sensor, record.component)) or self._admit(record):
                    if record.end_ns > latest_ns:
                        ahead = f"{self._future.note(*names, record):.0f} s ahead of the clock"
                        raise BadRecordError("future", f"{'.'.join(names)} is {ahead}; allowed: {MAX_FUTURE_S:g} s")
                    if not self._subscription.buffers.is_unasked(*names, event.sequence, record.end_ns):
                        accepted.append((*names, event.sequence, record))
            except BadRecordError as error:
                self._drop(error.reason, str(error))
                if error.reason != "future":
                    self._note_unusable(event.record, str(error))
        return accepted

    def _note_unusable(self, record: bytes, cause: str) -> None:
        if (channel := motion_channel(record)) and self._wants(*channel):
            self._unusable.note(f"{channel[0].network}.{channel[0].station}", cause, time.monotonic())

    def _admit(self, record: Record) -> tuple[str, str] | None:
        sensor, component = key = record.sensor, record.component
        if not self._wants(sensor, component):
            return None
        if len(self._names) >= MAX_CHANNELS:
            raise BadRecordError("too_many", f"{sensor}{component} is past the limit of {MAX_CHANNELS} channels")
        self._names[key] = f"{sensor.network}.{sensor.station}", f"{sensor.location}.{sensor.band}{component}"
        return self._names[key]

    def _check_resume(self, accepted: list[_Accepted]) -> None:
        """A server that does not know a number jumps to live data unannounced, and a standby has other records under
        the same numbers. Either way a channel's time jumps. A true gap costs one more connection.
        """
        for station, channel, _, record in accepted:
            if station not in self._unproven or (station, channel) in self._proven_channels:
                continue
            position = self._positions.stations[station]
            if record.start_ns - position.ends_ns.get(channel, position.time_ns + MARGIN_NS) > NS / record.rate_hz:
                self._subscription.by_time |= {station, *filter(self._was_heard, self._unproven)}
                raise StartOverError(f"{station} did not resume at its sequence number; asking by time")
            self._proven_channels.add((station, channel))
            if all((station, known) in self._proven_channels for known in position.ends_ns):
                self._unproven.remove(station)

    def _commit(self, accepted: list[_Accepted]) -> None:
        now, by_time, timed = time.monotonic(), self._subscription.by_time, self._subscription.buffers.timed
        for station, channel, sequence, record in accepted:
            self._positions.advance(station, channel, sequence, record)
            self._heard_at[station] = now
            self._unusable.clear(station)
            by_time.discard(station)
            timed.pop(station, None)
        self._error, self._retry_s = None, _FIRST_RETRY_S

    async def _watch_clock(self) -> None:
        while not self._future.clock_was_put_right:  # noqa: ASYNC110
            await asyncio.sleep(min(_CLOCK_CHECK_S, self._options.review_s))
        self._fetch_again()

    def _fetch_again(self) -> None:
        for station, start_ns in self._future.take_due().items():
            self._positions.rewind(station, start_ns)
        raise StartOverError("the records that were dropped as dated in the future no longer are")

    async def _review(self) -> None:
        """Look for new and rejected stations on a spare connection, so that the running ones are not disturbed."""
        subscription, review_s = self._subscription, self._options.review_s
        wait_s = min(_FIRST_REVIEW_S, review_s)
        while True:
            await asyncio.sleep(wait_s)
            try:
                if subscription.may_grow:
                    async with connect(self._options) as spare:
                        if found := await subscription.newcomers(spare):
                            raise StartOverError(f"the server now has {', '.join(found):.200}")
            except LinkError as error:
                if not subscription.accepted:
                    raise
                log.info("SeedLink %s: cannot look for more stations: %s", self._options.address, error)
            else:
                if wait_s == review_s:
                    asked = [*subscription.accepted, *subscription.rejected]
                    self._positions.settle((name for name in asked if not is_wildcard(name)), self._beginning_ns())
            wait_s = min(2 * wait_s, review_s)


def _ahead(seconds: float) -> str:
    return f"dated {seconds:.0f} s ahead of this machine's clock, and are dropped; one of the two clocks is wrong"
