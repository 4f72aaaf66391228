"""Choosing between 16-bit fixed point and floats. docs/arithmetic.md gives the errors behind these rules."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from correlator.engine.datastream import Datastream
from correlator.job.model import JobScan
from correlator.kernels.fft import FIXED_RADICES
from correlator.kernels.fixed import HAS_FIXED_POINT, LAST_GAIN, ONE
from correlator.kernels.ramps import MODULUS
from correlator.kernels.tables import Tables
from vlbicore.arrays import FloatArray

MOST_ADDED = 5e-5  # by rounding, of the thermal variance of a baseline
LONGEST_FIXED_FFT = 1 << 15  # each further pass adds its rounding errors
_POINTS_AT_A_TIME = 16  # in the first pass


def fixed_point_serves(scan: JobScan, datastreams: Sequence[Datastream], groups: Sequence[Tables]) -> bool:
    """Whether it is the quicker for all of a pass, and within its limits of error.

    A window is chosen for its dynamic range, and a narrow channel around a carrier needs the same.
    """
    if scan.arithmetic == "float" or not HAS_FIXED_POINT or scan.fft_window:
        return False
    if any(own.dithered or own.reader.steering for own in datastreams):
        return False
    return all(map(_suits, groups))


def _suits(tables: Tables) -> bool:
    transforms = tables.transforms
    gains = _gains(tables)
    radices = {int(radix) for passes in _of_each_pass(tables, "passes") for radix in passes}
    return bool(
        (transforms["bits"] <= 2).all()
        and (transforms["length"] <= LONGEST_FIXED_FFT).all()
        and (transforms["points"] % _POINTS_AT_A_TIME == 0).all()
        and transforms["first_radix"].all()
        and radices <= set(FIXED_RADICES)
        # The channels that make up one input must share its scale.
        and len(set(zip(transforms["input"], gains, strict=True))) == len(set(transforms["input"]))
    )


def _of_each_pass(tables: Tables, name: str) -> list[list[int]]:
    """For each transform."""
    places = zip(tables.transforms[name].tolist(), tables.transforms["pass_count"].tolist(), strict=True)
    return [tables.integers[start : start + count].tolist() for start, count in places]


def _gains(tables: Tables) -> FloatArray:
    """[transform]: from the true spectrum to the kernel's."""
    of_passes = [math.prod(gain / ONE for gain in gains) for gains in _of_each_pass(tables, "gains")]
    of_ramp = (MODULUS / ONE) ** 2
    return np.asarray(tables.transforms["gain"] * of_passes * of_ramp * LAST_GAIN)


class Scales(NamedTuple):
    """What undoes the gain of fixed point."""

    inputs: FloatArray
    pairs: FloatArray


def fixed_scales(tables: Tables) -> Scales:
    slots = tables.transforms["input"]
    scales = np.ones(tables.inputs)
    scales[slots] = 1 / _gains(tables)
    first, second = np.triu_indices(slots.max() + 1)
    return Scales(scales.astype(np.float32), (scales[first] * scales[second]).astype(np.float32))
