"""The matrix that corrects gains and turns three channels to up, north and east, from metadata that may have faults.

Two promises hold whatever is missing: the units do not change, and a direction that rests on a guess is withheld.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtpol._core.results.outputs import to_datetime
from rtpol._core.sensors.inventory import FOREVER_NS, ChannelEpoch, Inventory
from rtpol._core.sensors.record import SensorId
from rtpol._core.sensors.units import COUNTS, in_si
from rtpol._core.types import NS, Array, Frame

_NOMINAL = {"Z": (0.0, -90.0), "N": (0.0, 0.0), "E": (90.0, 0.0)}  # azimuth and dip
_LEAST_VOLUME = 0.5  # of the box that the three unit vectors span; 1 if they are orthogonal
_SEAM_S = 60  # a shorter hole between epochs is a way of writing their dates
_AS_NAMED = 0.05  # a matrix this near to a plain scaling turns no direction by more than a few degrees


class Orientation(NamedTuple):
    matrix: list[list[float]] | None  # output = matrix @ channels; None leaves them as they are
    components: str  # of the output
    frame: str  # a Frame
    units: str
    note: str  # what an operator should know about it
    until_ns: int  # when the metadata next changes

    def gives_the_same_as(self, other: "Orientation") -> bool:
        return self._replace(note=other.note, until_ns=other.until_ns) == other


UNCORRECTED = Orientation(None, "ZNE", Frame.GEOGRAPHIC.value, COUNTS, "", FOREVER_NS)


class _Entry(NamedTuple):
    """What is taken to hold for one channel."""

    name: str
    azimuth_deg: float | None
    dip_deg: float | None
    gain: float | None  # counts for each of `units`
    units: str
    lapse: str = ""  # why this may not be true
    guessed: bool = False  # the values are another time's, and nothing confirms them


def orientation_at(inventory: Inventory, sensor: SensorId, components: str, time_ns: int) -> Orientation:
    listed = [epoch for epoch in inventory.epochs(sensor) if epoch.component in components]
    entries = [_entry(sensor.band + code, [e for e in listed if e.component == code], time_ns) for code in components]
    gains, units, gains_note = _gains(entries)
    rotation, frame, rotation_note = _rotation(components, entries)
    matrix = rotation / gains
    names = "ZNE" if frame == Frame.GEOGRAPHIC else components
    lapses = dict.fromkeys(entry.lapse for entry in entries if entry.lapse)
    notes = [
        f"{_names([e for e in entries if e.lapse == lapse])} {lapse}" for lapse in lapses if not inventory.is_empty
    ]
    notes += [gains_note if listed else "", rotation_note]
    if frame == Frame.GEOGRAPHIC and _is_doubtful(entries, matrix):
        frame = Frame.VERTICAL
        notes.append("the directions are in doubt: no back-azimuth")
    unchanged = np.allclose(matrix, np.eye(3), rtol=0, atol=1e-12)
    edges_ns = (edge for epoch in listed for edge in (epoch.start_ns, epoch.end_ns) if edge > time_ns)
    note, until_ns = "; ".join(filter(None, notes)), min(edges_ns, default=FOREVER_NS)
    return Orientation(None if unchanged else matrix.tolist(), names, frame.value, units, note, until_ns)


def _entry(name: str, epochs: list[ChannelEpoch], time_ns: int) -> _Entry:
    """From the epoch in force; failing that the last to have ended, or else the first to begin."""

    def remoteness(epoch: ChannelEpoch) -> tuple[int, int]:
        if epoch.start_ns > time_ns:
            return 2, epoch.start_ns
        return (0, -epoch.start_ns) if time_ns < epoch.end_ns else (1, -epoch.end_ns)

    if not epochs:
        return _Entry(name, None, None, None, COUNTS, "not in the inventory")
    epochs = sorted(epochs, key=remoteness)
    nearest, entry = epochs[0], _stated(name, epochs[0])
    following = next((epoch for epoch in epochs if epoch.start_ns > time_ns), None)
    if nearest.start_ns > time_ns + _SEAM_S * NS:
        entry = entry._replace(lapse=f"not in the inventory before {_date(nearest.start_ns)}", guessed=True)
    elif nearest.end_ns <= time_ns and not (following and following.start_ns - nearest.end_ns <= _SEAM_S * NS):
        confirmed = following is not None and _stated(name, following) == entry
        lapse = f"expired in the inventory on {_date(nearest.end_ns)}, and the last values are kept"
        entry = entry._replace(lapse=lapse, guessed=not confirmed)
    with_gain = next((other for epoch in epochs if (other := _stated(name, epoch)).gain), None)
    if with_gain and not entry.gain:
        lapse = "without a gain in the inventory at this time, so another epoch's is used"
        entry = entry._replace(gain=with_gain.gain, units=with_gain.units, lapse=lapse, guessed=True)
    return entry


def _stated(name: str, epoch: ChannelEpoch) -> _Entry:
    if not epoch.sensitivity or not math.isfinite(epoch.sensitivity):
        return _Entry(name, epoch.azimuth_deg, epoch.dip_deg, None, COUNTS)
    units, size = in_si(epoch.units)
    return _Entry(name, epoch.azimuth_deg, epoch.dip_deg, epoch.sensitivity / size, units)


def _comparable(entries: list[_Entry]) -> list[_Entry]:
    """The most channels that have gains in one unit."""
    known = [entry for entry in entries if entry.gain]
    return max(([e for e in known if e.units == entry.units] for entry in known), key=len, default=[])


def _gains(entries: list[_Entry]) -> tuple[list[float], str, str]:
    """Without three gains in one unit the output stays in counts, but the known signs and ratios are still applied."""
    comparable = _comparable(entries)
    gains = [entry.gain or 1.0 for entry in entries]
    if len(comparable) == len(entries):
        return gains, entries[0].units, ""
    usual = abs(comparable[-1].gain or 1.0) if comparable else 1.0
    relative = [
        gain / usual if e in comparable else math.copysign(1, gain) for e, gain in zip(entries, gains, strict=True)
    ]
    if missing := [entry for entry in entries if not entry.gain]:
        return relative, COUNTS, f"no gain for {_names(missing)}: the output is in counts"
    found = ", ".join(f"{entry.name} {entry.units!s:.20}" for entry in entries)
    return relative, COUNTS, f"the gains' units differ ({found}): the output is in counts"


def _is_doubtful(entries: list[_Entry], matrix: Array) -> bool:
    if 0 < len(_comparable(entries)) < len(entries):
        return True
    horizontals_stated = {entry.azimuth_deg is None for entry in entries[1:]}
    if not any(entry.guessed for entry in entries) and len(horizontals_stated) == 1:
        return False
    # A guess is harmless if it agrees with what the channels' names say by themselves.
    return not np.allclose(matrix / abs(matrix).max(), np.eye(3), rtol=0, atol=_AS_NAMED)


def _angles(code: str, entry: _Entry) -> tuple[float | None, float | None]:
    azimuth, dip = _NOMINAL.get(code, (None, None))
    if entry.dip_deg is not None:
        dip = entry.dip_deg
    if entry.azimuth_deg is not None:
        azimuth, dip = entry.azimuth_deg, 0.0 if dip is None else dip
    return (0.0 if dip in (90, -90) else azimuth), dip


def _rotation(components: str, entries: list[_Entry]) -> tuple[Array, Frame, str]:
    angles = [_angles(code, entry) for code, entry in zip(components, entries, strict=True)]
    note = f"the directions of components {', '.join(components)} are unknown: no back-azimuth"
    if not any(None in pair for pair in angles):
        azimuth, dip = np.radians(np.array(angles, dtype=float)).T
        axes = np.stack([-np.sin(dip), np.cos(dip) * np.cos(azimuth), np.cos(dip) * np.sin(azimuth)], axis=1)
        if abs(np.linalg.det(axes)) >= _LEAST_VOLUME:
            return np.linalg.inv(axes.round(15)), Frame.GEOGRAPHIC, ""
        note = "the inventory's three directions are far from orthogonal and are not used: no back-azimuth"
    _, first_dip = angles[0]
    if components[0] == "Z" or first_dip in (90, -90):
        return np.diag([-1.0 if first_dip == 90 else 1.0, 1.0, 1.0]), Frame.VERTICAL, note
    return np.eye(3), Frame.UNKNOWN, note


def _names(entries: Sequence[_Entry]) -> str:
    return ", ".join(entry.name for entry in entries)


def _date(time_ns: int) -> str:
    return f"{to_datetime(time_ns):%Y-%m-%d}"
