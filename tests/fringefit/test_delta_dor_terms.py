"""Each term of the ΔDOR budget and of the quasar reference, in a case that has a closed form."""

import math
from dataclasses import fields, replace
from types import SimpleNamespace

import erfa
import numpy as np
import pytest

from delaymodel import Epoch, Piecewise
from delaymodel.constants import EARTH_RADIUS_M, C
from fringefit import ErrorBudget
from fringefit.advice import shows_band_phases
from fringefit.calibration.corrections import Calibration, Correction
from fringefit.fringe import BroadbandFringe, Spectrum
from fringefit.observables.delta_dor import budget, instrument, reference, scans, session, sky, visits
from fringefit.residuals import MISFIT
from fringefit.tones.delay import ToneFringe
from tests.fringefit.baselines import shape_of
from tests.fringefit.rows import START, lines_of, row_at
from tests.numeric import near

STATIONS_M = np.array([[EARTH_RADIUS_M, 0, 0], [3e7, 1e7, 0]])  # only the first is under the atmosphere
INSTANT = (-1e-6, 1e-6)


def only(**terms):
    nothing = {field.name: 0.0 for field in fields(ErrorBudget)}
    return SimpleNamespace(**nothing | terms)


def towards(elevation_deg, azimuth_deg=0):
    """Up, east and north at the first station, which are x, y and z."""
    elevation, azimuth = np.radians([elevation_deg, azimuth_deg])
    return np.array([np.sin(elevation), *np.cos(elevation) * np.array([np.sin(azimuth), np.cos(azimuth)])])


def share_of(direction, delay, epoch_s=0.0, span_s=INSTANT, rate_s=0.0):
    return budget.Share("Q", delay < 0, sky.Sky(STATIONS_M, 1e20 * direction), epoch_s, span_s, delay, rate_s)


def difference(spacecraft, quasar, apart_s=0.0, span_s=INSTANT):
    return budget.Samples([share_of(spacecraft, 1, apart_s, span_s), share_of(quasar, -1, 0, span_s)])


def test_samples_give_a_lines_value_at_the_epoch_and_the_ionosphere_turns_the_rate_round():
    samples = budget.Samples([share_of(towards(90), 0.5, 100, (10, 50), rate_s=7)])
    assert (samples.time_s.mean(), samples.step_s.sum()) == near((130, 40))
    line = 3 + 0.2 * (samples.time_s - 100)
    assert samples.weights @ line == near(0.5 * 3 + 7 * 0.2)
    carried_back = 9 + 30 * 0.2  # from the middle of the data, by a rate of -0.2
    assert samples.dispersive_weights @ line == near(0.5 * carried_back - 7 * 0.2)


def test_clock_term_is_that_of_two_means_of_a_random_walk():
    samples = difference(towards(90), towards(90), 300, (-120, 120))
    variance = 2 * (1e-14**2 * 1000) * (300 - 240 / 3)
    assert budget.clock_error(samples, only(allan_deviation=1e-14)) == near(math.sqrt(variance), rel=1e-6)


def test_expected_step_and_change_of_rate_are_those_of_lines_through_a_random_walk():
    """The slope of a line through T seconds of a walk has the variance 6 D / (5 T)."""
    first, second = (share_of(towards(90), -1, epoch_s, (-50, 50)) for epoch_s in (200, 800))
    walk = 2 * 1e-14**2 * 1000
    found = session._expected_changes(first, second, only(allan_deviation=1e-14), 8e9)
    assert np.square(found) == near([walk * (0.6 * 600**2 / 100 - 100 / 3), walk * 2.4 / 100], rel=0.01)


def test_zenith_term_is_the_difference_in_airmass():
    found = budget.troposphere_error(difference(towards(30), towards(90)), only(zenith_delay_m=0.05))
    assert found == near(0.05 * (2 - 1) / C, rel=1e-6)


