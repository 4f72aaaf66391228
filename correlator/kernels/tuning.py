"""Tuning: putting a fringe rate into each residue's nibble tables and twiddle factors."""

from typing import Any

from correlator.kernels.codelets import by_number_type, tail
from correlator.kernels.fft import round_twiddles, shift_twiddles
from correlator.kernels.fixed_nibbles import round_tables
from correlator.kernels.nibbles import TABLE_FLOATS, fill_tables
from vlbicore.arrays import FloatArray, IntArray
from vlbicore.jit import stage


@stage
def _tune_floats(
    tuned: FloatArray, t: Any, integers: IntArray, floats: FloatArray, shift: float, spare: FloatArray
) -> None:
    """For a fringe rate of `shift` bins."""
    for residue in range(t.residues):
        lookup = tail(tuned, residue * t.residue_floats)
        first_bin = shift + t.first_bin + residue
        fill_tables(tail(floats, t.samples), t.residues, t.first_radix, first_bin, lookup)
        shift_twiddles(t, integers, floats, first_bin / t.residues, spare, tail(lookup, TABLE_FLOATS))


@stage
def _tune_fixed(
    tuned: IntArray, t: Any, integers: IntArray, floats: FloatArray, shift: float, spare: FloatArray
) -> None:
    """In floats, and then rounded."""
    exact = tail(spare, 0)
    _tune_floats(exact, t, integers, floats, shift, tail(spare, t.residues * t.residue_floats))
    for residue in range(t.residues):
        start = residue * t.residue_floats
        round_tables(tail(tuned, start), tail(exact, start), t, shift + t.first_bin + residue)
        round_twiddles(tail(tuned, start + TABLE_FLOATS), t, integers, tail(exact, start + TABLE_FLOATS))


tune = by_number_type(_tune_floats, _tune_fixed)
