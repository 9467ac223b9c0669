"""Finding the miniSEED records in a file, past damage, padding and SEED control headers."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

import pymseed

from rtpol._core.limits import MAX_RECORD_BYTES

HEADER = re.compile(rb"[0-9 \0]{6}[DRQM][ \0]|MS\x03")
# Records from before blockette 1000 do not state their length: it shows only where the next header begins.
END_MARK = b"000000D " + bytes(56)

_FILLER = re.compile(rb"\d{6}[VAST ][ *]|[ \0\r\n]*\Z")
_CHUNK = 2**20
_REACH = 2 * MAX_RECORD_BYTES


class Header(NamedTuple):
    offset: int
    length: int
    source_id: str
    start_ns: int
    rate_hz: float
    samples: int  # 0 for a record without a waveform


def scan(file: BinaryIO, counts: Counter[str]) -> Iterator[Header]:
    """Each whole record's header, in the file's order. A stretch of anything else counts as one `damaged`."""
    return iter(_Scanner(file, counts))


class _Scanner:
    def __init__(self, file: BinaryIO, counts: Counter[str]) -> None:
        pymseed.configure_logging()
        self._file, self._counts, self._parsed = file, counts, pymseed.MS3Record()
        self._data, self._base, self._end = END_MARK, 0, 0  # the file from `_base` on: `_end` bytes, then the end mark
        self._more = True

    def __iter__(self) -> Iterator[Header]:
        at, usual_length, lost = 0, 0, False
        while (at := self._refill(at)) < self._end:
            header = self._header(at)
            if header and self._is_whole(at, header.length, usual_length):
                yield header
                at, usual_length, lost = at + header.length, header.length, False
            else:
                following = self._find(at + 1, min(self._end, at + MAX_RECORD_BYTES))
                self._counts["damaged"] += not (lost or _FILLER.match(self._data, at, following))
                at, lost = following, True

    def _refill(self, at: int) -> int:
        if not self._more or self._end - at > _REACH:
            return at
        chunk = self._file.read(_CHUNK)
        self._data = self._data[at : self._end] + chunk + END_MARK
        self._base, self._end, self._more = self._base + at, len(self._data) - len(END_MARK), bool(chunk)
        return 0

    def _header(self, at: int) -> Header | None:
        try:
            parsed = self._parsed.parse_into(memoryview(self._data)[at:])
            length, samples = parsed.reclen, parsed.samplecnt if parsed.encoding else 0  # encoding 0 is text
            header = Header(self._base + at, length, parsed.sourceid, parsed.starttime, parsed.samprate, samples)
        except (pymseed.PymseedError, ValueError):
            return None
        return header if 0 < length <= self._end - at else None

    def _is_whole(self, at: int, length: int, usual_length: int) -> bool:
        """A record that was cut short, or whose stated length is wrong, has the next one's header inside it."""
        if length == usual_length and HEADER.match(self._data, at + length):
            return True
        return self._find(at + 1, at + length) == at + length

    def _find(self, first: int, end: int) -> int:
        """Where the first record in this range begins, or `end`."""
        while (found := HEADER.search(self._data, first, end + 7)) and found.start() < end:
            header = self._header(found.start())
            if header and header.rate_hz > 0 and header.source_id.isprintable():  # samples can look like a header
                return found.start()
            first = found.start() + 1
        return end
