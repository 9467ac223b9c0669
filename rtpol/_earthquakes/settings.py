"""The `[earthquakes]` table."""

from itertools import pairwise
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from rtpol._core.settings import Settings

MAX_DEPTH_KM = 700.0
MAX_LAYERS = 100


class Layer(Settings):
    """It reaches down to the next layer's top. The first also reaches up to the stations."""

    top_km: Annotated[float, Field(ge=-9, le=MAX_DEPTH_KM)]  # below sea level
    vp_km_s: Annotated[float, Field(ge=0.3, le=14)]
    vs_km_s: Annotated[float, Field(ge=0.1, le=8)] | None = None  # left out: vp_km_s / 1.73

    @model_validator(mode="after")
    def _s_is_slower(self) -> Self:
        if self.vs_km_s is not None and self.vs_km_s >= self.vp_km_s:
            raise ValueError(f"vs_km_s must be below vp_km_s, found {self.vs_km_s:g} and {self.vp_km_s:g}")
        return self


def _descending(layers: tuple[Layer, ...]) -> tuple[Layer, ...]:
    for upper, lower in pairwise(layers):
        if lower.top_km <= upper.top_km:
            raise ValueError(f"each top_km must be deeper than the last, found {lower.top_km:g} after {upper.top_km:g}")
    return layers


class MagnitudeSettings(Settings):
    """ML = log10 A + spreading log10 R + attenuation_per_km R + constant, with A in nm and R in km. IASPEI's values."""

    spreading: Annotated[float, Field(ge=0, le=5)] = 1.11
    attenuation_per_km: Annotated[float, Field(ge=-0.1, le=0.1)] = 0.00189
    constant: Annotated[float, Field(ge=-10, le=10)] = -2.09
    corrections: dict[str, Annotated[float, Field(ge=-3, le=3)]] = Field(default_factory=dict)  # by station or sensor
    max_distance_km: Annotated[float, Field(ge=1, le=2000)] = 600.0
    clip_counts: Annotated[float, Field(gt=0)] = 6_700_000.0  # four fifths of a 24-bit digitizer's range


class EarthquakeSettings(Settings):
    """None of these needs changing for the size of a network."""

    enabled: bool = True
    min_score: Annotated[float, Field(ge=5, le=1000)] = 18.0
    min_stations: Annotated[int, Field(ge=3, le=16)] = 3
    max_depth_km: Annotated[float, Field(ge=1, le=MAX_DEPTH_KM)] = MAX_DEPTH_KM
    wait_s: Annotated[float, Field(ge=0, le=1800)] = 180.0  # for a late station, before an earthquake is final
    horizon_s: Annotated[float, Field(ge=1800, le=7 * 86_400)] = 86_400.0  # within which late evidence still counts
    layers: Annotated[tuple[Layer, ...], Field(max_length=MAX_LAYERS), AfterValidator(_descending)] = ()
    magnitude: MagnitudeSettings = Field(default_factory=MagnitudeSettings)
