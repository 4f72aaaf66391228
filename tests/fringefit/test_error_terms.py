"""What the fitter states for visibilities without noise, against least squares and perturbation."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

from correlator import BandVisibilities, PhaseCal, ScanVisibilities
from delaymodel import Piecewise
from fringefit import fit_fringes, fit_phase_delays
from fringefit.broadband import errors
from fringefit.broadband.edges import beyond_edges
from fringefit.broadband.fit import fit_bands
from fringefit.broadband.lines import SharedLines, comb_crosstalk
from fringefit.calibration.corrections import Correction, Noise
from tests.fringefit.baselines import bands_of, calibration_of, first_baseline
from tests.fringefit.rows import START, turned
from tests.numeric import near

EDGES_HZ = np.array([8000e6, 8010e6, 8030e6])
SKY_HZ = EDGES_HZ[:, None] + 2.5e5 * np.arange(16)
TIME_S = np.arange(-3.5, 4)
ONE_VALUE = 0.8 * math.sqrt(2 * 2.5e5)  # its SNR at a correlation of 1


def scan_of(values, weight=1.0, sky_hz=SKY_HZ, **fields):
    """`values` broadcast to [band, time, channel]. The autocorrelations are flat."""
    flat = np.ones((8, sky_hz.shape[1]))
    values = values + np.zeros((len(sky_hz), *flat.shape), complex)
    bands = [
        BandVisibilities(
            frequency_hz=own, width_hz=2.5e5 * len(own), products=("RR",), efficiency=0.8,
            vis=np.stack([flat, vis, flat], axis=1)[:, :, None],
            weight=np.outer(weight * np.ones(8), np.ones(3))[..., None],
        )
        for own, vis in zip(sky_hz, values, strict=True)
    ]  # fmt: skip
    return ScanVisibilities(
        name="scan", source="Q", start=START, duration_s=8, t_int_s=1, time_s=TIME_S + 4, stations=("A", "B"),
        baselines=((0, 0), (0, 1), (1, 1)), bands=tuple(bands), **fields,
    )  # fmt: skip


def fit(*arguments, masks_hz=(), **fields):
    (row,) = fit_fringes(scan_of(*arguments, **fields), threads=1, masks_hz=masks_hz)
    return row


def fringe(delay_s, rate=0.0):
    return turned(SKY_HZ[:, None] * (delay_s + rate * TIME_S[:, None]))


def test_errors_of_lopsided_data_are_those_of_least_squares():
    weight = np.array([0, 0, 0.2, 0.5, 1, 1, 1, 0.9])
    row = fit(0.01 * fringe(20e-9), weight, masks_hz=[(8010.9e6, 8014e6)])
    band, time, channel = np.indices((3, 8, 16)).reshape(3, -1)
    slopes = [EDGES_HZ[band] - 7998e6, 2.5e5 * (channel - 8), 1e-3 * SKY_HZ[band, channel] * TIME_S[time]]
    design = np.c_[np.ones(384), 2e-9 * np.pi * np.transpose(slopes)]
    weights = (0.01 * ONE_VALUE) ** 2 * weight[time] * ((band != 1) | (channel < 4))
    found = (
        math.radians(row.phase_error_deg),
        1e9 * row.delay_error_s,
        1e9 * row.sbd_error_s,
        1e12 * row.rate_error,
    )
    assert found == near(np.sqrt(np.diag(np.linalg.inv(design.T * weights @ design))), rel=1e-3)
    assert (row.snr, row.used_s) == near((math.sqrt(weights.sum()), 4.6), rel=1e-4)


def test_unequal_bands_count_by_their_own_amplitudes():
    """The error is the fit's response to noise in each band's phase, at the band's middle."""
    amplitudes = np.array([0.02, 0.05, 0.03])[:, None, None]
    plain = fit(amplitudes)
    variance = 0
    for band in range(3):
        for shape in (np.ones(16), (np.arange(16) - 7.5) / np.arange(16).std()):
            nudge = 0.1 / (ONE_VALUE * math.sqrt(128)) * np.eye(3)[band][:, None, None] * shape
            variance += (10 * fit(amplitudes + 1j * nudge).residual_delay_s) ** 2
    assert plain.delay_error_s == near(math.sqrt(variance), rel=0.02)


