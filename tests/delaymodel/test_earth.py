"""Earth orientation and station motion, against the test cases of the IERS Conventions software and astropy."""

from dataclasses import replace

import erfa
import numpy as np
import pytest
from astropy import coordinates, units
from astropy.time import Time
from astropy.utils import iers
from scipy.special import eval_legendre

from delaymodel import Catalogue, DelayModel, EopTable, Epoch, Station, Terms
from delaymodel.constants import ARCSEC, EARTH_RADIUS_M, GM
from delaymodel.earth import eop, orientation
from delaymodel.earth.ocean_loading import ocean_loading
from delaymodel.earth.orientation import earth_orientation
from delaymodel.earth.solid_tide import solid_tide
from delaymodel.terms import SWITCHES
from delaymodel.time import Times, date_of
from delaymodel.vectors import local_axes, unit
from tests.delaymodel.scenes import EPOCH, LANDER, PS, QUASAR, C, stations, worst
from vlbicore import InputError

# The inputs of the first test case of DEHANTTIDEINEL, and of its subroutines.
SITE = np.array([4075578.385, 931852.890, 4801570.154])
BODIES = {
    "sun": np.array([[137859926952.015, 54228127881.4350, 23509422341.6960]]),
    "moon": np.array([[-179996231.920342, -312468450.131567, -169288918.592160]]),
}
# HARDISP's second test case: a BLQ record for Reykjavik from the tide model CSR4.0.
REYKJAVIK = """
  .02359 .01481 .00448 .00419 .00273 .00033 .00088 .00005 .00081 .00034 .00034
  .00514 .00280 .00089 .00078 .00106 .00074 .00035 .00018 .00004 .00001 .00003
  .00209 .00077 .00051 .00021 .00151 .00066 .00047 .00019 .00014 .00008 .00006
    78.5  102.3   76.3  104.1  -52.0 -160.4  -52.6 -128.0 -174.8 -175.7 -178.1
    54.2   93.8   38.9   96.9    2.3  -12.5    3.1  -31.6 -144.4 -122.6 -173.5
   156.2 -167.1  141.9 -164.9  155.9  178.7  155.6 -168.5  177.7  178.7  179.7
"""


def tidal_arguments(epoch, seconds=0):
    return earth_orientation(Times(epoch, seconds), None, Terms()).tidal_arguments


def tide(site, bodies, epoch=EPOCH):
    """Without bodies, it is the correction for the frequency of each tide alone."""
    return solid_tide(site[None], bodies, tidal_arguments(epoch))[0, 0]


def test_the_solid_tide_is_that_of_dehanttideinel():
    found = tide(SITE, BODIES, Epoch.parse("2009-04-13"))
    assert found == pytest.approx([0.07700420, 0.06304056, 0.05516568], abs=1e-4)


def test_the_solid_tide_is_the_response_to_the_tidal_potential_and_the_iers_small_terms():
    """The Love and Shida numbers are those of the IERS Conventions 2010, section 7.1.1."""

    def equilibrium_m(up, degree):
        height_m = 0
        for name, (body,) in BODIES.items():
            size_m = (
                GM[name] / GM["earth"] * EARTH_RADIUS_M * (EARTH_RADIUS_M / np.linalg.norm(body)) ** (degree + 1)
            )
            height_m += size_m * eval_legendre(degree, unit(up) @ unit(body))
        return height_m

    up = unit(SITE)
    p2 = eval_legendre(2, up[2])
    expected = np.sum(
        [
            [-2.836337e-4, 1.125342e-4, -2.471186e-4],  # ST1IDIU
            [-2.801335e-4, 0.293952e-4, -0.605168e-4],  # ST1ISEM
            [2.367190e-4, 5.181610e-4, -3.014881e-4],  # ST1L1
        ],
        axis=0,
    )
    for degree, love, shida in ((2, 0.6078 - 0.0006 * p2, 0.0847 + 0.0002 * p2), (3, 0.292, 0.015)):
        slope = [(equilibrium_m(up + d, degree) - equilibrium_m(up - d, degree)) / 2e-5 for d in 1e-5 * np.eye(3)]
        expected += love * equilibrium_m(up, degree) * up + shida * np.array(slope)
    assert tide(SITE, BODIES) - tide(SITE, {}) == pytest.approx(expected, abs=1e-9)


def test_the_long_period_corrections_are_those_of_step2lon(monkeypatch):
    monkeypatch.setattr("delaymodel.earth.solid_tide._DIURNAL", np.zeros((0, 9)))
    assert tide(SITE, {}, Epoch(55414)) == pytest.approx([-9.78096e-5, -2.23635e-5, 3.561946e-4], abs=5e-7)


