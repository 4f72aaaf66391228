"""Planning tone streams: a narrow complex band around each tone at each station, made from the FFTs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from correlator.job.model import Band
from correlator.job.windows import bin_response
from correlator.kernels.tones import ToneTaps, fill_taps
from delaymodel import Piecewise
from vlbicore.arrays import FloatArray, IntArray
from vlbicore.scratch import Scratch

LOWEST_RATE_HZ = 12_000  # the rate is under twice this, and a tone 4 kHz off keeps over 0.82 of its amplitude
_SPARE_BINS = 8  # with them, at least 0.96 of a tone's power is used
# The taps are made again when a tone has moved by the less of these: in hertz, and in turns over one FFT.
_RETUNE_HZ = 500
_RETUNE_TURNS = 0.05


@dataclass(frozen=True, eq=False)
class BandTone:
    """A spacecraft's tone, and the band that its stream is cut from."""

    tone: int  # its place among the scan's tones
    band_index: int
    band: Band
    first_row: int  # of the band among its group's bins
    frequency_hz: float
    light_time: Piecewise

    @cached_property
    def first_light_time_s(self) -> float:
        return float(self.light_time(0.0))


class WholeBand(BandTone):
    """Stands for every bin of its band, each as a stream. The phase of `frequency_hz` is taken out of them."""


_Tuning = tuple[slice, IntArray, FloatArray]  # lanes, and the bins and gains that serve them

_NO_TAPS = ToneTaps(
    tunings=np.zeros((0, 4), np.int64),
    rows=np.zeros((0, 0), np.int64),
    gains=np.zeros((0, 0, 0), np.float32),
    turns=np.zeros((0, 0)),
    places=np.zeros(0, np.int64),
    groups=np.zeros(0, np.int64),
    streams=np.zeros((0, 0, 0, 2), np.float32),
)


def stream_shape(fft_s: float, window: str | None = None) -> tuple[int, int]:
    """Into how many samples an FFT is split, and how many FFTs are joined in a sample. One of them is 1.

    An FFT with a window is never split, because its parts would have unequal weights.
    """
    ratio = LOWEST_RATE_HZ * fft_s
    if ratio > 1:
        return 1 if window else math.ceil(ratio - 1e-9), 1
    return 1, math.floor(1 / ratio + 1e-9)


def plan_taps(
    by_group: Sequence[Sequence[BandTone]], ffts: IntArray, fft_s: float, inputs: int, scratch: Scratch,
    window: str | None,
) -> ToneTaps:  # fmt: skip
    """For the tones of some groups of bands, which all have so many inputs."""
    tones = [tone for own in by_group for tone in own]
    if not tones:
        return _NO_TAPS
    groups = np.array([group for group, own in enumerate(by_group) for _ in own])
    if isinstance(tones[0], WholeBand):
        return _tap_every_bin(tones, groups, ffts, fft_s, inputs)
    split, joined = stream_shape(fft_s, window)
    # Of the bins around a tone. With a window the nearest two hold it, and others would let a strong line in.
    count = 2 if window else 2 * split + _SPARE_BINS
    samples = (int(ffts[-1]) // joined - int(ffts[0]) // joined + 1) * split
    turns = scratch.array("turns", (len(tones), len(ffts)), np.float64)
    places = scratch.array("places", len(ffts), np.int64)
    slopes = scratch.array("slopes", len(ffts), np.float64)

    def tuned(tone: BandTone, lanes: slice, own_turns: FloatArray, own_places: IntArray) -> _Tuning:
        rows = np.empty(count, np.int64)
        gains = np.empty((split, 2 * count), np.float32)
        fill_taps(
            ffts[lanes], fft_s, joined, tone.light_time.starts_s, tone.light_time.coefficients,
            tone.first_light_time_s, float(tone.frequency_hz), float(tone.band.lower_hz), tone.band.bins,
            tone.first_row, slopes[lanes], rows, gains, own_turns, own_places,
        )  # fmt: skip
        if window:
            received_hz = tone.frequency_hz * (1 - slopes[lanes][len(own_places) // 2])
            away = np.array([0, 1]) - (received_hz - tone.band.lower_hz) * fft_s % 1
            gains /= np.sinc(away) @ bin_response(window, away)  # so that the tone keeps its amplitude
        return lanes, rows, gains

    tunings = []
    for stream, tone in enumerate(tones):
        whole = tuned(tone, slice(0, len(ffts)), turns[stream], places)
        runs = _runs(slopes, min(_RETUNE_HZ, _RETUNE_TURNS / fft_s) / tone.frequency_hz)
        own = [tuned(tone, run, turns[stream, run].copy(), places[run].copy()) for run in runs] or [whole]
        tunings += [((stream, stream, lanes.start, lanes.stop), rows, gains) for lanes, rows, gains in own]
    table, rows, gains = map(np.array, zip(*tunings, strict=True))
    streams = np.zeros((len(tones), samples, inputs, 2), np.float32)
    return ToneTaps(table, rows, gains, turns, places, groups, streams)


def _runs(slopes: FloatArray, tolerance: float) -> list[slice]:
    """Runs of lanes in which the fractional frequency stays within the tolerance. None if one serves for all."""
    if slopes.max() - slopes.min() < tolerance:
        return []
    edges = 1 + np.flatnonzero(np.diff(np.floor(slopes / tolerance)))
    return [slice(start, stop) for start, stop in pairwise([0, *edges.tolist(), len(slopes)])]


def _tap_every_bin(
    bands: Sequence[BandTone], groups: IntArray, ffts: IntArray, fft_s: float, inputs: int
) -> ToneTaps:
    """A stream for each bin of the bands, with a sample for each FFT."""
    middles_s = (ffts + 0.5) * fft_s
    turns = np.array([own.frequency_hz * (own.light_time(middles_s) - own.first_light_time_s) for own in bands])
    band_of_bin = np.repeat(np.arange(len(bands)), [own.band.bins for own in bands])
    bins = np.arange(len(band_of_bin))
    return ToneTaps(
        tunings=np.column_stack([bins, band_of_bin, np.zeros_like(bins), np.full_like(bins, len(ffts))]),
        rows=np.concatenate([own.first_row + np.arange(own.band.bins) for own in bands]).reshape(-1, 1),
        gains=np.tile(np.array([1, 0], np.float32), (len(bins), 1, 1)),
        turns=turns,
        places=ffts - ffts[0],
        groups=groups[band_of_bin],
        streams=np.zeros((len(bins), int(ffts[-1] - ffts[0]) + 1, inputs, 2), np.float32),
    )
