"""When a cycle counts as measured: each rule just inside and just outside its limit, and the odds by sampling."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from fringefit.observables import cycles, measurement, quasar_cycles, spacecraft_cycles, spread_cycles
from fringefit.observables.clocks import Clock, QuasarClocks
from tests.fringefit.rows import START, measured, row_at
from tests.numeric import near

CYCLE_S = 100e-9


def test_clock_through_a_third_station_is_the_signed_sum_of_the_legs():
    rows = [row_at(0, 5e-9, 2e-12, station2="C"), row_at(0, 1e-9, 7e-12, station1="B", station2="C")]
    clock = QuasarClocks([measured(row, settled=True) for row in rows]).at(("A", "B", "X", "RR"), START + 100)
    assert (clock.delay_s, clock.rate, clock.rate_error) == near((3.5e-9, -5e-12, 1e-12 * math.sqrt(2)))


@pytest.mark.parametrize(("sigmas", "is_widened"), [(3.9, False), (4.1, True)])
def test_clock_is_doubted_when_a_rate_misses_the_line_by_four_errors(sigmas, is_widened):
    miss = sigmas * math.hypot(1e-12, math.hypot(3e-10, 3e-10, 1e-9, 4e-10) / 400)
    quasars = [measured(row, settled=True) for row in (row_at(0, 0, 1e-11), row_at(400, 4e-9, 1e-11 + miss))]
    clock = QuasarClocks(quasars).at(("A", "B", "X", "RR"), START + 100)
    assert (clock.error_s == near(400 * miss)) == is_widened


@pytest.mark.parametrize("probability", [0.02, 0.025, 0.03])
def test_weak_fringes_are_combined_by_fishers_method(probability):
    failed = [measured(row_at(0, math.nan, status="not detected"), near_model_probability=probability)] * 3
    expected = stats.combine_pvalues([probability] * 3).pvalue < 1e-3
    assert QuasarClocks(failed).has_weak_fringes("A", "X") == expected


def member(seconds=0, delay_s=0.0, rate=0.0, estimate_s=0.0, error_s=math.inf, **fields):
    return cycles.Member(row_at(seconds, delay_s, rate, **fields), CYCLE_S, estimate_s, error_s, 1e-5)


@pytest.mark.parametrize(("factor", "arcs"), [(0.97, 1), (1.03, 2)])
@pytest.mark.parametrize("cause", ["errors", "change", "step", "estimate"])
def test_arc_goes_on_while_the_next_delay_is_predicted_to_an_eighth_of_a_cycle(cause, factor, arcs):
    """Of the 12.5 ns, the delays' errors and the clocks' wander take 1.1."""
    room = factor * 12.45e-9 / 100
    pair = {
        "errors": [member(t, rate_error=math.sqrt(2) * room) for t in (0, 100)],
        "change": [member(0, 0, -2 * room), member(100, 0, 2 * room)],
        "step": [member(0), member(100, factor * 25e-9)],
        "estimate": [member(0, error_s=3e-9), member(100, estimate_s=factor * 4 * 50**0.5 * 1e-9, error_s=4e-9)],
    }
    assert len(cycles.join_in_time(pair[cause])) == arcs


def triangle(delays_ns, estimates_ns, errors_ns):
    arcs = []
    for (a, b), delay, estimate, error in zip(("AB", "BC", "AC"), delays_ns, estimates_ns, errors_ns, strict=True):
        arcs += cycles.join_in_time(
            [member(0, 1e-9 * delay, 0, 1e-9 * estimate, 1e-9 * error, station1=a, station2=b)]
        )
    return arcs


@pytest.mark.parametrize(("miss_ns", "closes"), [(260, True), (270, False), (-260, True)])
def test_estimates_may_miss_closing_by_five_errors_and_two_cycles(miss_ns, closes):
    (tie,) = cycles.triangles(triangle([10, 20, 130], [310, 20, 330 - miss_ns], [3, 4, 12]))
    assert (tie.closure_s, tie.estimates_closure_s) == near((-CYCLE_S, 1e-9 * miss_ns))
    assert tie.estimates_close == closes


def test_three_sides_that_each_leave_doubt_settle_their_cycles_together():
    """Closure leaves two thirds of each variance. A cycle needs an error under 0.256 of it."""
    for error_ns, settled in ((30, True), (33, False)):
        arcs = triangle([10, 20, 130], [310, -180, 130], [error_ns] * 3)
        cycles.fix_cycles(arcs, cycles.triangles(arcs))
        assert [arc.settled for arc in arcs] == [settled] * 3
    arcs = triangle([10, 20, 130], [310, -180, 900], [5, 5, 900])
    cycles.fix_cycles(arcs, cycles.triangles(arcs))
    assert [arc.members[0].delay_s for arc in arcs] == near([310e-9, -180e-9, 130e-9])


@pytest.mark.parametrize(("estimate_ns", "settled"), [(215, True), (225, False)])
def test_side_whose_estimate_contradicts_the_closure_is_not_settled(estimate_ns, settled):
    """It may be half a cycle and four errors off."""
    arcs = triangle([0, 0, 0], [0, 0, estimate_ns], [1, 1, 42.5])
    cycles.fix_cycles(arcs, cycles.triangles(arcs))
    assert (arcs[2].members[0].delay_s, arcs[2].settled) == (0, settled)


@pytest.mark.parametrize(("error_ns", "delay_ns"), [(71, 30), (68, 230)])
def test_doubtful_cycle_is_the_models_while_that_is_plausible(error_ns, delay_ns):
    arcs = cycles.join_in_time([member(0, 430e-9, 0, 260e-9, 1e-9 * error_ns)])
    cycles.fix_cycles(arcs, [])
    assert (arcs[0].members[0].delay_s, arcs[0].settled) == (near(1e-9 * delay_ns), False)


def quasar(delay_s, sbd_s, ambiguity_s=CYCLE_S, sbd_error_s=2e-9, **fields):
    row = row_at(
        0, delay_s, ambiguity_s=ambiguity_s, residual_sbd_s=sbd_s, sbd_error_s=sbd_error_s, total_sbd_s=1 + sbd_s
    )
    return measured(row, **{"period_s": 1e-3} | fields)


@pytest.mark.parametrize(("apart_s", "cycle"), [(37e-9, "measured"), (-37e-9, "measured"), (39e-9, "assumed")])
def test_delay_on_no_grid_must_be_within_four_errors_and_a_filter_of_the_single_band_delay(apart_s, cycle):
    own = quasar(50e-9, 50e-9 + apart_s, math.nan)
    quasar_cycles.settle_quasars([own], False)
    assert own.row.cycle == cycle


@pytest.mark.parametrize(("apart_s", "cycle"), [(12e-9, "measured"), (13e-9, "assumed"), (-13e-9, "assumed")])
def test_instrument_may_part_the_two_delays_by_an_eighth_of_a_cycle(apart_s, cycle):
    own = quasar(10e-9, 310e-9 + apart_s)
    quasar_cycles.settle_quasars([own], False)
    assert (own.row.residual_delay_s, own.row.cycle) == (near(310e-9), cycle)


@pytest.mark.parametrize(("error_s", "offset_s"), [(4.9e-9, 20e-9), (5.1e-9, 0)])
def test_instruments_offset_needs_four_standard_deviations(error_s, offset_s):
    arcs = cycles.join_in_time([member(0, 0, 0, 320e-9, error_s)])
    assert quasar_cycles._instrument_offsets(arcs)[arcs[0]] == near(offset_s)


def test_single_band_delay_moves_to_the_alias_at_which_the_bands_agree():
    own = quasar(20e-9, 3970e-9, period_s=8050e-9, clean_log_odds=20, sbd_error_s=0.5e-9)
    quasar_cycles.settle_quasars([own], False)
    assert (own.row.residual_delay_s, own.row.residual_sbd_s) == near((-4080e-9, -4080e-9))
    assert own.row.total_sbd_s == near(1 - 4080e-9, rel=1e-12)


@pytest.mark.parametrize(("odds", "moves"), [(90, False), (110, True)])
def test_alias_is_taken_at_odds_of_a_hundred(odds, moves):
    """The two are equally far from the model. The phases miss one by 2 ns, and the other by far."""
    peak = CYCLE_S * stats.norm.pdf(2e-9, scale=math.hypot(2e-9, 1e-9))
    own = quasar(-4023e-9, 4025e-9, period_s=8050e-9, clean_log_odds=math.log((odds - 1) / peak))
    (arc,) = cycles.join_in_time([quasar_cycles._member(own)])
    assert not quasar_cycles._choose_alias(arc, [own])
    assert arc.offset_s == pytest.approx(-2e-9 if moves else 8048e-9, abs=1e-15)


@pytest.mark.parametrize("side", [0, 2])
def test_two_sure_sides_give_the_third_its_alias(side):
    arcs = triangle([10, 20, 30], np.array([10, 20, 30]) + 10_000 * np.eye(3)[side], [1, 1, 1])
    sure = {arc: arc is not arcs[side] for arc in arcs}
    assert len(quasar_cycles._close_aliases(cycles.triangles(arcs), sure)) == 1
    assert arcs[side].offset_s == pytest.approx(0, abs=1e-15)


@pytest.mark.parametrize(("error_s", "cycle"), [(5.7e-9, "assumed"), (5.9e-9, "measured")])
def test_open_triangle_is_doubted_if_a_cycle_is_ten_errors(error_s, cycle):
    sides = [
        measured(
            row_at(0, station1=a, station2=b, total_delay_s=CYCLE_S, ambiguity_s=CYCLE_S, delay_error_s=error_s)
        )
        for a, b in ("AB", "BC", "AC")
    ]
    measurement.doubt_open_triangles(sides)
    assert {own.row.cycle for own in sides} == {cycle}


@pytest.mark.parametrize(("miss_s", "rate_miss"), [(2e-9, 0), (20e-9, 5e-12), (-30e-9, -4e-11)])
def test_odds_of_a_wrong_cycle_are_bayes_sum_over_all_cycles(miss_s, rate_miss):
    own = measured(row_at(0, 7e-9 + miss_s, 3e-11 + rate_miss, ambiguity_s=CYCLE_S, delay_error_s=1e-9))
    clock = Clock(7e-9, 2e-9, 3e-11, 2e-12, True)
    sizes_s = spacecraft_cycles._MISSES_S
    by_delay = stats.norm.pdf(
        miss_s + CYCLE_S * np.arange(-3000, 3001)[:, None], scale=np.sqrt(sizes_s**2 + 5e-18)
    )
    rate_sizes = np.sqrt(np.outer(spacecraft_cycles._ANGULAR_VELOCITIES, sizes_s) ** 2 + 6e-24)
    posterior = by_delay @ (
        spacecraft_cycles._MISS_PRIOR * stats.norm.pdf(rate_miss, scale=rate_sizes).sum(axis=0)
    )
    found = spacecraft_cycles._wrong_cycle_probability([own], {own: clock})
    assert found == near(1 - posterior[3000] / posterior.sum(), rel=2e-3)


@pytest.mark.parametrize(("delay", "rate", "is_off"), [(3.9, 3.9, False), (4.1, 0, True), (0, -4.1, True)])
def test_spacecraft_is_off_its_prediction_from_four_errors(delay, rate, is_off):
    own = measured(row_at(0, 7e-9 + delay * 5e-10, 3e-11 + rate * 3e-12, rate_error=2e-12))
    assert spacecraft_cycles._is_off([own], {own: Clock(7e-9, 4e-10, 3e-11, 2e-12, True)}) == is_off


@pytest.mark.parametrize(("error_s", "cycle"), [(12e-9, "measured"), (13e-9, "assumed")])
def test_clock_must_be_known_to_an_eighth_of_a_cycle(monkeypatch, error_s, cycle):
    monkeypatch.setattr(spacecraft_cycles, "_wrong_cycle_probability", lambda *_: 0)
    own = measured(row_at(0, 10e-9, ambiguity_s=CYCLE_S))
    spacecraft_cycles._settle([own], SimpleNamespace(at=lambda *_: Clock(505e-9, error_s, 0, 1e-12, True)), False)
    assert (own.row.residual_delay_s, own.row.cycle) == (near(510e-9), cycle)


@pytest.mark.parametrize(
    ("drift", "rate", "fits"),
    [
        (3e-10, 3.75e-10, True),
        (3e-10, 3.85e-10, False),
        (3e-10, -7e-10, True),
        (4.3e-11, 8.6e-11, False),
        (4.5e-11, 9e-11, True),
    ],
)
def test_rate_shows_a_time_that_is_one_or_two_seconds_off(drift, rate, fits):
    """It may be off by a tenth, 20 ps/s and three errors, and must be half as large again as that."""
    own = measured(
        row_at(0, 0, rate, rate_error=1e-11),
        station_accelerations=(drift - 1e-11, -1e-11),
        transmitter_drift=1e-11,
    )
    assert spacecraft_cycles._rate_fits_whole_seconds(own) == fits


def test_quasars_give_the_weighted_offset_of_the_single_band_delay():
    quasars = [
        quasar(10e-9, 15e-9, sbd_error_s=3e-9, settled=True),
        quasar(0, 30e-9, sbd_error_s=4e-9, settled=True),
    ]
    assert spread_cycles._instrument_offset(quasar(0, 0), quasars) == near((14e-9, 2.4e-9))


@pytest.mark.parametrize(
    ("miss_ns", "error_ns", "moves"),
    [(9.9, 2.5, True), (10.1, 2.5, False), (24, 10, True), (26, 10, False), (20, 20.5, True), (-20, 21.2, False)],
)
def test_single_band_delay_of_a_spread_signal_picks_the_cycle_at_odds_of_a_thousand(miss_ns, error_ns, moves):
    """It must also be within four errors and a quarter of a cycle. 20 ns against 80 has those odds at 20.8 ns."""
    own = quasar(
        10e-9, 1e-9 * (317 + miss_ns) - 1e-5, sbd_error_s=1e-9 * math.sqrt(error_ns**2 - 1.5**2), period_s=1e-5
    )
    assert spread_cycles._follow_single_band_delay(own, Clock(3e-7, 1e-9, 0, 0, True), 7e-9, 0) == moves
    assert (own.row.residual_delay_s, own.row.cycle) == (
        (near(310e-9), "measured") if moves else (10e-9, "assumed")
    )
    assert own.row.total_sbd_s - 1 == near(1e-9 * (317 + miss_ns), rel=1e-6)


@pytest.mark.parametrize(("miss_ns", "count"), [(24, 1), (26, 0), (50, 0)])
def test_triangle_must_close_to_a_quarter_of_a_cycle(miss_ns, count):
    assert len(cycles.triangles(triangle([10, 20, 130 + miss_ns], [0, 0, 0], [1, 1, 1]))) == count


@pytest.mark.parametrize(("miss_ns", "closes"), [(4900, True), (5100, False)])
def test_estimates_with_large_errors_must_still_close_to_half_their_period(miss_ns, closes):
    (tie,) = cycles.triangles(triangle([0, 0, 0], [miss_ns, 0, 0], [2000] * 3))
    assert tie.estimates_close == closes


def test_delay_moves_by_whole_cycles_to_the_one_nearest_its_estimate():
    arcs = cycles.join_in_time([member(0, 10e-9, 0, 250e-9, 5e-9)])
    cycles.fix_cycles(arcs, [])
    own = measured(row_at(0, 130e-9, ambiguity_s=CYCLE_S))
    own.move_near(470e-9)
    assert (arcs[0].members[0].delay_s, own.row.residual_delay_s) == near((210e-9, 430e-9))


def test_instrument_that_parts_the_two_delays_by_nearly_half_a_cycle_moves_no_scan_against_the_others():
    both = [quasar(0, 40e-9), quasar(0, 54e-9)]
    both[1].row = replace(both[1].row, epoch=START + 1e5)
    quasar_cycles.settle_quasars(both, True)
    assert [own.row.residual_delay_s for own in both] == [0, 0]


@pytest.mark.parametrize(("error_s", "offset_s"), [(12e-9, 49e-9), (13e-9, 0)])
def test_instruments_offset_is_taken_only_from_arcs_known_to_an_eighth_of_a_cycle(error_s, offset_s):
    arcs = cycles.join_in_time([member(time_s, 0, 0, 49e-9, error_s) for time_s in (0, 1e5)])
    assert quasar_cycles._instrument_offsets(arcs)[arcs[0]] == near(offset_s)


@pytest.mark.parametrize(("log_odds", "is_straight"), [(20, True), (-20, False)])
def test_baseline_has_straight_phases_if_its_quasars_have(log_odds, is_straight):
    clocks = QuasarClocks([quasar(0, 0, clean_log_odds=log_odds)])
    assert clocks.has_straight_phases(("A", "B", "X", "RR")) == is_straight


@pytest.mark.parametrize(("ambiguity_s", "status"), [(2 * CYCLE_S, "ok"), (1.5 * CYCLE_S, "not calibrated")])
def test_unsettled_quasar_calibrates_tones_only_if_its_cycle_is_a_whole_number_of_theirs(ambiguity_s, status):
    own = measured(row_at(0, ambiguity_s=CYCLE_S))
    spacecraft_cycles._without_clock(own, QuasarClocks([quasar(0, 0, ambiguity_s)]), True)
    assert own.row.status == status


@pytest.mark.parametrize(("away_s", "cycle"), [(90e-9, "measured"), (110e-9, "assumed")])
def test_spread_signal_within_a_hundredth_of_a_period_of_the_quasars_is_no_alias(away_s, cycle):
    own = quasar(4e-6, 4e-6, period_s=1e-5)
    spread_cycles._follow_single_band_delay(own, Clock(4e-6 + away_s, 1e-9, 0, 0, True), 0, 0)
    assert own.row.cycle == cycle


@pytest.mark.parametrize(("away_s", "is_noted"), [(39e-9, False), (41e-9, True)])
def test_single_band_delay_that_picks_no_cycle_contradicts_the_delay_from_four_errors(away_s, is_noted):
    own = quasar(0, away_s, sbd_error_s=1e-9 * math.sqrt(10**2 - 1.5**2))
    assert not spread_cycles._follow_single_band_delay(own, Clock(0, 1e-9, 0, 0, True), 0, 0)
    assert ("from the multi-band delay" in own.row.notes) == is_noted


def test_side_that_is_farthest_from_the_model_takes_up_the_closure_of_assumed_cycles():
    arcs = triangle([45, 40, 285], [150, 150, 300], [500] * 3)
    cycles.fix_cycles(arcs, cycles.triangles(arcs))
    assert [arc.members[0].delay_s for arc in arcs] == near([-55e-9, 40e-9, -15e-9])


def test_tones_delay_runs_on_across_half_a_cycle_without_a_quasar():
    rows = [row_at(seconds, own, 1e-10, ambiguity_s=CYCLE_S) for seconds, own in ((0, 46e-9), (60, -48e-9))]
    both = [measured(row) for row in rows]
    spacecraft_cycles.settle_spacecraft(both, QuasarClocks([]), False)
    assert [own.row.residual_delay_s for own in both] == near([46e-9, 52e-9])


@pytest.mark.parametrize(("factor", "is_sure"), [(0.9, True), (1.1, False)])
def test_alias_half_a_cycle_off_has_the_odds_of_both_its_neighbouring_cycles(monkeypatch, factor, is_sure):
    nearest, halfway = (stats.norm.pdf(own + 100 * np.arange(-9, 10), scale=30).sum() for own in (0, 50))
    prior = np.array([8050e-9]), np.log([factor * 1e-3 * nearest / halfway])
    monkeypatch.setattr(quasar_cycles, "delay_aliases", lambda *_: prior)
    own = quasar(20e-9, 20e-9, sbd_error_s=30e-9, period_s=8050e-9, clean_log_odds=20)
    (arc,) = cycles.join_in_time([quasar_cycles._member(own)])
    assert quasar_cycles._choose_alias(arc, [own]) == is_sure
