"""The weights and errors of tones, against dense least squares, sampled voltages and known signals."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import optimize, signal, special, stats

from correlator import BandVisibilities, ToneStream
from correlator.visibilities.model import Acquisition
from delaymodel import Piecewise
from fringefit import fit_fringes, fit_phase_delays, residuals
from fringefit.calibration.corrections import Calibration, Correction, Noise
from fringefit.inputs.settings import Settings
from fringefit.tones import acquired, coherent, delay, dor, locate, neighbours, shares, squaring, streams, tracking
from fringefit.tones.fit import ToneScan, _holds
from fringefit.tones.station import StationTones, station_tones
from fringefit.tones.tone import Tone, ToneSeries
from tests.fringefit.baselines import first_baseline, shape_of
from tests.fringefit.rows import START, TIME_S, TONES_HZ, fringe_of, lines_of, turned
from tests.fringefit.test_error_terms import EDGES_HZ, ONE_VALUE, SKY_HZ, scan_of
from tests.numeric import near, noise

BLANK = Calibration(tuple(TONES_HZ), (Correction(np.zeros(24)),) * 4)
AMPLITUDES = np.array([0.02, 0.05, 0.04, 0.01])


def band_of(lower_hz=8e9, vis=None, autos=(None, None), efficiency=0.5):
    """64 channels of 10 kHz, and 24 integrations of a second."""
    source = BandVisibilities(
        frequency_hz=lower_hz + 1e4 * np.arange(64), width_hz=64e4, products=("RR",),
        vis=np.zeros((24, 1, 1, 64), complex), weight=np.ones((24, 1, 1)),
    )  # fmt: skip
    return SimpleNamespace(
        source=source, frequency_hz=lower_hz + 1e4 * np.arange(64), centre_hz=lower_hz + 32e4, vis=vis,
        autos=autos, weight=np.ones(24), time_s=TIME_S, usable=np.ones(64, bool), noise=2e-4, power=np.ones(64),
        efficiency=efficiency, holds=lambda _: True, has_data=True,
    )  # fmt: skip


def baseline_of(*bands, rates=(0.0, 0.0), **scan):
    return SimpleNamespace(
        scan=SimpleNamespace(**{"t_int_s": 1.0, "doppler": None, "delays": {}} | scan), settings=Settings(),
        bands=bands, ends=(0, 1), product="RR", span_s=(-99, 99), time_s=TIME_S, station_rate=rates.__getitem__,
        integration_at=lambda time_s: np.arange(24),
    )  # fmt: skip


def series_of(lines, rate=0.0, mode="dor"):
    tones = tuple(Tone(own, own, band) for band, own in enumerate(lines.frequency_hz.tolist()))
    return ToneSeries(mode, tones, lines, np.outer([0.2, 0.5], np.ones(len(tones))), rate, 0.0)


def fitted(phases=0.0, rate=0.0, disturbances=0.0, calibration=BLANK):
    """A delay of 12 ns, in data to one side of the epoch. Each tone is 120 kHz below its band's middle."""
    turns = (
        np.outer(TONES_HZ, rate * (TIME_S + 5))
        + ((TONES_HZ - TONES_HZ[1]) * 12e-9 + phases / (2 * np.pi))[:, None]
    )
    lines = lines_of(
        AMPLITUDES[:, None] * np.sinc(TONES_HZ[1] * rate) * turned(turns + 0.1), 1e7, time_s=TIME_S + 5
    )
    baseline = baseline_of(*(band_of(own - 2e5) for own in TONES_HZ))
    variances = np.zeros((3, 4)) + disturbances
    return delay.fit_series(baseline, series_of(lines, rate), calibration, variances, delay.Expectation())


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


def tone_in_band(places_hz):
    """Tones of 30 and 8 times a channel's noise, whose floors are 0.7 and 1.2."""
    share = np.sinc(np.arange(64) - (np.broadcast_to(places_hz, 24)[:, None] - 8e9) / 1e4) ** 2
    autos = (0.7 + 30 * share.mean(axis=0), 1.2 + 8 * share.mean(axis=0))
    return band_of(vis=math.sqrt(240) * share * turned(0.1), autos=autos)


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


