"""The geometry keys of job.yaml, and DiFX's .calc."""

import math
from dataclasses import replace
from typing import get_args

import numpy as np
import pytest

from correlator.job.schema import JobFile
from delaymodel import Catalogue, DelayModel, Epoch, Spacecraft, Terms, load_schedule
from delaymodel.constants import ARCSEC
from delaymodel.formats.job_schema import JobGeometry
from tests.delaymodel.scenes import (
    BLQ,
    EPOCH,
    ICRF,
    JOB,
    LANDER,
    PS,
    QUASAR,
    calc_text,
    circle,
    ionex_text,
    oem_text,
    stations,
    worst,
)  # fmt: skip
from vlbicore import InputError

MOON = "moon: {latitude: 44.1214 deg, longitude: 340.4884 deg, height: -2640 m}"
JIAMUSI = "position: [-2872729.4, 3331441.4, 4603068.3]"


@pytest.fixture
def load(save):
    return lambda text, name="job.yaml": load_schedule(save(name, text))


def test_the_plain_job(load):
    schedule = load(JOB)
    assert schedule.stations == tuple(
        replace(s, name=n) for s, n in zip(stations("Bd On"), ("BD", "ON"), strict=True)
    )
    (scan,) = schedule.scans
    assert (scan.name, scan.start, scan.duration_s, scan.stations) == ("No0001", EPOCH, 60, ("BD", "ON"))
    assert scan.target.position_m == pytest.approx(LANDER.position_m, abs=1e-6)
    assert schedule.model.terms == Terms()


def test_station_keys(load):
    entry = (
        f"Jm: {{{JIAMUSI}, velocity: [-25 mm/yr, -0.009, -12 mm/yr], epoch: 2018-01-01, mount: xyns,\n"
        "    axis_offset: 3 cm, weather: {pressure: 99 kPa, celsius: -20, humidity: 40 %}}\n"
        "  Hart: {site: hartrao}\n"
        "  Ho: {position: [-3950237.4, 2522347.7, -4311561.9]}"
    )
    _, jiamusi, hart, hobart = load(JOB.replace("On: {}", entry)).stations
    assert jiamusi.velocity_m_per_year == pytest.approx((-0.025, -0.009, -0.012))
    assert (jiamusi.epoch_mjd, jiamusi.mount, jiamusi.axis_offset_m) == (58119, "XYNS", 0.03)
    assert (jiamusi.weather.pressure_hpa, jiamusi.weather.temperature_c, jiamusi.weather.humidity) == (
        990,
        -20,
        0.4,
    )
    assert (hart.name, hart.mount, hart.axis_offset_m) == ("HART", "EQUA", 6.6945)
    assert (hobart.mount, hobart.axis_offset_m, hobart.velocity_m_per_year) == ("XYEW", 8.1905, (0, 0, 0))


def test_catalogue_files_are_found_beside_the_job(load, save):
    save("stations.yaml", f"stations:\n  JIAMUSI: {{{JIAMUSI}, axis_offset: 0.1 m}}\n")
    save("sites.blq", BLQ)
    save("icrf.txt", ICRF)
    text = JOB.replace("On: {}", "Jm: {site: Jiamusi}").replace("source: CE3", "source: J0016-0015")
    schedule = load(text + "catalogues: {stations: stations.yaml, loading: sites.blq, sources: icrf.txt}\n")
    assert (schedule.stations[1].axis_offset_m, schedule.stations[1].loading[0][0]) == (0.1, 0.01)
    assert math.degrees(schedule.scans[0].target.dec_rad) == pytest.approx(-0.25346, abs=1e-5)


@pytest.mark.parametrize(
    "place", ["ra: 05h10m02.36912937s, dec: +18d00m41.5815635s", "ra: '05:10:02.36912937', dec: 18.0115504343 deg"]
)
def test_a_quasar_by_its_coordinates(load, place):
    target = load(JOB.replace(MOON, f"{{{place}}}")).scans[0].target
    assert (target.ra_rad, target.dec_rad) == pytest.approx((QUASAR.ra_rad, QUASAR.dec_rad), abs=1e-12)


def test_a_lunar_site_by_its_principal_axis_vector(load):
    target = (
        load(JOB.replace(MOON, "moon: {position: [1554.678 km, 98095 m, 765005], frame: Principal-Axis}"))
        .scans[0]
        .target
    )
    assert (target.position_m, target.frame) == ((1554678, 98095, 765005), "principal-axis")


