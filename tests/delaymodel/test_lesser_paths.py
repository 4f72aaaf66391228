"""Partials, error estimates and odd fields that the comparisons of whole delays do not reach."""

import math
from contextlib import nullcontext
from dataclasses import replace
from types import SimpleNamespace

import erfa
import numpy as np
import pytest

from delaymodel import DelayModel, Epoch, LunarSite, Quasar, Spacecraft, Station, Weather, polynomials, read_ionex
from delaymodel.baselines import baseline_delays
from delaymodel.bodies import geocentre
from delaymodel.bodies.rows import Rows
from delaymodel.bodies.smooth_runs import SmoothRuns
from delaymodel.budget import stations_up, term_sizes
from delaymodel.earth import eop
from delaymodel.earth.orientation import Orientation
from delaymodel.far_field import gravitational_delay
from delaymodel.formats import oem
from delaymodel.formats.job_yaml import read_job_yaml
from delaymodel.formats.vex.geometry import _eop_row
from delaymodel.interface import GM, C, Geocentre, Times, default_ephemeris
from delaymodel.media.ionosphere import TecMaps
from delaymodel.media.troposphere import vapour_pressure_hpa, zenith_delays
from delaymodel.near_field import solve_emission
from delaymodel.orbiting import OrbitingStation, limb_angle
from delaymodel.schedule import Scan
from delaymodel.time import as_mjd
from tests.delaymodel.scenes import EPOCH, LANDER, QUASAR, circle, ionex_text, oem_text, one_scan, stations
from tests.numeric import near
from vlbicore import InputError

EPHEMERIS = default_ephemeris()


def rows_on_a_circle(step_s, count=2, points=2):
    seconds = step_s * np.arange(count, dtype=float)
    return Rows(seconds, *circle(seconds), points)


def test_error_of_a_cubic_through_two_rows_is_that_in_the_middle_of_their_arc():
    rows = rows_on_a_circle(200)
    assert rows.errors() == near(
        np.linalg.norm(rows.within_intervals(0.5) - circle(np.array([100.0]))[0], axis=1), 0.01
    )


def test_rows_miss_the_polynomial_before_them_in_position_or_by_a_quarter_step_of_velocity():
    seconds = 100 + 20 * np.arange(6.0)
    rows = Rows(seconds, np.outer(seconds, [1, 0, 0]), np.tile([1.0, 0, 0], (6, 1)), 2)
    rows.velocities[5, 1] = 0.1
    assert rows._misses(2) == pytest.approx([0, 0, 0, 0.5], abs=1e-9)


@pytest.mark.parametrize("with_velocities", [False, True])
def test_uneven_steps_scale_the_misses_of_a_smooth_curve_as_foreseen(with_velocities):
    seconds = np.array([0, 1, 3, 3.5, 4, 9, 9.2, 12])
    rows = Rows(
        seconds,
        np.outer(seconds**4, [1, 0, 0]),
        np.outer(4 * seconds**3, [1, 0, 0]) if with_velocities else None,
        2,
    )
    points = 2 if with_velocities else 4
    assert rows._misses(points) == near(rows._gains(points)[0])


@pytest.mark.parametrize(("jump_m", "flaws"), [(0.04, 0), (0.06, 1)])
def test_jump_of_five_centimetres_is_found_and_placed_in_mid_interval(jump_m, flaws):
    seconds = 10 * np.arange(30.0)
    runs = SmoothRuns(
        Rows(seconds, np.outer(seconds, [7, 0, 0]) + np.outer(seconds > 145, [0, jump_m, 0]), None, 8), False
    )
    assert len(runs.flaws) == flaws
    if flaws:
        assert runs.at(np.array([144.9, 145.1]))[0][:, 1] == pytest.approx([0, jump_m], abs=1e-9)


def test_gcrs_states_go_to_the_barycentric_frame_as_a_lorentz_transformation_and_come_back():
    times = Times(EPOCH, [0.0])
    earth = Geocentre(EPHEMERIS, times.tdb)
    along = earth.velocity[0] / np.linalg.norm(earth.velocity)
    state = np.r_[3e8 * along, 2e3 * along][None]
    tdb, found = geocentre.states_from_gcrs(EPHEMERIS, times.tt, state)
    beta = np.linalg.norm(earth.velocity) / C
    assert tdb.seconds - times.tdb.seconds == near([3e8 * beta / C], rel=1e-6)
    shrinking = earth.potential[0] / C**2 + 1.48082686741e-8 + beta**2 / 2
    assert 3e8 - found[0, :3] @ along == near(3e8 * shrinking, rel=1e-6)
    later_tdb, later = geocentre.states_from_gcrs(
        EPHEMERIS, times.tt + 50, state + 50 * np.r_[2e3 * along, 0, 0, 0]
    )
    slope = (later - found)[0, :3] / (later_tdb.seconds - tdb.seconds)
    assert (later + found)[0, 3:] / 2 == pytest.approx(slope, abs=1e-8)
    tt, back = geocentre.states_to_gcrs(EPHEMERIS, tdb, found)
    assert np.r_[tt.seconds - times.tt.seconds, (back - state)[0]] == pytest.approx(0, abs=1e-7)


