"""A detector's settings turned into bands and sample counts for one sample rate."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from rtpol._core.errors import SettingsError
from rtpol._core.settings import check_rate, window_samples
from rtpol._core.types import Array
from rtpol._triggers.bands import design
from rtpol._triggers.settings import DetectorSettings

NEVER = 2**62  # as a sample's index
MAX_STEPS = 30  # in a beat
FADE_BEATS = 2  # over which a stretch of data is faded in
SETTLE_BEATS = 4  # after which it may trigger
REWIND_BEATS = 3  # how far back a glitch can be mended
BACKGROUND_BEATS = 10  # read before an onset
INTAKE_BEATS = 5  # taken into the ring at a time

_STEPS = 20  # in a beat, where the rate allows
TOP = 0.45  # the highest usable frequency, in cycles a sample
_CELLS = 8  # in a beat, at the least, where the rate allows
_MAX_BANDS = 12
_LEAST_STEPS = 5  # in a beat, however slow the data
_OVERSAMPLING = 3  # samples in a cycle of the highest frequency, which decimation must leave
_LOWEST_CYCLES = 0.1  # in a beat: a slower band would not settle in the beats that are read before an onset
_NARROWEST = 1.2  # a band's upper corner over its lower: a narrower one rings for too long
_WINDOW_BEATS = np.array([0.15, 1.5])  # the short and the long window
_WINDOW_RESPONSES = np.array([2, 6])  # and the least of each in a band's response times, or noise would scatter widely
_CONFIRM_SAMPLES = 12  # after an alarm, to tell it from a glitch; but from a quarter of a beat to two beats
_REVISION_BEATS = 18  # the longest from an onset to its second revision


@dataclass(frozen=True)
class Spread:
    """What adds, in squares, to a direction's formal error. It was fitted to earthquakes of known place."""

    bending_deg: float  # how far structure on the way typically turns a wave, which no band can show
    discord_deg: float  # for bands and windows that point every way
    steep_deg: float  # over the tangent of the incidence: a steep wave has little horizontal motion of its own


@dataclass(frozen=True)
class Scale:
    """What a preset fixes. A *beat* is its unit of time: about as long as a P wave stays pure."""

    beat_s: float
    rate_hz: float  # faster data is averaged down to between this and twice this
    vertical_weight: float  # in a band's level
    reach_beats: int  # how long before a sharp alarm its onset may lie
    least_s_beats: float  # the shortest S - P
    spread: Spread
    patience_beats: int  # after a P, for which an S is awaited though the coda has faded
    scouts: bool  # whether weak arrivals are sought; distant ones have too few cycles to stand out from chance


_SCALES = {
    "local": Scale(
        1.0,
        100.0,
        vertical_weight=0.25,
        reach_beats=2,
        least_s_beats=0.2,
        spread=Spread(bending_deg=12, discord_deg=25, steep_deg=2),
        patience_beats=15,
        scouts=True,
    ),
    "teleseismic": Scale(
        10.0,
        20.0,
        vertical_weight=0.9,
        reach_beats=3,
        least_s_beats=10,
        spread=Spread(bending_deg=2, discord_deg=0, steep_deg=0),
        patience_beats=100,
        scouts=False,
    ),
}


@dataclass(frozen=True, eq=False)
class Tuning:
    """Shared by all detectors of one rate and settings. Lengths are in samples after decimation."""

    settings: DetectorSettings
    scale: Scale
    decimation: int
    rate_hz: float
    step: int  # between tests of the trigger condition
    cell: int  # over which the scout knows the power
    beat: int  # between updates of the noise estimate
    confirm: int  # from an alarm to its judgement
    coda: int  # searched for an S
    edges: Array  # (bands + 1,), in cycles a sample
    bands: Array  # (bands, 7), as `bands.design` gives them
    weights: Array  # (bands, 2): of one step, in the short and in the long window

    @functools.cached_property
    def widths(self) -> Array:
        """Of the bands, in cycles a sample."""
        return np.diff(self.edges)

    @property
    def lookahead(self) -> int:
        """The longest from an onset to its last revision, in whole beats."""
        return self.beat * max(_REVISION_BEATS, -(-self.coda // self.beat) + REWIND_BEATS)

    @property
    def ring_length(self) -> int:
        return self.lookahead + (BACKGROUND_BEATS + INTAKE_BEATS + 1) * self.beat


@functools.lru_cache(maxsize=64)
def make_tuning(rate_hz: float, settings: DetectorSettings) -> Tuning:
    """The tuning, or a SettingsError if the rate cannot carry the first octave of the band."""
    check_rate(rate_hz)
    scale, (low, high) = _SCALES[settings.preset], settings.band_hz
    decimation = max(1, int(rate_hz / max(scale.rate_hz, _OVERSAMPLING * high) + 1e-3))
    rate = rate_hz / decimation
    top = min(high, TOP * rate)
    if top < min(high, 2 * low):
        raise SettingsError(
            f"the {settings.preset} detector's band_hz, {low:g} to {high:g} Hz, needs at least "
            f"{min(high, 2 * low) / TOP:.3g} samples/s, found {rate_hz:g}"
        )
    if low * scale.beat_s < _LOWEST_CYCLES or high < _NARROWEST * low:
        raise SettingsError(
            f"the {settings.preset} detector's band_hz must start at {_LOWEST_CYCLES / scale.beat_s:g} Hz or above "
            f"and end at least {_NARROWEST} times higher, found {low:g} to {high:g} Hz"
        )
    count = min(_MAX_BANDS, max(1, round(math.log2(top / low))))
    edges = np.geomspace(low, top, count + 1) / rate
    step = max(1, round(scale.beat_s * rate / _STEPS))
    beat = step * max(_LEAST_STEPS, round(scale.beat_s * rate / step))
    response = 1 / np.diff(edges)[:, None]
    windows = np.maximum(_WINDOW_BEATS * beat, _WINDOW_RESPONSES * response)
    return Tuning(
        settings=settings,
        scale=scale,
        decimation=decimation,
        rate_hz=rate,
        step=step,
        cell=2 * step if beat >= 2 * _CELLS * step and beat % (2 * step) == 0 else step,
        beat=beat,
        confirm=max(beat // 4, min(_CONFIRM_SAMPLES, 2 * beat)),
        coda=window_samples("max_s_minus_p_s", settings.max_s_minus_p_s, rate, 0),
        edges=edges,
        bands=np.array([design(edges[b], edges[b + 1]) for b in range(count)]),
        weights=-np.expm1(-step / windows),
    )
