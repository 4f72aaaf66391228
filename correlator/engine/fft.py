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

from correlator.engine import butterflies as b
from correlator.engine.lanes import POINT
from vlbicore.arrays import ComplexArray, FloatArray, IntArray
from vlbicore.errors import InputError
from vlbicore.jit import stage

LARGEST_PRIME = 1021
_WIDEST = 3  # as a power of two; radix 16 spills registers, and is slower even with AVX-512
_PREFETCHED = 8  # bins ahead of the one that is stored
_RESEED = 32  # bins between fresh ramps, which keeps the recurrence within 3e-6


def radices(length: int, real: bool) -> list[int]:
    """The passes. The last writes the spectrum: an even radix keeps half of the bins, and radix 1 only copies."""
    odd, rest = [], length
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
    even = _powers_of_two(twos)
    if real and len(even) > 1:
        return [*even[:-1], *odd, even[-1]]
    return [*even, *odd, 1]


def _powers_of_two(twos: int) -> list[int]:
    """As few passes as the registers allow, because each one stores every point. The widest go at the ends."""
    count = -(-twos // _WIDEST)
    sizes = [1 << (twos + i) // count for i in range(count)]
    return sizes[-1:] + sizes[:-1]


def sample_order(passes: list[int]) -> IntArray:
    """Which sample goes to each point of `x`."""
    return np.arange(math.prod(passes)).reshape(passes).T.ravel()


def twiddle_table(passes: list[int]) -> ComplexArray:
    """The unshifted table, followed by the roots of unity of each radix that has no butterfly."""
    parts, size = [np.zeros(0)], 1
    for radix in passes:
        parts.append(np.outer(np.arange(size), np.arange(1, radix)).ravel() / (size * radix))
        size *= radix
    parts += [np.arange(radix) / radix for radix in passes if radix > 5 and radix % 2]
    return np.exp(-2j * np.pi * np.concatenate(parts))


@stage
def shift_twiddles(plain: FloatArray, passes: IntArray, shift: float, shifted: FloatArray) -> None:
    size = 1
    for radix in passes:
        angle = -2 * math.pi * shift / (size * radix)
        step, factor = complex(math.cos(angle), math.sin(angle)), 1 + 0j
        for r in range(radix - 1):
            factor *= step
            re, im = np.float32(factor.real), np.float32(factor.imag)
            for k in range(size):
                i = np.uint64(2 * (size - 1 + k * (radix - 1) + r))
                j = i + np.uint64(1)
                shifted[i], shifted[j] = plain[i] * re - plain[j] * im, plain[i] * im + plain[j] * re
        size *= radix


def _pass(butterfly: Any, radix: int) -> Callable[..., None]:
    @stage
    def run(x: FloatArray, first: int, end: int, size: int, twiddles: FloatArray) -> None:
        for start in range(first, end, size * radix):
            for k in range(size):
                butterfly(x, (start + k) * POINT, size * POINT, twiddles, 2 * (size - 1 + k * (radix - 1)))

    return run


_pass2, _pass3, _pass4 = _pass(b.butterfly2, 2), _pass(b.butterfly3, 3), _pass(b.butterfly4, 4)
_pass5, _pass8 = _pass(b.butterfly5, 5), _pass(b.butterfly8, 8)


@stage
def _prime_pass(
    x: FloatArray, first: int, end: int, size: int, twiddles: FloatArray, radix: int, roots: FloatArray
) -> None:
    """Any other radix, by the definition of the transform. It works in the spare points at the end of `x`."""
    spare = len(x) - radix * POINT
    for start in range(first, end, size * radix):
        for k in range(size):
            at, twiddle = (start + k) * POINT, 2 * (size - 2 + k * (radix - 1))
            b.add_product(x, spare, x, at, roots, 0, 0)
            for r in range(1, radix):
                b.add_product(x, spare + r * POINT, x, at + r * size * POINT, twiddles, twiddle + 2 * r, 0)
            for q in range(radix):
                for r in range(radix):
                    b.add_product(x, at + q * size * POINT, x, spare + r * POINT, roots, 2 * (q * r % radix), r)


@stage
def run_passes(
    x: FloatArray,
    first: int,
    end: int,
    passes: IntArray,
    smallest: int,
    largest: int,
    twiddles: FloatArray,
    roots: FloatArray,
) -> None:
    """On some points, the passes before the last that grow transforms from size `smallest` to `largest`."""
    size, root = 1, 0
    for radix in passes[:-1]:
        if smallest <= size < largest:
            if radix == 8:
                _pass8(x, first, end, size, twiddles)
            elif radix == 4:
                _pass4(x, first, end, size, twiddles)
            elif radix == 2:
                _pass2(x, first, end, size, twiddles)
            elif radix == 3:
                _pass3(x, first, end, size, twiddles)
            elif radix == 5:
                _pass5(x, first, end, size, twiddles)
            else:
                _prime_pass(x, first, end, size, twiddles, radix, roots[root:])
        root += 2 * radix if radix > 5 and radix % 2 else 0
        size *= radix


def _last_pass(butterfly: Any, radix: int) -> Callable[..., None]:
    @stage
    def run(
        x: FloatArray,
        length: int,
        twiddles: FloatArray,
        phases: Any,
        first_bin: int,
        spectra: FloatArray,
        rows: IntArray,
    ) -> None:
        size, per_bin = len(rows) // max(radix // 2, 1), 1 / length
        near, far = b.ramp_step(phases, per_bin), b.ramp_step(phases, size * per_bin)
        ahead = _PREFETCHED * (rows[min(1, len(rows) - 1)] - rows[0])
        for start in range(0, size, _RESEED):
            ramp = b.ramp_at(phases, (first_bin + start) * per_bin)
            for k in range(start, min(start + _RESEED, size)):
                ramp = butterfly(x, k, size, twiddles, spectra, rows, ahead, ramp, near, far)

    return run


last_pass1, last_pass4 = _last_pass(b.last_butterfly1, 1), _last_pass(b.last_butterfly4, 4)
last_pass8 = _last_pass(b.last_butterfly8, 8)
