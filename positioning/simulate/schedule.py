"""Scheduling by visibility."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from delaymodel.time import Epoch
from positioning.network import Network
from positioning.observations import DELAY, PHASE, RANGES, SAME_BEAM, Observations, groups
from positioning.prediction import Prediction, predict

LOWEST_ELEVATION = math.radians(10)


def schedule(
    network: Network,
    stations: Sequence[str],
    source: str,
    origin: Epoch,
    seconds: ArrayLike,
    sigma: float,
    kind: str = DELAY,
    lowest_elevation: float = LOWEST_ELEVATION,
) -> tuple[Observations, Prediction]:
    """Flawless observations on every baseline whose ends both see the source; ranges, from each station.

    `sigma` is the error that they will state. Phase delays get a new arc for each pass.
    """
    times = np.atleast_1d(np.asarray(seconds, dtype=float))
    pairs = [(name, name) for name in stations] if kind in RANGES else list(combinations(stations, 2))
    first, second = np.tile(np.array(pairs, dtype=str).reshape(-1, 2).T, len(times))
    every = Observations.of(
        origin,
        np.repeat(times, len(pairs)),
        kind=kind,
        source=source,
        station1=first,
        station2=second,
        sigma=sigma,
    )
    prediction = predict(every, network)
    visible = prediction.elevation_rad.min(axis=1) >= lowest_elevation
    every = replace(every, value=prediction.value)
    if kind in (PHASE, SAME_BEAM):
        passes = np.zeros(len(every), dtype=int)
        for rows in groups(every.baseline):
            passes[rows] = np.cumsum(visible[rows] & ~np.r_[False, visible[rows][:-1]])
        every = replace(every, arc=passes.astype(f"U{len(str(passes.max(initial=0)))}"))
    return every.where(visible), prediction.where(visible)
