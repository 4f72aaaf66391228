"""A run that is killed and resumed at 20 random moments gives the same bits as one that is left alone."""

import signal
import time

import numpy as np

from benchmarks.timing import run_once
from benchmarks.workload import TONES_MHZ, Workload
from correlator.journal import journal_path
from tests.processes import contents, start, wait_until

TONES = ("--tones", TONES_MHZ, "--search", 0)  # the recordings are of noise


def test_twenty_kills(tmp_path):
    job, output = Workload(4, 40).write_job(tmp_path, 128, phase_cal=True), tmp_path / "killed.h5"
    whole = run_once("correlator", job, *TONES, "--threads", 1)
    expected = contents(job.with_suffix(".h5"))
    random, journal, sizes = np.random.default_rng(1), journal_path(output), []

    def size():
        return journal.stat().st_size if journal.exists() else 0

    total = sum(len(data) for name, data in expected.items() if name.endswith(("/vis", "/stream")))
    for kill, share in enumerate(np.sort(random.uniform(0, 0.85, 20))):
        goal, old = max(share * total, size()), set(tmp_path.glob("*.partial"))
        with start("correlator", job, *TONES, "-o", output, "--resume") as process:
            if kill % 8 == 3:  # while the journal is copied to the output
                wait_until(lambda old=old: set(tmp_path.glob("*.partial")) - old)
            elif kill % 8 == 0:  # while it starts
                time.sleep(random.uniform(0, 0.6))
            else:
                wait_until(lambda goal=goal: size() > goal)
                time.sleep(random.uniform(0, whole.seconds / 200))
            process.kill()
        assert process.returncode == -signal.SIGKILL
        assert not output.exists()
        sizes.append(size())
    run_once("correlator", job, *TONES, "-o", output, "--resume")
    print(f"\nthe journal held {', '.join(f'{own / 1e6:.1f}' for own in sizes)} of {total / 1e6:.1f} MB", end="")
    assert sizes[-1] > 0.7 * total
    assert contents(output) == expected
    assert not list(tmp_path.glob("*.partial")) + list(tmp_path.glob("*.unfinished"))
