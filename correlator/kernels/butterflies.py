"""The codelets of the FFT, which decimates in time and works in place on `x`.

A butterfly of radix r takes r points `step` floats apart from `at`, and multiplies all but the
first by the twiddle factors from `twiddle` on.
"""

from collections.abc import Iterator
from typing import Any

from correlator.kernels.codelets import codelet
from correlator.kernels.dft import dft
from correlator.kernels.fixed import SHORTS, dithered
from correlator.kernels.lanes import FLOATS, LANES, Complex, Value
from correlator.kernels.memory import Memory


def transformed(
    x: Memory, step: Value, twiddles: Memory, radix: int, gain: Value
) -> Iterator[tuple[int, Complex]]:
    """In fixed point the first point is multiplied by the `gain`, which the twiddle factors hold for the rest."""

    def point(r: int) -> Complex:
        return x.after(step * r).get(0)

    def twiddle(r: int) -> Complex:
        return twiddles.constant(2 * (r - 1))

    if x.is_fixed and radix > 1:
        return dft(lambda r: point(r) * (twiddle(r) if r else gain.to(SHORTS)), range(radix))
    return dft(point, range(radix), twiddle)


def _butterfly(radix: int) -> Any:
    @codelet()
    def butterfly(x: Memory, at: Value, step: Value, twiddles: Memory, twiddle: Value, gain: Value) -> None:
        for r, value in transformed(x.after(at), step, twiddles.after(twiddle), radix, gain):
            x.after(at).after(step * r).put(0, value)

    return butterfly


butterfly2, butterfly3, butterfly4, butterfly5, butterfly8, butterfly16 = map(_butterfly, (2, 3, 4, 5, 8, 16))


@codelet()
def add_product(total: Memory, i: Value, x: Memory, j: Value, factors: Memory, k: Value, keep: Value) -> None:
    """total[i] = keep × total[i] + x[j] × factors[k], for radices that have no butterfly of their own."""
    before = total.get(i)
    flag = keep.to(FLOATS)
    total.put(
        i, Complex(before.re.unless_zero(flag), before.im.unless_zero(flag)) + x.get(j) * factors.constant(k)
    )


@codelet()
def multiply_pairs(products: Memory, first: Memory, second: Memory) -> None:
    """One vector of complex numbers that are each two neighbouring floats."""
    a = first.load(0)
    b = second.load(0)
    lanes = range(LANES)
    across = a.shuffle(-a, [lane - 1 if lane % 2 else lane + 1 + LANES for lane in lanes])
    re, im = (b.shuffle(b, [lane // 2 * 2 + part for lane in lanes]) for part in (0, 1))
    products.store(0, a * re + across * im)


@codelet()
def round_factors(words: Memory, exact: Memory, gain: Value, turns: Value) -> None:
    """One vector of floats, each into both halves of a word."""
    factors = exact.load(0) * gain
    words.store(0, dithered(factors, factors, turns))
