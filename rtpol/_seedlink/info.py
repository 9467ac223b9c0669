"""The stations and channels in a server's answer to INFO, which is not trusted."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple
from xml.parsers import expat

import orjson

from rtpol._core.errors import DataError
from rtpol._core.sensors.record import BadRecordError, SensorId
from rtpol._seedlink.wire import V3_SEQUENCES, Info, Version

_MAX_XML_DEPTH = 16


class Channel(NamedTuple):
    """In a listing, the entry for a station itself has an empty location and channel."""

    network: str
    station: str
    location: str
    channel: str


class Holding(NamedTuple):
    """What a version 3 server says that it holds of one station."""

    first: int | None  # the oldest record's number
    next: int | None  # the number that the next record will get
    finds_times: bool  # False with SeisComP's `stream_check` off

    def back(self, records: int) -> int:
        """The number of that many records before the next, or of the oldest."""
        following = self.next or 0
        return (following - min(records, (following - (self.first or 0)) % V3_SEQUENCES)) % V3_SEQUENCES


def parse_holdings(info: Info) -> dict[str, Holding]:
    """By NET.STA. Raise DataError as `parse_listing` does."""
    holdings: dict[str, Holding] = {}
    _parse(info, 3, holdings)
    return holdings


def parse_listing(info: Info, version: Version) -> set[Channel]:
    """Entries with unusable codes are left out. Raise DataError for a refusal or an unreadable document."""
    listing = set()
    for entry in _parse(info, version, {}):
        try:
            channel = Channel(*SensorId.checked(*entry))
        except BadRecordError:
            continue
        if channel.network and channel.station:
            listing.add(channel)
    return listing


def _parse(info: Info, version: Version, holdings: dict[str, Holding]) -> list[Channel]:
    if info.refused:
        raise DataError("the server refused INFO")
    try:
        return _from_xml(info.document, holdings) if version == 3 else list(_from_json(orjson.loads(info.document)))
    except (expat.ExpatError, ValueError, LookupError) as error:  # LookupError: an unknown encoding
        raise DataError(f"the server's answer to INFO cannot be used: {error!s:.200}") from None


def _holding(attributes: dict[str, str]) -> Holding:
    first, following = (attributes.get(name, "") for name in ("begin_seq", "end_seq"))
    finds_times = attributes.get("stream_check") != "disabled"
    if all(re.fullmatch("[0-9A-Fa-f]{1,6}", number) for number in (first, following)):
        return Holding(int(first, 16), int(following, 16), finds_times)
    return Holding(None, None, finds_times)


def _from_xml(document: bytes, holdings: dict[str, Holding]) -> list[Channel]:
    entries: list[Channel] = []
    path: list[str] = []

    def start(name: str, attributes: dict[str, str]) -> None:
        path.append(name)
        if len(path) > _MAX_XML_DEPTH or path[0] != "seedlink" or name == "error":
            raise ValueError(f"it holds the element {name!r:.40} at depth {len(path)}")
        if path[1:] == ["station"]:
            entries.append(Channel(attributes.get("network", ""), attributes.get("name", ""), "", ""))
            holdings[".".join(entries[-1][:2]).upper()] = _holding(attributes)
        elif path[1:] == ["station", "stream"] and attributes.get("type", "D") == "D":
            entries.append(Channel(*entries[-1][:2], attributes.get("location", ""), attributes.get("seedname", "")))

    def refuse_doctype(*_: object) -> None:
        raise ValueError("it has a DOCTYPE")  # the only place where entities can be declared

    parser = expat.ParserCreate("iso-8859-1")  # codes are ASCII; descriptions come in any encoding
    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: path.pop()
    parser.StartDoctypeDeclHandler = refuse_doctype
    parser.Parse(document, True)
    return entries


def _from_json(document: Any) -> Iterator[Channel]:
    if not isinstance(document, dict) or "error" in document:
        raise ValueError("it is no list of stations")
    for station in _members(document, "station"):
        network, _, code = station["id"].partition("_")
        yield Channel(network, code, "", "")
        for stream in _members(station, "stream"):
            location, *channel = stream["id"].split("_")
            if stream.get("subformat", "D") == "D":
                yield Channel(network, code, location, "".join(channel))


def _members(parent: dict[str, Any], key: str) -> list[dict[str, Any]]:
    members = parent.get(key)
    if not isinstance(members, list):
        return []
    return [member for member in members if isinstance(member, dict) and isinstance(member.get("id"), str)]
