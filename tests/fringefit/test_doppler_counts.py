"""From arcs of phase to counts and rows, where the phase is known."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from correlator import BandVisibilities, ToneStream
from delaymodel import Piecewise
from fringefit import fit_doppler
from fringefit.doppler import counts, measure
from tests.fringefit import carriers
from tests.fringefit.doppler_signals import STEP_S, TIME_S, arc_of
from tests.fringefit.rows import START
from tests.numeric import near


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


def test_last_count_may_be_as_short_as_five_milliseconds_and_the_middle_tone_is_the_carrier():
    scan = carriers.scan(carriers.line(50 * carriers.times(0.206), 50), t_int_s=0.1)
    tones_hz = carriers.CARRIER_HZ + np.array([-4e6, 0, 4e6])
    scan = replace(scan, streams=tuple(replace(scan.streams[0], frequency_hz=own) for own in tones_hz))
    assert [(row.count_s, row.transmitted_hz) for row in fit_doppler(scan, count_s=0.1)] == [
        (own, tones_hz[1]) for own in (0.1, 0.1, 0.006)
    ]
    assert fit_doppler(scan, count_s=0.006, tone_hz=tones_hz[2] + 900)[0].transmitted_hz == tones_hz[2]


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
