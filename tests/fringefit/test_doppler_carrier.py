"""Choosing the carrier among the lines of a tone stream, on signals whose phases and levels are known."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from fringefit.doppler import carrier, ridge
from tests.fringefit import carriers
from tests.fringefit.doppler_signals import STEP_S, TIME_S, arc_of, in_noise
from tests.fringefit.rows import turned
from tests.numeric import near, noise


def signal_of(samples, local_turns=np.zeros_like, combs_hz=(), **fields):
    return carrier.Signal(samples.astype(np.complex64), STEP_S, local_turns, np.array(combs_hz), **fields)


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
