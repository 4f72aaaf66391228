"""The arrays that a codelet works on. As in `lanes.py`, each operation emits LLVM instructions."""

from dataclasses import dataclass
from typing import Any

from llvmlite import ir

from correlator.kernels.fixed import as_fixed
from correlator.kernels.lanes import FLOATS, LANES, WORDS, Complex, Value, call
from vlbicore.jit_target import target

INDEX = ir.IntType(64)


@dataclass(frozen=True)
class Memory:
    """A contiguous one-dimensional array, or a `tail` of one. Indices are checked under `NUMBA_BOUNDSCHECK`."""

    context: Any
    builder: Any
    data: Any
    size: Any = None

    def _pointer(self, index: "Value | int", count: int) -> Any:
        offset = index.to(INDEX).ir if isinstance(index, Value) else INDEX(index)
        if target().checks_bounds:
            from numba.core import cgutils

            for end in (offset, self.builder.add(offset, INDEX(count - 1))):
                cgutils.do_boundscheck(self.context, self.builder, end, self.size)
        return self.builder.gep(self.data, [offset])

    def _vector_pointer(self, index: "Value | int") -> Any:
        kind = ir.VectorType(self.data.type.pointee, LANES)
        return self.builder.bitcast(self._pointer(index, LANES), kind.as_pointer())

    def after(self, start: "Value | int") -> "Memory":
        """From `start` on. Constant indices into that cost no arithmetic."""
        offset = start.to(INDEX).ir if isinstance(start, Value) else INDEX(start)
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
        address = self.builder.bitcast(pointer, ir.IntType(8).as_pointer())
        hints = map(ir.IntType(32), (0, 3, 1))  # for reading, to be kept, and data
        call(self.builder, "llvm.prefetch.p0", ir.VoidType(), [address, *hints])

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
