"""Tuning: putting a fringe rate into each residue's nibble tables and twiddle factors.

Fixed point keeps them as floats too, and rounds them again and again with a changing dither. Errors that stayed
the same would be spurs of a strong line, which no integration averages down.
"""

from typing import Any

from correlator.kernels.codelets import by_number_type, tail
from correlator.kernels.fft import round_twiddles, shift_twiddles
from correlator.kernels.fixed import GOLDEN
from correlator.kernels.fixed_nibbles import round_tables
from correlator.kernels.nibbles import TABLE_FLOATS, fill_tables
from vlbicore.arrays import FloatArray, IntArray
from vlbicore.jit import inline, stage

BATCHES_BETWEEN_ROUNDINGS = 64


@stage
def tune(
    exact: FloatArray, t: Any, integers: IntArray, floats: FloatArray, shift: float, spare: FloatArray
) -> None:
    """For a fringe rate of `shift` bins."""
    for residue in range(t.residues):
        lookup = tail(exact, residue * t.residue_floats)
        first_bin = shift + t.first_bin + residue
        fill_tables(tail(floats, t.samples), t.residues, t.first_radix, first_bin, lookup)
        shift_twiddles(t, integers, floats, first_bin / t.residues, spare, tail(lookup, TABLE_FLOATS))


@inline
def _keep_floats(tuned: FloatArray, exact: FloatArray, t: Any, integers: IntArray, batch: int) -> None:
    """The two arrays are the same."""


@stage
def _round_for_fixed(tuned: IntArray, exact: FloatArray, t: Any, integers: IntArray, batch: int) -> None:
    """`batch` counts from the scan's start."""
    for residue in range(t.residues):
        start = residue * t.residue_floats
        step = batch // BATCHES_BETWEEN_ROUNDINGS + residue
        turns = step * GOLDEN % 1
        round_tables(tail(tuned, start), tail(exact, start), t, turns)
        round_twiddles(tail(tuned, start + TABLE_FLOATS), t, integers, tail(exact, start + TABLE_FLOATS), turns)


round_tuned = by_number_type(_keep_floats, _round_for_fixed)
