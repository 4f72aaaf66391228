"""Arcs and signals of known phase, for the tests of Doppler's steps."""

import math

import numpy as np

from fringefit.doppler import lock
from tests.fringefit.rows import turned
from tests.numeric import noise

STEP_S = 5e-4
TIME_S = (np.arange(8000) + 0.5) * STEP_S


def arc_of(turns, time_s=TIME_S, weight=1e4, **fields):
    return lock.Arc(time_s, turns, np.full(len(time_s), weight), turns, STEP_S, **fields)


def in_noise(turns, level_hz, seed=1):
    """C/N₀ against noise of unit power in a sample."""
    return math.sqrt(level_hz * STEP_S) * turned(turns) + noise(len(turns), seed=seed) / math.sqrt(2)
