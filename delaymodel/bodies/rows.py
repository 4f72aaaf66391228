"""A table of positions, and perhaps velocities: its polynomials, and how well its rows agree with each other.

Times are seconds, and all else is metres and metres a second. Interval i lies between rows i and i + 1.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from delaymodel.bodies.ephemeris import State
from delaymodel.interpolation import polynomial_through, sliding_polynomial
from delaymodel.vectors import norm, scaled
from vlbicore.arrays import FloatArray, IntArray

SMALLEST_BREAK_M = 0.05  # a smaller jump moves the positions beside it by less than 5 mm
_SUDDEN = 10  # a miss this many times those before it marks a break
_REMEMBERED = 4  # the number of earlier misses that it is compared with


@dataclass(frozen=True, eq=False)
class Rows:
    """Interpolated through the nearest `points` rows: by Hermite's method if there are velocities."""

    seconds: FloatArray
    positions: FloatArray
    velocities: FloatArray | None
    points: int

    def __len__(self) -> int:
        return len(self.seconds)

    def __getitem__(self, rows: slice) -> "Rows":
        velocities = None if self.velocities is None else self.velocities[rows]
        return Rows(self.seconds[rows], self.positions[rows], velocities, self.points)

    def at(self, seconds: FloatArray) -> State:
        return sliding_polynomial(self.seconds, self.positions, self.velocities, seconds, self.points)

    def through(self, points: int) -> "Rows":
        return replace(self, points=points)

    def within_intervals(self, fraction: float) -> FloatArray:
        """The position this far through each interval."""
        return self.at(self.seconds[:-1] + fraction * np.diff(self.seconds))[0]

    def errors(self) -> FloatArray:
        """For each interval, what the farthest row adds to the polynomial: a high estimate of its error."""
        points = min(self.points, len(self))
        if points == 2 and self.velocities is not None:
            return self._cubic_errors()
        fewer = self.through(max(points - 1, 2))
        # Not at the middle, where a steady error of the velocities cancels.
        return norm(self.within_intervals(0.3) - fewer.within_intervals(0.3))

    def _cubic_errors(self) -> FloatArray:
        """As on a circle, where an arc θ has a mismatch of rθ³/12, and the cubic is off by rθ⁴/384."""
        assert self.velocities is not None
        bend = np.diff(self.seconds) * norm(np.diff(self.velocities, axis=0))  # rθ²
        arc_rad = np.minimum(12 * self.mismatches() / np.maximum(bend, 1e-30), 2 * np.pi)
        return self.mismatches() * arc_rad / 32

    def mismatches(self) -> FloatArray:
        """For each interval, how far the step in position is from the mean velocity times the step in time."""
        assert self.velocities is not None
        mean_velocity = (self.velocities[1:] + self.velocities[:-1]) / 2
        return norm(np.diff(self.positions, axis=0) - scaled(np.diff(self.seconds), mean_velocity))

    def smooth_ends(self) -> IntArray:
        """The rows at which a smooth run ends, as seen from before or from after.

        Each row is predicted from the few before it. On a smooth path the miss changes slowly from
        row to row, whether it comes from the orbit's curvature or from rounding. At a jump or a burn
        it leaps. Few rows predict best where the digits are few, and many where the rows are far apart.
        """
        velocities = None if self.velocities is None else -self.velocities[::-1]
        backwards = Rows(-self.seconds[::-1], self.positions[::-1], velocities, self.points)
        ends = [np.zeros(0, dtype=int)]
        for points in (4, 6, 8) if self.velocities is None else (2, 3, 4):
            if len(self) >= points + 2:
                ends.append(self._before_sudden_misses(points))
                ends.append(len(self) - 1 - backwards._before_sudden_misses(points))
        return np.unique(np.concatenate(ends))

    def _before_sudden_misses(self, points: int) -> IntArray:
        miss = self._misses(points)
        usual = np.zeros_like(miss)
        for gain in self._gains(points):
            unit_miss = miss / gain
            earlier = sliding_window_view(np.r_[np.zeros(_REMEMBERED), unit_miss[:-1]], _REMEMBERED).max(axis=1)
            usual = np.maximum(usual, gain * np.maximum(earlier, np.quantile(unit_miss, 0.25, method="lower")))
        is_sudden = miss > np.maximum(_SUDDEN * usual, SMALLEST_BREAK_M)
        is_sudden[: 1 if points == 2 else 2] = False  # too little is known of what is usual
        sudden = np.flatnonzero(is_sudden)
        is_first = np.diff(sudden, prepend=-points) >= points  # one break spoils this many predictions
        ends = sudden[is_first] + points - 1
        # Near the last row, too few follow to show from the other side whether the break is on a row or after it.
        return np.r_[ends, ends[ends + 2 * points + 3 > len(self)] + 1]

    def _misses(self, points: int) -> FloatArray:
        """How far each row is from the polynomial through the rows before it, in metres."""
        first = np.arange(len(self) - points)
        predicted = self.seconds[points:]
        position, velocity = polynomial_through(
            self.seconds, self.positions, self.velocities, predicted, first, points
        )
        miss = norm(position - self.positions[points:])
        if self.velocities is None:
            return miss
        mean_step = (predicted - self.seconds[:-points]) / points
        return np.maximum(miss, norm(velocity - self.velocities[points:]) * mean_step / 4)

    def _gains(self, points: int) -> list[FloatArray]:
        """How uneven steps change the misses: those from curvature, and those from the rounding of each column."""
        reach = self.seconds[points:, None] - sliding_window_view(self.seconds[:-1], points)
        steps = np.diff(self.seconds)
        if np.ptp(steps) < steps[0] / 100:
            return [np.ones(len(reach))]
        # A unit error in each of the rows of one prediction, each on an axis of its own.
        errors = np.eye(points + 1)[np.arange(len(self)) % (points + 1)]
        if self.velocities is None:
            return [reach.prod(axis=1), replace(self, positions=errors)._misses(points)]
        exact = np.zeros_like(errors)
        columns = ((errors, exact), (exact, errors))
        rounding = [Rows(self.seconds, *column, points)._misses(points) for column in columns]
        in_velocity = 2 * (1 / reach).sum(axis=1) * reach[:, 0] / points / 4  # as `_misses` weighs it
        return [reach.prod(axis=1) ** 2 * np.maximum(in_velocity, 1), *rounding]
