"""What the dashboard draws of a sensor, at a cost that no request can raise."""

import base64
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from rtpol._core.results.outputs import RAW
from rtpol._core.types import Array, Frame
from rtpol._pipeline.monitor import describe_motion
from rtpol._web.traces.columns import extremes, lane
from rtpol._web.traces.pages import BIN, Series
from rtpol._web.traces.requests import LaneRequest, SampleRequest, TraceRequest

_MAX_SAMPLES = 36_000  # a longer span is drawn from the envelope
_MAX_BINS = 36_000  # a longer one is cut at its start
_WINDOWS = 120
_LEAST_WINDOW, _MAX_WINDOW = 16, 2000  # samples
_NOISE_WINDOWS = 5  # the noise is measured over this many times the signal's length


def answer(traces: Mapping[str, Series], request: dict[str, Any]) -> dict[str, Any]:
    match request.get("kind"):
        case "lane":
            return _lane(traces, LaneRequest.parse(request, "lanes"))
        case "samples":
            spans_s = SampleRequest.parse(request, "samples").spans_s
            return {name: _runs(traces[name], spans) for name, spans in spans_s.items() if name in traces}
    asked = TraceRequest.parse(request, "traces")
    return _sensor_page(traces.get(RAW), traces.get(asked.filter) if asked.filter else None, asked)


def _lane(traces: Mapping[str, Series], asked: LaneRequest) -> dict[str, Any]:
    if not (series := traces.get(asked.filter)):
        return dict.fromkeys(("component", "newest_s", "columns"))
    end_s, row = series.newest_s if asked.end_s is None else asked.end_s, asked.component
    found = _columns(series, end_s - asked.span_s, end_s, asked.points)
    columns = found and lane(found["start_s"], found["step_s"], found["low"][row], found["high"][row])
    return {"component": series.components[row], "newest_s": series.newest_s, "columns": columns}


def _runs(series: Series, spans_s: list[tuple[float, float]]) -> dict[str, Any]:
    """Unbroken runs, as base64 of little-endian float32. Before `through_s`, nothing more is held or is to come."""
    runs, room, through = [], _MAX_SAMPLES, series.end
    for start_s, end_s in spans_s:
        first, end = series.number(start_s), series.number(end_s)
        if not (pages := series.samples.covering(first, end)):
            continue
        first = max(first, pages[0].number * series.samples.blank.shape[-1])
        if end - first > room:
            end = first + room
            through = min(through, end)
        if end > first:
            room -= end - first
            values = series.samples.read(first, end, np.zeros_like(pages[0].offset)).astype("<f4")
            edges = np.flatnonzero(np.diff(np.isnan(values[0]), prepend=True, append=True))
            for start, stop in edges.reshape(-1, 2).tolist():
                runs.append([series.time_s(first + start), base64.b64encode(values[:, start:stop].tobytes()).decode()])
    through_s = series.time_s(through)
    return {"components": series.components, "rate_hz": series.rate_hz, "through_s": through_s, "runs": runs}


def _sensor_page(raw: Series | None, filtered: Series | None, asked: TraceRequest) -> dict[str, Any]:
    if not raw:
        return dict.fromkeys(("start_s", "end_s", "raw", "filtered", "polarization"))
    end_s = raw.newest_s if asked.end_s is None else asked.end_s
    start_s = end_s - asked.span_s
    return {
        "start_s": start_s,
        "end_s": end_s,
        "raw": _trace(raw, start_s, end_s, asked),
        "filtered": filtered and _trace(filtered, start_s, end_s, asked),
        "polarization": _polarization(raw, raw.number(start_s), raw.number(end_s)),
    }


def _trace(series: Series, start_s: float, end_s: float, asked: TraceRequest) -> dict[str, Any]:
    return {
        "components": series.components,
        "rate_hz": series.rate_hz,
        "newest_s": series.newest_s,
        "columns": _columns(series, start_s, end_s, asked.points),
        "motion": _motion(series, asked),
        "levels": None if asked.onset_s is None else _levels(series, asked.onset_s, asked.signal_s),
    }


