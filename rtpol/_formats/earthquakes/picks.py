"""Another picker's picks, as a table that a program or a spreadsheet saved."""

import csv
import logging
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from rtpol._core.errors import DataError, SettingsError
from rtpol._core.results.outputs import to_datetime
from rtpol._core.sensors.record import SensorId
from rtpol._core.times import parse_time
from rtpol._formats.text import read_text

_log = logging.getLogger(__name__)

MAX_BYTES = 128 * 2**20
_DELIMITERS = ",;\t| "
_HEADER_LINES = 100  # how far down the header may stand

# Each column's usual headings, the likeliest first, without case or punctuation.
_HEADINGS = {
    "station": ("sensor", "station", "stationid", "stationcode", "sta", "traceid", "seedid", "id"),
    "time": ("time", "phasetime", "picktime", "peaktime", "arrivaltime", "timestamp", "timeutc", "datetime"),
    "phase": ("phase", "phasetype", "phasehint", "type"),
    "network": ("network", "networkcode", "net"),
    "snr": ("snr",),
    "back_azimuth_deg": ("backazimuthdeg", "backazimuth", "baz"),
    "back_azimuth_error_deg": ("backazimutherrordeg",),
}
_NEEDED = ("station", "time", "phase")


class ListedPick(NamedTuple):
    sensor: str
    time: datetime
    phase: str
    snr: float | None
    back_azimuth_deg: float | None
    back_azimuth_error_deg: float | None


def read_picks(path: Path, stations: Iterable[str]) -> list[ListedPick]:
    """`stations` are the inventory's, as NET.STA. They give the network where the file does not."""
    lines = unicodedata.normalize("NFKC", read_text(path, MAX_BYTES)).split("\n")
    networks: dict[str, set[str]] = {}
    for name in stations:
        networks.setdefault(name.split(".")[1], set()).add(name.split(".")[0])
    picks, others, number = [], Counter[str](), 0
    try:
        for number, row in _rows(lines):  # noqa: B007 (the message names it)
            if (phase := row["phase"].upper())[:1] in ("P", "S", "", "?"):
                numbers = (_number(name, row.get(name, "")) for name in ListedPick._fields[3:])
                picks.append(ListedPick(_sensor(row, networks), _time(row["time"]), phase, *numbers))
            else:
                others[row["phase"][:20]] += 1
    except (SettingsError, DataError, csv.Error) as error:
        is_of_row = number and not str(error).startswith("line ")
        raise SettingsError(f"{path}: {f'line {number}: ' * is_of_row}{error}") from None
    if others:
        _log.warning(
            "%s: %d picks are neither P nor S, such as %r, and are left out", path, others.total(), min(others)
        )
    return picks


def _rows(lines: list[str]) -> Iterator[tuple[int, dict[str, str]]]:
    first, delimiter, width, columns = _header(lines)
    reader = csv.reader(lines[first:], delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        number, cells = first + reader.line_num, [cell.strip() for cell in cells]
        if not any(cells) or cells[0].startswith("#") or lines[number - 1].lstrip("\ufeff") == lines[first - 1]:
            continue
        if any(cells[width:]) or len(cells) <= max(columns[name] for name in _NEEDED):
            raise SettingsError(f"line {number} has {len(cells)} cells where the header has {width}")
        yield number, {name: cells[at] for name, at in columns.items() if at < len(cells)}


def _header(lines: list[str]) -> tuple[int, str, int, dict[str, int]]:
    """Its line number, the delimiter, the number of columns, and where each known one is."""
    for number, line in enumerate(lines[:_HEADER_LINES], 1):
        for delimiter in _DELIMITERS:
            cells = next(csv.reader([line[:10_000].lstrip("# ")], delimiter=delimiter, skipinitialspace=True), [])
            names = [re.sub(r"[\W_]", "", cell.lower()) for cell in cells]
            found = {name: [names.index(one) for one in usual if one in names] for name, usual in _HEADINGS.items()}
            is_prose = (
                delimiter == " "
                and (line.startswith("#") or "," in line)
                and len(names) > sum(map(len, found.values()))
            )
            if all(found[name] for name in _NEEDED) and not is_prose:
                return number, delimiter, len(cells), {name: places[0] for name, places in found.items() if places}
    first = next(filter(str.strip, lines), None)
    raise SettingsError(
        "it needs a header such as station,phase,time; " + (f"it begins with {first!r:.60}" if first else "it is empty")
    )


def _sensor(row: dict[str, str], networks: dict[str, set[str]]) -> str:
    codes = row["station"].upper().split(".")
    if len(codes) == 1:
        known = {row["network"]} if row.get("network") else networks.get(codes[0], {""})
        if len(known) > 1:
            raise DataError(f"the inventory has station {codes[0]} in several networks; write it as NET.STA")
        codes.insert(0, min(known))
    network, station, location, channel = [*codes, "", ""][:4]
    if not station:
        raise DataError("it has no station")
    return str(SensorId.checked(network, station, location, channel[:2].strip("?*")))


def _time(text: str) -> datetime:
    """A spreadsheet that saves times without their seconds has ruined them."""
    time = to_datetime(parse_time(text))
    if re.fullmatch(r"[^:]*[ T]\d\d?:\d\d\s*([AP]M)?|\d{4}-\d\d-\d\d", text, re.IGNORECASE):
        raise DataError(f"the time {text!r:.40} has no seconds")
    return time


def _number(name: str, text: str) -> float | None:
    try:
        value = float(text.replace(",", ".").replace("−", "-") or "nan")
    except ValueError:
        if text.lower() in ("null", "none", "na", "n/a", "-"):
            return None
        raise DataError(f"{name} must be a number such as 12.5, found {text!r:.40}") from None
    return value if math.isfinite(value) else None
