import json
import re
import shutil
import struct

import numpy as np
import pytest

from correlator import read_visibilities
from correlator.visibilities.export import export_visibilities
from tests.correlator.visibilities.jobs import assert_same_data
from vlbicore import InputError

HEADER = struct.Struct("<Iiiidiii2sid3d")
RECORD_BYTES = HEADER.size + 8 * 16


def swin_records(path, n_chan):
    """By baseline, seconds, frequency and product: weight, uvw and spectrum."""
    raw, records = path.read_bytes(), {}
    for at in range(0, len(raw), HEADER.size + 8 * n_chan):
        sync, version, baseline, _, seconds, _, _, frequency, product, _, weight, *uvw = HEADER.unpack_from(
            raw, at
        )
        assert (sync, version) == (0xFF00FF00, 1)
        spectrum = np.frombuffer(raw, "<c8", n_chan, at + HEADER.size)
        records[baseline, round(seconds, 6), frequency, product] = weight, uvw, spectrum
    return records


@pytest.fixture
def job(difx_folder, tmp_path):
    """A copy of the first exported job: its `.input` and its SWIN file."""
    shutil.copytree(difx_folder, tmp_path / "job")
    return tmp_path / "job" / "run_1.input", next((tmp_path / "job" / "run_1.difx").glob("DIFX_*"))


def clean_rows(reference, case, scan):
    clean = json.loads((reference / "difx" / case / "truth.json").read_text())["measured"]
    return [np.argmin(np.abs(scan.time_s - centre)) for centre in clean["clean_integration_centres_s"]]


@pytest.mark.parametrize("case", ["quasar", "mixed", "zoom", "dor"])
def test_difxs_swin_and_mark4_read_as_our_own_correlation(reference, reference_h5, case):
    ours, folder = read_visibilities(reference_h5(case))[0], reference / "difx" / case
    rows, times = clean_rows(reference, case, ours), np.linspace(0, ours.duration_s, 5)
    # difx2mark4 divides by each integration's own power and assumes the usual threshold.
    for path, tolerance in ((folder / f"{case}_1.input", 3e-4), (folder / "1234", 4e-3)):
        theirs = read_visibilities(path)[0]
        assert (theirs.stations, theirs.baselines, theirs.epoch) == (ours.stations, ours.baselines, ours.epoch)
        for name in ours.stations:
            assert np.abs(theirs.delays[name](times) - ours.delays[name](times)).max() < 1e-15
        for band, own in zip(theirs.bands, sorted(ours.bands, key=lambda band: band.lower_hz), strict=True):
            assert (band.lo_hz, band.products, band.phase_cal.keys()) == (
                own.lo_hz,
                own.products,
                own.phase_cal.keys(),
            )
            assert band.frequency_hz == pytest.approx(own.frequency_hz, abs=0.01)
            assert np.linalg.norm((band.vis - own.vis)[rows, :3]) < tolerance * np.linalg.norm(own.vis[rows, :3])
            for key, comb in own.phase_cal.items():
                assert np.array_equal(band.phase_cal[key].frequency_hz, comb.frequency_hz)
                assert np.abs(band.phase_cal[key].values[rows] / comb.values[rows] - 1).max() < 2e-3


@pytest.mark.parametrize(("case", "n_chan"), [("quasar", 128), ("mixed", 64)])
def test_exported_swin_has_difxs_own_scale_and_headers(reference, reference_h5, tmp_path, case, n_chan):
    export_visibilities(reference_h5(case), tmp_path)
    folders = tmp_path, reference / "difx" / case
    (ours,), (theirs,) = (list(folder.glob(f"{case}_1.difx/DIFX_*")) for folder in folders)
    assert ours.name == theirs.name
    scan, found, expected = (
        read_visibilities(tmp_path)[0],
        swin_records(ours, n_chan),
        swin_records(theirs, n_chan),
    )
    clean = {round(scan.start.seconds + scan.time_s[row], 6) for row in clean_rows(reference, case, scan)}
    keys = [key for key in expected if key[1] in clean and (key[0] % 257 or key[3][0] == key[3][1])]
    assert len(keys) > 200
    for key in keys:
        assert found[key][0] == pytest.approx(expected[key][0], abs=0.01)
        assert found[key][1] == pytest.approx(expected[key][1], abs=1e-4)
        assert np.linalg.norm(found[key][2] - expected[key][2]) < 1e-3 * np.linalg.norm(expected[key][2])


def test_exported_autocorrelations_average_the_power_of_two_bit_samples(job):
    autos = [own[2] for key, own in swin_records(job[1], 16).items() if key[0] % 257 == 0 and key[3] == b"RR"]
    assert np.mean(autos).real == pytest.approx(4.31, rel=0.01)  # measured on DiFX's output


def test_exported_pcal_lists_tones_from_the_edge_as_difx_does(job):
    (path,) = job[1].parent.glob("PCAL_57407_061919_BD")
    words = path.read_text().splitlines()[5].split()
    assert words[:6] == ["BD", "57407.71666623264", "0.00000028935", "0", "4", "2"]  # 17:11:59.9625
    assert words[6::4] == ["8449", "8450"] * 2 + ["8466", "8465"] * 2
    assert "".join(words[7::4]) == "RRLLRRLL"


