"""The steps from a tone stream to a count, each on a signal whose phase and level are known."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from correlator import BandVisibilities, ToneStream
from delaymodel import Piecewise
from fringefit import fit_doppler
from fringefit.doppler import carrier, counts, lock, measure, ridge
from tests.fringefit import carriers
from tests.fringefit.rows import START, turned
from tests.numeric import near, noise

STEP_S = 5e-4
TIME_S = (np.arange(8000) + 0.5) * STEP_S


def arc_of(turns, time_s=TIME_S, weight=1e4, **fields):
    return lock.Arc(time_s, turns, np.full(len(time_s), weight), turns, STEP_S, **fields)


def signal_of(samples, local_turns=np.zeros_like, combs_hz=(), **fields):
    return carrier.Signal(samples.astype(np.complex64), STEP_S, local_turns, np.array(combs_hz), **fields)


def in_noise(turns, level_hz, seed=1):
    """C/N₀ against noise of unit power in a sample."""
    return math.sqrt(level_hz * STEP_S) * turned(turns) + noise(len(turns), seed=seed) / math.sqrt(2)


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


def phases_of(turns, sigma, count=480, seed=1):
    place = (2 * np.arange(count) + 1) / count - 1
    errors = sigma * np.random.default_rng(seed).normal(size=count)
    return counts.Phases(place, turns(place) + errors, np.full(count, 0.01**-2))


def test_steady_counts_have_the_errors_of_a_parabola():
    every = [phases_of(lambda x: 0.3 + 2 * x + 0.5 * x**2, 0.01, seed=seed) for seed in range(12)]
    fitted = counts.fit_counts(every)
    parabola, covariance = np.polyfit(every[0].place, every[0].turns, 2, w=np.full(480, 100), cov="unscaled")
    assert (fitted[0].turns, fitted[0].middle_turns) == near((2 * parabola[1], parabola[2]))
    errors = np.sqrt(np.diag(covariance))
    assert (fitted[0].turns_error, fitted[0].middle_error) == near((2 * errors[1], errors[2]))


@pytest.mark.parametrize(("sigma", "ratio"), [(0.01, 1), (0.0116, 1.35), (0.03, 9)])
def test_noise_of_the_phases_is_measured_where_it_is_more_than_thermal(sigma, ratio):
    every = [phases_of(lambda x: 9 * x**2, sigma, 96, seed) for seed in range(150)]
    assert counts._noise_ratio(every) == near(ratio, rel=0.1)


def test_counts_of_a_wandering_phase_have_true_errors():
    random = np.random.default_rng(2)
    curves = [np.polynomial.Legendre(0.004 * random.normal(size=7)) for _ in range(150)]
    fitted = counts.fit_counts([phases_of(own, 0.01, 240, seed) for seed, own in enumerate(curves)])
    ends = [
        (count.turns - own(1) + own(-1)) / count.turns_error for count, own in zip(fitted, curves, strict=True)
    ]
    middles = [
        (count.middle_turns - own(0)) / count.middle_error for count, own in zip(fitted, curves, strict=True)
    ]
    assert (np.std(ends), np.std(middles)) == near((1, 1), rel=0.25)
    assert not any(count.jumps for count in fitted)


def test_variance_that_a_fit_leaves_is_that_of_the_wiggle():
    phases = phases_of(lambda x: 1 + x + 0.02 * np.tile(np.repeat([1, -1], 10), 24), 0.02)
    line = np.r_[1, 2, np.zeros(19)]
    assert counts._unfollowed(phases, line, 4.0) == near(0.02**2, rel=0.1)
    assert counts._unfollowed(phases_of(lambda x: 1 + x, 0.02), line, 4.0) == 0


@pytest.mark.parametrize(("chi_squared", "variance"), [(77, 0), (78, 30 / 4.8e6)])
def test_wiggle_counts_from_three_standard_deviations_of_chi_squared(chi_squared, variance):
    """For 48 blocks that is 77.4. The weights add up to 4.8e6."""
    offset = math.sqrt(chi_squared / 4.8e6)
    assert counts._unfollowed(phases_of(lambda x: offset + 0 * x, 0), np.zeros(21), 1.0) == near(variance)


def test_line_is_taken_out_beside_a_gap_and_its_neighbour_stays():
    present = abs(TIME_S - 2) > 0.3
    signal = signal_of((3 * turned(40 * TIME_S + 0.2) + turned(90 * TIME_S)) * present)
    assert signal.times(slice(2, 4)) == near([2.5 * STEP_S, 3.5 * STEP_S])
    assert carrier._without(signal, 40 * TIME_S, 0.5).samples == pytest.approx(
        turned(90 * TIME_S) * present, abs=0.03
    )
    close = carrier._without(signal_of(turned(41 * TIME_S)), 40 * TIME_S, 0.5).samples[4000]
    assert abs(close) == near(1 - math.exp(-math.pi * 0.5**2 / 2), rel=1e-3)  # a Gaussian's response at 1 Hz


@pytest.mark.parametrize(
    ("predicted", "found", "is_local"),
    [(13, 3.9, True), (11, 0, False), (13, 4.2, False), (1000, 6.9, True), (1000, 7.1, False)],
)
def test_line_is_local_if_it_lacks_a_drift_that_is_twelve_errors_strong(predicted, found, is_local):
    _, covariance = np.polyfit(TIME_S, TIME_S, 2, w=np.full(8000, 100), cov="unscaled")
    error = math.sqrt(covariance[0, 0])
    signal = signal_of(TIME_S, lambda time_s: predicted * error * time_s**2)
    assert carrier._is_local(arc_of(5 * TIME_S + (predicted + found) * error * TIME_S**2), signal) == is_local


@pytest.mark.parametrize(("apart_hz", "agree"), [(3.9, True), (-3.9, True), (4.1, False)])
def test_arcs_agree_within_four_hertz_where_they_overlap(apart_hz, agree):
    later_s = TIME_S + 1
    assert carrier._agree([arc_of(9 + (50 + apart_hz) * later_s, later_s)], [arc_of(50 * TIME_S)]) == agree


def test_short_arcs_and_those_in_doubt_have_less_merit():
    arcs = [arc_of(TIME_S), arc_of(TIME_S[:500], TIME_S[:500]), arc_of(TIME_S, doubt="why")]
    assert (carrier._merit(arcs), carrier.trusted_s(arcs)) == near((4 + 0.125 + 0.004, 4.25))


def test_lines_have_their_frequencies_and_powers_and_noise_has_none():
    steady = in_noise(0 * TIME_S, 1e4) + 1.118 * turned(-120 * TIME_S) + 0.2236 * turned(20 * TIME_S)
    frequency_hz, powers, resolution_hz = carrier._lines(steady, STEP_S)
    assert (*frequency_hz, resolution_hz) == near((0, 20, -120, 4))
    assert powers / powers[0] == near([1, 0.01, 0.25], rel=0.15)


@pytest.mark.parametrize("spacing_hz", [240, 700])
def test_carrier_is_the_line_between_its_sidebands_even_if_one_is_folded(spacing_hz):
    samples = in_noise(100 * TIME_S, 2e3) + 2 * turned(100 * TIME_S) * 2j * np.sin(2 * np.pi * spacing_hz * TIME_S)
    arc = arc_of((100 + spacing_hz) * TIME_S)
    assert carrier._carrier_offset(signal_of(samples), samples, arc, 1) == (near(-spacing_hz), "")


@pytest.mark.parametrize("power_of", [1, 2])
def test_acquisition_picks_one_of_two_lines_and_without_it_the_other_is_named(power_of):
    samples = in_noise(100 * TIME_S, 4e3) + turned(500 * TIME_S)
    arc = arc_of(100 * TIME_S)
    found = signal_of(samples, found_hz=450 / power_of)
    assert carrier._carrier_offset(found, samples, arc, power_of) == (near(400), "")
    assert f"{400 // power_of}" in carrier._carrier_offset(signal_of(samples), samples, arc, power_of)[1]


@pytest.mark.parametrize(("true_hz", "in_square_hz"), [(300, 600), (-700, 600), (800, -400)])
def test_data_tell_the_carrier_from_the_one_half_a_stream_away(true_hz, in_square_hz):
    signal = signal_of(carriers.symbols(TIME_S, 100) * in_noise(true_hz * TIME_S, 4e3))
    lag = (2 * true_hz - in_square_hz) * TIME_S[0]  # the square's phase is right at every sample
    arc = carrier._unsquared(arc_of(in_square_hz * TIME_S + lag), signal)
    assert arc.doubt == ""
    assert np.abs([arc.turns - true_hz * TIME_S, arc.reference - true_hz * TIME_S]).max() < 1e-9


def test_lock_leaves_out_a_twentieth_of_a_second_on_each_side_of_a_known_step():
    samples = in_noise(100 * TIME_S, 1e5)
    path = ridge.Ridge(slice(1000, 8000), 64, np.array([0, 8000]), np.full(2, 100 * STEP_S), np.ones(2))
    arcs = carrier._lock(signal_of(samples, steps_s=(2.0,)), samples, path, False)
    ends_s = [end for arc in arcs for end in arc.time_s[[0, -1]]]
    assert ends_s == pytest.approx([0.5, 1.95, 2.05, 4], abs=2 * STEP_S)


def test_comb_is_taken_out_and_a_line_that_is_steady_at_the_station_is_passed_over():
    def local_turns(time_s):
        return 3 * time_s**2

    samples = in_noise(100 * TIME_S, 4e3) + 4 * turned(local_turns(TIME_S) - 333 * TIME_S)
    for combs_hz in ([-333], []):
        (arc,) = carrier.follow_carrier(signal_of(samples, local_turns, combs_hz))
        assert (np.polyfit(arc.time_s, arc.turns, 1)[0], arc.doubt) == (near(100, rel=1e-4), "")


def test_row_of_a_moving_station_with_a_clock_has_its_own_time_frequency_and_phase():
    """The wavefront at the geocentre at t is at the station at t - delay, so its frequency is over 1 - rate."""
    time_s = carriers.times(1.0)
    scan = carriers.scan(carriers.line(0.1 + 50 * time_s, 40), t_int_s=0.5, light_time=Piecewise.single(1.3, 2e-5))
    scan = replace(scan, streams=(replace(scan.streams[0], steering=Piecewise.single(0, 1e-7)),))
    delay = Piecewise.single(0.02 + 3e-11, 1.003e-5)
    clock = Piecewise.single(4e-3, 1e-9)
    scan = replace(scan, delays={"A": delay + clock}, clocks={"A": clock})
    for row, middle_s in zip(fit_doppler(scan), (0.25, 0.75), strict=True):
        assert row.epoch - scan.start == pytest.approx(middle_s - delay(middle_s), abs=1e-9)
        received_hz = (carriers.CARRIER_HZ * (1 - 2e-5 + 1e-7) + 50) / (1 - 1.003e-5)
        assert row.received_hz == pytest.approx(received_hz, abs=4 * row.frequency_error_hz)
        assert row.frequency_error_hz == near(carriers.bound_hz(40, 0.5), rel=0.2)
        assert (row.level_db_hz, row.arc) == (pytest.approx(40, abs=0.5), "scan-1")
        total = 0.1 + (50 + (1.003e-5 - 2e-5 + 1e-7) * carriers.CARRIER_HZ) * middle_s
        assert math.remainder(row.total_phase_turns - total, 1) == pytest.approx(0, abs=4 * row.phase_error_turns)
        assert row.phase_error_turns == near(1.5 / (2 * np.pi * math.sqrt(2 * 1e4 * 0.5)), rel=0.2)


def input_of(present, *arcs):
    stream = ToneStream(8e9, STEP_S, ("R",), np.complex64(present)[:, None, None], None)
    scan = SimpleNamespace(name="", source="", start=START, stations="A", delays={}, clocks={})
    own = measure._Input(scan, stream, 0, "R")
    own.__dict__["arcs"] = list(arcs)
    return own


def test_another_tone_gives_the_carriers_values_in_proportion():
    own = input_of(TIME_S > 0, arc_of(0.2 + 3 * TIME_S))
    (tone,) = own.rows(np.array([1.0, 3]), "X", 8e9)
    (scaled,) = own.rows(np.array([1.0, 3]), "X", 10e9)
    assert (tone.residual_hz, tone.residual_phase_turns) == near((3, 6.2))
    for name in ("residual_hz", "doppler_hz", "frequency_error_hz", "total_phase_turns", "phase_error_turns"):
        assert getattr(scaled, name) == near(1.25 * getattr(tone, name))


@pytest.mark.parametrize(
    ("arc_from_s", "data_from_s", "status"),
    [(1.15, 1.15, "ok"), (1.25, 1.25, "gap"), (1.15, 1.1, "gap"), (1.0015, 0, "lost lock"), (3.5, 3.5, "no data")],
)
@pytest.mark.parametrize("since_s", [TIME_S, TIME_S[::-1]], ids=["start", "end"])
def test_count_may_lack_a_tenth_at_its_end_only_if_the_data_do(arc_from_s, data_from_s, status, since_s):
    locked_s = TIME_S[arc_from_s < since_s]
    own = input_of(data_from_s < since_s, arc_of(3 * locked_s, locked_s))
    assert [row.status for row in own.rows(np.array([1.0, 3]), "X", 8e9)] == [status]


@pytest.mark.parametrize(("gap_s", "status"), [(0.45, "ok"), (0.55, "gap")])
def test_count_needs_three_quarters_of_its_data(gap_s, status):
    present = abs(TIME_S - 2) > gap_s / 2
    arc = replace(arc_of(3 * TIME_S), weights=1e4 * present)
    assert [row.status for row in input_of(present, arc).rows(np.array([1.0, 3]), "X", 8e9)] == [status]


def test_squaring_keeps_the_noise_to_where_the_data_are():
    samples = carriers.symbols(TIME_S, 50) * in_noise(300 * TIME_S, 1000)

    def snr(square):
        power = np.abs(np.fft.fft(square)) ** 2
        return power[2400] / np.median(power[2300:2500])

    assert snr(carrier._squared(signal_of(samples))) > 1.5 * snr(samples**2)
    quiet = signal_of(noise(8000))
    assert np.array_equal(carrier._squared(quiet), quiet.samples**2)


@pytest.mark.parametrize(
    ("cells", "level", "is_beside"), [(40, 0.22, True), (40, 0.11, False), (5, 1, False), (7, 1, True)]
)
@pytest.mark.parametrize("is_later", [False, True])
def test_later_line_is_no_step_if_a_sixth_of_it_was_there_beside_the_carrier(cells, level, is_beside, is_later):
    def ridge_of(first, cells):
        places = first + 32.0 + 64 * np.arange(50)
        return ridge.Ridge(slice(first, first + 3200), 64, places, np.full(50, cells / 128), np.full(50, 640.0))

    main, other = ridge_of(3200 * (not is_later), 20), ridge_of(3200 * is_later, 20 + cells)
    stream = noise(6400) / math.sqrt(2)
    stream[main.samples] += math.sqrt(13 * level) * turned((20 + cells) / 128 * np.arange(3200))
    assert carrier._is_beside(other, main, stream) == is_beside


@pytest.mark.parametrize(("gain", "moves"), [(0.27, 0), (0.33, 1), (-0.33, -1), (4.9, 0), (5.1, 9)])
def test_ridge_pays_for_a_move_and_more_for_a_jump(monkeypatch, gain, moves):
    scores = np.zeros((2, 16))
    scores[0, 3] = 9
    scores[1, 3 + (9 if gain > 1 else int(np.sign(gain)))] = abs(gain)
    monkeypatch.setattr(ridge, "spectrogram", lambda *_: np.expm1(scores))
    assert ridge._best_path(np.zeros(16), 8).tolist() == [3, 3 + moves]


def test_station_sees_a_comb_and_a_steady_line_through_the_model(monkeypatch):
    """What is stamped s at the station is given the time t, where s = t - delay(t)."""
    stream = ToneStream(8e9, STEP_S, ("R",), np.ones((8000, 1, 1), np.complex64), Piecewise.single(1, 3e-6))
    delay = Piecewise.single(0.02, 1e-6, 2e-11)
    tone_hz = 8e9 * (1 - 3e-6) / (1 - 1.00008e-6) + 700
    band = SimpleNamespace(phase_cal={(0, "R"): SimpleNamespace(frequency_hz=tone_hz + np.array([-2e4, 0]))})
    scan = SimpleNamespace(stations="A", delays={"A": delay}, duration_s=4, bands=[band], acquisition=None)
    signals = []
    monkeypatch.setattr(measure, "follow_carrier", lambda signal: signals.append(signal) or [])
    assert measure._Input(scan, stream, 0, "R").arcs == []
    (offset_hz,) = signals[0].comb_offsets_hz
    expected = (tone_hz - 8e9) * TIME_S - tone_hz * (delay(TIME_S) - 0.02) + 8e9 * 3e-6 * TIME_S
    assert signals[0].local_turns(TIME_S) + offset_hz * TIME_S == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("offset_hz", "level_hz", "line_khz", "comb_khz", "is_doubted"),
    [
        (530, 1700, 20, 900, False),
        (550, 1700, 20, 900, True),
        (-550, 1700, 20, 900, True),
        (0, 1560, 40, 900, True),
        (0, 1560, 50, 900, False),
        (0, 1560, 20, 55, False),
        (0, 1560, 20, 57, True),
    ],
)
def test_line_may_be_an_alias_near_the_streams_edge_or_if_the_band_shows_three_times_its_power(
    monkeypatch, offset_hz, level_hz, line_khz, comb_khz, is_doubted
):
    """The autocorrelation has a line of 5,000 Hz, less five times its noise of 50.

    It counts within three channels and eight streams, 46 kHz, unless it is within 36 kHz of phase cal.
    """
    auto = 1 + 0.5 * np.eye(32)[16 + line_khz // 10]
    combs = {(0, "R"): SimpleNamespace(frequency_hz=[8e9 + 1e3 * comb_khz])}
    monkeypatch.setattr(measure, "Autocorrelations", lambda _: SimpleNamespace(spectrum=lambda *_: auto))
    own = input_of(TIME_S > 0)
    own.scan.duration_s = 4
    own.scan.bands = [
        SimpleNamespace(frequency_hz=8e9 + 1e4 * np.arange(-16, 16), channel_hz=1e4, phase_cal=combs)
    ]
    assert (
        own._may_be_alias(arc_of(5000 + offset_hz * TIME_S, weight=8 * np.pi**2 * level_hz * STEP_S)) == is_doubted
    )


@pytest.mark.parametrize(("first_s", "second_s", "chosen"), [(3.3, 4, 0), (3, 3.5, 0), (3, 3.7, 1)])
def test_another_tone_serves_if_the_carrier_holds_under_four_fifths_and_it_holds_a_fifth_longer(
    first_s, second_s, chosen
):
    inputs = [
        input_of(TIME_S > 0, arc_of(TIME_S[own > TIME_S], TIME_S[own > TIME_S])) for own in (first_s, second_s)
    ]
    assert measure._best_input(inputs) is inputs[chosen]


def test_known_comb_is_taken_out_even_where_no_drift_gives_it_away():
    samples = in_noise(100 * TIME_S, 4e3) + 4 * turned(-333 * TIME_S)
    (arc,) = carrier.follow_carrier(signal_of(samples, combs_hz=[-333]))
    assert (np.polyfit(arc.time_s, arc.turns, 1)[0], arc.doubt) == (near(100, rel=1e-4), "")


@pytest.mark.parametrize(("strong_s", "is_doubted"), [(0.6, True), (1.0, False)])
def test_strong_line_is_doubted_if_a_weak_one_beside_it_goes_on_four_times_as_long(strong_s, is_doubted):
    samples = in_noise(400 * TIME_S, 3e3) + 7 * turned(100 * TIME_S) * (strong_s > TIME_S)
    (arc,) = carrier._follow(signal_of(samples), samples, 64, False)
    assert ("lasts longer" in arc.doubt) == is_doubted


@pytest.mark.parametrize(
    ("powers", "doubt"),
    [
        ({300: 0.09}, ""),
        ({300: 0.11}, "+300"),
        ({300: 4, -304: 4 / 25}, ""),
        ({300: 4, -308: 4 / 25}, "+300"),
        ({300: 4, -300: 4 / 35}, "+300"),
        ({300: 0.3, -500: 0.6}, "-500"),
    ],
)
def test_line_over_a_tenth_of_the_carrier_needs_a_thirtieth_of_itself_within_six_hertz_of_its_mirror(
    powers, doubt
):
    samples = 1 + 0.01 * noise(8000) + sum(math.sqrt(own) * turned(hz * TIME_S) for hz, own in powers.items())
    found = carrier._carrier_offset(signal_of(samples), samples, arc_of(0 * TIME_S), 1)
    assert found == (0, doubt and f"another line, {doubt} Hz away, may be the carrier")


@pytest.mark.parametrize(
    ("carrier_power", "power", "is_found"), [(99, 3.6, False), (99, 3.9, True), (1e5, 85, False), (1e5, 115, True)]
)
def test_line_must_be_a_thousandth_of_the_carrier_and_beyond_the_noise_of_sixteen_segments(
    carrier_power, power, is_found
):
    """That is 3.75 times the floor. A pulse in each segment makes a flat one, in quadrature with the lines."""
    count = np.arange(8000) - 250
    lines = math.sqrt(carrier_power) + math.sqrt(power) * turned(200 * STEP_S * count)
    _, powers, _ = carrier._lines(1j * lines / 249.5 + (count % 500 == 0), STEP_S)
    assert powers == near([carrier_power, power][: 1 + is_found], rel=0.01)


@pytest.mark.parametrize(("found_hz", "doubt"), [(-60, ""), (-40, "the suppressed carrier may be +1000 Hz away")])
def test_data_that_hardly_tell_two_carriers_apart_leave_it_to_the_correlators_search(found_hz, doubt):
    """Neighbouring samples agree by 2.5 sigma. The search must be within an eighth of the stream's width."""
    data = np.cumprod(np.where(np.arange(8000) < 4112, 1, -1))
    signal = signal_of(data * turned(-300 * TIME_S), found_hz=found_hz)
    assert carrier._unsquared(arc_of(5000 - 600 * TIME_S), signal).doubt == doubt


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


