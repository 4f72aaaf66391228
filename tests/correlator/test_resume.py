"""A run that is stopped, spread over threads or sent to a cluster gives the same bits as any other."""

import os
import resource
import shutil
import signal
import socket

import numpy as np
import pytest

from correlator import cluster as cluster_module
from correlator import correlate
from correlator.journal import Journal, journal_path, open_journal
from tests.correlator.engine.rig import Setup, bands_of, make_job, run
from tests.correlator.recordings.test_disorder import disorderly_job
from tests.processes import cluster, contents, start, wait_until
from tests.simulated import CLOCKS, QUASAR, TONES_HZ, job_text
from vlbicore.console import note_once
from vlbicore.errors import InputError

BLOCKS = 8


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """Two scans of four blocks each, with tone streams and phase cal."""
    job = tmp_path_factory.mktemp("finished") / "job.yaml"
    stations = {name: {"phase_cal": "0.25 MHz"} for name in CLOCKS}
    job.write_text(job_text(["CE3", QUASAR], 4, tones_hz=TONES_HZ[:2], stations=stations))
    correlate(job, job.with_suffix(".h5"), threads=1)
    return job, contents(job.with_suffix(".h5"))


@pytest.fixture
def appended(monkeypatch):
    """Counts the blocks that are finished, and calls `hooks[n]` after the nth."""
    append, hooks = Journal.append, {"count": 0}

    def counted(journal, block):
        append(journal, block)
        hooks["count"] += 1
        hooks.pop(hooks["count"], lambda: None)()

    monkeypatch.setattr(Journal, "append", counted)
    return hooks


def interrupt():
    raise KeyboardInterrupt


def stop_after(blocks, appended, command, job, output, *flags):
    appended[appended["count"] + blocks] = interrupt
    outcome = command("correlator", job, "-o", output, *flags)
    assert outcome.status == 130
    assert f"{blocks} of {BLOCKS} blocks are kept" in outcome.err


@pytest.mark.parametrize("threads", [2, 5])
def test_threads_change_no_bit(finished, tmp_path, threads):
    correlate(finished[0], tmp_path / "out.h5", threads=threads)
    assert contents(tmp_path / "out.h5") == finished[1]


def test_resuming_keeps_the_finished_blocks(finished, tmp_path, appended, command):
    job, output = finished[0], tmp_path / "out.h5"
    stop_after(5, appended, command, job, output)
    assert not output.exists()
    assert "--resume" in command("correlator", job, "-o", output).refusal()
    assert "stopped" in command("fringefit", output).refusal()
    assert command("correlator", job, "-o", output, "--resume").status == 0
    assert appended["count"] == BLOCKS
    assert contents(output) == finished[1]
    assert list(tmp_path.iterdir()) == [output]
    assert "already finished" in command("correlator", job, "-o", output, "--resume").out
    assert "--overwrite" in command("correlator", job, "-o", output, "--resume", "--nchan", 16).refusal()


def test_a_journal_cut_or_damaged_anywhere_resumes(finished, tmp_path, appended, command):
    job, output = finished[0], tmp_path / "out.h5"
    stop_after(BLOCKS, appended, command, job, output)
    whole = journal_path(output).read_bytes()
    cuts = [0, 30, *np.random.default_rng(1).integers(0, len(whole), 2), len(whole)]
    middle = len(whole) // 2
    for kept in [*(whole[:cut] for cut in cuts), whole[:middle] + bytes(4096) + whole[middle + 4096 :]]:
        journal_path(output).write_bytes(kept)
        correlate(job, output, resume=True)
        assert contents(output) == finished[1]
        output.unlink()


def test_an_earlier_output_stays_until_the_new_one_is_whole(finished, tmp_path, appended, command):
    output = tmp_path / "out.h5"
    output.write_text("earlier")
    stop_after(2, appended, command, finished[0], output, "--overwrite")
    assert output.read_text() == "earlier"
    correlate(finished[0], output, resume=True)
    assert contents(output) == finished[1]


def test_a_changed_job_or_recording_is_not_resumed(finished, tmp_path, appended, command):
    shutil.copytree(finished[0].parent, tmp_path / "copy")
    job, output = tmp_path / "copy" / "job.yaml", tmp_path / "out.h5"
    stop_after(2, appended, command, job, output)
    kept = journal_path(output).read_bytes()
    assert "the job has changed" in command("correlator", job, "-o", output, "--resume", "--tint", 1).refusal()
    os.utime(next(tmp_path.glob("copy/job.sim/*.vdif")), (0, 0))
    assert "a recording has changed" in command("correlator", job, "-o", output, "--resume").refusal()
    assert journal_path(output).read_bytes() == kept


