"""What a server offers, and how much of it can be used."""

import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from rtpol._cli.terminal import counted
from rtpol._config.load import Config
from rtpol._core.sensors.channels import is_health
from rtpol._core.sensors.inventory import TRIPLES, ChannelEpoch, Inventory
from rtpol._core.sensors.record import SensorId
from rtpol._core.sensors.units import COUNTS
from rtpol._core.types import Frame
from rtpol._earthquakes.stations import Stations
from rtpol._pipeline.intake.orientation import orientation_at
from rtpol._seedlink.info import Channel

Offered = dict[SensorId, set[str]]  # components by sensor


@dataclass(frozen=True)
class Finding:
    """Metadata is that of the present, or else the latest, as a replayed recording needs."""

    sensor: SensorId
    components: str
    obstacle: str = ""  # why it cannot be used
    has_metadata: bool = False
    is_current: bool = False
    has_place: bool = False
    has_gains: bool = False
    has_north: bool = False
    has_trigger: bool = False

    def describe(self, with_inventory: bool) -> str:
        facts = {
            "no metadata": with_inventory and not self.has_metadata,
            "its metadata is not for the present": self.has_metadata and not self.is_current,
            "no coordinates": self.has_metadata and not self.has_place,
            "no gains": self.has_metadata and not self.has_gains,
            "directions unknown": not self.has_north,
        }
        lacks = ", ".join(text for text, holds in facts.items() if holds)
        remark = f"cannot be used: {self.obstacle}" if self.obstacle else lacks
        return f"{self.sensor!s:16} {self.components}  {remark}".rstrip()


def offered_sensors(channels: Iterable[Channel]) -> Offered:
    sensors: Offered = {}
    for channel in channels:
        sensors.setdefault(SensorId(*channel[:3], channel.channel[:-1]), set()).add(channel.channel[-1])
    return sensors


def obstacle(sensor: SensorId, components: set[str]) -> str:
    if is_health(sensor.band):
        return "its code is that of a health channel, not of ground motion"
    return "" if any(map(components.issuperset, TRIPLES)) else "it needs three components"


def survey(offered: Offered, config: Config, epochs: list[ChannelEpoch]) -> list[Finding]:
    inventory, stations, now_ns = Inventory(epochs), Stations(epochs), time.time_ns()
    findings = []
    for sensor, components in offered.items():
        has_trigger = any(trigger.applies_to(sensor) for trigger in config.plan.triggers)
        why = obstacle(sensor, components)
        if not (why or has_trigger or any(plan.applies_to(sensor) for plan in config.plan.filters)):
            why = "the `streams` of every filter and trigger leave it out"
        if why:
            findings.append(Finding(sensor, "".join(sorted(components)), why))
            continue
        triple = next(filter(components.issuperset, TRIPLES))
        times_ns = (now_ns, *sorted((epoch.start_ns for epoch in inventory.epochs(sensor)), reverse=True))
        covered_ns = next((at for at in times_ns if all(inventory.at(sensor, code, at) for code in triple)), None)
        at_ns = now_ns if covered_ns is None else covered_ns
        orientation = orientation_at(inventory, sensor, triple, at_ns)
        findings.append(
            Finding(
                sensor,
                triple,
                has_metadata=covered_ns is not None,
                is_current=covered_ns == now_ns,
                has_place=stations.place(str(sensor), at_ns) is not None,
                has_gains=orientation.units != COUNTS,
                has_north=orientation.frame == Frame.GEOGRAPHIC,
                has_trigger=has_trigger,
            )
        )
    return findings


def shortfall(findings: list[Finding], with_inventory: bool) -> str:
    """Why a source with these sensors would not do what its configuration says, or nothing."""
    if not findings:
        return "has no stream that matches"
    if not (usable := [one for one in findings if not one.obstacle]):
        return (
            f"has no usable sensor: 0 of {len(findings)} can be used; for {findings[0].sensor}, {findings[0].obstacle}"
        )
    if with_inventory and not any(one.has_metadata or one.has_place for one in usable):
        return f"has {counted(len(usable), 'usable sensor')}, such as {usable[0].sensor}, and the inventory covers 0"
    return ""


def summary(findings: list[Finding], config: Config) -> Iterator[str]:
    usable = [one for one in findings if not one.obstacle]
    locating = [one for one in usable if one.has_place and one.has_trigger]
    yield f"{len(usable)} of {counted(len(findings), 'sensor')} can be used. Of those:"
    for count, text in (
        (sum(one.has_metadata for one in usable), "have metadata"),
        (sum(one.has_place for one in usable), "have coordinates"),
        (sum(one.has_gains for one in usable), "have gains"),
        (sum(one.has_north for one in usable), "have known directions"),
        (len(locating), "can take part in locations"),
    ):
        yield f"  {count} {text}"
    if stale := sum(one.has_metadata and not one.is_current for one in usable):
        yield f"The metadata of {counted(stale, 'sensor')} is not for the present, and may be out of date."
    settings, stations = config.tables.earthquakes, len({one.sensor[:2] for one in locating})
    if not settings.enabled:
        yield "No earthquake will be located: earthquakes.enabled is false."
    elif stations < settings.min_stations:
        yield f"No earthquake can be located: that takes {settings.min_stations} such stations, not {stations}."
