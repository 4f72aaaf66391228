"""Small steps of prediction, orbits and simulation that whole fits hardly feel."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from delaymodel.constants import GM, C
from delaymodel.interface import default_ephemeris
from fringefit.observables.ramps import Carrier, Ramps
from positioning import downlink, prediction
from positioning.inputs.rows import from_delays, to_delays
from positioning.options import RoverOptions
from positioning.orbit import arcs, tables
from positioning.orbit.equations import _station_partials
from positioning.orbit.forces import Forces, Motion
from positioning.orbit.formats.load import _normalise
from positioning.orbit.gravity import built_in_moon
from positioning.orbit.manoeuvres import Manoeuvre, fly
from positioning.orbit.state import OrbitState, tdb_of
from positioning.orbit.trajectory import ImpactError, propagate
from positioning.oscillator import Oscillators
from positioning.prediction import Prediction, predict
from positioning.relative import rover
from positioning.relative.kalman import RoverFilter
from positioning.simulate.orbit import Simulation
from positioning.simulate.rover import rover_path
from positioning.site import SiteModel, moved
from tests.fringefit.rows import row_at
from tests.numeric import near
from tests.positioning.scenes import LANDER, NETWORK, START
from tests.positioning.test_formulas import rows_at, simulated

ENDS = {"source": "CE3", "station1": "BADARY", "station2": "WETTZELL"}
STEADY = Carrier(Ramps.of([(START, 8e9)]))


def test_clock_loses_by_the_potential_less_its_uniform_part_and_by_its_speed():
    bodies = {"sun": np.array([[1.5e11, 0, 0]]), "moon": np.array([[0, 3.8e8, 0]])}
    earth = SimpleNamespace(body=lambda name: (bodies[name],))
    offset = np.array([[3e7, 2e7, 0]])
    tides = 0
    for name, (body,) in bodies.items():
        cosine = offset[0] @ body / (np.linalg.norm(offset) * np.linalg.norm(body))
        terms = (np.linalg.norm(offset) / np.linalg.norm(body)) ** np.arange(12) * (np.arange(12) > 1)
        tides += GM[name] / np.linalg.norm(body) * np.polynomial.legendre.legval(cosine, terms)
    gain = downlink._clock_gain(earth, offset, np.array([[0, 0, 3e3]]))
    assert (6.969290134e-10 - gain) * C**2 - GM["earth"] / np.linalg.norm(offset) - 4.5e6 == near(
        [tides], rel=1e-5
    )


def test_range_units_count_the_cycles_between_the_transmitter_and_the_receivers_electronics():
    carrier = Carrier(Ramps.of([(START, 7e9)], [(START, 100.0)]), lead_s=0.25, lag_s=0.125)
    cycles = 100 * (50.125**2 - 47.75**2) / 2
    found = prediction._ramps_m(rows_at([50], kind="range", carrier=carrier), np.array([C]))
    assert found == near([cycles / 7e9 * C / 2])


def test_row_tagged_at_transmission_is_the_row_tagged_a_round_trip_later():
    sent = predict(rows_at([100], kind="range", at_transmission=True, **ENDS), NETWORK)
    received = predict(rows_at(100 + 2 * sent.value / C, kind="range", **ENDS), NETWORK)
    assert sent.value == pytest.approx(received.value, abs=1e-4)


def test_differenced_range_has_the_partials_of_a_delay():
    delay = predict(rows_at([100], **ENDS), NETWORK)
    ranges = predict(rows_at([100], kind="range", path="difference", **ENDS), NETWORK)
    for name in ("value", "by_target", "by_station", "by_wet", "by_eop"):
        expected = C * getattr(delay, name)
        assert getattr(ranges, name) == pytest.approx(expected, abs=2e-3 * np.abs(expected).max())
    assert np.r_[ranges.elevation_rad, ranges.azimuth_rad] == near(
        np.r_[delay.elevation_rad, delay.azimuth_rad], 1e-4
    )


def test_rates_partials_are_the_slopes_of_the_delays_and_a_frequencys_are_a_range_rates():
    delays = predict(rows_at([98, 102], **ENDS), NETWORK)
    rate = predict(rows_at([100], kind="rate", **ENDS), NETWORK)
    for name in ("by_station", "by_wet", "by_eop"):
        assert getattr(rate, name) == near(np.diff(getattr(delays, name), axis=0) / 4, rel=1e-3)
    one_way = predict(
        rows_at([100, 100], kind=["frequency", "range-rate"], path="one way", carrier=[STEADY, None], **ENDS),
        NETWORK,
    )
    assert one_way.by_velocity[0] == near(-8e9 / C * one_way.by_velocity[1])
    assert one_way.value[0] == near(8e9 * (one_way.clock_gain[0] - one_way.value[1] / C))
    assert one_way.clock_gain[0] * 86400 == near(56e-6, rel=0.03)


def test_oscillators_offset_and_drift_arrive_with_the_doppler_shift():
    rows = rows_at([0, 10, 40], kind="frequency", path="one way", carrier=STEADY, value=8e5)
    seen = replace(Prediction.zeros(3), emitted_s=rows.seconds - 1, clock_gain=np.array([5e-10, 6e-10, 7e-10]))
    found = Oscillators(rows, seen)
    assert (found.parameters(1, 1)[0].value, *found.a_priori_hz) == near((4.8, *[4.8 * 1.0001] * 3))
    offset, drift = (part.times(dict.fromkeys(part.names, 1)) for part in found.partials)
    assert (offset, drift) == (near([1.0001] * 3), near(1.0001 * np.array([-20, -10, 20])))


def test_site_model_is_linear_near_its_site():
    rows = rows_at([100], **ENDS)
    there = moved(LANDER, [30, -40, 10])
    model = SiteModel(rows, NETWORK, LANDER, 200)
    change = predict(rows, NETWORK.with_targets(there)).value - model.prediction.value
    assert model.at(np.array(there.position_m))[0] - model.prediction.value == near(change, rel=1e-3)


def test_stations_shares_go_into_observations_and_come_back():
    row = row_at(0, total_delay_s=1e-3, station1_error_s=1e-10, station2_error_s=2e-10)
    rows = from_delays([row, replace(row, station2_error_s=3e-10)], False)
    assert np.hypot(rows.station1_part, rows.station2_part) == near([math.sqrt(5) / 3, 1])
    back = to_delays(rows, np.ones(2, bool))[0]
    assert (back.station1_error_s, back.station2_error_s) == near((1e-10, 2e-10))


def test_second_stations_clock_adds_to_a_delay_and_wet_delays_are_in_metres():
    rows = rows_at([0, 0], station1=["A", "C"], station2=["B", "A"])
    parts = _station_partials(rows, replace(Prediction.zeros(2), by_wet=np.array([[-2.0, 3], [-4, 5]])), "SC")

    def effect(name):
        return sum(part.times({own: own == name for own in part.names}) for part in parts)

    assert np.r_[effect("clock: B"), effect("clock: C"), C * effect("wet: A")] == near([1, 0, 0, -1, -2, 5])


def test_rows_are_left_out_while_their_count_or_light_time_touches_a_burn():
    rows = rows_at([69, 71, 189, 191], count_s=40)
    burns = arcs.burn_times(rows, [Manoeuvre(START + 100, 60, np.zeros(3))])
    assert (burns, arcs.outside_burns(rows, burns).good.tolist()) == ([(100, 160)], [True, False, False, True])


@pytest.mark.parametrize(
    ("step_s", "last", "expected"),
    [
        (90, 1239, [(1000, 1100), (1090, 1190), (1180, 1239)]),
        (90, 1229, [(1000, 1100), (1090, 1229)]),
        (200, 1449, [(1000, 1100), (1200, 1300)]),
        (90, 1020, [(1000, 1020)]),
        (20, 1120, [(1000, 1100), (1020, 1120)]),
    ],
)
def test_remnant_under_half_an_arc_joins_the_arc_that_it_touches(step_s, last, expected):
    assert arcs._spans(1000, last, SimpleNamespace(length=100, step_s=step_s)) == expected


def test_table_has_at_least_seven_steps_and_arcs_meet_between_their_observations():
    assert tables.steps(-14, 60) == near(-2 * np.arange(8))
    assert tables.steps(83, 10) == near([*range(0, 80, 10), 83])
    assert tables.seams([(10, 40), (60, 90)], [(0, 70), (30, 99)]) == [(0, 50), (50, 99)]


def test_normalisation_is_that_of_geodesy():
    harmonics = np.tril(np.ones((5, 5), complex))
    _normalise(harmonics)
    assert harmonics[[2, 2, 3, 4], [0, 2, 1, 4]] ** -2 == near([5, 5 / 12, 7 / 6, 1 / 2240])


def test_built_in_field_has_the_moons_j2_c22_and_s31_and_errors_have_their_size():
    field = built_in_moon()
    terms = field.harmonics[[2, 2, 3], [0, 2, 1]] * np.sqrt([5, 5 / 12, 7 / 6])
    assert (terms[0].real, terms[1].real, -terms[2].imag) == near((-203.2e-6, 22.38e-6, 5.89e-6), rel=2e-3)
    wide = replace(field, harmonics=np.zeros((41, 41), complex))
    errors = wide.perturbed(1e-8, np.random.default_rng(1)).harmonics
    assert math.sqrt(np.sum(np.abs(errors) ** 2) / (41**2 - 4)) == near(1e-8, rel=0.05)


def test_acceleration_relative_to_either_body_differs_by_that_of_the_ephemeris():
    ephemeris = default_ephemeris()
    tdb = tdb_of(START, np.array([-60.0, 0, 60]))
    apart, velocity = np.subtract(ephemeris.state("moon", tdb), ephemeris.state("earth", tdb))
    place = {"moon": np.array([3e7, 0, 0]), "earth": apart[1] + [3e7, 0, 0]}
    found = {
        name: Motion(Forces(), name, tdb.mjd, *tdb.seconds[[0, 2]])(tdb.seconds[1], np.r_[place[name], 0, 0, 0])[
            3:
        ]
        for name in place
    }
    assert found["earth"] - found["moon"] == pytest.approx((velocity[2] - velocity[0]) / 120, abs=5e-10)


def test_burns_act_at_their_middles_and_are_undone_on_the_way_back():
    state = OrbitState(tdb_of(START), "moon", np.array([3e7, 0, 0, 0, 400, 0]))
    burn = [Manoeuvre(START + 100, 40, np.array([1.0, 2, 3])), Manoeuvre(START + 50, 20, np.array([2.0, 1, 1]))]
    after = fly(state, Forces(), tdb_of(START, 200), burn)[-1].at(tdb_of(START, 200))
    coasted = fly(state, Forces(), tdb_of(START, 200), [])[-1].at(tdb_of(START, 200))
    assert after.vector - coasted.vector == near([360, 300, 380, 3, 3, 4], rel=0.01)
    assert [np.ptp(leg.span.seconds) for leg in fly(state, Forces(), after.tdb, burn)] == near([60, 60, 80], 1e-6)
    assert fly(after, Forces(), state.tdb, burn)[-1].at(state.tdb).vector == pytest.approx(state.vector, abs=1e-3)


def test_falling_body_hits_the_moon_at_the_time_of_free_fall():
    state = OrbitState(tdb_of(START), "moon", np.array([1737.4e3 + 2000, 0, 0, -10, 0, 0]))
    with pytest.raises(ImpactError) as impact:
        propagate(state, Forces(), tdb_of(START, 100))
    assert impact.value.after_s == near(max(np.roots([1.622 / 2, 10, -2000])), rel=0.01)


def test_first_guess_is_wrong_by_its_stated_sizes():
    state = OrbitState(tdb_of(START), "moon", np.array([3e7, 0, 0, 0, 400, 0]))
    truth = propagate(state, Forces(), tdb_of(START, 1))
    entry = SimpleNamespace(first_guess=SimpleNamespace(position=50, velocity=0.2))
    simulation = SimpleNamespace(truth=truth, forces=Forces(), _entry=entry)
    guess = Simulation.first_guess(simulation, state.tdb, np.random.default_rng(1))
    assert np.linalg.norm((guess.vector - state.vector).reshape(2, 3), axis=1) == near([50, 0.2], rel=1e-5)


def test_simulated_phase_arcs_get_whole_cycles_and_shared_errors_close():
    rows = rows_at(np.arange(400), kind="phase", ambiguity=0.5, value=0, sigma=1, arc=np.arange(400).astype(str))
    assert set(simulated(rows).value) == set(np.arange(-20, 21) / 2)
    triangle = rows_at([0, 0, 0], station1=list("ABA"), station2=list("BCC"), value=0, sigma=1)
    value = simulated(triangle, noise=1, station_share=1).value
    assert value[0] + value[1] == near(value[2])


def test_simulated_rovers_path_is_the_integral_of_its_velocity_and_climbs_by_its_slope():
    drive = SimpleNamespace(start=START, duration=400, speed=0.05, heading=0)
    seconds = np.arange(0, 400.1, 0.25)
    shift, velocity = rover_path(
        SimpleNamespace(drives=[drive], wander=0.01, slope=0.2), START, seconds, np.random.default_rng(1)
    )
    assert shift[-1] == near(np.trapezoid(velocity, seconds, axis=0))
    assert np.diff(velocity[:, 2]).std() == near(0.2 * 0.01 * 0.5, rel=0.06)


def test_rovers_update_is_the_product_of_two_gaussians_and_it_moves_only_during_a_drive():
    found = RoverFilter(np.zeros(3), RoverOptions(start_sigma_m=3, speed_m_s=0.5, wander_m_s=1e-9))
    found.update(np.eye(6)[0], 25.0, 4)
    assert (found.state[0], found.covariance[0, 0]) == near((9, 2.4**2))
    rover._advance(found, 100, 200, [(110, 130), (190, 300)])
    assert found.covariance[0, 0] == near(2.4**2 + 0.25 * (20**2 + 10**2))
