"""Astropy's times and quantities at the edge. Each is held against the same value in plain SI numbers."""

import datetime
import subprocess
import sys
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.table import Table
from astropy.time import Time, TimeDelta

import delaymodel as dm
from delaymodel import DelayModel, Epoch, baseline_delays
from tests.delaymodel.scenes import EPOCH, LANDER, PS, QUASAR, circle, orbiter, stations, worst
from vlbicore import InputError

TIME = Time("2016-01-20T17:10:30")
MINUTES = [
    1 * u.min, [1 * u.min], TimeDelta(60, format="sec"), datetime.timedelta(minutes=1),
    np.timedelta64(60_000, "ms"), Table({"t": [1] * u.min})["t"],
]  # fmt: skip


@pytest.mark.parametrize("mjd", [57407.715625, np.float64(57407.715625), 57407.715625 * u.day, TIME])
def test_fraction_of_an_mjd_is_kept(mjd):
    assert Epoch(mjd) == Epoch(57407, 17 * 3600 + 10 * 60 + 30)
    assert Epoch(mjd, 30).iso() == "2016-01-20T17:11:00.000"


@pytest.mark.parametrize(
    "time",
    [
        TIME, Time("2016-01-20T17:11:06", scale="tai"), Time("2016-01-20T17:11:38.184", scale="tt"),
        Time("2016-01-20T17:11:38.184", scale="tt").tdb, "2016y020d17h10m30s",
        datetime.datetime(2016, 1, 20, 17, 10, 30), datetime.datetime.fromisoformat("2016-01-21T01:10:30+08:00"),
    ],
)  # fmt: skip
def test_every_kind_of_time_gives_the_same_instant(time):
    assert abs(Epoch.of(time) - EPOCH) < 2e-9


def test_leap_second_goes_there_and_back():
    before = Epoch.parse("2016-12-31T23:59:59.5")
    times = before.to_astropy([0, 1, 2])
    assert [text[11:] for text in times.isot] == ["23:59:59.500", "23:59:60.500", "00:00:00.500"]
    assert [Epoch.of(time) - before for time in times] == [0, 1, 2]
    assert Epoch.of(Time("2017-01-01T00:00:36.5", scale="tai")) - before == 1


def test_nanoseconds_go_there_and_back():
    epoch = EPOCH + 0.123456789
    assert abs(Epoch.of(epoch.to_astropy()) - epoch) < 1e-10


@pytest.mark.parametrize("minute", MINUTES)
def test_a_minute_is_sixty_seconds(minute):
    expected = baseline_delays(DelayModel(), *stations("Bd On"), QUASAR, EPOCH, 60).delay_s
    assert baseline_delays(DelayModel(), *stations("Bd On"), QUASAR, TIME, minute).delay_s == expected


def test_durations_add_to_an_epoch_and_make_a_scan():
    assert EPOCH + 1 * u.min == Epoch(EPOCH.mjd, EPOCH.seconds * u.s + 1 * u.min) == EPOCH + 60
    assert dm.Scan("a", QUASAR, TIME, 2 * u.min, ()) == dm.Scan("a", QUASAR, EPOCH, 120, ())
    assert dm.Piecewise.single(0, 1)(1 * u.min) == 60


def test_a_time_with_many_values_gives_a_table_with_those_times():
    times = Time(["2016-01-20T17:10:30", "2016-01-20T17:12:30"])
    plain = DelayModel().arrivals(stations("Bd On Wz"), LANDER, EPOCH, [0, 120])
    table = DelayModel().arrivals(stations("Bd On Wz"), LANDER, times).to_table()
    row = table[3]
    assert (row["station"], row["time"].isot) == ("ONSALA60", "2016-01-20T17:12:30.000")
    assert row["total"] == plain.total_s[1, 1] * u.s
    for name in ("azimuth", "elevation"):
        assert abs(row[name] - getattr(plain, f"{name}_rad")[1, 1] * u.rad) < 1e-12 * u.rad
    assert (row["uvw"] == plain.uvw_m[1, 1] * u.m).all()


def test_table_of_delays_at_station_1_has_the_times_that_were_asked_for():
    delays = baseline_delays(DelayModel(), *stations("Bd On"), QUASAR, EPOCH, [0, 60], reference="station1")
    table = delays.to_table()
    assert table["time"].isot.tolist() == ["2016-01-20T17:10:30.000", "2016-01-20T17:11:30.000"]
    assert (table["delay"] == delays.delay_s * u.s).all()
    assert (table["rate"] == delays.rate).all()


def test_lengths_angles_and_weather_keep_their_units():
    site = dm.LunarSite.from_degrees("CE3", np.radians(44.1214) * u.rad, 340.4884 * u.deg, -2.64 * u.km)
    assert site.position_m == pytest.approx(LANDER.position_m, abs=1e-6, rel=0)
    assert dm.Quasar("Q", 6 * u.hourangle, 30 * u.deg).ra_rad == pytest.approx(np.pi / 2)
    weather = dm.Weather(101.3 * u.kPa, 293.15 * u.K, 50 * u.percent)
    assert (weather.pressure_hpa, weather.temperature_c, weather.humidity) == pytest.approx((1013, 20, 0.5))
    station = dm.Station("X", [4075.54, 931.735, 4801.63] * u.km, [-16, 17, 10] * u.mm / u.yr, TIME)
    moved = station.position_at(Time("2018-01-20T05:10:30")) - [4075540, 931735, 4801630]
    assert moved == pytest.approx([-0.032, 0.034, 0.02], abs=1e-6)
    assert dm.ionosphere_delay(10, 8.4 * u.GHz) == dm.ionosphere_delay(10, 8.4e9)


def test_trajectory_in_kilometres_and_minutes_is_the_same_path():
    seconds = np.arange(-600, 601, 20.0)
    positions_m, velocities_m_s = circle(seconds)
    craft = dm.Spacecraft.from_array(
        "X", TIME, seconds / 60 * u.min, positions_m / 1e3 * u.km, velocities_m_s / 1e3 * u.km / u.s, "moon"
    )
    one, other = (DelayModel().arrivals(stations(), target, EPOCH).total_s for target in (craft, orbiter()))
    assert worst(one - other) < 0.05 * PS


@pytest.mark.parametrize(
    ("epoch", "seconds", "message"),
    [
        (EPOCH, 1 * u.m, "seconds has the unit 'm'"),
        (EPOCH, TIME, "seconds is a Time"),
        (57407.7, 0, "the epoch is a float"),
        (TimeDelta(1, format="sec"), 0, "the epoch is a TimeDelta"),
        (Time("2016-01-20", scale="ut1"), 0, "in UT1"),
        (Time(["2016-01-20", "2016-01-21"]), [0, 1, 2], "2 epochs and 3 seconds"),
    ],
)
def test_what_is_not_a_time_is_refused(epoch, seconds, message):
    with pytest.raises(InputError, match=message):
        DelayModel().arrivals(stations("Bd"), QUASAR, epoch, seconds)


def test_plain_numbers_never_load_astropy():
    code = (
        "import sys, correlator, delaymodel as dm; correlator.ScanVisibilities, correlator.load_job; "
        "c = dm.Catalogue(); dm.DelayModel().arrivals([c.station('Bd')], c.quasar('0507+179'), '2016-01-20'); "
        "sys.exit('astropy' in sys.modules or 'xarray' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parents[2], check=False).returncode == 0
