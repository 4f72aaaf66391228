import json
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from delaymodel import LunarSite, read_im
from positioning import LanderOptions, locate_lander
from positioning.adjust import DivergenceError, UndeterminedError
from positioning.editing.weights import bartlett, components
from positioning.observations import Observations
from positioning.report.lander import lander_record
from positioning.simulate.errors import Errors
from positioning.site import axes_at, coordinates, error_ellipse, in_frame, moved
from tests.positioning.scenes import (
    LANDER,
    NATURE,
    NEARBY,
    NETWORK,
    calibrated,
    distance,
    miss,
    observed,
    quasar_scans,
    scans,
    session,
    spoiled,
)  # fmt: skip


def locate(observations, site=NEARBY, **options):
    return locate_lander(observations, NETWORK, site, LanderOptions(**options))


def found_site(path):
    record = json.loads(path.read_text())
    return LunarSite.from_degrees("CE3", record["latitude_deg"], record["longitude_deg"], record["height_m"])


@pytest.fixture(scope="module")
def calc_table(reference, tmp_path_factory):
    lines = ["source,station1,station2,epoch,total_delay_s,delay_error_s"]
    for path in sorted(reference.glob("calc/*.patched.im")):
        centre = read_im(path).scans[0].centres[0]
        start = centre.starts[0]
        names = centre.stations
        vacuum = {
            name: sum(float(centre.piecewise(part, name, start)(30)) for part in ("delay", "dry", "wet"))
            for name in names
        }
        lines += [
            f"CE3,{a},{b},{start + 30},{vacuum[a] - vacuum[b]!r},1e-10" for a in names for b in names if a < b
        ]
    (path := tmp_path_factory.mktemp("calc") / "delays.csv").write_text("\n".join(lines))
    return path


@pytest.mark.parametrize(
    "arguments",
    [
        ["--site", "44.24,340.33,-2640"],
        ["--site", "0,0,-2640"],
        ["--site", "0,0,0", "--constraint", "none", "--conventions", "calc"],
    ],
)
def test_the_site_is_found_from_the_delays_of_calc(command, calc_table, tmp_path, arguments):
    outcome = command("positioning", "lander", calc_table, "--calibrated", "-o", tmp_path / "out.json", *arguments)
    assert outcome.status == 0, outcome.err
    assert math.dist(found_site(tmp_path / "out.json").position_m, LANDER.position_m) < 5


def test_true_errors_follow_the_covariance_that_the_quasars_carry():
    """The lander's delays are as good as the quasars', so the calibration is a large part of the error."""
    misses = [miss(locate(session(seed=seed, sigma=3e-11))) ** 2 for seed in range(12)]
    low, high = stats.chi2.interval(0.999, 2 * len(misses))
    assert low < sum(misses) < high


def test_poor_quasars_make_the_position_uncertain():
    rows = session(sigma=3e-11)
    poor = replace(rows, sigma=np.where(rows.source == "CE3", rows.sigma, 3e-9))
    assert np.trace(locate(poor).covariance) > 10 * np.trace(locate(rows).covariance)


def test_delta_dor_removes_the_clocks_and_lists_scans_without_a_quasar_after_them():
    rows = observed(scans("0507+179", 0, 600, 3e-11), scans("CE3", 150, 600, 2e-10), errors=NATURE)
    position = locate(rows, delta_dor=True)
    assert miss(position) < 3.5
    assert distance(position) < 5
    lander = position.fit.observations
    assert set(lander.reason[lander.seconds == lander.seconds.max()]) == {"no quasar calibration"}


@pytest.mark.parametrize("constraint", ["height", "radius", "earth-distance"])
def test_each_hard_constraint_takes_out_one_direction(constraint):
    position = locate(calibrated(), LANDER, calibrated=True, constraint=constraint)
    variances, directions = np.linalg.eigh(position.covariance)
    assert abs(variances[0]) < 1e-6 < variances[1]
    assert miss(position) < 3.5
    # The Earth stays within 11° of the Mean-Earth x axis.
    held = np.array([1, 0, 0]) if constraint == "earth-distance" else np.array(LANDER.position_m) / 1734760
    assert abs(directions[:, 0] @ held) > (0.98 if constraint == "earth-distance" else 0.999999)


def test_a_soft_constraint_combines_with_the_free_height_as_independent_measurements_do():
    free = locate(calibrated(), calibrated=True, constraint="none").local_covariance[2, 2]
    soft = locate(calibrated(), calibrated=True, constraint_sigma_m=50).local_covariance[2, 2]
    assert 1 / soft == pytest.approx(1 / free + 1 / 50**2, rel=0.01)


def test_a_height_that_the_delays_contradict_is_pointed_out(caplog):
    excess, sigma = locate(calibrated(), moved(LANDER, [0, 0, 3000]), calibrated=True).free_misclosure_m
    assert excess == pytest.approx(-3000, abs=4 * sigma)
    assert "--constraint none" in caplog.text


def test_one_baseline_at_one_time_is_reported_as_too_little():
    with pytest.raises(UndeterminedError, match="cannot determine"):
        locate(calibrated().where(np.array([0])), calibrated=True)


def test_one_triangle_at_one_time_cannot_give_the_distance():
    rows = calibrated()
    triangle = rows.where((rows.seconds == 3600) & (rows.station1 != "BADARY") & (rows.station1 != "HARTRAO"))
    assert len(triangle) == 3
    with pytest.raises(UndeterminedError):
        locate(triangle, calibrated=True, constraint="none")