def test_lunar_sites_velocity_is_the_slope_of_its_position():
    position, velocity = LANDER.state(EPHEMERIS, Times(EPOCH, [-5, 0, 5]).tdb)
    assert velocity[1] == pytest.approx((position[2] - position[0]) / 10, abs=1e-4)


def test_emission_is_where_the_target_was_one_light_time_before():
    earth = Geocentre(EPHEMERIS, Times(EPOCH, 0).tdb)
    emission = solve_emission(LANDER, earth, gravity=False)
    then = LANDER.state(EPHEMERIS, emission.tdb)[0]
    assert emission.position == pytest.approx(then - earth.position, abs=2e-4)
    assert np.linalg.norm(emission.position) == pytest.approx(C * emission.light_time_s[0], abs=2e-4)
    assert emission.apparent == pytest.approx(then - EPHEMERIS.state("earth", emission.tdb)[0], abs=0.01)


def test_pole_offsets_turn_the_earth_as_their_partials_say_also_for_a_pole_far_from_j2000():
    pole = np.array([0.02, -0.01])
    matrix = erfa.c2ixys(*pole, 0)
    rotations = Orientation(matrix.T[None], matrix[2][None], None, None).eop_rotations()[0, 3:]
    for found, step in zip(rotations, 1e-6 * np.eye(2), strict=True):
        turn = erfa.c2ixys(*pole + step, 0).T @ erfa.c2ixys(*pole - step, 0)
        assert found == pytest.approx(-erfa.rm2v(turn) / 2e-6, abs=1e-8)


def test_bulletin_a_gives_the_c04_series_within_a_fraction_of_a_milliarcsecond(monkeypatch):

    line = eop._bulletin_a()[57407]
    final = eop._row(57407)
    monkeypatch.setattr(eop, "_c04", dict)
    rapid = eop._row(57407)
    assert rapid == pytest.approx(final, abs=2e-4)
    assert rapid[4:] == near([float(word) / 1000 for word in line[97:134].split()[::2]])


def test_stale_leap_seconds_in_a_vex_table_leave_ut1_minus_tai_as_it_was_meant():
    assert _eop_row(Epoch(57754, 21600), 0.1, 0.2, -0.41, 36) == near([57754.25, 0.1, 0.2, 0.59], rel=1e-12)
    assert as_mjd(Epoch(57754, 21600), "date") == 57754.25


def test_wet_delay_is_saastamoinens_and_the_standard_atmosphere_thins_with_height():
    """Water's saturation pressure is 23.39 hPa at 20 °C. The US Standard Atmosphere has 795 hPa at 2 km."""
    assert vapour_pressure_hpa(np.array(20), np.array(1)) == near(23.39, rel=2e-3)
    day = np.array([57407.0])
    assert C * zenith_delays((0.7, 0, 0), Weather(1000, 20, 0.5), day)[1] == near([0.1153], rel=2e-3)
    dry, wet = zenith_delays((math.pi / 4, 0, 2000), None, day)
    assert C * dry == near([0.0022768 * 795], rel=0.01)
    assert wet == near(zenith_delays((math.pi / 4, 0, 2000), Weather(800, 7, 0.5), day)[1])
    equator, pole = (zenith_delays((latitude, 0, 0), None, day)[0] for latitude in (0, math.pi / 2))
    assert equator / pole == near([9.8322 / 9.7803], rel=1e-4)


def test_richmonds_axis_is_tilted_for_washington_and_a_quake_creeps_as_a_logarithm():
    station = Station("RICHMOND", (961258.2, -5674090.1, 2740533.7), mount="RICH")
    east, north, up = station.axes @ station.fixed_axis
    assert np.degrees([math.asin(up), math.atan2(east, north)]) == near([39.06, -0.12])
    shaken = replace(station, post_seismic=((57000, 0.1, 0, -0.02, 2),))
    moved = shaken.position_at(57000 + 2 * 365.25 * (math.e - 1)) - station.position_m
    assert station.axes @ moved == pytest.approx([0.1, 0, -0.02], abs=1e-8)


def test_map_is_bilinear_and_reaches_one_row_beyond_its_last():
    latitude, longitude = np.array([10.0, 15, 20]), np.array([100.0, 110, 120])
    values = 1 + np.outer(latitude, longitude) / 100
    maps = TecMaps(np.array([57407.0, 57408]), latitude, longitude, np.array([values, values]), 6.8e6)
    found = maps._on_map(np.zeros(3, int), np.array([16.0, 24, 26]), np.array([113.0, 473, 113]))
    assert found == pytest.approx([19.08, 23.6, np.nan], nan_ok=True)


