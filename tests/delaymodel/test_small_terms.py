"""Terms too small for the comparisons of whole delays to see, each against its own definition."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.interpolate import CubicSpline

from delaymodel import Quasar, Terms
from delaymodel.constants import ARCSEC, EARTH_RADIUS_M, MOON_RADIUS_M
from delaymodel.earth import pole_tide
from delaymodel.far_field import consensus_arrival, gravitational_delay
from delaymodel.interface import GM, C, Geocentre, Times, default_ephemeris, shapiro_delay
from delaymodel.interpolation import cubic_spline
from delaymodel.near_field import Emission, _solve_reception, near_field_arrival
from delaymodel.orbiting import _clearance
from delaymodel.shapiro import shapiro_to_geocentre
from delaymodel.wavefront import Receivers
from tests.delaymodel.scenes import EPOCH, LANDER, stations

PLACE = np.array([[[4e6, -3e6, 3.9e6]]])
SPIN = np.array([0, 0, 7.292e-5])
RECEIVERS = Receivers(PLACE, np.cross(SPIN, PLACE), np.cross(SPIN, np.cross(SPIN, PLACE)))


def geocentre(seconds=0.0):
    return Geocentre(default_ephemeris(), Times(EPOCH, seconds).tdb)


def test_spline_is_that_of_scipy_also_beyond_its_ends():
    x = np.array([0, 1, 2.5, 3, 5])
    y = np.c_[np.sin(x), x**2]
    at = np.array([-0.2, 0, 0.4, 2.7, 5, 5.3])
    slopes = np.diff(y, axis=0) / np.diff(x)[:, None]
    expected = CubicSpline(x, y, bc_type=((1, slopes[0]), (1, slopes[-1])))(at)
    np.testing.assert_allclose(cubic_spline(x, y, at), expected, atol=1e-12)


def test_earths_acceleration_is_the_change_of_its_velocity():
    change = (geocentre(50).velocity - geocentre(-50).velocity) / 100
    np.testing.assert_allclose(geocentre().acceleration, change, atol=4e-7)  # the planets give the rest


def test_gravitational_delay_of_a_quasar_is_that_of_a_path_from_far_away():
    earth = geocentre()
    k = Quasar("Q", 0.3, 0.5).axes[2]
    places = np.array([[[4e6, 3e6, 3.9e6]], [[-1e6, 6e6, -2e6]]])
    ends = places - (places @ k / C)[..., None] * earth.velocity
    finite = shapiro_delay(earth, 3e15 * k[None], ends, bodies=set(earth.ephemeris.masses()) - {"earth"})
    finite += shapiro_delay(earth, 3e15 * k[None], places, bodies=["earth"])
    assert np.diff(gravitational_delay(k, earth, places)[:, 0]) == pytest.approx(np.diff(finite[:, 0]), abs=2e-14)


def test_shapiro_delay_takes_a_body_where_it_was_when_the_signal_was_at_each_end():
    earth = geocentre()
    start = earth.body("moon")[0] + [2e6, 0, 0]
    end = earth.body("moon")[0] + [3e6, 5e6, 0]
    first, last = start - earth.body("moon")[0], end - earth.body("moon")[0]
    first = first + 9 * earth.body("moon")[1]
    last = last + 4 * earth.body("moon")[1]
    integral = quad(lambda s: np.linalg.norm(last - first) / np.linalg.norm(first + s * (last - first)), 0, 1)[0]
    found = shapiro_delay(earth, start, end, start_before_s=9, end_before_s=4, bodies=["moon"])
    assert found[0] == pytest.approx(2 * GM["moon"] / C**3 * integral, rel=1e-6, abs=0)


def test_consensus_partials_are_the_slopes_of_its_delay():
    def arrival(ra_rad=1.3, dec_rad=0.3):
        return consensus_arrival(Quasar("Q", ra_rad, dec_rad), geocentre(), RECEIVERS, gravity=False)

    by_ra = (arrival(ra_rad=1.30001).seconds - arrival(ra_rad=1.29999).seconds) / 2e-5
    by_dec = (arrival(dec_rad=0.30001).seconds - arrival(dec_rad=0.29999).seconds) / 2e-5
    np.testing.assert_allclose(arrival().by_target.ravel(), np.r_[by_ra[0], by_dec[0]], rtol=3e-10)


def test_a_station_on_a_curved_path_meets_the_wavefront_where_it_has_fallen_to():
    def delay_s(receivers):
        return consensus_arrival(Quasar("Q", 5.7, 0.3), geocentre(), receivers, gravity=False).seconds

    fallen = PLACE + RECEIVERS.acceleration * delay_s(RECEIVERS) ** 2 / 2
    assert delay_s(RECEIVERS) == pytest.approx(
        delay_s(Receivers(fallen, RECEIVERS.velocity, 0 * PLACE)), abs=2e-17
    )


def test_a_planet_bends_a_ray_from_where_it_was_as_the_ray_passed_and_the_earths_term_is_zero_under_the_source():
    k = np.array([0.6, 0, 0.8])
    offset, velocity = np.array([6e11 * k + [0, 1e8, 0]]), np.array([[0, 1.3e4, 0]])

    def delay_s(offset, velocity, names=("jupiter",)):
        ephemeris = SimpleNamespace(masses=lambda: names)
        earth = SimpleNamespace(velocity=np.zeros((1, 3)), body=lambda _: (offset, velocity), ephemeris=ephemeris)
        return gravitational_delay(k, earth, np.array([PLACE[0], [EARTH_RADIUS_M * k]]))[:, 0]

    assert delay_s(offset, velocity) == pytest.approx(
        delay_s(offset - 6e11 / C * velocity, 0 * velocity), abs=1e-15
    )
    assert delay_s(offset, velocity, names=())[1] == pytest.approx(0, abs=1e-20)


def from_afar(place, receivers, **terms):
    """The arrival of a wavefront that left this place."""
    earth = geocentre()
    emission = Emission(earth.tdb, np.linalg.norm(place, axis=1) / C, place, np.zeros((1, 3)), place)
    return near_field_arrival(LANDER, emission, earth, receivers, Terms(**terms)).seconds


def test_gravity_adds_the_shapiro_delay_to_where_and_when_the_station_receives():
    earth = geocentre()
    source = np.array([[1e11, -1e11, 5e10]])
    light_time_s = np.array([1.5e11 / C])
    tdb_s, place = _solve_reception(source, earth, RECEIVERS, np.zeros((1, 1)))
    expected = shapiro_delay(earth, source, place, start_before_s=light_time_s, end_before_s=-tdb_s)
    expected -= shapiro_to_geocentre(earth, source, light_time_s)
    closing = 1 + (earth.velocity + RECEIVERS.velocity) @ source[0] / 1.5e11 / C
    added_s = from_afar(source, RECEIVERS) - from_afar(source, RECEIVERS, gravity=False)
    assert added_s * closing == pytest.approx(expected, abs=5e-17)


def test_sekido_and_fukushimas_formula_is_the_light_time_solution_also_for_a_fast_station():
    fast = Receivers(PLACE, np.array([[[-5e3, -6e3, 2e3]]]), 0 * PLACE)
    place = np.array([[1e8, -3e8, 5e7]])
    exact_s = from_afar(place, fast, gravity=False)
    assert from_afar(place, fast, gravity=False, near_field="sekido-fukushima") == pytest.approx(
        exact_s, abs=5e-14
    )


def test_reception_is_when_and_where_the_wavefront_meets_the_turning_station():
    earth = geocentre()
    source = np.array([[2e8, -2e8, 1e8]])
    tdb_s, place = _solve_reception(source, earth, RECEIVERS, np.full((1, 1), 3e-9))
    path_s = (np.linalg.norm(source - place) - np.linalg.norm(source)) / C + 3e-9
    assert tdb_s[0, 0] == pytest.approx(path_s, abs=1e-15)
    angle = SPIN[2] * (tdb_s[0, 0] - earth.velocity[0] @ PLACE[0, 0] / C**2)
    turn = np.array([[np.cos(angle), -np.sin(angle), 0], [np.sin(angle), np.cos(angle), 0], [0, 0, 1]])
    moved = tdb_s[0, 0] * (earth.velocity + earth.acceleration * tdb_s[0, 0] / 2)
    np.testing.assert_allclose(place, earth.to_barycentric(PLACE @ turn.T) + moved, rtol=0, atol=2e-8)


@pytest.mark.parametrize(("body", "radius_m"), [("earth", EARTH_RADIUS_M), ("moon", MOON_RADIUS_M)])
def test_limb_is_where_the_body_was_when_the_ray_passed_it(body, radius_m):
    earth = geocentre()
    offset, velocity = earth.body(body)
    place = offset + np.array([0, 0, 3e8])
    centre = offset + (0.4 - 3e8 / C) * velocity - place
    towards = np.array([[np.sin(0.03), 0, -np.cos(0.03)]])
    distance = np.linalg.norm(centre)
    expected = np.arccos(centre[0] @ towards[0] / distance) - np.arcsin(radius_m / distance)
    assert _clearance(earth, place, np.array([0.4]), towards, np.inf)[0] == pytest.approx(expected, rel=1e-9)
    assert _clearance(earth, place, np.array([0.4]), -towards, np.inf)[0] == np.pi / 2


def test_pole_tide_follows_the_centrifugal_potential_of_the_wobble():
    """With the Love numbers h = 0.6207 and l = 0.0836 of the IERS Conventions 2010, section 7.1.4."""
    (station,) = stations("Hh")
    latitude, longitude, _ = station.geodetic
    (offset,) = pole_tide.wobble(ARCSEC * np.array([[0.255, 0.1205]]), np.zeros(1), "secular")
    assert offset / ARCSEC == pytest.approx(0.2 + 0.2j)

    def height_m(latitude, longitude):
        towards = offset.real * np.cos(longitude) + offset.imag * np.sin(longitude)
        return -((SPIN[2] * 6.378e6) ** 2) / 2 * np.sin(2 * latitude) * towards / 9.8

    east = (height_m(latitude, longitude + 1e-6) - height_m(latitude, longitude)) / 1e-6 / np.cos(latitude)
    north = (height_m(latitude + 1e-6, longitude) - height_m(latitude, longitude)) / 1e-6
    expected = [0.0836 * east, 0.0836 * north, 0.6207 * height_m(latitude, longitude)]
    assert pole_tide.pole_tide(station, np.array([offset]))[0] == pytest.approx(expected, rel=0.02)


def test_the_two_parts_of_the_2010_mean_pole_meet_in_2010():
    before, after = pole_tide.wobble(np.zeros((2, 2)), np.array([10 - 1e-9, 10]), "2010") / ARCSEC
    assert before == pytest.approx(after, abs=2e-6)


def test_ocean_pole_tide_is_equation_7_29():
    real, imaginary = np.array([[0.3, 0.1], [-0.2, 0.4], [0.5, -0.6]]).T  # up, north and east
    expected = real * (2e-6 * 0.687 + 1e-6 * 0.0036) + imaginary * (1e-6 * 0.687 - 2e-6 * 0.0036)
    found = pole_tide.ocean_pole_tide((0.3, 0.1, -0.2, 0.4, 0.5, -0.6), np.array([2e-6 + 1e-6j]))
    assert found[0, ::-1] == pytest.approx(5340.43 * expected)
