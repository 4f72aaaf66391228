"""The Sun, Moon and planets: barycentric ICRS metres against TDB, and the Moon's attitude."""

from abc import ABC, abstractmethod
from functools import cache, cached_property
from typing import Any

import erfa
import numpy as np

from delaymodel.constants import ARCSEC, DAY_S, GM, MJD_ZERO
from delaymodel.time import Instants, date_of
from vlbicore.arrays import FloatArray
from vlbicore.errors import InputError

State = tuple[FloatArray, FloatArray]  # position and velocity, each [time, 3]

# NAIF codes. Mercury, Venus and Mars are within 0.2 m of the barycentres of their systems.
NAIF_BODIES = {
    0: "barycentre", 1: "mercury", 199: "mercury", 2: "venus", 299: "venus", 3: "earthmoon", 4: "mars",
    499: "mars", 5: "jupiter", 6: "saturn", 7: "uranus", 8: "neptune", 9: "pluto", 10: "sun", 301: "moon",
    399: "earth",
}  # fmt: skip

# Turns about z, y and x, in arcseconds, from the Moon's principal axes to its Mean-Earth axes.
DE421_MEAN_EARTH_ARCSEC = (-67.92, -78.56, -0.30)


def mean_earth_matrix(about_z: float, about_y: float, about_x: float) -> FloatArray:
    """The matrix from principal-axis to Mean-Earth coordinates, given those turns in arcseconds."""
    return erfa.rx(about_x * ARCSEC, erfa.ry(about_y * ARCSEC, erfa.rz(about_z * ARCSEC, np.eye(3))))


class Ephemeris(ABC):
    """A planetary and lunar ephemeris. Sites on its Moon move with the solid tide if `lunar_tide` is set.

    The default is DE421, and `SpiceEphemeris` reads others. States are barycentric, in metres and metres a second.

    Examples
    --------
    >>> import numpy as np
    >>> from delaymodel import DelayModel, Instants
    >>> position_m, velocity_m_s = DelayModel().ephemeris.state("earth", Instants(57407, np.zeros(1)))
    >>> round(np.linalg.norm(velocity_m_s))
    30253
    """

    lunar_tide = False
    to_mean_earth: FloatArray = mean_earth_matrix(*DE421_MEAN_EARTH_ARCSEC)

    @abstractmethod
    def state(self, body: str, tdb: Instants) -> State:
        """`body` is one of the names in `NAIF_BODIES`."""

    @abstractmethod
    def librations(self, tdb: Instants) -> State:
        """The Euler angles of the Moon's principal axes, and their rates."""

    def with_lunar_tide(self, lunar_tide: bool) -> "Ephemeris":
        """The same tables, with a Moon that yields to the tide or with a rigid one."""
        return self if lunar_tide == self.lunar_tide else self._twin

    @cached_property
    def _twin(self) -> "Ephemeris":
        twin = object.__new__(type(self))  # copy.copy would open the files again
        vars(twin).update(vars(self), lunar_tide=not self.lunar_tide, _twin=self)
        return twin

    def masses(self) -> list[str]:
        """The bodies whose gravity delays a signal."""
        return list(GM)

    def moon_attitude(self, tdb: Instants) -> tuple[FloatArray, FloatArray]:
        """The matrix from the principal axes to the ICRS, and the angular velocity in the ICRS."""
        angles, rates = self.librations(tdb)
        node, tilt, spin = angles.T
        to_icrs = erfa.rz(spin, erfa.rx(tilt, erfa.rz(node, np.eye(3)))).swapaxes(1, 2)
        line_of_nodes = np.c_[np.cos(node), np.sin(node), np.zeros_like(node)]
        velocity = rates[:, :1] * [0, 0, 1] + rates[:, 1:2] * line_of_nodes + rates[:, 2:] * to_icrs[..., 2]
        return to_icrs, velocity


class De421(Ephemeris):
    """JPL's DE421, which is installed with SelenoFX."""

    @cached_property
    def _series(self) -> Any:
        import de421
        from jplephem.ephem import Ephemeris as Package

        return Package(de421)

    def __reduce__(self) -> tuple[type, tuple[()], dict[str, bool]]:
        return De421, (), {"lunar_tide": self.lunar_tide}

    def state(self, body: str, tdb: Instants) -> State:
        if body == "barycentre":
            return np.zeros((len(tdb.seconds), 3)), np.zeros((len(tdb.seconds), 3))
        if body in ("earth", "moon"):
            share = self._series.moon_share if body == "moon" else -self._series.earth_share
            km = self._evaluate("earthmoon", tdb) + share * self._evaluate("moon", tdb)
        else:
            km = self._evaluate(body, tdb)
        return 1000 * km[0], 1000 * km[1]

    def librations(self, tdb: Instants) -> State:
        angles, rates = self._evaluate("librations", tdb)
        return angles, rates

    def _evaluate(self, name: str, tdb: Instants) -> FloatArray:
        first = self._series.jalpha - MJD_ZERO
        last = self._series.jomega - MJD_ZERO
        if (outside := tdb.days[(tdb.days < first) | (tdb.days > last)]).size:
            raise InputError(
                f"{date_of(outside[0])} is outside DE421, which runs from {date_of(first)} to {date_of(last)}; "
                "name SPICE kernels that cover it with --ephemeris, or under 'model: ephemeris' in the job"
            )
        # jplephem adds the two parts of a date, which rounds it to 0.6 µs: 2 cm of the Earth's
        # orbit. So it gets a date that it can hold exactly, and the velocity covers the rest.
        whole, fraction = tdb.julian()
        exact = np.round(fraction * 2**32) / 2**32
        value, per_day = self._series.position_and_velocity(name, np.full_like(exact, whole), exact)
        rate = per_day / DAY_S
        return np.array([(value + rate * (tdb.seconds - exact * DAY_S)).T, rate.T])


@cache
def default_ephemeris() -> Ephemeris:
    """JPL's DE421, which is installed with SelenoFX."""
    return De421()
