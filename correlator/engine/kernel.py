"""The fused FX kernel: unpack, fringe-rotate, transform, correct and cross-multiply.

A batch is `LANES` consecutive FFTs, and a part is the batches of one integration. The signs and
the placing of FFTs are DiFX's; docs/correlator.md gives them.
"""

from typing import Any, NamedTuple

import numpy as np

from correlator.engine import butterflies as b
from correlator.engine.cross import accumulate, drain
from correlator.engine.fft import last_pass1, last_pass4, last_pass8, run_passes, shift_twiddles
from correlator.engine.lanes import LANES, POINT
from correlator.engine.tones import ToneTaps, tap_tones
from vlbicore.arrays import BoolArray, FloatArray, IntArray
from vlbicore.jit import kernel, stage

# The twiddle factors follow the fringe rate to within this many bins, so that no sample's phase
# is off by more than half as many turns.
_RATE_TOLERANCE = 1e-5

# One recorded channel on its way to one input. The names from `passes` on are offsets in the tables.
TRANSFORM = np.dtype(
    [("lo_hz", "f8"), ("fft_s", "f8"), ("turns", "f8")]
    + [
        (name, "i8")
        for name in (
            "input", "stream", "thread", "length", "bins", "first_bin", "bits", "imaginary", "frame_samples",
            "row", "row_words", "block", "pass_count",
            "passes", "order", "taps", "rows", "levels", "plain", "twiddles",
        )
    ]
)  # fmt: skip


class Tables(NamedTuple):
    """What is fixed for a group of bands that are transformed together."""

    transforms: Any
    integers: IntArray
    floats: FloatArray
    places: IntArray  # of each product in the sums
    inputs: int  # rounded up to an even number
    batches: int  # that are transformed before they are cross-multiplied
    bin_stride: int


class Samples(NamedTuple):
    """One chunk of every stream. The lane axis runs over all of the chunk's FFTs."""

    turned: IntArray
    firsts: IntArray  # [stream, lane], each FFT's first sample, counted from the first frame
    delays: FloatArray  # [stream, lane], at the middle of each FFT
    rates: FloatArray
    fractions: FloatArray  # [stream, lane], in samples
    weights: FloatArray  # [thread, lane]
    valid: BoolArray  # [thread, frame]


class Work(NamedTuple):
    x: FloatArray
    spectra: FloatArray
    sums: FloatArray  # zero between calls
    twiddles: FloatArray
    shifts: FloatArray  # the fringe rate in each transform's twiddle factors, in bins


@kernel
def correlate_parts(
    tables: Tables, samples: Samples, work: Work, tones: ToneTaps, parts: IntArray, products: FloatArray
) -> None:
    """Fill `products`, [part, bin, pair, 2]. Part p is the batches from `parts[p]` to `parts[p + 1]`."""
    for i in range(len(work.shifts)):
        work.shifts[i] = np.inf
    for part in range(len(parts) - 1):
        for first in range(parts[part], parts[part + 1], tables.batches):
            count = min(tables.batches, parts[part + 1] - first)
            for i in range(len(tables.transforms)):
                _channelise(tables, i, samples, work, first, count)
            tap_tones(tones, work.spectra, tables.bin_stride, tables.inputs, first, count, work.x)
            accumulate(work.spectra, products.shape[1], tables.bin_stride, count, tables.inputs, work.sums)
        drain(work.sums, tables.places, products[part])


