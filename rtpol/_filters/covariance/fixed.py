"""The time-domain covariance filter."""

import math

import numpy as np

from rtpol._core.jit import kernel
from rtpol._core.settings import Seconds, window_samples
from rtpol._core.types import Samples
from rtpol._filters.blocks import BlockMethod, mirrored
from rtpol._filters.covariance.weights import WeightSettings, gains
from rtpol._polarization.attributes import Attributes
from rtpol._polarization.covariance import window_moments
from rtpol._polarization.eigen import decompose
from rtpol._polarization.ellipsoid import AXES, describe
from rtpol._signal.offset import Offset

_DEFAULT_WINDOW_S = 0.5
_DEFAULT_LEAST_SAMPLES = 10
_LEAST_SAMPLES = 4  # fewer, once demeaned, always lie in a plane
_OFFSET_BLOCK_WINDOWS = 8
_OFFSET_BLOCK_S = 4.0


class CovarianceSettings(WeightSettings):
    window_s: Seconds | None = None

    def window_reach(self, rate_hz: float) -> int:
        """How many samples the centred window holds either side."""
        if self.window_s is None:
            return max(round(_DEFAULT_WINDOW_S * rate_hz), _DEFAULT_LEAST_SAMPLES) // 2
        return window_samples("window_s", self.window_s, rate_hz, _LEAST_SAMPLES) // 2


class Covariance(BlockMethod):
    """Lin, Yang, Chen, Wu and Ge (2012), Earthquake Research in China 28(2), 133–143; after Flinn (1965).

    The covariance matrix of a window centred on every sample (eq. 1) gives a measure of polarization and a direction.
    Each component is multiplied by their smoothed powers (eq. 10 to 16), which shifts no phase. The look-ahead is half
    the window plus half the smoothing. A window without motion gives zero.

    Departures: the digitizer's offset is taken off before the multiplication, and Meyer's measure is clipped at 0.
    """

    settings_type = CovarianceSettings
    _state = ("_offset",)

    def __init__(self, rate_hz: float, settings: CovarianceSettings) -> None:
        reach = settings.window_reach(rate_hz)
        self._settings = settings
        self._width = 2 * reach + 1
        self._smoothing = settings.smoothing_reach(rate_hz, reach // 2)
        super().__init__(rate_hz, reach + self._smoothing, reach + self._smoothing)
        self.hop = self._width * max(_OFFSET_BLOCK_WINDOWS, math.ceil(_OFFSET_BLOCK_S * rate_hz / self._width))
        self._offset = Offset(self.hop)
        self.memory_s += self._offset.memory / rate_hz

    def _process(self, padded: Samples, start: int) -> Samples:
        matrices, _ = window_moments(padded, self._width, start)
        out = gains(matrices, self._settings, self._smoothing)
        _apply(padded, self.before, self.offsets(padded, start), out)
        return out

    def offsets(self, padded: Samples, start: int) -> Samples:
        """The offset at each sample of the block, as known at the end of that sample's look-ahead."""
        if not start:
            self._offset.reset()
            self._offset.push(padded[:, self.before : self.before + self.after].copy())
        return self._offset.push(padded[:, self.before + self.after :].copy())


@kernel
def _apply(padded: Samples, before: int, offsets: Samples, gains: Samples) -> None:
    """Turn the gains into the output."""
    for c in range(3):
        samples, offset, out = padded[c, before:], offsets[c], gains[c]
        for i in range(len(out)):
            out[i] *= samples[i] - offset[i]


def attributes(samples: Samples, rate_hz: float, settings: CovarianceSettings) -> Attributes:
    """Every attribute of the paper's section 1, unsmoothed, at every sample."""
    method = Covariance(rate_hz, settings)
    offsets = method.offsets(mirrored(samples, method.before, method.after), 0)
    reach = settings.window_reach(rate_hz)
    matrices, means = window_moments(mirrored(samples, reach, reach), 2 * reach + 1)
    values, vectors = decompose(matrices, 1)
    values = np.maximum(values, 0.0)
    found = describe(values, vectors[0], settings.contrast)
    found |= {f"eigenvalue_{k}": value for k, value in enumerate(values, 1)}
    found |= dict(zip(AXES, np.sqrt(3 * values), strict=True))
    found["resultant"] = np.linalg.norm(samples - offsets, axis=0)
    found["eigen_resultant"] = np.sqrt(values[0])
    found["mean_energy"] = values.sum(axis=0) + ((means - offsets) ** 2).sum(axis=0)
    return Attributes(np.arange(samples.shape[1]) / rate_hz, None, found)
