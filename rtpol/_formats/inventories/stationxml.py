"""FDSN StationXML, read one station at a time and without ObsPy, which takes several times the time and memory."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any
from xml.etree.ElementTree import Element, ParseError, XMLPullParser

from rtpol._core.errors import SettingsError
from rtpol._formats.inventories.channels import Listed

_CHUNK = 2**16
_SENSITIVITY = "Response/InstrumentSensitivity/"


def is_stationxml(text: str) -> bool:
    return bool(re.search(r"<([\w.-]+:)?FDSNStationXML[\s>/]", text[:_CHUNK]))


def stationxml_channels(text: str) -> Iterator[Listed]:
    try:
        for network, station in _stations(text.lstrip()):
            yield from _channels(network, station)
    except ParseError as error:
        raise SettingsError(f"it is not well-formed StationXML: {error}") from None


def _stations(text: str) -> Iterator[tuple[str, Element]]:
    """Each station with its network's code."""
    parser: Any = XMLPullParser(("start", "end"))
    network = ""
    for at in range(0, len(text), _CHUNK):
        parser.feed(text[at : at + _CHUNK])
        for event, element in parser.read_events():
            name = element.tag.rpartition("}")[2]
            if (event, name) == ("start", "Network"):
                network = element.get("code", "")
            elif (event, name) == ("end", "Station"):
                yield network, element
                element.clear()
    parser.close()


def _channels(network: str, station: Element) -> Iterator[Listed]:
    site = Listed(
        network,
        station.get("code", ""),
        start=station.get("startDate"),
        end=station.get("endDate"),
        latitude=_text("Latitude", station),
        longitude=_text("Longitude", station),
        elevation=_text("Elevation", station),
        description=_text("Site/Name", station) or _text("Description", station),
    )
    channels = [channel for channel in station.iterfind("{*}Channel") if channel.get("code", "").strip()]
    if not channels:
        yield site
    for channel in channels:
        stage = _analogue_stage(channel)
        yield replace(
            site,
            location=channel.get("locationCode", ""),
            channel=channel.get("code", ""),
            start=channel.get("startDate"),
            end=channel.get("endDate"),
            latitude=_text("Latitude", channel) or site.latitude,
            longitude=_text("Longitude", channel) or site.longitude,
            elevation=_text("Elevation", channel) or site.elevation,
            station_elevation=site.elevation,
            depth=_text("Depth", channel),
            azimuth=_text("Azimuth", channel),
            dip=_text("Dip", channel),
            sensitivity=_text(_SENSITIVITY + "Value", channel),
            sensitivity_hz=_text(_SENSITIVITY + "Frequency", channel),
            units=_text(_SENSITIVITY + "InputUnits/Name", channel),
            poles=_roots("Pole", stage),
            zeros=_roots("Zero", stage),
            roots_in_hz="HERTZ" in _transfer_type(stage),
        )


def _analogue_stage(channel: Element) -> Element:
    """The first, which is the sensor's, or an empty element."""
    stages = channel.iterfind("{*}Response/{*}Stage/{*}PolesZeros")
    return next((stage for stage in stages if "LAPLACE" in _transfer_type(stage)), Element("PolesZeros"))


def _transfer_type(stage: Element) -> str:
    return _text("PzTransferFunctionType", stage).upper()


def _roots(name: str, stage: Element) -> list[tuple[str, str]]:
    return [(_text("Real", root), _text("Imaginary", root)) for root in stage.iterfind("{*}" + name)]


def _text(path: str, element: Element) -> str:
    return element.findtext("{*}" + path.replace("/", "/{*}"), "").strip()