def test_tone_between_channels_keeps_its_amplitude_and_its_floor():
    band = tone_in_band(8.000304e9)
    assert dor._extract(band, Tone(8e9, 8.000304e9, 0), False)[0][0] == near(
        math.sqrt(240) / 64 * turned(0.1), 1e-6
    )
    share = locate.shares(band, np.arange(26, 36), 8.000304e9)
    assert dor._level_and_floor(band.autos[0][26:36], share) == near((30, 0.7), rel=1e-3)
    powers, floor = dor._tone_and_floor(band, None, np.array([30]), 8.000304e9)
    assert (*powers, floor) == near((0.5 * math.sqrt(240) * np.sinc(0.4) ** 2, 1), rel=1e-6)


@pytest.mark.parametrize("shift", [-1.53e-6, 2.2e-6])
def test_tones_are_located_by_their_common_shift_to_a_small_part_of_a_channel(shift):
    true_hz = 8.0003e9 * (1 + 3e-6 + shift)
    found, is_exact = locate.locate_tones([baseline_of(tone_in_band(true_hz))], [8.0003e9], 3e-6)
    assert (found[0], is_exact) == (pytest.approx(true_hz, abs=200), False)
    found, is_exact = locate.locate_tones([baseline_of(tone_in_band(true_hz))], [8.0003e9], 3e-6, shift)
    assert (found[0], is_exact) == (pytest.approx(true_hz, abs=1e-3), True)


def test_tone_belongs_to_the_band_in_which_it_is_farthest_from_an_edge():
    baseline = baseline_of(band_of(8e9), band_of(8.0004e9))
    places_hz = 8e9 + np.array([-1e3, 1e3, 51e4, 53e4, 103.9e4, 104.1e4])
    assert [locate.band_of(baseline, own) for own in places_hz] == [None, 0, 0, 1, 1, None]
    baseline.bands[0].usable[51] = False
    assert locate.band_of(baseline, places_hz[2]) == 1


def received(value, noise, rate=0.0, count=100):
    counts = np.full((1, 24), count)
    return StationTones(value * counts, counts, counts * TIME_S, np.array([noise]), rate, 1.0)


def tracked_of(*inputs, offset=0.0, drift=0.0):
    return streams.TrackedScan(
        (8e9,), 0.01, 24, dict(zip(((0, "R"), (1, "R")), inputs, strict=True)), offset, drift
    )


def test_coherent_tone_is_a_share_of_the_bands_power_and_has_each_stations_phase_noise():
    wobble = 1e-4 * np.cos(np.pi * np.arange(24))
    tracked = tracked_of(
        received(3 * turned(0.2 + wobble), 0.02, 1e-12), received(2 * turned(3 * wobble), 0.05, 4e-12)
    )
    series = coherent.coherent_series(baseline_of(band_of()), tracked, (Tone(8e9, 8e9, 0),))
    powers = (9 + 2 * 0.02 * 6400) * (4 + 2 * 0.05 * 6400)  # the band is 6,400 streams wide
    expected = 6 / math.sqrt(powers) / 0.5 * turned(0.2 - 2 * wobble + 8e9 * 3e-12 * TIME_S)
    assert series.lines.values[0] == near(expected, rel=1e-5)
    variances = np.array([0.02 / 9, 0.05 / 4]) / 2400
    assert series.snr_squared() == near([1 / variances.sum()], rel=1e-4)
    assert series.station_shares[:, 0] == near(variances / variances.sum(), rel=1e-4)
    assert tracked.transmitter_offset == near(-2.5e-12)


def test_baselines_share_a_stations_noise_as_far_as_they_weight_the_tones_alike():
    gains = np.array([[-1, 0, 0, 1], [-0.6, -0.4, 0.4, 0.6]])
    covariances = np.array([4 * np.eye(4), 9 * np.eye(4)])
    fringes = [
        delay.ToneFringe(
            mode="dor", status="ok", delay_s=0, delay_error_s=10, tones=series_of(lines_of()).tones,
            delay_gains=own, station_covariances=covariances,
        )
        for own in gains
    ]  # fmt: skip
    baselines = [SimpleNamespace(ends=(0, other), product="RR") for other in (1, 2)]
    common = gains.sum(axis=0) / np.linalg.norm(gains.sum(axis=0))
    for fringe, own in zip(shares.with_station_errors(baselines, fringes), gains, strict=True):
        assert fringe.station_errors_s == near((2 * own @ common, 3 * np.linalg.norm(own)))
    (small,) = shares.with_station_errors(baselines[:1], [replace(fringes[0], delay_error_s=math.sqrt(13))])
    assert small.station_errors_s == near((2, 3))


