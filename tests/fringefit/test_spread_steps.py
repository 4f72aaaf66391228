"""Sidebands, narrow lines and the shape of a spread signal, on visibilities without noise."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from correlator import PhaseCal, Spread
from fringefit import fit_fringes, search
from fringefit.broadband import lines, sidebands, spread
from fringefit.broadband.sidebands import Sideband, find_sidebands
from fringefit.calibration.corrections import STATION1
from fringefit.calibration.phase_cal import Calibrator
from tests.fringefit.baselines import bands_of, calibration_of, first_baseline, shape_of
from tests.fringefit.test_error_terms import ONE_VALUE, scan_of
from tests.numeric import near

CHANNELS = np.arange(128)
SKY_HZ = 8e9 + np.add.outer([0, 40e6, 80e6], 2.5e5 * CHANNELS)
MIDDLE = (CHANNELS >= 48) & (CHANNELS < 80)
SIGMA = 1 / (ONE_VALUE * math.sqrt(8))  # of a channel's mean


def baseline_of(spectrum, bands=1, **fields):
    """Bands of 32 MHz, 40 MHz apart."""
    return first_baseline(scan_of(spectrum, sky_hz=SKY_HZ[:bands], **fields))


def of_power(over_noise):
    """The amplitudes whose squares exceed those of noise by this many times."""
    return SIGMA * np.sqrt(2 * (1 + np.asarray(over_noise, float)))


def test_declared_sideband_is_doppler_shifted_and_fills_its_last_channels_in_part():
    baseline = baseline_of(0.0, spread=Spread((8016e6,), 8e6, 0), doppler=75e3 / 8016e6)
    (found,) = find_sidebands([baseline], (), False)
    assert found.density(baseline.bands[0])[47:82] == pytest.approx([0, 0.2, *[1] * 31, 0.8, 0])
    beyond = [Sideband(Spread((8031.75e6 + own,), 8e6)).is_in(baseline.bands[0]) for own in (3.9e6, 4.1e6)]
    assert beyond == [True, False]


@pytest.mark.parametrize(
    ("over_noise", "found_mhz"),
    [
        (8.1 / math.sqrt(32) * MIDDLE, [(8016, 8)]),
        (7.9 / math.sqrt(32) * MIDDLE, []),
        (np.repeat([100, 0, 0, 11], 32), [(8004, 8), (8028, 8)]),
        (np.repeat([100, 0, 0, 9], 32), [(8004, 8)]),
        (np.repeat([11, 0, 100, 0], 32), [(8020, 8), (8004, 8)]),
        (100 * np.roll(MIDDLE, 15), [(8019.75, 8)]),
        (14 * np.isin(CHANNELS, range(40, 58, 2)), [(8012, 4.25)]),
        (14 * np.isin(CHANNELS, range(40, 54, 2)), []),
    ],
)
def test_sideband_needs_eight_sigma_eight_lines_and_a_tenth_of_the_strongest(over_noise, found_mhz):
    found = find_sidebands([baseline_of(of_power(over_noise))], (), True)
    assert [(own.centre_hz / 1e6, own.spread.chip_rate_hz / 1e6) for own in found] == found_mhz


@pytest.mark.parametrize(("miss_hz", "count"), [(1.9e6, 2), (2.1e6, 0)])
def test_sidebands_stand_for_tones_that_arrive_within_a_quarter_of_their_width(miss_hz, count):
    tones_hz = (SKY_HZ[:2, 64] + miss_hz) / (1 + 1e-4)
    assert (
        len(find_sidebands([baseline_of(of_power(9 * MIDDLE), 2, doppler=1e-4)], tones_hz.tolist(), False))
        == count
    )


@pytest.mark.parametrize(
    ("floor", "line", "left_out"),
    [(0.002, 1, 21), (0.02, 0.062, 3), (0.02, 0.058, 0), (5e-4, 0.0036, 3), (5e-4, 0.0034, 0)],
)
def test_line_is_no_sideband_nor_are_channels_that_its_skirts_may_half_fill(floor, line, left_out):
    """A line has three times the amplitude of the rest and four times that of noise, which is 0.00354.

    Midway between channels, it leaves 1 / (π k)² at k from it. That is half of 0.002 at k = 10.07.
    """
    spectrum = np.where(CHANNELS == 64, line, floor)
    baseline = baseline_of(spectrum)
    view = sidebands._CrossPower.of(baseline, baseline.bands[0])
    assert np.count_nonzero(view.power == 0) == left_out
    assert view.coherence == near(spectrum, rel=1e-5)


@pytest.mark.parametrize(
    ("level", "rest", "fall", "is_confined"),
    [
        (100, 29, 0.39, True),
        (100, 31, 0, False),
        (100, 0, 0.41, False),
        (1, 0.1, 0, True),
        (0.94, 0.094, 0, False),
    ],
)
def test_signal_is_no_continuum_if_the_rest_of_the_band_is_open_and_nearly_empty(level, rest, fall, is_confined):
    """The rest has under 0.3 of its power, by five sigma. At a coherence of 0.1, the power may fall by 0.4."""
    band = replace(baseline_of(0.0).bands[0], autos=(1.5 * np.where(MIDDLE, 1, 1 - fall), None))
    power = np.where(MIDDLE, level, rest)
    assert (
        sidebands._is_confined(sidebands._CrossPower(band, power, 0.1 * MIDDLE), power, [slice(48, 80)])
        == is_confined
    )


def spoilt(spectrum, **fields):
    baseline = baseline_of(spectrum)
    (band,) = bands_of(baseline)
    band = replace(band, band=replace(band.band, source=replace(band.band.source, **fields)))
    return np.count_nonzero(lines.lines_over_code(baseline, band, CHANNELS >= 0))


@pytest.mark.parametrize(("factor", "count"), [(0.992, 0), (1.008, 5)])
def test_line_needs_thrice_the_continuum_and_a_height_that_noise_has_once_in_100_000_scans(factor, count):
    snr = stats.rayleigh.isf(1e-5 / (17 * 128))  # 17 rates are tried
    for continuum, line in ((SIGMA, (1 + factor * snr) * SIGMA), (0.01, factor * 0.03)):
        spectrum = np.where(CHANNELS == 64, line, continuum)
        baseline = baseline_of(spectrum)
        found = lines.shared_lines(bands_of(baseline), search.RateGrid.over(baseline, np.ones(8), 8e9, 2))
        assert spoilt(spectrum) == sum(own.channels.sum() for own in found.values()) == count


@pytest.mark.parametrize(("over_code", "reach"), [(4.5, 5), (100, 16)])
def test_line_spoils_a_channel_each_way_for_each_time_that_it_outweighs_the_code_up_to_an_eighth(over_code, reach):
    assert spoilt(1e-3 * np.where(CHANNELS == 64, 128 * over_code, 1)) == 2 * reach + 1


def test_eight_lines_are_a_short_code_unless_they_are_phase_cal():
    """Fringe rotation moves phase cal by up to 16 kHz, and a channel has 250."""
    row = 0.01 * np.where(CHANNELS % 16 == 8, 10, 1)
    assert [spoilt(np.where(CHANNELS == 64, own, row)) for own in (0.29, 0.31)] == [0, 5]
    combs = (PhaseCal(SKY_HZ[0, 8::16] + own, np.ones((8, 8))) for own in (260e3, 275e3))
    assert [spoilt(row, phase_cal={(0, "R"): comb}) for comb in combs] == [40, 0]


def part_of(roll_off=0.0, weight=1.0):
    """Its sideband fills the middle 32 channels."""
    baseline = baseline_of(0.0, weight=weight)
    return spread._parts(baseline, calibration_of(baseline), [Sideband(Spread((8015.875e6,), 8e6, roll_off))])[0][
        0
    ]


def test_strong_signals_coherence_is_flatter_than_its_spectrum():
    """At s times the noise it is s / (1 + s). The data are too few to show more than their level."""
    part = part_of(0.25, weight=2e-4)
    coherence = part.shape / (1 + part.shape)
    found = spread._with_measured_shape(part, coherence + 0j)
    assert found.top * found.shape == pytest.approx(coherence, abs=0.01)
    assert found.top == near(0.5, rel=0.04)


@pytest.mark.parametrize(("excess", "share"), [(0.78, 0), (0.86, 0.86 / 1.86), (9, 0.9)])
def test_shape_takes_from_the_data_the_share_of_their_variance_that_is_not_noise(excess, share):
    """48 channels are looked at, so four standard deviations of their mean χ² are 0.82."""
    ripple = math.sqrt(1.5 * (1 + excess)) * np.cos(np.pi * CHANNELS)
    found = spread._with_measured_shape(part_of(), SIGMA * (20 + ripple) * MIDDLE + 0j)
    assert found.top * found.shape / SIGMA == pytest.approx((20 + share * ripple) * MIDDLE, abs=0.01)


def test_only_a_lines_part_in_quadrature_with_the_code_leaks():
    part = replace(part_of(), lines=CHANNELS == 47, top=0.2)
    coherence = spread._in_phase(part, 0.2 * np.exp(0.7j) * MIDDLE) + (5 + 1.6j) * part.lines
    part = replace(part, data=part.data.without(part.lines))
    assert coherence[MIDDLE] == near([0.2] * 32, rel=1e-6)
    assert spread._leaks([part], [coherence])[0].amplitude == near(1.6 / 32, rel=1e-6)


def fitted(*shapes, phases=(0, 0, 0)):
    spectrum = 0.1 * np.exp(1j * np.array(phases))[:, None, None] * (abs(CHANNELS - 64) < 16)
    baseline = baseline_of(spectrum, 3)
    each = [Sideband(Spread((own,), 7.75e6, 0)) for own in SKY_HZ[:, 64]]
    return spread.fit_spread(baseline, calibration_of(baseline, shapes=shapes), each)


def test_instruments_phase_is_taken_out_and_its_errors_are_those_of_a_line_through_the_sidebands():
    """Each band's phase is uncertain by 0.01 rad, and their common slope by 2 ns."""

    def covariance(centres_hz, offsets_hz):
        return 0.01**2 * np.equal.outer(centres_hz, centres_hz) + (4e-9 * np.pi) ** 2 * np.outer(
            offsets_hz, offsets_hz
        )

    plain = fitted()
    found = fitted(shape_of(lambda offsets_hz: 0.3 + 0 * offsets_hz, covariance, STATION1))
    lever_hz2 = (2 * np.pi) ** 2 * 2 * 40e6**2
    added = [
        getattr(found, own) ** 2 - getattr(plain, own) ** 2
        for own in ("delay_error_s", "sbd_error_s", "phase_error")
    ]
    assert [found.phase, *added] == near([0.3, 0.01**2 / lever_hz2, 2e-9**2, 0.01**2 / 3], rel=0.02)
    assert found.line_variances == near([0.01**2] * 3, rel=0.03)
    bent = fitted(shape_of(np.zeros_like), phases=(-0.05, 0.1, -0.05))
    assert bent.delay_error_s**2 == near(0.015 / lever_hz2, rel=0.02)


