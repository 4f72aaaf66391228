import math
from dataclasses import replace

import numpy as np
import pytest

from delaymodel import Epoch, read_spk
from delaymodel.constants import GM, MOON_RADIUS_M
from delaymodel.time import Instants
from positioning.orbit import state as states
from positioning.orbit.forces import Forces, Motion
from positioning.orbit.formats.load import read_gravity
from positioning.orbit.gravity import built_in_moon, synthetic_moon
from positioning.orbit.kernels import sunlit_share
from positioning.orbit.state import OrbitState, epoch_of, from_elements, orbit_axes, tdb_of
from positioning.orbit.trajectory import ImpactError, propagate
from vlbicore.errors import InputError

START = tdb_of(Epoch.parse("2010-10-20T10:00:00"))
EPHEMERIS = Forces().ephemeris
POINT_MASS = Forces(gravity=built_in_moon().truncated(0))
AU = 149_597_870_700.0


def orbit(low=100e3, high=100e3, angles=(90, 30, 45, 0), centre="moon"):
    return from_elements(START, centre, (low, high), tuple(np.radians(angles)), EPHEMERIS)


def acceleration(forces, position, centre="moon"):
    time = START.seconds[0]
    return Motion(forces, centre, START.mjd, time, time)(time, np.r_[position, np.zeros(3)])[3:]


@pytest.mark.parametrize(
    ("degree", "low", "high"), [(0, 479, 481), (50, 22, 24), (100, 3.8, 4.0), (165, 0.8, 1.0)]
)
def test_lro_is_followed_as_closely_as_by_an_independent_integration(reference, degree, low, high):
    lro = read_spk(reference / "public/moon/lro_slice.bsp")
    first = Instants(lro.arcs[0].span.mjd, lro.arcs[0].span.seconds[:1])
    forces = Forces(gravity=read_gravity(reference / "public/moon/grgm900c.cof.gz", degree))
    path, end = propagate(OrbitState.on_path(lro, EPHEMERIS, first), forces, first + 1290), first + 1290
    assert low < np.linalg.norm(path.state(EPHEMERIS, end)[0] - lro.state(EPHEMERIS, end)[0]) < high


def test_a_point_mass_moon_misses_lro_by_480_m():
    """LRO's reconstructed orbit of 2009-09-15, and the miss of an independent integration."""
    first = Instants(51544, np.array([306314314.429]))
    vector = np.array([-1513321.621, 134144.013, -987257.536, 928.721602, 675.702975, -1204.058793])
    end = propagate(OrbitState(first, "moon", vector), POINT_MASS, first + 1290).vectors(first + 1290)[0]
    assert np.linalg.norm(end[:3] - [371411.902, 724773.326, -1567887.06]) == pytest.approx(480, abs=1)


@pytest.mark.parametrize(
    ("start", "seconds", "area_to_mass", "limit"),
    [
        (orbit(15e3), 4000.0, 0.0, 1e-7),
        (orbit(15e3), 4000.0, 0.02, 1e-5),  # the matrix leaves out that the edge of the shadow moves
        (orbit(600e3, 380e6, (31, 200, 180, 0), "earth"), 86400.0, 0.02, 1e-5),
    ],
)
def test_the_transition_matrix_matches_finite_differences(start, seconds, area_to_mass, limit):
    forces, end = Forces(gravity=synthetic_moon(60), area_to_mass=area_to_mass), START + seconds
    partials = propagate(start, forces, end, partials=True).partials(end)[0]
    for column, step in enumerate([10, 10, 10, 0.01, 0.01, 0.01, 1.0]):
        ends = []
        for change in np.outer([step, -step], np.eye(7)[column]):
            changed = replace(forces, radiation=forces.radiation + change[6])
            ends.append(propagate(replace(start, vector=start.vector + change[:6]), changed, end).vectors(end)[0])
        misses = np.linalg.norm(((ends[0] - ends[1]) / (2 * step) - partials[:, column]).reshape(2, 3), axis=1)
        sizes = np.linalg.norm(partials[:, column].reshape(2, 3), axis=1)
        assert (misses <= (1e-3 if column == 6 else limit) * sizes).all()


def test_the_variational_equations_are_the_slopes_of_the_motion_also_where_the_sun_and_the_earth_count():
    forces = Forces(area_to_mass=0.02)
    time = START.seconds[0]
    state = np.array([2e7, -1e7, 2e7, 100, 300, -200])

    def rates(change):
        motion = Motion(replace(forces, radiation=forces.radiation + change[6]), "moon", START.mjd, time, time)
        return motion(time, state + change[:6])

    partials = np.random.default_rng(1).normal(size=(6, 7))
    found = Motion(forces, "moon", START.mjd, time, time)(time, np.r_[state, partials.ravel()])[6:].reshape(6, 7)
    for column, change in enumerate(np.vstack([partials, np.eye(7)[6]]).T):
        assert found[:, column] == pytest.approx(
            (rates(500 * change) - rates(-500 * change)) / 1e3, rel=1e-6, abs=0
        )


