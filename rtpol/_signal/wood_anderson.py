"""Digital filters that turn a sensor's output into that of a Wood-Anderson seismometer of unit magnification.

The instrument is IASPEI's: a period of 0.8 s and a damping of 0.7. Two departures keep the filters causal and stable.
A second-order high-pass at 0.1 Hz takes out offsets. Of the sensor's own response only the low corner is removed, so
the result is too small near the sensor's upper corner.
"""

import math
from functools import lru_cache

import numpy as np

from rtpol._core.types import Array
from rtpol._signal.sections import sections

Roots = tuple[tuple[float, float], ...]  # (real, imaginary), in rad/s

_PERIOD_S, _DAMPING = 0.8, 0.7
_OFFSET_CUT_HZ = 0.1
_ORIGIN_HZ = 0.001  # a zero below it is at the origin
_SEISMOMETER_ZEROS = 2  # at the origin, in its response to velocity
_HIGHEST_CORNER_HZ = 20.0  # of a geophone
_MATCHED_HZ = 2.0  # where the digital gain equals the analogue one
_INTEGRATOR_ZERO = -1 / 7  # Al-Alaoui's: with it, the gain of an integrator is right up to most of the Nyquist rate


@lru_cache(maxsize=256)
def wood_anderson(rate_hz: float, order: int, poles: Roots, zeros: Roots, sensitivity_hz: float | None) -> Array:
    """Second-order sections, for input that is displacement (`order` 0), velocity (1) or acceleration (2).

    The input has been divided by the sensor's sensitivity, which holds at `sensitivity_hz`. Without poles and zeros
    its response is taken to be flat.
    """
    at_origin = sum(math.hypot(*zero) < 2 * math.pi * _ORIGIN_HZ for zero in zeros)
    slope = int(order == 0 and at_origin > _SEISMOMETER_ZEROS)  # a seismometer whose response is given in metres
    corner = _low_corner(poles, at_origin - slope)
    gain = 1.0
    if sensitivity_hz and sensitivity_hz > 0:
        s = 2j * math.pi * sensitivity_hz
        gain = float(abs(s**slope * np.prod(s / (s - corner))))
    own_poles = np.r_[_pair(1 / _PERIOD_S, _DAMPING), _pair(_OFFSET_CUT_HZ, math.sqrt(0.5))]
    own_zeros = np.r_[corner, np.zeros(max(0, len(own_poles) - order - slope - len(corner)))]
    surplus = order + slope + len(corner) - len(own_poles)  # of integrators; each is made to leak at the offset cut
    own_poles = np.r_[own_poles, np.full(max(0, surplus), -2 * math.pi * _OFFSET_CUT_HZ)]

    digital_poles = np.exp(own_poles / rate_hz)
    digital_zeros = np.r_[np.exp(own_zeros / rate_hz), np.full(len(own_poles) - len(own_zeros), _INTEGRATOR_ZERO)]
    s = 2j * math.pi * _MATCHED_HZ
    z = np.exp(s / rate_hz)
    analogue = gain * np.prod(s - own_zeros) / np.prod(s - own_poles)
    digital = np.prod(z - digital_zeros) / np.prod(z - digital_poles)
    return sections(digital_zeros, digital_poles, abs(analogue / digital))


def _pair(frequency_hz: float, damping: float) -> Array:
    pole = 2 * math.pi * frequency_hz * complex(-damping, math.sqrt(1 - damping**2))
    return np.array([pole, pole.conjugate()])


def _low_corner(poles: Roots, most: int) -> Array:
    """The poles that make the sensor a high-pass: the lowest, one for each zero at the origin."""
    low = [complex(-abs(x), y) for x, y in poles if math.hypot(x, y) < 2 * math.pi * _HIGHEST_CORNER_HZ and y >= 0]
    corner: list[complex] = []
    for pole in sorted(low, key=abs):
        more = [pole, pole.conjugate()] if pole.imag else [pole]
        if len(corner) + len(more) > most:
            break
        corner += more
    return np.array(corner, dtype=complex)
