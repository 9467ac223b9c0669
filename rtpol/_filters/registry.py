"""Every filter method by name. Configuration, the commands and the common tests all read this table."""

from importlib import import_module

from rtpol._errors import SettingsError
from rtpol._filters.base import Method
from rtpol._settings import unknown

METHODS = {
    "du": "du.Du",
    "du-gated": "du_gated.DuGated",
    "samson": "samson.Samson",
    "wiener": "wiener.Wiener",
    "covariance": "covariance.Covariance",
    "adaptive-covariance": "adaptive_covariance.AdaptiveCovariance",
    "dop": "dop.Dop",
    "dop-tf": "dop_tf.DopTf",
    "wavelet": "wavelet.Wavelet",
}


def method_type(name: str) -> type[Method]:
    if not isinstance(name, str) or name not in METHODS:
        raise SettingsError(unknown("method", name, list(METHODS)))
    module, attribute = METHODS[name].split(".")
    found: type[Method] = getattr(import_module(f"rtpol._filters.{module}"), attribute)
    return found
