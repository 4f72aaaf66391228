"""Finding a line's ridge in a tone stream, and locking on to its phase."""

import math

import numpy as np
import pytest

from fringefit.doppler import lock, ridge
from tests.fringefit.doppler_signals import STEP_S, TIME_S, in_noise
from tests.fringefit.rows import turned
from tests.numeric import near, noise


def test_smoothing_averages_as_much_noise_as_a_boxcar_and_does_not_wrap_round():
    response = lock.smoothed(np.eye(200)[100], 20)
    assert (response.sum(), response @ response, response @ np.arange(200)) == near((1, 1 / 20, 100), rel=1e-6)
    assert np.abs(lock.smoothed(np.eye(200)[0], 20)[100:]).max() < 1e-6
    parabola = 3 + 0.2 * np.arange(200) + 0.01 * np.arange(200) ** 2
    ripple = 0.1 * np.cos(np.pi * np.arange(200) / 2)
    assert lock._smoothed_phase(parabola + ripple, 20)[15:-15] == pytest.approx(parabola[15:-15], abs=0.005)


def test_lock_gives_the_phase_its_times_and_weights_that_are_one_over_its_variance():
    fast_s = (np.arange(16000) + 0.5) * STEP_S / 2
    turns = 200 * fast_s + 0.1 * np.sin(3 * fast_s)
    samples = 3 * (math.sqrt(4e4 * STEP_S / 2) * turned(turns) + noise(16000) / math.sqrt(2))
    (arc,) = lock.lock_onto(samples, 200 * fast_s, 7.0, STEP_S / 2, False)
    assert arc.time_s == near(7 + TIME_S)
    misses = arc.turns - 200 * TIME_S - 0.1 * np.sin(3 * TIME_S)
    assert np.mean(misses**2 * arc.weights) == near(1, rel=0.08)
    assert (arc.level_hz, arc.duration_s) == near((4e4, 4), rel=0.08)
    assert arc.roughness() < 1e-3


@pytest.mark.parametrize("level_hz", [200, 1000, 20000])
def test_power_of_a_line_is_measured_while_it_is_there(level_hz):
    samples = in_noise(0 * TIME_S, level_hz)
    samples[6000:] = noise(2000) / math.sqrt(2)
    assert lock._line_power(2 * samples, np.ones(8000), 4.0, STEP_S) == near(4 * level_hz * STEP_S, rel=0.2)
    assert lock._line_power(noise(8000), np.ones(8000), 2.0, STEP_S) == 0


def test_lock_ends_within_a_few_windows_of_a_fade_and_not_in_it():
    samples = np.where(abs(TIME_S - 2) < 0.25, noise(8000, seed=2) / math.sqrt(2), in_noise(0 * TIME_S, 1000))
    first, second = lock.lock_onto(samples, 0 * TIME_S, 0.0, STEP_S, False)
    window_s = 40 / 1000  # for a loop SNR of 40
    assert 1.75 - 1.5 * window_s < first.time_s[-1] < 1.75 - 0.3 * window_s
    assert 2.25 + 0.3 * window_s < second.time_s[0] < 2.25 + 1.5 * window_s


def test_roughness_is_the_scatter_of_tenths_of_a_second_beyond_noise():
    time_s = np.arange(20000) * 0.01
    random = np.random.default_rng(1)
    wiggle = np.repeat(random.normal(0, 0.03, 2000), 10)
    turns = time_s**2 + wiggle + random.normal(0, 0.08, 20000)
    arc = lock.Arc(time_s, turns, np.full(20000, 0.08**-2), time_s**2 + wiggle / 2, 0.01)
    assert arc.roughness() == near(0.03, rel=0.07)
    half = arc.halved()
    assert half.roughness() == near(arc.roughness() / 2, rel=1e-6)
    assert half.reference == near(arc.reference / 2)


def test_spectrogram_of_noise_has_a_mean_of_one():
    assert np.mean(list(ridge.spectrogram(5 * noise(8192), 256))) == near(1, rel=0.04)


@pytest.mark.parametrize("drift_hz_s", [-60, 60])
def test_ridge_follows_a_drift_between_the_cells_and_leaves_out_the_segments_at_a_jump(drift_hz_s):
    def frequency_hz(time_s):
        return -303 + drift_hz_s * time_s + 500 * (time_s > 4020 * STEP_S)

    samples = in_noise(np.cumsum(frequency_hz(TIME_S)) * STEP_S, 1e5)
    first, second = ridge.find_ridges(samples, 80)
    assert (first.samples, second.samples) == (slice(0, 3920), slice(4080, 8000))
    for own in (first, second):
        assert own.cycles / STEP_S == pytest.approx(frequency_hz(own.places * STEP_S), abs=0.8)
        assert own.places[0] == own.samples.start + 40
    assert first.turns()[-1] == pytest.approx(-303 * 1.96 + drift_hz_s * 1.96**2 / 2, abs=0.3)


