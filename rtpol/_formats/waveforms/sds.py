"""SDS archives: YEAR/NET/STA/CHAN.D/NET.STA.LOC.CHAN.D.YEAR.DAY, one file for each channel and UTC day."""

import time
from collections import Counter
from functools import lru_cache
from io import BytesIO
from pathlib import Path
from typing import NamedTuple

from rtpol._core.limits import MIN_RATE_HZ
from rtpol._core.sensors.record import BadRecordError, SensorId
from rtpol._core.types import NS
from rtpol._formats.miniseed import Decoder, encode, split_source_id
from rtpol._formats.waveforms.framing import scan

DAY_NS = 86_400 * NS

_MOST_FILES = 100_000  # whose ends are remembered
_FIRST_REACH_BYTES = 2**14


class _Held(NamedTuple):
    source_id: str
    start_ns: int
    end_ns: int
    slack_ns: int  # half a sample
    offset: int
    record: bytes

    def continues(self, other: "_Held") -> bool:
        return abs(self.start_ns - other.end_ns) <= self.slack_ns


def sds_path(sensor: SensorId, component: str, time_ns: int) -> Path:
    """Relative to the archive. Raise BadRecordError for a code that could lead out of it."""
    network, station, location, band = SensorId.checked(*sensor)
    if not (len(component) == 1 and component.isascii() and component.isalnum()):
        raise BadRecordError("bad_code", f"{component!r:.20} is not a component's code")
    day = time.gmtime(time_ns // NS)
    name = f"{network}.{station}.{location}.{band}{component}.D.{day.tm_year}.{day.tm_yday:03}"
    return Path(str(day.tm_year), network, station, f"{band}{component}.D", name)


_day_path = lru_cache(_MOST_FILES)(sds_path)


class SdsWriter:
    """Adds records to an archive. It keeps no file open; `counts` tallies what it skipped, by reason."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self.counts: Counter[str] = Counter()
        self._ends_ns: dict[Path, int] = {}  # of each file's last record
        self._decoder = Decoder()

    def write(self, payload: bytes) -> int:
        """File each miniSEED record of `payload` under its own codes and first day. Return how many were written.

        They take the place of what the archive held for their times, so that final samples replace a filter's tail.
        """
        runs: dict[tuple[SensorId, str], list[list[_Held]]] = {}
        for held in _records(payload, self.counts):
            try:
                channel = split_source_id(held.source_id)
                _day_path(*channel, held.start_ns // DAY_NS * DAY_NS)
            except BadRecordError as error:
                self.counts[error.reason] += 1
                continue
            own = runs.setdefault(channel, [])
            if not own or not held.continues(own[-1][-1]):
                own.append([])
            own[-1].append(held)
        for channel, own in runs.items():
            for run in own:
                self._write_run(*channel, run)
        return sum(len(run) for own in runs.values() for run in own)

    def append(self, path: Path, records: bytes) -> None:
        """Add records to the end of the file that `sds_path` named."""
        if not (path := self.root / path).exists():
            path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("ab") as file:
            file.write(records)

    def _write_run(self, sensor: SensorId, component: str, run: list[_Held]) -> None:
        start_ns, end_ns, slack_ns = run[0].start_ns, run[-1].end_ns, run[0].slack_ns
        if len(self._ends_ns) > _MOST_FILES:
            self._ends_ns.clear()
        # A record that begins before midnight can reach into the next day.
        for day_ns in range((start_ns // DAY_NS - 1) * DAY_NS, max(end_ns, run[-1].start_ns + 1), DAY_NS):
            new = [held for held in run if 0 <= held.start_ns - day_ns < DAY_NS]
            path = _day_path(sensor, component, day_ns)
            if path not in self._ends_ns or self._ends_ns[path] > start_ns + slack_ns:
                self._replace(path, new, start_ns, end_ns)
            elif new:
                self.append(path, b"".join(held.record for held in new))
                self._ends_ns[path] = new[-1].end_ns

    def _replace(self, path: Path, new: list[_Held], start_ns: int, end_ns: int) -> None:
        offset, old = _ending_after(self.root / path, start_ns)
        kept = [part for held in old for part in self._outside(held, start_ns, end_ns)]
        records = sorted(kept + new, key=lambda held: held.start_ns)
        self._ends_ns[path] = records[-1].end_ns if records else start_ns
        data = b"".join(held.record for held in records)
        if old:
            with (self.root / path).open("r+b") as file:
                file.seek(offset)
                file.write(data)
                file.truncate()
        elif data:
            self.append(path, data)

    def _outside(self, held: _Held, start_ns: int, end_ns: int) -> list[_Held]:
        """What is left of a record without the samples of that span."""
        if held.end_ns <= start_ns + held.slack_ns or held.start_ns >= end_ns - held.slack_ns:
            return [held]
        if held.start_ns >= start_ns - held.slack_ns and held.end_ns <= end_ns + held.slack_ns:
            return []
        try:
            record = self._decoder.decode(held.record)
        except BadRecordError:
            return [held]
        count, data = len(record.samples), b""
        first, last = (round((time_ns - record.start_ns) * record.rate_hz / NS) for time_ns in (start_ns, end_ns))
        for begin, stop in ((0, first), (last, count)):
            if begin < stop:
                begin_ns = record.start_ns + round(begin * NS / record.rate_hz)
                samples = record.samples[None, begin:stop]
                data += encode(
                    record.sensor, record.component, begin_ns, record.rate_hz, samples, record.timing_quality
                )
        return _records(data, Counter())


def _records(data: bytes, counts: Counter[str]) -> list[_Held]:
    records = []
    for header in scan(BytesIO(data), counts):
        interval_ns = NS / header.rate_hz if header.rate_hz >= MIN_RATE_HZ else 0
        span = header.start_ns, header.start_ns + round(header.samples * interval_ns), round(interval_ns / 2)
        records.append(
            _Held(header.source_id, *span, header.offset, data[header.offset : header.offset + header.length])
        )
    return records


def _ending_after(path: Path, time_ns: int) -> tuple[int, list[_Held]]:
    """A file's last records, from the first that ends after that time, and where they begin. The file is in order."""
    size, reach = path.stat().st_size if path.exists() else 0, _FIRST_REACH_BYTES
    while size:
        with path.open("rb") as file:
            base = file.seek(max(0, size - reach))
            records = _records(file.read(), Counter())
        first = next((n for n, held in enumerate(records) if held.end_ns > time_ns + held.slack_ns), len(records))
        if first or not base:
            return (base + records[first].offset if first < len(records) else size), records[first:]
        reach *= 4
    return 0, []
