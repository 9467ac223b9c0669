"""The server's side of the handshake: a client's bytes in, replies and its wishes out."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from fnmatch import fnmatchcase
from typing import Literal

from rtpol._core.types import NS
from rtpol._seedlink.info import Channel
from rtpol._seedlink.wire import MAX_LINE_BYTES, Version

SOFTWARE = "SeedLink v4.0 (rtpol replay) :: SLPROTO:3.1 SLPROTO:4.0"
ORGANIZATION = "rtpol replay"

MAX_STATIONS = 20_000
MAX_WILDCARDS = 100
MAX_SELECTORS = 64  # for each station

_STATION = re.compile(r"[A-Z0-9_*?-]{1,24}")
_SELECTOR = {
    3: re.compile(r"(!?)(?:([A-Z0-9?-]{2})?([A-Z0-9?]{3}))?(?:(?:^|(?<=!)|\.)([A-Z?]))?"),
    4: re.compile(r"(!?)([A-Z0-9_*?-]{1,32})(?:\.([A-Z0-9*?]{1,2}))?(?::NATIVE)?"),
}


class _RefusalError(Exception):
    """Its arguments are version 4's error code and a description."""


@dataclass
class Wish:
    """What a client asked for under one STATION command."""

    selectors: list[tuple[bool, str]] = field(default_factory=list)  # whether it excludes, and a LOC_B_S_SS pattern
    sequence: int | None = None
    everything: bool = False
    start_ns: int | None = None
    end_ns: int | None = None

    def selects(self, channel: Channel) -> bool:
        name = "_".join((channel.location, *channel.channel))
        found = {excludes for excludes, pattern in self.selectors if fnmatchcase(name, pattern)}
        return True not in found and (False in found or all(excludes for excludes, _ in self.selectors))


