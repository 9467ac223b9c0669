"""The channels of an obspy.Inventory, and of any file that ObsPy reads as one."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from io import BytesIO
from typing import Any

from rtpol._core.errors import SettingsError
from rtpol._formats.inventories.channels import Listed, NotAnInventoryError

_UNKNOWN_M = 123456.0  # ObsPy's elevation and depth where the format has none, as in RESP; the place is then 0, 0


def read_with_obspy(data: bytes) -> Any:
    import obspy

    try:
        with warnings.catch_warnings(action="ignore"):
            return obspy.read_inventory(BytesIO(data))
    except Exception as error:  # its readers raise every kind
        if str(error).startswith("Unknown format"):
            raise NotAnInventoryError(
                f"it is not StationXML, or another inventory format that ObsPy knows; it begins with {data[:30]!r}"
            ) from None
        raise SettingsError(f"ObsPy cannot read it: {' '.join(str(error).split()):.200}") from None


def obspy_channels(inventory: Any) -> Iterator[Listed]:
    for network in inventory:
        for station in network:
            description = (station.site and station.site.name) or station.description or ""
            site = Listed(network.code, station.code, description=description)
            site.station_elevation = _metres(station.elevation)
            channels = [channel for channel in station if channel.code.strip()]
            if not channels:
                yield _placed(site, station)
            for channel in channels:
                yield _channel(_placed(site, channel), channel)


def _placed(listed: Listed, node: Any) -> Listed:
    """With the dates and the place of a station or a channel."""
    listed = replace(listed, start=node.start_date, end=node.end_date)
    if node.elevation == _UNKNOWN_M and not (node.latitude or node.longitude):
        return listed
    return replace(listed, latitude=node.latitude, longitude=node.longitude, elevation=_metres(node.elevation))


def _channel(listed: Listed, channel: Any) -> Listed:
    listed.location, listed.channel = channel.location_code or "", channel.code
    listed.depth, listed.azimuth, listed.dip = _metres(channel.depth), channel.azimuth, channel.dip
    if not channel.response:
        return listed
    if gain := channel.response.instrument_sensitivity:
        listed.sensitivity, listed.sensitivity_hz, listed.units = gain.value, gain.frequency, gain.input_units
    for stage in channel.response.response_stages:
        if "LAPLACE" in (kind := getattr(stage, "pz_transfer_function_type", "")):
            listed.poles = [(pole.real, pole.imag) for pole in stage.poles]
            listed.zeros = [(zero.real, zero.imag) for zero in stage.zeros]
            listed.roots_in_hz = "HERTZ" in kind
            break
    return listed


def _metres(value: Any) -> Any:
    return None if value == _UNKNOWN_M else value
