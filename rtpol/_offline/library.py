"""The library calls on ObsPy streams."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from copy import deepcopy
from importlib.metadata import version
from typing import Any

import numpy as np
from obspy import Stream, Trace, UTCDateTime

from rtpol._core.results.outputs import RAW, Waveform
from rtpol._core.results.trigger import Trigger
from rtpol._core.sensors.record import BadRecordError, SensorId
from rtpol._core.times import format_time
from rtpol._core.types import NS
from rtpol._formats.inventories.reading import inventory_epochs
from rtpol._formats.waveforms.odd_codes import sensor_and_component
from rtpol._formats.waveforms.reading import read_stream
from rtpol._formats.waveforms.traces import given_codes
from rtpol._offline.job import Job, last_revisions
from rtpol._offline.plans import filter_plan, trigger_plan
from rtpol._offline.windows import noise_window


def filter_stream(
    stream: Stream, method: str = "du", inventory: Any = None, noise: Iterable[Any] | None = None, **settings: Any
) -> Stream:
    """Filter each sensor of `stream`, which is left as it is, and return a new Stream of float64 traces.

    `inventory`, an obspy.Inventory, a path, a URL or a list of those, corrects gains and turns the output to Z, N, E.
    `noise`, a start and an end time, fixes the noise estimate in place of the rolling one. Only the time that a
    sensor's components share comes out, one trace for each component and stretch without a gap.

    A sensor that cannot be used is left out with a warning on the "rtpol" logger. If that leaves none, DataError or
    SettingsError gives the reasons.
    """
    plan = filter_plan(method, settings)
    recordings, window = read_stream(stream), noise_window(noise)
    job = Job(recordings, plan, inventory_epochs(inventory, recordings.sensors), window)
    given = {"inventory": inventory is not None, "noise": window and tuple(map(format_time, window))}
    step = processing_step("filter_stream", {"method": method, **settings, **given})
    headers, result = carried_headers(stream, step), Stream()
    for pieces in _stretches(out for out in job.run() if isinstance(out, Waveform) and out.filter != RAW):
        first = pieces[0]
        for row, component in enumerate(first.components):
            header = headers[first.sensor] | {
                "channel": first.sensor.band + component,
                "starttime": UTCDateTime(ns=first.start_ns),
                "sampling_rate": first.rate_hz,
            }
            result.append(
                Trace(np.concatenate([piece.samples[row] for piece in pieces], dtype=np.float64), deepcopy(header))
            )
    return result


def detect_triggers(stream: Stream, preset: str = "local", inventory: Any = None, **settings: Any) -> list[Trigger]:
    """The last revision of each trigger in `stream`, in time order. The rest is as in `filter_stream`."""
    plan = trigger_plan(preset, settings)
    recordings = read_stream(stream)
    return last_revisions(Job(recordings, plan, inventory_epochs(inventory, recordings.sensors)).run())


def processing_step(function: str, arguments: Mapping[str, Any]) -> str:
    """A line for `stats.processing`, in the form of ObsPy's own."""
    listed = "::".join(f"{name}={value!r:.200}" for name, value in arguments.items())
    return f"rtpol {version('rtpol')}: {function}({listed})"


def carried_headers(stream: Stream, step: str) -> dict[SensorId, dict[str, Any]]:
    """Each sensor's codes as the caller spelled them, and its first trace's processing followed by `step`."""
    headers: dict[SensorId, dict[str, Any]] = {}
    for trace in stream:
        with suppress(BadRecordError):
            sensor, stats = sensor_and_component(given_codes(trace))[0], trace.stats
            codes = {"network": stats.network, "station": stats.station, "location": stats.location or sensor.location}
            headers.setdefault(sensor, codes | {"processing": [*stats.get("processing", ()), step]})
    return headers


def _stretches(waveforms: Iterable[Waveform]) -> Iterator[list[Waveform]]:
    """Grouped so that one start time and rate place every sample to within half a sample."""
    pieces: list[Waveform] = []
    count = 0
    for waveform in waveforms:
        if pieces and not _continues(pieces[0], count, waveform):
            yield pieces
            pieces, count = [], 0
        pieces.append(waveform)
        count += waveform.samples.shape[1]
    if pieces:
        yield pieces


def _continues(first: Waveform, count: int, later: Waveform) -> bool:
    alike = (first.sensor, first.components, first.rate_hz) == (later.sensor, later.components, later.rate_hz)
    return alike and abs((later.start_ns - first.start_ns) * first.rate_hz / NS - count) <= 0.5