def test_two_runs_cannot_share_an_output(finished, tmp_path):
    with open_journal(tmp_path / "out.h5", {}, False, False), pytest.raises(InputError, match="another run"):
        correlate(finished[0], tmp_path / "out.h5", resume=True)


def test_a_killed_run_resumes(finished, tmp_path):
    output = tmp_path / "out.h5"
    with start("correlator", finished[0], "-o", output, "--threads", 1) as process:
        wait_until(lambda: journal_path(output).exists() and journal_path(output).stat().st_size > 10_000)
        process.kill()
    assert process.returncode == -signal.SIGKILL
    assert not output.exists()
    correlate(finished[0], output, resume=True)
    assert contents(output) == finished[1]
    assert list(tmp_path.iterdir()) == [output]


@pytest.mark.parametrize("room", [0.5, 0.99], ids=["while computing", "while writing"])
def test_a_full_disk_loses_nothing(finished, tmp_path, room):
    """A limit on the size of files stands in for the disk."""
    output, limit = tmp_path / "out.h5", int(room * finished[0].with_suffix(".h5").stat().st_size)
    process = start(
        "correlator", finished[0], "-o", output,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
    )  # fmt: skip
    messages = process.communicate()[1]
    assert process.returncode == 1, messages
    assert "--resume" in messages
    assert "Traceback" not in messages
    assert (f"{BLOCKS} of {BLOCKS} blocks" in messages) == (room > 0.9)
    assert list(tmp_path.iterdir()) == [journal_path(output)]
    correlate(finished[0], output, resume=True)
    assert contents(output) == finished[1]


@pytest.fixture(scope="module")
def workers(tmp_path_factory):
    """A scheduler's address. Its workers have a working folder of their own."""
    with cluster(tmp_path_factory.mktemp("workers"), workers=3) as (address, processes):
        yield address, processes


def test_a_cluster_changes_no_bit_even_if_a_worker_dies(finished, tmp_path, appended, workers):
    address, processes = workers
    correlate(finished[0], tmp_path / "all.h5", scheduler=address)
    appended[BLOCKS + 1] = processes[0].kill
    correlate(finished[0], tmp_path / "fewer.h5", scheduler=address)
    assert processes[0].wait(10) == -signal.SIGKILL
    assert contents(tmp_path / "all.h5") == contents(tmp_path / "fewer.h5") == finished[1]


def test_only_the_workers_read_even_recordings_named_from_here(finished, tmp_path, monkeypatch, workers):
    monkeypatch.chdir(finished[0].parent)
    monkeypatch.setattr("correlator.recordings.index.open_recording", pytest.fail)
    correlate("job.yaml", tmp_path / "out.h5", scheduler=workers[0])
    assert contents(tmp_path / "out.h5") == finished[1]


def test_what_a_worker_notes_reaches_the_user_each_time(tmp_path, workers, caplog):
    setups = [Setup((0.0,)), Setup((0.0,))]
    job = make_job(tmp_path, setups, bands_of(setups[0], 16), 0.008, 1)
    frames = np.fromfile(tmp_path / "A.vdif", np.uint8).reshape(-1, 232)
    twins = frames.copy()
    twins[:, 40] ^= 255
    np.r_[frames, twins[8:14]].tofile(tmp_path / "A.vdif")
    for _ in range(4):  # more often than there are workers
        note_once.cache_clear()
        caplog.clear()
        assert run(job, scheduler=workers[0]).bands[0].weight[0, 0, 0] == pytest.approx(14 / 20)
        assert "share a time and thread but differ" in caplog.text


def test_workers_that_meet_a_late_frame_go_back_and_their_damage_is_counted(tmp_path, workers):
    job = disorderly_job(tmp_path)
    correlate(job, tmp_path / "here.h5", threads=1)
    summary = correlate(job, tmp_path / "there.h5", scheduler=workers[0])
    assert contents(tmp_path / "there.h5") == contents(tmp_path / "here.h5")
    assert (summary.stations["ON"].invalid_frames, summary.stations["ON"].stray_bytes) == (3, 9)


def test_a_scheduler_that_does_not_answer(finished, tmp_path, command, monkeypatch):
    monkeypatch.setattr(cluster_module, "_CONNECT_S", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        outcome = command("correlator", finished[0], "-o", tmp_path / "out.h5", "--scheduler", address)
    assert f"no Dask scheduler answers at '{address}'" in outcome.refusal()
    assert not list(tmp_path.iterdir())
