"""`rtpol analyze`."""

from pathlib import Path
from typing import Annotated

import typer

from rtpol._cli.options import Files, InventoryOption, PlotOption, RenameOption, SetOption, parse_settings
from rtpol._cli.terminal import file_job, tracked_reading


def analyze(
    files: Files,
    method: Annotated[str, typer.Option(metavar="M", help="Any filter method.")] = "covariance",
    settings: SetOption = None,
    inventory: InventoryOption = None,
    rename: RenameOption = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="OUT.csv", help="Without this or --plot: standard output.")
    ] = None,
    plot: PlotOption = None,
    table: Annotated[
        str | None,
        typer.Option(metavar="ROWS", help="time-frequency, time or frequency; by default the first the method has."),
    ] = None,
    every: Annotated[float | None, typer.Option(metavar="S", help="Write one time in every S seconds.")] = None,
    sensor: Annotated[str | None, typer.Option(metavar="NET.STA.LOC.BI", help="Only these; * and ? match.")] = None,
    start: Annotated[str | None, typer.Option(metavar="T", help="Analyse from this time.")] = None,
    end: Annotated[str | None, typer.Option(metavar="T", help="Analyse up to this time.")] = None,
    noise: Annotated[
        tuple[str, str] | None, typer.Option(metavar="START END", help="Fix the noise estimate on this window.")
    ] = None,
) -> None:
    """Polarization attributes against time, or time and frequency, as CSV and as a figure."""
    from rtpol._filters.running import FilterRecipe
    from rtpol._offline.analysis.analysis import analyses, chosen, time_span
    from rtpol._offline.analysis.output import write_analyses
    from rtpol._offline.analysis.table import CsvTable
    from rtpol._offline.inputs import Inputs
    from rtpol._offline.job import noise_window
    from rtpol._offline.segments import segments

    with file_job() as bars:
        recipe, csv = FilterRecipe.parse(method, parse_settings(settings)), CsvTable(table, every)
        window, span = noise_window(noise), time_span(start, end)
        inputs = Inputs.checked(files, inventory, rename, None, [output, plot])
        found = segments(tracked_reading(bars, inputs), inventory)
        if output or plot:
            bars.add_task("Analysing", total=None)
        write_analyses(analyses(chosen(found, sensor), recipe, window, span), csv, output, plot)
