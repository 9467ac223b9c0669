"""Channel metadata from StationXML, without importing ObsPy, and from an obspy.Inventory."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError, XMLPullParser

from rtpol._core.errors import SettingsError
from rtpol._core.inventory import FOREVER_NS, ChannelEpoch
from rtpol._core.record import BadRecordError, SensorId
from rtpol._core.times import parse_time
from rtpol._formats.text import read_text

MAX_INVENTORY_BYTES = 512 * 2**20
_CHUNK = 2**16


def read_inventory(path: str | Path) -> list[ChannelEpoch]:
    """Every channel epoch of a StationXML file, or a SettingsError that names the file and its fault."""
    text = read_text(path, MAX_INVENTORY_BYTES)
    try:
        epochs = [epoch for network, station in _stations(text) for epoch in _channels(network, station)]
    except ParseError as error:
        raise SettingsError(f"{path} is not well-formed StationXML: {error}") from None
    except SettingsError as error:
        raise SettingsError(f"{path}: {error}") from None
    if not epochs:
        raise SettingsError(f"{path} lists no channels; ask the data centre for level=channel or level=response")
    return epochs


def inventory_epochs(inventory: Any) -> list[ChannelEpoch]:
    """The epochs of an obspy.Inventory, of a StationXML file's path, or of None."""
    if inventory is None:
        return []
    if isinstance(inventory, str | Path):
        return read_inventory(inventory)
    if not hasattr(inventory, "networks"):
        raise SettingsError(f"inventory must be an obspy.Inventory or a path, found {type(inventory).__name__}")
    return [
        _obspy_epoch(sensor, station, channel)
        for network in inventory
        for station in network
        for channel in station
        if (sensor := _sensor(network.code, station.code, channel.location_code, channel.code))
    ]


def _stations(text: str) -> Iterator[tuple[str, Element]]:
    """Each station with its network's code. Only one is in memory at a time."""
    if re.search(r"<!ENTITY\s", text):
        raise SettingsError("it declares XML entities, which StationXML does not use and rtpol does not expand")
    text = text.lstrip()
    if not text.startswith("<"):
        raise SettingsError(f"it is not StationXML; it begins with {text[:20]!r}" if text else "the file is empty")
    parser: Any = XMLPullParser(("start", "end"))
    network, root = "", ""
    for at in range(0, len(text), _CHUNK):
        parser.feed(text[at : at + _CHUNK])
        for event, element in parser.read_events():
            name = element.tag.rpartition("}")[2]
            if (root := root or name) != "FDSNStationXML":
                raise SettingsError(f"it is not StationXML: its root element is <{root:.40}>, not <FDSNStationXML>")
            if (event, name) == ("start", "Network"):
                network = element.get("code", "")
            elif (event, name) == ("end", "Station"):
                yield network, element
                element.clear()
    parser.close()


def _channels(network: str, station: Element) -> Iterator[ChannelEpoch]:
    for channel in station.iterfind("{*}Channel"):
        code = channel.get("code", "").strip()
        if sensor := _sensor(network, station.get("code", ""), channel.get("locationCode", ""), code):
            try:
                yield ChannelEpoch(
                    sensor,
                    code[-1].upper(),
                    *_span(channel.get("startDate", "").strip() or None, channel.get("endDate", "").strip() or None),
                    azimuth_deg=_number("Azimuth", 360, channel),
                    dip_deg=_number("Dip", 90, channel),
                    sensitivity=_number("Response/InstrumentSensitivity/Value", math.inf, channel),
                    units=_text("Response/InstrumentSensitivity/InputUnits/Name", channel) or None,
                    latitude_deg=_number("Latitude", 90, channel, station),
                    longitude_deg=_number("Longitude", 360, channel, station),
                    description=_text("Site/Name", station) or _text("Description", station),
                )
            except SettingsError as error:
                raise SettingsError(f"channel {sensor}{code[-1]}: {error}") from None


def _obspy_epoch(sensor: str, station: Any, channel: Any) -> ChannelEpoch:
    gain = channel.response and channel.response.instrument_sensitivity
    return ChannelEpoch(
        sensor,
        channel.code.strip()[-1].upper(),
        *_span(channel.start_date, channel.end_date),
        azimuth_deg=_finite(channel.azimuth),
        dip_deg=_finite(channel.dip),
        sensitivity=_finite(gain.value) if gain else None,
        units=gain.input_units if gain else None,
        latitude_deg=_finite(channel.latitude),
        longitude_deg=_finite(channel.longitude),
        description=(station.site and station.site.name) or station.description or "",
    )


def _sensor(network: str, station: str, location: str | None, channel: str) -> str | None:
    """None for codes that no record can carry."""
    try:
        return (
            str(SensorId.checked(network, station, location or "", channel.strip()[:-1])) if channel.strip() else None
        )
    except BadRecordError:
        return None


def _span(start: object, end: object) -> tuple[int, int]:
    return (
        -FOREVER_NS if start is None else max(-FOREVER_NS, parse_time(start)),
        FOREVER_NS if end is None else min(FOREVER_NS, parse_time(end)),
    )


def _text(path: str, element: Element) -> str:
    return " ".join(element.findtext("{*}" + path.replace("/", "/{*}"), "").split())


def _number(path: str, limit: float, *elements: Element) -> float | None:
    """From the first of `elements` that gives it."""
    text = next(filter(None, (_text(path, element) for element in elements)), None)
    try:
        value = _finite(text)
    except ValueError:
        raise SettingsError(f"{path} must be a number such as 12.5, found {text!r:.40}") from None
    if value is not None and abs(value) > limit:
        raise SettingsError(f"{path} must lie between {-limit:g} and {limit:g}, found {value:g}")
    return value


def _finite(value: Any) -> float | None:
    return None if value is None or not math.isfinite(float(value)) else float(value)
