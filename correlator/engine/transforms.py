"""The plan of one recorded channel's FFT, as the kernel's tables hold it."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from correlator.engine.datastream import Datastream
from correlator.job.model import Channel, Stream
from correlator.kernels import corner_turn, fft, nibbles
from correlator.kernels.coding import Coding
from correlator.kernels.fixed import FULL_SCALE
from correlator.kernels.lanes import LANES, POINT
from correlator.kernels.scaling import plan_scaling, rounding_variance
from vlbicore.arrays import FloatArray, IntArray
from vlbicore.errors import InputError

_BLOCK_POINTS = 256  # of a first-level cache


class Table:
    """Arrays laid end to end. One that is already there is not stored again."""

    def __init__(self, dtype: type) -> None:
        self.dtype = np.dtype(dtype)
        self._offsets: dict[bytes, int] = {}
        self._size = 0

    def add(self, values: Sequence[float] | FloatArray) -> int:
        raw = np.asarray(values, dtype=self.dtype).tobytes()
        if raw not in self._offsets:
            self._offsets[raw] = self._size
            self._size += len(raw) // self.dtype.itemsize
        return self._offsets[raw]

    def array(self) -> FloatArray:
        return np.frombuffer(bytearray().join(self._offsets), dtype=self.dtype)


def describe(
    stream: Stream, index: int, datastream: Datastream, integers: Table, floats: Table
) -> dict[str, float]:
    """The fields of `TRANSFORM` that follow from one recorded channel. Its arrays are added to the tables."""
    channel = stream.channels[index]
    coding = datastream.reader.coding
    thread, place = datastream.reader.places[index] or (0, 0)
    row_words = corner_turn.row_words(coding, datastream.length)
    levels = coding.levels()

    length = datastream.length
    bins = length if coding.is_complex else length // 2
    first_bin = _first_bin(stream, channel, bins)
    imaginary = (-1 if channel.sideband == "L" else 1) * coding.is_complex

    residues = nibbles.residue_count(coding, length)
    points = length // max(residues, 1)
    peak = abs(levels).max() * (math.sqrt(2) if coding.is_complex else 1)  # the modulus of a sample
    passes, order, taps, plain = _fft_tables(coding, length, points)
    scaling = plan_scaling(passes, length)
    last_size = points // passes[-1] if passes[-1] > 1 else bins * points // length
    return {
        "gain": FULL_SCALE / (peak * length / points),  # a point is the sum of one sample for each residue
        "rounding_variance": rounding_variance(length),
        "lo_hz": channel.zero_hz(stream.sampling),
        "thread": datastream.first_thread + thread,
        "length": length,
        "residues": length // points,
        "points": points,
        "bins": bins * points // length,
        "first_bin": first_bin,
        "bits": coding.bits,
        "imaginary": imaginary,  # a lower sideband turns the other way
        "frame_samples": datastream.reader.frame_samples,
        "row": datastream.first_row + thread * datastream.thread_words + place * row_words,
        "row_words": row_words,
        "block": _block_points(points, passes),
        "first_radix": passes[0] if residues else 0,
        "residue_floats": nibbles.TABLE_FLOATS + (points // LANES + 2) * POINT,
        "pass_count": len(passes),
        "last_radix": passes[-1],
        "last_size": last_size,
        "kept": bins * points // length // last_size,
        "passes": integers.add(passes),
        "gains": integers.add(scaling.gains),
        "limits": integers.add(scaling.limits),
        "last_gain": scaling.gains[-1],
        "order": integers.add(order),
        "taps": integers.add(taps),
        "levels": floats.add(np.resize(levels, LANES) if coding.bits <= 2 else [levels[0], levels[1] - levels[0]]),
        "samples": floats.add(nibbles.sample_tables(coding, imaginary)) if residues else 0,
        "plain": floats.add(plain),
    }


def _first_bin(stream: Stream, channel: Channel, bins: int) -> int:
    """The FFT's bin at the channel's lower edge on the sky."""
    if stream.sampling == "complex-dsb":  # the middle of the band is at zero frequency
        if bins % 2:
            raise InputError("double-sideband data need an even nChan")
        return -(bins // 2)
    return -bins if channel.sideband == "L" else 0


def _block_points(points: int, passes: list[int]) -> int:
    """How many points the first passes take at a time, so that they stay in the nearest cache."""
    if points <= 2 * _BLOCK_POINTS:
        return points
    sizes = np.cumprod(passes[:-1])
    return max(sizes[sizes <= max(_BLOCK_POINTS, points // 8)], default=1)


@lru_cache(maxsize=16)
def _fft_tables(coding: Coding, length: int, points: int) -> tuple[list[int], IntArray, IntArray, FloatArray]:
    passes = fft.radices(points, not coding.is_complex)
    order = fft.sample_order(passes)
    taps = corner_turn.tap_table(coding, length, (np.arange(0, length, points)[:, None] + order).ravel())
    return passes, order, taps, fft.twiddle_table(passes).view(float)
