"""The covariance filter with a window that follows the instantaneous frequency."""

from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from rtpol._core.types import Array, Samples
from rtpol._filters.blocks import BlockMethod, mirrored
from rtpol._filters.covariance.weights import WeightSettings, gains
from rtpol._polarization.adaptive import adaptive_matrices, instantaneous_frequencies
from rtpol._polarization.attributes import Attributes
from rtpol._polarization.eigen import decompose
from rtpol._polarization.ellipsoid import AXES, describe
from rtpol._signal.analytic import AnalyticSignal

_DEFAULT_LOWEST = 0.005  # of the sample rate


def _named_rule(rule: object) -> object:
    """A rule may also be given by its equation's number."""
    return {"6": "common", "7": "pairwise"}.get(str(rule), rule)


class AdaptiveSettings(WeightSettings):
    cycles: Annotated[int, Field(ge=1, le=100)] = 2
    window_rule: Annotated[Literal["common", "pairwise"], BeforeValidator(_named_rule)] = "common"
    lowest_hz: Annotated[float, Field(gt=0)] | None = None


class AdaptiveCovariance(BlockMethod):
    """Diallo, Kulesh, Holschneider, Kurennaya and Scherbaum (2006), Geophysics 71(5), V99–V104.

    Near each sample every component is taken as one sinusoid (eq. 2), whose covariance over `cycles` periods has a
    closed form (eq. 3 to 7). The weights are those of `covariance` (eq. 8), unsmoothed by default. The look-ahead is
    1.5 periods of `lowest_hz`, plus half the smoothing and one sample. No motion gives zero.

    Departures: the matrix is twice the true covariance, so that √λ1 is the semi-major axis, and the mean's term is
    doubled with it. The analytic signal has a finite reach, so the offset and motion well below `lowest_hz` are
    removed. Instantaneous frequencies are kept above half of `lowest_hz`, and a component that all but vanishes takes
    on the frequency of the others. Negative eigenvalues are clipped.
    """

    settings_type = AdaptiveSettings

    def __init__(self, rate_hz: float, settings: AdaptiveSettings) -> None:
        lowest_hz = settings.lowest_hz or _DEFAULT_LOWEST * rate_hz
        self._settings = settings
        self._analytic = AnalyticSignal(rate_hz, lowest_hz)
        self._least_omega = np.pi * lowest_hz / rate_hz
        self._smoothing = settings.smoothing_reach(rate_hz, 0)
        reach = self._analytic.reach + 1 + self._smoothing
        super().__init__(rate_hz, reach, reach)

    def local_motion(self, padded: Samples) -> tuple[Samples, Array, Array]:
        """The band-limited samples, their Ω in radians a sample, and their matrices, with the smoothing's context."""
        real, imag = self._analytic(padded)
        omega = instantaneous_frequencies(real, imag, self._least_omega)
        pairwise = self._settings.window_rule == "pairwise"
        return real[:, 1:-1], omega, adaptive_matrices(real, imag, omega, self._settings.cycles, pairwise)

    def _process(self, padded: Samples, start: int) -> Samples:
        samples, _, matrices = self.local_motion(padded)
        out = gains(matrices, self._settings, self._smoothing)
        out *= samples[:, self._smoothing : self._smoothing + out.shape[1]]
        return out


def attributes(samples: Samples, rate_hz: float, settings: AdaptiveSettings) -> Attributes:
    """The ellipsoid's shape, its three axes as lengths and as upward vectors (eq. 5), and eq. 6's window."""
    method = AdaptiveCovariance(rate_hz, settings.model_copy(update={"smoothing_s": None}))
    _, omega, matrices = method.local_motion(mirrored(samples, method.before, method.after))
    values, vectors = decompose(matrices)
    lengths = np.sqrt(np.maximum(values, 0.0))
    found = describe(values, vectors[0], settings.contrast) | dict(zip(AXES, lengths, strict=True))
    for axis, length, vector in zip(AXES, lengths, vectors, strict=True):
        upward = np.where(vector[0] < 0, -length, length) * vector
        found |= {f"{axis}_{code}": part for code, part in zip("zne", upward, strict=True)}
    frequencies_hz = np.where(lengths[0] > 0, omega * rate_hz / (2 * np.pi), np.nan)
    found |= {f"frequency_{code}_hz": part for code, part in zip("zne", frequencies_hz, strict=True)}
    found["window_s"] = settings.cycles / frequencies_hz.mean(axis=0)
    return Attributes(np.arange(samples.shape[1]) / rate_hz, None, found)
