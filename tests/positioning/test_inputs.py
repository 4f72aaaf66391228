"""Files as their writers meant them, and notes on what cannot be used."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.io import netcdf_file

from delaymodel import DelayModel
from delaymodel.media.ionosphere import TecMaps
from fringefit.observables.ngs import read_ngs, write_ngs
from fringefit.observables.table import write_delays
from fringefit.observables.vgosdb import read_vgosdb
from positioning import InputOptions, load_observations
from positioning.inputs.rows import to_delays
from positioning.network import Network
from tests.fringefit.tdms import saved, segment
from tests.numeric import near
from tests.positioning.scenes import START, calibrated

WRAPPER = """Begin Station KOKEE
Default_Dir KOKEE
TimeUTC.nc
Cal-Cable.nc
End Station KOKEE
Begin Station WETTZELL
Default_Dir WETTZELL
TimeUTC.nc
Cal-Cable.nc
End Station WETTZELL
Begin Observation
Default_Dir Observables
{}
End Observation
"""
TIME = {"YMDHM": [[2020, 4, 7, 18, 30]], "Second": [20.0]}
OBSERVABLES = {
    "TimeUTC": TIME,
    "Baseline": {"Baseline": [["KOKEE", "WETTZELL"]]},
    "Source": {"Source": ["0552+398"]},
    "GroupDelay_bX": {"GroupDelay": [1e-3], "GroupDelaySig": [3e-11]},
    "RefFreq_bX": {"RefFreq": [8212.99]},
}
EDITED = {
    "GroupDelayFull_bX_V001": {"GroupDelayFull": [1e-3 + 50e-9]},
    "Cal-SlantPathIonoGroup_bX_V001": {
        "Cal-SlantPathIonoGroup": [[2e-9, 0.0]],
        "Cal-SlantPathIonoGroupSigma": [[4e-11, 0.0]],
    },
}
NGS_CARDS = [
    "WETTZELL  ONSALA60  0552+398 2000 01 20 18 01  30.0000000000",
    "     311082.58351570   0.00174  -160030.5984100000   0.00382 0      I",
]
NGS = """DATA IN NGS FORMAT FROM DATABASE TEST
A second title
WETTZELL    4075539.89900   931735.27000  4801629.35200 AZEL    .00000
$END
$END
  .8212990000000D+04           GR PH
