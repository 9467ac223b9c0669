"""The format of the spool, in which the workers leave raw samples for earthquakes that are found later.

A file holds one minute of data time from one process, and is named `MINUTE-TOKEN.samples`. The minute counts from
1970. No other process appends to it, so a crash can tear only its end. A `MINUTE-TOKEN.lost` file holds no samples.

A file is a row of blocks. A block begins with `RTSP` and four little-endian 32-bit numbers: the version, the index's
length, the data's length and the index's CRC-32. The index is JSON that gives each sensor's runs, as
[start_s, end_s, rate_hz, components, loss, offset in the data, length, CRC-32].
"""

import math
import os
import secrets
import struct
import zlib
from collections.abc import Callable, Container, Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import orjson

FOLDER_NAME = "spool"
SAMPLES, LOST = ".samples", ".lost"
MINUTE_S = 60
EXPIRED, OVERFLOW, DAMAGED = "expired", "overflow", "damaged"  # why a run has no samples

_VERSION, _MAGIC = 1, b"RTSP"
_HEAD = struct.Struct("<4sIIII")


class Run(NamedTuple):
    """Unbroken raw samples, as three rows of little-endian float32. If they came but are gone, `loss` says why."""

    sensor: str
    start_s: float
    end_s: float
    rate_hz: float
    components: str
    data: bytes = b""
    loss: str = ""


def minutes(start_s: float, end_s: float) -> range:
    return range(math.floor(start_s / MINUTE_S), math.ceil(end_s / MINUTE_S))


def new_token() -> str:
    return secrets.token_hex(6)


def minute_of(name: str) -> int | None:
    """None for a file that is not the spool's."""
    minute = name.rpartition("-")[0]
    return int(minute) if name.endswith((SAMPLES, LOST)) and minute.removeprefix("-").isdecimal() else None


def append_runs(path: Path, runs: Iterable[Run]) -> None:
    """Write one block, without a sync. If the disk refuses, the file is as it was."""
    index: dict[str, list[tuple[object, ...]]] = {}
    parts, offset = [], 0
    for sensor, start_s, end_s, rate_hz, components, data, loss in runs:
        entry = start_s, end_s, rate_hz, components, loss, offset, len(data), zlib.crc32(data)
        index.setdefault(sensor, []).append(entry)
        parts.append(data)
        offset += len(data)
    text = orjson.dumps(index, option=orjson.OPT_SERIALIZE_NUMPY)
    head = _HEAD.pack(_MAGIC, _VERSION, len(text), offset, zlib.crc32(text))
    unwritten = memoryview(b"".join([head, text, *parts]))
    with path.open("ab", buffering=0) as file:
        size = file.tell()
        try:
            while unwritten:
                unwritten = unwritten[file.write(unwritten) :]
        except OSError:
            file.truncate(size)
            raise


def read_runs(path: Path, sensors: Container[str] | None, wants_data: Callable[[Run], bool]) -> Iterator[Run]:
    """The runs of those sensors, or of all. Where it is not wanted, the data is left out."""
    with path.open("rb") as file:
        for data_at, index in _blocks(file):
            for sensor, entries in index.items():
                if sensors is not None and sensor not in sensors:
                    continue
                for start_s, end_s, rate_hz, components, loss, offset, length, checksum in entries:
                    run = Run(sensor, start_s, end_s, rate_hz, components, b"", loss)
                    if length and wants_data(run):
                        data = os.pread(file.fileno(), length, data_at + offset)
                        run = run._replace(data=data) if zlib.crc32(data) == checksum else run._replace(loss=DAMAGED)
                    yield run


def read_sensors(path: Path) -> set[str]:
    with path.open("rb") as file:
        return {sensor for _, index in _blocks(file) for sensor in index}


def _blocks(file: BinaryIO) -> Iterator[tuple[int, dict[str, Any]]]:
    """Where each block's data begins, and its index. It ends at one that is torn, damaged or a later release's."""
    size = os.fstat(file.fileno()).st_size
    while len(head := file.read(_HEAD.size)) == _HEAD.size:
        magic, version, text_length, data_length, checksum = _HEAD.unpack(head)
        data_at = file.tell() + text_length
        if (magic, version) != (_MAGIC, _VERSION) or data_at + data_length > size:
            return
        if zlib.crc32(text := file.read(text_length)) != checksum:
            return
        yield data_at, orjson.loads(text)
        file.seek(data_at + data_length)
