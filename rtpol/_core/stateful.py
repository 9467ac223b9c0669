"""Saving and restoring what a streaming object remembers, as plain values and arrays."""

import copy
from typing import Any, ClassVar

import numpy as np


class Stateful:
    """An object that continues exactly from a saved state.

    `_state` names the attributes that change as data flows; a subclass's names add to its bases'. Each holds a
    Stateful, or plain data: None, bool, int, float, str, numeric arrays, and lists and str-keyed dicts of these.
    Tuples come back as lists. Whatever `__init__` derives from the settings, and scratch space, is left out.

    The names, less leading underscores, are part of the stored format of the Versioned object that holds this one.
    """

    _state: ClassVar[tuple[str, ...]] = ()

    def _state_names(self) -> list[str]:
        return [name for base in type(self).__mro__ for name in vars(base).get("_state", ())]

    def save_state(self) -> dict[str, Any]:
        """A copy of the state, which later pushes leave alone."""
        return {name.lstrip("_"): _saved(getattr(self, name)) for name in self._state_names()}

    def load_state(self, state: dict[str, Any]) -> None:
        """Continue from `state`, which an object built with the same arguments saved."""
        for name in self._state_names():
            present, value = getattr(self, name), state[name.lstrip("_")]
            if isinstance(present, Stateful):
                present.load_state(value)
            else:
                setattr(self, name, copy.deepcopy(value))


class Versioned(Stateful):
    """A part whose state is stored by itself, and outlives a release.

    Raise `state_version` when its saved names, shapes or types change, or its settings or their defaults do, and
    override `migrate`. State that it cannot take costs only this part: it starts afresh.
    """

    state_version: ClassVar[int] = 1

    def migrate(self, version: int, settings: dict[str, Any], state: dict[str, Any]) -> dict[str, Any] | None:
        """An earlier version's state in today's form, or None if it cannot serve.

        The user's configuration is the same as then. `settings` is what it resolved to, defaults included.
        """
        return None


def outline(state: Any) -> Any:
    """The names, shapes and types in a saved state, without the values."""
    if isinstance(state, np.ndarray):
        return f"{state.dtype.name}{list(state.shape)}"
    if isinstance(state, dict):
        return {name: outline(value) for name, value in sorted(state.items())}
    return [outline(value) for value in state] if isinstance(state, list) else type(state).__name__


def _saved(value: Any) -> Any:
    if isinstance(value, Stateful):
        return value.save_state()
    if isinstance(value, np.ndarray):
        return value.copy()
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, list | tuple):
        return [_saved(item) for item in value]
    if isinstance(value, dict):
        return {key: _saved(item) for key, item in value.items()}
    if value is None or isinstance(value, int | float | str):
        return value
    raise TypeError(f"a {type(value).__name__} cannot be saved")
