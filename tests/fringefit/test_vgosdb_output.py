"""vgosDb from the delay table, with weather and cable delays from Field System logs."""

import math
import tarfile
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from scipy.io import netcdf_file

from delaymodel import Epoch
from fringefit import Delay, read_delays
from fringefit.commands import fit_command
from fringefit.observables.station_logs import read_logs, station_readings
from fringefit.observables.vgosdb import read_vgosdb
from fringefit.observables.vgosdb_write import write_vgosdb
from fringefit.options import FitOptions
from tests.numeric import near
from tests.simulated import simulate_and_correlate
from vlbicore import InputError

START = Epoch.parse("2016-01-20T17:10:30")
EPOCHS = {name: [START + 600 * scan for scan in range(3)] for name in ("WZ", "BD", "ON")}
# The lines have the forms of the IVS's logs of 2016. 4 µs on the counter are 10 ps.
LOG = """\
2016.020.16:22:06.00;location,MATERA20,343.30,40.65,517.8
2016.020.16:24:32.03/cable/+6.5582365E-003
2016.020.16:25:54.13/cablelong/+6.2582365E-003
2016.020.17:00:00.00&midob/wx
2016.020.17:10:30.00/wx/ 0.2,923.6,98.2 at 16:00:00
2016.020.17:10:30.00/cable/+6.5580E-003
2016.020.17:15:30.00/cable/+6.5600E-003
2016.020.17:18:30.00/cable/+9.9000E-003
2016.020.17:20:30.00/cable/+6.5620E-003
2016.020.17:25:30.00/wx/-999,-999,-999
2016.020.17:30:30.00#wx#/WX/-1.8,925.6, 90.2,6.0,216.1
2016.020.17:30:30.00/cable/+6.5660E-003
"""


def table():
    rows = []
    for scan, source in enumerate(("0507+179", "0059+581", "0507+179")):
        for number, (first, second) in enumerate(combinations(("WZ", "BD", "ON")[: 3 - (scan == 1)], 2)):
            delay_s = 1e-3 * (scan + 1) + 1e-4 * number
            for band, hertz in (("X", 8212.99e6), ("S", 2225.99e6)):
                rows.append(
                    Delay(
                        scan=f"No{scan}", source=source, station1=first, station2=second, band=band, product="RR",
                        epoch=START + 600 * scan, total_delay_s=delay_s, total_delay_station1_s=delay_s + 2e-8,
                        delay_error_s=2e-11, total_rate_station1=1e-6, rate_error=1e-13, snr=30, quality="8G",
                        total_sbd_s=delay_s + 1e-9, ambiguity_s=5e-8, cycle="measured", total_phase_deg=10,
                        reference_frequency_hz=hertz,
                    )
                )  # fmt: skip
    return rows


def values(folder, name, variable):
    with netcdf_file(folder / f"{name}.nc", mmap=False) as file:
        data = file.variables[variable].data
        return data.tobytes().decode() if data.dtype.kind == "S" else data.tolist()


def logged(tmp_path, text=LOG, name="r1721wz.log", signs=None):
    (tmp_path / name).write_text(text)
    return station_readings(read_logs([tmp_path / name]), EPOCHS, signs or {})


@pytest.mark.parametrize("name", ["a.tgz", "a.tar", "16JAN20XA", "a.vgosdb", "new/a_V001_kall.wrp"])
def test_delays_come_back_at_station_1_from_each_kind_of_output(tmp_path, name):
    write_vgosdb(table(), tmp_path / name)
    with pytest.raises(InputError, match="already exists"):
        write_vgosdb(table(), tmp_path / name)
    write_vgosdb(table(), tmp_path / name, overwrite=True)
    found = read_vgosdb(tmp_path / name)
    assert sorted(row.total_delay_station1_s for row in found.delays) == [
        row.total_delay_station1_s for row in table() if row.band == "X"
    ]
    assert {row.status for row in found.delays} == {"ok"}
    assert [station.name for station in found.stations] == ["BADARY", "ONSALA60", "WETTZELL"]
    assert [quasar.name for quasar in found.quasars] == ["0059+581", "0507+179"]


