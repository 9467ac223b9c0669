"""What each method measures on one trace of a section, and how it averages that across neighbours."""

import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field

from rtpol._core.errors import SettingsError
from rtpol._core.settings import Band, Settings, unknown
from rtpol._core.types import Array, Samples
from rtpol._filters.blocks import mirrored
from rtpol._filters.covariance.fixed import Covariance, CovarianceSettings
from rtpol._filters.covariance.weights import gains
from rtpol._filters.dop.degree import DegreeMethod, Odd, centre
from rtpol._filters.dop.time_domain import Dop, DopSettings
from rtpol._filters.dop.time_frequency import DopTf, DopTfSettings
from rtpol._polarization.covariance import window_moments
from rtpol._signal.slant import best_mean, best_median, shifted_sum

_CRUSTAL_S_PER_KM, _SHALLOW_S_PER_KM = 0.35, 3.0  # the default slownesses reach this far, with either sign
_SHALLOW_SPACING_KM = 0.1
_MOST_DEFAULT_SLOWNESSES = 101

_log = logging.getLogger(__name__)


def _in_order(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] > ends[1]:
        raise ValueError(f"must be one number, or [low, high] with low ≤ high, found {list(ends)}")
    return ends


_Slowness = Annotated[float, Field(ge=-1000, le=1000)]
_Range = Annotated[
    tuple[_Slowness, _Slowness],
    BeforeValidator(lambda value: (value, value) if isinstance(value, int | float) else value),
    AfterValidator(_in_order),
]


class SectionSettings(Settings):
    traces: Annotated[int, Field(ge=1, le=255)] | None = None
    bandpass_hz: Band | None = None


class _SlantSettings(SectionSettings):
    slowness_s_per_km: _Range | None = None
    slownesses: Annotated[int, Field(ge=2, le=1001)] | None = None
    average: Literal["median", "mean"] = "median"
    average_samples: Annotated[Odd, Field(le=15)] = 1


class _DopSection(DopSettings, _SlantSettings):
    pass


class _DopTfSection(DopTfSettings, _SlantSettings):
    average_bins: Annotated[Odd, Field(le=15)] = 1


class _CovarianceSection(CovarianceSettings, SectionSettings):
    slowness_s_per_km: _Slowness = 0.0


SECTION_SETTINGS: dict[str, type[SectionSettings]] = {
    "dop": _DopSection,
    "dop-tf": _DopTfSection,
    "covariance": _CovarianceSection,
}


def section_settings(method: str, values: Mapping[str, Any]) -> SectionSettings:
    if not isinstance(method, str) or method not in SECTION_SETTINGS:
        raise SettingsError(unknown("method for a section", method, list(SECTION_SETTINGS)))
    return SECTION_SETTINGS[method].parse(values, method)


def needs_offsets(settings: SectionSettings) -> bool:
    """Only a covariance average of the whole group, without a delay, does not."""
    return not isinstance(settings, _CovarianceSection) or bool(settings.traces or settings.slowness_s_per_km)


class Averager(ABC):
    """A method, cut where the traces meet. Blocks are padded by `reach`, and averaging takes `margin` more."""

    least_traces: int
    mixes_motion = False  # so that all stations must share their components and unit
    rows: int  # values measured at each sample
    reach: int
    margin: int

    def padded(self, samples: Samples) -> Samples:
        """A whole stretch of one trace, ready to be cut into blocks."""
        return mirrored(samples, self.reach, self.reach)

    @abstractmethod
    def slownesses(self, spacing_km: float, furthest_km: float) -> Array:
        """The trial slownesses in s/km, given the traces' usual spacing and the furthest that a neighbour lies."""

    @abstractmethod
    def measure(self, padded: Samples) -> Array:
        """The (rows, n) values to be averaged."""

    @abstractmethod
    def average(self, values: Array, shifts: Array, live: Array) -> Array:
        """The weights, from the arguments that `rtpol._signal.slant` describes."""

    @abstractmethod
    def weighted(self, padded: Samples, weights: Array) -> Samples:
        """The block's output."""


