"""Whole ambiguities. The true delays are those that were put into the signals."""

import math
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from fringefit import Delay, closures, fit_fringes, read_delays, write_delays
from fringefit.calibration.interference import Screen
from fringefit.observables.cycles import Member, fix_cycles, join_in_time, triangles
from fringefit.session.scan import _near_model_probability
from tests.fringefit.baselines import calibration_of, first_baseline
from tests.fringefit.synthetic import EDGES_HZ, START, scan
from tests.fringefit.test_error_terms import ONE_VALUE, fringe, scan_of
from tests.simulated import DOR_TONES_HZ, QUASAR, hertz, simulate_and_correlate

THREE = {"Bd": {}, "On": {}, "Wz": {}}
CYCLE_S = 1 / 3.85e6
NARROW = {"edges_hz": (8200e6, 8220e6, 8260e6, 8320e6), "times": 4, "channels": 256}  # an ambiguity of 50 ns


def session(delays_s, step_s=10, **keys):
    return [
        replace(scan(delay_s, seed=i, name=f"s{i}", **keys), start=START + i * step_s)
        for i, delay_s in enumerate(delays_s)
    ]


def clock(offset):
    return {"On": {"clock": {"offset": offset}}}


def test_weak_scans_settle_their_cycle_together():
    """At SNR 11 one single-band delay is good to 13 ns, which does not settle 50 ns. Twelve of them do."""
    scans = session([1.6e-7] * 12, correlation=0.0016, **NARROW)
    alone = [fit_fringes(own)[0] for own in scans]
    assert "assumed" in {row.cycle for row in alone}
    rows = fit_fringes(scans)
    assert {(row.status, row.cycle) for row in rows} == {("ok", "measured")}
    assert all(abs(row.residual_delay_s - 1.6e-7) < 4 * row.delay_error_s for row in rows)


def test_cycle_that_is_not_settled_is_the_models():
    rows = [fit_fringes(scan(1e-8, seed=seed, correlation=0.0012, **NARROW))[0] for seed in range(12)]
    unsettled = [row for row in rows if row.status == "ok" and row.cycle == "assumed"]
    assert len(unsettled) >= 5
    assert all(abs(row.residual_delay_s - 1e-8) < 2e-9 and "too uncertain" in row.notes for row in unsettled)


def test_two_strong_sides_of_a_triangle_settle_a_weak_third():
    sides = {("AA", "BB"): (3e-7, 0.02), ("BB", "CC"): (-1e-7, 0.02), ("AA", "CC"): (2e-7, 0.0012)}
    scans = [scan(delay_s, stations=pair, correlation=own, **NARROW) for pair, (delay_s, own) in sides.items()]
    assert fit_fringes(scans[2])[0].cycle == "assumed"
    weak = fit_fringes(scans)[2]
    assert weak.cycle == "measured"
    assert weak.residual_delay_s == pytest.approx(2e-7, abs=2e-9)


def test_clock_that_jumps_by_whole_cycles_is_not_smoothed_away():
    delays_s = [1e-8, 1e-8, 1e-8 + 2 * CYCLE_S, 1e-8 + 2 * CYCLE_S]
    rows = fit_fringes(session(delays_s, times=4, channels=16))
    assert [row.residual_delay_s for row in rows] == pytest.approx(delays_s, abs=1e-9)


def test_filter_delay_of_half_a_cycle_leaves_all_scans_on_one_and_not_measured():
    scans = session([1e-8] * 8, step_s=3000, times=4, channels=16)
    for band in (band for own in scans for band in own.bands):
        band.vis[...] *= np.exp(2j * np.pi * (band.frequency_hz - band.lower_hz - 2e6) * CYCLE_S / 2)
    rows = fit_fringes(scans)
    assert np.ptp([row.residual_delay_s for row in rows]) < 2e-9
    assert {row.cycle for row in rows} == {"assumed"}
    assert "from the multi-band delay" in rows[0].notes


def test_bands_on_no_grid_have_no_cycle_to_assume():
    edges_hz = (8400e6, 8400e6 + math.pi * 3e6, 8400e6 + math.e * 11e6, 8440.123456e6)
    (row,) = fit_fringes(scan(6.1e-6, edges_hz=edges_hz))  # beyond the 4 µs that the channels hold
    assert (row.status, row.cycle) == ("ok", "measured")
    assert abs(row.residual_delay_s - 6.1e-6) < 4 * row.delay_error_s


def test_tones_without_a_quasar_assume_the_models_cycle(tmp_path):
    run = simulate_and_correlate(tmp_path, ["CE3"], 0.1, errors=clock("200 ns"), stations=THREE)
    rows = fit_fringes(run.output)
    assert {(row.status, row.cycle) for row in rows} == {("ok", "assumed")}
    assert [row.residual_delay_s for row in rows] == pytest.approx([CYCLE_S - 2e-7, 0, 2e-7 - CYCLE_S], abs=1e-9)
    write_delays(rows, tmp_path / "d.csv")
    assert [(row.cycle, row.station1_error_s) for row in read_delays(tmp_path / "d.csv")] == [
        (row.cycle, row.station1_error_s) for row in rows
    ]


