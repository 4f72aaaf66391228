"""The chance that cells of noise add up to a sum. Each cell is exponential, with a mean of 1.

That is the incomplete gamma function of a whole number. SciPy has it, but takes longer to import than a search
for a transmitter on frequency takes.
"""

from functools import lru_cache

import numpy as np

from vlbicore.arrays import FloatArray


def tail(sums: FloatArray | float, terms: FloatArray | float) -> FloatArray:
    """The chance that so many cells add up to more: that of fewer than `terms` Poisson events, of mean `sums`."""
    means = np.maximum(np.asarray(sums, float), 1e-300)[..., None]
    counts = np.asarray(terms)[..., None]
    events = np.arange(max(int(counts.max(initial=0)), 1))
    log_factorials = np.log(np.maximum(events, 1)).cumsum()
    chances = np.exp(events * np.log(means) - means - log_factorials)
    return np.where(np.greater(terms, 0), (chances * (events < counts)).sum(axis=-1), 1.0)


@lru_cache(maxsize=64)
def threshold(terms: float, chance: float) -> float:
    """The sum that so many cells exceed with this chance, to a part in a million."""
    low = 0.0
    high = 2 * terms - 4 * np.log(chance)
    for _ in range(4):  # each round narrows the range 64 times
        sums = np.linspace(low, high, 65)
        above = max(int(np.argmax(tail(sums, terms) < chance)), 1)
        low = sums[above - 1]
        high = sums[above]
    return float(high)
