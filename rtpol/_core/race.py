"""Jobs that end together."""

import asyncio
from collections.abc import Awaitable


async def first_to_end(*jobs: Awaitable[object]) -> None:
    """Cancel the others once one ends, and raise its error. Of two that end at once, the first named counts."""
    tasks = [asyncio.ensure_future(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        next(task for task in tasks if task in done).result()
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