@pytest.mark.parametrize(("elevation", "azimuth", "apart_s"), [(90, 0, 100), (30, 60, 0), (40, 100, 120)])
def test_turbulence_is_the_double_integral_of_the_structure_function(elevation, azimuth, apart_s):
    rays = [towards(elevation, own) / math.sin(math.radians(elevation)) for own in (0, azimuth)]
    first, second = (np.outer(np.arange(2.5, 1000, 5), ray) for ray in rays)

    moves = 8 * apart_s * np.array([[0, 1, 0], [0, -1, 0], [0, 0, 1], [0, 0, -1]])
    across = np.mean([mean_structure(first + move, second) for move in moves])
    expected_m = 2.4e-7 * 1000 * np.linalg.norm(rays[0]) * math.sqrt(across - mean_structure(first, first))
    samples = difference(towards(elevation), towards(elevation, azimuth), apart_s)
    assert C * budget.troposphere_error(samples, only(turbulence=2.4e-7, wind_m_s=8)) == near(expected_m, rel=0.02)


def pierced(direction):
    """Where the ray from the first station meets a shell 450 km up."""
    length = max(np.roots([1, 2 * STATIONS_M[0] @ direction, EARTH_RADIUS_M**2 - (EARTH_RADIUS_M + 45e4) ** 2]))
    point = STATIONS_M[0] + length * direction
    return point, np.linalg.norm(point) / (point @ direction)


def test_ionosphere_terms_follow_the_rays_through_a_thin_shell():
    tecu_s = 40.308e16 / (C * 8e9**2)
    point, slant = pierced(towards(25))
    found = budget.ionosphere_error(difference(towards(25), towards(90)), only(tec_tecu=10), 8e9)
    assert found == near(10 * (slant - 1) * tecu_s, rel=1e-6)
    irregular = only(tec_fluctuation_tecu=0.25)
    apart_m = np.linalg.norm(point - pierced(towards(25, 20))[0])
    found = budget.ionosphere_error(difference(towards(25), towards(25, 20)), irregular, 8e9)
    assert found == near(0.25 * slant * (apart_m / 1e5) ** (5 / 6) * tecu_s, rel=1e-4)
    found = budget.ionosphere_error(difference(towards(90), towards(90), 300), irregular, 8e9)
    assert found == near(0.25 * 0.3 ** (5 / 6) * tecu_s, rel=1e-4)  # it drifts 30 km


def test_geometric_terms_are_the_projected_baseline_and_the_chord_between_the_sources():
    samples = difference(towards(50), towards(40))
    projected_m = np.linalg.norm(np.cross(STATIONS_M[1] - STATIONS_M[0], towards(40)))
    assert budget.quasar_position_error(samples, only(quasar_position_nrad=2)) == near(2e-9 * projected_m / C)
    assert budget.baseline_error(samples, only(baseline_m=0.03)) == near(0.06 * math.sin(math.radians(5)) / C)


def test_nominal_sky_has_its_baseline_and_elevation_and_sources_set_in_the_west():
    nominal = sky.nominal_sky(25)
    assert math.dist(*nominal.stations_m) == near(8e6)
    sines = np.sum(nominal.directions(np.zeros(1))[:, 0] * nominal.stations_m, axis=1) / EARTH_RADIUS_M
    assert np.degrees(np.arcsin(sines)) == near([25, 25])
    overhead = sky.Sky(STATIONS_M, 1e20 * towards(90))
    assert overhead.directions(np.array([86164.1 / 4]))[0, 0] == pytest.approx([0, -1, 0], abs=1e-5)
    close = sky.Sky(STATIONS_M, STATIONS_M[0] + [0, 0, 1e6])
    assert close.directions(np.zeros(1))[0, 0] == pytest.approx([0, 0, 1])


def test_source_is_overhead_where_its_right_ascension_is_the_sidereal_time():
    """At noon on 1 January 2000, the mean sidereal time at Greenwich was 280.46°."""
    scan = SimpleNamespace(
        positions_m=STATIONS_M, direction_rad=np.radians([300.46, 30]), distance_m=4e8, epoch=Epoch(51544, 43200)
    )
    assert sky.sky_of(scan, (0, 1)).source_m == near(4e8 * erfa.s2c(*np.radians([20, 30])), rel=1e-3)


