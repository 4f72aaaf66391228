"""What a .v2d and its VEX file say of recordings and clocks."""

import re

import pytest

from correlator.job.model import Channel, Comb
from delaymodel.bodies.targets import LunarSite, Quasar
from tests.correlator.job.samples import channels, edited, in_mhz, load_v2d, scan, summary, vex
from vlbicore import InputError

FOUR = channels(4, 8400, 8420, 8440, 8460)
CLOCKS = """$CLOCK;
def On; clock_early = 2016y020d : 2 usec : 2016y020d17h20m00s : 1e-12;
        clock_early = 2016y020d17h20m14s : 500 nsec : 2016y020d17h20m14s : 2e-6 usec/sec; enddef;
def Ny; clock_early = 2016y020d : 1 usec; clock_early = 2016y020d17h20m15s : 9 usec; enddef;"""
DATASTREAMS = """$DATASTREAMS; def T; datastream = &A : VDIF; datastream = &B : VDIF_legacy;
thread = &A : &t7 : 7 : 2 : 8 Ms/sec : 2 : real : 8000; thread = &A : &t3 : 3 : 2 : 8 Ms/sec : 2 : real : 8000;
thread = &B : &t0 : 0 : 1 : 4 Ms/sec : 8 : complex : 4000;
channel = &A : &t7 : &CH01 : 1; channel = &A : &t3 : &CH02 : 1; channel = &A : &t3 : &CH03 : 0;
channel = &B : &t0 : &CH04 : 0; enddef;"""


def tracks(name, *pairs):
    """Each channel's sign and magnitude tracks."""
    lines = [
        f"fanout_def = : &CH{i:02} : {bit} : 1 : {numbers};"
        for i, pair in enumerate(pairs, 1)
        for bit, numbers in zip(("sign", "mag"), pair, strict=False)
    ]
    return f"$TRACKS; def T; track_frame_format = {name}; {' '.join(lines)} enddef;"


@pytest.fixture
def onsala(tmp_path):
    return lambda *arguments: load_v2d(tmp_path, *arguments).scans[0].receivers[1]


def edges(stream):
    return [channel.lo_hz / 1e6 for channel in stream.channels]


def test_a_channel_has_the_polarisation_of_its_if_unless_swapped(onsala):
    text = vex(recorded=channels(4, 8404, sideband="L", hands="LR"))
    assert onsala("", text).streams[0].channels == (Channel(8404e6, 4e6, "L", "L"), Channel(8404e6, 4e6, "L", "R"))
    assert [c.polarisation for c in onsala("ANTENNA On { polSwap = True }", text).streams[0].channels] == [
        "R",
        "L",
    ]
    assert onsala("SETUP s { doPolar = False onlyPol = R }", text).streams[0].slots == (1,)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("VDIF/8032/2", ("vdif", 8032, 2, "real", None)),
        ("vdif5032", ("vdif", 5032, None, "real", None)),
        ("INTERLACEDVDIF/3:1/1032/4", ("vdif", 1032, 4, "real", (3, 1))),
        ("INTERLACEDVDIF/3,1/1032/4", ("vdif", 1032, 4, "real", (3, 1))),
        ("VDIFC/8224/8", ("vdif", 8224, 8, "complex", None)),
        ("VDIFD/8032/2", ("vdif", 8032, 2, "complex-dsb", None)),
        ("VDIF_8000-32-2-2", ("vdif", None, 2, "real", None)),
        ("Mark5B", ("mark5b", None, None, "real", None)),
        ("MKIV1_4-32-2-2", ("mark4", None, 2, "real", None)),
    ],
)
def test_names_of_formats(onsala, text, expected):
    (stream,) = onsala(f"ANTENNA On {{ format = {text} }}").streams
    assert (stream.format, stream.frame_bytes, stream.bits, stream.sampling, stream.threads) == expected


def test_mark5b_channels_are_in_the_order_of_their_tracks(onsala):
    (stream,) = onsala(
        "", vex(recorded=FOUR, recording=tracks("MARK5B", (18, 19), (2, 3), (22, 23), (6, 7)))
    ).streams
    assert (edges(stream), stream.bits, stream.bit_order) == ([8420, 8460, 8400, 8440], 2, None)


def test_a_permuted_layout_of_signs_and_magnitudes_is_passed_on(onsala):
    (stream,) = onsala("", vex(recording=tracks("MARK5B", (5, 2), (3, 4)))).streams
    assert (edges(stream), stream.bit_order) == ([8420, 8400], (1, 2, 3, 0))


