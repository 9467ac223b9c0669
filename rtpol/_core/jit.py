"""The one way kernels are compiled: on first use, cached, releasing the GIL, and without checks on division.

Numba is imported only when a kernel first runs, so a process that just checks settings never loads it.
"""

from collections.abc import Callable
from functools import cached_property, update_wrapper
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])

# Lets loops vectorise, but keeps NaN and infinity meaningful.
_RELAXED = {"reassoc", "contract", "arcp", "nsz", "afn"}


class _Kernel:
    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        update_wrapper(self, function)
        self._function, self._options = function, options | {"nogil": True, "error_model": "numpy"}

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self._compiled(*arguments, **named)

    @property
    def _numba_type_(self) -> Any:
        """How Numba learns what this is, when another kernel calls it."""
        return self._compiled._numba_type_

    @cached_property
    def _compiled(self) -> Any:
        import numba

        try:
            return numba.njit(cache=True, **self._options)(self._function)
        except RuntimeError:  # neither the install folder nor the user's cache folder is writable
            return numba.njit(**self._options)(self._function)


def kernel(function: F) -> F:
    """Compile with strict arithmetic: results do not depend on where a loop starts or ends."""
    return cast(F, _Kernel(function))


def fast_kernel(function: F) -> F:
    """Compile with arithmetic that may be reordered."""
    return cast(F, _Kernel(function, fastmath=_RELAXED))


def inline(function: F) -> F:
    """Compile a small helper into each kernel that calls it."""
    return cast(F, _Kernel(function, forceinline=True))
