"""What a detector finds, and what is published about it."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal

Phase = Literal["P", "S", "Rayleigh"]


@dataclass(frozen=True, kw_only=True)
class Arrival:
    """What is measured of an arrival. What is unknown is None, never NaN."""

    revision: int
    phase: Phase | None
    snr: float | None
    degree_of_polarization: float | None
    rectilinearity: float | None
    planarity: float | None
    back_azimuth_deg: float | None  # 0 to under 360, clockwise from north, toward the source
    back_azimuth_error_deg: float | None
    incidence_deg: float | None
    polarity: Literal["up", "down"] | None
    dominant_hz: float | None
    flags: list[str] = field(default_factory=list, hash=False)  # reasons for doubt; see docs/reference/triggers.md


@dataclass(frozen=True, kw_only=True)
class Detection:
    """An arrival placed by sample numbers, counted from its segment's start."""

    key_index: int  # the same in every revision, and different for each arrival: the id is made from it
    onset_index: int
    decided_index: int  # the last sample used
    arrival: Arrival
    weak: bool = False  # too doubtful to publish


@dataclass(frozen=True, kw_only=True, repr=False)
class Trigger(Arrival):
    """An arrival at a sensor. A later revision refines an earlier one under the same `id`."""

    schema: int = 1
    id: str
    sensor: str  # NET.STA.LOC.BI
    detector: str
    time: datetime  # the onset
    decided_at: datetime  # the time of the last sample used

    @property
    def utc(self) -> Any:
        """The onset as an obspy.UTCDateTime."""
        from obspy import UTCDateTime

        return UTCDateTime(self.time)

    def to_dict(self) -> dict[str, Any]:
        """As it is published, with times as text."""
        from rtpol._formats.payloads import to_plain

        return dict(to_plain(self))

    def to_pick(self) -> Any:
        """As an obspy.core.event.Pick."""
        from rtpol._formats.conversions import obspy_pick

        return obspy_pick(self)

    def __repr__(self) -> str:
        parts = [f"{self.sensor} {self.phase or '?'} {self.time.isoformat(timespec='milliseconds')[:23]}Z"]
        parts += [f"snr {self.snr:.1f}"] if self.snr is not None else []
        parts += [f"from {self.back_azimuth_deg:.0f}°"] if self.back_azimuth_deg is not None else []
        return f"<Trigger {', '.join([*parts, *self.flags])}>"


@dataclass(frozen=True)
class Candidate:
    """An arrival too weak to publish as a trigger. It may still help to locate an earthquake."""

    trigger: Trigger
