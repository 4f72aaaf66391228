"""The steps of acquisition on spectra and transmitters that are written down, not simulated."""

import math
from dataclasses import make_dataclass
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from correlator.acquisition import acquire, choice, propose, spectra, steering
from correlator.acquisition.candidates import Candidate, Evidence, Search
from correlator.acquisition.finder import Finder, Sighting
from correlator.acquisition.follow import Follower, Point
from correlator.acquisition.look import Look, Receivers, Strip
from correlator.job.model import Band, Channel, Comb
from tests.numeric import near, noise

CARRIER_HZ = 8e9
TONES_HZ = (7.2e9, 8e9)
DOPPLER = 2e-6
STEP = 10 / CARRIER_HZ  # a cell of 10 Hz


def test_noise_has_unit_power_in_all_cells_and_a_line_between_two_keeps_0_81():
    cells = spectra._interpolated(3 * noise(256))
    assert (cells[::2].mean(), cells[1::2].mean()) == near((1, 1), rel=0.2)
    voltage = noise(2048) / math.sqrt(2) + np.exp(2j * np.pi * 100.5 * np.arange(2048) / 2048) / 2
    amplitudes = np.fft.fft(voltage)
    cells = spectra._interpolated(amplitudes) * spectra._floor(np.abs(amplitudes) ** 2)[100] / 2048
    assert (cells.argmax(), cells.max()) == (201, near(8 / np.pi**2 * 512, rel=0.15))


def test_floor_is_the_highest_of_three_neighbouring_stretches():
    levels = np.repeat([1, 1, 1, 9, 1, 1], 256)
    floor = spectra._floor(levels * stats.expon.ppf(np.tile(np.arange(0.5, 256) / 256, 6)))
    assert floor[::256] == near([1, 1, 9, 9, 9, 1], rel=0.01)


def test_square_shows_a_suppressed_carrier_and_neither_a_plain_line_nor_the_edges():
    count = np.arange(8192)
    symbols = np.repeat(np.sign(noise(512).real), 16)
    voltage = (
        noise(8192)
        + 0.7 * symbols * np.exp(2j * np.pi * 3000.5 * count / 8192)
        + np.exp(2j * np.pi * count * 0.75)
    )
    (cells,) = spectra._squared(np.fft.fft(voltage)[None], [50])
    assert cells.argmax() == 6001
    assert np.delete(cells, range(5990, 6012)).max() < cells.max() / 5
    assert np.flatnonzero(cells)[[0, -1]].tolist() == [100, 16283]


def receivers_of(band, comb=None):
    stream = SimpleNamespace(comb=comb, channels=[Channel(band.lower_hz, band.width_hz)])
    return SimpleNamespace(scan=SimpleNamespace(bands=[band], receivers=[SimpleNamespace(streams=[stream])]))


def test_edges_are_as_wide_as_the_fringe_rate_and_two_bins():
    strip = Strip(8e9, 1e6, np.zeros((1, 1000)), (0,), 0, None)
    assert spectra._edge_cells(strip, receivers_of(Band(8e9, 1e6, 100)), -1.05e-6) == 28
    assert spectra._empty(strip, 1, 1).upper_hz == 8.001e9


def test_comb_and_mirror_images_are_blanked_where_fringe_rotation_puts_them():
    band = Band(8e9, 8e4, 4)
    spectrum = spectra.Spectrum(8e9, 10.0, np.ones((1, 1, 8000)), np.ones(1), 0, None)
    spectra._blank_combs(spectrum, receivers_of(band, Comb(1e6, 3e4)), [1e-7])
    assert np.flatnonzero(spectrum.power == 0).tolist() == list(range(3072, 3089))
    spectrum.power[:] = 1
    spectra._blank_images(spectrum, band, [-1e-7])
    blanked = np.flatnonzero(spectrum.power[0, 0, 1:-1] == 0) + 1
    assert blanked.tolist() == [1000 * line - 80 + cell for line in range(1, 9) for cell in range(-4, 5)]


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


def candidate(offset_hz, power=100.0, tones=(0, 1)):
    return Candidate({0: offset_hz / CARRIER_HZ}, tones, power, Evidence.IN_RATIOS)


