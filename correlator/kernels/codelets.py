"""Codelets: straight-line vector code that kernels can call, and the memory that it works on.

A codelet is a Python function that runs once, at compile time, on the symbolic values of `lanes.py`.
Its Python loops and recursion therefore unroll.

The *number type* of the FFT is that of its working arrays: floats, or 32-bit words for the pairs of
`fixed.py`. Numba compiles each function for the arrays that it is given, so one text serves both.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from correlator.kernels.fixed import as_fixed
from correlator.kernels.lanes import FLOATS, LANES, WORDS, Complex, Value

_INDEX = ir.IntType(64)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"float32x{LANES}")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, FLOATS)


_VECTOR = _VectorType()


@dataclass(frozen=True)
class Memory:
    """A contiguous one-dimensional array, or a `tail` of one. Indices are checked under `NUMBA_BOUNDSCHECK`."""

    context: Any
    builder: Any
    data: Any
    size: Any = None

    def _pointer(self, index: "Value | int", count: int) -> Any:
        offset = index.to(_INDEX).ir if isinstance(index, Value) else _INDEX(index)
        if config.BOUNDSCHECK:
            for end in (offset, self.builder.add(offset, _INDEX(count - 1))):
                cgutils.do_boundscheck(self.context, self.builder, end, self.size)
        return self.builder.gep(self.data, [offset])

    def _vector_pointer(self, index: "Value | int") -> Any:
        kind = ir.VectorType(self.data.type.pointee, LANES)
        return self.builder.bitcast(self._pointer(index, LANES), kind.as_pointer())

    def after(self, start: "Value | int") -> "Memory":
        """From `start` on. Constant indices into that cost no arithmetic."""
        offset = start.to(_INDEX).ir if isinstance(start, Value) else _INDEX(start)
        size = self.size and self.builder.sub(self.size, offset)
        return Memory(self.context, self.builder, self.builder.gep(self.data, [offset]), size)

    def __getitem__(self, index: "Value | int") -> Value:
        return Value(self.builder, self.builder.load(self._pointer(index, 1)))

    def load(self, index: "Value | int") -> Value:
        return Value(self.builder, self.builder.load(self._vector_pointer(index), align=4))

    def store(self, index: "Value | int", value: Value) -> None:
        pointer = self._vector_pointer(index)
        self.builder.store(value.cast(pointer.type.pointee).ir, pointer, align=4)

    def prefetch(self, index: "Value | int") -> None:
        """Start fetching into the nearest cache. The index may be past the end."""
        pointer = self.after(index).data
        number = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, number, number, number])
        hint = cgutils.get_or_insert_function(self.builder.module, kind, "llvm.prefetch.p0")
        self.builder.call(hint, [self.builder.bitcast(pointer, cgutils.voidptr_t), *map(number, (0, 3, 1))])

    def stream(self, index: Value, value: Value) -> None:
        """Store past the caches, which saves reading what was there. The vector must be aligned."""
        store = self.builder.store(value.ir, self._vector_pointer(index), align=4 * LANES)
        store.set_metadata("nontemporal", self.builder.module.add_metadata([ir.IntType(32)(1)]))

    @property
    def is_fixed(self) -> bool:
        return isinstance(self.data.type.pointee, ir.IntType)

    def number(self, value: Value) -> Value:
        """A vector's bits, in the number type of this array."""
        return as_fixed(value) if self.is_fixed else value

    def get(self, index: "Value | int") -> Complex:
        return Complex(self.number(self.load(index)), self.number(self.load(index + LANES)))

    def put(self, index: "Value | int", value: Complex) -> None:
        self.store(index, value.re)
        self.store(index + LANES, value.im)

    def constant(self, index: "Value | int") -> Complex:
        """One complex number in every lane. Each part is a float, or a word that holds it twice."""
        kind = WORDS if self.is_fixed else FLOATS
        return Complex(self.number(self[index].to(kind)), self.number(self[index + 1].to(kind)))


