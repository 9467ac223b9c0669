"""The directions and gains that SAC, GSE and other formats keep beside their samples.

They serve a sensor that no inventory lists. Programs rotate and rescale samples without updating them, so those
that look stale are not used, and whatever is doubtful is said.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rtpol._core.sensors.inventory import ChannelEpoch
from rtpol._core.sensors.record import SensorId
from rtpol._core.sensors.units import COUNTS
from rtpol._core.types import NS

_NOMINAL = {"Z": (0.0, -90.0), "N": (0.0, 0.0), "E": (90.0, 0.0)}  # azimuth and dip
_BEFORE_ROTATION_DEG = {"R": 0.0, "T": 90.0, "Q": 0.0}  # the azimuth of the trace that ObsPy turns into each
_FROM_BACK_AZIMUTH_DEG = {"R": 180.0, "T": 270.0}
_SAME_DEG = 1.0
_SAME_GAIN = 0.01
_LEAST_VOLUME = 0.9  # of the box that the three unit vectors span; 1 if they are orthogonal
_RESCALINGS = ("remove_response", "remove_sensitivity", "simulate")


@dataclass(frozen=True)
class TraceHeader:
    component: str
    since_ns: int
    azimuth_deg: float | None = None
    dip_deg: float | None = None
    angles: str = ""  # what the format calls them
    doubt: str = ""  # about the angles
    calib: float = 1.0  # ground motion for each count
    calib_period_s: float = 0.0
    sac_scale: float = 1.0


def read_header(stats: Any, component: str) -> TraceHeader:
    header = TraceHeader(component, stats.starttime.ns - round(NS / stats.sampling_rate))
    if not any(name in step for step in map(str, stats.get("processing", ())) for name in _RESCALINGS):
        calib = _number(stats, "calib") or 1.0
        if "sac" in stats:
            header = replace(header, sac_scale=calib)
        else:
            header = replace(header, calib=calib, calib_period_s=_number(stats.get("gse2", stats), "calper") or 0.0)
    return _checked(_with_angles(header, stats), stats)


def header_epochs(sensor: SensorId, headers: list[TraceHeader]) -> tuple[list[ChannelEpoch], list[str]]:
    """A sensor's epochs, and what its user should know of them. Each epoch ends a segment, so each is a change."""
    headers = sorted(headers, key=lambda header: header.since_ns)
    notes = [header.doubt for header in headers if header.doubt]
    if skewed := _skewed(headers):
        notes = [f"{skewed.angles} give directions that are not at right angles, and are not used"]
        headers = [replace(header, azimuth_deg=None, dip_deg=None) for header in headers]
    if _differ([header.sac_scale for header in headers]):
        notes.append(
            "SAC's scale differs between its channels, and is not applied, since some programs put the sensitivity "
            "there and others its inverse; give an inventory to correct the gains"
        )
    uses_calib = _differ([header.calib for header in headers])
    if uses_calib and len({header.calib_period_s for header in headers}) > 1:
        notes.append("its channels' calib values hold at different periods, and are not applied; give an inventory")
        uses_calib = False
    reference = next((header for header in headers if header.component == "Z"), headers[0])
    if uses_calib:
        notes.append(f"its headers' calib values differ, so all channels are scaled to {reference.component}'s counts")
    epochs: list[ChannelEpoch] = []
    latest: dict[str, ChannelEpoch] = {}
    for header in headers:
        epoch = ChannelEpoch(str(sensor), header.component, azimuth_deg=header.azimuth_deg, dip_deg=header.dip_deg)
        epoch = replace(epoch, sensitivity=abs(reference.calib) / header.calib if uses_calib else 1.0, units=COUNTS)
        if header.component not in latest or latest[header.component] != epoch:
            epochs.append(replace(epoch, start_ns=header.since_ns) if header.component in latest else epoch)
            latest[header.component] = epoch
    says_something = uses_calib or any(e.azimuth_deg is not None or e.dip_deg is not None for e in epochs)
    return epochs if says_something else [], list(dict.fromkeys(notes))


