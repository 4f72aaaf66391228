"""Tests for outliers, breaks and cycles, against fits that are done again the long way."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse, stats

from delaymodel.constants import C
from positioning.adjust.integers import robust_cost
from positioning.adjust.problem import Equations, Parameter, Partials, Prior
from positioning.adjust.solve import adjust
from positioning.calibration import breaks, carry, quasars
from positioning.editing import ambiguities, closure, covariance, cuts, cycle_proposals, cycles, refine, weights
from positioning.lander.fit import LanderPosition, _equally_weighted, _test_constraint, warn_of_scatter
from positioning.observations import Observations
from positioning.relative import pair
from positioning.report.orbit import _not_estimable
from tests.numeric import near
from tests.positioning.scenes import LANDER
from tests.positioning.test_formulas import rows_at
from vlbicore import InputError

SECONDS = np.arange(12.0)
LINE = np.c_[np.ones(12), SECONDS]
SIGMA = np.linspace(1, 2, 12)
NOISE = SIGMA * np.random.default_rng(3).normal(size=12)


def linear(design, observed, sigma, /, priors=(), names=None, **limits):
    names = names or [f"x{i}" for i in range(design.shape[1])]
    partials = Partials(names, design)
    parameters = [Parameter(name, **limits) for name in names if not any(name in own.names for own in priors)]
    return adjust(
        parameters, lambda values: Equations(observed - partials.times(values), sigma, [partials]), None, priors
    )


def solution_of(values, covariance):
    """What is known from a prior alone."""
    prior = Prior(list(values), np.array(list(values.values())), np.linalg.inv(covariance))
    return linear(np.zeros((1, len(values))), np.zeros(1), np.ones(1), [prior], list(values))


def test_cost_and_degrees_of_freedom_count_the_priors():
    prior = Prior(["x1"], np.array([0.5]), np.array([[25.0]]))
    found = linear(LINE, NOISE, SIGMA, [prior], value=3.0, sigma=2.0)
    stacked = np.vstack([LINE / SIGMA[:, None], [0.5, 0], [0, 5]])
    assert found.cost == near(np.linalg.lstsq(stacked, np.r_[NOISE / SIGMA, 1.5, 2.5])[1][0])
    leverages = np.diag(stacked @ np.linalg.pinv(stacked))[:12]
    assert (found.redundancy, *found.redundancies) == near((12 - leverages.sum(), *1 - leverages))
    assert found.chi2 == near(np.sum(((NOISE - LINE @ found.vector(["x0", "x1"])) / SIGMA) ** 2))


def test_last_small_step_is_in_the_residuals_and_the_cost():
    found = linear(np.ones((2, 1)), np.array([1.01, -0.99]), np.ones(2))
    assert (found.iterations, found.values["x0"], *found.residual, found.cost) == near((1, 0.01, 1, -1, 2))


@pytest.mark.parametrize("widening", [1, 3, math.inf])
def test_standardised_residual_is_the_miss_of_the_fit_without_the_row(widening):
    line, spread = np.polyfit(SECONDS[1:], NOISE[1:], 1, w=1 / SIGMA[1:], cov="unscaled")
    found = refine.standardised(linear(LINE, NOISE, SIGMA * np.r_[widening, np.ones(11)]), SIGMA)
    assert found[0] == near((NOISE[0] - line[1]) / math.sqrt(1 + spread[1, 1]))


def test_outliers_are_judged_against_the_scatter_with_caution_for_few_degrees_of_freedom():
    solution = linear(LINE, 9 * NOISE, SIGMA)
    normalised = np.abs(refine.standardised(solution, SIGMA))
    scatter = 1.5 * np.median(normalised) / stats.norm.ppf(0.75)
    assert refine._excess(rows_at(SECONDS, sigma=SIGMA), solution, SIGMA) == near(normalised / scatter, rel=1e-3)
    quiet = linear(LINE, NOISE / 90, 2 * SIGMA)
    expected = 2 * np.abs(refine.standardised(quiet, 2 * SIGMA))
    assert refine._excess(rows_at(SECONDS, sigma=SIGMA), quiet, 2 * SIGMA) == near(expected)


@pytest.mark.parametrize(("station", "sign"), [("B", 1), ("A", -1)])
def test_score_of_a_clock_break_is_the_fall_in_chi_squared_when_it_is_fitted(station, sign):
    is_turned = SECONDS % 3 == 0
    rows = rows_at(SECONDS, station1=np.where(is_turned, "B", "A"), station2=np.where(is_turned, "A", "B"))
    step = np.where(is_turned, -1.0, 1.0) * (SECONDS > 6)
    observed = 1e-9 * (NOISE + 30 * sign * step)
    solution = linear(LINE, observed, 1e-9 * SIGMA)
    score, jump = breaks._best_at(station, rows, solution)
    assert score**2 == near(solution.cost - linear(np.c_[LINE, step], observed, 1e-9 * SIGMA).cost)
    assert (jump.after_s, jump.before_s) == (6, 7)


@pytest.mark.parametrize(
    ("step_s", "sigmas", "is_found"),
    [(1e-9, 7.1, True), (1e-9, 6.9, False), (4.9e-10, 50, False), (5.1e-10, 50, True)],
)
def test_break_needs_seven_standard_deviations_and_half_a_nanosecond(step_s, sigmas, is_found):
    solution = linear(LINE[:, :1], step_s * (SECONDS > 5), np.full(12, step_s / sigmas * math.sqrt(3)))
    assert (breaks.find_fault(rows_at(SECONDS), solution, None, []) is not None) == is_found


@pytest.mark.parametrize(("sigmas", "is_found"), [(7.1, True), (6.9, False)])
def test_break_among_delays_that_scatter_widely_is_judged_by_the_scatter_about_the_broken_line(sigmas, is_found):
    noise = 3e-9 * (-1) ** SECONDS
    step_s = sigmas * np.std(noise, ddof=2) * math.sqrt(1 / 6 + 1 / 6)
    solution = linear(LINE[:, :1], noise + step_s * (SECONDS > 5), np.full(12, 1e-9))
    assert (breaks.find_fault(rows_at(SECONDS), solution, None, []) is not None) == is_found


@pytest.mark.parametrize(("scans", "is_found"), [(2, True), (1, False)])
def test_last_scan_alone_is_an_outlier_and_the_last_two_are_a_break(scans, is_found):
    solution = linear(LINE[:, :1], 2e-8 * (12 - scans <= SECONDS), np.full(12, 1e-9))
    assert (breaks.find_fault(rows_at(SECONDS), solution, None, []) is not None) == is_found


@pytest.mark.parametrize(("size_m", "is_clear"), [(0.16, True), (0.14, False)])
def test_score_of_a_misplaced_station_is_the_fall_in_chi_squared_when_it_may_move(size_m, is_clear):
    by_station = np.random.default_rng(1).normal(size=(12, 2, 3)) / C
    observed = by_station[:, 1] @ [0.6 * size_m, 0, -0.8 * size_m]
    solution = linear(LINE, observed, 3e-11 * SIGMA)
    prior = Prior(["x2", "x3", "x4"], np.zeros(3), np.eye(3))
    fall = solution.cost - linear(np.c_[LINE, by_station[:, 1]], observed, 3e-11 * SIGMA, [prior]).cost
    assert breaks._position_score("B", rows_at(SECONDS), solution, by_station) ** 2 == near(fall * is_clear)


@pytest.mark.parametrize(("other_misfit", "is_clear"), [(0.9, True), (1.1, False)])
def test_misplaced_station_must_explain_half_of_chi_squared(other_misfit, is_clear):
    by_station = np.zeros((12, 2, 3))
    by_station[:, 1, 0] = (-1) ** SECONDS / C
    observed = by_station[:, 1, 0] + other_misfit * np.sign(SECONDS - 5.5) / C
    solution = linear(LINE[:, :1], observed, np.full(12, 3e-11))
    assert (breaks._position_score("B", rows_at(SECONDS), solution, by_station) > 0) == is_clear


def test_each_baselines_variance_component_is_its_samples_variance():
    values = np.r_[3 * NOISE, NOISE / 2]
    rows = rows_at(np.tile(SECONDS, 2), station2=np.repeat(["B", "C"], 12), sigma=2)
    solution = linear(np.repeat(np.eye(2), 12, axis=0), values, np.full(24, 4.0))
    deviations = values.reshape(2, 12).std(axis=1, ddof=1)
    assert weights.helmert(rows)(solution, solution.sigma) == near(np.repeat(deviations, 12))
    first, _ = weights.components(refine.Fit(rows, solution, solution.sigma))
    assert (first.redundancy, first.rms) == near((11, values[:12].std()))
    assert (first.stated_variance, first.adopted_variance) == near(deviations[0] ** 2 / np.array([4, 16]))
    assert weights.noise_added(refine.Fit(rows, solution, solution.sigma)) == near(math.sqrt(12))


def test_baselines_with_few_delays_get_the_variance_of_all():
    rows = rows_at(SECONDS, station2=np.repeat(["B", "C"], 6), sigma=2)
    solution = linear(LINE[:, :1], 3 * NOISE, np.full(12, 5.0))
    assert weights.helmert(rows)(solution, solution.sigma) == near(np.full(12, 3 * NOISE.std(ddof=1)))
    flawless = linear(LINE[:, :1], np.zeros(12), np.full(12, 5.0))
    assert weights.helmert(rows)(flawless, flawless.sigma) == near(rows.sigma / 1000)  # and never zero


def triangles(count=1, **columns):
    return rows_at(
        np.repeat(np.arange(count), 3), station1=list("ABA") * count, station2=list("BCC") * count, **columns
    )


@pytest.mark.parametrize(
    ("sigma", "limit_ns", "allowed_s"),
    [(1e-11, None, 1e-9), (1e-9, None, 4e-9 * math.sqrt(3)), (1e-9, 2.5, 2.5e-9)],
)
def test_triangle_may_miss_by_a_nanosecond_or_four_errors_beyond_whole_cycles(sigma, limit_ns, allowed_s):
    residual = np.array([3e-9, 0, 3e-9, 3e-9, 0, 3e-9]) + np.repeat([100e-9, -50e-9], 3)
    residual[[1, 5]] += [0.98 * allowed_s, 1.02 * allowed_s]
    found = closure.reject_open_triangles(triangles(2, sigma=sigma, ambiguity=50e-9), residual, limit_ns)
    assert found.good.tolist() == [True] * 3 + [False] * 3


def test_closure_limit_follows_the_scatter_about_the_median():
    residual = np.zeros((41, 3))
    residual[:, 0] = 1e-9 * math.sqrt(3) * (1 + 3 * stats.norm.ppf((np.arange(41) + 0.5) / 41))
    residual[[0, -1], 0] = 1e-9 * math.sqrt(3) * np.array([-11.5, 12.5])
    found = closure.reject_open_triangles(triangles(41, sigma=1e-9), residual.ravel(), None)
    assert np.flatnonzero(~found.good).tolist() == [120, 121, 122]


def test_whole_cycles_come_out_of_a_drifting_series_past_an_outlier_and_a_break():
    seconds = np.arange(100.0, 116)
    whole = np.array([0, 0, 1, 1, -2, 0, 0, 2, 3, 3, 3, 0, 0, 1, 1, 1])
    smooth = 0.4 + 0.07 * seconds + 0.45 * np.isin(seconds, (106, 115)) + 0.35 * (seconds >= 110)
    assert ambiguities._jumps(seconds, smooth + whole).tolist() == whole.tolist()
    assert ambiguities._jumps(seconds, 0.7 * seconds + (seconds > 108)).tolist() == [0] * 9 + [1] * 7


@pytest.mark.parametrize("side", [0, 1, 2])
def test_side_with_an_assumed_cycle_is_moved_to_close_its_triangle(side):
    true = np.array([3e-9, 4e-9, 7e-9])
    is_wrong = np.arange(3) == side
    rows = triangles(
        value=true + 50e-9 * is_wrong, ambiguity=50e-9, cycle=np.where(is_wrong, "assumed", "measured")
    )
    found, count = ambiguities.resolve_quasar_ambiguities(rows, np.zeros(3))
    assert (found.value, count) == (near(true), 1)


def test_triangles_are_closed_after_each_baseline_is_made_smooth():
    slipped = 50e-9 * np.array([0, 0, 0, 1, 0, 0, 1, 0, 0])
    rows = triangles(3, value=slipped, ambiguity=50e-9, cycle=["measured"] + 8 * ["assumed"])
    found, count = ambiguities.resolve_quasar_ambiguities(rows, np.zeros(9))
    assert (found.value.tolist(), count) == ([0] * 9, 2)


@pytest.mark.parametrize(("miss", "count"), [(0.029, 0), (0.031, 1)])
def test_clocks_cycle_is_a_parameter_unless_the_spacecrafts_own_cycles_take_it_up(miss, count):
    assumed = rows_at([0], cycle="assumed", ambiguity=100e-9 + miss * 1e-9)
    rows = rows_at([5], ambiguity=25e-9, sigma=1e-9)
    steps = ambiguities.clock_steps(assumed, rows, np.ones(1, bool), "")
    assert [step.matrix[0, 0] for step in steps] == near([100.031e-9] * count)


def test_misfit_of_a_share_is_twice_the_negative_log_likelihood():
    rows = triangles(4, sigma=2.0)
    incidence = np.array([[-1, 1, 0], [0, -1, 1], [-1, 0, 1]])
    spread = np.kron(np.eye(4), 4 * (0.3 * incidence @ incidence.T + 0.4 * np.eye(3)))
    scale = NOISE @ np.linalg.solve(spread, NOISE) / 12
    expected = -2 * stats.multivariate_normal.logpdf(NOISE, cov=scale * spread) - 12 * math.log(2 * math.pi)
    solution = SimpleNamespace(sigma=rows.sigma, residual=NOISE)
    assert covariance.ScanCovariance(rows)._misfit(np.arange(12), solution, 0.6) == near(expected)


def test_share_of_a_long_session_is_found_from_a_sample_of_its_scans(monkeypatch):
    """The triangles close exactly, so all the noise is the stations'."""
    monkeypatch.setattr(covariance, "_MOST_SCANS", 6)
    rows = triangles(6, sigma=1.0)
    residual = (NOISE.reshape(6, 2) @ [[1, 0, 1], [0, 1, 1]]).ravel()
    solution = SimpleNamespace(sigma=rows.sigma, residual=residual, used=rows.good)
    (found,) = covariance.ScanCovariance(rows).fit_shares(solution, rows.good)
    assert (found.share, found.basis) == (1, "fitted")


