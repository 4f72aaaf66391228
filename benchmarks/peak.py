"""The processor's arithmetic peak, measured with independent chains of multiply-adds."""

import time

import numpy as np
from numba import njit

from correlator.kernels.codelets import codelet
from correlator.kernels.lanes import LANES

_CHAINS, _ROUNDS = 12, 200_000


@codelet(returns=_CHAINS)
def _load(values):
    return [values.load(i * LANES) for i in range(_CHAINS)]


@codelet(returns=_CHAINS)
def _step(chains, values):
    factor = values.load(_CHAINS * LANES)
    return [chain * factor + factor for chain in chains]


@codelet()
def _store(chains, values):
    for i, chain in enumerate(chains):
        values.store(i * LANES, chain)


@njit
def _run(values):
    chains = _load(values)
    for _ in range(_ROUNDS):
        chains = _step(chains, values)
    _store(chains, values)


def peak_flops():
    """On one core."""
    values, seconds = np.full((_CHAINS + 1) * LANES, 0.5, np.float32), []
    for _ in range(200):
        start = time.perf_counter()
        _run(values)
        seconds.append(time.perf_counter() - start)
    return 2 * LANES * _CHAINS * _ROUNDS / min(seconds)