def finalists_hz(*candidates, **options):
    return [round(own.offset * CARRIER_HZ) for own in choice.finalists(candidates, CARRIER_HZ, **options)]


def test_sidebands_are_alike_within_a_factor_of_four_and_centred_within_150_hz():
    assert finalists_hz(candidate(5e4), candidate(3e4, 30), candidate(70280, 110)) == [50000]
    assert finalists_hz(candidate(5e4), candidate(3e4, 30), candidate(70320, 110)) == [30000, 50000, 70320]
    assert finalists_hz(candidate(5e4), candidate(3e4, 30), candidate(70280, 130)) == [30000, 50000, 70280]


def test_rival_needs_a_hundredth_of_the_power_and_one_on_frequency_has_none():
    assert finalists_hz(candidate(5e4), candidate(9e4, 1.1), candidate(-7e4, 0.9)) == [50000, 90000]
    assert finalists_hz(candidate(4400, 2), candidate(9e4)) == [4400]
    assert finalists_hz(candidate(4600, 2), candidate(9e4)) == [4600, 90000]


@pytest.mark.parametrize(("offset_hz", "fits"), [(49e3, False), (51e3, True), (-51e3, False), (50_000.2, False)])
def test_candidate_is_another_spacecrafts_if_it_is_nearer_to_its_tones(offset_hz, fits):
    assert choice.fits_another(candidate(offset_hz, tones=(0,)), [CARRIER_HZ], [[CARRIER_HZ + 1e5]]) == fits


def finder_of(search_hz=None, tones_hz=(CARRIER_HZ,)):
    bands = [Band(7.9997e9, 1e6, 16)]
    scan = SimpleNamespace(tones_hz=tones_hz, bands=bands, search_hz=search_hz, duration_s=10, receivers="AB")
    plan = SimpleNamespace(bands=[SimpleNamespace(inputs=True)])
    return Finder(SimpleNamespace(scan=scan, plan=plan, segment_s=0.064, doppler=lambda time_s: 1e-6 * time_s))


def test_window_keeps_the_predicted_tone_in_its_band_and_within_the_users_limit():
    assert np.multiply(finder_of().window, CARRIER_HZ) == near([-340e3, 660e3])
    assert np.multiply(finder_of(400e3).window, CARRIER_HZ) == near([-340e3, 400e3])
    assert [finder_of(tones_hz=(own,)).tones_in_bands for own in (7.9989e9, 7.9988e9)] == [1, 0]
    assert finder_of().deepest == 2**26 // 256_000


def test_weaker_line_within_20_khz_is_the_symbol_clock_and_one_line_is_one_tone():
    finder = finder_of(tones_hz=(CARRIER_HZ - 1e5, CARRIER_HZ, CARRIER_HZ + 1e5))
    assert [finder._is_symbol_clock(candidate(own, 9), [candidate(5e4)]) for own in (31e3, 29e3)] == [True, False]
    nearest = candidate(2e4, tones=(1,))
    assert [finder._is_another_tone(candidate(own, tones=(0,)), [nearest]) for own in (120.4e3, 120.6e3)] == [
        True,
        False,
    ]


@pytest.mark.parametrize(
    ("offset_hz", "second_hz", "power", "is_alias"),
    [(21100, 24100, 260, True), (21100, 24100, 240, False), (21300, 21300, 39, True), (21300, 21300, 41, False)],
)
def test_alias_is_told_by_a_second_look_away_from_the_null_or_onto_it(offset_hz, second_hz, power, is_alias):
    finder = finder_of()
    looks = []
    finder.candidates = lambda look, _: (
        looks.append(look) or [candidate(offset_hz + 1100, power), candidate(offset_hz - 1300, 1e4)]
    )
    assert finder.is_alias(Sighting(Look(1, 1, 2e4 / CARRIER_HZ), False, [candidate(offset_hz)])) == is_alias
    assert looks[0].offset * CARRIER_HZ == near(second_hz)


def test_look_lies_within_the_scan():
    receivers = SimpleNamespace(scan=SimpleNamespace(duration_s=1.0), segment_s=0.064)
    looks = [Receivers.placed(receivers, *own) for own in ((0, 4), (1, 4), (0.9, 99))]
    assert [own for look in looks for own in (look.time_s, look.segments)] == near([0.128, 4, 0.872, 4, 0.52, 15])


