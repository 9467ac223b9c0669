"""Checking the channels that an inventory lists, whatever its format."""

import logging
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from rtpol._core.errors import SettingsError
from rtpol._core.sensors.inventory import FOREVER_NS, ChannelEpoch
from rtpol._core.sensors.record import BadRecordError, SensorId
from rtpol._core.times import parse_time

_MOST_WARNINGS = 5

_log = logging.getLogger(__name__)


class NotAnInventoryError(SettingsError):
    """A file of some other kind, which a folder of inventories may well hold."""


@dataclass
class Listed:
    """A channel as its file gives it: numbers and times may be text, blank or wrong.

    A station that lists no channels is given with an empty `location` and `channel`.
    """

    network: str
    station: str
    location: str = ""
    channel: str = ""
    start: Any = None
    end: Any = None
    latitude: Any = None
    longitude: Any = None
    elevation: Any = None
    station_elevation: Any = None
    depth: Any = None
    azimuth: Any = None
    dip: Any = None
    sensitivity: Any = None
    sensitivity_hz: Any = None
    units: str | None = None
    description: str = ""
    poles: list[tuple[Any, Any]] = field(default_factory=list)
    zeros: list[tuple[Any, Any]] = field(default_factory=list)
    roots_in_hz: bool = False  # else in radians a second


def checked_epochs(channels: Iterable[Listed], origin: object) -> list[ChannelEpoch]:
    """A channel with a wrong value is left out with a warning. If that leaves none, it is a SettingsError."""
    faults: list[str] = []
    epochs = list(_epochs(channels, faults))
    if faults and not epochs:
        raise SettingsError(faults[0])
    for fault in faults[:_MOST_WARNINGS]:
        _log.warning("%s: %s", origin, fault)
    if len(faults) > _MOST_WARNINGS:
        _log.warning("%s: %d more channels have such faults", origin, len(faults) - _MOST_WARNINGS)
    return epochs


def _epochs(channels: Iterable[Listed], faults: list[str]) -> Iterator[ChannelEpoch]:
    for listed in channels:
        code = listed.channel.strip().upper()
        try:
            sensor = SensorId.checked(listed.network, listed.station, listed.location, code[:-1])
        except BadRecordError as error:
            faults.append(f"{error}; that channel is left out")
            continue
        try:
            epoch = _epoch(sensor, code[-1:], listed)
        except SettingsError as error:
            faults.append(f"channel {sensor}{code[-1:]}: {error}; that channel is left out")
            continue
        try:
            yield _placed(epoch, listed)
        except SettingsError as error:
            faults.append(f"channel {sensor}{code[-1:]}: {error}; its coordinates are left out")
            yield epoch


def _epoch(sensor: SensorId, component: str, listed: Listed) -> ChannelEpoch:
    scale = 2 * math.pi if listed.roots_in_hz else 1.0
    return ChannelEpoch(
        str(sensor),
        component,
        -FOREVER_NS if _is_blank(listed.start) else max(-FOREVER_NS, parse_time(listed.start)),
        FOREVER_NS if _is_blank(listed.end) else min(FOREVER_NS, parse_time(listed.end)),
        azimuth_deg=_number("Azimuth", listed.azimuth, 360),
        dip_deg=_number("Dip", listed.dip, 90),
        sensitivity=_number("The sensitivity", listed.sensitivity),
        units=(listed.units or "").strip() or None,
        description=" ".join(listed.description.split()),
        poles=_roots("A pole", listed.poles, scale),
        zeros=_roots("A zero", listed.zeros, scale),
        sensitivity_hz=_number("The sensitivity's frequency", listed.sensitivity_hz),
    )


def _placed(epoch: ChannelEpoch, listed: Listed) -> ChannelEpoch:
    """A channel's elevation is the sensor's by the standard, but the ground's in many files. The station's tells."""
    elevation_m, depth_m = _number("Elevation", listed.elevation), _number("Depth", listed.depth)
    station_m = _number("Elevation", listed.station_elevation)
    if elevation_m is not None and station_m is not None and depth_m:
        elevation_m = min(elevation_m, elevation_m + depth_m, key=lambda ground_m: abs(ground_m - station_m))
    return replace(
        epoch,
        latitude_deg=_number("Latitude", listed.latitude, 90),
        longitude_deg=_number("Longitude", listed.longitude, 360),
        elevation_m=elevation_m,
        depth_m=depth_m,
    )


def _roots(name: str, pairs: list[tuple[Any, Any]], scale: float) -> tuple[tuple[float, float], ...]:
    return tuple((scale * (_number(name, x) or 0.0), scale * (_number(name, y) or 0.0)) for x, y in pairs)


def _is_blank(value: Any) -> bool:
    return value is None or (isinstance(value, str) and not value.strip())


def _number(name: str, given: Any, limit: float = math.inf) -> float | None:
    if _is_blank(given):
        return None
    try:
        value = float(given)
    except ValueError:
        raise SettingsError(f"{name} must be a number such as 12.5, found {given!r:.40}") from None
    if not math.isfinite(value):
        return None
    if abs(value) > limit:
        raise SettingsError(f"{name} must lie between {-limit:g} and {limit:g}, found {value:g}")
    return value