def test_square_gives_back_the_tones_phases_with_a_quarter_of_its_variance():
    time_s = (np.arange(2400) - 1199.5) / 100
    symbols = np.sign(noise(2400).real)
    wobble = 1e-3 * np.cos(np.pi * np.arange(24))
    voltage = symbols[:, None] * turned([0.245, 0.595] - np.outer(time_s, [0, 8e9 * 2e-11])) + noise(
        2400, 2, seed=2
    )
    inputs = [received(turned(0.49 + 2 * wobble), 0.02), received(turned(1.19), 0.04, 2e-11)]
    first, second = squaring.halved(inputs, 0, 8e9, voltage, time_s)
    assert np.angle(first.sums[0] * second.sums[0].conj()) == near(2 * np.pi * (wobble - 0.35), rel=1e-5)
    assert (first.noise[0], second.noise[0]) == near((0.005, 0.01))
    assert np.abs(second.sums[0]) == near([100] * 24)


def test_duty_is_the_share_of_the_time_with_a_signal():
    sums = 100 * (np.arange(4000) < 1200) + math.sqrt(2 * 100 * 5) * noise(4000).real
    assert squaring._duty(sums, np.full(4000, 100), 5) == near(0.3, rel=0.05)


@pytest.mark.parametrize(("agreeing", "sign"), [(169, 1), (167, 0), (87, -1)])
def test_sign_of_the_symbols_needs_five_standard_deviations(agreeing, sign):
    assert squaring._sign_of_correlation(np.ones(256), np.where(np.arange(256) < agreeing, 1, -1)) == sign


def test_squared_row_has_twice_the_phase_and_only_the_noise_across_it():
    time_s = (np.arange(4000) - 1999.5) / 2000
    slow = turned(0.15 - np.outer([8e9, 16e9], 3e-9 * time_s)) * (
        1 + noise(2, 4000) * 0.1 + [[0], [0.5]] * noise(4000).real
    )
    found = station_tones(slow, np.full(2, 8e9), time_s, 1 / 2000, np.zeros(1, int), np.array([False, True]))
    assert (found.rate, *found.noise) == near((3e-9, 0.01, 0.01), rel=0.06)


@pytest.mark.parametrize("steering", [None, Piecewise.single(0, 2e-6, 3e-10)])
def test_track_gives_the_transmitters_offset_in_mid_scan_its_drift_and_its_change_to_the_epoch(steering):
    time_s = (np.arange(8000) + 0.5) / 4000
    samples = turned(300 * time_s + 4 * time_s**2)[:, None] + 0.05 * noise(8000, 2)
    stream = ToneStream(8e9, 1 / 4000, ("R",), np.complex64(samples[..., None]), None, steering=steering)
    scan = SimpleNamespace(
        duration_s=2.0, t_int_s=0.5, start=START, epoch=START + 0.75, acquisition=None, stations="AB"
    )
    found = streams.track_scan(scan, [stream], 1.0)
    drift = 8 + 4.8 * bool(steering)
    assert 8e9 * found.offset == pytest.approx(300 + 16e3 * bool(steering) + drift, abs=0.02)
    assert (8e9 * found.drift, 8e9 * found.to_epoch, found.duration_s) == near((drift, -drift / 4, 1), rel=0.01)
    own = found.inputs[0, "R"]
    assert own.moments[0] / own.counts[0] == pytest.approx(np.arange(-0.1875, 0.75, 0.125), abs=1e-6)


@pytest.mark.parametrize("step", [-1, 1])
@pytest.mark.parametrize(("gain", "moves"), [(0.19, 0), (0.21, 1)])
def test_path_moves_a_cell_only_for_more_than_its_penalty(step, gain, moves):
    scores = np.zeros((2, 5))
    scores[0, 2] = 9
    scores[1, 2 + step] = gain
    assert tracking._best_path(scores).tolist() == [2, 2 + step * moves]


@pytest.mark.parametrize(("level", "has_wings"), [(3.9, False), (4.1, True)])
def test_wings_must_exceed_twice_the_noise_and_a_fiftieth_of_the_line(level, has_wings):
    power = np.where(abs(np.arange(64) - 30) < 16, level, 0)[None] + 99.0 * (abs(np.arange(64) - 30) < 4)
    assert tracking._has_wings(power, np.array([30]), 100) == has_wings