def test_ionex_epochs_have_minutes_and_seconds_and_a_grid_is_closed_round_the_earth(save):
    text = ionex_text(lambda hour, latitude, longitude: 20 + longitude / 30)
    text = text.replace("    20    12     0     0", "    20    12    30    36").replace(
        " 180.0  30.0", " 150.0  30.0"
    )
    maps = read_ionex(save("maps.inx", text))
    assert 24 * (maps.mjd - 57407) == near([0, 12.51, 24])
    assert (maps.longitude_deg[-1], maps.tec_tecu[0, 0, -1], maps.shell_radius_m) == near((180, 14, 6821e3))


@pytest.mark.parametrize("scale", ["TDB", "UTC", "GPS"])
@pytest.mark.parametrize(("centre", "frame"), [("MOON", "ICRF"), ("EARTH", "ITRF"), ("EARTH", "TOD")])
def test_oem_is_written_as_it_was_read(save, tmp_path, scale, centre, frame):
    seconds = np.array([0.0, 60])
    keys = {"TIME_SYSTEM": scale, "CENTER_NAME": centre, "REF_FRAME": frame}
    if frame == "TOD":
        keys["REF_FRAME_EPOCH"] = "2016-04-01T12:00:00.000"
    text = oem_text(seconds, *circle(seconds, 4.2e7), Epoch.parse("2016-01-20T23:59:30"), **keys)
    oem.write_oem(oem.read_states(save("a.oem", text)), tmp_path / "b.oem")
    written = (tmp_path / "b.oem").read_text()
    for before, after in zip(text.splitlines()[-2:], written.splitlines()[-2:], strict=True):
        assert abs(Epoch.parse(after.split()[0]) - Epoch.parse(before.split()[0])) < 2e-9
        assert np.array(after.split()[1:], float) == pytest.approx(np.array(before.split()[1:], float), abs=1e-6)
    assert "INTERPOLATION_DEGREE = 3" in " ".join(written.split())
    assert ("REF_FRAME_EPOCH = 2016-04-01T12:00:00.000" in written) == (frame == "TOD")


@pytest.mark.parametrize(("method", "degree", "rows"), [("HERMITE", 5, 3), ("LAGRANGE", 5, 6), ("LINEAR", 5, 2)])
def test_oems_degree_gives_the_number_of_rows(method, degree, rows):
    keys = {
        "INTERPOLATION": SimpleNamespace(text=method),
        "INTERPOLATION_DEGREE": SimpleNamespace(integer=lambda: degree),
    }
    assert oem._Reading._read_interpolation(SimpleNamespace(_segment=SimpleNamespace(keys=keys)))[1] == rows


@pytest.fixture(scope="module")
def in_orbit():
    seconds = np.linspace(-60, 60, 7)
    path = Spacecraft.from_array("PROBE", EPOCH, seconds, *circle(seconds, 1e8, GM["earth"]))
    return lambda target: DelayModel().arrivals([OrbitingStation("PROBE", path=path)], target, EPOCH)


def test_orbiting_stations_partials_for_a_quasar_and_its_uvw_are_the_slopes_of_its_delay(in_orbit):
    def delay_s(ra_rad, dec_rad):
        return in_orbit(Quasar("Q", 1.3 + ra_rad, 0.5 + dec_rad)).total_s[0, 0]

    slopes = np.array([(delay_s(*step) - delay_s(*-step)) / 2e-4 for step in 1e-4 * np.eye(2)])
    found = in_orbit(Quasar("Q", 1.3, 0.5))
    assert found.partials.target[0, 0] == near(slopes, rel=1e-6)
    assert found.uvw_m[0, 0] == near(C * np.r_[slopes / [math.cos(0.5), 1], delay_s(0, 0)], rel=1e-6)


def test_orbiting_stations_partials_for_a_lander_are_the_slopes_of_its_delay(in_orbit):
    def delay_s(step_m):
        return in_orbit(LunarSite("CE3", tuple(LANDER.position_m + step_m))).total_s[0, 0]

    slopes = [C * (delay_s(step) - delay_s(-step)) / 2e4 for step in 1e4 * np.eye(3)]
    assert C * in_orbit(LANDER).partials.target[0, 0] == pytest.approx(slopes, abs=3e-7)


def test_source_is_behind_a_body_only_beyond_the_tangent_point():
    angles = limb_angle(np.array([[5.0, 0, 0]] * 2), 3, np.array([[1.0, 0, 0]] * 2), np.array([3.9, 4.1]))
    assert angles == near([math.pi / 2, -math.asin(0.6)])


