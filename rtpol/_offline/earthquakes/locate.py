"""Feeding the daemon's own associator from files: all the evidence, in time order."""

import logging
from collections.abc import Collection, Iterable
from itertools import groupby
from typing import NamedTuple

from rtpol._core.errors import DataError
from rtpol._core.results.earthquake import Earthquake, SensorCheck
from rtpol._core.results.reading import Reading
from rtpol._core.results.trigger import Candidate, Trigger
from rtpol._core.sensors.inventory import ChannelEpoch
from rtpol._core.types import NS
from rtpol._earthquakes.associator import HISTORY_S, Associator
from rtpol._earthquakes.evidence import MAX_PICKS_A_MINUTE, MINUTE_S
from rtpol._earthquakes.magnitude import Magnitudes
from rtpol._earthquakes.picks import Pick
from rtpol._earthquakes.settings import EarthquakeSettings

log = logging.getLogger("rtpol")

_Evidence = Trigger | Candidate | Pick | Reading


class Located(NamedTuple):
    earthquakes: list[Earthquake]  # final, in time order
    checks: list[SensorCheck]
    left_out: dict[str, str]  # sensors without a place, and why


def locate(
    outputs: Iterable[object],
    epochs: list[ChannelEpoch],
    settings: EarthquakeSettings,
    teleseismic: Collection[str] = ("teleseismic",),
    in_order: bool = False,
) -> Located:
    """From the triggers, candidates, picks and readings among `outputs`. What is left out is logged.

    `teleseismic` names the detectors of that preset. Raise DataError if the inventory places too few stations.
    With `in_order`, `outputs` come sorted by `known_s`, and are never all in memory.
    """
    magnitudes = Magnitudes(epochs, settings)
    associator = Associator(epochs, settings, teleseismic=teleseismic, sizer=magnitudes)
    if associator.why_not:
        raise DataError(associator.why_not)
    evidence = (output for output in outputs if isinstance(output, _Evidence))
    earthquakes = []
    for _, minute in groupby(
        evidence if in_order else sorted(evidence, key=known_s), key=lambda item: known_s(item) // MINUTE_S
    ):
        for item in minute:
            if isinstance(item, Reading):
                magnitudes.add(item)
                associator.progress(item.sensor, item.start_ns, item.end_ns, item.listening)
            else:
                associator.add(item)
        earthquakes += associator.advance(early=False)
        while associator.behind:
            earthquakes += associator.advance(early=False)
        magnitudes.forget(associator.settled_ns - HISTORY_S * NS)
    earthquakes += associator.flush()
    for sensor, reason in sorted(associator.left_out.items()):
        log.warning("%s is left out of the earthquakes: %s", sensor, reason)
    if flooded := associator.counts["flooded"]:
        log.warning("%d picks were left out, where a station had over %d in a minute", flooded, MAX_PICKS_A_MINUTE)
    earthquakes.sort(key=lambda earthquake: earthquake.time)
    return Located(earthquakes, associator.sensor_checks(), associator.left_out)


def known_s(item: _Evidence) -> float:
    if isinstance(item, Reading):
        return item.end_ns / NS
    if isinstance(item, Pick):
        return item.decided_s
    return (item.trigger if isinstance(item, Candidate) else item).decided_at.timestamp()
