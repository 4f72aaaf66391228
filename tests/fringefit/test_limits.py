"""Where the fitter changes its mind about lines, sidelobes, aliases and spread signals, and what that costs."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import optimize, signal, stats

from correlator import PhaseCal, Spread
from fringefit import aliases, fit_fringes, fit_phase_delays
from fringefit.calibration import quasars
from fringefit.calibration.corrections import Calibration, Correction
from fringefit.fringe import BroadbandFringe, Spectrum
from fringefit.inputs.settings import Settings
from fringefit.observables.delta_dor import instrument
from fringefit.observables.quality import quality_code
from fringefit.phase import connect, delays
from tests.fringefit.rows import START, TIME_S, TONES_HZ, fringe_of, lines_of, row_at, turned
from tests.fringefit.spread_signals import raised_cosine
from tests.fringefit.test_error_terms import EDGES_HZ, ONE_VALUE, SKY_HZ, fit, fringe, modelled, scan_of
from tests.numeric import near

CHANNEL_NOISE = 1 / (ONE_VALUE * math.sqrt(8))
AROUND_THE_LINE = {"masks_hz": [(8031.5e6, 8032.5e6)]}


def with_line(continuum, line):
    values = np.full((3, 1, 16), continuum, complex)
    values[2, 0, 8] = line
    return values


@pytest.mark.parametrize(
    ("continuum", "line", "is_found"), [(20, 61, True), (20, 59, False), (2, 8.2, True), (2, 7.9, False)]
)
def test_line_must_be_three_times_the_continuum_and_beyond_noise_and_costs_five_channels(
    continuum, line, is_found
):
    """In units of a channel's noise. One of 17 rates in 48 channels reaches 6.04 with a chance of 1e-5."""
    row = fit(CHANNEL_NOISE * with_line(continuum, line))
    assert ("is received by both" in row.notes) == is_found
    assert row.snr == near(
        continuum * math.sqrt(43) if is_found else (47 * continuum + line) / math.sqrt(48), 1e-3
    )


def added_variance(sizes_rad, values, **options):
    """Of the delay, from a random phase in each band, and a random slope of as many turns across it."""
    variance = 0
    for band, size in enumerate(sizes_rad):
        for shape in (1, 2 * np.pi * (np.arange(16) - 7.5) / 16) if size else ():
            nudged = values * np.exp(0.01j * np.eye(3)[band][:, None, None] * shape)
            variance += (100 * size * fit(nudged, **options).residual_delay_s) ** 2 / 2
    return variance


def test_tenth_of_a_lines_power_may_leak_into_the_rest_of_its_band():
    added = fit(with_line(0.05, 0.4)).delay_error_s ** 2 - fit(0.05, **AROUND_THE_LINE).delay_error_s ** 2
    assert added == near(added_variance([0, 0, 0.1 * 0.4 / 16 / 0.05], 0.05, **AROUND_THE_LINE), rel=0.05)


def test_two_stations_combs_add_what_the_models_rate_leaves_of_their_correlation():
    rate = 2.0625 / 8e9
    plain = scan_of(0.05, **modelled(rate))
    level_hz = 2e4
    wobble = math.sqrt(math.log(2) / (2 * level_hz)) * np.cos(
        np.pi * np.arange(8)
    )  # changes as the median noise does
    combs = [PhaseCal(edge + 1e4 + 1e6 * np.arange(4), np.outer(1 + wobble, np.ones(4))) for edge in EDGES_HZ]
    bands = [
        replace(band, phase_cal={(0, "R"): comb, (1, "R"): comb})
        for band, comb in zip(plain.bands, combs, strict=True)
    ]
    without, found = fit_fringes([plain, replace(plain, name="combs", bands=tuple(bands))], pcal="off", threads=1)
    beats_hz = SKY_HZ.mean(axis=1) * rate
    left = np.abs(turned(np.outer(beats_hz, np.arange(8))).mean(axis=1)) / (np.pi * beats_hz)
    sizes = 4 * level_hz / (4e6 * 0.8) * left / 0.05
    assert found.delay_error_s**2 - without.delay_error_s**2 == near(added_variance(sizes, 0.05), rel=0.05)