def test_going_back_retraces_the_orbit():
    forces, times = Forces(gravity=synthetic_moon(30)), START + np.linspace(0, 7000, 23)
    there = propagate(orbit(), forces, times)
    back = propagate(there.at(START + 7000), forces, times)
    assert back.vectors(times) == pytest.approx(there.vectors(times), abs=1e-3)


def test_the_earth_and_the_moon_as_centres_give_one_orbit(monkeypatch):
    """They differ by what DE421's Moon has and a Newtonian one lacks: about 1e-10 m/s²."""
    end = START + 7000
    lunar = propagate(orbit(), Forces(), end)
    monkeypatch.setattr(states, "_MOON_SPHERE_M", 0.0)
    terrestrial = propagate(orbit(), Forces(), end)
    assert (lunar.centre, terrestrial.centre) == ("moon", "earth")
    assert terrestrial.state(EPHEMERIS, end)[0] == pytest.approx(lunar.state(EPHEMERIS, end)[0], abs=0.02, rel=0)


def test_a_sun_synchronous_orbit_turns_its_node_a_degree_a_day():
    start, end = orbit(800e3, 800e3, (98.6, 0, 45, 0), "earth"), START + 4 * 6052.0
    normal = orbit_axes(propagate(start, POINT_MASS, end).vectors(end))[0, 2]
    assert math.degrees(math.atan2(normal[0], -normal[1])) * 86400 / (4 * 6052) == pytest.approx(0.9856, rel=0.02)


def test_sunlight_pushes_away_from_the_sun_except_in_shadow():
    sun = (EPHEMERIS.state("sun", START)[0] - EPHEMERIS.state("moon", START)[0])[0]
    towards, lit = sun / np.linalg.norm(sun), replace(POINT_MASS, area_to_mass=0.02, radiation=1.5)
    push = [acceleration(lit, side * towards) - acceleration(POINT_MASS, side * towards) for side in (2e6, -2e6)]
    assert push[0] == pytest.approx(-4.54e-6 * 0.03 * (AU / np.linalg.norm(sun)) ** 2 * towards, rel=1e-3)
    assert not push[1].any()


def test_a_limb_through_the_middle_of_the_sun_hides_half_of_it():
    radius = 1.738e6
    assert sunlit_share((AU, 0.0, 0.0), (1e6, radius, 0.0), radius) == pytest.approx(0.5, abs=1e-3)
    assert sunlit_share((AU, 0.0, 0.0), (AU * radius / 3.4785e8, 0.0, 0.0), radius) == pytest.approx(
        0.75, abs=1e-4
    )


def test_the_tidal_bulge_pulls_harder_under_the_earth():
    earth = (EPHEMERIS.state("earth", START)[0] - EPHEMERIS.state("moon", START)[0])[0]
    distance, radius = np.linalg.norm(earth), 1.738e6
    place = radius * earth / distance
    extra = acceleration(replace(POINT_MASS, love_number=0.024), place) - acceleration(POINT_MASS, place)
    assert extra == pytest.approx(-3 * 0.024 * GM["earth"] * place / distance**3, rel=1e-6, abs=0)


def test_an_orbit_that_hits_the_moon_says_when():
    low, high = MOON_RADIUS_M - 50e3, MOON_RADIUS_M + 100e3
    axis, eccentricity = (high + low) / 2, (high - low) / (high + low)
    anomaly = math.acos((1 - MOON_RADIUS_M / axis) / eccentricity)
    kepler_s = (math.pi - anomaly + eccentricity * math.sin(anomaly)) * math.sqrt(axis**3 / GM["moon"])
    with pytest.raises(ImpactError, match="hits the Moon at 2010-10-20T10:3") as impact:
        propagate(orbit(-50e3, angles=(90, 30, 45, 180)), POINT_MASS, START + 7000)
    assert impact.value.after_s == pytest.approx(kepler_s, abs=2)


def test_a_probe_from_outside_the_moons_sphere_of_influence_hits_the_moon_where_it_is_by_then():
    """At 50 km/s, gravity hardly bends or hastens it."""
    moon = np.subtract(EPHEMERIS.state("moon", START), EPHEMERIS.state("earth", START)).ravel()
    with pytest.raises(ImpactError, match="hits the Moon") as impact:
        propagate(OrbitState(START, "earth", moon + np.array([0, 0, 7e7, 0, 0, -5e4])), POINT_MASS, START + 2000)
    assert impact.value.after_s == pytest.approx((7e7 - MOON_RADIUS_M) / 5e4, abs=0.5)


def test_impossible_states_are_refused():
    with pytest.raises(ImpactError, match="under the surface of the Moon"):
        propagate(replace(orbit(), vector=orbit().vector / 1000), POINT_MASS, START + 10)
    with pytest.raises(InputError, match="check the units"):
        propagate(replace(orbit(), vector=orbit().vector * 200), POINT_MASS, START + 10)
    with pytest.raises(InputError, match="over 402 days; expected at most 400"):
        propagate(orbit(), POINT_MASS, START + 86_400 * np.array([-201, 201]))


def test_tdb_converts_back_to_utc_in_a_leap_second():
    epoch = Epoch.parse("2016-12-31T23:59:60.5")
    assert epoch_of(tdb_of(epoch)) - epoch == pytest.approx(0, abs=1e-9)
