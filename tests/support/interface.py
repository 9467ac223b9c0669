"""What users can build on, as plain data. `released.json` holds it as it was released; entries are only ever added."""

import dataclasses
import inspect
import json
import re
from pathlib import Path

import typer

import rtpol
from rtpol import extend
from rtpol._cli.app import app
from rtpol._config import schema
from rtpol._earthquakes.settings import EarthquakeSettings, Layer, MagnitudeSettings
from rtpol._filters.registry import METHODS, method_type
from rtpol._publish.notifications.rules import NotificationSettings
from rtpol._triggers.settings import PRESETS, DetectorSettings


def released():
    return json.loads(Path(__file__).with_name("released.json").read_text())


def library():
    """By public name: a class's attributes, or a function's parameters in order."""
    found = {}
    things = {name: getattr(rtpol, name) for name in rtpol.__all__}
    for name, thing in (things | {f"extend.{name}": getattr(extend, name) for name in extend.__all__}).items():
        if inspect.isclass(thing):
            fields = [field.name for field in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
            bases = [f"is a {base.__name__}" for base in thing.__mro__[1:] if issubclass(base, Exception)]
            found[name] = [*fields, *bases, *(key for key in vars(thing) if key[0] != "_" and key not in fields)]
        elif inspect.isfunction(thing):
            found[f"{name}()"] = [
                str(parameter.replace(annotation=parameter.empty))
                + (" (by name)" if parameter.kind == parameter.KEYWORD_ONLY else "")
                for parameter in inspect.signature(thing).parameters.values()
            ]
    return found


def commands():
    """By command: its flags."""
    root = typer.main.get_command(app)
    return {
        name: [flag for option in command.params for flag in option.opts if flag[0] == "-"]
        for name, command in {"": root, **root.commands}.items()
    }


def settings():
    """By table, method or preset: its keys."""
    tables = ["Tables", *(name for name in vars(schema) if name.endswith("Table"))]
    found = {name: list(getattr(schema, name).model_fields) for name in tables}
    nested = {
        "earthquakes": EarthquakeSettings,
        "earthquakes.layers": Layer,
        "earthquakes.magnitude": MagnitudeSettings,
        "notifications": NotificationSettings,
    }
    found |= {f"table {name}": list(table.model_fields) for name, table in nested.items()}
    found |= {f"method {name}": list(method_type(name).settings_type.model_fields) for name in METHODS}
    return found | {f"preset {name}": list(DetectorSettings.model_fields) for name in PRESETS}


def live(daemon, heard):
    """The topics, routes and metrics of a daemon that has seen an earthquake, each with its fields or labels."""
    found = {}
    for topic, payload in list(heard.messages):
        shape = re.sub(r"XX/S\d/00/BH", "SENSOR", re.sub("status/.*", "status/INSTANCE", topic))
        fields = json.loads(payload) if payload[:1] == b"{" else {}
        found[f"topic {shape}"] = list(dict.fromkeys([*found.get(f"topic {shape}", ()), *fields]))
    paths = ("/healthz", "/readyz", "/api/status", "/api/stations", "/api/triggers", "/api/events")
    paths += ("/api/earthquakes", "/api/earthquakes/latest", "/api/earthquakes/section?id=ID")
    earthquake = heard.json("earthquake")[0]
    found["topic rtpol/earthquake, an arrival"] = list(earthquake["arrivals"][0])
    for path in (*paths, "/api/traces?sensor=XX.S0.00.BH&filter=du"):
        answer = json.loads(daemon.get(path.replace("ID", earthquake["id"]))[1])
        found[f"route {path}"] = list(answer[0] if isinstance(answer, list) else answer)
    for sample in daemon.metrics():
        found[f"metric {sample.name}"] = sorted(sample.labels)
    return found


def missing(then, now):
    """What `then` has and `now` lacks."""
    lost = {name: [item for item in items if item not in now[name]] for name, items in then.items() if name in now}
    return {name: "gone" for name in then if name not in now} | {name: items for name, items in lost.items() if items}
