"""Which bands a .v2d job correlates, and at what resolution."""

from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from correlator.job.v2d.matching import Coverage, Span, match_bands
from tests.correlator.job.samples import channels, in_mhz, load_v2d, scan, vex
from vlbicore import InputError

PAIR = [scan(Bd=(0, 10), On=(0, 10))]


@pytest.fixture
def first(tmp_path):
    return lambda *arguments: load_v2d(tmp_path, *arguments).scans[0]


def test_the_defaults_are_those_of_vex2difx(first):
    own = first()
    assert (own.t_int_s, own.cross_hands, own.bands[0].bins, own.bands[0].averaged) == (2, True, 16, 2)


# NUM CHANNELS and CHANS TO AVG as vex2difx 2.9 writes them for channels of 4 MHz.
@pytest.mark.parametrize(
    ("setup", "bins", "averaged"),
    [
        ("nChan = 32", 128, 4),
        ("nChan = 512", 512, 1),
        ("nChan = 64 specAvg = 8", 512, 8),
        ("nFFTChan = 256 specAvg = 4", 256, 4),
        ("nFFTChan = 200 nChan = 50", 200, 4),
        ("specRes = 1", 16, 4),
        ("specRes = 0.03125", 128, 1),
        ("FFTSpecRes = 0.125", 32, 4),
        ("fftSpecRes = 0.125 specAvg = 2", 32, 2),
        ("outputSpecRes = 0.5 specAvg = 5", 40, 5),
        ("fftSpecRes = 0.01 specRes = 0.1", 400, 10),
    ],
)
def test_resolutions_are_those_of_vex2difx(first, setup, bins, averaged):
    band = first(f"SETUP default {{ {setup} }}").bands[0]
    assert (band.bins, band.averaged) == (bins, averaged)


def test_twelve_narrow_channels_meet_four_wide_ones_unedited(first):
    narrow = [8200 + 100 * group + 8 * i for group in range(4) for i in range(3)]
    wide = channels(32, 8232, 8332, 8432, 8532, sideband="L")
    assert in_mhz(first("", vex(PAIR, Bd=channels(8, *narrow), On=wide))) == [(edge, 8) for edge in narrow]


def test_the_fft_is_made_fine_enough_for_an_odd_offset(first):
    (band,) = first("", vex(PAIR, Bd=channels(8, 8212.99), On=channels(32, 8200))).bands
    assert (band.lower_hz, band.n_chan, band.resolution_hz) == (8212.99e6, 16, 10e3)


def test_wide_stations_keep_what_a_narrow_one_does_not_cover(first):
    own = first("", vex(recorded=channels(32, 8200), Wz=channels(8, 8208)))
    assert in_mhz(own) == [(8200, 8), (8208, 8), (8216, 16)]


def test_overlapping_channels_give_one_band_each_and_no_frequency_twice(first):
    text = vex(PAIR, Bd=channels(62.5, 8200, 8258.59375, 8317.1875), On=channels(256, 8192))
    bands = in_mhz(first("SETUP s { FFTSpecRes = 0.015625 specRes = 0.03125 }", text))
    assert bands == [(8200, 62.5), (8262.5, 58.59375), (8321.09375, 58.59375)]


def test_channels_that_overlap_only_in_part_meet_there(first):
    assert in_mhz(first("", vex(PAIR, Bd=channels(16, 8200), On=channels(16, 8204)))) == [(8204, 12)]


def test_tone_channels_that_all_stations_share_stay_whole(first):
    assert in_mhz(first("", vex(recorded=channels(4, 8464.15, 8468)))) == [(8464.15, 4), (8468, 4)]


@pytest.mark.parametrize(
    ("option", "expected"),
    [("", [(8401, 2), (8420, 4)]), ("/noparent@false", [(8400, 4), (8401, 2), (8420, 4)])],
)
def test_a_zoom_band_replaces_its_parent_alone(first, option, expected):
    settings = f"ZOOM z {{ addZoomFreq = freq@8401/bw@2{option} }} ANTENNA DEFAULT {{ zoom = z }}"
    assert in_mhz(first(settings)) == expected


@pytest.mark.parametrize(
    ("settings", "text", "message"),
    [
        ("", vex(PAIR, Bd=channels(4, 2200)), "no band in common"),
        ("SETUP s { doPolar = False onlyPol = L }", None, "no band in common"),
        ("ANTENNA On { addZoomFreq = freq@8403/bw@2 }", None, "no zoom band lies within recorded channels"),
        ("ANTENNA On { addZoomFreq = freq@8401 }", None, "expected freq@MHZ/bw@MHZ"),
        ("ANTENNA On { addZoomFreq = freq@8400.1/bw@2 } SETUP s { FFTSpecRes = 0.25 }", None, "such as 0.05"),
        ("SETUP s { specRes = 0.3 }", None, "4 MHz wide; expected a multiple of the resolution"),
        ("SETUP s { specRes = 0.5 FFTSpecRes = 0.2 }", None, "expected a multiple of the FFT's"),
        ("SETUP s { specRes = 0.5 nChan = 16 }", None, "they disagree"),
        ("SETUP s { specRes = 0.000001 }", None, "the limit is 262,144"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_an_empty_or_impossible_choice_of_bands_is_an_error(first, settings, text, message):
    with pytest.raises(InputError, match=message):
        first(settings, text)


@given(st.lists(st.lists(st.integers(0, 40), min_size=1, max_size=5), min_size=2, max_size=4))
def test_stations_of_unlike_widths_never_get_a_frequency_twice(edges):
    stations = [Coverage(tuple(Span.of(1e6 * e, 4e6 * 2**i) for e in own)) for i, own in enumerate(edges)]
    spans = [match.span for match in match_bands(stations)]
    assert all(a.upper_hz <= b.lower_hz for a, b in pairwise(spans))
    assert all(sum(any(c.holds(span) for c in own.channels) for own in stations) >= 2 for span in spans)
    if any(wide.holds(narrow) for narrow in stations[0].channels for wide in stations[1].channels):
        assert spans


def test_settings_that_say_the_same_twice_are_accepted(first):
    band = first("SETUP s { specRes = 0.5 nChan = 8 FFTSpecRes = 0.125 specAvg = 4 }").bands[0]
    assert (band.n_chan, band.averaged) == (8, 4)


def test_an_odd_edge_that_all_stations_share_needs_no_finer_fft(first):
    assert first("", vex(recorded=channels(8, 8212.99))).bands[0].resolution_hz == 250e3


def test_what_is_under_half_of_the_narrowest_channel_is_no_band(first):
    assert in_mhz(first("", vex(recorded=channels(32, 8200), Wz=channels(8, 8203)))) == [(8203, 8), (8211, 21)]
    text = vex(PAIR, Bd=channels(16, 8200, 8300), On=channels(16, 8208, 8309))
    assert in_mhz(first("", text)) == [(8208, 8)]


def test_the_limit_of_bins_is_for_the_recorded_channel_around_a_zoom_band(first):
    with pytest.raises(InputError, match="is 400,000 channels"):
        first("ANTENNA On { addZoomFreq = freq@8401/bw@1 } SETUP s { specRes = 0.00001 }")


def test_scans_without_a_common_band_are_counted(tmp_path, caplog):
    scans = [*PAIR, scan("B", "2016y020d17h21m", Bd=(0, 10), Wz=(0, 10))]
    assert len(load_v2d(tmp_path, "", vex(scans, Wz=channels(4, 2200))).scans) == 1
    assert ": 1 scans are left out" in caplog.text