@stage
def _channelise(tables: Tables, index: int, samples: Samples, work: Work, first: int, count: int) -> None:
    t, x = tables.transforms[index], work.x
    passes, rows = tables.integers[t.passes : t.passes + t.pass_count], tables.integers[t.rows : t.rows + t.bins]
    taps, levels, plain = tables.integers[t.taps :], tables.floats[t.levels :], tables.floats[t.plain :]
    twiddles, roots = work.twiddles[t.twiddles :], plain[2 * (t.length - 1) :]
    rates, weights = samples.rates[t.stream], samples.weights[t.thread]
    delays, fractions = samples.delays[t.stream], samples.fractions[t.stream]
    to_bins, last = t.lo_hz * t.fft_s, passes[t.pass_count - 1]

    for batch in range(first, first + count):
        lane = batch * LANES
        early, late = rates[lane] * to_bins, rates[lane + LANES - 1] * to_bins
        if abs((early + late) / 2 - work.shifts[index]) > _RATE_TOLERANCE / 2:
            work.shifts[index] = (early + late) / 2
            shift_twiddles(plain, passes, work.shifts[index] + t.first_bin, twiddles)
        shift, steady = work.shifts[index], abs(late - early) <= _RATE_TOLERANCE
        torn = False
        for i in range(LANES):
            torn |= (weights[np.uint64(lane + i)] > 0) & (weights[np.uint64(lane + i)] < 1)

        words = samples.turned[t.row * len(rates) + lane * t.row_words :]
        ahead = tables.batches * LANES  # the next round's input is too scattered for the processor to foresee
        for i in range(lane + ahead, lane + ahead + LANES, 8):
            b.prefetch(rates, i)
            b.prefetch(delays, i)
        b.prefetch(fractions, lane + ahead)
        b.prefetch(weights, lane + ahead)
        coming, bits = ahead * t.row_words, t.bits
        direct = steady and not torn and t.bits <= 2 and t.imaginary == 0 and passes[0] == 8
        if not direct:
            _unpack(t, words, taps, levels, x)
            order = tables.integers[t.order : t.order + t.length]
            if torn:
                _blank(t, order, samples, lane, x)
            if not steady:
                for point in range(t.length):
                    b.rotate(x, point, rates, lane, to_bins, shift, order[point] / t.length - 0.5)
        for start in range(0, t.length, t.block):  # the first passes, in blocks that fit the nearest cache
            if direct:
                for point in range(start, start + t.block, 8):
                    b.prefetch(words, coming + (point * bits * LANES >> 5))
                    b.first_butterfly8(x, point, words, taps, levels, twiddles)
            if not direct or t.pass_count > 2:
                run_passes(x, start, start + t.block, passes, 8 if direct else 1, t.block, twiddles, roots)
        if t.block < t.length:
            run_passes(x, 0, t.length, passes, t.block, t.length, twiddles, roots)

        # The twiddle factors rotate from the first sample, and the delay is that of the middle one.
        phases = b.lane_phases(delays, fractions, weights, lane, t.lo_hz, t.turns + shift / 2)
        spectra = work.spectra[((batch - first) * tables.inputs + t.input) * POINT :]
        if last == 4:
            last_pass4(x, t.length, twiddles, phases, t.first_bin, spectra, rows)
        elif last == 8:
            last_pass8(x, t.length, twiddles, phases, t.first_bin, spectra, rows)
        else:
            last_pass1(x, t.length, twiddles, phases, t.first_bin, spectra, rows)


@stage
def _unpack(t: Any, words: IntArray, taps: IntArray, levels: FloatArray, x: FloatArray) -> None:
    second = t.bits if t.imaginary else 0  # where the imaginary part is
    if t.bits <= 2:
        for point in range(t.length):
            b.unpack_few_bits(x, point, words, taps, levels, second, t.imaginary)
    else:
        for point in range(t.length):
            b.unpack_many_bits(x, point, words, taps, levels, second, t.imaginary, (1 << t.bits) - 1)


@stage
def _blank(t: Any, order: IntArray, samples: Samples, first_lane: int, x: FloatArray) -> None:
    """Zero the samples from missing frames, in the FFTs that have some of each kind."""
    for lane in range(LANES):
        if 0 < samples.weights[t.thread, first_lane + lane] < 1:
            first = samples.firsts[t.stream, first_lane + lane]
            for point in range(t.length):
                if not samples.valid[t.thread, (first + order[point]) // t.frame_samples]:
                    x[point * POINT + lane] = x[point * POINT + LANES + lane] = 0
