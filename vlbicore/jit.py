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
_LAYOUT_FLAGS = 0x503  # NumPy's C_CONTIGUOUS, F_CONTIGUOUS, ALIGNED and WRITEABLE
_NUMBERS = (int, float, complex, np.number, np.bool_)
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

    @property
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
        self._function = function
        self._by_types: dict[Hashable, Callable[..., Any]] = {}

    def __call__(self, *arguments: Any) -> Any:
        types = _type_of(arguments)
        if types not in self._by_types:
            with _LOADING:
                if types not in self._by_types:
                    self._by_types[types] = self._load(types, arguments)
        return self._by_types[types](*arguments)

    def _load(self, types: Hashable, arguments: tuple[Any, ...]) -> Callable[..., Any]:
        file = Path(inspect.getfile(self._function))
        name = kernel_cache.entry_name(file, self._function.__module__, self._function.__qualname__, repr(types))
        if (stored := kernel_cache.read(file, name)) and (loaded := MachineCode.from_bytes(stored).load()):
            return loaded
        _announce()
        signature = tuple(map(self.made.typeof_pyval, arguments))
        compiled: Callable[..., Any] = self.made.compile(signature)
        if code := MachineCode.from_compilation(self.made.overloads[signature]):
            kernel_cache.write(file, name, code.to_bytes())
        return compiled


def _type_of(value: Any) -> Hashable:
    """All that Numba's type of a value depends on."""
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.num & _LAYOUT_FLAGS
    if isinstance(value, _NUMBERS):
        return type(value)
    if isinstance(value, tuple):
        return type(value), *map(_type_of, value)
    raise TypeError(f"a kernel was given a {type(value).__name__}; expected arrays, numbers and tuples of them")


def _announce() -> None:
    global has_announced
    if not has_announced and LOGGER.isEnabledFor(logging.WARNING):
        has_announced = True
        print("note: compiling for this processor; only a first run waits for it", file=sys.stderr, flush=True)