def test_sidelobes_leave_a_delay_ambiguous_until_their_odds_are_under_a_thousandth():
    """A band's phase is trusted to 1°. The single-band delay is a prior with long tails and 20 ns to spare."""
    edges_hz = np.array([8000e6, 8010e6, 8100e6])
    delays_s = np.linspace(-50e-9, 50e-9, 4001)
    heights = np.abs(turned(np.outer(delays_s, edges_hz)).mean(axis=1))
    peaks = [own for own in signal.find_peaks(heights)[0] if own != 2000]

    def odds(snr):
        scale_s = math.hypot(20e-9, math.sqrt(12) / (2 * np.pi * 4e6 * snr))
        prior = stats.t.pdf(delays_s[peaks] / scale_s, 5) / stats.t.pdf(0, 5)
        return prior @ np.exp(-(1 - heights[peaks] ** 2) / (2 * (snr**-2 + math.radians(1) ** 2 / 3)))

    limit = optimize.brentq(lambda snr: odds(snr) - 1e-3, 5, 50)
    sky_hz = edges_hz[:, None] + 2.5e5 * np.arange(16)
    rows = [fit(factor * limit / (ONE_VALUE * math.sqrt(384)), sky_hz=sky_hz) for factor in (0.99, 1.01)]
    assert [row.status for row in rows] == ["ambiguous", "ok"]


def spread_scan(over_noise, phases=0.0, chip_rate_hz=2e6):
    """Each band holds a sideband, which its autocorrelations show."""
    density = over_noise * raised_cosine(SKY_HZ[0] - 8002e6, chip_rate_hz)
    scan = scan_of(density / 0.8 * np.exp(1j * phases), spread=Spread(tuple(EDGES_HZ + 2e6), 2e6))
    for band in scan.bands:
        band.vis[:, ::2] += density
    weights = 2 * density**2 / (1 + 2 * density) * 2.5e5 * 8
    return scan, weights


@pytest.mark.parametrize(("over_noise", "chip_rate_hz"), [(0.02, 2e6), (3, 2e6), (0.1, 1.5e6)])
def test_spread_signal_has_the_bounds_of_its_true_spectrum(over_noise, chip_rate_hz):
    scan, weights = spread_scan(over_noise, chip_rate_hz=chip_rate_hz)
    (row,) = fit_fringes(scan, threads=1)
    between_hz = np.sum((EDGES_HZ - EDGES_HZ.mean()) ** 2) * weights.sum()
    within_hz = 3 * weights @ (SKY_HZ[0] - 8002e6) ** 2
    found = 2 * np.pi * np.array([row.delay_error_s, row.sbd_error_s])
    assert found == near([between_hz**-0.5, within_hz**-0.5], rel=0.08)


def test_spread_signal_takes_over_the_errors_of_the_quasar_that_calibrates_its_slope_and_phase():
    craft = spread_scan(0.05)[0]
    quasar = replace(scan_of(0.02), name="quasar", source="0507+179", start=START + -60)
    (alone,) = fit_fringes(craft, threads=1)
    source, row = fit_fringes([quasar, craft], pcal="quasar", threads=1)
    assert row.sbd_error_s == near(math.hypot(alone.sbd_error_s, source.sbd_error_s), rel=0.2)
    assert row.phase_error_deg == near(math.hypot(alone.phase_error_deg, math.degrees(1 / source.snr)), rel=0.1)
    assert alone.delay_error_s <= row.delay_error_s < 1.2 * alone.delay_error_s


def test_same_beam_delay_is_the_difference_on_the_nearest_cycle():
    first = [row_at(0, 10e-12, arc="1", delay_error_s=3e-12)]
    (row,) = delays._difference(first, [row_at(0, 400e-12, arc="1", ambiguity_s=125e-12, delay_error_s=4e-12)])
    assert (row.residual_delay_s, row.delay_error_s) == near((15e-12, 5e-12))


def test_phase_delay_of_a_wide_signal_follows_its_doppler_shift_and_a_rate_through_its_aliases():
    rows = fit_phase_delays(scan_of(0.3 * fringe(0), doppler=1e-4), signal=(8012e6, 1.3e6))
    assert rows[0].reference_frequency_hz == near(8012e6 * 1.0001, rel=1e-12)
    baseline = SimpleNamespace(scan=SimpleNamespace(t_int_s=2), with_rates=lambda window: window)
    window = delays._near_rate_of(baseline, fringe_of(None, rate=1e-9, reference_hz=9e9))
    assert window == near((0.975e-9, 1.025e-9))