def test_a_spacecraft_from_an_oem(load, save):
    seconds = np.arange(-100, 200, 20.0)
    save("probe.oem", oem_text(seconds, *circle(seconds)))
    target = load(JOB.replace(MOON, "oem: probe.oem")).scans[0].target
    assert (target.name, target.arcs[0].centre) == ("CE3", "moon")


def test_model_and_eop_keys(load, save):
    save("maps.16i", ionex_text())
    model = load(
        JOB + "model: {conventions: CALC, with: subdaily-eop, without: [dry, wet],\n"
        "  near_field: Duev, ionex: maps.16i}\n"
        "eop:\n"
        "  - {date: 2016-01-21, x: 0.016, y: 0.286, ut1_utc: 43 ms}\n"
        "  - {date: 57407, x: 19 mas, y: 0.285, ut1_utc: 0.045, dx: 0.1 mas, dy: -0.2 mas}\n"
    ).model
    assert model.terms == replace(Terms.calc(), subdaily_eop=True, dry=False, wet=False, near_field="duev")
    expected = [0.019 * ARCSEC, 0.285 * ARCSEC, 0.045 - 36, 1e-4 * ARCSEC, -2e-4 * ARCSEC]
    np.testing.assert_allclose(model.eop.at(np.array([57407.0]))[0], expected)
    assert model.ionosphere.tec_tecu.max() == 20


def test_an_eop_row_keeps_its_time_of_day(load):
    rows = [f"{{date: {date}, x: 0, y: 0, ut1_utc: 0}}" for date in ("2016-01-20T06:00:00", "57408.5")]
    assert load(JOB + f"eop: [{', '.join(rows)}]").model.eop.mjd.tolist() == [57407.25, 57408.5]


def test_a_scan_may_have_its_own_name_and_stations(load):
    scan = load(JOB.replace("60 s}", "2 min, name: first, stations: on}")).scans[0]
    assert (scan.name, scan.duration_s, scan.stations) == ("first", 120, ("ON",))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("On: {}", "On: {axis_ofset: 1 m}", "line 3: unknown key 'axis_ofset'; did you mean 'axis_offset'"),
        ("On: {}", "Qq: {}", "line 3: unknown station 'Qq'.*give its 'position'"),
        ("On: {}", "On: {position: [3370.6, 711.9, 5349.8]}", "line 3: .*not on the ground"),
        ("On: {}", f"Jm: {{{JIAMUSI}, velocity: [0, 0, 0]}}", "line 3: .*go together"),
        ("On: {}", "On: {weather: {humidity: 50}}", "line 3: humidity is 50"),
        ("44.1214 deg", "144 deg", "line 6: .*within ±90"),
        ("-2640 m", "-2640 km", "line 5: .*expected a site on the surface"),
        (", height: -2640 m", "", "line 6: .*latitude, longitude and height"),
        (MOON, "{ra: 5.17, dec: 18}", "line 6: .*05h10m"),
        (MOON, "{ra: 77 deg, dec: 18, oem: a.oem}", "only one of"),
        (MOON, "spk: lost.bsp", r"lost\.bsp: no such file"),
        ("source: CE3", "source: CE4", "line 8: unknown source 'CE4'"),
        ("2016-01-20T", "20/01/2016 ", "line 8: .*year first"),
        ("60 s", "-1 s", "line 8: .*positive"),
        ("60 s", "864001 s", "line 8: .*864000"),
        ("60 s", "60 s, stations: [Bd, Wz]", "line 8: 'Wz' is not a station"),
        ("scans:", "model: {without: tide}\nscans:", "line 7: .*unknown term 'tide'"),
        ("scans:", "model: {with: dry, without: dry}\nscans:", "line 7: .*'dry' is switched both on and off"),
        ("scans:", "eop: [{date: 57407, x: 0, y: 0, ut1_utc: 0}]\nscans:", "line 7: .*two or more"),
    ],
)
def test_a_mistake_in_a_job_is_named_with_its_line(load, old, new, message):
    with pytest.raises(InputError, match=message):
        load(JOB.replace(old, new))


