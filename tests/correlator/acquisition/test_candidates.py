"""Which lines of a written-down spectrum are candidates for the transmitter."""

import math

import numpy as np
import pytest
from scipy import stats

from correlator.acquisition import spectra
from correlator.acquisition.candidates import Evidence, Search
from tests.correlator.acquisition.support import CARRIER_HZ, DOPPLER, TONES_HZ
from tests.numeric import near

STEP = 10 / CARRIER_HZ  # a cell of 10 Hz


def search_of(*lines, stations=2, segments=1, tones_hz=TONES_HZ):
    """Each line is a station, a tone, an offset in cells (one for each segment, or for all) and a power."""
    pairs = []
    for tone, tone_hz in enumerate(tones_hz):
        power = np.ones((stations, segments, 2001), np.float32)
        for station, _, cells, level in (line for line in lines if line[1] == tone):
            power[station, np.arange(segments), 1000 + np.asarray(cells)] = level
        step_hz = STEP * tone_hz
        own = spectra.Spectrum(
            tone_hz * (1 + DOPPLER) - 1000 * step_hz, step_hz, power, np.ones(stations), 0, tone
        )
        pairs.append((own, tone))
    return Search(pairs, tones_hz, DOPPLER, (-810 * STEP, 810 * STEP), 0.064)


def one_tone(*lines, **options):
    return search_of(*lines, tones_hz=(CARRIER_HZ,), **options)


def test_peak_is_placed_between_cells_and_has_the_power_beyond_the_noise():
    heights = 100 * np.expm1((60 - 10 * (np.array([-1, 0, 1]) - 0.3) ** 2) / 100)  # a parabola, once compressed
    lines = [
        (station, 0, 200 + 20 * station + cell, own)
        for station in (0, 1)
        for cell, own in zip((-1, 0, 1), heights, strict=True)
    ]
    (found,) = one_tone(*lines).candidates([0, 0])
    assert np.array([*found.by_station.values(), found.offset]) / STEP == near([200.3, 220.3, 210.3], rel=1e-5)
    assert found.power == near(heights[1] - 1, rel=1e-5)


def test_chance_of_a_peak_counts_every_station_offset_and_drift():
    """Over 15 segments of 64 ms, 200 Hz/s is ten cells to either side."""
    found = one_tone((0, 0, 0, 3.0), segments=16).least_chance()
    assert found == near(2 * 1621 * 21 * stats.gamma.sf(1600 * math.log(1.03), 16), rel=1e-3)


@pytest.mark.parametrize("cells", [-9, 9])
def test_drifting_line_is_summed_along_its_path(cells):
    path = 300 + np.rint(np.linspace(-cells, cells, 16)).astype(int)
    (found,) = one_tone((0, 0, path, 6.0), (1, 0, path, 6.0), segments=16).candidates([0, 0])
    assert (found.offset / STEP, found.power) == near((300, 5), rel=1e-3)


def compressed_to(chance):
    """The power of a cell whose compressed value noise exceeds with this chance."""
    return 100 * math.expm1(-math.log(chance) / 100)


@pytest.mark.parametrize(("factor", "count"), [(0.8, 1), (1.25, 0)])
def test_limits_of_chance_for_a_first_station_its_partner_and_one_alone(factor, count):
    """A partner is looked for within 29 cells."""
    first = compressed_to(factor * 0.01 / (2 * 1621))
    assert len(one_tone((0, 0, 0, first))._peaks(0)) == count
    partner = compressed_to(factor * 1e-5 / 59)
    assert len(one_tone((0, 0, 0, 99), (1, 0, 29, partner))._partners(0, 810)) == count
    assert len(one_tone((0, 0, 0, compressed_to(factor * 1e-7 / 1621)), stations=1).candidates([0])) == count


def test_lines_farther_apart_than_the_clocks_allow_are_no_partners_and_peaks_are_twice_that_apart():
    assert not one_tone((0, 0, 0, 99), (1, 0, -30, 99))._partners(0, 810)
    assert one_tone((0, 0, 0, 99), (0, 0, 58, 90), (0, 0, -59, 80))._peaks(0) == [810, 751]


@pytest.mark.parametrize(("apart", "count"), [(200, 1), (205, 2)])
def test_candidates_within_two_kilohertz_are_one(apart, count):
    lines = [(station, 0, cells, power) for station in (0, 1) for cells, power in ((100, 99), (100 + apart, 60))]
    assert len(one_tone(*lines).candidates([0, 0])) == count


@pytest.mark.parametrize(
    ("cells", "power", "evidence"),
    [
        (0, 7.1, Evidence.IN_RATIOS),
        (0, 6.7, Evidence.LONE_LINE),
        (150, 12.1, Evidence.NEAR_RATIOS),
        (-150, 11.7, Evidence.LONE_LINE),
        (260, 12.1, Evidence.LONE_LINE),
    ],
)
def test_second_tone_needs_less_power_at_its_ratio_than_elsewhere_in_its_stream(cells, power, evidence):
    """Each may have a chance of 0.003: in three cells that takes 6.9, and in 448 it takes 11.9."""
    lines = [(station, *line) for station in (0, 1) for line in ((1, 100, 99), (0, 100 + cells, power))]
    assert search_of(*lines).candidates([0, 0])[0].evidence == evidence


@pytest.mark.parametrize(
    ("shift", "apart", "count"), [(10, 10, 0), (10, 11, 0), (10, 13, 1), (10, -10, 1), (4, 4, 1), (6, 6, 0)]
)
def test_lines_that_differ_by_the_fringe_rate_are_from_the_ground(shift, apart, count):
    assert len(one_tone((0, 0, 100, 99), (1, 0, 100 + apart, 99)).candidates([0, shift * STEP])) == count


@pytest.mark.parametrize(
    ("off_hz", "is_round"), [(0, True), (25, True), (-25, True), (32, False), (5000, False), (-5e4, False)]
)
def test_lines_within_three_cells_of_round_frequencies_are_a_comb(off_hz, is_round):
    offset = (1 + 7e-7) * (1 + (1e5 + off_hz) / 8e9) - 1 - DOPPLER
    assert search_of()._is_round(offset, 7e-7, np.ones(2, bool)) == is_round


@pytest.mark.parametrize(("power", "evidence"), [(32, Evidence.IN_RATIOS), (28, Evidence.NEAR_RATIOS)])
def test_line_at_the_ratio_is_the_tone_if_it_has_three_tenths_of_the_strongest_in_its_stream(power, evidence):
    lines = [(station, *line) for station in (0, 1) for line in ((1, 100, 99), (0, 100, power), (0, 250, 100))]
    assert search_of(*lines).candidates([0, 0])[0].evidence == evidence


def test_deep_look_sees_a_tone_at_the_far_end_of_its_stream():
    lines = [(station, *line) for station in (0, 1) for line in ((1, 100, 99), (0, 295, 9))]
    assert search_of(*lines, segments=16).candidates([0, 0])[0].tones == (0, 1)


@pytest.mark.parametrize("cells", [-810, 810])
def test_line_at_an_end_of_the_window_is_found(cells):
    (found,) = one_tone((0, 0, cells, 99), (1, 0, cells, 99)).candidates([0, 0])
    assert found.offset / STEP == near(cells)
