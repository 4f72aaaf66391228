"""SIMD vectors for Numba, with one FFT in each lane, so that no butterfly needs a shuffle.

These are the symbolic values that a codelet works on: each operation emits one LLVM instruction.
A complex vector is stored as `LANES` real parts followed by `LANES` imaginary parts.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from llvmlite import ir

from vlbicore.jit_target import target

FEATURES = target().features.split(",")
LANES = 16 if "+avx512f" in FEATURES else 8
LINE = 16  # floats in a cache line
POINT = 2 * LANES  # floats in one complex vector

_WORD = ir.IntType(32)
FLOATS = ir.VectorType(ir.FloatType(), LANES)
WORDS = ir.VectorType(_WORD, LANES)
DOUBLES = ir.VectorType(ir.DoubleType(), LANES)


def call(builder: Any, name: str, result: Any, operands: Sequence[Any]) -> Any:
    """One of LLVM's own functions."""
    signature = ir.FunctionType(result, [operand.type for operand in operands])
    function = builder.module.globals.get(name) or ir.Function(builder.module, signature, name)
    return builder.call(function, operands)


def _binary(for_floats: str, for_integers: str, reflected: bool = False) -> Callable[["Value", Any], "Value"]:
    def apply(self: "Value", other: Any) -> "Value":
        if isinstance(other, Complex):
            return NotImplemented
        operands = (self.ir, self._like(other))[:: -1 if reflected else 1]
        if isinstance(getattr(self.ir.type, "element", self.ir.type), ir.IntType):
            return self._new(getattr(self.builder, for_integers)(*operands))
        return self._new(getattr(self.builder, for_floats)(*operands, flags=("contract",)))  # allows FMA

    return apply


