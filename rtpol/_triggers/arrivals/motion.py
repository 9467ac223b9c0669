"""The polarization of an arrival, and the direction it came from."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rtpol._core.types import Array
from rtpol._polarization import formulas
from rtpol._triggers.arrivals.excerpt import Excerpt

MOVING = 3.0  # the rise in power of a component that takes part in a wave

_WINDOWS = np.array([0.25, 0.5, 1.0])  # parts of the span
_SCATTER_DEG = 3.0  # what the ground under a station adds to the direction in any one band
_MAX_ERROR_DEG = 45.0  # a vaguer direction is withheld
_BLURRED_DEG = 10.0  # a formal error from which steepness counts in full; a purer wave has been scattered less
_STEEPEST_DEG = 5.0  # keeps that part of the error finite
_SHORT_WAVE_HZ, _DEG_PER_HZ = 10.0, 3.0  # above this, the ground under a station turns a wave further with each hertz
_RISEN = 2.0  # the rise in power below which a band is mostly background, and has no say
_CLEAR = 4.0  # and that above which it may give the dominant frequency
_MAX_TURN_RAD = 3.0  # in a sample: at π the quadrature would divide by zero
_TONE = 0.98  # a degree of polarization that no coda or noise keeps up
_ALIKE, _PURE = 0.9, 0.8  # the likeness of covariances and the degree of polarization of one wave that goes on
_TINY = 1e-90


class Direction(NamedTuple):
    back_azimuth_deg: float
    error_deg: float


class Shape(NamedTuple):
    rectilinearity: float  # 1 - λ2 / λ1
    planarity: float  # 1 - 2 λ3 / (λ1 + λ2)
    incidence_deg: float  # of the main axis, from the vertical


class Motion:
    """Each band's covariance from `onset` on, beside that of the excerpt's `background` columns.

    A band's window is `span` samples plus the time the band takes to respond, or less where the excerpt ends.
    Measures are pooled over the bands, each weighted by the logarithm of its rise above the background.
    """

    def __init__(self, excerpt: Excerpt, background: slice, onset: int, span: int) -> None:
        tuning, first = excerpt.tuning, onset - excerpt.start
        lengths = np.minimum(_WINDOWS[:, None] * span + 1 / tuning.widths, excerpt.stop - onset).astype(int)
        before, after = excerpt.bands[..., background], excerpt.bands[..., first - 1 : first + lengths.max()]
        now, earlier = after[..., 1:], after[..., :-1]
        inside = (np.arange(now.shape[2]) < lengths[..., None]) / lengths[..., None]
        weighted = now * inside[:, :, None]
        self.length = int(lengths.max())
        self._spread = tuning.scale.spread
        self._background = before @ before.mT / before.shape[2]
        self._windows = weighted @ now.mT  # (windows, bands, 3, 3)
        self._power = _trace(self._windows[-1]) + _TINY
        self._rise = self._power / (_trace(self._background) + _TINY)
        weights = np.maximum(np.log(self._rise / _RISEN), 1e-6 * (self._rise == self._rise.max()))
        self._weights = weights / weights.sum()
        self._pooled = self._pool(self._windows[-1])
        self.snr = math.sqrt(self._rise.max())
        self.upper_snr = math.sqrt(self._rise[min(2, len(self._rise) - 1) :].max())  # above the two lowest bands

        # A band holds little more than one frequency, which its differences give away.
        slope = (((now - earlier) ** 2).sum(axis=1) * inside[-1]).sum(axis=1) / self._power
        turn_rad = np.clip(2 * np.arcsin(np.minimum(np.sqrt(slope) / 2, 1)), tuning.edges[0], _MAX_TURN_RAD)
        lagged = weighted[-1] @ earlier.mT
        self._quadrature = (lagged.mT - lagged) / (2 * np.sin(turn_rad))[:, None, None]
        strongest = (self._power * (self._rise >= min(_CLEAR, self._rise.max()))).argmax()
        frequency = float(turn_rad[strongest]) / (2 * math.pi)
        self.dominant_hz = frequency * tuning.rate_hz
        self.cycles = frequency * int(lengths[-1, strongest])

    def _pool(self, matrices: Array, weights: Array | None = None) -> Array:
        pooled: Array = np.einsum("b,bij", (self._weights if weights is None else weights) / self._power, matrices)
        return pooled

    def _mean(self, values: Array) -> float:
        return math.exp(self._weights @ np.log(values + _TINY))

    def _flatness(self, matrices: Array) -> float:
        return self._mean((matrices[:, 1, 1] + matrices[:, 2, 2]) / (2 * matrices[:, 0, 0] + _TINY))

    def _component_rise(self, c: int) -> float:
        return self._mean(self._windows[-1, :, c, c] / (self._background[:, c, c] + _TINY))

    @cached_property
    def flatness(self) -> float:
        """One horizontal's power over the vertical's: below 1 for nearly every P, above for nearly every S."""
        return self._flatness(self._windows[-1])

    @property
    def early_flatness(self) -> float:
        return self._flatness(self._windows[0])

    @property
    def background_flatness(self) -> float:
        return self._flatness(self._background)

    @property
    def vertical_rise(self) -> float:
        return self._component_rise(0)

    @property
    def moving_components(self) -> int:
        return sum(self._component_rise(c) > MOVING for c in range(3))

    def gain(self, noise_power: Array) -> float:
        """How far the loudest band stands above its noise, over how far the loudest did in the background.

        The click at the abrupt end of a tone raises quiet bands, but leaves this below 1.
        """
        scale = 1 / (noise_power + _TINY)
        return float((self._power * scale).max() / ((_trace(self._background) * scale).max() + _TINY))

    @cached_property
    def degree_of_polarization(self) -> float:
        """Samson's, of the complex covariance: 1 for a line or an ellipse, 0 for isotropic motion."""
        square = (self._pooled**2 + self._pool(self._quadrature) ** 2).sum() / (self._pooled.trace() ** 2 + _TINY)
        return _fraction(formulas.degree_of_polarization(square))

    @property
    def unchanged(self) -> bool:
        """Whether it is a pure wave that moves as the background already did."""
        before = self._pool(self._background)
        likeness = (before * self._pooled).sum() / (np.linalg.norm(before) * np.linalg.norm(self._pooled) + _TINY)
        return bool(likeness > _ALIKE) and self.degree_of_polarization > _PURE

    @property
    def ends_a_tone(self) -> bool:
        """Whether a pure wave ruled the background, and has fallen: the click at its end raises the other bands."""
        before = _trace(self._background)
        band = int(before.argmax())
        share = (self._background[band] ** 2).sum() / (before[band] ** 2 + _TINY)
        return bool(self._rise[band] < 1 and formulas.degree_of_polarization(share) > _TONE)

    @property
    def rolling(self) -> float:
        """The coherence of the vertical with the horizontals a quarter period later: 1 for a Rayleigh wave."""
        clearest = self._rise / self._rise.max()
        pooled, turning = self._pool(self._windows[-1], clearest), self._pool(self._quadrature, clearest)[0, 1:]
        return _fraction(math.hypot(*turning) / math.sqrt(pooled[0, 0] * (pooled[1, 1] + pooled[2, 2]) + _TINY))

    @cached_property
    def shape(self) -> Shape:
        values, vectors = np.linalg.eigh([self._pooled, self._pooled - self._pool(self._background)])
        third, second, first = np.maximum(values[0], _TINY)
        return Shape(
            _fraction(formulas.rectilinearity(first, second)),
            _fraction(formulas.planarity(first, second, third)),
            float(formulas.incidence_deg(*vectors[1, :, 2])),
        )

    def p_direction(self) -> Direction | None:
        """A P wave moves the ground up and away from its source, or down and toward it."""
        return self._direction(self._windows, (self._background - self._windows)[..., 0, 1:])

    def rayleigh_direction(self) -> Direction | None:
        """At the top of a retrograde ellipse the ground moves toward the source."""
        return self._direction(self._windows[-1:], self._quadrature[None, :, 0, 1:])

    def _direction(self, windows: Array, toward: Array) -> Direction | None:
        """The circular mean of `toward` over bands and windows.

        The variance of each is its power across that direction, with the noise's, over its coherent power along it.
        It does not fall with the number of cycles: scattering, not chance, limits a direction.
        """
        north, east = toward[..., 0], toward[..., 1]
        size, total = north**2 + east**2, windows + self._background
        across = east**2 * total[..., 1, 1] + north**2 * total[..., 2, 2] - 2 * north * east * total[..., 1, 2]
        usable = (windows[..., 0, 0] > _RISEN * self._background[:, 0, 0]) & (size > 0)
        size = size[usable]
        variance = abs(across[usable] / size) * (windows[..., 0, 0][usable] / size) + math.radians(_SCATTER_DEG) ** 2
        precision = (1 / variance).sum() / len(windows)
        if precision < math.radians(_MAX_ERROR_DEG) ** -2:
            return None
        bearings = toward[usable] / np.sqrt(size)[:, None]
        north, east = mean = variance**-1.5 @ bearings
        weights = np.broadcast_to(self._weights, usable.shape)[usable] + _TINY
        accord = weights @ bearings @ mean / (weights.sum() * math.hypot(north, east) + _TINY)
        error_deg = self._error_deg(math.degrees(precision**-0.5), float(accord))
        return Direction((math.degrees(math.atan2(east, north)) + 360) % 360, error_deg)

    def _error_deg(self, formal_deg: float, accord: float) -> float:
        """`accord` is the mean cosine between the direction and that of each band and window."""
        spread, steepness = self._spread, 1 / math.tan(math.radians(max(_STEEPEST_DEG, self.shape.incidence_deg)))
        return math.hypot(
            spread.bending_deg,
            formal_deg,
            spread.discord_deg * math.sqrt(max(0.0, 1 - accord)),
            spread.steep_deg * steepness * min(1, formal_deg / _BLURRED_DEG),
            _DEG_PER_HZ * max(0, self.dominant_hz - _SHORT_WAVE_HZ),
        )


def _trace(matrices: Array) -> Array:
    trace: Array = matrices.trace(axis1=-2, axis2=-1)
    return trace


def _fraction(value: float) -> float:
    return float(min(1.0, max(0.0, value)))
