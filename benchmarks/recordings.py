"""Reads a folder of three-component recordings that a truth table describes.

The folder holds `truth.csv`, with one row a recording. Only `file` (a path below the folder) is required.
Also read, where present and not empty: `source`, `station`, `sampling_rate`, `duration_s`, `pre_p_s` (seconds of
data before P), `p_time`, `s_time`, `time_kind`, `back_azimuth_deg`, `distance_km`, and `horizontal_azimuths`
(two channel letters with their azimuths in degrees, such as `1=114 2=204`; or `unknown`).
"""

import csv
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import obspy


@dataclass(frozen=True)
class Recording:
    """One row of a truth table."""

    path: Path
    source: str
    station: str
    rate_hz: float | None
    duration_s: float | None
    pre_p_s: float | None
    p_time: obspy.UTCDateTime | None
    s_time: obspy.UTCDateTime | None
    time_kind: str
    back_azimuth_deg: float | None
    distance_km: float | None
    azimuths_deg: dict[str, float]  # by the horizontal channel's last letter; empty if not surveyed
    oriented: bool

    def read(self) -> obspy.Stream:
        """Three float traces, Z, N and E, over the time they share. Gaps are bridged by straight lines."""
        stream = obspy.read(self.path).merge(fill_value="interpolate")
        start = max(trace.stats.starttime for trace in stream)
        traces = [stream.select(component=letters)[0].slice(start) for letters in ("Z", "[N1]", "[E2]")]
        count = min(map(len, traces))
        samples = np.array([trace.data[:count] for trace in traces], dtype=float)
        if self.azimuths_deg:
            angles = np.radians([self.azimuths_deg[trace.stats.channel[-1]] for trace in traces[1:]])
            samples[1:] = np.array([np.cos(angles), np.sin(angles)]) @ samples[1:]
        stats = traces[0].stats
        header = {key: stats[key] for key in ("network", "station", "location", "starttime", "sampling_rate")}
        return obspy.Stream(
            [
                obspy.Trace(row, header | {"channel": stats.channel[:-1] + letter})
                for row, letter in zip(samples, "ZNE", strict=True)
            ]
        )


def read_table(folder: Path) -> list[Recording]:
    """The recordings listed in the folder's `truth.csv`."""
    with (folder / "truth.csv").open(newline="") as table:
        return [_recording(folder, row) for row in csv.DictReader(table)]


def _recording(folder: Path, row: dict[str, str]) -> Recording:
    def optional(column, convert):
        return convert(row[column]) if row.get(column) else None

    azimuths = (pair.split("=") for pair in row.get("horizontal_azimuths", "").split() if "=" in pair)
    return Recording(
        path=folder / row["file"],
        source=row.get("source", ""),
        station=row.get("station", ""),
        rate_hz=optional("sampling_rate", float),
        duration_s=optional("duration_s", float),
        pre_p_s=optional("pre_p_s", float),
        p_time=optional("p_time", obspy.UTCDateTime),
        s_time=optional("s_time", obspy.UTCDateTime),
        time_kind=row.get("time_kind", ""),
        back_azimuth_deg=optional("back_azimuth_deg", float),
        distance_km=optional("distance_km", float),
        azimuths_deg={letter: float(degrees) for letter, degrees in azimuths},
        oriented=row.get("horizontal_azimuths") != "unknown",
    )