def test_direction_comes_back_from_the_delays_and_rates_without_the_clocks():
    stations_m = EARTH_RADIUS_M * erfa.s2c([0.1, 0.9], [0.7, -0.3])
    turning = sky.Sky(stations_m, 1e20 * erfa.s2c(0.4, 0.2))
    ahead_s = np.sum(turning.directions(np.array([-0.5, 0, 0.5])) * stations_m[:, None], axis=2) / C
    clock = Piecewise.single(2e-4, 3e-8)
    delays = [
        Piecewise.single(now - 10 * (after - before), after - before) + clock for before, now, after in ahead_s
    ]
    scan = SimpleNamespace(
        positions_m=stations_m, direction_rad=None, stations="AB", start=START, epoch=START + 10,
        delays=dict(zip("AB", delays, strict=True)), clocks={"A": clock, "B": clock},
    )  # fmt: skip
    assert sky.sky_of(scan, (0, 1)).source_m / 1e20 == pytest.approx(erfa.s2c(0.4, 0.2), abs=2e-4)


@pytest.mark.parametrize("one_band", [False, True])
def test_quasars_response_gives_the_delay_that_it_measures_and_no_other(one_band):
    spectra = [
        Spectrum(edge + 2e6, 4e6, edge, edge + 6.25e4 * np.arange(64), np.ones(64), np.linspace(1, 3, 64))
        for edge in (8.4e9, 8.44e9, 8.45e9)[: 1 if one_band else 3]
    ]
    fringe = BroadbandFringe(mode="", status="ok", spectra=spectra, period_s=1, averaged=1, one_band=one_band)
    response = instrument.Response.of(fringe)
    pivots_hz = np.repeat([own.pivot_hz for own in spectra], 32)
    phases = 0.4 + 2 * np.pi * (3e-9 * (pivots_hz - 8.4e9) + 5e-9 * (response.frequency_hz - pivots_hz))
    assert response.gains_s @ phases == near(5e-9 if one_band else 3e-9)
    probes = instrument.Response(np.array([8399.9e6, 8400.1e6, 8403.9e6, 8404.1e6]), np.zeros(4))
    assert probes.bands_in(fringe).tolist() == [-1, 0, 0, -1]


@pytest.mark.parametrize(("combs", "stations"), [((False, False), 2), ((True, False), 1)])
def test_ripple_counts_as_far_as_it_differs_between_the_two_signals_frequencies(combs, stations):
    tones_hz = np.array([8.40e9, 8.44e9])
    gains_s = np.array([-1, 1]) / (2 * np.pi * 40e6)
    beside = lines_of(frequency_hz=tones_hz + 2e5)
    fringe = ToneFringe(mode="", status="ok", lines=beside, tones=(), delay_gains=gains_s, station_covariances=0)
    quasar = SimpleNamespace(fringe=fringe, combs=combs)
    terms = only(ripple_deg=0.5, ripple_width_mhz=0.4)
    found = instrument.ripple_error(instrument.Response(tones_hz, gains_s), quasar, terms)
    each_tone = 2 * math.radians(0.5) ** 2 * (1 - math.exp(-0.125))
    assert found == near(math.sqrt(2 * stations * each_tone) / (2 * np.pi * 40e6))


def referred(*rows, spacecraft_s=(0,)):
    quasars = [scans.FittedScan(row, None, False, (0, 1), None, 0, (False, False), (100e-9,)) for row in rows]
    return reference.choose_reference(row_at(0), quasars, np.array(spacecraft_s), 3600)


def test_reference_between_visits_is_the_weighted_line_and_its_error():
    seconds = np.array([-300, -200, 500])
    delays_s = np.array([1e-9, 3e-9, 8e-9])
    errors_s = np.array([1e-10, 2e-10, 3e-10])
    rows = [row_at(t, d, delay_error_s=e) for t, d, e in zip(seconds.tolist(), delays_s, errors_s, strict=True)]
    line, covariance = np.polyfit(seconds, delays_s, 1, w=1 / errors_s, cov="unscaled")
    found = referred(*rows)
    assert (found.delay_s, found.error_s) == near((line[1], math.sqrt(covariance[1, 1])))
    assert found.nearest.row is rows[1]


