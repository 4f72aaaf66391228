"""The fused FX kernel: unpack, fringe-rotate, transform, correct and cross-multiply.

A batch is `LANES` consecutive FFTs, one in each lane of a vector. A transform is one recorded channel
on its way to one input of the cross-multiplication. Fringe rates are in bins, which are turns in one FFT.
A vector holds one batch in floats and two in fixed point, which `span` counts.
The signs and the placing of FFTs are DiFX's; docs/correlator.md gives them.
"""

from typing import Any

import numpy as np

from correlator.kernels import fixed_nibbles, last_pass, nibbles
from correlator.kernels.codelets import batches_in_vector, by_number_type, codelet, tail
from correlator.kernels.cross import BATCH_STRIDE, BATCHES, accumulate, clear, drain, place_of
from correlator.kernels.fft import run_passes
from correlator.kernels.lanes import LANES, POINT, Value
from correlator.kernels.memory import Memory
from correlator.kernels.ramps import start_ramps
from correlator.kernels.scaling import LONGEST_UNCHECKED, has_headroom, is_above_rounding, keep_excess
from correlator.kernels.tables import Samples, Tables, Work
from correlator.kernels.tones import ToneTaps, tap_tones
from correlator.kernels.tuning import BATCHES_BETWEEN_ROUNDINGS, round_tuned, tune
from correlator.kernels.unpack import unpack_residue
from vlbicore.arrays import BoolArray, FloatArray, IntArray
from vlbicore.jit import inline, kernel, stage

# The twiddle factors follow the fringe rate to within this many bins, so that no sample's phase
# is off by more than half as many turns.
_RATE_TOLERANCE = 1e-5
_FIXED_RATE_TOLERANCE = 1e-4  # about the rounding of its twiddle factors
_MOST_DRIFT = 2e-3  # bins across a batch, up to which the first order is good to 5e-6

_first_pass = by_number_type(nibbles.first_pass, fixed_nibbles.first_pass)


