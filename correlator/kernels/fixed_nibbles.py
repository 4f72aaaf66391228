"""The first pass in fixed point. `nibbles.py` describes the method, and makes the tables in floats.

With AVX-512 a table is its 16 entries, twice over, and one instruction looks up a vector. AVX2 can only
look up bytes, so there the low bytes and the high bytes of the entries are tables of their own. That
gives 32 entries at a time, which are those of two butterflies.

A fringe rate that drifts from lane to lane is followed at the middle of each FFT, but not within it.
At the largest drift that comes here, that adds 1e-6 of the noise power.
"""

from collections.abc import Callable
from typing import Any

from correlator.kernels.codelets import codelet, tail
from correlator.kernels.corner_turn import NIBBLES
from correlator.kernels.dft import dft
from correlator.kernels.fixed import (
    BYTES,
    GOLDEN,
    SHORTS,
    as_fixed,
    dithered,
    instruction,
    paired_halves,
    shuffle_bytes,
)
from correlator.kernels.lanes import LANES, POINT, WORDS, Complex, Value
from correlator.kernels.memory import Memory
from correlator.kernels.nibbles import SECOND_SET, look_up
from vlbicore.arrays import FloatArray, IntArray
from vlbicore.jit import inline, stage

BUTTERFLIES = 1 if LANES == 16 else 2  # at a time


@codelet()
def _round_table(table: Memory, exact: Memory, gain: Value, turns: Value) -> None:
    """That of one point."""
    values = exact.get(0) * gain
    even, odd = (Value(gain.builder, WORDS(list(range(first, 2 * LANES, 2)))) for first in (0, 1))
    re = dithered(look_up(values.re, even), look_up(values.re, odd), turns)
    im = dithered(look_up(values.im, even), look_up(values.im, odd), -turns)
    _put_table(table, Complex(re, im))


@stage
def round_tables(tables: IntArray, exact: FloatArray, t: Any, turns: float) -> None:
    """From what `nibbles.fill_tables` gives, with the dither at `turns`. They also divide by the radix."""
    gain = t.gain / t.first_radix
    for point in range(t.first_radix):
        _round_table(tail(tables, point * POINT), tail(exact, point * POINT), gain, turns + point * GOLDEN)


def _put_table(table: Memory, entries: Complex) -> None:
    if LANES == 16:
        table.put(0, entries)
        return
    parts = (entries.re.cast(BYTES), entries.im.cast(BYTES))
    for byte, start in enumerate((0, SECOND_SET)):
        table.put(start, Complex(*(part.shuffle(part, 2 * list(range(byte, 32, 2))) for part in parts)))


def _both_batches(words: Memory, at: Value | int, batch_words: Value, ahead: Value) -> list[Value]:
    """The words `ahead` are prefetched."""
    batches = (words.after(at), words.after(at).after(batch_words))
    for own in batches:
        own.prefetch(ahead)
    return [own.load(0) for own in batches]


def _by_words(radix: int) -> Any:
    count = radix // NIBBLES

    @codelet()
    def butterfly(
        x: Memory, words: Memory, order: Memory, batch_words: Value, ahead: Value, tables: Memory
    ) -> None:
        own = words.after(order[0] * LANES)
        apart = batch_words >> count - 1
        loaded = [_both_batches(own, apart * word, batch_words, ahead) for word in range(count)]

        def entry(r: int) -> Complex:
            half, nibble = divmod(r // count, NIBBLES // 2)
            earlier, later = loaded[r % count]
            codes = paired_halves(earlier, later, half) >> 4 * nibble
            table = tables.get(r * POINT)
            found = (instruction("avx512.permvar.hi.512", SHORTS, part, codes) for part in (table.re, table.im))
            return Complex(*map(as_fixed, found))

        for r, value in dft(entry, range(radix)):
            x.put(r * POINT, value)

    return butterfly


def _interleaved(first: Value, second: Value, size: int) -> list[Value]:
    """Runs of `size` bytes from each in turn: those of the lower 8 bytes in 16, and then those of the upper."""
    places = [run + own + byte for run in range(0, 8, size) for own in (0, 16) for byte in range(size)]
    return [shuffle_bytes(first, second, [start + place for place in places]) for start in (0, 8)]


@codelet()
def _by_bytes(x: Memory, words: Memory, order: Memory, batch_words: Value, ahead: Value, tables: Memory) -> None:
    """Two butterflies of radix 8."""
    # Transpose the words, so that vector n has byte n of each FFT of both butterflies.
    by_byte = [4 * word + byte for byte in range(4) for word in range(4)]
    butterflies = []
    for first in (0, 8):
        batches = _both_batches(words, order[first] * LANES, batch_words, ahead)
        earlier, later = (shuffle_bytes(own, own, by_byte) for own in batches)
        butterflies.append(_interleaved(earlier, later, 1))
    planes = [
        plane for first, second in zip(*butterflies, strict=True) for plane in _interleaved(first, second, 8)
    ]

    def entry(r: int) -> Complex:
        """That of the second butterfly waits in `x`."""
        codes = (planes[r // 2].cast(SHORTS) >> 4 * (r % 2) & 0x0F0F).cast(BYTES)
        parts = []
        for part in (0, LANES):
            low, high = (tables.load(start + r * POINT + part).cast(BYTES) for start in (0, SECOND_SET))
            low, high = (instruction("avx2.pshuf.b", BYTES, table, codes) for table in (low, high))
            first, second = _interleaved(low, high, 1)
            x.store((8 + r) * POINT + part, second)
            parts.append(as_fixed(first))
        return Complex(*parts)

    for r, value in dft(entry, range(8)):
        x.put(r * POINT, value)
    for r, value in dft(lambda r: x.get((8 + r) * POINT), range(8)):
        x.put((8 + r) * POINT, value)


def _first_pass(butterflies: Any, points: int) -> Callable[..., None]:
    @stage
    def run(x: IntArray, t: Any, words: IntArray, order: IntArray, ahead: int, tables: IntArray) -> None:
        batch_words = t.row_words * LANES
        for i in range(t.block // points):
            butterflies(tail(x, i * points * POINT), words, tail(order, i * points), batch_words, ahead, tables)

    return run


# Eight lanes never have a plan with radix 16.
_pass8 = _first_pass(_by_words(8) if LANES == 16 else _by_bytes, 8 * BUTTERFLIES)
_pass16 = _first_pass(_by_words(16), 16) if LANES == 16 else _pass8


@inline
def first_pass(
    x: IntArray, t: Any, words: IntArray, order: IntArray, ahead: int, tables: FloatArray, drift: Any, steady: bool
) -> None:
    """As `nibbles.first_pass`, for two batches."""
    if t.first_radix == 16:
        _pass16(x, t, words, order, ahead, tables)
    else:
        _pass8(x, t, words, order, ahead, tables)
