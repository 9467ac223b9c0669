"""A method with its optional band-pass: the filter that the library, the commands and the daemon all run."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from rtpol._core.errors import DataError, SettingsError
from rtpol._core.settings import Band, Settings, check_rate
from rtpol._core.types import Frame, NoiseStatus, Samples
from rtpol._filters.registry import method_type
from rtpol._signal.bandpass import Bandpass


class _Common(Settings):
    bandpass_hz: Band | None = None


@dataclass(frozen=True)
class FilterRecipe:
    """A method and its validated settings, for any sample rate."""

    method: str
    settings: Settings
    bandpass_hz: tuple[float, float] | None = None

    @classmethod
    def parse(cls, method: str, values: Mapping[str, Any], where: str | None = None) -> Self:
        own = dict(values)
        try:
            settings_type = method_type(method).settings_type
        except SettingsError as error:
            raise SettingsError(f"{where}: {error}" if where else str(error)) from None
        band_hz = None if "bandpass_hz" in settings_type.model_fields else own.pop("bandpass_hz", None)
        common = _Common.parse({"bandpass_hz": band_hz}, where or method)
        return cls(method, settings_type.parse(own, where or method), common.bandpass_hz)

    def check_frame(self, frame: Frame) -> None:
        """Raise SettingsError if a setting names a compass direction and the sensor's own are unknown."""
        back_azimuth_deg = getattr(self.settings, "back_azimuth_deg", None)
        if back_azimuth_deg not in (None, 180) and frame != Frame.GEOGRAPHIC:
            raise SettingsError(
                f"back_azimuth_deg = {back_azimuth_deg:g} needs Z, N, E: "
                "give an inventory, or 180 if the first horizontal is the radial"
            )


class Chain:
    """A recipe at one rate. It trusts its input, as a Method does."""

    def __init__(self, recipe: FilterRecipe, rate_hz: float) -> None:
        check_rate(rate_hz)
        self.bandpass = Bandpass(rate_hz, recipe.bandpass_hz) if recipe.bandpass_hz else None
        self.method = method_type(recipe.method)(rate_hz, recipe.settings)
        self.memory_s = self.method.memory_s + (self.bandpass.memory_s if self.bandpass else 0.0)

    def push(self, samples: Samples) -> Samples:
        return self.method.push(self.bandpass.push(samples) if self.bandpass else samples)

    def flush(self) -> Samples:
        if self.bandpass:
            self.bandpass.reset()
        return self.method.flush()

    def fix_noise(self, samples: Samples) -> None:
        """Call before the first push."""
        if self.bandpass:
            samples = self.bandpass.push(samples)
            self.bandpass.reset()
        self.method.fix_noise(samples)


class Filter:
    """A running filter for one sensor. Get one from `make_filter`."""

    def __init__(self, chain: Chain) -> None:
        self._chain = chain

    @property
    def lookahead_s(self) -> float:
        """The most that output trails input, once warmed up."""
        return self._chain.method.lookahead_s

    @property
    def noise(self) -> NoiseStatus | None:
        """The noise estimate's state, age and level, or None for a method that keeps none."""
        return self._chain.method.noise

    def push(self, samples: ArrayLike) -> Samples:
        """Take (3, n) samples, ordered Z, N, E; return the (3, m) that are now final."""
        return self._chain.push(checked_samples(samples))

    def flush(self) -> Samples:
        """Return the rest, as at a gap. A later push starts a new segment with the noise estimate kept."""
        return self._chain.flush()


def checked_samples(samples: ArrayLike) -> Samples:
    if np.ma.is_masked(samples):
        raise DataError("samples are masked; call flush() at a gap, or use filter_stream")
    try:
        array = np.ascontiguousarray(samples, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise DataError(f"samples must be numbers of shape (3, n): {error}") from None
    if array.ndim != 2 or array.shape[0] != 3:
        raise DataError(f"samples must have shape (3, n), ordered Z, N, E; found {array.shape}")
    if not np.isfinite(array).all():
        raise DataError("samples hold NaN or infinity; call flush() at a gap, or use filter_stream")
    return array if array.flags.writeable else array.copy()  # a read-only array would compile every kernel again


def make_filter(method: str, rate_hz: float, *, noise: ArrayLike | None = None, **settings: Any) -> Filter:
    """Build a streaming filter. `noise`, of shape (3, n), fixes the noise estimate in place of the rolling one."""
    chain = Chain(FilterRecipe.parse(method, settings), float(rate_hz))
    if noise is not None:
        chain.fix_noise(checked_samples(noise))
    return Filter(chain)
