"""The grammar of VEX and .v2d files, and the geometry that they give."""

import math
import shutil

import numpy as np
import pytest

from delaymodel.bodies.spacecraft import Spacecraft
from delaymodel.bodies.targets import Quasar
from delaymodel.formats.calc import read_calc
from delaymodel.formats.vex import read_v2d_schedule
from delaymodel.terms import Terms
from delaymodel.time import Epoch, Times
from tests.correlator.job.samples import POSITIONS, edited, scan, vex, write_v2d
from vlbicore import InputError

ARCSEC = math.pi / 648_000
VEX_EOP = """$EOP; def E; TAI-UTC = 36 sec; eop_ref_epoch = 2016y019d; num_eop_points = 3; eop_interval = 24 hr;
  ut1-utc = 0.05 sec : 0.04 sec : 30 msec; x_wobble = .1 asec : .2 asec : .3 asec;
  y_wobble = -.1 asec : -.2 asec : -.3 asec; enddef;"""


@pytest.fixture
def read(tmp_path):
    return lambda *arguments, **keywords: read_v2d_schedule(write_v2d(tmp_path, *arguments, **keywords))


def test_stations_sources_and_scans_are_as_typed_with_calc_conventions(read):
    schedule = read()
    (only,) = schedule.scans
    assert [(s.name, s.position_m) for s in schedule.stations] == [
        (n.upper(), POSITIONS[n]) for n in ("Bd", "On", "Wz")
    ]
    assert (only.name, only.start, only.duration_s) == ("No0001", Epoch(57407, 62410), 10)
    assert math.degrees(only.target.ra_rad) == pytest.approx(15 * (5 + 10 / 60 + 2.369129 / 3600), abs=1e-12)
    assert math.degrees(only.target.dec_rad) == pytest.approx(18 + 41.58156 / 3600, abs=1e-12)
    assert schedule.model.terms == Terms.calc()


def test_a_declination_just_south_of_the_equator_keeps_its_sign(read):
    target = read("", edited(vex(), "18d00'41.58156", "-00d30'00.0")).scans[0].target
    assert math.degrees(target.dec_rad) == pytest.approx(-0.5)


@pytest.mark.parametrize(("day", "date"), [("2015y335d", "2015-12-01"), ("2016y366d", "2016-12-31")])
def test_days_of_december(read, day, date):
    assert read("", vex([scan(start=day + "23h59m50s")]), eop="").scans[0].start == Epoch.parse(date + "T23:59:50")


def test_comments_strings_literals_and_tabs_hide_nothing_and_add_nothing(read):
    noise = '$SCHEDULING_PARAMS; def P; title = "a;b = *c"; start_literal(x);'
    noise += "\n$SCHED; scan = : ;\nend_literal(x); enddef;"
    text = vex(more=noise + "\n* scan No0002; ra = 0;\n").replace(" = ", "\t=\t").replace("made up", "made\0\0up")
    assert read("COMMENT { anything = , goes }  # SETUP {", text).scans == read().scans


def test_a_moving_station_is_where_it_is_in_the_middle_of_the_experiment(read):
    motion = "def SOn; site_velocity = 0.02 m/yr : -10 mm/yr : 0 m/yr; site_position_epoch = 2006y020d05h20m10s;"
    scans = [scan("A", "2016y020d15h20m10s"), scan("B", "2016y020d19h20m10s")]
    station = read("", edited(vex(scans), "def SOn;", motion)).stations[1]
    assert np.subtract(station.position_m, POSITIONS["On"]) == pytest.approx([0.2, -0.1, 0], abs=1e-8)


def test_the_v2d_renames_and_moves_stations_and_sources(read):
    schedule = read(
        "sortAntennas = False\nantennas = Wz, On\n"
        "ANTENNA on { name = O6 X = 3370600 Y = 711900 Z = 5349800 axisOffset = 2.1 }\n"
        "SOURCE 0507+179 { name = Q ra = 06:00:00 dec = -30:00:00 }"
    )
    assert schedule.scans[0].stations == ("WZ", "O6")
    assert (schedule.stations[1].position_m, schedule.stations[1].axis_offset_m) == (
        (3370600, 711900, 5349800),
        2.1,
    )
    assert schedule.scans[0].target == Quasar("Q", math.pi / 2, math.radians(-30))


