"""One line for a person about a trigger, an event or an earthquake."""

from collections.abc import Iterable, Mapping
from typing import Any


def trigger_line(trigger: Mapping[str, Any]) -> str:
    direction = "unknown" if trigger["back_azimuth_deg"] is None else f"{trigger['back_azimuth_deg']:.0f}°"
    if trigger["back_azimuth_error_deg"] is not None:
        direction += f" ± {trigger['back_azimuth_error_deg']:.0f}°"
    snr = "unknown" if trigger["snr"] is None else f"{trigger['snr']:.1f}"
    return (
        f"trigger  {trigger['time'][:23]}Z  {trigger['sensor']:14} {trigger['detector']} {trigger['phase'] or '?'}"
        f"  revision {trigger['revision']}  snr {snr}  back-azimuth {direction}"
    )


def event_line(event: Mapping[str, Any]) -> str:
    stations = event["stations"]
    named = ", ".join(stations[:8]) + (", ..." if len(stations) > 8 else "")
    return f"event    {event['time'][:23]}Z  {event['detector']}  {len(stations)} stations: {named}"


def earthquake_line(earthquake: Mapping[str, Any]) -> str:
    return f"earthquake  {earthquake['time'][:21]}Z  {earthquake['status']:11}  {describe_earthquake(earthquake)}"


def describe_earthquake(earthquake: Mapping[str, Any]) -> str:
    """Its size and place, or its direction if it is distant."""
    stations = f"{len(stations_of(arrival['sensor'] for arrival in earthquake['arrivals']))} stations"
    if earthquake["kind"] == "distant":
        direction = earthquake["back_azimuth_deg"]
        return f"distant, {'direction unknown' if direction is None else f'from {direction:.0f}°'}, {stations}"
    latitude, longitude, error_km = (earthquake[name] for name in ("latitude", "longitude", "horizontal_error_km"))
    place = f"{abs(latitude):.3f}°{'NS'[latitude < 0]} {abs(longitude):.3f}°{'EW'[longitude < 0]}"
    if error_km is not None:
        place += f" ± {error_km:.1f} km"
    depth = None if earthquake["depth_km"] is None else f"depth {round(earthquake['depth_km'])} km"
    return ", ".join(filter(None, (size_of(earthquake), earthquake["region"], place, depth, stations)))


def size_of(earthquake: Mapping[str, Any]) -> str:
    magnitude = earthquake["magnitude"]
    return "no magnitude" if magnitude is None else f"{earthquake['magnitude_type']} {magnitude:.1f}"


def stations_of(sensors: Iterable[str]) -> set[str]:
    return {".".join(sensor.split(".")[:2]) for sensor in sensors}
