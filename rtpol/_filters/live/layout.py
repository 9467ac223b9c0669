"""What follows from the rate and the settings, shared by all sensors; and the records that each sensor keeps.

Decisions are made once a beat, about ten times a second, and the noise is learned once a lesson, about once a second.
A "pace" is the share of the way that a running mean moves at each step. A "look" is one independent measurement of a
band's power: a band gives as many a second as it is wide in hertz.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from rtpol._core.types import Array
from rtpol._filters.live.bank import BandPasses
from rtpol._filters.live.wiener import Basis, Grid

_LAG_S, _LAG_SAMPLES = 1.0, 8
_BEAT_S, _LEAST_BEATS_IN_LAG, _LESSON_S = 0.1, 4, 1.0
_QUICK_S, _QUICK_CYCLES = 0.3, 2.0  # the gate's smoothing is the longer of these
_GAIN_S, _GAIN_CYCLES = 0.15, 1.0  # the gain's is their sum
_RELEASE_S, _RELEASE_CYCLES = 2.0, 2.0
_SURGE_UP_TO = 0.3  # cycles in the lag; higher bands answer in time, or would mistake a local earthquake
_USUAL_RINGS = 5  # `usual` covers this many times the bank's longest memory
_RISE_DELAYS = 1.5  # after a start, a band takes this many times its delay to reach its level
_RECENT_SHARE, _RECENT_LOOKS = 1 / 8, 10  # the recent level covers this much of the noise window, or these looks
_PATIENCE_CYCLES, _MOST_PATIENCE = 1.0, 3.0  # noise windows: this many over the frequency in hertz, from 1 to the most
_FLAT_S, _FLAT_SAMPLES = 1.0, 10


def _record(**shapes: int) -> np.dtype[np.void]:
    return np.dtype([(name, "f8", (size,) if size > 1 else ()) for name, size in shapes.items()])


# Powers are the variance within the band. Fields of three are for Z, N and E.
BAND = _record(
    noise=3,
    recent=3,  # the logarithm of the power over the last minute or so, signal included
    usual=3,  # the mean square of the first section's memory in noise, against which a surge shows
    looks=1,  # how many the noise estimate rests on
    unrest=1,  # the mean of the excess above 1 over the noise window, bursts included
    waited_s=1,  # how much longer the gate has been open than shut
    quick=3,  # the power now
    settling=3,  # the power that the abrupt start of the segment may still cause
    excess=1,  # quick over noise, each component by its own
    latch=1,  # the band's own gate, from 0 (shut) to 1 (open)
    gate=1,  # the same, with its neighbours' say
    just_now=3,  # as `usual`, over the last seconds, signal included
    lately=3,  # a running mean of that, which is slow to notice a surge
    surge=1,  # power that has arrived, and that the band has yet to show
    smooth=2,  # the power of all components at the time of the output, after one and two running means
    passes=1,  # the gate at the time of the output
    total=1,  # for the Wiener filter: the power of the input
    signal=1,  # and that of the signal
)
LEARNED = ("noise", "recent", "usual", "looks", "unrest", "waited_s")  # outlive a segment

SENSOR = np.dtype(
    [
        ("count", "i8"),  # samples of this segment
        ("passing", "i8"),  # beats for which the weights are not all zero
        ("flat", "i8", 3),  # for how many samples each component has not changed
        ("offset", "f8", 3),  # the segment's first sample
        ("holding_s", "f8"),  # for how long a signal has been kept out of the noise estimate
    ]
)


@dataclass(frozen=True)
class Layout:
    """`common` is one record, and `bands` has one for each band."""

    bank: BandPasses
    basis: Basis
    coefficients: Array
    common: Array
    bands: Array
    lag: int
    beat: int
    lesson: int


def usual_lag(rate_hz: float) -> int:
    """The default look-ahead, in samples."""
    return max(int(_LAG_S * rate_hz), _LAG_SAMPLES)


@lru_cache(maxsize=32)
def layout(rate_hz: float, lag: int, threshold: float, noise_window_s: float) -> Layout:
    bank = BandPasses.at(rate_hz)
    grid = Grid.of(bank, lag)
    beat = max(min(round(_BEAT_S * rate_hz), lag // _LEAST_BEATS_IN_LAG), 1)
    lesson = beat * max(round(_LESSON_S * rate_hz / beat), 1)
    hz, beat_s, lag_s, lesson_s = bank.centre_hz, beat / rate_hz, lag / rate_hz, lesson / rate_hz

    def pace(span_s: Array | float, step_s: float = beat_s) -> Array:
        return np.asarray(-np.expm1(-step_s / span_s))

    response, longest_s = bank.power_response(grid.hz), bank.longest_ring_s / 2
    looks_hz = (grid.step_hz @ response) ** 2 / (grid.step_hz @ response**2)
    quick_s = np.minimum(np.maximum(_QUICK_S, _QUICK_CYCLES / hz), longest_s)
    gain_s = np.minimum(_GAIN_S + _GAIN_CYCLES / hz, longest_s)
    lead_s = usual_lag(rate_hz) / rate_hz  # however long the lag, a gate opens at most this early
    common = _table(
        lag=lag,
        beat=beat,
        lesson=lesson,
        lesson_s=lesson_s,
        threshold=threshold,
        unrest_pace=pace(noise_window_s, lesson_s),
        usual_pace=pace(_USUAL_RINGS * bank.longest_ring_s, lesson_s),
        lately_pace=pace(longest_s),
        flat_samples=max(round(_FLAT_S * rate_hz), _FLAT_SAMPLES),
    )
    bands = _table(
        to_power=grid.width_hz / (grid.step_hz @ response) / beat,  # from a beat's energy
        looks_hz=looks_hz,
        rise=_RISE_DELAYS * bank.delay_s * rate_hz,  # samples
        most_looks=np.maximum(looks_hz * noise_window_s, _RECENT_LOOKS),
        log_bias=1 / (2 + 4 * quick_s * looks_hz),  # the mean of a logarithm is this much below that of the mean
        quick_pace=pace(quick_s),
        release=beat_s / np.maximum(_RELEASE_S, _RELEASE_CYCLES * np.minimum(1 / hz, longest_s)),
        settling_pace=pace(quick_s + bank.delay_s / 3),
        watches_surges=hz * min(lag_s, lead_s) <= _SURGE_UP_TO,
        surge_pace=pace(np.maximum(np.minimum(bank.delay_s, longest_s), lag_s)),
        gain_pace=pace(gain_s / 2),
        gain_wait=np.maximum(np.round((lag_s - bank.delay_s - gain_s) / beat_s) - 1, 0).astype(np.int64),  # beats
        gate_wait=np.maximum(np.round((lag_s - lead_s - bank.delay_s) / beat_s), 0).astype(np.int64),
        recent_pace=pace(np.maximum(_RECENT_SHARE * noise_window_s, _RECENT_LOOKS / looks_hz), lesson_s),
        patience_s=noise_window_s * np.clip(_PATIENCE_CYCLES / hz, 1, _MOST_PATIENCE),
    )
    return Layout(bank, Basis.of(bank, grid, lag), bank.coefficients(), common, bands, lag, beat, lesson)


def _table(**columns: Array | float) -> Array:
    arrays = {name: np.atleast_1d(column) for name, column in columns.items()}
    fields = np.dtype([(name, array.dtype) for name, array in arrays.items()], align=True)
    return np.array(list(zip(*arrays.values(), strict=True)), fields)
