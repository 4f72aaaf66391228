"""Unpacking sample by sample, for what the nibble tables cannot take.

That is wide samples, FFTs of an awkward length, FFTs that have lost some of their samples, a window,
and a fringe rate that differs too much from lane to lane.
"""

from typing import Any

from correlator.kernels.codelets import by_number_type, codelet, tail
from correlator.kernels.fixed import rounded
from correlator.kernels.lanes import FLOATS, LANES, POINT, Complex, Value, phasor
from correlator.kernels.memory import Memory
from correlator.kernels.tables import Samples, Tables
from vlbicore.arrays import FloatArray, IntArray
from vlbicore.jit import stage


def _code(words: Memory, taps: Memory, point: Value, extra: Value | int) -> Value:
    return words.load(taps[2 * point]) >> (taps[2 * point + 1] + extra)


@codelet()
def _few_bits(
    x: Memory, point: Value, words: Memory, taps: Memory, levels: Memory, second: Value, sign: Value
) -> None:
    """One sample of one or two bits. Its imaginary part is `second` bits on, times `sign`: 0 for real data."""
    re, im = (levels.load(0).lookup(_code(words, taps, point, extra)) for extra in (0, second))
    x.put(point * POINT, Complex(re, im * sign))


@codelet()
def _many_bits(
    x: Memory, point: Value, words: Memory, taps: Memory, levels: Memory, second: Value, sign: Value, mask: Value
) -> None:
    """Likewise, where `levels` is the lowest level and the even step from each to the next."""
    codes = (_code(words, taps, point, extra) & mask for extra in (0, second))
    re, im = (code.to(FLOATS) * levels[1] + levels[0] for code in codes)
    x.put(point * POINT, Complex(re, im * sign))


@codelet(returns=2)
def _rotation(rates: Memory, lane: Value, scale: Value, bins: Value, time: Value) -> Complex:
    """For each lane's fringe rate plus some `bins`, after `time` FFTs."""
    return phasor(((rates.load(lane) * scale + bins) * -time).wrapped().to(FLOATS))


@codelet()
def _multiply(x: Memory, point: Value, factor: list[Value]) -> None:
    x.put(point * POINT, x.get(point * POINT) * Complex(*factor))


@codelet()
def _weigh(x: Memory, point: Value, weight: Value) -> None:
    value = x.get(point * POINT)
    x.put(point * POINT, Complex(value.re * weight, value.im * weight))


@codelet()
def _multiply_add(x: Memory, point: Value, factor: list[Value], terms: Memory) -> None:
    x.put(point * POINT, x.get(point * POINT) * Complex(*factor) + terms.get(point * POINT))


@stage
def _unpack_floats(
    x: FloatArray, t: Any, tables: Tables, samples: Samples, words: IntArray, lane: int, residue: int,
    shift: float, steady: bool, gapped: bool, spare: FloatArray,
) -> None:  # fmt: skip
    """Fill `x` with one residue's points, and rotate them by what the twiddle factors' `shift` leaves over."""
    order, levels = tail(tables.integers, t.order), tail(tables.floats, t.levels)
    rates = samples.rates[t.stream]
    to_bins = t.lo_hz * t.fft_s
    second = t.bits if t.imaginary else 0  # where the imaginary part starts
    turn = _rotation(rates, lane, to_bins, float(t.first_bin + residue), 1 / t.residues)
    for part in range(t.residues - 1, -1, -1):
        taps = tail(tables.integers, t.taps + 2 * part * t.points)
        later = part < t.residues - 1
        target = tail(x, later * t.points * POINT)
        if t.bits <= 2:
            for point in range(t.points):
                _few_bits(target, point, words, taps, levels, second, t.imaginary)
        else:
            for point in range(t.points):
                _many_bits(target, point, words, taps, levels, second, t.imaginary, (1 << t.bits) - 1)
        if len(samples.windows):
            window = tail(samples.windows[t.stream], part * t.points)
            for point in range(t.points):
                _weigh(target, point, window[order[point]])
        if gapped:
            _blank(t, order, part * t.points, samples, lane, target)
        if later:
            for point in range(t.points):
                _multiply_add(x, point, turn, target)
    if not steady:
        per_sample = 1 / t.length
        for point in range(t.points):
            _multiply(x, point, _rotation(rates, lane, to_bins, -shift, order[point] * per_sample - 0.5))


@stage
def _blank(t: Any, order: IntArray, offset: int, samples: Samples, first_lane: int, x: FloatArray) -> None:
    """Zero the samples from missing frames, in the FFTs that have some of each kind."""
    for lane in range(LANES):
        if 0 < samples.weights[t.thread, first_lane + lane] < 1:
            first = samples.firsts[t.stream, first_lane + lane] + offset
            for point in range(t.points):
                if not samples.valid[t.thread, (first + order[point]) // t.frame_samples]:
                    x[point * POINT + lane] = x[point * POINT + LANES + lane] = 0


@codelet()
def _round_point(x: Memory, earlier: Memory, later: Memory, at: Value, gain: Value) -> None:
    x.put(at, rounded(earlier.get(at) * gain, later.get(at) * gain))


@stage
def _unpack_fixed(
    x: IntArray, t: Any, tables: Tables, samples: Samples, words: IntArray, lane: int, residue: int,
    shift: float, steady: bool, gapped: bool, spare: FloatArray,
) -> None:  # fmt: skip
    """Two batches in floats, and then rounded."""
    size = t.points * POINT
    for batch in range(2):
        own = tail(words, batch * t.row_words * LANES)
        first = lane + batch * LANES
        _unpack_floats(
            tail(spare, batch * size), t, tables, samples, own, first, residue, shift, steady, gapped, spare
        )
    for at in range(0, size, POINT):
        _round_point(x, spare, tail(spare, size), at, t.gain)


unpack_residue = by_number_type(_unpack_floats, _unpack_fixed)
