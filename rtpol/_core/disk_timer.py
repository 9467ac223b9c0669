"""Noticing a disk that neither does its work nor refuses it."""

import math
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")

STALLED_S = 10.0  # a busy but sound disk commits within a few seconds
DEADLINE_S = 60.0  # for all the commits that one caller waits for, which may be half a dozen


class DiskTimer:
    """Times the jobs on one file or folder, which run one after another."""

    def __init__(self, path: Path, clock: Callable[[], float]) -> None:
        self._path, self._clock = path, clock
        self._began_s: float | None = None
        self._stall_ended_s = -math.inf

    async def time(self, job: Awaitable[T]) -> T:
        self._began_s = self._clock()
        try:
            return await job
        finally:
            if self.is_stalled:
                self._stall_ended_s = self._clock()
            self._began_s = None

    @property
    def elapsed_s(self) -> float:
        """How long the present job has been under way."""
        return 0.0 if self._began_s is None else self._clock() - self._began_s

    @property
    def is_stalled(self) -> bool:
        return self.elapsed_s >= STALLED_S

    @property
    def problem(self) -> str | None:
        """It outlasts a stalled job until the next could have stalled, so that it does not flicker."""
        if self.is_stalled or self._clock() - self._stall_ended_s <= STALLED_S:
            return f"the disk is too slow: a write to {self._path} takes over {STALLED_S:g} s"
        return None
