"""A table of stations and their offsets, as people and spreadsheets save it."""

import csv
import math
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

from rtpol._core.errors import SettingsError
from rtpol._formats.text import read_text

_DELIMITERS = ",;\t| "
_HEADER_LINES = 100  # how far down the header may stand
_STATION = re.compile(r"(station|sta|sensor|receiver)(code|name|id)?|code|name|id")
_NETWORK = re.compile(r"(network|net)(code)?")
_OFFSET = re.compile(r"(?:offset|distance)s?(?:in)?(km|kilomet(?:er|re)s|m|met(?:er|re)s)?")
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9][0-9]{{0,2}}(\{mark}[0-9]{{3}})+") for mark in ",."}
_EXAMPLE = "a header such as station,offset_km or station,offset_m"


@dataclass(frozen=True)
class _Layout:
    line: int  # of the header
    delimiter: str
    width: int
    station: int
    network: int | None
    offset: int
    unit: str


def read_offsets(path: str | Path) -> dict[str, float]:
    """Offsets in km, by the code that the file gives: STA, NET.STA, NET.STA.LOC or NET.STA.LOC.BI, in upper case."""
    lines = unicodedata.normalize("NFKC", read_text(path)).split("\n")
    try:
        layout = _layout(lines)
        rows = _rows(lines, layout)
        decimal = _decimal_mark([text for _, _, text in rows], layout)
        found: dict[str, float] = {}
        for line, code, text in rows:
            offset_km = _number(text, decimal, line) / (1 if layout.unit == "km" else 1000)
            if found.setdefault(code, offset_km) != offset_km:
                raise SettingsError(f"line {line} gives {code:.40} a second, different offset")
    except (SettingsError, csv.Error) as error:
        raise SettingsError(f"{path}: {error}") from None
    if not found:
        raise SettingsError(f"{path} has a header but no offsets")
    return found


def _spaced(line: str, delimiter: str) -> str:
    """Where spaces part the columns, tabs do too."""
    return line.replace("\t", " ").strip() if delimiter == " " else line


def _cells(line: str, delimiter: str) -> list[str]:
    return [
        cell.strip()
        for cell in next(csv.reader([_spaced(line, delimiter)], delimiter=delimiter, skipinitialspace=True), [])
    ]


def _layout(lines: list[str]) -> _Layout:
    """From the first line that names both columns. Titles and comments may stand above it."""
    for number, line in enumerate(lines[:_HEADER_LINES], 1):
        for delimiter in _DELIMITERS:
            cells = _cells(re.sub(r" +(?=[(\[]\w+[)\]])", "", line.lstrip("# ")), delimiter)
            names = [re.sub(r"[\W_]", "", cell.lower()) for cell in cells]
            stations, networks, offsets = (
                [at for at, name in enumerate(names) if kind.fullmatch(name)] for kind in (_STATION, _NETWORK, _OFFSET)
            )
            has_others = len(stations + networks + offsets) < len(list(filter(None, names)))
            may_be_prose = delimiter == " " and has_others
            if stations and offsets and (not may_be_prose or _heads_table(lines[number:], names[offsets[0]])):
                if len(offsets) > 1:
                    both = " and ".join(repr(cells[at]) for at in offsets[:2])
                    raise SettingsError(f"line {number} names the offset twice, as {both}; keep one")
                station = min(stations, key=lambda at: names[at] in ("code", "name", "id"))
                unit = _unit(cells[offsets[0]], _OFFSET.findall(names[offsets[0]])[0], number)
                return _Layout(number, delimiter, len(cells), station, next(iter(networks), None), offsets[0], unit)
    first = next(filter(str.strip, lines), None)
    raise SettingsError(f"it needs {_EXAMPLE}; " + (f"it begins with {first!r:.60}" if first else "it is empty"))


def _heads_table(below: list[str], offset_name: str) -> bool:
    """Whether a line of words is a header and not a title: its offset has a unit, and the next row has a number."""
    cells = next((_cells(line, " ") for line in below if re.match(r"\s*[^#\s=-]", line)), [])
    return bool(_OFFSET.findall(offset_name)[0]) and any(_NUMBER.fullmatch(cell.replace(",", ".")) for cell in cells)


def _unit(heading: str, unit: str, line: int) -> str:
    if not unit:
        raise SettingsError(f"line {line}: the column {heading!r:.40} has no unit; use {_EXAMPLE}")
    return "km" if unit.startswith("k") else "m"


def _rows(lines: list[str], layout: _Layout) -> list[tuple[int, str, str]]:
    """Each row's line number, code and offset as written."""
    rows = []
    below = (_spaced(line, layout.delimiter) for line in lines[layout.line :])
    reader = csv.reader(below, delimiter=layout.delimiter, skipinitialspace=True)
    for row in reader:
        number, cells = layout.line + reader.line_num, [cell.strip() for cell in row]
        line = lines[number - 1]
        if not any(cell.strip("-= ") for cell in cells) or cells[0].startswith("#") or line == lines[layout.line - 1]:
            continue
        is_short = layout.delimiter == " " and 1 < len(cells) < layout.width  # spaces cannot show which cell is empty
        if is_short or any(cells[layout.width :]):
            raise SettingsError(
                f"line {number} has {len(cells)} cells where the header has {layout.width}: {line!r:.60}. "
                "Write numbers as in 1234.5"
            )
        cells += [""] * layout.width
        station, offset = cells[layout.station], cells[layout.offset].removesuffix(layout.unit).strip()
        if not offset:  # which matters only if that station is in the section
            continue
        if not station:
            raise SettingsError(f"line {number} has an offset but no station: {line!r:.60}")
        network = "" if layout.network is None or "." in station else cells[layout.network]
        rows.append((number, (f"{network}.{station}" if network else station).upper(), offset))
    return rows


def _decimal_mark(texts: list[str], layout: _Layout) -> str | None:
    """The mark that some number cannot be using for thousands. Failing that a point, unless it may well be one."""
    marks = set()
    for text in texts:
        last = re.findall("[.,]", text)[-1:]
        if last and not _GROUPED[last[0]].fullmatch(text):
            marks.add(last[0])
    doubtful = layout.delimiter == ";" or (layout.delimiter, layout.unit) == ("\t", "m")
    if not marks and not doubtful and not any("," in text for text in texts):
        return "."
    return marks.pop() if len(marks) == 1 else None


def _number(text: str, decimal: str | None, line: int) -> float:
    plain = re.sub(r"(?<=[0-9])[\s'’](?=[0-9]{3}(?![0-9]))", "", text.replace("−", "-"))
    if decimal is None and any(grouped.fullmatch(plain) for grouped in _GROUPED.values()):
        raise SettingsError(
            f"line {line}: the mark in {text!r:.40} could stand for decimals or for thousands; "
            "write no thousands marks, and show one more or one fewer decimal"
        )
    thousands = {".": ",", ",": "."}.get(decimal or "")
    if thousands and _GROUPED[thousands].fullmatch(plain.partition(decimal or "")[0]):
        plain = plain.replace(thousands, "")
    plain = plain.replace(",", ".")
    if not _NUMBER.fullmatch(plain) or not math.isfinite(float(plain)):
        raise SettingsError(f"line {line}: the offset must be a number such as 12.5, found {text!r:.40}")
    return float(plain)
