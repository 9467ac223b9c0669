"""The current particle motion, at a set interval of data time."""

import math
from typing import Any

import numpy as np

from rtpol._core.jit import kernel
from rtpol._core.results.outputs import Polarization, to_datetime
from rtpol._core.stateful import Stateful
from rtpol._core.types import NS, Array, Frame, Samples
from rtpol._pipeline.timeline import Timeline
from rtpol._polarization import formulas
from rtpol._polarization.eigen import principal
from rtpol._signal.vectors import dot, mean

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
    values, axis = principal(_scatter(np.ascontiguousarray(window)))
    large, middle, small = (max(0.0, value) for value in values)
    total = small + middle + large
    found = {"rms": math.sqrt(total / window.size)}
    if total == 0:
        return found
    share = formulas.square_share(large, middle, small)
    found["degree_of_polarization"] = min(1.0, max(0.0, formulas.degree_of_polarization(share)))
    found["rectilinearity"] = formulas.rectilinearity_jurkevics(large, middle, small)
    found["planarity"] = formulas.planarity(large, middle, small)
    if frame != Frame.UNKNOWN:
        found["incidence_deg"] = float(formulas.incidence_deg(*axis))
    if frame == Frame.GEOGRAPHIC:
        found["back_azimuth_deg"] = float(formulas.p_back_azimuth_deg(*axis))
        found["azimuth_deg"] = found["back_azimuth_deg"] % 180
    return found


@kernel
def _scatter(window: Samples) -> Array:
    """The sums of products about the mean. Taking off the first sample first keeps a flat component at zero."""
    centred, products = np.zeros(window.shape), np.zeros((3, 3))
    for c in range(3):
        for i in range(window.shape[1]):
            centred[c, i] = window[c, i] - window[c, 0]
        offset = mean(centred[c])
        for i in range(window.shape[1]):
            centred[c, i] -= offset
        for other in range(c + 1):
            products[c, other] = products[other, c] = dot(centred[c], centred[other])
    return products