def test_flagged_values_cost_their_share_of_the_weight_and_none_of_the_amplitude():
    values = 0.01 * fringe(0)
    values[:, 2:6, 4:12] = np.nan
    row = fit(values)
    assert (row.amplitude, row.snr) == near((0.01, 0.01 * ONE_VALUE * math.sqrt(384 * 0.75)), rel=1e-3)


@pytest.mark.parametrize(
    ("snr", "share", "is_dead"),
    [
        (100, 0.24, True),
        (100, 0.26, False),
        (6, 0.42, True),
        (6, 0.45, False),
        (12, 0.35, True),
        (12, 0.37, False),
    ],
)
def test_band_is_dead_under_a_quarter_of_the_others_or_if_noise_is_ten_times_likelier(snr, share, is_dead):
    """At an SNR of 6, those odds are reached at 0.436 of it. Noise hardly exceeds 4.3, which is 0.36 of 12."""
    row = fit(snr / (ONE_VALUE * math.sqrt(128)) * np.array([1, share, 1])[:, None, None])
    assert ("left out" in row.notes) == is_dead


def response_within_the_band(delay_s):
    """[channel]: an FFT's response to a flat spectrum that ends at the band's edges."""
    away = (np.arange(3200) + 0.5) / 200 - np.arange(16)[:, None]
    return np.sum(np.sinc(away) ** 2 * turned(away * 2.5e5 * delay_s), axis=1) / 200 / (1 - 2.5e5 * delay_s)


def modelled(rate):
    return {"delays": {"A": Piecewise.single(0, rate), "B": Piecewise.single(0)}}


@pytest.mark.parametrize("amplitude", [0.1, 0.003])
def test_bias_of_the_bands_edges_is_in_the_error_of_a_large_delay(amplitude):
    values = amplitude * fringe(1e-6)
    nudged = fit(values * np.exp(0.1j * np.angle(response_within_the_band(1e-6))))
    bias_s = 10 * (nudged.residual_sbd_s - 1e-6)
    assert fit(values, **modelled(1e-6)).sbd_error_s == near(math.hypot(fit(values).sbd_error_s, bias_s), rel=0.03)


@pytest.mark.parametrize("amplitude", [0.3, 0.005])
def test_mirror_image_of_a_slow_fringe_is_in_the_error_and_out_of_the_amplitude(amplitude):
    without_first = {"masks_hz": [(edge - 1e4, edge + 1e4) for edge in EDGES_HZ]}
    tails = np.array([0.5 - integrate.quad(lambda x: np.sinc(x) ** 2, 0, k, limit=99)[0] for k in range(17)])
    variance = fit(amplitude, **without_first).sbd_error_s ** 2
    for share in (tails[:16], tails[:0:-1]):  # each band's two images have random phases
        shift_s = fit(amplitude * np.exp(1j * share * np.eye(3)[0][:, None, None]), **without_first).residual_sbd_s
        variance += 3 * shift_s**2 / 2
    assert fit(amplitude, **modelled(0)).sbd_error_s == near(math.sqrt(variance), rel=0.03)
    assert fit(amplitude * response_within_the_band(0), **modelled(0)).amplitude == near(amplitude, rel=1e-3)


def test_chance_of_a_false_fringe_grows_with_each_range_that_is_searched():
    """Rice's formula, for all rates, all single-band delays and one ambiguity of 100 ns."""
    row = fit(6.5 / (ONE_VALUE * math.sqrt(384)))
    sizes = np.array([TIME_S.std(), np.arange(16).std(), np.std([0, 1, 3])])
    chances = np.prod(1 + math.sqrt(2 * math.pi) * 6.5 * sizes)
    assert row.false_probability == near(chances * stats.rayleigh.sf(6.5), rel=0.01)


