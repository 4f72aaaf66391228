from dataclasses import replace

import numpy as np
import pytest

from positioning import CalibrationOptions, EditOptions, LanderOptions, fit_quasars, locate_lander
from positioning.adjust import Equations, Parameter, Partials, adjust
from positioning.calibration.quasars import EditedQuasars
from positioning.editing.cuts import one_band
from positioning.editing.refine import refine
from positioning.editing.turbulence import rate_scatter
from positioning.editing.weights import common_factor
from positioning.observations import Observations
from positioning.prediction import predict
from positioning.report.quasars import session_record
from positioning.site import moved
from tests.numeric import near
from tests.positioning.scenes import (
    LANDER,
    NATURE,
    NEARBY,
    NETWORK,
    START,
    calibrated,
    distance,
    miss,
    observed,
    quasar_scans,
    scans,
    session,
    spoiled,
)  # fmt: skip
from vlbicore import InputError

CALIBRATED = LanderOptions(calibrated=True)


def reasons(observations):
    return {int(i): str(observations.reason[i]) for i in np.flatnonzero(~observations.good)}


def edited(rows, **options):
    return locate_lander(rows, NETWORK, NEARBY, CALIBRATED, EditOptions(**options)).fit.observations


def test_weak_and_low_observations_are_listed_with_their_reasons():
    rows = calibrated()
    snr = np.where(np.arange(len(rows)) == 7, 4.0, 50.0)
    low = np.degrees(predict(rows, NETWORK).elevation_rad.min(axis=1)) < 25
    assert 0 < low.sum() < len(rows)
    expected = dict.fromkeys(np.flatnonzero(low).tolist(), "elevation below 25°") | {7: "SNR below 5"}
    assert reasons(edited(replace(rows, snr=snr), min_elevation_deg=25)) == expected


def test_the_closure_test_blames_only_the_baseline_at_fault():
    assert reasons(edited(spoiled(calibrated(), 42, 3e-9))) == {42: "closure"}


def test_the_closure_test_holds_whichever_way_a_baseline_is_named():
    rows = spoiled(calibrated(), 42, 3e-9)
    flip = np.arange(len(rows)) % 3 == 0
    first, second = np.where(flip, [rows.station2, rows.station1], [rows.station1, rows.station2])
    flipped = replace(rows, station1=first, station2=second, value=np.where(flip, -rows.value, rows.value))
    assert reasons(edited(flipped)) == {42: "closure"}


def test_the_default_closure_limit_spares_noisy_delays_and_a_given_one_is_kept():
    noisy = calibrated(replace(NATURE, noise=5, clock_offset_s=0, clock_rate=0, wet_offset_m=0))
    assert "closure" not in edited(noisy).reason
    assert (edited(noisy, closure_ns=0.5).reason == "closure").sum() > 20


@pytest.mark.parametrize("size", [2e-9, 1e-6, 1e-3])
def test_an_error_that_closes_is_an_outlier_however_large(size):
    rows = calibrated()
    hit = np.flatnonzero((rows.seconds == 3600) & (rows.station2 == "ZELENCHK"))
    assert reasons(edited(spoiled(rows, hit, size))) == dict.fromkeys(hit.tolist(), "outlier")


@pytest.mark.parametrize("site", [NEARBY, moved(LANDER, [4000, 3000, -7.2])], ids=["near", "5 km away"])
def test_lander_ambiguities_are_resolved_and_a_far_start_makes_none(site):
    rows = calibrated()
    turns = np.random.default_rng(1).choice([0, 1, -1], len(rows), p=[0.9, 0.05, 0.05])
    rows = replace(rows, value=rows.value + 130e-9 * turns, ambiguity=np.full(len(rows), 130e-9))
    position = locate_lander(rows, NETWORK, site, CALIBRATED)
    assert position.shifted == np.count_nonzero(turns)
    assert position.fit.observations.good.all()
    assert miss(position) < 3.5


