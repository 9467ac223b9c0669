"""A detector's settings turned into bands and sample counts for one sample rate."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from rtpol._errors import SettingsError
from rtpol._settings import check_rate
from rtpol._triggers.bands import design
from rtpol._triggers.settings import DetectorSettings
from rtpol._types import Array

STEPS = 20  # in a beat
_TOP = 0.45  # the highest usable frequency, in cycles a sample
_MAX_BANDS = 12


@dataclass(frozen=True)
class Scale:
    """What a preset fixes."""

    beat_s: float
    rate_hz: float  # faster data is averaged down to between this and twice this
    short_s: float


_SCALES = {"local": Scale(1.0, 100.0, 0.25), "teleseismic": Scale(10.0, 20.0, 2.0)}


@dataclass(frozen=True, eq=False)
class Plan:
    """Shared by all detectors of one rate and settings. Lengths are in samples after decimation.

    A *beat* is the preset's unit of time, about as long as a P wave stays pure. The trigger condition is
    tested every *step*, and the noise estimate is updated every beat.
    """

    settings: DetectorSettings
    decimation: int
    rate_hz: float
    step: int
    beat: int
    edges_hz: Array  # (bands + 1,)
    bands: Array  # (bands, 7), as `bands.design` gives them
    short: Array  # (bands,) each band's short-term window

    def samples(self, seconds: float) -> int:
        return round(seconds * self.rate_hz)


@functools.lru_cache(maxsize=64)
def make_plan(rate_hz: float, settings: DetectorSettings) -> Plan:
    check_rate(rate_hz)
    scale, (low, high) = _SCALES[settings.preset], settings.band_hz
    decimation = max(1, int(rate_hz / max(scale.rate_hz, 3 * high) + 1e-3))
    rate = rate_hz / decimation
    top = min(high, _TOP * rate)
    if top < min(high, 2 * low):
        raise SettingsError(
            f"the {settings.preset} detector's band_hz, {low:g} to {high:g} Hz, needs at least "
            f"{min(high, 2 * low) / _TOP:.3g} samples/s, found {rate_hz:g}"
        )
    count = min(_MAX_BANDS, max(1, round(math.log2(top / low))))
    edges = np.geomspace(low, top, count + 1)
    step = max(1, round(scale.beat_s * rate / STEPS))
    return Plan(
        settings=settings,
        decimation=decimation,
        rate_hz=rate,
        step=step,
        beat=step * max(4, round(scale.beat_s * rate / step)),
        edges_hz=edges,
        bands=np.array([design(edges[b] / rate, edges[b + 1] / rate) for b in range(count)]),
        short=rate * np.maximum(scale.short_s, 1 / np.diff(edges)),
    )
