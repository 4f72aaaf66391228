"""The second promise: the files that release e480400 stored open whole, and give the results that they gave.

Two corrections have been made since, and nothing else is allowed for:

- The lunar tide is now in the delay model by default. These tests switch it off.
- The fringe fitter weighs its data better. Delays and rates may move by a tenth of their errors, and
  the errors by a tenth of themselves.
"""

import csv
import json
import math

import h5py
import numpy as np
import pytest

from correlator import correlate, export_visibilities, load_job, read_visibilities
from delaymodel import Catalogue, Epoch
from fringefit import fit_fringes, read_delays
from fringefit.observables.ngs import read_ngs
from fringefit.observables.tdm import read_tdm

WITHOUT_THE_TIDE = "model: {without: lunar_tide}\n"


def rows_of(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def without_the_tide(path, folder):
    (folder / path.name).write_text(path.read_text() + WITHOUT_THE_TIDE)
    return folder / path.name


def ivs_names(*stations):
    return [Catalogue().station(name).name for name in stations]


def leaves(value, path=""):
    """The numbers and texts in nested JSON, by their paths."""
    if not isinstance(value, dict | list):
        return {path: value}
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return {name: leaf for key, item in items for name, leaf in leaves(item, f"{path}/{key}").items()}


@pytest.fixture(scope="module")
def correlated_again(released, tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    job = without_the_tide(released / "job.yaml", folder)
    correlate(job, folder / "job.h5")
    correlate(load_job(job, arithmetic="float"), folder / "float.h5")
    return folder


def test_visibility_file_opens_whole(released):
    scans = read_visibilities(released / "job.h5")
    assert [(scan.name, scan.source) for scan in scans] == [("No0001", "0507+179"), ("No0002", "CE3")]
    assert [(len(scan.bands), len(scan.streams)) for scan in scans] == [(4, 0), (4, 4)]
    with h5py.File(released / "job.h5") as file:
        for scan in scans:
            for index, band in enumerate(scan.bands):
                stored = file[f"scans/{scan.name}/bands/{index}"]
                np.testing.assert_array_equal(band.vis, stored["vis"])
                np.testing.assert_array_equal(band.weight, stored["weight"])
                assert set(band.phase_cal) == {(0, "R"), (1, "R")}


@pytest.mark.parametrize(("name", "usual"), [("float.h5", 2e-6), ("job.h5", 3e-5)])
def test_job_gives_the_visibilities_that_it_gave(released, correlated_again, name, usual):
    """To the rounding of single precision, and by default to that of 16 bits.

    The last bit of a model delay can take a simulated sample across a threshold, which moves its spectra by 1e-4.
    """
    files = (released / "job.h5", correlated_again / name)
    for then, now in zip(*map(read_visibilities, files), strict=True):
        for station in then.stations:
            np.testing.assert_allclose(
                now.delays[station](now.time_s), then.delays[station](then.time_s), rtol=0, atol=1e-14
            )
        for old, new in zip(then.bands, now.bands, strict=True):
            np.testing.assert_allclose(new.vis, old.vis, rtol=3e-4, atol=2e-4)
            assert np.median(abs(new.vis - old.vis)[:, :3]) < usual
            np.testing.assert_array_equal(new.weight, old.weight)
            for key, comb in old.phase_cal.items():
                np.testing.assert_allclose(new.phase_cal[key].values, comb.values, rtol=0, atol=2e-5)


def test_job_has_the_truth_that_it_had(released, correlated_again):
    then = json.loads((released / "truth.json").read_text())
    now = json.loads((correlated_again / "job.sim" / "truth.json").read_text())
    assert now["files"] == then["files"]
    old, new = leaves(then["scans"]), leaves(now["scans"])
    for path, value in old.items():
        assert new[path] == (pytest.approx(value, rel=1e-11, abs=1e-14) if isinstance(value, float) else value), (
            path
        )


def test_stored_fits_file_gives_the_quasar_delays_that_the_release_found_in_it(released):
    """The file keeps one mean of the phase cal for each scan, so they differ a little from the HDF5 file's."""
    rows = fit_fringes(released / "job.fits")[:3]
    assert {row.status for row in rows} == {"ok"}
    assert [row.residual_delay_s for row in rows] == pytest.approx(
        [18.03116e-9, 18.03242e-9, 0.02314e-9], abs=5e-12
    )
    assert [row.residual_rate for row in rows] == pytest.approx([13.664e-12, 13.988e-12, -0.687e-12], abs=1e-13)


def test_stored_visibilities_give_the_delays_that_they_gave(released):
    stored = rows_of(released / "job.csv")
    fitted = fit_fringes(released / "job.h5")
    assert len(fitted) == len(stored)
    for then, now in zip(stored, fitted, strict=True):
        assert (now.source, now.station1, now.station2) == (then["source"], then["station1"], then["station2"])
        assert (now.mode, now.status, now.epoch.iso()) == (then["mode"], then["status"], then["epoch"])
        assert now.snr == pytest.approx(float(then["snr"]), rel=0.01)
        for error, values in (
            ("delay_error_s", ("residual_delay_s", "total_delay_s", "total_delay_station1_s")),
            ("rate_error", ("residual_rate", "total_rate", "total_rate_station1")),
        ):
            allowed = 0.1 * float(then[error])
            for column in (error, *values):
                assert getattr(now, column) == pytest.approx(float(then[column]), rel=0, abs=allowed), column


def test_fits_file_holds_what_an_export_now_holds(released, tmp_path):
    exported = export_visibilities(released / "job.h5", tmp_path / "job.fits")
    for then, now in zip(read_visibilities(released / "job.fits"), read_visibilities(exported), strict=True):
        assert (then.source, then.start, then.baselines) == (now.source, now.start, now.baselines)
        for old, new in zip(then.bands, now.bands, strict=True):
            np.testing.assert_allclose(old.vis, new.vis, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("name", ["job.csv", "campaign.csv"])
def test_every_cell_of_a_delay_table_is_read(released, name):
    for cells, row in zip(rows_of(released / name), read_delays(released / name), strict=True):
        for column, text in cells.items():
            value = getattr(row, column)
            if not text:
                assert not value or math.isnan(value), column
            elif isinstance(value, str | Epoch):
                assert str(value) == text, column
            else:
                assert value == float(text), column


@pytest.mark.parametrize(("name", "read"), [("job.tdm", read_tdm), ("job.ngs", read_ngs)])
def test_tdm_and_ngs_hold_the_delays_of_the_table(released, name, read):
    stored = rows_of(released / "job.csv")
    rows = read(released / name).delays
    assert len(rows) == len(stored)
    by_baseline = {(row.source, *ivs_names(row.station1, row.station2)): row for row in rows}
    for then in stored:
        now = by_baseline[then["source"], *ivs_names(then["station1"], then["station2"])]
        assert now.epoch.iso() == then["epoch"]
        for column in ("total_delay_station1_s", "delay_error_s", "total_rate_station1"):
            assert getattr(now, column) == pytest.approx(float(then[column]), rel=0, abs=2e-14), column


def test_campaign_gives_the_delays_that_it_gave(released, tmp_path, command):
    job = without_the_tide(released / "campaign.yaml", tmp_path)
    assert command("positioning", "simulate", job, "-o", tmp_path / "again.csv").status == 0
    for then, now in zip(rows_of(released / "campaign.csv"), rows_of(tmp_path / "again.csv"), strict=True):
        assert all(now[column] == then[column] for column in ("source", "station1", "station2", "epoch"))
        assert float(now["total_delay_s"]) == pytest.approx(float(then["total_delay_s"]), rel=0, abs=1e-14)


def test_campaigns_delays_give_the_site_that_they_gave(released, tmp_path, command):
    job = tmp_path / "model.yaml"
    job.write_text("stations: {BADARY: {}, HARTRAO: {}, NYALES20: {}, WETTZELL: {}}\n" + WITHOUT_THE_TIDE)
    arguments = ["--site", "44.1214,340.4884,-2640", "--job", job, "-o", tmp_path / "site.json"]
    assert command("positioning", "lander", released / "campaign.csv", *arguments).status == 0
    then, now = (json.loads((folder / "site.json").read_text()) for folder in (released, tmp_path))
    assert leaves(then).keys() <= leaves(now).keys()
    for frame in ("mean_earth", "principal_axis"):
        assert now[frame]["xyz_m"] == pytest.approx(then[frame]["xyz_m"], rel=0, abs=1e-3)
        assert now[frame]["sigma_xyz_m"] == pytest.approx(then[frame]["sigma_xyz_m"], rel=0.01)


def test_readers_keep_their_first_import_paths():
    from fringefit.formats import ngs, tdm
    from fringefit.interface import read_ngs, read_tdm

    assert (tdm.read_tdm, ngs.read_ngs) == (read_tdm, read_ngs)
