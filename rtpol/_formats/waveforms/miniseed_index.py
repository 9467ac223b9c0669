"""Indexing a miniSEED file of any size and order, at about a byte for each record."""

import zlib
from array import array
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from rtpol._core.errors import DataError
from rtpol._core.limits import MAX_RECORD_BYTES
from rtpol._core.sensors.record import BadRecordError, Record, SensorId, same_rate
from rtpol._core.types import NS
from rtpol._formats.miniseed import Decoder
from rtpol._formats.waveforms.framing import END_MARK, Header, scan
from rtpol._formats.waveforms.recordings import Recordings
from rtpol._formats.waveforms.renames import Codes
from rtpol._formats.waveforms.runs import Part

_PART_BYTES = 2**18
_JITTER_SAMPLES = 1.5  # a run goes on across less than this; the aligner decides what is a gap


def index_miniseed(path: Path, name: str, recordings: Recordings) -> bool:
    """Add the file's records to `recordings`, as from `name`. False if it has no waveform."""
    counts = recordings.counts(name)
    channels: dict[str, _Channel | None] = {}
    try:
        with path.open("rb") as file:
            for header in scan(file, counts):
                try:
                    recordings.check(header.start_ns, header.rate_hz, header.samples)
                except BadRecordError as error:
                    counts[error.reason] += 1
                    continue
                if header.source_id not in channels:
                    named = recordings.name(_given_codes(header.source_id))
                    channels[header.source_id] = _Channel(path, name, named, header, recordings) if named else None
                if channel := channels[header.source_id]:
                    channel.add(header)
    finally:
        for channel in filter(None, channels.values()):
            channel.close_part()
    return bool(channels)


def _given_codes(source_id: str) -> Codes:
    """Of `FDSN:NET_STA_LOC_B_S_SS`, where a station's code may itself hold `_`. Any other id is taken as a channel."""
    parts = source_id.removeprefix("FDSN:").split("_")
    if len(parts) < 6:
        return Codes("", "", "", source_id)
    return Codes(parts[0], "_".join(parts[1:-4]), parts[-4], "".join(parts[-3:]))


class _Channel:
    """Gathers one channel's records into runs, and those into parts."""

    def __init__(
        self, path: Path, name: str, codes: tuple[SensorId, str], first: Header, recordings: Recordings
    ) -> None:
        self._path, self._name, self._codes, self._recordings = path, name, codes, recordings
        self._run = recordings.new_run(*codes, name, first.rate_hz)
        self._start_ns = self._end_ns = first.start_ns
        self._places = array("q")  # for each record, the bytes since the one before it, and its length
        self._position = self._bytes = 0

    def add(self, header: Header) -> None:
        lead = (header.start_ns - self._end_ns) * header.rate_hz / NS
        if abs(lead) > _JITTER_SAMPLES or not same_rate(header.rate_hz, self._run.rate_hz):
            self.close_part()
            self._run = self._recordings.new_run(*self._codes, self._name, header.rate_hz)
        if not self._places:
            self._start_ns = header.start_ns
        self._places.extend((header.offset - self._position, header.length))
        self._position, self._bytes = header.offset + header.length, self._bytes + header.length
        self._end_ns = header.start_ns + round(header.samples * NS / header.rate_hz)
        if self._bytes >= _PART_BYTES:
            self.close_part()

    def close_part(self) -> None:
        if self._places:
            load = partial(self._decode, zlib.compress(self._places))
            self._run.parts.append(Part(self._start_ns, self._end_ns, load))
            self._places, self._position, self._bytes = array("q"), 0, 0

    def _decode(self, packed: bytes) -> Iterator[Record]:
        places, raw = array("q", zlib.decompress(packed)), []
        try:
            with self._path.open("rb") as file:
                for skip, length in zip(places[::2], places[1::2], strict=True):
                    file.seek(skip, 1)
                    raw.append(file.read(length))
        except OSError as error:
            raise DataError(f"{self._name} can no longer be read: {error.strerror}") from None
        decoder = Decoder()
        for data in raw:
            try:
                marked = data + END_MARK if len(data) + len(END_MARK) <= MAX_RECORD_BYTES else data
                yield decoder.decode(marked, self._codes)
            except BadRecordError as error:
                self._recordings.counts(self._name)[error.reason] += 1
