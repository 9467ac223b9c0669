"""For filter methods in other packages. docs/reference/extending.md has a worked example.

A package names its `Method` subclass under the entry point group `rtpol.filters`. It then works wherever a built-in
method does.
"""

from typing import Any, ClassVar

from rtpol._core.errors import RtpolError, SettingsError
from rtpol._core.settings import Settings
from rtpol._core.types import NoiseStatus, Samples
from rtpol._filters import base as _base
from rtpol._filters import contract as _contract

__all__ = ["Method", "NoiseStatus", "Samples", "Settings", "SettingsError", "check_contract"]


class Method(_base.Method):
    """A streaming filter of three components, ordered Z, N, E. One is built for each sensor.

    Give it `settings_type`, `lookahead_s`, `memory_s`, `__init__(rate_hz, settings)`, `push` and `flush`.

    `state_names` lists the attributes that change as data flows, so that a restart goes on from them. They may hold
    None, numbers, text, numeric arrays, and lists and dicts of these. Raise `state_version` when they change.
    """

    state_names: ClassVar[tuple[str, ...]] = ()

    def _state_names(self) -> list[str]:
        return [name for base in type(self).__mro__ for name in vars(base).get("state_names", ())]


def check_contract(method: str, **settings: Any) -> None:
    """Test an installed method as the built-in ones are. Raise RtpolError, naming each promise that it breaks."""
    subject = _contract.Subject(method, settings)
    broken = []
    for promise in _contract.PROMISES:
        try:
            promise(subject)
        except RtpolError as error:
            broken.append(f"{promise.__name__.replace('_', ' ')}: {error}")
    if broken:
        raise RtpolError("\n  ".join([f"the method {method!r} breaks the contract:", *broken]))
