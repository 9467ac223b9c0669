"""Attributes as CSV."""

from collections.abc import Iterator
from datetime import timedelta

import numpy as np

from rtpol._core.errors import SettingsError
from rtpol._core.limits import MAX_WINDOW_S
from rtpol._core.settings import unknown
from rtpol._core.types import Array
from rtpol._formats.text import as_text_cell
from rtpol._offline.analysis.analysis import Analysis

KINDS = ["time-frequency", "time", "frequency"]


def _columns(analysis: Analysis, kind: str) -> dict[str, Array]:
    if kind == "frequency":
        return dict(analysis.spectra)
    return {name: values for name, values in analysis.values.items() if (values.ndim == 1) == (kind == "time")}


class CsvTable:
    """`kind` says what a row stands for: by default the first that the method has. An undefined value is left empty."""

    def __init__(self, kind: str | None, every_s: float | None) -> None:
        if kind is not None and kind not in KINDS:
            raise SettingsError(unknown("table", kind, KINDS))
        if every_s is not None and not 1e-6 <= every_s <= MAX_WINDOW_S:
            raise SettingsError(f"--every is {every_s:g}; allowed: 1e-06 to {MAX_WINDOW_S:g} s")
        self._kind, self._every_s, self._begun = kind, every_s, False

    def lines(self, analysis: Analysis) -> Iterator[str]:
        """The header, the first time; then the rows of each time in turn. A spectrum's time is the stretch's start."""
        offered = [kind for kind in KINDS if _columns(analysis, kind)]
        kind = self._kind or offered[0]
        if kind not in offered:
            raise SettingsError(f"{analysis.method} has no {kind} table; it has: {', '.join(offered)}")
        columns = _columns(analysis, kind)
        names = list(columns) if kind == "time" else ["frequency_hz", *columns]
        if not self._begun:
            self._begun = True
            yield ",".join(["sensor", "time", "seconds", *names]) + "\n"
        numbers = ",%.7g" * len(names) + "\n"
        for index, seconds in [(0, 0.0)] if kind == "frequency" else self._times(analysis.times_s):
            time = analysis.start + timedelta(seconds=seconds)
            lead = f"{as_text_cell(analysis.sensor)},{time:%Y-%m-%dT%H:%M:%S.%fZ},{seconds:.6f}"
            cells = [column if kind == "frequency" else column.T[index] for column in columns.values()]
            rows = [cells] if kind == "time" else np.array([analysis.frequencies_hz, *cells]).T.tolist()
            yield "".join(lead + (numbers % tuple(row)).replace("nan", "") for row in rows)

    def _times(self, times_s: Array) -> Iterator[tuple[int, float]]:
        spans = np.floor(times_s / self._every_s + 1e-9) if self._every_s else times_s
        for index in np.unique(spans, return_index=True)[1]:
            yield index, float(times_s[index])
