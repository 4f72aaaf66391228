"""A station that rides on an orbit: when a wavefront reaches it, and what hides its sky.

A wavefront takes over a second to reach the Moon's distance, too long for the series that serve on
the ground. So the arrival is a light-time solution in the BCRS. The station's clock keeps TT, as one
that is steered from the ground does.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from delaymodel.bodies.geocentre import Geocentre
from delaymodel.bodies.targets import CoverageError, NearTarget, Quasar
from delaymodel.constants import EARTH_RADIUS_M, L_C, MOON_RADIUS_M, C
from delaymodel.far_field import gravitational_delay
from delaymodel.near_field import Emission
from delaymodel.shapiro import shapiro_after_geocentre
from delaymodel.station import Station, Vector
from delaymodel.time import tdb_minus_tt
from delaymodel.vectors import dot, norm, rotate_back, scaled, unit
from delaymodel.wavefront import Arrival
from vlbicore.arrays import FloatArray
from vlbicore.errors import InputError
from vlbicore.reprs import short_repr

_STEPS = 3  # of Newton's method; each gains a factor of 1e5 or more, so the last no longer moves the station


@dataclass(frozen=True)
class OrbitingStation(Station):
    """An antenna on a spacecraft. It has no atmosphere, and its position partials are on ICRS axes.

    Its elevation is the angle of the source from the nearer limb of the Earth or the Moon, and so
    is negative during an occultation.

    Parameters
    ----------
    name : str
        As the delay tables have it.
    path : Spacecraft or LunarSite
        What carries it. A keyword; the other fields of a `Station` have no effect.

    Examples
    --------
    >>> from delaymodel import Catalogue, DelayModel, OrbitingStation, read_oem
    >>> antenna = OrbitingStation("MOONSAT", path=read_oem("orbiter.oem"))
    >>> DelayModel().arrivals([antenna], Catalogue().quasar("0507+179"), "2016-01-20T17:10:30").total_s.round(2)
    array([[-1.26]])
    """

    position_m: Vector = field(default=(0.0, 0.0, 0.0), init=False)
    path: NearTarget = field(kw_only=True)

    __repr__ = short_repr

    def __post_init__(self) -> None:
        """The checks of a place on the ground do not apply."""
        object.__setattr__(self, "mount", "SPACE")

    def position_at(self, mjd: ArrayLike) -> FloatArray:
        raise self._not_on_the_ground()

    @property
    def geodetic(self) -> Vector:
        raise self._not_on_the_ground()

    def _not_on_the_ground(self) -> InputError:
        return InputError(f"{self.name} is in orbit; expected a station on the ground")


def limb_angle(
    centre: FloatArray, radius_m: float, towards: FloatArray, distance: FloatArray | float
) -> FloatArray:
    """How far outside a sphere's limb a source appears; a right angle for one that is nearer than the limb.

    `centre` is the sphere's offset from the observer, and `towards` the unit vector to the source.
    """
    apart = np.arctan2(norm(np.cross(centre, towards)), dot(centre, towards))
    outside = apart - np.arcsin(np.minimum(radius_m / norm(centre), 1))
    return np.where(distance**2 < dot(centre, centre) - radius_m**2, np.pi / 2, np.minimum(outside, np.pi / 2))


def quasar_arrival(
    station: OrbitingStation, quasar: Quasar, earth: Geocentre, gravity: bool
) -> tuple[Arrival, FloatArray]:
    """The arrival, without an axis for the station, and the angle from the nearer limb."""
    east, north, k = quasar.axes
    tdb_s = np.zeros(len(earth.position))
    for step in range(_STEPS):
        place, velocity = _place(station, earth, tdb_s, must_cover=step == _STEPS - 1)
        shapiro_s = gravitational_delay(k, earth, place - scaled(tdb_s, earth.velocity)) if gravity else 0.0
        closing_speed = C + dot(k, velocity)
        change = (C * (shapiro_s - tdb_s) - dot(k, place)) / closing_speed
        tdb_s = tdb_s + change
    by_direction = -scaled(1 / closing_speed, place)
    by_target = by_direction @ np.array([east * np.cos(quasar.dec_rad), north]).T
    by_station = -scaled(1 / closing_speed, k) - earth.velocity / C**2
    arrival = Arrival(_clock_seconds(earth, place, tdb_s), by_station, by_direction, by_target)
    return arrival, _clearance(earth, place, tdb_s, k, np.inf)


def transmitter_arrival(
    station: OrbitingStation, target: NearTarget, emission: Emission, earth: Geocentre, gravity: bool
) -> tuple[Arrival, FloatArray]:
    """Like `quasar_arrival`."""
    source = emission.position
    tdb_s = np.zeros(len(source))
    for step in range(_STEPS):
        place, velocity = _place(station, earth, tdb_s, must_cover=step == _STEPS - 1)
        shapiro_s = shapiro_after_geocentre(earth, source, emission.light_time_s, place) if gravity else 0.0
        towards = unit(source - place)
        closing_speed = C + dot(towards, velocity)
        change = (C * (shapiro_s - tdb_s) + norm(source - place) - norm(source)) / closing_speed
        tdb_s = tdb_s + change
    emitting = (C + dot(towards, emission.velocity)) / (C + dot(unit(source), emission.velocity))
    by_position = scaled(1 / closing_speed, towards - scaled(emitting, unit(source)))
    arrival = Arrival(
        _clock_seconds(earth, place, tdb_s),
        by_station=-scaled(1 / closing_speed, towards) - earth.velocity / C**2,
        by_direction=scaled(norm(emission.apparent), by_position),
        by_target=rotate_back(target.position_axes(earth.ephemeris, emission.tdb), by_position),
    )
    return arrival, _clearance(earth, place, tdb_s, towards, norm(source - place))


def _place(
    station: OrbitingStation, earth: Geocentre, tdb_s: FloatArray, must_cover: bool
) -> tuple[FloatArray, FloatArray]:
    """The offset from the geocentre's place as the wavefront passed it, and the barycentric velocity."""
    wanted = earth.tdb + tdb_s
    known = station.path.covered(earth.ephemeris, wanted)
    gap = wanted.seconds - known.seconds
    if must_cover and gap.any():
        raise CoverageError(
            f"the trajectory of {station.name} covers {station.path.coverage()}, but is needed "
            f"{np.abs(gap).max():.4g} s outside that"
        )
    position, velocity = station.path.state(earth.ephemeris, known)
    return position - earth.position + scaled(gap, velocity), velocity


def _clock_seconds(earth: Geocentre, place: FloatArray, tdb_s: FloatArray) -> FloatArray:
    """TDB seconds as TT at the station (IERS Conventions 2010, 10.4). The factor is worth 7 ps at the Moon."""
    then = Geocentre(earth.ephemeris, earth.tdb + tdb_s)
    factor = 1 + L_C + (3 * then.potential + dot(then.velocity, then.velocity) / 2) / C**2
    lead_s = factor * then.simultaneity(place - (then.position - earth.position))
    return tdb_s - (tdb_minus_tt(then.tdb) - tdb_minus_tt(earth.tdb)) - lead_s


def _clearance(
    earth: Geocentre, place: FloatArray, tdb_s: FloatArray, towards: FloatArray, distance: FloatArray | float
) -> FloatArray:
    angles = []
    for name, radius_m in (("earth", EARTH_RADIUS_M), ("moon", MOON_RADIUS_M)):
        offset, velocity = earth.body(name)
        as_the_ray_passed = offset + scaled(tdb_s - norm(offset - place) / C, velocity)
        angles.append(limb_angle(as_the_ray_passed - place, radius_m, towards, distance))
    return np.minimum(*angles)
