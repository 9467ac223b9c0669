"""What `rtpol analyze` writes."""

import logging
import sys
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

from rtpol._formats.paths import atomic_write
from rtpol._offline.analysis.analysis import Analysis
from rtpol._offline.analysis.table import CsvTable
from rtpol._offline.plots.formats import plot_format

_log = logging.getLogger(__name__)


def write_analyses(found: Iterable[Analysis], table: CsvTable, output: Path | None, plot: Path | None) -> None:
    """The table holds every stretch, and goes to standard output if no file is named. The figure shows the longest."""
    kind = plot_format(plot) if plot else None
    longest, count = None, 0
    with ExitStack() as files:
        csv = files.enter_context(atomic_write(output)) if output else sys.stdout.buffer
        for analysis in found:
            count += 1
            if output or not plot:
                csv.writelines(text.encode() for text in table.lines(analysis))
            if plot and (longest is None or _seconds(analysis) > _seconds(longest)):
                longest = analysis
    if plot and longest:
        from rtpol._offline.plots.analysis import draw_analysis

        with atomic_write(plot) as file:
            draw_analysis(longest).savefig(file, format=kind)
        if count > 1:
            _log.warning("%s shows only the longest of %d stretches; see --sensor, --start and --end", plot, count)


def _seconds(analysis: Analysis) -> float:
    return float(analysis.samples.shape[1] / analysis.rate_hz)
