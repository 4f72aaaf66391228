"""16-bit fixed-point vectors, which hold twice as many FFTs as vectors of floats do.

A 32-bit word holds one lane of two consecutive batches, the earlier in its low half. A vector therefore
takes as much memory as one of floats, and the FFT's passes use the same offsets for both.

Factors are in Q15: the integer 32,768 would be 1. Each product is rounded to a whole number. Sums wrap
around, so the scaling must rule out overflow; docs/arithmetic.md shows that it does.
"""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir

from correlator.kernels.lanes import FEATURES, FLOATS, LANES, WORDS, Complex, Value, call

# Without these instructions, integers are slower than floats.
HAS_FIXED_POINT = ("+avx512bw" if LANES == 16 else "+avx2") in FEATURES
ONE = 32_768
# The largest modulus after any pass of the FFT. The rest of the range is room for rounding errors.
FULL_SCALE = 32_500
# On the finished spectra. It keeps the products of 8 FFTs, which share a 32-bit sum, under 2^31. It is far
# from any simple fraction, because halves that always round the same way would change the amplitude.
LAST_GAIN = 15_803 / ONE

SHORTS = ir.VectorType(ir.IntType(16), 2 * LANES)
BYTES = ir.VectorType(ir.IntType(8), 4 * LANES)
_MULTIPLY = "avx512.pmul.hr.sw.512" if LANES == 16 else "avx2.pmul.hr.sw"
_MULTIPLY_ADD = "avx512.pmaddw.d.512" if LANES == 16 else "avx2.pmadd.wd"
# The multiples of these ratios, less whole numbers, spread evenly between 0 and 1.
GOLDEN = (5**0.5 - 1) / 2
_SILVER = 2**0.5 - 1
_ROUNDER = 1.5 * 2**23  # added to a float, it leaves the nearest integer in the lowest bits


class Fixed(Value):
    """A vector of 16-bit integers. It is multiplied by one in Q15, or by a Python number between -1 and 1."""

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, Complex):
            return NotImplemented
        if not isinstance(other, Value):
            other = self.zero() + round(other * ONE)
        return self._new(instruction(_MULTIPLY, SHORTS, self, other).ir)

    __rmul__ = __mul__

    def __neg__(self) -> Value:
        return 0 - self

    def times_plus(self, factor: Any, term: Value) -> Value:
        if isinstance(factor, float) and factor < 0:  # so that both signs share one product
            return term - self * -factor
        return term + self * factor

    def dot(self, other: Value) -> Value:
        """The exact products, with the two of each word added together."""
        return instruction(_MULTIPLY_ADD, WORDS, self, other)

    def batch(self, which: Value) -> Value:
        """The earlier batch (0) or the later (1), as floats."""
        on_top = self.cast(WORDS) << (1 - which) * 16
        return Value(self.builder, self.builder.ashr(on_top.ir, WORDS([16] * LANES))).to(FLOATS)


def as_fixed(value: Value) -> Fixed:
    """The same bits."""
    return Fixed(value.builder, value.cast(SHORTS).ir)


def rounded(earlier: Complex, later: Complex) -> Complex:
    """Two batches of floats in one vector."""
    return Complex(_rounded_pair(earlier.re, later.re), _rounded_pair(earlier.im, later.im))


def dithered(earlier: Value, later: Value, turns: Value) -> Fixed:
    """Floats that are rounded up or down, so that they are right on average as `turns` goes from 0 to 1.

    Each lane is at its own place in that round, and the two halves of a word are opposite.
    """
    places = Value(turns.builder, FLOATS([lane * _SILVER % 1 for lane in range(LANES)])) + turns
    return _rounded_pair(earlier + places.wrapped(), later + (places + 0.5).wrapped())


def _rounded_pair(earlier: Value, later: Value) -> Fixed:
    return paired_halves(earlier + _ROUNDER, later + _ROUNDER, 0)


def paired_halves(earlier: Value, later: Value, half: int) -> Fixed:
    """The low halves (0) or the high halves (1) of the words of two batches."""
    places = [2 * lane + half + batch * 2 * LANES for lane in range(LANES) for batch in (0, 1)]
    return as_fixed(earlier.cast(SHORTS).shuffle(later.cast(SHORTS), places))


def shuffle_bytes(first: Value, second: Value, places: Sequence[int]) -> Value:
    """The same choice within each 16 bytes of two vectors. Places from 16 on are those of `second`."""
    size = BYTES.count
    chosen = [start + place % 16 + place // 16 * size for start in range(0, size, 16) for place in places]
    return first.cast(BYTES).shuffle(second.cast(BYTES), chosen)


def instruction(name: str, result: Any, *operands: Value) -> Value:
    """An x86 instruction, by its name in LLVM."""
    builder = operands[0].builder
    return Value(builder, call(builder, f"llvm.x86.{name}", result, [operand.ir for operand in operands]))
