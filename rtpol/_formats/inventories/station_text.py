"""The text format of FDSN station services, at the level of stations or of channels, also as a spreadsheet saves it."""

import csv
import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from rtpol._core.errors import SettingsError
from rtpol._formats.inventories.channels import Listed

_DELIMITERS = "|\t;,"
_HEADER_LINES, _HEADER_LENGTH = 20, 1000  # how far down the header may stand, and how long it may be
_NEEDED = {"network", "station", "latitude", "longitude"}
_SAME_NAME = (*_NEEDED, "location", "channel", "elevation", "depth", "azimuth", "dip")
_FIELDS = {name: name for name in _SAME_NAME} | {
    "scale": "sensitivity",
    "scalefreq": "sensitivity_hz",
    "scalefrequency": "sensitivity_hz",
    "scaleunits": "units",
    "sitename": "description",
    "starttime": "start",
    "endtime": "end",
    "elevationm": "elevation",
    "depthm": "depth",
}


class _Header(NamedTuple):
    delimiter: str
    names: list[str]


def is_station_text(text: str) -> bool:
    return any(map(_header, text[: _HEADER_LINES * _HEADER_LENGTH].split("\n")[:_HEADER_LINES]))


def station_text_channels(text: str) -> Iterator[Listed]:
    """A header may come again, as where files were joined."""
    header = None
    for number, line in enumerate(text.split("\n"), 1):
        if found := _header(line):
            header = found
        elif header and re.search(r"\w", line) and not line.lstrip().startswith("#"):
            cells, width = _cells(line, header.delimiter, len(header.names)), len(header.names)
            if len(cells) < width - 1 or any(cells[width:]):  # an open end may lack its last bar
                raise SettingsError(f"line {number} has {len(cells)} columns, and the header has {width}")
            given = {_FIELDS[name]: cell for name, cell in zip(header.names, cells, strict=False) if name in _FIELDS}
            if not given.keys() >= _NEEDED or not given.get("station") or given.get("channel") == "":
                raise SettingsError(f"line {number} lacks a station's or a channel's code: {line!r:.60}")
            yield Listed(**given)  # type: ignore[arg-type]


def _header(line: str) -> _Header | None:
    if len(line) < _HEADER_LENGTH and "longitude" in (lower := line.lower()):
        for delimiter in _DELIMITERS:
            names = [re.sub(r"[\W_]", "", name) for name in lower.rstrip(delimiter + " ").split(delimiter)]
            if set(names) >= _NEEDED:
                return _Header(delimiter, names)
    return None


def _cells(line: str, delimiter: str, width: int) -> list[str]:
    """The format has no quoting, so a description may hold a stray quote; but a spreadsheet quotes cells."""
    cells = line.split(delimiter)
    if len(cells) > width and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [unicodedata.normalize("NFKC", cell).replace("−", "-").strip(' \t"') for cell in cells]
