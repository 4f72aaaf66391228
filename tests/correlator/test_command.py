"""`python -m correlator` as a user meets it."""

import csv
import json
import shutil
import subprocess
import sys

import pytest

from correlator import read_visibilities
from correlator.kernels.fixed import HAS_FIXED_POINT
from tests.processes import ROOT
from tests.simulated import job_text

DEMO = (ROOT / "data" / "job.yaml").read_text()
RECORDED = DEMO.split("simulate:")[0].replace(" {}", " {files: absent.vdif}")


def test_the_demo_recovers_its_truth(tmp_path, command):
    job = shutil.copy(ROOT / "data" / "job.yaml", tmp_path)
    assert command("correlator", job).status == 0
    outcome = command("fringefit", tmp_path / "job.h5", "--truth", tmp_path / "job.sim" / "truth.json")
    assert outcome.status == 0
    assert "Closures" in outcome.out
    truth = json.loads((tmp_path / "job.sim" / "truth.json").read_text())["scans"]
    with (tmp_path / "job.csv").open() as file:
        rows = list(csv.DictReader(line for line in file if not line.startswith("#")))
    assert len(rows) == 18
    for row in rows:
        pair = row["station1"], row["station2"]
        (true,) = (b for b in truth[row["scan"]]["baselines"] if (b["station1"], b["station2"]) == pair)
        assert abs(float(row["total_delay_s"]) - true["total_delay_s"]) < 4 * float(row["delay_error_s"]) < 2e-9


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (DEMO.replace("nChan:", "nChans:"), ["job.yaml, line 23", "nChans", "'nChan'"]),
        (DEMO.replace("Wz", "Zz"), ["line 8", "unknown station 'Zz'"]),
        (RECORDED.replace("On: {", "On: {files: absent.vdif, "), ["absent.vdif"]),
        (DEMO.replace("+18d", "-80d"), ["horizon", "0507+179"]),
    ],
    ids=["misspelt key", "unknown station", "missing recording", "below the horizon"],
)
def test_a_mistake_gets_one_message_and_leaves_nothing(tmp_path, command, text, words):
    (tmp_path / "job.yaml").write_text(text)
    message = command("correlator", tmp_path / "job.yaml").refusal()
    assert all(word in message for word in words), message
    assert [path.name for path in tmp_path.iterdir()] == ["job.yaml"]


def test_an_existing_output_is_kept(tmp_path, command):
    (tmp_path / "job.yaml").write_text(DEMO)
    (tmp_path / "job.h5").write_text("earlier")
    assert "--overwrite" in command("correlator", tmp_path / "job.yaml").refusal()
    assert (tmp_path / "job.h5").read_text() == "earlier"
    assert (
        "input"
        in command("correlator", tmp_path / "job.yaml", "-o", tmp_path / "job.yaml", "--overwrite").refusal()
    )


@pytest.mark.parametrize("package", ["correlator", "fringefit"])
def test_help_loads_no_numerical_library(package):
    line = [sys.executable, "-X", "importtime", "-m", package, "--help"]
    run = subprocess.run(line, cwd=ROOT, capture_output=True, text=True, check=True)
    assert "--overwrite" in run.stdout
    assert not {"numba", "scipy", "astropy"} & {line.split("|")[-1].strip() for line in run.stderr.splitlines()}


def test_arithmetic_and_search_are_chosen_on_the_command_line(tmp_path, command):
    job = tmp_path / "job.yaml"
    job.write_text(job_text(["CE3"], 0.13, {"CE3": {"level": 50}}))
    assert "expected auto or float" in command("correlator", job, "--arithmetic", "double").refusal()
    assert "expected 0 or more" in command("correlator", job, "--search", "nan").refusal()
    assert command("correlator", job).status == 0
    assert command("correlator", job, "--arithmetic", "float", "--search", 0, "-o", tmp_path / "b.h5").status == 0
    default, chosen = (read_visibilities(tmp_path / name)[0] for name in ("job.h5", "b.h5"))
    assert {band.arithmetic for band in default.bands} == {"int16" if HAS_FIXED_POINT else "float32"}
    assert {band.arithmetic for band in chosen.bands} == {"float32"}
    assert default.acquisition.found
    assert chosen.acquisition is None
