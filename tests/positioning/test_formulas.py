"""The steps of editing, calibration and simulation, each against a case that can be worked by hand."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse, stats

from delaymodel.constants import C
from positioning import site
from positioning.adjust.integers import robust_cost, robust_widening, search_integers
from positioning.calibration.stations import ClockBreak, StationModel, Walk
from positioning.editing import covariance, cuts, scatter, turbulence, weights
from positioning.editing.ambiguities import resolve_quasar_ambiguities
from positioning.observations import Observations
from positioning.options import CalibrationOptions, RoverOptions
from positioning.prediction import Prediction, predict
from positioning.relative.kalman import RoverFilter
from positioning.simulate.errors import Errors, corrupt
from positioning.simulate.rover import rover_path
from positioning.simulate.schedule import check_size
from tests.numeric import near
from tests.positioning.scenes import LANDER, NETWORK, START
from vlbicore import InputError


def rows_at(seconds, origin=START, **columns):
    return Observations.of(origin, seconds, **{"source": "Q", "station1": "A", "station2": "B"} | columns)


def test_joined_observations_keep_their_epochs():
    joined = Observations.join([rows_at([5], START + 100), rows_at([7])])
    assert [joined.epoch(0), joined.epoch(1)] == [START + 105, START + 7]


def test_quasars_rate_is_moved_to_the_alias_nearest_the_model():
    rows = rows_at([0, 60], kind="rate", value=[7.2e-10, -1.9e-10], ambiguity=2e-10)
    assert resolve_quasar_ambiguities(rows, np.array([1e-10, 0]))[0].value == near([1.2e-10, 0.1e-10])


def test_station_partials_are_those_of_a_clock_and_a_tilted_atmosphere():
    rows = rows_at([0, 1000, 1000, 7200], kind=["delay", "delay", "rate", "delay"])
    model = StationModel("", rows, (0, 7200), ["A"], CalibrationOptions(gradients=True))
    model.breaks.append(ClockBreak("B", 1000, 7200))
    seen = replace(
        Prediction.zeros(4),
        elevation_rad=np.full((4, 2), 0.3),
        azimuth_rad=np.full((4, 2), 1.0),
        by_wet=np.outer([1, 1, 0, 1], [-2, 3]),
    )
    partials = model.partials(rows, seen)

    def effect(names, values):
        return partials.matrix.toarray()[:, [partials.names.index(name) for name in names]] @ values

    for station, sign, mapping in (("A", -1, -2), ("B", 1, 3)):
        walks = model.walks[station]
        drift = sign * np.array([0, 1000, 1, 7200])
        assert effect(walks["clock"].names, walks["clock"].nodes) == pytest.approx(drift)
        assert effect([f"{station} rate"], [1]) == near(drift - sign * 2300 * np.array([1, 1, 0, 1]))
        tilt = sign / (math.sin(0.3) * math.tan(0.3) + 0.0032)  # Chen and Herring (1997)
        for what, size in (("wet", mapping), ("north", tilt * math.cos(1)), ("east", tilt * math.sin(1))):
            assert C * effect(walks[what].names, np.ones(len(walks[what].nodes))) == near([size, size, 0, size])
    assert effect(["B clock break 1"], [1]) == near([0, 0, 0, 1])


def test_walks_have_the_spacing_and_size_that_the_options_give():
    options = CalibrationOptions(clock_minutes=30, clock_walk_ps=40, wet_minutes=15, wet_walk_mm=6, gradients=True)
    walks = StationModel("", rows_at([0]), (100, 3700), ["A"], options).walks["B"]
    assert walks["clock"].ties()[1] == near([40e-12 / math.sqrt(2)] * 2)
    assert walks["wet"].ties()[1] == near([0.003] * 4)
    for span_s, nodes in (((5, 43_205), [5, 21_605, 43_205]), ((5, 5), [5, 6])):
        assert StationModel("", rows_at([5]), span_s, ["A"], options).walks["B"]["north"].nodes == near(nodes)
    with pytest.raises(
        InputError, match=r"700\.0 h would have 8,400 nodes"
    ):  # two stations, each with six an hour
        StationModel("", rows_at([0]), (3600, 701 * 3600), ["A"], options)


def test_walk_is_the_broken_line_through_its_nodes_and_a_rate_sees_its_slope():
    walk = Walk("clock", np.array([1000.0, 1100, 1200, 1300]), 1, 1)
    values = np.array([3.0, -1, 4, 9])
    seconds = np.array([1030, 1150, 1299])
    line = walk.partials(3, np.arange(3), seconds, np.ones(3), np.zeros(3)).matrix @ values
    slope = walk.partials(3, np.arange(3), seconds, np.zeros(3), np.ones(3)).matrix @ values
    assert (line, slope) == (near(np.interp(seconds, walk.nodes, values)), near(np.diff(values) / 100))


def test_two_bands_give_a_delay_free_of_the_ionosphere_and_its_error():
    frequency_hz = np.array([8.4e9, 2.1e9])
    rows = rows_at(
        [0, 0], value=1e-3 + 4e10 / frequency_hz**2, sigma=[3e-11, 2e-10], frequency_hz=frequency_hz,
        ambiguity=[50e-9, 200e-9], station1_part=[0.6, 0.3], station2_part=[0.1, 0.5],
    )  # fmt: skip
    both = cuts.one_band(rows, np.ones(2, dtype=bool))
    gains = np.array([16, -1]) / 15
    assert both.value[0] == near(1e-3, rel=1e-13)
    assert (both.sigma[0], both.ambiguity[0]) == near((np.linalg.norm(gains * rows.sigma), gains[0] * 50e-9))
    for before, after in ((rows.station1_part, both.station1_part), (rows.station2_part, both.station2_part)):
        assert after[0] * both.sigma[0] == near(np.linalg.norm(gains * rows.sigma * before))


def test_turbulence_is_added_to_each_stations_part_of_a_rate():
    rows = rows_at([0], kind="rate", sigma=2e-13, station1_part=0.5, station2_part=0.0, duration_s=60)
    found = turbulence.allow_for_turbulence(rows, np.full((1, 2), np.pi / 2), 3e-13)
    variances = (found.sigma * [1, *found.station1_part, *found.station2_part]) ** 2
    assert variances == near([22e-26, 10e-26, 9e-26])


def test_triangles_whitening_undoes_the_covariance_of_its_stations_errors():
    stations = np.array([1.0, 2.0, 3.0])
    incidence = np.array([[-1, 1, 0], [0, -1, 1], [-1, 0, 1]])
    expected = incidence * stations**2 @ incidence.T + 0.5 * np.eye(3)
    sigma = np.sqrt(np.diag(expected))
    rows = rows_at(
        [0, 0, 0], station1=list("ABA"), station2=list("BCC"), sigma=sigma,
        station1_part=stations[[0, 1, 0]] / sigma, station2_part=stations[[1, 2, 2]] / sigma,
    )  # fmt: skip
    scan = covariance.ScanCovariance(rows)
    whitening = scan.whitening(sigma).toarray()
    assert whitening @ expected @ whitening.T == pytest.approx(np.eye(3), abs=1e-9)
    assert scan.overcount(rows.good) == near([1.5] * 3)
    nodes = np.array([[0, 1, 0], [1, 2, 2]])
    assert covariance._split_among_stations(np.array([5, 7, 6]), nodes) == near(nodes + 2, rel=0.01)


def test_measures_of_scatter_and_bartletts_test_are_those_of_scipy():
    random = np.random.default_rng(1)
    samples = [random.normal(0, sigma, count) for sigma, count in ((1, 12), (2, 15), (1.3, 30))]
    found = weights.bartlett([own.var(ddof=1) for own in samples], [len(own) - 1 for own in samples])
    assert (found.statistic, found.critical) == near((stats.bartlett(*samples).statistic, -2 * math.log(0.1)))
    assert scatter.robust_scatter(stats.norm.ppf(np.linspace(0, 1, 999)[1:-1], scale=3)) == near(3, rel=0.01)
    assert scatter.wrms(np.array([1, 4]), np.array([1, 2])) == near(2)
    assert weights._noise_for(np.array([5, -5]), np.array([3, 3]), 2) == near(4, rel=1e-6)


def test_robust_cost_is_what_least_squares_lowers_with_the_widened_errors():
    normalised = np.array([1, 2.9, 3.1, 20])
    slopes = (robust_cost(normalised + 1e-6) - robust_cost(normalised - 1e-6)) / 2e-6
    assert slopes == near(2 * normalised / robust_widening(normalised) ** 2, rel=1e-6)
    assert robust_cost(np.array([3 - 1e-9, 3 + 1e-9])) == near([9, 9], rel=1e-6)


def test_best_branch_is_the_least_squares_solution_on_the_true_cycles():
    design = np.array([[1, 0], [0, 1], [3.3, 2.1], [7.7, -9.4], [21.3, 17.9]])
    true = design @ [0.21, -0.33] + [0.01, -0.02, 0.01, 0, -0.01]
    found = search_integers(true - np.round(true), np.full(5, 0.02), sparse.csr_array(design), 0.3**2 * np.eye(2))
    normal = design.T @ design / 0.02**2 + np.eye(2) / 0.3**2
    assert found.step(0) == near(np.linalg.solve(normal, design.T @ true / 0.02**2), rel=1e-6)


def test_rovers_covariance_grows_as_the_integral_of_a_random_walk():
    rover = RoverFilter(np.zeros(3), RoverOptions(start_sigma_m=2, speed_m_s=0.05, wander_m_s=0.01, slope=0.5))
    for _ in range(4):
        rover.advance(25, driving=True)
    assert not rover.state.any()
    east = np.array([[25 + 100 / 3, 0.25 + 0.5], [0.25 + 0.5, 0.0025 + 0.01]])
    expected = np.kron(east, np.diag([1, 1, 0.25])) + np.diag([4, 4, 4, 0, 0, 0])
    assert rover.covariance == near(expected)
    rover.allow_for_a_move(20)
    assert rover.covariance == near(expected + np.diag([1, 1, 0.25, 0.0025, 0.0025, 0.000625]))


def test_first_delay_of_an_arc_is_an_update_of_an_ambiguity_that_was_unknown():
    rover = RoverFilter(np.array([1.0, 2, 3]), RoverOptions(start_sigma_m=2))
    partials = np.array([0.3, -0.2, 0.1, 0, 0, 0])
    rover.open_arc("a", partials, 5.0, 0.1, cycle=0.5)
    assert rover.innovation(rover.row(partials, "a", 0.5), 5.0, 0.1) == pytest.approx((0, 2 * 0.1**2), abs=1e-12)
    assert rover.state[:3] == near([1, 2, 3])


def test_simulated_rover_keeps_its_heading_and_wanders_by_the_stated_amount():
    drive = SimpleNamespace(start=START + 10, duration=400, speed=0.05, heading=math.radians(30))
    entry = SimpleNamespace(drives=[drive], wander=0.0, slope=0.0)
    shift, _ = rover_path(entry, START, np.array([5, 110, 900]), np.random.default_rng(1))
    assert shift == near(np.outer([0, 5, 20], [0.5, math.sqrt(0.75), 0]))
    entry.wander = 0.01
    _, velocity = rover_path(entry, START, np.arange(10, 410), np.random.default_rng(1))
    assert np.diff(velocity[:, :2], axis=0).std() == near(0.01, rel=0.08)


def simulated(rows, **errors):
    seen = replace(Prediction.zeros(len(rows)), by_wet=np.tile([0, 2], (len(rows), 1)))
    return corrupt(rows, seen, Errors(**{"noise": 0} | errors), np.random.default_rng(1))


def test_simulated_errors_have_their_stated_sizes():
    rows = rows_at(900 * np.arange(2000), sigma=1e-10, value=0)
    assert np.diff(simulated(rows, clock_walk_s=4e-11).value).std() == near(math.sqrt(2) * 2e-11, rel=0.05)
    assert np.diff(simulated(rows, wet_walk_m=0.01).value).std() == near(2 * 0.005 / C, rel=0.05)
    shared = simulated(rows, noise=3, station_share=0.6, baseline_noise={"A-B": 0.5})
    assert shared.value.std() == near(1.5e-10, rel=0.05)
    assert shared.station1_part**2 + shared.station2_part**2 == near(0.6)
    sizes = np.abs(simulated(rows, outlier_share=1, outlier_size=10).value)
    assert (sizes.min(), sizes.max()) == near((1e-9, 2e-9), rel=0.01)


def test_simulation_may_have_five_million_observations():
    """Ten stations are counted as 50 baselines."""
    check_size([(1e6, 20, 10)] * 2)
    with pytest.raises(InputError, match="past the limit of 5,000,000"):
        check_size([(1e6, 20, 10), (1e6, 19, 10)])


def test_simulated_biases_jumps_and_rates_have_their_signs():
    rows = rows_at([0, 100, 100, 100], kind=["delay", "delay", "rate", "range"], sigma=1, value=0)
    biases = {"delay_bias_s": {"A-B": 1e-9}, "range_bias_m": {"B": 3}, "clock_breaks": [("A", START + 50, 4e-9)]}
    assert simulated(rows, **biases).value == near([1e-9, -3e-9, 0, 3])
    value = simulated(rows, clock_offset_s=1e-9, clock_rate=1e-12).value
    assert value[1] - value[0] == near(100 * value[2])


@pytest.mark.parametrize("kind", ["delay", "range"])
def test_rate_is_seen_and_sent_when_its_delay_or_range_is(kind):
    ends = {"source": "CE3", "station1": "BADARY", "station2": "WETTZELL"}
    plain = predict(rows_at([100.7], kind=kind, **ends), NETWORK)
    rate = predict(rows_at([100.7], kind="rate" if kind == "delay" else "range-rate", **ends), NETWORK)
    assert 100.7 - plain.emitted_s == pytest.approx([1.25], abs=0.1)
    for name in ("emitted_s", "elevation_rad"):
        assert getattr(rate, name) == near(getattr(plain, name), rel=1e-7)
    assert rate.by_velocity == near(plain.by_target, rel=1e-6)


def test_earth_is_below_the_horizon_of_a_site_on_the_limb_by_its_parallax():
    earth = site.earth_from_moon(LANDER, NETWORK, START)
    up = np.cross(earth, [0, 0, 1])
    on_limb = site.placed(LANDER, 1737.4e3 * up / np.linalg.norm(up))
    parallax_deg = math.degrees(math.atan(1737.4e3 / np.linalg.norm(earth)))
    assert site.earth_elevation(on_limb, NETWORK, START) == near(-parallax_deg)
