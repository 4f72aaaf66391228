"""Do the errors mean what they say? Each trial is its own stretch of simulated baseband, correlated and fitted."""

import os

import numpy as np
import pytest

from correlator import correlate, load_job
from fringefit import fit_fringes
from tests.simulated import DOR_TONES_HZ, QUASAR, TONES_HZ, simulate_and_correlate, tone_bound_s

TRIALS = int(os.environ.get("SELENOFX_TRIALS", 300))
OCEL = {"width_hz": 4e6, "nChan": 128, "step_s": 0.5}
STEADY_CLOCKS = {"Bd": {"clock": {"offset": "18 ns", "rate": 6e-11}}, "On": {"clock": {"offset": "-12 ns"}}}


def trials(folder, source, duration_s, truth, clocks=STEADY_CLOCKS, **keys):
    """The clocks must stay within half an ambiguity of each other, for there is no quasar to settle it."""
    return simulate_and_correlate(folder, [source] * TRIALS, duration_s, {source: truth}, clocks, **keys)


def check(label, run, mode):
    """Prints and returns the rms error of the delays."""
    rows = fit_fringes(run.output, mode=mode)
    good = [row for row in rows if row.status == "ok" and row.mode == mode]
    delay, rate = run.sigmas(good), run.rate_sigmas(good)
    rms_s = np.sqrt(np.mean((delay * [row.delay_error_s for row in good]) ** 2))
    print(
        f"\n{label:34} {mode:9} {len(good)}/{len(rows)} ok, SNR {np.median([row.snr for row in good]):6.1f}, "
        f"rms {1e12 * rms_s:6.1f} ps; delay/σ {delay.mean():+.2f} ± {delay.std():.2f}, "
        f"rate/σ {rate.mean():+.2f} ± {rate.std():.2f}",
        end="",
    )
    assert len(good) >= 2 * TRIALS // 3
    for values in (delay, rate):
        assert abs(values.mean()) < 0.2
        assert 0.85 < values.std() < 1.15
    return rms_s, np.median([row.delay_error_s for row in good])


@pytest.mark.parametrize(("label", "correlation"), [("strong quasar", 0.3), ("weak quasar", 0.008)])
def test_broadband(tmp_path, label, correlation):
    """In OCEL's bands, where the single-band delay settles the ambiguity even of a weak fringe."""
    check(label, trials(tmp_path, QUASAR, 0.05, {"correlation": correlation}, **OCEL), "broadband")


def test_broadband_with_unequal_stations_and_phase_cal(tmp_path):
    """One station has a sloping bandpass, interference and a weak comb; the other a strong comb."""
    errors = {
        "Bd": {"phase_cal": 38, "bandpass": {"gain": "-6 dB"}, "rfi": {"frequency": "8450.9 MHz", "level": 58}},
        "On": {"phase_cal": 44, "band_phases": [40, -100, 170, 10, -60], "clock": {"offset": "-12 ns"}},
    }
    stations = {name: {"phase_cal": "250 kHz"} for name in errors}
    truth = {QUASAR: {"correlation": 0.1}}
    run = simulate_and_correlate(tmp_path, [QUASAR] * TRIALS, 0.05, truth, errors, stations=stations, step_s=0.5)
    check("unequal stations, phase cal", run, "broadband")


@pytest.mark.parametrize(
    ("label", "duration_s", "truth"),
    [
        ("strong tones, 60 dB-Hz", 0.1, {"level": 60, "carrier": 63}),
        ("weak tones, 35 dB-Hz", 0.1, {"level": 35}),
        ("unequal stations, 55 and 32 dB-Hz", 0.1, {"level": {"Bd": 55, "On": 32}}),
        (
            "drifting, noisy oscillator",
            0.3,
            {"level": 40, "oscillator": {"drift": "20 Hz/s", "linewidth": "2 Hz"}},
        ),
    ],
)
def test_tones(tmp_path, label, duration_s, truth):
    run = trials(tmp_path, "CE3", duration_s, truth, step_s=0.5)
    for mode in ("dor", "coherent"):
        check(label, run, mode)