def test_comb_beside_a_tracked_tone_turns_its_phase_by_what_the_mean_leaves_of_it(monkeypatch):
    """The combs are 5.0625 and 2.5208 Hz from the tone, which are odd numbers of half turns in 24 s."""
    band = band_of()
    baseline = baseline_of(band, rates=(1e-6, -2e-6), doppler=3e-6)
    tracked = tracked_of(received(3.0, 0.02, 1e-9), received(2.0, 0.05, -1e-9), offset=5e-8)
    beats_hz = np.array([121.5, 60.5]) / 24
    combs_hz = (8e9 * (1 + 3e-6 + 5e-8 - np.array([1e-9, -1e-9])) + beats_hz) / (1 - np.array([1e-6, -2e-6]))
    combs = [SimpleNamespace(band=band, frequency_hz=own + np.array([-1e5, 0])) for own in combs_hz]
    monkeypatch.setattr(neighbours, "replace", lambda own, **_: own)
    monkeypatch.setattr(neighbours, "combs_of", lambda _, end: [combs[end]])
    monkeypatch.setattr(neighbours, "comb_level", lambda *_: 1e4)
    series = series_of(lines_of(0.01, frequency_hz=np.array([8e9])))
    left = np.abs(np.sinc(24 * beats_hz))
    levels = np.array([9 / 0.02, 4 / 0.05]) / (2 * 0.01)
    between = 1e4 / (0.01 * 0.5 * 64e4) / (np.pi * 61)  # the envelope, since that beat is at a null
    expected = np.r_[1e4 / levels * left**2, between**2] / 2
    assert neighbours.comb_variances(baseline, series, tracked)[:, 0] == near(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("rates", "delay_s", "turn"), [((1.0162e-9, 1e-9), 2e-6, 0.04 * np.pi), ((1.015e-9, 1e-9), 2e-6, 1)]
)
def test_sideband_in_the_next_channel_turns_the_phase_by_its_share_of_the_delay(rates, delay_s, turn):
    """Under 16.6 ps/s the scan's mean leaves a tenth of a signal from the ground, which may have any phase."""
    vis = np.zeros((24, 64), complex)
    vis[:, 30:32] = np.outer(turned(8.0003e9 * 1e-12 * TIME_S), [0.2, 0.03j])
    baseline = baseline_of(band_of(vis=vis), rates=rates, delays={"A": 0})
    series = series_of(lines_of(frequency_hz=np.array([8.0003e9])), 1e-12)
    noise = 2 * 2e-4 / 24
    beyond_noise = 0.03**2 - 7 * noise - 4 * math.sqrt(7) * noise
    assert neighbours.sideband_variances(baseline, series, delay_s, None) == near(
        [beyond_noise / 0.2**2 * turn**2]
    )


def test_tone_is_impure_as_far_as_it_is_surely_a_fifth_stronger_than_in_its_stream():
    wide, narrow = (series_of(lines_of(amplitude, 1e4 / 24)) for amplitude in (1.54, 0.96))
    assert neighbours._excess(wide, narrow, wide.tones[0]) == near(0.3)


def test_tone_that_moves_in_frequency_does_not_pass_for_a_rate():
    steering = Piecewise.single(0, 1e-6, 2e-8)
    scan = SimpleNamespace(
        streams=(), acquisition=SimpleNamespace(steering=steering), duration_s=26, start=START, epoch=START + 12
    )
    turns = np.outer(TONES_HZ, 4e-8 * (TIME_S - 1)) * 3e-6
    steadied = acquired.Acquired(scan, TONES_HZ).steadied(series_of(lines_of(turned(turns))), 3e-6)
    np.testing.assert_allclose(steadied.lines.values, 1, atol=1e-9)


def test_streams_leave_four_turns_of_rate_in_the_scan_and_tones_keep_20_khz_clear():
    scan = ToneScan.__new__(ToneScan)
    vars(scan).update(_nominal_hz=[8e9], _located_hz=np.array([8e9]), _frequency_error_hz=500)
    scan._tracked = tracked_of(received(3.0, 0.02, 1e-10), received(2.0, 0.05, 4e-10))
    assert scan._stream_rates(baseline_of()) == near(3e-10 + np.array([-4, 4]) / (24 * 8e9))
    assert scan._stream_rates(baseline_of(t_int_s=4)) == near(3e-10 + np.array([-0.45, 0.45]) / (4 * 8e9))
    assert scan.signals_hz == [(8e9 - 21e3, 8e9 + 21e3)]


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


