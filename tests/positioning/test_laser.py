"""Laser normal points, from CRD and MINI files."""

import json
import math

import numpy as np
import pytest

from fringefit.observables.laser import read_crd, read_mini
from positioning import (
    CalibrationOptions,
    EditOptions,
    InputOptions,
    LanderOptions,
    load_observations,
    locate_lander,
)
from positioning.commands.positions import Files, lander_command
from positioning.observations import DELAY, LASER, Observations
from positioning.prediction import predict
from vlbicore import InputError

C = 299_792_458
APOLLO_15_M = (1554678.949, 98094.118, 765004.906)  # DE421's, without the permanent tide
CRD = """H1 CRD 2 2016 1 21 3
H2 GRSM 7845 78 1 4 ILRS
H3 apollo15 103 103 0 0 1 2
H4 1 2016 1 20 23 50 0 2016 1 21 0 20 0 0 0 0 0 1 0 2 0
C0 0 532.0 green las det
20 85800.0 880.0 273.15 50 0
11 86100.5 2.500000000001 green 2 600 100 200.0 na na na na 0 na
20 600.0 868.0 275.15 50 0
11 300.5 2.5 green 0 600 25 200.0 na na na na 0 na
H8
H9
"""
MINI = "5120160120" + " 945050000000" + "25000000000010" + "370610100   200100B 72000 -5248 5320A 600A\n"


def saved(folder, text):
    (folder / "points").write_text(text)
    return folder / "points"


def test_crd_points_are_tagged_at_reception_through_a_midnight_with_the_weather_of_their_times(tmp_path):
    tracking = read_crd(saved(tmp_path, CRD))
    fired, received = tracking.ranges
    assert (fired.source, fired.station1, fired.epoch.iso()) == ("A15", "GRSM", "2016-01-20T23:55:03.000")
    assert received.epoch.iso() == "2016-01-21T00:05:00.500"
    assert fired.value == pytest.approx(C * 2.500000000001 / 2, abs=1e-6)
    assert (fired.error, fired.wavelength_m) == pytest.approx((C * 10e-12, 532e-9), rel=1e-9, abs=0)
    assert tracking.weather["GRSM"].pressure_hpa == pytest.approx([877, 871], abs=0.01)


def test_mini_columns_are_read(tmp_path):
    tracking = read_mini(saved(tmp_path, MINI))
    (row,) = tracking.ranges
    assert (row.source, row.station1, row.epoch.iso()) == ("A15", "APOL", "2016-01-20T09:45:07.500")
    assert (row.value, row.error) == pytest.approx((C * 2.500000000001 / 2, C * 10e-12), abs=1e-6)
    weather = tracking.weather["APOL"]
    assert (weather.pressure_hpa, weather.temperature_c, weather.humidity) == (720, -5.2, 0.48)


def test_a_damaged_point_costs_only_itself_and_is_named(tmp_path, caplog):
    assert len(read_mini(saved(tmp_path, MINI + MINI[:60] + "\n" + MINI.replace("72000", "    0"))).ranges) == 1
    assert "line 2: columns" in caplog.text
    assert "line 3: the weather is 0 hPa" in caplog.text
    assert len(read_crd(saved(tmp_path, CRD.replace(" 2.5 ", " 2,5 ") + "10 1 2\n")).ranges) == 1
    assert "line 9: the record is" in caplog.text
    assert "line 12: not used: 1 records '10'" in caplog.text
    with pytest.raises(InputError, match="line 6: the troposphere needs"):
        read_crd(saved(tmp_path, CRD.replace("C0 0 532.0 green las det\n", "")))


def test_the_air_adds_two_metres_at_the_zenith_unless_the_file_says_that_it_is_out(tmp_path):
    def computed(text):
        rows, network = load_observations([saved(tmp_path, text.replace("868.0", "700.0"))])
        return predict(rows, network.in_vacuum())

    raw = computed(CRD)
    corrected = computed(CRD.replace("0 0 0 0 1 0 2 0", "0 1 0 0 1 0 2 0"))
    zenith_m = (raw.value - corrected.value) * np.sin(raw.elevation_rad[:, 0])
    assert zenith_m == pytest.approx(0.002416 * np.array([835, 745]), rel=0.01)  # metres a hectopascal at 532 nm


def test_the_weather_of_two_files_is_joined_in_the_order_of_time(tmp_path):
    (tmp_path / "earlier").write_text(MINI.replace(" 945", " 345").replace("72000", "71000"))
    _, network = load_observations([saved(tmp_path, MINI), tmp_path / "earlier"])
    (weather,) = network.weather.values()
    assert 24 * (weather.mjd - 57407) == pytest.approx([3.752, 9.752], abs=1e-3)
    assert weather.pressure_hpa.tolist() == [710, 720]


def test_laser_ranges_give_a_vlbi_fit_the_distance_that_it_lacks(tmp_path):
    _, network = load_observations([saved(tmp_path, CRD)])
    site = network.targets["A15"]
    ranges, _ = load_observations([tmp_path / "points"])
    seconds = np.repeat(np.arange(-6, 1) * 2400.0, 3)
    pairs = {"station1": ["Wz", "Wz", "On"] * 7, "station2": ["On", "Hh", "Hh"] * 7}
    delays = Observations.of(ranges.origin, seconds, source="A15", sigma=1e-10, **pairs)
    rows = Observations.join([delays, ranges])
    rows.value[:] = predict(rows, network.in_vacuum()).value
    guess = site.from_degrees("A15", 26, 4, 0)
    position = locate_lander(rows, network, guess, LanderOptions(constraint="none", calibrated=True))
    assert set(position.fit.wrms()) == {DELAY, LASER}
    truth = network.model.ephemeris.to_mean_earth @ site.position_m
    assert math.dist(position.site.position_m, truth) < 0.05
    assert np.linalg.eigvalsh(position.covariance)[0] < 0.01**2


def test_the_114_real_ranges_scatter_by_under_6_cm_with_nothing_fitted(reference):
    folder = reference / "real/llr"
    rows, network = load_observations([folder / "apollo_2007-2008.mini", folder / "grasse_apollo15_201504.npt"])
    miss_m = rows.value - predict(rows, network).value
    assert len(miss_m) == 114
    assert miss_m.std() <= 0.06
    assert abs(miss_m.mean()) < 0.15


def test_apollo_15_is_found_within_a_metre_of_de421(reference, tmp_path):
    files = Files([reference / "real/llr/apollo_2007-2008.mini"], InputOptions(), tmp_path / "a.json", None, False)
    lander_command(files, "26,4,0", "A15", LanderOptions(constraint="none"), EditOptions(), CalibrationOptions())
    record = json.loads((tmp_path / "a.json").read_text())
    assert record["statistics"]["used"] == 40
    assert record["statistics"]["wrms"][LASER] <= 0.015
    frame = record["principal_axis"]
    assert math.dist(frame["xyz_without_permanent_tide_m"], APOLLO_15_M) < 1
    assert frame["xyz_m"][0] - frame["xyz_without_permanent_tide_m"][0] == pytest.approx(0.38, abs=0.01)