def test_mark4_has_its_even_tracks_first_and_keeps_its_fan_out(onsala):
    layout = tracks("Mark4", ("3:5", "7:9"), ("2:4", "6:8"))
    (stream,) = onsala("", vex(recording=layout)).streams
    assert (edges(stream), stream.fanout, stream.bit_order) == ([8420, 8400], 2, (0, 2, 4, 6, 1, 3, 5, 7))
    (stream,) = onsala("ANTENNA On { format = MARK5B }", vex(recording=layout)).streams
    assert (edges(stream), stream.bits, stream.fanout, stream.bit_order) == ([8420, 8400], 2, None, None)


def test_tracks_without_a_channel_keep_their_place(onsala):
    (stream,) = onsala("", vex(recording=tracks("MARK5B", (2, 3), (6, 7), (4, 5), (8, 9)))).streams
    assert (edges(stream), stream.slots) == ([8400, 8420], (0, 2))


def test_vex2_bitstreams_are_in_their_order_on_disk(onsala):
    lines = [("01", "sign", 0, 2), ("01", "mag", 1, 3), ("02", "sign", 2, 0), ("02", "mag", 3, 1)]
    block = "".join("stream_def = &CH{} : {} : {} : {};".format(*line) for line in lines)
    (stream,) = onsala("", vex(recording=f"$BITSTREAMS; def T; {block} enddef;")).streams
    assert (stream.format, edges(stream), stream.bit_order) == ("mark5b", [8420, 8400], None)


def test_vex2_datastreams_give_threads_places_and_unlike_streams(onsala):
    a, b = onsala("", vex(recorded=FOUR, recording=DATASTREAMS)).streams
    assert (a.threads, edges(a), a.slots, a.frame_bytes, a.bits) == (
        (3, 7),
        [8440, 8420, 8400],
        (0, 1, 3),
        8032,
        2,
    )
    assert (b.threads, edges(b), b.sampling, b.frame_bytes, b.bits) == ((0,), [8460], "complex", 4016, 8)
    assert b.slots is None
    with pytest.raises(InputError, match=r"line \d+.*'2'"):
        onsala("", vex(recorded=FOUR, recording=edited(DATASTREAMS, "&CH03 : 0", "&CH03 : 2")))


def test_datastream_blocks_share_out_the_channels(onsala, tmp_path):
    a, b = onsala(
        "DATASTREAM a { nBand = 1 file = a.vdif } DATASTREAM gone { nBand = 1 source = none }\n"
        "DATASTREAM b { nBand = 2 file = b1.vdif, b2.vdif format = INTERLACEDVDIF/4:5/5032/2 threadsAbsent = 4 }\n"
        "ANTENNA On { datastreams = a, gone, b }",
        vex(recorded=FOUR),
    ).streams
    assert (edges(a), a.files) == ([8400], (tmp_path / "a.vdif",))
    assert (edges(b), b.threads, b.slots, len(b.files)) == ([8460], (4, 5), (1,), 2)


@pytest.mark.parametrize(
    "listing",
    [
        "/gone/a.vdif 57407.7223 57407.7225  # first\n\nb.vdif 2016y020d17h30m00s 2016-01-20T17:30:10\n",
        "VLBI baseband data listing\npathPrefix = /gone/\na.vdif 57407 62410 10\nb.vdif 57407 63000 10",
    ],
)
def test_a_file_list_gives_each_scan_its_own_files(tmp_path, listing):
    for name, text in (("on.list", listing), ("a.vdif", ""), ("b.vdif", "")):
        (tmp_path / name).write_text(text)
    job = load_v2d(tmp_path, "ANTENNA On { filelist = on.list }", vex([scan(), scan("B", "2016y020d17h30m00s")]))
    assert [s.receivers[1].streams[0].files for s in job.scans] == [(tmp_path / "a.vdif",), (tmp_path / "b.vdif",)]


def test_an_absent_file_list_is_named_and_costs_only_its_station(tmp_path, caplog):
    job = load_v2d(tmp_path, "ANTENNA On { filelist = on.list } ANTENNA DEFAULT { file = a.vdif }")
    assert [len(receiver.streams[0].files) for receiver in job.scans[0].receivers] == [1, 0, 1]
    assert "on.list: no such file list" in caplog.text


def test_phase_cal_is_the_schedules_unless_the_v2d_changes_it(tmp_path):
    text = edited(
        vex([scan(**dict.fromkeys(("Bd", "Ny", "On", "Wz"), (0, 9)))]), "MHz : U;", "MHz : U : 5 MHz : 10 kHz;"
    )
    settings = "ANTENNA Ny { toneSelection = none } ANTENNA On { phaseCalInt = 1 } ANTENNA Wz { phaseCalInt = 0 }"
    combs = [receiver.streams[0].comb for receiver in load_v2d(tmp_path, settings, text).scans[0].receivers]
    assert combs == [Comb(5e6, 1e4), None, Comb(1e6, 1e4), None]


