"""Station metadata."""

from collections.abc import Iterable
from dataclasses import dataclass

from rtpol._core.sensors.record import SensorId

FOREVER_NS = 2**63 - 1

# The sets of component codes that make a sensor, in order of preference. The vertical, if there is one, is first.
TRIPLES = ("ZNE", "Z12", "Z23", "ZRT", "ZXY", "3NE", "123", "UVW", "ABC", "LQT")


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


class Inventory:
    """Channel epochs by sensor."""

    def __init__(self, epochs: Iterable[ChannelEpoch] = ()) -> None:
        self._epochs: dict[str, list[ChannelEpoch]] = {}
        for epoch in epochs:
            self._epochs.setdefault(epoch.sensor, []).append(epoch)

    @property
    def is_empty(self) -> bool:
        return not self._epochs

    def epochs(self, sensor: SensorId) -> list[ChannelEpoch]:
        return self._epochs.get(str(sensor), [])

    def at(self, sensor: SensorId, component: str, time_ns: int) -> ChannelEpoch | None:
        """Of overlapping epochs, the one that began last."""
        found = [e for e in self.epochs(sensor) if e.component == component and e.start_ns <= time_ns < e.end_ns]
        return max(found, key=lambda epoch: epoch.start_ns, default=None)
