"""Whatever happens to a file, reading it gives a sound scan or an `InputError`, in little memory."""

import resource
import shutil
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from correlator import read_visibilities
from tests.correlator.visibilities.mark4_files import write_scan
from vlbicore import InputError

MOST_BYTES = 300_000_000
PATCHES = [
    b"\0" * 8,
    b"\xff" * 8,
    b"\x7f\xff\xff\xff",
    b"\x7f\xf0\0\0\0\0\0\0",
    b"-",
    b"9999",
    b"nan",
    b"\n",
    b"e99",
]


@st.composite
def damages(draw):
    """Most fall near the start, where a format's structure is."""
    kind = draw(st.sampled_from(["flip", "flip", "patch", "patch", "cut", "drop", "insert"]))
    place, patch = draw(st.integers(0, 1 << 30)), draw(st.sampled_from(PATCHES))
    reach, bit = draw(st.sampled_from([400, 4000, 40_000, 1 << 30])), draw(st.integers(0, 7))

    def damage(raw):
        at = place % min(reach, len(raw))
        middle, resume = {
            "flip": (bytes([raw[at] ^ 1 << bit]), at + 1),
            "patch": (patch, at + len(patch)),
            "cut": (b"", len(raw)),
            "drop": (b"", at + len(patch)),
            "insert": (patch, at),
        }[kind]
        return raw[:at] + middle + raw[resume:]

    return damage


def peak_bytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def read_damaged(entry, victim, damage):
    """The scans, or None if they were refused."""
    whole = victim.read_bytes()
    victim.write_bytes(damage(whole))
    before = peak_bytes()
    try:
        scans = list(read_visibilities(entry))
        for scan in scans:
            assert_sound(scan)
        return scans
    except InputError as error:
        assert error.path is not None
        return None
    finally:
        victim.write_bytes(whole)
        assert peak_bytes() - before < MOST_BYTES


def assert_sound(scan):
    assert 0 < sum(band.vis.nbytes for band in scan.bands) < MOST_BYTES
    assert (np.diff(scan.time_s) > 0).all()
    for name in scan.stations:
        assert np.isfinite(scan.delays[name]([0, scan.duration_s])).all()
    for band in scan.bands:
        assert band.vis.shape == (
            len(scan.time_s),
            len(scan.baselines),
            len(band.products),
            len(band.frequency_hz),
        )
        assert np.isfinite(band.vis).all()
        assert ((band.weight >= 0) & (band.weight <= 2)).all()
        assert all(np.isfinite(comb.values).all() for comb in band.phase_cal.values())
    for stream in scan.streams:
        assert np.isfinite(stream.samples).all()


def spectra(scans):
    """The phases of each spectrum, which the power that a damaged one lends to others does not change."""
    every = (band.vis[band.weight > 0] for scan in scans for band in scan.bands)
    return {own.tobytes() for vis in every for own in np.round(np.angle(vis[:, 1:4]), 2) + 0.0}


@pytest.fixture(scope="module")
def copies(tmp_path_factory, correlated, difx_folder, fits_file):
    folder = tmp_path_factory.mktemp("damage")
    for name in ("run.h5", "run.fits"):
        shutil.copy(correlated.parent / name, folder)
    shutil.copytree(correlated.parent / "difx", folder / "difx")
    write_scan(folder / "spectra")
    write_scan(folder / "lags", hardware=True)
    return folder


@pytest.mark.parametrize(
    ("entry", "victim"),
    [
        ("difx/run_1.input", "difx/run_1.difx/DIFX_*"),
        ("difx/run_1.input", "difx/run_1.difx/PCAL_*BD"),
        ("spectra", "spectra/AB..*"),
        ("spectra", "spectra/A..*"),
        ("spectra", "spectra/3C84.*"),
        ("lags", "lags/AB..*"),
        ("lags", "lags/A..*"),
        ("run.fits", "run.fits"),
    ],
)
def test_damage_costs_no_more_than_the_spectra_that_it_touches(copies, entry, victim):
    (path,), whole = copies.glob(victim), spectra(read_visibilities(copies / entry))

    @given(damages())
    def check(damage):
        if (scans := read_damaged(copies / entry, path, damage)) and "3C84" not in victim:
            assert len(spectra(scans) - whole) <= 4  # FITS-IDI interleaves four products

    check()


@given(damages())
def test_a_damaged_hdf5_file_is_refused_or_gives_exactly_what_was_written(copies, ours, damage):
    for scan, expected in zip(
        read_damaged(copies / "run.h5", copies / "run.h5", damage) or ours, ours, strict=True
    ):
        assert (scan.source, scan.start, scan.stations) == (expected.source, expected.start, expected.stations)
        for name in scan.stations:
            assert np.array_equal(scan.delays[name].coefficients, expected.delays[name].coefficients)
        for band, own in zip(scan.bands, expected.bands, strict=True):
            assert band.products == own.products
            assert np.array_equal(band.vis, own.vis)
            assert np.array_equal(band.weight, own.weight)
