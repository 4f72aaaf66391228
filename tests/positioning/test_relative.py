from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from delaymodel import baseline_delays
from positioning import Campaign, PairOptions, RoverOptions, locate_pair, track_rover
from positioning.adjust import UndeterminedError
from positioning.observations import Observations
from positioning.relative.kalman import RoverFilter
from positioning.report.relative import pair_record
from positioning.site import moved
from tests.positioning.scenes import JOBS, LANDER, NETWORK, START, spoiled

CYCLE = 1 / 8489.25e6
VECTOR = np.array([0.4817, -0.2478, -0.3037])


def differences(vector, seconds, turns=0):
    """Straight from two runs of the delay model."""
    ends = [NETWORK.station(name, START) for name in ("Bd", "Wz")]
    first, second = (
        baseline_delays(NETWORK.model, *ends, site, START, seconds).delay_s
        for site in (LANDER, moved(LANDER, vector))
    )
    noise = np.random.default_rng(1).normal(0, 0.225e-12, len(seconds))
    return Observations.of(
        START, seconds, kind="same-beam", source="CE3", station1="Bd", station2="Wz", sigma=0.225e-12,
        value=second - first + noise + turns * CYCLE, ambiguity=CYCLE, arc=np.where(seconds < 50_000, "1", "2"),
    )  # fmt: skip


def two_days(vector, turns=(3, -11)):
    seconds = np.r_[0:14_400:120, 86_400:100_800:120].astype(float)
    return differences(vector, seconds, np.where(seconds < 50_000, *turns))


def miss(pair, truth):
    error = pair.vector_m - truth
    return np.sqrt(error @ np.linalg.pinv(pair.covariance, rcond=1e-9, hermitian=True) @ error)


@pytest.mark.parametrize("vector", [VECTOR, np.array([900.0, 400.0, -30.0])], ids=["0.6 m", "1 km"])
def test_the_vector_and_its_whole_cycles_are_found(vector, caplog):
    pair = locate_pair(two_days(vector), NETWORK, LANDER)
    assert "not clearly whole" not in caplog.text
    variance = np.linalg.norm(np.linalg.cholesky(pair.covariance).T @ pair.vector_m) ** 2 / np.sum(
        pair.vector_m**2
    )
    assert pair_record(pair, NETWORK)["length_sigma_m"] == pytest.approx(np.sqrt(variance))
    assert pair.fit.solution.vector(pair.ambiguities).tolist() == [3, -11]
    assert miss(pair, vector) < 4
    assert np.linalg.norm(pair.vector_m - vector) < 0.1


def test_a_known_length_is_kept_and_helps():
    rows, length = two_days(VECTOR), np.linalg.norm(VECTOR)
    free = locate_pair(rows, NETWORK, LANDER)
    held = locate_pair(rows, NETWORK, LANDER, PairOptions(length_m=length, vector="0.4,-0.3,-0.3"))
    assert np.linalg.norm(held.vector_m) == pytest.approx(length, abs=1e-6)
    assert np.trace(held.covariance) < np.trace(free.covariance)
    assert miss(held, VECTOR) < 4


@pytest.mark.parametrize("turns", [(3.4, -10.6), (3, -10.6), (3.4, -11)])
def test_an_offset_that_is_no_whole_cycle_leaves_all_ambiguities_free(caplog, turns):
    pair = locate_pair(two_days(VECTOR, turns), NETWORK, LANDER)
    assert "2 of 2 ambiguities are not clearly whole" in caplog.text
    assert miss(pair, VECTOR) < 4


def test_a_few_seconds_on_one_baseline_are_reported_as_too_little():
    with pytest.raises(UndeterminedError):
        locate_pair(differences(VECTOR, np.arange(10.0)), NETWORK, LANDER)


@pytest.fixture(scope="module")
def campaign(tmp_path_factory):
    (path := tmp_path_factory.mktemp("rover") / "job.yaml").write_text(
        (JOBS / "rover.yaml").read_text().replace("every: 10 s", "every: 60 s")
    )
    return Campaign(path)


def rover_errors(campaign, seed, change=lambda rows: rows, announced=True):
    """The track, and its true errors as χ² for three degrees of freedom."""
    second, draw = campaign.settings.second, campaign.draw(seed)
    start = np.array([second.east, second.north, second.up]) + np.random.default_rng(seed).normal(0, 0.3, 3)
    drives = [f"{drive.start},{drive.start + drive.duration}" for drive in second.drives]
    options = RoverOptions(
        start=",".join(map(str, start)), start_sigma_m=0.3, drive=drives if announced else drives[:1]
    )
    track = track_rover(change(draw.observations), campaign.network, campaign.network.target("CE3"), options)
    errors = track.states[:, :3] - draw.second_m[np.unique(draw.observations.seconds, return_index=True)[1]]
    return track, errors, np.einsum("ti,tij,tj->t", errors, np.linalg.inv(track.covariances[:, :3, :3]), errors)