class Transmitter:
    """Stands in for the finder. The second station's clock adds 80 Hz, and only it sees the later looks."""

    carrier_hz = CARRIER_HZ

    def __init__(self, frequency_hz, duration_s=20):
        self._frequency_hz = frequency_hz
        self.deepest = 16
        self.receivers = SimpleNamespace(threads=1, segment_s=0.064, scan=SimpleNamespace(duration_s=duration_s))
        self.receivers.placed = Look
        self.wide_looks = 0

    def narrow(self, time_s, segments, offset, squared=False):
        found = self.candidates(Look(time_s, segments, offset), squared)
        return Sighting(Look(time_s, segments, offset), squared, found) if found else None

    def wide(self, time_s, segments):
        self.wide_looks += 1
        return self.narrow(time_s, segments, None)

    def candidates(self, look, squared):
        offset = self._frequency_hz(look.time_s) / CARRIER_HZ
        if look.offset is not None and abs(offset - look.offset) * CARRIER_HZ > 4500:
            return []
        return [Candidate({1: offset + 80 / CARRIER_HZ}, (0, 1), 100.0, Evidence.IN_RATIOS)]

    def is_alias(self, sighting):
        return False

    def stretches(self, time_s):
        offset = self._frequency_hz(time_s) / CARRIER_HZ
        first = Candidate(
            {0: offset - 80 / CARRIER_HZ, 1: offset + 80 / CARRIER_HZ}, (0, 1), 100.0, Evidence.IN_RATIOS
        )
        return Follower(self, Sighting(Look(time_s, 1), False, [first])).stretches()


def test_steady_transmitter_is_looked_at_every_64_segments():
    (points,) = Transmitter(lambda time_s: 2e4 + time_s).stretches(8.0)
    assert [own.time_s for own in points] == near([0, 4, 8, 12, 16, 20])
    assert [own.offset * CARRIER_HZ for own in points] == near(2e4 + np.arange(0, 21, 4))


def test_fast_drift_needs_a_wide_look_only_until_its_slope_is_known():
    transmitter = Transmitter(lambda time_s: 2e4 + 3000 * time_s)
    (points,) = transmitter.stretches(8.0)
    assert [own.time_s for own in points] == near(np.arange(0, 21, 2))
    assert transmitter.wide_looks == 2


def test_steering_follows_a_curve_and_a_step_and_its_phase_has_no_jump():
    def frequency_hz(time_s):
        return 2e4 + 15 * time_s**2 - 3e4 * (time_s > 13.3)

    stretches = Transmitter(frequency_hz).stretches(8.0)
    assert steering.step_times(stretches) == pytest.approx([13.3], abs=0.008)
    lead = steering.steering_along(stretches, CARRIER_HZ)
    times_s = np.arange(0.05, 20, 0.1)
    assert CARRIER_HZ * lead.derivative()(times_s) == pytest.approx(frequency_hz(times_s), abs=55)
    assert CARRIER_HZ * lead(lead.starts_s[1:]) == pytest.approx(
        CARRIER_HZ * lead(lead.starts_s[1:] - 1e-9), abs=1e-3
    )


@pytest.mark.parametrize(("offsets_hz", "steers"), [((990, 960), False), ((1010, 990), True), ((-20, 25), True)])
def test_prediction_serves_within_a_kilohertz_and_forty_hertz_of_change(offsets_hz, steers):
    points = [Point(time_s, own / CARRIER_HZ) for time_s, own in zip((1, 3), offsets_hz, strict=True)]
    lead = steering.steering_along([points], CARRIER_HZ)
    assert (lead is not None) == steers
    if steers:
        assert CARRIER_HZ * lead.derivative()([1, 3]) == near(offsets_hz)


@pytest.mark.parametrize(("miss_hz", "count"), [(38, 2), (42, 3)])
def test_steering_bends_for_a_point_that_is_forty_hertz_off_the_line(miss_hz, count):
    points = [Point(time_s, own / CARRIER_HZ) for time_s, own in ((0, 2e4), (1, 2.1e4 + miss_hz), (4, 2.4e4))]
    assert len(steering.steering_along([points], CARRIER_HZ).starts_s) == count - 1


