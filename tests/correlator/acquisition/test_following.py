"""Following a transmitter whose frequency is written down, and steering the streams along it."""

from types import SimpleNamespace

import numpy as np
import pytest

from correlator.acquisition import acquire, steering
from correlator.acquisition.candidates import Candidate, Evidence
from correlator.acquisition.finder import Sighting
from correlator.acquisition.follow import Follower, Point
from correlator.acquisition.look import Look, Receivers
from tests.correlator.acquisition.support import CARRIER_HZ, TONES_HZ, candidate
from tests.numeric import near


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


@pytest.mark.parametrize(("step_hz", "count"), [(90, 1), (110, 2)])
def test_step_under_a_hundred_hertz_is_left_to_the_fitter(step_hz, count):
    assert len(Transmitter(lambda time_s: 2e4 + step_hz * (time_s > 13.3)).stretches(8.0)) == count


@pytest.mark.parametrize(("sag_hz", "count"), [(35, 11), (45, 21)])
def test_curve_is_halved_until_it_is_within_forty_hertz_of_its_chords(sag_hz, count):
    (points,) = Transmitter(lambda time_s: 2e4 + 50 * time_s + sag_hz * time_s**2 / 4).stretches(8.0)
    assert len(points) == count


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


def test_steep_curve_is_looked_at_no_more_than_forty_times_between_two_regular_looks():
    sky = Sky(lambda time_s: [(2e4 + 3e4 * time_s**2, 100)], 4)
    sky.followed_hz(0.0)
    assert 30 < len(set(sky.looks)) <= 41