def _with_angles(header: TraceHeader, stats: Any) -> TraceHeader:
    if "sac" in stats:
        name, azimuth, from_up = "SAC's cmpaz and cmpinc", _number(stats.sac, "cmpaz"), _number(stats.sac, "cmpinc")
    elif "gse2" in stats:
        azimuth, from_up = (None if (a := _number(stats.gse2, key)) == -1 else a for key in ("hang", "vang"))
        name = "GSE2's hang and vang"
    elif (place := stats.get("y", {}).get("tag_station_location")) and not _number(place, "dip"):
        name, azimuth, from_up = "the Y header's azimuth and dip", _number(place, "azimuth"), None
    else:
        return header
    return replace(header, azimuth_deg=azimuth, dip_deg=None if from_up is None else from_up - 90, angles=name)


def _checked(header: TraceHeader, stats: Any) -> TraceHeader:
    """Without angles that cannot be right."""
    code, azimuth, dip, sac = header.component, header.azimuth_deg, header.dip_deg, stats.get("sac", {})
    if azimuth is None and dip is None:
        return header
    unused = replace(header, azimuth_deg=None, dip_deg=None)
    if dip is not None and (abs(dip) > 90 or (code in "ZNERT" and (abs(dip) > 45) != (code == "Z"))):
        return replace(unused, doubt=f"{header.angles} contradict the channels' letters, and are not used")
    back_azimuth = _number(stats, "back_azimuth") if "back_azimuth" in stats else _number(sac, "baz")
    turn_deg = _FROM_BACK_AZIMUTH_DEG.get(code)
    if turn_deg and back_azimuth is not None and azimuth is not None and _same(azimuth, back_azimuth + turn_deg):
        return header
    was = str(sac.get("kcmpnm", "")).strip().upper()[-1:]
    renamed = was and was != stats.channel.strip().upper()[-1:]
    unturned = code in _BEFORE_ROTATION_DEG and azimuth is not None and _same(azimuth, _BEFORE_ROTATION_DEG[code])
    if renamed or unturned or (code in "LQRT" and "back_azimuth" in stats):
        return replace(unused, doubt=f"{header.angles} seem to be from before a rotation, and are not used")
    if azimuth is not None and (code in "LQRT" or (code in "NE" and not _same(azimuth, _NOMINAL[code][0]))):
        return replace(header, doubt=f"it is turned to north and east by {header.angles}; check that they are current")
    return header


def _skewed(headers: list[TraceHeader]) -> TraceHeader | None:
    """A header with angles, if some channels' directions are never at right angles."""
    axes: dict[str, list[float]] = {}
    volumes = []
    for header in headers:
        azimuth, dip = _NOMINAL.get(header.component, (None, None))
        azimuth, dip = _first(header.azimuth_deg, azimuth), _first(header.dip_deg, dip)
        if azimuth is not None or dip in (90, -90):
            turn, tilt = math.radians(azimuth or 0), math.radians(dip or 0)
            axes[header.component] = [math.sin(tilt), math.cos(tilt) * math.cos(turn), math.cos(tilt) * math.sin(turn)]
            if len(axes) == 3:
                volumes.append(abs(np.linalg.det(list(axes.values()))))
    with_angles = (header for header in headers if header.azimuth_deg is not None or header.dip_deg is not None)
    return next(with_angles, None) if volumes and max(volumes) < _LEAST_VOLUME else None


def _first(given: float | None, usual: float | None) -> float | None:
    return usual if given is None else given


def _same(first_deg: float, second_deg: float) -> bool:
    return abs((first_deg - second_deg + 180) % 360 - 180) <= _SAME_DEG


def _differ(gains: list[float]) -> bool:
    return not all(math.isclose(gain, gains[0], rel_tol=_SAME_GAIN) for gain in gains)


def _number(fields: Any, name: str) -> float | None:
    """-12345 is SAC's mark for a value that is not set."""
    try:
        value = float(fields.get(name))
    except (TypeError, ValueError):
        return None
    return value if math.isfinite(value) and value != -12345 else None
