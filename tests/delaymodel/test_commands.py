import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from delaymodel import DelayModel, Terms, read_im
from tests.delaymodel.scenes import BLQ, EPOCH, JOB, LANDER, PS, calc_text, evaluate, ionex_text, stations, worst

ROOT = Path(__file__).parents[2]


def delays(path):
    return evaluate(read_im(path).scans[0].centres[0], "delay", EPOCH, [0.0])


def test_the_example_job_gives_an_im_file_with_all_that_mpifxcorr_reads(command, tmp_path):
    outcome = command("delaymodel", ROOT / "data" / "job.yaml", "-o", tmp_path / "out.im")
    assert (outcome.status, outcome.err) == (0, "")
    assert outcome.out.endswith(f"Wrote {tmp_path / 'out.im'}\n")
    for key in ("DELAY (us)", "DRY (us)", "WET (us)", "AZ", "EL GEOM", "U (m)", "V (m)", "W (m)"):
        assert f"\nSRC 1 ANT 3 {key}:" in (tmp_path / "out.im").read_text()


def test_an_existing_output_is_replaced_only_on_request(command, save):
    job, output = save("job.yaml", JOB), save("job.im", "old")
    assert "--overwrite" in command("delaymodel", job).refusal()
    assert "is an input" in command("delaymodel", job, "-o", job, "--overwrite").refusal()
    assert output.read_text() == "old"
    assert command("delaymodel", job, "--overwrite").status == 0
    assert worst(delays(output) + DelayModel().arrivals(stations("Bd On"), LANDER, EPOCH).total_s) < 0.1 * PS


def test_a_station_counts_as_up_if_it_is_so_in_mid_scan(command, save):
    """The source sets at Wettzell at about 03:45."""
    text = "stations: {Wz: {}, Bd: {}}\nscans: [{source: 0507+179, start: 2016-01-21T03:20:00, duration: 40 min}]"
    assert " 1 of 2 " in command("delaymodel", save("job.yaml", text)).out


def test_options_change_the_model(command, save):
    job = save("job.yaml", JOB.replace("source: CE3", "source: 0507+179") + "model: {conventions: calc}\n")
    options = ["--with", "subdaily-eop", "--without", "dry,wet", "--near-field", "Duev", "--site", "-44,20,-2640"]
    assert command("delaymodel", job, *options).status == 0
    terms = replace(Terms.calc(), subdaily_eop=True, dry=False, wet=False, near_field="duev")
    direct = DelayModel(terms=terms).arrivals(stations("Bd On"), LANDER.from_degrees("X", -44, 20, -2640), EPOCH)
    assert worst(delays(job.with_suffix(".im")) + direct.total_s) < 0.1 * PS


def test_a_blq_file_silences_the_warning_about_loading(command, save):
    job = save("job.yaml", JOB.replace("On: {}", "Jm: {position: [-2872729.4, 3331441.4, 4603068.3]}"))
    assert "JM has no ocean loading" in command("delaymodel", job).err
    before = delays(job.with_suffix(".im"))
    assert command("delaymodel", "--blq", save("a.blq", BLQ), job, "--overwrite").err == ""
    assert 0.5 * PS < worst(delays(job.with_suffix(".im")) - before) < 70 * PS


def test_terms_lists_sizes_with_their_signs(command, save):
    job = save("job.calc", calc_text())
    outcome = command("delaymodel", "terms", job, "--scan", "1", "--ionex", save("maps", ionex_text()))
    rows = {line.rsplit(maxsplit=4)[0]: line.split()[-4:] for line in outcome.out.splitlines()[3:] if line}
    assert (rows["solid_tide"][0], rows["subdaily_eop"][0]) == ("yes", "no")
    # Wettzell has the source at 40.4 degrees, and 20 TECU overhead are 381 ps at 8.4 GHz.
    assert float(rows["axis_offset"][3]) == pytest.approx(-0.5 / 299_792_458 / PS * 0.7615, rel=0.01)
    assert float(rows["ionosphere, group at 8400 MHz"][3]) == pytest.approx(381 * 1.42, rel=0.01)
    assert float(rows["ionosphere, phase at 8400 MHz"][3]) == pytest.approx(-381 * 1.42, rel=0.01)


def test_terms_leaves_out_stations_that_cannot_see_the_source(command, save):
    outcome = command("delaymodel", "terms", save("job.yaml", JOB.replace("On: {}", "Ho: {}")))
    assert "below the horizon at HO" in outcome.err
    assert outcome.out.splitlines()[1].endswith("BD")
    hidden = save("hidden.yaml", JOB.replace("source: CE3", "source: 0637-752"))
    assert "below the horizon at every station" in command("delaymodel", "terms", hidden).refusal()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--with", "tides"], "unknown term 'tides'"),
        (["--with", "dry", "--without", "dry"], "both on and off"),
        (["--near-field", "dueff"], "expected one of light-time"),
        (["--site", "44,340"], "LAT,LON,HEIGHT"),
        (["--ephemeris", "lost.bsp"], "lost.bsp: no such file"),
        (["--colour"], "--help"),
        (["terms", "--scan", "2"], "has no scan '2'"),
        (["terms", "--frequency", "8.4e9"], "MHz"),
    ],
)
def test_a_bad_option_gives_one_message_and_no_file(command, save, arguments, message):
    job = save("job.yaml", JOB)
    assert message in command("delaymodel", *arguments, job).refusal()
    assert list(job.parent.iterdir()) == [job]


def test_a_job_that_cannot_be_computed_gives_one_message_and_no_file(command, save, tmp_path):
    job = save("job.yaml", JOB.replace("2016", "2096"))
    assert command("delaymodel", job).refusal().startswith(f"error: {job}: 2096-01-20 is outside the EOP table")
    assert "no such file" in command("delaymodel", tmp_path / "lost.calc").refusal()
    assert ".yaml" in command("delaymodel", tmp_path / "job.txt").refusal()
    assert list(tmp_path.iterdir()) == [job]


def test_help_does_not_import_numpy():
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "delaymodel", "--help"],
        capture_output=True,
        text=True,
        cwd=ROOT,
    )
    assert "terms" in run.stdout
    assert " numpy\n" not in run.stderr


def test_a_v2d_gives_the_delays_of_vex2difx_and_difxcalc(command, reference, tmp_path):
    folder = reference / "difx" / "quasar"
    assert command("delaymodel", folder / "quasar.v2d", "-o", tmp_path / "out.im").status == 0
    ours, theirs = (read_im(path) for path in (tmp_path / "out.im", folder / "quasar_1.im"))
    assert ours.scans[0].pointing.stations == theirs.scans[0].pointing.stations
    one, other = (evaluate(table.scans[0].centres[0], "delay", theirs.start, [0, 2]) for table in (ours, theirs))
    assert worst(one - other) < 5 * PS
