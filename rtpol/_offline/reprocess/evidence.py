"""A piece's triggers, candidates and readings on disk, and the earthquakes in all of them."""

import gzip
import heapq
import io
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path

from rtpol._core.errors import DataError
from rtpol._formats.earthquakes.evidence import MOST_PIECES, Evidence, decode_evidence, encode_evidence, known_s


def write_evidence(path: Path, pieces: Iterable[Evidence]) -> None:
    """The daemon's own messages, one a line, in time order."""
    ordered = sorted(pieces, key=known_s)
    path.parent.mkdir(parents=True, exist_ok=True)
    with gzip.open(path, "wb", compresslevel=3) as file:
        for first in range(0, len(ordered), MOST_PIECES):
            file.write(encode_evidence(ordered[first : first + MOST_PIECES]) + b"\n")


def merged_evidence(days: Iterable[list[Path]]) -> Iterator[Evidence]:
    """In time order. Only one day's files are in memory, still compressed."""
    for paths in days:
        yield from heapq.merge(*map(_read, paths), key=known_s)


def _read(path: Path) -> Iterator[Evidence]:
    try:
        with gzip.open(io.BytesIO(path.read_bytes())) as file:
            for line in file:
                yield from sorted(decode_evidence(line), key=known_s)
    except (OSError, EOFError, zlib.error, DataError) as error:
        raise DataError(f"{path} is damaged ({error}); delete it, and repeat the command") from None
