"""The weights and errors of tones, against dense least squares, sampled voltages and known signals."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, signal, special, stats

from correlator.visibilities.model import Acquisition
from fringefit import fit_fringes, residuals
from fringefit.calibration.corrections import Correction, Noise
from fringefit.inputs.settings import Settings
from fringefit.tones import delay, dor
from fringefit.tones.fit import _holds
from fringefit.tones.station import station_tones
from fringefit.tones.tone import Tone
from tests.fringefit.baselines import shape_of
from tests.fringefit.rows import TIME_S, TONES_HZ, fringe_of, lines_of, turned
from tests.fringefit.test_error_terms import EDGES_HZ, ONE_VALUE, scan_of
from tests.fringefit.tone_scenes import (
    AMPLITUDES,
    BLANK,
    band_of,
    baseline_of,
    equal_tones,
    fitted,
    series_of,
    tone_in_band,
)
from tests.numeric import near, noise


def test_errors_of_unequal_tones_are_those_of_least_squares():
    frequency_hz = np.repeat(TONES_HZ, 24)
    design = np.c_[
        np.ones(96),
        2e-9 * np.pi * (frequency_hz - TONES_HZ[1]),
        2e-12 * np.pi * frequency_hz * np.tile(TIME_S + 5, 4),
    ]
    covariance = np.linalg.inv(design.T * np.repeat(1e7 * AMPLITUDES**2, 24) @ design)
    fringe = fitted()
    found = (fringe.phase_error, 1e9 * fringe.delay_error_s, 1e12 * fringe.rate_error)
    assert found == near(np.sqrt(np.diag(covariance)), rel=1e-3)
    assert (fringe.delay_s, fringe.phase, fringe.snr) == near(
        (12e-9, 0.2 * np.pi, math.sqrt(24e7 * 46e-4)), rel=1e-3
    )
    thermal = np.outer([0.2, 0.5], 1 / (24e7 * AMPLITUDES**2))
    assert np.diagonal(fringe.station_covariances, axis1=1, axis2=2) == near(thermal, rel=1e-3)


def test_amplitude_is_restored_for_what_a_turning_fringe_loses():
    fringe = fitted(rate=4e-11)
    assert (fringe.amplitude, fringe.rate) == near((AMPLITUDES.mean(), 4e-11), rel=1e-4)


def test_disturbed_phases_weigh_less_and_add_to_the_error():
    disturbances = 1e-5 * np.array([[1, 9, 0, 2], [0, 3, 1, 2], [1, 0, 4, 2]])
    variances = 1 / (24e7 * AMPLITUDES**2) + disturbances.sum(axis=0)
    phases = np.array([0.004, -0.005, 0.003, 0])
    line, covariance = np.polyfit(2e-9 * np.pi * (TONES_HZ - 8470e6), phases, 1, w=variances**-0.5, cov="unscaled")
    fringe = fitted(phases, disturbances=disturbances)
    assert (1e9 * fringe.delay_s - 12, 1e9 * fringe.delay_error_s) == near(
        (line[0], covariance[0, 0] ** 0.5), rel=0.01
    )
    assert np.diag(fringe.station_covariances[1]) == near(0.5 / (24e7 * AMPLITUDES**2) + disturbances[1], rel=1e-3)
    known = fitted(phases, disturbances=disturbances, calibration=replace(BLANK, quasar_variance_s2=1e-22))
    assert known.delay_error_s**2 == near(fringe.delay_error_s**2 - 1e-22)


def test_calibrated_tones_that_miss_their_line_add_the_misfit_to_the_error():
    phases = np.array([0.1, -0.04, 0.03, 0.15])
    plain = fitted(phases)
    calibrated = fitted(phases, calibration=replace(BLANK, combs=(True, True)))
    misses = np.angle(plain.residuals().means()[0])
    from_misfit_s = math.sqrt(misses @ misses / 2) * np.linalg.norm(plain.delay_gains)
    assert calibrated.delay_error_s == near(math.hypot(plain.delay_error_s, from_misfit_s), rel=0.01)


def test_calibration_is_carried_from_the_bands_middle_to_the_tone():
    corrections = (Correction(np.full(24, 0.3), delay_s=30e-9, manual_delay_s=20e-9),) * 4
    shape = shape_of(lambda offsets_hz: 0.1 + 0 * offsets_hz)
    fringe = fitted(calibration=replace(BLANK, corrections=corrections, shapes=(shape,)))
    assert fringe.phase == near(0.2 * np.pi + 0.4 - 2 * np.pi * 12e4 * 50e-9, rel=1e-4)


def test_ambiguity_of_tones_off_their_grid_is_where_their_sum_peaks_again():
    frequency_hz = TONES_HZ + np.array([9e3, -4e3, 0, 2e3])
    weights = np.array([1, 5, 2, 3])
    trials_s = np.linspace(0.999, 1.001, 2001) / 7.7e6
    peak_s = trials_s[np.abs(turned(np.outer(trials_s, frequency_hz)) @ weights).argmax()]
    assert delay._ambiguity(frequency_hz, weights) == near(peak_s, rel=2e-6)


def test_prior_of_a_delay_falls_with_its_distance_from_what_is_expected_and_adds_up_to_one():
    lines = lines_of(turned(np.outer(TONES_HZ, 30e-9 + 2e-12 * (TIME_S + 40))), time_s=TIME_S + 40)
    expected = delay.Expectation(10e-9, 0.25)
    peaks = delay._peaks(baseline_of(), lines, 2e-12, np.full(4, 100), 1 / 7.7e6, expected)
    shape = 1 / (100e-9 + np.abs(np.linspace(-0.5, 0.5, 9999) / 7.7e6))
    density = 7.7e6 * (0.75 / 120e-9 / shape.mean() + 0.25)
    assert peaks.delays_s[0] == near(30e-9, rel=1e-5)
    assert peaks.heights[0] == pytest.approx(400 + math.log(density), abs=1e-3)


def test_tones_on_no_grid_may_fit_by_chance_anywhere():
    """The odds are those of random phases, with the prior of far delays, against the peak's own integral."""
    frequency_hz = 8e9 + 1e6 * np.array([0, 1, math.pi, math.e**2, 11.71828, 17.31415, 23.0137])
    fringe = fringe_of(lines_of(frequency_hz=frequency_hz), ambiguity_s=math.inf)
    concentrations = np.full(7, 30.0)
    peaks = delay._peaks(baseline_of(), fringe.lines, 0, concentrations, math.inf, delay.Expectation())
    delays_s = np.linspace(-2e-8, 2e-8, 4001)
    heights = np.abs(turned(np.outer(delays_s, frequency_hz)) @ concentrations)
    integral = np.trapezoid(special.i0(heights), delays_s) / special.i0(30.0) ** 7
    odds = 0.3 / (integral * math.exp(peaks.heights[0] - 210))
    assert delay._wrong_probability(baseline_of(), fringe, concentrations, delay.Expectation()) == near(
        odds, rel=0.02
    )


