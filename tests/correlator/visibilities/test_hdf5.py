import shutil
from dataclasses import replace
from types import SimpleNamespace

import h5py
import numpy as np
import pytest

from correlator import read_visibilities
from correlator.visibilities.hdf5 import ScanWriter
from vlbicore import InputError


@pytest.fixture
def copy(correlated, tmp_path):
    return shutil.copy(correlated, tmp_path / "copy.h5")


def test_tone_streams_are_read_when_first_used_and_then_kept(copy):
    first, second = read_visibilities(copy)[1].streams
    with h5py.File(copy, "r+") as file:
        file["scans/No0002/tones/0/stream"][...] = 7
    assert (first.samples == 7).all()
    copy.unlink()
    assert (replace(first, frequency_hz=1.0).samples == 7).all()
    assert second.frequency_hz == 8465.7e6
    with pytest.raises(InputError, match="no such file"):
        _ = second.samples


def test_a_band_is_a_lower_sideband_only_if_every_station_recorded_one(ours):
    assert [band.lo_hz for band in ours[0].bands] == [8448.5e6, 8466.5e6]


def test_positions_and_eop_are_those_of_the_reference_job(correlated):
    with h5py.File(correlated) as file:
        scan = file["scans/No0001"]
        assert scan["position"][2] == pytest.approx([4075539.5821, 931735.5889, 4801629.5564], abs=0.05)
        assert scan["eop/mjd"][2] == 57407
        found = [scan[f"eop/{name}"][2] for name in ("pole_x", "pole_y", "ut1_utc")]
        assert found == pytest.approx([0.018963, 0.285013, 0.0447527], abs=2e-4)


def _huge(file):
    del file["scans/No0001/time"]
    file.create_dataset("scans/No0001/time", shape=(1 << 40,), dtype=float, chunks=(1024,))


def _short(file):
    del file["scans/No0001/bands/0/weight"]
    file["scans/No0001/bands/0/weight"] = np.ones((3, 10, 4))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (_huge, "far more than the file holds"),
        (_short, r"weight has the shape \(3, 10, 4\); expected \(4, 10, 4\)"),
        (lambda file: file.attrs.modify("format_version", 3), "has format version 3"),
        (lambda file: file.attrs.pop("format"), "is HDF5, but its 'format' is None"),
        (lambda file: file["scans/No0001"].attrs.modify("source", "other"), "delete the scan's attribute"),
    ],
)
def test_a_file_that_breaks_the_format_is_refused(copy, change, message):
    with h5py.File(copy, "r+") as file:
        change(file)
    with pytest.raises(InputError, match=message):
        read_visibilities(copy)[0]


def test_a_heap_that_would_hang_the_hdf5_library_is_refused(copy):
    raw = bytearray(copy.read_bytes())
    first = raw.index(b"GCOL") + 16
    raw[first : first + 16] = bytes(16)  # free space of no size
    copy.write_bytes(raw)
    with pytest.raises(InputError, match="is damaged"):
        read_visibilities(copy)[0]


@pytest.mark.parametrize(("content", "message"), [(b"", "is empty"), (b"stations:", "starts b'stations'")])
def test_a_file_of_no_known_kind_is_refused_with_the_kinds(tmp_path, content, message):
    (tmp_path / "data.h5").write_bytes(content)
    with pytest.raises(InputError, match=f"{message}; expected an HDF5 file .* or FITS-IDI"):
        read_visibilities(tmp_path / "data.h5")
    with pytest.raises(InputError, match="holds neither"):
        read_visibilities(tmp_path)


def test_a_streams_samples_are_dated_at_their_middles(correlated):
    with h5py.File(correlated) as file:
        stream = file["scans/No0002/tones/0"]
        assert stream["sample"][:3] / stream.attrs["interval_s"] == pytest.approx([0.5, 1.5, 2.5])


def test_a_sample_that_two_blocks_share_is_the_sum_of_their_parts():
    stream = np.zeros(4)
    writer = ScanWriter(SimpleNamespace(find=lambda _: stream))
    writer.add_to_streams({"stream": (0, np.array([1, 1, 0.25]))})
    writer.add_to_streams({"stream": (2, np.array([0.75, 1, 0.5]))})
    assert stream.tolist() == [1, 1, 1, 1]
