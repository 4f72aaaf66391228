"""The ionosphere's search and what the phase cal adds to errors, on visibilities without noise."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage, special, stats

from correlator import PhaseCal
from delaymodel import Piecewise
from fringefit import fit_fringes
from fringefit.broadband.grid import SearchGrid
from fringefit.broadband.ionosphere import DtecFinder
from fringefit.broadband.model import DTEC, MBD, RATE, SBD, FringeModel, dispersion
from fringefit.calibration.combs import comb_level, combs_of
from fringefit.calibration.phase_cal import Calibrator
from fringefit.inputs.adhoc import FlagTable, days_into_year
from tests.fringefit import vgos
from tests.fringefit.baselines import bands_of, calibration_of, first_baseline, shape_of
from tests.fringefit.rows import turned
from tests.fringefit.test_error_terms import EDGES_HZ, TIME_S, scan_of
from tests.numeric import near, noise

FEW_HZ = vgos.EDGES_HZ.reshape(4, 8)[:, [0, 1, 3, 7]].ravel()
MIDDLES_HZ = FEW_HZ - 20e6  # of the channels
DISPERSION = -vgos.RAD_HZ_PER_TECU / MIDDLES_HZ
SLOPE, _ = LINE = np.polyfit(MIDDLES_HZ, DISPERSION, 1)
CURVE = DISPERSION - np.polyval(LINE, MIDDLES_HZ)


def quiet(delay_s, dtec, snr, products=("XX",), **options):
    """With aligned feeds, and too few channels to show that there is no noise. `snr` is that of one product."""
    options = {"hour_angles_deg": (0, 0), "edges_hz": FEW_HZ, "products": products, "channels": 4} | options
    scan = vgos.scan(delay_s, dtec, 1e9, **options)
    bands = [replace(band, vis=band.vis * math.sqrt(2) * snr / 1e9) for band in scan.bands]
    return replace(scan, bands=tuple(bands))


@pytest.fixture
def search(monkeypatch):
    """Fits a scan, and gives its row and its finder."""
    seen, search_grid = [], DtecFinder.search_grid
    monkeypatch.setattr(DtecFinder, "search_grid", lambda own: seen.append(own) or search_grid(own))
    return lambda scan, **options: (fit_fringes(scan, threads=1, **{"ionosphere": 100} | options)[0], seen[0])


def test_grid_starts_within_a_radian_of_the_truth(search):
    row, finder = search(quiet(47.3e-9, -90, 50, rate=3e-12))
    assert (row.residual_delay_s, row.residual_sbd_s, row.dtec_tecu) == near((47.3e-9, 47.3e-9, -90), rel=1e-3)
    _, start = finder.search_grid()
    assert abs(start[DTEC] + 90) * CURVE.std() < 1
    apparent_s = start[MBD] - 47.3e-9 + SLOPE / (2 * np.pi) * (start[DTEC] + 90)
    assert abs(math.remainder(apparent_s, 31.25e-9)) * 2 * np.pi * MIDDLES_HZ.std() < 1
    assert (start[SBD], 1e3 * start[RATE]) == pytest.approx((47.3e-9, 3e-9), abs=4e-9)
    assert finder.searched == near(200 * CURVE.std() / (2 * np.pi), rel=0.01)
    assert finder.is_beyond(np.array([103.9, 104.1, -103.9, -104.1]), 1).tolist() == [False, True, False, True]


@pytest.mark.parametrize(("snr", "trust"), [(10, 1), (20, 0.25)])
def test_chance_of_a_wrong_peak_is_bayes_sum_over_the_plane_of_delay_and_dtec(search, snr, trust):
    """The single-band delay is a prior with Student's tails, and a peak outside the window is e⁵ times rarer."""
    _, finder = search(quiet(7e-9, 30, snr))
    choice = finder.highest(finder.search_grid()[1])
    slopes = np.c_[2e-9 * np.pi * (MIDDLES_HZ - MIDDLES_HZ.mean()), CURVE]
    apparent_ns, dtecs = np.linspace(-15.625, 15.625, 1001), np.arange(-430, 370, 2.0)
    plane = np.abs(np.exp(1j * np.outer(dtecs, CURVE)) @ np.exp(1j * np.outer(slopes[:, 0], apparent_ns))) / 16
    rows, columns = np.nonzero((plane == ndimage.maximum_filter(plane, 3)) & (plane > 0.75))
    around = np.stack(np.meshgrid(np.linspace(-0.02, 0.02, 41), np.linspace(-1.3, 1.3, 41)), -1).reshape(-1, 2)
    heights = np.abs(
        np.exp(1j * np.c_[apparent_ns[columns], dtecs[rows]] @ slopes.T) @ np.exp(1j * slopes @ around.T) / 16
    )
    (apparent_ns, dtecs), heights = (
        (np.c_[apparent_ns[columns], dtecs[rows]] + around[heights.argmax(1)]).T,
        heights.max(1),
    )
    delays_ns = (apparent_ns - 1e9 * SLOPE / (2 * np.pi) * dtecs + 15.625) % 31.25 - 15.625
    odds = np.exp(50 * (heights**2 - 1)) * stats.t.pdf(delays_ns / math.hypot(20, 2.5), 5)
    odds *= np.exp(-5 * (np.abs(dtecs + 30) > 100 + 4 / (10 * CURVE.std())))
    assert finder.wrong_probability(choice, np.full(16, trust)) == near(1 - odds.max() / odds.sum(), rel=0.03)
    if trust == 1:
        assert choice.log_likelihoods[0] == near(50 * (choice.runner_up**2 - 1), rel=0.01)
        assert np.abs(heights - choice.runner_up).min() < 0.002
        second, best = np.sort(odds)[-2:]
        assert choice.log_likelihoods[0] + choice.log_priors[0] == pytest.approx(math.log(second / best), abs=0.05)