@pytest.mark.parametrize("moves", [False, True])
def test_tone_on_a_channel_has_the_phase_noise_of_its_two_voltages(moves):
    moved_hz = 1e4 * (np.arange(24) // 4 - 3) * moves
    tone = Tone(8e9, 8.0003e9, 0, moved_hz if moves else None)
    values, weights, stations = dor._extract(tone_in_band(8.0003e9 + moved_hz), tone, False)
    assert values == near(np.full(24, math.sqrt(240) / 64 * turned(0.1)), rel=1e-6)
    first = math.sqrt(30) + math.sqrt(0.7 / 2) * noise(20000)
    second = math.sqrt(8) + math.sqrt(1.2 / 2) * noise(20000, seed=2)
    variance = 2 * 2e-4 * np.var((first * second.conj()).imag) / 64**2  # `noise` is 1 / (2 FFTs)
    assert 1 / weights == near(np.full(24, variance), rel=0.03)
    assert stations == near(np.array([8 * 0.7, 30 * 1.2]) / (8 * 0.7 + 30 * 1.2 + 0.7 * 1.2), rel=1e-6)


def test_squared_row_has_twice_the_phase_and_only_the_noise_across_it():
    time_s = (np.arange(4000) - 1999.5) / 2000
    slow = turned(0.15 - np.outer([8e9, 16e9], 3e-9 * time_s)) * (
        1 + noise(2, 4000) * 0.1 + [[0], [0.5]] * noise(4000).real
    )
    found = station_tones(slow, np.full(2, 8e9), time_s, 1 / 2000, np.zeros(1, int), np.array([False, True]))
    assert (found.rate, *found.noise) == near((3e-9, 0.01, 0.01), rel=0.06)


@pytest.mark.parametrize(("snr", "is_there"), [(4.5, False), (4.7, True)])
def test_other_lines_must_together_have_an_snr_of_4_6(snr, is_there):
    weights = np.array([[1], [4], [4], [1]]) / 24
    equal = fringe_of(lines_of(np.array([[snr / 3], [snr / 3], [snr / 3], [50]]), weights))
    unequal = fringe_of(lines_of(np.array([[0.6 * snr], [0.4 * snr], [0], [50]]), weights))
    assert residuals.has_second_line(equal) == residuals.has_second_line(unequal, unequal=True) == is_there


@pytest.mark.parametrize(
    ("left", "weight", "stops"),
    [
        (0.29, 100, True),
        (0.31, 100, False),
        (0, 0.25, True),
        (0, 0.23, False),
        (0.25, 0.44, True),
        (0.25, 0.4, False),
    ],
)
@pytest.mark.parametrize("side", [1, -1])
def test_signal_has_stopped_if_under_three_tenths_are_left_by_4_5_errors(left, weight, stops, side):
    """The two parts have 64 and 32 values of amplitude 2, so a weight of 0.237 gives 4.5 errors."""
    fringe = fringe_of(lines_of(2 * np.where(side * TIME_S < 4, 1, left) * (1 + 0j), weight))
    assert (residuals._signal_span(fringe) is not None) == stops


def test_phase_that_only_wanders_is_not_taken_for_a_signal_that_stops():
    values = np.where(TIME_S < 4, 1, 1j * np.cos(np.pi * np.arange(24)))
    assert residuals._signal_span(fringe_of(lines_of(values, 100))) is None
    assert residuals._signal_span(fringe_of(lines_of(np.where(TIME_S < 4, 1, 0.6 * values), 100))) is not None


@pytest.mark.parametrize(("power", "stops"), [(0.94, True), (1.03, False)])
def test_weak_signal_only_wanders_if_half_its_power_is_left_by_four_errors(power, stops):
    """Noise adds 0.2 to the power of the last eight values, and 0.07 rms to their mean."""
    values = np.where(TIME_S < 4, 1, 1j * math.sqrt(power) * np.cos(np.pi * np.arange(24)))
    assert (residuals._signal_span(fringe_of(lines_of(values, 2.5))) is not None) == stops


def test_chance_of_tones_in_noise_counts_the_rates_and_the_channels_that_were_searched():
    band = band_of(vis=np.full((24, 64), 0.02) * np.eye(64)[30], autos=(np.ones(64), np.ones(64)))
    series = dor.correlated_series(baseline_of(band, doppler=0.0), (Tone(8e9, 8.0003e9, 0),))
    snr = 0.02 * math.sqrt(24 / 2e-4)
    chances = np.prod(1 + math.sqrt(2 * math.pi) * snr * np.array([TIME_S.std(), 48e3 / 1e4]))
    assert series.false_probability == near(chances * math.exp(-(snr**2) / 2), rel=1e-3)


@pytest.mark.parametrize(("ratio", "holds"), [(1.45, True), (1.55, False)])
def test_coherent_fit_may_have_an_error_half_as_large_again(ratio, holds):
    for status in ("ok", "one tone only"):
        plain = fringe_of(None, status=status, delay_error_s=2e-12, rate_error=2e-14)
        assert _holds(replace(plain, delay_error_s=ratio * 2e-12, rate_error=ratio * 2e-14), plain) == holds


def test_weak_tones_amplitude_leaves_out_the_noise_along_its_phase():
    assert equal_tones(5 / 24).amplitude == near(math.sqrt(4 / 5))


def test_tones_in_one_integration_leave_the_rate_uncertain_by_two_turns_in_it():
    assert equal_tones(1e4 * np.eye(24)[12]).rate_error == near(2 / TONES_HZ[1], rel=1e-3)


def test_calibration_that_is_new_in_each_integration_adds_to_the_errors_as_noise_does():
    jitter = Correction(np.zeros(24), noises={0: Noise(np.arange(24), np.full(24, 3e-4))})
    found = equal_tones(1e4, replace(BLANK, corrections=(jitter,) * 4))
    noisier = equal_tones(1 / (1e-4 + 3e-4))
    assert (found.rate_error, found.delay_error_s) == near((noisier.rate_error, noisier.delay_error_s), rel=1e-3)


@pytest.mark.parametrize(("factor", "status"), [(0.9, "ambiguous"), (1.1, "ok")])
def test_tones_are_ambiguous_until_their_sidelobes_have_odds_of_a_thousandth(factor, status):
    """Each phase has a von Mises distribution, whose concentration is its SNR squared."""
    heights = np.abs(turned(np.outer(np.linspace(-60e-9, 60e-9, 2001), TONES_HZ)).sum(axis=1))
    gaps = 4 - heights[[own - 1 for own in signal.find_peaks(np.pad(heights, 1))[0] if own != 1001]]
    limit = optimize.brentq(lambda own: np.exp(-own * gaps).sum() - 1e-3, 1, 1e3)
    assert equal_tones((1 + factor * limit) / 24, mbd_window_s=(-60e-9, 60e-9)).status == status


def test_window_of_the_delay_is_at_the_epoch_even_for_data_far_from_it():
    baseline = baseline_of()
    baseline.settings = Settings(mbd_window_s=(20e-9, 40e-9))
    lines = lines_of(turned(np.outer(TONES_HZ, 30e-9 + 5e-10 * (TIME_S + 40))), time_s=TIME_S + 40)
    peaks = delay._peaks(baseline, lines, 5e-10, np.full(4, 100), 1 / 7.7e6, delay.Expectation())
    assert peaks.delays_s[0] == near(30e-9, rel=1e-4)


@pytest.mark.parametrize(("factor", "is_seen"), [(0.96, False), (1.04, True)])
def test_tone_that_noise_gives_more_than_once_in_20_000_is_left_out(factor, is_seen):
    snrs = np.array([100, 100, math.sqrt(factor) * stats.rayleigh.isf(5e-5)])
    values = np.outer(snrs / (ONE_VALUE * math.sqrt(8)), np.eye(16)[8])[:, None]
    (row,) = fit_fringes(scan_of(values, tones_hz=tuple(EDGES_HZ + 2e6)), threads=1)
    assert ("no tone is detected" not in row.notes) == is_seen


def test_row_without_tones_says_where_the_correlator_and_the_fitter_searched():
    nothing = Acquisition(window_hz=(-3e5, 5e5))
    (row,) = fit_fringes(scan_of(1e-5, tones_hz=tuple(EDGES_HZ + 2e6), acquisition=nothing), threads=1)
    assert "from -300 to +500 kHz" in row.notes
    assert "searched 288 kHz to either side" in row.notes  # 36 parts in a million


@pytest.mark.parametrize(("factor", "status"), [(0.9, "ambiguous"), (1.1, "ok")])
def test_strong_tones_in_two_close_pairs_are_ambiguous_until_their_sidelobes_have_those_odds(factor, status):
    frequency_hz = 8450e6 + 7.7e6 * np.array([0, 1, 8, 9])
    sidelobe = np.abs(turned(np.outer(np.linspace(10e-9, 20e-9, 201), frequency_hz)).sum(axis=1)).max()
    limit = math.log(2 / 1e-3) / (4 - sidelobe)
    baseline = baseline_of(*(band_of(own - 2e5) for own in frequency_hz))
    baseline.settings = Settings(mbd_window_s=(-20e-9, 20e-9))
    series = series_of(lines_of(1.0, (1 + factor * limit) / 24, frequency_hz))
    assert delay.fit_series(baseline, series, BLANK, np.zeros((3, 4)), delay.Expectation()).status == status


@pytest.mark.parametrize(("factor", "is_sidelobe"), [(0.7, True), (1.3, False)])
def test_expected_delay_draws_weak_tones_to_a_sidelobe_while_its_prior_outweighs_their_phases(factor, is_sidelobe):
    delays_s = np.linspace(40e-9, 60e-9, 201)
    heights = np.abs(turned(np.outer(delays_s, TONES_HZ)).sum(axis=1))
    sidelobe_s = delays_s[heights.argmax()]
    limit = math.log(1 + sidelobe_s / 100e-9) / (4 - heights.max())
    baseline = baseline_of(*(band_of(own - 2e5) for own in TONES_HZ))
    series = series_of(lines_of(1.0, (1 + factor * limit) / 24))
    found = delay.fit_series(baseline, series, BLANK, np.zeros((3, 4)), delay.Expectation(sidelobe_s, 0))
    assert found.delay_s == pytest.approx(sidelobe_s * is_sidelobe, abs=2e-10)


def test_tone_that_moves_by_eighths_of_a_channel_keeps_its_amplitude():
    moved_hz = 1250.0 * (np.arange(24) - 12)
    values, _, _ = dor._extract(tone_in_band(8.0003e9 + moved_hz), Tone(8e9, 8.0003e9, 0, moved_hz), False)
    assert values == near(np.full(24, math.sqrt(240) / 64 * turned(0.1)), rel=1e-6)


def test_one_tone_that_is_not_detected_has_a_row_that_says_how_far_it_was_sought():
    (row,) = fit_fringes(scan_of(1e-5, tones_hz=(8012e6,)), threads=1)
    assert (row.status, "searched 288 kHz" in row.notes) == ("not detected", True)
