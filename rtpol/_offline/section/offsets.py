"""Where each station of a section lies along its line."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, model_validator

from rtpol._core.errors import SettingsError
from rtpol._core.sensors.inventory import Inventory
from rtpol._core.sensors.record import SensorId
from rtpol._core.settings import Settings
from rtpol._formats.offsets import read_offsets

MAX_OFFSET_KM = 40_000.0

CHOICES = "--source with --inventory, --offsets or --spacing-km (in the library: source, offsets_km or spacing_km)"

_NAMED = 5


class LineGeometry(Settings):
    """At most one way to the offsets."""

    source: tuple[Annotated[float, Field(ge=-90, le=90)], Annotated[float, Field(ge=-180, le=360)]] | None = None
    offsets_km: dict[str, float] | None = None
    spacing_km: Annotated[float, Field(gt=0, le=MAX_OFFSET_KM)] | None = None

    @model_validator(mode="after")
    def _only_one(self) -> Self:
        if len(given := [name for name, value in self if value is not None]) > 1:
            raise ValueError(f"offsets come from only one of {CHOICES}; found {' and '.join(given)}")
        return self

    @classmethod
    def of(cls, source: object, offsets_km: object, spacing_km: object) -> Self:
        """`offsets_km` is a mapping, or a CSV file's path."""
        table = read_offsets(offsets_km) if isinstance(offsets_km, str | Path) else offsets_km
        return cls.parse({"source": source, "offsets_km": table, "spacing_km": spacing_km}, "section")

    @property
    def given(self) -> bool:
        return any(value is not None for _, value in self)

    def offsets(
        self, starts_ns: Mapping[SensorId, int], order: Sequence[SensorId], inventory: Inventory
    ) -> dict[SensorId, float]:
        """In km, for the sensors of `starts_ns`. `order` also has those that could not be used, which keep a place."""
        if self.source:
            found = {sensor: _distance_km(self.source, sensor, at, inventory) for sensor, at in starts_ns.items()}
            lack = "the inventory gives no position, at the time of the data,"
        elif self.offsets_km is not None:
            table = {code.strip().upper().replace(".--", "."): offset for code, offset in self.offsets_km.items()}
            found = {sensor: _listed(table, sensor) for sensor in starts_ns}
            lack = f"the offsets, listed for {_some(list(self.offsets_km))}, have none"
        else:
            places = {sensor: place for place, sensor in enumerate(order)}
            return {sensor: places[sensor] * (self.spacing_km or 1.0) for sensor in starts_ns}
        offsets = {sensor: offset for sensor, offset in found.items() if offset is not None}
        if missing := [str(sensor) for sensor in found if sensor not in offsets]:
            raise SettingsError(
                f"{lack} for {len(missing)} of the {len(found)} sensors: {_some(missing)}. Every sensor needs one"
            )
        sensor = max(offsets, key=lambda sensor: abs(offsets[sensor]))
        if abs(offsets[sensor]) > MAX_OFFSET_KM:
            raise SettingsError(f"{sensor} has an offset of {offsets[sensor]:g} km; allowed: ±{MAX_OFFSET_KM:g} km")
        return offsets


def _listed(table: Mapping[str, float], sensor: SensorId) -> float | None:
    """By the fullest code that is listed. A spreadsheet turns the station 007 into 7."""
    shortened = sensor._replace(station=str(int(sensor.station))) if sensor.station.isdigit() else sensor
    codes = [".".join(parts) for name in (sensor, shortened) for parts in (name, name[:3], name[:2], name[1:2])]
    return next((table[code] for code in codes if code in table), None)


def _distance_km(source: tuple[float, float], sensor: SensorId, time_ns: int, inventory: Inventory) -> float | None:
    from obspy.geodetics import degrees2kilometers, locations2degrees

    for component in sorted({epoch.component for epoch in inventory.epochs(sensor)}):
        epoch = inventory.at(sensor, component, time_ns)
        if epoch and epoch.latitude_deg is not None and epoch.longitude_deg is not None:
            return float(degrees2kilometers(locations2degrees(*source, epoch.latitude_deg, epoch.longitude_deg)))
    return None


def _some(names: list[str]) -> str:
    shown = ", ".join(f"{name!r:.40}" for name in names[:_NAMED]) or "no station"
    return shown + (f" and {len(names) - _NAMED} more" if len(names) > _NAMED else "")
