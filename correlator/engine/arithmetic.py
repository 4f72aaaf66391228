"""Choosing between 16-bit fixed point and floats. docs/arithmetic.md gives the errors behind these rules."""

from collections.abc import Sequence

import numpy as np

from correlator.engine.datastream import Datastream
from correlator.job.model import JobScan
from correlator.kernels.fft import FIXED_RADICES
from correlator.kernels.fixed import HAS_FIXED_POINT, LAST_GAIN, ONE
from correlator.kernels.ramps import MODULUS
from correlator.kernels.tables import Tables
from vlbicore.arrays import FloatArray, IntArray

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
    radices = _of_each_pass(tables, "passes")
    return bool(
        (transforms["bits"] <= 2).all()
        and (transforms["length"] <= LONGEST_FIXED_FFT).all()
        and (transforms["points"] % _POINTS_AT_A_TIME == 0).all()
        and transforms["first_radix"].all()
        and set(np.concatenate(radices).tolist()) <= set(FIXED_RADICES)
        and (input_gains(tables)[transforms["input"]] == _gains(tables)).all()
    )


def _of_each_pass(tables: Tables, name: str) -> list[IntArray]:
    """For each transform."""
    return [tables.integers[own[name] :][: own["pass_count"]] for own in tables.transforms]


def _gains(tables: Tables) -> FloatArray:
    """[transform]: from the true spectrum to the kernel's."""
    of_passes = np.array([np.prod(gains / ONE) for gains in _of_each_pass(tables, "gains")])
    of_ramp = (MODULUS / ONE) ** 2
    return np.asarray(tables.transforms["gain"] * of_passes * of_ramp * LAST_GAIN)


def input_gains(tables: Tables) -> FloatArray:
    """[input]: the same, which all the channels of an input must share."""
    gains = np.ones(tables.inputs)
    gains[tables.transforms["input"]] = _gains(tables)
    return gains
