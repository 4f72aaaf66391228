"""Finding the channel that holds each tone."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from correlator import ToneStream
from correlator.visibilities.model import Acquisition
from delaymodel import Piecewise
from fringefit import fit_fringes, fit_phase_delays
from fringefit.tones import acquired, dor, locate
from fringefit.tones.fit import ToneScan
from fringefit.tones.tone import Tone
from tests.fringefit.baselines import first_baseline
from tests.fringefit.rows import START, TIME_S, TONES_HZ, fringe_of, lines_of, turned
from tests.fringefit.test_error_terms import EDGES_HZ
from tests.fringefit.tone_scenes import (
    band_of,
    baseline_of,
    scan_with_tones,
    series_of,
    tone_in_band,
    tone_scan,
    with_lines,
)
from tests.numeric import near, noise


def test_tone_between_channels_keeps_its_amplitude_and_its_floor():
    band = tone_in_band(8.000304e9)
    assert dor._extract(band, Tone(8e9, 8.000304e9, 0), False)[0][0] == near(
        math.sqrt(240) / 64 * turned(0.1), 1e-6
    )
    share = locate.shares(band, np.arange(26, 36), 8.000304e9)
    assert dor._level_and_floor(band.autos[0][26:36], share) == near((30, 0.7), rel=1e-3)
    powers, floor = dor._tone_and_floor(band, None, np.array([30]), 8.000304e9)
    assert (*powers, floor) == near((0.5 * math.sqrt(240) * np.sinc(0.4) ** 2, 1), rel=1e-6)


@pytest.mark.parametrize("shift", [-1.53e-6, 2.2e-6])
def test_tones_are_located_by_their_common_shift_to_a_small_part_of_a_channel(shift):
    true_hz = 8.0003e9 * (1 + 3e-6 + shift)
    found, is_exact = locate.locate_tones([baseline_of(tone_in_band(true_hz))], [8.0003e9], 3e-6)
    assert (found[0], is_exact) == (pytest.approx(true_hz, abs=200), False)
    found, is_exact = locate.locate_tones([baseline_of(tone_in_band(true_hz))], [8.0003e9], 3e-6, shift)
    assert (found[0], is_exact) == (pytest.approx(true_hz, abs=1e-3), True)


def test_tone_belongs_to_the_band_in_which_it_is_farthest_from_an_edge():
    baseline = baseline_of(band_of(8e9), band_of(8.0004e9))
    places_hz = 8e9 + np.array([-1e3, 1e3, 51e4, 53e4, 103.9e4, 104.1e4])
    assert [locate.band_of(baseline, own) for own in places_hz] == [None, 0, 0, 1, 1, None]
    baseline.bands[0].usable[51] = False
    assert locate.band_of(baseline, places_hz[2]) == 1


def test_tone_that_moves_in_frequency_does_not_pass_for_a_rate():
    steering = Piecewise.single(0, 1e-6, 2e-8)
    scan = SimpleNamespace(
        streams=(), acquisition=SimpleNamespace(steering=steering), duration_s=26, start=START, epoch=START + 12
    )
    turns = np.outer(TONES_HZ, 4e-8 * (TIME_S - 1)) * 3e-6
    steadied = acquired.Acquired(scan, TONES_HZ).steadied(series_of(lines_of(turned(turns))), 3e-6)
    np.testing.assert_allclose(steadied.lines.values, 1, atol=1e-9)


def test_tones_that_are_only_located_have_their_offset_and_a_quarter_channel_of_doubt_in_their_scale():
    (plain,) = fit_fringes(scan_with_tones(0, 2e5), threads=1)
    assert plain.carrier_offset_hz == pytest.approx(2e5, abs=4e3)
    (predicted,) = fit_fringes(scan_with_tones(0, 2e5, doppler=1.7e5 / 8012e6), threads=1)
    assert predicted.carrier_offset_hz == pytest.approx(3e4, abs=4e3)
    (late,) = fit_fringes(scan_with_tones(40e-9, 2e5), threads=1)
    assert late.delay_error_s**2 - plain.delay_error_s**2 == near((40e-9 * 62.5e3 / 8012e6) ** 2, rel=0.02)


def test_one_tone_that_is_far_from_its_place_is_found_there_unless_it_has_a_mirror_image():
    first, second = tone_in_band(8.0003e9), tone_in_band(8.00033e9)
    second.frequency_hz = second.frequency_hz + 1e7
    second.centre_hz += 1e7
    first.vis = 3 * first.vis
    tones_hz = [8.0003e9, 8.0103e9]
    assert locate.locate_tones([baseline_of(first, second)], tones_hz, 0.0, 0.0)[0] == near(tones_hz)
    strong = [
        SimpleNamespace(
            **vars(first) | {"frequency_hz": first.frequency_hz + own, "centre_hz": first.centre_hz + own}
        )
        for own in (0, 2e7)
    ]
    baseline = baseline_of(strong[0], second, strong[1])
    assert locate.locate_tones([baseline], [*tones_hz, 8.0203e9], 0.0)[0][1] == pytest.approx(8.01033e9, abs=200)
    second.vis = second.vis + 0.5 * np.roll(second.vis, -6, axis=1)
    assert locate.locate_tones([baseline], [*tones_hz, 8.0203e9], 0.0)[0][1] == pytest.approx(8.0103e9, abs=200)


@pytest.mark.parametrize(("chi_squared", "moves"), [(26.5, False), (29, True)])
def test_tone_leaves_its_prediction_for_a_compressed_chi_squared_of_twelve(chi_squared, moves):
    """A power p counts as 8 ln(1 + p / 8), which is 12 at 27.9."""
    band = band_of(vis=np.ones((24, 1)) * np.eye(64)[33] * math.sqrt(chi_squared * 2e-4 / 24))
    assert (locate.locate_tones([baseline_of(band)], [8.0003e9], 0.0)[0][0] > 8.00032e9) == moves


@pytest.mark.parametrize(
    ("powers", "tracked", "moves"),
    [
        ({"above": 85}, 0.0, False),
        ({"above": 95}, 0.0, True),
        ({"expected": 8, "above": 200, "below": 47}, None, True),
        ({"expected": 8, "above": 200, "below": 53}, None, False),
    ],
)
def test_tone_stays_where_it_was_tracked_or_between_two_lines_that_may_be_its_sidebands(powers, tracked, moves):
    """Compressed, a tracked tone needs 20 elsewhere, and a line's mirror image half of its gain."""
    (found,), _ = locate.locate_tones([baseline_of(with_lines(**powers))], [8.0003e9], 0.0, tracked)
    assert found == pytest.approx(8.0003e9 + 3e4 * moves, abs=2e3)


