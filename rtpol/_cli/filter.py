"""`rtpol filter`."""

import sys
from typing import Annotated

import typer

from rtpol._cli.help import filter_methods, lists
from rtpol._cli.options import (
    ConfigOption,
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
from rtpol._cli.terminal import counted, file_job, tracked_job


@lists(filter_methods)
def filter(
    files: Files,
    output: MiniseedOption = None,
    method: Annotated[str | None, typer.Option(metavar="M", help="One of the methods below.  [default: du]")] = None,
    settings: SetOption = None,
    noise: Annotated[
        tuple[str, str] | None, typer.Option(metavar="START END", help="Learn the noise from these times only.")
    ] = None,
    inventory: InventoryOption = None,
    rename: RenameOption = None,
    plot: PlotOption = None,
    start: StartOption = None,
    end: EndOption = None,
    config: ConfigOption = None,
    name: Annotated[str | None, typer.Option("--name", metavar="NAME", help="With -c: which of its filters.")] = None,
) -> None:
    """Filter recordings as the daemon would."""
    from rtpol._offline.filtering import draw_with_triggers, write_filtered
    from rtpol._offline.inputs import Inputs
    from rtpol._offline.plans import configured_filter, filter_plan, trigger_plan
    from rtpol._offline.plots.picture import Picture
    from rtpol._offline.windows import noise_window, time_window

    with file_job() as bars:
        inputs, changes = Inputs.checked(files, inventory, rename, config, [output, plot]), parse_settings(settings)
        check_waveform_output(output, plot)
        inputs.check_choice(name, "--method", method)
        if inputs.config:
            plan, triggers = configured_filter(inputs.config, name, changes), inputs.config.plan.triggers
        else:
            plan = filter_plan(method or "du", changes)
            triggers = trigger_plan("local", {}).triggers + trigger_plan("teleseismic", {}).triggers
        picture = Picture(plot, plan.filters[-1].name) if plot else None
        job = tracked_job(bars, "Filtering", inputs, plan, noise_window(noise), time_window(start, end))
        write_filtered(job, output, picture)
        if picture:
            bars.add_task("Drawing", total=None)
            draw_with_triggers(job, picture, triggers)
    sensors = counted(len(job.recordings.sensors), "sensor")
    print(f"Filtered {len(job.report.processed)} of {sensors} into {output or plot}", file=sys.stderr)
    if method is None and config is None:
        print("This was du, which loses amplitude; --method du-live or du-gated keeps it.", file=sys.stderr)
