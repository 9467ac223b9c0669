"""What is to be run on each sensor."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

from rtpol._core.sensors.patterns import StreamPattern
from rtpol._core.sensors.record import SensorId
from rtpol._filters.running import FilterRecipe
from rtpol._triggers.settings import DetectorSettings, detector_settings

Streams = tuple[StreamPattern, ...]  # none means every sensor


def _selects(streams: Streams, sensor: SensorId) -> bool:
    return not streams or any(pattern.matches_sensor(sensor) for pattern in streams)


@dataclass(frozen=True)
class FilterPlan:
    name: str
    recipe: FilterRecipe
    input: Self | None = None
    streams: Streams = ()
    location: str | None = None  # of the output; None keeps the input's
    locations: Mapping[str, str] = field(default_factory=dict)  # exceptions to it, by input location or sensor name

    def applies_to(self, sensor: SensorId) -> bool:
        return _selects(self.streams, sensor) and (self.input is None or self.input.applies_to(sensor))

    def output_sensor(self, sensor: SensorId) -> SensorId:
        location = self.locations.get(str(sensor), self.locations.get(sensor.location, self.location))
        return sensor if location is None else sensor._replace(location=location)

    @cached_property
    def signature(self) -> str:
        """Equal for plans that compute the same thing, so that saved state still applies."""
        settings = self.recipe.settings.model_dump(mode="json", exclude_defaults=True)
        source = self.input and self.input.signature
        return json.dumps([self.recipe.method, settings, self.recipe.bandpass_hz, source], sort_keys=True)

    @cached_property
    def resolved(self) -> tuple[str, dict[str, Any], list[Any]]:
        """The method, all its settings, and what comes before it."""
        band_hz = self.recipe.bandpass_hz
        context = [band_hz and list(band_hz), self.input and self.input.signature]
        return self.recipe.method, self.recipe.settings.model_dump(mode="json"), context


@dataclass(frozen=True)
class TriggerPlan:
    name: str
    preset: str
    settings: DetectorSettings
    streams: Streams = ()

    def applies_to(self, sensor: SensorId) -> bool:
        return _selects(self.streams, sensor)

    @cached_property
    def signature(self) -> str:
        """The preset and the settings that differ from it. It goes into trigger ids."""
        usual = detector_settings(self.preset, {}, self.name).model_dump(mode="json")
        changed = {key: value for key, value in self.settings.model_dump(mode="json").items() if value != usual[key]}
        return json.dumps([self.preset, changed], sort_keys=True)

    @cached_property
    def resolved(self) -> tuple[str, dict[str, Any], list[Any]]:
        return self.preset, self.settings.model_dump(mode="json"), []


@dataclass(frozen=True)
class Plan:
    filters: tuple[FilterPlan, ...] = ()  # each after its input
    triggers: tuple[TriggerPlan, ...] = ()
    polarization_interval_s: float | None = None
    polarization_window_s: float = 2.0
    buffer_s: float = 600.0
    reorder_s: float = 5.0
    clip_counts: float | None = None  # with it, each sensor gives readings, as earthquakes need

    def only_filter(self, name: str) -> Self:
        """A plan with that filter, those that feed it, and nothing else."""
        chain = [next(plan for plan in self.filters if plan.name == name)]
        while chain[0].input:
            chain.insert(0, chain[0].input)
        return replace(self, filters=tuple(chain), triggers=(), polarization_interval_s=None, clip_counts=None)
