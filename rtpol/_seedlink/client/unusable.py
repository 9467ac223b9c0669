"""Stations whose records all fail to decode, which would otherwise look as if they sent nothing."""

from typing import NamedTuple

import pymseed

from rtpol._core.sensors.channels import is_health
from rtpol._core.sensors.record import BadRecordError, SensorId
from rtpol._formats.miniseed import split_source_id

_LEAST_RECORDS = 3  # in a row; the damage to one record may be in its station's code
_MOST_STATIONS = 10_000  # beyond this, the one that was noted longest ago is forgotten


class _Run(NamedTuple):
    records: int
    last_s: float
    cause: str


class UnusableRecords:
    """Stations are named NET.STA. Times named `_s` are monotonic."""

    def __init__(self) -> None:
        self._runs: dict[str, _Run] = {}

    def note(self, station: str, cause: str, now_s: float) -> None:
        old = self._runs.pop(station, None)
        self._runs[station] = _Run(old.records + 1 if old else 1, now_s, cause)
        if len(self._runs) > _MOST_STATIONS:
            del self._runs[next(iter(self._runs))]

    def clear(self, station: str) -> None:
        """It has sent a good record."""
        self._runs.pop(station, None)

    def causes(self, since_s: float) -> dict[str, str]:
        """By station, for those that have sent such a record since then."""
        runs = self._runs.items()
        return {station: run.cause for station, run in runs if run.records >= _LEAST_RECORDS and run.last_s > since_s}


def motion_channel(record: bytes) -> tuple[SensorId, str] | None:
    """The sensor and component in a record's header. None if it cannot be read, or is for state of health."""
    try:
        header = pymseed.MS3Record.parse(record, unpack_data=False, validate_crc=False)
        sensor, component = split_source_id(header.sourceid)
    except (pymseed.PymseedError, BadRecordError, ValueError):
        return None
    finally:
        pymseed.get_error_messages()  # or else they would be taken for the next record's
    return None if is_health(sensor.band, header.samprate or None) else (sensor, component)
