"""`rtpol init`: a configuration for what a SeedLink server has."""

import asyncio
import glob
import json
import os
import socket
import sys
import tomllib
from collections.abc import Iterator
from pathlib import Path

from rtpol._cli.setup.survey import Offered, obstacle, offered_sensors, shortfall, summary, survey
from rtpol._cli.terminal import counted
from rtpol._config.inventories import read_inventories
from rtpol._config.load import Config
from rtpol._config.schema import HTTP_PORT
from rtpol._core.errors import RtpolError, SettingsError
from rtpol._core.sensors.patterns import StreamPattern
from rtpol._core.sensors.record import SensorId
from rtpol._daemon.worker.sources import client_options
from rtpol._formats.inventories.fdsn import StationService, is_url
from rtpol._formats.paths import STANDARD_OUTPUT, check_output
from rtpol._seedlink.client.probe import probe

_MQTT_PORT = 1883
_PORTS_TRIED = 100
_MOST_NAMED = 24  # sensors of one kind; more get a wildcard even if it also matches some that cannot be used
_SLOW_BANDS = "LVUWRPTQ"  # SEED's codes for 1 Hz and less
_LINE = 116

_TEMPLATE = """\
# Written by `rtpol init`. `rtpol check --connect` tests it, and `rtpol run` starts the daemon.
# Paths are relative to this file. The manual's page "Configuration" describes every setting.

[[sources]]
seedlink = {seedlink}
# NET.STA.LOC.CHA, with * and ?. These match {sensors} with three components.
streams = {streams}
{inventory}

[mqtt]
# A broker inside rtpol, to begin with. To leave it running, install Mosquitto and write "mqtt://HOST:1883".
url = "embedded://127.0.0.1:{mqtt_port}"

[http]
# The dashboard, /metrics, /healthz and /readyz.
listen = "127.0.0.1:{http_port}"
{limit}
# With no tables of your own, the usual filters and triggers run; `rtpol check` lists them.
# To choose, name them like this. `rtpol filter --help` and `rtpol detect --help` list the settings.
#
# [filters.clean]
# method = "du-gated"
#
# [triggers.nearby]
# preset = "local"
"""
_INVENTORY_NOTE = "# Station metadata gives gains, directions and the coordinates that earthquakes need.\n"
_NO_INVENTORY = '# inventory = "stations.xml"   # or a folder, or the URL of an FDSN station service'


def write_configuration(server: str, streams: list[str], inventories: list[str], output: Path) -> None:
    """The file is written last, and only if it would work."""
    _check_new(output)
    folder = output.absolute().parent
    source = {"seedlink": server.strip().removeprefix("seedlink://"), "streams": streams or ["*.*.*.*"]}
    asked = Config.build({"sources": [source]}, folder)
    offered = offered_sensors(asyncio.run(probe(client_options(asked, 0))).channels)
    _require_sensors(asked, shortfall(survey(offered, asked, []), with_inventory=False))
    chosen = _chosen(offered)
    text = _text(asked, _patterns(asked.patterns(), chosen, offered), len(chosen), inventories)
    config = Config.build(tomllib.loads(text), folder)
    epochs = read_inventories(config, lambda url, wanted: StationService.parse(url).fetch(wanted))
    findings = survey(chosen, config, epochs)
    _require_sensors(config, shortfall(findings, bool(inventories)))
    _write(text, output)
    print("\n".join([*summary(findings, config), *_left_out(offered, chosen)]), file=sys.stderr)
    if output != STANDARD_OUTPUT:
        option = "" if output == Path("config.toml") else f" -c {output}"
        print(
            f"Wrote {output}. Start with `rtpol run{option}`, and open http://{config.http_address}/", file=sys.stderr
        )


def _check_new(output: Path) -> None:
    if output != STANDARD_OUTPUT:
        check_output(output)
        if os.path.lexists(output):
            raise SettingsError(f"{output} exists, and init never overwrites a file; give another name with -o")


def _require_sensors(config: Config, problem: str) -> None:
    if problem:
        raise RtpolError(f"SeedLink {config.tables.sources[0].address} {problem}; nothing was written")


