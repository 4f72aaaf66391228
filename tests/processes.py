"""Commands and tests as separate processes, a Dask cluster on loopback, and the contents of visibility files."""

import os
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import h5py

ROOT = Path(__file__).resolve().parents[1]
AS_AVX2 = {"NUMBA_CPU_NAME": "x86-64-v3", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma"}


def start(package, *arguments, **options):
    environment = os.environ | {"PYTHONPATH": str(ROOT)} | options.pop("env", {})
    line = [sys.executable, "-m", package, *map(str, arguments)]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    return subprocess.Popen(line, env=environment, text=True, **options)


def pass_with_bounds_checks(*arguments, **settings):
    """Runs pytest in a new process, because Numba reads its settings once.

    Kernels with bounds checks are compiled for this run alone, so optimising them would cost more than it saves.
    """
    settings |= {"NUMBA_BOUNDSCHECK": "1", "NUMBA_OPT": "0", "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    flags = ["-qx", "-p", "no:cacheprovider", "--disable-warnings"]
    with start("pytest", *flags, *arguments, env=settings, cwd=ROOT) as process:
        try:
            out, err = process.communicate(timeout=900)
        finally:
            process.kill()
    assert process.returncode == 0, out[-5000:] + err


def wait_until(condition, limit_s=120):
    end = time.monotonic() + limit_s
    while not condition():
        assert time.monotonic() < end, "it never happened"
        time.sleep(0.002)


def contents(path):
    """The bytes of every dataset."""
    found = {}

    def keep(name, item):
        if isinstance(item, h5py.Dataset):
            found[name] = item[()].tobytes() if item.dtype.kind in "fciub" else repr(item[()])

    with h5py.File(path) as file:
        file.visititems(keep)
    assert found
    return found


@contextmanager
def cluster(folder, workers=2):
    """Yields the scheduler's address and the workers' processes."""
    from distributed import Client, LocalCluster

    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0", silence_logs=50) as own:
        address, quiet = own.scheduler_address, {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        flags = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard", "--no-nanny"]
        flags += ["--nthreads", 1, "--local-directory", folder]
        processes = [
            start("distributed.cli.dask_worker", address, *flags, cwd=folder, **quiet) for _ in range(workers)
        ]
        try:
            with Client(address, set_as_default=False) as client:
                client.wait_for_workers(workers, timeout=120)
            yield address, processes
        finally:
            for process in processes:
                process.kill()
                process.wait()
