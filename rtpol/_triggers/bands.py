"""Causal Butterworth bands that take first differences and give ground motion."""

import functools

import numpy as np

from rtpol._core.jit import inline, kernel
from rtpol._core.types import Array

DELAYS = 6  # numbers that one band remembers of one component
Delays = tuple[float, float, float, float, float, float]
_AT_REST: Delays = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


@functools.lru_cache(maxsize=256)
def design(low: float, high: float) -> Array:
    """A third-order band-pass, corners in cycles a sample: its gain, then a1 and a2 of three sections."""
    lower, upper = np.tan(np.pi * low), np.tan(np.pi * high)
    half = np.array([-1, np.exp(2j * np.pi / 3)]) * (upper - lower) / 2
    spread = np.sqrt(half**2 - lower * upper)
    analog = np.array([half + spread, half - spread])
    (a, b), (c, d) = (1 + analog) / (1 - analog)
    sections = np.array([[-(p + q).real, (p * q).real] for p, q in ((a, c), (b, b.conj()), (d, d.conj()))])
    delay = np.exp(-2j * np.arctan(np.sqrt(lower * upper)))  # one sample's, at the centre of the band
    gain = abs(np.prod((1 + sections @ [delay, delay**2]) / (1 - delay**2)))
    return np.array([gain, *sections.ravel()])


@inline
def recall(memory: Array, at: int) -> Delays:
    """A loop is several times faster with its delays in a tuple, which stays in registers, than in an array."""
    return memory[at], memory[at + 1], memory[at + 2], memory[at + 3], memory[at + 4], memory[at + 5]


@inline
def remember(memory: Array, at: int, delays: Delays) -> None:
    memory[at], memory[at + 1], memory[at + 2], memory[at + 3], memory[at + 4], memory[at + 5] = delays


@inline
def advance(band: Array, delays: Delays, difference: float) -> tuple[float, Delays]:
    """One sample through one band: the motion, and the new delays.

    Each section's numerator is 1 - z^-2. The first lacks the factor 1 - z^-1, which the input already has.
    """
    x = band[0] * difference
    first = x + delays[0]
    second = first + delays[2]
    third = second + delays[4]
    return third, (
        x - band[1] * first + delays[1],
        -band[2] * first,
        delays[3] - band[3] * second,
        -first - band[4] * second,
        delays[5] - band[5] * third,
        -second - band[6] * third,
    )


@inline
def fade_in(age: int, length: int) -> float:
    """A smooth rise from 0 to 1. Data that starts abruptly would make the bands ring."""
    part = min(1.0, (age + 1) / length)
    return part * part * (3 - 2 * part)


@kernel
def _run(bands: Array, differences: Array, fade: int, out: Array) -> None:
    for b in range(bands.shape[0]):
        band = bands[b]
        z = n = e = _AT_REST
        for i in range(differences.shape[1]):
            weight = fade_in(i, fade) if i < fade else 1.0
            out[b, 0, i], z = advance(band, z, weight * differences[0, i])
            out[b, 1, i], n = advance(band, n, weight * differences[1, i])
            out[b, 2, i], e = advance(band, e, weight * differences[2, i])


def split(bands: Array, differences: Array, fade: int) -> Array:
    """(bands, 3, n) motion from (3, n) differences, which are faded in over `fade` samples to ring less."""
    out = np.empty((len(bands), *differences.shape))
    _run(bands, differences, fade, out)
    return out


def band_pass(differences: Array, low: float, high: float, fade: int) -> Array:
    """(3, n) motion between two corners given in cycles a sample."""
    motion: Array = split(design(low, high)[None], differences, fade)[0]
    return motion
