"""The Monte Carlo runs behind docs/studies. Run with -s to see the figures."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from positioning import Campaign, LanderOptions, PairOptions, RoverOptions, locate_lander, locate_pair, track_rover
from positioning.site import axes_at, frame_rotation

JOBS = Path(__file__).parents[1] / "data/positioning"
TRIALS = 200


def show(label, values):
    print(f"\n{label}: {np.array2string(np.asarray(values), precision=4, suppress_small=True)}", end="")


def rms(values):
    return np.sqrt(np.mean(np.square(values), axis=0))


def thinned(tmp_path, name, old, new):
    (path := tmp_path / name).write_text((JOBS / name).read_text().replace(old, new))
    return Campaign(path)


def locate(campaign, rows, **options):
    """The position, and its true error in the Mean-Earth frame."""
    truth = campaign.network.target("CE3")
    position = locate_lander(rows, campaign.network, truth, LanderOptions(**options))
    return position, np.subtract(position.site.position_m, truth.position_m)


def test_the_three_constraints_agree_on_an_ocel_day():
    campaign = Campaign(JOBS / "ocel09.yaml")
    turn, errors = frame_rotation(campaign.network, "mean-earth", "principal-axis"), {}
    for constraint, sigma in (("height", 0), ("radius", 0), ("earth-distance", 0), ("height", 10), ("none", 0)):
        position, error = locate(
            campaign, campaign.draw().observations, constraint=constraint, constraint_sigma_m=sigma
        )
        show(
            f"{constraint} ± {sigma}: σ of principal-axis x, y, z",
            np.sqrt(np.diag(turn @ position.covariance @ turn.T)),
        )
        show("true error", turn @ error)
        errors[constraint, sigma] = error
    assert np.linalg.norm(errors["height", 0] - errors["radius", 0]) < 1e-3
    assert np.linalg.norm(errors["height", 0] - errors["earth-distance", 0]) < 3


@pytest.mark.parametrize("station_share", [0, 0.97])
def test_the_errors_of_an_ocel_day_agree_with_its_covariance(station_share):
    """With 97%, triangles close to 0.3 ns, as in the real session."""
    campaign = Campaign(JOBS / "ocel09.yaml")
    nature, errors, sigmas = replace(campaign.errors, station_share=station_share), [], []
    turn = frame_rotation(campaign.network, "mean-earth", "principal-axis")
    for seed in range(TRIALS):
        position, error = locate(campaign, campaign.draw(seed, nature).observations)
        errors.append(turn @ error)
        sigmas.append(np.sqrt(np.diag(turn @ position.covariance @ turn.T)))
    show(
        f"share {station_share}: reported σ, true scatter, ratio",
        [rms(sigmas), rms(errors), rms(errors) / rms(sigmas)],
    )
    np.testing.assert_allclose(rms(errors), rms(sigmas), rtol=0.2)


def test_variance_components_give_less_scatter_than_equal_weights(tmp_path):
    """The trials take one delay in fifty, which makes both scatters √50 times as large."""
    campaign = thinned(tmp_path, "helmert.yaml", "every: 5 s", "every: 250 s")
    to_local, scatter = axes_at(campaign.network.target("CE3")), {}
    for weights in ("equal", "helmert"):
        draws = (campaign.draw(seed).observations for seed in range(TRIALS))
        errors = [locate(campaign, rows, calibrated=True, weights=weights)[1] for rows in draws]
        scatter[weights] = rms(np.array(errors) @ to_local.T)[:2]
        show(f"{weights}: scatter east and north", scatter[weights])
    assert (scatter["helmert"] < scatter["equal"]).all()


def test_a_delay_bias_moves_the_lander_in_proportion():
    campaign = Campaign(JOBS / "bias.yaml")
    to_local = axes_at(campaign.network.target("CE3"))
    for minutes in (5, 10, 20, 30):
        shifts = []
        for factor in (1, 2, 5, 10):
            biases = {name: factor * bias for name, bias in campaign.errors.delay_bias_s.items()}
            rows = campaign.draw(errors=replace(campaign.errors, noise=0, delay_bias_s=biases)).observations
            position, error = locate(
                campaign, rows.where(rows.seconds < 60 * minutes), calibrated=True, constraint="none"
            )
            shifts.append(to_local @ error)
            if factor == 1:
                show(f"{minutes} min: σ east, north, up", np.sqrt(np.diag(position.local_covariance)))
        show("shift for 0.1, 0.2, 0.5 and 1 ns", shifts)
        np.testing.assert_allclose(shifts, np.outer([1, 2, 5, 10], shifts[0]), rtol=0.02)


@pytest.mark.parametrize("length_m", [None, 0.621])
def test_the_errors_of_an_antenna_pair_agree_with_its_covariance(tmp_path, length_m):
    """The trials take one delay in ten, with the noise of their mean."""

    def fit(campaign, seed):
        draw, options = campaign.draw(seed), PairOptions(length_m=length_m)
        pair = locate_pair(draw.observations, campaign.network, campaign.network.target("CE3"), options)
        return pair, pair.vector_m - draw.second_m[0], np.sqrt(np.diag(pair.covariance))

    pair, error, sigma = fit(Campaign(JOBS / "pair.yaml"), None)
    show(f"length {length_m}: vector, error, σ", [pair.vector_m, error, sigma])
    show("length, and WRMS in ps", [np.linalg.norm(pair.vector_m), 1e12 * pair.fit.wrms()["same-beam"]])
    campaign = thinned(
        tmp_path, "pair.yaml", "1 s, measure: {same_beam: 0.225", "10 s, measure: {same_beam: 0.0712"
    )
    errors, sigmas = zip(*(fit(campaign, seed)[1:] for seed in range(TRIALS // 2)), strict=True)
    show("true scatter over reported σ", rms(errors) / rms(sigmas))
    np.testing.assert_allclose(rms(errors), rms(sigmas), rtol=0.2)


def test_the_errors_of_a_rover_agree_with_its_filter(tmp_path):
    campaign = thinned(tmp_path, "rover.yaml", "every: 10 s", "every: 30 s")
    second, errors, sigmas, chi2 = campaign.settings.second, [], [], []
    drives = [f"{drive.start},{drive.start + drive.duration}" for drive in second.drives]
    for seed in range(TRIALS // 2):
        draw = campaign.draw(seed)
        start = draw.second_m[0] + np.random.default_rng(TRIALS + seed).normal(0, 0.3, 3)
        options = RoverOptions(start=",".join(map(str, start)), start_sigma_m=0.3, drive=drives)
        track = track_rover(draw.observations, campaign.network, campaign.network.target("CE3"), options)
        error = track.states[:, :3] - draw.second_m[np.unique(draw.observations.seconds, return_index=True)[1]]
        covariance = track.covariances[:, :3, :3]
        errors.append(error)
        sigmas.append(np.sqrt(np.einsum("tii->ti", covariance)))
        chi2.append(np.einsum("ti,tij,tj->t", error, np.linalg.inv(covariance), error) / 3)
    for epoch in (59, 99, 139, 179):  # the end of each stop
        show(f"epoch {epoch}: reported σ, true scatter", [rms(sigmas)[epoch], rms(errors)[epoch]])
        np.testing.assert_allclose(rms(errors)[epoch], rms(sigmas)[epoch], rtol=0.2)
    means = [np.mean(np.array(chi2)[:, when]) for when in (track.driving, ~track.driving)]
    show("χ² for each degree of freedom, driving and standing", means)
    np.testing.assert_allclose(np.sqrt(means), 1, rtol=0.2)