def test_the_horizontal_corrections_are_a_gradient_and_so_vanish_round_a_closed_path():
    angles = np.linspace(0, 2 * np.pi, 24, endpoint=False)
    east, north, up = local_axes(0.3, 1.0)
    sites = 0.8 * up + 0.6 * (np.outer(np.cos(angles), east) + np.outer(np.sin(angles), north))
    along = np.sum(solid_tide(sites, {}, tidal_arguments(EPOCH))[:, 0] * np.cross(up, sites), axis=1)
    assert abs(along.mean()) < 1e-9 * worst(along)


def test_ocean_loading_is_that_of_hardisp():
    """Every fourth hour of its test case, as up, south and west."""
    expected = [
        [-0.026799, -0.000581, -0.004764], [0.037534, 0.000503, 0.006044], [-0.001916, 0.001833, -0.003916],
        [-0.026579, -0.004114, -0.001969], [0.029107, -0.001761, 0.009439], [-0.004277, 0.004011, -0.002863],
    ]  # fmt: skip
    loading = tuple(tuple(map(float, line.split())) for line in REYKJAVIK.strip().splitlines())
    arguments = tidal_arguments(Epoch.parse("2009-06-25"), np.arange(0, 86_400, 14_400))
    east, north, up = ocean_loading([loading], arguments)[0].T
    assert np.c_[up, -north, -east] == pytest.approx(np.array(expected), abs=3e-5)


@pytest.mark.parametrize(
    ("mjd", "rows", "expected", "limit"),
    [
        (47100, slice(71), [-162.84, 117.79, -23.391], [3, 3, 0.05]),
        (54335, slice(71, 81), [24.83, -14.09, 0], 0.1),
    ],
    ids=["ORTHO_EOP", "PMSDNUT2"],
)
def test_subdaily_eop_are_those_of_the_iers(monkeypatch, mjd, rows, expected, limit):
    table = orientation.packaged_numbers("subdaily_eop.txt")
    monkeypatch.setattr(orientation, "packaged_numbers", lambda name: table[rows])
    turned, plain = (
        earth_orientation(Times(Epoch(mjd), 0), None, Terms(subdaily_eop=on)).to_celestial[0]
        for on in (True, False)
    )
    y, x, spin = erfa.rm2v(plain.T @ turned)
    micro = 1e6 * np.array([x / ARCSEC, y / ARCSEC, -spin / 7.292115e-5])
    assert (np.abs(micro - expected) < limit).all(), micro


@pytest.mark.parametrize("date", ["2016-01-20T00:00:00", "2016-12-31T23:59:60.5", "2017-01-01T00:00:00.5"])
def test_the_earth_turns_as_in_astropy_also_in_a_leap_second(date):
    site = stations("Wz")[0].position_m
    terms = Terms(subdaily_eop=False, pole_offsets=False)
    ours = earth_orientation(Times(Epoch.parse(date), 0), None, terms).to_celestial[0] @ site
    with iers.conf.set_temp("auto_download", False), iers.earth_orientation_table.set(iers.IERS_B.open()):
        theirs, _ = coordinates.EarthLocation.from_geocentric(*site, unit="m").get_gcrs_posvel(Time(date))
    assert ours == pytest.approx(theirs.xyz.to_value(units.m), abs=2e-4)


def test_pole_offsets_move_the_pole_by_the_tabulated_amount():
    table = EopTable.from_rows([[mjd, 0, 0, 0, 3e-4, -2e-4] for mjd in (57407, 57408)])
    poles = [earth_orientation(Times(EPOCH, 0), table, Terms(pole_offsets=on)).pole[0] for on in (True, False)]
    assert (poles[0] - poles[1])[:2] / ARCSEC == pytest.approx([3e-4, -2e-4], rel=1e-6)


# The range of each term in picoseconds, at its largest over a day and five stations.
SIZES_PS = {
    "nutation": (1e5, 2e6), "pole_offsets": (3, 60), "polar_motion": (1e4, 4e4), "ut1": (3e4, 8e4),
    "subdaily_eop": (20, 150), "plate_motion": (50, 120), "solid_tide": (300, 1300), "pole_tide": (3, 60),
    "ocean_loading": (20, 150), "ocean_pole_tide": (0.2, 4), "axis_offset": (1.5e4, 2.3e4), "gravity": (100, 600),
    "dry": (2e4, 5e4), "wet": (500, 3e3),
}  # fmt: skip


@pytest.mark.parametrize("term", [term for term in SWITCHES if term != "lunar_tide"])  # see test_lunar_tide.py
@pytest.mark.parametrize("target", [QUASAR, LANDER], ids=["quasar", "lander"])
def test_each_switch_is_worth_what_the_literature_says(term, target):
    usual, other = (
        DelayModel(terms=Terms(**{term: on})).arrivals(stations(), target, EPOCH, np.arange(0, 86400, 7200))
        for on in (True, False)
    )
    low, high = SIZES_PS[term]
    assert low < worst((usual.total_s - other.total_s)[usual.elevation_rad > np.radians(10)]) / PS < high


