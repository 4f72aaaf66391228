"""The simulator's and the fringe fitter's speed, on two cores."""

from itertools import combinations

import numpy as np
import pytest

from correlator import BandVisibilities, ScanVisibilities, correlate, load_job, simulate_recordings
from fringefit import fit_fringes
from tests.simulated import QUASAR, START, TONES_HZ, job_text

FOUR = {name: {} for name in ("Bd", "Ny", "On", "Wz")}
TEN = FOUR | {name: {} for name in ("Ma", "Zc", "Sv", "Ys", "Mc", "Nt")}


@pytest.mark.parametrize(("source", "least"), [("CE3", 200e6), (QUASAR, 40e6)])
def test_simulator(tmp_path, benchmark, source, least):
    (tmp_path / "job.yaml").write_text(job_text([source], 3, stations=FOUR, width_hz=4e6))
    job, options = load_job(tmp_path / "job.yaml"), {"threads": 2, "overwrite": True}
    benchmark.pedantic(simulate_recordings, [job], options, rounds=2, warmup_rounds=1)
    rate = len(FOUR) * len(TONES_HZ) * 8e6 * 3 / benchmark.stats["min"]
    print(f"\n{source}: {rate / 1e6:.0f} Msample/s", end="")
    assert rate >= least


def test_fitting_a_quasar_of_ten_stations_and_a_minute(benchmark):
    random, pairs, bands = np.random.default_rng(1), list(combinations(range(10), 2)), []
    clocks = random.uniform(-1e-6, 1e-6, 10)
    delays = np.array([clocks[b] - clocks[a] for a, b in pairs])
    for tone in TONES_HZ:
        frequency = tone - 2e6 + np.arange(128) * 4e6 / 128
        noise = random.normal(size=(60, len(pairs), 1, 128, 2)) @ [1, 1j] / (0.8825 * np.sqrt(2 * 4e6 / 128))
        vis = (1e-3 * np.exp(2j * np.pi * np.outer(delays, frequency))[:, None] + noise).astype(np.complex64)
        shape = {"frequency_hz": frequency, "width_hz": 4e6, "products": ("RR",)}
        bands.append(BandVisibilities(vis=vis, weight=np.ones(vis.shape[:3]), **shape))
    scan = ScanVisibilities(
        name="scan", source="Q", start=START, duration_s=60, t_int_s=1, time_s=np.arange(60) + 0.5,
        stations=tuple(TEN), baselines=tuple(pairs), bands=tuple(bands),
    )  # fmt: skip
    rows = benchmark.pedantic(fit_fringes, [scan], rounds=3, warmup_rounds=1)
    assert [row.residual_delay_s for row in rows] == pytest.approx(delays, abs=2e-9)
    print(f"\nbroadband: {benchmark.stats['min']:.2f} s", end="")
    assert benchmark.stats["min"] < 2


@pytest.fixture(scope="module")
def lander(tmp_path_factory):
    """Narrow bands keep the recordings small. The spectra and the tone streams are as large as with 4 MHz."""
    job = tmp_path_factory.mktemp("lander") / "job.yaml"
    errors = {"Bd": {"clock": {"offset": "18 ns"}}}
    job.write_text(job_text(["CE3"], 60, errors=errors, stations=TEN, width_hz=5e5, nChan=128, tInt=1))
    correlate(job, job.with_suffix(".h5"))
    return job.with_suffix(".h5")


@pytest.mark.parametrize("mode", ["dor", "coherent"])
def test_fitting_tones_of_ten_stations_and_a_minute(benchmark, lander, mode):
    rows = benchmark.pedantic(fit_fringes, [lander], {"mode": mode}, rounds=2, warmup_rounds=1)
    assert [(row.mode, row.status) for row in rows] == [(mode, "ok")] * 45
    print(f"\n{mode}: {benchmark.stats['min']:.2f} s", end="")
    assert benchmark.stats["min"] < 2
