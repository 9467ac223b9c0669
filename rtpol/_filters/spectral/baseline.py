"""Telling a sensor's offset and drift from an earthquake's longest waves, which both move a window's mean."""

import numpy as np

from rtpol._core.stateful import Stateful
from rtpol._core.types import Array
from rtpol._filters.spectral.sliding import STEPS
from rtpol._signal.multitaper import WindowSpectra

_LEVEL_STEPS, _WANDER_STEPS = 5 * STEPS, 10 * STEPS
_HANN_SHARE = 0.4
_FALL_OFF = 0.05  # an earthquake's power in the window's mean, over what a flat spectrum would put there
_JUMP = 5.0  # deviations of the usual wander at which the offset has jumped
_MOST = 10.0  # deviations that a flat spectrum would give: a larger swing is no wave


class Baseline(Stateful):
    """Follows each component's slow level, and how far a window's mean wanders from it in quiet times."""

    _state = ("_level", "_wander", "_count")

    def __init__(self, length: int) -> None:
        self._length = length
        self._level: Array | None = None
        self._wander = np.zeros(3)  # a variance
        self._count = 0

    def restart(self) -> None:
        self._level = None

    def settle(self, window: WindowSpectra, quiet: bool) -> None:
        """Put back into `window.spectrum` the part of the mean that is signal, by Wiener's rule.

        Taking off the plain mean amplifies periods just under the window's length, and taking off the Hann-weighted
        mean weakens them. What is taken off here is a mixture that leaves them alone.
        """
        shift = _HANN_SHARE * window.spectrum[:3, 0].real * np.float64(window.scale * 2 / self._length)
        swing = self._swing(window.mean + shift, quiet)
        flat = window.matrix[:3, 0] * np.float64(window.scale**2 / self._length)
        if self._count and not quiet:
            share = _FALL_OFF * flat / (_FALL_OFF * flat + self._wander + 1e-300)
            shift -= np.clip(share * swing, -_MOST * np.sqrt(flat), _MOST * np.sqrt(flat))
        window.spectrum[:3, :2] -= np.outer(shift / window.scale, [self._length / 2, -self._length / 4])

    def _swing(self, mean: Array, quiet: bool) -> Array:
        self._level = mean if self._level is None else self._level + (mean - self._level) / _LEVEL_STEPS
        swing: Array = mean - self._level
        if quiet:
            self._count = min(self._count + 1, _WANDER_STEPS)
            limit = np.where((self._wander > 0) & (self._count > STEPS), _JUMP**2 * self._wander, np.inf)
            self._level = np.where(swing**2 > limit, mean, self._level)
            self._wander = self._wander + (np.minimum(swing**2, limit) - self._wander) / self._count
        return swing
