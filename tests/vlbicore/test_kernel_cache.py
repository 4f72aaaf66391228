"""A toy package of kernels, imported afresh for each run as a new process would."""

import importlib
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from vlbicore import jit, jit_target, kernel_cache
from vlbicore.machine_code import MachineCode

FILES = {
    "__init__.py": "",
    "constants.py": "FACTOR = 2\n",
    "middle.py": "from .constants import FACTOR\n",
    "report.py": "",
    "kernels.py": "from toy import (\n    middle,\n)\nfrom vlbicore.jit import kernel\n\n"
    "@kernel\ndef scale(x):\n    return middle.FACTOR * x\n\n"
    "@kernel\ndef second(values):\n    if len(values) < 2:\n        raise ValueError('too few')\n"
    "    return values[1, 0]\n",
}


def forget_sources():
    for remembered in ("source_digest", "_source", "_imported", "_files_of"):
        getattr(kernel_cache, remembered).cache_clear()


def forget_toy():
    for module in [own for own in sys.modules if own.split(".")[0] == "toy"]:
        del sys.modules[module]


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Returns a kernel's answer, and whether it came from the cache."""
    (tmp_path / "toy").mkdir()
    for name, text in FILES.items():
        (tmp_path / "toy" / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))

    def run(argument=1, name="scale"):
        forget_sources()
        try:
            kernel = getattr(importlib.import_module("toy.kernels"), name)
            return kernel(argument), not kernel.made.signatures
        finally:
            forget_toy()

    assert run() == (2, False)
    return run


def test_a_change_to_any_file_that_is_compiled_in_renews_the_kernel(run, tmp_path):
    (tmp_path / "toy" / "report.py").write_text("TITLE = 'not compiled'\n")
    assert run() == (2, True)
    (tmp_path / "toy" / "constants.py").write_text("FACTOR = 3\n")
    assert run() == (3, False)


@pytest.mark.parametrize("name", ["target", "_versions"])
def test_another_processor_or_compiler_does_not_get_this_ones_code(run, monkeypatch, name):
    monkeypatch.setattr(kernel_cache, name, lambda: "another")
    assert run() == (2, False)


def test_code_is_shared_by_just_those_arguments_that_have_the_same_type(run):
    assert [run(own) for own in (np.int64(4), 1.25, np.float64(1.5))] == [(8, True), (2.5, False), (3, True)]
    grid = np.arange(12.0).reshape(3, 4)
    arrays = (grid, grid[:, :1].copy(), grid.T, grid[::2], grid.astype(np.float32))
    assert [run(own, "second") for own in arrays] == [(4, False), (4, True), (1, False), (8, False), (4, False)]
    with pytest.raises(TypeError, match="a kernel was given a list"):
        run([1])


def test_a_new_process_runs_the_kept_code_without_numba_and_can_import_it_afterwards(run, tmp_path):
    run(np.ones((2, 2)), "second")
    program = """if True:
        import sys, numpy
        sys.path.insert(0, sys.argv[1])
        from toy.kernels import scale, second
        print(scale(21), second(numpy.eye(2)[::-1].copy()), any(name.startswith("numba") for name in sys.modules))
        try:
            second(numpy.ones((1, 2)))
        except ValueError as error:
            print(error)
        print(scale(0.25))
    """
    printed = subprocess.run([sys.executable, "-c", program, tmp_path], capture_output=True, text=True, check=True)
    assert printed.stdout.splitlines() == ["42 1.0 False", "too few", "0.5"]


def test_code_that_cannot_be_linked_is_not_loaded(run, tmp_path):
    (file,) = tmp_path.rglob("*.kernel")
    code = MachineCode.from_bytes(kernel_cache.read(file, file.name))
    assert code.load()(4) == 8
    assert code._replace(needs=[*code.needs, "no_such_symbol"]).load() is None


@pytest.mark.parametrize(
    "damage",
    [
        lambda raw: b"",
        lambda raw: raw[:50],
        lambda raw: raw[: len(raw) // 2] + bytes(range(40)) + raw[len(raw) // 2 + 40 :],
    ],
    ids=["emptied", "cut", "changed"],
)
def test_a_damaged_cache_is_rebuilt(run, tmp_path, damage):
    (file,) = tmp_path.rglob("*.kernel")
    file.write_bytes(damage(file.read_bytes()))
    assert [run(), run()] == [(2, False), (2, True)]


def test_the_users_cache_serves_where_the_package_cannot_be_written(run, tmp_path, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "own"))
    (tmp_path / "toy" / "__pycache__").touch()
    assert [run(), run()] == [(2, False), (2, True)]
    assert len(list((tmp_path / "own" / "selenofx").iterdir())) == 1


def test_a_cache_that_cannot_be_written_is_done_without(run, tmp_path, monkeypatch, caplog):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    (tmp_path / "toy" / "constants.py").write_text("FACTOR = 3\n")
    assert run() == (3, False)
    assert "No space left on device" in caplog.text


def test_compilation_is_announced_once_and_only_when_it_happens(run, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(jit, "has_announced", False)
    assert run() == (2, True)
    assert capsys.readouterr().err == ""
    for factor in (30, 400):
        (tmp_path / "toy" / "constants.py").write_text(f"FACTOR = {factor}\n")
        assert run() == (factor, False)
    assert capsys.readouterr().err.count("compiling") == 1


def test_the_target_is_the_one_that_numba_compiles_for():
    assert jit_target.target()[:3] == jit_target._as_numba_has_it(())[:3]


def test_an_upgrade_under_a_running_program_does_not_file_its_old_code_as_the_new(run, tmp_path):
    kernel = importlib.import_module("toy.kernels").scale
    (tmp_path / "toy" / "constants.py").write_text("FACTOR = 3\n")
    forget_sources()
    assert kernel(0.5) == 1
    forget_toy()
    assert run(0.5) == (1.5, False)
