"""The JSON that leaves the program: strict, with UTC times, and null for what is unknown."""

import dataclasses
import math
from datetime import datetime
from functools import cache
from typing import Any

import orjson
from pydantic import TypeAdapter

from rtpol._core.errors import DataError
from rtpol._core.results.earthquake import Earthquake
from rtpol._core.results.outputs import Polarization
from rtpol._core.results.trigger import Trigger
from rtpol._core.sensors.record import SensorId

_FIRST = ("schema", "id", "revision", "sensor", "detector", "time", "decided_at")
_COORDINATES, _COORDINATE_DECIMALS = ("latitude", "longitude"), 5  # about a metre
_CIRCLES = {"back_azimuth_deg": 360, "azimuth_deg": 360}


def to_plain(value: Any) -> Any:
    """A trigger, event or other dataclass as dicts and lists, with numbers to six digits."""
    if isinstance(value, float):
        return float(f"{value:.6g}") if math.isfinite(value) else None
    if isinstance(value, datetime):
        return iso_time(value)
    if isinstance(value, list):
        return [to_plain(item) for item in value]
    if dataclasses.is_dataclass(value):
        given = vars(value)
        fields = {name: to_plain(given[name]) for name in dict.fromkeys([*_FIRST, *given]) if name in given}
        fields |= {name: round(float(given[name]), _COORDINATE_DECIMALS) for name in _COORDINATES if fields.get(name)}
        circles = _CIRCLES | ({"azimuth_deg": 180} if isinstance(value, Polarization) else {})  # an axis has no sign
        return fields | {name: fields[name] % turn for name, turn in circles.items() if fields.get(name)}
    return value


def to_json(value: Any) -> bytes:
    return orjson.dumps(to_plain(value))


def iso_time(time: datetime) -> str:
    return time.isoformat(timespec="microseconds").replace("+00:00", "Z")


def trigger_from_json(payload: bytes | str) -> Trigger:
    """Raise DataError if it is no trigger."""
    try:
        trigger = _trigger_adapter().validate_json(payload)
        if trigger.time.tzinfo is None or str(SensorId.parse(trigger.sensor)) != trigger.sensor:
            raise ValueError("its time needs a zone, and its sensor must be NET.STA.LOC.BI")
    except ValueError as error:
        raise DataError(f"not a trigger: {str(error)!r:.200}") from None
    return trigger


def earthquake_from_json(payload: bytes | str) -> Earthquake:
    """Raise DataError if it is no earthquake."""
    try:
        return _earthquake_adapter().validate_json(payload)
    except ValueError as error:
        raise DataError(f"not an earthquake: {str(error)!r:.200}") from None


@cache
def _earthquake_adapter() -> TypeAdapter[Earthquake]:
    return TypeAdapter(Earthquake)


@cache
def _trigger_adapter() -> TypeAdapter[Trigger]:
    return TypeAdapter(Trigger)
