import gc
import os
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from vlbicore import cli, console

# Numba and the libraries keep many objects alive. At the default pace, searching them takes a tenth of a run.
gc.set_threshold(50_000, 20, 20)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    """A second worker starts in the middle. It finds tests there that need no kernel, while the first compiles."""
    light = [item for item in items if item.nodeid.startswith(("tests/delaymodel/", "tests/vlbicore/"))]
    rest = [item for item in items if not item.nodeid.startswith(("tests/delaymodel/", "tests/vlbicore/"))]
    middle = len(items) // 2
    while 0 < middle < len(rest) and rest[middle].path == rest[middle - 1].path:
        middle -= 1  # a file's fixtures are made once only if its tests stay together
    items[:] = rest[:middle] + light + rest[middle:]


@pytest.fixture(scope="session")
def reference():
    """The folder of outside reference data."""
    folder = os.environ.get("SELENOFX_REFERENCE")
    if not folder:
        pytest.skip("set SELENOFX_REFERENCE to the folder of reference data")
    assert (Path(folder) / "difx").is_dir(), f"SELENOFX_REFERENCE={folder} does not hold the reference data"
    return Path(folder).resolve()


@pytest.fixture(autouse=True)
def _notes_are_fresh():
    console.note_once.cache_clear()


@pytest.fixture
def record_property(record_property):
    """As text, because NumPy's numbers cannot travel from pytest-xdist's workers."""
    return lambda name, value: record_property(name, str(value))


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    def refusal(self):
        """The one message of a run that was refused."""
        errors = [line for line in self.err.splitlines() if not line.startswith("note: ")]
        assert self.status == 2, self
        assert len(errors) == 1, self
        assert errors[0].startswith("error: ")
        return errors[0]


@pytest.fixture
def command(capsys):
    """Runs `python -m PACKAGE ARGUMENTS...` in this process."""

    def run(package, *arguments):
        capsys.readouterr()
        status = cli.run(import_module(f"{package}.__main__").app, [str(argument) for argument in arguments])
        return Outcome(status, *capsys.readouterr())

    return run


@pytest.fixture(autouse=True, scope="session")
def _compilation_is_silent():
    """Which test is the first to need a kernel is a matter of chance."""
    from vlbicore import jit

    jit.has_announced = True
