"""Timing whole processes: ours, and DiFX's `mpifxcorr` where it is installed."""

import os
import shlex
import shutil
import subprocess
import time
from dataclasses import dataclass

from benchmarks.workload import Tuning
from tests.processes import start

HAS_DIFX = shutil.which("mpifxcorr") is not None
_MPIRUN = shlex.split(os.environ.get("SELENOFX_MPIRUN", "mpirun"))
_MPI_FLAGS = ["--oversubscribe", "--bind-to", "none", "--mca", "mpi_yield_when_idle", "1"]
DIFX_FOR_AVX2 = os.environ.get("SELENOFX_DIFX_AVX2")  # an mpifxcorr whose IPP is held to AVX2


@dataclass(frozen=True, order=True)
class Timing:
    seconds: float
    peak_bytes: float


def run_once(package, *arguments, env=None):
    """With Python's byte code kept, as it is in an installed package."""
    process = start("benchmarks.measure", package, *arguments, env={"PYTHONDONTWRITEBYTECODE": ""} | (env or {}))
    figures, messages = process.communicate()
    assert process.returncode == 0, messages
    return Timing(*map(float, figures.split()))


def time_correlator(job, *flags, threads=2, rounds=3, env=None):
    """The best of some rounds, of which the first warms the caches."""
    line = ["correlator", job, "--overwrite", "--threads", threads, *flags]
    return min(run_once(*line, env=env) for _ in range(rounds))


def difx_tunings(n_chan, thorough):
    """The best of a wider search for 10 stations and for 20. To be `thorough`, a third.

    DiFX is slow at short FFTs, so it averages longer ones.
    """
    chosen = [(512, 1), (128, 10)] + [(256, 4)] * thorough
    return [Tuning(buffered_ffts=ffts, averaged=max(bins // n_chan, 1)) for bins, ffts in chosen]


def time_difx(workload, folder, n_chan, tuning, program="mpifxcorr"):
    job = workload.write_job(folder, n_chan, tuning=tuning)
    shutil.rmtree(job.with_suffix(".difx"), ignore_errors=True)
    line = [*_MPIRUN, *_MPI_FLAGS, "-np", str(workload.stations + 2), program, job.name]
    begun = time.perf_counter()
    subprocess.run(line, cwd=folder, check=True, capture_output=True)
    seconds = time.perf_counter() - begun
    pairs = workload.stations * (workload.stations - 1) // 2
    written = sum(path.stat().st_size for path in job.with_suffix(".difx").glob("DIFX_*"))
    assert written > workload.seconds * pairs * workload.channels * n_chan * 8, (
        "DiFX did not write all of its spectra"
    )
    return seconds
