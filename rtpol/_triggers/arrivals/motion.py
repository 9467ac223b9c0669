"""The polarization of an arrival, and the direction it came from."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rtpol._core.jit import kernel
from rtpol._core.types import Array
from rtpol._polarization import formulas
from rtpol._polarization.eigen import principal
from rtpol._signal.vectors import dot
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
        tuning = excerpt.tuning
        lengths = np.minimum(_WINDOWS[:, None] * span + 1 / tuning.widths, excerpt.stop - onset).astype(int)
        self._windows, self._background, self._quadrature, turns_rad = _covariances(
            excerpt.bands, background.start, background.stop, onset - excerpt.start, lengths, tuning.edges[0]
        )
        self._power, self._rise, self._weights, strongest = _weigh(self._windows[-1], self._background)
        self._spread, self._pooled = tuning.scale.spread, self._pool(self._windows[-1])
        # Flatness is one horizontal's power over the vertical's: below 1 for nearly every P, above for nearly every S.
        self.flatness = _flatness(self._windows[-1], self._weights)
        self.early_flatness = _flatness(self._windows[0], self._weights)
        self.background_flatness = _flatness(self._background, self._weights)
        rises, longest = self._rise.tolist(), lengths[-1].tolist()
        self.snr = math.sqrt(max(rises))
        self.upper_snr = math.sqrt(max(rises[2:] or rises[-1:]))  # above the two lowest bands
        frequency = float(turns_rad[strongest]) / (2 * math.pi)
        self.length: int = max(longest)
        self.dominant_hz, self.cycles = frequency * tuning.rate_hz, frequency * longest[strongest]

    def _pool(self, matrices: Array, weights: Array | None = None) -> Array:
        return _pooled(matrices, self._weights if weights is None else weights, self._power)

    @property
    def vertical_rise(self) -> float:
        return _component_rise(self._windows[-1], self._background, 0, self._weights)

    @property
    def moving_components(self) -> int:
        return sum(_component_rise(self._windows[-1], self._background, c, self._weights) > MOVING for c in range(3))

    def gain(self, noise_power: Array) -> float:
        """How far the loudest band stands above its noise, over how far the loudest did in the background.

        The click at the abrupt end of a tone raises quiet bands, but leaves this below 1.
        """
        above = self._power / (noise_power + _TINY)
        return float(above.max() / ((above / self._rise).max() + _TINY))

    @cached_property
    def degree_of_polarization(self) -> float:
        """Samson's, of the complex covariance: 1 for a line or an ellipse, 0 for isotropic motion."""
        square = _square_share(self._pooled, self._pool(self._quadrature))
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
        band = (self._power / self._rise).argmax()
        if not self._rise[band] < 1:
            return False
        return bool(formulas.degree_of_polarization(_square_share(self._background[band], np.zeros((3, 3)))) > _TONE)

    @property
    def rolling(self) -> float:
        """The coherence of the vertical with the horizontals a quarter period later: 1 for a Rayleigh wave."""
        clearest = self._rise / self._rise.max()
        pooled, turning = self._pool(self._windows[-1], clearest), self._pool(self._quadrature, clearest)[0, 1:]
        return _fraction(math.hypot(*turning) / math.sqrt(pooled[0, 0] * (pooled[1, 1] + pooled[2, 2]) + _TINY))

    @cached_property
    def shape(self) -> Shape:
        first, second, third = (max(value, _TINY) for value in principal(self._pooled)[0])
        _, axis = principal(self._pooled - self._pool(self._background))
        return Shape(
            _fraction(formulas.rectilinearity(first, second)),
            _fraction(formulas.planarity(first, second, third)),
            float(formulas.incidence_deg(*axis)),
        )

    def p_direction(self) -> Direction | None:
        """A P wave moves the ground up and away from its source, or down and toward it."""
        return self._direction(self._windows, self._background - self._windows)

    def rayleigh_direction(self) -> Direction | None:
        """At the top of a retrograde ellipse the ground moves toward the source."""
        return self._direction(self._windows[-1:], self._quadrature[None])

    def _direction(self, windows: Array, toward: Array) -> Direction | None:
        precision, north, east, accord = _bearing(windows, self._background, toward, self._weights)
        if precision < math.radians(_MAX_ERROR_DEG) ** -2:
            return None
        error_deg = self._error_deg(math.degrees(precision**-0.5), accord)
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


