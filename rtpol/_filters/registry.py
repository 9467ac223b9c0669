"""Every filter method by name. Configuration, the commands and the common tests all read this table."""

from importlib import import_module

from rtpol._core.errors import SettingsError
from rtpol._core.settings import unknown
from rtpol._filters.base import Method

METHODS = {
    "du": "spectral.du.Du",
    "du-gated": "spectral.du_gated.DuGated",
    "samson": "spectral.samson.Samson",
    "wiener": "spectral.wiener.Wiener",
    "covariance": "covariance.fixed.Covariance",
    "adaptive-covariance": "covariance.adaptive.AdaptiveCovariance",
    "dop": "dop.time_domain.Dop",
    "dop-tf": "dop.time_frequency.DopTf",
    "wavelet": "wavelet.Wavelet",
}


def method_type(name: str) -> type[Method]:
    if not isinstance(name, str) or name not in METHODS:
        raise SettingsError(unknown("method", name, list(METHODS)))
    module, attribute = METHODS[name].rsplit(".", 1)
    found: type[Method] = getattr(import_module(f"rtpol._filters.{module}"), attribute)
    return found
