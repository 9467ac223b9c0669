"""Unpacking gzip, bzip2, xz, zip and tar files into a temporary folder, within a limit."""

import bz2
import gzip
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import IO, Any

from rtpol._core.errors import DataError
from rtpol._formats.paths import NOT_WAVEFORMS

MAX_UNPACKED_BYTES = 2 * 2**30
MAX_MEMBERS = 100_000

_MAX_DEPTH = 3  # as in a zip of .tar.gz files
_CHUNK = 2**20
_TAR = re.compile(rb".{257}ustar", re.DOTALL)
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_STREAMS: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b\x08": gzip.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ\0": lzma.open,
}
_FAULTS = (
    OSError,
    EOFError,
    ValueError,
    RuntimeError,
    zlib.error,
    lzma.LZMAError,
    tarfile.TarError,
    zipfile.BadZipFile,
)


def is_packed(head: bytes) -> bool:
    return head.startswith((*_STREAMS, *_ZIP)) or bool(_TAR.match(head))


def unpack(path: Path, folder: Path) -> dict[Path, str]:
    """The files inside, now under `folder`, each with a name to show. Files that lay together still do."""
    try:
        return dict(_Unpacker(folder).files(path, str(path), 0))
    except DataError:
        raise
    except _FAULTS as error:
        raise DataError(f"it cannot be unpacked: {' '.join(str(error).split()):.200}") from None


class _Unpacker:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._bytes = self._members = self._archives = 0

    def files(self, path: Path, shown: str, depth: int) -> Iterator[tuple[Path, str]]:
        with path.open("rb") as file:
            head = file.read(tarfile.BLOCKSIZE)
        if not is_packed(head) or depth == _MAX_DEPTH:
            yield path, shown
            return
        self._archives += 1
        folder = self._folder / str(self._archives)
        for name, content in _members(path, head):
            self._count(members=1)
            parts = [part for part in PurePosixPath(name or path.stem).parts if part.strip("./")]
            if parts and not (name and _is_clutter(parts)):
                target = self._saved(content, folder.joinpath(*parts))
                yield from self.files(target, f"{shown}:{_printable(name)}" if name else shown, depth + 1)
        if depth:
            path.unlink()

    def _saved(self, content: IO[bytes], target: Path) -> Path:
        while target.exists():  # an archive may hold one name twice
            target = target.with_name(f"{self._members}-{target.name}")
        target.parent.mkdir(parents=True, exist_ok=True)
        with target.open("xb") as file:
            while chunk := content.read(_CHUNK):
                self._count(size=len(chunk))
                file.write(chunk)
        return target

    def _count(self, members: int = 0, size: int = 0) -> None:
        self._members, self._bytes = self._members + members, self._bytes + size
        if self._members > MAX_MEMBERS:
            raise DataError(f"it holds more than {MAX_MEMBERS:,} files; unpack it first")
        if self._bytes > MAX_UNPACKED_BYTES:
            raise DataError(f"it unpacks to more than {MAX_UNPACKED_BYTES / 2**30:g} GiB; unpack it first")


def _members(path: Path, head: bytes) -> Iterator[tuple[str, IO[bytes]]]:
    """Each regular file's name and content. A file that is only compressed has no name."""
    if head.startswith(_ZIP):
        with zipfile.ZipFile(path) as archive:
            for entry in archive.infolist():
                if not entry.is_dir():
                    with archive.open(entry) as content:
                        yield entry.filename, content
        return
    opener = next((opener for mark, opener in _STREAMS.items() if head.startswith(mark)), None)
    with opener(path) if opener else path.open("rb") as stream:
        is_tar = _TAR.match(stream.read(tarfile.BLOCKSIZE))
        stream.seek(0)
        if not is_tar:
            yield "", stream
            return
        with tarfile.open(fileobj=stream, mode="r|") as tar:
            for member in tar:
                if member.isfile() and (inside := tar.extractfile(member)):
                    yield member.name, inside


def _is_clutter(parts: list[str]) -> bool:
    hidden = any(part.startswith(".") or part == "__MACOSX" for part in parts)
    return hidden or Path(parts[-1]).suffix.lower() in NOT_WAVEFORMS


def _printable(name: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in name[:200])
