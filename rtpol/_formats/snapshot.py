"""The format of state files: a fixed head, JSON, then the raw arrays that the JSON points to.

The head is `RTPOL-STATE\\n`, then three little-endian 32-bit numbers: the CRC-32 of all that follows it, the version,
and the JSON's length. In the JSON an array is {"$array": [NumPy type string, shape, offset after the JSON]}.
"""

import json
import math
import os
import struct
import zlib
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np

from rtpol._core.types import Array
from rtpol._formats.database import later_release, set_aside

VERSION = 2  # a release that reads only version 1 would take what version 2 holds for damage

_MAGIC = b"RTPOL-STATE\n"
_HEAD = struct.Struct(f"<{len(_MAGIC)}sIII")
_CHECKED_FROM = len(_MAGIC) + 4


def write_snapshot(path: Path, state: Any) -> None:
    """Write and sync the file. To replace one atomically, write it under another name and rename it."""
    with path.open("wb") as file:
        file.writelines(snapshot_parts(state))
        file.flush()
        os.fsync(file.fileno())


def snapshot_parts(state: Any) -> list[bytes | memoryview]:
    arrays: list[Array] = []

    def place(array: Any) -> dict[str, Any]:
        if not isinstance(array, np.ndarray) or array.dtype.hasobject:
            raise TypeError(f"a {type(array).__name__} cannot be saved")
        offset = sum(map(len, arrays))
        arrays.append(array.ravel().view(np.uint8))
        return {"$array": [array.dtype.str, array.shape, offset]}

    text = json.dumps(state, default=place, separators=(",", ":")).encode()
    body: list[bytes | memoryview] = [struct.pack("<II", VERSION, len(text)), text, *(array.data for array in arrays)]
    checksum = reduce(lambda so_far, part: zlib.crc32(part, so_far), body, 0)
    return [_MAGIC, struct.pack("<I", checksum), *body]


def read_snapshot(path: Path) -> Any:
    """None if there is no such file, or if it is damaged: then it is set aside, with a warning."""
    try:
        data = path.read_bytes()
    except FileNotFoundError:
        return None
    try:
        return parse_snapshot(path, data)
    except (ValueError, TypeError, struct.error) as error:
        set_aside(path, str(error))
        return None


def parse_snapshot(path: Path, data: bytes) -> Any:
    """`path` is for messages."""
    if not data.startswith(_MAGIC):
        raise ValueError("it is not a state file")
    _, checksum, version, length = _HEAD.unpack_from(data)
    if zlib.crc32(memoryview(data)[_CHECKED_FROM:]) != checksum:
        raise ValueError("its checksum is wrong")
    if version > VERSION:
        raise later_release(path, version, VERSION)

    def restore(table: dict[str, Any]) -> Any:
        if "$array" not in table:
            return table
        dtype, shape, offset = table["$array"]
        return np.frombuffer(data, dtype, math.prod(shape), _HEAD.size + length + offset).reshape(shape)

    return json.loads(data[_HEAD.size : _HEAD.size + length], object_hook=restore)
