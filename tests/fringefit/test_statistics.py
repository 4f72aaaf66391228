"""The formulas behind the searches and the stated errors, each against a direct sum, a known case or noise."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import integrate, stats

from fringefit import aliases, fit_fringes, residuals, search
from fringefit.broadband import edges, grid
from fringefit.fringe import Fringe, Lines
from fringefit.inputs.band import _measured_noise
from fringefit.inputs.settings import Settings
from fringefit.observables.quality import _scatters, quality_code
from fringefit.tones import delay, locate, neighbours, station, tracking
from tests.fringefit.synthetic import EFFICIENCY, WIDTH_HZ, scan
from tests.numeric import near, noise

FREQUENCY_HZ = np.array([8450.75e6, 8466.15e6, 8473.85e6, 8489.25e6])
TIME_S = np.arange(-11.5, 12)


def lines_of(delay_s=0.0, rate=0.0, time_s=TIME_S, weight=1e4):
    turns = np.outer(FREQUENCY_HZ - 8470e6, delay_s + 0 * time_s) + np.outer(FREQUENCY_HZ, rate * time_s)
    times = np.tile(time_s, (4, 1))
    return Lines(FREQUENCY_HZ, times, np.exp(2j * np.pi * turns), np.full(times.shape, weight))


def fringe_of(lines, **fields):
    fit = {"delay_s": 0.0, "rate": 0.0, "phase": 0.0, "reference_hz": 8470e6} | fields
    return Fringe(mode="dor", status="ok", lines=lines, **fit)


def rate_grid(window=None, padding=4):
    baseline = SimpleNamespace(
        scan=SimpleNamespace(t_int_s=0.5), time_s=3 + TIME_S / 2, settings=Settings(rate_window=window)
    )
    return search.RateGrid.over(baseline, np.r_[0, 0, np.ones(22)], 8e9, padding)


def test_rates_cover_one_turn_in_an_integration_or_the_window():
    rates = rate_grid()
    assert rates.rates == pytest.approx(np.linspace(-125e-12, 125e-12, 89), abs=1e-20)
    assert rates.step == near(250e-12 / 88)
    assert rates.description() == "rates from -125 to 125 ps/s"
    assert rate_grid((20e-12, 60e-12)).description() == "rates from 20 to 60 ps/s"
    assert rate_grid((100e-12, 900e-12)).description() == "rates from 375 to 625 ps/s"


def test_transform_to_rate_is_the_direct_sum():
    rates = rate_grid()
    time_s = 3 + TIME_S / 2
    values = np.exp(2j * np.pi * 7.9e9 * 41e-12 * time_s)
    direct = np.exp(-2j * np.pi * 7.9e9 * np.outer(rates.rates, time_s[2:])) @ values[2:]
    found = rates.transform(values, 7.9e9)
    assert np.abs(found - direct).max() < 0.2 * 22  # the nearest cell stands in for each rate
    peak = np.abs(direct).argmax()
    assert found[peak] == near(direct[peak], rel=0.05)


def test_transform_to_delay_is_the_direct_sum():
    frequency_hz = 8e9 + 1e5 * np.arange(32)
    band = SimpleNamespace(frequency_hz=frequency_hz, source=SimpleNamespace(channel_hz=1e5))
    own = SimpleNamespace(band=band, mean_hz=frequency_hz.mean(), pivot_hz=8.0032e9)
    delays_s = np.linspace(-2.03e-6, 3e-6, 101)
    spectrum = np.exp(2j * np.pi * (frequency_hz - own.pivot_hz) * delays_s[70])
    direct = np.exp(-2j * np.pi * np.outer(delays_s, frequency_hz - own.pivot_hz)) @ spectrum
    (found,) = grid._to_delay(spectrum[None], own, delays_s)
    assert np.abs(found - direct).max() < 0.15 * 32
    assert found[70] == near(32, rel=0.02)


def test_delays_cover_one_ambiguity_and_the_peak_is_found_between_them():
    delays_s, span_s = search.delay_grid(FREQUENCY_HZ, 1 / 7.7e6, None, 8)
    assert delays_s == pytest.approx(np.linspace(-0.5, 0.5, 41) / 7.7e6, abs=1e-18)
    peaks = search.delay_peaks(np.exp(2j * np.pi * FREQUENCY_HZ * 21.4e-9), FREQUENCY_HZ, delays_s, span_s)
    assert (peaks.delays_s[0], peaks.heights[0]) == near((21.4e-9, 4), rel=1e-4)
    assert search.delay_grid(FREQUENCY_HZ, 1 / 7.7e6, (10e-9, 40e-9), 8)[0][[0, -1]] == near([10e-9, 40e-9])


def test_vertex_and_odds():
    assert search.vertex(*(5 - 3 * (np.array([-1, 0, 1]) - 0.3) ** 2)) == near(0.3)
    assert search.rival_probability(np.log([0.5, 1.5])) == near(2 / 3)
    assert search.apart(np.array([7.0, -26.0]), 10) == near([3, 4])


def test_false_probability_is_that_of_a_search_of_noise():
    peaks = np.abs(np.fft.fft(noise(4000, 16), 128)).max(axis=1) / 4
    stated = search.false_probability(3.5, [np.arange(16).std()])
    assert stated == near(np.mean(peaks > 3.5), rel=0.15)
    assert search.false_probability(7, [], lines=3) == near(stats.chi2.sf(49, 6), rel=1e-6)


def test_excess_variance_brings_chi_squared_to_the_degrees_of_freedom():
    phases = np.array([0.3, -0.2, 0.1, -0.4, 0.2])
    variances = np.array([1, 2, 3, 1, 2]) * 1e-3
    assert np.sum(phases**2 / (variances + residuals.excess_variance(phases, variances))) == near(3)
    limit = stats.chi2.isf(1e-6, 3) / np.sum(phases**2 / variances)
    assert residuals.excess_variance(phases, 1.02 * variances / limit) == 0
    assert residuals.excess_variance(phases, 0.98 * variances / limit) > 0


def test_odds_of_a_straight_line_are_gaussian_phases_against_uniform_ones():
    phases = np.array([0.02, -0.03, 0.04, -0.03])
    lines = lines_of(weight=100)
    fringe = fringe_of(replace(lines, values=lines.values * np.exp(1j * phases)[:, None]), line_variances=1e-3)
    sigma = math.sqrt(1 / 2400 + 1e-3 + math.radians(1) ** 2)
    free = 2 * math.log(2 * math.pi * stats.norm.pdf(0, scale=sigma))  # the line takes up the other two
    assert residuals.log_odds_of_straight_line(fringe) == near(free - np.sum((phases / sigma) ** 2) / 2)


def test_wandering_phase_adds_its_own_size_to_the_errors():
    lines = lines_of(weight=1e6)
    phases = 0.05 * np.repeat([1, -1, -1, 1] * 3, 2)
    errors = {"delay_error_s": 1e-12, "rate_error": 1e-13, "station_errors_s": (5e-13, 0.0)}
    found = residuals._with_wander(fringe_of(replace(lines, values=lines.values * np.exp(1j * phases)), **errors))
    wander_s = 0.05 / (2 * np.pi * 8470e6)
    assert found.delay_error_s == near(math.hypot(1e-12, wander_s), rel=3e-3)
    assert found.rate_error == near(math.hypot(1e-13, wander_s / TIME_S.std()), rel=3e-3)
    assert np.square(found.station_errors_s) == near(np.array([25e-26, 0]) + wander_s**2 / 2, rel=6e-3)


@pytest.mark.parametrize(("first", "last", "span_s"), [(5, 18, (-7, 6)), (0, 9, (-math.inf, -3))])
def test_span_of_a_signal_ends_between_integrations(first, last, span_s):
    lines = lines_of(weight=100)
    present = (np.arange(24) >= first) & (np.arange(24) < last)
    assert residuals._signal_span(fringe_of(replace(lines, values=lines.values * present))) == near(span_s)


def test_fringe_moved_by_an_ambiguity_fits_the_same_phases():
    fringe = fringe_of(lines_of(30e-9, 2e-12), delay_s=30e-9, rate=2e-12)
    for own in (fringe, fringe.moved_by(3 / 7.7e6), fringe.moved_by(-1 / 7.7e6)):
        np.testing.assert_allclose(own.residuals().values, 1, atol=1e-6)
    assert replace(fringe, phase=0.5).moved_by(1 / 7.7e6).phase == near(0.5 - np.pi)


def test_peak_of_tones_is_interpolated_off_the_middle_of_the_scan():
    found = delay._interpolate_peak(lines_of(30e-9, 2e-12, TIME_S + 40), np.ones(4), 30.5e-9, 2.3e-12)
    assert found == near((30e-9, 2e-12), rel=1e-5)


def test_tones_response_recovers_a_small_change_of_phase_delay_and_rate():
    change = np.array([0.01, 1e-10, 1e-14])
    phases = change[0] + np.angle(lines_of(*change[1:], TIME_S + 5).values)
    response = delay._response(lines_of(time_s=TIME_S + 5), np.array([1, 2, 3, 1]), 8470e6, 1)
    assert np.einsum("lt,lti->i", phases, response.by_value) == near(change, rel=1e-5)


def test_likelihood_of_a_rate_is_the_sum_of_the_lines_snr_squared():
    assert aliases._power(lines_of(rate=3e-12, weight=2), np.array([3e-12])) == near([4 * 24 * 2])
    assert aliases.integration_loss(3, 0.5) == near(np.mean(np.cos(np.linspace(-1.5, 1.5, 9999) * np.pi)), 1e-3)


def test_odds_of_an_alias_fall_with_its_distance_and_with_the_strength_that_it_needs():
    """FFTs of 10 us that are 8 us apart keep a fifth of the signal, and 2 us apart four fifths."""
    steps_s, weak = aliases.delay_aliases(2e-6, 1e-9, 10e-6, 1, snr=10, amplitude=1e-3)
    assert (steps_s, np.exp(weak)) == (near([-10e-6]), near([2 / 8]))
    strong = aliases.delay_aliases(2e-6, 1e-9, 10e-6, 1, snr=2000, amplitude=1e-3)[1]
    assert np.exp(strong) == near([2 / 8 * (0.2 / 0.8) ** 2])
    middling = aliases.delay_aliases(2e-6, 1e-9, 10e-6, 1, snr=400, amplitude=1e-3)[1]
    assert np.exp(middling) == near([2 / 8 * (1000 / 2000) ** 2])  # only an SNR over 1,000 is rare
    assert aliases.delay_aliases(2e-6, 8e-6, 10e-6, 1, snr=10, amplitude=1e-3)[1] == pytest.approx([0])


@pytest.mark.parametrize(
    ("cycles", "error", "amplitude", "odds"),
    [(0.2, 0, 0.49, 0.2 / 0.8), (0.2, 0, 0.51, 0), (0.05, 0.1, 0.01, 0.1 / 0.95)],
)
def test_odds_of_a_rate_alias_fall_with_its_distance_unless_it_needs_a_correlation_of_two(
    cycles, error, amplitude, odds
):
    """An integration keeps four times as much of a fringe that turns by 0.2 cycles as of one that turns by 0.8."""
    cycle = 1 / FREQUENCY_HZ[0]
    fit = {"rate": cycles * cycle, "rate_error": error * cycle, "amplitude": amplitude, "snr": 10}
    fringe = fringe_of(lines_of(rate=cycles * cycle).chosen([0]), **fit | {"reference_hz": FREQUENCY_HZ[0]})
    baseline = SimpleNamespace(scan=SimpleNamespace(t_int_s=1.0), settings=Settings(rate_window=(-cycle, cycle)))
    rates, log_odds = aliases._rate_rivals(baseline, fringe)
    assert rates[np.isfinite(log_odds)] / cycle == near([cycles, cycles - 1])
    assert np.exp(log_odds[1:]).sum() == pytest.approx(odds, abs=1e-6)


def test_share_of_a_channel_beyond_the_edge_is_the_tail_of_its_response():
    lower, upper = edges._beyond(8, 2)
    tails = np.array([0.5 - integrate.quad(lambda x: np.sinc(x) ** 2, 0, k, limit=99)[0] for k in range(17)])
    assert lower == near(tails[:-1].reshape(8, 2).mean(axis=1), rel=0.02)
    assert upper == near(tails[:0:-1].reshape(8, 2).mean(axis=1), rel=0.04)


def unwindowed(channel_hz):
    """A band whose channels are each two bins of a plain FFT."""
    return SimpleNamespace(averaged=2, channel_hz=channel_hz, bin_power=lambda away: np.sinc(away) ** 2)


def test_edge_response_is_the_integral_over_the_band():
    band = SimpleNamespace(frequency_hz=np.arange(8), source=unwindowed(2e5))
    away = (np.arange(1600) + 0.5) / 100 - np.arange(16)[:, None]
    bins = np.sum(np.sinc(away) ** 2 * np.exp(2j * np.pi * away * 0.2), axis=1) / 100 / 0.8
    assert edges.edge_response(band, 2e-6) == pytest.approx(bins.reshape(8, 2).mean(axis=1), abs=5e-3)


def test_mirror_image_turns_at_twice_the_fringe_rate():
    baseline = SimpleNamespace(
        scan=SimpleNamespace(delays=True, t_int_s=0.5), station_rate=lambda end: (3e-10, 1e-10)[end]
    )
    band = SimpleNamespace(centre_hz=8e9, weight=np.ones(5))
    left = abs(np.mean(np.exp(2j * np.pi * 2 * 8e9 * 2.625e-10 * np.linspace(0, 2.5, 9999))))  # 10.5 turns
    assert edges.mirror_share(baseline, band, 0.625e-10) == near(left, rel=1e-2)


def test_shares_of_a_tone_are_those_of_an_fft():
    power = np.abs(np.fft.fft(np.exp(2j * np.pi * 130.3 * np.arange(256) / 256)) / 256) ** 2
    source = unwindowed(2.0)
    band = SimpleNamespace(frequency_hz=0.5 + 2 * np.arange(128), source=source)
    channels = np.arange(62, 69)
    assert locate.shares(band, channels, 130.3) == near(power.reshape(-1, 2).sum(axis=1)[channels], rel=5e-3)


@pytest.mark.parametrize(("beat_hz", "drift_hz_s"), [(5.25, 0), (0, 50), (0.01, 0)])
def test_what_a_mean_leaves_of_a_neighbouring_line(beat_hz, drift_hz_s):
    time_s = np.linspace(-1, 1, 9999)
    left = abs(np.mean(np.exp(2j * np.pi * time_s * (beat_hz + drift_hz_s * time_s / 2))))
    assert neighbours._left_of(beat_hz, drift_hz_s, 2) == near(left, rel=0.07)


def test_noise_is_measured_in_visibilities_and_in_tone_streams():
    weight = np.linspace(0.5, 1, 64)
    vis = 9 * np.exp(0.4j * np.arange(128)) + 0.3 * noise(64, 128) / np.sqrt(weight)[:, None]
    assert _measured_noise(vis, weight) == near(0.09, rel=0.05)
    present = np.tile(np.arange(8000) < 6000, (2, 1))
    assert station._noise(0.3 * noise(2, 8000) * present, present, 1e-3) == near([0.09, 0.09], rel=0.05)
    assert tracking._spectrogram(3 * noise(8, 512, 1)).mean() == near(1, rel=0.05)


def test_scatters_of_noise_are_the_expected_ones():
    for found, expected in _scatters(2 + 0.1 * noise(4000), np.full(4000, 100)):
        assert (found, expected) == near((0.05, 0.05), rel=0.04)


def test_stations_rate_and_tones_are_measured_in_its_streams():
    time_s = (np.arange(2000) - 999.5) / 2000
    slow = np.exp(-2j * np.pi * np.outer(FREQUENCY_HZ * 7.03e-9, time_s)) + 0.1 * noise(4, 2000)
    found = station.station_tones(slow, FREQUENCY_HZ, time_s, 1 / 2000, np.arange(0, 2000, 500), np.zeros(4, bool))
    assert found.rate == pytest.approx(7.03e-9, abs=3e-13)
    assert found.snr_squared == near([2000 / 0.01] * 4, rel=0.1)
    assert found.moments[0] / found.counts[0] == near([-0.375, -0.125, 0.125, 0.375])
    assert found.chances == near(600 / math.sqrt(12), rel=1e-3)


def test_smoothing_averages_as_much_noise_as_a_boxcar_and_moves_nothing():
    response = tracking._smoothed(np.eye(201)[100], 20)
    assert (response.sum(), response @ response, response @ np.arange(201)) == near((1, 1 / 20, 100), rel=1e-3)
    ramp = np.arange(100.0)
    assert tracking._smoothed(ramp, 10, keep_slope=True) == pytest.approx(ramp, abs=1e-9)


def test_track_follows_a_drifting_carrier_to_a_small_part_of_a_turn():
    time_s = np.arange(8000) / 8000
    turns = 300 * time_s + 40 * time_s**2
    carrier = np.exp(2j * np.pi * turns)[:, None] + 0.05 * noise(8000, 2)
    track = tracking.track_carrier([noise(8000, 2, seed=2), carrier], 1 / 8000)
    assert (track.tone, track.coverage) == (1, 1)
    assert np.abs((track.turns - turns + 0.5) % 1 - 0.5)[100:-100].max() < 0.01


def test_strong_fringes_phase_error_leaves_out_the_noise_that_the_stations_share():
    (row,) = fit_fringes(scan(10e-9, correlation=0.6, edges_hz=(8e9, 8.01e9)))
    correlation = 0.6 * EFFICIENCY
    phase_error = math.sqrt((1 - correlation**2) / (2 * WIDTH_HZ * 10)) / correlation  # of one band
    assert row.delay_error_s == near(math.sqrt(2) * phase_error / (2 * math.pi * 10e6), rel=0.02)
    share = row.delay_error_s * math.sqrt(correlation / (1 + correlation))
    assert (row.station1_error_s, row.station2_error_s) == near((share, share), rel=0.02)


def test_broadband_grid_has_four_cells_to_a_cycle_and_covers_all_that_the_data_hold():
    def band(lower_hz):
        source = SimpleNamespace(channel_hz=1.25e5)
        data = SimpleNamespace(
            frequency_hz=lower_hz + 1.25e5 * (np.arange(32) + 0.5), source=source, time_s=TIME_S
        )
        weights = {"time_weights": np.ones(24), "channel_weights": np.ones(32)}
        return SimpleNamespace(band=data, pivot_hz=lower_hz, mean_hz=lower_hz + 2e6, **weights)

    bands = [band(8e9), band(8.01e9), band(8.03e9)]
    baseline = SimpleNamespace(scan=SimpleNamespace(t_int_s=1), time_s=TIME_S, settings=Settings())
    found = grid.SearchGrid.of(baseline, bands, 100e-9)
    assert found.sbds_s == pytest.approx(np.arange(-64, 65) / (4 * 4e6), abs=1e-18)
    assert found.mbds_s == pytest.approx(np.arange(-6, 7) / (4 * 30e6), abs=1e-18)
    spreads = [TIME_S.std(), np.arange(32).std(), np.std([0, 1, 3])]
    assert found.searched(bands) == near(spreads, rel=1e-3)
    assert found.description().startswith("searched delays from -4 to 4 us")


@pytest.mark.parametrize(
    ("scatter", "noise_rad", "code"), [(0.1, 0.01, "9"), (0.3, 0.07, "8"), (0.3, 0.14, "9"), (0.5, 0.01, "7")]
)
def test_scatter_in_time_costs_points_of_quality_unless_noise_could_explain_it(scatter, noise_rad, code):
    lines = lines_of(weight=1 / (8 * noise_rad**2))  # each of the twelve segments has eight values
    turned = replace(lines, values=lines.values * np.exp(1j * scatter * np.repeat([1, -1] * 6, 2)))
    assert quality_code(None, fringe_of(turned)) == code


@pytest.mark.parametrize(("beat_hz", "correlate"), [(2.5e5, True), (4e5, False)])
def test_combs_disturb_a_tone_only_from_the_channels_that_it_is_taken_from(monkeypatch, beat_hz, correlate):
    """Each comb's line has a tenth of the tone's power, and a phase that is random."""
    band = SimpleNamespace(
        weight=np.ones(24), efficiency=0.5, source=SimpleNamespace(width_hz=2e6, channel_hz=1e5)
    )
    comb = SimpleNamespace(band=band, frequency_hz=np.array([8470e6 + beat_hz]))
    baseline = SimpleNamespace(bands=[band], scan=SimpleNamespace(t_int_s=1), station_rate=lambda end: 0.0)
    tones = [SimpleNamespace(band=0, located_hz=8470e6)]
    monkeypatch.setattr(neighbours, "replace", lambda own, **_: own)
    monkeypatch.setattr(neighbours, "combs_of", lambda *_: [comb])
    monkeypatch.setattr(neighbours, "comb_level", lambda *_: 1e5)
    series = SimpleNamespace(mode="dor", tones=tones, lines=lines_of(), rate=0.0)
    assert neighbours.comb_variances(baseline, series, None)[:, 0] == near([0, 0, correlate * 0.1**2 / 2])


@pytest.mark.parametrize("factor", [0.98, 1.02])
def test_wander_counts_if_noise_gives_it_once_in_10_000_and_by_its_excess_over_noise(factor):
    """Twelve segments leave ten degrees of freedom."""
    chi_squared = factor * stats.chi2.isf(1e-4, 10)
    lines = lines_of()
    values = 1 + 1j * math.sqrt(chi_squared / 96e4) * np.repeat([1, -1, -1, 1] * 3, 2)
    found = residuals._with_wander(fringe_of(replace(lines, values=lines.values * values), delay_error_s=0.0))
    assert (2 * np.pi * 8470e6 * found.delay_error_s) ** 2 == near((factor > 1) * (chi_squared - 10) / 96e4)


def test_misfit_of_lines_is_their_variance_less_the_noise_and_the_known_errors():
    lines = lines_of(weight=100)
    fringe = fringe_of(
        replace(lines, values=np.exp(0.2j * np.array([[1], [-1], [-1], [1]])) * lines.values), line_variances=3e-3
    )
    assert residuals.line_misfit(fringe) == near(4 * 0.2**2 / 2 - 1 / 2400 - 3e-3)


def test_line_that_sweeps_beside_a_tone_is_bounded_by_its_nearest_approach():
    """Its ends, 20 and 40 Hz away, leave at most three quarters of what a steady line at 20 Hz does."""
    time_s = np.linspace(-1, 1, 4001)
    left = np.abs(np.exp(2j * np.pi * time_s * (np.linspace(30, 30.5, 11)[:, None] + 5 * time_s)).mean(axis=1))
    assert neighbours._left_of(30, 10, 2) == near(left.max() / 0.75, rel=0.05)


def test_strong_tone_that_comes_and_goes_adds_nothing_to_its_noise():
    time_s = (np.arange(2000) - 999.5) / 2000
    slow = (1j + 0.1 * noise(1, 2000)) * (noise(2000, seed=2).real > -0.5)
    found = station.station_tones(slow, FREQUENCY_HZ[:1], time_s, 1 / 2000, np.zeros(1, int), np.zeros(1, bool))
    assert found.noise == near([0.01], rel=0.06)


def test_tone_is_seen_beside_a_strong_one_if_noise_gives_it_once_in_10_000():
    sums = np.sqrt([[1e4], [0.98], [1.02]]) * stats.rayleigh.isf(1e-4)
    found = station.StationTones(sums, np.ones((3, 1)), np.zeros((3, 1)), np.ones(3), 0.0, 1.0)
    assert found.seen.tolist() == [True, False, True]


def test_slow_samples_are_sums_of_half_a_millisecond_with_the_track_taken_out():
    turns = 1e4 + 0.37 * np.arange(64)
    stream = 1j * np.exp(2j * np.pi * turns)[:, None]
    assert tracking.decimated(stream, turns, tracking.decimation(64e-6))[:, 0] == near([8j] * 8, rel=1e-5)


def test_refined_track_of_a_steady_offset_does_not_lag():
    turns = 5 * np.arange(4000) / 8000
    found = tracking._refined(np.exp(2j * np.pi * turns), np.zeros(4000), 1 / 8000, 1e5)
    assert found[200:-200] == pytest.approx(turns[200:-200], abs=1e-4)


def test_track_of_a_weak_drifting_carrier_has_the_jitter_of_a_loop_snr_of_25():
    time_s = np.arange(32000) / 8000
    turns = 150 * time_s**2 - 600 * time_s
    stream = math.sqrt(2 * 1000 / 8000) * np.exp(2j * np.pi * turns)[:, None] + noise(32000, 1)  # 30 dB-Hz
    track = tracking.track_carrier([stream], 1 / 8000)
    least = math.sqrt(1 / (2 * 25))  # the first round of smoothing leaves a little more
    assert least < 2 * np.pi * np.std((track.turns - turns)[800:-800]) < 1.3 * least


@pytest.mark.parametrize(("noise_rad", "code"), [(0.085, "8"), (0.115, "9")])
def test_scatter_between_tones_costs_a_point_of_quality_unless_noise_could_give_half_the_limit(noise_rad, code):
    lines = lines_of(weight=1 / (24 * (3 * noise_rad) ** 2))
    values = 3 * lines.values * np.exp(0.3j * np.array([[1], [-1], [-1], [1]]))
    assert quality_code(None, fringe_of(replace(lines, values=values))) == code


def test_narrow_lines_in_a_fiftieth_of_the_spectrum_add_under_a_fifth_to_a_tones_noise():
    lines = np.fft.ifft(5e3 * (np.arange(8000) % 50 == 7))
    found = station._noise(noise(1, 8000) + lines, np.ones((1, 8000)), 1e-3)
    assert 0.95 < found[0] < 1.2


def test_line_between_two_resolution_elements_has_a_cell_of_its_own_in_the_spectrogram():
    line = np.exp(2j * np.pi * 20.5 * np.arange(256) / 256)[:, None]
    power = tracking._spectrogram(line + 0.1 * noise(3, 256, 1))
    assert power[..., 0].argmax(axis=1).tolist() == [256 + 41] * 3


def test_one_tone_is_tracked_in_a_twentieth_of_a_second():
    turns = 300 * np.arange(400) / 8000
    track = tracking.track_carrier([np.exp(2j * np.pi * turns)[:, None] + 0.05 * noise(400, 1)], 1 / 8000)
    assert np.abs((track.turns - turns + 0.5) % 1 - 0.5)[40:-40].max() < 0.02


def test_track_loses_no_cycle_of_a_carrier_that_drifts_by_400_hz_a_second_at_24_db_hz():
    turns = 200 * (np.arange(16000) / 4000 - 2) ** 2
    stream = math.sqrt(2 * 250 / 4000) * np.exp(2j * np.pi * turns)[:, None] + noise(16000, 1)
    assert np.ptp((tracking.track_carrier([stream], 1 / 4000).turns - turns)[800:-800]) < 0.5
