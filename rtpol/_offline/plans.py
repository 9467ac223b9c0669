"""Plans for one filter or one detector, from a name and settings."""

from collections.abc import Mapping
from typing import Any

from rtpol._filters.running import FilterRecipe
from rtpol._station.plan import FilterPlan, Plan, TriggerPlan
from rtpol._triggers.settings import detector_settings


def filter_plan(method: str, settings: Mapping[str, Any]) -> Plan:
    return Plan(filters=(FilterPlan(method, FilterRecipe.parse(method, settings)),))


def trigger_plan(preset: str, settings: Mapping[str, Any]) -> Plan:
    return Plan(triggers=(TriggerPlan(preset, preset, detector_settings(preset, settings, "detector")),))
