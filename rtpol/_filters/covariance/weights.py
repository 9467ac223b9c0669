"""The gains that both covariance methods make from their matrices (Lin et al. 2012, eq. 10 to 13)."""

from typing import Annotated

import numpy as np
from pydantic import Field

from rtpol._core.jit import kernel
from rtpol._core.limits import MAX_WINDOW_S
from rtpol._core.settings import Settings, window_samples
from rtpol._core.types import Array
from rtpol._polarization.eigen import decompose
from rtpol._polarization.ellipsoid import Measure, polarization

_Power = Annotated[float, Field(ge=0, le=100)]


class WeightSettings(Settings):
    measure: Measure = "kanasewich"
    contrast: Annotated[float, Field(gt=0, le=100)] = 1.0  # Q
    weight_power: _Power = 1.0  # J
    direction_power: _Power = 2.0  # K
    smoothing_s: Annotated[float, Field(ge=0, le=MAX_WINDOW_S)] | None = None

    def smoothing_reach(self, rate_hz: float, default: int) -> int:
        """How many samples either side the weights are averaged over."""
        if self.smoothing_s is None:
            return default
        return window_samples("smoothing_s", self.smoothing_s, rate_hz, 0) // 2


@kernel
def _smoothed_product(shape: Array, direction: Array, grain: float, out: Array) -> None:
    """Adding and removing `grain` rounds a weight so coarsely that the running sums are exact."""
    lag = len(shape) - out.shape[1]
    share = 1.0 / (lag + 1) ** 2
    total = z = n = e = 0.0
    for i in range(len(shape)):
        total += (shape[i] + grain) - grain
        z += (direction[0, i] + grain) - grain
        n += (direction[1, i] + grain) - grain
        e += (direction[2, i] + grain) - grain
        if i >= lag:
            first = i - lag
            out[0, first], out[1, first], out[2, first] = total * share * z, total * share * n, total * share * e
            total -= (shape[first] + grain) - grain
            z -= (direction[0, first] + grain) - grain
            n -= (direction[1, first] + grain) - grain
            e -= (direction[2, first] + grain) - grain


def gains(matrices: Array, settings: WeightSettings, reach: int) -> Array:
    """The (3, n − 2·reach) gains, from 0 to 1, for (6, n) matrices: smoothed measure^J × smoothed |v1|^K."""
    values, vectors = decompose(matrices, 1)
    shape = polarization(settings.measure, values, settings.contrast)
    if settings.measure == "meyer":
        shape = np.maximum(shape, 0.0)
    if settings.weight_power != 1:
        shape **= settings.weight_power
    major = vectors[0]
    direction = major * major if settings.direction_power == 2 else np.abs(major) ** settings.direction_power
    out = np.empty((3, len(shape) - 2 * reach))
    _smoothed_product(shape, direction, float(2 ** (2 * reach + 1).bit_length()), out)
    return out