def test_narrow_window_of_the_multi_band_delay_holds_with_the_ionosphere(search, tmp_path):
    (tmp_path / "cf").write_text("pc_mode manual mb_win 0.040 0.050 ion_win -60 60 ion_npts 9")
    row, _ = search(quiet(47.3e-9, 20, 50), control=tmp_path / "cf", ionosphere=False)
    assert (row.residual_delay_s, row.dtec_tecu) == near((47.3e-9, 20), rel=5e-3)


def finder_of(scan, ambiguity_s=31.25e-9, **settings):
    baseline = first_baseline(scan, **{"dtec_window": (-100, 100)} | settings)
    bands = bands_of(baseline)
    model = FringeModel(bands, 3e9, 1.0, [dispersion(band, True) for band in bands])
    grid = SearchGrid.of(
        replace(baseline, settings=replace(baseline.settings, mbd_window_s=None)), bands, ambiguity_s
    )
    return DtecFinder(model, grid, ambiguity_s, baseline.settings)


def test_trials_are_half_a_radian_apart_and_points_within_0_7_are_one_peak():
    finder = finder_of(quiet(0, 0, 50))
    assert np.diff(finder._trials((-900, 900)))[0] * CURVE.std() == near(0.5, rel=0.03)
    radians = np.array([0.67, 0.73])
    dtecs = radians / CURVE.std()
    assert finder._is_same(-SLOPE / (2 * np.pi) * dtecs, dtecs).tolist() == [True, False]
    assert finder._is_same(radians / (2 * np.pi * MIDDLES_HZ.std()), np.zeros(2)).tolist() == [True, False]


@pytest.mark.parametrize(("last_ns", "is_narrow"), [(50, True), (80, False)])
def test_peaks_prior_has_students_tails_and_heeds_both_windows(last_ns, is_narrow):
    """A window of the multi-band delay counts if it is under an ambiguity, and a tenth of a cycle is allowed."""
    finder = finder_of(quiet(0, 0, 50), mbd_window_s=(40e-9, 1e-9 * last_ns))
    delays_s = np.r_[41e-9, 49e-9, 50e-9 + np.array([0.09, 0.11]) / MIDDLES_HZ.std()]
    found = finder._log_priors(delays_s, np.array([0, 110, 0, 0]), 38e-9, 1.0)
    expected = stats.t.logpdf(delays_s, 5, 38e-9, math.hypot(20e-9, 2.5e-9)) - [0, 5, 0, 0]
    assert found[1:3] - found[0] == near(expected[1:3] - expected[0], rel=1e-6)
    assert (found[3] < -1e6) == is_narrow
    assert finder._wrapped(np.array([72.25e-9])) == near([41e-9 if is_narrow else 9.75e-9])


