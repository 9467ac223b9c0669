"""Every filter method by name: ours in a table, and those of other packages from their entry points."""

from importlib import import_module

from rtpol._core.errors import SettingsError
from rtpol._core.settings import unknown
from rtpol._filters import plugins
from rtpol._filters.base import Method

METHODS = {
    "du": "spectral.du.Du",
    "du-gated": "spectral.du_gated.DuGated",
    "du-live": "live.du_live.DuLive",
    "samson": "spectral.samson.Samson",
    "wiener": "spectral.wiener.Wiener",
    "covariance": "covariance.fixed.Covariance",
    "adaptive-covariance": "covariance.adaptive.AdaptiveCovariance",
    "dop": "dop.time_domain.Dop",
    "dop-tf": "dop.time_frequency.DopTf",
    "wavelet": "wavelet.Wavelet",
    "bandpass": "bandpass.PlainBandpass",
}


def method_names() -> list[str]:
    """The built-in methods, then the plug-ins. A plug-in cannot replace a built-in method."""
    return list(METHODS | plugins.installed())


def method_type(name: str) -> type[Method]:
    if isinstance(name, str) and name in METHODS:
        module, attribute = METHODS[name].rsplit(".", 1)
        found: type[Method] = getattr(import_module(f"rtpol._filters.{module}"), attribute)
        return found
    if isinstance(name, str) and name in plugins.installed():
        return plugins.plugin_type(name)
    raise SettingsError(unknown("method", name, method_names()))