def test_terms_are_sized_in_mid_scan_and_rates_at_station_1_are_slopes_in_its_time():
    schedule = one_scan(QUASAR, sites=stations("Wz Hh"))
    middle = DelayModel().arrivals(schedule.stations, QUASAR, EPOCH, 300)
    sizes = {own.term: own.seconds for own in term_sizes(DelayModel(), schedule.stations, schedule.scans[0], 8e9)}
    assert sizes["wet"] == near(middle.wet_s[:, 0], rel=1e-6)
    found = baseline_delays(DelayModel(), *schedule.stations, QUASAR, EPOCH, [-0.5, 0, 0.5], "station1")
    assert found.rate[1] == pytest.approx(found.delay_s[2] - found.delay_s[0], abs=1e-15)


@pytest.mark.parametrize(("hours", "names"), [(14, ["WETTZELL"]), (26, [])])
def test_station_is_up_if_it_sees_the_source_in_mid_scan(hours, names):
    """The source sets there 10.6 hours after the start, and stays down for nine."""
    schedule = one_scan(QUASAR, duration_s=3600 * hours, sites=stations("Wz"))
    assert [station.name for station in stations_up(schedule, schedule.scans[0])] == names


def test_pieces_within_a_scan_are_each_fitted_over_the_nearest_two_minutes_of_it():
    scan = Scan("", QUASAR, Epoch(57407, 1230), 250, ())
    pieces = polynomials._pieces_within(scan, 120)
    spans = [(own.start.seconds + own.first_s, own.start.seconds + own.last_s) for own in pieces]
    assert spans == [(1230, 1350), (1320, 1440), (1360, 1480), (1360, 1480)]


@pytest.mark.parametrize(("low", "high", "order"), [(20.0, 110.0, 5), (50.0, 60.0, 3), (100.0, 101.0, 2)])
def test_short_stretch_far_from_its_pieces_start_gets_a_lower_order(low, high, order):
    curve = np.polynomial.Polynomial([1, 2, -3, 1, 2, -1][: order + 1], domain=[low, high])
    times = low + (high - low) * polynomials._NODES
    coefficients, residuals = polynomials._least_squares(
        curve(times)[None, None], np.array([low]), np.array([high]), 5
    )
    assert coefficients[0, 0] == near(np.pad(curve.convert().coef, (0, 5 - order)), rel=1e-6)
    assert np.abs(residuals).max() < 1e-9


def test_table_covers_a_span_to_a_leap_second_beyond_its_last_piece():
    table = polynomials.SourcePolynomials("Q", ("A",), (EPOCH, EPOCH + 120), 120, {})
    assert [table.covers(EPOCH + 10, own) for own in (231, 232)] == [True, False]
    assert not table.covers(EPOCH + -1, 10)


def test_stations_epoch_keeps_its_time_of_day(save):
    text = """
stations:
  Ho: {position: [-3950237.4, 2522347.7, -4311561.9], velocity: [0.01, 0, 0], epoch: "2018-01-01T18:00:00"}
  On: {}
scans: [{source: 0507+179, start: "2016-01-20T17:10:30", duration: 60}]
"""
    assert read_job_yaml(save("job.yaml", text)).stations[0].epoch_mjd == 58119.75


@pytest.mark.parametrize(("distance_m", "is_refused"), [(6.35e6, False), (3e6, True)])
def test_target_may_be_as_low_as_the_poles_but_not_deep_in_the_earth(distance_m, is_refused):
    earth = Geocentre(EPHEMERIS, Times(EPOCH, 0).tdb)
    state = earth.position + np.array([0, 0, distance_m]), np.zeros((1, 3))
    target = SimpleNamespace(name="PROBE", covered=lambda _, wanted: wanted, state=lambda *_: state)
    target.note_doubts = lambda *_: None
    with pytest.raises(InputError, match="inside the Earth") if is_refused else nullcontext():
        solve_emission(target, earth, gravity=False)


def test_ray_near_the_sun_is_bent_as_where_it_really_passes():
    """The lens equation, a degree from the Sun. The second order is 1.3e-4 of the first."""
    away_rad, bend_rad = math.radians(1), 0.0
    for _ in range(4):
        bend_rad = 2 * GM["sun"] / (C**2 * 1.5e11) / math.tan((away_rad + bend_rad) / 2)
    sun = 1.5e11 * np.array([[math.cos(away_rad), math.sin(away_rad), 0]])
    earth = SimpleNamespace(
        velocity=0 * sun, body=lambda _: (sun, 0 * sun), ephemeris=SimpleNamespace(masses=lambda: ["sun"])
    )
    nearer, farther = (gravitational_delay(np.eye(3)[0], earth, np.array([[0, y, 0]]))[0] for y in (1e6, -1e6))
    assert abs(nearer - farther) == near(2e6 * bend_rad / C, rel=1e-5)
