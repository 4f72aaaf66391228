"""Where the finder looks, and which candidate it chooses or proposes."""

from dataclasses import make_dataclass
from types import SimpleNamespace

import numpy as np
import pytest

from correlator.acquisition import choice, propose
from correlator.acquisition.candidates import Candidate, Evidence
from correlator.acquisition.finder import Finder, Sighting
from correlator.acquisition.look import Look
from correlator.job.model import Band
from tests.correlator.acquisition.support import CARRIER_HZ, candidate
from tests.numeric import near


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


def test_proposed_tones_within_six_hertz_of_a_ratio_are_put_on_it():
    lines_hz = [8470e6 - 19.25e6 + 5, 8470e6 + 0.3, 8470e6 + 3.85e6 + 7]
    assert propose._coherent(lines_hz) == (8470e6 - 19.25e6, 8470e6, 8473850007)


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


@pytest.mark.parametrize(("apart_hz", "is_squared"), [(19e3, True), (21e3, False)])
def test_lines_within_20_khz_of_a_squared_carrier_are_its_data(apart_hz, is_squared):
    finder = finder_of()
    finder.receivers.placed = Look
    finder.candidates = lambda _, squared: [
        candidate(own) for own in ([5e4] if squared else [53e3, 5e4 + apart_hz])
    ]
    assert finder.wide(5, 1).squared == is_squared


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
