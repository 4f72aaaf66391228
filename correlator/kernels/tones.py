"""Tone streams: a narrow complex band around each tone at each station, made from the FFTs.

A sample is the mean of the signal over its interval, after mixing the predicted tone to zero. That
mean is a fixed weighted sum of the bins around the tone, so it costs a few multiplications an FFT.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from correlator.kernels.codelets import batches_in_vector, codelet, tail
from correlator.kernels.cross import BATCH_STRIDE, place_of
from correlator.kernels.fixed import as_fixed
from correlator.kernels.lanes import FLOATS, LANES, Complex, Value, phasor
from correlator.kernels.memory import Memory
from correlator.kernels.placing import evaluate_pieces
from correlator.kernels.tables import Tables, Work
from vlbicore.arrays import FloatArray, IntArray
from vlbicore.jit import brief_kernel, stage


class ToneTaps(NamedTuple):
    """A tuning is the taps of one stream over a run of lanes. A tone whose frequency moves has several."""

    tunings: IntArray  # [tuning, 4]: its stream, its row of `turns`, its first lane, and the lane after its last
    rows: IntArray  # [tuning, tap], the bins
    gains: FloatArray  # [tuning, sample of an FFT, tap × 2]
    turns: FloatArray  # [tone, lane], the predicted phase to be taken out
    places: IntArray  # [lane], each FFT's first sample
    groups: IntArray  # [stream], the group of bands that it is cut from
    streams: FloatArray  # [stream, sample, input, 2]


@brief_kernel
def fill_taps(
    ffts: IntArray, fft_s: float, joined: int, starts: FloatArray, coefficients: FloatArray,
    first_light_time_s: float, tone_hz: float, lower_hz: float, bins: int, first_row: int,
    slopes: FloatArray, rows: IntArray, gains: FloatArray, turns: FloatArray, places: IntArray,
) -> None:  # fmt: skip
    """`starts` and `coefficients` are the pieces of the light time."""
    evaluate_pieces(ffts, fft_s, starts, coefficients, turns, slopes)
    split = len(gains)

    # Each FFT's predicted phase of the tone, and its first sample in the stream.
    sample = 0
    end = (ffts[0] // joined + 1) * joined
    for i in range(len(ffts)):
        middle_s = (ffts[i] + 0.5) * fft_s
        turns[i] = tone_hz * (turns[i] - first_light_time_s) - (tone_hz - lower_hz) * middle_s
        while ffts[i] >= end:
            sample += split
            end += joined
        places[i] = sample

    # The mean over a sample's interval weighs the bins with a sinc function, centred on the received tone.
    tone_bin = (tone_hz * (1 - slopes[len(ffts) // 2]) - lower_hz) * fft_s
    scale = 1 / math.sqrt(2 * bins * split * joined)
    for tap in range(len(rows)):
        k = math.floor(tone_bin) + 1 - len(rows) // 2 + tap
        rows[tap] = first_row + min(max(k, 0), bins - 1)
        off = math.pi * (k - tone_bin) / split
        sinc = math.sin(off) / off if off else 1.0
        gain = scale * sinc if 0 <= k < bins else 0.0
        for sample in range(split):  # phases count from the middle of the FFT, where bin k has turned by k / 2
            angle = off * (2 * sample + 1 - split) + math.pi * (k % 2)
            gains[sample, 2 * tap] = gain * math.cos(angle)
            gains[sample, 2 * tap + 1] = gain * math.sin(angle)


@codelet(returns=2)
def _mixer(turns: Memory, lane: Value) -> Any:
    return phasor(turns.load(lane).wrapped().to(FLOATS))


def _bin(spectra: Memory, at: Value, half: Value) -> Complex:
    """One batch as floats. In fixed point it is that `half` of the vector."""
    value = spectra.get(at)
    return Complex(as_fixed(value.re).batch(half), as_fixed(value.im).batch(half)) if spectra.is_fixed else value


@codelet(returns=2)
def _first_tap(spectra: Memory, at: Value, half: Value, gains: Memory) -> Any:
    return _bin(spectra, at, half) * gains.constant(0)


@codelet(returns=2)
def _add_tap(total: list[Value], spectra: Memory, at: Value, half: Value, gains: Memory, tap: Value) -> Any:
    return Complex(*total) + _bin(spectra, at, half) * gains.constant(2 * tap)


@codelet()
def _put_product(spare: Memory, a: list[Value], b: list[Value], scale: Value) -> None:
    spare.put(0, Complex(*a) * Complex(*b) * scale)


@stage
def tap_tones(taps: ToneTaps, group: int, tables: Tables, work: Work, first: int, count: int) -> None:
    """Add the `count` batches in `work.spectra`, which start at batch `first`, to the streams."""
    spectra = tail(work.spectra, 0)
    spare = tail(work.spare, 0)
    bin_stride = tables.bin_stride
    for tuning in range(len(taps.rows)):
        if taps.groups[taps.tunings[tuning, 0]] != group:
            continue
        rows = taps.rows[tuning]
        streams = taps.streams[taps.tunings[tuning, 0]]
        turns = taps.turns[taps.tunings[tuning, 1]]
        for batch in range(count):
            lane = (first + batch) * LANES
            start = max(taps.tunings[tuning, 2] - lane, 0)
            stop = min(taps.tunings[tuning, 3] - lane, LANES)
            if start >= stop:
                continue
            mixer = _mixer(turns, lane)
            vector, half = divmod(batch, batches_in_vector(spectra))
            for slot in range(tables.inputs):
                at = place_of(slot) + vector * BATCH_STRIDE
                for sample in range(taps.gains.shape[1]):
                    gains = taps.gains[tuning, sample]
                    total = _first_tap(spectra, rows[0] * bin_stride + at, half, gains)
                    for tap in range(1, len(rows)):
                        total = _add_tap(total, spectra, rows[tap] * bin_stride + at, half, gains, tap)
                    _put_product(spare, total, mixer, work.input_scales[slot])
                    for i in range(start, stop):
                        place = np.uint64(taps.places[np.uint64(lane + i)] + sample)
                        streams[place, slot, 0] += spare[i]
                        streams[place, slot, 1] += spare[LANES + i]
