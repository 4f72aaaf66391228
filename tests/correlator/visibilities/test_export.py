import shutil
from dataclasses import replace
from itertools import combinations

import h5py
import numpy as np
import pytest

from correlator import correlate, load_job, read_visibilities
from correlator.visibilities.export import export_visibilities
from correlator.visibilities.naming import plain_names, station_codes
from delaymodel.piecewise import Piecewise
from tests.correlator.visibilities.jobs import INSTRUMENT_S, LATE_S, assert_same_data, slope_s, spectrum, write_job


@pytest.fixture(params=["correlated", "difx_folder", "fits_file"])
def scans(request):
    return read_visibilities(request.getfixturevalue(request.param))


@pytest.mark.parametrize("export", ["difx_folder", "fits_file"])
def test_every_scan_and_baseline_comes_back_from_an_export(request, ours, export):
    found = read_visibilities(request.getfixturevalue(export))
    assert [scan.name for scan in found] == ["No0001", "No0002"]
    for scan, expected in zip(found, ours, strict=True):
        assert scan.baselines == expected.baselines
        assert_same_data(scan, expected, tolerance=5e-3)  # the threshold is found from the power, not from counts


def test_every_pairing_of_sidebands_gives_the_injected_delay(scans):
    scan = scans[0]
    for first, second in combinations(scan.stations, 2):
        late_s = LATE_S[second] + INSTRUMENT_S[second] - LATE_S[first] - INSTRUMENT_S[first]
        for band in scan.bands:
            left = spectrum(scan, band, first, second) * np.exp(-2j * np.pi * band.frequency_hz * late_s)
            assert abs(np.angle(left[1:].mean(), deg=True)) < 1.5
            assert abs(slope_s(band.frequency_hz[1:], left[1:])) < 8e-9


def test_tones_keep_their_sky_frequency_and_phase_in_either_sideband(scans):
    teeth = {"BD": [[8449, 8450], [8465, 8466]], "ON": [[8450], [8465]]}
    for index, band in enumerate(scans[0].bands):
        assert set(band.phase_cal) == {(0, "R"), (0, "L"), (1, "R"), (1, "L")}
        for (station, _), comb in band.phase_cal.items():
            name = scans[0].stations[station]
            assert (comb.frequency_hz / 1e6).tolist() == teeth[name][index]
            left = comb.values.sum(axis=0) * np.exp(-2j * np.pi * comb.frequency_hz * INSTRUMENT_S[name])
            assert np.abs(np.angle(left, deg=True)).max() < 2


def test_stations_with_unlike_combs_all_have_their_autocorrelations(scans):
    for name in scans[0].stations:
        for band in scans[0].bands:
            for product in ("RR", "LL"):
                assert spectrum(scans[0], band, name, name, product).mean() == pytest.approx(1, abs=1e-3)


def test_tones_are_exported_for_each_integration(difx_folder, ours):
    scan = read_visibilities(difx_folder)[0]
    for band, own in zip(scan.bands, ours[0].bands, strict=True):
        for key, comb in own.phase_cal.items():
            values = band.phase_cal[key].values
            np.testing.assert_allclose(values[values[:, 0] != 0], comb.values, rtol=1e-5)


@pytest.fixture(scope="module")
def varied(correlated, tmp_path_factory):
    """Three parts of the first scan, with other clocks, stations and bands."""
    job, path = load_job(correlated.parent / "job.yaml"), tmp_path_factory.mktemp("varied") / "varied.h5"
    scan = job.scans[0]
    first, *others = scan.receivers

    def part(name, begin_s, duration_s, receivers, **changes):
        moved = tuple(
            replace(own, clock=Piecewise(own.clock.starts_s - begin_s, own.clock.coefficients))
            for own in receivers
        )
        return replace(
            scan, name=name, start=scan.start + begin_s, duration_s=duration_s, receivers=moved, **changes
        )

    broken = Piecewise(np.array([0, 0.025]), np.array([[0, 0], [5e-8, 1e-12]]))
    averaged = tuple(replace(band, n_chan=8, averaged=2) for band in scan.bands)
    parts = [
        part("broken", 0, 0.05, [replace(first, clock=broken), *others], bands=averaged),
        part("turned", 0.05, 0.025, scan.receivers[::-1][:3], bands=averaged[:1]),
        part("alone", 0.075, 0.025, [first], bands=averaged),
    ]
    correlate(replace(job, scans=tuple(parts), simulation=None), path, threads=1)
    return path


@pytest.mark.parametrize("name", ["difx", "out.fits"])
def test_each_side_of_a_clock_break_keeps_its_own_model(varied, tmp_path, name):
    expected = read_visibilities(varied)[0]
    before, after = read_visibilities(export_visibilities(varied, tmp_path / name))[:2]
    assert (before.name, after.name) == ("broken", "broken_2")
    for row, scan in enumerate((before, after)):
        (used,) = np.flatnonzero(scan.bands[0].weight[:, 0, 0])
        time_s = scan.time_s[used]
        assert scan.start - expected.start + time_s == pytest.approx(expected.time_s[row], abs=1e-6)
        assert scan.clocks["BD"](time_s) == pytest.approx(5e-8 * row, abs=2e-14)
        for station in scan.stations:
            assert scan.delays[station](time_s) == pytest.approx(
                expected.delays[station](expected.time_s[row]), abs=1e-14
            )
        np.testing.assert_allclose(scan.bands[0].vis[used], expected.bands[0].vis[row], rtol=0.01)


