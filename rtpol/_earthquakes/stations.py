"""Where the sensors are."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from rtpol._core.sensors.inventory import ChannelEpoch
from rtpol._earthquakes.geometry import frames

_ELEVATIONS_KM = (-12, 9)


class Site(NamedTuple):
    """A station in one place. Its sensors share their noise and their path, so they count as one."""

    station: str  # NET.STA
    latitude: float
    longitude: float
    elevation_km: float


class Stations:
    """The inventory's sites, numbered in an order that does not depend on the inventory's."""

    def __init__(self, epochs: Iterable[ChannelEpoch]) -> None:
        self._faults: dict[str, str] = {}
        placed = []
        for epoch in epochs:
            if isinstance(site := _site(epoch), Site):
                placed.append((site, epoch))
            else:
                self._faults[station_of(epoch.sensor)] = site
        self.sites: list[Site] = []
        self._epochs: dict[str, list[tuple[ChannelEpoch, int]]] = {}
        numbers: dict[tuple[str, float, float], int] = {}
        for site, epoch in sorted(placed, key=lambda pair: pair[0]):
            number = numbers.setdefault((site.station, round(site.latitude, 3), round(site.longitude, 3)), len(numbers))
            if number == len(self.sites):
                self.sites.append(site)
            self._epochs.setdefault(site.station, []).append((epoch, number))
        self._only = {name: found[0][1] for name, found in self._epochs.items() if found[0][1] == found[-1][1]}
        self.frames = frames([site.latitude for site in self.sites], [site.longitude for site in self.sites])
        self.elevations_km = np.array([site.elevation_km for site in self.sites])

    def __len__(self) -> int:
        """How many stations have a place."""
        return len(self._epochs)

    def number(self, sensor: str, time_ns: int) -> int | None:
        """Of its site. A sensor that the inventory does not list is where its station's others are."""
        station = station_of(sensor)
        if station in self._only:
            return self._only[station]
        options = [
            (epoch.sensor == sensor, epoch.start_ns, number)
            for epoch, number in self._epochs.get(station, [])
            if epoch.start_ns <= time_ns < epoch.end_ns
        ]
        return max(options)[-1] if options else None

    def place(self, sensor: str, time_ns: int) -> Site | None:
        number = self.number(sensor, time_ns)
        return None if number is None else self.sites[number]

    def why_unplaced(self, sensor: str) -> str:
        station = station_of(sensor)
        if station in self._epochs:
            return "its station has moved, and the inventory does not say where it was at this time"
        return self._faults.get(station, "the inventory does not list its station")


def station_of(sensor: str) -> str:
    return ".".join(sensor.split(".", 2)[:2])


def _site(epoch: ChannelEpoch) -> Site | str:
    """Or why there is none."""
    latitude, longitude = epoch.latitude_deg, epoch.longitude_deg
    if latitude is None or longitude is None:
        return "the inventory gives it no usable coordinates"
    if not (abs(latitude) <= 90 and abs(longitude) <= 360):
        return f"its coordinates are impossible: latitude {latitude:g}, longitude {longitude:g}"
    if latitude == longitude == 0:
        return "its latitude and longitude are both 0, which stands for unknown"
    elevation_km = ((epoch.elevation_m or 0) - (epoch.depth_m or 0)) / 1000
    known = _ELEVATIONS_KM[0] < elevation_km < _ELEVATIONS_KM[1]
    return Site(station_of(epoch.sensor), latitude, longitude, elevation_km if known else 0.0)
