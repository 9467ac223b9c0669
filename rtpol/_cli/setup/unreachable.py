"""Why a receiver could never be told of an earthquake, though its configuration is valid."""

from collections.abc import Iterator

from rtpol._cli.terminal import counted
from rtpol._config.load import Config
from rtpol._core.sensors.inventory import ChannelEpoch
from rtpol._core.sensors.units import in_si
from rtpol._earthquakes.geometry import distance_azimuth
from rtpol._earthquakes.stations import Stations, station_of
from rtpol._publish.notifications.receiver import Receiver
from rtpol._publish.notifications.rules import NotificationSettings

_FARTHEST_LOCAL_KM = 2000.0  # An earthquake farther than this from every station is `distant`, and has no epicentre.
_LEAST_FINAL_S = 120.0  # A final revision takes two to three minutes.


def notification_warnings(
    config: Config, receivers: list[Receiver], epochs: list[ChannelEpoch] | None
) -> Iterator[str]:
    """`epochs` is None if a station service has yet to answer. Nothing is then said of the stations."""
    used = _triggering(config, epochs) if receivers and epochs is not None else None
    for receiver in receivers:
        settings, name = receiver.settings, f"notifications.{receiver.name}"
        never = f"Warning: {name} can never be told of"
        yield from (f"{never} an earthquake: {why}." for why in _why_none(config, settings, used))
        yield from (f"{never} a local earthquake: {why}." for why in _why_no_local(settings, used or []))
        if not receiver.opens_alerts:
            yield f"Warning: {name} pages no one: the action in its URL opens no alert in {receiver.service}."


def _triggering(config: Config, epochs: list[ChannelEpoch]) -> list[ChannelEpoch]:
    """Those of the stations that a source asks for and a trigger watches."""
    asked, triggers = config.patterns(), config.plan.triggers

    def is_used(station: str) -> bool:
        codes = station.split(".")
        is_watched = any(not one.streams or any(p.matches_station(*codes) for p in one.streams) for one in triggers)
        return is_watched and any(pattern.matches_station(*codes) for pattern in asked)

    used = set(filter(is_used, {station_of(epoch.sensor) for epoch in epochs}))
    return [epoch for epoch in epochs if station_of(epoch.sensor) in used]


def _why_none(config: Config, settings: NotificationSettings, epochs: list[ChannelEpoch] | None) -> Iterator[str]:
    if not config.tables.earthquakes.enabled:
        yield "earthquakes.enabled is false"
    if not config.plan.triggers:
        yield "locating needs triggers, and none is configured"
    if not config.inventory_names():
        yield "locating needs the stations' coordinates, and no source has an inventory"
    elif epochs is not None and config.plan.triggers:
        count, least = len(Stations(epochs)), config.tables.earthquakes.min_stations
        network = f"the sources have {counted(count, 'station')} with coordinates and a trigger"
        if count < least:
            yield f"locating needs {least} stations, and {network}"
        elif count < settings.min_stations:
            yield f"its min_stations is {settings.min_stations}, and {network}"
    if settings.delay_s >= settings.max_age_s:
        yield f"after its delay_s of {settings.delay_s:g}, each is older than its max_age_s of {settings.max_age_s:g}"
    elif not settings.preliminary and settings.max_age_s - settings.delay_s < _LEAST_FINAL_S:
        yield f"it waits for the final revision, which comes later than its max_age_s of {settings.max_age_s:g} allows"


def _why_no_local(settings: NotificationSettings, epochs: list[ChannelEpoch]) -> Iterator[str]:
    has_gains = any(epoch.sensitivity and in_si(epoch.units)[0] in ("m", "m/s", "m/s**2") for epoch in epochs)
    if settings.min_magnitude is not None and epochs and not has_gains:
        yield "it has min_magnitude, and no station has the response in units of ground motion that a magnitude needs"
    if settings.near and settings.max_distance_km and (sites := Stations(epochs).sites):
        places = [site.latitude for site in sites], [site.longitude for site in sites]
        nearest_km = float(distance_azimuth(*settings.near, *places)[0].min())
        if nearest_km > settings.max_distance_km + _FARTHEST_LOCAL_KM:
            yield f"its near, which is [latitude, longitude], is {nearest_km:,.0f} km from the nearest station"