def test_a_station_that_is_always_one_ambiguity_off_does_not_move_the_lander():
    rows = calibrated()
    rows = replace(spoiled(rows, rows.station1 == "BADARY", 130e-9), ambiguity=np.full(len(rows), 130e-9))
    assert distance(locate_lander(rows, NETWORK, NEARBY, CALIBRATED)) < 3


def test_quasar_ambiguities_are_resolved_while_the_clocks_are_unknown():
    rows = observed(*quasar_scans(), errors=NATURE)
    turns = np.random.default_rng(2).choice([0, 1, -1], len(rows), p=[0.7, 0.15, 0.15])
    turns += 2 * (rows.baseline == "NYALES20-WETTZELL")
    wrong = replace(rows, value=rows.value + 50e-9 * turns, ambiguity=np.full(len(rows), 50e-9))
    (fitted,) = fit_quasars(wrong, NETWORK)
    np.testing.assert_allclose(fitted.fit.observations.value, rows.value, rtol=0, atol=1e-15)


@pytest.mark.parametrize("jump", [2e-9, -1e-6])
def test_a_clock_break_is_found_and_the_lander_scan_beside_it_is_left_out(jump):
    rows = session(replace(NATURE, clock_breaks=[("WETTZELL", START + 4900, jump)], outlier_share=0.01))
    position = locate_lander(rows, NETWORK, NEARBY)
    (fitted,) = position.calibration.sessions
    (found,) = fitted.model.breaks
    (record,) = session_record(fitted, NETWORK)["clock_breaks"]
    assert (found.station, record["after"][11:19], record["before"][11:19]) == ("WETTZELL", "18:20:00", "18:25:00")
    assert f"wrms {1e12 * fitted.fit.wrms()['delay']:.1f} ps" in repr(fitted)
    assert fitted.fit.solution.values[fitted.model.break_name(found)] == pytest.approx(jump, abs=2e-10)
    lander = position.fit.observations
    assert set(lander.seconds[lander.reason == "at a clock break"]) == {4950}
    assert miss(position) < 3.5


def test_a_known_clock_break_costs_no_scan():
    rows = session(replace(NATURE, clock_breaks=[("WETTZELL", START + 4900, 5e-9)]))
    options = CalibrationOptions(clock_break=[f"Wz@{START + 4900}"])
    position = locate_lander(rows, NETWORK, NEARBY, calibration=options)
    assert position.fit.observations.good.all()
    assert len(position.calibration.sessions[0].model.breaks) == 1


def test_a_clock_break_hours_after_the_last_quasar_is_refused():
    with pytest.raises(InputError, match="quasar scans before and after it"):
        fit_quasars(session(), NETWORK, None, CalibrationOptions(clock_break=[f"Wz@{START + 36_000}"]))


def test_a_calibration_with_too_many_parameters_is_refused(monkeypatch):
    monkeypatch.setattr("positioning.calibration.carry.MOST_PARAMETERS", 10)
    with pytest.raises(InputError, match=r"the calibration has \d\d parameters"):
        locate_lander(session(), NETWORK, NEARBY)


def test_a_quasars_rates_get_the_allowance_for_turbulence_in_picoseconds_a_second():
    rows = observed(scans("0507+179", 0, 7200, 1e-16, "rate"))
    edited = EditedQuasars(rows, NETWORK, EditOptions(rate_troposphere_ps_s=0.3))
    at_each_end = rate_scatter(3e-13, edited.prediction.elevation_rad, np.array(60))
    assert edited.observations.sigma == near(np.linalg.norm(at_each_end, axis=1), rel=1e-6)


def test_delays_tagged_at_station_1_close_once_the_model_is_out():
    """Their own closures are many nanoseconds, for each baseline has another wavefront."""
    rows = calibrated(every_s=1800)
    rows = replace(rows, at_station=np.ones(len(rows), bool))
    rows = replace(rows, value=predict(rows, NETWORK.in_vacuum()).value)
    position = locate_lander(rows, NETWORK, LANDER, CALIBRATED, EditOptions(closure_ns=0.1))
    assert position.fit.observations.good.all()


