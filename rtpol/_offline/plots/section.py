"""A record section, drawn before and after."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rtpol._core.times import format_time
from rtpol._core.types import NS, Array
from rtpol._offline.section.section import Section

_COLUMNS = 1500  # a longer trace is drawn as this many spans from lowest to highest
_MOST_NAMED = 30
_DENSE = 60  # more traces than this overlap, in thinner lines


def draw_section(before: Section, after: Section, title: str) -> Figure:
    """One row a component. In each column, a station's components share the scale that fits its largest swing."""
    names = [
        "/".join(sorted({segment.components[row] for segment in before.segments if row < len(segment.components)}))
        for row in range(max(len(segment.components) for segment in before.segments))
    ]
    figure = Figure(figsize=(12, 1 + 3.4 * len(names)), dpi=110, layout="constrained")
    grid = figure.subplots(len(names), 2, sharex=True, sharey=True, squeeze=False)
    start_ns = min(segment.start_ns for segment in before.segments)
    for column, section, state in zip(grid.T, (before, after), ("before", "after"), strict=True):
        _draw_traces(list(column), section, start_ns)
        for axes, name in zip(column, names, strict=True):
            axes.set_title(f"{name}, {state}", loc="left", fontsize=10)
            axes.margins(x=0, y=0.01)
        column[-1].set_xlabel(f"Seconds after {format_time(start_ns)}")
    for left, right in grid:
        left.set_ylabel("Offset (km)" if before.has_offsets else "Trace")
        if len(before.sensors) <= _MOST_NAMED:
            places_km, labels = _labels(before)
            right.secondary_yaxis("right").set_ticks(places_km, labels, fontsize=7)
    units = " or ".join(sorted({segment.units for segment in before.segments}))
    figure.suptitle(f"{title}; each station is scaled to its own peak (data in {units})", fontsize=11, parse_math=False)
    return figure


def _labels(section: Section) -> tuple[list[float], list[str]]:
    """Stations too close together to be named apart share a label."""
    line = sorted((offset_km, sensor.station) for sensor, offset_km in section.offsets_km.items())
    room_km = (line[-1][0] - line[0][0]) / _MOST_NAMED
    groups: dict[float, list[str]] = {}
    for offset_km, station in line:
        place_km = next((place_km for place_km in groups if offset_km - place_km <= room_km), offset_km)
        groups.setdefault(place_km, []).append(station)
    return list(groups), [
        " ".join(names) if len(names) <= 3 else f"{names[0]} +{len(names) - 1}" for names in groups.values()
    ]


def _draw_traces(column: list[Axes], section: Section, start_ns: int) -> None:
    count, offsets_km = len(section.sensors), list(section.offsets_km.values())
    dense = count > _DENSE
    height = (max(offsets_km) - min(offsets_km) or 1.0) / (count - 1) * (2.0 if dense else 1.0)
    for sensor, segments in section.sensors.items():
        centred = [segment.samples - np.median(segment.samples, axis=1, keepdims=True) for segment in segments]
        scale = height / (max(np.abs(samples).max() for samples in centred) or 1.0)
        for segment, samples in zip(segments, centred, strict=True):
            for axes, row in zip(column, samples[: len(segment.components)], strict=False):
                index, values = _outline(row)
                times_s = (segment.start_ns - start_ns) / NS + index / segment.rate_hz
                axes.plot(times_s, section.offsets_km[sensor] + scale * values, "k", linewidth=0.3 if dense else 0.5)


def _outline(row: Array) -> tuple[Array, Array]:
    if len(row) <= 2 * _COLUMNS:
        return np.arange(len(row)), row
    edges = np.linspace(0, len(row), _COLUMNS, endpoint=False).astype(int)
    spans = np.column_stack((np.minimum.reduceat(row, edges), np.maximum.reduceat(row, edges)))
    return np.repeat(edges, 2), spans.ravel()