def test_eop_come_from_the_vex_file_and_the_v2d_replaces_a_day(read):
    table = read("", vex(more=VEX_EOP), eop="EOP 57407 { xPole=0.25 yPole=0 tai_utc=36 ut1_utc=0.045 }").model.eop
    assert table.mjd.tolist() == [57406, 57407, 57408]
    assert table.values[:, 0] / ARCSEC == pytest.approx([0.1, 0.25, 0.3])
    assert table.values[:, 2] + 36 == pytest.approx([0.05, 0.045, 0.03])


def test_a_scan_lasts_while_enough_stations_record(read):
    text = vex([scan(Bd=(0, 30), On=(4, 50), Wz=(9, 60))])
    for fewest, first, last in ((1, 0, 60), (2, 4, 50), (3, 9, 30)):
        (own,) = read(f"minSubarray = {fewest}", text).scans
        assert (own.start, own.duration_s) == (Epoch(57407, 62410 + first), last - first)


@pytest.mark.parametrize(
    "start", ["2016y020d17h20m13s", "2016-01-20T17:20:13", "57407.722372685", "2016JAN20-17:20:13"]
)
def test_the_job_can_start_within_a_scan_in_any_spelling(read, start):
    (own,) = read(f"mjdStart = {start}").scans
    assert (own.start, own.duration_s) == (Epoch(57407, 62413), 7)


def test_every_scan_that_is_left_out_has_a_stated_reason(read, caplog):
    scans = [scan("A"), scan("B", source="CE3"), scan("C", Bd=(0, 10), Ny=(0, 10))]
    kept = read("antennas = Bd, On\nSETUP default {}\nRULE r { source = CE3 setup = SKIP }", vex(scans)).scans
    assert [own.name for own in kept] == ["A"]
    assert "1 by the rules (first B)" in caplog.text
    assert "1 with fewer than 2 of the chosen stations in the chosen time (first C)" in caplog.text


def test_a_misspelt_station_or_source_is_pointed_out(read, caplog):
    read("ANTENNA Wzz { clockOffset = 1 }\nSOURCE 0507+178 { ra = 01:00:00 }")
    assert "no station 'WZZ'; did you mean 'WZ'?" in caplog.text
    assert "no source '0507+178'; did you mean '0507+179'?" in caplog.text


