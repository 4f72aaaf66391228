"""The 16-bit kernel against the float64 oracle. Its errors are measured against the thermal noise."""

from dataclasses import replace

import h5py
import numpy as np
import pytest

from correlator import correlate, load_job, read_visibilities
from correlator.engine import chunk, plan
from correlator.kernels.fixed import HAS_FIXED_POINT
from tests.correlator.engine import oracle
from tests.correlator.engine.rig import LOWEST_HZ, Setup, bands_of, make_job, run
from tests.correlator.engine.test_against_oracle import DELAYS
from tests.processes import AS_AVX2, pass_with_bounds_checks
from tests.simulated import simulate_and_correlate

pytestmark = pytest.mark.skipif(not HAS_FIXED_POINT, reason="this processor has only the float kernel")

MOST_ADDED = 5e-5  # of the thermal variance
STILL = [(0.0,), (0.31e-6,), (-0.004e-6,)]  # no fringe rate; the last leaves a slope of 0.008 of a sample


def in_both(folder, setups, n_chan, ffts, **options):
    """The scan by default, and the oracle's [baseline, channel] for its one integration."""
    (band,) = bands = bands_of(setups[0], n_chan)
    job = make_job(folder, setups, bands, ffts / band.resolution_hz, 1, arithmetic="auto", **options)
    scan = run(job)
    sky_hz = band.lower_hz + band.resolution_hz * np.arange(n_chan)
    spectra = [oracle.spectra(*own.recorded.values(), 0.0, ffts, sky_hz) for own in setups]
    return scan, np.array([oracle.integrate(spectra[a], spectra[b], ffts)[0][0] for a, b in scan.baselines])


def as_recorded(scan, folder, n_chan):
    """[baseline, channel], with the normalisation undone by the powers that the file states."""
    with h5py.File(folder / "job.h5") as file:
        power = file["scans/scan/bands/0/power"][0, :, 0] * 2 * n_chan
    first, second = np.array(scan.baselines).T
    band = scan.bands[0]
    return band.vis[0, :, 0] * (np.sqrt(power[first] * power[second]) * band.efficiency[0, :, 0])[:, None]


def added_variance(scan, found, expected, ffts):
    """The mean over the cross spectra. The thermal variance of a channel is P1 × P2 / FFTs."""
    first, second = np.array(scan.baselines).T
    power = expected[first == second].real
    return (abs(found - expected) ** 2 * ffts / (power[first] * power[second]))[first != second].mean()


def sky(delay, common=0.0, tone=0.0, tone_hz=312_500.0, seed=0, lowest_hz=LOWEST_HZ):
    """Unit power, of which one share is noise that every station sees, and another a tone."""

    def volts(stamps_s):
        delay_s = np.polynomial.polynomial.polyval(stamps_s, delay)
        delay_s = np.polynomial.polynomial.polyval(stamps_s + delay_s, delay)
        since_s = stamps_s + delay_s
        fringe_turns = lowest_hz * delay_s % 1
        lines = np.random.default_rng(99).random((50 if common else 0, 2)) * (1e6, 1)
        shared = sum(np.cos(2 * np.pi * (hz * since_s + fringe_turns + phase)) for hz, phase in lines)
        line = np.cos(2 * np.pi * (tone_hz * since_s + fringe_turns))
        own = np.random.default_rng(seed).normal(size=len(stamps_s))
        return np.sqrt(common / 25) * shared + np.sqrt(2 * tone) * line + np.sqrt(1 - common - tone) * own

    return volts