def scan_with_tones(delay_s, offset_hz=0.0, **fields):
    """Tones in the middles of the three bands, with no streams."""
    tones_hz = EDGES_HZ + 2e6
    received_hz = tones_hz * (1 + offset_hz / tones_hz[1])
    shares = np.sinc((SKY_HZ - received_hz[:, None]) / 2.5e5) ** 2
    scan = scan_of(
        (0.3 * shares * turned(received_hz * delay_s)[:, None])[:, None], tones_hz=tuple(tones_hz), **fields
    )
    for band, share in zip(scan.bands, shares, strict=True):
        band.vis[:, ::2] += 0.24 * share
    return scan


def test_tones_that_are_only_located_have_their_offset_and_a_quarter_channel_of_doubt_in_their_scale():
    (plain,) = fit_fringes(scan_with_tones(0, 2e5), threads=1)
    assert plain.carrier_offset_hz == pytest.approx(2e5, abs=4e3)
    (predicted,) = fit_fringes(scan_with_tones(0, 2e5, doppler=1.7e5 / 8012e6), threads=1)
    assert predicted.carrier_offset_hz == pytest.approx(3e4, abs=4e3)
    (late,) = fit_fringes(scan_with_tones(40e-9, 2e5), threads=1)
    assert late.delay_error_s**2 - plain.delay_error_s**2 == near((40e-9 * 62.5e3 / 8012e6) ** 2, rel=0.02)


def test_one_tone_that_is_far_from_its_place_is_found_there_unless_it_has_a_mirror_image():
    first, second = tone_in_band(8.0003e9), tone_in_band(8.00033e9)
    second.frequency_hz = second.frequency_hz + 1e7
    second.centre_hz += 1e7
    first.vis = 3 * first.vis
    tones_hz = [8.0003e9, 8.0103e9]
    assert locate.locate_tones([baseline_of(first, second)], tones_hz, 0.0, 0.0)[0] == near(tones_hz)
    strong = [
        SimpleNamespace(
            **vars(first) | {"frequency_hz": first.frequency_hz + own, "centre_hz": first.centre_hz + own}
        )
        for own in (0, 2e7)
    ]
    baseline = baseline_of(strong[0], second, strong[1])
    assert locate.locate_tones([baseline], [*tones_hz, 8.0203e9], 0.0)[0][1] == pytest.approx(8.01033e9, abs=200)
    second.vis = second.vis + 0.5 * np.roll(second.vis, -6, axis=1)
    assert locate.locate_tones([baseline], [*tones_hz, 8.0203e9], 0.0)[0][1] == pytest.approx(8.0103e9, abs=200)


@pytest.mark.parametrize(("chi_squared", "moves"), [(26.5, False), (29, True)])
def test_tone_leaves_its_prediction_for_a_compressed_chi_squared_of_twelve(chi_squared, moves):
    """A power p counts as 8 ln(1 + p / 8), which is 12 at 27.9."""
    band = band_of(vis=np.ones((24, 1)) * np.eye(64)[33] * math.sqrt(chi_squared * 2e-4 / 24))
    assert (locate.locate_tones([baseline_of(band)], [8.0003e9], 0.0)[0][0] > 8.00032e9) == moves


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


def equal_tones(weight, calibration=BLANK, **settings):
    baseline = baseline_of(*(band_of(own - 2e5) for own in TONES_HZ))
    baseline.settings = Settings(**settings)
    return delay.fit_series(
        baseline, series_of(lines_of(1.0, weight)), calibration, np.zeros((3, 4)), delay.Expectation()
    )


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


def with_lines(lower_hz=8e9, **chi_squared):
    """Lines in the expected channel, three channels above it and three below."""
    powers = np.zeros(64)
    powers[[30, 33, 27]] = [chi_squared.get(name, 0) for name in ("expected", "above", "below")]
    return band_of(lower_hz, np.ones((24, 1)) * np.sqrt(powers * 2e-4 / 24))


@pytest.mark.parametrize(
    ("powers", "tracked", "moves"),
    [
        ({"above": 85}, 0.0, False),
        ({"above": 95}, 0.0, True),
        ({"expected": 8, "above": 200, "below": 47}, None, True),
        ({"expected": 8, "above": 200, "below": 53}, None, False),
    ],
)
def test_tone_stays_where_it_was_tracked_or_between_two_lines_that_may_be_its_sidebands(powers, tracked, moves):
    """Compressed, a tracked tone needs 20 elsewhere, and a line's mirror image half of its gain."""
    (found,), _ = locate.locate_tones([baseline_of(with_lines(**powers))], [8.0003e9], 0.0, tracked)
    assert found == pytest.approx(8.0003e9 + 3e4 * moves, abs=2e3)


