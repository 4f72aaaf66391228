"""The arrays that the kernel is given."""

from typing import Any, NamedTuple

import numpy as np

from vlbicore.arrays import BoolArray, FloatArray, IntArray

# In fixed point, the samples are multiplied by the `gain`.
_MEASURES = ("lo_hz", "fft_s", "turns", "gain", "rounding_variance")
_INPUT = ("input", "autocorrelation", "stream", "thread", "bits", "imaginary", "frame_samples", "row", "row_words")
# An FFT of `length` samples is done as some `residues` of `points` each, and keeps `bins` of each of them.
_SHAPE = ("length", "residues", "points", "bins", "first_bin")
# `first_radix` is 0 where the nibble tables cannot be used. The first passes run on a `block` of points at a time.
_PLAN = ("pass_count", "first_radix", "block", "last_radix", "last_size", "kept", "last_gain")
_IN_INTEGERS = ("passes", "gains", "limits", "order", "taps", "rows")
_IN_FLOATS = ("levels", "samples", "plain")
_IN_TWIDDLES = ("twiddles", "residue_floats")  # each residue has its nibble tables, and then its twiddle factors

# One recorded channel on its way to one input.
TRANSFORM = np.dtype(
    [(name, "f8") for name in _MEASURES]
    + [(name, "i8") for name in _INPUT + _SHAPE + _PLAN + _IN_INTEGERS + _IN_FLOATS + _IN_TWIDDLES]
)


class Tables(NamedTuple):
    """What is fixed for a group of bands that are transformed together."""

    transforms: Any
    integers: IntArray
    floats: FloatArray
    places: IntArray  # of each product in the sums
    inputs: int  # rounded up to an even number
    bin_stride: int


class Samples(NamedTuple):
    """One chunk of every stream. The lane axis runs over all of the chunk's FFTs."""

    turned: IntArray
    firsts: IntArray  # [stream, lane], each FFT's first sample, counted from the first frame
    delays: FloatArray  # [stream, lane], at the middle of each FFT
    rates: FloatArray
    fractions: FloatArray  # [stream, lane], in samples
    weights: FloatArray  # [thread, lane]
    gapped: BoolArray  # [thread, batch], whether an FFT has lost some of its samples but not all
    valid: BoolArray  # [thread, frame]
    windows: FloatArray  # [stream, sample of an FFT]; no rows where there is no window
    first_batch: int  # about where the chunk starts in its scan, which sets the dither of fixed point


class Work(NamedTuple):
    """Working memory. The first four arrays are float32, or int32 to choose fixed point."""

    x: FloatArray
    spectra: FloatArray
    twiddles: FloatArray
    ramps: FloatArray
    exact: FloatArray  # the twiddle factors before they are rounded; in floats, the same array
    sums: FloatArray  # zero between calls
    spare: FloatArray
    scales: FloatArray  # [pair], which undo the gain of fixed point
    input_scales: FloatArray  # [input], likewise
    excess: IntArray  # see `scaling.check_headroom`
    shifts: FloatArray  # the fringe rate in each transform's twiddle factors, in bins
    most_added: float  # see `scaling.is_above_rounding`
