"""An arrival as the search sees it, and how often noise gives one like it."""

import hashlib
import math
from typing import NamedTuple

import numpy as np

from rtpol._core.results.trigger import Candidate, Trigger
from rtpol._core.types import Array

P, S, UNLABELLED = 0, 1, 2
LABELS = {"P": P, "S": S, None: UNLABELLED}

_NOT_GROUND_MOTION = {"calibration", "pulse"}
_DOUBTFUL_CLOCK_WEIGHT = 0.1
_LEAST_BACK_AZIMUTH_ERROR_DEG = 12.0  # paths bend this much, whatever a sensor measures

_PRIOR_PICKS, _PRIOR_S = 1.0, 60.0  # a station that was just heard from is taken to be this noisy
_OTHER_LABEL = 0.3  # how much a pick with another label adds to the rate
_BURST_S = 20.0  # noise comes in bursts: a pick raises the rate for about this long
_BURST_PICKS = 0.3  # and foretells this many more


class Pick(NamedTuple):
    """One revision of a trigger, of a weak candidate or of another picker's pick. A flood pushes out the least."""

    published: bool
    snr: float  # 0 if unknown
    key: int  # the same in every revision
    revision: int
    time_s: float  # since 1970
    decided_s: float
    label: int
    long_period: bool  # from a teleseismic detector, whose onsets are too coarse for a local earthquake
    back_azimuth_deg: float
    concentration: float  # of the back-azimuth, from 0 (unknown) to 1
    weight: float  # in a location; 0 if it is no evidence at all
    sensor: str
    trigger_id: str


NUMBERS = Pick._fields.index("sensor")  # the fields before this one are numbers


def pick_key(name: str) -> int:
    """48 bits, which a float holds exactly."""
    return int.from_bytes(hashlib.blake2b(name.encode(errors="replace"), digest_size=6).digest())


def concentration(error_deg: float | None) -> float:
    """The ρ of a wrapped Cauchy distribution about as wide as this error."""
    return math.exp(-math.radians(max(error_deg or 0, _LEAST_BACK_AZIMUTH_ERROR_DEG)))


def trigger_pick(found: Trigger | Candidate, long_period: bool) -> Pick:
    trigger = found.trigger if isinstance(found, Candidate) else found
    weight = _DOUBTFUL_CLOCK_WEIGHT if "doubtful_clock" in trigger.flags else 1.0
    has_direction = trigger.back_azimuth_deg is not None and trigger.phase == "P"
    return Pick(
        published=trigger is found,
        snr=trigger.snr or 0.0,
        key=pick_key(trigger.id),
        revision=trigger.revision,
        time_s=trigger.time.timestamp(),
        decided_s=trigger.decided_at.timestamp(),
        label=LABELS.get(trigger.phase, UNLABELLED),
        long_period=long_period,
        back_azimuth_deg=trigger.back_azimuth_deg or 0.0,
        concentration=concentration(trigger.back_azimuth_error_deg) if has_direction else 0.0,
        weight=0.0 if trigger.phase == "Rayleigh" or _NOT_GROUND_MOTION.intersection(trigger.flags) else weight,
        sensor=trigger.sensor,
        trigger_id=trigger.id if trigger is found else "",
    )


def noise_rates(picks: Array, wanted: slice, listened_s: float) -> tuple[Array, Array]:
    """For the `wanted` rows of one station's picks: how many like it noise gives a second, and its commonness.

    Noise gives mostly weak picks, and earthquakes give all sizes. If a share u of the station's picks are as strong as
    this one, earthquakes are taken to have the density 1 / (2 √u) against the noise's 1. So the rate is multiplied by
    the commonness 2 √u, which is 1 for picks of unknown strength.
    """
    time_s, snr, label, long_period = (
        picks[:, Pick._fields.index(name)] for name in ("time_s", "snr", "label", "long_period")
    )
    same_kind = long_period[wanted, None] == long_period
    alike = same_kind * np.where(label[wanted, None] == label, 1, _OTHER_LABEL)
    since_s = time_s[wanted, None] - time_s
    steady = (alike.sum(axis=1) - 1 + _PRIOR_PICKS) / (listened_s + _PRIOR_S)
    burst = (alike * (since_s > 1) * np.exp(-np.abs(since_s) / _BURST_S)).sum(axis=1) * _BURST_PICKS / _BURST_S
    share = ((same_kind & (snr >= snr[wanted, None])).sum(axis=1) - 0.5) / same_kind.sum(axis=1)
    commonness = np.where(snr[wanted] > 0, 2 * np.sqrt(share), 1)
    return (steady + burst) * commonness, commonness
