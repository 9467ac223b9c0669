"""SQLite files that carry a format version, and setting a damaged file aside."""

import logging
import sqlite3
import time
from contextlib import suppress
from pathlib import Path

from rtpol._core.errors import RtpolError

log = logging.getLogger(__name__)

_DAMAGE = ("SQLITE_CORRUPT", "SQLITE_NOTADB")


def open_database(path: Path, version: int, schema: str) -> sqlite3.Connection:
    """Raise RtpolError for a later release's file, and sqlite3.Error if the disk refuses."""
    try:
        return _open(path, version, schema)
    except sqlite3.Error as error:
        if not is_damage(error):
            raise
        set_aside(path, str(error))
        return _open(path, version, schema)


def is_damage(error: sqlite3.Error) -> bool:
    return getattr(error, "sqlite_errorname", "").startswith(_DAMAGE)


def set_aside(path: Path, cause: str) -> None:
    """Rename a damaged file, with its write-ahead log if it has one, so that it can still be examined."""
    target = f"{path}.damaged-{time.strftime('%Y%m%dT%H%M%S', time.gmtime())}"
    log.warning("%s is damaged (%s); it is set aside as %s", path, cause, target)
    for suffix in ("", "-wal"):
        with suppress(OSError):
            Path(f"{path}{suffix}").rename(target + suffix)


def later_release(path: Path, found: int, known: int) -> RtpolError:
    return RtpolError(f"{path} has format version {found}, from a later rtpol; this one reads up to version {known}")


def _open(path: Path, version: int, schema: str) -> sqlite3.Connection:
    database = sqlite3.connect(path, timeout=5)
    try:
        database.execute("PRAGMA locking_mode = EXCLUSIVE")  # one user, so no shared-memory file, which needs disk
        (found,) = database.execute("PRAGMA user_version").fetchone()
        if found > version:
            raise later_release(path, found, version)
        if not found:
            database.execute("PRAGMA auto_vacuum = FULL")
        database.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA journal_size_limit = 4194304"
        )
        if not found:
            database.executescript(f"BEGIN; {schema}; PRAGMA user_version = {version}; COMMIT")
    except BaseException:
        database.close()
        raise
    return database
