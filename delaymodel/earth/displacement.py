"""Where each station's reference point is in the ITRS, once everything that moves it is added."""

from collections.abc import Sequence

import numpy as np

from delaymodel.earth.ocean_loading import ocean_loading
from delaymodel.earth.orientation import Orientation
from delaymodel.earth.pole_tide import ocean_pole_tide, pole_tide, wobble
from delaymodel.earth.solid_tide import solid_tide
from delaymodel.station import Station
from delaymodel.terms import Terms
from delaymodel.time import Times
from delaymodel.vectors import rotate_back
from vlbicore.arrays import ComplexArray, FloatArray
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
        local[list(loaded)] = ocean_loading(list(loaded.values()), orientation.tidal_arguments)
    offset = wobble(orientation.polar_motion, 100 * times.centuries, terms.mean_pole)
    for i, station in enumerate(stations):
        if terms.ocean_loading and not station.loading:
            note_once(f"{station.name} has no ocean loading figures (worth up to 0.1 ns); supply a BLQ file")
        local[i] += _pole_tides(station, offset, terms)
        if terms.plate_motion:
            positions[i] += station.position_at(times.tt.days) - station.position_m
        positions[i] += local[i] @ station.axes
    return positions


def pole_tide_gradients(stations: Sequence[Station], terms: Terms) -> FloatArray:
    """[station, 2, 3]: ITRS metres for a radian of pole x and of pole y."""
    return np.array([_pole_tides(station, np.array([1, -1j]), terms) @ station.axes for station in stations])


def _pole_tides(station: Station, offset: ComplexArray, terms: Terms) -> FloatArray:
    local = pole_tide(station, offset) if terms.pole_tide else np.zeros((len(offset), 3))
    if terms.ocean_pole_tide and station.ocean_pole_tide:
        local += ocean_pole_tide(station.ocean_pole_tide, offset)
    return local
