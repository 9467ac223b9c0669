"""`rtpol check`: what a configuration would do, and whether its servers answer."""

import asyncio
from collections.abc import Iterator

from rtpol._cli.setup.survey import Finding, offered_sensors, shortfall, summary, survey
from rtpol._cli.setup.unreachable import notification_warnings
from rtpol._cli.terminal import counted, warnings_shown
from rtpol._config.checks import check_for_daemon
from rtpol._config.inventories import cached_service
from rtpol._config.load import Config
from rtpol._config.notifications import notification_receivers
from rtpol._core.errors import RtpolError, SettingsError
from rtpol._core.sensors.inventory import ChannelEpoch
from rtpol._core.sensors.patterns import StreamPattern
from rtpol._core.times import format_time
from rtpol._daemon.worker.sources import client_options
from rtpol._formats.inventories.fdsn import ServiceError, StationService
from rtpol._pipeline.plan import TriggerPlan
from rtpol._pipeline.suitability import lookahead
from rtpol._publish.codes import OutputCodes
from rtpol._publish.mqtt import round_trip
from rtpol._publish.notifications.receiver import Receiver
from rtpol._seedlink.client.probe import probe
from rtpol._triggers.tuning import make_tuning

_RATES_HZ = (1.0, 20.0, 40.0, 100.0, 200.0, 500.0)


def check(config: Config, try_servers: bool) -> None:
    """Print a report. Raise SettingsError for a fault in the configuration, and RtpolError if a server fails.

    Nothing is written, and without `try_servers` nothing is contacted.
    """
    services = _Services(config, try_servers)
    with warnings_shown():
        epochs = check_for_daemon(config, services.ask)
    receivers = notification_receivers(config)
    print("\n".join([*_describe(config, epochs, services.lines, receivers), "", *_delays(config), ""]), flush=True)
    for warning in notification_warnings(config, receivers, epochs if services.all_known else None):
        print(warning, flush=True)
    if try_servers and (failures := services.failures + asyncio.run(_try_servers(config, epochs))):
        raise RtpolError("; ".join(failures))
    print("The configuration is valid.")


class _Services:
    """Station services, or the daemon's copies of their answers."""

    def __init__(self, config: Config, may_connect: bool) -> None:
        self._config, self._may_connect = config, may_connect
        self.lines: list[str] = []
        self.failures: list[str] = []
        self.all_known = True

    def ask(self, url: str, streams: list[StreamPattern]) -> list[ChannelEpoch]:
        state = "is not asked without --connect"
        if self._may_connect:
            try:
                epochs = StationService.parse(url).fetch(streams)
            except ServiceError as error:
                self.failures.append(str(error))
                state = "fails"
            else:
                self.lines.append(f"{url} answers")
                return epochs
        copy = cached_service(self._config, url).copy()
        kept = f"there is a copy from {format_time(copy.fetched_ns)}" if copy else "there is no copy yet"
        self.lines.append(f"{url} {state}; {kept}")
        self.all_known &= copy is not None
        return copy.epochs if copy else []


def _describe(
    config: Config, epochs: list[ChannelEpoch], services: list[str], receivers: list[Receiver]
) -> Iterator[str]:
    for source in config.tables.sources:
        streams = ", ".join(source.streams[:6]) + (f" and {len(source.streams) - 6} more" * (len(source.streams) > 6))
        yield f"SeedLink   {source.address}{' with TLS' * source.uses_tls}: {streams}"
    if epochs:
        sensors, stations = {e.sensor for e in epochs if e.component}, {tuple(e.sensor.split(".")[:2]) for e in epochs}
        yield f"Inventory  {counted(len(sensors), 'sensor')} at {counted(len(stations), 'station')}"
    yield from (f"Inventory  {line}" for line in services)
    yield f"MQTT       {config.broker}, under {config.tables.mqtt.prefix}/"
    if config.tables.datalink:
        yield f"DataLink   {config.tables.datalink.address}"
    yield from (f"Notify     {one.name}, through {one.service}" for one in receivers)
    yield f"HTTP       http://{config.http_address}/"
    yield f"State      {config.state_folder}"


def _delays(config: Config) -> Iterator[str]:
    filters, triggers = config.plan.filters, config.plan.triggers
    table = {f"filter {one.name} ({one.recipe.method})": [lookahead(one, r) for r in _RATES_HZ] for one in filters}
    table |= {f"trigger {one.name}": [_first_report_s(one, rate_hz) for rate_hz in _RATES_HZ] for one in triggers}
    yield f"{'Look-ahead in seconds':38}" + "".join(f"{rate:>6g} Hz" for rate in _RATES_HZ)
    for name, cells in table.items():
        yield f"{name:38}" + "".join(f"{'off':>9}" if isinstance(cell, str) else f"{cell:9.4g}" for cell in cells)
    if triggers:
        yield "  A trigger is first published this long after its wave stands out. Revisions refine it later."
    for name, cells in table.items():
        if reasons := [cell for cell in cells if isinstance(cell, str)]:
            yield f"  {name} is off where: {reasons[-1]}"


def _first_report_s(plan: TriggerPlan, rate_hz: float) -> float | str:
    try:
        tuning = make_tuning(rate_hz, plan.settings)
    except SettingsError as error:
        return str(error)
    return tuning.confirm / tuning.rate_hz


async def _try_servers(config: Config, epochs: list[ChannelEpoch]) -> list[str]:
    failures: list[str] = []
    findings: list[Finding] = []
    for number in range(len(config.tables.sources)):
        try:
            findings += await _try_source(config, number, epochs, failures)
        except RtpolError as error:
            failures.append(str(error))
    if findings := list(dict.fromkeys(findings)):
        print("\n".join(summary(findings, config)))
    usable = [one.sensor for one in findings if not one.obstacle]
    if len(usable) > (limit := config.tables.sensors.limit):
        failures.append(f"the servers offer {len(usable)} sensors, and sensors.limit is {limit}")
    if config.broker.scheme != "embedded":
        try:
            print(f"{config.broker} accepts us: {await round_trip(config.mqtt_broker(), config.tables.mqtt.prefix)}")
        except RtpolError as error:
            failures.append(str(error))
    if table := config.tables.datalink:
        from rtpol._publish.datalink import identify

        if clash := OutputCodes().first_clash(usable, config.datalink_filters()):
            raise SettingsError(clash)
        try:
            print(f"DataLink {table.address} is {await identify(table.address, table.timeout_s)!r:.120}")
        except RtpolError as error:
            failures.append(str(error))
    return failures


async def _try_source(config: Config, number: int, epochs: list[ChannelEpoch], failures: list[str]) -> list[Finding]:
    options = client_options(config, number)
    found = await probe(options)
    findings = survey(offered_sensors(found.channels), config, epochs)
    count = counted(len(findings), "sensor")
    print(f"SeedLink {options.address} is {found.server!r:.120}, version {found.protocol}, with {count}:")
    for finding in findings:
        print(f"  {finding.describe(bool(epochs))}")
    for pattern in options.patterns:
        if not any(pattern.matches_sensor(finding.sensor) for finding in findings):
            print(f"  nothing matches {pattern}")
    if not found.listed:
        print("  The server does not list its streams. These are the ones just heard, so slow ones may be missing.")
    if problem := shortfall(findings, bool(epochs and config.inventory_names(number))):
        failures.append(f"SeedLink {options.address} {problem}")
    return findings
