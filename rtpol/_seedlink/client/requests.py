"""What a client asks for: which stations, which channels, and from where."""

import re
import time
from collections.abc import Callable, Collection, Iterable
from typing import NamedTuple

from rtpol._core.sensors.patterns import StreamPattern
from rtpol._core.sensors.record import SensorId
from rtpol._core.types import NS
from rtpol._seedlink.client.positions import Positions
from rtpol._seedlink.wire import V3_SEQUENCES, Version

Owns = Callable[[str, str], bool]

_NAME = re.compile(r"[A-Z0-9_-]{1,8}\.[A-Z0-9_-]{1,8}")


class Dialect(NamedTuple):
    """What the greeting tells of a server."""

    greeting: str
    version: Version

    @property
    def ringserver(self) -> bool:
        return "ringserver" in self.greeting.lower()

    @property
    def seiscomp(self) -> bool:
        return not self.ringserver and bool(re.match(r"SeedLink v3\.\d+ \(\d{4}\.\d{3}", self.greeting))

    @property
    def pipelines(self) -> bool:
        """Whether commands may be sent without waiting for each reply."""
        return self.version == 4 or self.ringserver


class Request(NamedTuple):
    name: str  # NET.STA, perhaps with wildcards
    station: str
    selects: list[str]
    actions: list[str]  # to be tried in turn until one is accepted


class Selection:
    """The streams that a client wants. Stations are named NET.STA."""

    def __init__(self, patterns: Iterable[StreamPattern], owns: Owns | None) -> None:
        self._owns = owns
        self._by_name: dict[str, list[StreamPattern]] = {}
        for pattern in patterns:
            self._by_name.setdefault(f"{pattern.network}.{pattern.station}", []).append(pattern)
        self.wildcards = [name for name in self._by_name if is_wildcard(name)]
        self.named = [name for name in self._by_name if not is_wildcard(name) and self.wants_station(name)]

    def wants_station(self, name: str) -> bool:
        if not _NAME.fullmatch(name) or not self.patterns(name):
            return False
        return self._owns is None or self._owns(*name.split("."))

    def wants_channel(self, sensor: SensorId, component: str) -> bool:
        name = f"{sensor.network}.{sensor.station}"
        return self.wants_station(name) and any(each.matches_channel(sensor, component) for each in self.patterns(name))

    def patterns(self, name: str) -> list[StreamPattern]:
        """A server may give a station to the first request that matches it, so wildcards share their channels."""
        wild = [pattern for wildcard in self.wildcards for pattern in self._by_name[wildcard]]
        if is_wildcard(name):
            return wild
        return self._by_name.get(name, []) + [each for each in wild if each.matches_station(*name.split("."))]


def is_wildcard(name: str) -> bool:
    return "*" in name or "?" in name


def request(name: str, selection: Selection, version: Version, starts: list[str]) -> Request:
    selects = sorted({f"SELECT {_selector(pattern, version)}" for pattern in selection.patterns(name)})
    return Request(name, station_command(name, version), selects, [*starts, "DATA"])


def station_command(name: str, version: Version) -> str:
    network, station = name.split(".")
    return f"STATION {station} {network}" if version == 3 else f"STATION {network}_{station}"


def station_starts(name: str, positions: Positions, dialect: Dialect, by_time: Collection[str]) -> list[str]:
    """Where one station resumes, best first, on a server that keeps stations apart."""
    position, version = positions.stations.get(name), dialect.version
    if position is None:
        time_ns = positions.slowest_ns() if is_wildcard(name) else positions.since_ns
        return [] if time_ns is None else [from_time(time_ns, version)]
    timed = from_time(position.resume_ns, version)
    if position.sequence is None:
        return [timed]
    after = _after(position.sequence, version)
    if name in by_time:
        return [timed, after]
    if dialect.seiscomp:  # it uses a time only to withhold older records, as after a clock's step back
        return [after, timed]
    return [f"{after} {_time(position.resume_ns, version)}", after, timed]


def ring_starts(count: int, positions: Positions, version: Version, by_time: bool) -> list[list[str]]:
    """Where `count` requests resume on ringserver, which has one place in its ring for all of them.

    It takes a sequence number only if the record before it starts in the second given, which guards against
    renumbering; failing that it takes the earliest time of any request. So one request names the last record, and the
    others the slowest channel's time.
    """
    slowest_ns = positions.slowest_ns()
    if slowest_ns is None:
        return [[]] * count
    if by_time or positions.last is None:
        return [[from_time(slowest_ns, version)]] * count
    sequence, start_ns = positions.last
    if count == 1:
        start_ns = min([start_ns, *(position.resume_ns for position in positions.stations.values())])
    after = _after(sequence, version)
    times = [start_ns, *[slowest_ns] * (count - 1)][:count]
    return [[f"{after} {_time(time_ns, version)}", after] for time_ns in times]


def _selector(pattern: StreamPattern, version: Version) -> str:
    """Servers disagree on how an empty location is written, so only a plain one is sent, and only on version 4."""
    channel = pattern.channel.replace("*", "?" * (4 - len(pattern.channel)), 1)
    if len(channel) != 3 or pattern.channel.count("*") > 1:
        channel = "???"
    if version == 3:
        return channel
    return "_".join((pattern.location if pattern.location.isalnum() else "*", *channel))


def _after(sequence: int, version: Version) -> str:
    return from_number(sequence + 1, version)


def from_number(sequence: int, version: Version) -> str:
    return f"DATA {sequence % V3_SEQUENCES:06X}" if version == 3 else f"DATA {sequence}"


def from_time(time_ns: int, version: Version) -> str:
    return f"{'TIME' if version == 3 else 'DATA ALL'} {_time(time_ns, version)}"


def _time(time_ns: int, version: Version) -> str:
    return time.strftime("%Y,%m,%d,%H,%M,%S" if version == 3 else "%Y-%m-%dT%H:%M:%SZ", time.gmtime(time_ns // NS))
