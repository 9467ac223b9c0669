"""Polarization attributes as named arrays."""

from dataclasses import dataclass, field

from rtpol._core.types import Array


@dataclass(frozen=True)
class Attributes:
    """What a method measures. Each of `values` has shape (time,) or (frequency, time); NaN means undefined."""

    times_s: Array  # from the first sample
    frequencies_hz: Array | None
    values: dict[str, Array]
    spectra: dict[str, Array] = field(default_factory=dict)  # for the whole record, each of shape (frequency,)