@pytest.mark.parametrize(
    ("settings", "source"),
    [
        ("SOURCE CE3 { ephemFile = /gone/craft.bsp ephemObject = -99 naifFile = naif0012.tls }", ""),
        ("", "source_type = bsp; bsp_file_name = craft.bsp; bsp_object_id = -99;"),
        ("", "source_type = craft.bsp : -99;"),
    ],
)
def test_a_spacecraft_follows_its_spk_file(read, tmp_path, settings, source):
    spice = pytest.importorskip("spiceypy")
    offset_km, middle = [100_000.0, 200_000.0, 50_000.0], (57407.7 - 51544.5) * 86_400
    handle = spice.spkopn(str(tmp_path / "craft.bsp"), "test", 0)
    times = [middle - 86_400, middle + 86_400]
    spice.spkw09(handle, -99, 399, "J2000", *times, "at rest", 1, 2, [[*offset_km, 0, 0, 0]] * 2, times)
    spice.spkcls(handle)
    schedule = read(settings, edited(vex([scan(source="CE3")]), "def CE3;", "def CE3;" + source))
    craft, tdb, ephemeris = schedule.scans[0].target, Times(Epoch(57407, 62410), 0).tdb, schedule.model.ephemeris
    assert isinstance(craft, Spacecraft)
    from_earth = craft.state(ephemeris, tdb)[0] - ephemeris.state("earth", tdb)[0]
    assert from_earth[0] / 1000 == pytest.approx(offset_km, abs=1e-6)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("VEX_rev = 1.5;", "", "does not begin as a VEX file"),
        ("VEX_rev = 1.5;", "VEX_rev = 3.0;", "expected 1.5 or 2.0"),
        ("mode = X;", "mode = X", r"line \d+: mode has a second '='; expected ';'"),
        ("endscan;", "", "No0001 has no end"),
        ("mode = X;", "mode = Y;", r"\$MODE has no definition 'Y'"),
        ("station = Wz", "station = Wx", r"\$STATION has no definition 'Wx'"),
        ("station = Wz", "station = On", "On is in scan No0001 twice"),
        ("711917.7638 m", "711917,7638 m", "field 2 of site_position is '711917,7638 m'.*decimal point"),
        ("711917.7638 m", "711917.7638", "field 2 of site_position.*a unit"),
        ("3370605.7578 m", "3370605.7578 km", "not on the ground"),
        ("az : el", "sp : ace", "orbiting station; expected its trajectory"),
        ("= J2000", "= B1950", "ref_coord_frame is 'B1950'"),
        ("18d00'", "98d00'", "expected an angle"),
        ("05h10m", "25h10m", "expected an angle"),
        ("Wz : 0 sec : 10 sec", "Wz : 0 sec : 864001 sec", "at most 864000 sec"),
        ("$MODE;", VEX_EOP.replace("24 hr", "744 hr") + "$MODE;", "at most 30 days"),
        ("def 0507+179;", "def 0507+179; source_type = tle;", "source_type 'tle' is not supported"),
        ("def 0507+179;", "def 0507+179; ra_rate = 1 asec/yr;", "proper motion is not supported"),
        pytest.param("d17h", "d" + "9" * 5000 + "h", "expected a date", id="endless hour"),
        ("2016y020d", "2015y366d", "not a date and time that exists"),
        ("mode = X;", "mode\0 = X;", "binary data"),
    ],
)
def test_a_wrong_vex_file_is_refused_with_the_cause(read, old, new, message):
    with pytest.raises(InputError, match=r"test\.vex.*" + message):
        read("", edited(vex(), old, new))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("SETUP a { tItn = 1 }", "line 2: unknown key 'tItn' in SETUP a; did you mean 'tInt'"),
        ("SETUP a { tInt = 0,5 }", "tInt is '0,5'; expected one value, with a decimal point"),
        ("SETUP a { tInt = 1", "expected 'key = value' or the '}' of SETUP a"),
        ("SETUP a { tInt = nChan = 4 }", "tInt has no value"),
        ("antennas = Bd On", "found 'On'"),
        ("ANTENNA On {} ANTENNA ON {}", "ANTENNA ON is given twice"),
        ("SETUP fine {} RULE r { setup = fin }", "there is no SETUP 'fin'; did you mean 'fine'"),
        ("SETUP fine {} RULE r { scan = other setup = fine }", "selects no scan of test.vex: 1 by the rules"),
        ("mjdStop = 2016y019d", "selects no scan"),
        ("vex = other.vex", "vex is 'other.vex'; expected the name of a VEX file that exists"),
        ("ANTENNA On { X = 3370600 }", "expected 'Y = ...' in ANTENNA On"),
        ("EOP 57410 { xPole=0 yPole=0 tai_utc=32 ut1_utc=0 }", "TAI - UTC is 32 s; expected 36"),
        ("SOURCE 0507+179 { ephemFile = a.tle }", "two-line elements is not supported"),
        ("SOURCE 0507+179 { ephemClockError = 0.1 }", "ephemClockError is '0.1', but .* not supported"),
    ],
)
def test_a_wrong_v2d_is_refused_with_the_cause(read, settings, message):
    with pytest.raises(InputError, match=r"test\.v2d.*" + message):
        read(settings)


def test_ma008_has_the_geometry_that_vex2difx_wrote(reference):
    folder = reference / "public" / "difx-job"
    ours, theirs = read_v2d_schedule(folder / "ma008.v2d"), read_calc(folder / "ma008_1.calc")
    for a, b in zip(ours.stations, theirs.stations, strict=True):
        assert (a.name, a.mount, a.axis_offset_m) == (b.name, b.mount, b.axis_offset_m)
        assert a.position_m == pytest.approx(b.position_m, abs=1e-6)
    (a,), (b,) = ours.scans, theirs.scans
    assert (a.name, a.start, a.duration_s, a.stations) == (b.name, b.start, b.duration_s, b.stations)
    assert (a.target.ra_rad, a.target.dec_rad) == pytest.approx((b.target.ra_rad, b.target.dec_rad), abs=1e-14)
    assert ours.model.eop.at(theirs.model.eop.mjd) == pytest.approx(theirs.model.eop.values, rel=1e-7, abs=0)


# The number of scans is that of the jobs which vex2difx 2.9 makes, one to a scan.
@pytest.mark.parametrize(
    ("name", "scans"),
    [
        ("dq2205.vex2", 16), ("dq846.vex.obs", 11), ("gk022.vix", 89), ("n17c3.vex", 22), ("n20018.vex2", 64),
        ("rdv71.vex", 1221),
    ],
)  # fmt: skip
def test_public_schedules_have_the_scans_that_vex2difx_finds(reference, tmp_path, name, scans):
    shutil.copy(reference / "public" / "vex" / name, tmp_path / "public.vex")
    (tmp_path / "public.v2d").write_text("vex = public.vex")
    assert len(read_v2d_schedule(tmp_path / "public.v2d").scans) == scans