@pytest.mark.parametrize("dtec", [-215, 215])
def test_dtec_just_beyond_a_wide_window_is_found_on_either_side(dtec):
    finder = finder_of(quiet(7e-9, dtec, 50, times=2), dtec_window=(-200, 200))
    found = finder._peaks(np.array([0, 7e-9, 7e-9, 0, dtec]), np.ones(16))
    assert (found.dtecs[0], found.delays_s[0], found.log_likelihoods[0]) == near((dtec, 7e-9, 50**2 / 2), rel=1e-3)


def test_bands_on_no_grid_are_searched_around_their_single_band_delay(monkeypatch):
    monkeypatch.setattr("fringefit.broadband.grid._CELLS_AT_ONCE", 1000)
    edges_hz = 3e9 + 6e8 * (np.arange(10) + 0.3 * np.sin(np.arange(10) ** 2))
    finder = finder_of(quiet(44e-9, 60, 50, rate=1e-11, edges_hz=edges_hz), math.inf)
    _, start = finder.search_grid()
    assert (start[MBD], start[DTEC], start[RATE]) == near((44e-9, 60, 1e-11), rel=0.25)
    assert start[MBD] == near(44e-9, rel=0.03)
    true = np.array([44e-9, 44e-9, 1e-11, 60])
    assert finder._model.gauss_newton(start)[0][1:] == near(true, rel=1e-3)
    choice = finder.highest(start)
    assert choice.parameters[1:] == near(true, rel=1e-3)
    assert finder.wrong_probability(choice, np.ones(10)) < 1e-3
    with_rival = replace(choice, log_likelihoods=(-4.0,), log_priors=(3.0,))
    assert finder.wrong_probability(with_rival, np.full(10, 0.25)) == near(special.expit(3 - 1))


def test_sum_of_two_hands_has_half_the_noise_and_takes_the_mean_of_the_bandpass():
    scan = quiet(7e-9, 0, 50, ("XX", "YY"), edges_hz=FEW_HZ[:1])
    one, both = (first_baseline(scan, products=(own,)) for own in ("XX", "I"))
    bowl = shape_of(lambda offsets_hz: 0.3 * (offsets_hz / 16e6) ** 2)
    for baseline, share in ((one, 1), (both, 0.5)):
        parts = tuple(calibration_of(part.baseline) for part in baseline.parts)
        (found,) = bands_of(baseline, calibration_of(baseline, 0.2, shapes=(bowl,), parts=parts))
        assert found.calibrated / found.time_weights[:, None] == near(one.bands[0].vis * np.exp(0.3j), rel=3e-3)
        assert (found.band.noise, *found.band.weight) == near((share * one.bands[0].noise, *[1] * 8))
        assert np.abs(found.band.vis) == near(np.abs(one.bands[0].vis), rel=1e-5)


def with_combs(tones, values, amplitude=0.5):
    """At the second station, with tones this many MHz above each edge. `values` are [band, time, tone]."""
    scan = scan_of(amplitude)
    combs = [PhaseCal(edge + 1e6 * np.array(tones), own) for edge, own in zip(EDGES_HZ, values, strict=True)]
    bands = [replace(band, phase_cal={(1, "R"): comb}) for band, comb in zip(scan.bands, combs, strict=True)]
    return replace(scan, bands=tuple(bands))


def wobbling(sigma, tones):
    """The amplitudes change as the median of noise with this deviation in each part does."""
    wobble = sigma * math.sqrt(math.log(2)) * np.cos(np.pi * np.arange(8))
    return 0.02 * np.broadcast_to(1 + wobble[:, None], (3, 8, tones)).astype(complex)


