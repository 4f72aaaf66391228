"""The sizes, times and rows of the flaws that are found in tables of known paths."""

import re
from contextlib import nullcontext
from types import SimpleNamespace

import numpy as np
import pytest

from delaymodel import Epoch
from delaymodel.bodies.rows import Rows
from delaymodel.bodies.smooth_runs import SmoothRuns
from delaymodel.earth.eop import EopTable
from delaymodel.formats import oem
from delaymodel.formats.vex import geometry
from tests.delaymodel import scenes
from tests.delaymodel.scenes import EPOCH, oem_text
from tests.numeric import near
from vlbicore import InputError

SECONDS = 1000 + 10 * np.arange(40.0)
VELOCITY = np.array([7.0, 0, 0])


def line(kick=(0, 0, 0), at_s=1193, jump=(0, 0, 0), with_velocities=True):
    later = at_s < SECONDS
    positions = np.outer(SECONDS, VELOCITY) + np.outer(later * (SECONDS - at_s), kick) + np.outer(later, jump)
    velocities = VELOCITY + np.outer(later, kick) if with_velocities else None
    return SmoothRuns(Rows(SECONDS, positions, velocities, 8), False)


def circle(step_rad, count, points, hermite):
    angle = step_rad * np.arange(count)
    positions = 2e6 * np.c_[np.cos(angle), np.sin(angle), 0 * angle]
    return SmoothRuns(Rows(1e3 * angle, positions, 1e-3 * positions[:, [1, 0, 2]] * [-1, 1, 0], points), hermite)


@pytest.mark.parametrize("with_velocities", [False, True])
def test_burn_has_its_size_its_time_and_its_rows(with_velocities):
    runs = line((0, 3, 4), with_velocities=with_velocities)
    (flaw,) = runs.flaws
    assert (flaw.first_row, flaw.last_row) == (19, 20)
    assert "5 m/s, taken as an impulse 3.0 s into" in flaw.problem
    assert runs.at(np.array([1192.9, 1193.1]))[1][:, 1] == pytest.approx([0, 3], abs=1e-6)


@pytest.mark.parametrize(("miss_m", "is_burn"), [(0.33, True), (0.37, False)])
def test_paths_that_meet_within_a_hundredth_of_their_parting_are_a_burn(miss_m, is_burn):
    """They part by 35 m."""
    (flaw,) = line((0, 5, 0), jump=(0, 0, miss_m), with_velocities=False).flaws
    assert ("burn" if is_burn else "jumps by 10 m") in flaw.problem


@pytest.mark.parametrize(("jump_m", "problem"), [(13, "does not follow"), (16, "jumps by 16 m")])
def test_jump_must_show_against_the_velocities_by_half_of_the_parting(jump_m, problem):
    """A kick in mid-interval parts the paths by 25 m at its ends, so the limit is 25 / √3 m."""
    (flaw,) = line((0, 5, 0), 1195, (0, 0, jump_m)).flaws
    assert problem in flaw.problem


@pytest.mark.parametrize(("interval", "is_bridged"), [(4, False), (5, True), (33, True), (34, False)])
def test_burn_is_placed_only_with_six_positions_on_either_side(interval, is_bridged):
    runs = line((0, 3, 4), SECONDS[interval] + 3, with_velocities=False)
    assert any("impulse 3.0 s" in flaw.problem for flaw in runs.flaws) == is_bridged


@pytest.mark.parametrize(("jump_m", "is_found"), [(1.2, False), (2.0, True)])
def test_jump_among_rough_rows_must_be_ten_times_their_usual_miss(jump_m, is_found):
    """A zigzag of ±1 cm has fourth differences of 16 cm."""
    aside_m = 0.01 * (-1) ** np.arange(40) + jump_m * (SECONDS > 1195)
    rows = Rows(SECONDS, np.outer(SECONDS, VELOCITY) + np.outer(aside_m, [0, 1, 0]), None, 8)
    assert rows.smooth_ends().tolist() == [19, 20] * is_found


