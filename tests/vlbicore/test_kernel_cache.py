"""A toy package of kernels, imported afresh for each run as a new process would."""

import importlib
import sys

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

from vlbicore import kernel_cache

FILES = {
    "__init__.py": "",
    "constants.py": "FACTOR = 2\n",
    "middle.py": "from .constants import FACTOR\n",
    "report.py": "",
    "kernels.py": "from toy import (\n    middle,\n)\nfrom vlbicore.jit import kernel\n\n"
    "@kernel\ndef scale(x):\n    return middle.FACTOR * x\n",
}


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Returns the kernel's answer for 1, and whether it came from the cache."""
    (tmp_path / "toy").mkdir()
    for name, text in FILES.items():
        (tmp_path / "toy" / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))

    def run():
        kernel_cache.source_digest.cache_clear()
        kernel_cache._source.cache_clear()
        kernel_cache._imported.cache_clear()
        scale = importlib.import_module("toy.kernels").scale
        result = scale(1), bool(scale.stats.cache_hits)
        for name in [name for name in sys.modules if name.split(".")[0] == "toy"]:
            del sys.modules[name]
        return result

    assert run() == (2, False)
    return run


def test_a_change_to_any_file_that_is_compiled_in_renews_the_kernel(run, tmp_path):
    (tmp_path / "toy" / "report.py").write_text("TITLE = 'not compiled'\n")
    assert run() == (2, True)
    (tmp_path / "toy" / "constants.py").write_text("FACTOR = 3\n")
    assert run() == (3, False)


def test_numba_code_counts_anywhere_in_the_kernels_package_and_not_beside_it(tmp_path):
    def digest(name, inside, beside):
        (tmp_path / name / "toy").mkdir(parents=True)
        (tmp_path / name / "toy" / "kernels.py").touch()
        (tmp_path / name / "toy" / "other.py").write_text(f"import numba  # {inside}")
        (tmp_path / name / "other.py").write_text(f"import numba  # {beside}")
        return kernel_cache.source_digest(tmp_path / name / "toy" / "kernels.py", "toy.kernels")

    assert digest("a", 1, 1) == digest("b", 1, 2) != digest("c", 2, 1)


def test_another_processor_does_not_get_this_ones_code(run, monkeypatch):
    monkeypatch.setattr(kernel_cache, "_target", lambda: "another")
    assert run() == (2, False)


@pytest.mark.parametrize("suffix", ["nbc", "nbi"])
@pytest.mark.parametrize(
    "damage",
    [
        lambda raw: b"",
        lambda raw: raw[:50],
        lambda raw: raw[: len(raw) // 4] + bytes(40) + raw[len(raw) // 4 + 40 :],
    ],
    ids=["emptied", "cut", "zeroed"],
)
def test_a_damaged_cache_is_rebuilt(run, tmp_path, suffix, damage):
    (file,) = tmp_path.rglob(f"*.{suffix}")
    assert damage(file.read_bytes()) != file.read_bytes()
    file.write_bytes(damage(file.read_bytes()))
    assert [run(), run()] == [(2, False), (2, True)]


def test_a_cache_that_cannot_be_written_is_done_without(run, tmp_path, monkeypatch, caplog):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", full)
    (tmp_path / "toy" / "constants.py").write_text("FACTOR = 3\n")
    assert run() == (3, False)
    assert "No space left on device" in caplog.text


def test_compilation_is_announced_once_and_only_when_it_happens(run, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(kernel_cache.ANNOUNCER, "has_spoken", False)
    assert run() == (2, True)
    assert numba.njit(lambda x: x + 1)(1) == 2  # the user's own
    assert capsys.readouterr().err == ""
    for factor in (30, 400):
        (tmp_path / "toy" / "constants.py").write_text(f"FACTOR = {factor}\n")
        assert run() == (factor, False)
    assert capsys.readouterr().err.count("compiling") == 1
