"""What can be asked of a worker's trace cache. Times are Unix times."""

from typing import Annotated, Literal

from pydantic import Field

from rtpol._core.settings import Settings

UnixTime = Annotated[float, Field(ge=-1e10, le=1e10)]
FilterName = Annotated[str, Field(max_length=100)]  # empty for the raw trace
Component = Annotated[int, Field(ge=0, le=2)]
SpanSeconds = Annotated[float, Field(ge=1, le=21_600)]

MAX_COLUMNS = 40_000  # in all the lanes of one answer


class TraceRequest(Settings):
    """All that a sensor's page draws."""

    kind: Literal["traces"] = "traces"
    filter: FilterName = ""
    end_s: UnixTime | None = None  # None follows the newest sample
    span_s: SpanSeconds = 120.0
    points: Annotated[int, Field(ge=10, le=1500)] = 800
    motion_s: UnixTime | None = None  # where the particle motion starts; None gives each trace's newest
    window_s: Annotated[float, Field(gt=0, le=600)] = 2.0
    onset_s: UnixTime | None = None  # where signal is compared with noise
    signal_s: Annotated[float, Field(gt=0, le=60)] = 2.0


class LaneRequest(Settings):
    """One component of one trace."""

    kind: Literal["lane"] = "lane"
    filter: FilterName = ""
    component: Component = 0
    end_s: UnixTime | None = None
    span_s: SpanSeconds = 120.0
    points: Annotated[int, Field(ge=10, le=MAX_COLUMNS)] = 800


class SampleRequest(Settings):
    """The samples in these spans of time, by filter. Each filter's spans are in time order."""

    kind: Literal["samples"] = "samples"
    spans_s: dict[str, list[tuple[UnixTime, UnixTime]]]