def test_assumed_cycles_close_and_run_on_in_time(tmp_path):
    """On its own, each baseline would wrap at another time."""
    errors = {"On": {"clock": {"offset": "100 ns", "rate": 1e-9}}, "Wz": {"clock": {"offset": "-90 ns"}}}
    run = simulate_and_correlate(tmp_path, ["CE3"] * 4, 0.05, errors=errors, stations=THREE, step_s=20)
    rows = fit_fringes(run.output)
    assert {closure.ambiguities for closure in closures(rows)} == {0}
    misses_s = np.reshape([row.residual_delay_s - run.true(row) for row in rows], (4, 3))
    assert np.ptp(misses_s, axis=0).max() < 2e-9


def test_weak_quasars_do_not_move_the_spacecraft(tmp_path):
    """Each quasar's single-band delay is good to 70 ns, and the ambiguity is 130 ns."""
    truth = {QUASAR: {"correlation": 0.0105}}
    keys = {"tones_hz": DOR_TONES_HZ, "step_s": 1}
    run = simulate_and_correlate(tmp_path, [QUASAR, "CE3"] * 3, 0.1, truth, clock("12 ns"), **keys)
    rows = [row for row in fit_fringes(run.output) if row.status == "ok"]
    assert len(rows) >= 5
    assert {row.cycle for row in rows} == {"assumed"}
    assert np.abs(run.sigmas(rows)).max() < 4
    assert all("quasars' cycle is not settled" in row.notes for row in rows if row.source == "CE3")


def test_good_quasars_measure_the_spacecrafts_cycle(tmp_path):
    truth = {QUASAR: {"correlation": 0.2}}
    run = simulate_and_correlate(tmp_path, [QUASAR, "CE3"], 0.1, truth, clock("-1.9 us"), stations=THREE)
    rows = fit_fringes(run.output)
    assert {(row.status, row.cycle) for row in rows} == {("ok", "measured")}
    assert np.abs(run.sigmas(rows)).max() < 4


def test_good_quasars_do_not_measure_the_cycle_of_a_spacecraft_that_is_far_off(tmp_path):
    truth = {QUASAR: {"correlation": 0.2}, "CE3": {"offset": {"east": "30 km", "north": "12 km"}}}
    run = simulate_and_correlate(tmp_path, [QUASAR, "CE3"], 0.1, truth, {}, stations=THREE)
    rows = fit_fringes(run.output)[3:]
    assert max(abs(run.true(row)) for row in rows) > CYCLE_S
    assert {(row.status, row.cycle) for row in rows} == {("ok", "assumed")}
    assert "far from its prediction" in rows[0].notes


@pytest.mark.parametrize("offset", ["-1 s", "40 us"])
def test_station_whose_quasars_all_fail_is_named_and_its_tones_are_not_ok(tmp_path, offset):
    truth = {QUASAR: {"correlation": 0.1}}
    run = simulate_and_correlate(tmp_path, [QUASAR, "CE3"], 0.1, truth, clock(offset), stations=THREE)
    rows = fit_fringes(run.output)
    assert [row.status for row in rows[:3]] == ["not detected", "ok", "not detected"]
    assert "searched delays from -16 to 16 us" in rows[0].notes
    assert [(row.status, row.cycle) for row in rows[3:]] == [
        ("clock unknown", "assumed"),
        ("ok", "measured"),
        ("clock unknown", "assumed"),
    ]
    assert "no quasar is detected at ON" in rows[3].notes


@pytest.mark.parametrize(("offset", "status"), [("10 ns", "ok"), ("2 s", "clock unknown")])
def test_quasar_that_is_seen_nowhere_leaves_only_the_rate_to_show_a_wrong_second(tmp_path, offset, status):
    run = simulate_and_correlate(tmp_path, [QUASAR, "CE3"], 0.3, {QUASAR: {"correlation": 0}}, clock(offset))
    lander = fit_fringes(run.output)[1]
    assert (lander.status, lander.cycle) == (status, "assumed")
    assert "no quasar is detected at BD or ON" in lander.notes


def test_control_file_keeps_its_own_cycle_and_says_where_the_data_differ(tmp_path):
    (tmp_path / "cf").write_text("pc_mode manual")
    (row,) = fit_fringes(scan(3e-7, edges_hz=EDGES_HZ), control=tmp_path / "cf")
    assert (row.cycle, row.residual_delay_s) == ("assumed", pytest.approx(3e-7 - CYCLE_S, abs=3e-10))
    assert "+1 ambiguities" in row.notes


