import codecs
import gzip

import ncompress
import pytest

from vlbicore import InputError
from vlbicore.keyed import keyed_line, read_keyed
from vlbicore.text import read_text

TEXT = "Ny-Ålesund: -1 µs\nsecond line\n"


@pytest.fixture
def file(tmp_path):
    def write(raw):
        (tmp_path / "file").write_bytes(raw)
        return tmp_path / "file"

    return write


@pytest.mark.parametrize(
    "raw",
    [
        *(TEXT.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        TEXT.replace(" -1 ", "\u00a0\u22121\u202f").encode(),
        TEXT.encode() + b"\x1a\0\0",
        gzip.compress(TEXT.encode("utf-16"), mtime=0),
        ncompress.compress(TEXT.encode()),
    ],
    ids=range(13),
)
def test_every_way_of_saving_gives_the_same_text(file, raw, caplog):
    assert read_text(file(raw)) == TEXT
    assert not caplog.messages


def test_a_legacy_code_page_is_read_with_a_note(file, caplog):
    assert read_text(file(TEXT.encode("cp1252"))) == TEXT
    assert "byte 3 is not UTF-8" in caplog.text


@pytest.mark.parametrize(
    ("raw", "message"),
    [
        (b"\x89HDF\r\n\x1a\n\0\0\0\x08", "binary data"),
        (TEXT.encode("utf-16")[:-1], "not valid utf-16"),
        (gzip.compress(TEXT.encode())[:-9], "cannot be uncompressed"),
        (b"x" * 1001, "larger than the limit of 1,000 bytes"),
        (gzip.compress(b"x" * 100_000), "uncompresses to more than"),
        (ncompress.compress(b"x" * 100_000), "uncompresses to more than"),
    ],
    ids=range(6),
)
def test_what_is_not_a_small_text_is_refused(file, raw, message):
    with pytest.raises(InputError, match=message):
        read_text(file(raw), limit=1000)


def test_a_missing_file_and_a_folder_are_refused(tmp_path):
    with pytest.raises(InputError, match="lost: no such file"):
        read_text(tmp_path / "lost")
    with pytest.raises(InputError, match="cannot be read"):
        read_text(tmp_path)


def test_difx_values_start_in_column_21_or_after_a_longer_key(file):
    text = keyed_line("NUM SCANS", 2) + keyed_line("TELESCOPE 0 OFFSET (m)", 0.5)
    assert text == "NUM SCANS:          2\nTELESCOPE 0 OFFSET (m):0.5\n"
    keyed = read_keyed(file(b"# TABLE #!\n@ comment\n\n" + text.encode()))
    assert (keyed["num scans"].integer(), keyed["TELESCOPE 0 OFFSET (m)"].number()) == (2, 0.5)


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda keyed: keyed["A"].integer(), "line 1: A is '1.5'; expected a whole number"),
        (lambda keyed: keyed["N"].integer(0, 1), "line 3: .*from 0 to 1"),
        (lambda keyed: keyed["B"].number(), "line 2: B is 'nan'; expected a number"),
        (lambda keyed: keyed["A"].numbers(2), "2 numbers"),
        (lambda keyed: keyed["A"].choice("X", "Y"), "X or Y"),
        (lambda keyed: keyed["C"], "expected a line 'C:' in lines 1 to 3"),
        (lambda keyed: keyed.counted("N", "A"), "N is '2'; expected 1"),
    ],
)
def test_a_bad_difx_value_is_named_with_its_line(file, use, message):
    with pytest.raises(InputError, match=message):
        use(read_keyed(file(b"A: 1.5\nB: nan\nN: 2\n")))
