"""From the [filters] and [triggers] tables to the plan that each sensor runs."""

import difflib
import re
from collections.abc import Mapping
from typing import Any

from rtpol._config.schema import FilterTable, Tables, TriggerTable, checked_name
from rtpol._core.errors import SettingsError
from rtpol._core.sensors.patterns import StreamPattern
from rtpol._core.settings import SettingsT, unknown
from rtpol._earthquakes.coincidence import Coincidence
from rtpol._filters.running import FilterRecipe
from rtpol._pipeline.plan import FilterPlan, Plan, Streams, TriggerPlan
from rtpol._triggers.settings import detector_settings

Named = Mapping[str, Mapping[str, Any]]

# The same as in the shipped config.toml.
DEFAULT_FILTERS: Named = {
    "du-live": {"method": "du-live", "location": "DL"},
    "du": {"method": "du", "location": "DU"},
    "du-gated": {"method": "du-gated", "location": "DG"},
    "covariance": {"method": "covariance", "location": "CO"},
}
DEFAULT_TRIGGERS: Named = {"local": {"preset": "local"}, "teleseismic": {"preset": "teleseismic"}}

_EVENT_WINDOWS_S = {"local": 20.0, "teleseismic": 60.0}
_MOST = 32


def build_plan(tables: Tables) -> tuple[Plan, dict[str, Coincidence]]:
    """The plan, and each trigger's rule for network events."""
    triggers, rules = [], {}
    for name, values in _named("triggers", DEFAULT_TRIGGERS if tables.triggers is None else tables.triggers).items():
        table, own = _split(TriggerTable, values, f"triggers.{name}")
        settings = detector_settings(table.preset, own, f"triggers.{name}")
        triggers.append(TriggerPlan(name, table.preset, settings, _patterns(table.streams)))
        if table.event_stations:
            rules[name] = Coincidence(table.event_stations, table.event_window_s or _EVENT_WINDOWS_S[table.preset])
    plan = Plan(
        filters=_filters(_named("filters", DEFAULT_FILTERS if tables.filters is None else tables.filters)),
        triggers=tuple(triggers),
        polarization_interval_s=tables.mqtt.polarization_interval_s or None,
        polarization_window_s=tables.mqtt.polarization_window_s,
        buffer_s=tables.sensors.buffer_s,
        reorder_s=tables.sensors.reorder_s,
        clip_counts=tables.earthquakes.magnitude.clip_counts if tables.earthquakes.enabled else None,
    )
    return plan, rules


def _named(section: str, tables: Named) -> Named:
    if len(tables) > _MOST:
        raise SettingsError(f"{section}: there are {len(tables)}; the limit is {_MOST}")
    for name in tables:
        try:
            checked_name(name)
        except ValueError as error:
            raise SettingsError(f"{section}: the name {error}") from None
    return tables


def _split(common: type[SettingsT], values: Mapping[str, Any], where: str) -> tuple[SettingsT, dict[str, Any]]:
    shared = {key: value for key, value in values.items() if key in common.model_fields}
    own = {key: value for key, value in values.items() if key not in shared}
    for key in own:
        if close := difflib.get_close_matches(key, common.model_fields, n=1, cutoff=0.8):
            raise SettingsError(f"{where}: unknown setting {key!r:.80} (did you mean {close[0]!r}?)")
    return common.parse(shared, where), own


def _patterns(streams: tuple[str, ...] | None) -> Streams:
    return tuple(map(StreamPattern.parse, streams or ()))


def _filters(named: Named) -> tuple[FilterPlan, ...]:
    tables = {name: _split(FilterTable, values, f"filters.{name}") for name, values in named.items()}
    taken = {table.location for table, _ in tables.values()}
    plans: dict[str, FilterPlan] = {}

    def build(name: str, path: tuple[str, ...]) -> FilterPlan:
        table, own = tables[name]
        if name in path:
            raise SettingsError(f"filters.{name}: input goes round in a circle: {' <- '.join((*path, name))}")
        if table.input is not None and table.input not in tables:
            raise SettingsError(f"filters.{name}: input: {unknown('filter', table.input, list(tables))}")
        if name not in plans:
            source = build(table.input, (*path, name)) if table.input else None
            recipe = FilterRecipe.parse(table.method, own, f"filters.{name}")
            location = _free_location(table.method, taken) if table.location is None else table.location
            taken.add(location)
            exceptions = {key.upper().replace("--", ""): code for key, code in table.locations.items()}
            plans[name] = FilterPlan(name, recipe, source, _patterns(table.streams), location, exceptions)
        return plans[name]

    for name in tables:
        build(name, ())
    return tuple(plans.values())


def _free_location(method: str, taken: set[str | None]) -> str:
    """The method's initials, or its first two letters; for a second filter of that method, a letter and a number."""
    words: list[str] = re.findall("[A-Z0-9]+", method.upper())
    first, *others = words or ["X"]
    tails = (others[0] if others else first[1:])[:1] + "23456789ABCDEFGHIJKLMNOPQRSTUVWXYZ"
    choices = (first[0] + tail for tail in tails)
    return next(code for code in choices if code not in taken)
