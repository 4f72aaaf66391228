from dataclasses import replace

import erfa
import numpy as np
import pytest

from delaymodel import DelayModel, Epoch, LunarSite, Quasar, Spacecraft, Terms, baseline_delays
from delaymodel.bodies.ephemeris import default_ephemeris
from delaymodel.bodies.geocentre import Geocentre
from delaymodel.earth.orientation import earth_orientation
from delaymodel.near_field import solve_emission
from delaymodel.time import Instants, Times
from tests.delaymodel.scenes import EPOCH, LANDER, PS, QUASAR, C, on_baselines, orbiter, stations, worst
from vlbicore import InputError

NETWORK = "Bd Ft Hh Ho Kk Ma Ny On Sh Wz"
DAY = np.arange(0, 86_400, 1800.0)


def at_rest(position_m, centre, epoch=EPOCH, span_s=1e5):
    return Spacecraft.from_array("PROBE", epoch, [-span_s, span_s], [position_m] * 2, centre=centre)


def largest_baseline_difference(one, other):
    """Over the baselines that have the target above 5 degrees at both ends."""
    difference = np.where(one.elevation_rad > np.radians(5), one.vacuum_s - other.vacuum_s, np.nan)
    return np.nanmax(np.abs(on_baselines(difference)))


@pytest.mark.parametrize("alternative", ["duev", "sekido-fukushima"])
@pytest.mark.parametrize(
    ("body", "date"),
    [("moon", "2016-01-20"), ("venus", "2016-01-20"), ("venus", "2015-08-15"), ("venus", "2016-05-20")],
)
def test_the_three_models_agree_to_a_fraction_of_a_picosecond(alternative, body, date, record_property):
    epoch = Epoch.parse(date)
    target = LANDER if body == "moon" else at_rest([0, 0, 7e6], "venus", epoch)
    usual, other = (
        DelayModel(terms=Terms(near_field=name)).arrivals(stations(NETWORK), target, epoch, DAY)
        for name in ("light-time", alternative)
    )
    record_property("ps", largest_baseline_difference(usual, other) / PS)
    assert 0 < largest_baseline_difference(usual, other) < 0.5 * PS


@pytest.mark.parametrize("near_field", ["light-time", "duev", "sekido-fukushima"])
def test_a_transmitter_a_hundred_light_years_away_is_a_quasar(near_field):
    position = 1e18 * QUASAR.axes[2]
    earth, _ = default_ephemeris().state("earth", Times(EPOCH, 0).tdb)
    model = DelayModel(terms=Terms(near_field=near_field))
    near = model.arrivals(stations(), at_rest(position, "barycentre", span_s=4e9), EPOCH)
    far = model.arrivals(stations(), Quasar("Q", *erfa.c2s(position - earth[0])), EPOCH)
    assert largest_baseline_difference(near, far) < 0.5 * PS


def test_for_an_earth_satellite_the_barycentric_solution_is_the_geocentric_range():
    """Relativity: the route through the BCRS must give what plain geometry gives in the GCRS."""
    still = dict.fromkeys(["plate_motion", "solid_tide", "pole_tide", "ocean_loading", "ocean_pole_tide"], False)
    model, sites = DelayModel(terms=Terms(axis_offset=False, **still)), stations()
    position = 4.2e7 * QUASAR.axes[2]
    seen = model.arrivals(sites, at_rest(position, "gcrs"), EPOCH)
    ours = seen.vacuum_s[:, 0]
    turned = earth_orientation(Times(EPOCH, ours), None, model.terms).to_celestial
    places = np.einsum("sij,sj->si", turned, [site.position_m for site in sites])
    ranges, radii = np.linalg.norm(position - places, axis=1), np.linalg.norm(places, axis=1) + 4.2e7
    expected = ranges / C + 2 * 3.986004e14 / C**3 * np.log((radii + ranges) / (radii - ranges))
    assert worst(on_baselines(ours - expected)) < 0.3 * PS
    # The only aberration that is left is that of the Earth's turning: 1.5 µrad at most.
    rays = (position - places) / ranges[:, None] + np.cross([0, 0, 7.292e-5], places) / C
    azimuth, elevation = erfa.c2s(
        np.einsum("sij,skj,sk->si", [site.axes for site in sites], turned, rays)[:, [1, 0, 2]]
    )
    assert seen.elevation_rad[:, 0] == pytest.approx(elevation, abs=5e-7)
    assert seen.azimuth_rad[:, 0] == pytest.approx(azimuth % (2 * np.pi), abs=5e-7)