def points_at(seconds, turns=0.0):
    return [
        connect.Point(START + own, 8e9, turn, 0.01, 0.0, math.nan, True)
        for own, turn in np.broadcast(seconds, turns)
    ]


@pytest.mark.parametrize(("seconds", "arc"), [(1.55, 1), (1.65, 1), (1.9, 1), (2.0, 2)])
def test_first_gap_is_crossed_while_the_rate_leaves_a_tenth_of_a_turn(seconds, arc):
    """The first rate is taken to be good to a twentieth of a turn in a step."""
    found = connect.connect(points_at([0, seconds, seconds + 1, seconds + 2]))[1]
    assert (found.arc, bool(found.note)) == (arc, seconds > 1.6)


@pytest.mark.parametrize(("turns", "arc"), [(0.255, 1), (0.27, 2)])
def test_phase_may_miss_its_prediction_by_five_errors(turns, arc):
    """The rate gives 0.05 turns, the two phases 0.01 each, and the random walk 0.008."""
    assert connect.connect(points_at([0, 1, 2], [0, turns, 0.5]))[1].arc == arc


def test_odds_of_a_delays_alias_count_the_loss_in_averaging_bins():
    def response(delay_s):
        return (1 - abs(delay_s) / 40e-6) * abs(turned(np.arange(4) * 25e3 * delay_s).mean())

    steps_s, log_odds = aliases.delay_aliases(2e-6, 1e-9, 10e-6, 4, snr=5000, amplitude=1e-3)
    assert steps_s == near(1e-5 * np.array([-4, -3, -2, -1, 1, 2, 3]))
    expected = [2e-6 / abs(own) * (response(own) / response(2e-6)) ** 2 for own in 2e-6 + steps_s]
    assert np.exp(log_odds) == near(expected)
    log_odds = [aliases.delay_aliases(2e-6, 1e-9, 10e-6, 1, 10, own)[1][0] for own in (0.39, 0.41)]
    assert log_odds[0] - log_odds[1] == near(20)  # the alias keeps a fifth, and a correlation is under 2


BASELINE = SimpleNamespace(scan=SimpleNamespace(t_int_s=1.0), settings=Settings())
EVERY_RATE = SimpleNamespace(**vars(BASELINE), time_s=TIME_S)


def turning(cycles, weight, time_s=TIME_S, **fields):
    rate = cycles / TONES_HZ.mean()
    lines = lines_of(turned(np.outer(TONES_HZ, rate * time_s)), weight, time_s=time_s)
    usual = {"snr": 10, "amplitude": 0.01, "rate_error": 1e-15, "delay_error_s": 1e-12}
    return fringe_of(lines, rate=rate, **usual | fields)


@pytest.mark.parametrize("drift_variance", [0, 1 / 480])
def test_odds_of_a_rates_alias_fall_with_the_drift_of_the_outer_lines_and_with_its_size(drift_variance):
    rates, log_odds = aliases._rate_rivals(BASELINE, turning(0.2, 20, drift_variances=drift_variance))
    assert rates[:3] * TONES_HZ.mean() == near([0.2, -0.8, 1.2])
    kept = np.abs(turned(np.outer(TONES_HZ / TONES_HZ.mean(), TIME_S)).mean(axis=1)) ** 2
    lost = 480 / (1 + 480 * drift_variance) * np.sum(1 - kept) / 2
    assert log_odds[1:3] == near(np.log([0.2 / 0.8, 0.2 / 1.2]) - lost, rel=1e-6)


def test_rates_that_may_be_aliases_widen_the_error_of_a_delay_away_from_the_datas_middle():
    """Odds fall as 0.0018 over the cycles in an integration, so those within three cycles are over 1/2000."""
    found = aliases.fit_true_rate(BASELINE, lambda _: turning(0.0018, 1e-3, TIME_S + 30, snr=0.1, amplitude=1e-5))
    assert (found.rate_ambiguity, found.delay_error_s) == near(np.array([1, 3 * 30 / 4]) / TONES_HZ.mean())


@pytest.mark.parametrize(("cycles", "is_noted"), [(0.48, False), (0.52, True)])
def test_fringe_that_turns_by_over_half_a_cycle_is_noted(cycles, is_noted):
    assert bool(aliases.fit_true_rate(BASELINE, lambda _: turning(cycles, 1e4)).notes) == is_noted


