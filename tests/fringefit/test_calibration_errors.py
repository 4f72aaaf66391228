"""Phase cal, bandpasses and their errors, against dense algebra and the scatter of noise."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from delaymodel import Epoch
from fringefit.calibration import bandpass, combs, phase_cal, quasars
from fringefit.calibration.corrections import BASELINE, Calibration, Correction, Noise
from fringefit.calibration.interference import Screen, excess
from fringefit.fringe import Spectrum
from fringefit.inputs.settings import StationSettings
from tests.numeric import near, noise

START = Epoch(57407, 0)


def comb_of(tones=4, times=16, sigma=0.01, delay_s=0.0, seed=1, lower_hz=8e9):
    """Tones of amplitude 0.1, 1 MHz apart, that are not centred in their band."""
    source = SimpleNamespace(width_hz=tones * 1e6, lo_hz=lower_hz, lower_hz=lower_hz)
    band = SimpleNamespace(source=source, centre_hz=lower_hz + tones * 0.5e6, weight=np.ones(times))
    frequency_hz = lower_hz + 1e4 + 1e6 * np.arange(tones)
    values = 0.1 * np.exp(2j * np.pi * (frequency_hz - band.centre_hz) * delay_s + 0.7j)
    return combs.Comb(band, frequency_hz, values + sigma * noise(times, tones, seed=seed), np.ones(times))


def test_combs_noise_and_level_are_measured_in_time():
    comb = comb_of(tones=64, times=256)
    assert [combs.comb_noise([comb]), combs.comb_noise([comb], slow=True)] == near([1e-4, 1e-4], rel=0.1)
    assert combs.comb_level([comb], 0.25) == near(0.1**2 / (2 * 1e-4 * 0.25), rel=0.05)


@pytest.mark.parametrize(("tones", "bands"), [(5, 1), (1, 5), (4, 1)])
def test_noise_of_one_measurement_is_unbiased_even_from_four_or_five_tones(tones, bands):
    draws = [[comb_of(tones, 1, delay_s=4e-8, seed=bands * i + j) for j in range(bands)] for i in range(600)]
    assert np.mean([combs.comb_noise(own) for own in draws]) == near(1e-4, rel=0.08)


def test_multitone_errors_are_those_of_a_straight_line_through_the_tones():
    comb = comb_of(sigma=0, delay_s=130e-9)
    found = phase_cal._multitone(comb, 1e-4, StationSettings(pc_mode="multitone", pc_period=4), 0, "")
    design = np.c_[np.ones(4), 2 * np.pi * comb.offset_hz]
    covariance = np.linalg.inv(design.T @ design) * 1e-4 / 0.1**2  # in one integration
    assert found.delay_s == near(-130e-9, rel=1e-3)
    assert found.phase == pytest.approx(np.full(16, -0.7), abs=1e-3)
    assert found.delay_error_s == near(math.sqrt(covariance[1, 1] / 16), rel=1e-3)
    assert found.noise.variances == near([covariance[0, 0] / 4] * 4, rel=1e-3)
    assert found.noise.mean_variance == near(covariance[0, 0] / 16, rel=1e-3)
    assert phase_cal._amplitude(comb, found) == near(0.1, rel=1e-3)
    assert phase_cal._phase_variances(comb, 1e-4) == near([0.01 / 16] * 4)


@pytest.mark.parametrize("delay_s", [20e-9, 80e-9])
def test_each_period_has_its_own_delay_taken_out_up_to_a_quarter_turn_across_the_tones(delay_s):
    comb = comb_of(sigma=0, delay_s=delay_s, times=1)
    assert np.angle(phase_cal._levelled(comb.values, comb.offset_hz)) == pytest.approx(0.7, abs=1e-3)


@pytest.mark.parametrize("each_integration", [False, True])
def test_single_tones_follow_a_drift_of_the_instruments_delay(each_integration):
    time_s = np.arange(16.0)
    drifting = []
    for lower_hz in (8e9, 9e9):
        comb = comb_of(sigma=0, lower_hz=lower_hz)
        drifting.append(replace(comb, values=comb.values * np.exp(2e-12j * np.pi * lower_hz * time_s)[:, None]))
    for comb, found in zip(
        drifting, phase_cal._single_tone(drifting, 1e-4, time_s, each_integration), strict=True
    ):
        assert found.phase == near(-np.angle(comb.values[:, 0]), rel=1e-6)
        assert found.noise.mean_variance == near(0.01 / 16, rel=0.1)


def test_band_with_one_tone_is_carried_to_its_middle_by_the_others_delay():
    both = [comb_of(sigma=0, delay_s=130e-9), comb_of(tones=1, sigma=0, delay_s=130e-9)]
    settings = StationSettings(pc_mode="multitone")
    lent = phase_cal._lend_delays(both, [phase_cal._multitone(comb, 1e-4, settings, 0, "") for comb in both])[1]
    assert lent.phase == pytest.approx(np.full(16, -0.7), abs=1e-3)


def test_drift_covariance_is_that_of_the_corrections_less_their_mean():
    variances = np.array([1.0, 4.0, 2.0])
    own = Noise(np.repeat(np.arange(3), 2), variances)
    calibration = Calibration((8e9,), (Correction(np.zeros(6), noises={0: own}),))
    response = np.random.default_rng(1).normal(size=(1, 6, 2))
    less_mean = np.eye(3) - (1 / variances) / np.sum(1 / variances)
    gains = response[0].T @ less_mean[own.segments]
    assert calibration.drift_covariance([0], response, np.arange(6)) == near(gains * variances @ gains.T)
    assert calibration.at([0], np.array([[8e9]]))[1][:, 0, 0] == near([1 / 1.75, 0, 0])


def test_bandpass_is_the_mixture_of_gaussian_processes_that_it_describes(monkeypatch):
    monkeypatch.setattr(bandpass, "_NEGLIGIBLE", 0)
    offset_hz = np.linspace(-1.5e6, 1.9e6, 7)
    phase = 2 * np.pi * 20e-9 * offset_hz + 0.05 * np.sin(offset_hz / 4e5)
    phase -= phase.mean()
    wanted_hz = np.array([-1e6, 0.3e6])
    every_hz = np.r_[offset_hz, wanted_hz]
    weights, means, squares = [], [], []
    for height, prior in zip(bandpass._HEIGHTS, bandpass._HEIGHT_PRIOR, strict=True):
        for scale in bandpass._SCALES:
            ripple = height**2 * np.exp(-0.5 * (np.subtract.outer(every_hz, every_hz) / (4e6 * scale)) ** 2)
            joint = bandpass._FREE + ripple + (2 * np.pi * 30e-9) ** 2 * np.outer(every_hz, every_hz)
            seen = joint[:7, :7] + 4e-4 * np.eye(7)
            gain = np.linalg.solve(seen, joint[:7, 7:]).T
            hidden = height * 1e5 / (2 * np.pi * scale * 4e6)
            weights.append(prior * stats.multivariate_normal.pdf(phase, cov=seen))
            means.append(gain @ phase)
            spread = joint[7:, 7:] - gain @ joint[:7, 7:] + hidden**2 * np.eye(2)
            squares.append(spread + np.outer(means[-1], means[-1]))
    mean = np.average(means, axis=0, weights=weights)
    covariance = np.average(squares, axis=0, weights=weights) - np.outer(mean, mean)

    samples = bandpass.Samples(4e6, offset_hz, phase + 2, np.full(7, 4e-4))
    found = bandpass.Bandpass({8e9: samples}, 30e-9, channel_hz=1e5).predict([8e9, 8e9], 8e9 + wanted_hz)
    assert found[0] == near(mean + 2, rel=1e-6)
    assert found[1] == near(covariance, rel=1e-4)


def spectrum_of(centre_hz, phase=0.0, delay_s=0.0, amplitude=0.5, weight=4e4):
    frequency_hz = centre_hz + 1.25e5 * np.arange(-16, 16)
    values = amplitude * np.exp(1j * phase + 2j * np.pi * (frequency_hz - frequency_hz[0]) * delay_s)
    return Spectrum(centre_hz, 4e6, frequency_hz[0], frequency_hz, values, np.full(32, weight))


def test_bins_of_a_spectrum_have_its_phase_and_the_variance_of_their_snr():
    samples = quasars._binned(spectrum_of(8e9, 0.3, 50e-9, weight=16))
    assert 2 < len(samples.phase) < 8
    assert samples.phase == near(0.3 + 2 * np.pi * 50e-9 * (samples.offset_hz + 2e6), rel=1e-6)
    snr_squared = 32 * 16 * 0.5**2
    assert np.sum(1 / quasars._binned(spectrum_of(8e9, weight=16)).variance) == near(snr_squared)
    assert (
        0.8 < np.sum(1 / samples.variance) / snr_squared < 1
    )  # a phase that turns leaves the amplitude less sure


@pytest.mark.parametrize("sign", [1, -1])
def test_quasars_give_their_slope_their_drift_and_the_error_of_their_mean(sign):
    def quasar(seconds, phase, error_s):
        spectra = [spectrum_of(8e9, phase), spectrum_of(8.1e9, -phase)]
        fringe = SimpleNamespace(spectra=spectra, delay_error_s=error_s)
        return quasars.QuasarFringe(("A", "B", "X", "RR"), START + seconds, True, 100, 20e-9, 1e-9, lambda: fringe)

    both = [quasar(0, -0.2, 3e-11), quasar(100, 0.2, 4e-11)]
    session = quasars._BaselineBandpass(both)
    for own in both:
        session.add(own)
    session.finish()
    blank = Calibration((8e9, 8.1e9), (Correction(np.zeros(1)),) * 2)
    found = session.applied_to(blank, START + 75, sign)
    assert found.quasar_variance_s2 == near(2.4e-11**2)
    for own, drift in zip(found.corrections, (0.1, -0.1), strict=True):
        assert own.delay_s == near(-sign * 20e-9)
        assert own.phase == near([-sign * (2 * np.pi * 2e6 * 20e-9 + drift)])
        assert own.noises[BASELINE].mean_variance == near((0.25**2 + 0.75**2) / (32 * 4e4 * 0.5**2))


def test_channels_weight_is_one_over_its_excess_power_and_a_strong_line_has_none():
    auto = np.full(64, 0.9)
    auto[[20, 40]] *= [1.6, 5]
    assert excess(auto, 64) == near(auto / 0.9)
    source = SimpleNamespace(phase_cal={}, lower_hz=8e9, width_hz=6.4e6, channel_hz=1e5)
    band = SimpleNamespace(
        source=source, usable=np.arange(64) != 3, unmasked=np.where(np.arange(64) == 7, 0.5, 1),
        autos=(auto, None), frequency_hz=8e9 + 1e5 * np.arange(64), centre_hz=8.0032e9,
    )  # fmt: skip
    weights, notes = Screen().weights(SimpleNamespace(names="AB", ends=(0, 1), product="RR"), band)
    assert weights[[0, 3, 7, 20, 40]] == near([1, 0, 0.5, 1 / 1.6, 0])
    assert notes == ["interference at A near 8004.000 MHz"]


def screened(auto, comb_hz=()):
    phase_cal = {(0, "R"): SimpleNamespace(frequency_hz=comb_hz)}
    band = SimpleNamespace(
        source=SimpleNamespace(phase_cal=phase_cal, lower_hz=8e9, width_hz=6.4e6, channel_hz=1e5), label="a",
        usable=np.ones(64, bool), unmasked=np.ones(64), autos=(auto, None), centre_hz=8.0032e9,
        frequency_hz=8e9 + 1e5 * np.arange(64),
    )  # fmt: skip
    return Screen().weights(SimpleNamespace(names="AB", ends=(0, 1), product="RR"), band)[0]


def test_line_at_an_edge_or_near_phase_cal_is_no_interference():
    """Near is a channel and a half, and the 16 kHz that fringe rotation can add."""
    auto = 1 + 4 * np.isin(np.arange(64), [20, 40, 63])
    assert screened(auto, [8002.16e6, 8004.17e6])[[20, 40, 63]] == near([0.2, 0, 0.2])


@pytest.mark.parametrize(("floor", "is_alive"), [(0.021, True), (0.019, False)])
def test_band_is_dead_if_its_floor_is_under_a_fiftieth_of_its_power(floor, is_alive):
    assert screened(floor + 64 * (1 - floor) * np.eye(64)[0]).any() == is_alive


@pytest.mark.parametrize(
    ("settings", "lengths"), [({}, [5, 6, 5]), ({"pc_mode": "multitone", "pc_period": 4}, [7, 4, 4, 1])]
)
def test_periods_are_equal_shares_with_an_snr_of_30_or_count_from_the_first_integration_used(settings, lengths):
    noise = 64 * 0.1**2 / (3.5 * 30**2)
    found = phase_cal._multitone(comb_of(sigma=0), noise, StationSettings(**settings), 3, "")
    assert np.bincount(found.noise.segments).tolist() == lengths


def test_phase_of_a_comb_in_strong_noise_has_the_variance_of_a_uniform_one():
    found = phase_cal._multitone(comb_of(sigma=0), 1e3, StationSettings(), 0, "")
    assert found.noise.variances == near([stats.uniform(0, 2 * np.pi).var()])


def test_bandpass_of_a_comb_is_what_its_tones_show_beyond_their_straight_line():
    comb = comb_of(sigma=0, delay_s=130e-9)
    bend = 0.1 * np.array([1, -1, -1, 1])
    comb = replace(comb, values=comb.values * np.exp(1j * bend))
    solution = phase_cal._multitone(comb, 1e-8, StationSettings(pc_mode="multitone"), 0, "")
    phases, _ = phase_cal._bandpass([(comb, solution)], 1e-8, False).predict([8.002e9] * 4, comb.frequency_hz)
    assert phases == near(bend, rel=0.01)


@pytest.mark.parametrize(("chi_squared", "is_flat"), [(19, True), (21, False)])
def test_comb_is_flat_if_no_tones_phase_is_off_by_a_chi_squared_of_20(chi_squared, is_flat):
    comb = comb_of(tones=2, sigma=0)
    phases = math.sqrt(chi_squared * 0.01 / 16) * np.array([1, -1])
    assert phase_cal._is_flat([replace(comb, values=comb.values * np.exp(1j * phases))], 1e-4) == is_flat


@pytest.mark.parametrize(
    ("best", "rest", "is_used"), [(15, 1, True), (13, 1, False), (21, 5, True), (19, 5, False)]
)
def test_comb_in_one_band_of_three_needs_an_snr_of_14_and_four_times_the_others(best, rest, is_used):
    comb = comb_of(sigma=0)
    each = [replace(comb, values=comb.values * snr / 80) for snr in (best, rest, rest)]
    assert phase_cal._coherent(each, [phase_cal._Solution(np.zeros(16))] * 3, 1e-4) == (
        [True, False, False],
        is_used,
    )


def test_single_tone_of_a_lower_sideband_is_its_highest():
    comb = comb_of(sigma=0, delay_s=130e-9)
    comb.band.source.lo_hz = 8.004e9
    (found,) = phase_cal._single_tone([comb], 1e-4, np.arange(16.0), True)
    assert found.phase == near(-np.angle(comb.values[:, -1]))


@pytest.mark.parametrize(
    ("count", "own_slope", "is_assumed"), [(3, False, True), (4, False, False), (4, True, True), (5, True, False)]
)
def test_ripple_is_assumed_unless_two_phases_are_left_to_show_it(count, own_slope, is_assumed):
    samples = bandpass.Samples(
        4e6, np.linspace(-1e6, 1e6, count), np.zeros(count), np.full(count, 1e-4), own_slope
    )
    smooth, rippled = (
        bandpass.Bandpass({8e9: samples}, 1e-7, unseen_ripple=own).predict([8e9], np.array([8.0019e9]))[1]
        for own in (0, 0.1)
    )
    assert (rippled > smooth).item() == is_assumed


def test_spectrum_whose_phase_turns_far_has_bins_with_an_snr_of_four_about_its_mean_phase():
    """Its χ² is 320. Noise gives 64 of that, and three of its standard deviations are 34."""
    samples = quasars._binned(spectrum_of(8e9, 0.3, 600e-9, weight=40))
    assert len(samples.phase) == (320 - 64 - 34) // 4**2
    assert samples.phase == pytest.approx(0.3 + 2 * np.pi * (600e-9 * (samples.offset_hz + 2e6) - 1), abs=1e-6)


def test_bin_has_its_own_amplitude_only_beyond_three_sigma():
    spectrum = spectrum_of(8e9)
    spectrum.values[[3, 4, 9]] += 0.005 * np.array([-2.5, 6.5, -4])
    assert quasars._binned(spectrum).variance[[3, 9]] == near(1 / (4e4 * np.array([0.5, 0.48]) ** 2))


@pytest.mark.parametrize(("factor", "has_drifted"), [(0.97, False), (1.03, True)])
def test_scans_own_band_phases_serve_if_noise_gives_them_once_in_a_thousand(factor, has_drifted):
    variance = 1 / (32 * 4e4 * 0.5**2)
    phase = math.sqrt(factor * stats.chi2.isf(1e-3, 2) * variance / 2)

    def quasar(seconds, phase):
        fringe = SimpleNamespace(
            spectra=[spectrum_of(8e9, phase), spectrum_of(8.1e9, -phase)], delay_error_s=3e-11
        )
        return quasars.QuasarFringe(("A", "B", "X", "RR"), START + seconds, True, 100, 0.0, 1e-9, lambda: fringe)

    both = [quasar(0, phase), quasar(100, -phase)]
    session = quasars._BaselineBandpass(both)
    for own in both:
        session.add(own)
    session.finish()
    before = Correction(np.zeros(1), noises={BASELINE: Noise(np.zeros(1, int), np.array([1e-5]))})
    found, _ = session.applied_to(Calibration((8e9, 8.1e9), (before,) * 2), START, 1).corrections
    assert (*found.phase, found.noises[BASELINE].mean_variance) == near(
        (-phase * has_drifted, 1e-5 + variance * has_drifted), rel=1e-4
    )


def test_narrow_band_is_served_by_the_nearest_wide_one_that_holds_it():
    narrow = Calibration((8003e6,), (Correction(np.zeros(1)),), widths_hz=(1e6,))
    assert quasars._serving(narrow, {8000e6: 8e6, 8004e6: 8e6}) == [8004e6]