def test_reference_on_one_side_is_carried_by_its_weighted_rate():
    found = referred(row_at(-300, 1e-9, 2e-12, rate_error=3e-12), row_at(-100, 2e-9, 7e-12, rate_error=4e-12))
    assert found.delay_s == near(1.5e-9 + 200 * 3.8e-12)
    assert found.error_s == near(math.hypot(3e-10 / math.sqrt(2), 200 * 2.4e-12))


def test_visits_end_at_the_spacecraft_or_after_ten_minutes_and_serve_by_a_straight_line():
    times_s, visit = visits.quasar_visits(np.array([1000, 1100, 1300, 1500, 1700.0]), np.array([1200]))
    assert (times_s.tolist(), visit.tolist()) == ([1050, 1400, 1700], [0, 0, 1, 1, 2])
    wanted_s = np.array([900, 1100, 1300, 1600, 1900, 2300.0])
    places, shares = visits.between_visits(times_s, wanted_s, 500)
    assert places.T.tolist()[:5] == [[0, 1], [0, 1], [1, 0], [2, 1], [2, 1]]
    assert np.sum(shares * times_s[places], axis=0) == near([*wanted_s[:5], 0])


@pytest.mark.parametrize(("sigmas", "is_counted"), [(3.9, False), (4.1, True)])
def test_step_of_the_clock_counts_from_four_standard_deviations(sigmas, is_counted):
    """The delays give 0.3 and 0.4 ns, the rates 1.2 ns, and the budget 0.5 ns."""
    step_s = sigmas * 1e-9 * math.hypot(0.3, 0.4, 1.2, 0.5)
    first = row_at(-200, 5e-9, 1e-11, rate_error=3e-12 * 0.8)
    second = row_at(400, 5e-9 + 600 * 1.1e-11 + step_s, 1.2e-11, delay_error_s=4e-10, rate_error=4e-12 * 0.8)
    found = reference.clock_misbehaviour(referred(first, second), [0.5e-9], [0])
    assert found == (near(step_s * is_counted), None)


@pytest.mark.parametrize(("sigmas", "is_withdrawn"), [(3.9, False), (4.1, True)])
def test_step_beyond_what_clocks_wander_withdraws_the_row(sigmas, is_withdrawn):
    exact = {"delay_error_s": 1e-15, "rate_error": 1e-18}
    both = referred(row_at(-900, **exact), row_at(1500, sigmas * math.hypot(1e-9, 2.4e-9), **exact))
    assert bool(reference.clock_misbehaviour(both, [0], [0])[1]) == is_withdrawn


@pytest.mark.parametrize("alias", [0, 3e-10])
def test_clock_that_changes_its_rate_is_off_by_the_sag_of_its_parabola(alias):
    spacing = {"rate_ambiguity": alias or math.nan}
    first = row_at(-200, 2e-14 * 200**2, -4e-14 * 200, **spacing)
    second = row_at(400, 2e-14 * 400**2, 4e-14 * 400 + alias, **spacing)
    both = referred(first, second)
    assert reference.clock_misbehaviour(both, [0], [5.5e-12]) == (near(both.delay_s), None)
    assert reference.clock_misbehaviour(both, [0], [6e-12]) == (0, None)


@pytest.mark.parametrize(("rate_error", "is_sure"), [(2.8e-11, True), (3e-11, False)])
def test_assumed_cycles_are_joined_by_the_rates_if_four_errors_are_under_half_a_cycle(rate_error, is_sure):
    assumed = {"cycle": "assumed", "rate_error": rate_error}
    both = referred(row_at(-200, 10e-9, 2e-10, **assumed), row_at(400, -69e-9, 2e-10, **assumed))
    joined, fault = reference.on_one_cycle(both, row_at(0, ambiguity_s=100e-9))
    assert [row.residual_delay_s for row in joined.rows] == near([10e-9, 131e-9])
    assert (fault is None) == is_sure


@pytest.mark.parametrize(("miss", "expected"), [(3e-11, 7.3e-10), (-3e-11, 6.7e-10), (4e-11, 1.4e-10)])
def test_spacecrafts_rate_picks_the_quasars_alias_within_an_eighth_of_their_spacing(miss, expected):
    alone = referred(row_at(-200, 0, 1e-10 + miss, rate_ambiguity=3e-10))
    found, fault = reference.on_one_cycle(alone, row_at(0, 0, 7e-10))
    assert found.rows[0].residual_rate == near(expected)
    assert (fault is None) == (expected > 6e-10)


