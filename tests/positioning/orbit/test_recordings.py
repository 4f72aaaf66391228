import re

from tests.positioning.orbit.recordings import EXAMPLE, delays_of, prepare, sigmas_from_truth


def test_an_orbiter_correlated_200_m_wrong_gives_the_delays_of_its_true_orbit(tmp_path):
    prepare(tmp_path)
    one_scan = re.sub(r".*T14:[1245]5:00.*\n", "", (EXAMPLE / "job.yaml").read_text())
    delays = delays_of(tmp_path, "job", one_scan.replace("duration: 2 s", "duration: 1 s"))
    assert [row.status for row in delays] == ["ok"] * 6
    assert max(abs(row.residual_delay_s) / row.delay_error_s for row in delays) > 30
    assert sigmas_from_truth(tmp_path, delays).max() < 4