def test_ranges_give_the_distance_and_their_own_bias():
    parts = scans("CE3", 0, 600, 2e-10, vacuum=True), scans("CE3", 0, 600, 0.5, "range", vacuum=True)
    free = locate(observed(*parts, vacuum=True), calibrated=True, constraint="none")
    assert miss(free) < 4
    assert distance(free) < 3
    biased = observed(*parts, errors=Errors(range_bias_m={"WETTZELL": 7.0}), vacuum=True)
    solution = locate(biased, calibrated=True, range_bias_m=20).fit.solution
    name = "range bias WETTZELL"
    assert solution.values[name] == pytest.approx(7, abs=3.5 * solution.sigma_of(name))
    assert solution.sigma_of(name) < 1


def test_phase_delays_need_no_absolute_value():
    phases = scans("CE3", 0, 120, 2e-12, "phase", vacuum=True)
    rows = observed(replace(phases, ambiguity=np.full(len(phases), 1 / 8.47e9)), vacuum=True)
    position = locate(spoiled(rows, rows.baseline == "BADARY-WETTZELL", 3.3e-8), calibrated=True)
    assert miss(position) < 3.5
    assert distance(position) < 1


def test_rates_alone_place_the_lander():
    rates = scans("CE3", 0, 120, 1e-14, "rate")
    position = locate(observed(*quasar_scans(), rates, errors=Errors(clock_offset_s=1e-6, clock_rate=1e-12)))
    assert miss(position) < 3.5
    assert distance(position) < 20


def test_sessions_far_apart_have_their_own_clocks_and_one_site():
    later = [
        scans(source, 90_000 + first, 600, 1e-10, hours=27) for source, first in (("0528+134", 0), ("CE3", 150))
    ]
    first, second = session(), observed(*later, errors=NATURE, seed=2)
    both = locate(Observations.join([first, second]))
    assert len(both.calibration.sessions) == 2
    assert miss(both) < 3.5
    information = [
        np.linalg.inv(position.local_covariance[:2, :2]) for position in (locate(first), locate(second), both)
    ]
    assert np.trace(information[0] + information[1]) == pytest.approx(np.trace(information[2]), rel=0.15)


def test_variance_components_recover_the_noise_of_each_baseline():
    truth = {"BADARY-WETTZELL": 3.0, "HARTRAO-NYALES20": 0.3}
    rows = calibrated(Errors(baseline_noise=truth), every_s=30)
    found = components(locate(rows, calibrated=True, weights="helmert").fit)
    assert len(found) == 10
    for component in found:
        expected = 2e-10 * truth.get(component.baseline, 1)
        assert component.sigma == pytest.approx(expected, rel=4 / math.sqrt(2 * component.count), abs=0)


def test_bartletts_test_is_that_of_scipy_with_the_textbook_critical_value():
    samples = [np.random.default_rng(i).normal(0, 1 + i / 10, 30 + 9 * i) for i in range(6)]
    test = bartlett([sample.var(ddof=1) for sample in samples], [len(sample) - 1 for sample in samples])
    assert test.statistic == pytest.approx(stats.bartlett(*samples).statistic)
    assert test.critical == pytest.approx(9.236, abs=1e-3)


def test_errors_that_close_are_not_counted_once_for_each_baseline():
    """Ten baselines of five stations then hold four independent delays, so variances are 10/4 as large."""
    independent, closing = (
        locate(calibrated(Errors(station_share=share), every_s=30), calibrated=True) for share in (0, 1)
    )
    assert independent.station_share == 0
    assert closing.station_share > 0.99
    assert np.trace(closing.covariance) / np.trace(independent.covariance) == pytest.approx(2.5, rel=0.15)


def test_the_principal_axis_coordinates_are_those_of_spice():
    """From MOON_ME to MOON_PA in NAIF's frame kernel for DE421."""
    turned = in_frame(LANDER, NETWORK, "principal-axis")
    np.testing.assert_allclose(turned.position_m, (1173214.4795, -416320.5335, 1208154.4835), rtol=0, atol=1e-3)
    assert coordinates(LANDER) == pytest.approx((44.1214, 340.4884, -2640))


def test_an_ellipse_points_along_its_largest_error():
    along, across = np.array([math.sin(0.5), math.cos(0.5)]), np.array([math.cos(0.5), -math.sin(0.5)])
    covariance = 9 * np.outer(along, along) + 4 * np.outer(across, across)
    assert error_ellipse(covariance) == pytest.approx((3, 2, math.degrees(0.5)))


def test_a_fit_that_ends_on_the_far_side_is_refused():
    with pytest.raises(DivergenceError, match="far side"):
        locate(calibrated(), LunarSite.from_degrees("CE3", 44, 200, -2640), calibrated=True)


def test_one_quasar_scan_is_reported_as_too_little_for_a_clock_rate(caplog):
    rows = session()
    position = locate(rows.where(rows.seconds < 200))
    assert "do not determine" in caplog.text and "rate" in caplog.text
    assert miss(position) < 3.5


def test_the_record_has_the_shift_from_the_a_priori_site_the_permanent_tide_and_chi_squared():
    position = locate(calibrated(), moved(LANDER, [30, -40, 12]), calibrated=True, constraint="none")
    record = lander_record(position, NETWORK)
    shift = axes_at(position.site) @ np.subtract(position.site.position_m, position.a_priori.position_m)
    assert record["shift_east_north_up_m"] == pytest.approx(shift, abs=0.01)
    frame = record["mean_earth"]
    tide_m = position.site.permanent_tide_m(NETWORK.model.ephemeris)
    assert frame["xyz_without_permanent_tide_m"] + tide_m == pytest.approx(frame["xyz_m"], abs=1e-6, rel=0)
    statistics = record["statistics"]
    assert 0.01 < stats.chi2.cdf(statistics["chi2"], statistics["degrees_of_freedom"]) < 0.99
