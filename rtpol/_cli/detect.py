"""`rtpol detect`."""

import sys
from enum import StrEnum
from typing import Annotated

import typer

from rtpol._cli.help import lists, presets
from rtpol._cli.options import (
    ConfigOption,
    EndOption,
    Files,
    InventoryOption,
    PlotOption,
    RenameOption,
    SetOption,
    StartOption,
    parse_settings,
)
from rtpol._cli.terminal import counted, file_job, tracked_job


class TriggerFormat(StrEnum):
    JSONL = "jsonl"
    CSV = "csv"
    USGS = "usgs"
    QUAKEML = "quakeml"


@lists(presets)
def detect(
    files: Files,
    preset: Annotated[str | None, typer.Option(metavar="P", help="One of the presets below.  [default: local]")] = None,
    settings: SetOption = None,
    kind: Annotated[
        TriggerFormat, typer.Option("--format", case_sensitive=False, help="What to print.")
    ] = TriggerFormat.JSONL,
    inventory: InventoryOption = None,
    rename: RenameOption = None,
    plot: PlotOption = None,
    start: StartOption = None,
    end: EndOption = None,
    config: ConfigOption = None,
    name: Annotated[
        str | None, typer.Option("--name", metavar="NAME", help="With -c: only this one of its triggers.")
    ] = None,
) -> None:
    """Print the triggers that the daemon would find in recordings."""
    from rtpol._formats.trigger_formats import FORMATS
    from rtpol._offline.inputs import Inputs
    from rtpol._offline.job import last_revisions
    from rtpol._offline.plans import configured_triggers, trigger_plan
    from rtpol._offline.plots.picture import Picture
    from rtpol._offline.windows import time_window

    with file_job() as bars:
        inputs, changes = Inputs.checked(files, inventory, rename, config, [plot]), parse_settings(settings)
        inputs.check_choice(name, "--preset", preset)
        if inputs.config:
            plan = configured_triggers(inputs.config, name, changes)
        else:
            plan = trigger_plan(preset or "local", changes)
        picture = Picture(plot) if plot else None
        job = tracked_job(bars, "Detecting", inputs, plan, window=time_window(start, end))
        triggers = last_revisions(picture.watch(job.run()) if picture else job.run())
        if picture:
            picture.save(triggers, job.units)
    typer.echo(FORMATS[kind](triggers), nl=False)
    sensors = counted(len(job.recordings.sensors), "sensor")
    print(f"{counted(len(triggers), 'trigger')}; {len(job.report.processed)} of {sensors} searched", file=sys.stderr)
