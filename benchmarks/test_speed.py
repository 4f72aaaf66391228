"""The correlator's speed and memory. Run with -s, on a quiet machine; docs/performance.md explains the figures."""

import multiprocessing
import os
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from benchmarks.lander import write_lander_jobs
from benchmarks.numpy_fx import correlate_with_numpy
from benchmarks.timing import DIFX_FOR_AVX2, HAS_DIFX, difx_tunings, time_correlator, time_difx
from benchmarks.workload import Workload
from correlator import correlate, load_job, read_visibilities
from correlator.kernels.fixed import HAS_FIXED_POINT
from correlator.kernels.lanes import LANES
from tests.processes import AS_AVX2

FOUR, TEN, TWENTY = Workload(4, 20), Workload(10, 20), Workload(20, 10)
VGOS = Workload(6, 20, hands="XY", channels=4, vgos=True)
# The least ratio to DiFX.
TARGETS = {(TEN, n_chan): 7 for n_chan in (32, 64, 128, 256)} | {(TEN, 4096): 4, (FOUR, 128): 5, (VGOS, 128): 5}
OTHERS = [(Workload(10, 20, *kind), 128) for kind in (["threads"], ["mark5b"], ["channels", "RL"])]
OTHERS += [(FOUR, 32), (FOUR, 4096), (TWENTY, 128)]


@pytest.fixture(scope="session")
def folder(tmp_path_factory):
    """The recordings take 30 GB. SELENOFX_BENCH_FOLDER keeps them for the next run."""
    return Path(os.environ.get("SELENOFX_BENCH_FOLDER") or tmp_path_factory.mktemp("speed")).resolve()


def numpy_rate(folder, stations, n_chan):
    """Samples a second of processor time, which is the rate of one core whatever BLAS does."""
    workload = Workload(stations, 1)
    job, begun = load_job(workload.write_job(folder, n_chan)), time.process_time()
    correlate_with_numpy(job, 1)
    return workload.samples / (time.process_time() - begun)


def name(value):
    if isinstance(value, Workload):
        return f"{value.stations}-{'vgos' if value.vgos else value.layout}-{value.hands}"
    return None


def ratio_to_difx(folder, workload, n_chan, program="mpifxcorr", env=None):
    """The two programs take turns, so that a slow spell of the machine falls on both. Each keeps its best run."""

    def ours():
        return time_correlator(workload.write_job(folder, n_chan), rounds=1, env=env)

    ours()  # only to warm the caches
    timings = []
    seconds = []
    for tuning in difx_tunings(n_chan, thorough=(workload, n_chan) in TARGETS and not env):
        seconds += [time_difx(workload, folder, n_chan, tuning, program)] if HAS_DIFX else []
        timings.append(ours())
    best = min(timings)
    rate = workload.samples / best.seconds
    each = ", ".join(f"{own.seconds:.2f}" for own in timings)
    print(f"\n{name(workload):14} nChan {n_chan:4}: {each} s, {rate / 1e6:.0f} Msample/s, ", end="")
    print(f"{best.peak_bytes / 1e6:.0f} MB; ", end="")
    if not HAS_DIFX:
        pytest.skip("there is no mpifxcorr to compare with")
    ratio = min(seconds) / best.seconds
    each = ", ".join(f"{own:.1f}" for own in seconds)
    print(f"DiFX {each} s, {workload.samples / min(seconds) / 1e6:.0f} Msample/s; ratio {ratio:.2f}", end="")
    return ratio


@pytest.mark.parametrize(("workload", "n_chan"), [*TARGETS, *OTHERS], ids=name)
def test_beside_difx(folder, workload, n_chan):
    assert ratio_to_difx(folder, workload, n_chan) >= TARGETS.get((workload, n_chan), 1)


@pytest.mark.skipif(LANES < 16, reason="the other figures are already those without AVX-512")
@pytest.mark.skipif(not DIFX_FOR_AVX2, reason="SELENOFX_DIFX_AVX2 names no mpifxcorr that is held to AVX2")
@pytest.mark.parametrize(("workload", "n_chan"), TARGETS, ids=name)
def test_both_held_to_avx2(folder, workload, n_chan):
    """The ratio is for the record. The targets are for a processor as it is."""
    assert ratio_to_difx(folder, workload, n_chan, DIFX_FOR_AVX2, AS_AVX2) > 1