def test_whitening_leaves_a_closure_a_hundredth_of_the_variance_and_a_range_its_own():
    half = math.sqrt(0.5)
    rows = Observations.join(
        [triangles(sigma=2.0, station1_part=half, station2_part=half), rows_at([0], kind="range")]
    )
    whitening = covariance.ScanCovariance(rows).whitening(np.array([2.0, 2, 2, 5])).toarray()
    sums = np.array([[1, 1, -1, 0], [0, 0, 0, 1]]) @ np.linalg.inv(whitening)
    assert np.sum(sums**2, axis=1) == near([3 * 0.04, 25])


def test_station_whose_shares_differ_between_its_baselines_adds_the_difference_to_their_variance():
    rows = rows_at([0, 0], station2=["B", "C"], sigma=1.0, station1_part=[0.2, 0.8], station2_part=0.0)
    factor = np.linalg.inv(covariance.ScanCovariance(rows).whitening(rows.sigma).toarray())
    assert factor @ factor.T == near(np.array([[1 + 0.2**2, 0.16], [0.16, 1 + 0.3**2]]))


def test_added_noise_is_expected_to_belong_to_the_stations_as_the_stated_errors_do():
    rows = triangles(sigma=1.0, station1_part=0.5, station2_part=0.5)
    solution = SimpleNamespace(sigma=np.full(3, 2.0), residual=np.array([1, 0.5, 0]), used=np.ones(3, bool))
    scans = covariance.ScanCovariance(rows)
    (found,) = scans.fit_shares(solution, rows.good)
    assert (found.share, found.basis) == (near(0.5), "stated")
    factor = np.linalg.inv(scans.whitening(solution.sigma).toarray())
    assert factor @ factor.T == near(np.array([[4, -1, 1], [-1, 4, 1], [1, 1, 4]]))