def test_cross_references_and_rows_that_are_not_ok(tmp_path):
    rows = table()
    rows[0] = replace(rows[0], status="ambiguous")  # X band of WZ-BD, the second baseline by name
    rows[2] = replace(rows[2], cycle="assumed")
    del rows[5]  # S band of BD-ON
    write_vgosdb(rows + [replace(row, product="RL") for row in table()], folder := tmp_path / "a.vgosdb")
    assert values(folder, "Observables/QualityCode_bX", "QualityCode") == "8088888"
    assert values(folder, "Observables/DataFlag_bX", "DataFlag") == [0, -2, 0, 0, 0, 0, 0]
    assert values(folder, "Observables/DataFlag_bS", "DataFlag") == [-1, 0, 0, 0, 0, 0, 0]
    assert values(folder, "CrossReference/ObsCrossRef", "Obs2Scan") == [1, 1, 1, 2, 3, 3, 3]
    assert values(folder, "CrossReference/ObsCrossRef", "Obs2Baseline")[:3] == [[1, 2], [3, 1], [3, 2]]
    assert values(folder, "CrossReference/StationCrossRef", "Scan2Station") == [[1, 1, 1], [2, 0, 2], [3, 2, 3]]
    assert values(folder, "CrossReference/StationCrossRef", "Station2Scan") == [[1, 1, 1], [2, 3, 2], [3, 0, 3]]
    assert min(values(folder, "CrossReference/SourceCrossRef", "Scan2Source")) == 1
    assert [path.name for path in folder.glob("ObsEdit/Group*")] == ["GroupDelayFull_bS.nc"]
    found = read_vgosdb(folder).delays
    assert [row.status == "ok" for row in found] == [True, False, *[True] * 5]
    assert {row.ambiguity_s for row in found} == {5e-8}  # so that `positioning` may repair the assumed one


def test_the_phase_at_station_1_is_fourfits(tmp_path):
    """fourfit 3.26's tot_mbd, totphase, tot_mbd_ref and totphase_ref for BD-WZ of test_pinned_fourfit.py."""
    totals = {"total_delay_s": 650.6107481157214e-6, "total_delay_station1_s": 650.591526139662e-6}
    totals |= {"total_rate": -1.32316073e-6, "total_rate_station1": -1.32315996e-6, "residual_rate": 1.5e-10}
    row = replace(table()[0], total_phase_deg=71.504, reference_frequency_hz=8448.75e6, **totals)
    write_vgosdb([row], folder := tmp_path / "a.vgosdb")
    assert math.degrees(*values(folder, "Observables/Phase_bX", "Phase")) == pytest.approx(293.513, abs=0.2)


def test_dtec_has_the_sign_of_the_ivs(tmp_path):
    """In 20APR07VI, diffTec grows by 11 TECU with each air mass at Kokee, which is station 1 and in daylight."""
    rows = [replace(row, dtec_tecu=3.0, dtec_error_tecu=0.1) for row in table() if row.band == "X"]
    write_vgosdb(rows, folder := tmp_path / "a.vgosdb")
    assert values(folder, "Observables/DiffTec", "diffTec") == [-3.0] * 7
    found = read_vgosdb(folder).delays[0]
    assert (found.dtec_tecu, found.dtec_error_tecu) == (3.0, 0.1)
    assert math.isnan(found.reference_frequency_hz)  # so the ionosphere is not taken out again


def test_a_session_without_x_band_comes_back(tmp_path):
    write_vgosdb([replace(row, band="Ka") for row in table() if row.band == "X"], tmp_path / "a.tgz")
    assert [row.band for row in read_vgosdb(tmp_path / "a.tgz").delays] == ["Ka"] * 7


def test_another_database_is_never_written_into(tmp_path):
    (tmp_path / "old_V004_iGSFC_kall.wrp").touch()
    with pytest.raises(InputError, match="another vgosDb"):
        write_vgosdb(table(), tmp_path / "new.wrp", overwrite=True)


