"""The file `evidence.sqlite`: the evidence, what each minute's search found, and the locator's state.

A checkpoint is one transaction, so the three always agree.
"""

import sqlite3
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import orjson

from rtpol._earthquakes.evidence import MINUTE_S, Rows, SensorMinute
from rtpol._earthquakes.picks import NUMBERS, Pick
from rtpol._earthquakes.search.past import Finding
from rtpol._earthquakes.search.solution import Origin, PlaneWave
from rtpol._formats.database import Database, StorageError, used_bytes
from rtpol._formats.payloads import earthquake_from_json
from rtpol._formats.snapshot import parse_snapshot, snapshot_parts

VERSION = 1
_SCHEMA = """
CREATE TABLE evidence (
    minute INTEGER, sensor TEXT, listening INTEGER NOT NULL, picks BLOB NOT NULL, levels BLOB,
    PRIMARY KEY (minute, sensor)
);
CREATE TABLE findings (minute INTEGER PRIMARY KEY, findings BLOB NOT NULL);
CREATE TABLE state (snapshot BLOB NOT NULL)
"""

Findings = Mapping[int, list[Finding]]  # by minute


class Checkpoint(NamedTuple):
    """Encoded, so that the search can go on while it is written."""

    rows: list[tuple[int, str, int, bytes, bytes | None]]
    findings: Findings
    changed_findings: list[tuple[int, bytes]]
    state: bytes
    first_minute: float  # earlier evidence is deleted


class Archive:
    """`write` is for the event loop, and the rest for the search's thread."""

    def __init__(self, folder: Path) -> None:
        self.database = Database(folder / "evidence.sqlite", VERSION, _SCHEMA, "the evidence of earthquakes")
        self.stored_bytes = 0
        self.failures = 0  # reads that failed, and files that were found damaged
        self._minutes: set[int] = set()  # that it may have evidence of, so that a new minute costs no read
        self._findings: Findings = {}  # as on disk

    def load(self) -> tuple[dict[str, Any] | None, Findings]:
        """Raise StorageError if the file cannot be read, and RtpolError for a later release's."""
        if not self.database.path.exists():
            return None, {}
        with self.database.transaction() as db:
            self._minutes = {minute for (minute,) in db.execute("SELECT DISTINCT minute FROM evidence")}
            self._findings = {minute: _decode_findings(text) for minute, text in db.execute("SELECT * FROM findings")}
            self.stored_bytes, state = used_bytes(db), db.execute("SELECT snapshot FROM state").fetchone()
        return state and parse_snapshot(self.database.path, state[0]), self._findings

    def read_rows(self, minute: int, sensor: str | None) -> Rows:
        """What cannot be read counts as absent, so that locating goes on."""
        if minute not in self._minutes:
            return {}
        query = "SELECT sensor, listening, picks, levels FROM evidence WHERE minute = ?"
        try:
            with self.database.transaction() as db:
                found = (
                    db.execute(f"{query} AND sensor = ?", (minute, sensor)) if sensor else db.execute(query, (minute,))
                )
                return {row[0]: _decode_row(*row) for row in found}
        except (StorageError, ValueError, TypeError) as error:
            self._note_failure(error)
            return {}

    def encode(
        self, rows: dict[int, Rows], findings: Findings, state: dict[str, Any], first_minute: float
    ) -> Checkpoint:
        self._minutes = {minute for minute in self._minutes | rows.keys() if minute >= first_minute}
        changed = [minute for minute, own in findings.items() if own is not self._findings.get(minute)]
        return Checkpoint(
            [(minute, sensor, *_encode_row(row)) for minute, own in rows.items() for sensor, row in own.items()],
            dict(findings),
            [(minute, _encode_findings(findings[minute])) for minute in changed],
            b"".join(snapshot_parts(state)),
            first_minute,
        )

    async def write(self, checkpoint: Checkpoint, limit_bytes: float) -> int | None:
        """If it has passed its limit, return the first minute that fits. Raise StorageError if the disk refuses."""

        def save(db: sqlite3.Connection) -> int | None:
            db.execute("DELETE FROM evidence WHERE minute < ?", (checkpoint.first_minute,))
            db.executemany("REPLACE INTO evidence VALUES (?, ?, ?, ?, ?)", checkpoint.rows)
            gone = {minute for (minute,) in db.execute("SELECT minute FROM findings")} - checkpoint.findings.keys()
            db.executemany("DELETE FROM findings WHERE minute = ?", [(minute,) for minute in gone])
            db.executemany("REPLACE INTO findings VALUES (?, ?)", checkpoint.changed_findings)
            db.execute("REPLACE INTO state (rowid, snapshot) VALUES (1, ?)", (checkpoint.state,))
            self.stored_bytes = used_bytes(db)
            return _first_that_fits(db, self.stored_bytes - limit_bytes)

        try:
            first = await self.database.run(save)
        except StorageError as error:
            if error.is_damage:
                self._note_failure(error)
            raise
        self._findings = checkpoint.findings
        return first

    def _note_failure(self, error: Exception) -> None:
        self.failures += 1
        if isinstance(error, StorageError) and error.is_damage:
            self._findings = {}


def _first_that_fits(db: sqlite3.Connection, excess_bytes: float) -> int | None:
    if excess_bytes <= 0:
        return None
    first = None
    query = "SELECT minute, total(length(picks)) + total(length(levels)) FROM evidence GROUP BY minute ORDER BY minute"
    for minute, size in db.execute(query):
        first, excess_bytes = minute + 1, excess_bytes - size
        if excess_bytes <= 0:
            break
    return first


def _encode_row(row: SensorMinute) -> tuple[int, bytes, bytes | None]:
    picks = orjson.dumps([(*pick[:NUMBERS], pick.trigger_id) for pick in row.picks])
    return row.listening, picks, None if row.levels is None else row.levels.astype("<i2").tobytes()


def _decode_row(sensor: str, listening: int, picks: bytes, levels: bytes | None) -> SensorMinute:
    return SensorMinute(
        [Pick._make((*numbers, sensor, trigger_id)) for *numbers, trigger_id in orjson.loads(picks)],
        listening,
        None if levels is None else np.frombuffer(levels, "<i2").reshape(MINUTE_S, -1).astype(np.int16),
    )


def _encode_findings(findings: list[Finding]) -> bytes:
    """Numbers keep all their digits, so that later minutes come out the same after a restart."""
    rows = [(isinstance(one.source, Origin), [float(value) for value in one.source], *one[1:]) for one in findings]
    return orjson.dumps(rows, option=orjson.OPT_SERIALIZE_NUMPY)


def _decode_findings(text: bytes) -> list[Finding]:
    return [
        Finding(
            (Origin if is_local else PlaneWave)._make(source),
            radius_km,
            tuple(keys),
            first_snr,
            earthquake and earthquake_from_json(orjson.dumps(earthquake)),
        )
        for is_local, source, radius_km, keys, first_snr, earthquake in orjson.loads(text)
    ]
