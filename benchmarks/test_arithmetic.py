"""What the 16-bit kernel does to amplitudes, delays and their errors, over whole seconds. Run with -s."""

import numpy as np
import pytest

from benchmarks.workload import EDGES_MHZ
from correlator import correlate, load_job
from correlator.kernels.fixed import HAS_FIXED_POINT
from fringefit import fit_fringes
from tests.correlator.engine.rig import Setup
from tests.correlator.engine.test_against_oracle import DELAYS
from tests.correlator.engine.test_fixed_point import (
    MOST_ADDED,
    STILL,
    added_to_floats,
    added_variance,
    as_recorded,
    in_both,
    sky,
)
from tests.simulated import QUASAR, simulate_and_correlate

pytestmark = pytest.mark.skipif(not HAS_FIXED_POINT, reason="this processor has only the float kernel")

SAMPLES = 1 << 20  # of each band
BANDS_HZ = 1e6 * np.array(EDGES_MHZ)[[2, 3, 5, 6]]  # those of the DOR tones, which span 38.5 MHz


@pytest.mark.parametrize("signal", [{"common": 0.1}, {"tone": 0.5, "tone_hz": 312_900.0}], ids=["quasar", "tone"])
@pytest.mark.parametrize("delays", [DELAYS, STILL], ids=["moving", "still"])
@pytest.mark.parametrize("n_chan", [32, 128, 256, 512, 4096])
def test_against_the_oracle(tmp_path, n_chan, delays, signal):
    """The multi-band delay's error is the slope of the bands' errors of phase."""
    ffts = SAMPLES // (2 * n_chan)
    variances = []
    errors = []
    for band, lowest_hz in enumerate(BANDS_HZ):
        setups = [
            Setup(delay, lowest_hz=lowest_hz, signal=sky(delay, **signal, seed=3 * band + i, lowest_hz=lowest_hz))
            for i, delay in enumerate(delays)
        ]
        scan, expected = in_both(tmp_path, setups, n_chan, ffts)
        found = as_recorded(scan, tmp_path, n_chan)
        variances.append(added_variance(scan, found, expected, ffts))
        errors.append(np.log(found[:3].sum(axis=1) / expected[:3].sum(axis=1)))
    amplitude = abs(np.real(errors)).max()
    delay_s = abs(np.polyfit(BANDS_HZ - BANDS_HZ.mean(), np.imag(errors), 1)[0]).max() / (2 * np.pi)
    print(
        f"\nnChan {n_chan:4} in {scan.bands[0].arithmetic}: added variance {max(variances):.1e}, "
        f"amplitude {amplitude:.1e}, multi-band delay {1e12 * delay_s:.2f} ps",
        end="",
    )
    assert max(variances) < MOST_ADDED
    assert amplitude < 1e-3
    assert delay_s < 1e-12


@pytest.mark.parametrize("delays", [DELAYS, STILL], ids=["moving", "still"])
@pytest.mark.parametrize("n_chan", [32, 64, 128, 256, 512])
def test_half_of_the_power_in_a_tone_anywhere_for_a_second(tmp_path, n_chan, delays):
    """Against floats, in a band of 4 MHz. The tones are on a bin, halfway between two, and at random."""
    added = []
    for place in (n_chan // 4, n_chan // 3 + 0.5, *np.random.default_rng(n_chan).uniform(1, n_chan - 1, 2)):
        tone = {"tone": 0.5, "tone_hz": 4e6 * place / n_chan}
        setups = [Setup(own, width_hz=4e6, signal=sky(own, **tone, seed=i)) for i, own in enumerate(delays[:2])]
        added.append(added_to_floats(tmp_path, setups, n_chan, 1.0))
    print(f"\nnChan {n_chan:4}: " + ", ".join(f"{own:.1e} in {kernel}" for kernel, own in added), end="")
    assert max(own for _, own in added) < MOST_ADDED


@pytest.mark.parametrize(
    ("source", "truth", "modes"),
    [(QUASAR, {"correlation": 0.03}, ["broadband"]), ("CE3", {"level": 45, "carrier": 55}, ["dor", "coherent"])],
)
def test_monte_carlo_errors_are_those_of_floats(tmp_path, source, truth, modes):
    """The same 150 recordings go through both kernels."""
    run = simulate_and_correlate(
        tmp_path, [source] * 150, 0.05, {source: truth}, width_hz=4e6, nChan=128, step_s=0.1
    )
    correlate(load_job(run.job, arithmetic="float"), tmp_path / "float.h5")
    for mode in modes:
        both = [fit_fringes(path, mode=mode) for path in (run.output, tmp_path / "float.h5")]
        fixed, floats = (run.sigmas(rows) for rows in both)
        stated = np.divide(*([row.delay_error_s for row in rows] for rows in both))
        print(
            f"\n{mode}: the scatter is {fixed.std():.4f} of the errors, and {floats.std():.4f} in floats; delays "
            f"differ by {(fixed - floats).std():.4f} σ rms, and errors by up to {abs(stated - 1).max():.1e}",
            end="",
        )
        assert [row.status for row in both[0]] == [row.status for row in both[1]]
        assert (fixed - floats).std() < MOST_ADDED**0.5
        assert abs(stated - 1).max() < 0.01
