import numpy as np
import pytest

from delaymodel import Epoch
from positioning.calibration.delta_dor import quasar_offsets
from positioning.observations import Observations
from positioning.orbit.arcs import windows
from positioning.orbit.schema import ArcsEntry
from positioning.orbit.state import orbit_axes
from positioning.orbit.tables import seams, steps

HOUR = 3600.0


def spans(hours, burns=(), **arcs):
    found = windows(HOUR * np.asarray(hours), list(burns), ArcsEntry(**arcs) if arcs else None, 0.0)
    return [(window.start / HOUR, window.stop / HOUR) for window in found]


def test_arcs_of_18_hours_overlap_by_2():
    assert spans(np.arange(51), length="18 h", overlap="2 h") == [(0, 18), (16, 34), (32, 50)]


def test_a_short_remnant_joins_the_arc_before_it():
    assert spans(np.arange(37), length="18 h", overlap="2 h") == [(0, 18), (16, 36)]


def test_arcs_without_observations_are_passed_over():
    assert spans([0, 0.5, 1, 6, 7], length="1 h", every="2 h") == [(0, 1), (6, 7)]


def test_orbits_end_and_begin_at_a_manoeuvre():
    before, after = windows(np.array([0.0, 1000, 5000, 6000]), [(2000.0, 2100.0)], None, 0.0)
    assert (before.stop, before.reach[1], after.reach[0], after.start) == (1000, 2000, 2100, 5000)


def test_overlapping_arcs_hand_over_in_the_middle():
    assert seams([(0, 18), (16, 34)], [(-1, 21), (15, 37)]) == [(-1, 17), (17, 37)]


def test_arcs_hand_over_where_both_reach_and_leave_a_gap_where_neither_does():
    found = seams([(0, 10), (20, 30), (40, 50), (60, 70)], [(-1, 19), (18, 31), (39, 59), (51, 71)])
    assert found == [(-1, 18), (18, 31), (39, 55), (55, 71)]


def test_arcs_may_overlap_by_nine_tenths():
    assert spans([0, 11], length="10 h", overlap="9 h") == [(0, 10), (1, 11)]


@pytest.mark.parametrize("seconds", [0.5, 100.0, 100.001, -1234.0])
def test_no_step_of_an_oem_is_tiny(seconds):
    times = steps(seconds, 10.0)
    assert (times[0], times[-1]) == (0, seconds)
    assert np.abs(np.diff(times)).min() >= np.abs(np.diff(times)).max() / 2


def test_the_axes_are_radial_transverse_and_normal():
    assert orbit_axes(np.array([0, 5.0, 0, 0, 1, 2])).tolist() == [[0, 1, 0], [0, 0, 1], [1, 0, 0]]


def test_quasar_offsets_follow_a_drifting_clock_between_and_just_beyond_the_quasars():
    seconds, quasar = np.array([0, 100, 400, 500, 9000]), np.array([True, False, True, False, False])
    ends = {"station1": list("AABAA"), "station2": list("BBABB")}
    rows = Observations.of(Epoch(55000), seconds, source="X", **ends)
    rows, parts = quasar_offsets(rows, quasar, ~quasar, 1800.0)
    clock = {"quasar delay A-B 0": 7.0, "quasar delay A-B 1": 11.0}
    assert sum(part.times(clock) for part in parts) == pytest.approx([7, 8, -11, 12, 0])
    assert rows.reason.tolist() == ["", "", "", "", "no quasar within 1800 s"]
