"""One line for a person about a trigger or an event."""

from collections.abc import Mapping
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