def test_proposed_tones_within_six_hertz_of_a_ratio_are_put_on_it():
    lines_hz = [8470e6 - 19.25e6 + 5, 8470e6 + 0.3, 8470e6 + 3.85e6 + 7]
    assert propose._coherent(lines_hz) == (8470e6 - 19.25e6, 8470e6, 8473850007)


def test_segments_of_a_look_lie_end_to_end_around_its_time(monkeypatch):
    group = make_dataclass("Group", ["tones"])(())
    pass_ = make_dataclass("Pass", ["fft_s", "datastreams", "groups", "window"])(1e-3, (), (group,), None)
    receivers = Receivers.__new__(Receivers)
    vars(receivers).update(
        plan=SimpleNamespace(passes=[pass_]),
        scan=SimpleNamespace(start=SimpleNamespace(seconds=0)), _scratch=None,
        segment_s=0.1, _taps=lambda *_: (1,), _ffts=lambda _: 100, _whole_bands=lambda _, first: [first],
    )  # fmt: skip
    monkeypatch.setattr(
        "correlator.acquisition.look.correlate_chunk",
        lambda chunk, _: SimpleNamespace(streams=[chunk.subintegrations[0].first]),
    )
    assert [receivers.strips(Look(2.0, 3, None), own) for own in range(3)] == [[1850], [1950], [2050]]


@pytest.mark.parametrize(("step_hz", "count"), [(90, 1), (110, 2)])
def test_step_under_a_hundred_hertz_is_left_to_the_fitter(step_hz, count):
    assert len(Transmitter(lambda time_s: 2e4 + step_hz * (time_s > 13.3)).stretches(8.0)) == count


@pytest.mark.parametrize(("sag_hz", "count"), [(35, 11), (45, 21)])
def test_curve_is_halved_until_it_is_within_forty_hertz_of_its_chords(sag_hz, count):
    (points,) = Transmitter(lambda time_s: 2e4 + 50 * time_s + sag_hz * time_s**2 / 4).stretches(8.0)
    assert len(points) == count


def test_narrow_search_takes_the_spectra_within_4500_hz_of_the_shifted_tone(monkeypatch):
    """The look is 20 kHz above a prediction of 40 kHz."""
    each = [
        SimpleNamespace(tone=0, inputs=np.ones(1), lower_hz=CARRIER_HZ + low, upper_hz=CARRIER_HZ + high)
        for low, high in ((0, 55.4e3), (0, 55.6e3), (64.4e3, 9e4), (64.6e3, 9e4))
    ]
    monkeypatch.setattr("correlator.acquisition.finder.measure", lambda *_: each)
    monkeypatch.setattr("correlator.acquisition.finder.Search", lambda *own: own)
    pairs, _, _, window, _ = finder_of().search(Look(5, 1, 2e4 / CARRIER_HZ))
    assert [spectrum for spectrum, _ in pairs] == each[1:3]
    assert np.multiply(window, CARRIER_HZ) == near([15.5e3, 24.5e3])


def test_line_in_a_stream_lies_at_its_sky_frequency_in_the_strip():
    stream = np.exp(2j * np.pi * 70 * np.arange(100) / 1000)[None, :, None]
    tap = SimpleNamespace(band_index=0, frequency_hz=CARRIER_HZ, tone=0)
    (strip,) = Receivers._around_tones(SimpleNamespace(_stations=lambda _: (0,)), [tap], stream, DOPPLER, 0.1)
    assert strip.lower_hz + 10 * np.abs(strip.amplitudes).argmax() - CARRIER_HZ == near(16070, rel=1e-6)


@pytest.mark.parametrize(("duration_s", "segment_s"), [(10, 0.064), (0.03, 0.03)])
def test_segment_lasts_64_ms_or_as_long_as_the_scan(duration_s, segment_s):
    scan = SimpleNamespace(light_time=None, receivers=(), duration_s=duration_s)
    receivers = Receivers(SimpleNamespace(scan=scan, passes=[SimpleNamespace(fft_s=16e-6)]), None)
    assert receivers.segment_s == near(segment_s, rel=0.02)
    assert receivers.segment_s <= duration_s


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


