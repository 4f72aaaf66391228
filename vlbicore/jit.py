"""Numba decorators for kernels: functions of arrays that hold no lock and allocate nothing.

Importing Numba takes longer than many a job. So it waits until something has to be compiled.
"""

import inspect
import logging
import sys
import threading
from collections.abc import Callable, Hashable
from functools import cached_property, update_wrapper
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

from vlbicore import kernel_cache
from vlbicore.console import LOGGER
from vlbicore.machine_code import MachineCode

F = TypeVar("F", bound=Callable[..., Any])

# Without the runtime (`_nrt`), passing an array between kernels costs no reference counting.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_INTERNAL = _OPTIONS | {"no_cpython_wrapper": True}
# The flags of an array that Numba minds. One that is contiguous in both orders counts as in that of C.
_C_ORDER = 0x1
_F_ORDER = 0x2
_ALIGNED_AND_WRITEABLE = 0x500
_LAYOUTS = [flags & (_ALIGNED_AND_WRITEABLE | (flags & _C_ORDER or _F_ORDER)) for flags in range(0x800)]
_NUMBERS = {kind: np.dtype(kind) for kind in (bool, int, float, complex)}
_NUMBERS |= {np.dtype(code).type: np.dtype(code) for code in "?bBhHiIlLqQfdFD"}
_LOADING = threading.RLock()

has_announced = False  # that the wait is for compilation


def inline(function: F) -> F:
    """A few instructions that are always compiled into their caller."""
    return cast(F, _compiled_later(function, _INTERNAL | {"forceinline": True}))


def stage(function: F) -> F:
    """A loop that only kernels call."""
    return cast(F, _compiled_later(function, _INTERNAL))


def kernel(function: F) -> F:
    """An entry point from Python, kept on disk after its first compilation. Other threads run meanwhile."""
    return cast(F, Kernel(function, _OPTIONS))


def brief_kernel(function: F) -> F:
    """One that takes microseconds, and keeps Python's lock. Getting the lock back can mean a longer sleep."""
    return cast(F, Kernel(function, _OPTIONS | {"nogil": False}))


class Deferred:
    """Stands in compiled code for one of Numba's functions, which is made when Numba asks for its type."""

    def __init__(self, make: Callable[[], Any]) -> None:
        self._make = make

    @cached_property
    def made(self) -> Any:
        return self._make()

    @cached_property
    def _numba_type_(self) -> Any:
        from numba.core.registry import cpu_target

        made = self.made
        cpu_target.typing_context.refresh()  # which takes in an intrinsic that is new
        return cpu_target.typing_context.resolve_value_type(made)


def _compiled_later(function: Callable[..., Any], options: dict[str, Any]) -> Deferred:
    return Deferred(lambda: _dispatcher(function, options))


def _dispatcher(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    from numba import njit

    return njit(**options)(function)


class Kernel(Deferred):
    """It has machine code for each set of argument types, which it takes from the cache if it can."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        super().__init__(lambda: _dispatcher(function, options))
        update_wrapper(self, function)
        self._name = f"{function.__module__}.{function.__qualname__}"
        self._file = Path(inspect.getfile(function))
        # Now, because an upgrade may change the files before the first call.
        self._digest = kernel_cache.source_digest(self._file, function.__module__)
        self._by_types: dict[Hashable, Callable[..., Any]] = {}

    def __call__(self, *arguments: Any) -> Any:
        types = _types_of(arguments)
        if (compiled := self._by_types.get(types)) is None:
            with _LOADING:
                compiled = self._by_types.get(types) or self._load(types, arguments)
                self._by_types[types] = compiled
        return compiled(*arguments)

    def _load(self, types: Hashable, arguments: tuple[Any, ...]) -> Callable[..., Any]:
        name = kernel_cache.entry_name(self._name, self._digest, repr(types))
        if (stored := kernel_cache.read(self._file, name)) and (loaded := MachineCode.from_bytes(stored).load()):
            return loaded
        _announce()
        signature = tuple(map(self.made.typeof_pyval, arguments))
        compiled: Callable[..., Any] = self.made.compile(signature)
        if code := MachineCode.from_compilation(self.made.overloads[signature]):
            kernel_cache.write(self._file, name, code.to_bytes())
        return compiled


def _types_of(values: tuple[Any, ...]) -> Hashable:
    """Values that differ in this have different types for Numba, and those that agree in it have the same."""
    types: list[Hashable] = [type(values)]
    for value in values:
        if isinstance(value, np.ndarray):
            types.append((value.dtype, value.ndim, _LAYOUTS[value.flags.num & 0x7FF]))
        elif isinstance(value, tuple):
            types.append(_types_of(value))
        elif type(value) in _NUMBERS:
            types.append(_NUMBERS[type(value)])
        else:
            raise TypeError(f"a kernel was given a {type(value).__name__}; expected arrays, numbers or tuples")
    return tuple(types)


def _announce() -> None:
    global has_announced
    if not has_announced and LOGGER.isEnabledFor(logging.WARNING):
        has_announced = True
        print("note: compiling for this processor; only a first run waits for it", file=sys.stderr, flush=True)
