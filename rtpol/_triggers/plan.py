"""A detector's settings turned into bands and sample counts for one sample rate."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from rtpol._errors import SettingsError
from rtpol._settings import check_rate, window_samples
from rtpol._triggers.bands import design, split
from rtpol._triggers.settings import DetectorSettings
from rtpol._types import Array

_STEPS = 20  # in a beat, where the rate allows
MAX_STEPS = 30
FADE_BEATS = 2  # over which a stretch of data is faded in
SETTLE_BEATS = 4  # after which it may trigger
REWIND_BEATS = 3  # how far back a glitch can be mended
BACKGROUND_BEATS = 10  # read before an onset
_TOP = 0.45  # the highest usable frequency, in cycles a sample
_MAX_BANDS = 12


@dataclass(frozen=True)
class Scale:
    """What a preset fixes."""

    beat_s: float
    rate_hz: float  # faster data is averaged down to between this and twice this
    vertical_weight: float
    reach_beats: float
    patience_beats: float
    least_s_beats: float


_SCALES = {"local": Scale(1.0, 100.0, 0.25, 2, 15, 0.2), "teleseismic": Scale(10.0, 20.0, 0.9, 3, 100, 10)}


@dataclass(frozen=True, eq=False)
class Plan:
    """Shared by all detectors of one rate and settings. Lengths are in samples after decimation.

    A *beat* is the preset's unit of time, about as long as a P wave stays pure. The trigger condition is
    tested every *step*, and the noise estimate is updated every beat.
    """

    settings: DetectorSettings
    scale: Scale
    decimation: int
    rate_hz: float
    step: int
    beat: int
    confirm: int
    lookahead: int
    intake: int
    history: int
    edges: Array  # (bands + 1,), in cycles a sample
    bands: Array  # (bands, 7), as `bands.design` gives them
    rates: Array  # (bands, 3): a step's weight in the short and long windows; what turns lag products into quadrature

    def samples(self, seconds: float) -> int:
        return round(seconds * self.rate_hz)

    @staticmethod
    def band_pass(differences: Array, low: float, high: float, fade: int) -> Array:
        motion: Array = split(design(low, high)[None], differences, fade)[0]
        return motion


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
    step = max(1, round(scale.beat_s * rate / _STEPS))
    beat = step * max(5, round(scale.beat_s * rate / step))
    coda = window_samples("max_s_minus_p_s", settings.max_s_minus_p_s, rate, 0)
    lookahead = beat * max(24, math.ceil(coda / beat) + 3)
    widths = np.diff(edges) / rate
    short = np.maximum(0.15 * scale.beat_s * rate, 2 / widths)
    long = np.maximum(1.5 * scale.beat_s * rate, 6 / widths)
    return Plan(
        settings=settings,
        scale=scale,
        decimation=decimation,
        rate_hz=rate,
        step=step,
        beat=beat,
        confirm=max(beat // 4, min(12, 2 * beat)),
        lookahead=lookahead,
        intake=5 * beat,
        history=lookahead + (BACKGROUND_BEATS + 6) * beat,
        edges=edges / rate,
        bands=np.array([design(edges[b] / rate, edges[b + 1] / rate) for b in range(count)]),
        rates=np.column_stack([-np.expm1(-step / short), -np.expm1(-step / long)]),
    )
