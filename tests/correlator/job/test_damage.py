"""Job files as people save them, and as accidents leave them."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from correlator.job.limits import MAX_BINS
from correlator.job.load import load_job
from tests.correlator.job.samples import YAML, channels, scan, summary, vex, write_input, write_v2d
from tests.correlator.job.test_v2d import CLOCKS, tracks
from vlbicore import InputError

SETTINGS = """antennas = Bd, On, Wz  # Küche
SETUP default { tInt = 0.5 nChan = 16 specAvg = 2 doPolar = True }
RULE all { source = 0507+179 setup = default }
ZOOM z { addZoomFreq = freq@8401/bw@2/noparent@true }
DATASTREAM a { file = a.m5b nBand = 1 }
DATASTREAM b { filelist = test.list format = INTERLACEDVDIF/0/5032/2 }
ANTENNA Bd { datastreams = a, b zoom = z phaseCalInt = 1 }
ANTENNA Wz { file = wz.m5b clockOffset = 1.5 clockRate = 1e-6 clockEpoch = 57407.5 }
"""
FILES = [
    "job.yaml",
    "test.v2d",
    "test.vex",
    "test.list",
    "test_1.input",
    "test_1.calc",
    "test_1.im",
    "test_1.flag",
]
ODD_WORDS = [
    "",
    "0",
    "-1",
    "1e308",
    "1e-300",
    "nan",
    "inf",
    "9" * 30,
    "9" * 5000,
    "x",
    "1,5",
    "²",
    '"',
    "{",
    ";",
    ":",
]


def write_job(folder, name):
    """The job file through which the named file is read."""
    if name == "job.yaml":
        (folder / name).write_text(YAML + "# Küche\n", encoding="utf-8")
        return folder / name
    if name.startswith("test_1"):
        return write_input(folder, flag="1\n57407.722419 57407.7224537 1\n")
    (folder / "test.list").write_text("b.vdif 57407.7 57407.8\n")
    schedule = vex(
        [scan(Bd=(0, 10), On=(2, 10), Wz=(0, 10))],
        channels(4, 8400, 8420),
        tracks("Mark5B", (2, 3), (4, 5)),
        CLOCKS,
    )
    return write_v2d(folder, SETTINGS, schedule)


@pytest.fixture(scope="module", params=FILES)
def sample(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("sample")
    job, file = write_job(folder, request.param), folder / request.param
    text = file.read_text(encoding="utf-8")

    def load_with(content):
        file.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_job(job)

    return request.param, text, load_with, summary(load_job(job))


def test_the_way_a_file_is_saved_changes_nothing(sample):
    name, text, load_with, expected = sample
    forms = [text.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")]
    forms += [text.replace("\n", ending) for ending in ("\r\n", "\r", " \n\n")] + [text.rstrip("\n")]
    if name != "job.yaml":
        forms.append(text.replace(" ", "\t"))
    if name in ("test.vex", "test_1.im"):  # the others name files, whose letter case counts
        forms += [text.upper(), re.sub(r"^[^:=]*", lambda key: key[0].lower(), text, flags=re.MULTILINE)]
    if name == "test.v2d":
        forms.append(re.sub(r"\w+ ?=|SETUP|ANTENNA", lambda key: key[0].swapcase(), text))
    for form in forms:
        assert summary(load_with(form)) == expected


def test_a_name_that_the_system_refuses_is_bad_input(tmp_path):
    (tmp_path / "job.yaml").write_text(YAML.replace("bd.vdif", "b" * 5000))
    with pytest.raises(InputError, match="cannot use"):
        load_job(tmp_path / "job.yaml")


def damaged(text, kind, where, word):
    """`where` is a fraction of the file."""
    if kind == "cut":
        return text[: int(where * len(text))]
    pattern = {"character": r".", "word": r"[\w.+-]+", "number": r"\d[\d.]*"}.get(kind, r".*\n")
    found = list(re.finditer(pattern, text))
    match = found[int(where * len(found))]
    new = {"lose": "", "repeat": 2 * match[0]}.get(kind, word)
    return text[: match.start()] + new + text[match.end() :]


def assert_usable(job):
    for own in job.scans:
        assert 0 < own.duration_s < 1e7
        assert 0 < own.t_int_s < np.inf
        assert all(0 < band.width_hz < np.inf and 1 <= band.bins <= MAX_BINS for band in own.bands)
        for receiver in own.receivers:
            assert (abs(own.delay(receiver)([0, own.duration_s])) < 3600).all()
            assert all(stream.channels for stream in receiver.streams)


@settings(max_examples=25)
@given(
    kind=st.sampled_from(["cut", "character", "word", "number", "lose", "repeat"]),
    where=st.integers(0, 9999),
    word=st.sampled_from(ODD_WORDS),
)
def test_damage_gives_a_usable_job_or_a_message_that_names_a_file(sample, kind, where, word):
    name, text, load_with, expected = sample
    try:
        job = load_with(damaged(text, kind, where / 10_000, word))
    except InputError as error:
        assert error.path is not None
        return
    assert_usable(job)
    if kind == "repeat" and name != "job.yaml":  # where it is a second scan
        assert summary(job) == expected
