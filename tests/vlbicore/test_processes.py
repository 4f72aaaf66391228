"""Helper processes join work that lasts, and their loss costs only time."""

import os
import time
from types import SimpleNamespace

import pytest

from vlbicore import InputError, processes
from vlbicore.processes import Processes


def square(task):
    """The caller waits until a helper has taken something."""
    number, caller, flag, fate = task
    if os.getpid() == caller:
        end = time.monotonic() + 100
        while not flag.exists() and time.monotonic() < end:
            time.sleep(0.01)
    else:
        flag.touch()
        if fate == "dies":
            os._exit(1)
        if fate == "refuses":
            raise InputError("found x", "job.yaml", 3)
    return number**2, os.getpid()


def run(tmp_path, fate):
    results = {}
    with Processes(2) as pool:
        pool.run(square, range(6), lambda key: (key, os.getpid(), tmp_path / "flag", fate), results.__setitem__)
    assert [results[key][0] for key in range(6)] == [0, 1, 4, 9, 16, 25]
    return {process for _, process in results.values()} - {os.getpid()}


@pytest.fixture
def eager(monkeypatch):
    monkeypatch.setattr(processes, "_PATIENCE_S", 0)


def test_a_helper_shares_the_work_and_is_gone_afterwards(tmp_path, eager):
    (helper,) = run(tmp_path, "lives")
    with pytest.raises(ProcessLookupError):
        os.kill(helper, 0)


def test_the_work_of_a_helper_that_dies_is_done_by_the_caller(tmp_path, eager):
    assert not run(tmp_path, "dies")


def test_a_helpers_refusal_reaches_the_caller(tmp_path, eager):
    with pytest.raises(InputError, match=r"job\.yaml, line 3: found x"):
        run(tmp_path, "refuses")


def test_a_small_job_starts_no_process(tmp_path, monkeypatch):
    started = []
    monkeypatch.setattr(processes, "_PATIENCE_S", 1000)
    monkeypatch.setattr(processes._Helper, "_start", lambda helper: started.append(helper))
    (tmp_path / "flag").touch()
    assert not run(tmp_path, "lives")
    assert not started


def test_earlier_work_shortens_the_wait_and_no_more_helpers_are_called_than_there_are_spare_tasks(monkeypatch):
    waits_s = []

    def thread(target, args, daemon):
        return SimpleNamespace(start=lambda: waits_s.append(args[-1]))

    monkeypatch.setattr(processes.threading, "Thread", thread)
    monkeypatch.setattr(processes, "time", SimpleNamespace(monotonic=iter([100, 101, 200, 201]).__next__))
    with Processes(8) as pool:
        for count in (2, 3):
            pool.run(abs, range(count), int, lambda *_: None)
    assert waits_s == [1.5, 0.5, 0.5]
