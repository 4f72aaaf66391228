import gzip
from dataclasses import replace

import ncompress
import numpy as np
import pytest
from scipy.optimize import fsolve

from delaymodel import DelayModel, Epoch, Weather, ionosphere_delay, read_ionex, tec_from_two_bands
from delaymodel.media.troposphere import mapping_functions, marini, zenith_delays
from tests.delaymodel.scenes import EPOCH, LANDER, C, ionex_text, stations
from vlbicore import InputError


def vertical(maps, latitude, longitude, mjd):
    return maps.vertical(*np.array([[latitude], [longitude], [mjd]], dtype=float))[0]


def test_gmf_is_that_of_the_iers():
    dry, wet = mapping_functions(
        (0.6708665767, -1.393397187, 844.715), np.array(55055.0), np.array(np.pi / 2 - 1.278564131)
    )
    assert [dry, wet] == pytest.approx([3.425245519339, 3.449589116182], abs=1e-9)


@pytest.mark.parametrize(("latitude_deg", "january", "july"), [(90, 0.068, 0.063), (-90, 0.064, 0.071)])
def test_gmfs_third_coefficient_is_largest_in_each_poles_winter(latitude_deg, january, july):
    """The range is that of the IERS's routine GMF. Two elevations give the first and third coefficients."""
    elevations = np.radians([3, 7])
    for mjd, expected in ((44_266, january), (44_266 + 182.625, july)):
        dry, _ = mapping_functions((np.radians(latitude_deg), 0, 0), np.array(mjd), elevations)
        _, c = fsolve(lambda x, dry: marini(np.sin(elevations), x[0], 0.0029, x[1]) - dry, [1e-3, 0.06], dry)
        assert c == pytest.approx(expected)


def test_a_measured_pressure_gives_2_2768_mm_a_hectopascal():
    weather = Weather(pressure_hpa=[1000, 1010], humidity=0, mjd=[57407, 57408])
    dry, wet = zenith_delays((np.pi / 4, 0, 0), weather, np.array([57407.0, 57407.5]))
    assert C * dry == pytest.approx([2.2768, 2.2768 * 1.005])
    assert not wet.any()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"pressure_hpa": 101_325}, "300 to 1100"),
        ({"temperature_c": 293}, "-90 to 60"),
        ({"humidity": 50}, "0 to 1"),
        ({"pressure_hpa": [1000, 1001]}, "one date"),
        ({"pressure_hpa": [1000, 1001], "mjd": [2, 1]}, "do not rise"),
    ],
)
def test_weather_in_the_wrong_unit_or_shape_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        Weather(**given)


def test_the_ionosphere_delays_the_group_and_advances_the_phase():
    """One TECU is 16.24 cm at the GPS frequency L1."""
    assert C * ionosphere_delay(1, 1575.42e6) == pytest.approx(0.1624, abs=1e-4)
    assert C * ionosphere_delay(1, 1575.42e6, phase=True) == pytest.approx(-0.1624, abs=1e-4)


@pytest.mark.parametrize("phase", [False, True])
def test_two_bands_give_the_electron_content(phase):
    x, s = (0.003 + (-1 if phase else 1) * 1.34454e9 * 25 / f**2 for f in (8.4e9, 2.3e9))
    assert tec_from_two_bands(x, 8.4e9, s, 2.3e9, phase) == pytest.approx(25, rel=1e-4)
    with pytest.raises(InputError, match="same frequency"):
        tec_from_two_bands(x, 8.4e9, s, 8.4e9)


@pytest.mark.parametrize(
    "pack", [bytes, gzip.compress, lambda raw: ncompress.compress(raw)], ids=["plain", "gz", "Z"]
)
def test_a_uniform_shell_gives_the_single_layer_mapping(tmp_path, pack):
    (tmp_path / "maps").write_bytes(pack(ionex_text().encode()))
    sites = stations("Bd On Wz Hh")
    seen = DelayModel(ionosphere=read_ionex(tmp_path / "maps")).arrivals(sites, LANDER, EPOCH, [0, 3000])
    radii = np.linalg.norm([site.position_m for site in sites], axis=1)[:, None]
    assert seen.tec_tecu == pytest.approx(
        20 / np.sqrt(1 - (radii / 6821e3 * np.cos(seen.elevation_rad)) ** 2), rel=5e-3
    )


