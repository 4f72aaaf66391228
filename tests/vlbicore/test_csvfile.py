import csv
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from vlbicore import InputError
from vlbicore.csvfile import read_csv, write_csv

NEEDED = ["source", "delay_s"]


@pytest.fixture
def read(tmp_path):
    def write_and_read(text):
        (tmp_path / "a.csv").write_text(text)
        table = read_csv(tmp_path / "a.csv", NEEDED)
        return [(row.cells["source"], table.number(row, "delay_s")) for row in table.rows]

    return write_and_read


@pytest.mark.parametrize(
    "text",
    [
        "source,delay_s\nCE3,-1.5e-3\n",
        "Source;Delay s\r\nCE3;-0,0015\r\n;\r\n",
        "sep=;\nA title\n\ndelay_s\tsource\n-1.5D-03\tCE3",
        '# source, delay_s,\n# a comment\n"CE3", "-0.0015",\n',
        "source,delay_s\nsource,delay_s\nCE3,-.0015\n",
    ],
)
def test_every_way_of_saving_gives_the_same_rows(read, text):
    assert read(text) == [("CE3", -0.0015)]


@pytest.mark.parametrize("cell", ["", "NaN", "#N/A"])
def test_an_empty_cell_is_not_zero(read, cell):
    assert math.isnan(read(f"source,delay_s\nCE3,{cell}\n")[0][1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "line 1: the header lacks source, delay_s"),
        ("title\nsource,delay\n", "line 2: the header lacks delay_s"),
        ("source,delay_s,Source\n", "'source' is there twice"),
        ("source,delay_s\nCE3\n", "line 2: has 1 cells; expected 2"),
        ("source,delay_s\n\nCE3,0,5\n", "line 3: has 3 cells"),
        ("source;delay_s\nCE3;1.234,5\n", "line 2: delay_s is '1.234,5'"),
        ("source,delay_s\nCE3,5 ns\n", "without units"),
        ("source,delay_s\nCE3,1e999\n", "expected a number"),
        ('source,delay_s\n"CE3,1\n', "not valid CSV"),
    ],
)
def test_a_mistake_is_named_with_its_line(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@given(st.text("ab=+-@'\",;#", min_size=1), st.floats(allow_nan=False, allow_infinity=False))
def test_text_and_every_digit_come_back_and_no_cell_is_a_formula(tmp_path, name, value):
    path = tmp_path / "a.csv"
    write_csv(path, NEEDED, [[name, value]], overwrite=True)
    table = read_csv(path, NEEDED)
    assert (table.rows[0].cells["source"], table.number(table.rows[0], "delay_s")) == (name, value)
    assert list(csv.reader(path.read_text().splitlines()))[1][0][0] not in "=+-@"
