"""Recent waveforms for the dashboard, within one budget.

Each trace has a share of the budget, and drops its oldest pages to stay within it. A sensor that has just triggered,
or that somebody is looking at, has several shares for a while, if one is too small to show a few minutes.
"""

import math
from collections import deque
from typing import Any

from rtpol._core.results.outputs import RAW, Waveform
from rtpol._core.results.trigger import Trigger
from rtpol._core.sensors.record import SensorId
from rtpol._web.traces.answers import answer
from rtpol._web.traces.pages import Series

_TRIGGERED, _WATCHED = 4, 16  # shares for each trace, in place of one
_ENOUGH_BYTES = 400_000  # for a favoured trace: 150 s at 100 Hz, and an hour of envelope
_FAVOUR_S = 120.0  # of the sensor's data time
_SERIES_BYTES = 1500  # besides its pages
_MOST_FOR_SERIES = 0.2  # of the budget; further traces are not held


class _Traces(dict[str, Series]):
    """A sensor's traces, by filter."""

    shares = 1
    favoured_until_s = 0.0


class TraceCache:
    def __init__(self, budget_bytes: int) -> None:
        self._budget_bytes = budget_bytes
        self._sensors: dict[SensorId, _Traces] = {}
        self._round: deque[tuple[_Traces, Series]] = deque()  # every trace
        self._page_bytes = self._shares = 0

    def add(self, waveform: Waveform) -> None:
        traces = self._sensors.get(waveform.sensor)
        series = traces.get(waveform.filter) if traces else None
        if not series or series.rate_hz != waveform.rate_hz or series.components != waveform.components:
            series = self._begin(waveform)
        if series and series.write(waveform.start_ns, waveform.samples):
            self._settle(self._sensors[waveform.sensor], series)

    def mark(self, sensor: SensorId, trigger: Trigger) -> None:
        self._favour(sensor, _TRIGGERED)

    def forget(self, sensor: SensorId) -> None:
        traces = self._sensors.pop(sensor, _Traces())
        for name in list(traces):
            self._end(traces, name)

    def query(self, sensor: SensorId, request: dict[str, Any]) -> dict[str, Any]:
        """`request` holds the fields of one of the classes in requests.py."""
        self._favour(sensor, _WATCHED)
        traces = self._sensors.get(sensor, _Traces())
        for series in traces.values():
            series.condense()
            self._settle(traces, series)
        return answer(traces, request)

    def _favour(self, sensor: SensorId, shares: int) -> None:
        traces = self._sensors.get(sensor)
        shares = min(shares, math.ceil(_ENOUGH_BYTES * len(self._round) / max(self._budget_bytes, 1)))
        if traces and RAW in traces and shares >= traces.shares:
            traces.favoured_until_s = traces[RAW].newest_s + _FAVOUR_S
            self._allot(traces, shares)

    def _allot(self, traces: _Traces, shares: int) -> None:
        self._shares += (shares - traces.shares) * len(traces)
        traces.shares = shares

    def _begin(self, waveform: Waveform) -> Series | None:
        """None if the budget is too small for one more trace."""
        traces = self._sensors.setdefault(waveform.sensor, _Traces())
        if waveform.filter in traces:
            self._end(traces, waveform.filter)
        if (len(self._round) + 1) * _SERIES_BYTES > _MOST_FOR_SERIES * self._budget_bytes:
            return None
        traces[waveform.filter] = series = Series(waveform)
        self._round.append((traces, series))
        self._shares += traces.shares
        return series

    def _end(self, traces: _Traces, name: str) -> None:
        series = traces.pop(name)
        self._round.remove((traces, series))
        self._page_bytes -= series.counted_bytes
        self._shares -= traces.shares

    def _settle(self, traces: _Traces, series: Series) -> None:
        """Trim the trace that has grown. If the shares have shrunk meanwhile, trim others in turn until all fit."""
        if traces.shares > 1 and series.newest_s > traces.favoured_until_s:
            self._allot(traces, 1)
        room_bytes = self._budget_bytes - len(self._round) * _SERIES_BYTES
        while True:
            held_bytes = series.trim(room_bytes * traces.shares // self._shares)
            self._page_bytes += held_bytes - series.counted_bytes
            series.counted_bytes = held_bytes
            if self._page_bytes <= room_bytes:
                return
            self._round.rotate()
            traces, series = self._round[0]