class Dialogue:
    def __init__(self, info: Callable[[Version, list[str]], bytes]) -> None:
        """`info` answers INFO, given its arguments."""
        self.version: Version = 3
        self.state: Literal["talking", "sending", "closed"] = "talking"
        self.fetch = False  # whether to end once the client has caught up
        self._info = info
        self._wish = self._for_all = Wish()
        self._named: dict[str, Wish] = {}
        self._wildcards: dict[str, Wish] = {}
        self._batch = False
        self._buffer = b""

    def feed(self, data: bytes) -> None:
        self._buffer += data.replace(b"\r", b"\n")

    def reply(self) -> bytes | None:
        """The answer to the next command, which may be empty. None when no whole command is waiting."""
        end = self._buffer.find(b"\n", 0, MAX_LINE_BYTES)
        if end < 0 and len(self._buffer) >= MAX_LINE_BYTES:
            self.state = "closed"
        if end < 0 or self.state == "closed":
            return None
        words, self._buffer = self._buffer[:end].upper().decode("ascii", "replace").split(), self._buffer[end + 1 :]
        try:
            return self._obey(words[0], words[1:]) if words else b""
        except _RefusalError as refusal:
            text = "ERROR" if self.version == 3 else " ".join(("ERROR", *refusal.args))
            return b"" if self._batch else f"{text}\r\n".encode()

    def wish_for(self, channel: Channel) -> Wish | None:
        """A station's own request comes before the first wildcard that matches it."""
        name = f"{channel.network}_{channel.station}"
        if not self._named and not self._wildcards:
            wishes = [self._for_all]
        else:
            wishes = [self._named[name]] if name in self._named else []
            wishes += [wish for pattern, wish in self._wildcards.items() if fnmatchcase(name, pattern)]
        return next((wish for wish in wishes if wish.selects(channel)), None)

    def _obey(self, verb: str, arguments: list[str]) -> bytes:
        if verb == "INFO":
            return self._info(self.version, arguments)
        if verb == "BYE":
            self.state = "closed"
        if self.state != "talking":
            return b""
        silent = self._batch
        match verb:
            case "HELLO":
                return f"{SOFTWARE}\r\n{ORGANIZATION}\r\n".encode()
            case "SLPROTO" if arguments in (["4.0"], ["3.1"], ["3.0"]):
                self.version = 4 if arguments == ["4.0"] else 3
            case "USERAGENT" | "CAPABILITIES" | "AUTH":
                pass
            case "BATCH" if self.version == 3:
                self._batch = True
            case "STATION":
                self._station(arguments)
            case "SELECT":
                self._select(arguments)
            case "DATA" | "FETCH" | "TIME":
                self._action(verb, arguments)
            case "END" | "ENDFETCH":
                self.state, self.fetch = "sending", self.fetch or verb == "ENDFETCH"
            case _:
                raise _RefusalError("UNSUPPORTED", "unknown command")
        return b"" if silent or self.state != "talking" else b"OK\r\n"

    def _station(self, arguments: list[str]) -> None:
        self._wish = Wish()  # the commands after a refusal must not change another station
        if self.version == 3 and len(arguments) in (1, 2):
            arguments = [f"{arguments[1] if arguments[1:] else '*'}_{arguments[0]}"]
        if len(arguments) != 1 or not _STATION.fullmatch(name := arguments[0]):
            raise _RefusalError("ARGUMENTS", "expected a station")
        table, limit = (self._wildcards, MAX_WILDCARDS) if "*" in name or "?" in name else (self._named, MAX_STATIONS)
        if len(table) >= limit:
            raise _RefusalError("LIMIT", "too many stations")
        self._wish = table.setdefault(name, self._wish)

    def _select(self, arguments: list[str]) -> None:
        if len(self._wish.selectors) + len(arguments) > MAX_SELECTORS:
            raise _RefusalError("LIMIT", "too many selectors")
        selectors = [self._selector(text) for text in arguments]
        self._wish.selectors = self._wish.selectors + selectors if selectors else []

    def _selector(self, text: str) -> tuple[bool, str]:
        """One for a type other than data gets an empty pattern, which matches nothing."""
        if not (found := _SELECTOR[self.version].fullmatch(text)):
            raise _RefusalError("ARGUMENTS", "expected a selector")
        if self.version == 4:
            pattern, is_data = found[2], fnmatchcase("D", (found[3] or "")[1:] or "*")
        else:
            location = {None: "*", "??": "*", "--": ""}.get(found[2], found[2])
            pattern, is_data = "_".join((location, *(found[3] or "???"))), found[4] in (None, "D", "?")
        return bool(found[1]), pattern if is_data else ""

    def _action(self, verb: str, arguments: list[str]) -> None:
        wish, first = self._wish, "ALL" if verb == "TIME" or not arguments else arguments[0]
        try:
            sequence = None if first == "ALL" else int(first, 16 if self.version == 3 else 10)
            times = [_parse_time(text) for text in arguments[verb != "TIME" :]]
            if len(times) > 2 or not 0 <= (sequence or 0) < 2**64 or (verb == "TIME" and not times):
                raise ValueError
        except (ValueError, OverflowError):
            raise _RefusalError("ARGUMENTS", "expected a sequence number, a start time and an end time") from None
        wish.sequence, wish.everything = sequence, arguments == ["ALL"]
        wish.start_ns, wish.end_ns = times[0] if times else None, times[1] if times[1:] else None
        if wish.end_ns is not None and self.version == 3 and wish.end_ns % NS == 0:
            wish.end_ns += NS - 1  # clients cut the fraction off
        self.fetch |= verb == "FETCH"
        if self.version == 3 and wish is self._for_all:  # without STATION, there is no END
            self.state = "sending"


def _parse_time(text: str) -> int:
    if "," in text:
        year, month, day, hour, minute, second = [*map(float, text.split(",")), 0, 0, 0][:6]
        when = datetime(int(year), int(month), int(day)) + timedelta(hours=hour, minutes=minute, seconds=second)
    else:
        when = datetime.fromisoformat(text)
    since_epoch = when.replace(tzinfo=when.tzinfo or UTC) - datetime.fromtimestamp(0, UTC)
    return since_epoch // timedelta(microseconds=1) * 1000
