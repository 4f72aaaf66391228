import csv
import json
import math
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from delaymodel import LunarSite
from fringefit import write_delays
from fringefit.observables.ngs import write_ngs
from fringefit.observables.tdm import write_tdm
from positioning import Campaign, load_observations
from positioning.inputs.rows import to_delays
from positioning.prediction import predict
from positioning.site import moved
from tests.positioning.scenes import JOBS, LANDER, NETWORK, SITE, calibrated, session


def result(outcome, path):
    assert outcome.status == 0, outcome.err
    assert f"Wrote {path}" in outcome.out
    return json.loads(path.read_text())


def miss(record, truth=LANDER):
    """In metres, and in standard deviations."""
    site = LunarSite.from_degrees("", record["latitude_deg"], record["longitude_deg"], record["height_m"])
    error = np.subtract(site.position_m, truth.position_m)
    weight = np.linalg.pinv(record["covariance_m2"], rcond=1e-9, hermitian=True)
    return np.linalg.norm(error), math.sqrt(error @ weight @ error)


def table(path, rows):
    write_delays(to_delays(rows, rows.source != "CE3"), path)
    return path


def test_recordings_of_a_misplaced_lander_lead_to_its_true_site(command, tmp_path):
    job = shutil.copy(JOBS / "recordings.yaml", tmp_path)
    assert command("correlator", job, "-o", tmp_path / "data.h5").status == 0
    assert command("fringefit", tmp_path / "data.h5", "-o", tmp_path / "delays.csv").status == 0
    out = tmp_path / "out.json"
    record = result(command("positioning", "lander", tmp_path / "delays.csv", "--site", SITE, "-o", out), out)
    assert miss(record, moved(LANDER, [60, -80, 0]))[1] < 3
    assert record["ellipse"]["major_m"] < 10


def test_the_ocel_example_runs_from_its_job_to_a_position_and_a_plot(command, tmp_path):
    delays, out, plot = (tmp_path / name for name in ("delays.csv", "out.json", "out.png"))
    assert command("positioning", "simulate", JOBS / "ocel09.yaml", "-o", delays).status == 0
    record = result(
        command("positioning", "lander", delays, "--site", "44.2,-19.6,-2640", "-o", out, "--plot", plot), out
    )
    assert miss(record)[1] < 3.5
    assert record["statistics"]["wrms"]["delay"] == pytest.approx(1e-9, rel=0.1)
    assert 5 < len(record["rejected"]) < 40  # the job spoils 1% of about 1,500
    assert {row["reason"] for row in record["rejected"]} == {"closure", "outlier"}
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_ranges_from_a_tdm_join_the_delays(command, tmp_path):
    (job := tmp_path / "job.yaml").write_text(
        (JOBS / "bias.yaml").read_text().replace("5 s", "60 s").replace("0.1 ns", "0 ns")
    )
    assert command("positioning", "simulate", job).status == 0
    arguments = [
        "lander",
        tmp_path / "job.csv",
        tmp_path / "job.tdm",
        "--job",
        job,
        "--calibrated",
        "--constraint",
        "none",
    ]
    record = result(command("positioning", *arguments, "-o", tmp_path / "out.json"), tmp_path / "out.json")
    metres, sigmas = miss(record, LunarSite.from_degrees("", 30, 40, 0))
    assert metres < 30 and sigmas < 4
    assert "leave --round-trip out" in command("positioning", *arguments, "--round-trip").refusal()


def test_quasars_on_ngs_cards_calibrate_a_lander_in_a_tdm(command, tmp_path):
    rows = session()
    at_station = predict(replace(rows, at_station=np.ones(len(rows), dtype=bool)), NETWORK).value
    change = at_station - predict(rows, NETWORK).value
    assert np.abs(change).max() > 5e-9
    delays = [
        replace(delay, total_delay_station1_s=delay.total_delay_s + step)
        for delay, step in zip(to_delays(rows, rows.source != "CE3"), change, strict=True)
    ]
    write_ngs([delay for delay in delays if delay.source != "CE3"], tmp_path / "quasars")
    write_tdm(
        [replace(d, station1=d.station1.replace("BADARY", "Bd")) for d in delays if d.source == "CE3"],
        tmp_path / "lander",
    )
    places = []
    for files in ([table(tmp_path / "all.csv", rows)], [tmp_path / "quasars", tmp_path / "lander"]):
        out = tmp_path / f"{len(files)}.json"
        places.append(
            result(command("positioning", "lander", *files, "--site", SITE, "-o", out), out)["mean_earth"]["xyz_m"]
        )
    assert math.dist(*places) < 0.002