def _chosen(offered: Offered) -> Offered:
    """A slow stream is a copy of its station's faster one, if there is one."""
    usable = {sensor: components for sensor, components in offered.items() if not obstacle(sensor, components)}
    fast = {sensor[:2] for sensor in usable if not _is_slow(sensor)}
    return {sensor: codes for sensor, codes in usable.items() if not (_is_slow(sensor) and sensor[:2] in fast)}


def _is_slow(sensor: SensorId) -> bool:
    return len(sensor.band) == 2 and sensor.band[0] in _SLOW_BANDS


def _patterns(asked: list[StreamPattern], chosen: Offered, offered: Offered) -> list[str]:
    """One wildcard for each network and kind of sensor, never wider than what was asked for."""
    groups: dict[StreamPattern, list[SensorId]] = {}
    for sensor in chosen:
        pattern = next(pattern for pattern in asked if pattern.matches_sensor(sensor))
        groups.setdefault(pattern._replace(network=sensor.network, channel=_channels(sensor)), []).append(sensor)
    others = offered.keys() - chosen.keys()
    patterns: list[StreamPattern] = []
    for pattern, sensors in groups.items():
        is_exact = not any(map(pattern.matches_sensor, others))
        if len(sensors) > (1 if is_exact else _MOST_NAMED):
            patterns.append(pattern)
        else:
            patterns += (StreamPattern(*sensor[:3], _channels(sensor)) for sensor in sensors)
    return list(map(str, patterns))


def _channels(sensor: SensorId) -> str:
    return sensor.band + ("?" if len(sensor.band) == 2 else "*")


def _left_out(offered: Offered, chosen: Offered) -> Iterator[str]:
    reasons: dict[str, list[SensorId]] = {}
    for sensor, components in offered.items():
        if sensor not in chosen:
            reasons.setdefault(obstacle(sensor, components) or "its station has a faster one", []).append(sensor)
    for reason, sensors in reasons.items():
        yield f"Left out: {sensors[0]}{f' and {len(sensors) - 1} more like it' * (len(sensors) > 1)}, as {reason}."


def _text(asked: Config, patterns: list[str], count: int, inventories: list[str]) -> str:
    names = [name if is_url(name) else _relative(name, asked.folder) for name in inventories]
    inventory = f"inventory = {_quoted(names[0]) if len(names) == 1 else _array(names)}" if names else _NO_INVENTORY
    return _TEMPLATE.format(
        seedlink=_quoted(str(asked.tables.sources[0].address)),
        sensors=counted(count, "sensor"),
        streams=_array(patterns),
        inventory=_INVENTORY_NOTE + inventory,
        mqtt_port=_free_port(_MQTT_PORT),
        http_port=_free_port(HTTP_PORT),
        limit=f"\n[sensors]\nlimit = {2 * count}\n" if count > asked.tables.sensors.limit else "",
    )


def _relative(name: str, folder: Path) -> str:
    """To the configuration's folder, if it lies within it."""
    if name.startswith("~") or Path(name).is_absolute():
        return name
    path = Path.cwd() / name
    if path.is_relative_to(folder):
        return str(path.relative_to(folder))
    return str(path if path.exists() else glob.escape(str(Path.cwd())) / Path(name))


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _array(texts: list[str]) -> str:
    lines = [""]
    for item in map(_quoted, texts):
        if lines[-1] and len(lines[-1] + item) > _LINE - len("inventory = "):
            lines.append("")
        lines[-1] += f"{item}, "
    return f"[{lines[0][:-2]}]" if len(lines) == 1 else "[\n" + "".join(f"    {line[:-1]}\n" for line in lines) + "]"


def _free_port(usual: int) -> int:
    """The usual one, or the next that nothing listens on."""
    for port in range(usual, usual + _PORTS_TRIED):
        try:
            socket.create_server(("127.0.0.1", port)).close()
        except OSError:
            continue
        return port
    return usual


def _write(text: str, output: Path) -> None:
    if output == STANDARD_OUTPUT:
        print(text, end="")
        return
    try:
        with output.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise RtpolError(f"{output} cannot be written: {error.strerror}") from None
