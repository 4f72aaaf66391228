"""The FFT's last pass, which also turns each bin by its ramp (see `ramps.py`), and puts it among the spectra."""

from collections.abc import Callable
from typing import Any

from correlator.kernels.butterflies import transformed
from correlator.kernels.codelets import by_number_type, codelet, tail
from correlator.kernels.fixed import LAST_GAIN
from correlator.kernels.lanes import LINE, POINT, Complex, Value
from correlator.kernels.memory import Memory
from correlator.kernels.ramps import FAR, MOST_KEPT, NEAR, POWERS, RESEED, ramp_at
from vlbicore.arrays import FloatArray, IntArray
from vlbicore.jit import inline, stage


def _last_pass(radix: int, kept: int) -> Any:
    """It puts the lowest `kept` bins of each butterfly at their `rows`."""

    def put_bins(
        x: Memory, size: Value, twiddles: Memory, spectra: Memory, rows: Memory, gain: Value,
        turned: Callable[[int, Complex], Complex],
    ) -> None:  # fmt: skip
        for r, value in transformed(x, size * POINT, twiddles, radix, gain):
            if r < kept:
                for line in range(0, POINT, LINE):
                    spectra.after(rows[r + kept]).prefetch(line)
                spectra.after(rows[r]).put(0, turned(r, value))

    @codelet(returns=2)
    def float_butterfly(
        x: Memory, size: Value, twiddles: Memory, spectra: Memory, rows: Memory, ramps: Memory, ramp: list[Value]
    ) -> Complex:
        factors = [Complex(*ramp)]

        def turned(r: int, value: Complex) -> Complex:
            while len(factors) <= r:
                if len(factors) % 4 < 2:
                    factors.append(factors[-1] * ramps.get(FAR))
                else:  # the three-term recurrence, which is cheaper but loses digits if it goes on
                    factors.append(factors[-1].times_plus(ramps.load(FAR) * 2.0, -factors[-2]))
            return value * factors[r]

        put_bins(x, size, twiddles, spectra, rows, size.zero(), turned)
        return factors[0] * ramps.get(NEAR)

    @codelet()
    def fixed_butterfly(
        x: Memory, size: Value, twiddles: Memory, spectra: Memory, rows: Memory, starts: Memory, power: Memory,
        gain: Value,
    ) -> None:  # fmt: skip
        def turned(r: int, value: Complex) -> Complex:
            # The gain is a step of its own. Inside the ramp, it would round small turns of phase away.
            return value * (starts.get(r * POINT) * power.get(0)) * LAST_GAIN

        put_bins(x, size, twiddles, spectra, rows, gain, turned)

    @stage
    def in_floats(
        x: FloatArray, t: Any, residue: int, twiddles: FloatArray, spectra: FloatArray, rows: IntArray,
        ramps: FloatArray, per_bin: float,
    ) -> None:  # fmt: skip
        size = t.last_size
        for start in range(0, size, RESEED):
            ramp = ramp_at(ramps, (t.first_bin + residue) * per_bin + start * (t.residues * per_bin))
            for _ in range(min(RESEED, size - start)):
                ramp = float_butterfly(x, size, twiddles, spectra, rows, ramps, ramp)
                x = tail(x, POINT)
                twiddles = tail(twiddles, 2 * (radix - 1))
                rows = tail(rows, kept)

    @stage
    def in_fixed_point(
        x: IntArray, t: Any, residue: int, twiddles: IntArray, spectra: IntArray, rows: IntArray,
        ramps: IntArray, per_bin: float,
    ) -> None:  # fmt: skip
        size = t.last_size
        gain = t.last_gain
        starts = tail(ramps, residue * MOST_KEPT * POINT)
        for k in range(size):
            fixed_butterfly(x, size, twiddles, spectra, rows, starts, tail(ramps, POWERS + k * POINT), gain)
            x = tail(x, POINT)
            twiddles = tail(twiddles, 2 * (radix - 1))
            rows = tail(rows, kept)

    return by_number_type(in_floats, in_fixed_point)


_copy = _last_pass(1, 1)
_half4 = _last_pass(4, 2)
_half8 = _last_pass(8, 4)
_whole8 = _last_pass(8, 8)


@inline
def finish(
    t: Any, residue: int, x: FloatArray, twiddles: FloatArray, spectra: FloatArray, integers: IntArray,
    ramps: FloatArray, per_bin: float,
) -> None:  # fmt: skip
    """From the points in `x` to one residue's bins in `spectra`."""
    rows = tail(integers, t.rows + residue * t.bins)
    given = x, t, residue, tail(twiddles, 2 * (t.last_size - 1)), spectra, rows, ramps, per_bin
    if t.last_radix == 4:
        _half4(*given)
    elif t.last_radix == 1:
        _copy(*given)
    elif t.imaginary:
        _whole8(*given)
    else:
        _half8(*given)
