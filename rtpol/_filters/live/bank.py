"""Causal band-passes, two an octave, that measure the power at each frequency as it arrives.

Each is three state-variable sections in a row (Zavalishin's trapezoidal form, which stays exact at low frequencies).
One section is a high-pass in the bands above the microseism and a low-pass in the others, so that the steeper skirt
faces it. A lane is one band of one component: lane = component × bands + band.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rtpol._core.jit import fast_kernel
from rtpol._core.types import Array

SECTIONS = 3
EVEN_BANDS = 3  # the lowest bands are evenly spaced, at 1, 2 and 3 times the lowest frequency
LANES = 112  # room for the bands of the highest rate; a fixed size lets the loop over lanes vectorise

_LOWEST_HZ, _LONGEST_PERIOD_SAMPLES = 0.01, 200  # the lowest band is the lower of these
_HIGHEST = 0.46  # of the rate
_QUALITY = 1.5
_LONGEST_RING = 0.2  # of the lowest band's period: no section remembers for longer, so a glitch soon dies away
_ABOVE_MICROSEISM_HZ = 0.4
_TINY = 1e-100  # keeps the sections of a dead channel from decaying into subnormal numbers, which are slow

COEFFICIENTS = np.dtype([(name, "f8", LANES) for name in ("tuning", "feedback", "scale", "high")])
MEMORY = np.dtype([("band", "f8", (SECTIONS, LANES)), ("low", "f8", (SECTIONS, LANES)), ("energy", "f8", LANES)])


@dataclass(frozen=True)
class BandPasses:
    """The bands at one rate, in rising order."""

    rate_hz: float
    centre_hz: Array
    tuning: Array  # the tangent of half the angle that a wave at the centre turns in one sample
    damping: Array
    longest_ring_s: float

    @classmethod
    def at(cls, rate_hz: float) -> "BandPasses":
        lowest_hz = min(_LOWEST_HZ, rate_hz / _LONGEST_PERIOD_SAMPLES)
        steps = np.arange(np.ceil(2 * np.log2((EVEN_BANDS + 0.5) * lowest_hz)), 2 * np.log2(_HIGHEST * rate_hz))
        centre_hz = np.concatenate((lowest_hz * np.arange(1, EVEN_BANDS + 1), 2 ** (steps / 2)))
        angle, ring_s = 2 * np.pi * centre_hz / rate_hz, _LONGEST_RING / lowest_hz
        widening = np.minimum(angle / np.sin(angle), 2)  # undoes the squeeze toward the Nyquist frequency
        damping = np.maximum(1 / _QUALITY, 1 / (np.pi * centre_hz * ring_s)) * widening
        return cls(rate_hz, centre_hz, np.tan(angle / 2), damping, ring_s)

    @property
    def delay_s(self) -> Array:
        """How long each band takes to answer."""
        return np.asarray(SECTIONS / (np.pi * self.centre_hz * self.damping))

    def coefficients(self) -> Array:
        """One record of COEFFICIENTS."""
        table, feedback = np.zeros(1, COEFFICIENTS), self.tuning + self.damping
        columns = (self.tuning, feedback, 1 / (1 + self.tuning * feedback), self.centre_hz > _ABOVE_MICROSEISM_HZ)
        for name, column in zip(COEFFICIENTS.names or (), columns, strict=True):
            table[name][0, : 3 * len(column)] = np.tile(column, 3)
        return table

    def power_response(self, hz: Array) -> Array:
        """Each band's power gain, of shape (frequencies, bands)."""
        s, denominator = self._section(hz)
        numerator = np.where(self.centre_hz > _ABOVE_MICROSEISM_HZ, s**4, s**2)
        return np.asarray(np.abs(numerator / denominator**SECTIONS) ** 2)

    def memory_responses(self, hz: Array) -> tuple[Array, Array]:
        """The complex responses of each first section's `band` and `low` memory, of shape (frequencies, bands)."""
        s, denominator = self._section(hz)
        low = (1 + self.tuning * s) / denominator
        return s * low, low

    def _section(self, hz: Array) -> tuple[Array, Array]:
        s = 1j * np.tan(np.pi * hz / self.rate_hz)[:, None] / self.tuning
        return s, s * s + self.damping * s + 1


@fast_kernel
def split(fixed: Any, memory: Any, bands: int, z: float, n: float, e: float) -> None:
    """Take one sample into every lane, and add its square to the lane's energy."""
    for lane in range(min(3 * bands, LANES)):
        value = z if lane < bands else n if lane < 2 * bands else e
        tuning, is_high = fixed.tuning[lane], fixed.high[lane] > 0
        for section in range(SECTIONS):
            band, low = memory.band[section, lane], memory.low[section, lane]
            high = (value + _TINY - fixed.feedback[lane] * band - low) * fixed.scale[lane]
            band += tuning * high
            low += tuning * band
            memory.band[section, lane], memory.low[section, lane] = band + tuning * high, low + tuning * band
            value = high if is_high and section == 0 else low if not is_high and section == SECTIONS - 1 else band
        memory.energy[lane] += value * value
