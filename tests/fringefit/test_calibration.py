import logging

import numpy as np
import pytest

from fringefit import closures, fit_fringes
from tests.simulated import QUASAR, simulate_and_correlate
from vlbicore import InputError

INSTRUMENTS = {
    "Bd": {"band_phases": [10, 150, -80, 60, -170], "instrument_delay": "130 ns", "clock": {"offset": "18 ns"}},
    "On": {"band_phases": [-120, 0, 45, 170, 90], "bandpass": {"gain": "-4 dB", "phase": "10 deg"}},
    "Wz": {"band_phases": [70, -60, 130, -20, 0], "instrument_delay": "-40 ns", "clock": {"offset": "-9 ns"}},
}
TRUTH = {QUASAR: {"correlation": 0.1}, "CE3": {"level": 45}}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Combs of two spacings, one of which has a tone on the carrier."""
    stations = {"Bd": {"phase_cal": "250 kHz"}, "On": {"phase_cal": "200 kHz"}, "Wz": {"phase_cal": "250 kHz"}}
    errors = {name: own | {"phase_cal": 44} for name, own in INSTRUMENTS.items()}
    sources = [QUASAR, "CE3", QUASAR]
    return simulate_and_correlate(tmp_path_factory.mktemp("run"), sources, 0.4, TRUTH, errors, stations=stations)


def test_without_calibration_the_delays_are_wrong_and_the_notes_say_why(run):
    rows = fit_fringes(run.output, pcal="off")
    assert np.abs(run.sigmas(rows)).min() > 10
    assert all("miss a straight line" in row.notes for row in rows)


@pytest.mark.parametrize("mode", ["auto", "dor"])
@pytest.mark.parametrize("pcal", ["auto", "multitone"])
def test_phase_cal_takes_the_instrument_out(run, pcal, mode):
    rows = fit_fringes(run.output, pcal=pcal, mode=mode)
    assert {row.status for row in rows} == {"ok"}
    assert np.abs(run.sigmas(rows)).max() < 4
    assert not any("interference" in row.notes for row in rows)


@pytest.mark.parametrize("mode", ["auto", "dor"])
def test_quasar_takes_the_instrument_out_of_the_difference(run, mode):
    rows = fit_fringes(run.output, pcal="quasar", mode=mode)
    assert {row.status for row in rows} == {"ok"}
    errors = np.reshape([row.delay_error_s for row in rows], (3, 3))
    before, lander, after = run.sigmas(rows).reshape(3, 3) * errors
    sigma = np.sqrt(errors[1] ** 2 + (errors[0] ** 2 + errors[2] ** 2) / 4)
    assert (np.abs(lander - (before + after) / 2) < 4 * sigma).all()
    assert all(abs(closure.delay_s) < 4 * closure.error_s for closure in closures(rows))


def test_band_phases_from_a_quasar_need_a_quasar(tmp_path):
    with pytest.raises(InputError, match="no quasar fringe"):
        fit_fringes(simulate_and_correlate(tmp_path, ["CE3"], 0.02).output, pcal="quasar")


def test_comb_that_is_switched_off_is_not_applied(tmp_path, caplog):
    stations = {"Bd": {"phase_cal": "250 kHz"}, "On": {}}
    run = simulate_and_correlate(tmp_path, [QUASAR], 0.2, TRUTH, {"Bd": {"phase_cal": -100}}, stations=stations)
    with caplog.at_level(logging.WARNING):
        assert abs(run.sigmas(fit_fringes(run.output))[0]) < 4
    assert "BD in X band is too weak" in caplog.text


def test_interference_and_dead_bands_are_found_and_named(tmp_path):
    errors = {"Bd": {"rfi": {"frequency": "8466.4 MHz", "level": 60}}, "On": {"dead_bands": [0]}}
    run = simulate_and_correlate(tmp_path, [QUASAR], 0.2, TRUTH, errors)
    (row,) = fit_fringes(run.output)
    assert "interference at BD near 8466.400 MHz" in row.notes
    assert "band a shows no fringe" in row.notes
    assert abs(run.sigmas([row])[0]) < 4