def test_shares_within_a_quarter_are_made_alike_and_their_difference_is_doubt():
    shares, doubt = covariance._reconciled(
        np.array([[4, 4, 4, 4.9, 5.1], [1] * 5]), np.array([[0] * 5, range(1, 6)])
    )
    assert (shares[0], doubt) == (near([4, 4, 4, 4, 5.1]), near([0, 0, 0, 0.81, 1.21]))


def test_rows_in_another_band_are_left_out_unless_most_have_a_partner():
    rows = rows_at([0, 0, 1, 2], frequency_hz=[8.4e9, 6.4e9, 6.5e9, 8.4e9], value=0, sigma=1)
    assert cuts.one_band(rows, np.ones(4, bool)).good.tolist() == [True, False, True, True]
    rows = rows_at([0, 1, 2], frequency_hz=[8.4e9, 10.9e9, 11e9], value=0, sigma=1)
    assert cuts.one_band(rows, np.array([True, False, False])).good.tolist() == [True, True, False]


def test_quasars_prior_is_their_weighted_mean():
    edited = SimpleNamespace(observations=rows_at([0, 1], sigma=[3, 4]), residual=np.array([5, 30.0]))
    prior = carry._quasar_prior(edited, Partials(["offset"], sparse.csr_array(np.ones((2, 1)))))
    assert (prior.mean[0], prior.information[0, 0]) == near((14, 2.4**-2))


