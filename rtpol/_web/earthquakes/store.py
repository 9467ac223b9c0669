"""Earthquakes' waveforms on disk, within a budget. The oldest earthquakes go first, and the few largest last."""

import logging
import sqlite3
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from rtpol._core.errors import RtpolError
from rtpol._core.results.outputs import RAW
from rtpol._formats.database import Database, StorageError, used_bytes
from rtpol._web.earthquakes.missing import KeptTrace, Missing, Span, Stretch, without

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
# A file of this version may lack these, and a release that does not know them can still use one that has them.
_REASON_TABLES = (
    """CREATE TABLE IF NOT EXISTS missing (
        earthquake TEXT, filter TEXT, sensor TEXT, start_s REAL, end_s REAL, reason TEXT,
        UNIQUE (earthquake, filter, sensor, start_s)
    )""",
    "CREATE TABLE IF NOT EXISTS made_way (number INTEGER PRIMARY KEY, id TEXT UNIQUE NOT NULL)",
)
_MOST_MADE_WAY = 20_000  # twice what the catalogue holds
_SPARED = 5  # the largest earthquakes
_NEXT_TO_GO = f"""
SELECT id FROM earthquakes ORDER BY
    number = (SELECT max(number) FROM earthquakes),
    id IN (SELECT id FROM earthquakes WHERE magnitude NOT NULL ORDER BY magnitude DESC LIMIT {_SPARED}),
    number
LIMIT 1"""
_PIECE, _MISSING = ", ".join(KeptTrace._fields), ", ".join(Missing._fields)


@dataclass
class Holdings:
    """What the store has of one earthquake, and what it lacked at the last look."""

    held: dict[tuple[str, str], list[Stretch]] = field(default_factory=dict)  # by filter and sensor
    missing: list[Missing] = field(default_factory=list)
    has_made_way: bool = False

    @property
    def sensors(self) -> list[str]:
        return sorted({sensor for _, sensor in self.held} | {one.sensor for one in self.missing})

    def raw_holes(self, sensor: str, window_s: Span) -> list[Span]:
        return without([window_s], self.held.get((RAW, sensor), []))

    def filtered_holes(self, filter_name: str, sensor: str) -> list[Span]:
        """The times for which there are raw samples, but not that filter's."""
        if not (raw := self.held.get((RAW, sensor))):
            return []
        whole = raw[0].start_s, max(stretch.end_s for stretch in raw)
        gaps = [Stretch(*gap, raw[0].rate_hz) for gap in without([whole], raw)]
        return without([whole], [*gaps, *self.held.get((filter_name, sensor), [])])


