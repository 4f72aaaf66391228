"""Cross-multiplication, in tiles of two inputs by two, so that the sums stay in registers.

`spectra` is [bin, batch, input] complex vectors. A tile's eight sums are folded into one vector,
each in `LANES // 8` neighbouring lanes, and added to `sums`, which is [bin, tile] vectors.
"""

from typing import Any

import numpy as np

from correlator.engine.lanes import LANES, LINE, POINT, Complex, Memory, Value, codelet
from vlbicore.arrays import FloatArray, IntArray
from vlbicore.jit import stage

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
        places.append([tiles[i // 2, j // 2] * LANES + _FOLDED_PLACE[first + part] * _EACH for part in (0, 1)])
    return np.array(places, dtype=np.int64)


def _plus_product(total: list[Value], a: Complex, b: Complex) -> list[Value]:
    return [total[0] + a.re * b.re + a.im * b.im, total[1] + a.im * b.re - a.re * b.im]


@codelet(returns=8)
def _zeros(spectra: Memory) -> Any:
    return [spectra.load(0).zero()] * 8


@codelet(returns=8)
def _add_tile(totals: list[Value], spectra: Memory, i: Value, j: Value) -> Any:
    rows, columns = ([spectra.get(at), spectra.get(at + POINT)] for at in (i, j))
    return [_plus_product(totals[4 * r + 2 * c :], rows[r], columns[c]) for r in (0, 1) for c in (0, 1)]


@codelet(returns=8)
def _add_diagonal_tile(totals: list[Value], spectra: Memory, i: Value, ahead: Value) -> Any:
    for line in range(0, 2 * POINT, LINE):
        spectra.prefetch(i + ahead + line)
    a, b = spectra.get(i), spectra.get(i + POINT)
    powers = _plus_product(totals[0:], a, a)[0], _plus_product(totals[6:], b, b)[0]
    return [powers[0], totals[1], _plus_product(totals[2:], a, b), totals[4], totals[5], powers[1], totals[7]]


@codelet()
def _fold(totals: list[Value], sums: Memory, at: Value) -> None:
    width = LANES // 2
    while len(totals) > 1:  # each round halves the lanes of a sum, and puts two sums in a vector
        low = [i // (2 * width) * 2 * width + i % width + i // width % 2 * LANES for i in range(LANES)]
        high = [lane + width for lane in low]
        totals = [a.shuffle(b, low) + a.shuffle(b, high) for a, b in zip(totals[::2], totals[1::2], strict=True)]
        width //= 2
    sums.store(at, sums.load(at) + totals[0])


@stage
def accumulate(
    spectra: FloatArray, bins: int, bin_stride: int, batches: int, inputs: int, sums: FloatArray
) -> None:
    """`inputs` is even."""
    out, batch_stride = 0, inputs * POINT
    for k in range(bins):
        first = k * bin_stride
        for i in range(first, first + batch_stride, 2 * POINT):
            totals = _zeros(spectra)
            for batch in range(batches):
                totals = _add_diagonal_tile(totals, spectra, i + batch * batch_stride, 2 * bin_stride)
            _fold(totals, sums, out)
            out += LANES
            for j in range(i + 2 * POINT, first + batch_stride, 2 * POINT):
                totals = _zeros(spectra)
                for batch in range(batches):
                    totals = _add_tile(totals, spectra, i + batch * batch_stride, j + batch * batch_stride)
                _fold(totals, sums, out)
                out += LANES


@stage
def drain(sums: FloatArray, places: IntArray, products: FloatArray) -> None:
    """Move the sums to `products`, which is [bin, pair, real and imaginary], and leave them zero."""
    stride = len(sums) // len(products)
    for k in range(len(products)):
        own, target = sums[k * stride : (k + 1) * stride], products[k]
        for pair in range(len(places)):
            for part in range(2):
                at = np.uint64(places[pair, part])
                target[pair, part] = own[at] + own[at + np.uint64(1)] if _EACH == 2 else own[at]
        for i in range(np.uint64(stride)):
            own[i] = 0
