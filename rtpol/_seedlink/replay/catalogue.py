"""The replay server's answers to INFO."""

import struct
from datetime import UTC, datetime, timedelta
from fnmatch import fnmatchcase
from itertools import groupby
from typing import Any
from xml.etree import ElementTree

import orjson

from rtpol._seedlink.info import Channel
from rtpol._seedlink.replay.dialogue import ORGANIZATION, SOFTWARE
from rtpol._seedlink.wire import V3_SEQUENCES, V4_HEADER, Version

Spans = dict[Channel, tuple[int, int]]

_LEVELS = ("ID", "CAPABILITIES", "FORMATS", "STATIONS", "STREAMS")
_V3_CAPABILITIES = ("dialup", "multistation", "window-extraction", "info:id", "info:stations", "info:streams")
_TEXT_BYTES = 456
# A 512-byte miniSEED 2 text record: codes, a date, the number of characters, and blockette 1000.
_TEXT_RECORD = struct.Struct(f">20sHH6xH7xB4xHHHHBBBx{_TEXT_BYTES}s")


def answer(version: Version, arguments: list[str], spans: Spans, last_sequence: int) -> bytes:
    """`arguments` are the level and, on version 4, a station pattern."""
    level, pattern = arguments[0] if arguments else "", arguments[1][:24] if arguments[1:] else "*"
    stations = {}
    if level in ("STATIONS", "STREAMS"):
        for name, channels in groupby(sorted(spans), lambda channel: channel[:2]):
            if fnmatchcase("_".join(name), pattern):
                stations[name] = {channel: spans[channel] for channel in channels} if level == "STREAMS" else {}
    if version == 4:
        document = orjson.dumps(_json(level, stations, last_sequence))
        return b"SE" + V4_HEADER.pack(b"JI" if level in _LEVELS else b"JE", len(document), 0, 0)[2:] + document
    return _text_packets(_xml(level, stations, last_sequence), b"INF" if level in _LEVELS else b"ERR")


def _json(level: str, stations: dict[tuple[str, str], Spans], last_sequence: int) -> dict[str, Any]:
    document: dict[str, Any] = {"software": SOFTWARE, "organization": ORGANIZATION}
    if level not in _LEVELS:
        document["error"] = {"code": "ARGUMENTS", "message": f"the levels are {', '.join(_LEVELS)}"}
    elif level == "CAPABILITIES":
        document["capability"] = ["SLPROTO:3.1", "SLPROTO:4.0", "TIME", "SEQWILDCARD"]
    elif level != "ID":
        document["format"] = {"2": {"mimetype": "application/vnd.fdsn.mseed", "subformat": {"D": "data"}}}
        document["filter"] = {"native": "as recorded"}
    if level in ("STATIONS", "STREAMS"):
        document["station"] = [
            {"id": "_".join(name), "description": "", "start_seq": 1, "end_seq": last_sequence + 1}
            | ({"stream": [_json_stream(channel, *span) for channel, span in spans.items()]} if spans else {})
            for name, spans in stations.items()
        ]
    return document


def _json_stream(channel: Channel, start_ns: int, end_ns: int) -> dict[str, str]:
    name = "_".join((channel.location, *channel.channel))
    return {"id": name, "format": "2", "subformat": "D", "start_time": _time(start_ns), "end_time": _time(end_ns)}


def _xml(level: str, stations: dict[tuple[str, str], Spans], last_sequence: int) -> bytes:
    root = ElementTree.Element("seedlink", software=SOFTWARE, organization=ORGANIZATION)
    for capability in _V3_CAPABILITIES if level == "CAPABILITIES" else ():
        ElementTree.SubElement(root, "capability", name=capability)
    sequences = {"begin_seq": "000001", "end_seq": f"{last_sequence % V3_SEQUENCES:06X}"}
    for (network, name), spans in stations.items():
        station = ElementTree.SubElement(root, "station", sequences, name=name, network=network, description="")
        for channel, (start_ns, end_ns) in spans.items():
            times = {"begin_time": _time(start_ns), "end_time": _time(end_ns)}
            ElementTree.SubElement(station, "stream", times, location=channel[2], seedname=channel[3], type="D")
    return b'<?xml version="1.0"?>' + bytes(ElementTree.tostring(root))


def _text_packets(text: bytes, channel: bytes) -> bytes:
    packets = []
    for first in range(0, len(text), _TEXT_BYTES):
        part = text[first : first + _TEXT_BYTES]
        packets.append(b"SLINFO *" if first + _TEXT_BYTES < len(text) else b"SLINFO  ")
        codes = b"000001D INFO   " + channel + b"SL"
        packets.append(_TEXT_RECORD.pack(codes, 2000, 1, len(part), 1, 56, 48, 1000, 0, 0, 1, 9, part))
    return b"".join(packets)


def _time(time_ns: int) -> str:
    when = datetime.fromtimestamp(0, UTC) + timedelta(microseconds=time_ns // 1000)
    return when.strftime("%Y-%m-%dT%H:%M:%S.%fZ")
