"""What a file job has to tell its user."""

import logging
from collections import Counter
from collections.abc import Iterable

from rtpol._core.errors import DataError, RtpolError, SettingsError
from rtpol._core.sensors.inventory import ChannelEpoch
from rtpol._core.sensors.record import SensorId
from rtpol._formats.waveforms.recordings import Recordings

_MAX_NAMES, _MAX_LINES = 3, 40
_MENDED = {
    "gaps": "gaps in a channel",
    "clock_steps": "clock steps or overlaps",
    "rate_changes": "changes of a channel's rate",
    "invalid_samples": "samples dropped as NaN, infinite, absurd or a gap's filling",
    "unpaired_samples": "samples dropped for want of the other components",
}

_log = logging.getLogger(__name__)


class Report:
    """Gathers each sensor's remarks, so that one shared by many sensors is said once."""

    def __init__(self, recordings: Recordings, epochs: Iterable[ChannelEpoch] = ()) -> None:
        self._recordings, self._listed = recordings, {epoch.sensor for epoch in epochs}
        self._remarks: dict[str, dict[SensorId, None]] = {}
        self._totals: Counter[str] = Counter()  # by remark
        self._failure: type[RtpolError] = DataError
        self.processed: list[SensorId] = []

    def note(self, sensor: SensorId, remark: str) -> None:
        self._remarks.setdefault(remark, {})[sensor] = None

    def succeed(self, sensor: SensorId, counts: Counter[str]) -> None:
        """`counts` are its aligner's."""
        self.processed.append(sensor)
        if str(sensor) not in self._listed:
            if self._listed:
                self.note(sensor, "the inventory does not list it, so its gains are not corrected")
            for remark in self._recordings.header_notes.get(sensor, ()):
                self.note(sensor, remark)
        for name, count in (+counts).items():
            remark = _MENDED.get(name, "records " + name.replace("_", " as ", 1).replace("_", " "))
            self.note(sensor, remark)
            self._totals[remark] += count

    def refuse(self, sensor: SensorId, error: RtpolError) -> None:
        self.note(sensor, f"not processed: {error}")
        if self.processed[-1:] == [sensor]:
            self.processed.pop()
        if isinstance(error, SettingsError):
            self._failure = SettingsError

    def lines(self) -> list[str]:
        remarks = [
            f"{_names(list(sensors))}: {remark}" + (f": {self._totals[remark]:,}" if self._totals[remark] else "")
            for remark, sensors in self._remarks.items()
        ]
        return first_lines(self._recordings.losses()) + first_lines(remarks)

    def finish(self) -> None:
        """Log the remarks as warnings, or raise them as one error if no sensor could be processed."""
        lines = self.lines()
        if not self.processed:
            raise self._failure("\n  ".join(["nothing could be processed:", *(lines or ["there are no waveforms"])]))
        for line in lines:
            _log.warning("%s", line)


def _names(sensors: list[SensorId]) -> str:
    more = len(sensors) - _MAX_NAMES
    return ", ".join(map(str, sensors[:_MAX_NAMES])) + (f" and {more} more" if more > 0 else "")


def first_lines(lines: list[str]) -> list[str]:
    return lines if len(lines) <= _MAX_LINES else [*lines[:_MAX_LINES], f"and {len(lines) - _MAX_LINES} more such"]
