"""`rtpol section`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from rtpol._cli.help import lists, section_methods
from rtpol._cli.options import (
    EndOption,
    Files,
    InventoryOption,
    MiniseedOption,
    PlotOption,
    RenameOption,
    SetOption,
    StartOption,
    check_waveform_output,
    parse_settings,
)
from rtpol._cli.terminal import counted, file_job, tracked_reading


@lists(section_methods)
def section(
    files: Files,
    output: MiniseedOption = None,
    method: Annotated[str, typer.Option(metavar="M", help="One of the methods below.")] = "dop-tf",
    settings: SetOption = None,
    inventory: InventoryOption = None,
    rename: RenameOption = None,
    source: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="LAT LON", help="Offsets are distances from here to the stations of --inventory."),
    ] = None,
    offsets: Annotated[
        Path | None, typer.Option(metavar="CSV", help="Offsets from the columns station and offset_km or offset_m.")
    ] = None,
    spacing_km: Annotated[
        float | None, typer.Option(metavar="X", help="Stations lie this far apart, in the order of the input.")
    ] = None,
    plot: PlotOption = None,
    start: StartOption = None,
    end: EndOption = None,
) -> None:
    """Filter a record section, averaging across neighbouring stations."""
    from rtpol._formats.paths import atomic_write
    from rtpol._offline.inputs import Inputs
    from rtpol._offline.plots.formats import plot_format
    from rtpol._offline.section.methods import section_settings
    from rtpol._offline.section.offsets import LineGeometry
    from rtpol._offline.section.section import check_layout, filtered, read_section, write_section
    from rtpol._offline.windows import time_window

    with file_job() as bars:
        inputs = Inputs.checked(files, inventory, rename, outputs=[output, plot], others=[offsets])
        check_waveform_output(output, plot)
        kind = plot_format(plot) if plot else None
        parsed, layout = (
            section_settings(method, parse_settings(settings)),
            LineGeometry.of(source, offsets, spacing_km),
        )
        check_layout(layout, parsed, inventory)
        recordings = tracked_reading(bars, inputs)
        before = read_section(recordings, layout, inputs.epochs(recordings.sensors), time_window(start, end))
        task = bars.add_task("Filtering", total=sum(segment.samples.shape[1] for segment in before.segments))
        after = filtered(before, parsed, lambda samples: bars.advance(task, samples))
        if output:
            write_section(after, output)
        if plot:
            from rtpol._offline.plots.section import draw_section

            bars.add_task("Drawing", total=None)
            with atomic_write(plot) as file:
                draw_section(before, after, method).savefig(file, format=kind)
    sensors = counted(len(recordings.sensors), "sensor")
    print(f"Filtered {len(after.sensors)} of {sensors} into {output or plot}", file=sys.stderr)