def test_last_count_may_be_as_short_as_five_milliseconds_and_the_middle_tone_is_the_carrier():
    scan = carriers.scan(carriers.line(50 * carriers.times(0.206), 50), t_int_s=0.1)
    tones_hz = carriers.CARRIER_HZ + np.array([-4e6, 0, 4e6])
    scan = replace(scan, streams=tuple(replace(scan.streams[0], frequency_hz=own) for own in tones_hz))
    assert [(row.count_s, row.transmitted_hz) for row in fit_doppler(scan, count_s=0.1)] == [
        (own, tones_hz[1]) for own in (0.1, 0.1, 0.006)
    ]
    assert fit_doppler(scan, count_s=0.006, tone_hz=tones_hz[2] + 900)[0].transmitted_hz == tones_hz[2]


@pytest.mark.parametrize(
    ("square_s", "square_roughness", "is_squared"), [(2.1, 0.02, True), (1.9, 0.02, False), (4, 0.03, False)]
)
def test_square_replaces_a_rough_line_if_it_lasts_half_as_long_and_is_half_as_rough(
    monkeypatch, square_s, square_roughness, is_squared
):
    def arcs(signal, stream, squared):
        duration_s, roughness = (square_s, square_roughness) if squared else (4, 0.05)
        return [SimpleNamespace(duration_s=duration_s, roughness=lambda: roughness, squared=squared)]

    monkeypatch.setattr(carrier, "_with_best_segments", arcs)
    assert carrier._best_way(signal_of(noise(8000)))[0].squared == is_squared


