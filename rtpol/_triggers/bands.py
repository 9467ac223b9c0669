"""Causal Butterworth bands that take first differences and give ground motion."""

import functools

import numpy as np

from rtpol._core.jit import inline, kernel
from rtpol._core.types import Array

DELAYS = 6  # numbers that one band remembers of one component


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
def advance(band: Array, memory: Array, at: int, difference: float) -> float:
    """One sample through one band, whose delays start at `memory[at]`.

    Each section's numerator is 1 - z^-2. The first lacks the factor 1 - z^-1, which the input already has.
    """
    x = band[0] * difference
    y = x + memory[at]
    memory[at] = x - band[1] * y + memory[at + 1]
    memory[at + 1] = -band[2] * y
    x = y + memory[at + 2]
    memory[at + 2] = memory[at + 3] - band[3] * x
    memory[at + 3] = -y - band[4] * x
    y = x + memory[at + 4]
    memory[at + 4] = memory[at + 5] - band[5] * y
    memory[at + 5] = -x - band[6] * y
    return float(y)


@inline
def fade_in(age: int, length: int) -> float:
    """A smooth rise from 0 to 1. Data that starts abruptly would make the bands ring."""
    part = min(1.0, (age + 1) / length)
    return part * part * (3 - 2 * part)


@kernel
def _run(bands: Array, differences: Array, fade: int, memory: Array, out: Array) -> None:
    for b in range(bands.shape[0]):
        band, delays = bands[b], memory[b]
        for i in range(differences.shape[1]):
            weight = fade_in(i, fade)
            for c in range(3):
                out[b, c, i] = advance(band, delays, c * DELAYS, weight * differences[c, i])


def split(bands: Array, differences: Array, fade: int) -> Array:
    """(bands, 3, n) motion from (3, n) differences, which are faded in over `fade` samples to ring less."""
    out = np.empty((len(bands), *differences.shape))
    _run(bands, differences, fade, np.zeros((len(bands), 3 * DELAYS)), out)
    return out


def band_pass(differences: Array, low: float, high: float, fade: int) -> Array:
    """(3, n) motion between two corners given in cycles a sample."""
    motion: Array = split(design(low, high)[None], differences, fade)[0]
    return motion
