"""Passing a worker's triggers, candidates and readings on to the service, in order and in batches."""

import asyncio
from collections.abc import Callable

from rtpol._core.results.reading import Reading
from rtpol._daemon.assignment import Assignment
from rtpol._formats.earthquakes.evidence import MOST_PIECES, Evidence, encode_evidence

_READINGS_WAIT_S, _TRIGGERS_WAIT_S = 0.5, 0.02


class EvidenceSender:
    def __init__(self, assignment: Assignment, send: Callable[[bytes], None]) -> None:
        self._send = send
        self._pieces: list[Evidence] = []
        self._timer: asyncio.TimerHandle | None = None
        self.configure(assignment)

    def configure(self, assignment: Assignment) -> None:
        self._is_wanted = assignment.plan.clip_counts is not None

    def add(self, piece: Evidence) -> None:
        if not self._is_wanted:
            return
        self._pieces.append(piece)
        loop = asyncio.get_running_loop()
        due_s = loop.time() + (_READINGS_WAIT_S if isinstance(piece, Reading) else _TRIGGERS_WAIT_S)
        if len(self._pieces) >= MOST_PIECES:
            self.flush()
        elif not self._timer or due_s < self._timer.when():
            self._cancel()
            self._timer = loop.call_at(due_s, self.flush)

    def flush(self) -> None:
        self._cancel()
        pieces, self._pieces = self._pieces, []
        if pieces:
            self._send(encode_evidence(pieces))

    def _cancel(self) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer = None
