"""Waveforms at a lower rate, as JSON, for pages that subscribe over MQTT."""

import math
from functools import lru_cache

import numpy as np
import orjson

from rtpol._core.results.outputs import Waveform, to_datetime
from rtpol._core.types import NS, Array
from rtpol._formats.payloads import iso_time

_REACH = 8  # output samples either side


class Decimator:
    """A zero-phase low-pass, then every n-th sample. It trails its input by eight output samples."""

    def __init__(self, most_hz: float) -> None:
        self._most_hz = most_hz
        self._kept = np.empty((3, 0))
        self._end_ns, self._rate_hz = 0, 0.0

    def push(self, waveform: Waveform) -> bytes | None:
        step = math.ceil(waveform.rate_hz / self._most_hz - 1e-9)
        taps = _low_pass(step)
        reach = len(taps) // 2
        if waveform.rate_hz != self._rate_hz or abs(waveform.start_ns - self._end_ns) * waveform.rate_hz > NS / 2:
            self._kept = np.repeat(waveform.samples[:, :1], reach, axis=1)
        start_ns = waveform.start_ns + round((reach - self._kept.shape[1]) * NS / waveform.rate_hz)
        data = self._kept = np.concatenate([self._kept, waveform.samples], axis=1)
        self._end_ns, self._rate_hz = waveform.end_ns, waveform.rate_hz
        if data.shape[1] < len(taps):
            return None
        out = np.lib.stride_tricks.sliding_window_view(data, len(taps), axis=1)[:, ::step] @ taps
        self._kept = data[:, out.shape[1] * step :].copy()
        payload = {
            "schema": 1,
            "sensor": str(waveform.sensor),
            "filter": waveform.filter,
            "start": iso_time(to_datetime(start_ns)),
            "rate_hz": waveform.rate_hz / step,
            "samples": dict(zip(waveform.components, np.ascontiguousarray(out, np.float32), strict=True)),
        }
        return orjson.dumps(payload, option=orjson.OPT_SERIALIZE_NUMPY)


@lru_cache(maxsize=32)
def _low_pass(step: int) -> Array:
    if step == 1:
        return np.ones(1)
    taps = np.sinc(0.8 * np.arange(-_REACH * step, _REACH * step + 1) / step) * np.hamming(2 * _REACH * step + 1)
    return np.asarray(taps / taps.sum())