def test_the_pair_and_the_rover_run_from_their_jobs(command, tmp_path):
    for name, old in (("pair", "every: 1 s"), ("rover", "every: 10 s")):
        (tmp_path / f"{name}.yaml").write_text((JOBS / f"{name}.yaml").read_text().replace(old, "every: 60 s"))
        assert command("positioning", "simulate", tmp_path / f"{name}.yaml").status == 0
    out = tmp_path / "out.json"
    record = result(
        command("positioning", "same-beam", tmp_path / "pair.csv", "--job", tmp_path / "pair.yaml", "-o", out), out
    )
    assert record["length_m"] == pytest.approx(0.621, abs=4 * record["length_sigma_m"])
    assert record["length_sigma_m"] < 0.02

    arguments = [
        "--job",
        tmp_path / "rover.yaml",
        "--start",
        "2,9,0",
        "--start-sigma-m",
        0.3,
        "-o",
        tmp_path / "track.csv",
    ]
    assert command("positioning", "rover", tmp_path / "rover.csv", *arguments).status == 0
    last = list(csv.DictReader((tmp_path / "track.csv").read_text().splitlines()))[-1]
    truth = Campaign(tmp_path / "rover.yaml").draw().second_m[-1]
    for axis, true in zip(("east", "north", "up"), truth, strict=True):
        assert float(last[f"{axis}_m"]) == pytest.approx(true, abs=4 * float(last[f"sigma_{axis}_m"]))


def test_a_file_named_twice_counts_once_and_each_file_has_its_own_arcs(tmp_path):
    rows = calibrated()
    path = table(tmp_path / "delays.csv", replace(rows, arc=np.full(len(rows), "1")))
    twice, _ = load_observations([path, path])
    assert twice.reason.tolist() == [""] * len(rows) + ["repeated"] * len(rows)
    assert len(set(twice.arc)) == 2


@pytest.mark.parametrize(
    ("old", "new", "arguments", "message"),
    [
        ("", "", [], "--site is missing"),
        ("", "", ["--site", "44,340"], "expected LAT,LON,HEIGHT"),
        ("", "", ["--site", SITE], "pass --calibrated"),
        ("", "", ["--site", SITE, "--source", "CE4"], "--source is 'CE4'"),
        ("", "", ["--site", SITE, "--constraint-sigma-m", "-1"], "expected zero or more"),
        ("", "", ["--site", SITE, "--plot", "x.doc"], ".png"),
        ("", "", ["--site", SITE, "--calibrated", "--min-elevation-deg", "89"], "with 'elevation below 89°'"),
        ("BADARY", "BADRY", ["--site", SITE], "delays.csv: unknown station 'BADRY'"),
        ("CE3,BADARY", "0600+177,BADARY", ["--site", SITE], "any of 0600+177, CE3 could be the lander"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(command, tmp_path, old, new, arguments, message):
    path = table(tmp_path / "delays.csv", calibrated())
    path.write_text(path.read_text().replace(old, new))
    assert message in command("positioning", "lander", path, "-o", tmp_path / "out.json", *arguments).refusal()
    assert not (tmp_path / "out.json").exists()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Sh-Bj:", "Sh-Xx:", "'Sh-Xx' is not in the job"),
        ("delay: 1 ns", "delay: 1", "line 10"),
        ("every: 5 s", "every: 1 us", "limit of 5,000,000"),
        ("longitude: 40 deg", "longitude: 170 deg", "the Earth is below the horizon"),
        ("range: 1 m", "same_beam: 1 ps", "'second' under 'campaign'"),
    ],
)
def test_a_bad_campaign_is_refused(command, tmp_path, old, new, message):
    (job := tmp_path / "job.yaml").write_text((JOBS / "bias.yaml").read_text().replace(old, new))
    assert message in command("positioning", "simulate", job).refusal()
    assert list(tmp_path.iterdir()) == [job]


def test_help_does_not_wait_for_numpy():
    script = (
        "import sys, positioning.__main__ as m; from vlbicore.cli import run; run(m.app, ['lander', '--help'])"
    )
    script += "; sys.exit('numpy' in sys.modules)"
    done = subprocess.run([sys.executable, "-c", script], cwd=JOBS.parents[1], capture_output=True, text=True)
    assert done.returncode == 0
    assert "--constraint" in done.stdout


def test_the_examples_in_the_manual_run(tmp_path, monkeypatch):
    manual = (JOBS.parents[1] / "docs/positioning.md").read_text()
    campaign, script = (manual.split(f"```{kind}\n")[1].split("```")[0] for kind in ("yaml", "python"))
    (job := tmp_path / "job.yaml").write_text((JOBS / "bias.yaml").read_text().split("campaign:")[0] + campaign)
    assert Campaign(job).errors.range_bias_m == {"SH": 2}
    monkeypatch.chdir(tmp_path)
    table(tmp_path / "delays.csv", session())
    exec(script, names := {})
    assert math.dist(names["position"].site.position_m, LANDER.position_m) < 5


def test_a_baselines_bias_changes_its_sign_with_the_order_of_its_stations(tmp_path):
    text = (JOBS / "bias.yaml").read_text().replace("5 s", "10 min").replace("0.1 ns", "2 ns")
    (job := tmp_path / "job.yaml").write_text(text.replace("Sh-Ur", "Ur-Sh"))
    biases_s = Campaign(job).errors.delay_bias_s
    assert biases_s.pop("SH-UR") == -2e-9
