"""The current particle motion, at a set interval of data time."""

import math
from typing import Any

import numpy as np

from rtpol._core.results.outputs import Polarization, to_datetime
from rtpol._core.stateful import Stateful
from rtpol._core.types import NS, Frame, Samples
from rtpol._pipeline.timeline import Timeline
from rtpol._polarization import formulas

_LEAST_SAMPLES = 16


class Monitor(Stateful):
    """Reports at whole multiples of the interval, so that all sensors' reports share their times."""

    _state = ("_recent",)

    def __init__(self, sensor: str, rate_hz: float, frame: Frame, interval_s: float, window_s: float) -> None:
        self._sensor, self._rate_hz, self._frame = sensor, rate_hz, frame
        self._interval_ns = round(max(interval_s, 1 / rate_hz) * NS)
        self._length = max(_LEAST_SAMPLES, round(window_s * rate_hz))
        self._recent = np.empty((3, 0))

    def push(self, samples: Samples, index: int, timeline: Timeline) -> list[Polarization]:
        """`index` is the segment's number for the first of the samples."""
        data = np.concatenate([self._recent, samples], axis=1)
        self._recent = data[:, -self._length :].copy()
        last_ns = timeline.time_ns(index + samples.shape[1] - 1)
        first_tick_ns = (timeline.time_ns(index - 1) // self._interval_ns + 1) * self._interval_ns
        reports = []
        for tick_ns in range(first_tick_ns, last_ns + 1, self._interval_ns):
            end = data.shape[1] - int((last_ns - tick_ns) * self._rate_hz / NS)
            if end >= self._length:
                found = describe_motion(data[:, end - self._length : end], self._frame)
                window_s = self._length / self._rate_hz
                reports.append(Polarization(sensor=self._sensor, time=to_datetime(tick_ns), window_s=window_s, **found))
        return reports

    def reset(self) -> None:
        self._recent = np.empty((3, 0))


def describe_motion(window: Samples, frame: Frame) -> dict[str, Any]:
    """Attributes of the window's covariance: Samson's degree of polarization, and Jurkevics' two measures."""
    centred = window - window[:, :1]
    centred -= centred.sum(axis=1, keepdims=True) / window.shape[1]
    values, vectors = np.linalg.eigh(centred @ centred.T)
    small, middle, large = (max(0.0, value) for value in values.tolist())
    total = small + middle + large
    found = {"rms": math.sqrt(total / window.size)}
    if total == 0:
        return found
    share = formulas.square_share(large, middle, small)
    found["degree_of_polarization"] = min(1.0, max(0.0, formulas.degree_of_polarization(share)))
    found["rectilinearity"] = formulas.rectilinearity_jurkevics(large, middle, small)
    found["planarity"] = formulas.planarity(large, middle, small)
    axis = vectors[:, 2].tolist()
    if frame != Frame.UNKNOWN:
        found["incidence_deg"] = float(formulas.incidence_deg(*axis))
    if frame == Frame.GEOGRAPHIC:
        found["back_azimuth_deg"] = float(formulas.p_back_azimuth_deg(*axis))
        found["azimuth_deg"] = found["back_azimuth_deg"] % 180
    return found
