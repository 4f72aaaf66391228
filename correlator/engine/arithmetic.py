"""Choosing between 16-bit fixed point and floats. docs/arithmetic.md gives the errors behind these rules."""

from collections.abc import Sequence

import numpy as np

from correlator.engine.datastream import Datastream
from correlator.job.model import JobScan
from correlator.kernels.fft import FIXED_RADICES
from correlator.kernels.fixed import HAS_FIXED_POINT, LAST_GAIN, ONE
from correlator.kernels.ramps import MODULUS
from correlator.kernels.tables import Tables
from vlbicore.arrays import FloatArray

# The scaling allows for all samples adding up in one bin, and noise is smaller than that by √length.
LONGEST_FIXED_FFT = 1024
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
    radices = [tables.integers[own["passes"] :][: own["pass_count"]] for own in transforms]
    return bool(
        (transforms["bits"] <= 2).all()
        and (transforms["length"] <= LONGEST_FIXED_FFT).all()
        and (transforms["points"] % _POINTS_AT_A_TIME == 0).all()
        and transforms["first_radix"].all()
        and set(np.concatenate(radices).tolist()) <= set(FIXED_RADICES)
        and (input_gains(tables)[transforms["input"]] == _gains(tables)).all()
    )


def _gains(tables: Tables) -> FloatArray:
    """[transform]: from the true spectrum to the kernel's. Each pass divides by its radix."""
    ramp_gain = (MODULUS / ONE) ** 2
    return np.asarray(tables.transforms["gain"] / tables.transforms["points"] * ramp_gain * LAST_GAIN)


def input_gains(tables: Tables) -> FloatArray:
    """[input]: the same, which all the channels of an input must share."""
    gains = np.ones(tables.inputs)
    gains[tables.transforms["input"]] = _gains(tables)
    return gains
