"""The arguments and options that the file commands share."""

import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

from rtpol._core.errors import SettingsError

Files = Annotated[
    list[str],
    typer.Argument(metavar="FILE...", help="Recordings: files, folders or globs; miniSEED, or what ObsPy reads."),
]
InventoryOption = Annotated[
    list[str] | None,
    typer.Option(
        "--inventory",
        metavar="I",
        help="Station metadata: a file, a folder, a glob or an FDSN station service's URL. Repeatable.",
    ),
]
RenameOption = Annotated[
    list[str] | None,
    typer.Option(
        "--rename", metavar="OLD=NEW", help="Read a code as another, such as EHU=EHZ or XX.OLD=XX.NEW. Repeatable."
    ),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="A setting, such as window_s=60 or band_hz=1,10. Repeatable."),
]
ConfigOption = Annotated[
    Path | None,
    typer.Option("-c", "--config", metavar="TOML", help="Take the settings and the inventory from this configuration."),
]
PlotOption = Annotated[Path | None, typer.Option("--plot", metavar="PNG", help="Also draw a picture.")]


def parse_settings(pairs: list[str] | None) -> dict[str, Any]:
    """Values are read as in TOML, but text needs no quotes and a list no brackets. A later one replaces an earlier."""
    settings: dict[str, Any] = {}
    for pair in pairs or ():
        key, _, text = (part.strip() for part in pair.partition("="))
        if not key or not text:
            raise SettingsError(f"--set takes KEY=VALUE, such as window_s=60; found {pair!r:.80}")
        if "," in text or text[0] + text[-1] in ("[]", "()"):
            settings[key] = [_value(item.strip()) for item in text.strip("[]()").split(",") if item.strip()]
        else:
            settings[key] = _value(text)
    return settings


def _value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text.lower() if text in ('True', 'False') else text}")["value"]
    except (ValueError, RecursionError):
        return text
