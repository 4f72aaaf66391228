"""A run that is killed and resumed at 20 random moments gives the same bits as one that is left alone."""

import signal
import time

import numpy as np

from benchmarks.timing import run_once
from benchmarks.workload import TONES_MHZ, Workload
from correlator.journal import journal_path
from tests.processes import contents, start, wait_until


def test_twenty_kills(tmp_path):
    job, output = Workload(4, 40).write_job(tmp_path, 128, phase_cal=True), tmp_path / "killed.h5"
    whole = run_once("correlator", job, "--tones", TONES_MHZ, "--threads", 1)
    random, journal, sizes = np.random.default_rng(1), journal_path(output), []

    def size():
        return journal.stat().st_size if journal.exists() else 0

    for kill in range(20):
        before, old = size(), set(tmp_path.glob("*.partial"))
        with start("correlator", job, "--tones", TONES_MHZ, "-o", output, "--resume") as process:
            if kill % 8 == 3:  # while the journal is copied to the output
                wait_until(lambda old=old: set(tmp_path.glob("*.partial")) - old)
            elif kill % 4 == 0:  # while it starts
                time.sleep(random.uniform(0, 0.8))
            else:
                wait_until(lambda before=before: size() > before)
                time.sleep(random.uniform(0, whole.seconds / 100))
            process.kill()
        assert process.returncode == -signal.SIGKILL
        assert not output.exists()
        sizes.append(size())
    run_once("correlator", job, "--tones", TONES_MHZ, "-o", output, "--resume")
    print(f"\nthe journal held {', '.join(f'{own / 1e6:.1f}' for own in sizes)} MB", end="")
    assert contents(output) == contents(job.with_suffix(".h5"))
    assert not list(tmp_path.glob("*.partial")) + list(tmp_path.glob("*.unfinished"))
