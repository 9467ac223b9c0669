"""The aligner's saved state of version 1, in today's form."""

from collections import Counter
from typing import Any

from rtpol._core.sensors.record import SensorId
from rtpol._core.sensors.units import in_si
from rtpol._pipeline.intake.lane import Lane
from rtpol._pipeline.intake.orientation import Orientation
from rtpol._pipeline.intake.ring import Tags


def from_version_1(sensor: SensorId, state: dict[str, Any]) -> dict[str, Any]:
    channels = {code: _sequencer(sensor, code, saved) for code, saved in state["channels"].items()}
    if segment := state["segment"]:
        *others, saved = segment["arguments"]
        orientation = Orientation(*saved)
        units, size = in_si(orientation.units)
        segment = segment | {
            "arguments": [*others, list(orientation._replace(units=units) if size == 1 else orientation)]
        }
    return state | {"channels": channels, "segment": segment}


def _sequencer(sensor: SensorId, code: str, old: dict[str, Any]) -> dict[str, Any]:
    """Version 1 kept no flags, and had learned nothing of the stamps or of fills."""
    marks = [
        [index, time_ns, run, list(Tags(rate_hz, rate_hz))] for index, time_ns, rate_hz, run in old["ring"]["marks"]
    ]
    lane = Lane(sensor, code, Counter()).save_state() | {
        "ring": old["ring"] | {"marks": marks},
        "front_ns": old["front_ns"],
        "label_hz": old["rate_hz"],
        "rate_hz": old["rate_hz"],
        "broken": old["broken"],
    }
    return {name: old[name] for name in ("seen", "resent_ns", "last_start_ns", "waited")} | {
        "lane": lane,
        "last_gap_ns": [],
        "ahead": [[[*record, [], None], 0] for record in old["ahead"]],
        "behind": [[*record, [], None] for record in old["behind"]],
    }