@pytest.mark.parametrize(
    ("n_chan", "options"),
    [
        *((n_chan, {}) for n_chan in (16, 32, 48, 64, 80, 128, 256, 512, 1024, 1280, 2048, 4096, 16384)),
        *((n_chan, {"sampling": "complex"}) for n_chan in (16, 128, 256, 4096)),
        (128, {"sampling": "complex-dsb", "sideband": "L"}),
        (128, {"sideband": "L"}),
        (128, {"bits": 1}),
        (2048, {"bits": 1}),
        (64, {"bits": 1, "sampling": "complex"}),
        (128, {"invalid": (-34, -30, -29, -20, 12)}),
        (1024, {"invalid": (-20, 12), "sampling": "complex", "bits": 1}),
        (2048, {"invalid": range(20, 50)}),  # whole FFTs, whose missing samples must not look like a line
    ],
)
def test_rounding_adds_little_to_the_noise_at_any_length_and_coding(tmp_path, n_chan, options):
    setups = [Setup(delay, **options) for delay in DELAYS]
    ffts = min(165, 100_000 // n_chan)
    scan, expected = in_both(tmp_path, setups, n_chan, ffts)
    assert scan.bands[0].arithmetic == "int16"
    assert added_variance(scan, as_recorded(scan, tmp_path, n_chan), expected, ffts) < MOST_ADDED / 2


def test_stations_with_unlike_samplers_each_keep_their_scale(tmp_path):
    setups = [Setup(DELAYS[0]), Setup(DELAYS[1], bits=1), Setup(DELAYS[2], sampling="complex")]
    scan, expected = in_both(tmp_path, setups, 64, 100)
    assert scan.bands[0].arithmetic == "int16"
    assert added_variance(scan, as_recorded(scan, tmp_path, 64), expected, 100) < MOST_ADDED / 10


@pytest.mark.parametrize(("n_chan", "acceleration"), [(512, 2.7e-9), (1024, 0.9e-9), (1024, 2.7e-9)])
def test_fringe_rate_that_drifts_from_one_fft_to_the_next(tmp_path, n_chan, acceleration):
    """A low lunar orbiter's. Across 32 FFTs it moves the fringe rate by 4e-4 to 1.5e-3 bins, and then beyond."""
    setups = [Setup((0.01, 5e-6, acceleration)), Setup(DELAYS[1])]
    scan, expected = in_both(tmp_path, setups, n_chan, 70)
    assert scan.bands[0].arithmetic == "int16"
    assert added_variance(scan, as_recorded(scan, tmp_path, n_chan), expected, 70) < MOST_ADDED / 2


@pytest.mark.parametrize("delays", [DELAYS, STILL], ids=["moving", "still"])
@pytest.mark.parametrize("n_chan", [32, 512, 4096])
def test_half_of_the_power_in_one_tone(tmp_path, n_chan, delays):
    setups = [Setup(delay, signal=sky(delay, tone=0.5, seed=seed)) for seed, delay in enumerate(delays)]
    ffts = min(300, 200_000 // n_chan)
    scan, expected = in_both(tmp_path, setups, n_chan, ffts)
    found = as_recorded(scan, tmp_path, n_chan)
    assert added_variance(scan, found, expected, ffts) < MOST_ADDED
    line = round(0.3125 * n_chan)
    assert abs(expected[:3, line]).min() > 0.3 * expected[3].real.sum()
    assert abs(found[:, line] / expected[:, line] - 1).max() < 3e-4


def added_to_floats(folder, setups, n_chan, duration_s):
    """The arithmetic by default, and its added variance. The oracle would be slow for so many samples."""
    (band,) = bands = bands_of(setups[0], n_chan)
    job = make_job(folder, setups, bands, duration_s, 1)
    spectra = []
    for arithmetic in ("float", "auto"):
        scan = run(job.with_scans([replace(job.scans[0], arithmetic=arithmetic)]))
        spectra.append(as_recorded(scan, folder, n_chan))
    return scan.bands[0].arithmetic, added_variance(scan, spectra[1], spectra[0], duration_s * band.resolution_hz)


@pytest.mark.parametrize(("n_chan", "delays"), [(32, DELAYS), (128, STILL)])
def test_spurs_of_a_tone_halfway_between_bins_average_down(tmp_path, n_chan, delays):
    """It leaks into every bin, and there beats with any spur that rounded factors keep making."""
    tone_hz = 1e6 / n_chan * (n_chan // 3 + 0.5)
    setups = [Setup(own, signal=sky(own, tone=0.5, tone_hz=tone_hz, seed=i)) for i, own in enumerate(delays[:2])]
    arithmetic, added = added_to_floats(tmp_path, setups, n_chan, 1.0)
    assert arithmetic == "int16"
    assert added < MOST_ADDED / 2


@pytest.mark.parametrize(
    ("n_chan", "signal", "expected"),
    [
        (32, sky((0.0,), tone=0.9), "int16"),
        (256, sky((0.0,), tone=0.99), "float32"),
        (128, lambda stamps_s: 0.3 * sky((0.0,))(stamps_s), "int16"),  # hardly any samples in the outer levels
        (4096, lambda stamps_s: 0.3 * sky((0.0,))(stamps_s), "float32"),
    ],
)
def test_floats_take_over_where_one_station_has_too_little_noise(tmp_path, n_chan, signal, expected):
    setups = [Setup(DELAYS[0]), Setup(DELAYS[1], invalid=range(-20, 20)), Setup((0.0,), signal=signal)]
    arithmetic, added = added_to_floats(tmp_path, setups, n_chan, 0.1)
    assert arithmetic == expected
    assert added < MOST_ADDED


@pytest.mark.parametrize("n_chan", [32, 128, 512, 2048])
def test_small_turns_of_phase_are_not_rounded_away_at_zero_fringe_rate(tmp_path, n_chan):
    """A phase of 1e-4 rad is 1 ps across 16 MHz."""
    setups = [Setup(delay, signal=sky(delay, common=0.5, seed=seed)) for seed, delay in enumerate(STILL)]
    scan, expected = in_both(tmp_path, setups, n_chan, 65_536 // n_chan)
    assert scan.bands[0].arithmetic == "int16"
    found = as_recorded(scan, tmp_path, n_chan)
    assert (abs(expected[:3].sum(axis=1)) > 0.3 * expected[3].real.sum()).all()
    for half in (slice(0, n_chan // 2), slice(n_chan // 2, None)):
        error = np.log(found[:, half].sum(axis=1) / expected[:, half].sum(axis=1))
        assert abs(error.real).max() < 3e-4
        assert abs(error.imag).max() < 1e-4


def _stuck(stamps_s):
    return np.full(len(stamps_s), 9 + 9j)


def _square(stamps_s):
    return 9 * np.exp(2j * np.pi * (250e3 * stamps_s + 1 / 8))


@pytest.mark.parametrize("signal", [_stuck, _square])
@pytest.mark.parametrize(("bits", "sampling"), [(2, "real"), (2, "complex"), (1, "real"), (1, "complex")])
@pytest.mark.parametrize("n_chan", [32, 160, 256, 2048])
def test_samples_that_all_add_up_in_one_bin_do_not_overflow(tmp_path, monkeypatch, n_chan, bits, sampling, signal):
    """The delays turn that bin onto each axis and between them. One station also loses a frame."""
    monkeypatch.setattr(chunk, "MOST_ADDED", np.inf)  # or the lack of noise would send them to floats
    delays = [(eighths / 8 / LOWEST_HZ,) for eighths in (0, 1, 2, 4)]
    setups = [Setup(delay, bits, sampling, signal=signal) for delay in delays]
    setups[1].invalid = (2,)
    scan, expected = in_both(tmp_path, setups, n_chan, 128 if n_chan < 1000 else 8)
    assert scan.bands[0].arithmetic == ("int16" if n_chan <= 256 else "float32")
    assert abs(as_recorded(scan, tmp_path, n_chan) - expected).max() < 1e-3 * abs(expected).max()


def test_a_line_that_comes_on_moves_only_its_chunk_of_a_long_fft_to_floats(tmp_path, monkeypatch):
    """Nothing stays of the attempt in fixed point, which has done half of that chunk."""
    monkeypatch.setattr(plan, "_CHUNK_FFTS", (256, 256))

    def signal(stamps_s):
        return np.where(stamps_s > 0.4, sky((0.0,), tone=0.9)(stamps_s), sky((0.0,))(stamps_s))

    setups = [Setup((0.0,), signal=signal, width_hz=2e6), Setup((0.0,), width_hz=2e6)]
    job = make_job(tmp_path, setups, bands_of(setups[0], 2048), 0.262144, 2, tones_hz=(LOWEST_HZ + 312_500,))
    results = []
    for arithmetic in ("auto", "float"):
        scan = run(job.with_scans([replace(job.scans[0], search_hz=0, arithmetic=arithmetic)]))
        results.append((scan.bands[0], scan.streams[0].samples.reshape(2, -1)))
    (mixed, mixed_streams), (floats, float_streams) = results
    assert mixed.arithmetic == "int16 and float32"
    assert not np.array_equal(mixed_streams[0], float_streams[0])
    assert np.array_equal(mixed_streams[1], float_streams[1])
    np.testing.assert_allclose(mixed.vis[1], floats.vis[1], rtol=1e-4)


@pytest.mark.parametrize("n_chan", [32, 256])
def test_tone_streams_are_those_of_floats(tmp_path, n_chan):
    setups = [Setup(DELAYS[0], invalid=(-30,)), Setup(DELAYS[1], bits=1), Setup(DELAYS[2])]
    job = make_job(tmp_path, setups, bands_of(setups[0], n_chan), 0.013, 3, tones_hz=(LOWEST_HZ + 4e5,))
    streams = [
        run(job.with_scans([replace(job.scans[0], search_hz=0, arithmetic=own)])).streams[0].samples
        for own in ("auto", "float")
    ]
    assert 0 < np.sum(abs(streams[0] - streams[1]) ** 2) < 1e-5 * np.sum(abs(streams[1]) ** 2)


@pytest.mark.parametrize(
    ("bits", "n_chan", "changes"),
    [(4, 64, {}), (2, 100, {}), (2, 112, {}), (2, 64, {"fft_window": "hann"}), (2, 64, {"arithmetic": "float"})],
)
def test_what_fixed_point_does_not_suit_is_done_in_floats(tmp_path, bits, n_chan, changes):
    setups = [Setup(DELAYS[0], bits), Setup(DELAYS[1])]
    job = make_job(tmp_path, setups, bands_of(setups[0], n_chan), 0.002, 1, arithmetic="auto")
    assert run(job.with_scans([replace(job.scans[0], **changes)])).bands[0].arithmetic == "float32"


@pytest.mark.recompiles
def test_processor_with_avx2_alone_keeps_the_same_limits():
    """Its tables and its first pass are its own. Every index is checked."""
    pass_with_bounds_checks(__file__, "-m", "not recompiles", "-k", "not overflow or 160", **AS_AVX2)


@pytest.mark.parametrize("n_chan", [512, 2048])
@pytest.mark.parametrize("share", [0.1, 0.3, 0.5, 0.7, 0.9, 0.999])
def test_a_line_of_any_strength_is_right_in_a_long_fft(tmp_path, n_chan, share):
    """On either side of the check of headroom."""
    setups = [Setup(delay, signal=sky(delay, tone=share, seed=seed)) for seed, delay in enumerate(DELAYS[:2])]
    scan, expected = in_both(tmp_path, setups, n_chan, 8)
    assert abs(as_recorded(scan, tmp_path, n_chan) - expected).max() < 1e-3 * abs(expected).max()
    assert scan.bands[0].arithmetic == "int16" or share > 0.1


def test_only_the_band_of_an_overwhelming_carrier_moves_to_floats_on_any_number_of_threads(tmp_path):
    """At 90 dB-Hz it has 99.6 % of the power in 4 MHz. The other bands go through the same call of the kernel."""
    truth = {"CE3": {"level": 50, "carrier": 90}}
    made = simulate_and_correlate(tmp_path, ["CE3"], 0.05, truth, width_hz=4e6, nChan=256)
    scans = []
    for arithmetic, threads in (("auto", 1), ("auto", 3), ("float", 1)):
        correlate(load_job(made.job, arithmetic=arithmetic), made.output, threads=threads, overwrite=True)
        scans += read_visibilities(made.output)
    alone, shared, floats = scans
    assert sorted(band.arithmetic for band in alone.bands) == ["float32"] + ["int16"] * (len(alone.bands) - 1)
    for own, other, exact in zip(alone.streams, shared.streams, floats.streams, strict=True):
        assert np.array_equal(own.samples, other.samples)
        assert np.sum(abs(own.samples - exact.samples) ** 2) < MOST_ADDED * np.sum(abs(exact.samples) ** 2)
    for own, other, exact in zip(alone.bands, shared.bands, floats.bands, strict=True):
        assert np.array_equal(own.vis, other.vis)
        assert np.array_equal(own.vis, exact.vis) == (own.arithmetic == "float32")
