import csv
import re

import pytest
from matplotlib.image import imread

from fringefit import read_delays
from tests.simulated import QUASAR, simulate_and_correlate

DESIGNED_COLUMNS = """scan source station1 station2 band product epoch mode status snr amplitude residual_delay_s
    delay_error_s residual_rate rate_error phase_deg reference_frequency_hz ambiguity_s total_delay_s total_rate"""


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    stations = {"Bd": {}, "On": {}, "=<b>$W$": {"site": "Wz"}}
    truth = {QUASAR: {"correlation": 0.1}}
    return simulate_and_correlate(tmp_path_factory.mktemp("run"), [QUASAR, "CE3"], 0.1, truth, stations=stations)


def test_table_has_the_designed_columns_and_keeps_names_as_text(run, command, tmp_path):
    outcome = command(
        "fringefit", run.output, "-o", tmp_path / "d.csv", "--truth", run.job.parent / "job.sim/truth.json"
    )
    assert outcome.status == 0
    assert all(word in outcome.out for word in ("truth ns", "Closures", f"Wrote {tmp_path / 'd.csv'}"))
    header, *rows = csv.reader((tmp_path / "d.csv").read_text().splitlines())
    assert header[:20] == DESIGNED_COLUMNS.split()
    assert len(rows) == 6
    assert rows[1][3] == "'=<B>$W$"
    assert read_delays(tmp_path / "d.csv")[1].station2 == "=<B>$W$"


def test_plots_have_a_page_for_each_fringe_and_an_index(run, command, tmp_path):
    arguments = ("fringefit", run.output, "-o", tmp_path / "d.csv", "--plots", tmp_path / "plots")
    assert command(*arguments).status == 0
    index = (tmp_path / "plots" / "index.html").read_text()
    links = re.findall(r'(?:href|src)="([^"]+)"', index)
    assert len(links) == 7
    assert all(imread(tmp_path / "plots" / link.replace("%2B", "+")).std() > 0.05 for link in links)
    assert "<B>" not in index
    (tmp_path / "d.csv").unlink()
    assert "--overwrite" in command(*arguments).refusal()


def test_phase_mode_lists_arcs(run, command, tmp_path):
    outcome = command("fringefit", run.output, "-o", tmp_path / "d.csv", "--mode", "phase")
    assert "Arcs of connected phase" in outcome.out
    assert len(read_delays(tmp_path / "d.csv")) == 3 * 8


@pytest.mark.parametrize(("suffix", "word"), [(".tdm", "CCSDS_TDM_VERS"), (".ngs", "$END")])
def test_other_formats_follow_the_ending(command, tmp_path, suffix, word):
    own = simulate_and_correlate(tmp_path, [QUASAR], 0.05, {QUASAR: {"correlation": 0.1}})
    assert command("fringefit", own.output, "-o", tmp_path / f"d{suffix}").status == 0
    assert word in (tmp_path / f"d{suffix}").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--mode", "dorr"], "did you mean 'dor'"),
        (["--pcal", "on"], "expected one of auto"),
        (["--tones", "8450.75;8470"], "--tones"),
        (["--tones", "2200"], "no tone lies in a band"),
        (["--mask", "8450"], "LOW:HIGH"),
        (["--control", "absent.cf"], "absent.cf: no such file"),
        (["--mode", "dor", "--second", "8496"], "phase mode"),
        (["--signal", "9000"], "none of the bands"),
        (["--colour"], "--colour"),
    ],
)
def test_bad_options_are_refused_and_write_nothing(run, command, tmp_path, arguments, message):
    assert message in command("fringefit", run.output, "-o", tmp_path / "d.csv", *arguments).refusal()
    assert not list(tmp_path.iterdir())


def test_existing_output_is_kept(run, command, tmp_path):
    (tmp_path / "d.csv").write_text("mine")
    assert "--overwrite" in command("fringefit", run.output, "-o", tmp_path / "d.csv").refusal()
    assert (tmp_path / "d.csv").read_text() == "mine"


def test_dor_mode_without_tones_says_how_to_give_them(command, tmp_path):
    own = simulate_and_correlate(tmp_path, [QUASAR], 0.01)
    assert "--tones" in command("fringefit", own.output, "--mode", "dor").refusal()
