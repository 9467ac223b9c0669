"""The one way kernels are compiled: cached, releasing the GIL, and without checks on division."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

# Lets loops vectorise, but keeps NaN and infinity meaningful.
_RELAXED = {"reassoc", "contract", "arcp", "nsz", "afn"}


def _compile(function: F, **options: Any) -> F:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # neither the install folder nor the user's cache folder is writable
        return cast(F, numba.njit(**options)(function))


def kernel(function: F) -> F:
    """Compile with strict arithmetic: results do not depend on where a loop starts or ends."""
    return _compile(function)


def fast_kernel(function: F) -> F:
    """Compile with arithmetic that may be reordered."""
    return _compile(function, fastmath=_RELAXED)


def inline(function: F) -> F:
    """Compile a small helper into each kernel that calls it."""
    return _compile(function, forceinline=True)