def test_rejected_rows_join_the_session_that_is_nearer():
    rows = rows_at(3600 * np.array([0, 7.9, 11.9, 12.1, 16.1]), reason=["", "", "low", "low", ""])
    assert [own.tolist() for own in quasars.sessions(rows)] == [[0, 1, 2], [3, 4]]


@pytest.mark.parametrize(("outliers", "is_named"), [(12, False), (13, True)])
def test_station_is_named_when_over_a_fifth_of_its_delays_are_outliers(caplog, outliers, is_named):
    quasars._note_many_outliers(rows_at(np.arange(60), reason=np.where(np.arange(60) < outliers, "outlier", "")))
    assert bool(caplog.text) == is_named


@pytest.mark.parametrize(("noise_s", "is_named"), [(0.98e-9, False), (1.02e-9, True)])
def test_baseline_is_named_when_it_needs_over_a_nanosecond_of_noise(caplog, noise_s, is_named):
    quasars._note_noisy_baselines(refine.Fit(rows_at([0], sigma=1e-9), None, np.hypot([1e-9], noise_s)))
    assert bool(caplog.text) == is_named


@pytest.mark.parametrize(("sigmas", "is_named"), [(9.8, False), (10.2, True)])
def test_scatter_of_ten_stated_errors_is_named(caplog, sigmas, is_named):
    solution = linear(np.ones((2, 1)), sigmas * np.array([3.0, -3]), np.ones(2))
    warn_of_scatter(refine.Fit(rows_at([0, 1], sigma=3), solution, solution.sigma))
    assert bool(caplog.text) == is_named