def test_likelier_alias_is_fitted_again_within_a_quarter_of_a_cycle():
    windows = []
    baseline = SimpleNamespace(**vars(BASELINE), with_rates=lambda window: windows.append(window) or BASELINE)
    true = turning(1.2, 1e4)
    fits = iter([replace(true, rate=true.rate / 6), true])
    assert aliases.fit_true_rate(baseline, lambda _: next(fits)).rate == true.rate
    assert np.multiply(windows[0], 8470e6) == near([0.95, 1.45])


def test_rate_with_most_power_is_found_among_the_aliases_of_widely_spaced_lines():
    frequency_hz = np.array([3e9, 5.2e9, 6.4e9, 10.2e9])
    lines = lines_of(turned(np.outer(frequency_hz, -8.3e-10 * TIME_S)), frequency_hz=frequency_hz)
    within = SimpleNamespace(scan=BASELINE.scan, time_s=TIME_S, settings=Settings(rate_window=(-1.6e-10, 1.6e-10)))
    baseline = SimpleNamespace(with_rates=lambda _: within)
    assert aliases._strongest_rate(baseline, lines, 1e-10, 1.6e-10) == pytest.approx(-8.3e-10, abs=1e-12)


def quasar_of(phases, delay_s=0.0, sbd_s=0.0, slope_s=0.0, weight=1e3, status="ok"):
    """Its spectra are what the fit leaves."""
    spectra = tuple(
        Spectrum(
            own,
            4e6,
            own,
            own + 2.5e5 * np.arange(-8, 8),
            np.exp(1j * phase) * turned(2.5e5 * np.arange(-8, 8) * slope_s),
            np.full(16, weight),
        )
        for own, phase in zip(TONES_HZ.tolist(), phases, strict=True)
    )
    turns = np.asarray(phases) / (2 * np.pi) + (TONES_HZ - 8470e6) * delay_s
    return BroadbandFringe(
        mode="broadband", status=status, delay_s=delay_s, sbd_s=sbd_s, sbd_error_s=1e-9, delay_error_s=1e-11,
        rate=0, phase=0,
        reference_hz=8470e6, ambiguity_s=1 / 7.7e6, lines=lines_of(turned(turns)[:, None], weight * 16 / 24),
        spectra=spectra, period_s=4e-6, averaged=1, one_band=False,
    )  # fmt: skip


@pytest.mark.parametrize("slope_s", [11e-9, 248e-9])
def test_large_band_phases_are_taken_against_the_slope_within_the_bands(slope_s):
    phases = np.array([1.5, -1, 2, -2.5])
    found = quasars._anchored(quasar_of(phases, 40e-9, 7e-9, slope_s))
    expected = np.exp(1j * phases) * turned((TONES_HZ - 8470e6) * (40e-9 - 7e-9 - slope_s))
    assert np.array([own.values for own in found]) == pytest.approx(np.outer(expected, np.ones(16)), abs=2e-3)


@pytest.mark.parametrize(("apart_s", "is_kept"), [(6.4e-9, True), (6.8e-9, False), (6.4e-9 - 1 / 7.7e6, True)])
def test_small_band_phases_keep_the_multi_band_delay_if_the_single_band_one_agrees(apart_s, is_kept):
    """Within four errors and a tenth of a turn across the bands."""
    quasar = quasar_of([0.2, -0.2, -0.2, 0.2], 40e-9, 40e-9 - apart_s)
    assert (quasars._anchored(quasar)[0] is quasar.spectra[0]) == is_kept


def key_of(first, second):
    return (first, second, "X", "RR")


def scanned(key, quasar, snr=100.0):
    return quasars.QuasarFringe(key, START, True, snr, 0.0, 1e-9, lambda: quasar)


BLANK = Calibration(tuple(TONES_HZ), (Correction(np.zeros(1)),) * 4)


def test_stations_band_phases_are_joined_through_the_strongest_baselines():
    first, second = 0.01 * np.array([[1, -2, 3, -2], [2, 1, -1, -2]])
    links = [
        scanned(key_of("A", "B"), quasar_of(first)),
        scanned(key_of("C", "B"), quasar_of(second), 50),
        scanned(key_of("A", "C"), quasar_of(np.zeros(4)), 20),
    ]
    found = quasars.StationPhases(links).applied_to(BLANK, SimpleNamespace(key=key_of("A", "C")))
    assert [own.phase[0] for own in found.corrections] == near(second - first)


