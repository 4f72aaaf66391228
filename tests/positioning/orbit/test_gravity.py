import gzip
import math

import numpy as np
import pytest
from scipy.special import sph_legendre_p_all

from positioning.orbit.forces import field_pull
from positioning.orbit.formats.load import read_gravity
from positioning.orbit.gravity import GravityField, built_in_moon, oblate_earth, synthetic_moon
from vlbicore.errors import InputError

GM, RADIUS = 4.9028e12, 1.738e6
AXES = np.eye(3)


def potential(field, place):
    """Without the central term, from SciPy's Legendre functions."""
    r, m = np.linalg.norm(place), np.arange(field.degree + 1)
    colatitude = math.atan2(math.hypot(*place[:2]), place[2])
    legendre = sph_legendre_p_all(field.degree, field.degree, colatitude)[0][:, m]
    legendre = legendre * (-1.0) ** m * np.sqrt(4 * np.pi * (2 - (m == 0)))
    terms = (field.harmonics * np.exp(1j * m * math.atan2(place[1], place[0]))).real * legendre
    return field.gm / r * (terms.sum(axis=1) * (field.radius_m / r) ** m)[1:].sum()


def slopes(function, place, step):
    return np.array(
        [(function(place + step * axis) - function(place - step * axis)) / (2 * step) for axis in AXES]
    )


@pytest.mark.parametrize("direction", [(3, -4, 2), (0, 0, 1), (1e-3, 0, -1), (-1, 0, 0)])
def test_the_pull_is_the_slope_of_the_potential_at_degree_360(direction):
    field, place = synthetic_moon(360), (RADIUS + 5e3) * np.array(direction) / np.linalg.norm(direction)
    pull, gradient = field_pull(field, AXES, place)
    central = -field.gm * place / np.linalg.norm(place) ** 3
    assert pull - central == pytest.approx(slopes(lambda at: potential(field, at), place, 2.0), abs=2e-10)
    assert gradient == pytest.approx(slopes(lambda at: field_pull(field, AXES, at)[0], place, 1.0), abs=1e-14)


def test_a_field_of_degree_900_gives_back_the_buried_mass_that_it_describes():
    """A mass on the axis, at a fraction q of the radius, has the zonal terms q^n / √(2n + 1)."""
    n, harmonics = np.arange(901), np.zeros((901, 901), dtype=complex)
    harmonics[:, 0] = 0.96**n / np.sqrt(2 * n + 1)
    field = GravityField("", GM, RADIUS, harmonics)
    for latitude in (0.0, 0.9, 1.2, 1.57):
        place = RADIUS * np.array([math.cos(latitude), 0, math.sin(latitude)])
        apart = place - [0, 0, 0.96 * RADIUS]
        assert field_pull(field, AXES, place)[0] == pytest.approx(
            -GM * apart / np.linalg.norm(apart) ** 3, rel=1e-9, abs=1e-9
        )


def test_the_earths_bulge_strengthens_gravity_at_the_equator_and_weakens_it_at_the_poles():
    earth, j2 = oblate_earth(), 1.0826359e-3
    surface = earth.gm / earth.radius_m**2
    assert field_pull(earth, AXES, earth.radius_m * AXES[0])[0][0] == pytest.approx(-surface * (1 + 1.5 * j2))
    assert field_pull(earth, AXES, earth.radius_m * AXES[2])[0][2] == pytest.approx(-surface * (1 - 3 * j2))


