"""Indexing a miniSEED file of any size and order, at about a byte for each record."""

import zlib
from array import array
from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from rtpol._core.errors import DataError
from rtpol._core.limits import MAX_RECORD_BYTES
from rtpol._core.record import BadRecordError, Record
from rtpol._core.types import NS
from rtpol._formats.miniseed import Decoder, split_source_id
from rtpol._formats.waveforms.framing import END_MARK, Header, scan
from rtpol._formats.waveforms.recordings import Part, Recordings, Run
from rtpol._pipeline.intake.channel import same_rate

_PART_BYTES = 2**18
_JITTER_SAMPLES = 1.5  # a run goes on across less than this; the aligner decides what is a gap


def index_miniseed(path: Path, recordings: Recordings) -> bool:
    """Add the file's records to `recordings`. False if it has none to add."""
    counts = recordings.counts(str(path))
    channels: dict[str, _Channel] = {}
    try:
        with path.open("rb") as file:
            for header in scan(file, counts):
                try:
                    recordings.check(header.start_ns, header.rate_hz, header.samples)
                    channel = channels.get(header.source_id) or _Channel(path, header, recordings)
                except BadRecordError as error:
                    counts[error.reason] += 1
                else:
                    channels[header.source_id] = channel
                    channel.add(header)
    finally:
        for channel in channels.values():
            channel.close_part()
    return bool(channels)


class _Channel:
    """Gathers one channel's records into runs, and those into parts."""

    def __init__(self, path: Path, first: Header, recordings: Recordings) -> None:
        self._path, self._recordings = path, recordings
        self._codes = split_source_id(first.source_id)
        self._run: Run = recordings.new_run(*self._codes, first.rate_hz)
        self._start_ns = self._end_ns = first.start_ns
        self._places = array("q")  # for each record, the bytes since the one before it, and its length
        self._position = self._bytes = 0

    def add(self, header: Header) -> None:
        lead = (header.start_ns - self._end_ns) * header.rate_hz / NS
        if abs(lead) > _JITTER_SAMPLES or not same_rate(header.rate_hz, self._run.rate_hz):
            self.close_part()
            self._run = self._recordings.new_run(*self._codes, header.rate_hz)
        if not self._places:
            self._start_ns = header.start_ns
        self._places.extend((header.offset - self._position, header.length))
        self._position, self._bytes = header.offset + header.length, self._bytes + header.length
        self._end_ns = header.start_ns + round(header.samples * NS / header.rate_hz)
        if self._bytes >= _PART_BYTES:
            self.close_part()

    def close_part(self) -> None:
        if self._places:
            load = partial(_decode, self._path, zlib.compress(self._places), self._recordings.counts(str(self._path)))
            self._run.parts.append(Part(self._start_ns, self._end_ns, load))
            self._places, self._position, self._bytes = array("q"), 0, 0


def _decode(path: Path, packed: bytes, counts: Counter[str]) -> Iterator[Record]:
    places, raw = array("q", zlib.decompress(packed)), []
    try:
        with path.open("rb") as file:
            for skip, length in zip(places[::2], places[1::2], strict=True):
                file.seek(skip, 1)
                raw.append(file.read(length))
    except OSError as error:
        raise DataError(f"{path} can no longer be read: {error.strerror}") from None
    decoder = Decoder()
    for data in raw:
        try:
            yield decoder.decode(data + END_MARK if len(data) + len(END_MARK) <= MAX_RECORD_BYTES else data)
        except BadRecordError as error:
            counts[error.reason] += 1
