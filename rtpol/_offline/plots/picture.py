"""The picture that `rtpol filter` and `rtpol detect` draw."""

import logging
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from rtpol._core.errors import DataError
from rtpol._core.results.outputs import RAW, Output, Waveform, to_ns
from rtpol._core.results.trigger import Trigger
from rtpol._core.sensors.record import SensorId
from rtpol._core.times import format_time
from rtpol._core.types import NS
from rtpol._formats.paths import atomic_write
from rtpol._offline.plots.envelope import Envelope
from rtpol._offline.plots.formats import plot_format

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_SENSORS = 12

_PHASE_COLOURS = {"P": "#d55e00", "S": "#009e73", "Rayleigh": "#cc79a7", None: "#b08800"}
_UNITS = ((3 * 86_400, 86_400, "Days"), (3 * 3600, 3600, "Hours"), (1200, 60, "Minutes"), (-1, 1, "Seconds"))
_LABEL_WIDTH = 0.08  # of a panel

_log = logging.getLogger(__name__)


class Picture:
    """A row for each of the first sensors: its input, and beside it the output of the filter named, if any."""

    def __init__(self, path: Path, filter_name: str | None = None) -> None:
        self._path, self._kind = path, plot_format(path)
        self._columns = [RAW, filter_name] if filter_name else [RAW]
        self._rows: dict[SensorId, dict[str, Envelope]] = {}
        self._left_out = False

    @property
    def sensors(self) -> list[SensorId]:
        return list(self._rows)

    def watch(self, outputs: Iterable[Output]) -> Iterator[Output]:
        """Pass `outputs` on, taking note of their waveforms."""
        for output in outputs:
            if isinstance(output, Waveform) and output.filter in self._columns:
                if output.sensor in self._rows or len(self._rows) < MAX_SENSORS:
                    row = self._rows.setdefault(output.sensor, {})
                    row.setdefault(output.filter, Envelope(output)).add(output)
                else:
                    self._left_out = True
            yield output

    def save(self, triggers: list[Trigger], units: Mapping[SensorId, str]) -> None:
        from matplotlib.figure import Figure

        if not self._rows:
            raise DataError("there are no samples to draw between --start and --end")
        height = 4.5 if len(self._rows) == 1 else 0.6 + 2.1 * len(self._rows)
        figure = Figure((14, height), dpi=110, layout="constrained")
        grid = figure.subplots(len(self._rows), len(self._columns), sharex="row", squeeze=False)
        for row, (sensor, envelopes) in zip(grid, self._rows.items(), strict=True):
            origin_ns = envelopes[RAW].origin_ns // NS * NS
            span_s = np.nanmax(envelopes[RAW].line()[0])
            unit_s, unit = next((size, name) for least, size, name in _UNITS if span_s > least)
            for axes, name in zip(row, self._columns, strict=True):
                axes.set_title(f"{sensor}   {name or 'raw'}", loc="left", fontsize=10)
                axes.set_xlabel(f"{unit} after {format_time(origin_ns)}", fontsize=8)
                if name in envelopes:
                    peak = _draw_traces(axes, envelopes[name], origin_ns, unit_s, "#0b5394" if name else "#444444")
                    axes.set_title(
                        f"peak {peak:.3g} {units.get(sensor, '')}", loc="right", fontsize=8, parse_math=False
                    )
                _draw_triggers(axes, [t for t in triggers if t.sensor == str(sensor)], origin_ns, unit_s)
        with atomic_write(self._path) as file:
            figure.savefig(file, format=self._kind)
        if self._left_out:
            _log.warning("%s shows only the first %d sensors", self._path, MAX_SENSORS)


def _draw_traces(axes: "Axes", envelope: Envelope, origin_ns: int, unit_s: int, colour: str) -> float:
    """The components share one scale, less their offsets. Return their peak."""
    times_s, values = envelope.line()
    values = values - np.nanmean(values, axis=1, keepdims=True)
    peak = np.nanmax(np.abs(values))
    for row, trace in enumerate(values):
        times = (times_s + (envelope.origin_ns - origin_ns) / NS) / unit_s
        axes.plot(times, 0.55 * trace / (peak or 1) - row, color=colour, linewidth=0.5)
    axes.set_yticks(-np.arange(len(values)), list(envelope.components))
    axes.set_ylim(0.4 - len(values), 0.9)
    axes.margins(x=0)
    axes.tick_params(labelsize=8)
    return float(peak)


def _draw_triggers(axes: "Axes", triggers: list[Trigger], origin_ns: int, unit_s: int) -> None:
    """A label takes the first of two lines that has room, and is left out if neither has."""
    left, right = axes.get_xlim()
    free_from = [left, left]
    for trigger in triggers:
        at, colour = (to_ns(trigger.time) - origin_ns) / NS / unit_s, _PHASE_COLOURS[trigger.phase]
        axes.axvline(at, color=colour, linewidth=0.9, alpha=0.8, zorder=1)
        if (line := next((line for line, edge in enumerate(free_from) if edge <= at), None)) is not None:
            free_from[line] = at + _LABEL_WIDTH * (right - left)
            toward = "" if trigger.back_azimuth_deg is None else f" {trigger.back_azimuth_deg:.0f}°"
            label = f" {trigger.phase or '?'}{toward}"
            axes.text(at, 0.85 - 0.24 * line, label, color=colour, fontsize=8, va="top", clip_on=True)
