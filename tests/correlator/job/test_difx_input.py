import pytest

from correlator.job.load import load_job
from correlator.job.model import Band, Channel, Comb
from delaymodel.bodies.targets import LunarSite
from delaymodel.time import Epoch
from tests.correlator.job.samples import calc_text, edited, im_text, input_text, write_input
from vlbicore import InputError


@pytest.fixture
def load(tmp_path):
    return lambda site=None, **texts: load_job(write_input(tmp_path, **texts), site=site)


def test_the_tables_become_bands_streams_and_delays(load, tmp_path):
    job = load()
    (scan,) = job.scans
    (stream,) = scan.receivers[1].streams
    assert (scan.start, scan.duration_s, scan.t_int_s, scan.cross_hands) == (Epoch(57407, 62410), 10, 0.5, False)
    assert scan.bands == (Band(8400e6, 4e6, 32, 2), Band(8420e6, 4e6, 32, 2))
    assert stream.channels == (Channel(8400e6, 4e6), Channel(8424e6, 4e6, "L"))
    assert (stream.files, stream.threads, stream.comb) == ((tmp_path / "on.vdif",), (0, 1), Comb(1e6))
    # 10 s into the polynomial, and 19210 s after the clock's epoch.
    assert scan.delay(scan.receivers[1])(0) == pytest.approx(1e-6 * (2005 + 2.5 + 0.01921), abs=1e-17)
    assert [station.name for station in job.schedule.stations] == ["BD", "ON"]


@pytest.mark.parametrize(("padded", "threads"), [("INTERLACEDVDIF/0:999", (0,)), ("MARK5B:999", None)])
def test_the_padding_that_vex2difx_adds_is_left_out(load, padded, threads):
    text = edited(
        edited(input_text(), "INTERLACEDVDIF/0:1", padded), "REC FREQ INDEX 1:   1", "REC FREQ INDEX 1:   2"
    )
    (stream,) = load(input=text).scans[0].receivers[0].streams
    assert (stream.channels, stream.threads) == ((Channel(8400e6, 4e6),), threads)


def test_a_station_without_a_clock_has_the_epoch_minus_one(load):
    scan = load(input=edited(input_text(), "CLOCK REF MJD 0:    57407.5", "CLOCK REF MJD 0:    -1.0")).scans[0]
    assert scan.receivers[0].clock(5) == 0


def test_the_flag_file_gives_each_station_its_own_start_and_stop(load):
    flags = "2\n  57407.722338 57407.7223611 0\n  57407.722419 57407.7224537 1\n"
    assert [receiver.window_s for receiver in load(flag=flags).scans[0].receivers] == [(2, 10), (0, 7)]
    assert [len(r.streams) for r in load(flag="1\n57407.7 57407.8 1\n").scans[0].receivers] == [1, 0]


@pytest.mark.parametrize("flags", ["", "2\n57407.7 57407.8 1\n", "1\n57407.7 57407.8 2\n"])
def test_a_flag_file_that_is_cut_short_or_of_another_job_is_refused(load, flags):
    with pytest.raises(InputError, match=r"test_1\.flag"):
        load(flag=flags)


def test_a_site_replaces_the_delays_of_the_im_file(load):
    job = load("44.1214,340.4884,-2640")
    (scan,) = job.scans
    assert isinstance(job.schedule.scans[0].target, LunarSite)
    assert 0.01 < scan.delay(scan.receivers[0])(0) < 0.0213  # the Moon is high, and the Earth's radius is 21.3 ms
    assert 1.19 < scan.light_time(0) < 1.36


