"""Group-delay ambiguities of quasars, which must be settled while the clocks are still unknown."""

from dataclasses import replace

import numpy as np

from positioning.editing.closure import Triangle, triangles
from positioning.observations import DELAY, Observations, groups
from vlbicore.arrays import FloatArray

NEAR_WHOLE = 0.2  # a jump is taken for ambiguities if it is this near a whole number of them


def resolve_quasar_ambiguities(observations: Observations, computed: FloatArray) -> tuple[Observations, int]:
    """Make each baseline smooth in time, and then each triangle close. Also counts the delays that moved.

    What is left is common to all the delays of a station, and goes into its clock.
    """
    ambiguous = observations.good & (observations.kind == DELAY) & np.isfinite(observations.ambiguity)
    if not ambiguous.any():
        return observations, 0
    spacing, orientation = np.where(ambiguous, observations.ambiguity, 0), observations.orientation
    residual, shift = observations.value - computed, np.zeros(len(observations))
    for rows in groups(observations.baseline, np.round(spacing, 12), among=ambiguous):
        rows = rows[np.argsort(observations.seconds[rows], kind="stable")]
        turns = _jumps(
            observations.seconds[rows], (residual * orientation / np.where(ambiguous, spacing, 1))[rows]
        )
        shift[rows] = turns * spacing[rows] * orientation[rows]
    _close(observations, residual, spacing, shift)
    return replace(observations, value=observations.value - shift), int(np.sum(np.abs(shift) > spacing / 2))


def _jumps(seconds: FloatArray, turns: FloatArray) -> FloatArray:
    """Whole numbers to take from a series, counted from the level at which most of it lies."""
    gaps, steps = np.diff(seconds), np.diff(turns)
    if not (gaps > 0).any():
        return np.zeros(len(turns))
    level = turns - np.median(steps[gaps > 0] / gaps[gaps > 0]) * (seconds - seconds[0])
    whole, anchor = np.zeros(len(turns)), level[0]
    for i in range(1, len(turns)):
        if abs((step := level[i] - anchor) - round(step)) < NEAR_WHOLE:
            whole[i], anchor = round(step), level[i] - round(step)
            continue
        # An outlier leaves the anchor alone. A clock break, after which the series stays put, moves it.
        whole[i] = whole[i - 1]
        after = level[min(i + 1, len(turns) - 1)] - anchor
        if abs(after - round(after)) >= NEAR_WHOLE:
            anchor = level[i] - whole[i]
    levels, counts = np.unique(whole, return_counts=True)
    return whole - levels[counts.argmax()]


def _close(observations: Observations, residual: FloatArray, spacing: FloatArray, shift: FloatArray) -> None:
    """Move whole baselines, trusting first those whose triangles close most often."""
    found, orientation = list(triangles(observations)), observations.orientation

    def misclosure(triangle: Triangle) -> float:
        step = spacing[triangle.rows].max()
        turns = float(np.median(triangle.closures(residual - shift))) / step if step else 0.0
        return round(turns) * step if abs(turns - round(turns)) < NEAR_WHOLE else 0.0

    votes = dict.fromkeys((name for triangle in found for name in triangle.baselines), 0)
    for triangle in found:
        for name in triangle.baselines:
            votes[name] += -len(triangle.rows) if misclosure(triangle) else len(triangle.rows)
    settled: set[str] = set()
    while waiting := [triangle for triangle in found if not settled.issuperset(triangle.baselines)]:
        triangle = max(
            waiting,
            key=lambda t: (len(settled.intersection(t.baselines)), sum(map(votes.__getitem__, t.baselines))),
        )
        name = min((name for name in triangle.baselines if name not in settled), key=votes.__getitem__)
        rows = (observations.baseline == name) & (spacing > 0)
        shift[rows] += misclosure(triangle) * (-1 if name == triangle.baselines[2] else 1) * orientation[rows]
        settled.update(triangle.baselines)