@kernel
def _covariances(
    bands: Array, quiet_from: int, quiet_until: int, first: int, lengths: Array, least_turn_rad: float
) -> tuple[Array, Array, Array, Array]:
    """Each band's matrices: in each window, in the background, and in quadrature. Then its turn in one sample.

    A band holds little more than one frequency, which its differences give away.
    """
    count = len(bands)
    windows, turns_rad = np.zeros((len(lengths), count, 3, 3)), np.zeros(count)
    background, quadrature = np.zeros((count, 3, 3)), np.zeros((count, 3, 3))
    for b in range(count):
        length, slope, power = lengths[-1, b], 0.0, _TINY
        for c in range(3):
            now, earlier = bands[b, c, first : first + length], bands[b, c, first - 1 :]
            for i in range(len(now)):
                slope, power = slope + (now[i] - earlier[i]) ** 2, power + now[i] ** 2
        turn_rad = 2 * math.asin(min(math.sqrt(slope / power) / 2, 1.0))
        turns_rad[b] = min(max(turn_rad, least_turn_rad), _MAX_TURN_RAD)
        for i in range(3):
            for j in range(i + 1):
                x, y = bands[b, i], bands[b, j]
                product = dot(x[quiet_from:quiet_until], y[quiet_from:quiet_until]) / (quiet_until - quiet_from)
                background[b, i, j] = background[b, j, i] = product
                for w in range(len(lengths)):
                    product = dot(x[first : first + lengths[w, b]], y[first:]) / lengths[w, b]
                    windows[w, b, i, j] = windows[w, b, j, i] = product
                lead = dot(y[first : first + length], x[first - 1 :]) - dot(x[first : first + length], y[first - 1 :])
                quadrature[b, i, j] = lead / (2 * length * math.sin(turns_rad[b]))
                quadrature[b, j, i] = -quadrature[b, i, j]
    return windows, background, quadrature, turns_rad


@kernel
def _weigh(window: Array, background: Array) -> tuple[Array, Array, Array, int]:
    """Each band's power, rise and weight, and which of the clear bands is the strongest."""
    count, most, total, strongest, loudest = len(window), 0.0, 0.0, 0, 0.0
    power, rise, weights = np.zeros(count), np.zeros(count), np.zeros(count)
    for b in range(count):
        power[b] = _trace(window[b]) + _TINY
        rise[b] = power[b] / (_trace(background[b]) + _TINY)
        most = max(most, rise[b])
    for b in range(count):
        weights[b] = max(math.log(rise[b] / _RISEN), 1e-6 if rise[b] == most else 0.0)
        total += weights[b]
        if rise[b] >= min(_CLEAR, most) and power[b] > loudest:
            strongest, loudest = b, power[b]
    for b in range(count):
        weights[b] /= total
    return power, rise, weights, strongest


@kernel
def _pooled(matrices: Array, weights: Array, power: Array) -> Array:
    pooled = np.zeros((3, 3))
    for b in range(len(weights)):
        for i in range(3):
            for j in range(3):
                pooled[i, j] += weights[b] / power[b] * matrices[b, i, j]
    return pooled


@kernel
def _flatness(matrices: Array, weights: Array) -> float:
    total = 0.0
    for b in range(len(weights)):
        flatness = (matrices[b, 1, 1] + matrices[b, 2, 2]) / (2 * matrices[b, 0, 0] + _TINY)
        total += weights[b] * math.log(flatness + _TINY)
    return math.exp(total)


@kernel
def _component_rise(window: Array, background: Array, c: int, weights: Array) -> float:
    total = 0.0
    for b in range(len(weights)):
        total += weights[b] * math.log(window[b, c, c] / (background[b, c, c] + _TINY) + _TINY)
    return math.exp(total)


@kernel
def _square_share(real: Array, imaginary: Array) -> float:
    """Tr A² / (Tr A)² of a Hermitian matrix."""
    total = 0.0
    for i in range(3):
        total += dot(real[i], real[i]) + dot(imaginary[i], imaginary[i])
    return total / (_trace(real) ** 2 + _TINY)


@kernel
def _bearing(windows: Array, background: Array, toward: Array, weights: Array) -> tuple[float, float, float, float]:
    """The circular mean, over bands and windows, of the ZN and ZE of `toward`: its precision, north, east and accord.

    The variance of each is its power across that direction, with the noise's, over its coherent power along it.
    It does not fall with the number of cycles: scattering, not chance, limits a direction.
    """
    precision = north = east = all_north = all_east = all_weights = 0.0
    for w in range(len(windows)):
        for b in range(len(weights)):
            now, before, n, e = windows[w, b], background[b], toward[w, b, 0, 1], toward[w, b, 0, 2]
            size, weight = n * n + e * e, weights[b] + _TINY
            if now[0, 0] > _RISEN * before[0, 0] and size > 0:
                across = e * e * (now[1, 1] + before[1, 1]) + n * n * (now[2, 2] + before[2, 2])
                across -= 2 * n * e * (now[1, 2] + before[1, 2])
                variance = abs(across / size) * (now[0, 0] / size) + math.radians(_SCATTER_DEG) ** 2
                n, e = n / math.sqrt(size), e / math.sqrt(size)
                precision, north, east = precision + 1 / variance, north + n / variance**1.5, east + e / variance**1.5
                all_north, all_east, all_weights = all_north + weight * n, all_east + weight * e, all_weights + weight
    accord = (all_north * north + all_east * east) / (all_weights * math.hypot(north, east) + _TINY)
    return precision / len(windows), north, east, accord


@kernel
def _trace(matrix: Array) -> float:
    trace: float = matrix[0, 0] + matrix[1, 1] + matrix[2, 2]
    return trace


def _fraction(value: float) -> float:
    return float(min(1.0, max(0.0, value)))
