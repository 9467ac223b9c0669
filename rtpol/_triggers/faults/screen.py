"""The order in which faults are tried as the cause of something that stood out."""

from typing import NamedTuple

import numpy as np

from rtpol._core.types import Array
from rtpol._triggers import prediction
from rtpol._triggers.faults import flat, glitch, pulse

_LEAST_NOISE = 10  # samples, from which to model it


class Spoiled(NamedTuple):
    """Columns in which some channels hold no ground motion. If `stop` is at or past the end, they may go on."""

    channels: Array  # three booleans
    start: int
    stop: int
    sure: bool = True  # if not, only more data can tell


class Mended(NamedTuple):
    """What to take from the differences, from the screened start on, to rid them of glitches."""

    glitches: Array
    large: bool  # enough for the mending to leave a trace


class Flicker:
    """A quiet sensor's last bit."""


class Revival:
    """A sensor that had not moved at all has begun to record."""


Fault = Spoiled | Mended | Flicker | Revival


def screen(differences: Array, start: int) -> Fault | None:
    """The fault in (3, n) differences from `start` on, or None for ground motion. What lies before is the noise."""
    if start < _LEAST_NOISE:
        return None
    count = differences.shape[1]
    if flat.is_quiet(differences[:, :start]):
        if flat.is_flicker(differences, start):
            return Flicker()
        if flat.begins_to_record(differences, start):
            return Revival()
        differences = flat.dithered(differences, start)
    if not differences[:, start:].all():
        if any(flat.is_clipping(row, start) for row in differences):
            return None
        dropouts = [flat.dropout(row, start) for row in differences]
        if spans := [span for span in dropouts if span]:
            channels = np.array([span is not None for span in dropouts])
            return Spoiled(channels, min(first for first, _ in spans), max(stop for _, stop in spans))
    filters = prediction.whitener(differences[:, :start])
    errors = prediction.whiten(filters, differences, start)
    if (kinked := pulse.kinked_channels(filters, errors)) is not None:
        return Spoiled(kinked, start, count)
    spike, mended = pulse.filtered_spike(differences, start), glitch.mend(differences, filters, errors)
    if mended is None or (spike and pulse.disturbed(np.hstack([differences[:, :start], mended]), start).any()):
        return spike and Spoiled(*spike)
    glitches = differences[:, start:] - mended
    return Mended(glitches, bool(abs(glitches).max() > flat.TOWERING * np.median(abs(differences[:, :start]))))
