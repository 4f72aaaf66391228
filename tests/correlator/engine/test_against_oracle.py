from dataclasses import replace

import numpy as np
import pytest

from correlator.engine import plan
from correlator.job.load import _with_reversed_imaginary
from correlator.job.model import Band, Comb
from tests.correlator.engine import oracle
from tests.correlator.engine.rig import LOWEST_HZ, Setup, bands_of, make_job, run
from tests.processes import pass_with_bounds_checks
from vlbicore import InputError

# Delays, rates and accelerations of the size that stations on the Earth have.
DELAYS = [(0.0144777, -5.84e-7, -2.3e-11), (0.0125766, 5.86e-7, -1.8e-11), (-0.0037183, 1.4e-6, 2.2e-11)]


def stations(count=2, **options):
    return [Setup(DELAYS[i % 3], **options) for i in range(count)]


def channels_of(setup, band):
    """The recorded channel of each hand that holds a band."""
    return {h: r for (lower, h), r in setup.recorded.items() if 0 <= band.lower_hz - lower < setup.width_hz}


def check(folder, setups, bands, per_integration=37, integrations=2, offset_s=0.0, tolerance=2e-5):
    """Every product is the oracle's, but for one positive factor, and so is every weight."""
    t_int_s = per_integration / bands[0].resolution_hz
    scan = run(make_job(folder, setups, bands, t_int_s, integrations, offset_s))
    compared = 0
    for band, result in zip(bands, scan.bands, strict=True):
        sky_hz = band.lower_hz + band.resolution_hz * np.arange(max(band.bins, 2))
        each = round(t_int_s * band.resolution_hz)
        spectra = [
            {
                h: oracle.spectra(r, offset_s, each * integrations, sky_hz)
                for h, r in channels_of(own, band).items()
            }
            for own in setups
        ]
        for row, (a, b) in enumerate(scan.baselines):
            for column, (first, second) in enumerate(result.products):
                if first not in spectra[a] or second not in spectra[b]:
                    assert not result.weight[:, row, column].any()
                    continue
                expected, weight = oracle.integrate(spectra[a][first], spectra[b][second], each)
                expected = expected[:, : band.bins].reshape(integrations, band.n_chan, -1).mean(axis=2)
                found = result.vis[:, row, column]
                scale = np.vdot(expected, found).real / np.vdot(expected, expected).real
                assert scale > 0
                assert np.linalg.norm(found - scale * expected) < tolerance * np.linalg.norm(found)
                np.testing.assert_allclose(result.weight[:, row, column], weight, atol=1e-6)
                compared += 1
    assert compared
    return scan


@pytest.mark.parametrize("n_chan", [1, 2, 3, 4, 8, 16, 32, 64, 77, 100, 127, 128, 256, 360, 512, 1024, 4096])
def test_any_number_of_channels(tmp_path, n_chan):
    setups = stations(3)
    check(
        tmp_path, setups, bands_of(setups[0], n_chan), per_integration=37 if n_chan < 1000 else 5, tolerance=4e-5
    )


@pytest.mark.parametrize(("threads", "channels"), [(3, 1), (1, 2), (2, 4), (1, 8), (1, 16), (1, 32)])
@pytest.mark.parametrize("bits", [1, 2, 4, 8])
def test_any_packing(tmp_path, bits, threads, channels):
    setups = stations(bits=bits, threads=threads, channels=channels)
    check(tmp_path, setups, bands_of(setups[0], 16), per_integration=19, integrations=1)


@pytest.mark.parametrize("bits", [1, 2, 8])
@pytest.mark.parametrize("sideband", "UL")
@pytest.mark.parametrize("sampling", ["real", "complex", "complex-dsb"])
def test_any_sampling_against_real_upper_sideband(tmp_path, sampling, sideband, bits):
    setups = [Setup(DELAYS[0], bits, sampling, sideband, channels=4), Setup(DELAYS[1], threads=4)]
    check(tmp_path, setups, bands_of(setups[0], 64), offset_s=0.1234567)


