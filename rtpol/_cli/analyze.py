"""`rtpol analyze`."""

from typing import Annotated

import typer

from rtpol._cli.help import analysis_methods, lists
from rtpol._cli.options import (
    CsvOption,
    EndOption,
    Files,
    InventoryOption,
    PlotOption,
    RenameOption,
    SetOption,
    StartOption,
    check_name,
    parse_settings,
)
from rtpol._cli.terminal import file_job, tracked_reading


@lists(analysis_methods)
def analyze(
    files: Files,
    method: Annotated[str, typer.Option(metavar="M", help="One of the methods below.")] = "covariance",
    settings: SetOption = None,
    inventory: InventoryOption = None,
    rename: RenameOption = None,
    output: CsvOption = None,
    plot: PlotOption = None,
    table: Annotated[
        str | None,
        typer.Option(metavar="ROWS", help="time-frequency, time or frequency; by default the first the method has."),
    ] = None,
    every: Annotated[float | None, typer.Option(metavar="S", help="Write one time in every S seconds.")] = None,
    sensor: Annotated[str | None, typer.Option(metavar="NET.STA.LOC.BI", help="Only these; * and ? match.")] = None,
    start: StartOption = None,
    end: EndOption = None,
    noise: Annotated[
        tuple[str, str] | None, typer.Option(metavar="START END", help="Fix the noise estimate on this window.")
    ] = None,
) -> None:
    """Polarization attributes against time, or time and frequency, as CSV and as a figure."""
    from rtpol._offline.analysis.analysis import analyses, analysis_recipe
    from rtpol._offline.analysis.output import write_analyses
    from rtpol._offline.analysis.table import CsvTable
    from rtpol._offline.inputs import Inputs
    from rtpol._offline.windows import noise_window, time_window

    with file_job() as bars:
        recipe, csv = analysis_recipe(method, parse_settings(settings)), CsvTable(table, every)
        fixed, window = noise_window(noise), time_window(start, end)
        inputs = Inputs.checked(files, inventory, rename, outputs=[output, plot])
        check_name(output, "csv")
        recordings = tracked_reading(bars, inputs)
        found = analyses(recordings, inputs.epochs(recordings.sensors), recipe, fixed, window, sensor)
        if output or plot:
            bars.add_task("Analysing", total=None)
        write_analyses(found, csv, output, plot)
