"""`rtpol earthquakes`."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rtpol._cli.help import Rows, defaults_of, lists
from rtpol._cli.options import ConfigOption, InventoryOption, PlotOption, RenameOption, parse_settings
from rtpol._cli.terminal import counted, file_job, tracked_job
from rtpol._core.errors import SettingsError

if TYPE_CHECKING:
    from rtpol._core.results.earthquake import SensorCheck


_UNLISTED = ("enabled", "layers", "magnitude", "corrections")  # of no use with --set, or tables


class EarthquakeFormat(StrEnum):
    TABLE = "table"
    JSONL = "jsonl"
    CSV = "csv"
    QUAKEML = "quakeml"
    GEOJSON = "geojson"


def _listing() -> tuple[str, Rows]:
    from rtpol._earthquakes.settings import EarthquakeSettings, MagnitudeSettings

    def single(settings_type: Any, prefix: str) -> str:
        found = (text.partition("=") for text in defaults_of(settings_type).split("  "))
        return "  ".join(f"{prefix}{name}={value}" for name, _, value in found if name not in _UNLISTED)

    return "Settings", [("location", single(EarthquakeSettings, "")), ("size", single(MagnitudeSettings, "magnitude."))]


@lists(_listing)
def earthquakes(
    files: Annotated[
        list[str] | None,
        typer.Argument(metavar="FILE...", help="Recordings: files, folders or globs; miniSEED, or what ObsPy reads."),
    ] = None,
    inventory: InventoryOption = None,
    picks: Annotated[
        Path | None,
        typer.Option(metavar="CSV", help="Another picker's picks in place of recordings: station, phase and time."),
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="A setting, such as min_stations=4 or magnitude.constant=-2.4. Repeatable.",
        ),
    ] = None,
    kind: Annotated[
        EarthquakeFormat, typer.Option("--format", case_sensitive=False, help="What to print.")
    ] = EarthquakeFormat.TABLE,
    plot: PlotOption = None,
    rename: RenameOption = None,
    config: ConfigOption = None,
) -> None:
    """Print the earthquakes that the daemon would locate, and the sensors that they show to be turned or late."""
    from dataclasses import replace

    from rtpol._earthquakes.settings import EarthquakeSettings
    from rtpol._earthquakes.stations import station_of
    from rtpol._formats.earthquakes.picks import read_picks
    from rtpol._formats.earthquakes.writing import FORMATS
    from rtpol._offline.earthquakes.library import default_plan
    from rtpol._offline.earthquakes.locate import locate
    from rtpol._offline.earthquakes.picks import pick_evidence
    from rtpol._offline.inputs import Inputs
    from rtpol._offline.plans import configured_triggers
    from rtpol._offline.plots.formats import plot_format

    if bool(files) == bool(picks):
        raise SettingsError("give either recordings or --picks" + ", not both" * bool(files))
    if picks and rename:
        raise SettingsError("--rename is for recordings; change the codes in the picks' file instead")
    with file_job() as bars:
        inputs = Inputs.checked(files, inventory, rename, config, [plot], [picks])
        if not inputs.inventories:
            raise SettingsError("locating earthquakes needs the stations' coordinates: give --inventory")
        table = inputs.config.values.get("earthquakes", {}) if inputs.config else {}
        chosen = EarthquakeSettings.parse(_changed(table, parse_settings(settings)), "earthquakes")
        if plot:
            plot_format(plot)
        if picks:
            epochs, recordings = inputs.epochs(()), None
            listed = read_picks(picks, {station_of(epoch.sensor) for epoch in epochs})
            located, source = locate(pick_evidence(listed), epochs, chosen), counted(len(listed), "pick")
        else:
            plan = default_plan(chosen)
            if inputs.config:
                plan = replace(configured_triggers(inputs.config, None, {}), clip_counts=plan.clip_counts)
            job = tracked_job(bars, "Detecting", inputs, plan)
            teleseismic = [one.name for one in plan.triggers if one.preset == "teleseismic"]
            located, epochs, recordings = locate(job.run(), job.epochs, chosen, teleseismic), job.epochs, job.recordings
            source = f"{len(job.report.processed)} of {counted(len(recordings.sensors), 'sensor')}"
        if plot:
            from rtpol._offline.plots.earthquakes import save_overview

            save_overview(plot, located.earthquakes, epochs, chosen, recordings)
    typer.echo(FORMATS[kind].write(located.earthquakes), nl=False)
    if lines := _check_lines(located.checks):
        typer.echo(
            "\n".join(["", *lines] if kind == EarthquakeFormat.TABLE else lines), err=kind != EarthquakeFormat.TABLE
        )
    print(f"{counted(len(located.earthquakes), 'earthquake')} from {source}", file=sys.stderr)


def _changed(table: dict[str, Any], changes: dict[str, Any], depth: int = 2) -> dict[str, Any]:
    """Dots lead into tables, but only `depth` of them: the keys of magnitude.corrections have dots of their own."""
    table = dict(table)
    for key, value in changes.items():
        name, dot, rest = key.partition(".")
        if dot and depth:
            inner = table.get(name)
            table[name] = _changed(inner if isinstance(inner, dict) else {}, {rest: value}, depth - 1)
        else:
            table[key.strip("\"'")] = value
    return table


def _check_lines(checks: "list[SensorCheck]") -> list[str]:
    if faulty := [check for check in checks if check.faults]:
        return ["Sensors to check:", *(f"  {check.sensor}: {check.message}" for check in faulty)]
    return (
        ["No sensor is shown to be turned or off in time; it takes several earthquakes to show one."] if checks else []
    )
