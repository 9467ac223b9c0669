"""Giving back the memory that a process no longer needs."""

import asyncio
import ctypes
import gc

_RELEASE_S = 60.0


async def release_memory() -> None:
    """Left alone, Python keeps the buffers of hundreds of broken connections, and glibc the holes in its heap."""
    trim = getattr(ctypes.CDLL(None), "malloc_trim", None)
    while True:
        if trim:
            trim(0)
        await asyncio.sleep(_RELEASE_S / 2)
        gc.collect()
        await asyncio.sleep(_RELEASE_S / 2)
