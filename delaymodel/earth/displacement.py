"""Where each station's reference point is in the ITRS, once everything that moves it is added."""

from collections.abc import Sequence

import numpy as np

from delaymodel.constants import YEAR_DAYS
from delaymodel.earth.ocean_loading import ocean_loading
from delaymodel.earth.orientation import Orientation
from delaymodel.earth.pole_tide import ocean_pole_tide, pole_tide, wobble
from delaymodel.earth.solid_tide import solid_tide
from delaymodel.station import Station
from delaymodel.terms import Terms
from delaymodel.time import Times
from delaymodel.vectors import rotate_back
from vlbicore.arrays import FloatArray
from vlbicore.console import note_once


def station_positions(
    stations: Sequence[Station],
    times: Times,
    orientation: Orientation,
    tide_raisers: dict[str, FloatArray],
    terms: Terms,
) -> FloatArray:
    """[station, time, 3] metres. `tide_raisers` are the geocentric Sun and Moon in the GCRS."""
    sites = np.array([station.position_m for station in stations])
    positions = np.repeat(sites[:, None], len(times), axis=1)
    if terms.solid_tide:
        bodies = {name: rotate_back(orientation.to_celestial, body) for name, body in tide_raisers.items()}
        positions += solid_tide(sites, bodies, orientation.tidal_arguments)

    local = np.zeros_like(positions)
    loaded = {i: station.loading for i, station in enumerate(stations) if station.loading}
    if terms.ocean_loading and loaded:
        local[list(loaded)] = ocean_loading(list(loaded.values()), times)
    offset = wobble(orientation.polar_motion, 100 * times.centuries, terms.mean_pole)
    for i, station in enumerate(stations):
        if terms.ocean_loading and not station.loading:
            note_once(f"{station.name} has no ocean loading figures (worth up to 0.1 ns); supply a BLQ file")
        if terms.pole_tide:
            local[i] += pole_tide(station, offset)
        if terms.ocean_pole_tide and station.ocean_pole_tide:
            local[i] += ocean_pole_tide(station.ocean_pole_tide, offset)
        if terms.plate_motion:
            years = (times.tt.days - station.epoch_mjd) / YEAR_DAYS
            positions[i] += np.outer(years, station.velocity_m_per_year)
        positions[i] += local[i] @ station.axes
    return positions
