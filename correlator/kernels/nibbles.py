"""The first pass, straight from packed samples, by looking up four bits at a time.

A nibble holds R samples that are N / R apart: two real ones of 2 bits, say. The bins R m + r of an
FFT of N points are the bins m of an FFT of N / R points, of the sums of those samples times
exp(-2πi r i / R). So an FFT is done as R shorter ones, its *residues*, each from a table of the 16
possible sums. With a table for each point of a butterfly, the fringe rotation is in them too.

The tables hold one fringe rate for all lanes. Where the lanes' rates *drift* from it by a little, a
second set of tables gives the change, to first order.

A table is one complex vector. Eight lanes cannot hold 16 entries, so there it is two tables of
four, for the halves of a nibble, whose entries are added.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from correlator.kernels.codelets import codelet, tail
from correlator.kernels.coding import Coding
from correlator.kernels.corner_turn import NIBBLES
from correlator.kernels.dft import dft
from correlator.kernels.lanes import FLOATS, LANES, POINT, Complex, Value
from correlator.kernels.memory import Memory
from vlbicore.arrays import FloatArray, IntArray
from vlbicore.jit import inline, stage

SECOND_SET = 16 * POINT  # where it starts
TABLE_FLOATS = 2 * SECOND_SET


def residue_count(coding: Coding, length: int) -> int:
    """Zero if the samples are too wide for a nibble, or the FFT does not fill whole words."""
    count = 4 // coding.sample_bits
    return count if count and length % (NIBBLES * count) == 0 else 0


def sample_tables(coding: Coding, imaginary: int) -> FloatArray:
    """For each sample of a nibble, its table. `imaginary` is the sign of that part."""
    codes = np.arange(16) >> np.arange(0, 4, coding.bits)[:, None] & (1 << coding.bits) - 1
    parts = coding.levels()[codes]
    values = parts[::2] + 1j * imaginary * parts[1::2] if coding.is_complex else parts + 0j
    if LANES == 8:
        grid = values.reshape(-1, 4, 4)
        values = np.c_[grid.mean(axis=1), grid.mean(axis=2) - grid.mean(axis=(1, 2))[:, None]]
    return np.c_[values.real, values.imag].ravel()


@codelet()
def _add_turned(tables: Memory, samples: Memory, re: Value, im: Value) -> None:
    tables.put(0, tables.get(0) + samples.get(0) * Complex(re.to(FLOATS), im.to(FLOATS)))


@stage
def fill_tables(samples: FloatArray, residues: int, radix: int, shift: float, tables: FloatArray) -> None:
    """Those of the points of a butterfly, for the residue whose first bin is at `shift`."""
    for i in range(radix * POINT):
        tables[i] = tables[SECOND_SET + i] = 0
    spacing = 2 * math.pi / (residues * radix)
    step = complex(math.cos(spacing * shift), -math.sin(spacing * shift))
    factor = 1 + 0j
    for sample in range(residues):
        for point in range(radix):
            own, values = tail(tables, point * POINT), tail(samples, sample * POINT)
            late = spacing * (sample * radix + point) - math.pi  # from the middle of the FFT, in radians a bin
            _add_turned(own, values, factor.real, factor.imag)
            _add_turned(tail(own, SECOND_SET), values, late * factor.imag, -late * factor.real)
            factor *= step


@codelet(returns=1)
def drifts(rates: Memory, to_bins: Value, shift: Value) -> Value:
    """How far each lane's fringe rate is from that of the tables, in bins."""
    return (rates.load(0) * to_bins - shift).to(FLOATS)


def look_up(table: Value, codes: Value) -> Value:
    if LANES == 16:
        return table.permute(codes)
    low, high = (table.shuffle(table, 2 * list(range(first, first + 4))) for first in (0, 4))
    return low.lookup(codes) + high.lookup(codes >> 2)


def _first_pass(radix: int, drifting: bool) -> Callable[..., None]:
    count = radix // NIBBLES

    @codelet()
    def butterfly(
        x: Memory, words: Memory, apart: Value, ahead: Value, tables: Memory, drift: list[Value], late: Value
    ) -> None:
        for word in range(count):
            words.prefetch(apart * word + ahead)
        loaded = [words.load(apart * word) for word in range(count)]

        def entry(r: int, start: int) -> Complex:
            codes = loaded[r % count] >> 4 * (r // count)
            table = tables.get(start + r * POINT)
            return Complex(look_up(table.re, codes), look_up(table.im, codes))

        def drifted(r: int) -> Complex:
            value = entry(r, SECOND_SET).times_plus(drift[0], entry(r, 0))
            return Complex(value.im, -value.re).times_plus(drift[0] * late, value)

        for r, value in dft(drifted if drifting else lambda r: entry(r, 0), range(radix)):
            x.put(r * POINT, value)

    @stage
    def run(
        t: Any, x: FloatArray, words: IntArray, order: IntArray, ahead: int, tables: FloatArray, drift: Any
    ) -> None:
        apart = t.row_words * LANES // count
        per_sample = 2 * math.pi / t.length
        for i in range(t.block // radix):
            sample = order[i * radix]
            own = tail(words, sample * LANES)
            late = sample * per_sample
            butterfly(tail(x, i * radix * POINT), own, apart, ahead, tables, drift, late)

    return run


_steady8, _drifting8 = _first_pass(8, False), _first_pass(8, True)
# Eight lanes never have a plan with radix 16, so they need not compile it.
_steady16, _drifting16 = (_first_pass(16, False), _first_pass(16, True)) if LANES == 16 else (_steady8, _drifting8)


@inline
def first_pass(
    x: FloatArray,
    t: Any,
    words: IntArray,
    order: IntArray,
    ahead: int,
    tables: FloatArray,
    drift: Any,
    steady: bool,
) -> None:
    """On one block of points, of which `order` gives the samples. The words `ahead` are prefetched."""
    given = t, x, words, order, ahead, tables, drift
    if t.first_radix == 16 and steady:
        _steady16(*given)
    elif t.first_radix == 16:
        _drifting16(*given)
    elif steady:
        _steady8(*given)
    else:
        _drifting8(*given)
