"""Earthquakes as QuakeML 1.2. It is written directly, since the service process does not load ObsPy."""

import math
from datetime import datetime
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from rtpol._core.results.earthquake import Earthquake, EarthquakeArrival
from rtpol._formats.payloads import iso_time
from rtpol._formats.summaries import stations_of

_NAMESPACES = {"xmlns": "http://quakeml.org/xmlns/bed/1.2", "xmlns:q": "http://quakeml.org/xmlns/quakeml/1.2"}
_ROOT = "smi:local/rtpol"
_KM_PER_DEG = math.radians(6371.0)
_STATUSES = {"preliminary": "preliminary", "final": "final", "withdrawn": "rejected"}
_AUTOMATIC = {"evaluationMode": "automatic"}


def as_quakeml(earthquakes: list[Earthquake]) -> str:
    """A distant earthquake has picks but no origin. A withdrawn one has the type `not existing`."""
    root = Element("q:quakeml", _NAMESPACES)
    _add(root, "eventParameters", {"@publicID": f"{_ROOT}/catalog", "event": list(map(_event, earthquakes))})
    indent(root)
    return f'<?xml version="1.0" encoding="utf-8"?>\n{tostring(root, encoding="unicode")}\n'


def _event(earthquake: Earthquake) -> dict[str, Any]:
    name = f"{_ROOT}/earthquake/{earthquake.id}"
    own = f"{name}/{earthquake.revision}"  # what a revision changes gets new ids, as databases expect
    numbered = list(enumerate(earthquake.arrivals))
    event = {
        "@publicID": name,
        "type": "not existing" if earthquake.status == "withdrawn" else "earthquake",
        "description": earthquake.region and {"text": earthquake.region, "type": "Flinn-Engdahl region"},
        "creationInfo": {"author": "rtpol", "version": earthquake.revision},
        "pick": [_pick(earthquake, arrival, f"{own}/pick/{n}") for n, arrival in numbered],
    }
    if earthquake.kind == "distant":
        found = {"back_azimuth_deg": earthquake.back_azimuth_deg, "slowness_s_per_deg": earthquake.slowness_s_per_deg}
        values = (f"{key} = {value:.2f}" for key, value in found.items() if value is not None)
        return event | {"comment": {"text": "; ".join(["distant", *values])}}
    event |= {"preferredOriginID": f"{own}/origin", "origin": _origin(earthquake, own)}
    if earthquake.magnitude is None:
        return event
    sized = [(n, arrival) for n, arrival in numbered if arrival.magnitude is not None]
    return event | {
        "preferredMagnitudeID": f"{own}/magnitude",
        "amplitude": [_amplitude(arrival, own, n) for n, arrival in sized],
        "stationMagnitude": [_station_magnitude(arrival, own, n) for n, arrival in sized],
        "magnitude": {
            "@publicID": f"{own}/magnitude",
            "mag": _quantity(earthquake.magnitude, earthquake.magnitude_error),
            "type": earthquake.magnitude_type,
            "originID": f"{own}/origin",
            "stationCount": len(stations_of(arrival.sensor for _, arrival in sized)),
            "stationMagnitudeContribution": [{"stationMagnitudeID": f"{own}/magnitude/{n}"} for n, _ in sized],
            **_AUTOMATIC,
        },
    }


def _origin(earthquake: Earthquake, own: str) -> dict[str, Any]:
    arrivals = earthquake.arrivals
    return {
        "@publicID": f"{own}/origin",
        "time": _quantity(earthquake.time, earthquake.time_error_s),
        "latitude": _quantity(earthquake.latitude),
        "longitude": _quantity(earthquake.longitude),
        "depth": _quantity(_scaled(earthquake.depth_km, 1000), _scaled(earthquake.depth_error_km, 1000)),
        "originUncertainty": None
        if earthquake.horizontal_error_km is None
        else {
            "horizontalUncertainty": _scaled(earthquake.horizontal_error_km, 1000),
            "preferredDescription": "horizontal uncertainty",
            "confidenceLevel": 68,
        },
        "quality": {
            "usedPhaseCount": len(arrivals),
            "usedStationCount": len(stations_of(arrival.sensor for arrival in arrivals)),
            "standardError": earthquake.rms_s,
            "azimuthalGap": earthquake.gap_deg,
        },
        "evaluationStatus": _STATUSES[earthquake.status],
        **_AUTOMATIC,
        "arrival": [
            {
                "@publicID": f"{own}/arrival/{n}",
                "pickID": f"{own}/pick/{n}",
                "phase": arrival.phase,
                "azimuth": arrival.azimuth_deg,
                "distance": _scaled(arrival.distance_km, 1 / _KM_PER_DEG),
                "timeResidual": arrival.residual_s,
                "backazimuthResidual": arrival.back_azimuth_residual_deg,
                "timeWeight": arrival.weight,
            }
            for n, arrival in enumerate(arrivals)
        ],
    }


def _pick(earthquake: Earthquake, arrival: EarthquakeArrival, name: str) -> dict[str, Any]:
    return {
        "@publicID": name,
        "time": _quantity(arrival.time),
        "waveformID": _stream(arrival.sensor, "Z"),
        "backazimuth": _quantity(arrival.back_azimuth_deg),
        "horizontalSlowness": _quantity(earthquake.slowness_s_per_deg if arrival.phase == "P" else None),
        "phaseHint": arrival.phase,
        "comment": arrival.trigger_id and {"text": f"trigger {arrival.trigger_id}"},
        **_AUTOMATIC,
    }


def _amplitude(arrival: EarthquakeArrival, own: str, number: int) -> dict[str, Any]:
    return {
        "@publicID": f"{own}/amplitude/{number}",
        "genericAmplitude": _quantity(_scaled(arrival.amplitude_nm, 1e-9)),
        "type": "AML",
        "unit": "m",
        "pickID": f"{own}/pick/{number}",
        "waveformID": _stream(arrival.sensor, ""),
        "magnitudeHint": "ML",
    }


def _station_magnitude(arrival: EarthquakeArrival, own: str, number: int) -> dict[str, Any]:
    return {
        "@publicID": f"{own}/magnitude/{number}",
        "originID": f"{own}/origin",
        "mag": _quantity(arrival.magnitude),
        "type": "ML",
        "amplitudeID": f"{own}/amplitude/{number}",
        "waveformID": _stream(arrival.sensor, ""),
    }


def _stream(sensor: str, component: str) -> dict[str, str]:
    network, station, location, band = (sensor.split(".") + [""] * 3)[:4]
    codes = {"@networkCode": network, "@stationCode": station, "@locationCode": location}
    return codes | ({"@channelCode": band + component} if band else {})


def _quantity(value: float | datetime | None, uncertainty: float | None = None) -> dict[str, Any] | None:
    return None if value is None else {"value": value, "uncertainty": uncertainty}


def _scaled(value: float | None, factor: float) -> float | None:
    return None if value is None else value * factor


def _add(parent: Element, tag: str, content: Any) -> None:
    """A dict gives children, and attributes where a key begins with @. A list repeats the tag. None is left out."""
    if isinstance(content, list):
        for item in content:
            _add(parent, tag, item)
    elif isinstance(content, dict):
        element = SubElement(parent, tag, {key[1:]: value for key, value in content.items() if key.startswith("@")})
        for key, value in content.items():
            if not key.startswith("@"):
                _add(element, key, value)
    elif isinstance(content, datetime):
        SubElement(parent, tag).text = iso_time(content)
    elif content is not None:
        SubElement(parent, tag).text = f"{content:.8g}" if isinstance(content, float) else str(content)