def test_quasar_through_a_third_station_has_the_sum_of_the_two_legs():
    rows = [row_at(0, 5e-9, 2e-12, station2="C"), row_at(0, 1e-9, 7e-12, station1="B", station2="C")]
    legs = [scans.FittedScan(row, None, False, (0, 1), None, 0, (True, False), ()) for row in rows]
    found = scans.on_baseline(("A", "B", "X", "RR"), {leg.key: leg for leg in legs})
    assert (found.row.residual_delay_s, found.row.residual_rate) == near((4e-9, -5e-12))
    assert (found.row.delay_error_s, found.combs) == (near(3e-10 * math.sqrt(2)), (True, True))


def test_scan_spans_its_integrations_with_data_and_knows_the_model_clock_at_its_epoch():
    clocks = {"A": Piecewise.single(1e-6, 1e-9), "B": Piecewise.single(3e-7)}
    scan = SimpleNamespace(
        tones_hz=(8e9,), clocks=clocks, start=START, epoch=START + 12, t_int_s=1.0, positions_m=STATIONS_M,
        direction_rad=(0, 0), distance_m=None,
    )  # fmt: skip
    lines = lines_of()
    fringe = SimpleNamespace(lines=replace(lines, weights=lines.weights * (abs(lines.time_s - 3) < 5)))
    baseline = SimpleNamespace(scan=scan, names="AB", ends=(0, 1))
    found = scans.FittedScan.of(baseline, fringe, row_at(12), SimpleNamespace(put=lambda _: None))
    assert (*found.span_s, found.model_clock_s) == near((-2, 8, 712e-9))


def test_step_of_the_clock_is_known_only_to_what_an_alias_of_one_rate_would_give():
    """That is half the spacing of the aliases times the 600 s between the scans: 90 ns."""
    both = referred(row_at(-200, rate_ambiguity=3e-10), row_at(400, 110e-9, rate_ambiguity=3e-10))
    assert reference.clock_misbehaviour(both, [0], [0])[0] == near(20e-9)


def test_measured_bias_is_the_delay_of_the_quasars_phases_at_the_tones_and_its_own_error():
    centres_hz = (8.40e9, 8.44e9)
    spectra = [Spectrum(own, 4e6, own, np.array([own]), np.ones(1), np.ones(1)) for own in centres_hz]
    quasar = BroadbandFringe(mode="", status="ok", spectra=spectra, period_s=1, averaged=1, one_band=False)
    per_radian_s = 1 / (2 * np.pi * 40e6)
    response = instrument.Response(centres_hz + np.array([0, 1e6]), per_radian_s * np.array([-1, 1]))
    calibration = Calibration(
        centres_hz,
        (Correction(np.zeros(1)), Correction(np.array([0.2]), delay_s=10e-9)),
        (shape_of(lambda offsets_hz: offsets_hz * 5e-8, lambda *_: 0.004 * np.eye(2)),),
        quasar_variance_s2=0.003 * per_radian_s**2,
    )
    bandpasses = SimpleNamespace(applied_at=lambda *_: calibration)
    found = instrument.measured_bias(SimpleNamespace(key=None, row=row_at(0)), response, quasar, bandpasses, 0)
    assert found == near(per_radian_s * math.sqrt((0.2 + 0.02 * np.pi + 0.05) ** 2 + 0.008 - 0.003))


def test_totals_gain_the_difference_and_lose_the_spacecrafts_residual_and_the_models_clock():
    row = row_at(0, 5e-9, total_delay_s=1e-3, total_delay_station1_s=2e-3)
    spacecraft = SimpleNamespace(row=row, model_clock_s=7e-7)
    own = SimpleNamespace(_errors=lambda *_: ({}, None), _instrument=lambda *_: (0.0, None))
    found = session.DeltaDorSession._row(own, spacecraft, referred(row_at(-100, 2e-9), row_at(100, 2e-9)), None)
    totals_s = (found.total_delay_s - 1e-3, found.total_delay_station1_s - 2e-3)
    assert (found.residual_delay_s, *totals_s) == near((3e-9, -702e-9, -702e-9))