@pytest.mark.parametrize("mode", ["normal", "ap_by_ap", "multitone"])
def test_error_from_a_comb_is_that_of_a_line_through_its_tones(mode):
    tones = [0.1, 1.1, 2.1]
    scan = with_combs(tones, wobbling(0.05, 3))
    without, found = (fit_fringes(scan, pcal=own, threads=1)[0] for own in ("off", mode))
    design = np.c_[np.ones(3), np.subtract(tones, 2)]
    in_a_band = 0.05**2 / 8 * (np.linalg.inv(design.T @ design)[0, 0] if mode == "multitone" else 1)
    lever_hz2 = np.sum((EDGES_HZ - EDGES_HZ.mean()) ** 2)
    added = found.delay_error_s**2 - without.delay_error_s**2
    assert added == near(in_a_band / (4 * np.pi**2 * lever_hz2), rel=0.1)


def test_two_hands_halve_the_variance_that_their_combs_add():
    scan = quiet(0, 0, 3000, ("XX", "YY"))
    bands = []
    for band in scan.bands:
        comb = PhaseCal(band.lower_hz + np.array([2e6, 7e6]), wobbling(0.05, 2)[0])
        bands.append(replace(band, phase_cal={(1, "X"): comb, (1, "Y"): comb}))
    scan = replace(scan, bands=tuple(bands))
    for mode in ("normal", "multitone"):
        one, both = (fit_fringes(scan, products=own, pcal=mode, threads=1)[0] for own in ("XX", "I"))
        for name in ("delay_error_s", "sbd_error_s", "rate_error", "station2_error_s"):
            assert getattr(both, name) ** 2 == near(getattr(one, name) ** 2 / 2, rel=0.01), name


@pytest.mark.parametrize(("snr", "is_applied"), [(7.3, True), (6.7, False)])
def test_comb_is_applied_from_an_snr_of_seven_in_a_band(snr, is_applied):
    values = wobbling(math.sqrt(24) / snr, 3) * 1j
    (row,) = fit_fringes(with_combs([0.5, 1.5, 2.5], values), threads=1)
    assert abs(row.phase_deg) == pytest.approx(90 * is_applied, abs=1)


def test_single_tones_drift_is_taken_out_as_a_rate():
    drift = turned(EDGES_HZ[:, None, None] * 1e-12 * TIME_S[:, None])
    scan = with_combs([0.1], drift * (0.02 + 1e-5 * noise(3, 8, 1)))
    found, each = (fit_fringes(scan, pcal=own, threads=1)[0].residual_rate for own in ("normal", "ap_by_ap"))
    assert (found, each) == near((-1e-12, -1e-12), rel=0.01)


def test_flags_bits_are_the_sidebands_of_ll_rr_lr_and_rl_and_days_count_from_zero():
    table = FlagTable(np.array([1.0, 2, 3]), np.array([[0, 1 << 5], [0, 1 << 2], [0, 0]]))
    days = np.array([0.5, 1.5, 2.5, 3.5])
    assert table.keeps(days, 1, "XY", True).tolist() == [True, True, False, True]
    assert table.keeps(days, 1, "RR", False).tolist() == [True, False, True, True]
    assert days_into_year(scan_of(0))[1] == near(19 + 1.5 / 86400, rel=1e-12)


def test_tone_that_the_stations_doppler_shift_puts_under_a_spacecrafts_is_left_out():
    values = wobbling(0.01, 3) * np.array([1, np.exp(0.3j), 1])
    scan = replace(with_combs([0.5, 1.5, 2.5], values), delays={"B": Piecewise.single(0, 1e-5)})
    calibration = Calibrator([(8001.40e6, 8001.44e6)]).calibration(first_baseline(scan))
    assert calibration.corrections[0].phase == pytest.approx(np.zeros(8), abs=1e-3)


def test_comb_has_the_weights_of_its_autocorrelation_and_at_most_all_of_the_bands_power():
    scan = with_combs([0.5, 1.5], wobbling(1e-4, 2))
    scan.bands[0].weight[:3, 2] = 0.5
    comb, *_ = combs_of(first_baseline(scan), 1)
    assert comb.weights.tolist() == [0.5] * 3 + [1] * 5
    assert comb_level([comb], 1.0) == near(4e6 / 2)


