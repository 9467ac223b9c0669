"""The arguments and options that the file commands share."""

import sys
import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

from rtpol._core.errors import SettingsError
from rtpol._formats.paths import STANDARD_OUTPUT

_FORMATS = (
    "sac segy sgy su seg2 gse gse2 gcf wav asc ascii slist tspair h5 hdf5 asdf nc mat npy npz pkl pickle parquet "
    "mseed csv tsv xml json jsonl xls xlsx ods png jpg pdf svg gz bz2 xz zip tar tgz"
)


def file_name(text: str | Path) -> Path:
    """Parses an output's name, whose closing slash a Path would lose."""
    if str(text).endswith(("/", "/.")) or not text:
        raise typer.BadParameter(f"{text!r} names a folder; give a file's name")
    return Path(text)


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
    typer.Option("--set", metavar="KEY=VALUE", help="Change a setting; a list needs only commas. Repeatable."),
]
ConfigOption = Annotated[
    Path | None,
    typer.Option("-c", "--config", metavar="TOML", help="Take the settings and the inventory from this configuration."),
]
PlotOption = Annotated[
    Path | None,
    typer.Option("--plot", metavar="PNG", parser=file_name, help="Draw a picture: .png, .pdf, .svg or .jpg."),
]
StartOption = Annotated[str | None, typer.Option("--start", metavar="T", help="Leave out what comes before this time.")]
EndOption = Annotated[str | None, typer.Option("--end", metavar="T", help="Leave out what comes after this time.")]
MiniseedOption = Annotated[
    Path | None,
    typer.Option(
        "-o", "--output", metavar="OUT.mseed", parser=file_name, help="Float32 miniSEED; - is standard output."
    ),
]
CsvOption = Annotated[
    Path | None,
    typer.Option(
        "-o", "--output", metavar="OUT.csv", parser=file_name, help="Without this or --plot: standard output."
    ),
]


def check_name(output: Path | None, kind: str) -> None:
    """Refuse a name that promises another format than `kind`, which is "csv" or "mseed"."""
    if output and (suffix := output.suffix[1:].lower()) != kind and suffix in _FORMATS.split():
        written, fitting = {"csv": "CSV", "mseed": "miniSEED"}[kind], output.with_suffix(f".{kind}")
        raise SettingsError(f"the output is always {written}, so the name {output} would mislead; use {fitting}")


def check_waveform_output(output: Path | None, plot: Path | None) -> None:
    check_name(output, "mseed")
    if not output and not plot:
        raise SettingsError("give -o OUT.mseed, --plot PNG, or both")
    if output == STANDARD_OUTPUT and sys.stdout.isatty():
        raise SettingsError("-o - would write miniSEED to the terminal; send it to a pipe or a file")


def parse_settings(pairs: list[str] | None) -> dict[str, Any]:
    """Values are read as in TOML, but text needs no quotes and a list no brackets. A later one replaces an earlier."""
    settings: dict[str, Any] = {}
    for pair in pairs or ():
        key, _, text = (part.strip() for part in pair.partition("="))
        if not key or not text:
            raise SettingsError(f"--set takes KEY=VALUE, as --help lists them; found {pair!r:.80}")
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
