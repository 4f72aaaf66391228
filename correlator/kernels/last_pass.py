"""The FFT's last pass, which also turns each bin by the fringe phase and the fractional-sample delay.

Together those are a *ramp* of phase across the spectrum, which is followed by recurrence. `ramps`
holds each lane's phases, and the ramp's ratio from one butterfly to the next and within one.
"""

from collections.abc import Callable
from typing import Any

from correlator.kernels.butterflies import transformed
from correlator.kernels.codelets import Memory, codelet, tail
from correlator.kernels.lanes import DOUBLES, FLOATS, LANES, LINE, POINT, Complex, Value, phasor
from vlbicore.arrays import FloatArray, IntArray
from vlbicore.jit import inline, stage

_FRINGE = 0
_FRACTION = LANES
_WEIGHT = 2 * LANES
_NEAR = 2 * POINT
_FAR = 3 * POINT
RAMP_FLOATS = 4 * POINT
_RESEED = 32  # butterflies between fresh ramps, which keeps the recurrence within 3e-6


@codelet()
def start_ramps(
    ramps: Memory, delays: Memory, fractions: Memory, weights: Memory, lo_hz: Value, turns: Value, step: Value,
    size: Value,
) -> None:  # fmt: skip
    """`step` is the frequency from one bin of a residue to the next, in cycles a sample."""
    ramps.store(_FRINGE, (delays.load(0) * -lo_hz + turns).to(DOUBLES).wrapped().to(FLOATS))
    ramps.store(_FRACTION, fractions.load(0))
    ramps.store(_WEIGHT, weights.load(0))
    ramps.put(_NEAR, phasor(fractions.load(0) * step))
    ramps.put(_FAR, phasor(fractions.load(0) * (step * size)))


@codelet(returns=2)
def _ramp_at(ramps: Memory, frequency: Value) -> Complex:
    """It also clears the lanes without data."""
    ramp = phasor(ramps.load(_FRINGE) + ramps.load(_FRACTION) * frequency)
    weight = ramps.load(_WEIGHT)
    return Complex(ramp.re.unless_zero(weight), ramp.im.unless_zero(weight))


def _last_pass(radix: int, kept: int) -> Callable[..., None]:
    @codelet(returns=2)
    def butterfly(
        x: Memory, size: Value, twiddles: Memory, spectra: Memory, rows: Memory, ramps: Memory, ramp: list[Value]
    ) -> Complex:
        factors = [Complex(*ramp)]
        for r, value in transformed(x, size * POINT, twiddles, radix):
            while len(factors) <= min(r, kept - 1):
                if len(factors) % 4 < 2:
                    factors.append(factors[-1] * ramps.get(_FAR))
                else:  # the three-term recurrence, which is cheaper but loses digits if it goes on
                    factors.append(factors[-1].times_plus(ramps.load(_FAR) * 2.0, -factors[-2]))
            if r < kept:
                for line in range(0, POINT, LINE):
                    spectra.after(rows[r + kept]).prefetch(line)
                spectra.after(rows[r]).put(0, value * factors[r])
        return factors[0] * ramps.get(_NEAR)

    @stage
    def run(
        x: FloatArray, size: int, twiddles: FloatArray, spectra: FloatArray, rows: IntArray, ramps: FloatArray,
        frequency: float, step: float,
    ) -> None:  # fmt: skip
        """Put the lowest `kept` bins of `size` butterflies at their `rows`. The first is at `frequency`."""
        twiddles = tail(twiddles, 2 * (size - 1))
        for start in range(0, size, _RESEED):
            ramp = _ramp_at(ramps, frequency + start * step)
            for _ in range(min(_RESEED, size - start)):
                ramp = butterfly(x, size, twiddles, spectra, rows, ramps, ramp)
                x = tail(x, POINT)
                twiddles = tail(twiddles, 2 * (radix - 1))
                rows = tail(rows, kept)

    return run


_copy, _whole8 = _last_pass(1, 1), _last_pass(8, 8)
_half4, _half8 = _last_pass(4, 2), _last_pass(8, 4)


@inline
def finish(
    t: Any, residue: int, x: FloatArray, twiddles: FloatArray, spectra: FloatArray, integers: IntArray,
    ramps: FloatArray, per_bin: float,
) -> None:  # fmt: skip
    """From the points in `x` to one residue's bins in `spectra`."""
    rows = tail(integers, t.rows + residue * t.bins)
    frequency = (t.first_bin + residue) * per_bin
    given = x, t.last_size, twiddles, spectra, rows, ramps, frequency, t.residues * per_bin
    if t.last_radix == 4:
        _half4(*given)
    elif t.last_radix == 1:
        _copy(*given)
    elif t.imaginary:
        _whole8(*given)
    else:
        _half8(*given)