def test_a_rovers_errors_follow_the_filters_covariance(campaign):
    runs = [rover_errors(campaign, seed) for seed in range(8)]
    low, high = stats.chi2.interval(0.999, 3 * len(runs))
    for epoch in (20, 52, -1):  # before the first drive, in the second, and at the end
        assert low < sum(chi2[epoch] for _, _, chi2 in runs) < high
    track, errors, _ = runs[0]
    assert track.fixed_arcs == track.arcs == 6
    assert not track.states[~track.driving, 3:].any()
    assert np.abs(errors).max() < 8 < np.linalg.norm(track.states[-1, :3] - track.states[0, :3])


def test_an_outlier_and_a_cycle_slip_do_not_move_the_rover(campaign):
    def damage(rows):
        slipped = (rows.kind == "same-beam") & (rows.baseline == "KM-UR") & (rows.seconds > 2500)
        return spoiled(spoiled(rows, slipped, 1 / 8470e6), 100, 1e-10)

    clean, (track, errors, _) = rover_errors(campaign, 1)[1], rover_errors(campaign, 1, damage)
    assert track.observations.reason[100] == "outlier"
    assert np.nanmax(track.observations.ambiguity) == pytest.approx(1 / 8470e6, rel=1e-9, abs=0)
    assert (~track.observations.good).sum() < 10
    assert np.abs(errors - clean).max() < 0.3


def test_a_drive_that_was_not_announced_is_noticed_and_followed(campaign, caplog):
    _, errors, chi2 = rover_errors(campaign, 1, announced=False)
    assert "moved unexpectedly" in caplog.text
    assert chi2[-1] < 20
    assert np.linalg.norm(errors[-1]) < 5


def test_without_ambiguities_no_start_is_needed(campaign):
    rows = campaign.flawless.where(campaign.flawless.seconds < 1500)
    rows = replace(rows, ambiguity=np.full(len(rows), np.nan))
    options = RoverOptions(drive=["2013-12-22T00:00,2013-12-22T00:01"], start_sigma_m=1000)
    track = track_rover(rows, campaign.network, campaign.network.target("CE3"), options)
    np.testing.assert_allclose(track.states[-1, :3], [2, 9, 0], atol=0.05)


@pytest.mark.parametrize(("start_sigma_m", "is_named"), [(50, True), (1e5, False)])
def test_a_rover_that_keeps_half_the_error_of_its_start_is_pointed_out(campaign, caplog, start_sigma_m, is_named):
    """Unknown cycles and ten minutes of the Earth's turning tell little, but more than nothing."""
    rows = campaign.flawless.where(campaign.flawless.seconds < 600)
    options = RoverOptions(drive=["2013-12-22T00:00,2013-12-22T00:01"], start_sigma_m=start_sigma_m)
    track_rover(rows, campaign.network, campaign.network.target("CE3"), options)
    assert ("hardly determine" in caplog.text) == is_named


def test_a_length_that_the_delays_contradict_is_pointed_out(caplog):
    locate_pair(two_days(VECTOR), NETWORK, LANDER, PairOptions(length_m=3))
    assert "check --length-m" in caplog.text


@pytest.mark.parametrize(("ratio", "is_named"), [(1.6, True), (1.9, False)])
def test_a_vector_that_keeps_half_the_error_of_its_prior_is_pointed_out(caplog, ratio, is_named):
    """That is so if the prior is under √3 times the error of the observations alone."""
    rows = replace(two_days(np.zeros(3), (0, 0)), ambiguity=np.full(240, np.nan))
    alone_m = np.sqrt(np.linalg.eigvalsh(locate_pair(rows, NETWORK, LANDER).covariance)[-1])
    locate_pair(rows, NETWORK, LANDER, PairOptions(vector_sigma_m=ratio * alone_m))
    assert ("only the prior" in caplog.text) == is_named


def test_a_driving_rover_moves_by_its_velocity_times_the_time():
    rover = RoverFilter(np.array([1.0, 2.0, 0.0]), RoverOptions(start_sigma_m=3, speed_m_s=0.05, wander_m_s=0))
    rover.state[3:] = 0.03, -0.04, 0.0
    rover.advance(100, driving=True)
    assert rover.state[:3] == pytest.approx([4, -2, 0])
    assert rover.covariance[0, 0] == pytest.approx(3**2 + (0.05 * 100) ** 2)
