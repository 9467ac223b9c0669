"""A list of earthquakes as a file's contents."""

import csv
import dataclasses
import io
from collections.abc import Callable
from typing import Any, NamedTuple

import orjson

from rtpol._core.results.earthquake import Earthquake
from rtpol._formats.earthquakes.quakeml import as_quakeml
from rtpol._formats.payloads import to_json, to_plain
from rtpol._formats.summaries import stations_of

_LEADING = ("time", "latitude", "longitude", "depth_km", "magnitude", "magnitude_type", "region", "kind", "status")
_FIELDS = [field.name for field in dataclasses.fields(Earthquake) if field.name != "arrivals"]
_COLUMNS = list(dict.fromkeys([*_LEADING, "stations", "phases", *_FIELDS]))

# A heading, a field, and its number of decimals.
_TABLE = (
    ("Latitude", "latitude", 3),
    ("Longitude", "longitude", 3),
    ("± km", "horizontal_error_km", 1),
    ("Depth km", "depth_km", 1),
    ("ML", "magnitude", 1),
    ("Stations", "stations", 0),
    ("RMS s", "rms_s", 2),
    ("Gap °", "gap_deg", 0),
)


class Format(NamedTuple):
    media_type: str
    suffix: str
    write: Callable[[list[Earthquake]], str]


def as_json(earthquakes: list[Earthquake]) -> str:
    return to_json(earthquakes).decode() + "\n"


def as_jsonl(earthquakes: list[Earthquake]) -> str:
    return "".join(to_json(earthquake).decode() + "\n" for earthquake in earthquakes)


def as_csv(earthquakes: list[Earthquake]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, _COLUMNS, lineterminator="\n")
    writer.writeheader()
    writer.writerows({name: _cell(value) for name, value in _flat(one).items()} for one in earthquakes)
    return text.getvalue()


def as_geojson(earthquakes: list[Earthquake]) -> str:
    """RFC 7946. A point has no third coordinate, since readers disagree on its unit and sign; see `depth_km`."""
    features = []
    for row in map(_flat, earthquakes):
        point = (
            None if row["latitude"] is None else {"type": "Point", "coordinates": [row["longitude"], row["latitude"]]}
        )
        features.append({"type": "Feature", "id": row["id"], "geometry": point, "properties": row})
    return orjson.dumps({"type": "FeatureCollection", "features": features}).decode() + "\n"


def as_table(earthquakes: list[Earthquake]) -> str:
    rows = [["Time (UTC)", *(heading for heading, _, _ in _TABLE), "Region"]]
    for row in map(_flat, earthquakes):
        numbers = ("-" if row[name] is None else f"{row[name]:.{decimals}f}" for _, name, decimals in _TABLE)
        rows.append([row["time"][:22].replace("T", " "), *numbers, _remark(row)])
    first, *middle, _ = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = ([time.ljust(first), *map(str.rjust, numbers, middle), remark] for time, *numbers, remark in rows)
    return "".join("  ".join(line).rstrip() + "\n" for line in lines)


FORMATS = {
    "table": Format("text/plain", ".txt", as_table),
    "json": Format("application/json", ".json", as_json),
    "jsonl": Format("application/jsonl", ".jsonl", as_jsonl),
    "csv": Format("text/csv", ".csv", as_csv),
    "quakeml": Format("application/xml", ".xml", as_quakeml),
    "geojson": Format("application/geo+json", ".geojson", as_geojson),
}


def _flat(earthquake: Earthquake) -> dict[str, Any]:
    """With counts in place of the arrivals."""
    row: dict[str, Any] = to_plain(dataclasses.replace(earthquake, arrivals=[]))
    del row["arrivals"]
    return row | {
        "stations": len(stations_of(a.sensor for a in earthquake.arrivals)),
        "phases": len(earthquake.arrivals),
    }


def _remark(row: dict[str, Any]) -> str:
    parts = [row["region"]]
    if row["kind"] == "distant":
        direction, slowness = row["back_azimuth_deg"], row["slowness_s_per_deg"]
        parts = ["distant", direction is not None and f"from {direction:.0f}°", slowness and f"{slowness:.1f} s/°"]
    return ", ".join(filter(None, [*parts, row["status"] != "final" and row["status"]]))


def _cell(value: Any) -> Any:
    """A spreadsheet would run text that begins like a formula."""
    return f"'{value}" if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")) else value