def test_totals_add_the_model_at_the_geocentres_epoch_and_at_the_first_stations():
    clock = Piecewise.single(3e-3, 2e-9)
    first = Piecewise.single(0.02, 1e-6, 3e-10)
    second = Piecewise.single(0.011, -4e-7, 1e-10)
    row = fit(0.01 * fringe(20e-9, 2e-12), delays={"A": first + clock, "B": second}, clocks={"A": clock})

    def baseline_s(geocentric_s):
        return float(first(geocentric_s) + clock(geocentric_s) - second(geocentric_s))

    def at_station_s(station_s):
        return baseline_s(station_s + first(station_s + first(station_s + 0.02)))

    assert row.total_delay_s - row.residual_delay_s == near(baseline_s(4), rel=1e-12)
    assert row.total_sbd_s - row.residual_sbd_s == near(baseline_s(4), rel=1e-12)
    assert row.total_rate - row.residual_rate == near(baseline_s(4.5) - baseline_s(3.5), rel=1e-9)
    assert row.total_delay_station1_s - row.residual_delay_s == near(at_station_s(4), rel=1e-12)
    assert row.total_rate_station1 - row.residual_rate == near(at_station_s(4.5) - at_station_s(3.5), rel=1e-9)
    assert turned((row.total_phase_deg - row.phase_deg) / 360) == near(turned(8e9 * baseline_s(4)), rel=1e-6)


def test_phase_delay_of_a_wide_signal_has_the_error_of_its_channels_less_the_shared_noise():
    scan = scan_of(0.3 * fringe(20e-9, 2e-12), **modelled(1e-6))
    rows = fit_phase_delays(scan, signal=(8012e6, 1.3e6))
    snr = 0.3 * ONE_VALUE * math.sqrt(5 / (1 - 0.24**2))
    assert [row.epoch - START for row in rows] == near(TIME_S + 4)
    for row, time_s in zip(rows, TIME_S, strict=True):
        assert (row.snr, row.delay_error_s) == near((snr, 1 / (2 * np.pi * 8012e6 * snr)), rel=2e-3)
        assert (row.phase_error_deg, row.ambiguity_s) == near((math.degrees(1 / snr), 1 / 8012e6), rel=2e-3)
        assert row.residual_delay_s == pytest.approx(20e-9 + 2e-12 * time_s, abs=2e-14)
        assert turned(row.phase_deg / 360) == near(turned(8012e6 * row.residual_delay_s), rel=1e-6)
        assert row.total_delay_s - row.residual_delay_s == near(1e-6 * (time_s + 4))


def test_weak_phases_snr_leaves_out_the_power_of_the_noise():
    row = fit_phase_delays(scan_of(5 / (ONE_VALUE * math.sqrt(5))), signal=(8012e6, 1.3e6))[0]
    assert row.snr == near(math.sqrt(5**2 - 2), rel=1e-3)


def test_centroids_move_the_times_of_the_integrations():
    scan = scan_of(0.01 * turned(SKY_HZ[:, None] * 2e-11 * (TIME_S[:, None] + 0.3)))
    bands = tuple(replace(band, centroid_s=np.full((8, 3, 1), 0.3)) for band in scan.bands)
    (row,) = fit_fringes(replace(scan, bands=bands), threads=1)
    assert row.phase_deg == pytest.approx(0, abs=0.05)
    assert row.amplitude == near(0.01 / np.sinc(8e9 * 2e-11), rel=1e-3)


def test_phase_delays_of_a_wide_signal_that_stops_keep_to_its_channels_and_its_rate():
    """The other channels of its band hold a signal in quadrature."""
    values = 0.3 * fringe(20e-9, 2e-11) * np.where(abs(SKY_HZ - 8012e6) < 6e5, 1, 1j)[:, None]
    delays = {"A": Piecewise.single(0, 1e-6), "B": Piecewise.single(3e-3)}
    rows = fit_phase_delays(scan_of(values * (TIME_S < 1)[:, None], delays=delays), signal=(8012e6, 1.3e6))
    assert [row.residual_delay_s for row in rows] == pytest.approx(20e-9 + 2e-11 * TIME_S[:5], abs=2e-14)
    assert rows[0].snr == near(0.3 * ONE_VALUE * math.sqrt(5 / (1 - 0.24**2)), rel=0.01)
    assert rows[0].total_delay_s - rows[0].residual_delay_s == near(0.5e-6 - 3e-3)


