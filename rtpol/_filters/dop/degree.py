"""What the two degree-of-polarization filters share."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, Field

from rtpol._core.errors import SettingsError
from rtpol._core.settings import Seconds, Settings
from rtpol._core.types import Array, Samples
from rtpol._filters.blocks import BlockMethod, mirrored
from rtpol._polarization.steadiness import ellipse_attributes

_BLOCK = 1024
_LEAST_WINDOW, _MOST_WINDOW = 3, 10_000  # samples; the work at each sample grows with the window


def _odd(count: int) -> int:
    if count < 1 or count % 2 == 0:
        raise ValueError(f"must be odd and positive, such as 1, 3 or 5, found {count}")
    return count


Odd = Annotated[int, AfterValidator(_odd)]
Power = Annotated[int, Field(ge=0, le=500)]


class DegreeSettings(Settings):
    dop_window_s: Seconds | None = None
    rectilinearity_limit: Annotated[float, Field(ge=0, le=1)] = 0.7

    def half_window(self, rate_hz: float, default_samples: float) -> int:
        """How many samples either side the direction is compared over."""
        if self.dop_window_s is None:
            return min(max(round(default_samples), _LEAST_WINDOW), _MOST_WINDOW) // 2
        count = round(self.dop_window_s * rate_hz)
        if not _LEAST_WINDOW <= count <= _MOST_WINDOW:
            raise SettingsError(
                f"dop_window_s = {self.dop_window_s:g} is {count} samples at {rate_hz:g} Hz; allowed: {_LEAST_WINDOW} "
                f"to {_MOST_WINDOW} samples ({_LEAST_WINDOW / rate_hz:g} to {_MOST_WINDOW / rate_hz:g} s)"
            )
        return count // 2


class DegreeMethod(BlockMethod):
    """A filter in steps, so that a section can average the weights before they are applied."""

    halves: Array  # for each frequency, how many samples either side the direction is compared over

    def __init__(self, rate_hz: float, reach: int) -> None:
        super().__init__(rate_hz, reach, reach, longest=max(_BLOCK, 2 * reach))

    @abstractmethod
    def prepare(self, padded: Samples) -> Array:
        """A padded block without its offset and long periods, in the form that the other steps take."""

    @abstractmethod
    def motion(self, prepared: Array) -> Array:
        """The complex vector of each frequency, (frequencies, 6, n), with context to spare at either end."""

    @abstractmethod
    def degree(self, motion: Array) -> Array:
        """The block's (frequencies, n) weights, from 0 to 1."""

    @abstractmethod
    def weighted(self, prepared: Array, weights: Array) -> Samples:
        """The block's output."""

    def _process(self, padded: Samples, start: int) -> Samples:
        prepared = self.prepare(padded)
        return self.weighted(prepared, self.degree(self.motion(prepared)))

    def prepared_blocks(self, samples: Samples) -> Iterator[tuple[slice, Array]]:
        """A whole segment, block by block, each with its place."""
        padded, total = mirrored(samples, self.before, self.after), samples.shape[1]
        for first in range(0, total, self._longest):
            last = min(first + self._longest, total)
            yield slice(first, last), self.prepare(padded[:, first : last + self.before + self.after].copy())

    def measure(self, samples: Samples) -> dict[str, Array]:
        """The weights and the ellipses of a whole segment, each as (frequencies, n) float32."""
        found: dict[str, Array] = {}
        for place, prepared in self.prepared_blocks(samples):
            motion = self.motion(prepared)
            weights = self.degree(motion)
            ellipses = ellipse_attributes(centre(motion, weights.shape[1]).copy())
            for name, values in {"degree_of_polarization": weights, **ellipses}.items():
                if name not in found:
                    found[name] = np.empty((len(weights), samples.shape[1]), np.float32)
                found[name][:, place] = values
        return found


def centre(values: Array, count: int) -> Array:
    """The middle `count` samples."""
    first = (values.shape[-1] - count) // 2
    return values[..., first : first + count]
