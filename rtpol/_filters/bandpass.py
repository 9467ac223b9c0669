"""A plain band-pass, to compare the other methods with."""

import numpy as np

from rtpol._core.settings import Band, Settings
from rtpol._core.types import Samples
from rtpol._filters.base import Method
from rtpol._signal.bandpass import Bandpass

_LOW_HZ, _HIGH_HZ = 1.0, 10.0
_HIGHEST, _LEAST_RATIO = 0.4, 8  # at low rates the default ends at this share of the rate, and is three octaves wide


class BandpassSettings(Settings):
    bandpass_hz: Band | None = None


class PlainBandpass(Method):
    """The causal fourth-order Butterworth band-pass that any method takes as `bandpass_hz`, with nothing after it.

    It has no look-ahead, shifts phase, and knows nothing of the noise. The default band suits local earthquakes.
    """

    settings_type = BandpassSettings
    lookahead_s = 0.0
    _state = ("_bandpass",)

    def __init__(self, rate_hz: float, settings: BandpassSettings) -> None:
        high_hz = min(_HIGH_HZ, _HIGHEST * rate_hz)
        self._bandpass = Bandpass(rate_hz, settings.bandpass_hz or (min(_LOW_HZ, high_hz / _LEAST_RATIO), high_hz))
        self.memory_s = self._bandpass.memory_s

    def push(self, samples: Samples) -> Samples:
        return self._bandpass.push(samples)

    def flush(self) -> Samples:
        self._bandpass.reset()
        return np.empty((3, 0))
