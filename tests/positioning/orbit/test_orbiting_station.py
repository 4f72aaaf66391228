import math

import numpy as np
import pytest

from delaymodel import Catalogue, DelayModel, Epoch, LunarSite, OrbitingStation, Quasar, Spacecraft, Terms
from delaymodel.bodies.geocentre import Geocentre
from delaymodel.bodies.targets import CoverageError
from delaymodel.constants import EARTH_RADIUS_M, MOON_RADIUS_M, C
from delaymodel.earth.orientation import earth_orientation
from delaymodel.far_field import consensus_arrival
from delaymodel.time import Times
from delaymodel.vectors import latitude_longitude, unit
from delaymodel.wavefront import Receivers
from positioning.network import Network
from positioning.simulate.schedule import schedule

EPOCH = Epoch.parse("2016-01-20T17:10:30")
QUASAR = Catalogue().quasar("0507+179")
LANDER = LunarSite.from_degrees("CE3", 44.1214, 340.4884, -2640)
SECONDS = np.arange(-40.0, 41, 10)
RIGID = Terms(
    plate_motion=False, solid_tide=False, pole_tide=False, ocean_loading=False, ocean_pole_tide=False,
    axis_offset=False, dry=False, wet=False,
)  # fmt: skip
MODEL = DelayModel(terms=RIGID)


def rider(position, velocity=(0, 0, 0), centre="gcrs"):
    path = Spacecraft.from_array("SAT", EPOCH, SECONDS, position + np.outer(SECONDS, velocity), centre=centre)
    return OrbitingStation("SAT", path=path)


def towards(direction):
    latitude, longitude = latitude_longitude(np.asarray(direction, dtype=float))
    return Quasar("Q", float(longitude), float(latitude))


@pytest.mark.parametrize("target", [QUASAR, LANDER])
def test_a_station_that_flies_the_path_of_one_on_the_ground_has_its_delays(target):
    ground = Catalogue().station("Wz", EPOCH)
    positions = earth_orientation(Times(EPOCH, SECONDS), None, RIGID).to_celestial @ ground.position_m
    flying = OrbitingStation("SAT", path=Spacecraft.from_array("SAT", EPOCH, SECONDS, positions))
    arrivals = MODEL.arrivals([flying, ground], target, EPOCH, [0, 5])
    assert arrivals.total_s[0] == pytest.approx(arrivals.total_s[1], abs=3e-13, rel=0)
    assert arrivals.uvw_m[0] == pytest.approx(arrivals.uvw_m[1], rel=1e-7)
    assert arrivals.partials.target[0] == pytest.approx(arrivals.partials.target[1], rel=1e-6, abs=0)
    assert not arrivals.partials.eop[0].any()
    assert arrivals.partials.eop[1].any()


def test_at_the_moons_distance_the_consensus_model_still_holds_to_its_dropped_terms():
    """It leaves out the Earth's acceleration times the distance squared over c³: 35 ps."""
    position, velocity = np.array([1e8, -3.5e8, -1e8]), np.array([800.0, 300, -500])
    receivers = Receivers(position[None, None], velocity[None, None], np.zeros((1, 1, 3)))
    expected = consensus_arrival(QUASAR, Geocentre(MODEL.ephemeris, Times(EPOCH, 0).tdb), receivers, True).seconds
    assert expected > 1
    assert MODEL.arrivals([rider(position, velocity)], QUASAR, EPOCH).total_s == pytest.approx(
        expected, abs=7e-11, rel=0
    )


@pytest.mark.parametrize("target", [QUASAR, LANDER])
def test_position_partials_match_finite_differences(target):
    position, velocity = np.array([1e8, -2e8, 5e7]), (800, 300, -500)
    stations = [rider(position + step, velocity) for step in (np.zeros(3), *1e3 * np.eye(3), *-1e3 * np.eye(3))]
    arrivals = MODEL.arrivals(stations, target, EPOCH)
    slopes = (arrivals.total_s[1:4, 0] - arrivals.total_s[4:, 0]) / 2e3
    assert C * arrivals.partials.station[0, 0] == pytest.approx(C * slopes, abs=1e-6)


@pytest.mark.parametrize(("centre", "radius"), [("earth", EARTH_RADIUS_M), ("moon", MOON_RADIUS_M)])
def test_from_two_radii_away_a_body_hides_thirty_degrees(centre, radius):
    station = rider(np.array([0, 0, 2 * radius]), centre=centre)
    for degrees in (0, 29, 31, 50):
        source = towards([math.sin(math.radians(degrees)), 0, -math.cos(math.radians(degrees))])
        elevation = MODEL.arrivals([station], source, EPOCH).elevation_rad[0, 0]
        assert math.degrees(elevation) == pytest.approx(degrees - 30, abs=0.01)


def test_a_lander_shows_from_above_and_not_from_behind_the_moon():
    tdb = Times(EPOCH, 0).tdb
    up = unit(LANDER.state(MODEL.ephemeris, tdb)[0] - MODEL.ephemeris.state("moon", tdb)[0])[0]
    stations = [rider(side * 2e6 * up, centre="moon") for side in (1, -1)]
    above, behind = MODEL.arrivals(stations, LANDER, EPOCH).elevation_rad[:, 0]
    assert above > 0 > behind


def test_the_simulator_schedules_no_delay_during_an_occultation():
    quasar = Catalogue().quasar("0059+581")
    for side, count in ((1, 2), (-1, 0)):
        catalogue = Catalogue(stations=[rider(side * 3e7 * quasar.axes[2])])
        rows, _ = schedule(Network(catalogue=catalogue), ["Wz", "SAT"], quasar.name, EPOCH, [0, 10], 5e-11)
        assert len(rows) == count


def test_light_is_as_fast_along_the_earths_motion_as_against_it():
    """Between two stations at rest in the GCRS, 2.7 light seconds apart. It tests their clocks' common time."""
    forward = unit(Geocentre(MODEL.ephemeris, Times(EPOCH, 0).tdb).velocity[0])
    aside = 1e8 * unit(np.cross(forward, [1, 0, 0]))
    stations = [rider(aside + side * 4e8 * forward) for side in (1, -1)]
    along, against = (np.ptp(MODEL.arrivals(stations, towards(side * forward), EPOCH).total_s) for side in (-1, 1))
    assert along == pytest.approx(against, abs=7e-13, rel=0)


def test_a_stations_place_is_its_gcrs_position_turned_with_the_earth():
    position = np.array([1e8, -2e8, 5e7])
    turn = earth_orientation(Times(EPOCH, 0), None, RIGID).to_celestial[0]
    assert turn @ MODEL.place_of(rider(position), EPOCH) == pytest.approx(position)


@pytest.mark.parametrize("target", [QUASAR, LANDER])
def test_a_path_that_ends_too_soon_is_refused_with_the_time_that_it_lacks(target):
    station = rider(np.array([1e8, 0, 0]))
    arrival_s = 100 + MODEL.arrivals([station], target, EPOCH, 30).total_s[0, 0]
    with pytest.raises(
        CoverageError, match=f"the trajectory of SAT covers .* needed {arrival_s - 40:.4g} s outside"
    ):
        MODEL.arrivals([station], target, EPOCH, 100)