def test_weather_and_cable_delays_reach_the_scans(tmp_path):
    """The longer cable reads less, so a rising reading is a shrinking cable. One reading is a spike."""
    write_vgosdb(table(), folder := tmp_path / "a.vgosdb", logged=logged(tmp_path))
    assert values(folder, "WETTZELL/Met", "AtmPres") == pytest.approx([923.6, 924.6, 925.6])
    assert values(folder, "WETTZELL/Met", "TempC") == pytest.approx([0.2, -0.8, -1.8], abs=1e-5)
    assert values(folder, "WETTZELL/Met", "RelHum") == pytest.approx([0.982, 0.942, 0.902])
    assert values(folder, "WETTZELL/Cal-Cable", "Cal-Cable") == pytest.approx([1e-11, 0, -1e-11], abs=1e-16)
    assert values(folder, "Session/MiscCable", "CableSign") == "-"
    first = next(row for row in read_vgosdb(folder).delays if row.station1 == "WETTZELL")
    assert first.total_delay_station1_s == pytest.approx(1e-3 + 2e-8 - 1e-11, abs=1e-16)


@pytest.mark.parametrize(
    ("line", "signs", "sign"),
    [
        ("/cablediff/103.9e-6,+", {}, 1),
        (';"Cable difference is: longer cable makes the reading smaller by', {}, -1),
        (';"Cable difference is: na', {}, 0),
        (';"Cable difference is: na', {"Wettzell": 1}, 1),
    ],
)
def test_cable_readings_are_used_only_with_a_known_sign(tmp_path, line, signs, sign):
    own = logged(tmp_path, LOG.replace("/cablelong/+6.2582365E-003", line), signs=signs)["WZ"]
    assert (own.sign, len(own.cable)) == (sign, 5 * abs(sign))


def test_cdms_reads_the_round_trip_in_picoseconds_and_a_log_serves_for_an_hour(tmp_path):
    """The last scan is at 17:30:30."""
    assert logged(tmp_path, "2016.020.18:30:00.00/cdms/24.0\n")["WZ"].cable[0, 1] == pytest.approx(
        12e-12, abs=1e-20
    )
    for time in ("18:31", "16:10"):
        with pytest.raises(InputError, match=f"starts at 2016-01-20.{time[:4]}"):
            logged(tmp_path, f"2016.020.{time}:15.00/cdms/24.0\n")


def test_a_counter_that_wraps_gives_no_jump(tmp_path):
    readings = ("3.9996E-02", "0.0", "4E-06")
    text = "".join(f"2016.020.17:1{i}:00.00/cable/{own}\n" for i, own in enumerate(readings))
    assert np.diff(logged(tmp_path, text, signs={"WZ": 1})["WZ"].cable[:, 1]) == pytest.approx(
        [1e-11] * 2, abs=1e-16
    )


@pytest.mark.parametrize(
    ("text", "name", "problem"),
    [
        (LOG.replace("2016.020", "2016.021"), "r1721wz.log", "expected it to cover the scans"),
        (LOG, "1.log", "MATERA20, which is not known"),
        ("weather: fine\n", "r1721wz.log", "is no Field System log"),
        (LOG.replace("020.17:15", "020.27:15"), "r1721wz.log", "line 7"),
    ],
)
def test_a_wrong_log_is_refused(tmp_path, text, name, problem):
    with pytest.raises(InputError, match=problem):
        logged(tmp_path, text, name)


def test_the_command_writes_the_delays_of_its_table(tmp_path):
    own = {"sources": {"MINE": {"ra": "77.5 deg", "dec": "18 deg"}}}
    run = simulate_and_correlate(tmp_path, ["MINE"], 0.1, {"MINE": {"correlation": 0.1}}, **own)
    (log := tmp_path / "testbd.log").write_text(LOG)
    fit_command(run.output, tmp_path / "a.csv", FitOptions(threads=1))
    fit_command(run.output, tmp_path / "20160120-test.tgz", FitOptions(threads=1, logs=(log,)))
    with tarfile.open(tmp_path / "20160120-test.tgz") as archive:
        assert "20160120-test/BADARY/Met.nc" in archive.getnames()
    (expected,) = read_delays(tmp_path / "a.csv")
    session = read_vgosdb(tmp_path / "20160120-test.tgz")
    assert math.degrees(session.quasars[0].ra_rad) == pytest.approx(77.5)
    (found,) = session.delays
    assert (found.epoch, found.total_delay_station1_s) == (expected.epoch, expected.total_delay_station1_s)
    with pytest.raises(InputError, match="--logs is for a vgosDb"):
        fit_command(run.output, tmp_path / "b.csv", FitOptions(logs=(log,)))