def test_a_fast_transmitter_sent_the_wavefront_from_where_its_path_meets_the_light_cone():
    """At a tenth of the speed of light, which shows what hides in the rounding at a real speed."""
    earth = Geocentre(default_ephemeris(), Times(EPOCH, 0).tdb)
    place, velocity = np.array([3e9, 1e9, 0]), np.array([2e7, -1e7, 2e7])
    light_time_s = np.roots([C**2 - velocity @ velocity, 2 * place @ velocity, -place @ place]).max()

    def emission(first_s):
        seconds = np.array([first_s, first_s + 8])
        positions = earth.position + place + np.outer(seconds, velocity)
        path = Spacecraft.from_array("PROBE", EPOCH, seconds, positions, centre="barycentre")
        return solve_emission(path, earth, gravity=False)

    assert emission(-14).light_time_s == pytest.approx([light_time_s], abs=5e-9)
    with pytest.raises(InputError, match=f"is needed {light_time_s - 4:.4g} s outside"):
        emission(-4)


def test_mean_earth_and_principal_axis_coordinates_of_one_site_give_one_delay():
    """The vectors are SPICE's, with NAIF's lunar kernels for DE421."""
    de421, tdb = default_ephemeris(), Instants(57407, np.zeros(1))
    offset = LANDER.state(de421, tdb)[0] - de421.state("moon", tdb)[0]
    assert offset[0] == pytest.approx([-880782.1213, -1309776.3767, 719792.3002], abs=2e-4)
    sites = LANDER, LunarSite("CE3", (1173214.4795, -416320.5335, 1208154.4835), "principal-axis")
    one, other = (DelayModel().arrivals(stations(), site, EPOCH) for site in sites)
    assert worst(one.vacuum_s - other.vacuum_s) < 0.01 * PS
    assert 1.2 < one.light_time_s[0] < 1.3


@pytest.mark.parametrize("target", [QUASAR, LANDER, orbiter()], ids=["quasar", "lander", "orbiter"])
def test_station_1_delays_describe_the_same_wavefront_as_geocentric_ones(target):
    model, pair = DelayModel(), stations("Bd Hh")
    geocentric = baseline_delays(model, *pair, target, EPOCH, [0, 100])
    at_station = np.array([0, 100]) + geocentric.arrivals.total_s[0]
    referred = baseline_delays(model, *pair, target, EPOCH, at_station, reference="station1")
    assert worst(referred.delay_s - geocentric.delay_s) < 0.02 * PS


@pytest.mark.parametrize("reference_point", ["geocentre", "station1"])
@pytest.mark.parametrize("target", [QUASAR, orbiter()], ids=["quasar", "orbiter"])
def test_the_rate_integrates_to_the_delay(target, reference_point):
    nodes, weights = np.polynomial.legendre.leggauss(5)
    seconds = np.r_[0, 200, 100 + 100 * nodes]
    ours = baseline_delays(DelayModel(), *stations("Bd Hh"), target, EPOCH, seconds, reference_point)
    assert abs(weights @ ours.rate[2:] / 2 - (ours.delay_s[1] - ours.delay_s[0]) / 200) < 3e-14


def test_many_stations_and_times_at_once_equal_one_at_a_time():
    together = DelayModel().arrivals(stations(), LANDER, EPOCH, [0, 5000]).total_s
    alone = DelayModel().arrivals(stations()[3:4], LANDER, EPOCH + 5000).total_s
    assert abs(together[3, 1] - alone[0, 0]) < 0.01 * PS


def test_where_arcs_overlap_the_later_counts():
    old, new = at_rest([0, 0, 2e6], "moon"), at_rest([0, 0, -2e6], "moon", span_s=100)
    joined = replace(old, arcs=[*old.arcs, *new.arcs])
    delays = [DelayModel().arrivals(stations(), craft, EPOCH, [0, 500]).total_s for craft in (joined, old)]
    assert worst(delays[0][:, 1] - delays[1][:, 1]) < 0.01 * PS
    assert worst(delays[0][:, :1] - DelayModel().arrivals(stations(), new, EPOCH).total_s) < 0.01 * PS


@pytest.mark.parametrize("seconds", [0, 200, 3e7])
def test_a_time_outside_the_trajectory_is_refused_with_its_span(seconds):
    with pytest.raises(
        InputError, match=r"ORBITER covers 2016-01-20T17:11:38 to 2016-01-20T17:13:18 TDB.*light time"
    ):
        DelayModel().arrivals(stations(), orbiter(0, 100), EPOCH, seconds)


def test_a_trajectory_in_kilometres_is_refused():
    with pytest.raises(InputError, match="inside the Earth; check the units"):
        DelayModel().arrivals(stations(), at_rest([384_000, 0, 0], "gcrs"), EPOCH)


@pytest.mark.parametrize(
    ("seconds", "positions", "centre", "message"),
    [
        ([0, 0], np.ones((2, 3)), "moon", "rising times"),
        ([0, 1], np.ones((3, 2)), "moon", "x, y and z"),
        ([0, 1], np.full((2, 3), np.nan), "moon", "finite"),
        ([0, 1], np.ones((2, 3)), "mon", "did you mean 'moon'"),
    ],
)
def test_bad_arrays_are_refused(seconds, positions, centre, message):
    with pytest.raises(InputError, match=message):
        Spacecraft.from_array("PROBE", EPOCH, seconds, positions, centre=centre)
