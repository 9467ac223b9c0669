"""Typed settings, and their mistakes put into plain words."""

import difflib
import math
from collections.abc import Mapping
from typing import Annotated, Any, Self, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, model_validator

from rtpol._core.errors import SettingsError
from rtpol._core.limits import MAX_RATE_HZ, MAX_WINDOW_S, MAX_WINDOW_SAMPLES, MIN_RATE_HZ


def _rising(band: tuple[float, float]) -> tuple[float, float]:
    if not 0 < band[0] < band[1]:
        raise ValueError(f"must be [low, high] with 0 < low < high, found {list(band)}")
    return band


Band = Annotated[tuple[float, float], AfterValidator(_rising)]
Seconds = Annotated[float, Field(gt=0, le=MAX_WINDOW_S)]


class Settings(BaseModel):
    """Frozen settings that refuse unknown keys, NaN and infinity."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, values: Any) -> Any:
        if isinstance(values, Mapping):
            for key, value in values.items():
                if key not in cls.model_fields:
                    raise ValueError(unknown("setting", key, list(cls.model_fields)))
                if isinstance(value, bool) and "bool" not in str(cls.model_fields[key].annotation):
                    raise ValueError(f"{key} is not a true-or-false setting, found {str(value).lower()}")
        return values

    @classmethod
    def parse(cls, values: Mapping[str, Any], where: str) -> Self:
        """Validate `values`, or raise SettingsError naming `where`, the setting and the value found."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            raise SettingsError("; ".join(_explain(where, problem) for problem in error.errors())) from None


SettingsT = TypeVar("SettingsT", bound=Settings)


def _explain(where: str, problem: Mapping[str, Any]) -> str:
    path = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in problem["loc"]).lstrip(".")
    place = ": ".join(filter(None, (where, path)))
    if problem["type"] == "value_error":
        return f"{place}: {problem['ctx']['error']}"
    if problem["type"] == "missing":
        return f"{place} is required"
    found = "a table" if isinstance(problem["input"], Mapping) else f"{problem['input']!r:.80}"
    return f"{place}: {problem['msg'].removeprefix('Input ')}, found {found}"


def unknown(kind: str, name: object, known: list[str]) -> str:
    """A message for a name that is not among `known`, with the nearest one."""
    close = difflib.get_close_matches(str(name), known, n=1)
    hint = f" (did you mean {close[0]!r}?)" if close else ""
    return f"unknown {kind} {name!r:.80}{hint}; known: {', '.join(known)}"


def check_rate(rate_hz: float) -> None:
    if not (math.isfinite(rate_hz) and MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ):
        raise SettingsError(f"the sample rate is {rate_hz:g} Hz; allowed: {MIN_RATE_HZ:g} to {MAX_RATE_HZ:g} Hz")


def check_band(name: str, band_hz: tuple[float, float], rate_hz: float) -> None:
    if band_hz[1] >= rate_hz / 2:
        raise SettingsError(
            f"{name} reaches {band_hz[1]:g} Hz; at {rate_hz:g} samples/s it must stay below "
            f"the Nyquist frequency, {rate_hz / 2:g} Hz"
        )


def window_samples(name: str, seconds: float, rate_hz: float, least: int) -> int:
    """The length of a window in samples, or SettingsError if the method or the limits do not allow it."""
    count = round(seconds * rate_hz)
    if not least <= count <= MAX_WINDOW_SAMPLES:
        raise SettingsError(
            f"{name} = {seconds:g} is {count} samples at {rate_hz:g} Hz; allowed: {least} to "
            f"{MAX_WINDOW_SAMPLES} samples ({least / rate_hz:g} to {MAX_WINDOW_SAMPLES / rate_hz:g} s)"
        )
    return count
