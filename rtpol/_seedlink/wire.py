"""What a SeedLink server sends, cut into lines and packets. The result does not depend on how the bytes arrive."""

import re
import struct
from typing import Literal, NamedTuple

from rtpol._core.errors import RtpolError
from rtpol._core.limits import MAX_INFO_BYTES, MAX_RECORD_BYTES

Version = Literal[3, 4]

MAX_LINE_BYTES = 4096
V3_SEQUENCES = 2**24
V4_HEADER = struct.Struct("<2x2sIQB")  # format and subformat, payload length, sequence, length of the station id

_V3_START = re.compile(rb"SL(?:[0-9A-Fa-f]{6}|INFO[ *]{2})(?:[0-9 \0]{6}[DRQM]|MS\x03)")
_V3_HEADER_BYTES = 8
_SHORTEST_RECORD_BYTES = 40
_USUAL_RECORD_BYTES = 512
_MINISEED_3_LENGTHS = struct.Struct("<33xBHI")  # of the source id, the extra headers and the data


class LinkError(RtpolError):
    """The connection cannot go on."""


class Packet(NamedTuple):
    sequence: int
    record: bytes


class Info(NamedTuple):
    """A whole answer to INFO: XML on version 3, JSON on version 4."""

    document: bytes
    refused: bool


class Reply(NamedTuple):
    """END, or a line that begins with ERROR, among the packets."""

    text: str


class Junk(NamedTuple):
    """Bytes that were skipped. `reason` is the label they are counted under."""

    reason: str
    message: str


Event = Packet | Info | Reply | Junk


class _IncompleteError(Exception):
    """More bytes are needed."""


