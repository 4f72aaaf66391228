"""The coarse searches against direct sums. A fit that follows them would mend their faults."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import signal

from fringefit import fit_fringes, search
from fringefit.broadband import fit, grid
from fringefit.broadband.model import MBD, BandModel, FringeModel
from fringefit.inputs.settings import Settings
from tests.fringefit.baselines import bands_of, first_baseline
from tests.fringefit.rows import turned
from tests.fringefit.test_error_terms import EDGES_HZ, ONE_VALUE, SKY_HZ, TIME_S, fringe, scan_of
from tests.numeric import near, noise


def test_rate_grid_spans_its_window_and_its_transform_is_nearly_the_direct_sum():
    time_s = 2 * np.arange(-3, 9) + 0.3
    weights = np.array([0, 0, 1, 1, 0, 1, 1, 1, 1, 1, 1, 0])
    baseline = SimpleNamespace(
        scan=SimpleNamespace(t_int_s=2.0), time_s=time_s, settings=Settings(rate_window=(-1e-11, 3e-11))
    )
    rates = search.RateGrid.over(baseline, weights, 8e9, 4)
    assert (rates.rates[0], rates.rates[-1], rates.step) == near((-1e-11, 3e-11, 4e-11 / 24))
    assert rates.description() == "rates from -10 to 30 ps/s"
    values = weights * turned(7.3e9 * 1.1e-11 * time_s)
    direct = turned(-7.3e9 * np.outer(rates.rates, time_s)) @ values
    assert np.abs(rates.transform(values, 7.3e9) - direct).max() < 1.8  # of 8, for a rate half a cell off


def test_delay_grid_is_one_ambiguity_or_a_narrower_window_or_16_cycles_of_the_nearest_pair():
    for ambiguity_s, window, ends_ns in (
        (1e-7, None, (-50, 50)), (1e-7, (2e-8, 11e-8), (20, 110)), (1e-7, (2e-8, 13e-8), (-50, 50)),
        (math.inf, None, (-800, 800)),
    ):  # fmt: skip
        delays_s, _ = search.delay_grid(EDGES_HZ, ambiguity_s, window, 4)
        assert 1e9 * delays_s[[0, -1]] == near(ends_ns)
        assert 0.85 < np.diff(delays_s)[0] * 4 * 30e6 < 1.001


@pytest.mark.parametrize(("off_hz", "ambiguity_s"), [(10e3, 1e-7), (40e3, None)])
def test_frequencies_may_be_off_their_grid_by_a_thousandth_of_a_step(off_hz, ambiguity_s):
    found_s = search.ambiguity(EDGES_HZ + np.array([0, 0, off_hz]))
    assert found_s == near(1e-7, rel=1e-3) if ambiguity_s else found_s > 2e-7


def test_peaks_are_refined_wrapped_into_the_grid_and_counted_once():
    delays_s = np.linspace(-50e-9, 50e-9, 25)
    peaks = search.delay_peaks(turned(EDGES_HZ * 51e-9), EDGES_HZ, delays_s, 1e-7)
    assert (peaks.delays_s[0], peaks.heights[0]) == near((-49e-9, 3), rel=1e-4)
    assert len(peaks.delays_s) == 3
    narrow = search.delay_peaks(turned(EDGES_HZ * 51e-9), EDGES_HZ, 0.9 * delays_s + 4e-9, 1e-7)
    assert narrow.delays_s[0] == near(49e-9)
    far = search.delay_peaks(turned(EDGES_HZ * 91e-9), EDGES_HZ, 0.3 * delays_s + 75e-9, 1e-7)
    assert far.delays_s[0] == near(90e-9)
    assert search.vertex(*-((np.arange(-1, 2) - 0.3) ** 2)) == near(0.3)


def test_coarse_search_has_the_direct_sum_in_each_cell_and_finds_the_highest(monkeypatch):
    seen = []
    monkeypatch.setattr(fit, "search_grid", lambda *own: seen.append(own) or grid.search_grid(*own))
    values = 0.01 * fringe(730e-9, 2e-11)
    fit_fringes(scan_of(values), threads=1)
    bands, own = seen[0]
    assert 0.4 < np.diff(own.sbds_s)[0] * 4 * 4e6 / 2 < 1.01
    assert "-2 to 2" in own.description()
    monkeypatch.setattr(grid, "_CELLS_AT_ONCE", 1000)
    cell = grid.search_grid(bands, own)
    rate, sbd_s = own.rates.rates[cell.rate], own.sbds_s[cell.sbd]
    mbd_s = own.mbds_s[cell.mbd] + sbd_s * own.follows_sbd
    middles_hz = EDGES_HZ[:, None, None] + 2e6
    turns = middles_hz * mbd_s + (SKY_HZ[:, None] - middles_hz) * sbd_s + SKY_HZ[:, None] * rate * TIME_S[:, None]
    assert cell.height == near(ONE_VALUE**2 * abs(np.sum(values * turned(-turns))), rel=0.06)
    assert cell.height > 0.8 * ONE_VALUE**2 * 0.01 * values.size
    times_s = 8030e6 * own.rates.span * TIME_S.std()
    assert own.searched(bands) == near([times_s, 4e-6 * SKY_HZ[0].std(), 1e-7 * EDGES_HZ.std()], rel=0.01)


def test_frequencies_must_also_keep_to_their_grid_within_the_hertz_that_are_given():
    off_hz = EDGES_HZ + np.array([0, 0, 10e3])
    assert [search.ambiguity(off_hz, within_hz=own) < 2e-7 for own in (2.5e3, 4.5e3)] == [False, True]


def test_coarse_search_of_bands_on_no_grid_gives_the_delay_from_the_single_band_one():
    sky_hz = SKY_HZ[0] + 1e7 * np.array([[0], [1], [math.e], [math.pi + 1], [7.0711]])
    baseline = first_baseline(
        scan_of(0.01 * turned(sky_hz * 1.3e-6)[:, None], sky_hz=sky_hz), sbd_window_s=(1e-6, 2e-6)
    )
    bands = bands_of(baseline)
    own = grid.SearchGrid.of(baseline, bands, math.inf)
    cell = grid.search_grid(bands, own)
    assert own.sbds_s[cell.sbd] + own.mbds_s[cell.mbd] == pytest.approx(1.3e-6, abs=2e-9)
    assert own.description().startswith("searched delays from 1 to 2 us")


@pytest.mark.parametrize(("last_ns", "is_on_edge"), [(60, True), (120, False)])
def test_last_cell_is_an_edge_only_of_a_window_that_is_under_an_ambiguity(last_ns, is_on_edge):
    baseline = first_baseline(scan_of(0.01), mbd_window_s=(0, 1e-9 * last_ns))
    own = grid.SearchGrid.of(baseline, bands_of(baseline), 1e-7)
    assert grid.is_on_edge(grid.Cell(1, mbd=len(own.mbds_s) - 1), own, baseline, 1e-7) == is_on_edge


def test_trial_delays_of_the_coarse_search_have_the_direct_sum_without_any_loss():
    scan = scan_of(0.01 * noise(3, 1, 16))
    baseline = first_baseline(replace(scan, bands=(replace(scan.bands[0], lo_hz=8e9),)), rate_window=(0, 0))
    (band,) = bands_of(baseline)
    own = replace(grid.SearchGrid.of(baseline, [band], math.inf), sbds_s=np.arange(-32, 33) / (4 * 4e6))
    ((_, cells),) = grid.grid_cells([band], own)
    direct = turned(-np.outer(own.sbds_s, SKY_HZ[0] - 8e9)) @ band.values.sum(axis=0)
    assert cells[0, 0] == near(direct, rel=1e-4)


def test_every_peak_is_found_on_a_grid_with_three_cells_to_each():
    frequency_hz = 8e9 + 1e7 * np.array([0, 1, 9, 10])
    dense = np.abs(turned(np.outer(np.linspace(-50e-9, 50e-9, 2001), frequency_hz)).sum(axis=1))
    places, _ = signal.find_peaks(dense, height=1)
    peaks = search.delay_peaks(np.ones(4), frequency_hz, search.delay_grid(frequency_hz, 1e-7, None, 3)[0], 1e-7)
    assert peaks.heights[peaks.heights > 1] == near(np.sort(dense[places])[::-1], rel=1e-3)


def test_delay_grid_of_a_very_long_ambiguity_is_cut_to_65_536_steps():
    delays_s, span_s = search.delay_grid(EDGES_HZ, 1.0, None, 4)
    assert (len(delays_s) - 1, span_s) == near((65_536, 65_536 / (4 * 30e6)))


def test_fit_of_bands_on_no_grid_starts_on_the_true_peak_and_ends_there(monkeypatch):
    starts, climb = [], FringeModel.gauss_newton
    monkeypatch.setattr(FringeModel, "gauss_newton", lambda own, start: starts.append(start) or climb(own, start))
    sky_hz = SKY_HZ[0] + 1e7 * np.array([[0], [1], [math.e], [math.pi + 1], [7.0711]])
    (row,) = fit_fringes(scan_of(0.01 * turned(sky_hz * 1.3e-6)[:, None], sky_hz=sky_hz), threads=1)
    assert starts[0][MBD] == pytest.approx(1.3e-6, abs=1 / (4 * 70e6))
    assert (row.residual_delay_s, row.status) == (near(1.3e-6, rel=1e-6), "ok")


def test_gauss_newton_converges_quadratically(monkeypatch):
    """The start is a quarter of a radian off, which is 28 errors."""
    model = FringeModel(bands_of(first_baseline(scan_of(0.01 * fringe(20e-9)))), 8e9, 1.0)
    tried, sums = [], BandModel.sums
    monkeypatch.setattr(BandModel, "sums", lambda own, at: tried.append(at[MBD]) or sums(own, at))
    model.gauss_newton(np.array([0, 23e-9, 20e-9, 0]))
    misses_s = np.abs(np.array(tried[::3]) - 20e-9)
    assert misses_s[1] < 0.05 * misses_s[0]
    assert len(misses_s) <= 4