@pytest.mark.parametrize(
    ("powers", "moves"),
    [
        ({"above": 58}, False),
        ({"above": 62, "below": 11}, True),
        ({"above": 62, "below": 13.5}, False),
        ({"above": 4000, "expected": 700}, True),
    ],
)
def test_one_tone_leaves_the_others_for_a_chi_squared_of_60_with_under_a_fifth_of_it_mirrored(powers, moves):
    baseline = baseline_of(
        with_lines(expected=1e6), with_lines(8.01e9, **powers), with_lines(8.02e9, expected=1e6)
    )
    found, _ = locate.locate_tones([baseline], [8.0003e9, 8.0103e9, 8.0203e9], 0.0)
    assert found[1] == pytest.approx(8.0103e9 + 3e4 * moves, abs=2e3)


@pytest.mark.parametrize(("gain", "moves"), [(11, False), (13, True)])
def test_tone_moves_within_its_channel_only_for_a_chi_squared_of_twelve(gain, moves):
    share = np.sinc(np.arange(64) - 30.25) ** 2
    band = band_of(vis=np.ones((24, 1)) * share * math.sqrt(gain * 2e-4 / 24 / (share @ share - share[30] ** 2)))
    (found,), _ = locate.locate_tones([baseline_of(band)], [8.0003e9], 0.0)
    assert found == pytest.approx(8.0003e9 + 2500 * moves, abs=200)


@pytest.mark.parametrize(("power", "is_disturbed"), [(0.45, True), (0.55, False), (1.9, False), (2.1, True)])
def test_phase_cal_tone_is_disturbed_if_its_power_is_off_by_a_factor_of_two(power, is_disturbed):
    values = 0.1 * np.sqrt([[1, 1, power, 1]] * 24)
    comb = SimpleNamespace(frequency_hz=8e9 + 1e6 * np.arange(4), values=values, weights=np.ones(24))
    assert neighbours._is_disturbed([comb], Tone(8e9, 8.00201e9, 0)) == is_disturbed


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


def tone_scan(true_hz, doppler=None, **found):
    acquisition = Acquisition(window_hz=(-1e6, 1e6), tones_seen=3, **found)
    scan = scan_with_tones(0, true_hz, doppler=doppler, acquisition=acquisition, reference=START + 3)
    return ToneScan([first_baseline(scan)], scan.tones_hz, "dor")


@pytest.mark.parametrize(("sweep_hz", "is_exact"), [(29e3, False), (33e3, True), (150e3, True)])
def test_tones_that_sweep_over_an_eighth_of_a_channel_are_taken_where_they_were_steered(sweep_hz, is_exact):
    """The sweep is from mid-scan to the last integration. The offset is 200 kHz there, beyond 80 of Doppler."""
    drift = sweep_hz / 3.5 / 8032e6
    steering = Piecewise.single(0, 2e5 / 8012e6 - 4 * drift, drift / 2)
    scan = tone_scan(2.8e5, 8e4 / 8012e6, steering=steering)
    low_hz, high_hz = scan.signals_hz[1]
    assert (low_hz + high_hz) / 2 == pytest.approx(8012.28e6, abs=1)
    assert (high_hz - low_hz == near(40e3)) == is_exact
    assert scan.carrier_offset_hz == near(2e5 - 8012e6 * drift)


@pytest.mark.parametrize(("located_hz", "offset_hz"), [(110e3, 777), (140e3, 140e3)])
def test_correlators_offset_serves_if_the_tones_are_within_half_a_channel_of_their_streams(located_hz, offset_hz):
    assert tone_scan(located_hz, offset_hz=777.0).carrier_offset_hz == near(offset_hz, rel=0.03)


def tracked_from(*samples, steering=None, steps_s=()):
    """Two seconds of [sample, station] for each tone, at 4,000 samples a second."""
    scan = SimpleNamespace(
        duration_s=2.0, t_int_s=0.25, start=START, epoch=START + 0.75, acquisition=SimpleNamespace(steps_s=steps_s)
    )
    each = [
        ToneStream(
            8e9 + 2e7 * tone,
            1 / 4000,
            ("R",),
            np.complex64(own + 0.05 * noise(8000, 2, seed=tone))[..., None],
            None,
            steering=steering,
        )
        for tone, own in enumerate(samples)
    ]
    return streams.track_scan(scan, each)


STREAM_S = (np.arange(8000)[:, None] + 0.5) / 4000


