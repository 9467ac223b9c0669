"""What the dashboard draws of a sensor, at a cost that no request can raise."""

import math
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from rtpol._core.settings import Settings
from rtpol._core.types import Array, Frame
from rtpol._pipeline.monitor import describe_motion
from rtpol._web.traces.pages import BIN, Series, extremes

_MAX_SAMPLES = 36_000  # a longer span is drawn from the envelope
_MAX_BINS = 36_000  # a longer one is cut at its start
_WINDOWS = 120
_LEAST_WINDOW, _MAX_WINDOW = 16, 2000  # samples

UnixTime = Annotated[float, Field(ge=-1e10, le=1e10)]


class TraceRequest(Settings):
    filter: Annotated[str, Field(max_length=100)] = ""
    end_s: UnixTime | None = None  # None follows the newest sample
    span_s: Annotated[float, Field(ge=1, le=21_600)] = 120.0
    points: Annotated[int, Field(ge=10, le=1500)] = 800
    motion_s: UnixTime | None = None  # where the particle motion starts; None gives each trace's newest
    window_s: Annotated[float, Field(gt=0, le=600)] = 2.0


def answer(raw: Series | None, filtered: Series | None, asked: TraceRequest) -> dict[str, Any]:
    if not raw:
        return dict.fromkeys(("start_s", "end_s", "raw", "filtered", "polarization"))
    end_s = raw.time_s(raw.end) if asked.end_s is None else asked.end_s
    start_s = end_s - asked.span_s
    return {
        "start_s": start_s,
        "end_s": end_s,
        "raw": _trace(raw, start_s, end_s, asked),
        "filtered": filtered and _trace(filtered, start_s, end_s, asked),
        "polarization": _polarization(raw, raw.number(start_s), raw.number(end_s)),
    }


def _trace(series: Series, start_s: float, end_s: float, asked: TraceRequest) -> dict[str, Any]:
    end = series.number(end_s) + 1
    first = max(series.number(start_s), end - _MAX_BINS * BIN)
    return {
        "components": series.components,
        "rate_hz": series.rate_hz,
        "newest_s": series.time_s(series.end),
        "columns": _columns(series, first, end, math.ceil((end - first) / asked.points)),
        "motion": _motion(series, asked),
    }


def _columns(series: Series, first: int, end: int, step: int) -> dict[str, Any] | None:
    """The least and greatest of every `step` samples. Columns keep to the grid, so a moving trace keeps its shape."""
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