def test_triangle_of_unlike_bands_that_does_not_close_is_not_measured():
    sides = {
        ("AA", "BB"): (0, EDGES_HZ),
        ("BB", "CC"): (0, EDGES_HZ),
        ("AA", "CC"): (CYCLE_S / 2, EDGES_HZ[:2] + EDGES_HZ[3:]),
    }
    rows = fit_fringes([scan(delay_s, stations=pair, edges_hz=edges) for pair, (delay_s, edges) in sides.items()])
    assert {(row.status, row.cycle) for row in rows} == {("ok", "assumed")}


@pytest.mark.parametrize("seed", range(4))
def test_noise_in_dead_bands_gives_no_multi_band_delay(seed):
    (row,) = fit_fringes(scan(2e-8, correlation=[0, 0.003, 0], edges_hz=EDGES_HZ[::2], seed=seed, times=8))
    assert row.residual_delay_s == row.residual_sbd_s
    assert abs(row.residual_delay_s - 2e-8) < 4 * row.delay_error_s


def test_crossed_hands_do_not_blame_the_clock_for_an_unpolarised_quasar(tmp_path):
    bands = {"edges": hertz(np.array(DOR_TONES_HZ) - 2.5e5), "width": "500 kHz", "polarisations": ["R", "L"]}
    keys = {"tones_hz": DOR_TONES_HZ, "bands": bands}
    run = simulate_and_correlate(tmp_path, [QUASAR, "CE3"], 0.1, {QUASAR: {"correlation": 0.3}}, **keys)
    cycles = {row.product: (row.status, row.cycle) for row in fit_fringes(run.output) if row.source == "CE3"}
    assert cycles == dict.fromkeys(["RR", "LL"], ("ok", "measured")) | dict.fromkeys(
        ["RL", "LR"], ("ok", "assumed")
    )


def test_long_session_whose_weak_baselines_cannot_be_joined_in_time():
    """Only AA-BB is strong. Each other row is an arc of its own, with an estimate good to 1/4 cycle."""
    random = np.random.default_rng(1)
    clocks_s = {"AA": 0, "BB": 1.3e-7, "CC": -2.1e-7, "DD": 3.3e-7}
    members = []
    for index in range(120):
        for first, second in combinations(clocks_s, 2):
            true_s = clocks_s[second] - clocks_s[first]
            strong = (first, second) == ("AA", "BB")
            row = Delay(
                scan=str(index), source="Q", station1=first, station2=second, epoch=START + 300 * index,
                residual_delay_s=math.remainder(true_s, 5e-8), delay_error_s=1e-11, residual_rate=0,
                rate_error=1e-13 if strong else 1e-9,
            )  # fmt: skip
            error_s = 1e-9 if strong else 1.2e-8
            members.append(Member(row, 5e-8, random.normal(true_s, error_s), error_s))
    arcs = join_in_time(members)
    fix_cycles(arcs, ties := triangles(arcs))
    assert len(arcs) == 1 + 5 * 120
    assert max(abs(tie.closure_s) for tie in ties) < 1e-12
    settled = [member for arc in arcs if arc.settled for member in arc.members]
    assert len(settled) > 0.7 * len(members)
    truths_s = [clocks_s[own.row.station2] - clocks_s[own.row.station1] for own in settled]
    assert [own.delay_s for own in settled] == pytest.approx(truths_s, abs=1e-12)


@pytest.mark.parametrize(("offset", "status"), [("10 ns", "ok"), ("3 ms", "clock unknown")])
def test_quasars_too_weak_to_detect_still_show_that_a_clock_is_about_right(tmp_path, offset, status):
    """At ON each has an SNR of 4.5."""
    errors = {"On": {"clock": {"offset": offset}, "band_gains": [-22] * 4}}
    truth = {QUASAR: {"correlation": 0.1}, "CE3": {"level": {"Bd": 45, "On": 66, "Wz": 45}}}
    keys = {"stations": THREE, "tones_hz": DOR_TONES_HZ}
    run = simulate_and_correlate(tmp_path, [QUASAR, QUASAR, "CE3"], 0.05, truth, errors, **keys)
    rows = fit_fringes(run.output)
    assert {row.status for row in rows[:6] if "ON" in (row.station1, row.station2)} == {"not detected"}
    assert (rows[6].status, rows[6].cycle) == (status, "assumed")


@pytest.mark.parametrize(("sigmas", "is_near"), [(1.5, True), (2.5, False)])
def test_weak_quasar_vouches_for_a_clock_within_300_ns_and_two_errors(sigmas, is_near):
    error_s = math.sqrt(12) / (2 * math.pi * 4e6 * 6)
    baseline = first_baseline(scan_of(6 / (ONE_VALUE * math.sqrt(384)) * fringe(300e-9 + sigmas * error_s)))
    assert (_near_model_probability(baseline, calibration_of(baseline), Screen()) < 1e-3) == is_near
