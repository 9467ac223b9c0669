"""Giving back the memory that a process no longer needs, with few pauses."""

import asyncio
import ctypes
import gc

_RELEASE_S = 60.0
_YOUNG_OBJECTS = 20_000  # at Python's 700, passing messages bring on a full collection every few seconds


def calm_collector() -> None:
    """Call once start-up is done. A full collection holds up triggers and scrapes, so make it short and rare."""
    gc.collect()
    gc.freeze()  # modules and the compiler's objects are never walked again
    gc.set_threshold(_YOUNG_OBJECTS)


async def release_memory() -> None:
    """Left alone, Python keeps the buffers of hundreds of broken connections, and glibc the holes in its heap."""
    trim = getattr(ctypes.CDLL(None), "malloc_trim", None)
    while True:
        if trim:
            trim(0)
        await asyncio.sleep(_RELEASE_S / 2)
        gc.collect()
        await asyncio.sleep(_RELEASE_S / 2)
