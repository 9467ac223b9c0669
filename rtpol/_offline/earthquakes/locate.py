"""Feeding the daemon's own associator from files: all the evidence, in time order."""

import logging
import math
from collections.abc import Collection, Iterable
from itertools import groupby
from typing import NamedTuple

from rtpol._core.errors import DataError
from rtpol._core.results.earthquake import Earthquake, SensorCheck
from rtpol._core.results.reading import Reading
from rtpol._core.results.trigger import Candidate, Trigger
from rtpol._core.sensors.inventory import ChannelEpoch
from rtpol._earthquakes.associator import LOOKAHEAD_MINUTES, Associator
from rtpol._earthquakes.evidence import MAX_PICKS_A_MINUTE, minute_of
from rtpol._earthquakes.picks import Pick
from rtpol._earthquakes.settings import EarthquakeSettings
from rtpol._formats.earthquakes.evidence import known_s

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
    associator = Associator(epochs, settings, teleseismic)
    if associator.why_not:
        raise DataError(associator.why_not)
    evidence = (output for output in outputs if isinstance(output, _Evidence))
    by_minute = groupby(evidence if in_order else sorted(evidence, key=known_s), lambda item: minute_of(known_s(item)))
    for minute, items in by_minute:
        for item in items:
            associator.add(item)
        _search_before(associator, minute - LOOKAHEAD_MINUTES)  # a reading that ends later may add to this minute
    _search_before(associator, math.inf)
    latest = {revision.id: revision for revision in associator.take_revisions()}
    earthquakes = [earthquake for earthquake in latest.values() if earthquake.status == "final"]
    for sensor, reason in sorted(associator.left_out.items()):
        log.warning("%s is left out of the earthquakes: %s", sensor, reason)
    if flooded := associator.counts["flooded"]:
        log.warning("%d picks were left out, where a sensor had over %d in a minute", flooded, MAX_PICKS_A_MINUTE)
    earthquakes.sort(key=lambda earthquake: earthquake.time)
    return Located(earthquakes, associator.checks.report(), associator.left_out)


def _search_before(associator: Associator, end: float) -> None:
    """Search the minutes in order, and let go of each when it is done."""
    associator.take_changes()
    while (minute := min(associator.stale, default=end)) < end:
        for _ in associator.search(int(minute)):
            pass
        associator.forget(int(minute) + 1)
