"""Errors, the console, threads and scratch memory."""

import errno
import itertools
import os
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from vlbicore import InputError, cli
from vlbicore.console import note, print_table
from vlbicore.errors import located, needs_extra
from vlbicore.parallel import ordered_map, thread_count
from vlbicore.scratch import Scratch


@pytest.mark.parametrize(
    ("failure", "status", "message"),
    [
        (InputError("found x", "job.yaml", 3), 2, "job.yaml, line 3: found x"),
        (OSError(errno.ENOSPC, "", "out.h5"), 1, "out.h5: No space left on device"),
        (KeyboardInterrupt(), 130, "interrupted"),
    ],
)
def test_a_failure_becomes_one_line_and_a_status(capsys, failure, status, message):
    app = cli.make_app("example")

    @app.default
    def main():
        note("a remark")
        raise failure

    assert cli.run(app, []) == status
    assert capsys.readouterr() == ("", f"note: a remark\nerror: {message}\n")


def test_an_error_keeps_its_innermost_place_also_between_processes():
    with pytest.raises(InputError) as caught, located("outer", 1), located("inner", 2):
        raise InputError("wrong")
    assert str(pickle.loads(pickle.dumps(caught.value))) == "inner, line 2: wrong"


def test_a_missing_extra_says_how_to_install_it():
    with (
        pytest.raises(InputError, match=r"needs the package absent_package.*\[spice\]"),
        needs_extra("spice", "this"),
    ):
        __import__("absent_package")


def test_tones_are_megahertz():
    assert cli.parse_tones("8450.75, 8466.15") == [8_450_750_000, 8_466_150_000]
    for text in ("8.47e9", "8470 MHz", "nan", ""):
        with pytest.raises(InputError, match="MHz"):
            cli.parse_tones(text)


def test_table_columns_line_up(capsys):
    print_table("Title", ["name", ">ps"], [["Bd", "-12.5"]])
    assert capsys.readouterr().out == "Title\nname     ps\n----  -----\nBd    -12.5\n\n"


@pytest.mark.parametrize("threads", [1, 3])
def test_threads_keep_order_and_run_only_a_little_ahead(threads):
    source = itertools.count()
    assert list(itertools.islice(ordered_map(lambda x: x * x, source, threads), 20)) == [x * x for x in range(20)]
    assert next(source) <= 20 + 2 * threads
    with pytest.raises(ZeroDivisionError):
        list(ordered_map(lambda x: 1 / x, [2, 1, 0], threads))
    with pytest.raises(InputError, match="0 threads"):
        thread_count(0)


def test_scratch_is_aligned_reused_and_private_to_a_thread():
    scratch = Scratch()
    first = scratch.array("a", (3, 5), np.complex64)
    assert first.ctypes.data % 64 == 0
    assert np.shares_memory(first, scratch.array("a", 4, np.float32))
    with ThreadPoolExecutor(1) as pool:
        assert not np.shares_memory(first, pool.submit(scratch.array, "a", 4, np.float32).result())


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="this system cannot pin threads")
@pytest.mark.parametrize("spare", [0, 1])
def test_pinned_threads_have_a_core_each_only_if_they_are_as_many_as_the_cores(spare):
    cores = os.sched_getaffinity(0)
    threads = len(cores) + spare
    together = threading.Barrier(threads, timeout=20)

    def own_cores(_):
        together.wait()
        return sorted(os.sched_getaffinity(0))

    found = sorted(ordered_map(own_cores, range(threads), threads, pinned=True))
    assert found == ([sorted(cores)] * threads if spare else [[core] for core in sorted(cores)])
    assert os.sched_getaffinity(0) == cores
