"""Earthquakes' waveforms on disk, within a budget. The oldest earthquakes go first, and the few largest last."""

import asyncio
import logging
import sqlite3
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from rtpol._core.errors import RtpolError
from rtpol._core.types import Array
from rtpol._formats.database import is_damage, open_database, set_aside

log = logging.getLogger(__name__)

T = TypeVar("T")

FILE_NAME = "waveforms.sqlite"

_VERSION = 1
_SCHEMA = """
CREATE TABLE earthquakes (number INTEGER PRIMARY KEY, id TEXT UNIQUE NOT NULL, magnitude REAL);
CREATE TABLE pieces (
    earthquake TEXT, filter TEXT, sensor TEXT, start_s REAL, end_s REAL, rate_hz REAL, components TEXT, data BLOB,
    UNIQUE (earthquake, filter, sensor, start_s)
)"""
_SPARED = 5  # the largest earthquakes
_NEXT_TO_GO = f"""
SELECT id FROM earthquakes ORDER BY
    number = (SELECT max(number) FROM earthquakes),
    id IN (SELECT id FROM earthquakes WHERE magnitude NOT NULL ORDER BY magnitude DESC LIMIT {_SPARED}),
    number
LIMIT 1"""


class KeptTrace(NamedTuple):
    """Unbroken samples of one trace. `data` is three rows of little-endian float32."""

    filter: str
    sensor: str
    start_s: float
    rate_hz: float
    components: str
    data: bytes

    @property
    def samples(self) -> Array:
        return np.frombuffer(self.data, "<f4").reshape(3, -1)

    @property
    def end_s(self) -> float:
        return self.start_s + len(self.samples[0]) / self.rate_hz


def joined(pieces: list[KeptTrace]) -> Iterator[KeptTrace]:
    """Of pieces in the order of `read`: one for each unbroken run."""
    runs: list[list[KeptTrace]] = []
    for piece in pieces:
        if runs and _follows(runs[-1][-1], piece):
            runs[-1].append(piece)
        else:
            runs.append([piece])
    for run in runs:
        yield run[0]._replace(data=np.hstack([piece.samples for piece in run]).tobytes())


def _follows(last: KeptTrace, piece: KeptTrace) -> bool:
    same = (last.sensor, last.rate_hz, last.components) == (piece.sensor, piece.rate_hz, piece.components)
    return same and abs(piece.start_s - last.end_s) * piece.rate_hz < 0.5


class StoreError(Exception):
    """The file cannot be read or written."""


class WaveformStore:
    """One thread does all its work, so that a slow disk holds nothing up. The file is made by the first waveform."""

    def __init__(self, path: Path) -> None:
        self.problem: str | None = None
        self.stored_bytes = 0
        self._path = path
        self._database: sqlite3.Connection | None = None
        self._thread = ThreadPoolExecutor(1, "waveforms")

    async def add(self, earthquake: str, magnitude: float | None, pieces: list[KeptTrace], budget_bytes: int) -> None:
        def write(database: sqlite3.Connection) -> None:
            rows = [(earthquake, *piece, piece.end_s) for piece in pieces]
            with database:
                if rows:
                    database.execute("INSERT OR IGNORE INTO earthquakes (id) VALUES (?)", [earthquake])
                database.execute("UPDATE earthquakes SET magnitude = ? WHERE id = ?", [magnitude, earthquake])
                columns = f"earthquake, {', '.join(KeptTrace._fields)}, end_s"
                database.executemany(f"INSERT OR REPLACE INTO pieces ({columns}) VALUES (?, ?, ?, ?, ?, ?, ?, ?)", rows)
                _shrink(database, budget_bytes)

        await self._run(write, None, creates=bool(pieces))
        if pieces:
            self.problem = None

    async def shrink(self, budget_bytes: int) -> None:
        def write(database: sqlite3.Connection) -> None:
            with database:
                _shrink(database, budget_bytes)

        await self._run(write, None)

    async def ends_s(self, earthquake: str) -> dict[str, dict[str, float]]:
        """Where what is held of each trace ends, by sensor and filter."""
        query = "SELECT sensor, filter, max(end_s) FROM pieces WHERE earthquake = ? GROUP BY filter, sensor"
        ends: dict[str, dict[str, float]] = {}
        for sensor, name, end_s in await self._rows(query, earthquake):
            ends.setdefault(sensor, {})[name] = end_s
        return ends

    async def read(self, earthquake: str, filter_name: str) -> list[KeptTrace]:
        """By sensor, and in time order."""
        query = f"SELECT {', '.join(KeptTrace._fields)} FROM pieces WHERE earthquake = ? AND filter = ?"
        return [
            KeptTrace(*row) for row in await self._rows(f"{query} ORDER BY sensor, start_s", earthquake, filter_name)
        ]

    async def close(self) -> None:
        await asyncio.get_running_loop().run_in_executor(self._thread, self._close)
        self._thread.shutdown()

    async def _rows(self, query: str, *values: str) -> list[tuple[Any, ...]]:
        return await self._run(lambda database: database.execute(query, values).fetchall(), [])

    async def _run(self, job: Callable[[sqlite3.Connection], T], without_file: T, creates: bool = False) -> T:
        def guarded() -> T:
            try:
                if not (self._database or creates or self._path.exists()):
                    return without_file
                self._database = self._database or open_database(self._path, _VERSION, _SCHEMA)
                result = job(self._database)
                self.stored_bytes = _used_bytes(self._database)
                return result
            except (sqlite3.Error, OSError, RtpolError) as error:
                self._close()
                if isinstance(error, sqlite3.Error) and is_damage(error):
                    set_aside(self._path, str(error))
                problem = f"the earthquakes' waveforms cannot be kept in {self._path}: {error}"
                if problem != self.problem:
                    log.error("%s", problem)
                self.problem = problem
                raise StoreError(problem) from None

        return await asyncio.get_running_loop().run_in_executor(self._thread, guarded)

    def _close(self) -> None:
        if self._database:
            self._database.close()
        self._database = None


def _used_bytes(database: sqlite3.Connection) -> int:
    pages, free, size = (
        database.execute(f"PRAGMA {name}").fetchone()[0] for name in ("page_count", "freelist_count", "page_size")
    )
    return int((pages - free) * size)


def _shrink(database: sqlite3.Connection, budget_bytes: int) -> None:
    while _used_bytes(database) > budget_bytes and (oldest := database.execute(_NEXT_TO_GO).fetchone()):
        database.execute("DELETE FROM pieces WHERE earthquake = ?", oldest)
        database.execute("DELETE FROM earthquakes WHERE id = ?", oldest)