def test_carrier_that_drifts_by_400_hz_a_second_is_followed_in_one_arc():
    turns = 200 * (TIME_S - 2) ** 2
    (arc,) = carrier.follow_carrier(signal_of(in_noise(turns, 1000)))
    assert arc.duration_s > 3.8
    assert np.ptp(arc.reference - np.interp(arc.time_s, TIME_S, turns)) < 0.25


@pytest.mark.parametrize(("chi_squared", "is_steady"), [(6.5, True), (12, False)])
def test_frequency_is_steady_until_a_bend_is_twelve_times_likelier(chi_squared, is_steady):
    """For one term of the best size, the log-odds are (χ² - 1 - ln χ²) / 2. They reach 2.5 at 8.1."""
    bend = np.polynomial.Legendre([0, 0, 0, math.sqrt(7 * chi_squared / 4.8e6)])
    (plain,), (found,) = (counts.fit_counts([phases_of(own, 0)]) for own in (np.zeros_like, bend))
    assert (found.turns_error == near(plain.turns_error)) == is_steady


def test_steady_count_among_bending_ones_keeps_its_own_error_and_is_no_jump():
    steady = phases_of(np.zeros_like, 0)
    bending = [phases_of(np.polynomial.Legendre([0, 0, 0, own, own / 8]), 0) for own in (1, -1, 0.8, -1.2)]
    found = counts.fit_counts([steady, *bending])[0]
    assert (found.jumps, found.turns_error) == (False, near(counts.fit_counts([steady])[0].turns_error))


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


def test_carrier_belongs_to_the_receiver_whose_band_is_nearest():
    bands = [
        BandVisibilities(
            frequency_hz=own + 2.5e5 * np.arange(16), width_hz=4e6, products=("RR",),
            vis=np.ones((1, 1, 1, 16), complex), weight=np.ones((1, 1, 1)),
        )
        for own in (2.2e9, 8.468e9)
    ]  # fmt: skip
    scan = carriers.scan(carriers.line(50 * carriers.times(0.1), 50), t_int_s=0.1)
    assert [row.band for row in fit_doppler(replace(scan, bands=tuple(bands)))] == ["X"]
