"""What the filters that compare each window with a noise estimate share."""

from abc import abstractmethod
from typing import ClassVar

from pydantic import Field

from rtpol._core.errors import DataError
from rtpol._core.settings import Seconds, Settings, window_samples
from rtpol._core.types import Array, NoiseStatus, Samples
from rtpol._filters.spectral.sliding import STEPS, SlidingMethod
from rtpol._signal.multitaper import WindowSpectra, slepian_pairs
from rtpol._signal.noise_spectrum import NoiseSpectrum

_WARM_UP_WINDOWS = 2
_MEMORY_NOISE_WINDOWS = 6  # the longest that a band holds out against a change


class WhitenedSettings(Settings):
    window_s: Seconds
    tapers: int = Field(4, ge=2, le=12)
    noise_window_s: Seconds = 600.0


class WhitenedMethod(SlidingMethod):
    """A sliding multitaper filter with a noise estimate, rolling or fixed.

    The first estimate comes from the first two windows' length of data, or from `noise_window_s` if that is less,
    but never from less than one window. Those samples are held until then, and filtered too. A segment that ends
    sooner is filtered against its own quietest quarters, an estimate that is not kept.
    """

    _state: ClassVar[tuple[str, ...]] = ("_noise", "_learn_from")

    def __init__(self, rate_hz: float, settings: WhitenedSettings, band_width: int) -> None:
        self._least = max(2 * settings.tapers + 1, STEPS)
        length = window_samples("window_s", settings.window_s, rate_hz, self._least)
        super().__init__(rate_hz, length)
        self._taper_count = settings.tapers
        noise_window_s = max(settings.noise_window_s, settings.window_s)
        self.hop = self._step * STEPS // 2  # the noise estimate takes every fourth window
        self.memory_s = _MEMORY_NOISE_WINDOWS * noise_window_s + (1 + _WARM_UP_WINDOWS) * settings.window_s
        self._warm_up = min(round(noise_window_s * rate_hz), _WARM_UP_WINDOWS * length)
        self._noise = NoiseSpectrum(length, settings.tapers, band_width, self.hop / rate_hz, noise_window_s)
        self._learn_from = 0  # earlier windows of this segment are already in the estimate

    @abstractmethod
    def _apply_gain(self, window: WindowSpectra) -> None:
        """Change `window.spectrum` in place."""

    @property
    def noise(self) -> NoiseStatus:
        return self._noise.status

    def fix_noise(self, samples: Samples) -> None:
        if samples.shape[1] < self._least:
            raise DataError(f"the noise window holds {samples.shape[1]} samples; it needs at least {self._least}")
        self._noise.fix(samples)

    def flush(self) -> Samples:
        warm = self._noise.ready
        rest = super().flush()
        if warm:
            self._noise.end_segment()
        else:
            self._noise.forget()
        return rest

    def _tapers(self) -> Array:
        return slepian_pairs(self._length, self._taper_count)

    def _lead(self) -> int:
        return self._length if self._noise.ready else self._warm_up

    def _begin(self, samples: Samples) -> None:
        self._learn_from = 0
        if not self._noise.ready:
            whole = samples.shape[1] == self._warm_up
            self._noise.start(samples, self._length if whole else min(samples.shape[1] // 4, self._length))
            self._learn_from = samples.shape[1] - self._length + 1

    def _filter(self, window: WindowSpectra, start: int | None) -> None:
        if start is not None and start >= self._learn_from and start % self.hop < self._step:
            self._noise.offer(window)
        self._apply_gain(window)
