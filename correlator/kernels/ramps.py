"""The phase across a spectrum: the fringe phase, and a slope for the fraction of a sample. It is a *ramp*.

Butterfly k of the last pass gives the bins k + r × size of a residue. The ramp's ratio from one k to the
next is `NEAR`, and from one r to the next `FAR`.

In floats, `ramps` holds each lane's phases and those two ratios, and the pass follows the ramp by recurrence.
In fixed point that would pile up rounding errors. There `ramps` holds two tables, made in floats: the ramp
at k = 0 for each residue and r, and then the powers of `NEAR`.
"""

from typing import Any

from correlator.kernels.codelets import by_number_type, codelet, tail
from correlator.kernels.fixed import rounded
from correlator.kernels.lanes import DOUBLES, FLOATS, LANES, POINT, Complex, Value, phasor
from correlator.kernels.memory import Memory
from vlbicore.arrays import FloatArray, IntArray
from vlbicore.jit import inline, stage

_FRINGE = 0
_FRACTION = LANES
_WEIGHT = 2 * LANES
NEAR = 2 * POINT
FAR = 3 * POINT
RAMP_FLOATS = 4 * POINT
MOST_KEPT = 8  # bins of one butterfly
POWERS = 4 * MOST_KEPT * POINT  # where the second table starts, after room for four residues
MODULUS = 32_400.0  # of the tables' entries. Nearer to 1, the loss would be rounded away at some phases only
RESEED = 32  # butterflies between fresh ramps, which keeps the recurrence within 3e-6


@codelet()
def _start(
    ramps: Memory, delays: Memory, fractions: Memory, weights: Memory, lo_hz: Value, turns: Value, step: Value,
    size: Value,
) -> None:  # fmt: skip
    """`step` is the frequency from one bin of a residue to the next, in cycles a sample."""
    ramps.store(_FRINGE, (delays.load(0) * -lo_hz + turns).to(DOUBLES).wrapped().to(FLOATS))
    ramps.store(_FRACTION, fractions.load(0))
    ramps.store(_WEIGHT, weights.load(0))
    ramps.put(NEAR, phasor(fractions.load(0) * step))
    ramps.put(FAR, phasor(fractions.load(0) * (step * size)))


def _at(ramps: Memory, frequency: Value) -> Complex:
    ramp = phasor(ramps.load(_FRINGE) + ramps.load(_FRACTION) * frequency)
    weight = ramps.load(_WEIGHT)
    return Complex(ramp.re.unless_zero(weight), ramp.im.unless_zero(weight))


@codelet(returns=2)
def ramp_at(ramps: Memory, frequency: Value) -> Complex:
    """It also clears the lanes without data."""
    return _at(ramps, frequency)


def _moduli(exact: Memory) -> Value:
    """They differ a little from lane to lane, so that a ramp which stands still is not always rounded alike."""
    steps = [lane - (LANES - 1) / 2 for lane in range(LANES)]
    return Value(exact.builder, FLOATS([MODULUS + step * (1 + 1 / LANES) for step in steps]))


@codelet(returns=4)
def _both_at(exact: Memory, frequency: Value) -> list[Complex]:
    return [_at(exact.after(start), frequency) * _moduli(exact) for start in (0, RAMP_FLOATS)]


@codelet(returns=4)
def _both_unturned(exact: Memory) -> list[Complex]:
    moduli = _moduli(exact)
    return 2 * [Complex(moduli, moduli.zero())]


@codelet(returns=4)
def _both_slopes(exact: Memory, frequency: Value) -> list[Complex]:
    return [phasor(exact.load(start + _FRACTION) * frequency) * _moduli(exact) for start in (0, RAMP_FLOATS)]


@codelet(returns=4)
def _put_and_turn(table: Memory, both: list[Value], ratios: Memory) -> list[Complex]:
    earlier = Complex(*both[:2])
    later = Complex(*both[2:])
    table.put(0, rounded(earlier, later))
    return [earlier * ratios.get(0), later * ratios.get(RAMP_FLOATS)]


@inline
def _start_floats(
    ramps: FloatArray, t: Any, delays: FloatArray, fractions: FloatArray, weights: FloatArray, turns: float,
    per_bin: float, spare: FloatArray,
) -> None:  # fmt: skip
    _start(ramps, delays, fractions, weights, t.lo_hz, turns, t.residues * per_bin, t.last_size)


@stage
def _start_fixed(
    ramps: IntArray, t: Any, delays: FloatArray, fractions: FloatArray, weights: FloatArray, turns: float,
    per_bin: float, spare: FloatArray,
) -> None:  # fmt: skip
    for batch in range(2):
        lane = batch * LANES
        _start(
            tail(spare, batch * RAMP_FLOATS), tail(delays, lane), tail(fractions, lane), tail(weights, lane),
            t.lo_hz, turns, t.residues * per_bin, t.last_size,
        )  # fmt: skip
    for residue in range(t.residues):
        both = _both_at(spare, (t.first_bin + residue) * per_bin)
        for r in range(t.kept):
            both = _put_and_turn(tail(ramps, (residue * MOST_KEPT + r) * POINT), both, tail(spare, FAR))
    both = _both_unturned(spare)
    for k in range(t.last_size):
        if k and k % RESEED == 0:
            both = _both_slopes(spare, k * t.residues * per_bin)
        both = _put_and_turn(tail(ramps, POWERS + k * POINT), both, tail(spare, NEAR))


start_ramps = by_number_type(_start_floats, _start_fixed)
