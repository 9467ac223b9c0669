"""A deadline on one step."""

import asyncio
from collections.abc import Awaitable
from typing import TypeVar

T = TypeVar("T")


async def within(seconds: float, step: Awaitable[T]) -> T:
    """Raise TimeoutError if it takes longer.

    Use it in place of `asyncio.wait_for`, which in Python 3.11 swallows a cancellation that comes as the step ends.
    """
    async with asyncio.timeout(seconds):
        return await step
