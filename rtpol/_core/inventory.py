"""Station metadata, and the matrix that corrects gains and turns three channels to up, north and east."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rtpol._core.record import SensorId
from rtpol._core.types import Frame

FOREVER_NS = 2**63 - 1

# The sets of component codes that make a sensor, in order of preference. The vertical, if there is one, is first.
TRIPLES = ("ZNE", "Z12", "Z23", "ZRT", "ZXY", "3NE", "123", "UVW", "ABC", "LQT")

_NOMINAL = {"Z": (0.0, -90.0), "N": (0.0, 0.0), "E": (90.0, 0.0)}  # azimuth and dip
_LEAST_VOLUME = 0.5  # of the box that the three unit vectors span; 1 if they are orthogonal


@dataclass(frozen=True)
class ChannelEpoch:
    """One channel's metadata from `start_ns` until before `end_ns`. What the file leaves out is None."""

    sensor: str  # NET.STA.LOC.BI
    component: str
    start_ns: int = -FOREVER_NS
    end_ns: int = FOREVER_NS
    azimuth_deg: float | None = None  # clockwise from north
    dip_deg: float | None = None  # down from horizontal, so up is -90
    sensitivity: float | None = None  # counts for each of `units`
    units: str | None = None
    latitude_deg: float | None = None
    longitude_deg: float | None = None
    description: str = ""
    elevation_m: float | None = None  # of the ground, above sea level
    depth_m: float | None = None  # of the sensor, below the ground
    sensitivity_hz: float | None = None  # where `sensitivity` holds
    poles: tuple[tuple[float, float], ...] = ()  # of the sensor's analogue stage: (real, imaginary), in rad/s
    zeros: tuple[tuple[float, float], ...] = ()


class Orientation(NamedTuple):
    matrix: list[list[float]] | None  # output = matrix @ channels; None leaves them as they are
    components: str  # of the output
    frame: str  # a Frame
    units: str
    note: str  # what an operator should know about it
    until_ns: int  # when the metadata next changes


class Inventory:
    """Channel epochs by sensor."""

    def __init__(self, epochs: Iterable[ChannelEpoch] = ()) -> None:
        self._epochs: dict[str, list[ChannelEpoch]] = {}
        for epoch in epochs:
            self._epochs.setdefault(epoch.sensor, []).append(epoch)

    def epochs(self, sensor: SensorId) -> list[ChannelEpoch]:
        return self._epochs.get(str(sensor), [])

    def at(self, sensor: SensorId, component: str, time_ns: int) -> ChannelEpoch | None:
        """Of overlapping epochs, the one that began last."""
        found = [e for e in self.epochs(sensor) if e.component == component and e.start_ns <= time_ns < e.end_ns]
        return max(found, key=lambda epoch: epoch.start_ns, default=None)

    def orientation(self, sensor: SensorId, components: str, time_ns: int) -> Orientation:
        epochs = [self.at(sensor, code, time_ns) for code in components]
        edges = (edge for e in self.epochs(sensor) if e.component in components for edge in (e.start_ns, e.end_ns))
        until_ns = min((edge for edge in edges if edge > time_ns), default=FOREVER_NS)
        gains, units = _gains(epochs)
        rotation, frame, note = _rotation(components, epochs)
        if self._epochs and None in epochs:
            note = "; ".join(filter(None, ("the inventory does not cover all three channels at this time", note)))
        matrix = rotation / gains
        unchanged = np.allclose(matrix, np.eye(3), rtol=0, atol=1e-12)
        names = "ZNE" if frame == Frame.GEOGRAPHIC else components
        return Orientation(None if unchanged else matrix.tolist(), names, frame.value, units, note, until_ns)


def _gains(epochs: list[ChannelEpoch | None]) -> tuple[list[float], str]:
    """Gains are corrected for all three channels or for none."""
    known = [(e.sensitivity, (e.units or "").lower()) for e in epochs if e and e.sensitivity]
    if len(known) < 3 or len({units for _, units in known}) > 1:
        return [1.0, 1.0, 1.0], "counts"
    return [gain for gain, _ in known], known[0][1] or "unknown"


def _angles(code: str, epoch: ChannelEpoch | None) -> tuple[float | None, float | None]:
    azimuth, dip = _NOMINAL.get(code, (None, None))
    if epoch and epoch.dip_deg is not None:
        dip = epoch.dip_deg
    if epoch and epoch.azimuth_deg is not None:
        azimuth, dip = epoch.azimuth_deg, 0.0 if dip is None else dip
    return (0.0 if dip in (90, -90) else azimuth), dip


def _rotation(components: str, epochs: list[ChannelEpoch | None]) -> tuple[np.ndarray, Frame, str]:
    angles = [_angles(code, epoch) for code, epoch in zip(components, epochs, strict=True)]
    note = f"the directions of components {', '.join(components)} are unknown: no back-azimuth"
    if not any(None in pair for pair in angles):
        azimuth, dip = np.radians(np.array(angles, dtype=float)).T
        axes = np.stack([-np.sin(dip), np.cos(dip) * np.cos(azimuth), np.cos(dip) * np.sin(azimuth)], axis=1)
        if abs(np.linalg.det(axes)) >= _LEAST_VOLUME:
            return np.linalg.inv(axes.round(15)), Frame.GEOGRAPHIC, ""
        note = "the inventory's three directions are far from orthogonal and are not used: no back-azimuth"
    first_dip = angles[0][1]
    if components[0] == "Z" or first_dip in (90, -90):
        return np.diag([-1.0 if first_dip == 90 else 1.0, 1.0, 1.0]), Frame.VERTICAL, note
    return np.eye(3), Frame.UNKNOWN, note
