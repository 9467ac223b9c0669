"""The stations and channels in a server's answer to INFO, which is not trusted."""

from collections.abc import Iterator
from typing import Any, NamedTuple
from xml.parsers import expat

import orjson

from rtpol._core.errors import DataError
from rtpol._core.record import BadRecordError, SensorId
from rtpol._seedlink.wire import Info, Version

_MAX_XML_DEPTH = 16


class Channel(NamedTuple):
    """In a listing, the entry for a station itself has an empty location and channel."""

    network: str
    station: str
    location: str
    channel: str


def parse_listing(info: Info, version: Version) -> set[Channel]:
    """Entries with unusable codes are left out. Raise DataError for a refusal or an unreadable document."""
    if info.refused:
        raise DataError("the server refused INFO")
    try:
        entries = _from_xml(info.document) if version == 3 else list(_from_json(orjson.loads(info.document)))
    except (expat.ExpatError, ValueError, LookupError) as error:  # LookupError: an unknown encoding
        raise DataError(f"the server's answer to INFO cannot be used: {error!s:.200}") from None
    listing = set()
    for entry in entries:
        try:
            channel = Channel(*SensorId.checked(*entry))
        except BadRecordError:
            continue
        if channel.network and channel.station:
            listing.add(channel)
    return listing


def _from_xml(document: bytes) -> list[Channel]:
    entries: list[Channel] = []
    path: list[str] = []

    def start(name: str, attributes: dict[str, str]) -> None:
        path.append(name)
        if len(path) > _MAX_XML_DEPTH or path[0] != "seedlink" or name == "error":
            raise ValueError(f"it holds the element {name!r:.40} at depth {len(path)}")
        if path[1:] == ["station"]:
            entries.append(Channel(attributes.get("network", ""), attributes.get("name", ""), "", ""))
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