def _levels(series: Series, onset_s: float, signal_s: float) -> dict[str, float] | None:
    """The RMS of all components after the onset, and before it, about the mean before it.

    The noise ends half a window early, because a filter that looks ahead spreads an onset backward.
    """
    length = min(max(round(signal_s * series.rate_hz), _LEAST_WINDOW), _MAX_WINDOW)
    onset, noise_length = series.number(onset_s), _NOISE_WINDOWS * length
    window = _samples(series, onset - length // 2 - noise_length, onset + length)
    if window is None or np.isnan(window[0]).any():
        return None
    window -= window[:, :noise_length].mean(axis=1, keepdims=True)
    noise, signal = window[:, :noise_length], window[:, -length:]
    return {"noise_rms": math.sqrt(np.mean(noise**2)), "signal_rms": math.sqrt(np.mean(signal**2))}


def _columns(series: Series, start_s: float, end_s: float, points: int) -> dict[str, Any] | None:
    """The least and greatest of each column's samples. Columns keep to a grid, so a moving trace keeps its shape."""
    end = series.number(end_s) + 1
    first = max(series.number(start_s), end - _MAX_BINS * BIN)
    step = math.ceil((end - first) / points)
    wants_samples = end - first <= _MAX_SAMPLES
    held = series.samples.covering(first, end) if wants_samples else []
    if not (pages := held or series.envelope.covering(first // BIN, -(-end // BIN))):
        return None
    step = step if held else -(-step // BIN) * BIN
    first, end, offset = first // step * step, -(-end // step) * step, pages[-1].offset
    first_bin, end_bin, lead = first // BIN, -(-end // BIN), first % BIN
    bins = series.envelope.read(first_bin, end_bin, offset)
    starts = np.arange(0, end - first, step)
    bin_starts = (lead + starts) // BIN
    low, high = extremes(bins[0], bins[1], bin_starts)
    coarse = ~np.isnan(low[0])
    if held:
        samples = series.samples.read(first_bin * BIN, end_bin * BIN, offset)
        bin_gone = np.isnan(samples[0]).reshape(-1, BIN).all(axis=1)  # if it has some samples, the rest is a true gap
        samples = samples[:, lead : lead + end - first]
        fine_low, fine_high = extremes(samples, samples, starts)
        coarse &= bin_gone[bin_starts] & np.isnan(fine_low[0])
        low, high = np.where(coarse, low, fine_low), np.where(coarse, high, fine_high)
    if np.isnan(low[0]).all():
        return None
    return {
        "start_s": series.time_s(first),
        "step_s": step / series.rate_hz,
        "offset": offset[:, 0].tolist(),
        "low": np.ascontiguousarray(low),
        "high": np.ascontiguousarray(high),
        "coarse": wants_samples and bool(coarse.any()),
    }


def _samples(series: Series, first: int, end: int) -> Array | None:
    """Less an offset, and NaN where they are not held."""
    pages = series.samples.covering(first, end)
    return series.samples.read(first, end, pages[-1].offset).astype(float) if pages else None


def _frame(series: Series) -> Frame:
    if series.components == "ZNE":
        return Frame.GEOGRAPHIC
    return Frame.VERTICAL if series.components[0] == "Z" else Frame.UNKNOWN


def _motion(series: Series, asked: TraceRequest) -> dict[str, Any] | None:
    length = min(max(round(asked.window_s * series.rate_hz), _LEAST_WINDOW), _MAX_WINDOW)
    first = series.end - length if asked.motion_s is None else series.number(asked.motion_s)
    window = _samples(series, first, first + length)
    if window is None or np.isnan(window[0]).any():
        return None
    return describe_motion(window, _frame(series)) | {
        "start_s": series.time_s(first),
        "window_s": length / series.rate_hz,
        "samples": np.ascontiguousarray(window - window.mean(axis=1, keepdims=True), np.float32),
    }


def _polarization(series: Series, first: int, end: int) -> dict[str, Any] | None:
    """Three of the attributes of `describe_motion`, for many windows at once, and of differences over a quarter window.

    That is a high-pass: microseism would look linearly polarized in every window much shorter than its period.
    """
    length = max(_LEAST_WINDOW, math.ceil((end - first) / _WINDOWS))
    first, count = first // length * length, (end - first) // length + 1
    if end - first > _MAX_SAMPLES + length or (samples := _samples(series, first, first + count * length)) is None:
        return None
    windows, lag = samples.reshape(3, count, length).swapaxes(0, 1), length // 4
    windows = windows[..., lag:] - windows[..., :-lag]
    windows -= windows.mean(axis=2, keepdims=True)
    matrices = windows @ windows.swapaxes(1, 2)
    moving = np.trace(matrices, axis1=1, axis2=2) > 0
    values, vectors = np.linalg.eigh(matrices[moving])
    shares = values / values.sum(axis=1, keepdims=True)
    up, north, east = vectors[:, :, 2].T * np.copysign(1, vectors[:, 0, 2])
    found = {"degree_of_polarization": ((3 * (shares**2).sum(axis=1) - 1) / 2).clip(0, 1)}
    if _frame(series) != Frame.UNKNOWN:
        found["incidence_deg"] = np.degrees(np.arctan2(np.hypot(north, east), up))
    if _frame(series) == Frame.GEOGRAPHIC:
        found["back_azimuth_deg"] = (np.degrees(np.arctan2(east, north)) + 180) % 360
    table = np.full((len(found), count), np.nan, np.float32)
    table[:, moving] = list(found.values())
    return {"start_s": series.time_s(first), "step_s": length / series.rate_hz, **dict(zip(found, table, strict=True))}
