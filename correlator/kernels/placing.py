"""Kernels that place each FFT in a recording, and measure what is there."""

import numpy as np

from correlator.kernels.codelets import tail
from vlbicore.arrays import BoolArray, FloatArray, IntArray
from vlbicore.jit import brief_kernel, stage

_RUN_FFTS = 512
STATE_RUNS = 16  # the runs of a chunk's samples that are counted for the sampler statistics
_RUN_SAMPLES = 512
# What a nibble adds to a word of eight tallies: a byte for each code of each of its two samples.
_TALLIES = np.array([1 << 8 * (nibble & 3) | 1 << 32 + 8 * (nibble >> 2) for nibble in range(16)], np.uint64)
_MOST_TALLIED = 255


@stage
def evaluate_pieces(
    ffts: IntArray,
    fft_s: float,
    starts: FloatArray,
    coefficients: FloatArray,
    values: FloatArray,
    slopes: FloatArray,
) -> None:
    """A piecewise polynomial and its slope at the middle of each FFT. `ffts` never falls."""
    piece = first = 0
    while first < len(ffts):  # runs within one piece, of which each step is then a loop over vectors
        while piece + 1 < len(starts) and (ffts[first] + 0.5) * fft_s >= starts[piece + 1]:
            piece += 1
        count = min(_RUN_FFTS, len(ffts) - first)
        while piece + 1 < len(starts) and (ffts[first + count - 1] + 0.5) * fft_s >= starts[piece + 1]:
            count -= 1
        own = tail(ffts, first)
        value = tail(values, first)
        slope = tail(slopes, first)
        start = starts[piece]
        highest = coefficients[piece, -1]
        for i in range(count):
            value[i] = highest
            slope[i] = 0
        for power in range(coefficients.shape[1] - 2, -1, -1):
            coefficient = coefficients[piece, power]
            for i in range(count):
                since = (own[i] + 0.5) * fft_s - start
                slope[i] = slope[i] * since + value[i]  # Horner's rule, for both
                value[i] = value[i] * since + coefficient
        first += count


@brief_kernel
def place_ffts(
    ffts: IntArray, length: int, rate_hz: float, offset_s: float, like_difx: bool, frame_samples: int,
    starts: FloatArray, coefficients: FloatArray,
    firsts: IntArray, delays: FloatArray, rates: FloatArray, fractions: FloatArray,
) -> tuple[int, int]:  # fmt: skip
    """Each FFT's delay and rate at its middle, the nearest first sample, and the fraction left over.

    `ffts` counts from the scan's start, which is `offset_s` after sample 0. `starts` and `coefficients`
    are the pieces of the delay polynomial. Returns the lowest and the highest first sample; `firsts`
    counts from the frame that holds the lowest.
    """
    evaluate_pieces(ffts, length / rate_hz, starts, coefficients, delays, rates)
    lowest = 1 << 62
    highest = -lowest
    per_sample = 0.0 if like_difx else 1 / rate_hz  # DiFX keeps the delay of the ideal FFT's middle
    for i in range(len(ffts)):
        shift = (offset_s - delays[i]) * rate_hz
        whole = np.floor(shift + 0.5)
        first = ffts[i] * length + np.int64(whole)
        fraction = shift - whole
        delays[i] -= rates[i] * fraction * per_sample
        firsts[i] = first
        fractions[i] = fraction
        lowest = min(lowest, first)
        highest = max(highest, first)
    origin = lowest - lowest % frame_samples
    for i in range(len(ffts)):
        firsts[i] -= origin
    return lowest, highest


@brief_kernel
def valid_fractions(
    firsts: IntArray, used: FloatArray, length: int, frame_samples: int, valid: BoolArray, weights: FloatArray
) -> None:
    """The fraction of each FFT that lies in valid frames, times `used`."""
    for i in range(len(firsts)):
        good = 0
        end = firsts[i] + length
        for frame in range(firsts[i] // frame_samples, (end - 1) // frame_samples + 1):
            if valid[frame]:
                good += min(end, (frame + 1) * frame_samples) - max(firsts[i], frame * frame_samples)
        weights[i] = used[i] * good / length


@brief_kernel
def count_states(payloads: IntArray, valid: BoolArray, payload_bytes: int, parts: int, counts: IntArray) -> None:
    """Add to `counts`, [thread, channel, 2-bit code], from runs of samples spread over the valid frames."""
    for thread in range(len(valid)):
        _count_thread(payloads[thread], valid[thread], payload_bytes, parts, counts[thread])


@stage
def _count_thread(payload: IntArray, valid: BoolArray, payload_bytes: int, parts: int, counts: IntArray) -> None:
    channels = len(counts)
    shift = parts - 1
    period = max(channels * parts // 4, 1)  # bytes, after which the channels repeat
    run_bytes = min(payload_bytes, _RUN_SAMPLES * channels // 4)
    for run in range(STATE_RUNS):
        frame = run * len(valid) // STATE_RUNS
        end = (run + 1) * len(valid) // STATE_RUNS
        while frame < end and not valid[frame]:
            frame += 1
        if frame < end:
            start = frame * payload_bytes
            for place in range(min(period, run_bytes)):
                for first in range(place, run_bytes, _MOST_TALLIED * period):
                    stop = min(first + _MOST_TALLIED * period, run_bytes)
                    _count_bytes(tail(payload, start), first, stop, period, shift, counts)


@stage
def _count_bytes(payload: IntArray, first: int, end: int, period: int, shift: int, counts: IntArray) -> None:
    """Bytes that hold the same channels. `low` and `high` have the tallies of their two nibbles."""
    low = np.uint64(0)
    high = np.uint64(0)
    for i in range(first, end, period):
        byte = np.uint64(payload[i])
        low += _TALLIES[byte & np.uint64(15)]
        high += _TALLIES[byte >> np.uint64(4)]
    for sample in range(4):
        tallies = (high if sample >= 2 else low) >> np.uint64(32 * (sample % 2))
        channel = (4 * first + sample) >> shift & len(counts) - 1
        for code in range(4):
            counts[channel, code] += np.int64(tallies >> np.uint64(8 * code) & np.uint64(255))
