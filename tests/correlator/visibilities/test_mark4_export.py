"""Mark4 filesets from `export`. fourfit's figures for them are in tests/fringefit/test_pinned_fourfit.py."""

import struct
from dataclasses import replace

import erfa
import numpy as np
import pytest

from correlator import export_visibilities, read_visibilities
from correlator.job.model import Comb
from correlator.visibilities.mark4.plan import plan_filesets
from correlator.visibilities.mark4.records import RecordFile, layout
from correlator.visibilities.mark4.write import write_mark4
from correlator.visibilities.mark4.write_root import root_text
from correlator.visibilities.mark4.write_station import ToneWriter
from correlator.visibilities.stored import stored_scans
from tests.correlator.visibilities.jobs import assert_same_data
from vlbicore import InputError


@pytest.fixture(scope="module", name="experiment")
def _experiment(correlated, tmp_path_factory):
    return export_visibilities(correlated, tmp_path_factory.mktemp("mark4") / "4321", format="mark4")


def test_every_scan_baseline_and_tone_comes_back(experiment, ours):
    found = read_visibilities(experiment)
    assert [scan.name for scan in found] == ["No0001", "No0002"]
    assert found[0].codes == ("B", "X", "V", "N")  # difx2mark4's, which control files use
    assert found[0].epoch == ours[0].epoch
    # The date of the start has single precision. Each integration is normalised by its own power.
    for scan, expected in zip(found, ours, strict=True):
        scan = replace(scan, time_s=np.round(scan.time_s, 5))
        assert_same_data(scan, expected, tolerance=0.02)
    for band, own in zip(found[0].bands, ours[0].bands, strict=True):
        assert set(band.phase_cal) == set(own.phase_cal)
        for key, comb in own.phase_cal.items():
            values = band.phase_cal[key].values
            np.testing.assert_allclose(band.phase_cal[key].frequency_hz, comb.frequency_hz)
            np.testing.assert_allclose(values[values[:, 0] != 0], comb.values, rtol=1e-4)


def test_state_counts_are_those_of_gaussian_noise(experiment):
    """4 million samples a second for 0.1 s, of which 16.3% lie beyond each threshold of 0.98 σ.

    The correlator counts only some of the samples, so the shares scatter by a few per cent.
    """
    fields = layout(duration=(20, ">f4"), channels=(24, ([("name", "S32"), ("counts", ">i4", 4)], 16)))
    record = RecordFile(next(experiment.glob("No0001/V..*"))).first(b"306", fields)
    assert record["duration"] == pytest.approx(0.1)
    assert record["channels"]["name"][:5].tolist() == [b"X00UR", b"X00UL", b"X01LR", b"X01LL", b""]
    np.testing.assert_allclose(record["channels"]["counts"][0], 4e5 * np.array([0.163, 0.337, 0.337, 0.163]), 0.06)


def test_the_parallactic_angle_is_erfas(experiment):
    terms = layout(azimuth=(48, (">f8", 6)), elevation=(96, (">f8", 6)), angle=(144, ">f8"))
    record = RecordFile(next(experiment.glob("No0001/B..*"))).first(b"303", terms)
    azimuth, elevation = (np.radians(np.polyval(record[key][::-1], 120)) for key in ("azimuth", "elevation"))
    latitude = np.radians(51.7702)  # Badary's
    expected = erfa.hd2pa(*erfa.ae2hd(azimuth, elevation, latitude), latitude)
    assert record["angle"] == pytest.approx(np.degrees(expected), abs=0.01)