def test_a_station_without_quasar_scans_is_not_used():
    rows = session()
    position = locate_lander(rows.where((rows.source == "CE3") | (rows.station1 != "BADARY")), NETWORK, NEARBY)
    lander = position.fit.observations
    np.testing.assert_array_equal(lander.reason == "no quasar calibration", lander.station1 == "BADARY")
    assert miss(position) < 3.5


def test_two_bands_remove_the_ionosphere_but_not_for_a_lander_that_has_one():
    frequency = np.array([8.4e9, 2.3e9, 8.47e9])
    delay = 1e-3 + 40.3 * 20e16 / 299_792_458 / frequency**2
    rows = Observations.of(
        START,
        [0, 0, 60],
        source=["Q", "Q", "CE3"],
        station1="A",
        station2="B",
        value=delay,
        sigma=1e-11,
        frequency_hz=frequency,
    )
    combined = one_band(rows, rows.source == "Q")
    assert combined.value[0] == pytest.approx(1e-3, rel=0, abs=1e-17)
    assert combined.good[0] and np.isnan(combined.frequency_hz[0])
    single = one_band(rows, rows.source == "CE3")
    assert reasons(single) == {1: "in another band"}
    np.testing.assert_array_equal(single.value, delay)


def test_outliers_of_every_size_are_found_in_a_few_rounds():
    random = np.random.default_rng(1)
    times = np.linspace(0, 1, 400)
    wild = random.random(400) < 0.2
    values = random.standard_normal(400) + wild * 10 ** random.uniform(1, 12, 400)
    rows = Observations.of(START, times, source="Q", station1="A", station2="B", value=values, sigma=1.0)
    line = Partials(["offset", "slope"], np.c_[np.ones(400), times])
    rounds = []

    def solve(sigma, start):
        rounds.append(sigma)
        return adjust(
            list(map(Parameter, line.names)), lambda at: Equations(values - line.times(at), sigma, [line])
        )

    fit = refine(rows, solve, common_factor(rows), 4.0)
    np.testing.assert_array_equal(~fit.observations.good, wild)
    assert fit.converged
    assert len(rounds) < 20


def test_weights_that_never_settle_are_reported(caplog):
    rows = Observations.of(START, [0, 1, 2], source="Q", station1="A", station2="B", sigma=1.0)
    mean = Partials(["mean"], np.ones((3, 1)))

    def solve(sigma, start):
        return adjust([Parameter("mean")], lambda at: Equations(-mean.times(at), sigma, [mean]))

    assert not refine(rows, solve, lambda solution, sigma: 3 - sigma, 4.0).converged
    assert "did not converge" in caplog.text


def test_a_misplaced_station_is_not_taken_for_a_clock_that_keeps_jumping(caplog):
    sky = ("0507+179", "0552+398", "0059+581", "1803+784", "0420-014", "0235+164")
    rows = observed(*(scans(name, 150 * i, 900, 3e-11, hours=1) for i, name in enumerate(sky)), errors=NATURE)
    offset_m = np.array([0.6, -0.5, 0.7])
    at_station = np.stack([rows.station1, rows.station2], axis=1) == "WETTZELL"
    change = np.sum(predict(rows, NETWORK).by_station @ offset_m * at_station, axis=1)
    (fitted,) = fit_quasars(replace(rows, value=rows.value + change), NETWORK)
    assert not fitted.model.breaks
    assert fitted.fit.solution.vector(fitted.model.offset_names("WETTZELL")) == pytest.approx(offset_m, abs=0.1)
    assert "WETTZELL seems to be misplaced" in caplog.text


def test_a_station_that_loses_many_delays_as_outliers_is_named(caplog):
    rows = observed(*quasar_scans(), errors=NATURE)
    hit = (rows.station1 == "BADARY") & (rows.seconds % 900 == 0)
    fit_quasars(
        spoiled(rows, hit, np.random.default_rng(1).normal(0, 1e-8, hit.sum())), NETWORK, EditOptions(closure_ns=0)
    )
    assert "with BADARY are outliers" in caplog.text