@pytest.mark.parametrize(("apart_hz", "is_squared"), [(19e3, True), (21e3, False)])
def test_lines_within_20_khz_of_a_squared_carrier_are_its_data(apart_hz, is_squared):
    finder = finder_of()
    finder.receivers.placed = Look
    finder.candidates = lambda _, squared: [
        candidate(own) for own in ([5e4] if squared else [53e3, 5e4 + apart_hz])
    ]
    assert finder.wide(5, 1).squared == is_squared


@pytest.mark.parametrize("duration_s", [0.032, 0.032_05])
def test_segment_of_a_short_scan_is_a_whole_number_of_stream_samples(duration_s):
    """A sample is five FFTs of 16 µs."""
    scan = SimpleNamespace(light_time=None, receivers=(), duration_s=duration_s)
    receivers = Receivers(SimpleNamespace(scan=scan, passes=[SimpleNamespace(fft_s=16e-6)]), None)
    assert receivers.segment_s == near(0.032)


class Sky(Transmitter):
    """`lines` gives the frequencies and powers at a time. `looks` gathers the times and depths of all looks."""

    tones_hz = TONES_HZ
    tones_in_bands = 1
    window = (-1e-5, 2e-5)

    def __init__(self, lines, duration_s=20):
        super().__init__(lambda time_s: lines(time_s)[0][0], duration_s)
        self._lines = lines
        self.looks = []

    def candidates(self, look, squared):
        self.looks.append((look.time_s, look.segments))
        found = [candidate(*own) for own in self._lines(look.time_s)]
        return [own for own in found if look.offset is None or abs(own.offset - look.offset) * CARRIER_HZ < 4500]

    def under_data(self, sighting):
        return sighting

    def followed_hz(self, time_s=8.0):
        first = Sighting(Look(time_s, 1), False, [candidate(*self._lines(time_s)[0])])
        return [round(own.offset * CARRIER_HZ) for stretch in Follower(self, first).stretches() for own in stretch]

    def acquired(self, monkeypatch):
        monkeypatch.setattr(acquire, "Receivers", lambda *_: None)
        monkeypatch.setattr(acquire, "Finder", lambda _: self)
        plan = SimpleNamespace(scan=SimpleNamespace(tones_hz=TONES_HZ, search_hz=None), passes=True)
        return acquire.acquire(plan, [], None)


def test_acquisition_gives_the_window_the_offset_and_the_rivals_in_hertz(monkeypatch):
    found = Sky(lambda _: [(2e4, 100), (-6e4, 90)]).acquired(monkeypatch)
    assert (*found.window_hz, found.offset_hz, *found.rivals_hz) == near((-8e4, 16e4, 2e4, -6e4))


@pytest.mark.parametrize(("duration_s", "shares"), [(20, np.arange(9) / 8), (0.3, [0.5, 1]), (0.128, [0.5])])
def test_absent_transmitter_is_looked_for_across_the_scan_and_then_deeply_in_its_middle(
    monkeypatch, duration_s, shares
):
    sky = Sky(lambda _: [], duration_s)
    assert not sky.acquired(monkeypatch).tones_seen
    *short, deep = sky.looks
    assert (sorted(short), deep) == ([(own * duration_s, 1) for own in shares], (duration_s / 2, 16))
    assert Receivers.placed(sky.receivers, 0, 2).segments == 2


@pytest.mark.parametrize(("segments", "looks"), [(1.4, 0), (1.6, 2)])
def test_end_of_the_scan_gets_a_look_if_a_whole_segment_lies_beyond_the_first(segments, looks):
    sky = Sky(lambda _: [(2e4, 100)], 2 * segments * 0.064)
    sky.followed_hz(segments * 0.064)
    assert len(sky.looks) == looks


def test_step_is_narrowed_to_a_quarter_of_a_segment():
    before, after = Transmitter(lambda time_s: 2e4 + 3e4 * (time_s > 13.3)).stretches(8.0)
    assert after[0].time_s - before[-1].time_s <= 0.016


