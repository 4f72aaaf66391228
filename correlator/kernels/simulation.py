"""The simulator's inner loops. A phase is given in turns at knots, and is linear between them."""

from functools import cache

import numpy as np
from scipy.special import ndtri

from correlator.kernels.codelets import codelet
from correlator.kernels.lanes import FLOATS, LANES, Complex, Value, phasor
from correlator.kernels.memory import Memory
from vlbicore.arrays import FloatArray, IntArray
from vlbicore.jit import kernel

KNOT = 512  # samples from one knot to the next


@cache
def _quantiles() -> FloatArray:
    values = ndtri((np.arange(1 << 16) + 0.5) / (1 << 16))
    return (values / values.std()).astype(np.float32)


def normal_noise(random: np.random.Generator, out: FloatArray) -> FloatArray:
    """Fill `out` from 65,536 equally likely values, which is far finer than a sampler can tell, and fast."""
    _look_up(_quantiles(), random.bit_generator.random_raw(-(-len(out) // 4)).view(np.uint16), out)
    return out


@kernel
def _look_up(table: FloatArray, places: IntArray, out: FloatArray) -> None:
    for i in range(len(out)):
        out[i] = table[places[i]]


def _counting(memory: Memory, first: Value) -> Value:
    """first, first + 1, ... across the lanes."""
    return Value(memory.builder, FLOATS([float(i) for i in range(LANES)])) + first


def _interleaved(memory: Memory, at: Value) -> Complex:
    low, high = memory.load(2 * at), memory.load(2 * at + LANES)
    return Complex(*(low.shuffle(high, range(part, 2 * LANES, 2)) for part in (0, 1)))


@codelet()
def _add_cosine(samples: Memory, at: Value, first: Value, turns: Value, step: Value, amplitude: Value) -> None:
    samples.store(at, samples.load(at) + phasor(_counting(samples, first) * step + turns).re * amplitude)


@codelet()
def _add_mixed(
    samples: Memory, at: Value, first: Value, turns: Value, step: Value, signal: Memory, j: Value
) -> None:
    mixed = _interleaved(signal, j) * phasor(_counting(samples, first) * step + turns)
    samples.store(at, samples.load(at) + mixed.re)


@codelet()
def _delay_bins(spectra: Memory, at: Value, gains: Memory, k: Value, step: Value, out: Memory, j: Value) -> None:
    value = _interleaved(spectra, at) * _interleaved(gains, k) * phasor(_counting(out, k) * step)
    for half in (0, 1):
        lanes = [half * LANES // 2 + i // 2 + i % 2 * LANES for i in range(LANES)]
        out.store(2 * j + half * LANES, value.re.shuffle(value.im, lanes))


@kernel
def add_tone(samples: FloatArray, turns: FloatArray, amplitude: float) -> None:
    for knot in range(len(turns) - 1):
        step = (turns[knot + 1] - turns[knot]) / KNOT
        middle = (turns[knot + 1] + turns[knot]) / 2 % 1
        for i in range(0, KNOT, LANES):
            _add_cosine(samples, knot * KNOT + i, i - KNOT // 2, middle, step, amplitude)


@kernel
def add_mixed_down(samples: FloatArray, turns: FloatArray, pieces: FloatArray, guard: int) -> None:
    """Add the real part of a turning complex signal, in rows with `guard` spare points at both ends."""
    knots = (pieces.shape[1] // 2 - 2 * guard) // KNOT
    for knot in range(len(turns) - 1):
        step = (turns[knot + 1] - turns[knot]) / KNOT
        middle = (turns[knot + 1] + turns[knot]) / 2 % 1
        row = pieces[knot // knots]
        first = guard + knot % knots * KNOT
        for i in range(0, KNOT, LANES):
            _add_mixed(samples, knot * KNOT + i, i - KNOT // 2, middle, step, row, first + i)


@kernel
def delay_spectra(spectra: FloatArray, gains: FloatArray, advances: FloatArray, padded: FloatArray) -> None:
    """Copy each row times the gains and a fraction of a sample's advance, and leave zeros after it."""
    bins = spectra.shape[1] // 2
    for row in range(len(spectra)):
        target = padded[row]
        for k in range(0, bins, LANES):
            _delay_bins(spectra[row], k, gains, k, advances[row] / bins, target, k)
        for i in range(np.uint64(2 * bins), np.uint64(len(target))):
            target[i] = 0


@kernel
def quantise(volts: FloatArray, threshold: float, sign_first: bool, codes: IntArray) -> None:
    """Two-bit codes, a byte each."""
    level = np.float32(threshold)
    for i in range(len(codes)):
        code = np.uint8(volts[i] > -level) + np.uint8(volts[i] > 0) + np.uint8(volts[i] > level)
        codes[i] = code >> 1 | (code & 1) << 1 if sign_first else code