def test_geometry_that_our_model_cannot_take_does_not_stop_a_job_with_an_im_file(load, caplog):
    job = load(calc=edited(calc_text(), "AZEL", "SPACE"))
    assert (len(job.scans), job.schedule) == (1, None)
    assert "MOUNT is 'SPACE'" in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "CLK OFFSET 1 (us):  0.0",
            "CLK OFFSET 1 (us):  0:0:0:0.0",
            r"line \d+: CLK OFFSET 1 .* OFFSET:DELTA:PHASE",
        ),
        ("FREQ OFFSET 0 (Hz): 0.0", "FREQ OFFSET 0 (Hz): 9000000.0", "LO offset of .* less than half"),
        ("FALSE", "TRUE", "PULSAR BINNING is 'TRUE'.* not supported"),
        ("OVERSAMPLE FAC. 0:  1", "OVERSAMPLE FAC. 0:  0", "expected a whole number from 1"),
        ("INTERLACEDVDIF/0:1", "LBASTD", "DATA FORMAT is 'LBASTD'"),
        ("INTERLACEDVDIF/0:1", "INTERLACEDVDIF/0:1:2", "share the 2 bands equally"),
        ("SOURCE:        FILE", "SOURCE:        TAPE", "DATA SOURCE is 'TAPE'; expected FILE"),
        ("BW (MHZ) 1:         4", "BW (MHZ) 1:         1e-300", "a positive number of MHz"),
        ("AVG 0:     2", "AVG 0:     3", "a divisor of the 64 channels"),
        ("(SEC):     0.5", "(SEC):     0,5", "INT TIME .* is '0,5'; expected a number"),
        ("DATASTREAM ENTRIES: 2", "DATASTREAM ENTRIES: 3", "expected 2"),
        ("RULE 0 CONFIG NAME: X", "RULE 0 CONFIG NAME: Y", "is 'Y'; expected X"),
        ("62410", "72410", "has no scan to correlate"),
        ("test_1.calc", "gone.calc", "gone.calc: no such file"),
    ],
)
def test_refusals_name_the_line(load, old, new, message):
    with pytest.raises(InputError, match=message):
        load(input=edited(input_text(), old, new))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [("NAME:   ON", "NAME:   WZ", "has no delays for ON"), ("62400", "62280", "for the whole of scan No0001")],
)
def test_an_im_file_of_another_job_is_refused(load, old, new, message):
    with pytest.raises(InputError, match=message):
        load(im=edited(im_text(), old, new))


@pytest.mark.parametrize(
    ("key", "old", "new"),
    [
        ("TELESCOPE INDEX", 1, 2),
        ("REC FREQ INDEX 1", 1, 3),
        ("REC BAND 1 INDEX", 1, 2),
        ("DATASTREAM 1 INDEX", 1, 2),
        ("D/STREAM B INDEX 0", 1, 2),
        ("D/STREAM B BAND 0", 1, 2),
    ],
)
def test_index_just_beyond_its_table_is_refused(load, key, old, new):
    with pytest.raises(InputError, match=r"line \d+"):
        load(input=edited(input_text(), f"{key + ':':<20}{old}", f"{key + ':':<20}{new}"))


def test_rule_holds_between_its_mjds(load):
    """The scan starts at 57407.7223."""
    limits = "RULE 0 MJD START:   57407.72\nRULE 0 MJD STOP:    57407.73\nRULE 0 CONFIG"
    assert len(load(input=edited(input_text(), "RULE 0 CONFIG", limits)).scans) == 1


def test_combs_offset_moves_its_tones_and_a_filter_gives_the_oversampling():
    assert Comb(1e6, 3e5).tones_in(8e9, 2.2e6) == [8000.3e6, 8001.3e6]
    assert Channel(8e9, 4e6, filter_hz=(8001e6, 8003e6)).oversampling == 2


def test_the_base_of_a_comb_is_in_megahertz(load):
    text = edited(input_text(), "NUM RECORDED FREQS", "PHASE CAL BASE(MHZ):0.25\nNUM RECORDED FREQS")
    assert load(input=text).scans[0].receivers[0].streams[0].comb == Comb(1e6, 250e3)


def test_a_target_frequency_beyond_the_table_is_refused(load):
    with pytest.raises(InputError, match=r"line \d+.*TARGET FREQ"):
        load(input=edited(input_text(), "D/STREAM A BAND 0:  0", "TARGET FREQ 0/0:    3\nD/STREAM A BAND 0:  0"))