def test_variables_have_the_types_and_units_of_a_real_session(tmp_path, reference):
    """Every variable that we write, against 20230417-q23107, and for the scans 14MAY06XA."""
    write_vgosdb(table(), folder := tmp_path / "a.vgosdb", logged=logged(tmp_path))
    sessions = reference / "real/ivs/20230417-q23107", reference / "public/ivs-14MAY06XA"
    wrapper = next(sessions[0].glob("*V004_iGSFC*.wrp")).read_text().split()
    for path in folder.rglob("*.nc"):
        name = str(path.relative_to(folder)).replace("BADARY", "WETTZELL").replace("ONSALA60", "WETTZELL")
        assert path.name in wrapper
        real_path = sessions[name.startswith("Scan")] / name
        with netcdf_file(path, mmap=False) as ours, netcdf_file(real_path, mmap=False) as real:
            for key, variable in ours.variables.items():
                other = real.variables[key]
                assert variable.data.dtype == other.data.dtype, (name, key)
                if not name.startswith("Scan"):
                    for label in ("Units", "LCODE"):
                        assert getattr(variable, label, None) == getattr(other, label, None), (name, key)
            if name.startswith(("Observables", "CrossReference", "WETTZELL")):
                assert set(ours.variables) == set(real.variables), name


def test_ionospheres_delay_and_rate_are_taken_out_and_its_error_is_added(tmp_path):
    write_vgosdb(table(), wrapper := tmp_path / "db" / "a_V001_kall.wrp")
    plain = read_vgosdb(wrapper).delays
    with netcdf_file(wrapper.parent / "Cal-SlantPathIonoGroup_bX.nc", "w") as file:
        file.createDimension("NumObs", len(plain))
        file.createDimension("Two", 2)
        for name, both in (("", [2e-9, 3e-13]), ("Sigma", [1.5e-11, 1e-14])):
            file.createVariable(f"Cal-SlantPathIonoGroup{name}", "d", ("NumObs", "Two"))[:] = both
    wrapper.write_text(wrapper.read_text() + "\nCal-SlantPathIonoGroup_bX.nc\n")
    row = read_vgosdb(wrapper).delays[0]
    assert plain[0].total_delay_station1_s - row.total_delay_station1_s == near(2e-9, rel=1e-6)
    assert (1e-6 - row.total_rate_station1, row.delay_error_s) == near((3e-13, 2.5e-11), rel=1e-6)


def test_archive_whose_files_together_exceed_the_limit_is_refused(tmp_path, monkeypatch):
    write_vgosdb(table(), tmp_path / "a.tar")
    with tarfile.open(tmp_path / "a.tar") as archive:
        monkeypatch.setattr("fringefit.observables.vgosdb._MOST_BYTES", sum(own.size for own in archive) - 1)
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        read_vgosdb(tmp_path / "a.tar")


def test_log_of_another_day_is_refused_with_the_time_at_which_it_starts(tmp_path):
    with pytest.raises(InputError, match="starts at 2016-01-25T16:22:0"):
        logged(tmp_path, LOG.replace("2016.020", "2016.025"))


def test_reading_of_a_counter_that_has_overflowed_is_left_out(tmp_path):
    """It is three whole periods of 40 ms above the others, so its phase alone would pass."""
    plain = logged(tmp_path)["WZ"].cable
    assert logged(tmp_path, LOG + "2016.020.17:31:30.00/cable/+1.265660E-001\n")["WZ"].cable == near(plain)
