"""The first pass, straight from packed samples, by looking up four bits at a time.

A nibble holds R samples that are N / R apart: two real ones of 2 bits, say. The bins R m + r of an
FFT of N points are the bins m of an FFT of N / R points, of the sums of those samples times
exp(-2πi r i / R). So an FFT is done as R shorter ones, its *residues*, each from a table of the 16
possible sums. With a table for each point of a butterfly, the fringe rotation is in them too.

A table is one complex vector. Eight lanes cannot hold 16 entries, so there it is two tables of
four, for the halves of a nibble, whose entries are added.
"""

import math
from collections.abc import Callable

import numpy as np

from correlator.engine.corner_turn import NIBBLES
from correlator.engine.dft import dft
from correlator.engine.lanes import FLOATS, LANES, POINT, Complex, Memory, Value, codelet, tail
from correlator.recordings.coding import Coding
from vlbicore.arrays import FloatArray, IntArray
from vlbicore.jit import stage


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
def _add_turned(tables: Memory, i: Value, samples: Memory, j: Value, re: Value, im: Value) -> None:
    tables.put(i, tables.get(i) + samples.get(j) * Complex(re.to(FLOATS), im.to(FLOATS)))


@stage
def fill_tables(samples: FloatArray, residues: int, radix: int, shift: float, tables: FloatArray) -> None:
    """Those of the points of a butterfly, for the residue whose first bin is at `shift`."""
    for i in range(radix * POINT):
        tables[i] = 0
    angle = -2 * math.pi * shift / (residues * radix)
    step, factor = complex(math.cos(angle), math.sin(angle)), 1 + 0j
    for sample in range(residues):
        for point in range(radix):
            _add_turned(tables, point * POINT, samples, sample * POINT, factor.real, factor.imag)
            factor *= step


def _look_up(table: Value, codes: Value) -> Value:
    if LANES == 16:
        return table.permute(codes)
    low, high = (table.shuffle(table, 2 * list(range(first, first + 4))) for first in (0, 4))
    return low.lookup(codes) + high.lookup(codes >> 2)


def _first_pass(radix: int) -> Callable[..., None]:
    count = radix // NIBBLES

    @codelet()
    def butterfly(x: Memory, words: Memory, apart: Value, ahead: Value, tables: Memory) -> None:
        for word in range(count):
            words.prefetch(apart * word + ahead)
        loaded = [words.load(apart * word) for word in range(count)]

        def sample(r: int) -> Complex:
            codes, table = loaded[r % count] >> 4 * (r // count), tables.get(r * POINT)
            return Complex(_look_up(table.re, codes), _look_up(table.im, codes))

        for r, value in dft(sample, range(radix)):
            x.put(r * POINT, value)

    @stage
    def run(
        x: FloatArray, points: int, words: IntArray, order: IntArray, apart: int, ahead: int, tables: FloatArray
    ) -> None:
        """`order` gives each point's sample. Radix 16 takes two vectors of words, which are `apart`."""
        for i in range(points // radix):
            butterfly(tail(x, i * radix * POINT), tail(words, order[i * radix] * LANES), apart, ahead, tables)

    return run


first_pass8, first_pass16 = map(_first_pass, (8, 16))