def test_carrier_that_data_suppress_is_tracked_in_its_square():
    symbols = np.sign(noise(8000, 1, seed=9).real)
    found = tracked_from(symbols * turned(300 * STREAM_S + 4 * STREAM_S**2 + [0, 0.1]))
    assert (8e9 * found.transmitter_offset, 8e9 * found.drift) == near((308, 8), rel=0.01)
    first, second = (own.sums.sum() for own in found.inputs.values())
    assert np.angle(second / first) == near(0.2 * np.pi, rel=0.02)


def test_each_tones_phase_is_joined_across_a_step_of_frequency():
    """The second station's rate is 0.7 Hz, and it has the second tone more strongly than the first does."""
    turns = (300 + np.array([0, 0.7])) * STREAM_S
    found = tracked_from(
        [4, 3] * turned(turns), [0.05, 0.1] * turned(1.0025 * turns + 0.3 * (STREAM_S > 1.25)), steps_s=(1.25,)
    )
    for own in found.inputs.values():
        assert np.angle(own.sums[1] / own.sums[1, 0]) == pytest.approx(np.zeros(8), abs=0.2)


def test_frequency_at_the_epoch_is_measured_near_it_if_the_steering_has_corners():
    steering = Piecewise(np.array([0, 1.3]), np.zeros((2, 2)))
    found = tracked_from(turned(300 * STREAM_S + 20 * np.maximum(STREAM_S - 1.3, 0) ** 2), steering=steering)
    assert 8e9 * (found.offset + found.to_epoch) == pytest.approx(300, abs=0.05)


@pytest.mark.parametrize(("power", "has_data"), [(235, False), (245, True)])
def test_tone_is_under_slow_data_if_its_bins_keep_under_a_quarter_of_what_exceeds_the_noise_by_half(
    power, has_data
):
    """Its bins have 24 of the power, and the noise 96."""
    own = SimpleNamespace(_slow=np.full((1, 1, 2400), math.sqrt(power / 2400) * turned(0.1)))
    assert streams._AgainstTrack._is_under_slow_data(own, [received(0.1, 0.02)]).tolist() == [has_data]


def test_chance_of_a_false_coherent_fringe_is_that_of_either_station():
    inputs = (received(0.012, 0.02), received(0.018, 0.05))
    series = coherent.coherent_series(baseline_of(band_of()), tracked_of(*inputs), (Tone(8e9, 8e9, 0),))
    assert series.false_probability == near(1 - math.prod(1 - own.false_probability for own in inputs), rel=0.01)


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


def test_tone_stays_if_the_mirror_image_of_a_line_beside_it_would_be_outside_the_band():
    """The line may then be a sideband. The second band begins a channel below its tone."""
    second = band_of(8.01029e9, np.ones((24, 1)) * np.eye(64)[4])
    baseline = baseline_of(with_lines(expected=1e6), second, with_lines(8.02e9, expected=1e6))
    found, _ = locate.locate_tones([baseline], [8.0003e9, 8.0103e9, 8.0203e9], 0.0)
    assert found[1] == pytest.approx(8.0103e9, abs=2e3)


def test_tone_that_sweeps_through_a_comb_is_turned_by_what_the_mean_leaves_of_the_chirp(monkeypatch):
    band = band_of()
    comb = SimpleNamespace(band=band, frequency_hz=np.array([8e9]))
    monkeypatch.setattr(neighbours, "replace", lambda own, **_: own)
    monkeypatch.setattr(neighbours, "combs_of", lambda *_: [comb])
    monkeypatch.setattr(neighbours, "comb_level", lambda *_: 9 / 0.02 / (2 * 0.01))  # as strong as the tone
    tracked = tracked_of(received(3.0, 0.02), received(3.0, 0.02), drift=2 / 8e9)
    series = series_of(lines_of(0.01, frequency_hz=np.array([8e9])), mode="coherent")
    left = abs(turned(np.linspace(-12, 12, 9999) ** 2).mean())
    assert neighbours.comb_variances(baseline_of(band), series, tracked)[0, 0] == near(left**2 / 2, rel=0.05)


def test_weak_symbols_give_their_sign_even_a_quarter_turn_from_the_track():
    """In phase, their correlation is about seven standard deviations."""
    time_s = (np.arange(2400) - 1199.5) / 100
    voltage = 0.44 * np.sign(noise(2400).real)[:, None] * turned([0.245, 0.745]) + noise(2400, 2, seed=2)
    first, second = squaring.halved([received(turned(0.49), 0.02)] * 2, 0, 8e9, voltage, time_s)
    assert second.sums == near(-first.sums)


