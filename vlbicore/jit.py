"""Numba decorators for kernels: functions of arrays that hold no lock and allocate nothing."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit

from vlbicore.kernel_cache import KernelCache, source_digest

F = TypeVar("F", bound=Callable[..., Any])

# Without the runtime (`_nrt`), passing an array between kernels costs no reference counting.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}
_INTERNAL = _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def inline(function: F) -> F:
    """A few instructions that are always compiled into their caller."""
    return cast(F, njit(forceinline=True, **_INTERNAL)(function))


def stage(function: F) -> F:
    """A loop that only kernels call."""
    return cast(F, njit(**_INTERNAL)(function))


def kernel(function: F) -> F:
    """An entry point from Python, kept on disk after its first compilation. Other threads run meanwhile."""
    return _cached(function, _OPTIONS)


def brief_kernel(function: F) -> F:
    """One that takes microseconds, and keeps Python's lock. Getting the lock back can mean a longer sleep."""
    return _cached(function, _OPTIONS | {"nogil": False})


def _cached(function: F, options: dict[str, Any]) -> F:
    """Numba renews its cache only when the kernel's own file changes, but a kernel also holds code and
    constants from other files. Their digest therefore goes into the name that the cache is filed under.
    """
    function.__qualname__ += "_" + source_digest(Path(inspect.getfile(function)), function.__module__)
    dispatcher = njit(**options)(function)
    with suppress(RuntimeError, OSError):  # neither the package's folder nor the user's cache is writable
        dispatcher._cache = KernelCache(function)
    return cast(F, dispatcher)
