"""A list of triggers as a file's contents."""

import csv
import dataclasses
import io
from collections.abc import Callable
from typing import Any

import orjson

from rtpol._core.results.trigger import Trigger
from rtpol._formats.payloads import to_json, to_plain
from rtpol._formats.picks import phase_code, usgs_pick
from rtpol._formats.text import as_text_cell

_LEADING = ("time", "sensor", "detector", "phase")
_FIELDS = [field.name for field in dataclasses.fields(Trigger) if field.name != "flags"]
_COLUMNS = list(dict.fromkeys([*_LEADING, *_FIELDS, "flags"]))  # new columns go last
_POLARITIES = {"up": "positive", "down": "negative", None: None}


def as_jsonl(triggers: list[Trigger]) -> bytes:
    return b"".join(to_json(trigger) + b"\n" for trigger in triggers)


def as_usgs(triggers: list[Trigger]) -> bytes:
    return b"".join(orjson.dumps(usgs_pick(trigger)) + b"\n" for trigger in triggers)


def as_csv(triggers: list[Trigger]) -> bytes:
    text = io.StringIO()
    writer = csv.DictWriter(text, _COLUMNS, lineterminator="\n")
    writer.writeheader()
    writer.writerows({name: _cell(value) for name, value in to_plain(trigger).items()} for trigger in triggers)
    return text.getvalue().encode()


def as_quakeml(triggers: list[Trigger]) -> bytes:
    """QuakeML has no place for a pick outside an event, so one event without an origin holds them all.

    Each pick has an amplitude of the type `snr`, which SeisComP's scautoloc waits for.
    """
    from obspy.core.event import Catalog, Event

    catalog, document = Catalog(resource_id="smi:local/rtpol/catalog"), io.BytesIO()
    if triggers:
        event = Event(resource_id=f"smi:local/rtpol/picks/{triggers[0].id}", picks=list(map(_pick, triggers)))
        pairs = zip(triggers, event.picks, strict=True)
        event.amplitudes = [_amplitude(trigger, pick) for trigger, pick in pairs if trigger.snr is not None]
        catalog.append(event)
    catalog.write(document, format="QUAKEML")
    return document.getvalue()


FORMATS: dict[str, Callable[[list[Trigger]], bytes]] = {
    "jsonl": as_jsonl,
    "csv": as_csv,
    "usgs": as_usgs,
    "quakeml": as_quakeml,
}


def _cell(value: Any) -> Any:
    if isinstance(value, list):
        value = " ".join(value)
    return as_text_cell(value) if isinstance(value, str) else value


def _creation(trigger: Trigger) -> dict[str, Any]:
    """The time is the data's, so that the same data gives the same document."""
    return {
        "agency_id": "rtpol",
        "author": "rtpol",
        "creation_time": trigger.decided_at,
        "version": str(trigger.revision),
    }


def _amplitude(trigger: Trigger, pick: Any) -> Any:
    from obspy.core.event import Amplitude

    return Amplitude(
        resource_id=f"smi:local/rtpol/amplitude/{trigger.id}/snr",
        type="snr",
        generic_amplitude=trigger.snr,
        snr=trigger.snr,
        unit="dimensionless",
        pick_id=pick.resource_id,
        waveform_id=pick.waveform_id,
        time_window={
            "reference": pick.time,
            "begin": 0.0,
            "end": max(0.0, (trigger.decided_at - trigger.time).total_seconds()),
        },
        evaluation_mode="automatic",
        creation_info=_creation(trigger),
    )


def _pick(trigger: Trigger) -> Any:
    from obspy.core.event import Comment, Pick, WaveformStreamID

    network, station, location, band = trigger.sensor.split(".")
    return Pick(
        resource_id=f"smi:local/rtpol/pick/{trigger.id}",
        time=trigger.time,
        waveform_id=WaveformStreamID(network, station, location, f"{band}Z"),
        method_id=f"smi:local/rtpol/detector/{trigger.detector}",
        phase_hint=trigger.phase and phase_code(trigger.phase),
        backazimuth=trigger.back_azimuth_deg,
        backazimuth_errors={"uncertainty": trigger.back_azimuth_error_deg},
        polarity=_POLARITIES[trigger.polarity],
        evaluation_mode="automatic",
        creation_info=_creation(trigger),
        comments=[Comment(text=to_json(trigger).decode(), force_resource_id=False)],
    )
