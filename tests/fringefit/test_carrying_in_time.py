"""Delays carried from one epoch to another: clocks, arcs of cycles and the phase filter."""

import math
from dataclasses import replace

import numpy as np
import pytest

from delaymodel import Epoch
from fringefit import Delay, closures, fit_fringes
from fringefit.observables import clocks, cycles, quasar_cycles
from fringefit.observables.totals import moved_row
from fringefit.phase import connect
from tests.fringefit.synthetic import scan
from tests.numeric import near

START = Epoch(57407, 0)


def row_at(seconds, delay_s, rate=0.0, **fields):
    given = {"station1": "A", "station2": "B", "delay_error_s": 3e-9, "rate_error": 1e-11} | fields
    return Delay(
        scan="scan", source="Q", band="X", product="RR", epoch=START + seconds, mode="broadband", status="ok",
        residual_delay_s=delay_s, residual_rate=rate, **given,
    )  # fmt: skip


def test_clock_between_quasars_is_their_straight_line():
    rows = [row_at(0, 10e-9, 1e-10), row_at(400, 50e-9, 1e-10, delay_error_s=4e-9)]
    clock = clocks._interpolated(rows, START + 100, math.nan)
    assert (clock.delay_s, clock.rate) == near((20e-9, 1e-10))
    assert clock.error_s == near(math.hypot(4e-9, 1e-9, 1e-10))
    assert clock.rate_error == near(math.hypot(5e-9, 1e-9, 4e-10) / 400)


def test_clock_that_jumps_between_quasars_is_uncertain_by_the_jump():
    clock = clocks._interpolated([row_at(0, 0, 1e-10), row_at(400, 540e-9, 1e-10)], START + 100, math.nan)
    assert clock.error_s == near(500e-9)


@pytest.mark.parametrize("seconds", [-400, 400])
def test_clock_beyond_the_quasars_follows_the_alias_of_the_known_rate(seconds):
    row = row_at(0, 10e-9, 1e-10, rate_ambiguity=3e-10)
    clock = clocks._interpolated([row], START + seconds, 6.8e-10)
    assert (clock.delay_s, clock.rate) == near((10e-9 + 7e-10 * seconds, 7e-10))
    assert clock.error_s == near(math.hypot(3e-9, 4e-9, 1e-9, 4e-10))
    assert clocks._interpolated([row], START + seconds, math.nan).error_s == near(400 * 3e-10, rel=0.01)


def test_arc_follows_a_changing_rate_through_many_cycles():
    seconds = np.arange(0, 1000, 100)
    delays_s = 3e-9 * seconds + 1e-12 * seconds**2
    members = [
        cycles.Member(row_at(t, math.remainder(delay_s, 130e-9), 3e-9 + 2e-12 * t), 130e-9)
        for t, delay_s in zip(seconds.tolist(), delays_s, strict=True)
    ]
    (arc,) = cycles.join_in_time(members)
    assert [member.delay_s for member in arc.members] == pytest.approx(delays_s, abs=1e-15)


def test_arcs_offset_is_the_weighted_mean_of_its_estimates():
    arc = cycles.Arc()
    for estimate_s, error_s in ((40e-9, 3e-9), (65e-9, 4e-9)):
        arc.add(cycles.Member(row_at(0, 10e-9), 130e-9, estimate_s, error_s))
    assert (arc.offset_s, arc.error_s) == near((39e-9, 2.4e-9))
    assert quasar_cycles._instrument_offsets([arc])[arc] == near(39e-9)
    arc.move(2)
    assert (arc.members[0].delay_s, arc.offset_s) == near((270e-9, -221e-9))


@pytest.mark.parametrize(("factor", "settled"), [(0.95, True), (1.05, False)])
def test_cycle_is_settled_at_odds_of_2000_and_then_corrects_its_neighbour(factor, settled):
    variance = factor * (0.8**2 - 0.2**2) / (2 * math.log(2000))
    covariance = variance * np.array([[1, 4], [4, 16.01]])
    first, second = cycles._bootstrap(np.array([3.2, 5.8]), covariance, np.array([3.0, 5.4]))
    assert (first, second) == ((0, 3, settled), (1, 5, settled))


