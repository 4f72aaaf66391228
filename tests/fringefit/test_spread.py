"""Spread DOR signals. Delays are those that the data were made with. Errors follow the radiometer equation."""

import json

import numpy as np
import pytest

from correlator import Spread, load_job, read_visibilities
from correlator.simulate.spreading import gold_code
from fringefit import fit_fringes
from tests.fringefit import spread_signals
from tests.fringefit.spread_signals import AMBIGUITY_S, CENTRES_HZ, DSN, quasar, raised_cosine, scan, sidebands
from tests.simulated import LANDER, job_text
from vlbicore import InputError

DELAY_S = 140e-9


def fit(*scans, **options):
    return fit_fringes(scans, threads=1, **options)


def sigmas(row):
    return (row.residual_delay_s - DELAY_S) / row.delay_error_s


@pytest.mark.parametrize("over_noise", [0.03, 10])
def test_the_delay_reaches_its_bound_with_honest_errors(over_noise):
    """At s times the noise, each hertz and second gives the phase a weight of 2 s² / (1 + 2 s)."""
    rows = [
        fit(scan(sidebands(over_noise, 3e6), DELAY_S, seed, channels=32, spread=Spread(CENTRES_HZ, 3e6)))[0]
        for seed in range(25)
    ]
    assert {(row.mode, row.status) for row in rows} == {("spread", "ok")}
    signal = over_noise * raised_cosine(np.arange(-4e6, 4e6, 250e3), 3e6)
    phase_error = np.sum(2 * signal**2 / (1 + 2 * signal) * 250e3 * 0.8) ** -0.5
    bound_s = np.sqrt(2) * phase_error * AMBIGUITY_S / (2 * np.pi)
    assert np.median([row.delay_error_s for row in rows]) / bound_s == pytest.approx(1, abs=0.1)
    assert 0.65 < np.std([sigmas(row) for row in rows]) < 1.35


def with_residual_tones(sky_hz):
    """Each has six times the power of its sideband."""
    return sidebands(0.05)(sky_hz) + 35 * (np.abs(sky_hz[:, None] - CENTRES_HZ).min(axis=1) < 3e4)


@pytest.mark.parametrize(
    ("density", "fields", "options"),
    [
        (sidebands(0.1, 2e6), {}, {}),
        (sidebands(5), {}, {}),
        (sidebands(0.05), {"tones_hz": CENTRES_HZ}, {}),
        (sidebands(0.03, 8e6), {}, {"spread": "sc"}),
        (sidebands(0.1, 2e6), {"spread": DSN}, {}),
        (sidebands(0.2, 1e6, 2e5), {"spread": Spread(CENTRES_HZ, 1e6)}, {}),
        (with_residual_tones, {"spread": DSN}, {}),
        (with_residual_tones, {"tones_hz": CENTRES_HZ, "doppler": 0.0}, {}),
        (sidebands(0.05), {"spread": DSN, "edges_hz": [8438e6], "width_hz": 64e6, "channels": 512}, {}),
    ],
    ids=[
        "undeclared",
        "strong",
        "as tones",
        "named",
        "wrong rate",
        "off",
        "residual",
        "residual tones",
        "one band",
    ],
)
def test_the_spectrum_is_followed_however_it_is_given(density, fields, options):
    (row,) = fit(scan(density, DELAY_S, **fields), **options)
    assert (row.mode, row.status, row.cycle) == ("spread", "ok", "measured")
    assert abs(sigmas(row)) < 3.5
    assert row.delay_error_s < 150e-12


def test_a_quasar_behind_narrow_filters_is_not_taken_for_a_spread_signal():
    filtered = scan(sidebands(0.05, 5e6), DELAY_S, source="not in the catalogue")
    for band, centre_hz in zip(filtered.bands, CENTRES_HZ, strict=True):
        band.vis[:, ::2] *= 0.1 + raised_cosine(band.frequency_hz - centre_hz, 5e6)
    assert fit(filtered)[0].mode == "broadband"


def test_the_lines_of_a_short_code_leave_the_cycle_to_the_quasars():
    def lines(sky_hz):
        return sidebands(0.4)(sky_hz) * (np.arange(len(sky_hz)) % 8 == 0)

    (alone,) = fit(scan(lines, DELAY_S, spread=DSN))
    assert (alone.status, alone.cycle) == ("ok", "assumed")
    assert "repeats every 2 us" in alone.notes
    assert alone.sbd_error_s == pytest.approx(0.5 / 62.5e3)  # anywhere that the channels allow
    _, row = fit(quasar(DELAY_S), scan(lines, DELAY_S, spread=DSN))
    assert (row.status, row.cycle) == ("ok", "measured")
    assert abs(sigmas(row)) < 3.5


