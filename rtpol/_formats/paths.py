"""Finding input files, and writing output files whole or not at all."""

import glob
import os
import secrets
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from rtpol._core.errors import RtpolError, SettingsError

STANDARD_OUTPUT = Path("-")

_DOCUMENTS = frozenset(
    (".csv", ".html", ".jpg", ".json", ".jsonl", ".md", ".pdf", ".png", ".py", ".sh", ".toml", ".yaml")
)
NOT_WAVEFORMS = _DOCUMENTS | {".xml"}
NOT_INVENTORIES = _DOCUMENTS | {".mseed", ".miniseed", ".ms", ".sac", ".bak", ".old", ".orig"}


def find_files(names: Iterable[str | Path], skipped: frozenset[str] = NOT_WAVEFORMS) -> list[Path]:
    """The files that these files, folders and globs name, each once. A name that matches nothing is a SettingsError.

    Folders are searched to any depth, leaving out hidden files and those whose suffix is among `skipped`.
    """
    found: dict[Path, Path] = {}
    for name in names:
        for path in _expand(str(name), skipped):
            found.setdefault(path.resolve(), path)
    return list(found.values())


def _expand(name: str, skipped: frozenset[str]) -> list[Path]:
    full = os.path.expanduser(name)  # noqa: PTH111 (pathlib's raises for an unknown user)
    matches = [full] if os.path.lexists(full) else sorted(glob.glob(full, recursive=True))  # noqa: PTH207
    if not matches:
        raise SettingsError(f"{name}: no file matches" if glob.has_magic(name) else f"{name}: no such file or folder")
    files = [file for path in map(Path, matches) for file in (_inside(path, skipped) if path.is_dir() else [path])]
    if not files:
        raise SettingsError(f"{name}: the folder holds no {'recordings' if skipped is NOT_WAVEFORMS else 'inventory'}")
    if odd := [file for file in files if not file.is_file()]:
        raise SettingsError(f"{odd[0]} is not a regular file; save the data to one first")
    return files


def _inside(top: Path, skipped: frozenset[str]) -> Iterator[Path]:
    seen = {top.resolve()}
    for folder, folders, names in os.walk(top, followlinks=True):
        places = {name: Path(folder, name).resolve() for name in sorted(folders) if not name.startswith(".")}
        folders[:] = [name for name, place in places.items() if place not in seen]
        seen.update(places.values())
        for path in (Path(folder, name) for name in sorted(names) if not name.startswith(".")):
            if path.suffix.lower() not in skipped and not path.name.endswith("~") and path.is_file():
                yield path


def check_output(path: Path, inputs: Iterable[Path] = ()) -> None:
    """Raise SettingsError, before any work is done, if `path` cannot be written or is one of `inputs`."""
    if path.is_dir():
        raise SettingsError(f"the output {path} is a folder; give a file's name")
    if not path.resolve().parent.is_dir():
        raise SettingsError(f"the output {path} cannot be written: there is no folder {path.parent}")
    for other in inputs:
        if path.resolve() == other.resolve() or (path.exists() and other.exists() and path.samefile(other)):
            raise SettingsError(f"the output {path} would overwrite {other}, which is also in use; give another name")


@contextmanager
def atomic_write(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path`, and its permissions, only if the block succeeds.

    A device or a pipe is written directly. A failure to write is an RtpolError that names `path`.
    """
    try:
        if path == STANDARD_OUTPUT:
            yield sys.stdout.buffer
            sys.stdout.buffer.flush()
        elif path.exists() and not path.is_file():
            with path.open("wb") as file:
                yield file
        else:
            with _replacing(path) as file:
                yield file
    except OSError as error:
        if error.filename or isinstance(error, BrokenPipeError):
            raise
        raise RtpolError(f"{path} cannot be written: {error.strerror or error}") from None


@contextmanager
def _replacing(path: Path) -> Iterator[BinaryIO]:
    target = path.resolve()
    partial = target.with_name(f".{target.name:.100}.{secrets.token_hex(4)}.part")
    try:
        file = partial.open("xb")
    except OSError as error:
        raise SettingsError(f"{path} cannot be written: {error.strerror}") from None
    try:
        with file:
            _take_permissions(file.fileno(), target)
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def _take_permissions(descriptor: int, old: Path) -> None:
    """As far as the user and the file system allow."""
    with suppress(OSError):
        status = old.stat()
        for owner in (status.st_uid, -1):
            with suppress(OSError):
                os.fchown(descriptor, owner, status.st_gid)
        os.fchmod(descriptor, stat.S_IMODE(status.st_mode))
