"""The stations' solution and the stack of a global fit, against dense least squares and known stations."""

import math
from dataclasses import dataclass, replace
from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import signal, stats

from fringefit import fit_fringes
from fringefit.network import measure, stack, stations
from fringefit.network.fit import _Network
from tests.fringefit.baselines import first_baseline
from tests.fringefit.rows import TIME_S, TONES_HZ, fringe_of, lines_of, turned
from tests.fringefit.test_error_terms import fringe, scan_of
from tests.numeric import near

PAIRS = list(combinations(range(4), 2))
DESIGN = np.array([np.eye(4)[second] - np.eye(4)[first] for first, second in PAIRS])
ERRORS = np.array([1, 1.2, 1.5, 2, 2.5, 3])
MISSES = np.array([0.5, -1, 0.3, 2, -1.5, 1])
TRUE = np.array([0, 7, -3, 11.0])
GAINS = np.array([0.1, 0.2, 0.15, 0.05])


def solved(misses=MISSES, wraps=0):
    values = DESIGN @ TRUE + misses
    links = []
    for pair, value, error, wrap in zip(PAIRS, values, ERRORS, wraps + np.zeros(6), strict=True):
        fringe = SimpleNamespace(
            snr=100 / error, sbd_s=1e-9 * value + 4e-6 * wrap, sbd_error_s=1e-9 * error, rate=1e-13 * value,
            rate_error=1e-13 * error, period_s=4e-6, amplitude=GAINS[list(pair)].prod(),
        )  # fmt: skip
        links.append(
            stations.Link(pair, fringe, np.exp([0.01j * value, 0.012j * value]), np.full(2, 1e4 / error**2))
        )
    return stations.solve_stations(links, 4, 2)


def test_stations_are_the_least_squares_solution_of_their_baselines():
    weighted = np.delete(DESIGN, 2, axis=1) / ERRORS[:, None]
    expected = np.insert(np.linalg.lstsq(weighted, (DESIGN @ TRUE + MISSES) / ERRORS)[0], 2, 0)
    found = solved(wraps=np.array([0, 0, 0, 1, 0, -2]))
    for own in (1e9 * found.sbds_s, 1e13 * found.rates, found.phases[0] / 0.01, found.phases[1] / 0.012):
        assert own == pytest.approx(expected, abs=1e-6)
    assert found.covariances[0][np.ix_([0, 1, 3], [0, 1, 3])] == near(1e-4 * np.linalg.inv(weighted.T @ weighted))
    assert found.gains == near(GAINS, rel=0.01)


@pytest.mark.parametrize(("sigmas", "is_used"), [(9.9, True), (10.1, False)])
def test_baseline_that_misses_closing_by_ten_errors_is_left_out(sigmas, is_used):
    assert (abs(1e9 * solved(sigmas * ERRORS * np.eye(6)[5]).sbds_s[3] - 14) > 1e-6) == is_used


@dataclass
class Band:
    """Stands in for a band's data, and for those with their weights."""

    vis: np.ndarray
    weight: np.ndarray
    unmasked: np.ndarray
    time_s: np.ndarray
    usable: np.ndarray
    noise: float = 1.0
    autos: tuple = ()

    index = 0
    centre_hz = pivot_hz = 8002e6
    frequency_hz = 8e9 + 2.5e5 * np.arange(16)
    band = property(lambda self: self)
    time_weights = property(lambda self: self.weight / self.noise)
    channel_weights = property(lambda self: self.unmasked)
    variances = property(lambda self: 1.5 * self.unmasked)
    values = property(lambda self: self.vis * np.outer(self.time_weights, self.unmasked))

    def without(self, channels):
        return replace(self, unmasked=self.unmasked * ~channels)


def band_of(amplitude, turns=0.0, sbd_s=0.0, rate=0.0, noise=1e-4, late_s=0.0):
    """The phase is that at the band's middle, three seconds after the epoch."""
    time_s = TIME_S + late_s
    vis = amplitude * turned(turns + sbd_s * (Band.frequency_hz - 8002e6) + 8002e6 * rate * (time_s[:, None] - 3))
    return Band(vis, np.linspace(0.5, 1, 24), np.r_[0.5, np.ones(15)], time_s, np.ones(16, bool), noise)


def test_link_has_its_bands_phasor_and_one_over_the_variance_of_its_phase():
    spectrum = SimpleNamespace(centre_hz=8002e6, pivot_hz=8002e6, weights=np.ones(16))
    fringe = SimpleNamespace(spectra=[spectrum], sbd_s=90e-9, rate=3e-12)
    link = stations.Link.of((0, 1), fringe, [band_of(0.02, 0.1, 90e-9, 3e-12)], 1, 3)
    assert (link.phasors[0], link.weights[0]) == near((0.02 * turned(0.1), 0.02**2 * 18 * 15.5 / 1.5e-4), rel=1e-5)


