"""The `rtpol` command."""

import os
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from rtpol._cli.analyze import analyze
from rtpol._cli.daemon import check, demo, run, watch
from rtpol._cli.detect import detect
from rtpol._cli.earthquakes import earthquakes
from rtpol._cli.filter import filter
from rtpol._cli.help import Command
from rtpol._cli.init import init
from rtpol._cli.replay import replay
from rtpol._cli.reprocess import reprocess
from rtpol._cli.section import section
from rtpol._core.errors import RtpolError, SettingsError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)

COMMANDS: list[Callable[..., None]] = [
    init,
    run,
    demo,
    check,
    replay,
    watch,
    filter,
    detect,
    earthquakes,
    analyze,
    section,
    reprocess,
]
for command in COMMANDS:
    app.command(cls=Command)(command)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"rtpol {version('rtpol')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """Real-time polarization filters and triggers for three-component seismic data."""


def main() -> None:
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):  # our matrices are 3 by 3: more threads only spin
        os.environ.setdefault(name, "1")
    try:
        app(prog_name="rtpol")
    except (RtpolError, OSError) as error:
        print(f"rtpol: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, SettingsError) else 1)
