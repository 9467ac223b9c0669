"""`rtpol reprocess`."""

import sys
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from rtpol._cli.options import InventoryOption, RenameOption
from rtpol._cli.terminal import counted, file_job, stage_meter
from rtpol._core.errors import RtpolError, SettingsError


def reprocess(
    archive: Annotated[Path, typer.Argument(metavar="SDS_DIR", help="The archive's top folder.")],
    config: Annotated[Path, typer.Option("-c", "--config", metavar="TOML", help="The filters and triggers to run.")],
    output: Annotated[Path, typer.Option("-o", "--output", metavar="DIR", help="A new folder, or one to resume.")],
    start: Annotated[str, typer.Option(metavar="T", help="The first time to process, in UTC.")],
    end: Annotated[str, typer.Option(metavar="T", help="The first time to leave out.")],
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler, in place of a local cluster.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=256, help="Local worker processes.  [default: one a core]")
    ] = None,
    independent: Annotated[
        bool, typer.Option("--independent-days", help="Run a sensor's days side by side; noise estimates then differ.")
    ] = False,
    inventory: InventoryOption = None,
    rename: RenameOption = None,
) -> None:
    """Run a configuration over an SDS archive, on Dask. Repeat the command to resume."""
    from rtpol._core.times import parse_time
    from rtpol._offline.inputs import Inputs
    from rtpol._offline.reprocess.cluster import require_dask
    from rtpol._offline.reprocess.run import Reprocessing

    require_dask()
    if scheduler and workers:
        raise SettingsError("--workers sizes the local cluster, so it cannot go with --scheduler")
    with file_job() as bars:
        inputs, window = Inputs.checked(None, inventory, None, config), (parse_time(start), parse_time(end))
        assert inputs.config
        job = Reprocessing(archive, inputs.config, inputs.epochs, output, window, independent, rename or [])
        done = job.run(scheduler, workers, partial(stage_meter, bars))
    earlier = f" ({done.resumed:,} by an earlier run)" if done.resumed else ""
    found = f"{counted(done.triggers, 'trigger')}, {counted(done.events, 'event')}"
    if done.why_no_earthquakes:
        print(f"No earthquakes were sought: {done.why_no_earthquakes}", file=sys.stderr)
    else:
        found += f", {counted(done.earthquakes, 'earthquake')}"
    print(f"Processed {counted(done.processed, 'sensor-day')}{earlier} into {output}: {found}", file=sys.stderr)
    if done.failed:
        raise RtpolError(f"{counted(done.failed, 'sensor-day')} failed; repeat the command to try again")