@pytest.mark.parametrize("amplitudes", [(0.5, 1), (1, 0.5)])
def test_tone_under_symbols_is_joined_across_a_step_in_its_square_and_in_its_voltage(monkeypatch, amplitudes):
    """The two stations' rates differ by 0.3 Hz, and the track follows only one of them."""
    seen = []
    monkeypatch.setattr(streams, "halved", lambda *own: seen.extend(own) or squaring.halved(*own))
    turns = (300 + np.array([0, 0.3])) * STREAM_S
    symbols = amplitudes * np.sign(noise(8000, 1, seed=9).real)
    found = tracked_from(
        [40, 30] * turned(turns), symbols * turned(1.0025 * turns + 0.15 * (STREAM_S > 1.25)), steps_s=(1.25,)
    )
    for own in found.inputs.values():
        assert np.angle(own.sums[1] / own.sums[1, 0]) == pytest.approx(np.zeros(8), abs=0.05)
    *_, voltage, time_s = seen
    assert time_s == pytest.approx(STREAM_S[:, 0] - 0.75, abs=1e-9)
    before, after = np.split(voltage[:, 0] * symbols[:, 0], [5000])
    assert np.angle(after.mean() / before.mean()) == pytest.approx(0, abs=0.05)


@pytest.mark.parametrize(("miss_hz", "offset_hz", "within_hz"), [(100e3, 1_500_030, 1), (150e3, 1650e3, 5e3)])
def test_lone_line_in_the_streams_gives_the_offset_if_the_tones_are_within_half_a_channel(
    miss_hz, offset_hz, within_hz
):
    """The streams follow the tones 1.5 MHz above a Doppler shift of -1 MHz. Only one has a line, at 30 Hz."""
    steering = Piecewise.single(0, 1.5e6 / 8012e6)
    line = turned(30 * np.arange(8000) / 1000)[:, None, None]
    each = [
        ToneStream(own, 1e-3, ("R",), np.complex64((i == 1) * line + 0.1 * noise(8000, 2, 1, seed=i)), None,
                   steering=steering)
        for i, own in enumerate((EDGES_HZ + 2e6).tolist())
    ]  # fmt: skip
    acquisition = Acquisition(window_hz=(-2e6, 2e6), tones_seen=3, steering=steering)
    scan = scan_with_tones(0, 5e5 + miss_hz, doppler=-1e6 / 8012e6, acquisition=acquisition, streams=tuple(each))
    found = ToneScan([first_baseline(scan)], scan.tones_hz, "dor")
    assert found.carrier_offset_hz == pytest.approx(offset_hz, abs=within_hz)


@pytest.mark.parametrize(("located_hz", "status"), [(8.00002e9, "ambiguous"), (8.00004e9, "ok")])
def test_other_tone_is_withdrawn_where_the_scans_own_transmitter_is_in_mid_scan(located_hz, status):
    """That one sweeps by 2 kHz a second."""
    steering = Piecewise.single(0, 0, 1e3 / 8e9)
    stream = ToneStream(8e9, 1.0, ("R",), np.ones((20, 1, 1), np.complex64), None, steering=steering)
    scan = SimpleNamespace(streams=(stream,), acquisition=SimpleNamespace(steering=steering), duration_s=20)
    assert acquired.Acquired(scan, [located_hz]).judged(fringe_of(None), [located_hz], 1e4).status == status


def test_phase_delays_follow_the_middle_tone_on_its_own_cycle_far_from_the_epoch():
    """The delay changes by over a cycle between the epoch and the middle of the data."""
    scan = scan_with_tones(20e-9, reference=START)
    for band, tone_hz in zip(scan.bands, scan.tones_hz, strict=True):
        band.vis[:, 1, 0] *= turned(tone_hz * 4e-11 * (scan.time_s[:, None] - 4))
    rows = fit_phase_delays(scan)
    assert rows[0].reference_frequency_hz == near(8012e6)
    assert [row.residual_delay_s for row in rows] == pytest.approx(20e-9 + 4e-11 * (scan.time_s - 4), abs=1e-13)


def test_one_tone_that_is_not_detected_has_a_row_that_says_how_far_it_was_sought():
    (row,) = fit_fringes(scan_of(1e-5, tones_hz=(8012e6,)), threads=1)
    assert (row.status, "searched 288 kHz" in row.notes) == ("not detected", True)