@pytest.mark.parametrize(
    ("powers", "moves"),
    [
        ({"above": 58}, False),
        ({"above": 62, "below": 11}, True),
        ({"above": 62, "below": 13.5}, False),
        ({"above": 4000, "expected": 700}, True),
    ],
)
def test_one_tone_leaves_the_others_for_a_chi_squared_of_60_with_under_a_fifth_of_it_mirrored(powers, moves):
    baseline = baseline_of(
        with_lines(expected=1e6), with_lines(8.01e9, **powers), with_lines(8.02e9, expected=1e6)
    )
    found, _ = locate.locate_tones([baseline], [8.0003e9, 8.0103e9, 8.0203e9], 0.0)
    assert found[1] == pytest.approx(8.0103e9 + 3e4 * moves, abs=2e3)


@pytest.mark.parametrize(("gain", "moves"), [(11, False), (13, True)])
def test_tone_moves_within_its_channel_only_for_a_chi_squared_of_twelve(gain, moves):
    share = np.sinc(np.arange(64) - 30.25) ** 2
    band = band_of(vis=np.ones((24, 1)) * share * math.sqrt(gain * 2e-4 / 24 / (share @ share - share[30] ** 2)))
    (found,), _ = locate.locate_tones([baseline_of(band)], [8.0003e9], 0.0)
    assert found == pytest.approx(8.0003e9 + 2500 * moves, abs=200)


