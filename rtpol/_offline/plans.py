"""Plans for the file jobs: from a method or preset with its settings, or out of a configuration."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from rtpol._core.errors import SettingsError
from rtpol._core.sensors.record import SensorId
from rtpol._core.settings import unknown
from rtpol._filters.running import FilterRecipe
from rtpol._pipeline.plan import FilterPlan, Plan, TriggerPlan
from rtpol._triggers.settings import detector_settings

if TYPE_CHECKING:
    from rtpol._config.load import Config


def filter_plan(method: str, settings: Mapping[str, Any]) -> Plan:
    return Plan(filters=(FilterPlan(method, FilterRecipe.parse(method, settings)),))


def trigger_plan(preset: str, settings: Mapping[str, Any]) -> Plan:
    return Plan(triggers=(TriggerPlan(preset, preset, detector_settings(preset, settings, "detector")),))


def configured_filter(config: "Config", name: str | None, settings: Mapping[str, Any]) -> Plan:
    """That filter, last, after those that feed it. The name may be left out if there is only one."""
    name = _chosen("filter", name, [plan.name for plan in config.plan.filters])
    return _changed(config, "filters", name, settings).only_filter(name)


def configured_triggers(config: "Config", name: str | None, settings: Mapping[str, Any]) -> Plan:
    """That trigger, or without a name all of them."""
    triggers = config.plan.triggers
    if name is not None or settings or not triggers:
        name = _chosen("trigger", name, [plan.name for plan in triggers])
        triggers = tuple(plan for plan in _changed(config, "triggers", name, settings).triggers if plan.name == name)
    return replace(config.plan, filters=(), triggers=triggers, polarization_interval_s=None)


def check_codes(plan: FilterPlan, sensors: Iterable[SensorId]) -> None:
    """In a file only the codes keep two sensors' output apart."""
    owners: dict[SensorId, SensorId] = {}
    for sensor in filter(plan.applies_to, sensors):
        output = plan.output_sensor(sensor)
        if (owner := owners.setdefault(output, sensor)) != sensor:
            raise SettingsError(
                f"filter {plan.name} would write both {owner} and {sensor} as {output}; give one its own code "
                f'under [filters.{plan.name}], such as locations = {{ "{sensor.location or "--"}" = "X1" }}'
            )


def _chosen(kind: str, name: str | None, names: list[str]) -> str:
    if not names:
        raise SettingsError(f"the configuration has no {kind}s")
    if name is None and len(names) > 1:
        raise SettingsError(f"--name must say which {kind}: {', '.join(names)}")
    if name is not None and name not in names:
        raise SettingsError(unknown(kind, name, names))
    return name or names[0]


def _changed(config: "Config", section: str, name: str, settings: Mapping[str, Any]) -> Plan:
    from rtpol._config.plans import DEFAULT_FILTERS, DEFAULT_TRIGGERS

    tables = config.values.get(section, DEFAULT_FILTERS if section == "filters" else DEFAULT_TRIGGERS)
    return config.build({**config.values, section: {**tables, name: {**tables[name], **settings}}}, config.folder).plan