def test_the_content_is_read_where_the_ray_crosses_the_shell(save):
    maps = read_ionex(save("maps", ionex_text(lambda hour, latitude, longitude: 100 + latitude)))
    elevation = np.radians(20)
    ray = np.array([[np.sin(elevation), 0, np.cos(elevation)]])  # due north from the equator
    zenith = np.arcsin(6371 / 6821 * np.cos(elevation))
    expected = (100 + np.degrees(np.pi / 2 - elevation - zenith)) / np.cos(zenith)
    assert maps.slant(np.array([[6371e3, 0, 0]]), ray, np.array([57407.2])) == pytest.approx(expected)


def test_between_maps_the_pattern_follows_the_sun(save):
    text = ionex_text(lambda hour, _, longitude: 50 * ((longitude + 15 * hour) % 360 == 180), hours=(0, 8, 16, 24))
    maps = read_ionex(save("maps", text))
    assert vertical(maps, 0, 90, 57407.25) == pytest.approx(50)  # local noon
    assert vertical(maps, 0, 0, 57407.25) == pytest.approx(0)


def test_a_row_of_a_map_runs_over_lines_of_16_values_and_the_maps_reach_minutes_beyond_their_day(save):
    maps = read_ionex(save("maps", ionex_text(lambda hour, latitude, longitude: 50 + latitude / 4, step_deg=10)))
    assert maps.tec_tecu.shape == (3, 5, 37)
    assert [vertical(maps, 20, 175, mjd) for mjd in (57406.998, 57408.002)] == pytest.approx([55, 55])


def test_consecutive_days_join_and_others_are_refused(save):
    days = [save(f"{day}.16i", ionex_text(lambda *_, day=day: day, day)) for day in (21, 20, 23)]
    assert vertical(read_ionex(*days[:2]), 10, 10, 57408.75) == pytest.approx(21)
    with pytest.raises(InputError, match="consecutive days"):
        read_ionex(*days)
    with pytest.raises(InputError, match=r"2016-01-20T12:00:00 is outside .*2016-01-21T00:00:00 to 2016-01-22"):
        vertical(read_ionex(days[0]), 0, 0, 57407.5)


def test_an_unknown_value_is_not_taken_for_a_number(save):
    with pytest.raises(InputError, match="no value"):
        vertical(read_ionex(save("maps", ionex_text(lambda *_: 999.9))), 0, 0, 57407.5)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:2000], r"line \d+"),
        (lambda text: text.replace("  200\n", "  2x0\n", 1), "line 12: .*13 numbers"),
        (lambda text: text.replace("    40.0-180", "    45.0-180", 1), "line 13: .*next latitude"),
        (lambda text: text.replace("-80.0 -40.0", " 60.0 -40.0"), "line 5: .*a last value and a step"),
        (lambda text: text.replace("BASE RADIUS", "COMMENT"), "radius"),
        (lambda text: "hello\n", "line 1: .*IONEX VERSION"),
    ],
)
def test_a_damaged_ionex_file_is_refused(save, damage, message):
    with pytest.raises(InputError, match=message):
        read_ionex(save("maps", damage(ionex_text())))


@pytest.mark.parametrize(
    ("name", "date", "count", "height_km", "first_values"),
    [
        ("gpsg0150.19i.gz", "2019-01-15", 25, 350, [9.2, 9.2]),
        ("codg0080.20i.Z", "2020-01-08", 25, 450, [0.5, 0.3]),
        ("IGS0OPSFIN_20243490000_01D_02H_GIM.INX.gz", "2024-12-14", 13, 450, [11.9, 12.1]),
    ],
)
def test_published_maps_are_read(reference, name, date, count, height_km, first_values):
    maps, epoch = read_ionex(reference / "public" / "ionex" / name), Epoch.parse(date)
    assert maps.tec_tecu.shape == (count, 71, 73)
    assert maps.shell_radius_m == 1000 * (6371 + height_km)
    assert [vertical(maps, 87.5, longitude, epoch.mjd) for longitude in (-180, -80)] == pytest.approx(first_values)
    seen = replace(DelayModel(), ionosphere=maps).arrivals(
        stations("Ny Wz Ft Ho"), LANDER, epoch, np.arange(0, 86_400, 900)
    )
    assert 0 <= seen.tec_tecu.min() < 10 < seen.tec_tecu.max() < 400
