"""Inventories as users name them: files, folders, globs, URLs and obspy.Inventory objects."""

import glob
import logging
from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any

from rtpol._core.errors import SettingsError
from rtpol._core.sensors.inventory import ChannelEpoch
from rtpol._core.sensors.patterns import StreamPattern
from rtpol._core.sensors.record import SensorId
from rtpol._formats.inventories.channels import NotAnInventoryError, checked_epochs
from rtpol._formats.inventories.fdsn import StationService, is_url
from rtpol._formats.inventories.from_obspy import obspy_channels
from rtpol._formats.inventories.parsing import MAX_INVENTORY_BYTES, parse_inventory
from rtpol._formats.paths import NOT_INVENTORIES, find_files
from rtpol._formats.text import read_bytes

_log = logging.getLogger(__name__)


def inventory_epochs(inventory: Any, sensors: Iterable[SensorId] = ()) -> list[ChannelEpoch]:
    """The epochs of None, an obspy.Inventory, a file, a folder, a glob or a URL, or of a list of those.

    A station service is asked for `sensors` only.
    A station that lists no channels gives one epoch with its place, an empty location, band and component.
    """
    epochs: list[ChannelEpoch] = []
    streams = [
        StreamPattern(n or "*", s or "*", loc, band + "?" if len(band) == 2 else "*") for n, s, loc, band in sensors
    ]
    for item in inventory if isinstance(inventory, list | tuple) else [inventory]:
        if is_url(item):
            epochs += StationService.parse(item).fetch(streams)
        elif isinstance(item, str | PathLike):
            epochs += _read_files(item)
        elif hasattr(item, "networks"):
            epochs += checked_epochs(obspy_channels(item), "the inventory")
        elif item is not None:
            raise SettingsError(f"inventory must be an obspy.Inventory or a path, found {type(item).__name__}")
    return list(dict.fromkeys(epochs))


def inventory_files(names: Iterable[str | Path]) -> list[Path]:
    for name in (names := [name for name in names if not is_url(name)]):
        if not (glob.has_magic(str(name)) or str(name).startswith("~") or Path(name).exists()):
            raise SettingsError(f"there is no file {name}")
    return find_files(names, NOT_INVENTORIES)


def _read_files(name: Any) -> list[ChannelEpoch]:
    """Among several files, those of other kinds are passed over."""
    epochs: list[ChannelEpoch] = []
    strangers: list[NotAnInventoryError] = []
    for path in inventory_files([name]):
        try:
            epochs += parse_inventory(read_bytes(path, MAX_INVENTORY_BYTES), path)
        except NotAnInventoryError as error:
            strangers.append(error)
    if not epochs:
        raise strangers[0] if strangers else SettingsError(f"{name} lists no stations")
    if strangers:
        _log.warning("%s; it is passed over%s", strangers[0], f", and {len(strangers) - 1} more" * (len(strangers) > 1))
    return epochs