def test_stack_has_the_sought_stations_signal_and_the_sum_of_its_baselines_weights():
    covariance = np.array([[4, 1], [1, 2.0]])
    solution = stations.Solution(
        np.array([0, 50e-9]), np.array([0, 1e-12]), np.ones(2), np.array([[0, 0.6 * np.pi]]), covariance[None]
    )
    like = band_of(0.02, 0.1, 90e-9, 3e-12)
    reversed_band = band_of(0.01, 0.3 - 0.1, 50e-9 - 90e-9, 1e-12 - 3e-12, noise=2e-4)
    members = {0: stack.Member([like], False, 1.0), 1: stack.Member([reversed_band], True, 0.5)}
    found, variance = stack._stacked(like, 0, members, solution, 3)
    np.testing.assert_allclose(found.vis, like.vis, rtol=1e-5)
    assert np.r_[found.time_weights, found.unmasked, found.time_s] == near(
        np.r_[9 / 8 * like.time_weights, like.unmasked, TIME_S]
    )
    assert (variance, *found.autos[0]) == near((np.array([8, 1]) @ covariance @ [8, 1] / 81, *[1.5] * 16))


def test_highest_peak_is_sure_when_noise_cannot_have_raised_it_over_another():
    delays_s = np.linspace(-0.5, 0.5, 4001) / 7.7e6
    heights = np.abs(turned(np.outer(delays_s, TONES_HZ)).mean(axis=1))
    gaps = 1 - heights[[own for own in signal.find_peaks(heights)[0] if own != 2000]]
    snrs = np.linspace(5, 30, 500)
    # Two peaks' heights differ by the gap times the SNR, with a variance of twice the gap.
    limit = snrs[np.argmax(stats.norm.sf(np.outer(snrs, np.sqrt(gaps / 2))).sum(axis=1) < 1e-3)]
    for factor, is_sure in ((0.98, False), (1.02, True)):
        fringe = fringe_of(lines_of(factor * limit / math.sqrt(96), 1.0))
        own = SimpleNamespace(one_band=False, residuals=fringe.residuals, ambiguity_s=1 / 7.7e6)
        assert stack.highest_peak_is_sure(own) == is_sure


@pytest.mark.parametrize("cycles", [0.3, 1.3])
def test_baseline_measured_near_its_guide_has_the_true_values_and_the_errors_of_its_own_fit(monkeypatch, cycles):
    """The guide is a little off. Between one and two cycles, an integration turns the fringe over."""
    rate, seen = cycles / 8e9, []
    monkeypatch.setattr("fringefit.session.scan.fit_globally", lambda *own: seen.extend(own))
    scan = scan_of(-0.05j * fringe(20e-9, rate) * np.sinc(cycles))
    fit_fringes(scan, global_fit=True, threads=1)
    (own,), screen = seen
    guide = replace(own.fringe, delay_s=20.1e-9, sbd_s=21e-9, rate=rate + 1e-13, delay_error_s=0, rate_error=0)
    found = measure.measure_near(own.baseline, own.calibration, screen, guide)
    assert (found.delay_s, found.sbd_s, found.rate) == near((20e-9, 20e-9, rate), rel=1e-4)
    for name in ("snr", "amplitude", "phase", "delay_error_s", "sbd_error_s", "rate_error", "phase_error"):
        assert getattr(found, name) == near(getattr(own.fringe, name), rel=0.01), name
    assert found.lines.values == near(own.fringe.lines.values, rel=0.01)


def test_single_band_delays_of_nearly_half_a_period_are_not_taken_for_aliases():
    far = 1500 * np.array([0, 1, 0, 1])
    assert 1e9 * solved(DESIGN @ far).sbds_s == pytest.approx(TRUE + 3 + far, abs=1e-6)


def test_stack_keeps_the_integrations_of_a_span_as_a_baseline_does():
    like = first_baseline(scan_of(0.01, np.linspace(0.3, 1, 8)))
    stacked = stack._Stack(like.scan, like.ends, like.group, like.product, like.settings, like.bands, like.span_s)
    assert stacked.within((-2, 1)).bands[0].weight == near([0, 0, 0.5, 0.6, 0.7, 0, 0, 0], rel=1e-6)
    assert like.within((-2, 1)).bands[0].weight == near([0, 0, 0.5, 0.6, 0.7, 0, 0, 0], rel=1e-6)


def test_weakest_station_is_sought_first():
    sought = []
    links = {own: SimpleNamespace(ends=own, fringe=SimpleNamespace(snr=GAINS[list(own)].prod())) for own in PAIRS}
    _Network.fit(SimpleNamespace(_names="ABCD", _links=links, _islands_without=lambda i: sought.append(i) or []))
    assert sought == np.argsort(GAINS).tolist()
