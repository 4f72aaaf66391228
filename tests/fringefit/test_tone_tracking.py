"""Tracking tones in their streams: squaring, steps, neighbours and shared noise."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from correlator import ToneStream
from delaymodel import Piecewise
from fringefit.tones import coherent, delay, neighbours, shares, squaring, streams, tracking
from fringefit.tones.fit import ToneScan
from fringefit.tones.tone import Tone
from tests.fringefit.rows import START, TIME_S, lines_of, turned
from tests.fringefit.tone_scenes import (
    STREAM_S,
    band_of,
    baseline_of,
    received,
    series_of,
    tracked_from,
    tracked_of,
)
from tests.numeric import near, noise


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


def test_streams_leave_four_turns_of_rate_in_the_scan_and_tones_keep_20_khz_clear():
    scan = ToneScan.__new__(ToneScan)
    vars(scan).update(_nominal_hz=[8e9], _located_hz=np.array([8e9]), _frequency_error_hz=500)
    scan._tracked = tracked_of(received(3.0, 0.02, 1e-10), received(2.0, 0.05, 4e-10))
    assert scan._stream_rates(baseline_of()) == near(3e-10 + np.array([-4, 4]) / (24 * 8e9))
    assert scan._stream_rates(baseline_of(t_int_s=4)) == near(3e-10 + np.array([-0.45, 0.45]) / (4 * 8e9))
    assert scan.signals_hz == [(8e9 - 21e3, 8e9 + 21e3)]


@pytest.mark.parametrize(("power", "is_disturbed"), [(0.45, True), (0.55, False), (1.9, False), (2.1, True)])
def test_phase_cal_tone_is_disturbed_if_its_power_is_off_by_a_factor_of_two(power, is_disturbed):
    values = 0.1 * np.sqrt([[1, 1, power, 1]] * 24)
    comb = SimpleNamespace(frequency_hz=8e9 + 1e6 * np.arange(4), values=values, weights=np.ones(24))
    assert neighbours._is_disturbed([comb], Tone(8e9, 8.00201e9, 0)) == is_disturbed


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
