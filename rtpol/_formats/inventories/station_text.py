"""The text format of FDSN station services, at the level of stations or of channels."""

import csv
import re
from collections.abc import Iterator

from rtpol._core.errors import SettingsError
from rtpol._formats.inventories.channels import Listed

# By the column's name in the specification, then by those that some services use.
_FIELDS = {
    "network": "network",
    "station": "station",
    "location": "location",
    "channel": "channel",
    "latitude": "latitude",
    "longitude": "longitude",
    "elevation": "elevation",
    "depth": "depth",
    "azimuth": "azimuth",
    "dip": "dip",
    "scale": "sensitivity",
    "scalefreq": "sensitivity_hz",
    "scaleunits": "units",
    "sitename": "description",
    "starttime": "start",
    "endtime": "end",
    "scalefrequency": "sensitivity_hz",
}


def is_station_text(text: str) -> bool:
    return bool(re.match(r"\s*#?\s*network\s*\|\s*station\s*\|", text, re.IGNORECASE))


def station_text_channels(text: str) -> Iterator[Listed]:
    """A header may come again, as where files were joined."""
    header: list[str] = []
    for number, line in enumerate(text.split("\n"), 1):
        if is_station_text(line):
            header = [name.strip("# \t").lower() for name in line.rstrip("| \t").split("|")]
        elif line.strip() and not line.lstrip().startswith("#"):
            cells = _cells(line, len(header))
            if len(cells) < len(header) - 1 or any(cells[len(header) :]):  # an open end may lack its last bar
                raise SettingsError(f"line {number} has {len(cells)} columns, and the header has {len(header)}")
            given = {_FIELDS[name]: cell for name, cell in zip(header, cells, strict=False) if name in _FIELDS}
            yield Listed(**given)  # type: ignore[arg-type]


def _cells(line: str, wanted: int) -> list[str]:
    """The format has no quoting, but a spreadsheet quotes a description that holds a bar."""
    cells = line.split("|")
    if len(cells) > wanted and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter="|"))
    return [cell.strip() for cell in cells]
