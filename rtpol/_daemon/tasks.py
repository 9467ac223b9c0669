"""Background tasks whose failure must not go unnoticed."""

import asyncio
from collections.abc import Callable

Watch = Callable[[asyncio.Task[None]], None]


def watcher(on_failure: Callable[[BaseException], None]) -> Watch:
    """A function that keeps each task given to it alive, and reports the one that raises."""
    tasks: set[asyncio.Task[None]] = set()

    def ended(task: asyncio.Task[None]) -> None:
        tasks.discard(task)
        if not task.cancelled() and (error := task.exception()):
            on_failure(error)

    def watch(task: asyncio.Task[None]) -> None:
        tasks.add(task)
        task.add_done_callback(ended)

    return watch
