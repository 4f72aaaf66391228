"""Cross-multiplication, in tiles of two inputs by two, so that the sums stay in registers.

`spectra` is [bin, input, batch] complex vectors. A tile's eight sums are folded into one vector,
each in `LANES // 8` neighbouring lanes, and added to `sums`, which is [bin, tile] vectors.
In fixed point a vector holds two batches, and the sums are exact until they are folded, as floats.
"""

from itertools import product
from typing import Any

import numpy as np

from correlator.kernels.codelets import codelet, tail
from correlator.kernels.fixed import Fixed
from correlator.kernels.lanes import FLOATS, LANES, LINE, POINT, Complex, Value
from correlator.kernels.memory import Memory
from vlbicore.arrays import FloatArray, IntArray
from vlbicore.jit import inline, stage

BATCHES = 4  # or pairs of them in fixed point, that are transformed before they are cross-multiplied
BATCH_STRIDE = POINT
_INPUT_STRIDE = BATCHES * POINT
_EACH = LANES // 8
_FOLDED_PLACE = (0, 4, 2, 6, 1, 5, 3, 7)  # where each of the eight sums ends up


def tile_count(inputs: int) -> int:
    pairs = (inputs + 1) // 2
    return pairs * (pairs + 1) // 2


def product_places(inputs: int) -> IntArray:
    """For each pair i ≤ j in turn, the offsets in one bin of `sums` of its real and imaginary part."""
    tiles = {pair: t for t, pair in enumerate(zip(*np.triu_indices((inputs + 1) // 2), strict=True))}
    places = []
    for i, j in zip(*np.triu_indices(inputs), strict=True):
        first = 4 * (i % 2) + 2 * (j % 2)
        own = (i % 2, 7) if i == j else (first, first + 1)  # a tile on the diagonal has four sums, and then zeros
        places.append([tiles[i // 2, j // 2] * LANES + _FOLDED_PLACE[part] * _EACH for part in own])
    return np.array(places, dtype=np.int64)


@inline
def place_of(slot: int) -> int:
    """Where an input starts in a bin."""
    return slot * _INPUT_STRIDE


def _two_inputs(spectra: Memory, batch: int) -> list[Complex]:
    return [spectra.get(slot * _INPUT_STRIDE + batch * BATCH_STRIDE) for slot in (0, 1)]


def _plus(total: Value | None, a: Value, b: Value) -> Value:
    if isinstance(a, Fixed):
        return (total + a.dot(b) if total else a.dot(b)).finished()
    return a.times_plus(b, total) if total else a * b


def _minus(total: Value, a: Value, b: Value) -> Value:
    return (total - a.dot(b)).finished() if isinstance(a, Fixed) else (-a).times_plus(b, total)


def _plus_power(total: Value | None, a: Complex) -> Value:
    return _plus(_plus(total, a.re, a.re), a.im, a.im)


def _plus_product(total: list[Any], a: Complex, b: Complex) -> list[Value]:
    """The real and the imaginary part of a sum, after a × conj(b) is added."""
    re = _plus(_plus(total[0], a.re, b.re), a.im, b.im)
    im = _minus(_plus(total[1], a.im, b.re), a.re, b.im)
    return [re, im]


@codelet()
def _diagonal_tile(spectra: Memory, ahead: Value, sums: Memory) -> None:
    for line in range(0, 2 * _INPUT_STRIDE, LINE):
        spectra.after(ahead).prefetch(line)
    totals: list[Any] = [None] * 4  # the two powers, and the real and imaginary part of the product
    for batch in range(BATCHES):
        a, b = _two_inputs(spectra, batch)
        totals = [_plus_power(totals[0], a), _plus_power(totals[1], b), *_plus_product(totals[2:], a, b)]
    _fold(totals + [totals[0].zero()] * 4, sums)


@codelet()
def _tile(rows: Memory, columns: Memory, sums: Memory) -> None:
    totals: list[Any] = [[None, None]] * 4
    for batch in range(BATCHES):
        pairs = product(_two_inputs(rows, batch), _two_inputs(columns, batch))
        totals = [_plus_product(total, a, b) for total, (a, b) in zip(totals, pairs, strict=True)]
    _fold([part for total in totals for part in total], sums)


def _fold(totals: list[Value], sums: Memory) -> None:
    totals = [total.to(FLOATS) for total in totals]
    width = LANES // 2
    while len(totals) > 1:  # each round halves the lanes of a sum, and puts two sums in a vector
        low = [i // (2 * width) * 2 * width + i % width + i // width % 2 * LANES for i in range(LANES)]
        high = [lane + width for lane in low]
        totals = [a.shuffle(b, low) + a.shuffle(b, high) for a, b in zip(totals[::2], totals[1::2], strict=True)]
        width //= 2
    sums.store(0, sums.load(0) + totals[0])


@stage
def accumulate(spectra: FloatArray, bins: int, bin_stride: int, inputs: int, sums: FloatArray) -> None:
    """`inputs` is even."""
    out = tail(sums, 0)
    for k in range(bins):
        for i in range(inputs >> 1):
            own = tail(spectra, k * bin_stride + 2 * i * _INPUT_STRIDE)
            rows = own
            _diagonal_tile(rows, bin_stride, out)
            out = tail(out, LANES)
            for _ in range(i + 1, inputs >> 1):
                own = tail(own, 2 * _INPUT_STRIDE)
                _tile(rows, own, out)
                out = tail(out, LANES)


@stage
def clear(spectra: FloatArray, bins: int, bin_stride: int, inputs: int, first: int) -> None:
    """Zero the batches from `first` on."""
    for k in range(bins):
        for slot in range(inputs):
            own = tail(spectra, k * bin_stride + place_of(slot))
            for i in range(first * BATCH_STRIDE, _INPUT_STRIDE):
                own[i] = 0


@stage
def drain(sums: FloatArray, places: IntArray, scales: FloatArray, products: FloatArray) -> None:
    """Move the sums to `products`, [bin, pair, 2], times each pair's scale, and clear them."""
    stride = len(sums) // len(products)
    for k in range(len(products)):
        own = sums[k * stride : (k + 1) * stride]
        target = products[k]
        for pair in range(len(places)):
            for part in range(2):
                at = np.uint64(places[pair, part])
                total = own[at] + own[at + np.uint64(1)] if _EACH == 2 else own[at]
                target[pair, part] = total * scales[pair]
        for i in range(np.uint64(stride)):
            own[i] = 0
