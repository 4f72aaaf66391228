"""Numba decorators for kernels: functions of arrays that hold no lock and allocate nothing."""

import hashlib
import inspect
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import config, njit
from numba.core.caching import FunctionCache

F = TypeVar("F", bound=Callable[..., Any])

# Without the runtime (`_nrt`), passing an array between kernels costs no reference counting.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}
_INTERNAL = _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_MARKS = (b"vlbicore.jit", b"numba", b"@codelet")  # of a file that holds compiled code


def inline(function: F) -> F:
    """A few instructions that are always compiled into their caller."""
    return cast(F, njit(forceinline=True, **_INTERNAL)(function))


def stage(function: F) -> F:
    """A loop that only kernels call."""
    return cast(F, njit(**_INTERNAL)(function))


def kernel(function: F) -> F:
    """An entry point from Python, kept on disk after its first compilation.

    Numba renews its cache only when the kernel's own file changes, but a kernel also holds code
    from other files of its package. Their digest therefore goes into the name that the cache is filed under.
    """
    function.__qualname__ += "_" + _digest(
        Path(inspect.getfile(function)).parents[max(function.__module__.count(".") - 1, 0)]
    )
    dispatcher = njit(**_OPTIONS)(function)
    with suppress(RuntimeError):  # neither the package's folder nor the user's cache is writable
        dispatcher._cache = _QuickCache(function)
    return cast(F, dispatcher)


class _QuickCache(FunctionCache):
    """Loads a kernel without first importing all that Numba can compile, which takes half a second."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return self._load_overload(sig, target_context)
        except (AttributeError, OSError):  # another Numba's insides, or a file in use
            return super().load_overload(sig, target_context)


@cache
def _digest(folder: Path) -> str:
    sources = [path.read_bytes() for path in sorted(folder.rglob("*.py"))]
    compiled = [source for source in sources if any(mark in source for mark in _MARKS)]
    checked = bytes([bool(config.BOUNDSCHECK)])  # which Numba's own key leaves out
    return hashlib.sha256(b"".join([*compiled, Path(__file__).read_bytes(), checked])).hexdigest()[:12]
