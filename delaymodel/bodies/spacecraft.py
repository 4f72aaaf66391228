"""A spacecraft whose path is known in pieces, each relative to some body."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from delaymodel.bodies.ephemeris import NAIF_BODIES, Ephemeris, State
from delaymodel.bodies.geocentre import Geocentre
from delaymodel.bodies.targets import NearTarget
from delaymodel.constants import DAY_S
from delaymodel.interpolation import sliding_polynomial
from delaymodel.time import Epoch, Instants, Times, date_of, tdb_minus_tt
from vlbicore.arrays import FloatArray
from vlbicore.errors import InputError, suggest

GCRS = "gcrs"


class Arc(ABC):
    """One unbroken piece of a path. `span` is its first and last TDB."""

    span: Instants

    @abstractmethod
    def state(self, ephemeris: Ephemeris, tdb: Instants) -> State:
        """Barycentric position and velocity."""


class TableArc(Arc):
    """Rows of positions on ICRS axes, and perhaps velocities.

    With the centre `gcrs`, times are TT and positions are GCRS coordinates. With a body as the
    centre, times are TDB and positions are differences of BCRS coordinates. For the Earth the two
    differ by 10 m and 0.1 ms at the Moon's distance, which is 0.1 ns of delay.
    """

    def __init__(
        self, centre: str, times: Instants, positions_m: FloatArray, velocities_m_s: FloatArray | None, points: int
    ) -> None:
        if centre not in (known := [GCRS, *dict.fromkeys(NAIF_BODIES.values())]):
            raise InputError(f"unknown centre '{centre}'; {suggest(centre, known)}")
        if len(times.seconds) < 2 or (np.diff(times.seconds) <= 0).any():
            raise InputError("a trajectory needs two or more rows, at rising times")
        for rows in (positions_m, velocities_m_s):
            if rows is not None and (rows.shape != (len(times.seconds), 3) or not np.isfinite(rows).all()):
                raise InputError("a trajectory needs finite x, y and z at each of its times")
        self.centre, self.times, self.points = centre, times, points
        self.positions_m, self.velocities_m_s = positions_m, velocities_m_s
        ends = Instants(times.mjd, times.seconds[[0, -1]])
        self.span = ends + tdb_minus_tt(ends) if centre == GCRS else ends

    def state(self, ephemeris: Ephemeris, tdb: Instants) -> State:
        if self.centre != GCRS:
            (position, velocity), (offset, motion) = ephemeris.state(self.centre, tdb), self._rows_at(tdb)
            return position + offset, velocity + motion
        earth = Geocentre(ephemeris, tdb)
        tt = tdb + -tdb_minus_tt(tdb)
        offset, motion = self._rows_at(tt + -earth.simultaneity(self._rows_at(tt)[0]))
        return earth.position + earth.to_barycentric(offset), earth.velocity + motion

    def _rows_at(self, time: Instants) -> State:
        at = time.since(self.times.mjd)
        return sliding_polynomial(self.times.seconds, self.positions_m, self.velocities_m_s, at, self.points)


@dataclass(frozen=True, eq=False)
class Spacecraft(NearTarget):
    """Where arcs overlap, the later in the list counts. Position partials are on ICRS axes."""

    name: str
    arcs: Sequence[Arc]

    @classmethod
    def from_array(
        cls,
        name: str,
        epoch: Epoch,
        seconds: ArrayLike,
        positions_m: ArrayLike,
        velocities_m_s: ArrayLike | None = None,
        centre: str = GCRS,
    ) -> "Spacecraft":
        """From geometric states at `seconds` after a UTC epoch. `centre` is `gcrs` or a body, such as `moon`."""
        times, centre = Times(epoch, seconds), centre.lower()
        velocities = None if velocities_m_s is None else np.asarray(velocities_m_s, dtype=float)
        tags, points = times.tt if centre == GCRS else times.tdb, 8 if velocities is None else 4
        return cls(name, [TableArc(centre, tags, np.asarray(positions_m, dtype=float), velocities, points)])

    def state(self, ephemeris: Ephemeris, tdb: Instants) -> State:
        choice, _ = self._nearest(tdb)
        position, velocity = np.empty((2, len(choice), 3))
        for index in np.unique(choice):
            rows = choice == index
            position[rows], velocity[rows] = self.arcs[index].state(
                ephemeris, Instants(tdb.mjd, tdb.seconds[rows])
            )
        return position, velocity

    def covered(self, ephemeris: Ephemeris, tdb: Instants) -> Instants:
        return Instants(tdb.mjd, self._nearest(tdb)[1])

    def coverage(self) -> str:
        spans = [" to ".join(_label(day) for day in arc.span.days) for arc in self.arcs]
        return ", ".join(spans if len(spans) <= 4 else [*spans[:2], "...", spans[-1]]) + " TDB"

    def _nearest(self, tdb: Instants) -> tuple[FloatArray, FloatArray]:
        choice, best = np.zeros(len(tdb.seconds), dtype=int), np.full(len(tdb.seconds), np.inf)
        for index, arc in enumerate(self.arcs):
            clipped = np.clip(tdb.seconds, *arc.span.since(tdb.mjd))
            nearer = np.abs(clipped - tdb.seconds) <= np.abs(best - tdb.seconds)
            choice[nearer], best[nearer] = index, clipped[nearer]
        return choice, best


def _label(mjd: float) -> str:
    day, seconds = divmod(round(mjd * DAY_S), DAY_S)
    return f"{date_of(day)}T{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
