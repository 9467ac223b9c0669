"""Filtering a record section, with each station's weights averaged across its neighbours."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from obspy import Stream, Trace, UTCDateTime

from rtpol._core.errors import DataError, SettingsError
from rtpol._core.sensors.inventory import ChannelEpoch, Inventory
from rtpol._core.sensors.record import SensorId
from rtpol._core.types import NS
from rtpol._formats.inventories.reading import inventory_epochs
from rtpol._formats.miniseed import encode, fits_version_2
from rtpol._formats.paths import atomic_write
from rtpol._formats.waveforms.reading import read_stream
from rtpol._formats.waveforms.recordings import Recordings
from rtpol._offline.library import carried_headers, processing_step
from rtpol._offline.section.methods import SectionSettings, make_averager, needs_offsets, section_settings
from rtpol._offline.section.offsets import CHOICES, LineGeometry
from rtpol._offline.section.sweep import SectionTrace, Sweep
from rtpol._offline.segments import Segment, segments
from rtpol._offline.source import PAIR
from rtpol._offline.windows import ALWAYS, SHORTEN, Window
from rtpol._signal.bandpass import Bandpass

MAX_SECTION_SAMPLES = 100_000_000  # of one component, over all stations; about 7 GB while it is filtered

_DEFAULT_TRACES = 7

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Section:
    """Sensors in the input's order. Without offsets, `offsets_km` holds their places in that order."""

    sensors: dict[SensorId, list[Segment]]
    offsets_km: dict[SensorId, float]
    has_offsets: bool

    @property
    def segments(self) -> list[Segment]:
        return [segment for own in self.sensors.values() for segment in own]


def filter_section(
    stream: Stream,
    method: str = "dop-tf",
    inventory: Any = None,
    *,
    source: tuple[float, float] | None = None,
    offsets_km: Mapping[str, float] | str | Path | None = None,
    spacing_km: float | None = None,
    **settings: Any,
) -> Stream:
    """Filter the record section in `stream`, which is left as it is, and return a new Stream of float64 traces.

    `method` is "dop", "dop-tf" or "covariance". Offsets come from one of: `source`, a latitude and longitude, with
    `inventory`; `offsets_km`, by station code or as a CSV file's path; or `spacing_km`, in the stream's order. Each
    trace then carries its offset as `stats.distance`, in metres, as ObsPy's section plot expects.
    """
    parsed, layout = section_settings(method, settings), LineGeometry.of(source, offsets_km, spacing_km)
    check_layout(layout, parsed, inventory)
    recordings = read_stream(stream)
    section = filtered(read_section(recordings, layout, inventory_epochs(inventory, recordings.sensors)), parsed)
    step = processing_step("filter_section", {"method": method, **settings, "inventory": inventory is not None})
    headers, result = carried_headers(stream, step), Stream()
    for segment in section.segments:
        sensor = segment.sensor
        header: dict[str, Any] = {"network": sensor.network, "station": sensor.station, "location": sensor.location}
        header |= {"starttime": UTCDateTime(ns=segment.start_ns), "sampling_rate": segment.rate_hz}
        if section.has_offsets:
            header["distance"] = 1000 * section.offsets_km[sensor]
        for component, row in zip(segment.components, segment.samples, strict=False):
            own = {"channel": sensor.band + component, "processing": list(headers[sensor]["processing"])}
            result.append(Trace(row, header | own))
    return result


def check_layout(layout: LineGeometry, settings: SectionSettings, inventory: object) -> None:
    if needs_offsets(settings) and not layout.given:
        raise SettingsError(f"no offsets were given; a section takes them from {CHOICES}")
    if layout.source and not inventory:
        raise SettingsError("a source position needs an inventory with the stations' positions; none was given")


def read_section(
    recordings: Recordings, layout: LineGeometry, epochs: list[ChannelEpoch], window: Window = ALWAYS
) -> Section:
    _check_size(recordings, window)
    sensors: dict[SensorId, list[Segment]] = {}
    for segment in segments(recordings, epochs, window):
        sensors.setdefault(segment.sensor, []).append(segment)
    starts_ns = {sensor: own[0].start_ns for sensor, own in sensors.items()}
    return Section(sensors, layout.offsets(starts_ns, list(recordings.sensors), Inventory(epochs)), layout.given)


