import pytest

from correlator.job.load import load_job
from correlator.job.model import Band, Channel, Comb
from tests.correlator.job.samples import YAML, edited
from vlbicore import InputError


@pytest.fixture
def load(tmp_path):
    def loaded(old="", new="", **keywords):
        (tmp_path / "job.yaml").write_text(edited(YAML, old, new), encoding="utf-8")
        return load_job(tmp_path / "job.yaml", **keywords)

    return loaded


def test_a_job_gives_its_bands_files_and_clocks(load, tmp_path):
    (scan,) = load().scans
    assert scan.bands == (Band(8400e6, 4e6, 64), Band(8420e6, 4e6, 64))
    assert [(r.name, r.streams[0].files) for r in scan.receivers] == [
        (name.upper(), (tmp_path / f"{name}.vdif",)) for name in ("bd", "on")
    ]
    assert scan.receivers[1].clock([0, 10]) == pytest.approx([1.2e-6, 1.2e-6 + 3e-13], abs=1e-19)


def test_a_station_may_have_unlike_streams(load, tmp_path):
    for name in ("b2.vdif", "b1.vdif"):
        (tmp_path / name).touch()
    streams = """{streams: [{files: "b?.vdif", phase_cal: 1 MHz, channels: [3, null]},
        {files: c.m5b, format: Mark5B, bands: {edges: 8424 MHz, width: 8 MHz, sideband: lsb}}]}"""
    a, b = load("{files: bd.vdif}", streams).scans[0].receivers[0].streams
    assert ([path.name for path in a.files], a.slots, a.comb) == (["b1.vdif", "b2.vdif"], (3,), Comb(1e6))
    assert (b.format, b.channels) == ("mark5b", (Channel(8424e6, 8e6, "L"),))


def test_keywords_replace_what_the_file_says(load):
    (scan,) = load("nChan: 64", "nChan: 64\naverage: 2", n_chan=100, t_int_s=2, tones_hz=[8401e6]).scans
    assert (scan.bands[0].n_chan, scan.bands[0].averaged, scan.t_int_s, scan.tones_hz) == (100, 1, 2, (8401e6,))


def test_a_station_that_cannot_see_the_source_has_no_data(load, caplog):
    (scan,) = load("Bd:", "HOBART26:").scans
    assert [len(receiver.streams) for receiver in scan.receivers] == [0, 1]
    assert "below the horizon at HOBART26" in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("nChan", "nChans", "line 11: unknown key 'nChans'; did you mean 'nChan'"),
        ("offset", "ofset", "line 5: unknown key 'ofset'; did you mean 'offset'"),
        ("Bd:", "Qq:", "line 2: unknown station 'Qq'"),
        ("source: 0507+179", "source: 0507+178", r"line 10: unknown source '0507\+178'"),
        ("+18d00m", "-80d00m", "line 10: .* below the horizon at every station"),
        ("width: 4 MHz", "width: 4", "line 8: .*expected a value such as"),
        ("0.5 s", "0,5 s", "line 12: .*found '0,5 s'"),
        ("8420 MHz", "8400 MHz", "line 8: a band is listed twice"),
        ("{files: bd.vdif}", "{}", "line 2: Bd has no 'files'"),
        ("{files: bd.vdif}", "{files: a, streams: [{files: b}]}", "'files' belongs inside each"),
        ("{files: bd.vdif}", "{files: a, channels: [0, 0]}", "2 different recorded channels"),
        ("nChan: 64", "simulate: {}", "describes recordings, but the job simulates them"),
        ("    files", "\tfiles", "line 4: .*spaces, not tabs"),
        ("2016-01-20", "20/01/2016", "line 10: .*with the year first"),
        ("10 s}", "10 s, name: a/b}", "without a slash"),
        ("582s}", "582s, tones: [2200 MHz]}", "no tone lies in a band"),
        ("1.2 us", "2 h", "the delay of ON is beyond an hour"),
        ("0.5 s", "1 us", "expected tInt .* to be no shorter"),
    ],
)
def test_refusals_name_the_line_and_the_cause(load, old, new, message):
    with pytest.raises(InputError, match=r"job\.yaml.*" + message):
        load(old, new)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("nChan: 64", "nChan: 1000000000000", "the limit is 262,144"),
        ("0.5 s", "1 ns", "more than 10,000,000 integrations"),
        (
            "stations:\n",
            "stations:\n" + "".join(f"  S{i}:\n" for i in range(300)),
            "302 stations; the limit is 256",
        ),
        ("[8400 MHz,", "[" + "1 GHz," * 4100, "4,101 channels at one station; the limit is 4,096"),
        (
            "scans:\n",
            "scans:\n" + "  - {source: 0507+179, start: 57400, duration: 9 d}\n" * 60,
            "the limit is 1,000",
        ),
        ("nChan: 64", "nChan: " + "[" * 50 + "]" * 50, "limit of 20 levels"),
        ("nChan: 64\n", "nChan: &itself [*itself]\n", "nesting and aliases go past the limit"),
    ],
    ids=["nChan", "integrations", "stations", "channels", "length", "nesting", "aliases"],
)
def test_a_job_past_a_limit_is_refused(load, old, new, message):
    with pytest.raises(InputError, match=message):
        load(old, new)


@pytest.mark.parametrize("name", ["job.yaml", "job.v2d", "job.input"])
def test_a_recording_under_the_name_of_a_job_is_refused_unread(tmp_path, name):
    with (tmp_path / name).open("wb") as file:
        file.truncate(1 << 29)
    with pytest.raises(InputError, match="larger than the limit"):
        load_job(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "message"), [("a.vex", "expected a .v2d with 'vex = a.vex'"), ("a.txt", ".yaml")]
)
def test_other_kinds_of_file_are_told_what_to_give(name, message):
    with pytest.raises(InputError, match=message):
        load_job(name)


def test_an_integration_holds_at_least_one_fft(load):
    """64 channels in 4 MHz take 16 us."""
    assert load("0.5 s", "16 us").scans[0].t_int_s == pytest.approx(16e-6)
    with pytest.raises(InputError, match=r"lasts 1\.6e-05 s"):
        load("0.5 s", "15 us")


def test_a_reversed_imaginary_part_makes_the_same_band_a_lower_sideband(load):
    scan = load("files: bd.vdif", "files: bd.vdif, sampling: complex", vgos_complex=True).scans[0]
    assert scan.receivers[0].streams[0].channels == (Channel(8404e6, 4e6, "L"), Channel(8424e6, 4e6, "L"))
