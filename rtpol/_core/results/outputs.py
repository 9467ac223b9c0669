"""What a sensor's pipeline gives, besides triggers."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from rtpol._core.results.reading import Reading
from rtpol._core.results.trigger import Candidate, Trigger
from rtpol._core.sensors.record import SensorId
from rtpol._core.types import NS, Samples

RAW = ""  # the name of the aligned and oriented input, which no filter can have

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@dataclass(slots=True)  # not frozen, which would make it much slower to build, for each record and filter
class Waveform:
    """Consecutive samples of a filter's output. Do not change it: a chained filter may share its samples."""

    sensor: SensorId  # of the input
    filter: str
    components: str
    start_ns: int
    rate_hz: float
    samples: Samples
    timing_quality: int | None = None  # the lowest that the three input channels state, 0 to 100
    flags: tuple[str, ...] = ()  # what any channel's records said of these samples, as in Record

    @property
    def end_ns(self) -> int:
        """When the sample after the last is due."""
        return self.start_ns + round(len(self.samples[0]) * NS / self.rate_hz)


@dataclass(frozen=True, kw_only=True)
class Polarization:
    """The particle motion over the `window_s` that end at `time`. What is unknown is None."""

    schema: int = 1
    sensor: str
    time: datetime
    window_s: float
    rms: float
    degree_of_polarization: float | None = None
    rectilinearity: float | None = None
    planarity: float | None = None
    azimuth_deg: float | None = None  # of the principal axis, 0 to under 180
    back_azimuth_deg: float | None = None  # if the motion is a P wave
    incidence_deg: float | None = None


Output = Waveform | Trigger | Candidate | Polarization | Reading


def to_datetime(time_ns: int) -> datetime:
    return _EPOCH + timedelta(microseconds=(time_ns + 500) // 1000)


def to_ns(time: datetime) -> int:
    return (time - _EPOCH) // timedelta(microseconds=1) * 1000
