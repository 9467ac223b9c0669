"""Naming an arrival by its polarization. The first component must be known to be the vertical."""

from rtpol._core.results.trigger import Phase
from rtpol._triggers.arrivals.motion import MOVING, Motion

# Flatness is one horizontal's power over the vertical's. Rises are ratios of power, and `snr` one of amplitude.
_FLAT = 3.0  # a flatness that no P has
_UPRIGHT = 0.05  # and one that no Rayleigh wave has
_ROLLING, _ROLLING_IF_PURE = 0.85, 0.7  # a P and its conversions roll by chance, but less than this
_ROLLING_CYCLES, _ROLLING_CYCLES_IF_SETTLED = 1.5, 1.0  # any shorter piece of a wave looks like an ellipse
_HORIZONTAL_NOISE = 8.0  # a background so flat means tilt or a weak vertical, under which a P looks flat too
_SMALL_SNR, _SMALL_FLAT = 4.0, 1.5  # a wave so small and flat is more often the S of a P that was lost in the noise
_STEEPER = 0.5  # of a coda's flatness: the coda's own swings stay above this
_STEEP = 0.7  # a flatness that will do for a new P once the coda has faded
_LEAP, _LEAP_FLATNESS = 100.0, 2.0  # a rise of the vertical that no S makes, unless it is flatter than this
_PURE = 0.7  # a degree of polarization above which scattering cannot have made an S look steep
_S_FLATNESS_IF_PURE, _S_FLATNESS_NEAR_P, _S_FLATNESS = 1.0, 0.6, 0.4  # below these, the P is still growing
_S_SNR = 1.5  # a coda swells by less
_SURE_FLATNESS, _SURE_SNR = 1.5, 3.0  # a conversion ahead of the S stays below one of them
_WEAK_P, _WEAK_P_IN_CODA = 1.2, 0.8  # of the background's flatness, which a weak wave changes little
_WEAK_P_RISE = 2.0  # of the vertical; less is a swell on the horizontals
_FLATTER = 1.3  # an S than its P; two swells of the same noise are alike


def is_rayleigh(motion: Motion, *, sustained: bool = False, settled: bool = False) -> bool:
    """Whether the ground rolls in a vertical ellipse. A sustained wave is known to be pure, so less proof will do."""
    rolls = motion.rolling > (_ROLLING_IF_PURE if sustained else _ROLLING)
    lasts = motion.cycles >= (_ROLLING_CYCLES_IF_SETTLED if settled else _ROLLING_CYCLES)
    return rolls and lasts and _UPRIGHT < motion.flatness < _FLAT


def first_phase(motion: Motion, *, sustained: bool) -> Phase | None:
    """The phase of a body wave that comes out of the noise: P, unless it is plainly horizontal."""
    flat = min(motion.flatness, motion.early_flatness) > _FLAT * max(1, motion.background_flatness)
    lopsided = motion.moving_components < 2 or motion.background_flatness > _HORIZONTAL_NOISE
    deaf_vertical = motion.vertical_rise < MOVING and lopsided
    small_and_flat = motion.snr < _SMALL_SNR and motion.flatness > _SMALL_FLAT * max(1, motion.background_flatness)
    if (flat and not deaf_vertical) or (small_and_flat and not sustained):
        return "S"
    return None if sustained and motion.flatness > _FLAT else "P"  # slow horizontal swells are tilt, or machines


def is_new_p(motion: Motion, *, coda_has_faded: bool) -> bool:
    """Whether a sharp rise in a coda is another P: steeper than the coda, or a leap of the vertical that no S makes."""
    steeper = motion.flatness < max(_STEEPER * motion.background_flatness, _STEEP if coda_has_faded else 0)
    return steeper or (motion.flatness < _LEAP_FLATNESS and motion.vertical_rise > _LEAP)


def is_s(motion: Motion, *, close_to_p: bool) -> bool:
    """Whether a rise of horizontal power in a coda is more than the P growing."""
    pure = motion.degree_of_polarization > _PURE
    least = _S_FLATNESS_IF_PURE if pure else _S_FLATNESS_NEAR_P if close_to_p else _S_FLATNESS
    flat = motion.flatness > _FLAT or (motion.flatness > least and not motion.unchanged)
    return flat and motion.snr > _S_SNR


def is_surely_s(motion: Motion) -> bool:
    """Whether an S is clear enough that no later, stronger wave should take its place."""
    return motion.flatness > _SURE_FLATNESS and motion.snr > _SURE_SNR


def is_steep(motion: Motion, *, in_coda: bool) -> bool:
    """Whether a weak rise is more likely a P than an S. The station's own background says what is flat there."""
    return motion.flatness < max(_STEEP, (_WEAK_P_IN_CODA if in_coda else _WEAK_P) * motion.background_flatness)


def moves_vertically(motion: Motion) -> bool:
    """Whether a weak rise shows on the vertical, as a P must."""
    return motion.vertical_rise > _WEAK_P_RISE


def is_s_of(motion: Motion, p_flatness: float) -> bool:
    """Whether a wave is so much flatter than a weak rise before it that the two are a P and its S."""
    return motion.flatness > _S_FLATNESS + _FLATTER * p_flatness


def is_lone_s(motion: Motion) -> bool:
    """Whether a rise in a coda may be the S of an earthquake whose P was lost in it."""
    return motion.flatness > _S_FLATNESS_IF_PURE
