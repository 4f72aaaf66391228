import pytest

from vlbicore import InputError
from vlbicore.output import check_output, safe_folder, safe_output


def test_output_appears_only_when_it_is_whole(tmp_path):
    with safe_output(tmp_path / "out", overwrite=False) as partial:
        partial.write_text("new")
        assert not (tmp_path / "out").exists()
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out", "new")]


def test_an_interruption_leaves_the_old_file_and_nothing_else(tmp_path):
    (tmp_path / "out").write_text("old")
    with pytest.raises(KeyboardInterrupt), safe_output(tmp_path / "out", overwrite=True) as partial:
        partial.write_text("half")
        raise KeyboardInterrupt
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out", "old")]


def test_a_file_that_appears_meanwhile_is_not_replaced(tmp_path):
    with pytest.raises(InputError, match="already exists"), safe_output(tmp_path / "out", False) as partial:
        partial.write_text("ours")
        (tmp_path / "out").write_text("theirs")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["theirs"]


def test_outputs_that_cannot_or_may_not_be_written_are_refused(tmp_path):
    (tmp_path / "job").write_text("job")
    (tmp_path / "link").symlink_to(tmp_path / "job")
    for name, message in (("link", "is an input"), (".", "is a folder"), ("lost/out", "does not exist")):
        with pytest.raises(InputError, match=message):
            check_output(tmp_path / name, overwrite=True, inputs=[tmp_path / "job"])


def test_a_folders_new_contents_replace_the_named_ones_at_the_end_and_leave_the_rest(tmp_path):
    for name in ("kept", "old"):
        (tmp_path / name).write_text(name)
    with safe_folder(tmp_path, overwrite=True, replaced=[tmp_path / "old"]) as new:
        (new / "plots").mkdir()
        (new / "plots" / "a").write_text("a")
        assert (tmp_path / "old").exists()
    assert sorted(path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("*")) == [
        "kept",
        "plots",
        "plots/a",
    ]
