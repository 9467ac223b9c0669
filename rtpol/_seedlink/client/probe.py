"""Asking a server which channels it has."""

import asyncio
from contextlib import aclosing, suppress
from dataclasses import dataclass

from rtpol._core.errors import DataError, RtpolError
from rtpol._core.sensors.record import BadRecordError, Record, SensorId
from rtpol._formats.miniseed import Decoder
from rtpol._seedlink.client.client import SeedLinkClient
from rtpol._seedlink.client.connection import ClientOptions, Connection, connect
from rtpol._seedlink.client.requests import Request, Selection, from_number, station_command
from rtpol._seedlink.info import Channel, Holding, parse_holdings, parse_listing
from rtpol._seedlink.wire import V3_SEQUENCES, LinkError, Packet

_SAMPLED_RECORDS = 64  # of each station whose streams are not listed


@dataclass(frozen=True, slots=True)
class Probe:
    server: str
    protocol: int
    channels: list[Channel]  # that match the patterns
    listed: bool  # False if these are only the channels of some recent records, so that slow ones may be missing


async def probe(options: ClientOptions, listen_s: float = 10.0) -> Probe:
    """What a server offers. Raise RtpolError, naming the server, if it cannot be reached."""
    selection, channels, listed = Selection(options.patterns, None), set[Channel](), False
    try:
        async with connect(options) as connection:
            server, version = f"{connection.dialect.greeting}, {connection.organization}", connection.dialect.version
            with suppress(DataError, LinkError):
                channels, listed = await _list(connection, selection, listen_s)
    except LinkError as error:
        raise RtpolError(f"SeedLink {options.address}: {error}") from None
    wanted = [c for c in channels if selection.wants_channel(SensorId(*c[:3], c.channel[:-1]), c.channel[-1])]
    return Probe(server, version, sorted(wanted if wanted or listed else await _listen(options, listen_s)), listed)


async def _list(connection: Connection, selection: Selection, listen_s: float) -> tuple[set[Channel], bool]:
    """SeisComP lists no streams for a station with `stream_check` off, and may be set to list stations only."""
    version = connection.dialect.version
    info = await connection.info("STREAMS")
    if bare := info.refused:
        info = await connection.info("STATIONS")
    listing = parse_listing(info, version)
    channels = {each for each in listing if each.channel}
    unlisted = set(filter(selection.wants_station, _stations(listing) - _stations(channels)))
    if not connection.dialect.seiscomp:
        return channels, not (bare or unlisted)
    holdings = {name: each for name, each in parse_holdings(info).items() if name in unlisted}
    unchecked = {name: each for name, each in holdings.items() if bare or not each.finds_times or not channels}
    return channels | await _sample(connection, unchecked, listen_s), not unchecked


async def _sample(connection: Connection, holdings: dict[str, Holding], listen_s: float) -> set[Channel]:
    """The channels in the last records that each station holds."""
    lasts = {
        name: (h.next - 1) % V3_SEQUENCES for name, h in holdings.items() if h.next is not None and h.next != h.first
    }
    requests = [
        Request(name, station_command(name, 3), [], [from_number(holdings[name].back(_SAMPLED_RECORDS), 3)])
        for name in lasts
    ]
    heard, decoder = set[Channel](), Decoder()
    if not requests:
        return heard
    if not await connection.subscribe_in_batch(requests):
        for request in requests:
            await connection.subscribe(request)
    with suppress(TimeoutError):
        async with asyncio.timeout(listen_s), aclosing(connection.batches()) as batches:
            while lasts:
                for packet in (event for event in await anext(batches) if isinstance(event, Packet)):
                    with suppress(BadRecordError):
                        heard.add(channel := _channel(decoder.decode(packet.record)))
                        if lasts.get(name := f"{channel.network}.{channel.station}") == packet.sequence:
                            del lasts[name]
    return heard


async def _listen(options: ClientOptions, listen_s: float) -> set[Channel]:
    heard: set[Channel] = set()

    async def note(records: list[Record]) -> None:
        heard.update(map(_channel, records))

    with suppress(TimeoutError):
        async with asyncio.timeout(listen_s):
            await SeedLinkClient(options, note, lambda *_: None).run()
    return heard


def _channel(record: Record) -> Channel:
    return Channel(*record.sensor[:3], record.sensor.band + record.component)


def _stations(channels: set[Channel]) -> set[str]:
    return {f"{each.network}.{each.station}" for each in channels}