def test_clock_that_may_be_either_stations_adds_half_its_doppler_shift_to_the_error():
    slow, fast = (
        fit(0.3 * fringe(20e-9), delays={"A": Piecewise.single(0, own + 1e-6), "B": Piecewise.single(0, own)})
        for own in (0, 1e-3)
    )
    assert fast.delay_error_s**2 - slow.delay_error_s**2 == near((20e-9 * 1e-3 / 2) ** 2, rel=0.01)


def test_rate_of_one_integration_is_uncertain_by_two_turns_in_it():
    assert fit(0.01, np.eye(8)[3]).rate_error == near(2 / 8e9, rel=0.01)


def fringe_of(scan, covariance=0.0, lines=None, **settings):
    baseline = first_baseline(scan, **settings)
    covariance = covariance + np.zeros((3, 3, 3))
    return fit_bands(baseline, bands_of(baseline), 8e9, calibration_of(baseline), covariance, lines or {})


def test_each_stations_calibration_is_in_its_own_share_of_the_error():
    plain = fringe_of(scan_of(0.01))
    found = fringe_of(scan_of(0.01), np.multiply.outer([1e-4, 4e-4, 9e-4], np.eye(3)))
    added = np.square([*found.station_errors_s, found.delay_error_s])
    added -= np.square([*plain.station_errors_s, plain.delay_error_s])
    assert added == near(np.array([1e-4, 4e-4, 14e-4]) / (3 * (2 * np.pi * EDGES_HZ.std()) ** 2), rel=1e-3)


@pytest.mark.parametrize(("line", "is_doubted"), [(0.049, False), (0.051, True)])
def test_fringe_must_be_twice_the_tenth_that_lines_leak(line, is_doubted):
    lines = dict.fromkeys(range(3), SharedLines(np.zeros(16, bool), line, 8e9))
    assert (fringe_of(scan_of(0.01), lines=lines).status == "spectral lines") == is_doubted


def test_amplitudes_keep_the_share_of_their_scatter_that_is_not_noise_and_none_is_zero():
    assert errors._shrunk(np.array([1, 3, 1, 3.0]), np.full(4, 0.25), 2) == near([1.25, 2.75] * 2)
    assert errors._shrunk(np.array([-1, 5.0]), np.full(2, 1e-12), 2) == near([0.1, 5])


def test_fringe_that_turns_over_in_an_integration_has_its_phase_and_leaves_no_residual():
    scan = scan_of(0.05 * np.sinc(1.3) * np.exp(-2j) * fringe(0, 1.3 / 8e9))
    scan = replace(scan, bands=tuple(replace(band, lo_hz=band.lower_hz) for band in scan.bands))
    found = fringe_of(scan, rate_window=(1.2 / 8e9, 1.4 / 8e9))
    assert found.phase == near(-2, rel=1e-4)
    assert np.abs(np.angle(found.residuals().values)).max() < 1e-4


def test_spectrums_variance_is_its_noise_and_what_the_fft_does_near_the_edges():
    def variances(delay_s, **fields):
        spectrum = fringe_of(scan_of(0.3 * fringe(delay_s), **fields)).spectra[0]
        assert spectrum.values == near([0.3] * 16, rel=1e-4)
        return 1 / spectrum.weights

    assert variances(0) == near([1 / (8 * ONE_VALUE**2)] * 16)
    assert variances(0, **modelled(0)) == near((0.3 * (1 - response_within_the_band(0).real)) ** 2, rel=0.1)
    bent = (0.3 * np.angle(response_within_the_band(1e-6))) ** 2
    assert variances(1e-6, **modelled(1e-6))[[0, 15]] == near(bent[[0, 15]], rel=0.1)