def test_row_moved_by_an_ambiguity_keeps_the_phase_at_its_bands():
    totals = {"total_delay_s": 1e-3, "total_delay_station1_s": 2e-3, "total_phase_deg": 10.0}
    row = row_at(0, 10e-9, phase_deg=40.0, reference_frequency_hz=8001e6, **totals)
    moved = moved_row(row, 100e-9, 8000e6)
    assert (moved.residual_delay_s, moved.total_delay_s) == near((110e-9, 1.0001e-3))
    assert (moved.total_delay_station1_s, moved.phase_deg, moved.total_phase_deg) == near((2.0001e-3, 76, 46))


def test_closure_keeps_the_baselines_own_errors_and_the_differences_of_shares():
    legs = {"AB": (5e-9, 2e-12, 1e-9, 2e-9), "BC": (137e-9, 3e-12, 2e-9, 1e-9), "AC": (11e-9, 4e-12, 2e-9, 1e-9)}
    rows = [
        replace(
            row_at(0, 0.0, ambiguity_s=130e-9), station1=a, station2=b, total_delay_s=delay_s, total_rate=rate,
            station1_error_s=first_s, station2_error_s=second_s,
        )
        for (a, b), (delay_s, rate, first_s, second_s) in legs.items()
    ]  # fmt: skip
    (closure,) = closures(rows)
    assert (closure.delay_s, closure.ambiguities, closure.rate) == near((1e-9, 1, 1e-12))
    assert closure.error_s == near(1e-9 * math.sqrt(3 * (9 - 5) + 1))


def test_phase_filter_is_the_kalman_filter_in_matrix_form():
    state = np.array([3e-11, 2e-13])
    covariance = np.array([[4e-24, 1e-26], [1e-26, 9e-28]])
    ahead = connect._Filter(START, *state, *covariance[0], covariance[1, 1]).predicted(START + 30, 2e-25)
    transition = np.array([[1, 30], [0, 1]])
    walks = np.diag([2e-25 * 30, 0]) + connect._RATE_WALK_PER_S * np.array([[9000, 450], [450, 30]])
    state = transition @ state
    covariance = transition @ covariance @ transition.T + walks
    point = connect.Point(START + 30, 8e9, 40e-12 * 8e9 - 2, 0.016, 0.0, math.nan, True)
    variance = covariance[0, 0] + 2e-12**2
    assert ahead.innovation_sigmas(point) == near((40e-12 - state[0]) / math.sqrt(variance))
    found = ahead.updated(point)
    gain = covariance[0] / variance
    assert [found.delay_s, found.rate] == near(state + gain * (40e-12 - state[0]))
    covariance -= np.outer(gain, covariance[0])
    assert [found.delay_variance, found.covariance, found.rate_variance] == near(covariance.ravel()[[0, 1, 3]])


def test_random_walk_of_the_phase_is_measured_beyond_its_noise():
    random = np.random.default_rng(1)
    turns = np.cumsum(random.normal(0, 8e9 * 4e-12 * math.sqrt(2), 3000)) + random.normal(0, 0.015, 3000)
    points = [connect.Point(START + 2 * i, 8e9, own % 1, 0.015, 0, 0, True) for i, own in enumerate(turns)]
    assert connect._spacing_and_walk(points) == near((2, 4e-12**2), rel=0.2)


def test_cycle_that_a_control_file_chooses_is_kept_and_its_distance_from_the_truth_is_stated(tmp_path):
    (tmp_path / "control").write_text("pc_mode manual mbd_anchor model")
    (row,) = fit_fringes(scan(2 / 3.85e6 + 100e-9, correlation=0.1), control=tmp_path / "control")
    assert row.residual_delay_s == pytest.approx(100e-9, abs=1e-10)
    assert "put it +2 ambiguities" in row.notes


def test_errors_that_are_all_the_stations_cancel_in_a_closure_to_a_hundredth():
    shares = {"delay_error_s": math.sqrt(2) * 1e-9, "station1_error_s": 1e-9, "station2_error_s": 1e-9}
    rows = [
        replace(row_at(0, 0.0), station1=a, station2=b, total_delay_s=0.0, **shares) for a, b in ("AB", "BC", "AC")
    ]
    (closure,) = closures(rows)
    assert closure.error_s == near(0.01 * math.sqrt(6) * 1e-9)
