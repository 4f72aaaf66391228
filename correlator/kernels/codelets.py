"""Codelets: straight-line vector code that kernels can call, and the memory that it works on.

A codelet is a Python function that runs once, at compile time, on the symbolic values of `lanes.py`.
Its Python loops and recursion therefore unroll.

The *number type* of the FFT is that of its working arrays: floats, or 32-bit words for the pairs of
`fixed.py`. Numba compiles each function for the arrays that it is given, so one text serves both.
"""

from collections.abc import Callable
from types import ModuleType
from typing import Any

from vlbicore.jit import Deferred


def _intrinsics() -> ModuleType:
    from correlator.kernels import intrinsics

    return intrinsics


def codelet(returns: int = 0) -> Callable[[Callable[..., Any]], Any]:
    """Make a function callable from kernels. It returns that many vectors; a `Complex` counts as two.

    Arrays arrive as `Memory`, numbers as `Value`, and a tuple of vectors as a list of `Value`.
    """
    return lambda function: Deferred(lambda: _intrinsics().codelet(function, returns))


def by_number_type(for_floats: Any, for_fixed: Any) -> Any:
    """One of two compiled functions, by the array that is its first argument. The other is not compiled."""
    return Deferred(lambda: _intrinsics().by_number_type(for_floats, for_fixed))


# `batches_in_vector(numbers)` is 1 for an array of floats, and 2 for fixed point.
batches_in_vector: Any = Deferred(lambda: _intrinsics().batches_in_vector)

# `tail(values, start)` is `values[start:]` as a bare pointer, which is passed in one register where an array
# takes seven. Under `NUMBA_BOUNDSCHECK` it stays an array, so that its indices are checked.
tail: Any = Deferred(lambda: _intrinsics().tail)