@pytest.mark.parametrize("name", ["difx", "out.fits"])
def test_scans_with_other_stations_orders_and_bands_share_an_export(varied, tmp_path, name):
    expected = read_visibilities(varied)
    turned, alone = read_visibilities(export_visibilities(varied, tmp_path / name))[2:]
    assert_same_data(alone, expected[2], tolerance=5e-3)
    (band,), (own,) = turned.bands, expected[1].bands
    assert band.frequency_hz == pytest.approx(own.frequency_hz, abs=0.01)
    wanted = spectrum(expected[1], own, "NY", "ON", "RL")
    found = (
        spectrum(turned, band, "NY", "ON", "RL")
        if name == "difx"
        else spectrum(turned, band, "ON", "NY", "LR").conj()
    )
    np.testing.assert_allclose(found, wanted, rtol=5e-3)


@pytest.mark.parametrize("name", ["difx", "out.fits"])
def test_linear_feeds_keep_their_names_beside_circular_ones(tmp_path, name):
    def bands(hands):
        return {"edges": ["8448 MHz"], "width": "1 MHz", "polarisations": list(hands)}

    stations = {"WETTZELL": {"bands": bands("XY")}, "On": {"bands": bands("L")}}
    scans = [{"source": "0507+179", "start": "2016-01-20T23:59:59.99", "duration": 0.02}]
    job = write_job(tmp_path, stations=stations, bands=bands("L"), scans=scans, tInt=0.01, simulate={})
    correlate(job, tmp_path / "mixed.h5", threads=1)
    expected = read_visibilities(tmp_path / "mixed.h5")[0]
    found = read_visibilities(export_visibilities(tmp_path / "mixed.h5", tmp_path / name))[0]
    assert found.stations == (("WZ", "ON") if name == "difx" else ("WETTZELL", "ON"))
    models = {
        key: dict(zip(expected.stations, getattr(found, key).values(), strict=True))
        for key in ("delays", "clocks")
    }
    assert_same_data(replace(found, stations=expected.stations, **models), expected, tolerance=0.01)
    assert {"XL", "YL"} <= set(found.bands[0].products)


def test_names_are_made_safe_and_stay_different():
    assert station_codes(["BADARY", "Bx", "BASE 2", "7"]) == {
        "BADARY": "BD",
        "Bx": "BX",
        "BASE 2": "BA",
        "7": "A0",
    }
    names = plain_names("source", ["../x;y", "a long name one", "a long name two", "3C84"], 8)
    assert list(names.values()) == ["_._x_y", "a_lon", "a_lon_2", "3C84"]


def test_the_command_chooses_the_format_and_replaces_nothing_unasked(command, correlated, tmp_path):
    source = shutil.copy(correlated, tmp_path / "run.h5")
    for options, name in (
        ((), "run-difx"),
        (("--format", "fits"), "run.fits"),
        (("-o", tmp_path / "a.IDI"), "a.IDI"),
    ):
        assert command("correlator", "export", source, *options).out == f"Wrote {tmp_path / name}\n"
        assert "pass --overwrite" in command("correlator", "export", source, *options).refusal()
    assert (tmp_path / "a.IDI").read_bytes().startswith(b"SIMPLE  =")
    assert "is an input" in command("correlator", "export", source, "-o", source, "--format", "fits").refusal()
    assert "is a file" in command("correlator", "export", source, "-o", source, "--overwrite").refusal()
    assert "does not exist" in command("correlator", "export", source, "-o", tmp_path / "no" / "such").refusal()


def test_overwriting_removes_an_earlier_exports_jobs_and_nothing_else(command, correlated, difx_folder, tmp_path):
    folder, source = shutil.copytree(difx_folder, tmp_path / "out"), shutil.copy(correlated, tmp_path / "run.h5")
    for name in ("notes.txt", "run_3.input", "run_3.vex"):
        (folder / name).write_text("mine")
    with h5py.File(source, "r+") as file:
        del file["scans/No0002"]
    assert command("correlator", "export", source, "-o", folder, "--overwrite").status == 0
    assert {path.stem for path in folder.iterdir()} == {"notes", "run_1", "run_3"}


@pytest.mark.parametrize("name", ["out", "out.fits"])
def test_an_export_that_fails_half_way_leaves_nothing(command, correlated, tmp_path, name):
    source = shutil.copy(correlated, tmp_path / "run.h5")
    with h5py.File(source, "r+") as file:
        del file["scans/No0002/bands/1/vis"]
    assert "run.h5: is damaged" in command("correlator", "export", source, "-o", tmp_path / name).refusal()
    assert list(tmp_path.iterdir()) == [source]


def test_unlike_numbers_of_channels_go_to_difx_but_not_to_fits(command, correlated, tmp_path):
    job = load_job(correlated.parent / "job.yaml")
    scan = replace(job.scans[0], bands=(job.scans[0].bands[0], replace(job.scans[0].bands[1], n_chan=8)))
    correlate(replace(job, scans=(scan,), simulation=None), source := tmp_path / "run.h5", threads=1)
    assert "use --format difx" in command("correlator", "export", source, "--format", "fits").refusal()
    assert_same_data(read_visibilities(export_visibilities(source))[0], read_visibilities(source)[0], 5e-3)
