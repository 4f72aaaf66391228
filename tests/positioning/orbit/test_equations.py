"""The equations of one arc, and what a fit is given, for an orbit that is known."""

from contextlib import nullcontext
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from delaymodel import Spacecraft
from fringefit.observables.ramps import Carrier, Ramps
from positioning import EditOptions
from positioning.adjust import DivergenceError
from positioning.observations import Observations
from positioning.orbit import determine, fit
from positioning.orbit.equations import STATE, ArcModel, with_spacecraft
from positioning.orbit.forces import Forces
from positioning.orbit.job import OrbitJob
from positioning.orbit.schema import EstimateEntry
from positioning.orbit.state import OrbitState, tdb_of
from positioning.orbit.trajectory import propagate
from positioning.prediction import predict
from tests.fringefit.tdms import saved, segment
from tests.numeric import near
from tests.positioning.orbit.jobs import ORBIT
from tests.positioning.scenes import NETWORK, START, spoiled

TRUTH = OrbitState(tdb_of(START, -20.0), "moon", np.array([2e6, 0, 0, 0, 1000, 1200]))
NO_CHANGE = dict.fromkeys(STATE, 0.0) | {"radiation": 1.3}


def flawless(seconds, **columns):
    """The rows, their prediction, and the true path."""
    path = propagate(TRUTH, Forces(), tdb_of(START, 500.0))
    rows = Observations.of(START, seconds, sigma=1.0, **columns)
    prediction = predict(rows, with_spacecraft(NETWORK, Spacecraft("SC", [path])))
    return replace(rows, value=prediction.value), prediction, path


def test_true_orbit_leaves_no_residual_beyond_a_ranges_modulus_also_in_a_long_count():
    rows, _, _ = flawless(
        [0, 100], kind=["range", "frequency"], path=["round trip", "one way"], count_s=[0, 120],
        ambiguity=[1e5, np.nan], carrier=[None, Carrier(Ramps.of([(START, 8e9)]))],
        source="SC", station1="WETTZELL", station2="WETTZELL",
    )  # fmt: skip
    model = ArcModel(spoiled(rows, 0, 7 - 3e5), NETWORK, "SC", TRUTH, Forces(), [], NO_CHANGE)
    parameters = model.parameters(EstimateEntry())
    values = {parameter.name: parameter.value for parameter in parameters}
    assert model.equations(values, rows.sigma).residual == pytest.approx([7, 0], abs=1e-3)
    assert parameters[0].largest_sigma == 1e4  # half a percent of the distance from the Moon


def test_station_in_orbit_has_the_partials_of_the_time_at_which_the_wavefront_reaches_it():
    """That is over a second from when it passes the geocentre, and a velocity error has that long to act."""
    rows, _, path = flawless(
        [0, 0, 0], source="0507+179", station1=["SC", "WETTZELL", "SC"], station2=["WETTZELL", "SC", "WETTZELL"],
        at_station=[False, False, True],
    )  # fmt: skip
    model = ArcModel(rows, NETWORK, "SC", TRUTH, Forces(), [], NO_CHANGE)
    values = {parameter.name: parameter.value for parameter in model.parameters(EstimateEntry())}
    design = model.equations(values, rows.sigma).partials[0].matrix
    network = with_spacecraft(NETWORK, Spacecraft("SC", [path]))
    arrival_s = network.model.arrivals([network.station("SC", START)], network.target("0507+179"), START).total_s[
        0, 0
    ]
    assert design[:, 3] / design[:, 0] == pytest.approx([20 + arrival_s, 20 + arrival_s, 20], abs=0.025)


@pytest.mark.parametrize(("sigmas", "is_refused"), [(990, False), (1010, True)])
def test_fit_whose_residuals_stay_at_a_thousand_errors_has_not_converged(sigmas, is_refused):
    solution = SimpleNamespace(residual=sigmas * np.array([2.0, -2]), sigma=np.full(2, 2.0), used=np.ones(2, bool))
    with pytest.raises(DivergenceError) if is_refused else nullcontext():
        fit._check_scatter(solution)


def test_first_guess_is_flown_from_the_known_state_that_is_nearest_in_time():
    states = TRUTH.vector + np.outer([0, 1e3, 2e3], np.eye(6)[0])
    table = SimpleNamespace(tdb=tdb_of(START, np.array([0.0, 100, 200])), centre="moon", states=states)
    orbit = SimpleNamespace(arcs=[], case=SimpleNamespace(forces=Forces()))
    guess = determine._a_priori(SimpleNamespace(known=[table], manoeuvres=[]), orbit, tdb_of(START, 101.0))
    assert guess.vector[0] == pytest.approx(2e6 + 1e3, abs=1)


def test_job_of_real_observations_has_the_usual_turbulence_and_its_transmitters_frequency(tmp_path):
    records = [("RECEIVE_FREQ_1", START, 8.47e9 + 5)]
    tdm = saved(tmp_path, segment(["Wz", "CE2"], records, mode="SEQUENTIAL", path="2,1"))
    (tmp_path / "job.yaml").write_text(f"{ORBIT}observations: {tdm.name}\ntransmit_frequency: 8470 MHz\n")
    job = OrbitJob(tmp_path / "job.yaml")
    assert job.case().settings.rate_troposphere == near(1e-12 * EditOptions().rate_troposphere_ps_s)
    assert job.observations()[0].value == pytest.approx([5])