def test_in_a_table_that_jumps_all_the_time_the_intervals_between_jumps_keep_a_quarter_of_a_metre():
    positions = np.outer(SECONDS, VELOCITY) + np.outer(15 * (np.arange(40) // 3), [0, 1, 0])
    runs = SmoothRuns(Rows(SECONDS, positions, np.tile(VELOCITY, (40, 1)), 4), True)
    steady = np.flatnonzero(np.diff(positions[:, 1]) == 0)
    assert runs.at(SECONDS[steady] + 5)[0] == pytest.approx(positions[steady] + 5 * VELOCITY, abs=0.25)


def test_error_of_an_interpolation_is_taken_from_the_degree_below_it():
    """A straight line misses a parabola by the product of the distances to its two rows."""
    assert Rows(SECONDS, np.outer(SECONDS**2, [1, 0, 0]), None, 3).errors() == near(3 * 7, rel=1e-6)


def test_two_rows_a_whole_orbit_apart_are_uncertain_by_about_its_size():
    seconds = np.array([0, 2 * np.pi])
    (error_m,) = Rows(seconds, *scenes.circle(seconds, 1, 1), 2).errors()
    assert 1 < error_m < 2


def test_burn_on_a_row_is_named_by_that_row():
    runs = line((0, 5, 0), 1200, with_velocities=False)
    assert [(own.first_row, own.last_row) for own in runs.flaws] == [(20, 20)]


def test_sparse_rows_are_named_with_no_less_than_the_true_error():
    runs = circle(0.3, 20, 2, True)
    (flaw,) = runs.flaws
    middles = 0.3 * (np.arange(19) + 0.5)
    true_m = np.abs(np.linalg.norm(runs.at(1e3 * middles)[0], axis=1) - 2e6).max()
    assert (flaw.first_row, flaw.last_row) == (0, 19)
    assert float(re.search(r"to (\d+) m", flaw.problem)[1]) == near(true_m, rel=0.05)


def test_velocities_that_disagree_with_the_positions_are_left_out_and_their_error_is_given():
    positions = np.outer(SECONDS, VELOCITY)
    runs = SmoothRuns(Rows(SECONDS, positions, np.tile(VELOCITY + np.array([0, 0.3, 0.4]), (40, 1)), 8), True)
    assert runs.velocity_error_m_s == near(0.5, rel=1e-6)
    assert runs.at(np.array([1103.0]))[0][0] == pytest.approx(1103 * VELOCITY, abs=1e-6)


@pytest.mark.parametrize(("error_m_s", "is_left_out"), [(1.753, False), (1.757, True)])
def test_velocities_of_two_rows_may_miss_by_a_quarter_of_the_step_and_five_centimetres(error_m_s, is_left_out):
    rows = Rows(SECONDS[:2], np.outer(SECONDS[:2], VELOCITY), np.tile([7, error_m_s, 0], (2, 1)), 2)
    assert bool(SmoothRuns(rows, True).velocity_error_m_s) == is_left_out


@pytest.mark.parametrize(("short_s", "is_noted"), [(0.9, False), (1.1, True)])
def test_oem_whose_rows_end_over_a_second_early_may_be_cut_short(save, caplog, short_s, is_noted):
    seconds = 10 * np.arange(10.0)
    oem.read_states(
        save("a.oem", oem_text(seconds, *scenes.circle(seconds), STOP_TIME=(EPOCH + 90 + short_s).iso()))
    )
    assert ("cut short" in caplog.text) == is_noted


def test_oems_useable_time_keeps_the_rows_on_its_ends_and_gains_one_between_rows(save):
    seconds = 10 * np.arange(10.0)
    for first_s, last_s, expected in ((20, 45, [20, 30, 40, 45]), (15, 40, [15, 20, 30, 40])):
        useable = {"USEABLE_START_TIME": (EPOCH + first_s).iso(), "USEABLE_STOP_TIME": (EPOCH + last_s).iso()}
        (table,) = oem.read_states(save("a.oem", oem_text(seconds, *scenes.circle(seconds), **useable)))
        assert table.states == pytest.approx(np.hstack(scenes.circle(np.array(expected, float))), abs=1e-3)


@pytest.mark.parametrize(("step_days", "first", "last"), [(1, -5, 7), (3, -9, 11)])
def test_vex_eop_are_taken_within_five_days_and_two_more_rows_of_a_sparse_table(
    monkeypatch, step_days, first, last
):
    kept = []

    def days(_, is_wanted):
        kept.extend(own for own in range(-20, 20) if is_wanted(Epoch(EPOCH.mjd + own), 86400 * step_days))
        raise StopIteration

    monkeypatch.setattr(geometry, "_eop_days", days)
    with pytest.raises(StopIteration):
        geometry._eop(SimpleNamespace(observations=[SimpleNamespace(start=EPOCH, duration_s=86400)]))
    assert kept == list(range(first, last + 1))


@pytest.mark.parametrize(("step_s", "is_refused"), [(0.79, False), (0.81, True)])
def test_ut1_may_change_by_five_milliseconds_a_day_beyond_three_tenths_of_a_second(step_s, is_refused):
    with pytest.raises(InputError, match="UT1 jumps") if is_refused else nullcontext():
        EopTable.from_rows([[57407, 0, 0, 0.4], [57507, 0, 0, 0.4 - step_s]])