def test_quasars_calibrate_it_and_its_own_width_finds_a_cycle_far_from_theirs():
    def instrument(sky_hz):
        return 2 * (sky_hz > 8470e6) + 2 * np.pi * sky_hz * 60e-9 + 0.05 * np.sin(sky_hz / 4e5)

    bands = {"phase": instrument, "edges_hz": [8449e6, 8483e6]}
    lander = scan(sidebands(0.5, 3e6), DELAY_S, spread=Spread(CENTRES_HZ, 3e6), **bands)
    first, second = fit(quasar(20e-9, level=0.5, **bands), lander, pcal="quasar")
    assert (second.status, second.cycle) == ("ok", "measured")
    miss_s = second.residual_delay_s - first.residual_delay_s - 120e-9
    assert abs(miss_s) < 3.5 * np.hypot(first.delay_error_s, second.delay_error_s) < 100e-12


def test_noise_is_not_detected():
    assert fit(scan(sidebands(0), 0, spread=DSN))[0].status == "not detected"
    assert fit(scan(sidebands(0), 0), spread="SC")[0].status == "not detected"


@pytest.mark.parametrize("stages", [7, 10])
def test_a_gold_code_has_three_values_of_autocorrelation(stages):
    """They are −1 and −1 ± 2^⌊(n + 2) / 2⌋."""
    code = gold_code(2**stages - 1)
    sidelobes = np.fft.ifft(np.abs(np.fft.fft(code)) ** 2).real.round()[1:]
    step = 2 ** ((stages + 2) // 2)
    assert set(sidelobes) == {-1, step - 1, -step - 1}


def test_in_recordings_spreading_takes_most_of_the_ripple_out_of_delta_dor(tmp_path):
    """10° of ripple, with 2.3 periods in a band, and no calibration."""
    keys = {"ripple_deg": 10, "period_hz": 0.87e6, "width_hz": 2e6, "lander": {"code_length": 8191}}
    run = spread_signals.simulate(tmp_path, 1, spread=True, **keys)
    spread_s, _ = spread_signals.delta_dor_misses_s(run)
    stored = read_visibilities(run.output)[1]
    assert stored.spread == Spread(CENTRES_HZ, 1.8e6, 0.1)
    assert stored.tones_hz == ()
    tones_s, _ = spread_signals.delta_dor_misses_s(
        spread_signals.simulate(tmp_path, 1, spread=False, **keys | {"lander": {}})
    )
    assert np.linalg.norm(spread_s) < np.linalg.norm(tones_s) / 3


def test_recordings_of_a_short_code_with_residual_tones_give_the_true_delay(tmp_path):
    lander = {"level": 62, "code_length": 31, "residual_tones": "0 dB", "oscillator": {"offset": "40 kHz"}}
    instrument = {"On": {"instrument_delay": "80 ns", "tec": 0}}
    run = spread_signals.simulate(
        tmp_path, 2, spread=True, width_hz=2e6, names=("Bd", "On"), nChan=128, lander=lander, instrument=instrument
    )
    misses_s, errors_s = spread_signals.delta_dor_misses_s(run)
    assert np.abs(misses_s) < 3.5 * errors_s < 250e-12


@pytest.mark.parametrize(
    ("source", "truth", "message"),
    [
        ({"spread": {"chip_rate": "1 MHz"}}, {}, "has no 'centres'"),
        ({"spread": {"chip_rate": "50 MHz", "centres": ["8450 MHz", "8490 MHz"]}}, {}, "40 MHz apart"),
        ({"spread": {"chip_rate": "1 MHz", "centres": "8450 MHz", "roll_off": 2}}, {}, "roll_off"),
        ({}, {"code_length": 1000}, "one less than a power of two"),
        ({}, {"code_length": 1023}, "expected 'spread' too"),
    ],
)
def test_a_bad_declaration_is_refused_with_its_line(tmp_path, source, truth, message):
    job = json.loads(job_text(["CE3"], 0.1, {"CE3": truth})) | {"sources": {"CE3": LANDER | source}}
    (tmp_path / "job.yaml").write_text(json.dumps(job, indent=1))
    with pytest.raises(InputError, match=message) as error:
        load_job(tmp_path / "job.yaml")
    assert error.value.line