$END
""" + "".join(f"{text:<70}{1:8}{card:02}\n" for card, text in enumerate(NGS_CARDS, start=1))


def write_netcdf(path, variables):
    path.parent.mkdir(exist_ok=True)
    with netcdf_file(path, "w") as file:
        for name, values in variables.items():
            values = np.array(values)
            values = (
                values.astype("S8")[..., None].view("S1") if values.dtype.kind == "U" else values.astype(float)
            )
            axes = [f"{name}{axis}" for axis in range(values.ndim)]
            for axis, length in zip(axes, values.shape, strict=True):
                file.createDimension(axis, length)
            file.createVariable(name, values.dtype, axes)[:] = values


def vgosdb(folder, more, cables_s=(0.0, 0.0)):
    files = OBSERVABLES | more
    for name, variables in files.items():
        write_netcdf(folder / "Observables" / f"{name}.nc", variables)
    for station, cable_s in zip(("KOKEE", "WETTZELL"), cables_s, strict=True):
        write_netcdf(folder / station / "TimeUTC.nc", TIME)
        write_netcdf(folder / station / "Cal-Cable.nc", {"Cal-Cable": [cable_s]})
    (folder / "session_V001_kall.wrp").write_text(WRAPPER.format("\n".join(f"{name}.nc" for name in files)))
    return folder


def table(folder, **changes):
    rows = calibrated()
    delays = to_delays(rows, np.zeros(len(rows), dtype=bool))
    write_delays([replace(row, **changes) for row in delays], path := folder / "delays.csv", overwrite=True)
    return path


def test_a_vgosdb_with_versioned_names_gives_its_edited_delays_less_the_ionosphere(tmp_path, caplog):
    (delay,) = read_vgosdb(vgosdb(tmp_path, EDITED)).delays
    assert delay.total_delay_station1_s == pytest.approx(1e-3 + 48e-9, rel=0, abs=1e-16)
    assert delay.delay_error_s == pytest.approx(5e-11, rel=1e-9, abs=0)
    assert not caplog.text


def test_the_second_stations_cable_delay_is_added_and_the_firsts_subtracted_as_in_ngs_cards(tmp_path):
    (delay,) = read_vgosdb(vgosdb(tmp_path, {}, cables_s=(1e-10, 3e-10))).delays
    assert delay.total_delay_station1_s == pytest.approx(1e-3 + 2e-10, rel=0, abs=1e-16)


@pytest.mark.parametrize("name", ["Observables/GroupDelayFull_bX_V001.nc", "KOKEE/Cal-Cable.nc"])
def test_a_file_that_the_wrapper_names_and_that_is_missing_is_named(tmp_path, caplog, name):
    (vgosdb(tmp_path, EDITED) / name).unlink()
    read_vgosdb(tmp_path)
    assert f"names {name}, which is missing" in caplog.text


def test_vgos_delays_are_free_of_the_ionosphere(tmp_path, caplog):
    (delay,) = read_vgosdb(vgosdb(tmp_path, {"DiffTec": {"diffTec": [3.0]}})).delays
    assert np.isnan(delay.reference_frequency_hz)
    assert not caplog.text
    (delay,) = read_vgosdb(vgosdb(tmp_path, {})).delays
    assert delay.reference_frequency_hz == pytest.approx(8212.99e6)
    assert "no ionosphere correction" in caplog.text


@pytest.mark.parametrize(
    ("plain", "variant"), [("AZEL", "UNKN"), (" 2000 ", " 19 0 "), ("     311082.5", " 1000311082.5")]
)
def test_ngs_cards_as_other_programs_write_them_give_the_same_delay(tmp_path, plain, variant):
    assert plain in NGS
    (path := tmp_path / "cards.ngs").write_text(NGS.replace(plain, variant))
    (delay,) = read_ngs(path).delays
    assert delay.total_delay_station1_s == pytest.approx(311082.5835157e-9, rel=0, abs=1e-15)
    assert delay.epoch.iso().startswith("2000-01-20T18:01:30")


def test_a_second_in_our_own_ngs_cards_is_kept(tmp_path):
    (path := tmp_path / "cards.ngs").write_text(NGS)
    write_ngs([replace(read_ngs(path).delays[0], total_delay_station1_s=1.001)], tmp_path / "own.ngs")
    assert read_ngs(tmp_path / "own.ngs").delays[0].total_delay_station1_s == pytest.approx(1.001)


def test_digits_and_seconds_that_a_spreadsheet_cut_are_named(tmp_path, caplog):
    load_observations([path := table(tmp_path)])
    assert not caplog.text
    path.write_text(re.sub(r"(0\.\d{9})\d+(?=,)", r"\1", path.read_text()))
    load_observations([path])
    assert "coarser than delay_error_s" in caplog.text
    assert "no seconds" not in caplog.text
    path.write_text(re.sub(r"2016-01-20T(\d\d:\d\d):00\.0*", r"2016/1/20 \1", path.read_text()))
    load_observations([path])
    assert "line 2: the epoch has no seconds" in caplog.text


def test_ionosphere_maps_that_cannot_be_applied_are_named(tmp_path, caplog):
    axes = START.mjd + np.array([0.0, 1.0]), np.array([-90.0, 90.0]), np.array([-180.0, 180.0])
    network = Network(model=DelayModel(ionosphere=TecMaps(*axes, np.full((2, 2, 2), 30.0), 6821e3)))
    load_observations([table(tmp_path, reference_frequency_hz=8.47e9)], network=network)
    assert not caplog.text
    load_observations([table(tmp_path)], network=network)
    assert f"not applied to {len(calibrated())} delays, which have no frequency" in caplog.text


def test_a_job_that_only_names_a_station_needs_no_scans(tmp_path):
    (job := tmp_path / "job.yaml").write_text("stations: {GRSM: {position: [4581691.9, 556196.4, 4389355.3]}}")
    rows, network = load_observations([table(tmp_path, station2="GRSM")], InputOptions(job=job))
    assert network.station("GRSM", START).position_m == pytest.approx((4581691.9, 556196.4, 4389355.3))
    assert "BADARY" in rows.stations


def test_delays_without_errors_get_the_one_of_the_option(tmp_path):
    records = [("VLBI_DELAY", START, 1e-3)]
    keys = {"mode": "SINGLE_DIFF", "path_1": "1,2", "path_2": "1,3"}
    path = saved(tmp_path, segment(["CE3", "Bd", "On"], records, **keys))
    assert load_observations(path, InputOptions(delay_sigma_ns=0.3))[0].sigma == near([3e-10])
