"""Places where a count that is off by one or two would go unnoticed."""

import gzip

import numpy as np
import pytest

from vlbicore import InputError, scratch, yamlfile
from vlbicore.table_layout import table_lines
from vlbicore.text import read_text


@pytest.mark.parametrize(("width", "gap", "panels"), [(26, 2, 1), (27, 1, 1), (28, 1, 1), (29, 2, 2)])
def test_table_of_exactly_80_columns_fits_with_gaps_of_two_or_else_one(width, gap, panels):
    lines = list(table_lines([">a", ">b", ">c"], [["1" * 25, "2" * 25, "3" * width]]))
    assert (lines[2][25:].index("2"), lines.count("") + 1) == (gap, panels)


def test_text_is_narrowed_no_more_than_it_must_be():
    lines = list(table_lines([">a", "b", "c"], [["1" * 20, "x " * 20, "y " * 20]]))
    assert len(lines[1]) == 80


def test_column_with_the_most_to_spare_is_narrowed_first():
    lines = list(table_lines(["a", "b"], [["x" * 30 + " x" * 5, "y " * 21 + "y"]]))
    assert [len(rule) for rule in lines[1].split()] == [40, 38]


@pytest.mark.parametrize(("width", "repeats"), [(26, 2), (27, 1)])
def test_second_key_is_repeated_only_if_the_widest_column_fits_beside_it(width, repeats):
    text = "\n".join(table_lines([">a", ">b", ">c", ">d"], [["1" * 25, "2" * 25, "3" * width, "4" * 20]], 2))
    assert text.count("2" * 25) == repeats


@pytest.mark.parametrize("size", [100, 1 << 18])
def test_scratch_is_aligned_and_has_an_eighth_to_spare(size):
    own = scratch.Scratch()
    first = own.array("a", size, np.float32)
    assert first.ctypes.data % 64 == 0
    first[0] = 7
    assert own.array("a", size + size // 8, np.float32)[0] == 7


def test_compressed_file_one_byte_over_the_limit_is_refused(tmp_path):
    (tmp_path / "a.gz").write_bytes(gzip.compress(b"a" * 1000))
    assert len(read_text(tmp_path / "a.gz", 1000)) == 1000
    with pytest.raises(InputError):
        read_text(tmp_path / "a.gz", 999)


def test_value_in_a_list_is_blamed_on_its_own_line(tmp_path):
    (tmp_path / "a.yaml").write_text("\n\nlist:\n  - a\n  - b\n")
    document = yamlfile.read_yaml(tmp_path / "a.yaml")
    assert [document.error(place, "").line for place in (("list",), ("list", 1))] == [3, 5]