def test_windows_share_beyond_the_edges_is_the_tail_of_its_transform():
    scan = scan_of(0.01)
    (band,) = first_baseline(replace(scan, bands=(replace(scan.bands[0], window="hann"),))).bands
    power = np.abs(np.fft.fft(np.sin(np.pi * np.arange(64) / 64) ** 2, 6400)) ** 2
    tails = 0.5 - integrate.cumulative_trapezoid(power, initial=0)[:1700:100] / power.sum()
    assert beyond_edges(band) == pytest.approx(np.array([tails[:-1], tails[:0:-1]]), abs=2e-3)


def test_channels_that_a_lower_band_holds_have_no_weight():
    _, upper = bands_of(first_baseline(scan_of(0.01, sky_hz=SKY_HZ[0] + [[0], [2.5e6]])))
    assert upper.channel_weights.tolist() == [0] * 6 + [1] * 10


def test_two_combs_correlate_as_a_source_that_the_model_turns(monkeypatch):
    """Three of the four tones are used. The model turns them by 1.45 cycles in an integration."""
    monkeypatch.setattr("fringefit.broadband.lines.comb_level", lambda *_: 1e3)
    delays = {"A": Piecewise.single(0, 1e-9 + 1.45 / 8002e6 - 8e-12, 1e-12), "B": Piecewise.single(0, 1e-9)}
    scan = scan_of(0.01, delays=delays)
    comb = PhaseCal(SKY_HZ[0, 2::4], np.ones((8, 4)))
    baseline = first_baseline(
        replace(scan, bands=(replace(scan.bands[0], phase_cal={(0, "R"): comb, (1, "R"): comb}),))
    )
    band = bands_of(baseline)[0].without(np.arange(16) == 6)
    rate = -1.42 / 8002e6
    time_s = (np.arange(8000) + 0.5) / 1000
    turns = delays["A"](time_s) - delays["B"](time_s) + rate * np.repeat(TIME_S, 1000)
    expected = 3e3 / (15 / 16 * 4e6 * 0.8) * abs(turned(8002e6 * turns).mean())
    assert comb_crosstalk(baseline, [band], rate) == near([expected], rel=0.03)


def test_weak_fringe_of_equal_bands_has_the_delay_error_of_the_cramer_rao_bound():
    row = fit(8 / (ONE_VALUE * math.sqrt(384)))
    assert row.delay_error_s == near(1 / (2 * np.pi * 8 * EDGES_HZ.std()), rel=1e-3)


def test_bands_whose_amplitudes_scatter_by_twice_the_variance_of_noise_keep_half_of_their_differences():
    """So the error is that of a strong fringe with half the differences, in proportion to the SNR."""
    weak, strong = (
        fit(np.array(snrs)[:, None, None] / (ONE_VALUE * math.sqrt(128))) for snrs in ([9, 12, 9], [190, 220, 190])
    )
    assert weak.delay_error_s == near(20 * strong.delay_error_s, rel=5e-3)


def test_jitter_of_whole_bands_phases_adds_to_the_error_of_the_rate_and_not_of_the_slope_within_them():
    scan = scan_of(0.05, np.linspace(0.2, 1, 8))
    baseline = first_baseline(replace(scan, bands=tuple(replace(own, lo_hz=own.lower_hz) for own in scan.bands)))
    steady = calibration_of(baseline)
    jitter = Correction(np.zeros(8), noises={0: Noise(np.arange(8), np.full(8, 0.01))})
    plain, found = (
        fit_bands(baseline, bands_of(baseline), 8e9, own, np.zeros((3, 3, 3)), {})
        for own in (steady, replace(steady, corrections=(jitter,) * 3))
    )
    assert found.sbd_error_s == near(plain.sbd_error_s, rel=1e-3)
    assert found.rate_error > 5 * plain.rate_error


@pytest.mark.parametrize(("off_hz", "has_ambiguity"), [(500, True), (1000, False)])
def test_bands_have_an_ambiguity_if_they_keep_to_a_grid_within_a_thousandth_of_a_channel(off_hz, has_ambiguity):
    """That is 250 Hz. The best grid leaves 0.36 of the third band's offset."""
    row = fit(0.01, sky_hz=SKY_HZ + np.array([[0], [0], [off_hz]]))
    assert (row.ambiguity_s == near(1e-7, rel=1e-3)) == has_ambiguity