@pytest.mark.skipif(not HAS_FIXED_POINT, reason="this processor has only the float kernel")
@pytest.mark.parametrize("n_chan", [32, 128, 4096])
def test_integers_are_quicker_than_floats(folder, n_chan):
    job = TEN.write_job(folder, n_chan)
    kinds = ("auto", "float")
    rounds = [[time_correlator(job, "--arithmetic", own, rounds=1).seconds for own in kinds] for _ in range(3)]
    fixed, floats = np.min(rounds, axis=0)
    print(f"\nnChan {n_chan}: {fixed:.2f} s, and {floats:.2f} s in floats; ratio {floats / fixed:.2f}", end="")
    assert fixed < floats


def test_the_baseline_computes_the_same_spectra(folder):
    job = load_job(Workload(4, 1).write_job(folder, 128))
    correlate(job, folder / "same.h5", overwrite=True)
    ours = np.array([band.vis[0, 0, 0] for band in read_visibilities(folder / "same.h5")[0].bands])
    theirs = correlate_with_numpy(job, 1)[:, :, 0, 1]
    assert abs(np.vdot(ours, theirs)) > 0.98 * np.linalg.norm(ours) * np.linalg.norm(theirs)


def test_one_core_against_numpy(folder, benchmark):
    job = load_job(FOUR.write_job(folder, 128))
    options = {"threads": 1, "overwrite": True}
    benchmark.pedantic(correlate, [job, folder / "core.h5"], options, rounds=3, warmup_rounds=1)
    ours, theirs = FOUR.samples / benchmark.stats["min"], max(numpy_rate(folder, 4, 128) for _ in range(2))
    print(f"\none core: {ours / 1e6:.0f} Msample/s, NumPy {theirs / 1e6:.0f}; ratio {ours / theirs:.1f}", end="")
    assert ours >= 5 * theirs


def seconds_inside(path, threads):
    """Without start-up, which is the same for any number of threads."""
    job, begun = load_job(path), time.perf_counter()
    correlate(job, output := path.with_name(f"{os.getpid()}.h5"), threads=threads, overwrite=True)
    seconds = time.perf_counter() - begun
    output.unlink()
    return seconds


@pytest.mark.parametrize("workload", [FOUR, TEN], ids=name)
def test_two_threads_against_two_processes(folder, workload):
    """Two processes that share nothing show what the machine allows. They take turns, and every round counts.

    The threads run in one of those processes too, because pytest's own has far more objects to search for garbage.
    """
    path = workload.write_job(folder, 128)
    rounds = []
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        for _ in range(11):
            apart = np.mean(list(pool.map(seconds_inside, [path] * 2, [1] * 2))) / 2
            rounds.append((apart, pool.submit(seconds_inside, path, 2).result()))
    processes, threads = np.mean(rounds[1:], axis=0)
    each = [apart / together for apart, together in rounds[1:]]
    print(
        f"\n{workload.stations} stations: {threads:.2f} s a job on two threads, and {processes:.2f} s on two "
        f"processes; ratio {processes / threads:.3f}, from {min(each):.2f} to {max(each):.2f} in single rounds",
        end="",
    )
    assert processes >= 0.93 * threads


def test_tone_streams_and_phase_cal(folder):
    """With the search for the transmitter, which is on frequency."""
    jobs = write_lander_jobs(folder)

    def both():
        return [time_correlator(job, rounds=1).seconds for job in jobs]

    both()
    plain, full = np.mean([both() for _ in range(8)], axis=0)
    print(
        f"\nplain {plain:.2f} s; with five tones and phase cal {full:.2f} s, or {full / plain - 1:.0%} more",
        end="",
    )
    assert full <= 1.3 * plain


def test_start_up(folder):
    """A whole job of two stations and one second."""
    seconds = time_correlator(Workload(2, 1).write_job(folder, 128)).seconds
    print(f"\nstart-up {seconds:.2f} s", end="")
    assert seconds < 1.5


def test_ten_times_the_duration(folder):
    short, long = (time_correlator(TEN.lasting(s).write_job(folder, 128), rounds=2) for s in (3, 30))
    print(
        f"\n3 s: {short.seconds:.2f} s and {short.peak_bytes / 1e6:.0f} MB; "
        f"30 s: {long.seconds:.2f} s and {long.peak_bytes / 1e6:.0f} MB",
        end="",
    )
    assert long.seconds <= 11 * short.seconds
    assert long.peak_bytes < min(1.1 * short.peak_bytes, 1e9)