class Parser:
    """Call `feed`, then `line` or `event` until it gives None. At most one packet waits in the buffer."""

    def __init__(self) -> None:
        self.version: Version = 3
        self._buffer = bytearray()
        self._info = bytearray()
        self._searching = False  # for the next packet, after junk that has been reported

    @property
    def mid_packet(self) -> bool:
        return bool(self._buffer) and not self._searching

    def feed(self, data: bytes) -> None:
        self._buffer += data

    def line(self) -> str | None:
        """The next line, with only printable characters."""
        end = self._buffer.find(b"\n", 0, MAX_LINE_BYTES)
        if end < 0:
            if len(self._buffer) >= MAX_LINE_BYTES:
                raise LinkError(f"the server sent a line of over {MAX_LINE_BYTES} bytes; is it a SeedLink server?")
            return None
        text = self._take(0, end + 1).decode(errors="replace").strip()
        return "".join(character if character.isprintable() else "?" for character in text)

    def event(self) -> Event | None:
        try:
            while self._buffer:
                if event := self._step():
                    return event
        except _IncompleteError:
            pass
        return None

    def _step(self) -> Event | None:
        """Consume at least one byte."""
        if self._begins(b"SL" if self.version == 3 else b"SE"):
            return self._version_3() if self.version == 3 else self._version_4()
        if self._searching:
            return self._skip()
        if self._buffer[0] in b"\r\n":
            del self._buffer[0]
            return None
        if self._begins(b"END"):
            return Reply(self._take(0, 3).decode())
        if self._begins(b"ERROR"):
            if (text := self.line()) is None:
                raise _IncompleteError
            return Reply(text)
        return self._skip()

    def _version_3(self) -> Event | None:
        self._need(_V3_HEADER_BYTES + _SHORTEST_RECORD_BYTES)
        if not _V3_START.match(self._buffer):
            return self._skip()
        length = self._record_length()
        if length > MAX_RECORD_BYTES:
            return self._skip_large(length)
        if length >= 2 * _USUAL_RECORD_BYTES:  # a damaged length must not swallow the packets that follow
            self._need(_V3_HEADER_BYTES + _USUAL_RECORD_BYTES + _SHORTEST_RECORD_BYTES)
            if _V3_START.match(self._buffer, _V3_HEADER_BYTES + _USUAL_RECORD_BYTES):
                length = _USUAL_RECORD_BYTES
        self._need(_V3_HEADER_BYTES + length)
        label = self._buffer[2:_V3_HEADER_BYTES]
        record = self._take(_V3_HEADER_BYTES, length)
        if label.startswith(b"INFO"):
            return self._add_info(record, last=b"*" not in label)
        return Packet(int(label, 16), record)

    def _record_length(self) -> int:
        """Version 3 states no length: it is in the miniSEED 3 header, or in blockette 1000 of miniSEED 2."""
        buffer, start = self._buffer, _V3_HEADER_BYTES
        if buffer[start] == ord("M"):
            return _SHORTEST_RECORD_BYTES + int(sum(_MINISEED_3_LENGTHS.unpack_from(buffer, start)))
        self._need(start + 48)
        order = byte_order(buffer, start)
        previous, (offset,) = 47, struct.unpack_from(order + "H", buffer, start + 46)
        while previous < offset < 256:
            self._need(start + offset + 8)
            kind, following, exponent = struct.unpack_from(order + "HH2xB", buffer, start + offset)
            if kind == 1000 and exponent >= 6:
                return 1 << int(exponent)
            previous, offset = offset, following
        return _USUAL_RECORD_BYTES

    def _add_info(self, record: bytes, last: bool) -> Info | None:
        if len(record) < 48:
            return None
        count, offset = struct.unpack_from(byte_order(record) + "30xH12xH", record)
        self._info += record[offset : offset + count]
        _check_info_size(len(self._info))
        if not last:
            return None
        document, self._info = bytes(self._info), bytearray()
        return Info(document.rstrip(b"\0"), refused=record[15:18] == b"ERR")

    def _version_4(self) -> Event | None:
        self._need(V4_HEADER.size)
        kind, length, sequence, id_bytes = V4_HEADER.unpack_from(self._buffer)
        info, miniseed = kind in (b"JI", b"JE"), kind[0] in b"23"
        if not (kind.isalnum() and kind.isupper()) or (self._searching and not (info or miniseed)):
            return self._skip()
        if info:
            _check_info_size(length)
        elif length > MAX_RECORD_BYTES:
            return self._skip_large(length) if miniseed else self._skip()
        self._need(V4_HEADER.size + id_bytes + length)
        payload = self._take(V4_HEADER.size + id_bytes, length)
        if info:
            return Info(payload, refused=kind == b"JE")
        if miniseed:
            return Packet(sequence, payload)
        return Junk("no_samples", f"a packet of format {kind.decode()} is not miniSEED")

    def _begins(self, prefix: bytes) -> bool:
        if len(self._buffer) < len(prefix) and prefix.startswith(self._buffer):
            raise _IncompleteError
        return self._buffer.startswith(prefix)

    def _need(self, count: int) -> None:
        if len(self._buffer) < count:
            raise _IncompleteError

    def _take(self, skip: int, count: int) -> bytes:
        taken = bytes(self._buffer[skip : skip + count])
        del self._buffer[: skip + count]
        self._searching = False
        return taken

    def _skip(self, reason: str = "garbage", message: str = "skipped bytes that are no SeedLink packet") -> Junk | None:
        following = self._buffer.find(b"S", 1)
        del self._buffer[: following if following > 0 else None]
        reported, self._searching = self._searching, True
        return None if reported else Junk(reason, message)

    def _skip_large(self, length: int) -> Junk | None:
        return self._skip("too_large", f"a record claims {length} bytes; the limit is {MAX_RECORD_BYTES}")


def byte_order(data: bytes | bytearray, start: int = 0) -> str:
    """Of a miniSEED 2 header, for `struct`: the order in which its year and day make sense."""
    year, day = struct.unpack_from("<HH", data, start + 20)
    return "<" if 1900 <= year <= 2100 and 1 <= day <= 366 and data[start + 46] else ">"


def _check_info_size(size: int) -> None:
    if size > MAX_INFO_BYTES:
        raise LinkError(f"the server's answer to INFO has {size} bytes or more; the limit is {MAX_INFO_BYTES}")
