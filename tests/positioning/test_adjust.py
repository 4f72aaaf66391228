import math

import numpy as np
import pytest
from scipy import optimize

from positioning.adjust import DivergenceError, Equations, Parameter, Partials, UndeterminedError, adjust

LINE = [Parameter("offset"), Parameter("slope")]


def linear(names, design, measured, sigma=1.0):
    partials = Partials(names, np.array(design, dtype=float))
    sigmas = np.broadcast_to(np.array(sigma, dtype=float), len(measured))
    return lambda values: Equations(np.array(measured) - partials.times(values), sigmas, [partials])


def line(times, measured, sigma=1.0):
    return linear(["offset", "slope"], np.c_[np.ones(len(times)), times], measured, sigma)


def test_a_weighted_line_matches_numpy_whatever_the_units():
    random = np.random.default_rng(1)
    times, sigma = np.linspace(0, 1e5, 50), random.uniform(1e-12, 5e-12, 50)
    measured = 1e-6 + 3e-14 * times + random.normal(0, sigma)
    expected, covariance = np.polyfit(times, measured, 1, w=1 / sigma, cov="unscaled")
    solution = adjust(LINE, line(times, measured, sigma))
    np.testing.assert_allclose(solution.vector(["slope", "offset"]), expected, rtol=1e-9)
    np.testing.assert_allclose(solution.covariance_of(["slope", "offset"]), covariance, rtol=1e-9)
    assert solution.redundancy == pytest.approx(48)
    assert solution.redundancies.sum() == pytest.approx(48)


def test_a_prior_and_an_observation_give_their_weighted_mean():
    solution = adjust([Parameter("x", 10, sigma=2)], linear(["x"], [[1]], [0]), start={"x": -99})
    assert solution.values["x"] == pytest.approx(2)
    assert solution.sigma_of("x") == pytest.approx(math.sqrt(0.8))
    assert solution.cost == pytest.approx(100 / 5)


def test_a_held_parameter_keeps_its_value_and_has_no_variance():
    solution = adjust([Parameter("offset", 1, sigma=0), Parameter("slope")], line([1, 2], [3, 5]))
    assert solution.values == pytest.approx({"offset": 1, "slope": 2})
    assert solution.sigma_of("offset") == 0


def test_a_fit_carried_as_a_prior_equals_one_fit_of_everything():
    times, measured = np.arange(8.0), np.random.default_rng(2).normal(size=8)
    first = adjust(LINE, line(times[:4], measured[:4]))
    both = adjust([], line(times[4:], measured[4:]), priors=[first.as_prior()])
    expected, covariance = np.polyfit(times, measured, 1, cov="unscaled")
    np.testing.assert_allclose(both.vector(["slope", "offset"]), expected)
    np.testing.assert_allclose(both.covariance_of(["slope", "offset"]), covariance)


@pytest.mark.parametrize(("sigma", "share"), [(0, 1 / 3), (1, 1 / 4)])
def test_a_triangle_shares_its_misclosure_among_its_angles(sigma, share):
    names = ["a", "b", "c"]
    solution = adjust(
        [Parameter(name) for name in names],
        linear(names, np.eye(3), [61, 60, 62]),
        linear(names, [[1, 1, 1]], [180], sigma),
    )
    np.testing.assert_allclose(solution.vector(names), np.array([61, 60, 62]) - 3 * share)
    np.testing.assert_allclose(solution.covariance, np.eye(3) - share, atol=1e-12)


def test_a_curved_hard_constraint_gives_the_nearest_point_of_a_circle():
    def on_circle(values):
        point = np.array([values["x"], values["y"]])
        return Equations.single(10 - np.hypot(*point), 0, ["x", "y"], point / np.hypot(*point))

    parameters = [Parameter("x", 10), Parameter("y")]
    solution = adjust(parameters, linear(["x", "y"], np.eye(2), [6.06, 8.08], 0.01), on_circle)
    np.testing.assert_allclose(solution.vector(["x", "y"]), [6, 8], atol=1e-4)


def test_hard_constraints_that_contradict_each_other_are_refused():
    with pytest.raises(ValueError, match="contradict"):
        adjust(LINE, line([1, 2], [3, 5]), linear(["slope"], [[1], [1]], [1, 2], 0))


def test_a_levelling_line_without_a_datum_names_its_free_heights():
    names = ["a", "b", "c", "other"]
    observe = linear(names, [[-1, 1, 0, 0], [0, -1, 1, 0], [-1, 0, 1, 0], [0, 0, 0, 1]], [1, 2, 3, 4])
    with pytest.raises(UndeterminedError, match=r"determine a, b, c \(rank 3 for 4"):
        adjust([Parameter(name) for name in names], observe)
    solution = adjust([Parameter(name) for name in names], observe, linear(["a"], [[1]], [5], 0))
    np.testing.assert_allclose(solution.vector(names), [5, 6, 8, 4])
    assert (solution.estimability.rank, solution.estimability.undetermined) == (3, ["a", "b", "c"])


def test_a_parameter_too_uncertain_to_be_of_use_is_undetermined():
    with pytest.raises(UndeterminedError, match="determine x"):
        adjust([Parameter("x", largest_sigma=1e3)], linear(["x"], [[1e-9]], [0]))


def test_shortened_steps_reach_the_minimum_that_scipy_finds():
    times = np.linspace(0.1, 3, 30)
    measured = np.arctan(0.7 * times) + np.random.default_rng(3).normal(0, 0.01, 30)

    def observe(values):
        slope = Partials(["k"], (times / (1 + (values["k"] * times) ** 2))[:, None])
        return Equations(measured - np.arctan(values["k"] * times), np.full(30, 0.01), [slope])

    expected = optimize.curve_fit(lambda t, k: np.arctan(k * t), times, measured)[0][0]
    assert adjust([Parameter("k", 30)], observe).values["k"] == pytest.approx(expected, abs=1e-5)


def mean_of(measured, slope=1.0, **options):
    """Of values with unit errors. Any other slope than 1 is a wrong partial, which leads to the same answer."""
    partials = [Partials(["x"], np.full((len(measured), 1), slope))]
    sigma = np.ones(len(measured))
    return adjust(
        [Parameter("x")], lambda at: Equations(np.subtract(measured, at["x"]), sigma, partials), **options
    )


@pytest.mark.parametrize(("mean", "iterations"), [(1.414, 1), (1.4145, 2)])
def test_a_step_under_a_fiftieth_of_the_error_that_the_scatter_gives_is_the_last(mean, iterations):
    """Two values at ±100 give their mean an error of 100 / √2."""
    assert mean_of([mean - 100, mean + 100], most_iterations=2).iterations == iterations


def test_steps_under_half_an_error_that_hardly_shrink_end_the_fit():
    assert mean_of([0.4], slope=4).iterations == 2


def test_a_step_200_times_too_long_is_halved_until_it_helps():
    with pytest.raises(DivergenceError, match=r"in 1 iterations \(χ² went from 2.5e\+03 to 791\)"):
        mean_of([50], slope=1 / 200, most_iterations=1)  # to 50 · 200 / 2⁷


def test_a_fit_that_runs_away_says_so():
    def wrong_sign(values):
        return Equations.single(100 - values["x"], 0.01, ["x"], [-1])

    with pytest.raises(DivergenceError, match=r"diverges: no step from χ² = 8.2e\+07"):  # the prior's 1e6 counts
        adjust([Parameter("x", sigma=0.01)], wrong_sign, start={"x": 10})
