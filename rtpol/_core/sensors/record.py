"""Sensor names, and the samples of one channel as they arrive."""

import re
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from rtpol._core.errors import DataError
from rtpol._core.types import NS, Array

_CODE = re.compile(r"[A-Z0-9_-]{0,8}")
_RATE_TOLERANCE = 1e-4

# What a record may say of itself. The names are those of a trigger's flags.
CALIBRATION, CLIPPED, DOUBTFUL_CLOCK = "calibration", "clipped", "doubtful_clock"


class BadRecordError(DataError):
    """A record that cannot be used. `reason` is the label it is counted under."""

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(message)
        self.reason = reason


def same_rate(first_hz: float, second_hz: float) -> bool:
    return abs(first_hz - second_hz) <= _RATE_TOLERANCE * first_hz


class SensorId(NamedTuple):
    """The three channels NET.STA.LOC.BI?. Codes made by `checked` are safe in topics, labels and file names."""

    network: str
    station: str
    location: str
    band: str  # the band and instrument code, such as BH

    @classmethod
    def checked(cls, network: str, station: str, location: str, band: str) -> Self:
        """Upper-case the codes and read `--` as an empty location. Raise BadRecordError on any other character."""
        given = (network, station, "" if location.strip() == "--" else location, band)
        codes = [code.strip().upper() for code in given]
        if not all(code.isascii() for code in given) or not all(_CODE.fullmatch(code) for code in codes):
            found = ".".join(given)
            raise BadRecordError("bad_code", f"codes {found!r:.60} may hold up to 8 letters, digits, - or _ each")
        return cls(*codes)

    @classmethod
    def parse(cls, name: str) -> Self:
        codes = name.split(".")
        if len(codes) != 4:
            raise BadRecordError("bad_code", f"{name!r:.60} is not NET.STA.LOC.BI")
        return cls.checked(*codes)

    def __str__(self) -> str:
        return ".".join(self)


@dataclass(slots=True)
class Record:
    """Consecutive samples of one channel. It owns `samples`: one-dimensional, contiguous, of any numeric type."""

    sensor: SensorId
    component: str  # the channel code's last letter
    start_ns: int
    rate_hz: float
    samples: Array
    flags: tuple[str, ...] = ()  # any of CALIBRATION, CLIPPED and DOUBTFUL_CLOCK
    timing_quality: int | None = None  # 0 to 100, if it is stated

    @property
    def end_ns(self) -> int:
        """When the sample after the last is due."""
        return self.start_ns + round(len(self.samples) * NS / self.rate_hz)

    def part(self, first: int, end: int | None = None) -> Self:
        """Some of its samples, as a view."""
        return replace(self, start_ns=self.start_ns + round(first * NS / self.rate_hz), samples=self.samples[first:end])