@pytest.mark.parametrize(
    ("label", "below_hz"),
    [
        ("on a bin centre", 312_500 + 816),
        ("between two bins", 328_125 + 816),
        ("at a quarter of the sample rate", 5e5),
    ],
)
def test_tones_anywhere_in_the_band(tmp_path, label, below_hz):
    """The Doppler shift is -816 Hz, and the bins are 31,250 Hz apart."""
    run = trials(tmp_path, "CE3", 0.1, {"level": 54, "carrier": 60}, below_hz=below_hz, step_s=0.5)
    for mode in ("dor", "coherent"):
        check(label, run, mode)


@pytest.mark.parametrize("level", [30, 40, 50])
def test_coherent_mode_reaches_the_bound(tmp_path, level):
    """Four equal tones in OCEL's bands, and 0.3 s of data."""
    run = trials(tmp_path, "CE3", 0.3, {"level": level}, tones_hz=DOR_TONES_HZ, **OCEL)
    (rms_s, formal_s), bound_s = check(f"{level} dB-Hz", run, "coherent"), tone_bound_s((level, level), 0.3)
    print(
        f"; bound {1e12 * bound_s:.1f} ps, rms over it {rms_s / bound_s:.2f}, σ over it {formal_s / bound_s:.2f}",
        end="",
    )
    assert max(rms_s, formal_s) < 1.15 * bound_s


def test_coherent_mode_beats_the_correlator_on_weak_tones(tmp_path):
    """At 30 dB-Hz, dor mode needs seconds. Narrow bands give the bins of nChan 128 for less work."""
    clocks = {"Bd": {"clock": {"offset": "18 ns", "rate": 3e-11}}}
    run = trials(
        tmp_path, "CE3", 2.0, {"level": 30}, clocks, tones_hz=DOR_TONES_HZ, width_hz=5e5, nChan=16, tInt=0.125
    )
    (dor_s, dor_formal_s), (coherent_s, formal_s) = (
        check("30 dB-Hz for 2 s", run, m) for m in ("dor", "coherent")
    )
    print(f"; dor over coherent: rms {dor_s / coherent_s:.2f}, σ {dor_formal_s / formal_s:.2f}", end="")
    assert dor_formal_s > 3 * formal_s


def test_error_against_the_number_of_channels(tmp_path):
    run = trials(tmp_path, "CE3", 0.2, {"level": 40}, tones_hz=DOR_TONES_HZ, **OCEL)
    for n_chan in (32, 64, 128, 256):
        correlate(load_job(run.job, n_chan=n_chan), run.output, overwrite=True)
        rms_s, _ = check(f"40 dB-Hz, nChan {n_chan}", run, "dor")
        expected_s = tone_bound_s((40, 40), 0.2, channel_hz=4e6 / n_chan)
        print(f"; expected {1e12 * expected_s:.1f} ps", end="")
        assert rms_s == pytest.approx(expected_s, rel=0.15)


@pytest.mark.parametrize("mode", ["broadband", "dor", "coherent"])
def test_noise_is_detected_no_more_often_than_stated(tmp_path, mode):
    stations = {name: {} for name in ("Bd", "Ny", "On", "Wz", "Ma", "Zc")}
    run = simulate_and_correlate(
        tmp_path,
        ["CE3"] * (TRIALS // 3),
        0.08,
        {"CE3": {"level": -100}},
        {},
        TONES_HZ,
        stations=stations,
        step_s=0.5,
    )
    rows = fit_fringes(run.output, mode=mode)
    stated = np.array([row.false_probability for row in rows])
    for limit in (0.3, 0.1, 0.01):
        print(f"\n{mode:9} noise: {np.mean(stated < limit):.4f} of {len(rows)} fits state under {limit}", end="")
        assert np.sum(stated < limit) <= limit * len(rows) + 3 * np.sqrt(limit * len(rows))
    assert sum(row.status != "not detected" for row in rows) <= 1
