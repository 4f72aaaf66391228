"""Kernels that place each FFT in a recording, and measure what is there."""

import numpy as np

from vlbicore.arrays import BoolArray, FloatArray, IntArray
from vlbicore.jit import kernel

STATE_RUNS, _RUN_SAMPLES = 8, 512  # the samples of a chunk that are counted for the sampler statistics


@kernel
def place_ffts(
    ffts: IntArray,
    length: int,
    rate_hz: float,
    offset_s: float,
    like_difx: bool,
    starts: FloatArray,
    coefficients: FloatArray,
    firsts: IntArray,
    delays: FloatArray,
    rates: FloatArray,
    fractions: FloatArray,
) -> None:
    """Each FFT's delay and rate at its middle, the nearest first sample, and the fraction left over.

    `ffts` never falls, and counts from the scan's start, which is `offset_s` after sample 0.
    `starts` and `coefficients` are the pieces of the delay polynomial.
    """
    piece, fft_s = 0, length / rate_hz
    for i in range(len(ffts)):
        time = (ffts[i] + 0.5) * fft_s
        while piece + 1 < len(starts) and time >= starts[piece + 1]:
            piece += 1
        since, own, delay, rate = time - starts[piece], coefficients[piece], 0.0, 0.0
        for power in range(len(own) - 1, -1, -1):
            rate = rate * since + delay
            delay = delay * since + own[np.uint64(power)]
        shift = (offset_s - delay) * rate_hz
        whole = np.floor(shift + 0.5)
        if not like_difx:
            delay -= rate * (shift - whole) / rate_hz
        firsts[i], delays[i], rates[i], fractions[i] = (
            ffts[i] * length + np.int64(whole),
            delay,
            rate,
            shift - whole,
        )


@kernel
def valid_fractions(
    firsts: IntArray, used: FloatArray, length: int, frame_samples: int, valid: BoolArray, weights: FloatArray
) -> None:
    """The fraction of each FFT that lies in valid frames, times `used`."""
    for i in range(len(firsts)):
        good, end = 0, firsts[i] + length
        for frame in range(firsts[i] // frame_samples, (end - 1) // frame_samples + 1):
            if valid[frame]:
                good += min(end, (frame + 1) * frame_samples) - max(firsts[i], frame * frame_samples)
        weights[i] = used[i] * good / length


@kernel
def count_states(payload: IntArray, valid: BoolArray, payload_bytes: int, parts: int, counts: IntArray) -> None:
    """Add to `counts`, [channel, 2-bit code], from runs of samples spread over the valid frames."""
    channels, shift = len(counts), parts - 1
    run_bytes = min(payload_bytes, _RUN_SAMPLES * channels // 4)
    for run in range(STATE_RUNS):
        frame, end = run * len(valid) // STATE_RUNS, (run + 1) * len(valid) // STATE_RUNS
        while frame < end and not valid[frame]:
            frame += 1
        if frame < end:
            for i in range(run_bytes):
                byte = payload[np.uint64(frame * payload_bytes + i)]
                for k in range(4):
                    counts[np.uint64((4 * i + k) >> shift & channels - 1), np.uint64(byte >> 2 * k & 3)] += 1
