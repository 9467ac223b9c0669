"""Recent waveforms for the dashboard, within one budget for all sensors.

Every trace has an equal share, in which its newest samples are held, and an envelope that reaches further back.
A page that falls out of that share is held for longer if it lies near a trigger or somebody is looking at it.
"""

import bisect
import heapq
import itertools
from collections import deque
from collections.abc import Callable
from typing import Any

from rtpol._core.outputs import RAW, Waveform
from rtpol._core.record import SensorId
from rtpol._core.trigger import Trigger
from rtpol._web.traces.pages import EnvelopeLayer, Layer, Page, SampleLayer, Series
from rtpol._web.traces.query import TraceRequest, answer

_BEFORE_S, _AFTER_S = 15.0, 45.0  # held around a trigger
_MARKS = 64  # for each sensor
_WATCHED = 8  # sensors
_SERIES_BYTES = 1500  # besides its pages
_MAX_PAGES = {SampleLayer: 720, EnvelopeLayer: 264}  # of a trace: an hour and six hours at 100 Hz


class _Shelf:
    """Pages held for a reason. When it is full, those with the earliest time go."""

    def __init__(self, kind: type[Layer], budget_bytes: float) -> None:
        self._page_bytes, self._budget_bytes = kind.page_bytes(), budget_bytes
        self.bytes = 0
        self._heap: list[tuple[float, int, Layer, int]] = []
        self._order = itertools.count()

    def hold(self, time_s: float, layer: Layer, page: Page) -> None:
        heapq.heappush(self._heap, (time_s, next(self._order), layer, page.number))
        if self.bytes + self._page_bytes <= self._budget_bytes:
            self.bytes += self._page_bytes
        else:
            *_, layer, number = heapq.heappop(self._heap)
            layer.pages.pop(number, None)


class _Recent:
    """The newest pages of one kind. Room is taken from traces that have more than their share."""

    def __init__(self, kind: type[Layer], retire: Callable[[Series, Layer, Page], None]) -> None:
        self._page_bytes, self._most, self._retire = kind.page_bytes(), _MAX_PAGES[kind], retire
        self._round: deque[tuple[Series, Layer]] = deque()
        self._pages = 0

    @property
    def bytes(self) -> int:
        return self._pages * self._page_bytes

    def join(self, series: Series, layer: Layer) -> None:
        self._round.append((series, layer))

    def leave(self, series: Series, layer: Layer) -> None:
        self._round.remove((series, layer))
        self._pages -= layer.counted
        layer.pages.clear()

    def count(self, layer: Layer) -> None:
        self._pages += len(layer.queue) - layer.counted
        layer.counted = len(layer.queue)

    def trim(self, series: Series, layer: Layer, budget_bytes: float) -> None:
        """The layer that has just grown gives way first."""
        self.count(layer)
        room = max(0, budget_bytes // self._page_bytes)
        while self._pages > room or len(layer.queue) > self._most:
            while len(layer.queue) <= min(room / len(self._round), self._most):
                self._round.rotate()
                series, layer = self._round[0]
            self._retire(series, layer, layer.queue.pop(0))
            self.count(layer)


class History:
    def __init__(self, budget_bytes: int) -> None:
        self._budget_bytes = budget_bytes
        self._series: dict[SensorId, dict[str, Series]] = {}
        self._series_bytes = 0
        self._marks_s: dict[SensorId, list[float]] = {}
        self._watched: deque[SensorId] = deque(maxlen=_WATCHED)
        self._samples, self._envelopes = _Recent(SampleLayer, self._retire), _Recent(EnvelopeLayer, self._retire)
        self._near_triggers = {
            SampleLayer: _Shelf(SampleLayer, 0.15 * budget_bytes),
            EnvelopeLayer: _Shelf(EnvelopeLayer, 0.05 * budget_bytes),
        }
        self._in_view = _Shelf(SampleLayer, 0.05 * budget_bytes)

    def add(self, waveform: Waveform) -> None:
        traces = self._series.get(waveform.sensor)
        series = traces.get(waveform.filter) if traces else None
        if not series or series.rate_hz != waveform.rate_hz or series.components != waveform.components:
            series = self._begin(waveform)
            if not series:
                return
        if series.write(waveform.start_ns, waveform.samples):
            self._settle(series)

    def mark(self, sensor: SensorId, trigger: Trigger) -> None:
        if trigger.revision == 0:
            bisect.insort(marks_s := self._marks_s.setdefault(sensor, []), trigger.time.timestamp())
            del marks_s[:-_MARKS]

    def forget(self, sensor: SensorId) -> None:
        self._marks_s.pop(sensor, None)
        for series in self._series.pop(sensor, {}).values():
            self._end(series)

    def query(self, sensor: SensorId, request: dict[str, Any]) -> dict[str, Any]:
        """`request` holds the fields of a TraceRequest."""
        asked, traces = TraceRequest.parse(request, "traces"), self._series.get(sensor, {})
        if traces and sensor not in self._watched:
            self._watched.append(sensor)
        raw, filtered = traces.get(RAW), traces.get(asked.filter) if asked.filter else None
        for series in filter(None, (raw, filtered)):
            series.condense()
            self._settle(series)
        return answer(raw, filtered, asked)

    def _begin(self, waveform: Waveform) -> Series | None:
        """None if the budget is too small for one more trace."""
        if old := self._series.get(waveform.sensor, {}).pop(waveform.filter, None):
            self._end(old)
        if self._series_bytes + _SERIES_BYTES > 0.2 * self._budget_bytes:
            return None
        self._series.setdefault(waveform.sensor, {})[waveform.filter] = series = Series(waveform)
        self._series_bytes += _SERIES_BYTES
        self._samples.join(series, series.samples)
        self._envelopes.join(series, series.envelope)
        return series

    def _end(self, series: Series) -> None:
        self._series_bytes -= _SERIES_BYTES
        self._samples.leave(series, series.samples)
        self._envelopes.leave(series, series.envelope)

    def _settle(self, series: Series) -> None:
        """Count the new pages, and make room for them. Samples get whatever the rest leaves unused."""
        self._envelopes.trim(series, series.envelope, 0.45 * self._budget_bytes)
        self._samples.trim(series, series.samples, self._budget_bytes - self._series_bytes - self._other_bytes())

    def _other_bytes(self) -> int:
        near = self._near_triggers
        return self._envelopes.bytes + self._in_view.bytes + near[SampleLayer].bytes + near[EnvelopeLayer].bytes

    def _retire(self, series: Series, layer: Layer, page: Page) -> None:
        series.close(page)
        self._envelopes.count(series.envelope)
        start_s, end_s = layer.span_s(page)
        marks_s = self._marks_s.get(layer.sensor, ())
        if (count := bisect.bisect(marks_s, end_s + _BEFORE_S)) and marks_s[count - 1] + _AFTER_S > start_s:
            self._near_triggers[type(layer)].hold(marks_s[count - 1], layer, page)
        elif layer is series.samples and layer.sensor in self._watched:
            self._in_view.hold(start_s, layer, page)
        else:
            del layer.pages[page.number]
