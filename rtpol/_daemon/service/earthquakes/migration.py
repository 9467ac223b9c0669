"""Taking up `earthquakes.state`, version 1, which held ten minutes of evidence where the archive holds a day."""

from dataclasses import replace
from typing import Any

import numpy as np

from rtpol._core.results.reading import Reading
from rtpol._core.types import NS
from rtpol._earthquakes.associator import Associator
from rtpol._earthquakes.evidence import MINUTE_S, minute_of
from rtpol._earthquakes.picks import Pick
from rtpol._earthquakes.search.past import Finding
from rtpol._earthquakes.search.solution import Origin, PlaneWave
from rtpol._formats.payloads import earthquake_from_json

FILE_NAME = "earthquakes.state"


def take_up(state: dict[str, Any], associator: Associator) -> dict[str, float]:
    """The minutes that were final stay so. Return how far each sensor had come."""
    old, evidence = state["associator"], state["associator"]["evidence"]
    kinds = list(Pick.__annotations__.values())
    for numbers, *names in zip(evidence["picks"].tolist(), evidence["sensors"], evidence["trigger_ids"], strict=True):
        associator.evidence.add_pick(Pick(*(kind(value) for kind, value in zip(kinds, numbers + names, strict=True))))
    kept_from_s = (old["settled_s"] or 0) - 10 * MINUTE_S  # a span may be as long as the station has run
    for station, (start_s, end_s) in zip(evidence["listening"], evidence["spans"].tolist(), strict=True):
        associator.evidence.add_reading(
            Reading(station, round(max(start_s, kept_from_s) * NS), round(end_s * NS), True, [])
        )
    levels = iter(state["magnitudes"]["levels"].tolist())
    for sensor, minutes in state["magnitudes"]["numbers"].items():
        for start_ns in (minute * MINUTE_S * NS for minute in minutes):
            associator.evidence.add_reading(Reading(sensor, start_ns, start_ns + MINUTE_S * NS, False, next(levels)))
    associator.checks.load_state({name: _with_minutes(part) for name, part in old["checks"].items()})
    if old["settled_s"] is not None:
        first = minute_of(old["settled_s"])
        associator.findings[first - 1] = _findings(old["past"], tuple(int(key) for key in evidence["taken"][:, 0]))
        associator.forget(first)
    return {sensor: through_ns / NS for sensor, through_ns in state["sensors"].items() if "." in sensor}


def _with_minutes(part: dict[str, Any]) -> dict[str, Any]:
    """The rows did not say which minute they were learned from, so they count as the oldest."""
    return part | {"rows": np.insert(part["rows"], 0, 0.0, axis=1)}


def _findings(past: dict[str, Any], taken: tuple[int, ...]) -> list[Finding]:
    """It listed sources, distant P waves and earthquakes apart. An earthquake goes to the source nearest in time."""
    radii_km = {(Origin if is_local else PlaneWave)._make(row): km for is_local, km, *row in past["shadows"]}
    snrs: dict[Origin | PlaneWave, float] = {PlaneWave._make(row): snr for snr, *row in past["waves"]}
    findings = {one: Finding(one, radii_km.get(one, 0.0), taken, snrs.get(one), None) for one in (*radii_km, *snrs)}
    for earthquake in map(earthquake_from_json, past["earthquakes"]):
        free = [source for source, finding in findings.items() if not finding.earthquake]
        if source := min(free, key=lambda source: abs(source.time_s - earthquake.time.timestamp()), default=None):
            findings[source] = findings[source]._replace(earthquake=replace(earthquake, arrivals=[]))
    return list(findings.values())
