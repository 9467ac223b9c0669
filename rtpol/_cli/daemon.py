"""`rtpol run`, `demo`, `check` and `watch`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from rtpol._cli.options import InventoryOption, RenameOption
from rtpol._core.errors import SettingsError

ConfigFile = Annotated[Path, typer.Option("-c", "--config", metavar="TOML", help="The configuration.")]
_USUAL_FILE = Path("config.toml")


def run(
    config: ConfigFile = _USUAL_FILE,
    shard: Annotated[str, typer.Option(metavar="I/N", help="Take share I (from 0) of N of the stations.")] = "0/1",
) -> None:
    """Run the daemon. SIGHUP reloads the configuration; Ctrl-C or SIGTERM stops it cleanly."""
    import asyncio

    from rtpol._config.load import load_config
    from rtpol._core.sensors.patterns import Share
    from rtpol._daemon.service.service import Service

    asyncio.run(Service(lambda: load_config(config), Share.parse(shard)).run())


def demo(
    files: Annotated[
        list[str] | None, typer.Argument(metavar="[FILE...]", help="Recordings of your own, in place of the demo's.")
    ] = None,
    inventory: InventoryOption = None,
    rename: RenameOption = None,
    speed: Annotated[float, typer.Option(metavar="X", help="Times real time.")] = 1.0,
    duration: Annotated[float | None, typer.Option(metavar="S", help="Stop after replaying for this long.")] = None,
    mqtt: Annotated[str | None, typer.Option(metavar="HOST:PORT", help="Where the embedded broker listens.")] = None,
    http: Annotated[str | None, typer.Option(metavar="HOST:PORT", help="Where the dashboard listens.")] = None,
) -> None:
    """Run the daemon on a simulated network, or on your recordings, with a replay server and the embedded broker."""
    if not files and (inventory or rename):
        raise SettingsError("--inventory and --rename apply to recordings of your own: name the files too")
    if duration is not None and not 0 < duration < math.inf:
        raise SettingsError(f"--duration must be a positive number of seconds, found {duration:g}")
    import asyncio

    from rtpol._cli.demo.run import run_demo

    asyncio.run(run_demo(files or [], inventory or [], rename, speed, duration, mqtt, http))


def check(
    config: ConfigFile = _USUAL_FILE,
    connect: Annotated[bool, typer.Option("--connect", help="Also try the servers and list their sensors.")] = False,
    kernels: Annotated[bool, typer.Option("--compile", help="Also compile and cache every method's kernels.")] = False,
) -> None:
    """Validate a configuration and print each filter's look-ahead."""
    from rtpol._cli.setup import check
    from rtpol._config.load import load_config

    check.check(load_config(config), connect)
    if kernels:
        from rtpol._daemon.worker.warm_up import warm_up_everything

        warm_up_everything()
        print("Every method's kernels are compiled.")


def watch(
    url: Annotated[str | None, typer.Argument(metavar="[URL]", help="The broker; mqtt://127.0.0.1:1883.")] = None,
    save: Annotated[Path | None, typer.Option(metavar="DIR", help="Save waveforms as an SDS archive.")] = None,
    prefix: Annotated[str | None, typer.Option(metavar="TOPIC", help="The topics' prefix; rtpol.")] = None,
    config: Annotated[
        Path | None, typer.Option("-c", "--config", metavar="TOML", help="Take the broker and its password from here.")
    ] = None,
    everything: Annotated[
        bool, typer.Option("--all", help="Also show each waveform, polarization, pick and internal message.")
    ] = False,
) -> None:
    """Show what arrives on MQTT."""
    import asyncio

    from rtpol._cli import watch
    from rtpol._config.load import Config, load_config

    base = load_config(config) if config else None
    given = {key: value for key, value in {"url": url, "prefix": prefix}.items() if value}
    table = {**(base.values.get("mqtt", {}) if base else {}), **given}
    chosen = Config.build({"mqtt": table, "filters": {}, "triggers": {}}, base.folder if base else Path())
    asyncio.run(watch.watch(chosen.mqtt_broker(), chosen.tables.mqtt.prefix, save, everything))