@pytest.mark.parametrize(("bent", "is_advised"), [(2, False), (3, True)])
def test_quasar_calibration_is_advised_if_over_a_fifth_of_a_baselines_rows_are_bent(bent, is_advised):
    rows = [row_at(0, mode="broadband", notes=MISFIT * (place < bent)) for place in range(10)]
    assert shows_band_phases(rows, []) == is_advised


def mean_structure(one_m, other_m):
    return np.mean(np.linalg.norm(one_m[:, None] - other_m, axis=2) ** (2 / 3))


def test_rays_of_unequal_airmass_see_the_turbulence_with_their_mean_length():
    """The rest of their difference is the zenith term's."""
    low, high = (np.outer(np.arange(2.5, 1000, 5), ray) for ray in (2 * towards(30), towards(90)))
    structure = mean_structure(low, high) - (mean_structure(low, low) + mean_structure(high, high)) / 2
    found = budget.troposphere_error(difference(towards(30), towards(90)), only(turbulence=2.4e-7, wind_m_s=8))
    assert C * found == near(2.4e-7 * 1500 * math.sqrt(structure), rel=0.02)

    (first, slant), (second, _) = pierced(towards(30)), pierced(towards(90))
    found = budget.ionosphere_error(difference(towards(30), towards(90)), only(tec_fluctuation_tecu=1), 8e9)
    tecu = (slant + 1) / 2 * (math.dist(first, second) / 1e5) ** (5 / 6)
    assert found == near(tecu * 40.308e16 / (C * 8e9**2), rel=1e-4)


def test_turbulence_of_long_scans_is_that_of_the_two_sheets_of_air_that_the_wind_carries_past():
    """Each is 1 km high and 16 km long. Differences within a range have a triangular distribution."""
    steps = np.linspace(-1, 1, 401)
    shares = (1 - np.abs(steps)) / 200
    within, between = (
        shares @ np.hypot(1000 * steps[:, None], 16_000 * (apart + steps)) ** (2 / 3) @ shares for apart in (0, 1)
    )
    samples = difference(towards(90), towards(90), 2000, (-1000, 1000))
    found = budget.troposphere_error(samples, only(turbulence=2.4e-7, wind_m_s=8))
    assert C * found == near(2.4e-7 * 1000 * math.sqrt(between - within), rel=0.01)


def test_clock_is_judged_between_each_quasar_scan_and_the_next(monkeypatch):
    pairs = []
    monkeypatch.setattr(session, "_expected_changes", lambda *own: pairs.append(own[:2]) or [1e-9, 1e-12])
    spacecraft = scans.FittedScan(row_at(0), None, True, (0, 1), None, 0, (False, False), ())
    three = referred(row_at(-300), row_at(-200), row_at(500))
    session.DeltaDorSession("off", ErrorBudget())._errors(spacecraft, three, [])
    assert [(first.epoch_s, second.epoch_s) for first, second in pairs] == [(-300, -200), (-200, 500)]


def test_quasars_slope_is_its_single_band_delay_less_its_multi_band_one_without_aliases():
    fringe = BroadbandFringe(
        mode="", status="ok", delay_s=4030e-9, sbd_s=37e-9, spectra=(), period_s=4e-6, averaged=1, one_band=False
    )
    quasar = SimpleNamespace(fringe=fringe, key=None, row=row_at(0), read=None)
    assert session._for_bandpass(quasar).slope_s == near(7e-9)


@pytest.mark.parametrize(("radii", "is_found"), [(1.03, True), (1.04, False)])
def test_delays_that_miss_every_direction_by_a_twentieth_of_the_earths_radius_give_none(radii, is_found):
    """No source brings two neighbouring stations more than one radius ahead of the geocentre."""
    scan = SimpleNamespace(
        positions_m=EARTH_RADIUS_M * erfa.s2c([0.49, 0.51], 0.3), direction_rad=None, stations="AB", start=START,
        epoch=START, delays=dict.fromkeys("AB", Piecewise.single(radii * EARTH_RADIUS_M / C, 0)), clocks={},
    )  # fmt: skip
    assert (sky.sky_of(scan, (0, 1)) is not None) == is_found