@pytest.mark.parametrize(("lo_hz", "left_mhz"), [(8000e6, [8002, 8003]), (8004e6, [8001, 8003])])
def test_tone_mask_counts_a_tone_at_zero_frequency_only_in_an_upper_sideband(lo_hz, left_mhz):
    scan = with_combs([1, 2, 3], wobbling(0.01, 3))
    (comb,) = combs_of(first_baseline(replace(scan, bands=(replace(scan.bands[0], lo_hz=lo_hz),))), 1)
    assert (comb.masked(0b10).frequency_hz / 1e6).tolist() == left_mhz


@pytest.mark.parametrize(("snr", "is_sidelobe"), [(4.5, True), (6, False)])
def test_sidelobe_within_the_window_outweighs_only_a_weak_fringe_beyond_it(monkeypatch, snr, is_sidelobe):
    """Each peak's prior is Student's, about the single-band delay, and e⁵ times less beyond the window."""
    finder = finder_of(quiet(7e-9, -140, snr, times=2))
    climbs, climb = [], finder._model.gauss_newton
    monkeypatch.setattr(finder._model, "gauss_newton", lambda own: climbs.append((own, *climb(own))) or climb(own))
    choice = finder.highest(np.array([0, 7e-9, 7e-9, 0, -140]))
    starts, peaks, heights = map(np.array, zip(*climbs, strict=True))
    assert starts[:, SBD] == pytest.approx(peaks[:, SBD], abs=3e-10)
    apart_ns = (1e9 * peaks[:, MBD] - 7 + 15.625) % 31.25 - 15.625
    log_priors = stats.t.logpdf(apart_ns / math.hypot(20, 2.5), 5) - 5 * (np.abs(peaks[:, DTEC]) > 125)
    best, *others = np.argsort(-log_priors - heights**2 / (2 * finder._model.noises[:, 0, 0].sum()))
    assert choice.parameters[DTEC] == near(peaks[best, DTEC])
    assert (abs(choice.parameters[DTEC]) < 125) == is_sidelobe
    assert choice.log_priors == pytest.approx(log_priors[others] - log_priors[best], abs=5e-3)


def test_starts_that_climb_to_one_peak_leave_it_no_rival(monkeypatch):
    finder = finder_of(quiet(7e-9, 30, 6, times=2))
    true = np.array([0, 7e-9, 7e-9, 0, 30])
    peak = finder._model.gauss_newton(true)
    assert finder.highest(true).log_likelihoods
    monkeypatch.setattr(finder._model, "gauss_newton", lambda _: peak)
    assert not finder.highest(true).log_likelihoods


@pytest.mark.parametrize(("sigmas", "log_prior"), [(3, 0), (5.5, -5)])
def test_peak_is_beyond_the_window_from_four_errors_of_its_dtec(sigmas, log_prior):
    dtec = 100 + sigmas / (20 * CURVE.std())
    found = finder_of(quiet(7e-9, dtec, 20, times=2))._peaks(np.array([0, 7e-9, 7e-9, 0, dtec]), np.ones(16))
    assert found.log_priors[0] == pytest.approx(log_prior, abs=0.01)


@pytest.mark.parametrize("apparent_s", [8e-9, 15.625e-9])
def test_peak_that_the_ionosphere_moves_out_of_a_narrow_window_is_found_once_even_at_half_a_cycle(apparent_s):
    delay_s = apparent_s - 190 * SLOPE / (2 * np.pi)
    windows = {"dtec_window": (-200, 200), "mbd_window_s": (delay_s - 3e-9, delay_s + 3e-9)}
    finder = finder_of(quiet(delay_s, 190, 50, times=2), **windows)
    found = finder._peaks(np.array([0, delay_s, delay_s, 0, 190]), np.ones(16))
    (place,) = np.flatnonzero(found.log_likelihoods > 0.999 * 50**2 / 2)
    assert (found.delays_s[place], found.dtecs[place]) == near((delay_s, 190), rel=1e-3)


def test_last_byte_of_a_flag_files_line_serves_all_further_channels(tmp_path):
    (tmp_path / "flags").write_text("1.0 FF00\n3.0 FFFF\n")
    table = FlagTable.read(tmp_path / "flags")
    assert [table.keeps(np.array([2.0]), own, "RR", False).item() for own in (0, 1, 99)] == [True, False, False]
