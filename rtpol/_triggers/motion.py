"""The polarization of an arrival, and the direction it came from."""

import math
from dataclasses import dataclass

import numpy as np

from rtpol._triggers.excerpt import Excerpt
from rtpol._types import Array

_WINDOWS = np.array([0.25, 0.5, 1.0])  # parts of the span over which a direction is measured
_SCATTER_DEG = 3.0  # what the ground under a station adds to any direction
_MAX_ERROR_DEG = 45.0
_TINY = 1e-90


@dataclass(frozen=True, slots=True)
class Direction:
    back_azimuth_deg: float
    error_deg: float


class Motion:
    """Each band's covariance from `onset` on, beside that of the `background` columns.

    A band's window is `span` samples, plus the time the band takes to respond, or less where the data ends at `stop`.
    """

    def __init__(self, excerpt: Excerpt, background: slice, onset: int, span: int, stop: int) -> None:
        plan, first = excerpt.plan, onset - excerpt.start
        before, after = excerpt.bands[..., background], excerpt.bands[..., first - 1 : stop - excerpt.start]
        self._noise = before @ before.transpose(0, 2, 1) / before.shape[2]
        now, earlier = after[..., 1:], after[..., :-1]
        lengths = np.minimum(_WINDOWS[:, None] * span + 1 / np.diff(plan.edges), now.shape[2]).astype(int)
        inside = (np.arange(now.shape[2]) < lengths[..., None]) / lengths[..., None]
        weighted = now * inside[:, :, None]
        self._windows = weighted @ now.transpose(0, 2, 1)  # (windows, bands, 3, 3)
        self._power = _trace(self._windows[-1]) + _TINY
        self._rise = self._power / (_trace(self._noise) + _TINY)

        slope = (((now - earlier) ** 2).sum(axis=1) * inside[-1]).sum(axis=1) / self._power
        turn_rad = np.clip(2 * np.arcsin(np.minimum(np.sqrt(slope) / 2, 1)), plan.edges[0], 3.0)
        lagged = weighted[-1] @ earlier.transpose(0, 2, 1)
        self._quadrature = (lagged.transpose(0, 2, 1) - lagged) / (2 * np.sin(turn_rad))[:, None, None]

        weights = np.maximum(np.log(self._rise / 2), 1e-6 * (self._rise == self._rise.max()))
        self._weights = weights / weights.sum()
        self.snr = math.sqrt(self._rise.max())
        strength = self._power * (self._rise >= min(4, self._rise.max()))
        cycles = turn_rad[strength.argmax()] / (2 * math.pi)
        self.dominant_hz = float(cycles * plan.rate_hz)
        self.cycles = float(cycles * lengths[-1, strength.argmax()])

        self._pooled = self._pool(self._windows[-1])
        self._pooled_quadrature = self._pool(self._quadrature)

    def _pool(self, matrices: Array) -> Array:
        pooled: Array = ((self._weights / self._power)[:, None, None] * matrices).sum(axis=0)
        return pooled

    def _mean(self, values: Array) -> float:
        return math.exp(self._weights @ np.log(values + _TINY))

    @property
    def flatness(self) -> float:
        """One horizontal's power over the vertical's: below 1 for nearly every P, above for nearly every S."""
        return self._mean(_flatness(self._windows[-1]))

    @property
    def early_flatness(self) -> float:
        return self._mean(_flatness(self._windows[0]))

    @property
    def background_flatness(self) -> float:
        return self._mean(_flatness(self._noise))

    @property
    def vertical_rise(self) -> float:
        return self._mean(self._windows[-1, :, 0, 0] / (self._noise[:, 0, 0] + _TINY))

    @property
    def moving_components(self) -> int:
        rises = np.einsum("bii->ib", self._windows[-1]) / (np.einsum("bii->ib", self._noise) + _TINY)
        return sum(self._mean(rise) > 3 for rise in rises)

    @property
    def rise(self) -> float:
        return self._mean(self._rise)

    @property
    def degree_of_polarization(self) -> float:
        """Samson's, of the complex covariance: 1 for a line or an ellipse, 0 for isotropic motion."""
        square = (self._pooled**2 + self._pooled_quadrature**2).sum() / (np.trace(self._pooled) ** 2 + _TINY)
        return _fraction((3 * square - 1) / 2)

    @property
    def rolling(self) -> float:
        """The coherence of the vertical with the horizontals a quarter period later: 1 for a Rayleigh wave."""
        pooled, turning = self._pooled, self._pooled_quadrature[0, 1:]
        return _fraction(math.hypot(*turning) / math.sqrt(pooled[0, 0] * (pooled[1, 1] + pooled[2, 2]) + _TINY))

    def shape(self) -> tuple[float, float, float]:
        """Rectilinearity 1 - λ2 / λ1, planarity 1 - 2 λ3 / (λ1 + λ2), and the main axis's degrees from vertical."""
        third, second, first = np.linalg.eigvalsh(self._pooled) + _TINY
        axis = np.linalg.eigh(self._pooled - self._pool(self._noise))[1][:, 2]
        incidence_deg = math.degrees(math.acos(_fraction(abs(axis[0]))))
        return _fraction(1 - second / first), _fraction(1 - 2 * third / (first + second)), incidence_deg

    def p_direction(self) -> Direction | None:
        """A P wave moves the ground up and away from its source, or down and toward it."""
        return self._direction(self._windows, -(self._windows - self._noise)[..., 0, 1:])

    def rayleigh_direction(self) -> Direction | None:
        """At the top of a retrograde ellipse the ground moves toward the source."""
        return self._direction(self._windows[-1:], self._quadrature[None, :, 0, 1:])

    def _direction(self, windows: Array, toward: Array) -> Direction | None:
        """The circular mean over bands and windows. Each counts by how little it moves across its own direction."""
        north, east = toward[..., 0], toward[..., 1]
        size, total = north**2 + east**2, windows + self._noise
        across = east**2 * total[..., 1, 1] + north**2 * total[..., 2, 2] - 2 * north * east * total[..., 1, 2]
        usable = (windows[..., 0, 0] > 2 * self._noise[:, 0, 0]) & (size > 0)
        size = size[usable]
        variance = abs(across[usable] / size) * (windows[..., 0, 0][usable] / size) + math.radians(_SCATTER_DEG) ** 2
        precision = (1 / variance).sum() / len(windows)
        if precision < math.radians(_MAX_ERROR_DEG) ** -2:
            return None
        north, east = (variance**-1.5 / np.sqrt(size)) @ toward[usable]
        return Direction((math.degrees(math.atan2(east, north)) + 360) % 360, math.degrees(precision**-0.5))


def _trace(matrices: Array) -> Array:
    trace: Array = matrices.trace(axis1=-2, axis2=-1)
    return trace


def _flatness(matrices: Array) -> Array:
    ratio: Array = (matrices[:, 1, 1] + matrices[:, 2, 2]) / (2 * matrices[:, 0, 0] + _TINY)
    return ratio


def _fraction(value: float) -> float:
    return float(min(1.0, max(0.0, value)))
