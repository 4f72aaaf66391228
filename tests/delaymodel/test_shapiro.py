import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import minimize_scalar

from delaymodel.interface import GM, C, Geocentre, Times, default_ephemeris, shapiro_delay
from tests.delaymodel.scenes import EPOCH


@pytest.mark.parametrize("body", ["sun", "earth", "moon"])
def test_delay_is_twice_the_potential_integrated_along_the_path(body):
    earth = Geocentre(default_ephemeris(), Times(EPOCH, 0).tdb)
    moon = earth.body("moon")[0]
    station = 6.4e6 * moon / np.linalg.norm(moon) + [0, 0, 1e6]
    lander = moon * (1 - 1.74e6 / np.linalg.norm(moon))
    centre = earth.body(body)[0]
    integral, _ = quad(lambda s: 1 / np.linalg.norm(station + s * (lander - station) - centre), 0, 1, epsabs=0)
    expected_s = 2 * GM[body] / C**3 * integral * np.linalg.norm(lander - station)
    assert shapiro_delay(earth, station, lander, bodies=[body])[0] == pytest.approx(expected_s, rel=1e-6, abs=0)


def test_a_ray_that_grazes_the_sun_takes_the_quickest_path_and_not_the_straight_one():
    """Fermat's principle, between two points 1 au on either side. The bend saves 1.3 m."""
    earth = Geocentre(default_ephemeris(), Times(EPOCH, 0).tdb)
    start, end = earth.body("sun")[0] + [[-1.5e11, 1e9, 0], [1.5e11, 1e9, 0]]

    def excess_m(aside_m):
        return aside_m**2 / 1.5e11 + 4 * GM["sun"] / C**2 * np.arcsinh(1.5e11 / (1e9 + aside_m))

    least_m = minimize_scalar(excess_m, bounds=(0, 1e7)).fun
    assert C * shapiro_delay(earth, start, end, bodies=["sun"]) == pytest.approx([least_m], abs=0.01)
