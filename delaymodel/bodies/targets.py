"""What is observed: a quasar, or something in the solar system."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Literal

import numpy as np

from delaymodel.bodies.ephemeris import Ephemeris, State
from delaymodel.constants import MOON_RADIUS_M
from delaymodel.time import Instants
from delaymodel.vectors import local_axes, rotate
from vlbicore.arrays import FloatArray
from vlbicore.errors import InputError

LunarFrame = Literal["mean-earth", "principal-axis"]


class CoverageError(InputError):
    """A trajectory does not reach a time at which it is needed."""


@dataclass(frozen=True)
class Quasar:
    """A source at infinity, in the ICRS."""

    name: str
    ra_rad: float
    dec_rad: float

    @property
    def axes(self) -> FloatArray:
        """Rows east, north and towards the source."""
        return local_axes(self.dec_rad, self.ra_rad)


class NearTarget(ABC):
    """A transmitter at a finite distance."""

    name: str

    @abstractmethod
    def state(self, ephemeris: Ephemeris, tdb: Instants) -> State:
        """Barycentric position and velocity, at times that `covered` leaves unchanged."""

    def covered(self, ephemeris: Ephemeris, tdb: Instants) -> Instants:
        """The nearest times at which the state is known. The search for a light time starts there."""
        return tdb

    def coverage(self) -> str:
        """Those times, in words."""
        return "all times"

    def position_axes(self, ephemeris: Ephemeris, tdb: Instants) -> FloatArray:
        """The matrix to the ICRS from the frame in which position partials are given."""
        return np.eye(3)


@dataclass(frozen=True)
class LunarSite(NearTarget):
    """A point on a rigid Moon. Its position partials are in its own frame."""

    name: str
    position_m: tuple[float, float, float]
    frame: LunarFrame = "mean-earth"

    def __post_init__(self) -> None:
        if self.frame not in ("mean-earth", "principal-axis"):
            raise InputError(f"the frame of {self.name} is '{self.frame}'; expected mean-earth or principal-axis")

    @classmethod
    def from_degrees(
        cls, name: str, latitude: float, longitude: float, height_m: float, frame: LunarFrame = "mean-earth"
    ) -> "LunarSite":
        """From latitude, east longitude, and height over a sphere of 1737.4 km."""
        x, y, z = (MOON_RADIUS_M + height_m) * local_axes(math.radians(latitude), math.radians(longitude))[2]
        return cls(name, (float(x), float(y), float(z)), frame)

    def state(self, ephemeris: Ephemeris, tdb: Instants) -> State:
        centre, velocity = ephemeris.state("moon", tdb)
        to_icrs, spin = ephemeris.moon_attitude(tdb)
        offset = rotate(to_icrs, self._to_principal(ephemeris) @ self.position_m)
        return centre + offset, velocity + np.cross(spin, offset)

    def position_axes(self, ephemeris: Ephemeris, tdb: Instants) -> FloatArray:
        return ephemeris.moon_attitude(tdb)[0] @ self._to_principal(ephemeris)

    def _to_principal(self, ephemeris: Ephemeris) -> FloatArray:
        return ephemeris.to_mean_earth.T if self.frame == "mean-earth" else np.eye(3)


Target = Quasar | NearTarget