def codelet(returns: int = 0) -> Callable[[Callable[..., Any]], Any]:
    """Make a function callable from kernels. It returns that many vectors; a `Complex` counts as two.

    Arrays arrive as `Memory`, numbers as `Value`, and a tuple of vectors as a list of `Value`.
    """
    result = types.UniTuple(_VECTOR, returns) if returns else types.void

    def decorate(function: Callable[..., Any]) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            _align_stack(builder.function)
            given = zip(signature.args[0], cgutils.unpack_tuple(builder, arguments[0]), strict=True)
            output = function(*(_symbolic(context, builder, kind, value) for kind, value in given))
            if not returns:
                return context.get_dummy_value()
            return context.make_tuple(builder, result, [value.cast(FLOATS).ir for value in _flattened(output)])

        def typer(_: Any, *arguments: Any) -> Any:
            kinds = types.StarArgTuple.from_types([types.unliteral(kind) for kind in arguments])
            return result(kinds), emit

        typer.__name__ = function.__name__
        typer.__doc__ = inspect.getdoc(function)
        return intrinsic(typer)

    return decorate


def _align_stack(function: Any) -> None:
    """Or else the vectors that spill from the registers would straddle cache lines."""
    function.attributes.alignstack = 4 * LANES
    function.attributes.add("nounwind")  # llvmlite writes the alignment only beside another attribute


def by_number_type(for_floats: Any, for_fixed: Any) -> Any:
    """One of two compiled functions, by the array that is its first argument. The other is not compiled."""

    def typer(typing: Any, *arguments: Any) -> Any:
        kinds = [types.unliteral(kind) for kind in arguments]
        chosen = typing.resolve_value_type(for_fixed if _is_fixed(kinds[0]) else for_floats)
        own = typing.resolve_function_type(chosen, tuple(kinds), {})

        def emit(context: Any, builder: Any, _: Any, packed: Any) -> Any:
            given = zip(cgutils.unpack_tuple(builder, packed[0]), kinds, own.args, strict=True)
            return context.get_function(chosen, own)(builder, [context.cast(builder, *each) for each in given])

        return own.return_type(types.StarArgTuple.from_types(kinds)), emit

    return intrinsic(typer)


@intrinsic
def batches_in_vector(_: Any, numbers: Any) -> Any:
    """1 for an array of floats, and 2 for fixed point."""
    return types.int64(numbers), lambda *_: _INDEX(2 if _is_fixed(numbers) else 1)


def _is_fixed(numbers: Any) -> bool:
    return isinstance(numbers.dtype, types.Integer)


@intrinsic
def tail(_: Any, values: Any, start: Any) -> Any:
    """`values[start:]` as a bare pointer, which is passed in one register where an array takes seven.

    Under `NUMBA_BOUNDSCHECK` it stays an array, so that its indices are checked.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rest = _symbolic(context, builder, values, arguments[0]).after(Value(builder, arguments[1]))
        if not config.BOUNDSCHECK:
            return rest.data
        array = context.make_array(values)(context, builder, arguments[0])
        array.data = rest.data
        array.nitems = rest.size
        array.shape = cgutils.pack_array(builder, [rest.size])
        return array._getvalue()

    return (values if config.BOUNDSCHECK else types.CPointer(values.dtype))(values, types.int64), emit


def _symbolic(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        return Memory(context, builder, array.data, array.nitems)
    if isinstance(kind, types.CPointer):
        return Memory(context, builder, value)
    if isinstance(kind, types.UniTuple):
        return [Value(builder, item) for item in cgutils.unpack_tuple(builder, value)]
    return Value(
        builder, context.cast(builder, value, kind, types.int64) if kind in types.integer_domain else value
    )


def _flattened(output: Any) -> list[Value]:
    if isinstance(output, Value):
        return [output]
    return (
        [output.re, output.im] if isinstance(output, Complex) else [v for item in output for v in _flattened(item)]
    )