@pytest.mark.parametrize("n_chan", [8, 12, 16, 24, 32, 50, 128, 320])
@pytest.mark.parametrize(
    ("bits", "sampling"), [(1, "real"), (4, "real"), (1, "complex"), (2, "complex"), (4, "complex")]
)
def test_any_coding_at_any_length_with_lost_frames(tmp_path, bits, sampling, n_chan):
    """A nibble holds one, two or four samples, and only some lengths fill whole words."""
    lossy = Setup(DELAYS[0], bits, sampling, "L", channels=2, invalid=range(-45, 0, 3))
    setups = [lossy, Setup(DELAYS[1], threads=2)]
    check(tmp_path, setups, bands_of(lossy, n_chan), per_integration=max(4000 // n_chan, 40), integrations=1)


@pytest.mark.parametrize("n_chan", [896, 1536])
def test_long_ffts_with_an_odd_factor_across_sidebands(tmp_path, n_chan):
    """Their first passes are done a block at a time."""
    setups = [Setup(DELAYS[0]), Setup(DELAYS[1], sideband="L"), Setup(DELAYS[2], sampling="complex")]
    check(tmp_path, setups, bands_of(setups[0], n_chan))


@pytest.mark.parametrize("count", [1, 2, 3, 4, 5, 8])
def test_any_number_of_stations(tmp_path, count):
    setups = stations(count)
    check(tmp_path, setups, bands_of(setups[0], 32), per_integration=150)


def test_cross_hands_with_a_station_that_has_one_hand(tmp_path):
    setups = [*stations(hands="RL", channels=2), Setup(DELAYS[2], hands="L")]
    scan = check(tmp_path, setups, bands_of(setups[0], 32))
    assert scan.bands[0].products == ("RR", "LL", "RL", "LR")


@pytest.mark.parametrize("n_chan", [32, 1024])
def test_invalid_frames_are_zeros_and_lower_the_weight(tmp_path, n_chan):
    setups = [Setup(DELAYS[0], invalid=(-34, -33, -30, -25)), Setup(DELAYS[1], invalid=(-29, -20))]
    scan = check(tmp_path, setups, bands_of(setups[0], n_chan), per_integration=6144 // n_chan)
    assert scan.bands[0].weight[:, 0].min() < 0.9


def test_zoom_bands_are_slices_of_wider_channels(tmp_path):
    wide = Setup(DELAYS[0], width_hz=4e6, sideband="L")
    narrow = Setup(DELAYS[1], threads=2, lowest_hz=LOWEST_HZ + 0.5e6, step_hz=2e6)
    overlapping = Band(LOWEST_HZ + 0.75e6, 0.5e6, 16)
    check(tmp_path, [wide, narrow], [*bands_of(narrow, 32), overlapping])


def test_bands_of_different_resolution(tmp_path):
    setups = stations(threads=2)
    first, second = bands_of(setups[0], 64)
    check(tmp_path, setups, [first, replace(second, n_chan=16)])


def test_spectral_averaging_takes_means_and_centres_the_channels(tmp_path):
    setups = stations()
    scan = check(tmp_path, setups, bands_of(setups[0], 8, averaged=4))
    assert scan.bands[0].frequency_hz[0] == LOWEST_HZ + 1.5 * 1e6 / 32


@pytest.mark.parametrize("sampling", ["real", "complex"])
@pytest.mark.parametrize("n_chan", [500, 512, 1024, 2048])
def test_fringe_rate_that_changes_from_one_fft_to_the_next(tmp_path, n_chan, sampling):
    """A low lunar orbiter's acceleration. Across 16 FFTs it moves the fringe rate by 2e-4 to 3e-3 bins."""
    setups = [Setup((0.01, 5e-6, 2.7e-9), sampling=sampling, invalid=(3,)), Setup(DELAYS[1])]
    check(
        tmp_path,
        setups,
        bands_of(setups[0], n_chan),
        per_integration=40,
        tolerance=2e-4 if n_chan > 1024 else 3e-5,
    )


def test_integration_longer_than_a_chunk(tmp_path, monkeypatch):
    monkeypatch.setattr(plan, "_CHUNK_FFTS", (256, 4096))
    setups = stations()
    check(tmp_path, setups, bands_of(setups[0], 2), per_integration=6_500, integrations=1, tolerance=1e-4)


def test_result_does_not_depend_on_the_threads(tmp_path):
    setups = stations(3, channels=2)
    job = make_job(tmp_path, setups, bands_of(setups[0], 4), 0.1, 4, tones_hz=(LOWEST_HZ + 4e5,))
    one = run(job, threads=1)
    samples, three = one.streams[0].samples.copy(), run(job, threads=3)
    assert all(np.array_equal(a.vis, b.vis) for a, b in zip(one.bands, three.bands, strict=True))
    assert np.array_equal(samples, three.streams[0].samples)


def test_centroid_is_the_middle_of_the_valid_data(tmp_path):
    """The second half of the integration is lost, so the data's middle is a quarter of it early."""
    setups = [Setup((0.0,), invalid=range(10, 20)), Setup((0.0,))]
    band = run(make_job(tmp_path, setups, bands_of(setups[0], 16), 0.008, 1)).bands[0]
    assert band.weight[0, 0, 0] == pytest.approx(0.5)
    assert band.centroid_s[0, 0, 0] == pytest.approx(-0.002)


@pytest.mark.parametrize(
    ("options", "comb"),
    [
        ({}, Comb(1e5)),
        ({"channels": 8, "lowest_hz": LOWEST_HZ + 1e4}, Comb(2e5)),
        ({"sideband": "L", "invalid": (5, 9, 10)}, Comb(2.5e5, 1e4)),
        ({"sampling": "complex", "bits": 4, "channels": 2}, Comb(2e5)),
        ({"sampling": "complex", "sideband": "L", "bits": 1}, Comb(1e5, 3e4)),
    ],
)
def test_phase_cal_is_the_mean_of_the_samples_against_each_tone(tmp_path, options, comb):
    setups = [Setup((0.0,), comb=comb, **options), Setup((0.0,), **options)]
    bands = bands_of(setups[0], 32)
    scan = run(make_job(tmp_path, setups, bands, 0.256, 2))
    for band, result in zip(bands, scan.bands, strict=True):
        (recorded,), found = channels_of(setups[0], band).values(), result.phase_cal[0, "R"]
        stamps = recorded.first_s + np.arange(len(recorded.volts)) / recorded.rate_hz
        for i in range(2):
            used = (np.abs(stamps + 1e-9 - 0.256 * (i + 0.5)) < 0.128) & np.isfinite(recorded.volts)
            waves = np.exp(2j * np.pi * (found.frequency_hz[-1] - recorded.zero_hz) * stamps[used])
            parts = 2 if "sampling" in options else 1  # DiFX counts the two parts of a complex sample
            mean = np.mean(recorded.volts[used].conj() * waves) / parts
            assert found.values[i, -1] == pytest.approx(mean, abs=1e-6)
        assert np.all((found.frequency_hz - comb.offset_hz) % comb.spacing_hz == 0)
        assert len(found.frequency_hz) >= 1e6 / comb.spacing_hz - 1
        assert list(result.phase_cal) == [(0, "R")]


def test_reversed_imaginary_part_is_the_other_sideband(tmp_path):
    """The file is a lower sideband by DiFX's convention, and the job calls it an upper one."""
    setups = [Setup(DELAYS[0], sampling="complex", sideband="L"), Setup(DELAYS[1])]
    job = make_job(tmp_path, setups, bands_of(setups[0], 16), 0.001, 1)
    expected, (scan,) = run(job).bands[0].vis, job.scans
    stream = replace(scan.receivers[0].streams[0], channels=scan.receivers[1].streams[0].channels)
    mislabelled = replace(scan, receivers=(replace(scan.receivers[0], streams=(stream,)), scan.receivers[1]))
    assert np.array_equal(run(job.with_scans([_with_reversed_imaginary(mislabelled)])).bands[0].vis, expected)


def test_fft_with_a_huge_prime_factor_is_refused(tmp_path):
    setups = stations()
    with pytest.raises(InputError, match="prime factor"):
        run(make_job(tmp_path, setups, bands_of(setups[0], 1031), 0.01, 1))


@pytest.mark.recompiles
def test_processor_without_avx_gives_the_same():
    """Eight lanes and no x86 instructions, with every index checked."""
    chosen = "number_of_channels or number_of_stations or any_sampling or invalid_frames or (packing and 32)"
    chosen += " or any_coding or fringe_rate"
    pass_with_bounds_checks(__file__, "-k", chosen, NUMBA_CPU_NAME="generic")
