"""What `codelets.py` offers, as Numba's intrinsics. This module is imported only to compile."""

import inspect
from collections.abc import Callable
from typing import Any

from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from correlator.kernels.lanes import FLOATS, LANES, Complex, Value
from correlator.kernels.memory import INDEX, Memory


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"float32x{LANES}")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, FLOATS)


_VECTOR = _VectorType()


def codelet(function: Callable[..., Any], returns: int) -> Any:
    result = types.UniTuple(_VECTOR, returns) if returns else types.void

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


def _align_stack(function: Any) -> None:
    """Or else the vectors that spill from the registers would straddle cache lines."""
    function.attributes.alignstack = 4 * LANES
    function.attributes.add("nounwind")  # llvmlite writes the alignment only beside another attribute


def by_number_type(for_floats: Any, for_fixed: Any) -> Any:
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
    return types.int64(numbers), lambda *_: INDEX(2 if _is_fixed(numbers) else 1)


def _is_fixed(numbers: Any) -> bool:
    return isinstance(numbers.dtype, types.Integer)


@intrinsic
def tail(_: Any, values: Any, start: Any) -> Any:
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