def test_guesses_within_two_kilohertz_share_a_look():
    sky = Sky(lambda time_s: [(2e4 + 450 * time_s, 100)])
    sky.followed_hz()
    assert len(sky.looks) == len(set(sky.looks))


def test_line_nearest_to_the_guess_is_followed_and_not_its_neighbour():
    assert Sky(lambda _: [(2e4, 100), (17e3, 100)]).followed_hz() == [20_000] * 6


@pytest.mark.parametrize(("drift_hz_s", "power", "is_doubted"), [(70, 11, False), (80, 100, True), (0, 9, True)])
def test_line_is_tried_for_an_alias_if_it_is_300_hz_off_or_ten_times_fainter(drift_hz_s, power, is_doubted):
    sky = Sky(lambda time_s: [(2e4 + drift_hz_s * time_s, power if time_s else 100)], 4)
    sky.is_alias = lambda _: True
    sky.followed_hz(0.0)
    assert (sky.wide_looks > 0) == is_doubted


@pytest.mark.parametrize(("earlier", "is_followed"), [(35, False), (31, True)])
def test_line_that_had_a_third_of_its_power_beside_the_transmitter_is_another_signal(earlier, is_followed):
    sky = Sky(lambda time_s: [(2e4, 100), (9e4, earlier)] if time_s < 10 else [(9e4, 100)])
    assert (90_000 in sky.followed_hz()) == is_followed


def test_slope_over_a_tenth_of_a_second_is_not_carried_through_the_scan():
    points = [Point(5.0, 2e4 / CARRIER_HZ), Point(5.1, 2.005e4 / CARRIER_HZ)]
    lead = steering.steering_along([points], CARRIER_HZ)
    assert CARRIER_HZ * lead.derivative()([0, 10]) == pytest.approx([2e4, 2e4], abs=50)


def test_line_in_two_overlapping_bands_is_proposed_once_and_a_near_tone_is_put_on_its_ratio(monkeypatch):
    """The outer lines are 1/8000 of the carrier from it, to within 3 Hz."""
    lines_hz = np.array([7999e6 - 3, 8000e6, 8001e6 + 3])

    def finder(plan):
        (band,) = plan.scan.bands
        inside_hz = lines_hz[(lines_hz > band.lower_hz) & (lines_hz < band.lower_hz + band.width_hz)]
        offsets = inside_hz / plan.scan.tones_hz[0] - 1
        found = [Candidate({0: own}, (0,), 100.0, Evidence.LONE_LINE) for own in offsets]
        return SimpleNamespace(receivers=SimpleNamespace(placed=Look), candidates=lambda *_: found)

    monkeypatch.setattr(propose, "ScanPlan", lambda scan, _: SimpleNamespace(scan=scan))
    monkeypatch.setattr(propose, "Receivers", lambda plan, _: plan)
    monkeypatch.setattr(propose, "Finder", finder)
    bands = (Band(7998.5e6, 2e6, 8), Band(7999.5e6, 2e6, 8))
    scan = make_dataclass("Scan", ["bands", "tones_hz", "search_hz", "duration_s"])(bands, (), None, 1.0)
    plan = SimpleNamespace(scan=scan, passes=True, bands=[SimpleNamespace(inputs=True)] * 2, streams=())
    assert propose.propose_tones(plan, None) == (7999e6, 8000e6, 8001e6)


def test_wide_look_takes_only_the_bands_that_the_tone_may_be_in(monkeypatch):
    """That is within 100 kHz of a prediction of 40 kHz."""
    looks = []
    monkeypatch.setattr("correlator.acquisition.finder.measure", lambda _, look, squared: looks.append(look) or [])
    finder = finder_of(100e3)
    finder.receivers.scan.bands = [Band(CARRIER_HZ + own, 1e4, 4) for own in (-71e3, -69e3, 139e3, 141e3)]
    finder.search(Look(5, 1))
    assert looks[0].bands == (1, 2)


def test_steep_curve_is_looked_at_no_more_than_forty_times_between_two_regular_looks():
    sky = Sky(lambda time_s: [(2e4 + 3e4 * time_s**2, 100)], 4)
    sky.followed_hz(0.0)
    assert 30 < len(set(sky.looks)) <= 41
