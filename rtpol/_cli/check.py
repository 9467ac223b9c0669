"""`rtpol check`: what a configuration would do, and whether its servers answer."""

import asyncio
from collections.abc import Iterator

import aiomqtt

from rtpol._config.checks import check_for_daemon
from rtpol._config.load import Config
from rtpol._core.errors import RtpolError, SettingsError
from rtpol._core.inventory import TRIPLES
from rtpol._core.patterns import Share
from rtpol._core.record import SensorId
from rtpol._daemon.assignment import Assignment
from rtpol._daemon.worker.sources import client_options
from rtpol._pipeline.suitability import lookaheads
from rtpol._publish.codes import OutputCodes
from rtpol._publish.mqtt import connect
from rtpol._seedlink.client.client import probe

_RATES_HZ = (1.0, 20.0, 40.0, 100.0, 200.0, 500.0)


def check(config: Config, try_servers: bool) -> None:
    """Print a report. Raise SettingsError for a fault in the configuration, and RtpolError if a server fails."""
    assignment = Assignment(config, check_for_daemon(config), Share(), Share())
    print("\n".join(_describe(assignment)), flush=True)
    if try_servers and (failures := asyncio.run(_try_servers(assignment))):
        raise RtpolError("; ".join(failures))
    print("The configuration is valid.")


def _describe(assignment: Assignment) -> Iterator[str]:
    config = assignment.config
    for source in config.tables.sources:
        streams = ", ".join(source.streams[:6]) + (f" and {len(source.streams) - 6} more" * (len(source.streams) > 6))
        yield f"SeedLink   {source.address}{' with TLS' * source.uses_tls}: {streams}"
    if config.inventory_names():
        yield f"Inventory  {len({epoch.sensor for epoch in assignment.epochs})} sensors"
    yield f"MQTT       {config.broker}, under {config.tables.mqtt.prefix}/"
    if config.tables.datalink:
        yield f"DataLink   {config.tables.datalink.address}"
    yield f"HTTP       http://{config.http_address}/"
    yield f"State      {config.state_folder}"
    table = lookaheads(config.plan, _RATES_HZ)
    yield f"\n{'Look-ahead in seconds':38}" + "".join(f"{rate:>6g} Hz" for rate in _RATES_HZ)
    for name, cells in table.items():
        yield f"{name:38}" + "".join(f"{'off':>9}" if isinstance(cell, str) else f"{cell:9.4g}" for cell in cells)
    for name, cells in table.items():
        if reasons := [cell for cell in cells if isinstance(cell, str)]:
            yield f"  {name} is off where: {reasons[-1]}"
    yield ""


async def _try_servers(assignment: Assignment) -> list[str]:
    config, failures = assignment.config, []
    sensors: dict[SensorId, set[str]] = {}
    for number in range(len(config.tables.sources)):
        try:
            sensors |= await _list_sensors(config, number)
        except RtpolError as error:
            failures.append(str(error))
    if config.broker.scheme != "embedded":
        try:
            async with connect(assignment.config.mqtt_broker()):
                print(f"{config.broker} accepts us")
        except aiomqtt.MqttError as error:
            failures.append(f"{config.broker}: {error}")
    if table := config.tables.datalink:
        from rtpol._publish.datalink import identify

        if clash := OutputCodes().first_clash(sensors, config.datalink_filters()):
            raise SettingsError(clash)
        try:
            print(f"DataLink {table.address} is {await identify(table.address, table.timeout_s)!r:.120}")
        except RtpolError as error:
            failures.append(str(error))
    return failures


async def _list_sensors(config: Config, number: int) -> dict[SensorId, set[str]]:
    options = client_options(config, number)
    found = await probe(options)
    sensors: dict[SensorId, set[str]] = {}
    for channel in found.channels:
        sensors.setdefault(SensorId(*channel[:3], channel.channel[:-1]), set()).add(channel.channel[-1])
    print(
        f"SeedLink {options.address} is {found.server!r:.120}, version {found.protocol}, with {len(sensors)} sensors:"
    )
    for sensor, codes in sensors.items():
        triple = next(filter(codes.issuperset, TRIPLES), None)
        print(f"  {sensor!s:16} {triple or ''.join(sorted(codes)) + '  cannot be used: it needs three components'}")
    for pattern in options.patterns:
        if not any(map(pattern.matches_sensor, sensors)):
            print(f"  nothing matches {pattern}")
    if not sensors:
        raise RtpolError(f"SeedLink {options.address} has no stream that matches")
    return sensors
