"""What is published about an earthquake, and what earthquakes tell of a sensor. What is unknown is None, never NaN."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal

Status = Literal["preliminary", "final", "withdrawn"]
Kind = Literal["local", "distant"]
Fault = Literal["turned", "reversed", "mirrored", "off_in_time"]


@dataclass(frozen=True, kw_only=True)
class EarthquakeArrival:
    """A trigger or pick that belongs to an earthquake."""

    sensor: str  # NET.STA.LOC.BI
    phase: Literal["P", "S"]  # as the earthquake explains it, whatever the trigger called it
    time: datetime
    residual_s: float  # observed less predicted
    distance_km: float | None = None  # from the epicentre
    azimuth_deg: float | None = None  # from the epicentre to the sensor
    back_azimuth_deg: float | None = None  # as the sensor measured it
    back_azimuth_residual_deg: float | None = None  # measured less predicted, -180 to 180
    weight: float = 1.0  # in the location, from 0 to 1
    amplitude_nm: float | None = None  # Wood-Anderson, at unit magnification
    magnitude: float | None = None  # this station's own
    trigger_id: str | None = None  # of a published trigger


@dataclass(frozen=True, kw_only=True, repr=False)
class Earthquake:
    """A later revision refines, finishes or withdraws an earlier one under the same `id`."""

    schema: int = 1
    id: str
    revision: int
    status: Status
    kind: Kind
    time: datetime  # the origin of a local one; the first P of a distant one
    latitude: float | None = None
    longitude: float | None = None  # from -180 to 180
    depth_km: float | None = None  # below sea level
    horizontal_error_km: float | None = None  # the radius that holds 68%
    depth_error_km: float | None = None
    time_error_s: float | None = None
    magnitude: float | None = None
    magnitude_type: str | None = None
    magnitude_error: float | None = None
    region: str | None = None
    score: float  # the natural logarithm of how much likelier its triggers are from an earthquake than from noise
    rms_s: float
    gap_deg: float | None = None  # the widest angle without a station, seen from the epicentre
    back_azimuth_deg: float | None = None  # toward a distant one, from the centre of the stations
    slowness_s_per_deg: float | None = None  # of a distant one's P
    arrivals: list[EarthquakeArrival] = field(default_factory=list)  # in time order

    @property
    def utc(self) -> Any:
        """Its `time` as an obspy.UTCDateTime."""
        from obspy import UTCDateTime

        return UTCDateTime(self.time)

    def to_dict(self) -> dict[str, Any]:
        """As it is published, with times as text."""
        from rtpol._formats.payloads import to_plain

        return dict(to_plain(self))

    def to_event(self) -> Any:
        """As an obspy.core.event.Event, with its origin, magnitude and picks."""
        from rtpol._formats.conversions import obspy_event

        return obspy_event(self)

    def __repr__(self) -> str:
        from rtpol._formats.summaries import describe_earthquake

        fields = self.to_dict()
        return f"<Earthquake {fields['time'][:21]}Z {self.status}, {describe_earthquake(fields)}>"


@dataclass(frozen=True, kw_only=True)
class SensorCheck:
    """How a sensor's P waves have agreed with the earthquakes that the network located."""

    sensor: str
    faults: list[Fault]  # empty if nothing is shown to be wrong
    message: str  # the finding in plain words, with its caveats
    directions: int  # earthquakes for which it measured a back-azimuth
    turn_deg: float | None  # measured less true back-azimuth, -180 to 180
    turn_error_deg: float | None
    turn_confidence: float | None  # from 0 to 1: that the direction is off by more than paths usually bend it
    one_direction: bool  # those earthquakes lay in one direction, so a bent path would look the same
    times: int  # earthquakes for which it had a trigger near the P
    delay_s: float | None  # observed less predicted; positive if its clock is ahead
    delay_error_s: float | None
    delay_confidence: float | None  # from 0 to 1: that the time is off by more than the model's error
