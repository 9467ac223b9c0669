"""SDS archives: YEAR/NET/STA/CHAN.D/NET.STA.LOC.CHAN.D.YEAR.DAY, one file for each channel and UTC day."""

import time
from collections import Counter
from io import BytesIO
from pathlib import Path

from rtpol._core.record import BadRecordError, SensorId
from rtpol._core.types import NS
from rtpol._formats.miniseed import split_source_id
from rtpol._formats.waveforms.framing import scan

DAY_NS = 86_400 * NS


def sds_path(sensor: SensorId, component: str, time_ns: int) -> Path:
    """Relative to the archive. Raise BadRecordError for a code that could lead out of it."""
    network, station, location, band = SensorId.checked(*sensor)
    if not (len(component) == 1 and component.isascii() and component.isalnum()):
        raise BadRecordError("bad_code", f"{component!r:.20} is not a component's code")
    day = time.gmtime(time_ns // NS)
    name = f"{network}.{station}.{location}.{band}{component}.D.{day.tm_year}.{day.tm_yday:03}"
    return Path(str(day.tm_year), network, station, f"{band}{component}.D", name)


class SdsWriter:
    """Appends records to an archive. It keeps no file open; `counts` tallies what it skipped, by reason."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self.counts: Counter[str] = Counter()

    def write(self, payload: bytes) -> int:
        """File each miniSEED record of `payload` under its own codes and first day. Return how many were written."""
        files: dict[Path, list[bytes]] = {}
        for header in scan(BytesIO(payload), self.counts):
            try:
                path = sds_path(*split_source_id(header.source_id), header.start_ns)
            except BadRecordError as error:
                self.counts[error.reason] += 1
            else:
                files.setdefault(path, []).append(payload[header.offset : header.offset + header.length])
        for path, records in files.items():
            self.append(path, b"".join(records))
        return sum(map(len, files.values()))

    def append(self, path: Path, records: bytes) -> None:
        """Add records to the file that `sds_path` named."""
        (self.root / path).parent.mkdir(parents=True, exist_ok=True)
        with (self.root / path).open("ab") as file:
            file.write(records)
