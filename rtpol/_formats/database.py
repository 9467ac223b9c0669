"""SQLite files that carry a format version, and setting a damaged file aside."""

import asyncio
import logging
import sqlite3
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from rtpol._core.errors import RtpolError

log = logging.getLogger(__name__)

T = TypeVar("T")

_DAMAGE = ("SQLITE_CORRUPT", "SQLITE_NOTADB")


class StorageError(OSError):
    """The disk refused, or the file was damaged. Nothing of the transaction was written."""

    def __init__(self, message: str, is_damage: bool) -> None:
        super().__init__(message)
        self.is_damage = is_damage  # the file was set aside, and the next transaction begins an empty one


class Database:
    """One SQLite file, which is opened at its first use. `contents` names what it holds, for messages.

    An event loop calls `run`, which works in the file's own thread, one job after another. Code that is already in
    a thread calls `transaction`. Both raise StorageError, or RtpolError for a later release's file.
    """

    def __init__(self, path: Path, version: int, schema: str, contents: str) -> None:
        self.path = path
        self.problem: str | None = None  # from a failure until the next write that succeeds
        self.was_damaged = False  # when it was opened, so that it began empty
        self._version, self._schema, self._contents = version, schema, contents
        self._connection: sqlite3.Connection | None = None
        self._thread = ThreadPoolExecutor(1, path.stem)
        self._lock = threading.Lock()  # one transaction at a time, from whichever thread

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        with self._lock:
            try:
                connection = self._connection = self._connection or self._connect()
                changes = connection.total_changes
                with connection:
                    yield connection
                if connection.total_changes != changes:
                    self.problem = None
            except sqlite3.Error as error:
                if _is_damage(error):
                    self.disconnect()
                    set_aside(self.path, str(error))
                problem = f"{self._contents} cannot be saved in {self.path}: {error}"
                if problem != self.problem:
                    log.error("%s", problem)
                self.problem = problem
                raise StorageError(problem, _is_damage(error)) from error

    async def run(self, job: Callable[[sqlite3.Connection], T]) -> T:
        """The job is one transaction. Once it has begun, cancelling the call does not stop it."""

        def work() -> T:
            with self.transaction() as connection:
                return job(connection)

        return await asyncio.get_running_loop().run_in_executor(self._thread, work)

    async def retry(self) -> None:
        """After a failure, try a write, so that the problem ends with its cause even when nothing is to be saved."""
        if self.problem:
            with suppress(StorageError):
                await self.run(lambda connection: connection.execute(f"PRAGMA user_version = {self._version}"))
                self.problem = None

    async def close(self) -> None:
        """After the jobs that are under way."""
        await asyncio.get_running_loop().run_in_executor(self._thread, self.disconnect)
        self._thread.shutdown(wait=False)

    def disconnect(self) -> None:
        if self._connection:
            self._connection.close()
            self._connection = None

    def _connect(self) -> sqlite3.Connection:
        try:
            return _open(self.path, self._version, self._schema)
        except sqlite3.Error as error:
            if not _is_damage(error):
                raise
            set_aside(self.path, str(error))
            self.was_damaged = True
            return _open(self.path, self._version, self._schema)


def used_bytes(connection: sqlite3.Connection) -> int:
    pages, free, size = (
        connection.execute(f"PRAGMA {name}").fetchone()[0] for name in ("page_count", "freelist_count", "page_size")
    )
    return int((pages - free) * size)


def set_aside(path: Path, cause: str) -> None:
    """Rename a damaged file, with its write-ahead log if it has one, so that it can still be examined."""
    target = f"{path}.damaged-{time.strftime('%Y%m%dT%H%M%S', time.gmtime())}"
    log.warning("%s is damaged (%s); it is set aside as %s", path, cause, target)
    for suffix in ("", "-wal"):
        with suppress(OSError):
            Path(f"{path}{suffix}").rename(target + suffix)


def later_release(path: Path, found: int, known: int) -> RtpolError:
    return RtpolError(f"{path} has format version {found}, from a later rtpol; this one reads up to version {known}")


def _is_damage(error: sqlite3.Error) -> bool:
    return getattr(error, "sqlite_errorname", "").startswith(_DAMAGE)


def _open(path: Path, version: int, schema: str) -> sqlite3.Connection:
    database = sqlite3.connect(path, timeout=5, check_same_thread=False)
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
