"""Which peak of the delay function is the fringe, against Bayes' rule over all the peaks."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal, special, stats

from fringefit.broadband.model import MBD, FringeModel
from fringefit.broadband.peaks import Choice, PeakFinder
from fringefit.inputs.settings import Settings
from tests.fringefit.baselines import bands_of, first_baseline
from tests.fringefit.rows import turned
from tests.fringefit.test_error_terms import ONE_VALUE, scan_of
from tests.numeric import near

MBD_S = 21e-9


def finder_of(offsets_mhz, snr, sbd_s, lower_sidebands=None):
    """For bands of 4 MHz without noise. They lie on a grid of 2 MHz or wider."""
    edges_hz = 8e9 + 1e6 * np.array(offsets_mhz)
    sky_hz = np.add.outer(edges_hz, 2.5e5 * np.arange(16))
    pivots_hz = edges_hz + (2e6 if lower_sidebands is None else 4e6 * np.array(lower_sidebands))
    values = turned((pivots_hz[:, None] - 8e9) * MBD_S + (sky_hz - pivots_hz[:, None]) * sbd_s)
    scan = scan_of(snr / (ONE_VALUE * math.sqrt(8 * sky_hz.size)) * values[:, None], sky_hz=sky_hz)
    if lower_sidebands:
        bands = [replace(band, lo_hz=own) for band, own in zip(scan.bands, pivots_hz, strict=True)]
        scan = replace(scan, bands=tuple(bands))
    model = FringeModel(bands_of(first_baseline(scan)), 8e9, 1.0)
    return PeakFinder(model, 1e-6 / np.gcd.reduce(offsets_mhz), Settings())


def peaks_of(offsets_mhz, snr, sbd_s):
    """Their delays, heights and log priors. Filters part the two delays by 20 ns, with Student's tails."""
    delays_s = sbd_s + np.linspace(-0.5e-6, 0.5e-6, 20001) / np.gcd.reduce(offsets_mhz)
    heights = np.abs(turned(1e6 * np.outer(delays_s - MBD_S, offsets_mhz)).mean(axis=1))
    places, _ = signal.find_peaks(heights)
    width_s = math.hypot(20e-9, math.sqrt(12) / (2 * np.pi * 4e6 * snr))
    return delays_s[places], heights[places], stats.t.logpdf(delays_s[places], 5, sbd_s, width_s)


def test_lower_peak_is_chosen_where_the_single_band_delay_outweighs_its_height():
    case = ([0, 4, 128, 132], 7, 81e-9)
    delays_s, heights, log_priors = peaks_of(*case)
    log_likelihoods = (7 * heights) ** 2 / 2
    best, second = np.argsort(-log_likelihoods - log_priors)[:2]
    choice = finder_of(*case).highest(np.array([0, MBD_S, 81e-9, 0]))
    assert choice.parameters[MBD] == near(delays_s[best], rel=1e-3) != near(MBD_S, rel=0.1)
    assert choice.runner_up == near(1 / heights[best], rel=1e-3)
    assert choice.log_likelihoods[0] == near(log_likelihoods[second] - log_likelihoods[best], rel=0.01)
    assert choice.log_priors[0] == near(log_priors[second] - log_priors[best], rel=0.01)


@pytest.mark.parametrize(("offsets_mhz", "runner_up"), [([0, 4, 20, 24], 0), ([0, 4, 32, 36], 0.925)])
def test_only_peaks_over_nine_tenths_of_a_strong_fringe_are_refined(offsets_mhz, runner_up):
    """The next peaks are 0.82 and 0.925 as high."""
    choice = finder_of(offsets_mhz, 100, MBD_S).highest(np.array([0, MBD_S, MBD_S, 0]))
    assert choice.runner_up == near(runner_up, rel=2e-3)


def test_chance_of_a_wrong_peak_is_bayes_sum_with_the_bands_that_are_trusted():
    case = ([0, 10, 30], 8, 36e-9)
    _, heights, log_priors = peaks_of(*case)
    posterior = special.softmax(0.25 * 8**2 * heights + log_priors)
    finder = finder_of(*case)
    choice = Choice(np.array([0, MBD_S, 36e-9, 0]))
    assert finder.wrong_probability(choice, np.full(3, 0.25)) == near(1 - posterior.max(), rel=0.01)
    with_rival = replace(choice, log_likelihoods=(-4.0,), log_priors=(3.0,))
    assert finder.wrong_probability(with_rival, np.full(3, 0.25)) == near(special.expit(3 - 1))


def test_with_both_sidebands_four_errors_are_tried_around_the_slope_within_the_bands():
    finder = finder_of([0, 12, 36, 48], 40, 60e-9, lower_sidebands=[0, 1, 0, 1])
    pulled = np.array([0, MBD_S, 60e-9, 0])
    sbds_s, _, error_s = finder._band_sums(pulled)
    assert error_s == near(math.sqrt(12) / (2 * np.pi * 4e6 * 40), rel=1e-3)
    assert sbds_s[[0, 16]] == near(60e-9 + error_s * np.array([-4, 4]), rel=1e-3)
    pulled[2] = 68e-9
    assert finder._band_sums(pulled)[0][8] == near(60e-9, rel=1e-3)
    assert finder._candidates(pulled, np.ones(4)).sbds_s[0] == near(60e-9, rel=1e-3)


def test_likeliest_of_many_peaks_is_chosen_though_it_is_not_among_the_highest():
    case = ([0, 4, 512, 516], 7, 81e-9)
    delays_s, heights, log_priors = peaks_of(*case)
    best = np.argmax((7 * heights) ** 2 / 2 + log_priors)
    assert np.sum(heights > heights[best]) > 3
    choice = finder_of(*case).highest(np.array([0, MBD_S, 81e-9, 0]))
    assert choice.parameters[MBD] == near(delays_s[best], rel=1e-3)