def test_a_vex_clock_has_the_opposite_sign_and_changes_at_its_break(onsala):
    expected = [-(2e-6 + 10e-12), -(2e-6 + 13.5e-12), -500e-9, -(500e-9 + 12e-12)]
    assert onsala("", vex(more=CLOCKS)).clock([0, 3.5, 4, 10]) == pytest.approx(expected, abs=1e-18)


def test_delta_clock_shifts_both_sides_of_a_break(onsala):
    plain, shifted = (
        onsala(own, vex(more=CLOCKS)).clock([0, 9]) for own in ("", "ANTENNA On { deltaClock = .25 }")
    )
    assert shifted - plain == pytest.approx([0.25e-6] * 2, abs=1e-18)


def test_a_cubic_clock_in_the_v2d_replaces_the_schedules(onsala):
    settings = (
        "clockOffset = 1+0.5-0.25 clockRate = 0.1 clockAccel = 1e-3 clock3 = 1e-5 clockEpoch = 2016y020d17h20m"
    )
    clock = onsala(f"ANTENNA On {{ {settings} }}", vex(more=CLOCKS)).clock
    assert clock([0, 10]) == pytest.approx([2.36e-6, 3.73e-6], abs=1e-18)


def test_a_break_in_another_subarray_changes_nothing_in_a_scan(tmp_path):
    scans = [scan("A", Bd=(0, 10), Wz=(0, 10)), scan("B", source="CE3", Ny=(0, 10), On=(0, 10))]
    plain, broken = (summary(load_v2d(tmp_path, "", vex(scans, more=clocks))) for clocks in ("", CLOCKS))
    assert broken[0] == plain[0]
    assert broken[1] != plain[1]


def test_each_station_has_its_own_start_and_stop(tmp_path):
    text = vex([scan(Bd=(0, 20), Ny=(0, 20), On=(0, 12), Wz=(5, 30))])
    (own,) = load_v2d(tmp_path, "ANTENNA Ny { mjdStop = 2016y020d17h20m17s }", text).scans
    assert own.duration_s == 20
    assert [receiver.window_s for receiver in own.receivers] == [None, (0, 7), (0, 12), (5, 30)]


def test_rules_choose_the_setup_and_modes_the_bands(tmp_path):
    other = "$MODE; def S; ref $FREQ = S; ref $IF = I; ref $BBC = B; ref $TRACKS = T; enddef;"
    other += "$FREQ; def S; chan_def = : 2200 MHz : U : 8 MHz : &CH01 : &BBCR; enddef;"
    text = vex([scan("A"), scan("B", source="CE3"), scan("C", mode="S")], more=other)
    settings = "SETUP default { tInt = 1 } SETUP craft { tInt = 0.1 } RULE r { source = X, CE3 setup = craft }"
    job = load_v2d(tmp_path, settings, text)
    assert [own.t_int_s for own in job.scans] == [1, 0.1, 1]
    assert in_mhz(job.scans[2]) == [(2200, 8)]


def test_a_site_puts_the_spacecraft_on_the_moon_without_its_ephemeris(tmp_path):
    text = vex([scan("A"), scan("B", source="CE3")])
    job = load_v2d(tmp_path, "SOURCE CE3 { ephemFile = gone.bsp }", text, site="44.1214,340.4884,-2640")
    assert [type(own.target) for own in job.schedule.scans] == [Quasar, LunarSite]
    assert job.scans[0].light_time is None
    assert 1.19 < job.scans[1].light_time(0) < 1.36  # the Moon's perigee and apogee


def test_settings_that_only_divide_the_work_change_nothing(tmp_path):
    idle = """maxLength = 1 singleScan = True tweakIntTime = True machines = a, b nCore = 4 fake = False
    SETUP default { subintNS = 8000000 guardNS = 2000 xmacLength = 0 numBufferedFFTs = 20 }
    ANTENNA On { machine = a tcalFreq = 80 loOffsets = 0, 0.0 freqClockOffs = 0:0, 0:0 }
    ANTENNA Ny { vsn = NOT+0001 } SETUP unused { binConfig = pulsar.bin }"""
    assert summary(load_v2d(tmp_path, idle)) == summary(load_v2d(tmp_path))


