"""A detector's settings, and the two presets that fill them."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field

from rtpol._core.errors import SettingsError
from rtpol._core.settings import Band, Seconds, Settings, unknown


class DetectorSettings(Settings):
    """What an operator may change. The preset also fixes the time scale of every other window."""

    preset: Literal["local", "teleseismic"]
    band_hz: Band  # split into octaves; those that the sample rate cannot carry are left out
    threshold: Annotated[float, Field(ge=2, le=1e6)]  # whitened power over its background
    noise_window_s: Seconds
    warmup_s: Seconds
    max_s_minus_p_s: Annotated[float, Field(ge=0, le=1800)]  # 0: no S is sought in a P's coda


PRESETS: dict[str, dict[str, Any]] = {
    "local": {"band_hz": (1, 32), "threshold": 6, "noise_window_s": 30, "warmup_s": 10, "max_s_minus_p_s": 50},
    "teleseismic": {
        "band_hz": (0.03, 2),
        "threshold": 4,
        "noise_window_s": 300,
        "warmup_s": 120,
        "max_s_minus_p_s": 750,
    },
}


def detector_settings(preset: str, values: Mapping[str, Any], where: str) -> DetectorSettings:
    """The preset's settings with `values` laid over them, or a SettingsError that names `where`."""
    if not isinstance(preset, str) or preset not in PRESETS:
        raise SettingsError(": ".join(filter(None, (where, unknown("preset", preset, list(PRESETS))))))
    return DetectorSettings.parse({**PRESETS[preset], **values, "preset": preset}, where)