def test_parameter_is_not_estimable_if_the_observations_alone_leave_it_less_certain_than_its_prior():
    parameters = [Parameter("a", sigma=2.9), Parameter("b", sigma=3.1)]
    partials = Partials(["a", "b"], np.eye(2))
    solution = adjust(parameters, lambda values: Equations(-partials.times(values), np.full(2, 3.0), [partials]))
    assert _not_estimable(solution, parameters) == ["a"]


def test_equal_weights_keep_each_kinds_mean_variance():
    rows = rows_at([0, 1, 2], sigma=[1, 7, 3], kind=["delay", "delay", "range"])
    assert _equally_weighted(rows).sigma == near([5, 5, 3])


def test_local_covariance_has_a_radial_error_in_its_height():
    up = np.array(LANDER.position_m) / np.linalg.norm(LANDER.position_m)
    position = SimpleNamespace(site=LANDER, covariance=np.eye(3) + 8 * np.outer(up, up))
    assert LanderPosition.local_covariance.fget(position) == pytest.approx(np.diag([1, 1, 9]), abs=1e-9)


@pytest.mark.parametrize(("excess_m", "is_named"), [(24, False), (26, True), (-26, True)])
def test_constraint_and_length_are_contradicted_at_five_errors(caplog, excess_m, is_named):
    free = SimpleNamespace(
        values={}, covariance_of=lambda _: np.diag([1, 6, 9.0]), vector=lambda _: [0, 0, 100 + excess_m]
    )
    tie = Equations(np.array([-excess_m]), np.zeros(1), [Partials(list("xyz"), np.array([[0, 0, 1.0]]))])
    problem = SimpleNamespace(constraint=lambda _: tie, solve=lambda *_, **__: free)
    fit = SimpleNamespace(solution=SimpleNamespace(sigma=0, values={}))
    assert _test_constraint(problem, fit, SimpleNamespace(constraint_sigma_m=4, constraint="height")) == (
        excess_m,
        3,
    )
    pair._test_length(free, 100, 3)
    assert len(caplog.records) == 2 * is_named


