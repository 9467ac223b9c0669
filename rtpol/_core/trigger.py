"""What a detector finds, and what is published about it."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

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
    flags: list[str] = field(default_factory=list, hash=False)  # reasons for doubt; docs/triggers.md lists them


@dataclass(frozen=True, kw_only=True)
class Detection:
    """An arrival placed by sample numbers, counted from its segment's start."""

    key_index: int  # the same in every revision, and different for each arrival: the id is made from it
    onset_index: int
    decided_index: int  # the last sample used
    arrival: Arrival
    weak: bool = False  # too doubtful to publish


@dataclass(frozen=True, kw_only=True)
class Trigger(Arrival):
    """An arrival at a sensor. A later revision refines an earlier one under the same `id`."""

    schema: int = 1
    id: str
    sensor: str  # NET.STA.LOC.BI
    detector: str
    time: datetime  # the onset
    decided_at: datetime  # the time of the last sample used


@dataclass(frozen=True)
class Candidate:
    """An arrival too weak to publish as a trigger. It may still help to locate an earthquake."""

    trigger: Trigger
