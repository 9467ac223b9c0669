"""Which filter methods can say what they measure."""

from importlib import import_module
from typing import Any

from rtpol._core.errors import SettingsError
from rtpol._core.types import Samples
from rtpol._filters.base import Method
from rtpol._filters.registry import METHODS, method_type
from rtpol._filters.spectral.attributes import spectral_attributes
from rtpol._filters.spectral.sliding import SlidingMethod
from rtpol._filters.spectral.wiener import Wiener
from rtpol._polarization.attributes import Attributes


def analysable_methods() -> list[str]:
    return list(filter(_is_analysable, METHODS))


def check_analysable(name: str) -> None:
    if not _is_analysable(name):
        others = ", ".join(analysable_methods())
        raise SettingsError(f"the method {name} only filters, and has no attributes to analyse; use one of {others}")


def attributes(method: Method, settings: Any, samples: Samples, rate_hz: float) -> Attributes:
    """`method` is new, and is not used again."""
    own = _own_function(type(method))
    found: Attributes = own(samples, rate_hz, settings) if own else spectral_attributes(method, samples, rate_hz)
    return found


def _is_analysable(name: str) -> bool:
    return name in METHODS and bool(
        _own_function(kind := method_type(name)) or issubclass(kind, SlidingMethod | Wiener)
    )


def _own_function(kind: type[Method]) -> Any:
    return getattr(import_module(kind.__module__), "attributes", None)
