"""How a scan is cut up and sized, and the fields of formats that only other programs read or write."""

import re
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from astropy.io import fits

from correlator import export_visibilities, load_job, read_visibilities
from correlator.engine.plan import ScanPlan
from correlator.looking import Looker
from correlator.recordings.archive import Archive
from correlator.visibilities.mark4.plan import plan_filesets
from correlator.visibilities.mark4.records import DATE, RecordFile, epoch_of, layout
from correlator.visibilities.mark4.station import StationFile
from correlator.visibilities.mark4.write_root import root_text
from correlator.visibilities.mark4.write_station import model_records, state_records
from correlator.visibilities.stored import stored_scans
from delaymodel import Epoch, Piecewise
from tests.numeric import near

NEW_YEAR = Epoch.parse("2016-01-01")


@pytest.fixture(scope="module")
def job(correlated):
    return load_job(correlated.parent / "job.yaml")


@pytest.fixture(scope="module")
def plan_of(job):
    readers = Archive(job, 1).readers
    return lambda scan=0, **changes: ScanPlan(replace(job.scans[scan], **changes), readers[scan])


@pytest.fixture(scope="module")
def folder(correlated, tmp_path_factory):
    return export_visibilities(correlated, tmp_path_factory.mktemp("mark4") / "4321", format="mark4") / "No0001"


def test_foreseen_size_is_that_of_the_spectra_their_weights_and_the_tone_streams(plan_of, ours):
    spectra = sum(band.vis.size + band.weight.size for band in ours[1].bands)
    streams = sum(own.samples.size for own in ours[1].streams)
    assert plan_of(1).output_bytes() == 8 * (spectra + streams)


@pytest.mark.parametrize(("ffts", "count"), [(0.45, 4), (0.55, 5)])
def test_last_integration_is_kept_if_it_holds_the_middle_of_an_fft(plan_of, job, ffts, count):
    assert plan_of(duration_s=0.1 + ffts / job.scans[0].bands[0].resolution_hz).integrations == count


@pytest.mark.parametrize(("duration_s", "ends"), [(2.5, [10, 25]), (2.6, [10, 20, 26]), (0.3, [3])])
def test_blocks_last_a_second_and_a_short_one_joins_the_one_before(plan_of, duration_s, ends):
    assert [own.stop for own in plan_of(duration_s=duration_s, t_int_s=0.1).blocks()] == ends


