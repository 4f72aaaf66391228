"""What the far-field and near-field solutions have in common."""

from dataclasses import dataclass

from vlbicore.arrays import FloatArray


@dataclass(frozen=True)
class Receivers:
    """GCRS positions and velocities, [station, time, 3], when the wavefront passes the geocentre."""

    position: FloatArray
    velocity: FloatArray
    acceleration: FloatArray


@dataclass(frozen=True)
class Arrival:
    """When a wavefront reaches each station in vacuum: TT seconds after it passes the geocentre.

    The gradients leave out the change of the gravitational delay.
    """

    seconds: FloatArray  # [station, time]
    by_station: FloatArray  # [station, time, 3], for a metre of GCRS position
    by_direction: FloatArray  # [station, time, 3], for a change of the unit vector to the target
    by_target: FloatArray  # [station, time, 2 or 3], for the target's own coordinates