@dataclass(frozen=True)
class Value:
    """A scalar or a vector. The other operand may be a Python number, or a scalar to be spread over the lanes."""

    builder: Any
    ir: Any

    __add__ = __radd__ = _binary("fadd", "add")
    __sub__ = _binary("fsub", "sub")
    __rsub__ = _binary("fsub", "sub", reflected=True)
    __mul__ = __rmul__ = _binary("fmul", "mul")
    __and__ = _binary("", "and_")
    __or__ = _binary("", "or_")
    __xor__ = _binary("", "xor")
    __lshift__, __rshift__ = _binary("", "shl"), _binary("", "lshr")

    def __neg__(self) -> "Value":
        return self._new(self.builder.fneg(self.ir))

    def zero(self) -> "Value":
        return self._new(self.ir.type(None))

    def _new(self, value: Any) -> "Value":
        return type(self)(self.builder, value)

    def _like(self, other: Any) -> Any:
        kind = self.ir.type
        if not isinstance(other, Value):
            return kind([other] * kind.count) if isinstance(kind, ir.VectorType) else kind(other)
        return other.to(kind).ir

    def to(self, kind: Any) -> "Value":
        """Converted to another element type, and spread over the lanes if `kind` is a vector."""
        own = self.ir.type
        builder = self.builder
        if own == kind:
            return self
        if isinstance(kind, ir.VectorType) and not isinstance(own, ir.VectorType):
            first = builder.insert_element(kind(ir.Undefined), self.to(kind.element).ir, _WORD(0))
            return self._new(first).shuffle(self._new(first), [0] * kind.count)
        source, target = getattr(own, "element", own), getattr(kind, "element", kind)
        if isinstance(source, ir.IntType) and isinstance(target, ir.IntType):
            convert = builder.trunc if target.width < source.width else builder.sext
        elif isinstance(source, ir.IntType):
            convert = builder.sitofp
        else:
            convert = builder.fpext if isinstance(target, ir.DoubleType) else builder.fptrunc
        return self._new(convert(self.ir, kind))

    def cast(self, kind: Any) -> "Value":
        """The same bits as another type."""
        return Value(self.builder, self.builder.bitcast(self.ir, kind))

    def finished(self) -> "Value":
        """Computed before whatever follows. LLVM reorders sums of integers, and then runs out of registers."""
        kind = ir.FunctionType(self.ir.type, [self.ir.type])
        return self._new(self.builder.asm(kind, "", "=v,0", [self.ir], side_effect=True))

    def _call(self, name: str, *operands: Any) -> "Value":
        return self._new(call(self.builder, name, self.ir.type, operands))

    def wrapped(self) -> "Value":
        """Less the nearest whole number: from -1/2 to 1/2."""
        width = 64 if self.ir.type == DOUBLES else 32
        return self - self._call(f"llvm.rint.v{LANES}f{width}", self.ir)

    def times_plus(self, factor: Any, term: "Value") -> "Value":
        """One multiply-add, even where the product has other uses."""
        return self._call(f"llvm.fmuladd.v{LANES}f32", self.ir, self._like(factor), term.ir)

    def shifted_in(self, higher: "Value", bits: "Value") -> "Value":
        """Words shifted down by up to 31 bits, and filled from the top with the lowest bits of `higher`."""
        return self._call(f"llvm.fshr.v{LANES}i32", higher.ir, self.ir, self._like(bits))

    def unless_zero(self, test: "Value") -> "Value":
        """Zero in the lanes where `test` is."""
        keep = self.builder.fcmp_ordered("!=", test.ir, FLOATS(None))
        return self._new(self.builder.select(keep, self.ir, FLOATS(None)))

    def shuffle(self, other: "Value", lanes: Sequence[int]) -> "Value":
        """The lanes of `other` are numbered after this vector's own."""
        chosen = ir.VectorType(_WORD, len(lanes))(list(lanes))
        return self._new(self.builder.shuffle_vector(self.ir, other.ir, chosen))

    def permute(self, codes: "Value") -> "Value":
        """What the lowest four bits of `codes` pick from 16 lanes."""
        return self._call("llvm.x86.avx512.permvar.sf.512", self.ir, codes.ir)

    def lookup(self, codes: "Value") -> "Value":
        """What the lowest two bits of `codes` pick from a table of four, repeated to fill this vector."""
        if "+avx" in FEATURES:
            name = "llvm.x86.avx512.vpermilvar.ps.512" if LANES == 16 else "llvm.x86.avx.vpermilvar.ps.256"
            return self._call(name, self.ir, codes.ir)
        odd, upper = (self.builder.icmp_unsigned("!=", (codes & bit).ir, WORDS(None)) for bit in (1, 2))
        a, b, c, d = (self.shuffle(self, [i] * LANES).ir for i in range(4))
        return self._new(
            self.builder.select(upper, self.builder.select(odd, d, c), self.builder.select(odd, b, a))
        )


@dataclass(frozen=True)
class Complex:
    re: Value
    im: Value

    def __add__(self, other: "Complex") -> "Complex":
        return Complex(self.re + other.re, self.im + other.im)

    def __sub__(self, other: "Complex") -> "Complex":
        return Complex(self.re - other.re, self.im - other.im)

    def __neg__(self) -> "Complex":
        return Complex(-self.re, -self.im)

    def __mul__(self, other: "Complex | Value | float") -> "Complex":
        if isinstance(other, Complex):
            return Complex(self.re * other.re - self.im * other.im, self.re * other.im + self.im * other.re)
        return Complex(self.re * other, self.im * other)

    def times_plus(self, factor: "Complex | Value | float", term: "Complex") -> "Complex":
        if isinstance(factor, Complex):
            return self.times_plus(factor.re, Complex(-self.im, self.re).times_plus(factor.im, term))
        return Complex(self.re.times_plus(factor, term.re), self.im.times_plus(factor, term.im))


def phasor(turns: Value) -> Complex:
    """exp(2πi turns), to 3e-7: Taylor series for the half angle, squared."""
    half = turns.wrapped() * math.pi
    square = half * half

    def series(first_power: int) -> Value:
        terms = [(-1) ** k / math.factorial(2 * k + first_power) for k in range(7 - first_power)]
        total = square * terms[-1] + terms[-2]
        for term in terms[-3::-1]:
            total = total * square + term
        return total

    cos = series(0)
    sin = series(1) * half
    return Complex(cos * cos - sin * sin, (sin + sin) * cos)