@pytest.mark.parametrize(("gain", "moves"), [(0.27, 0), (0.33, 1), (-0.33, -1), (4.9, 0), (5.1, 9)])
def test_ridge_pays_for_a_move_and_more_for_a_jump(monkeypatch, gain, moves):
    scores = np.zeros((2, 16))
    scores[0, 3] = 9
    scores[1, 3 + (9 if gain > 1 else int(np.sign(gain)))] = abs(gain)
    monkeypatch.setattr(ridge, "spectrogram", lambda *_: np.expm1(scores))
    assert ridge._best_path(np.zeros(16), 8).tolist() == [3, 3 + moves]


def test_squares_weights_are_those_of_the_noise_beside_its_line():
    """That is four times the rest, less three standard deviations of its 640 cells."""
    beside = abs(abs(np.fft.fftfreq(8000, STEP_S)) - 80) < 40
    samples = 3 + np.fft.ifft((1 + beside) * np.fft.fft(noise(8000))) / math.sqrt(2)
    floor = np.median(np.abs(np.fft.fft(samples)[beside]) ** 2) / (8000 * math.log(2))
    (arc,) = lock.lock_onto(samples, 0 * TIME_S, 0.0, STEP_S, True)
    assert floor == near(4, rel=0.15)
    assert arc.level_hz == near(9 / STEP_S / (floor * (1 - 3 / math.sqrt(640))), rel=0.04)


def test_signal_that_fades_by_twelve_decibels_is_followed_with_a_longer_window():
    samples = np.where(TIME_S < 2.4, in_noise(0 * TIME_S, 4000), in_noise(0 * TIME_S, 250))
    assert sum(arc.duration_s for arc in lock.lock_onto(samples, 0 * TIME_S, 0.0, STEP_S, False)) > 3.3


def arcs_in(values, power):
    """Against noise of unit power. A `power` of 1 makes the window 40 samples wide."""
    return lock._SlowLine(values + 0j, np.ones(8000), np.zeros(8000), 0.0, STEP_S, 1.0, 1.0).arcs(power)


@pytest.mark.parametrize(
    ("power", "window", "snr", "windows", "count"),
    [(1, 40, 14, 200, 0), (1, 40, 16, 200, 1), (1, 40, 40, 4, 0), (1, 40, 40, 6, 1), (1e9, 8, 40, 6, 1)],
)
def test_arc_needs_an_snr_of_15_in_three_windows_and_one_more_at_each_end(power, window, snr, windows, count):
    present = abs(np.arange(8000) - 3999.5) < windows * window / 2
    assert len(arcs_in(np.where(present, math.sqrt(snr / window), 1e-3), power)) == count


def test_reference_follows_nearly_all_of_a_wobble_that_one_smoothing_cuts_to_four_fifths():
    wobble = 0.02 * np.sin(2 * np.pi * 0.00943 * np.arange(8000))
    assert lock.smoothed(wobble, 40) @ wobble / (wobble @ wobble) == near(0.8, rel=0.01)
    (arc,) = arcs_in(turned(wobble), 1)
    assert 0.93 < arc.reference @ wobble / (wobble @ wobble) < 1


def test_line_too_weak_for_three_full_windows_is_followed_with_shorter_ones():
    (arc,) = arcs_in(np.full(8000, 0.1), 0.01)
    assert arc.duration_s == near(4)


def test_steady_line_has_the_same_weight_up_to_the_ends_of_its_arc():
    """In noise of unit power, a line of unit power has a phase variance of half a square radian."""
    (arc,) = arcs_in(np.ones(8000), 1)
    assert 1 / arc.weights == near(np.full(8000, 0.5 / (2 * np.pi) ** 2), rel=1e-6)


def test_power_of_a_weak_line_is_not_raised_by_its_noise():
    samples = in_noise(np.zeros(80_000), 2500)
    assert lock._line_power(samples, np.ones(80_000), 1.0, STEP_S) == near(2500 * STEP_S, rel=0.03)


def test_excursion_of_three_segments_leaves_no_ridge_of_its_own():
    cycles = np.where(np.arange(8000) // 80 // 3 == 16, 0.3, 0.05)
    ridges = ridge.find_ridges(in_noise(np.cumsum(cycles), 1e5), 80)
    assert [own.samples for own in ridges] == [slice(0, 47 * 80), slice(52 * 80, 8000)]