@pytest.mark.parametrize(("sweep_hz", "is_exact"), [(29e3, False), (33e3, True), (150e3, True)])
def test_tones_that_sweep_over_an_eighth_of_a_channel_are_taken_where_they_were_steered(sweep_hz, is_exact):
    """The sweep is from mid-scan to the last integration. The offset is 200 kHz there, beyond 80 of Doppler."""
    drift = sweep_hz / 3.5 / 8032e6
    steering = Piecewise.single(0, 2e5 / 8012e6 - 4 * drift, drift / 2)
    scan = tone_scan(2.8e5, 8e4 / 8012e6, steering=steering)
    low_hz, high_hz = scan.signals_hz[1]
    assert (low_hz + high_hz) / 2 == pytest.approx(8012.28e6, abs=1)
    assert (high_hz - low_hz == near(40e3)) == is_exact
    assert scan.carrier_offset_hz == near(2e5 - 8012e6 * drift)


@pytest.mark.parametrize(("located_hz", "offset_hz"), [(110e3, 777), (140e3, 140e3)])
def test_correlators_offset_serves_if_the_tones_are_within_half_a_channel_of_their_streams(located_hz, offset_hz):
    assert tone_scan(located_hz, offset_hz=777.0).carrier_offset_hz == near(offset_hz, rel=0.03)


def test_tone_stays_if_the_mirror_image_of_a_line_beside_it_would_be_outside_the_band():
    """The line may then be a sideband. The second band begins a channel below its tone."""
    second = band_of(8.01029e9, np.ones((24, 1)) * np.eye(64)[4])
    baseline = baseline_of(with_lines(expected=1e6), second, with_lines(8.02e9, expected=1e6))
    found, _ = locate.locate_tones([baseline], [8.0003e9, 8.0103e9, 8.0203e9], 0.0)
    assert found[1] == pytest.approx(8.0103e9, abs=2e3)


@pytest.mark.parametrize(("miss_hz", "offset_hz", "within_hz"), [(100e3, 1_500_030, 1), (150e3, 1650e3, 5e3)])
def test_lone_line_in_the_streams_gives_the_offset_if_the_tones_are_within_half_a_channel(
    miss_hz, offset_hz, within_hz
):
    """The streams follow the tones 1.5 MHz above a Doppler shift of -1 MHz. Only one has a line, at 30 Hz."""
    steering = Piecewise.single(0, 1.5e6 / 8012e6)
    line = turned(30 * np.arange(8000) / 1000)[:, None, None]
    each = [
        ToneStream(own, 1e-3, ("R",), np.complex64((i == 1) * line + 0.1 * noise(8000, 2, 1, seed=i)), None,
                   steering=steering)
        for i, own in enumerate((EDGES_HZ + 2e6).tolist())
    ]  # fmt: skip
    acquisition = Acquisition(window_hz=(-2e6, 2e6), tones_seen=3, steering=steering)
    scan = scan_with_tones(0, 5e5 + miss_hz, doppler=-1e6 / 8012e6, acquisition=acquisition, streams=tuple(each))
    found = ToneScan([first_baseline(scan)], scan.tones_hz, "dor")
    assert found.carrier_offset_hz == pytest.approx(offset_hz, abs=within_hz)


@pytest.mark.parametrize(("located_hz", "status"), [(8.00002e9, "ambiguous"), (8.00004e9, "ok")])
def test_other_tone_is_withdrawn_where_the_scans_own_transmitter_is_in_mid_scan(located_hz, status):
    """That one sweeps by 2 kHz a second."""
    steering = Piecewise.single(0, 0, 1e3 / 8e9)
    stream = ToneStream(8e9, 1.0, ("R",), np.ones((20, 1, 1), np.complex64), None, steering=steering)
    scan = SimpleNamespace(streams=(stream,), acquisition=SimpleNamespace(steering=steering), duration_s=20)
    assert acquired.Acquired(scan, [located_hz]).judged(fringe_of(None), [located_hz], 1e4).status == status


def test_phase_delays_follow_the_middle_tone_on_its_own_cycle_far_from_the_epoch():
    """The delay changes by over a cycle between the epoch and the middle of the data."""
    scan = scan_with_tones(20e-9, reference=START)
    for band, tone_hz in zip(scan.bands, scan.tones_hz, strict=True):
        band.vis[:, 1, 0] *= turned(tone_hz * 4e-11 * (scan.time_s[:, None] - 4))
    rows = fit_phase_delays(scan)
    assert rows[0].reference_frequency_hz == near(8012e6)
    assert [row.residual_delay_s for row in rows] == pytest.approx(20e-9 + 4e-11 * (scan.time_s - 4), abs=1e-13)