def test_line_along_the_largest_error_meets_the_sphere_twice():
    along = np.array([0, 0.6, 0.8])
    free = solution_of(
        dict(zip(pair.LOCAL_AXES, [5, 0, 0] + 40 * along, strict=True)), np.eye(3) + 99 * np.outer(along, along)
    )
    found = sorted(own.tolist() for own in np.round(pair._crossings(free, 13), 6))
    assert found == [[5, -7.2, -9.6], [5, 7.2, 9.6]]
    assert math.dist(*pair._crossings(free, 4)) == near(0.8)  # a line that misses: a tenth of the length each way


def test_each_rounded_ambiguity_corrects_and_sharpens_the_next():
    spread = 0.05**2 * (np.outer([1, 8, -12], [1, 8, -12]) + np.diag([0, 1, 1]))
    assert pair._round_in_turn(solution_of({"a": 3.07, "b": 5.56, "c": -1.84}, spread), list("abc")) == {
        "a": 3,
        "b": 5,
        "c": -1,
    }


def test_place_is_elsewhere_from_three_standard_deviations():
    spread = np.array([[4.0, 3], [3, 9]])
    offsets = np.outer([2.95, 3.05], np.linalg.cholesky(spread) @ [0.6, -0.8])
    assert cycle_proposals.is_elsewhere(offsets, spread, {"x": 10, "y": 200}).tolist() == [False, True]


def test_tangent_of_a_linear_model_is_the_model():
    partials = Partials(["x0", "x1"], LINE)
    tangent = cycle_proposals.linearised(Equations(NOISE - LINE @ [1, 2], SIGMA, [partials]), {"x0": 1, "x1": 2})
    assert tangent({"x0": -3, "x1": 5}).residual == near(NOISE - LINE @ [-3, 5])


def proposals_for(x, prior_sigma):
    """A delay of 3 x repeats every 6, so x repeats every 2. The mean of its prior is 10."""
    prior = Prior(["x0"], np.array([10.0]), np.array([[prior_sigma**-2]]))
    floating = linear(np.array([[3.0]]), np.array([3 * x + 4 * 6]), np.array([math.inf]), [prior])
    return cycle_proposals.Proposals(floating, np.ones(1, bool), np.array([6.0]), np.array([0.03]), {"x0": 5}, [])


def test_places_nine_errors_from_a_prior_are_neither_rivals_nor_worth_a_fit():
    proposals = proposals_for(10, 0.225)
    assert ([turns[0] for turns, _ in proposals.best()], len(proposals.likely_places())) == ([4], 0)


def test_proposals_are_the_places_of_the_lattice_with_the_nearest_first():
    proposals = proposals_for(10.4, 1.5)
    assert [(turns[0], round(values["x0"], 3)) for turns, values in proposals.best()] == [
        (4, 10.4),
        (5, 8.4),
        (3, 12.4),
    ]
    assert np.sort(proposals.likely_places()[:, 0]) == near([4.4, 6.4, 8.4, 10.4, 12.4, 14.4], rel=1e-3)
    assert proposals._covariance[0, 0] == near(1e-4, rel=1e-3)


def search_of(offset, guess=10.0):
    rows = rows_at([0], sigma=0.03, ambiguity=6.0, value=3 * (guess + offset))
    partials = Partials(["x"], np.array([[3.0]]))
    problem = cycles.CycleProblem(
        rows, rows.good, [Parameter("x", guess, 1.5)],
        lambda values, sigma: Equations(rows.value - partials.times(values), sigma, [partials]), {"x": 5},
    )  # fmt: skip
    return cycles._Search(problem, {})


