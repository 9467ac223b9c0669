"""Which files of an SDS archive hold a sensor's data for a span of time."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from rtpol._core.errors import SettingsError
from rtpol._core.results.outputs import to_datetime
from rtpol._core.sensors.record import BadRecordError, SensorId
from rtpol._core.times import parse_time
from rtpol._formats.waveforms.renames import Codes, Renames
from rtpol._formats.waveforms.sds import DAY_NS
from rtpol._offline.windows import Window

_NAME = re.compile(r"(?P<codes>[^.]*\.[^.]*\.[^.]*\.[^.]+)\.D\.(?P<date>\d{4}\.\d{3})")
_LONGEST_RECORD_NS = DAY_NS // 2  # how far the last record of a day's file may reach into the next day


@dataclass
class SensorFiles:
    """Days are counted from 1970."""

    components: set[str] = field(default_factory=set)
    days: dict[int, list[Path]] = field(default_factory=dict)

    def covering(self, window: Window) -> list[Path]:
        return [path for day in _file_days(window) for path in self.days.get(day, ())]


def list_archive(root: Path, window: Window, renames: Renames) -> dict[SensorId, SensorFiles]:
    """By the files' names alone."""
    if not root.is_dir():
        raise SettingsError(f"{root} is not a folder; the top of an SDS archive is needed")
    wanted = _file_days(window)
    first_year, last_year = (to_datetime(day * DAY_NS).year for day in (wanted[0], wanted[-1]))
    sensors: dict[SensorId, SensorFiles] = {}
    for year in range(first_year, last_year + 1):
        for path, sensor, component, day in _day_files(root / str(year), renames):
            if day in wanted:
                files = sensors.setdefault(sensor, SensorFiles())
                files.components.add(component)
                files.days.setdefault(day, []).append(path)
    return dict(sorted(sensors.items()))


def _file_days(window: Window) -> range:
    return range((window[0] - _LONGEST_RECORD_NS) // DAY_NS, (window[1] - 1) // DAY_NS + 1)


def _day_files(year: Path, renames: Renames) -> Iterator[tuple[Path, SensorId, str, int]]:
    for path in sorted([*year.glob("*/*/*.D/*"), *year.glob("*/*.D/*")]):  # the second, for an empty network code
        if found := _NAME.fullmatch(path.name):
            try:
                *codes, channel = renames.apply(Codes(*found["codes"].split(".")))
                sensor, day = SensorId.parse(".".join([*codes, channel[:-1]])), parse_time(found["date"]) // DAY_NS
            except (BadRecordError, SettingsError):
                continue
            yield path, sensor, channel[-1:].upper(), day
