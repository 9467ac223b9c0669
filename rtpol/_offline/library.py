"""The library calls on ObsPy streams."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from rtpol._core.outputs import RAW, Waveform
from rtpol._core.record import BadRecordError, SensorId
from rtpol._core.trigger import Trigger
from rtpol._core.types import NS
from rtpol._formats.inventories.reading import inventory_epochs
from rtpol._formats.waveforms.reading import read_stream
from rtpol._formats.waveforms.traces import trace_codes
from rtpol._offline.job import Job, last_revisions, noise_window
from rtpol._offline.plans import filter_plan, trigger_plan

if TYPE_CHECKING:
    from obspy import Stream


def filter_stream(
    stream: "Stream", method: str = "du", inventory: Any = None, noise: Iterable[Any] | None = None, **settings: Any
) -> "Stream":
    """Filter each sensor of `stream`, which is left as it is, and return a new Stream of float64 traces.

    `inventory`, an obspy.Inventory or a StationXML file's path, corrects gains and turns the output to Z, N, E.
    `noise`, a start and an end time, fixes the noise estimate in place of the rolling one. Only the time that a
    sensor's components share comes out, one trace for each component and stretch without a gap.

    A sensor that cannot be used is left out with a warning on the "rtpol" logger. If that leaves none, DataError or
    SettingsError gives the reasons.
    """
    from obspy import Stream, Trace, UTCDateTime

    plan = filter_plan(method, settings)
    job = Job(read_stream(stream), plan, inventory_epochs(inventory), noise_window(noise))
    codes, result = _given_codes(stream), Stream()
    for pieces in _stretches(out for out in job.run() if isinstance(out, Waveform) and out.filter != RAW):
        first = pieces[0]
        for row, component in enumerate(first.components):
            header = codes[first.sensor] | {
                "channel": first.sensor.band + component,
                "starttime": UTCDateTime(ns=first.start_ns),
                "sampling_rate": first.rate_hz,
            }
            result.append(Trace(np.concatenate([piece.samples[row] for piece in pieces], dtype=np.float64), header))
    return result


def detect_triggers(stream: "Stream", preset: str = "local", inventory: Any = None, **settings: Any) -> list[Trigger]:
    """The last revision of each trigger in `stream`, in time order. The rest is as in `filter_stream`."""
    plan = trigger_plan(preset, settings)
    return last_revisions(Job(read_stream(stream), plan, inventory_epochs(inventory)).run())


def _given_codes(stream: "Stream") -> dict[SensorId, dict[str, str]]:
    """As the caller spelled them."""
    codes: dict[SensorId, dict[str, str]] = {}
    for trace in stream:
        with suppress(BadRecordError):
            sensor, stats = trace_codes(trace)[0], trace.stats
            location = stats.location or sensor.location
            codes.setdefault(sensor, {"network": stats.network, "station": stats.station, "location": location})
    return codes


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
