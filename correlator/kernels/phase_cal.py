"""Folding the packed bits at the period of a phase-cal comb.

Every level is a constant plus a weight for each of its bits, so it is enough to count how often
each bit of the period is set. That takes all of a thread's channels at once, and no unpacking.
"""

from typing import Any

import numpy as np

from correlator.kernels.codelets import codelet
from correlator.kernels.lanes import LANES, Value
from correlator.kernels.memory import Memory
from vlbicore.arrays import BoolArray, IntArray
from vlbicore.jit import kernel, stage

_ROWS = 15  # as many as a four-bit counter holds
_TILES = 17  # of those rows, as many as a byte holds


def _counter(rows: int) -> Any:
    @codelet()
    def count(words: Memory, at: Value, stride: Value, counters: Memory, column: Value, padded: Value) -> None:
        loaded = [words.load(at + stride * row) for row in range(rows)]
        for bit in range(4):
            first, *rest = (word >> bit & 0x11111111 for word in loaded)
            nibbles = sum(rest, first)
            for half in range(2):
                place = padded * (bit + 4 * half) + column
                counters.store(place, counters.load(place) + (nibbles >> 4 * half & 0x0F0F0F0F))

    return count


_count_tile, _count_row = _counter(_ROWS), _counter(1)


@kernel
def fold_bits(
    words: IntArray, valid: BoolArray, frame_words: int, spans: IntArray, first_bit: int, row_words: int,
    counters: IntArray, counter_bytes: IntArray, totals: IntArray, sums: IntArray,
) -> None:  # fmt: skip
    for thread in range(len(valid)):
        for part in range(len(spans)):
            start, end = spans[part, 0], spans[part, 1]
            while start < end:  # one run of valid or invalid frames
                frame = last = start // frame_words
                while (last + 1) * frame_words < end and valid[thread, last + 1] == valid[thread, frame]:
                    last += 1
                stop = min((last + 1) * frame_words, end)
                if valid[thread, frame]:
                    _count_run(words[thread], start, stop, row_words, counters, counter_bytes, totals)
                    _add_run(words[thread], start, stop, first_bit, row_words, totals, sums[part, thread])
                start = stop


@stage
def _count_run(
    words: IntArray,
    start: int,
    stop: int,
    row_words: int,
    counters: IntArray,
    counter_bytes: IntArray,
    totals: IntArray,
) -> None:
    """Set `totals`, [bit of a byte, word of the row, byte], from the whole rows."""
    padded = len(counters) // 8
    rows = (stop - start) // row_words
    for i in range(len(totals)):
        totals[i] = counter_bytes[i] = 0
    for first in range(0, rows, _ROWS * _TILES):
        row = first
        end = min(first + _ROWS * _TILES, rows)
        while row < end:
            whole = row + _ROWS <= end
            for column in range(0, padded, LANES):
                if whole:
                    _count_tile(words, start + row * row_words + column, row_words, counters, column, padded)
                else:
                    _count_row(words, start + row * row_words + column, row_words, counters, column, padded)
            row += _ROWS if whole else 1
        for i in range(len(totals)):
            totals[i] += counter_bytes[i]
        for i in range(len(counters)):
            counters[i] = 0


@stage
def _add_run(
    words: IntArray, start: int, stop: int, first_bit: int, row_words: int, totals: IntArray, sums: IntArray
) -> None:
    """Add the counted rows, and the part of a row that is left, at their places in the period."""
    period = len(sums) - 1
    plane = len(totals) // 8
    rows, left = divmod(stop - start, row_words)
    place = (first_bit + 32 * start) % period
    for column in range(row_words):
        extra = 1 if column < left else 0
        word = np.int64(words[stop - left + column]) if extra else 0
        for bit in range(32):
            ones = totals[np.uint64((bit & 7) * plane + 4 * column + (bit >> 3))] + (word >> bit & 1)
            sums[np.uint64(place)] += 2 * ones - rows - extra
            place = place + 1 if place + 1 < period else 0
    sums[period] += stop - start