class WaveformStore:
    """The file is made by the first earthquake. Reading and writing raise StorageError."""

    def __init__(self, path: Path) -> None:
        self.stored_bytes = 0
        self.made_way = 0  # earthquakes, since the start
        self.times_emptied = 0  # because the file was damaged
        self._database = Database(path, _VERSION, _SCHEMA, "the earthquakes' waveforms")
        self._exists = path.exists()

    @property
    def problem(self) -> str | None:
        return self._database.problem

    async def add_raw(
        self,
        earthquake: str,
        magnitude: float | None,
        pieces: list[KeptTrace],
        missing: list[Missing],
        budget_bytes: int,
    ) -> None:
        """`missing` takes the place of what the raw traces lacked before."""

        def write(database: sqlite3.Connection) -> int:
            database.execute("INSERT OR IGNORE INTO earthquakes (id) VALUES (?)", [earthquake])
            database.execute("DELETE FROM made_way WHERE id = ?", [earthquake])
            _set_magnitude(database, earthquake, magnitude)
            _add(database, earthquake, pieces, missing, is_raw=True)
            return _shrink(database, budget_bytes)

        self._exists = True
        await self._write(write)

    async def add_filtered(
        self, earthquake: str, pieces: list[KeptTrace], missing: list[Missing], budget_bytes: int
    ) -> None:
        """Likewise, unless the earthquake has made way meanwhile."""

        def write(database: sqlite3.Connection) -> int:
            if database.execute("SELECT 1 FROM earthquakes WHERE id = ?", [earthquake]).fetchone():
                _add(database, earthquake, pieces, missing, is_raw=False)
            return _shrink(database, budget_bytes)

        await self._write(write)

    async def set_magnitude(self, earthquake: str, magnitude: float | None) -> None:
        await self._run(lambda database: _set_magnitude(database, earthquake, magnitude), None)

    async def shrink(self, budget_bytes: int) -> None:
        await self._write(lambda database: _shrink(database, budget_bytes))

    async def holdings(self, earthquake: str) -> Holdings:
        def read(database: sqlite3.Connection) -> Holdings:
            found, own = Holdings(), "WHERE earthquake = ? ORDER BY filter, sensor, start_s"
            query = f"SELECT filter, sensor, start_s, end_s, rate_hz FROM pieces {own}"
            for name, sensor, *stretch in database.execute(query, [earthquake]):
                found.held.setdefault((name, sensor), []).append(Stretch(*stretch))
            found.missing = [
                Missing(*row) for row in database.execute(f"SELECT {_MISSING} FROM missing {own}", [earthquake])
            ]
            found.has_made_way = bool(database.execute("SELECT 1 FROM made_way WHERE id = ?", [earthquake]).fetchone())
            return found

        return await self._run(read, Holdings())

    async def read(self, earthquake: str, filter_name: str) -> list[KeptTrace]:
        """By sensor, and in time order."""
        query = f"SELECT {_PIECE} FROM pieces WHERE earthquake = ? AND filter = ? ORDER BY sensor, start_s"
        return await self._run(
            lambda database: [KeptTrace(*row) for row in database.execute(query, [earthquake, filter_name])], []
        )

    async def retry(self) -> None:
        """End a storage problem whose cause has gone."""
        with suppress(RtpolError):  # a later release's file is still there
            await self._database.retry()

    async def close(self) -> None:
        await self._database.close()

    async def _write(self, job: Callable[[sqlite3.Connection], int]) -> None:
        """The job returns how many earthquakes made way."""
        made_way = await self._run(job, 0)
        self.made_way += made_way

    async def _run(self, job: Callable[[sqlite3.Connection], T], without_file: T) -> T:
        def measured(database: sqlite3.Connection) -> T:
            for statement in _REASON_TABLES:
                database.execute(statement)
            result = job(database)
            self.stored_bytes = used_bytes(database)
            return result

        try:
            return await self._database.run(measured) if self._exists else without_file
        except StorageError as error:
            self.times_emptied += error.is_damage
            raise
        except RtpolError as error:
            if self.problem != str(error):
                log.error("%s", error)
            self._database.problem = str(error)
            raise StorageError(str(error), is_damage=False) from None


def _set_magnitude(database: sqlite3.Connection, earthquake: str, magnitude: float | None) -> None:
    database.execute("UPDATE earthquakes SET magnitude = ? WHERE id = ?", [magnitude, earthquake])


def _add(
    database: sqlite3.Connection, earthquake: str, pieces: list[KeptTrace], missing: list[Missing], is_raw: bool
) -> None:
    rows = [(earthquake, *piece, piece.end_s) for piece in pieces]
    database.executemany(f"REPLACE INTO pieces (earthquake, {_PIECE}, end_s) VALUES (?, ?, ?, ?, ?, ?, ?, ?)", rows)
    database.execute("DELETE FROM missing WHERE earthquake = ? AND (filter = ?) = ?", [earthquake, RAW, is_raw])
    holes = [(earthquake, *one) for one in missing]
    database.executemany(f"REPLACE INTO missing (earthquake, {_MISSING}) VALUES (?, ?, ?, ?, ?, ?)", holes)


def _shrink(database: sqlite3.Connection, budget_bytes: int) -> int:
    """Return how many earthquakes made way."""
    count = 0
    while used_bytes(database) > budget_bytes and (oldest := database.execute(_NEXT_TO_GO).fetchone()):
        database.execute("DELETE FROM pieces WHERE earthquake = ?", oldest)
        database.execute("DELETE FROM missing WHERE earthquake = ?", oldest)
        database.execute("DELETE FROM earthquakes WHERE id = ?", oldest)
        newest = database.execute("REPLACE INTO made_way (id) VALUES (?)", oldest).lastrowid
        database.execute("DELETE FROM made_way WHERE number <= ? - ?", [newest, _MOST_MADE_WAY])
        count += 1
    return count