@pytest.mark.parametrize("mount", ["AZEL", "NASR", "EQUA", "XYEW", "XYNS", "RICH"])
def test_axis_offsets_follow_the_textbook_formula_for_each_mount(mount):
    site = replace(stations("Wz")[0], mount=mount, axis_offset_m=5.0)
    both = DelayModel().arrivals([site, replace(site, axis_offset_m=0)], QUASAR, EPOCH, [0, 9000, 20000])
    azimuth, elevation, latitude = both.azimuth_rad[0], both.elevation_rad[0], site.geodetic[0]

    def towards(axis_elevation, axis_azimuth):
        level = np.cos(elevation) * np.cos(axis_elevation) * np.cos(azimuth - axis_azimuth)
        return np.sin(elevation) * np.sin(axis_elevation) + level

    axis = {"EQUA": (latitude, 0), "XYEW": (0, np.pi / 2), "XYNS": (0, 0), "RICH": np.radians([39.06, -0.12])}
    expected = -5.0 / C * np.sqrt(1 - towards(*axis.get(mount, (np.pi / 2, 0))) ** 2)
    assert both.vacuum_s[0] - both.vacuum_s[1] == pytest.approx(expected, abs=0.1 * PS)


def test_tsukuba_has_crept_as_far_as_vlbi_observed():
    """A fit to the delays of 14MAY06XA puts it 425 mm east, 100 mm south and 17 mm above its linear model."""
    site = Catalogue().station("Ts", Epoch(56783))
    crept = site.position_at(56783.5) - replace(site, post_seismic=()).position_at(56783.5)
    assert site.axes @ crept == pytest.approx([0.425, -0.100, 0.017], abs=0.015)
    assert (site.position_at(50000) == replace(site, post_seismic=()).position_at(50000)).all()


def test_a_station_without_loading_is_named_once(caplog):
    site = Station("JIAMUSI", erfa.gd2gc(2, np.radians(130.77), np.radians(46.49), 250))
    for _ in range(2):
        DelayModel().arrivals([site, *stations("Wz")], QUASAR, EPOCH)
    assert [message.split(" (")[0] for message in caplog.messages] == ["JIAMUSI has no ocean loading figures"]


@pytest.mark.parametrize("date", ["1969-07-20", "2095-01-01"])
def test_a_date_outside_the_iers_tables_is_refused_with_their_range(date):
    with pytest.raises(
        InputError, match=rf"{date} is outside .* from 1972-01-01 to 20\d\d-.*astropy-iers-data.*'eop'"
    ):
        DelayModel().arrivals(stations(), QUASAR, Epoch.parse(date))


def test_a_date_outside_the_jobs_eop_is_refused_with_their_range():
    model = DelayModel(eop=EopTable.from_rows([[57400, 0, 0, 0], [57401, 0, 0, 0]]))
    with pytest.raises(InputError, match=r"2016-01-20 is outside .*2016-01-13 0h to 2016-01-14 0h; add rows"):
        model.arrivals(stations(), QUASAR, EPOCH)
    assert model.eop.at(np.array([57399.998, 57401.002]))[:, 2] == pytest.approx(-36)  # a polynomial's reach


def test_a_date_outside_de421_is_refused_with_its_range():
    model = DelayModel(eop=EopTable.from_rows([[200_000, 0, 0, 0], [200_001, 0, 0, 0]]))
    with pytest.raises(InputError, match=r"outside DE421, which runs from 1899-\S+ to \d{4}-.*--ephemeris"):
        model.arrivals(stations(), QUASAR, Epoch(200_000))


def test_predicted_eop_are_used_with_a_warning(caplog):
    table = iers.IERS_A.open(iers.IERS_A_FILE)
    row = table[table["UT1Flag"] == "P"][20]
    mjd = row["MJD"].value
    eop._iers_table.cache_clear()
    eop.iers_eop(np.array([57407.0]))
    assert not caplog.messages
    x, y, ut1_minus_tai, *_ = eop.iers_eop(np.array([mjd]))[0]
    assert [x / ARCSEC, y / ARCSEC] == pytest.approx([row["PM_x"].value, row["PM_y"].value])
    assert ut1_minus_tai % 1 == pytest.approx(row["UT1_UTC"].value % 1)
    assert f"EOP for {date_of(mjd)} are predictions" in caplog.text


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([[57400, 0, 0, 0]], "two or more"),
        ([[57400, 0, 0, 0]] * 2, "each once"),
        ([[57400, 19.0, 285.0, 0], [57401, 0, 0, 0]], "arcseconds"),
        ([[57400, 0, 0], [57401, 0, 0]], "four or six"),
        ([[57400, 0, 0, -0.4], [57401, 0, 0, 0.6]], "jumps"),
    ],
)
def test_bad_eop_rows_are_refused(rows, message):
    with pytest.raises(InputError, match=message):
        EopTable.from_rows(rows)
