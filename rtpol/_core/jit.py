"""The one way kernels are compiled: on first use, cached, releasing the GIL, and without checks on division.

Numba is imported only when a kernel first runs, so a process that just checks settings never loads it.
"""

import hashlib
from collections.abc import Callable, Iterator
from functools import cached_property, update_wrapper
from types import CodeType, FunctionType
from typing import Any, TypeVar, cast

import numpy as np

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
    def digest(self) -> str:
        """Of all that is compiled into it: its code, its constants, and the kernels that it calls."""
        parts = [sorted(self._options), *_ingredients(self._function.__code__, self._function.__globals__)]
        return hashlib.blake2b(repr(parts).encode(), digest_size=6).hexdigest()

    @cached_property
    def _compiled(self) -> Any:
        import numba

        # Numba's cache notices a change only in the kernel's own file, and would run a helper's old code. Its files
        # are named after the function, so the digest goes into that name.
        own = self._function
        named = FunctionType(own.__code__, own.__globals__, own.__name__, own.__defaults__, own.__closure__)
        named.__qualname__ = f"{own.__qualname__}_{self.digest}"
        try:
            return numba.njit(cache=True, **self._options)(named)
        except RuntimeError:  # neither the install folder nor the user's cache folder is writable
            return numba.njit(**self._options)(named)


def _ingredients(code: CodeType, names: dict[str, Any]) -> Iterator[object]:
    yield code.co_code, code.co_names
    for value in (*code.co_consts, *map(names.get, code.co_names)):
        if isinstance(value, CodeType):
            yield from _ingredients(value, names)
        elif isinstance(value, _Kernel):
            yield value.digest
        elif isinstance(value, int | float | complex | str | tuple):
            yield value
        elif isinstance(value, np.ndarray | np.generic):
            yield value.tolist()


def kernel(function: F) -> F:
    """Compile with strict arithmetic: results do not depend on where a loop starts or ends."""
    return cast(F, _Kernel(function))


def fast_kernel(function: F) -> F:
    """Compile with arithmetic that may be reordered."""
    return cast(F, _Kernel(function, fastmath=_RELAXED))


def inline(function: F) -> F:
    """Compile a small helper into each kernel that calls it."""
    return cast(F, _Kernel(function, forceinline=True))
