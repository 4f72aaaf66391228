import pytest

from vlbicore import InputError
from vlbicore.quantities import Delay
from vlbicore.yamlfile import OneOrMore, Schema, read_yaml


class Entry(Schema):
    offset: Delay
    files: OneOrMore[str] | None = None
    bits: int = 2


class File(Schema):
    stations: dict[str, Entry]


@pytest.fixture
def read(tmp_path):
    def write_and_read(text):
        (tmp_path / "job.yaml").write_text(text)
        return read_yaml(tmp_path / "job.yaml")

    return write_and_read


def test_scalars_stay_as_they_were_typed(read):
    content = read("On: No\n0507: 3e-14\ntime: 17:10:30\ndate: 2016-01-20\nnothing:\n").content
    assert content == {"On": "No", "0507": "3e-14", "time": "17:10:30", "date": "2016-01-20", "nothing": None}


def test_keys_match_in_any_case_and_one_value_stands_for_a_list(read):
    entry = read("Stations:\n  On: {OFFSET: 2 us, files: a.vdif}\n").validate(File).stations["On"]
    assert (entry.offset, entry.files) == (2e-6, ["a.vdif"])


def test_merge_keys_follow_yaml(read):
    content = read("a: &a {x: 1, y: 1}\nb: &b {y: 2, z: 2}\nc: {<<: *a, X: 3}\nd: {<<: [*a, *b]}\n").content
    assert content["c"] == {"X": "3", "y": "1"}
    assert content["d"] == {"x": "1", "y": "1", "z": "2"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("stations:\n  On:\n    ofset: 1 us\n", "line 3: unknown key 'ofset'; did you mean 'offset'"),
        ("stations:\n  On:\n    bits: 2\n", "line 2: 'stations.On.offset' is missing"),
        (
            "stations:\n  On:\n    offset: 0\n    bits: two\n",
            "line 4: stations.On.bits: found 'two'; expected a valid integer",
        ),
        ("stations:\n  On: {offset: 1 m}\n", "line 2: .*found '1 m'; expected a value such as '1.2 us'"),
        ("stations: [On]\n", "line 1: .*found a list; expected 'key: value' pairs"),
        ("stations:\n  On: {}\n  ON: {}\n", "line 3: 'ON' is given twice"),
        ("stations:\n\tOn: {}\n", "line 2: .*spaces, not tabs"),
        ("stations: {On: [}\n", "line 1: not valid YAML"),
        ("a: 1\n---\nb: 2\n", "line 2: not valid YAML"),
        ("stations: \x01\n", "not valid YAML"),
        ("? [a]\n: 1\n", "expected a name"),
        ("# only a comment\n", "is empty"),
        ("just words\n", "found 'just words'"),
    ],
)
def test_a_mistake_is_named_with_its_line(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text).validate(File)


@pytest.mark.parametrize(
    "text", ["[" * 30 + "]" * 30, "- " * 2000 + "x", "a: &a [*a]"], ids=["deep", "deeper", "loop"]
)
def test_nesting_is_limited(read, text):
    with pytest.raises(InputError, match="limit of 20 levels"):
        read(text)


def test_aliases_count_towards_the_limit_on_values(read, monkeypatch):
    monkeypatch.setattr("vlbicore.yamlfile.MAX_VALUES", 100)
    with pytest.raises(InputError, match="100 values"):
        read("a: &a [1, 2, 3, 4, 5]\nb: &b [*a, *a, *a, *a, *a]\nc: [*b, *b, *b, *b, *b]\n")


@pytest.mark.parametrize(
    "text",
    ["a: " + "[" * 21 + "\n" * 9, "a: [" + "1," * 7_000_000, "a:\n" + "- 1\n" * 200_001],
    ids=["deep", "long", "tall"],
)
def test_limits_act_before_the_rest_of_the_file_is_parsed(tmp_path, text):
    (tmp_path / "a.yaml").write_text(text + "\t} @ not YAML")
    with pytest.raises(InputError, match=r"a\.yaml, line \d+: .*limit of 20 levels and 200,000 values"):
        read_yaml(tmp_path / "a.yaml")


def test_values_of_lists_and_mappings_count_together_while_the_file_is_parsed(read, monkeypatch):
    monkeypatch.setattr("vlbicore.yamlfile.MAX_VALUES", 10)
    with pytest.raises(InputError, match=r"line 6: .*values"):
        read("a: [1, 2, 3]\nb: 1\nc: 1\nd: 1\ne: 1\nf: [1, 2]\n\t} @ not YAML")


def test_commas_in_comments_and_strings_are_not_values(tmp_path):
    (tmp_path / "a.yaml").write_text(f"a: '{',' * 200_001}'  # {',' * 200_001}")
    assert len(read_yaml(tmp_path / "a.yaml").content["a"]) == 200_001
