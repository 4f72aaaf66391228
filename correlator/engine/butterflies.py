"""The codelets of the FFT, which decimates in time and works in place on `x`.

A butterfly of radix r takes r points `step` floats apart from `at`, and multiplies all but the
first by the twiddle factors from `twiddle` on.
"""

import cmath
import math
from collections.abc import Callable
from typing import Any

from correlator.engine.lanes import DOUBLES, FLOATS, LINE, POINT, Complex, Memory, Value, codelet, phasor


def _turned(value: Complex, numerator: int, denominator: int) -> Complex:
    """Times exp(-2πi numerator / denominator), with no multiplication where none is needed."""
    quarters, rest = divmod(4 * numerator, denominator)
    for _ in range(quarters % 4):
        value = Complex(value.im, -value.re)
    if 2 * rest == denominator:
        return Complex(value.re + value.im, value.im - value.re) * math.sqrt(0.5)
    root = cmath.exp(-0.5j * math.pi * rest / denominator)
    return value * root.real + Complex(-value.im, value.re) * root.imag if rest else value


def _dft(load: Callable[[int], Complex], places: range) -> list[Complex]:
    """Each point is loaded only when it is needed, which keeps few of them in registers at a time."""
    n = len(places)
    if n % 2 == 0:
        even = _dft(load, places[::2])
        odd = [_turned(value, k, n) for k, value in enumerate(_dft(load, places[1::2]))]
        both = [(a + b, a - b) for a, b in zip(even, odd, strict=True)]
        return [pair[half] for half in (0, 1) for pair in both]
    points = [load(place) for place in places]
    # An odd length pairs each point with its mirror image, which halves the multiplications.
    pairs = [(points[j] + points[n - j], points[j] - points[n - j]) for j in range(1, n // 2 + 1)]
    result = [sum((both for both, _ in pairs), points[0])] * n
    for k in range(1, n // 2 + 1):
        roots = [cmath.exp(2j * math.pi * j * k / n) for j in range(1, n // 2 + 1)]
        cosines = sum((both * root.real for (both, _), root in zip(pairs, roots, strict=True)), points[0])
        first, *rest = (difference * root.imag for (_, difference), root in zip(pairs, roots, strict=True))
        sines = _turned(sum(rest, first), 1, 4)
        result[k], result[n - k] = cosines + sines, cosines - sines
    return result


def _transformed(x: Memory, at: Value, step: Value, twiddles: Memory, twiddle: Value, radix: int) -> list[Complex]:
    def point(r: int) -> Complex:
        return x.get(at + step * r) * twiddles.constant(twiddle + 2 * (r - 1)) if r else x.get(at)

    return _dft(point, range(radix))


def _butterfly(radix: int) -> Any:
    @codelet()
    def butterfly(x: Memory, at: Value, step: Value, twiddles: Memory, twiddle: Value) -> None:
        for r, value in enumerate(_transformed(x, at, step, twiddles, twiddle, radix)):
            x.put(at + step * r, value)

    return butterfly


butterfly2, butterfly3, butterfly4, butterfly5, butterfly8 = map(_butterfly, (2, 3, 4, 5, 8))


@codelet()
def add_product(total: Memory, i: Value, x: Memory, j: Value, factors: Memory, k: Value, keep: Value) -> None:
    """total[i] = keep × total[i] + x[j] × factors[k], for radices that have no butterfly of their own."""
    before, flag = total.get(i), keep.to(FLOATS)
    total.put(
        i, Complex(before.re.unless_zero(flag), before.im.unless_zero(flag)) + x.get(j) * factors.constant(k)
    )


@codelet()
def prefetch(values: Memory, index: Value) -> None:
    values.prefetch(index)


def _code(words: Memory, taps: Memory, point: Value, extra: Value | int = 0) -> Value:
    return words.load(taps[2 * point]) >> (taps[2 * point + 1] + extra)


@codelet()
def first_butterfly8(
    x: Memory, point: Value, words: Memory, taps: Memory, levels: Memory, twiddles: Memory
) -> None:
    """The first pass, straight from real samples of one or two bits."""
    table = levels.load(0)

    def sample(r: int) -> Complex:
        value = table.lookup(_code(words, taps, point + r))
        return twiddles.constant(2 * r - 2) * value if r else Complex(value, value.zero())

    for r, value in enumerate(_dft(sample, range(8))):
        x.put((point + r) * POINT, value)


@codelet()
def unpack_few_bits(
    x: Memory, point: Value, words: Memory, taps: Memory, levels: Memory, second: Value, sign: Value
) -> None:
    """One sample of one or two bits. Its imaginary part is `second` bits on, times `sign`: 0 for real data."""
    re, im = (levels.load(0).lookup(_code(words, taps, point, extra)) for extra in (0, second))
    x.put(point * POINT, Complex(re, im * sign))


@codelet()
def unpack_many_bits(
    x: Memory, point: Value, words: Memory, taps: Memory, levels: Memory, second: Value, sign: Value, mask: Value
) -> None:
    """Likewise, where `levels` is the lowest level and the even step from each to the next."""
    codes = (_code(words, taps, point, extra) & mask for extra in (0, second))
    re, im = (code.to(FLOATS) * levels[1] + levels[0] for code in codes)
    x.put(point * POINT, Complex(re, im * sign))


@codelet()
def rotate(x: Memory, point: Value, rates: Memory, lane: Value, scale: Value, common: Value, time: Value) -> None:
    """What is left of each lane's fringe rotation once the twiddle factors have taken the `common` part."""
    turns = ((rates.load(lane) * scale - common) * -time).to(FLOATS)
    x.put(point * POINT, x.get(point * POINT) * phasor(turns))


@codelet(returns=3)
def lane_phases(
    delays: Memory, fractions: Memory, weights: Memory, lane: Value, lo_hz: Value, turns: Value
) -> Any:
    """Each FFT's fringe phase in turns, its fractional-sample delay, and its weight."""
    fringe = (delays.load(lane) * -lo_hz + turns).to(DOUBLES).wrapped().to(FLOATS)
    return fringe, fractions.load(lane), weights.load(lane)


@codelet(returns=2)
def ramp_at(phases: list[Value], frequency: Value) -> Complex:
    """The factor for the bin at `frequency`, in cycles a sample. It also clears the lanes without data."""
    fringe, fraction, weight = phases
    ramp = phasor(fringe + fraction * frequency)
    return Complex(ramp.re.unless_zero(weight), ramp.im.unless_zero(weight))


@codelet(returns=2)
def ramp_step(phases: list[Value], frequency: Value) -> Complex:
    """The ratio of the factors for bins that are `frequency` apart."""
    return phasor(phases[1] * frequency)


def _last_butterfly(radix: int) -> Any:
    @codelet(returns=2)
    def last_butterfly(
        x: Memory, k: Value, size: Value, twiddles: Memory, spectra: Memory, rows: Memory,
        ahead: Value, ramp: list[Value], near: list[Value], far: list[Value],
    ) -> Complex:  # fmt: skip
        """The last pass: the lower half of the bins, times their ramp, into `spectra`. Returns the next ramp."""
        twiddle = 2 * (size - 1 + k * (radix - 1))
        bins = _transformed(x, k * POINT, size * POINT, twiddles, twiddle, radix)[: max(radix // 2, 1)]
        factor = Complex(*ramp)
        for r, value in enumerate(bins):
            for line in range(0, POINT, LINE):
                spectra.prefetch(rows[k + size * r] + ahead + line)
            spectra.put(rows[k + size * r], value * factor)
            factor = factor * Complex(*far)
        return Complex(*ramp) * Complex(*near)

    return last_butterfly


last_butterfly1, last_butterfly4, last_butterfly8 = map(_last_butterfly, (1, 4, 8))
