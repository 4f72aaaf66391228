"""Tone streams: a narrow complex band around each tone at each station, made from the FFTs.

A sample is the mean of the signal over its interval, after mixing the predicted tone to zero. That
mean is a fixed weighted sum of the bins around the tone, so it costs a few multiplications an FFT.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from correlator.engine.cross import BATCH_STRIDE, place_of
from correlator.engine.lanes import FLOATS, LANES, Complex, Memory, Value, codelet, phasor
from correlator.job.model import Band
from delaymodel.piecewise import Piecewise
from vlbicore.arrays import FloatArray, IntArray
from vlbicore.jit import stage

LOWEST_RATE_HZ = 12_000  # the rate is under twice this, and a tone 4 kHz off keeps over 0.82 of its amplitude
_SPARE_BINS = 8  # with them, at least 0.96 of a tone's power is used


@dataclass(frozen=True, eq=False)
class ToneSite:
    tone: int
    band_index: int
    band: Band
    first_row: int  # of the band among its group's bins
    frequency_hz: float
    light_time: Piecewise


class ToneTaps(NamedTuple):
    rows: IntArray  # [tone, tap], the bins
    gains: FloatArray  # [tone, sample of an FFT, tap × 2]
    turns: FloatArray  # [tone, lane], the predicted phase to be taken out
    places: IntArray  # [lane], each FFT's first sample
    streams: FloatArray  # [tone, sample, input, 2]


def stream_shape(fft_s: float) -> tuple[int, int]:
    """Into how many samples an FFT is split, and how many FFTs are joined in a sample. One of them is 1."""
    ratio = LOWEST_RATE_HZ * fft_s
    return (math.ceil(ratio - 1e-9), 1) if ratio > 1 else (1, math.floor(1 / ratio + 1e-9))


def plan_taps(sites: Sequence[ToneSite], ffts: IntArray, fft_s: float, inputs: int) -> ToneTaps:
    split, joined = stream_shape(fft_s)
    count = 2 * split + _SPARE_BINS
    places = (ffts // joined - ffts[0] // joined) * split if sites else ffts[:1]
    rows, gains = np.zeros((len(sites), count), np.int64), np.zeros((len(sites), split, count), np.complex64)
    turns = np.empty((len(sites), len(ffts)))
    for i, site in enumerate(sites):
        times = (ffts + 0.5) * fft_s
        shifted_hz = site.frequency_hz * (1 - site.light_time.derivative()(times[len(times) // 2]))
        place = (shifted_hz - site.band.lower_hz) * fft_s
        bins = math.floor(place) + 1 - count // 2 + np.arange(count)
        inside = (bins >= 0) & (bins < site.band.bins)
        rows[i] = site.first_row + np.clip(bins, 0, site.band.bins - 1)
        # Phases count from the middle of the FFT, where bin k has turned by k / 2.
        middles = (np.arange(split)[:, None] + 0.5) / split - 0.5
        shape = np.sinc((bins - place) / split) * np.exp(2j * np.pi * ((bins - place) * middles + bins / 2))
        gains[i] = inside * shape / math.sqrt(2 * site.band.bins * split * joined)
        turns[i] = site.frequency_hz * (site.light_time(times) - site.light_time(0.0))
        turns[i] -= (site.frequency_hz - site.band.lower_hz) * times
    streams = np.zeros((len(sites), int(places[-1]) + split if sites else 0, inputs, 2), np.float32)
    return ToneTaps(rows, gains.view(np.float32), turns, places, streams)


@codelet(returns=2)
def _mixer(turns: Memory, lane: Value) -> Any:
    return phasor(turns.load(lane).wrapped().to(FLOATS))


@codelet(returns=2)
def _first_tap(spectra: Memory, at: Value, gains: Memory) -> Any:
    return spectra.get(at) * gains.constant(0)


@codelet(returns=2)
def _add_tap(total: list[Value], spectra: Memory, at: Value, gains: Memory, tap: Value) -> Any:
    return Complex(*total) + spectra.get(at) * gains.constant(2 * tap)


@codelet()
def _put_product(spare: Memory, a: list[Value], b: list[Value]) -> None:
    spare.put(0, Complex(*a) * Complex(*b))


@stage
def tap_tones(
    taps: ToneTaps, spectra: FloatArray, bin_stride: int, inputs: int, first: int, count: int, spare: FloatArray
) -> None:
    """Add the `count` batches in `spectra`, which start at batch `first`, to the streams."""
    for tone in range(len(taps.rows)):
        rows, streams = taps.rows[tone], taps.streams[tone]
        for batch in range(count):
            lane = (first + batch) * LANES
            mixer = _mixer(taps.turns[tone], lane)
            for slot in range(inputs):
                at = place_of(slot) + batch * BATCH_STRIDE
                for sample in range(taps.gains.shape[1]):
                    gains = taps.gains[tone, sample]
                    total = _first_tap(spectra, rows[0] * bin_stride + at, gains)
                    for tap in range(1, len(rows)):
                        total = _add_tap(total, spectra, rows[tap] * bin_stride + at, gains, tap)
                    _put_product(spare, total, mixer)
                    for i in range(LANES):
                        place = np.uint64(taps.places[np.uint64(lane + i)] + sample)
                        streams[place, slot, 0] += spare[i]
                        streams[place, slot, 1] += spare[LANES + i]