@pytest.mark.parametrize("t_int_s", [1e-3, 0.0301, 1.0])
def test_chunks_hold_each_fft_once_in_the_integration_of_its_middle_and_are_of_like_size(plan_of, t_int_s):
    plan = plan_of(duration_s=1.0, t_int_s=t_int_s)
    (pass_,) = plan.passes
    chunks = [own.subintegrations for block in plan.blocks() for own in plan.chunks(block)]
    pieces = [own for chunk in chunks for own in chunk]
    ffts = np.concatenate([own.first + np.arange(own.count) for own in pieces])
    assert np.array_equal(ffts, np.arange(round(1 / pass_.fft_s)))
    integrations = np.repeat([own.integration for own in pieces], [own.count for own in pieces])
    assert np.array_equal(integrations, ((ffts + 0.5) * pass_.fft_s + 1e-12) // t_int_s)
    sizes = [sum(own.count for own in chunk) for chunk in chunks]
    assert 0.8 * 32768 < np.median(sizes) < 1.1 * 32768


def test_coverage_is_probed_at_the_stations_own_stamps_over_the_scan_and_its_margins(job):
    """The station stamps the scan 3 s early, and has valid frames from -4 to -1 s."""
    scan = replace(job.scans[0], duration_s=2.0)
    receiver = replace(scan.receivers[0], clock=Piecewise.single(0.0))
    receiver = replace(receiver, clock=Piecewise.single(3 - float(scan.delay(receiver)(0.0))))
    asked_s = []

    def read(first, end, _):
        asked_s.append(first / 1000 - 7)
        return SimpleNamespace(valid=np.arange(first, end) // 3000 == 1)

    inventory = SimpleNamespace(narrowed=lambda own: own, spans_s=lambda *_: np.array([[-50.0, 50]]))
    looker = Looker(job, inventory, 1)
    opened = []
    reader = SimpleNamespace(origin=scan.start + -7, rate_hz=1000, read=read)
    looker._open = lambda wide: opened.append(wide) or [[(None, reader)]]
    coverage = looker.coverage(scan, receiver, 11)
    assert (opened[0].start - scan.start, opened[0].duration_s) == near((-11, 24))
    assert (len(asked_s), asked_s[0], asked_s[-1]) == pytest.approx((60.5, -13.8, 9.8), abs=0.51)
    assert (asked_s[0], asked_s[-1]) == pytest.approx((-13.8, 9.8), abs=0.01)
    assert coverage.at(np.array([-4.3, -3.7, -1.4, -0.7])).tolist() == [False, True, True, False]


def test_mark4_phase_splines_are_the_delays_in_turns_of_a_megahertz(folder):
    file = RecordFile(next(folder.glob("X..*")))
    delays, phases = (file.every(kind, layout(terms=(48, (">f8", 6))))["terms"] for kind in (b"301", b"302"))
    assert phases[0] == near(8448.5 * delays[0])
    assert phases[-1] == near(8466.5 * delays[-1])


def test_mark4_tones_count_32_megahertz_from_the_new_year_and_a_heading_counts_its_spectra(folder, ours):
    tones = RecordFile(next(folder.glob("B..*"))).every(b"30901", layout(time=(16, ">f8"), duration=(24, ">f8")))
    assert tones["time"] / 32e6 - (ours[0].start - NEW_YEAR) == pytest.approx(ours[0].time_s, abs=1e-6)
    assert tones["duration"] == near([0.025] * 4)
    file = RecordFile(next(folder.glob("BX..*")))
    assert file.first(b"100", layout(spectra=(92, ">i4")))["spectra"] == len(file.offsets(b"120"))
    assert sorted(file.every(b"101", layout(index=(8, ">i2")))["index"] // 10) == [0] * 4 + [1] * 4


def test_mark4_root_has_the_clock_with_vexs_sign_and_the_scans_whole_seconds(correlated, tmp_path):
    scan = replace(stored_scans(correlated)[0], t_int_s=2.5)
    (fileset,) = plan_filesets([scan], tmp_path, None, None)
    text = root_text(fileset)
    early_us, rate = re.findall(r"clock_early = \w+ : (\S+) usec : \w+ : (\S+);", text)[1]
    assert (float(early_us), float(rate)) == near((-1e6 * scan.clocks[1](-0.95), -3e-12), rel=1e-8)
    assert "bocf_period = 26666667;" in text  # three frames in an integration
    assert "sample_rate = 4 Ms/sec" in text
    assert re.search(r"station = Bd : 0 sec : (\d+) sec", text)[1] == str(int(scan.end - fileset.start) + 1)


def test_mark4_state_counts_come_in_spans_of_about_ten_seconds_and_do_not_overflow(correlated, tmp_path):
    scan = replace(stored_scans(correlated)[0], t_int_s=5.0, duration_s=20.0)
    fields = layout(start=(8, DATE), duration=(20, ">f4"), counts=(56, (">i4", 4)))

    def records_of(scan):
        (fileset,) = plan_filesets([scan], tmp_path, None, None)
        (tmp_path / "B").write_bytes(state_records(fileset, 0))
        return RecordFile(tmp_path / "B").every(b"306", fields)

    records = records_of(scan)
    assert [epoch_of(own) - scan.start for own in records["start"]] == pytest.approx([0, 10], abs=1e-4)
    assert (*records["duration"], records["counts"][1].sum()) == near((10, 10, 4e7), rel=0.01)
    assert 0.9 * 2**31 < records_of(replace(scan, t_int_s=5e3))["counts"].max() < 2**31


def test_mark4_model_has_only_the_pieces_that_the_scan_touches(correlated, tmp_path):
    scan = stored_scans(correlated)[0]
    for late_s, duration_s, first_s, count in ((0, 0.1, -119.95, 2), (0.1, 0.1, -0.05, 1), (0, 0.01, -119.95, 1)):
        own = replace(scan, start=scan.start + late_s, duration_s=duration_s)
        (fileset,) = plan_filesets([own], tmp_path, None, None)
        (tmp_path / "B").write_bytes(model_records(fileset, 0))
        about = RecordFile(tmp_path / "B").first(b"300", layout(start=(44, DATE), pieces=(60, ">i2")))
        assert (epoch_of(about["start"]) - own.start, about["pieces"]) == pytest.approx((first_s, count))


@pytest.mark.parametrize("comb_hz", [0.0, 2e5])
def test_hardwares_tones_are_at_the_middles_of_their_sums_and_reach_half_a_step(tmp_path, comb_hz):
    entry = [("name", "S8"), ("offset", ">f8"), ("sums", ">i4", (16, 2))]
    fields = layout(
        label=(0, "S5"), tones=(12, ">i4"), time=(16, ">f8"), duration=(24, ">f8"), own=(32, (entry, 16))
    )
    records = np.zeros(3, fields)
    records["label"], records["tones"], records["duration"] = "30900", 2, 4
    records["time"] = 32e6 * (86400 + 100 + 4 * np.arange(3))
    records["own"]["name"][:, 0] = "X1U"
    records["own"]["offset"][:, :2] = comb_hz + 10_900, comb_hz + 1_011_100
    records["own"]["sums"][:, 0, :2] = 128 * 4e6 * 4 * np.array([0.03, 0.04])
    (tmp_path / "A").write_bytes(records.tobytes())
    station = SimpleNamespace(
        channels={"X1U": SimpleNamespace(lo_hz=8209.99e6, width_hz=2e6, sideband="U")},
        combs={"X1U": SimpleNamespace(offset_hz=comb_hz, spacing_hz=1e6)},
    )
    root = SimpleNamespace(start=NEW_YEAR + 86500, spectral=False)
    series = StationFile(tmp_path / "A", root, station).tones(False)["X1U"]
    assert series.time_s == near([2, 2, 6, 6, 10, 10])
    assert series.values == near([0.03 + 0.04j, 0] * 3)  # the second is over 1 kHz off the comb
    assert 2 < series.reach_s < 2.2


def with_header(fits_file, folder, changes, times_s=None):
    """Without our cards that name the scans. The first scan's four integrations may get other times."""
    with fits.open(fits_file, memmap=False) as hdus:
        del hdus[0].header["HISTORY"]
        hdus["UV_DATA"].header.update(changes)
        if times_s:
            rows = hdus["UV_DATA"].data
            hdus["UV_DATA"].data = rows = rows[rows["SOURCE"] == 1]
            _, places = np.unique(rows["TIME"], return_inverse=True)
            rows["TIME"] = (61920 + np.array(times_s)[places]) / 86400
            rows["INTTIM"] = times_s[1] - times_s[0]
        hdus.writeto(folder / "a.fits")
    return read_visibilities(folder / "a.fits")


@pytest.mark.parametrize(
    ("times_s", "spans_s"),
    [([1, 3, 8.9, 10.9], [(0, 12)]), ([1, 3, 9.1, 11.1], [(0, 4), (8, 5)]), ([1.5, 2.5, 7.4, 8.4], [(1, 8)])],
)
def test_foreign_fits_scans_span_whole_seconds_and_end_at_a_gap_of_three_integrations_and_five_seconds(
    fits_file, tmp_path, times_s, spans_s
):
    found = with_header(fits_file, tmp_path, {}, times_s)
    assert [(own.start - Epoch(57407, 61920), own.duration_s) for own in found] == spans_s


def test_fits_reference_frequency_is_that_of_the_reference_pixel(fits_file, ours, tmp_path):
    band = with_header(fits_file, tmp_path, {"REF_PIXL": 3.0})[0].bands[0]
    assert band.frequency_hz[2] == near(ours[0].bands[0].frequency_hz[0], rel=1e-13)


def test_difx_job_gives_back_the_baselines_vectors(difx_folder, ours):
    for found, own in zip(read_visibilities(difx_folder), ours, strict=True):
        columns = [found.baselines.index(pair) for pair in own.baselines]
        row = np.abs(found.time_s + (found.start - own.start) - own.time_s[0]).argmin()
        assert found.uvw_m[row, columns] == pytest.approx(own.uvw_m[0], abs=0.01)
