"""Delays and rates of a baseline, as analysis software observes them."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from delaymodel.bodies.targets import Target
from delaymodel.model import Arrivals, DelayModel
from delaymodel.station import Station
from delaymodel.time import Epoch
from vlbicore.arrays import FloatArray
from vlbicore.errors import InputError

_STEP_S = 0.5  # a central difference over this step is good to 1e-14 s/s, for lunar orbiters too


@dataclass(frozen=True)
class BaselineDelays:
    """Arrival at station 2 minus arrival at station 1, troposphere included, for each time.

    `arrivals` is the same wavefront at the two stations. A partial of the delay is its
    station 2 row minus its station 1 row.
    """

    delay_s: FloatArray
    rate: FloatArray
    arrivals: Arrivals


def baseline_delays(
    model: DelayModel,
    station1: Station,
    station2: Station,
    target: Target,
    epoch: Epoch,
    seconds: ArrayLike = 0,
    reference: Literal["geocentre", "station1"] = "geocentre",
) -> BaselineDelays:
    """For the wavefronts that pass `reference` at `seconds` after `epoch`."""
    if reference not in ("geocentre", "station1"):
        raise InputError(f"the reference is '{reference}'; expected geocentre or station1")
    pair, wanted = (station1, station2), np.atleast_1d(np.asarray(seconds, dtype=float))
    geocentric = wanted
    if reference == "station1":
        for _ in range(2):  # each round gains a factor of 1e6, and the delay changes by 3e-6 of what is left
            geocentric = wanted - model.arrivals(pair[:1], target, epoch, geocentric).total_s[0]
    arrivals = model.arrivals(pair, target, epoch, geocentric)
    around = model.arrivals(pair, target, epoch, np.r_[geocentric - _STEP_S, geocentric + _STEP_S]).total_s
    rate1, rate2 = (around[:, len(wanted) :] - around[:, : len(wanted)]) / (2 * _STEP_S)
    rate = (rate2 - rate1) / (1 + rate1) if reference == "station1" else rate2 - rate1
    return BaselineDelays(arrivals.total_s[1] - arrivals.total_s[0], rate, arrivals)
