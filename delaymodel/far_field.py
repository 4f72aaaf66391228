"""The consensus model for a quasar (IERS Conventions 2010, chapter 11), with the geocentre as station 1."""

import numpy as np

from delaymodel.bodies.geocentre import Geocentre
from delaymodel.bodies.targets import Quasar
from delaymodel.constants import EARTH_RADIUS_M, GM, C
from delaymodel.vectors import dot, norm, scaled, unit
from delaymodel.wavefront import Arrival, Receivers
from vlbicore.arrays import FloatArray


def consensus_arrival(quasar: Quasar, earth: Geocentre, receivers: Receivers, gravity: bool) -> Arrival:
    """Equation 11.9. The target partials are for right ascension and declination."""
    east, north, k = quasar.axes
    x = receivers.position
    w = receivers.velocity
    v = earth.velocity
    scale_factor = 1 - (2 * earth.potential + dot(v, v) / 2 + dot(v, w)) / C**2
    retardation = 1 + dot(k, v + w) / C
    geometric = scaled(scale_factor / C, k)
    simultaneity = scaled((1 + dot(k, v) / (2 * C)) / C**2, v)
    by_station = -(geometric + simultaneity) / retardation[..., None]
    seconds = dot(by_station, x)
    # The station's path curves while the wavefront is on its way. That is 0.01 ps, which 11.9 leaves out.
    seconds -= dot(k, receivers.acceleration) * seconds**2 / (2 * C)
    if gravity:
        seconds += gravitational_delay(k, earth, x) / retardation
    place = scaled(scale_factor, x) + scaled(dot(v, x) / (2 * C**2), v) + scaled(seconds, v + w)
    by_direction = -place / (C * retardation[..., None])
    by_target = by_direction @ np.array([east * np.cos(quasar.dec_rad), north]).T
    return Arrival(seconds, by_station, by_direction, by_target)


def gravitational_delay(k: FloatArray, earth: Geocentre, x: FloatArray) -> FloatArray:
    """Equations 11.1 to 11.7, and 11.14 for the Sun."""
    at_arrival = x - scaled(dot(k, x) / C, earth.velocity)
    # The Earth's own term has no value at the geocentre, so it counts from a station under the source.
    # That constant drops out of every baseline.
    delay = 2 * GM["earth"] / C**3 * np.log(2 * EARTH_RADIUS_M / _miss(k, x))
    for name in earth.ephemeris.masses():
        if name == "earth":
            continue
        offset, velocity = earth.body(name)
        from_body = scaled(np.maximum(dot(k, offset), 0) / C, velocity) - offset  # as the ray passed it
        delay += 2 * GM[name] / C**3 * np.log(_miss(k, from_body) / _miss(k, from_body + at_arrival))
        if name == "sun":
            delay += 4 * GM[name] ** 2 / C**5 * dot(x, unit(from_body) + k) / _miss(k, from_body) ** 2
    return delay


def _miss(k: FloatArray, from_body: FloatArray) -> FloatArray:
    """|R| + K·R, kept finite for a ray through the middle of the body."""
    return np.maximum(norm(from_body) + dot(k, from_body), 1e-3)