def _check_size(recordings: Recordings, window: Window) -> None:
    """From the index, before any sample is loaded. A segment needs two components at least."""
    total = 0
    for sensor in recordings.sensors:
        counts = sorted(recordings.distinct_samples(sensor, code, *window) for code in recordings.components(sensor))
        total += counts[-2] if len(counts) > 1 else 0
    if total > MAX_SECTION_SAMPLES:
        limit = f"a section may hold {MAX_SECTION_SAMPLES:,} samples of a component"
        raise DataError(f"{limit}, and this one has {total:,}; {SHORTEN}")


def write_section(section: Section, path: Path) -> None:
    with atomic_write(path) as file:
        for segment in section.segments:
            samples = segment.samples[: len(segment.components)]
            file.write(encode(segment.sensor, segment.components, segment.start_ns, segment.rate_hz, samples))
    if long := [sensor for sensor in section.sensors if not fits_version_2(sensor)]:
        _log.warning("codes such as %s are too long for miniSEED 2, and are written as version 3", long[0])


def filtered(section: Section, settings: SectionSettings, advance: Callable[[int], None] = lambda _: None) -> Section:
    """`advance` is told how many samples were just finished."""
    everything = section.segments
    _require_one("sample rate", {f"{segment.rate_hz:g} Hz": segment for segment in everything})
    rate_hz, start_ns = everything[0].rate_hz, min(segment.start_ns for segment in everything)
    averager = make_averager(settings, rate_hz, any(segment.components == PAIR for segment in everything))
    if averager.mixes_motion:
        _require_one("set of components", {segment.components: segment for segment in everything})
        _require_one("unit", {segment.units: segment for segment in everything})
    traces = _traces(section, settings, averager.least_traces)
    _warn_of_lone_stations(section)

    def stretch(segment: Segment) -> SectionTrace:
        band = settings.bandpass_hz
        samples = Bandpass(rate_hz, band).push(segment.samples) if band else segment.samples
        return SectionTrace(round((segment.start_ns - start_ns) * rate_hz / NS), samples)

    line = sorted(section.sensors, key=section.offsets_km.__getitem__)
    sweep = Sweep(averager, rate_hz, np.array([section.offsets_km[sensor] for sensor in line]), traces)
    outputs = dict(zip(line, sweep.run([list(map(stretch, section.sensors[s])) for s in line], advance), strict=True))
    sensors = {
        sensor: [replace(segment, samples=output) for segment, output in zip(own, outputs[sensor], strict=True)]
        for sensor, own in section.sensors.items()
    }
    return replace(section, sensors=sensors)


def _require_one(what: str, examples: Mapping[str, Segment]) -> None:
    if len(examples) > 1:
        found = ", ".join(f"{value} at {segment.sensor}" for value, segment in list(examples.items())[:5])
        raise DataError(f"this section needs one {what}; found {found}")


def _traces(section: Section, settings: SectionSettings, least: int) -> int:
    """How many traces are averaged."""
    count = len(section.sensors)
    if count < least:
        raise DataError(f"too few traces: found {count} usable, and this method averages at least {least}")
    if settings.traces and settings.traces > count:
        raise SettingsError(
            f"too few traces: traces = {settings.traces}, but the section has {count}; allowed: 1 to {count}"
        )
    return settings.traces or (min(_DEFAULT_TRACES, count) if section.has_offsets else count)


def _warn_of_lone_stations(section: Section) -> None:
    spans = np.array([(own[0].start_ns, own[-1].end_ns) for own in section.sensors.values()])
    shared = [np.count_nonzero((spans[:, 0] < end) & (spans[:, 1] > start)) > 1 for start, end in spans]
    if lone := [sensor for sensor, together in zip(section.sensors, shared, strict=True) if not together]:
        _log.warning("%d sensors, such as %s, share no time with any other and are filtered alone", len(lone), lone[0])
