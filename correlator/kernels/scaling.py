"""How the fixed-point FFT is scaled, so that it never overflows.

A pass of radix r adds r points. If it also divides by r, no modulus grows, whatever the samples are. But
noise then falls by √r in each pass, and in a long FFT it would sink towards the rounding errors. So the
late passes of a long FFT divide by only √r, which keeps the noise at its level. Their inputs are checked
first. A strong line can fail that check, and those samples are then correlated in floats.

So are those whose noise turns out to be too low beside the rounding errors.
"""

import math
from typing import NamedTuple

from correlator.kernels.codelets import codelet, tail
from correlator.kernels.fixed import FULL_SCALE, ONE, SHORTS, paired_halves
from correlator.kernels.lanes import FLOATS, LANES, POINT, WORDS, Value
from correlator.kernels.memory import Memory
from correlator.kernels.tables import Samples, Tables, Work
from vlbicore.arrays import FloatArray, IntArray
from vlbicore.jit import inline, stage

LONGEST_UNCHECKED = 512  # samples. A longer FFT keeps the noise where one of this length leaves it
_POINTS_AT_A_TIME = 8


class Scaling(NamedTuple):
    gains: list[int]  # of each pass, in Q15
    limits: list[int]  # for the squared modulus over `ONE` after each pass; 0 where it needs no check


def plan_scaling(passes: list[int], length: int) -> Scaling:
    """For an FFT of `length` samples. Its points may already be sums of some."""
    summed = length // math.prod(passes)
    boosts = []
    for radix in passes:
        before = max(summed, LONGEST_UNCHECKED)
        summed *= radix
        boosts.append(math.sqrt(max(summed / before, 1)))
    gains = [int(ONE * boost / radix) for boost, radix in zip(boosts, passes, strict=True)]
    limits = [int((FULL_SCALE / boost) ** 2 / ONE) - 1 if boost > 1 else 0 for boost in boosts[1:]]
    return Scaling(gains, [*limits, 0])


def rounding_variance(length: int) -> float:
    """Of a finished bin, in squared units of the last place. It is a fit to measurements against floats."""
    return 1.1 + 0.2 * math.log2(max(length / (2 * LONGEST_UNCHECKED), 1))


@codelet()
def _check_points(x: Memory, limit: Value, excess: Memory) -> None:
    if not x.is_fixed:
        return
    signs = excess.load(0).cast(SHORTS)
    for point in range(_POINTS_AT_A_TIME):
        value = x.get(point * POINT)
        signs = signs | limit.to(SHORTS) - (value.re * value.re + value.im * value.im)
    excess.store(0, signs)


@inline
def check_headroom(x: FloatArray, points: int, limit: int, excess: IntArray) -> None:
    """A point over the limit leaves a sign bit set in the first vector of `excess`."""
    for first in range(0, points if limit else 0, _POINTS_AT_A_TIME):
        _check_points(tail(x, first * POINT), limit, excess)


@codelet()
def keep_excess(excess: Memory, weights: Memory) -> None:
    """Move the first vector of `excess` to the second, for the lanes with data. The others hold any old bytes."""
    pending = excess.load(0)
    has_data = ((pending.zero() - 1).cast(FLOATS).unless_zero(weights.load(lane)) for lane in (0, LANES))
    earlier, later = has_data
    excess.store(LANES, excess.load(LANES) | pending & paired_halves(earlier, later, 0).cast(WORDS))
    excess.store(0, pending.zero())


@inline
def has_headroom(excess: IntArray) -> bool:
    """Whether every check so far has passed."""
    signs = 0
    for lane in range(LANES, 2 * LANES):
        signs |= excess[lane]
    return signs & 0x80008000 == 0


@stage
def is_above_rounding(tables: Tables, samples: Samples, work: Work, products: FloatArray) -> bool:
    """Whether each input's rounding errors are within `work.most_added` of its power, on average over the bins."""
    bins = products.shape[1]
    for index in range(len(tables.transforms)):
        t = tables.transforms[index]
        weights = tail(samples.weights[t.thread], 0)
        ffts = 0
        for lane in range(samples.weights.shape[1]):
            ffts += weights[lane] > 0
        inverse_sum = 0.0
        for k in range(bins):
            power = 0.0
            for subintegration in range(len(products)):
                power += products[subintegration, k, t.autocorrelation, 0]
            if power > 0:
                inverse_sum += work.scales[t.autocorrelation] / power
        # For noise, 1 / (a sum of n powers) averages 1 / ((n - 1) × their mean).
        if t.rounding_variance * (ffts - 1) * inverse_sum / bins > work.most_added:
            return False
    return True
