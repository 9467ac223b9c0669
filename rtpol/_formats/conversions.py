"""Triggers and earthquakes as ObsPy's objects. They go through our QuakeML, so that files and the library agree."""

import io
from typing import Any

from rtpol._core.results.earthquake import Earthquake
from rtpol._core.results.trigger import Trigger
from rtpol._formats import trigger_formats
from rtpol._formats.earthquakes import quakeml


def obspy_pick(trigger: Trigger) -> Any:
    return _only_event(trigger_formats.as_quakeml([trigger])).picks[0]


def obspy_event(earthquake: Earthquake) -> Any:
    return _only_event(quakeml.as_quakeml([earthquake]).encode())


def _only_event(document: bytes) -> Any:
    from obspy.core.event import read_events

    return read_events(io.BytesIO(document), format="QUAKEML")[0]