@kernel
def correlate_groups(
    tables: Tables, transforms: Any, samples: Samples, work: Work, tones: ToneTaps, edges: IntArray,
    products: FloatArray, is_good: BoolArray,
) -> None:  # fmt: skip
    """Fill `products`, [group, subintegration, bin, pair, 2]. The groups differ in their `transforms` alone.

    The nth subintegration has the batches `edges[n]` to `edges[n + 1]`. A group is not good if fixed point has run
    out of headroom, or if its rounding has added too much to the noise.
    """
    bins = products.shape[2]
    span = batches_in_vector(work.x)
    for group in range(len(transforms)):
        own = Tables(
            transforms[group], tables.integers, tables.floats, tables.places, tables.inputs, tables.bin_stride
        )
        _start_afresh(work)
        for subintegration in range(len(edges) - 1):
            end = edges[subintegration + 1]
            for first in range(edges[subintegration], end, BATCHES * span):
                if not has_headroom(work.excess):
                    break
                count = min(BATCHES * span, end - first)
                # F: the spectra of every input.
                for i in range(len(own.transforms)):
                    _channelise(own, i, samples, work, first, first + count)
                tap_tones(tones, group, own, work, first, count)
                # X: the products of every pair, always over `BATCHES` vectors.
                if count < BATCHES * span:
                    clear(work.spectra, bins, own.bin_stride, own.inputs, count // span)
                accumulate(work.spectra, bins, own.bin_stride, own.inputs, work.sums)
            drain(work.sums, own.places, work.scales, products[group, subintegration])
        is_good[group] = span == 1 or (
            has_headroom(work.excess) and is_above_rounding(own, samples, work, products[group])
        )


@inline
def _start_afresh(work: Work) -> None:
    for i in range(len(work.shifts)):
        work.shifts[i] = np.inf  # no twiddle factors are tuned yet
    for i in range(len(work.excess)):
        work.excess[i] = 0


@stage
def _channelise(tables: Tables, index: int, samples: Samples, work: Work, first: int, end: int) -> None:
    """Put one transform's spectra of the batches from `first` to `end` in `work.spectra`."""
    t = tables.transforms[index]
    lanes = samples.firsts.shape[1]
    integers = tail(tables.integers, 0)
    floats = tail(tables.floats, 0)
    x = tail(work.x, 0)
    span = batches_in_vector(x)
    excess = tail(work.excess, 0)
    spare = tail(work.spare, 0)
    ramps = tail(work.ramps, 0)
    rates = tail(samples.rates[t.stream], 0)
    delays = tail(samples.delays[t.stream], 0)
    fractions = tail(samples.fractions[t.stream], 0)
    weights = tail(samples.weights[t.thread], 0)
    gapped = samples.gapped[t.thread]
    tuned = tail(work.twiddles, t.twiddles)
    exact = tail(work.exact, t.twiddles)
    tuned_rate = work.shifts[index]  # the fringe rate that is in `tuned`
    to_bins = t.lo_hz * t.fft_s  # from a delay rate to a fringe rate
    tolerance = _RATE_TOLERANCE if span == 1 else _FIXED_RATE_TOLERANCE
    per_bin = 1 / t.length
    first_radix = 0 if len(samples.windows) else t.first_radix  # the tables weigh all samples alike
    is_last = index + 1 == len(tables.transforms)

    for vector in range((end - first) // span):
        batch = first + vector * span
        lane = batch * LANES
        row = t.row * lanes + lane * t.row_words
        words = tail(samples.turned, row)

        # The input is too scattered for the processor to foresee, so that of the next batch in turn is fetched.
        next_t = t
        next_lane = lane + span * LANES
        if batch + span == end:
            next_t = tables.transforms[0 if is_last else index + 1]
            next_lane = (end if is_last else first) * LANES
        in_stream = (next_t.stream - t.stream) * lanes + next_lane
        in_thread = (next_t.thread - t.thread) * lanes + next_lane
        for later in range(0, span * LANES, LANES):
            _prefetch(rates, delays, fractions, in_stream + later, weights, in_thread + later)
        words_ahead = next_t.row * lanes + next_lane * next_t.row_words - row

        # 1. Fringe rotation. Its rate is in the twiddle factors, which are made again when it has changed.
        first_rate = rates[lane] * to_bins
        last_rate = rates[lane + span * LANES - 1] * to_bins
        mean_rate = (first_rate + last_rate) / 2
        is_stale = abs(mean_rate - tuned_rate) > tolerance / 2
        if is_stale:
            tuned_rate = mean_rate
            work.shifts[index] = tuned_rate
            tune(exact, t, integers, floats, tuned_rate, spare)
        if is_stale or batch % BATCHES_BETWEEN_ROUNDINGS == 0:
            round_tuned(tuned, exact, t, integers, samples.first_batch + batch)
        rate_change = abs(last_rate - first_rate)
        steady = rate_change <= tolerance
        drift = nibbles.drifts(tail(rates, lane), to_bins, tuned_rate)
        # Samples are looked up in tables if there are some, which then do a first pass of this radix too.
        has_gap = gapped[batch] or gapped[batch + span - 1]
        lookup_radix = first_radix if rate_change <= _MOST_DRIFT and not has_gap else 0

        # 2. The phase across each spectrum: the fringe phase, and a slope for the fraction of a sample.
        # The twiddle factors rotate from the first sample, and the delay is that of the middle one.
        turns = t.turns + tuned_rate / 2
        start_ramps(
            ramps, t, tail(delays, lane), tail(fractions, lane), tail(weights, lane), turns, per_bin, spare
        )
        spectra = tail(work.spectra, place_of(t.input) + vector * BATCH_STRIDE)

        # 3. The FFT, as one shorter FFT for each residue. Its last pass applies that phase.
        for residue in range(t.residues):
            lookup = tail(tuned, residue * t.residue_floats)
            twiddles = tail(lookup, nibbles.TABLE_FLOATS)
            if not lookup_radix:
                unpack_residue(x, t, tables, samples, words, lane, residue, tuned_rate, steady, has_gap, spare)
            start = 0
            while start < t.points:  # the first passes, in blocks that fit the nearest cache
                block = tail(x, start * POINT)
                if lookup_radix:
                    order = tail(integers, t.order + start)
                    _first_pass(block, t, words, order, words_ahead, lookup, drift, steady)
                if not lookup_radix or t.pass_count > 2:
                    run_passes(t, integers, floats, block, t.block, max(lookup_radix, 1), twiddles, excess)
                start += t.block
            if t.block < t.points:
                run_passes(t, integers, floats, x, t.points, t.block, twiddles, excess)
            last_pass.finish(t, residue, x, twiddles, spectra, integers, ramps, per_bin)
        if span > 1 and t.length > LONGEST_UNCHECKED:
            keep_excess(excess, tail(weights, lane))


@codelet()
def _prefetch(
    rates: Memory, delays: Memory, fractions: Memory, in_stream: Value, weights: Memory, in_thread: Value
) -> None:
    for lane in range(0, LANES, 8):
        rates.prefetch(in_stream + lane)
        delays.prefetch(in_stream + lane)
    fractions.prefetch(in_stream)
    weights.prefetch(in_thread)
