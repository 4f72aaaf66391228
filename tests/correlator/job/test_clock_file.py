"""`--clocks`, `--scan` and `--station`."""

import pytest

from correlator import load_job, read_visibilities, simulate_recordings
from tests.simulated import QUASAR, TONES_HZ, job_text
from vlbicore import InputError

STATIONS = {"Bd": {"clock": {"offset": "3 us"}}, "On": {"clock": {"offset": "5 us"}}, "Wz": {}}


def write_job(folder, scans=3):
    (folder / "job.yaml").write_text(job_text([QUASAR] * scans, 0.02, tones_hz=TONES_HZ[:1], stations=STATIONS))
    return folder / "job.yaml"


def test_the_file_replaces_the_clocks_that_it_has_from_each_break_on(tmp_path):
    (tmp_path / "clocks.yaml").write_text("""
clocks:
  on:
    - {offset: 1 us, rate: 1e-9, epoch: 2016-01-20T17:10:20}
    - {offset: -2 us, from: 2016-01-20T17:10:31.01}
""")
    job = load_job(write_job(tmp_path), clocks=tmp_path / "clocks.yaml")
    found = [float(scan.receivers[1].clock(time_s)) for scan in job.scans[:2] for time_s in (0, 0.02)]
    assert found == pytest.approx([1.01e-6, 1.01002e-6, 1.011e-6, -2e-6], abs=1e-15)
    assert job.scans[0].receivers[0].clock(0) == 3e-6


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("On: {offset: 1 us, rate: 1e-12}", "line 2: a clock of On has a rate; expected the 'epoch'"),
        ("On: {offset: 1}", "expected a value such as '1.2 us'"),
        ("On: {}", "has no 'offset'"),
        ("On: [{offset: 1 us}, {offset: 2 us}]", "a later 'from'"),
        ("Onn: {offset: 1 us}", "did you mean 'ON'"),
        ("On: {offset: 2 h}", "check its clock"),
    ],
)
def test_a_clock_that_could_be_misread_is_refused(tmp_path, line, words):
    (tmp_path / "clocks.yaml").write_text(f"clocks:\n  {line}\n")
    with pytest.raises(InputError) as refusal:
        load_job(write_job(tmp_path), clocks=tmp_path / "clocks.yaml")
    assert words in str(refusal.value)


def test_a_choice_of_scans_and_stations_gives_the_same_visibilities(tmp_path, command):
    job = write_job(tmp_path)
    assert command("correlator", job).status == 0
    chosen = command("correlator", job, "--scan", "no000[23]", "--station", "wz,ON", "-o", tmp_path / "some.h5")
    assert chosen.status == 0
    whole = read_visibilities(tmp_path / "job.h5")[1]
    first, _ = read_visibilities(tmp_path / "some.h5")
    assert (first.name, first.stations) == ("No0002", ("ON", "WZ"))
    assert first.bands[0].vis[:, 0] == pytest.approx(
        whole.bands[0].vis[:, whole.baselines.index((1, 2))], abs=1e-6
    )
    assert "did you mean 'No0003'" in command("correlator", job, "--scan", "No003", "--overwrite").refusal()


def test_a_scan_that_is_added_leaves_the_others_recordings_as_they_are(tmp_path):
    folder = simulate_recordings(write_job(tmp_path, 2)).truth.parent
    before = {path: path.stat().st_mtime_ns for path in folder.glob("*.vdif")}
    simulate_recordings(write_job(tmp_path, 3))
    assert before == {path: path.stat().st_mtime_ns for path in before}
    assert len(list(folder.glob("*.vdif"))) == 9


@pytest.mark.parametrize(("until", "is_known"), [("30.011", True), ("30.009", False)])
def test_a_clock_is_known_in_a_scan_if_it_is_at_its_middle(tmp_path, until, is_known):
    (tmp_path / "clocks.yaml").write_text(f"clocks:\n  On: {{offset: 1 us, until: 2016-01-20T17:10:{until}}}\n")
    job = load_job(write_job(tmp_path, 1), clocks=tmp_path / "clocks.yaml")
    assert job.scans[0].receivers[1].clock_is_known == is_known