def test_narrow_band_is_served_by_a_wider_one_that_holds_its_middle():
    narrow = Calibration((8001.9e6, 8002.1e6), (), widths_hz=(5e4, 5e4))
    assert quasars._serving(narrow, {8000e6: 4e6}) == [8000e6, 8002.1e6]


@pytest.mark.parametrize(("allowance_s", "is_counted"), [(0.38, True), (0.42, False)])
def test_bias_that_the_quasars_spectra_show_counts_from_two_and_a_half_allowances(allowance_s, is_counted):
    """The quasar's bands have a slope of 10 ns, and the outer tones lie 1 MHz inward of their middles."""
    quasar = quasar_of(np.zeros(4), weight=1e8)
    own = replace(scanned(key_of("A", "B"), quasar), slope_s=10e-9)
    response = instrument.Response(TONES_HZ[[0, 3]] + [1e6, -1e6], np.array([-1, 1]) / (2 * np.pi * 36.5e6))
    bias_s = 10e-9 * 2e6 / 36.5e6
    spacecraft = SimpleNamespace(key=own.key, row=row_at(0))
    found = instrument.measured_bias(
        spacecraft, response, quasar, quasars.QuasarBandpasses([own]), allowance_s * bias_s
    )
    assert found == near(bias_s * is_counted, rel=1e-3)


@pytest.mark.parametrize(("weakest", "code"), [(0.75, "9"), (0.55, "8"), (0.44, "8"), (0.42, "8G")])
def test_unequal_bands_cost_a_point_of_quality_and_one_under_half_the_mean_a_letter(weakest, code):
    quasar = replace(quasar_of(np.zeros(4)), snr=100, lines=lines_of(np.array([[1], [1], [weakest], [1]])))
    assert quality_code(SimpleNamespace(bands=(), settings=Settings()), quasar) == code


@pytest.mark.parametrize("cycles", [-6, 6])
def test_true_rate_is_found_six_aliases_to_either_side(cycles):
    windows = []
    baseline = SimpleNamespace(**vars(BASELINE), with_rates=lambda window: windows.append(window) or BASELINE)
    true = turning(cycles + 0.2, 1e4)
    fits = iter([replace(true, rate=0.2 / 8470e6), true])
    aliases.fit_true_rate(baseline, lambda _: next(fits))
    assert np.mean(windows[0]) == near(true.rate)


@pytest.mark.parametrize(("elements", "is_rival"), [(0.37, False), (0.7, True)])
def test_strongest_rate_of_wide_lines_is_a_rival_if_it_is_over_half_a_resolution_element_away(elements, is_rival):
    lines = lines_of(frequency_hz=np.array([9e9, 10e9]))
    found = fringe_of(lines, rate=elements / (9.5e9 * 23), snr=10, amplitude=0.01, rate_error=1e-15)
    rates, _ = aliases._rate_rivals(SimpleNamespace(**vars(BASELINE), with_rates=lambda _: EVERY_RATE), found)
    assert len(rates) == 13 + is_rival


def test_strongest_rate_is_within_a_fifth_of_a_turn_in_the_scan_wherever_it_lies_between_the_trials():
    frequency_hz = np.array([9e9, 10e9])
    for rate in np.linspace(3e-10, 3.04e-10, 9):
        lines = lines_of(turned(np.outer(frequency_hz, rate * TIME_S)), frequency_hz=frequency_hz)
        found = aliases._strongest_rate(SimpleNamespace(with_rates=lambda _: EVERY_RATE), lines, 0, 1e-10)
        assert abs(found - rate) * 10e9 * 24 < 0.2


@pytest.mark.parametrize(("bands", "status"), [(1, "not detected"), (2, "spectral lines")])
def test_lines_without_a_continuum_are_the_status_if_they_are_in_half_of_the_bands(bands, status):
    assert fit(1e-5 + 0.4 * np.outer(np.arange(3) < bands, np.eye(16)[8])[:, None]).status == status


@pytest.mark.parametrize(("factor", "is_kept"), [(0.85, False), (1.15, True)])
def test_straight_phases_keep_their_delay_at_odds_of_twenty_for_each_peak_that_could_give_them(factor, is_kept):
    """There are five peaks in an ambiguity. Each of the two free phases has odds of √(2π) / σ."""
    snr_squared = factor * 20 * 5 / (2 * np.pi)
    quasar = quasar_of(np.zeros(4), 40e-9, 10e-9, weight=snr_squared / 16)
    assert (quasars._anchored(quasar)[0] is quasar.spectra[0]) == is_kept