def test_an_export_replaces_its_own_files_only_when_asked(correlated, tmp_path):
    folder = export_visibilities(correlated, tmp_path / "1234", format="mark4")
    before = set(folder.glob("*/*"))
    (fringe := folder / "No0001" / f"BX.X.1{next(folder.glob('No0001/BX..*')).suffix}").write_text("fourfit's")
    with pytest.raises(InputError, match="already exists; pass --overwrite"):
        export_visibilities(correlated, folder, format="mark4")
    (tmp_path / "codes").write_text("# ours\nq Bd\nB on\n")
    export_visibilities(correlated, folder, format="mark4", overwrite=True, codes=tmp_path / "codes", group="K")
    after = set(folder.glob("*/*"))
    assert (len(after), after & before, fringe in after) == (len(before) + 1, set(), True)
    assert read_visibilities(folder)[0].codes == ("q", "B", "V", "N")
    assert "K00UR" in next(folder.glob("No0001/0507*")).read_text()


@pytest.mark.parametrize(("text", "problem"), [("Bd B\n", "line 1.*'X On'"), ("A Bd\nA On", "a different letter")])
def test_bad_station_codes_are_refused(correlated, tmp_path, text, problem):
    (tmp_path / "codes").write_text(text)
    with pytest.raises(InputError, match=problem):
        export_visibilities(correlated, tmp_path / "1234", format="mark4", codes=tmp_path / "codes")
    assert not (tmp_path / "1234").exists()


def test_bands_of_each_width_get_a_root_of_their_own(correlated, tmp_path):
    scan = stored_scans(correlated)[0]
    narrow = replace(scan.bands[1], band=replace(scan.bands[1].band, width_hz=1e6), combs=(None,) * 4)
    write_mark4([replace(scan, bands=(scan.bands[0], narrow))], tmp_path / "1234", False, lambda _: None)
    widths = [[band.width_hz for band in own.bands] for own in read_visibilities(tmp_path / "1234")]
    assert widths == [[2e6], [1e6]]


def test_tones_of_wide_bands_neither_overflow_nor_run_out_of_slots(correlated, tmp_path):
    """Two bands of 51 tones each, at other offsets, need two records. 128 × 1e9 samples × 0.1 is over 2³¹."""
    scan = stored_scans(correlated)[0]
    block = next(scan.blocks())
    wide = tuple(
        replace(own, band=replace(own.band, width_hz=512e6), lo_hz=own.band.lower_hz, combs=(Comb(10e6),) * 4)
        for own in scan.bands
    )
    tones = np.full((len(block.time_s), 4, 2, 51), 0.1 + 0j)
    block = replace(
        block, bands=[replace(own, tones=np.pad(tones, [(0, 0)] * 3 + [(0, 1)])) for own in block.bands]
    )
    (fileset,) = plan_filesets([replace(scan, bands=wide, t_int_s=1.0)], tmp_path, None, None)
    records = list(ToneWriter(fileset, 0).records(block))
    assert len(records) == 2
    for record in records:
        (duration_s,) = struct.unpack_from(">d", record, 24)
        assert struct.unpack_from(">i", record, 48)[0] / (128 * 1024e6 * duration_s) == pytest.approx(-0.1)


def test_root_has_the_sources_place_converters_from_one_and_no_second_too_many(stored, tmp_path):
    stations = (replace(stored[0].stations[0], name="XX"), *stored[0].stations[1:])
    (fileset,) = plan_filesets([replace(stored[0], duration_s=1.05, stations=stations)], tmp_path, None, None)
    text = root_text(fileset)
    assert "ra = 05h10m02.369" in text  # ICRF
    assert "BBC_assign = &BBC01 : 01 : &IF01;" in text
    assert "&BBC00" not in text
    assert "station = Xx : 0 sec : 2 sec" in text
    assert fileset.letters[0] == "L"  # the first that difx2mark4 has to spare


def test_progress_counts_each_integration_once_and_four_channels_need_one_record_of_counts(stored, tmp_path):
    steps = []
    write_mark4(stored[1:], tmp_path / "1234", False, steps.append)
    assert sum(steps) == 2
    assert len(RecordFile(next(tmp_path.glob("1234/No0002/B..*"))).offsets(b"306")) == 1