def test_unsettled_cycles_widen_the_covariance_by_the_rivals_spread():
    found = search_of(0.4).run()
    assert not found.settled
    assert np.abs(np.remainder(found.rivals + 1, 2) - 1).max() < 1e-3
    assert np.mean(found.rivals**2) / 2 < found.spread[0, 0] < 1.3 * np.mean(found.rivals**2)
    assert found.widened(np.eye(2)) == near(np.diag([1 + found.spread[0, 0], 1]))
    found.check_near([29.0], [0], 10)
    with pytest.raises(InputError, match="settle neither"):
        found.check_near([31.0], [0], 10)


def test_chance_of_a_near_guess_is_its_share_of_a_cell_and_a_trials_cost_counts_the_prior():
    search = search_of(0.1)
    trial = search._try(np.zeros(1), {"x": 10.0})
    assert search._chance_of_nearness(trial, np.array([[2.0], [-4]])) == near(math.hypot(0.1, 0.01), rel=1e-3)
    assert search._cost(search._try(np.ones(1), {"x": 10.0}), 1.0) == near((1.9 / 1.5) ** 2, rel=1e-3)
    assert search._misfit_cycles(replace(trial, solution=SimpleNamespace(residual=np.array([0.6745])))) == near(
        1 / 6, 1e-3
    )


def search_for_a_mean(values, **columns):
    """Of rows with unit errors. A cycle of a clock adds 100 to each."""
    rows = rows_at(np.arange(len(values)), value=values, sigma=1.0, ambiguity=100.0, **columns)
    partials = Partials(["x"], np.ones((len(rows), 1)))
    problem = cycles.CycleProblem(
        rows, rows.good, [Parameter("x", 0, 1e4)],
        lambda values, sigma: Equations(rows.value - partials.times(values), sigma, [partials]), {"x": 5},
        [Partials(["clock"], np.full((len(rows), 1), 100.0))],
    )  # fmt: skip
    return cycles._Search(problem, {})


def test_set_of_cycles_costs_its_robust_misfit_and_the_prior_of_its_clocks():
    """Opposite outliers leave the mean at zero. A clock may be wrong by ten cycles."""
    misses = np.r_[np.tile([0.5, -0.5], 10), 30, -30]
    search = search_for_a_mean(500 + misses)
    trial = search._try(np.r_[np.zeros(22), 5], {"x": 0.0})
    widened = np.r_[np.ones(20), 10, 10]
    assert (trial.solution.sigma, search._adopted(trial)) == (near(widened), near(widened))
    assert search._cost(trial, 1.0) == near(robust_cost(misses).sum() + 0.5**2)


def test_range_with_a_modulus_starts_on_the_cycle_of_the_first_guess_and_a_delay_on_its_own():
    assert search_for_a_mean([720, 720], kind=["range", "delay"])._given_turns().tolist() == [7, 0, 0]


@pytest.mark.parametrize(("width", "dimensions"), [(0.9, 1), (1.1, 2)])
def test_rivals_in_a_plane_make_a_near_guess_less_likely_than_rivals_on_a_line(width, dimensions):
    """The guess is 0.1 from its set, and the nearest rival is 10 times the width from that."""
    search = search_of(0)
    search._problem = replace(search._problem, reach={"x": 5, "y": 5})
    search._position = ["x", "y"]
    search._start = {"x": 0, "y": 0}
    trial = SimpleNamespace(solution=solution_of({"x": 0.1, "y": 0}, 1e-12 * np.eye(2)))
    chance = search._chance_of_nearness(trial, np.diag([100, 10 * width]))
    assert chance == near((0.2 / (10 * width)) ** dimensions, rel=1e-6)


def test_variance_of_a_held_height_never_rounds_below_zero():
    up = np.array(LANDER.position_m) / np.linalg.norm(LANDER.position_m)
    position = SimpleNamespace(site=LANDER, covariance=np.eye(3) - (1 + 1e-14) * np.outer(up, up))
    assert LanderPosition.local_covariance.fget(position)[2, 2] == 0
