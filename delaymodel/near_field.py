"""Delays for a transmitter in the solar system, by light-time solutions in the BCRS.

The first solution finds when the wavefront left the target. Three models then carry it to the
stations: Zhang (2019, section 5.1), Duev et al. (2012), and Sekido and Fukushima (2006).
Vectors are offsets from the geocentre's place as the wavefront passes it, which keeps them small.
"""

from dataclasses import dataclass

import numpy as np

from delaymodel.bodies.geocentre import Geocentre
from delaymodel.bodies.targets import CoverageError, NearTarget
from delaymodel.constants import EARTH_RADIUS_M, L_C, C
from delaymodel.shapiro import shapiro_after_geocentre, shapiro_to_geocentre
from delaymodel.terms import Terms
from delaymodel.time import Instants, tdb_minus_tt
from delaymodel.vectors import dot, norm, rotate_back, scaled, unit
from delaymodel.wavefront import Arrival, Receivers
from vlbicore.arrays import FloatArray
from vlbicore.errors import InputError

_MOST_STEPS = 12
_SETTLED_S = 1e-5  # the last step is a straight line, good to a nanometre over this time


@dataclass(frozen=True)
class Emission:
    """Where and when each wavefront left the target."""

    tdb: Instants
    light_time_s: FloatArray  # to the geocentre
    position: FloatArray
    velocity: FloatArray  # barycentric
    apparent: FloatArray  # the offset from where the geocentre was then, which is the position with aberration


def solve_emission(target: NearTarget, earth: Geocentre, gravity: bool) -> Emission:
    """Newton's method on the light-time equation."""
    light_time = np.zeros(len(earth.position))
    for _ in range(_MOST_STEPS):
        wanted = earth.tdb + -light_time
        known = target.covered(earth.ephemeris, wanted)
        position, velocity = target.state(earth.ephemeris, known)
        gap = wanted.seconds - known.seconds
        position = position - earth.position + scaled(gap, velocity)
        if (norm(position) < EARTH_RADIUS_M / 2).any():
            raise InputError(f"{target.name} is inside the Earth; check the units and centre of its trajectory")
        shapiro_s = shapiro_to_geocentre(earth, position, light_time) if gravity else 0.0
        step = (norm(position) / C + shapiro_s - light_time) / (1 + dot(unit(position), velocity) / C)
        light_time = light_time + step
        if np.abs(step).max() < _SETTLED_S:
            break
    else:
        raise InputError(f"the light time to {target.name} does not settle; check its trajectory")
    if gap.any():
        raise CoverageError(
            f"the trajectory of {target.name} covers {target.coverage()}, but is needed {np.abs(gap).max():.4g} s "
            "outside that; supply one that covers the scan less the light time"
        )
    target.note_doubts(known, known)
    position = position - scaled(step, velocity)
    apparent = position + scaled(light_time, earth.velocity)
    return Emission(earth.tdb + -light_time, light_time, position, velocity, apparent)


def near_field_arrival(
    target: NearTarget, emission: Emission, earth: Geocentre, receivers: Receivers, terms: Terms
) -> Arrival:
    """When the wavefront reaches each station, by the model that `terms` names, and the partials of that."""
    source = emission.position
    start = earth.to_barycentric(receivers.position)
    shapiro_s = np.zeros(start.shape[:-1])
    if terms.gravity:
        at_arrival = start - scaled(dot(unit(source), start) / C, earth.velocity + receivers.velocity)
        shapiro_s = shapiro_after_geocentre(earth, source, emission.light_time_s, at_arrival)

    tdb_s, place = _solve_reception(source, earth, receivers, shapiro_s)
    if terms.near_field == "sekido-fukushima":
        seconds = _sekido_fukushima(source, earth, receivers, shapiro_s)
    else:
        # Duev takes the rate of TT against TDB from the Earth's speed and potential, Zhang from the series.
        if terms.near_field == "duev":
            rate = (1 - (dot(earth.velocity, earth.velocity) / 2 + earth.potential) / C**2) / (1 - L_C)
        else:
            rate = 1 - (tdb_minus_tt(earth.tdb + 100) - tdb_minus_tt(earth.tdb + -100)) / 200
        seconds = (tdb_s * rate - earth.simultaneity(receivers.position)) / (
            1 + earth.simultaneity(receivers.velocity)
        )

    # Moving the target also moves the emission time, and moving either end moves the reception time.
    from_centre = unit(source)
    from_station = unit(source - place)
    closing_speed = (C + dot(from_station, earth.velocity + receivers.velocity))[..., None]
    emitting = (C + dot(from_station, emission.velocity)) / (C + dot(from_centre, emission.velocity))
    by_position = (from_station - scaled(emitting, from_centre)) / closing_speed
    by_station = -from_station / closing_speed - earth.velocity / C**2
    by_target = rotate_back(target.position_axes(earth.ephemeris, emission.tdb), by_position)
    return Arrival(seconds, by_station, scaled(norm(emission.apparent), by_position), by_target)


def _solve_reception(
    source: FloatArray, earth: Geocentre, receivers: Receivers, shapiro_s: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """TDB seconds from the geocentre to each station, and where the station is then."""
    lead = earth.simultaneity(receivers.position)
    tdb_s = np.zeros_like(shapiro_s)
    for _ in range(3):
        tt_s = tdb_s - lead
        moved = scaled(tt_s, receivers.velocity) + scaled(tt_s**2 / 2, receivers.acceleration)
        place = earth.to_barycentric(receivers.position + moved)
        place += scaled(tdb_s, earth.velocity) + scaled(tdb_s**2 / 2, earth.acceleration)
        # |source - place| - |source|, in a form that does not subtract two large numbers
        farther = dot(place, place - 2 * source) / (norm(source - place) + norm(source))
        retardation = 1 + dot(unit(source - place), earth.velocity + receivers.velocity) / C
        tdb_s = tdb_s + (farther / C + shapiro_s - tdb_s) / retardation
    return tdb_s, place


def _sekido_fukushima(
    source: FloatArray, earth: Geocentre, receivers: Receivers, shapiro_s: FloatArray
) -> FloatArray:
    """The consensus formula with a pseudo source vector, and a correction for the curved wavefront."""
    x = receivers.position
    w = receivers.velocity
    v = earth.velocity
    ray = source - earth.to_barycentric(x - scaled(earth.simultaneity(x), w))
    k = (source + ray) / (norm(source) + norm(ray))[..., None]
    retardation = 1 + dot(unit(ray), v + w) / C
    sideways = np.cross((v + w) / C, unit(ray))
    curvature = dot(sideways, sideways) * dot(k, x) / (2 * norm(ray))
    scale_factor = 1 - (2 * earth.potential + dot(v, v) / 2 + dot(v, w)) / C**2
    lead = earth.simultaneity(x) * (retardation - dot(k, v + 2 * w) / (2 * C))
    return (shapiro_s - scale_factor * dot(k, x) / C - lead) / (retardation * (1 + curvature))