class _DegreeAverager(Averager):
    """Schimmel and Gallart (2004), equations 9 to 11."""

    least_traces = 3

    def __init__(self, method: DegreeMethod, rate_hz: float, settings: _SlantSettings, bins: int) -> None:
        self._method, self._rate_hz, self._settings, self._bins = method, rate_hz, settings, bins
        self.rows, self.reach, self.margin = len(method.halves), method.after, settings.average_samples // 2

    def slownesses(self, spacing_km: float, furthest_km: float) -> Array:
        widest = _SHALLOW_S_PER_KM if spacing_km < _SHALLOW_SPACING_KM else _CRUSTAL_S_PER_KM
        low, high = self._settings.slowness_s_per_km or (-widest, widest)
        step = self._method.halves.min()  # samples by which the next slowness moves the furthest neighbour
        wanted = 2 * math.ceil((high - low) * furthest_km * self._rate_hz / step / 2) + 1
        if not self._settings.slownesses and wanted > _MOST_DEFAULT_SLOWNESSES:
            _log.warning(
                "%d slownesses from %g to %g s/km may miss arrivals on neighbours up to %.3g km away, which would take "
                "%d; narrow slowness_s_per_km, or set slownesses",
                *(_MOST_DEFAULT_SLOWNESSES, low, high, furthest_km, wanted),
            )
        return np.linspace(low, high, self._settings.slownesses or min(wanted, _MOST_DEFAULT_SLOWNESSES))

    def measure(self, padded: Samples) -> Array:
        return self._method.degree(self._method.motion(self._method.prepare(padded))).astype(np.float32)

    def average(self, values: Array, shifts: Array, live: Array) -> Array:
        best = best_median if self._settings.average == "median" else best_mean
        return best(values, shifts, live, self._bins, self._settings.average_samples)

    def weighted(self, padded: Samples, weights: Array) -> Samples:
        return self._method.weighted(self._method.prepare(padded), weights)


class _CovarianceAverager(Averager):
    """Jurkevics (1988), BSSA 78, 1725-1743: the stations' matrices are added before the eigen-analysis.

    One slowness is taken, not the best of many: a sum of matrices follows its strongest term, so along some slowness
    a neighbour's arrival would always lend its polarization to this trace's noise.
    """

    least_traces = 2
    mixes_motion = True
    rows = 6

    def __init__(self, rate_hz: float, settings: _CovarianceSection) -> None:
        self._method, self._settings = Covariance(rate_hz, settings), settings
        self.reach = settings.window_reach(rate_hz)
        self.margin = self._method.after - self.reach

    def padded(self, samples: Samples) -> Samples:
        """Three rows to measure, then the same without the digitizer's offset, to be weighted."""
        offsets = self._method.offsets(mirrored(samples, self._method.before, self._method.after), 0)
        return super().padded(np.vstack((samples, samples - offsets)))

    def slownesses(self, spacing_km: float, furthest_km: float) -> Array:
        return np.array([self._settings.slowness_s_per_km])

    def measure(self, padded: Samples) -> Array:
        return window_moments(padded[:3], 2 * self.reach + 1)[0]

    def average(self, values: Array, shifts: Array, live: Array) -> Array:
        return gains(shifted_sum(values, shifts[0], len(live) + 2 * self.margin), self._settings, self.margin)

    def weighted(self, padded: Samples, weights: Array) -> Samples:
        out: Samples = centre(padded[3:], weights.shape[1]) * weights
        return out


def make_averager(settings: SectionSettings, rate_hz: float, two_components: bool) -> Averager:
    if isinstance(settings, _CovarianceSection):
        return _CovarianceAverager(rate_hz, settings)
    if two_components and "rectilinearity_limit" not in settings.model_fields_set:
        # All motion lies in one plane, which noise would hold as steadily as any signal.
        settings = settings.model_copy(update={"rectilinearity_limit": 0.0})
    if isinstance(settings, _DopTfSection):
        return _DegreeAverager(DopTf(rate_hz, settings), rate_hz, settings, settings.average_bins)
    assert isinstance(settings, _DopSection)
    return _DegreeAverager(Dop(rate_hz, settings), rate_hz, settings, 1)
