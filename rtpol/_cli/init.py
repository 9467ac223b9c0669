"""`rtpol init`."""

from pathlib import Path
from typing import Annotated

import typer

from rtpol._cli.options import InventoryOption, file_name
from rtpol._cli.terminal import warnings_shown


def init(
    server: Annotated[str, typer.Argument(metavar="SERVER", help="A SeedLink server, as HOST or HOST:PORT.")],
    streams: Annotated[
        list[str] | None, typer.Option(metavar="PATTERN", help="Take only these, such as 'BK.*.*.BH?'. Repeatable.")
    ] = None,
    inventory: InventoryOption = None,
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="TOML", parser=file_name, help="A new file; - is standard output.")
    ] = Path("config.toml"),
) -> None:
    """Ask a SeedLink server what it has, and write a working configuration."""
    from rtpol._cli.setup.init import write_configuration

    with warnings_shown():
        write_configuration(server, streams or [], inventory or [], output)