def test_phase_cal_is_not_trusted_within_20_khz_of_where_the_tones_and_the_centres_arrive(monkeypatch):
    avoided_hz = []
    monkeypatch.setattr(
        "fringefit.session.scan.Calibrator", lambda own=(): avoided_hz.extend(own) or Calibrator(own)
    )
    signal = {"spread": Spread((8016e6,), 8e6), "tones_hz": (8005e6,), "doppler": 1e-5}
    fit_fringes(scan_of(0.1 * MIDDLE, sky_hz=SKY_HZ[:1], **signal), threads=1)
    assert np.sort(avoided_hz, axis=None) == near([8005060050, 8005100050, 8016060160, 8016100160])


@pytest.mark.parametrize(("sigmas", "is_kept"), [(2, False), (3, True)])
def test_channel_between_the_lines_of_a_short_code_needs_two_and_a_half_sigma_of_its_own(sigmas, is_kept):
    found = spread._with_measured_shape(part_of(), SIGMA * np.where(CHANNELS % 2, sigmas, 60) * MIDDLE + 0j)
    assert (found.shape[65] > 0) == is_kept


def test_code_repeats_after_one_over_the_spacing_of_its_lines():
    """They are five channels apart, which makes a code of only six chips."""
    assert spread._repeat_s(replace(part_of(), shape=1.0 * MIDDLE * (CHANNELS % 5 < 2))) == near(0.8e-6, rel=0.02)