COF = """COMMENT   1
C a field
POTFIELD  3  3  0 4.90280000000000e+12 1.73800000000000e+06 1.00000000000000e+00
RECOEF    2  0   -9.00000000000000e-05
RECOEF    2  2    3.50000000000000e-05-2.00000000000000e-08
RECOEF    3  3    1.20000000000000e-05 4.00000000000000e-06
END
"""
TAB = """ 1.738E+03, 4.9028E+03, 0.0E+00,    3,    3,    1, 0.0E+00, 0.0E+00
    1,    0, 0.0E+00, 0.0E+00, 0.0E+00, 0.0E+00
    2,    0,-9.0E-05, 0.0E+00, 1.0E-10, 0.0E+00
    2,    2, 3.5E-05,-2.0E-08, 1.0E-10, 1.0E-10
    3,    3, 1.2E-05, 4.0E-06, 1.0E-10, 1.0E-10
"""
GFC = """The radius of this model is given below.
begin_of_head =====
product_type gravity_field
earth_gravity_constant 0.49028D+13
radius 1738000.0
max_degree 3
key L M C S
end_of_head =====
gfc 0 0 1.0 0.0
gfc 2 0 -9.0D-05 0.0
gfc 2 2 3.5e-05 -2.0e-08 0 0
gfc 3 3 1.2e-05 4.0e-06
"""


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("text", [COF, TAB, TAB.replace("E+03, 4.9028E+03", "E+06, 4.9028E+12"), GFC])
def test_every_format_gives_the_same_field(tmp_path, text, packed):
    (path := tmp_path / "field").write_bytes(gzip.compress(text.encode()) if packed else text.encode())
    field, expected = read_gravity(path), np.zeros((4, 4), dtype=complex)
    expected[[0, 2, 2, 3], [0, 0, 2, 3]] = 1, -9e-5, 3.5e-5 + 2e-8j, 1.2e-5 - 4e-6j
    assert (field.gm, field.radius_m) == pytest.approx((GM, RADIUS))
    assert field.harmonics == pytest.approx(expected, abs=1e-16)


def test_unnormalised_terms_are_normalised(tmp_path):
    (path := tmp_path / "field").write_text(GFC.replace("key L", "norm unnormalized\nkey L"))
    harmonics = read_gravity(path).harmonics
    assert harmonics[2, [0, 2]].real == pytest.approx([-9e-5 / math.sqrt(5), 3.5e-5 * math.sqrt(12 / 5)])


@pytest.mark.parametrize(
    ("text", "degree", "message"),
    [
        (COF, 4, "degree 4 was asked for; expected 0 to 3"),
        (COF, -1, "degree -1"),
        (COF.replace("3.5000", "3.5x00"), 3, "line 5: found"),
        (COF.replace("  2  2 ", "  2  0 "), 3, "line 5: degree 2, order 0 was given before"),
        (COF.replace("  2  2 ", "  2  3 "), 3, "line 5: found degree 2 and order 3"),
        (COF.replace("4.90280000000000e+12", "3.98600000000000e+14"), 3, "expected a field of the Moon"),
        (TAB.rsplit("    3,    3,", 1)[0], 3, "cut short"),
        (TAB.replace("3.5E-05", "3.5E+05"), 3, "line 4: degree 2, order 2 has the size"),
        (GFC.replace("gfc 3", "gfct 3"), 3, "line 12: found 'gfct'"),
        (GFC.replace("radius 1738000.0", ""), 3, "lacks radius"),
        ("", 3, "expected a gravity field"),
    ],
)
def test_a_bad_field_is_refused(tmp_path, text, degree, message):
    (path := tmp_path / "field").write_text(text)
    with pytest.raises(InputError, match=message) as refusal:
        read_gravity(path, degree)
    assert refusal.value.path == path


def test_real_files_are_read_to_their_last_term(reference):
    grail = read_gravity(reference / "public/moon/grgm900c.cof.gz")
    prospector = read_gravity(reference / "public/moon/LP165P.cof")
    assert grail.harmonics[360, 360] == 1.32401674690313e-09 - 3.00216071582712e-09j
    assert prospector.harmonics[165, 165] == 4.41278012287000e-08 + 1.46436247594000e-08j
    assert built_in_moon().harmonics == pytest.approx(grail.truncated(4).harmonics, abs=1e-10)
