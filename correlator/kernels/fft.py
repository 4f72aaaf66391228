"""A mixed-radix FFT over the lanes, with the fringe rotation in its twiddle factors.

Rotating sample j by exp(-2πi δ j / N) shifts the spectrum by δ bins. In an FFT that decimates in
time, that only multiplies twiddle factor r of a pass that makes transforms of size M by
exp(-2πi δ r / M). So once the table is shifted, fringe rotation costs nothing.

The table holds each pass in turn as [k, r - 1]; the pass that starts from size m starts at entry m - 1.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from correlator.kernels import butterflies as b
from correlator.kernels.codelets import by_number_type, tail
from correlator.kernels.fixed import GOLDEN
from correlator.kernels.lanes import LANES, POINT
from correlator.kernels.scaling import check_headroom
from vlbicore.arrays import ComplexArray, FloatArray, IntArray
from vlbicore.errors import InputError
from vlbicore.jit import inline, stage

LARGEST_PRIME = 1021
FIXED_RADICES = (1, 2, 3, 4, 5, 8, 16)  # those that have a butterfly


def radices(length: int, real: bool) -> list[int]:
    """The passes. The last writes the spectrum, of which real samples need half; radix 1 only copies."""
    odd = []
    rest = length
    twos = (length & -length).bit_length() - 1
    rest >>= twos
    for prime in range(3, LARGEST_PRIME + 1, 2):
        while rest % prime == 0:
            odd.append(prime)
            rest //= prime
    if rest > 1:
        raise InputError(
            f"an FFT of {length} points has a prime factor over {LARGEST_PRIME}; choose another nChan"
        )
    even = _powers_of_two(twos, real)
    if len(even) > 1 and even[-1] in ((4, 8) if real else (8,)):
        return [*even[:-1], *odd, even[-1]]
    return [*even, *odd, 1]


def _powers_of_two(twos: int, real: bool) -> list[int]:
    """As few passes as the registers allow, because each one stores every point.

    Radix 16 needs the 32 registers of AVX-512, and even those suffice only in the first pass.
    """
    eights, left = divmod(twos, 3)
    passes = [8] * eights
    if left == 1 and eights and LANES == 16:
        return [16, *passes[1:]]
    if left == 1 and eights > 1 and real:
        return [*passes[1:], 4, 4]
    return passes[:1] + [1 << left] * bool(left) + passes[1:]


def sample_order(passes: list[int]) -> IntArray:
    """Which sample goes to each point of `x`."""
    return np.arange(math.prod(passes)).reshape(passes).T.ravel()


def twiddle_table(passes: list[int]) -> ComplexArray:
    """The unshifted table, followed by the roots of unity of each radix that has no butterfly, and a vector."""
    parts = [np.zeros(0)]
    size = 1
    for radix in passes:
        parts.append(np.outer(np.arange(size), np.arange(1, radix)).ravel() / (size * radix))
        size *= radix
    parts += [np.arange(radix) / radix for radix in passes if radix > 5 and radix % 2]
    return np.exp(-2j * np.pi * np.concatenate([*parts, np.zeros(LANES // 2)]))


@stage
def shift_twiddles(
    t: Any, integers: IntArray, floats: FloatArray, shift: float, factors: FloatArray, shifted: FloatArray
) -> None:
    """`factors` is working memory. Each pass runs over its end by up to a vector, which the next puts right."""
    size = 1
    for index in range(t.pass_count):
        radix = integers[t.passes + index]
        angle = -2 * math.pi * shift / (size * radix)
        step = complex(math.cos(angle), math.sin(angle))
        factor = 1 + 0j
        period = LANES * (radix - 1)  # the factors repeat with each k, and so after this many floats in vectors
        for r in range(radix - 1):
            factor *= step
            for i in range(2 * r, period, 2 * (radix - 1)):
                factors[i], factors[i + 1] = factor.real, factor.imag
        j = 0
        for i in range(2 * (size - 1), 2 * (size * radix - 1), LANES):
            b.multiply_pairs(tail(shifted, i), tail(floats, t.plain + i), tail(factors, j))
            j = j + LANES if j + LANES < period else 0
        size *= radix


@stage
def round_twiddles(words: IntArray, t: Any, integers: IntArray, exact: FloatArray, turns: float) -> None:
    """For fixed point: times the gain of their pass, and each part twice in a word. The dither is at `turns`.

    As in `shift_twiddles`, a pass runs over its end.
    """
    size = 1
    for index in range(t.pass_count):
        radix = integers[t.passes + index]
        gain = integers[t.gains + index]
        for i in range(2 * (size - 1), 2 * (size * radix - 1), LANES):
            b.round_factors(tail(words, i), tail(exact, i), gain, turns + (i // LANES) * GOLDEN)
        size *= radix


def _pass(butterfly: Any, radix: int) -> Callable[..., None]:
    @stage
    def run(x: FloatArray, points: int, size: int, twiddles: FloatArray, gain: int) -> None:
        start = 0
        while start < points:
            for k in range(size):
                butterfly(x, (start + k) * POINT, size * POINT, twiddles, 2 * (size - 1 + k * (radix - 1)), gain)
            start += size * radix

    return run


_pass2 = _pass(b.butterfly2, 2)
_pass3 = _pass(b.butterfly3, 3)
_pass4 = _pass(b.butterfly4, 4)
_pass5 = _pass(b.butterfly5, 5)
_pass8 = _pass(b.butterfly8, 8)
_pass16 = _pass(b.butterfly16, 16)


@stage
def _prime_pass(
    x: FloatArray, points: int, size: int, twiddles: FloatArray, radix: int, roots: FloatArray, spare: int
) -> None:
    """Any other radix, by the definition of the transform. It works in the points of `x` from `spare` on."""
    for start in range(0, points, size * radix):
        for k in range(size):
            at = (start + k) * POINT
            twiddle = 2 * (size - 2 + k * (radix - 1))
            b.add_product(x, spare, x, at, roots, 0, 0)
            for r in range(1, radix):
                b.add_product(x, spare + r * POINT, x, at + r * size * POINT, twiddles, twiddle + 2 * r, 0)
            for q in range(radix):
                for r in range(radix):
                    b.add_product(x, at + q * size * POINT, x, spare + r * POINT, roots, 2 * (q * r % radix), r)


@inline
def _never_planned(
    x: IntArray, points: int, size: int, twiddles: IntArray, radix: int, roots: FloatArray, spare: int
) -> None:
    """An FFT with a radix that is not among `FIXED_RADICES` is done in floats."""


_other_pass = by_number_type(_prime_pass, _never_planned)


@stage
def run_passes(
    t: Any, integers: IntArray, floats: FloatArray, x: FloatArray, points: int, smallest: int,
    twiddles: FloatArray, excess: IntArray,
) -> None:  # fmt: skip
    """The passes before the last that grow transforms from size `smallest` to at most all of these `points`."""
    size = np.int64(1)  # for a plain 1, Numba would compile each pass twice
    roots = tail(floats, t.plain + 2 * (t.points - 1))
    for index in range(t.pass_count - 1):
        radix = integers[t.passes + index]
        if smallest <= size < points:
            gain = integers[t.gains + index]
            if radix == 8:
                _pass8(x, points, size, twiddles, gain)
            elif radix == 4:
                _pass4(x, points, size, twiddles, gain)
            elif radix == 2:
                _pass2(x, points, size, twiddles, gain)
            elif radix == 16:
                _pass16(x, points, size, twiddles, gain)
            elif radix == 3:
                _pass3(x, points, size, twiddles, gain)
            elif radix == 5:
                _pass5(x, points, size, twiddles, gain)
            else:
                _other_pass(x, points, size, twiddles, radix, roots, t.points * POINT)
            check_headroom(x, points, integers[t.limits + index], excess)
        roots = tail(roots, 2 * radix if radix > 5 and radix % 2 else 0)
        size *= radix