def test_a_calc_file_brings_calcs_conventions_and_finds_loading_by_position(load):
    schedule = load(calc_text(), "job.calc")
    assert schedule.model.terms == Terms(
        pole_offsets=False, subdaily_eop=False, lunar_tide=False, mean_pole="2010", eop_time="tt"
    )
    assert [s.loading for s in schedule.stations] == [Catalogue().station(code).loading for code in ("On", "Wz")]


def test_a_calc_files_spacecraft_table_is_on_the_whole_seconds_that_its_dates_stand_for(load):
    seconds = np.arange(-100, 200, 20.0)
    positions = circle(seconds, 4.2e7, 3.986e14)[0]
    text = calc_text() + f"NUM SPACECRAFT:     1\nSPACECRAFT 0 NAME:  Q\nSPACECRAFT 0 ROWS:  {len(seconds)}\n"
    for row, (second, (x, y, z)) in enumerate(zip(seconds, positions, strict=True)):
        text += f"SPACECRAFT 0 ROW {row}: {57407 + (EPOCH.seconds + second) / 86400:.11f} {x} {y} {z} 0 0 0\n"
    crafts = load(text, "job.calc").scans[0].target, Spacecraft.from_array("Q", EPOCH, seconds, positions)
    read, direct = (DelayModel().arrivals(stations(), craft, EPOCH, [0, 33]).vacuum_s for craft in crafts)
    assert worst(read - direct) < 0.01 * PS


def test_an_input_file_leads_to_the_calc_file_beside_it(load, save):
    save("job_1.calc", calc_text())
    assert load("CALC FILENAME:      /no/such/folder/job_1.calc\n", "job_1.input").scans[0].start == EPOCH


@pytest.mark.parametrize("after_leap", [(37, 0.5912821), (36, -0.4087179), (36, 0.5912821)])
def test_each_way_of_writing_eop_across_a_leap_second_gives_the_iers_rotation(load, after_leap):
    start = Epoch.parse("2016-12-31T23:59:30")
    rows = [(57752, 36, -0.4069180), (57753, 36, -0.4077601), (57754, *after_leap)]
    schedule = load(calc_text([*rows, (57755, after_leap[0], after_leap[1] - 0.0011069)], start), "job.calc")
    terms = replace(schedule.model.terms, polar_motion=False)
    ours, iers = (
        DelayModel(terms=terms, eop=eop).arrivals(schedule.stations, QUASAR, start, [0, 30.5, 60]).total_s
        for eop in (schedule.model.eop, None)
    )
    assert worst(ours - iers) < 50 * PS  # a second of UT1 is a microsecond


def test_a_stale_count_of_leap_seconds_leaves_ut1_alone(load):
    eop = load(calc_text([(58800, 36, -0.16), (58801, 36, -0.16)], Epoch(58800)), "job.calc").model.eop
    assert eop.at(np.array([58800.0]))[0, 2] == pytest.approx(-0.16 - 37)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("NUM TELESCOPES:     2", "NUM TELESCOPES:     3", "expected a line 'TELESCOPE 2 NAME:'"),
        ("X1", "X0", "same name"),
        ("AZEL", "SPACE", "line 9: .*a SPACECRAFT table named X0"),
        ("SCAN 0 PHS CTR 0:   0", "SCAN 0 PHS CTR 0:   1", "from 0 to 0"),
        ("SOURCE 0 DEC:       0", "SOURCE 0 DEC:       2", "radians"),
        ("SOURCE 0 RA:        1", "SOURCE 0 RA:        6", "radians"),
        ("DUR (S):     60", "DUR (S):     864001", "to 864,?000"),
        ("NUM SCANS", "SOURCE 0 PM RA (ARCSEC/YR):0.1\nNUM SCANS", "proper motion"),
        ("(sec):36", "(sec):32", "expected 36"),
        ("START DAY:          20", "START DAY:          x", "line 3"),
    ],
)
def test_a_mistake_in_a_calc_file_is_named(load, old, new, message):
    with pytest.raises(InputError, match=message):
        load(calc_text().replace(old, new), "job.calc")


def test_every_key_of_the_correlators_job_is_let_through():
    def entry(schema, key):
        return get_args(schema.model_fields[key].annotation)[1]

    def keys(schema):
        return {info.alias or name for name, info in schema.model_fields.items()} | set(schema.unread_keys)

    assert keys(JobGeometry) == keys(JobFile)
    for key in ("stations", "sources"):
        assert keys(entry(JobGeometry, key)) == keys(entry(JobFile, key))
