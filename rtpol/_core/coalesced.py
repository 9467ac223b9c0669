"""Background work that is done once for any number of requests."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any


class CoalescedTask:
    """Runs `work` on request, never twice at once. All requests that come during a run are met by the next one.

    Cancelling a caller does not interrupt a run. An error that `work` raises is raised again by each later call.
    """

    def __init__(self, work: Callable[[], Awaitable[bool]]) -> None:
        self.is_closed = False
        self._work = work
        self._task: asyncio.Task[None] | None = None
        self._next: asyncio.Future[bool] | None = None  # the result of the run that has yet to begin

    def request(self) -> None:
        if self.is_closed:
            return
        self._raise_failure()
        self._next = self._next or asyncio.get_running_loop().create_future()
        if not self._task or self._task.done():
            self._task = asyncio.create_task(self._run())

    async def result(self, timeout_s: float) -> bool:
        """That of a run which begins after this call. False if it does not end in time."""
        self.request()
        if not (self._task and (result := self._next)):
            return False
        ends: list[asyncio.Future[Any]] = [result, self._task]
        await asyncio.wait(ends, timeout=timeout_s, return_when=asyncio.FIRST_COMPLETED)
        self._raise_failure()
        return result.done() and result.result()

    def close(self) -> None:
        """Cancel the run that is under way, and begin no other."""
        if self._task:
            self._task.cancel()
        self.is_closed, self._task = True, None

    async def _run(self) -> None:
        while result := self._next:
            self._next = None
            result.set_result(await self._work())

    def _raise_failure(self) -> None:
        if self._task and self._task.done():
            self._task.result()