def test_a_job_is_found_by_its_input_its_output_or_its_folder(job):
    assert [scan.name for scan in read_visibilities(job[0].parent)] == ["No0001", "No0002"]
    assert_same_data(read_visibilities(job[1].parent)[0], read_visibilities(job[0])[0])


def test_a_restarted_job_is_read_from_all_its_files(job):
    whole, raw = read_visibilities(job[0])[0], job[1].read_bytes()
    half = len(raw) // RECORD_BYTES // 2 * RECORD_BYTES
    job[1].write_bytes(raw[: half + 30])
    job[1].with_name("DIFX_57407_061920.s0000.b0000").write_bytes(raw[half:])
    assert_same_data(read_visibilities(job[0])[0], whole)


def test_a_flagged_station_has_no_weight_while_it_is_flagged(job):
    job[0].with_suffix(".flag").write_text(f"1\n{57407 + 61920 / 86400} {57407 + 61921 / 86400} 1\n")
    scan = read_visibilities(job[0])[0]
    used = scan.bands[0].weight[:, :, 0] > 0
    flagged, at_on = scan.time_s > 1, np.array([1 in baseline for baseline in scan.baselines])
    assert not used[flagged][:, at_on].any()
    assert (used[flagged][:, ~at_on].sum(axis=0) == 2).all()
    assert (used[~flagged].sum(axis=0) == 2).all()


def test_a_scan_without_records_is_kept_with_no_weight(job):
    job[1].write_bytes(b"")
    scan = read_visibilities(job[0])[0]
    assert len(scan.baselines) == 6
    assert [band.weight.max() for band in scan.bands] == [0, 0]


def test_spectra_that_are_not_numbers_cost_only_themselves(job, caplog):
    whole, raw = read_visibilities(job[0])[0], bytearray(job[1].read_bytes())
    raw[HEADER.size : HEADER.size + 4] = struct.pack("<f", np.nan)
    job[1].write_bytes(raw)
    band = read_visibilities(job[0])[0].bands[0]
    assert np.count_nonzero(band.weight != whole.bands[0].weight) == 1
    assert np.isfinite(band.vis).all()
    assert "1 spectra at 8448.5 MHz" in caplog.text


def test_data_that_difx_calibrated_itself_are_not_corrected_twice(job):
    raw = read_visibilities(job[0])[0].bands[0]
    job[0].write_text(job[0].read_text().replace("TSYS:               0.000000", "TSYS: 1"))
    band = read_visibilities(job[0])[0].bands[0]
    assert np.abs(band.vis - raw.vis * raw.efficiency[..., None]).max() < 1e-5


@pytest.mark.parametrize(
    ("offset", "value", "message"),
    [
        (0, b"\1", "byte 202 starts 01ff00ff"),
        (8, b"\7", "byte 202 has baseline 263.*a baseline between the job's telescopes"),
        (12, b"\0", "MJD 57344.*a time within the job"),
        (32, b"\2", "has the frequency 2; expected 0 to 1"),
        (36, b"Q", "product b'QL'"),
    ],
)
def test_a_damaged_header_is_named_by_its_byte(job, offset, value, message):
    raw = bytearray(job[1].read_bytes())
    raw[RECORD_BYTES + offset : RECORD_BYTES + offset + 1] = value
    job[1].write_bytes(raw)
    with pytest.raises(InputError, match=message):
        read_visibilities(job[0])[0]


def test_without_the_applied_model_a_job_is_refused(job):
    job[0].with_suffix(".im").unlink()
    with pytest.raises(InputError, match=r"run_1\.im: no such file; total delays need the model"):
        read_visibilities(job[0])[0]


def edited_job(difx_folder, folder, values):
    """The first scan, of two seconds from 17:11:59. Two of its four integrations are in each."""
    shutil.copytree(difx_folder, folder / "difx")
    for path in (folder / "difx" / "run_1.input", folder / "difx" / "run_1.calc"):
        text = path.read_text()
        for key, value in values.items():
            text = re.sub(rf"(?m)^({re.escape(key)}: *)\S+", rf"\g<1>{value}", text)
        path.write_text(text)
    return read_visibilities(folder / "difx" / "run_1.input")[0]


@pytest.mark.parametrize(
    ("values", "rows"),
    [
        ({"START SECONDS": 61909, "EXECUTE TIME (SEC)": 12}, [0, 1, 2, 3]),
        ({"EXECUTE TIME (SEC)": 1}, [0, 1]),
        ({"SCAN 0 START (S)": 1, "SCAN 0 DUR (S)": 1}, [2, 3]),
    ],
)
def test_a_scan_has_the_spectra_and_tones_of_its_own_part_of_the_job(difx_folder, ours, tmp_path, values, rows):
    found = edited_job(difx_folder, tmp_path, values)
    (filled,) = np.nonzero(found.bands[0].weight[:, 0, 0])
    assert found.time_s[filled] + (found.start - ours[0].start) == pytest.approx(ours[0].time_s[rows], abs=1e-6)
    tones, expected = (scan.bands[0].phase_cal[0, "R"].values for scan in (found, ours[0]))
    np.testing.assert_allclose(tones[filled], expected[rows], rtol=1e-3)
