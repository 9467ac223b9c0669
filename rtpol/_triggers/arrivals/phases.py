"""Naming an arrival by its polarization. The first component must be known to be the vertical."""

from rtpol._core.trigger import Phase
from rtpol._triggers.arrivals.motion import Motion

_FLAT = 3.0  # a flatness that no P has


def is_rayleigh(motion: Motion, *, sustained: bool = False, settled: bool = False) -> bool:
    """Whether the ground rolls in a vertical ellipse. A sustained wave is known to be pure, so less proof will do."""
    rolls = motion.rolling > (0.7 if sustained else 0.85) and motion.cycles >= (1 if settled else 1.5)
    return rolls and 0.05 < motion.flatness < _FLAT


def first_phase(motion: Motion, *, sustained: bool) -> Phase | None:
    """The phase of a body wave that comes out of the noise: P, unless it is plainly horizontal."""
    flat = min(motion.flatness, motion.early_flatness) > _FLAT * max(1, motion.background_flatness)
    deaf_vertical = motion.vertical_rise < 3 and (motion.moving_components < 2 or motion.background_flatness > 8)
    if flat and not deaf_vertical:
        return "S"
    return None if sustained and motion.flatness > _FLAT else "P"  # slow horizontal swells are tilt, or machines


def is_new_p(motion: Motion, *, coda_has_faded: bool) -> bool:
    """Whether a sharp rise in a coda is another P: steeper than the coda, or a leap of the vertical that no S makes."""
    steeper = motion.flatness < max(0.5 * motion.background_flatness, 0.7 if coda_has_faded else 0)
    return steeper or (motion.flatness < 2 and motion.vertical_rise > 100)


def is_s(motion: Motion, *, close_to_p: bool) -> bool:
    """Whether a rise of horizontal power in a coda is more than the P growing."""
    pure = motion.degree_of_polarization > 0.7  # a steep wave passes only if scattering may have tilted it
    least = 1.0 if pure else 0.6 if close_to_p else 0.4
    flat = motion.flatness > _FLAT or (motion.flatness > least and not motion.unchanged)
    return flat and motion.snr > 1.5


def is_surely_s(motion: Motion) -> bool:
    """Whether an S is clear enough that no later, stronger wave should take its place."""
    return motion.flatness > 1.5 and motion.snr > 3
