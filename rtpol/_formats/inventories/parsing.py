"""The channel epochs in one file or reply, whatever its format."""

import gzip
import re
import zlib
from collections.abc import Iterable
from io import BytesIO

from rtpol._core.errors import SettingsError
from rtpol._core.sensors.inventory import ChannelEpoch
from rtpol._formats.inventories.channels import Listed, checked_epochs
from rtpol._formats.inventories.from_obspy import obspy_channels, read_with_obspy
from rtpol._formats.inventories.station_text import is_station_text, station_text_channels
from rtpol._formats.inventories.stationxml import is_stationxml, stationxml_channels
from rtpol._formats.text import decode_text

MAX_INVENTORY_BYTES = 512 * 2**20

_SEED_VOLUME = re.compile(rb"\d{6}V ")


def parse_inventory(data: bytes, origin: object) -> list[ChannelEpoch]:
    """Raise a SettingsError that names `origin` and the fault."""
    try:
        return checked_epochs(_channels(_unpacked(data), origin), origin)
    except SettingsError as error:
        raise type(error)(f"{origin}: {error}") from None


def _unpacked(data: bytes) -> bytes:
    for _ in range(2):  # a web server may compress a .gz file again
        if not data.startswith(b"\x1f\x8b"):
            break
        try:
            data = gzip.GzipFile(fileobj=BytesIO(data)).read(MAX_INVENTORY_BYTES + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise SettingsError(f"it cannot be unpacked: {error}") from None
        if len(data) > MAX_INVENTORY_BYTES:
            raise SettingsError(f"it unpacks to more than the limit of {MAX_INVENTORY_BYTES // 2**20} MiB")
    if not data.strip():
        raise SettingsError("the file is empty")
    return data


def _channels(data: bytes, origin: object) -> Iterable[Listed]:
    text = None if _SEED_VOLUME.match(data) else decode_text(data, origin)
    if text is None:
        return obspy_channels(read_with_obspy(data))
    if re.search(r"<!ENTITY\s", text):
        raise SettingsError("it declares XML entities, which inventories do not use and rtpol does not expand")
    if is_stationxml(text):
        return stationxml_channels(text)
    if is_station_text(text):
        return station_text_channels(text)
    undeclared = re.sub(r"\A<\?xml[^>]*>", '<?xml version="1.0" encoding="UTF-8"?>', text.lstrip())
    return obspy_channels(read_with_obspy(undeclared.encode()))