@pytest.mark.parametrize(
    ("settings", "name"),
    [
        ("SETUP s { binConfig = a.bin }", "binConfig"),
        ("SETUP s { freqId = 0 }", "freqId"),
        ("ANTENNA On { format = LBASTD file = a }", "LBASTD"),
        ("baselines = Bd-On", "baselines"),
        ("mode = profile", "profile"),
    ],
)
def test_a_setting_that_would_change_the_result_is_refused_by_name(tmp_path, settings, name):
    with pytest.raises(InputError, match=f"{name}.* not supported"):
        load_v2d(tmp_path, settings)


@pytest.mark.parametrize(
    ("settings", "text", "message"),
    [
        ("", edited(vex(), "8 Ms/sec", "6 Ms/sec"), "undersampled data are not supported"),
        ("", edited(vex(), ": &BBCR :", ": &BBC9 :"), "chan_def refers to '&BBC9', which is not defined"),
        ("", vex(recording=tracks("MARK5B", (2, 3), (3, 4))), "assigned twice"),
        ("", vex(recording=tracks("MARK5B", (2, 3), (4,))), "other bits"),
        (
            "ANTENNA On { file = a }",
            vex(recording=tracks("Mark4; data_modulation = on", (2,), (4,))),
            "data_modulation on.* not supported",
        ),
        ("ANTENNA On { clockRate = 1e-6 }", None, "has a rate but no epoch"),
        ("ANTENNA On { clockOffset = 4e9 }", None, "the delay of ON is beyond an hour"),
        ("ANTENNA On { format = INTERLACEDVDIF/0:1:2/5032/2 }", None, "3 threads cannot share 2 channels"),
        ("DATASTREAM d { nBand = 3 } ANTENNA On { datastreams = d }", None, "check nBand"),
        ("ANTENNA On { name = BD }", None, "a station is named 'BD'"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_setup_that_cannot_be_is_refused(tmp_path, settings, text, message):
    with pytest.raises(InputError, match=message):
        load_v2d(tmp_path, settings, text)


def test_mark4_tracks_of_one_parity_are_packed_and_a_second_headstack_follows_the_first(onsala):
    """Each headstack has the tracks 2 to 33. Those that no channel uses keep their places."""
    (stream,) = onsala("", vex(recording=tracks("Mark4", (2, 4), (6, 8)))).streams
    assert stream.bit_order == (0, 1, 2, 3)
    low = ("2:4:6:8", "10:12:14:16")
    layout = tracks("Mark4", low, low, ("18:20:22:24", "26:28:30:32"))
    layout = re.sub(r"(&CH0[23] : \w+) : 1", r"\1 : 2", layout)
    (stream,) = onsala("", vex(recorded=FOUR[:3], recording=layout)).streams
    assert stream.bit_order == (*range(8), *range(16, 32))


def test_datastreams_cannot_take_more_channels_than_there_are(onsala):
    settings = "DATASTREAM a { nBand = 3 } DATASTREAM b { nBand = 2 } ANTENNA On { datastreams = a, b }"
    with pytest.raises(InputError, match=r"4 channels of .* cannot be shared"):
        onsala(settings, vex(recorded=FOUR))


def test_complex_samples_may_come_at_the_rate_of_their_bandwidth(onsala):
    text = edited(vex(), "def FOn;\n  sample_rate = 8", "def FOn;\n  sample_rate = 4")
    assert onsala("ANTENNA On { format = VDIFC/8032/2 }", text).streams[0].channels[0] == Channel(8400e6, 4e6)


def test_a_clock_may_gain_a_rate_at_a_break(onsala):
    clocks = edited(CLOCKS, " : 2016y020d17h20m00s : 1e-12", "")
    assert onsala("", vex(more=clocks)).clock([3, 10]) == pytest.approx([-2e-6, -500.012e-9], abs=1e-18)


def test_a_mark6_name_is_looked_for_on_every_disk(onsala, tmp_path, monkeypatch):
    parts = (tmp_path / "disk0" / "a.vdif", tmp_path / "disk1" / "a.vdif")
    for part in parts:
        part.parent.mkdir()
        part.touch()
    monkeypatch.setenv("MARK6_ROOT", str(tmp_path / "disk*"))
    assert onsala("ANTENNA On { mark6file = a.vdif }").streams[0].files == parts


@pytest.mark.parametrize("first_line", ["VLBI baseband data listing", "a.vdif"])
def test_a_fault_in_a_file_list_is_named_by_its_line(onsala, tmp_path, first_line):
    (tmp_path / "on.list").write_text(f"{first_line}\n\nb.vdif 57407\n")
    with pytest.raises(InputError, match=r"on\.list, line 3"):
        onsala("ANTENNA On { filelist = on.list }")
