"""Filter methods from other packages: finding them, and holding them to the contract while they run."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from inspect import isabstract
from typing import Any

import numpy as np

from rtpol._core.errors import DataError, SettingsError
from rtpol._core.limits import MAX_WINDOW_S
from rtpol._core.settings import Settings
from rtpol._core.types import NoiseStatus, Samples
from rtpol._filters.base import Method

GROUP = "rtpol.filters"


class PluginError(DataError):
    """A plug-in raised an error, or broke the contract, while it ran."""


@cache
def installed() -> dict[str, list[EntryPoint]]:
    """By method name. Nothing is imported, so a broken plug-in harms no one who does not use it."""
    found: dict[str, list[EntryPoint]] = {}
    for entry in entry_points(group=GROUP):
        found.setdefault(entry.name, []).append(entry)
    return found


@cache
def plugin_type(name: str) -> type[Method]:
    """The plug-in's class inside a guard, or SettingsError."""
    entry, *rivals = installed()[name]
    if rivals:
        raise SettingsError(f"{' and '.join(map(_label, installed()[name]))} have the same name; uninstall one")
    try:
        given = entry.load()
    except (Exception, SystemExit) as error:
        raise SettingsError(f"{_label(entry)} cannot be loaded: {error!r:.300}") from error
    if not (isinstance(given, type) and issubclass(given, Method)):
        raise SettingsError(f"{_label(entry)} is no subclass of rtpol.extend.Method")
    if isabstract(given):
        raise SettingsError(f"{_label(entry)} lacks {', '.join(sorted(given.__abstractmethods__))}")
    settings_type = getattr(given, "settings_type", None)
    if not (isinstance(settings_type, type) and issubclass(settings_type, Settings)):
        raise SettingsError(f"{_label(entry)} needs a settings_type that is a subclass of rtpol.extend.Settings")
    own = {"given": given, "label": _label(entry), "settings_type": settings_type, "state_version": given.state_version}
    return type(given.__name__, (_Guard,), own)


def _label(entry: EntryPoint) -> str:
    return f"the plug-in {entry.name!r} ({entry.value}{f', from {entry.dist.name}' if entry.dist else ''})"


class _Guard(Method):
    """Times are counted in samples, so a method that lost or added one would shift all its later output unnoticed."""

    given: type[Method]
    label: str

    def __init__(self, rate_hz: float, settings: Settings) -> None:
        self._arguments = rate_hz, settings
        self._held = 0
        try:
            self._inner = inner = self.given(rate_hz, settings)
            self.lookahead_s, self.memory_s, self.hop = float(inner.lookahead_s), float(inner.memory_s), int(inner.hop)
            inner.save_state()
        except SettingsError:
            raise
        except Exception as error:
            raise SettingsError(f"{self.label} cannot be built: {error!r:.300}") from error
        if not (0 <= self.lookahead_s <= MAX_WINDOW_S and 0 <= self.memory_s < np.inf and self.hop >= 1):
            found = f"lookahead_s = {self.lookahead_s:g}, memory_s = {self.memory_s:g} and hop = {self.hop}"
            raise SettingsError(f"{self.label} has {found}, which cannot be")

    def push(self, samples: Samples) -> Samples:
        self._held += samples.shape[1]
        with self._blamed():
            return self._checked(self._inner.push(samples.copy()))  # other stages share the samples

    def flush(self) -> Samples:
        with self._blamed():
            out = self._checked(self._inner.flush())
            if self._held:
                raise ValueError(f"its output is {self._held} samples shorter than its input")
        return out

    @property
    def noise(self) -> NoiseStatus | None:
        return self._inner.noise

    def fix_noise(self, samples: Samples) -> None:
        with self._blamed():
            self._inner.fix_noise(samples.copy())

    def save_state(self) -> dict[str, Any]:
        """If the plug-in's own state cannot be saved, the checkpoint goes on without it."""
        try:
            return {"held": self._held, "own": self._inner.save_state()}
        except Exception as error:
            return {"held": self._held, "unsaved": f"{error!r:.200}"}

    def load_state(self, state: dict[str, Any]) -> None:
        if "unsaved" in state:
            raise PluginError(f"{self.label} could not be saved: {state['unsaved']}")
        trial = self.given(*self._arguments)
        trial.load_state(state["own"])
        if np.shape(trial.flush())[1] != state["held"]:
            raise PluginError(f"{self.label} holds back samples that its state_names do not cover")
        self._held = state["held"]
        self._inner.load_state(state["own"])

    def migrate(self, version: int, settings: dict[str, Any], state: dict[str, Any]) -> dict[str, Any] | None:
        own = self._inner.migrate(version, settings, state["own"])
        return None if own is None else state | {"own": own}

    def _checked(self, given: Any) -> Samples:
        out = np.array(given, np.float64, order="C")
        if out.ndim != 2 or len(out) != 3:
            raise ValueError(f"its output has shape {out.shape}, not (3, m)")
        if not np.isfinite(out).all():
            raise ValueError("its output holds NaN or infinity")
        self._held -= out.shape[1]
        if self._held < 0:
            raise ValueError(f"its output is {-self._held} samples longer than its input")
        return out

    @contextmanager
    def _blamed(self) -> Iterator[None]:
        try:
            yield
        except SettingsError:
            raise
        except Exception as error:
            raise PluginError(f"{self.label} failed: {type(error).__name__}: {error!s:.300}") from error
