"""The liberties that an OEM's writer may take, its slips, and its frames."""

import re

import astropy.units as u
import ccsds_ndm
import numpy as np
import pytest
from astropy.coordinates import GCRS, ITRS, TEME, TETE, CartesianRepresentation, PrecessedGeocentric
from astropy.time import Time
from astropy.utils import iers
from hypothesis import given
from hypothesis import strategies as st

from delaymodel import DelayModel, Epoch, Spacecraft, read_oem
from delaymodel.formats.oem import read_states
from tests.delaymodel.scenes import EPOCH, PS, circle, misspelt, oem_text, stations, worst
from vlbicore import InputError, console

SECONDS = np.arange(-100, 101, 20.0)
COVARIANCE = "COVARIANCE_START\nEPOCH = 2016-01-20T17:10:00\nCOV_REF_FRAME = RTN\n"
COVARIANCE += "".join("0.0 " * row + "1.0e-4\n" for row in range(6)) + "COVARIANCE_STOP\n"
FIRST = oem_text(SECONDS, *circle(SECONDS), INTERPOLATION_DEGREE=5, USEABLE_START_TIME=EPOCH + -70) + COVARIANCE
SECOND = "META_START" + oem_text(SECONDS + 200, *circle(SECONDS + 200)).partition("META_START")[2]
TEXT = FIRST + SECOND
KEYWORDS = list(re.finditer(r"^[A-Z_]+", TEXT, re.MULTILINE))


def contents(path):
    return [(table.name.upper(), table.tdb.seconds.tolist(), table.states.tolist()) for table in read_states(path)]


@given(st.randoms(use_true_random=True))
def test_spacing_case_and_the_order_of_keywords_change_nothing(save, caplog, random):
    def shuffled(block):
        lines = block[1].splitlines(keepends=True)
        return "META_START\n" + "".join(random.sample(lines, len(lines))) + "META_STOP"

    lines = []
    for line in re.sub(r"META_START\n(.*?)META_STOP", shuffled, TEXT, flags=re.DOTALL).splitlines():
        line = random.choice([str, str.lower, str.upper])(line).replace(
            " = ", random.choice(["=", " = ", "  =\t"])
        )
        lines.append(
            " " * random.randrange(3) + line.replace(" ", " " * random.randint(1, 3)) + random.choice(["", " "])
        )
        lines += random.choice([[], [], [""], ["  ", "COMMENT META_STOP = 1"]])
    changed = save("changed.oem", random.choice(["\n", "\r\n", "\r", "\n\r"]).join(lines))
    assert contents(changed) == contents(save("plain.oem", TEXT))
    assert not caplog.text


@pytest.mark.parametrize("keyword", KEYWORDS, ids=lambda keyword: keyword[0])
def test_every_misspelt_keyword_changes_nothing_or_is_named(save, caplog, keyword):
    plain = contents(save("plain.oem", TEXT))
    for word in misspelt(keyword[0], count=2):
        caplog.clear()
        console.note_once.cache_clear()
        try:
            is_same = contents(save("a.oem", TEXT[: keyword.start()] + word + TEXT[keyword.end() :])) == plain
        except InputError as error:
            assert re.search(rf"a\.oem(, line \d+: .*{word}|: is a CCSDS)", str(error))
        else:
            assert is_same or re.search(rf"a\.oem, line \d+: .*{word}", caplog.text)


def test_a_misspelt_xml_element_and_other_units_are_named(save):
    xml = ccsds_ndm.from_str(oem_text(SECONDS, *circle(SECONDS))).to_str("xml")
    with pytest.raises(InputError, match=r"line \d+: .*did you mean 'INTERPOLATION_DEGREE'"):
        read_oem(save("a.xml", xml.replace("INTERPOLATION_DEGREE", "INTERPOLATION_DEGRE")))
    with pytest.raises(InputError, match="X is in m; expected km"):
        read_oem(save("a.xml", re.sub(r"<X( [^>]*)?>", '<X units="m">', xml)))


def test_an_unusable_segment_costs_only_itself(save, caplog):
    path = save("a.oem", FIRST.replace("= ICRF", "= RTN") + SECOND)
    assert contents(path) == contents(save("plain.oem", TEXT))[1:]
    assert re.search("line 8: REF_FRAME is 'RTN'.*this segment is left out", caplog.text)


def test_a_file_that_is_cut_short_is_named(save, caplog):
    read_oem(save("a.oem", TEXT.rsplit("\n", 3)[0]))
    assert "the rows end at 2016-01-20T17:14:50.000, before the stop time" in caplog.text


def test_a_jump_between_segments_is_dated_in_utc_also_when_tdb_is_furthest_from_tt(save):
    april = Epoch.parse("2016-04-01")
    later = oem_text(SECONDS + 200, *circle(SECONDS + 201), april).partition("META_START")[2]
    (doubt,) = read_oem(save("a.oem", oem_text(SECONDS, *circle(SECONDS), april) + "META_START" + later)).doubts
    assert "at 2016-04-01T00:01:40.000 UTC the trajectory jumps by 1,633" in doubt.message


def test_a_repeated_row_and_sixteen_nines_change_nothing(save):
    text = TEXT.replace("17:10:30.000 ", "17:10:29.9999999999999999 ") + TEXT.splitlines()[-1]
    for ours, plain in zip(read_states(save("a.oem", text)), read_states(save("plain.oem", TEXT)), strict=True):
        assert ours.tdb.seconds == pytest.approx(plain.tdb.seconds, abs=1e-10, rel=0)
    nines = oem_text(SECONDS + 10, *circle(SECONDS)).replace("17:11:00.000 ", "17:10:59.9999999999999999 ")
    assert np.diff(read_states(save("b.oem", nines))[0].tdb.seconds) == pytest.approx(20, abs=1e-7)


def test_two_velocities_at_one_time_are_a_burn(save):
    seconds = np.sort(np.r_[SECONDS, 0])
    positions, velocities = circle(seconds)
    positions[6:] += seconds[6:, None] * [10, 0, 0]
    velocities[6:] += [10, 0, 0]
    before, after = read_states(save("a.oem", oem_text(seconds, positions, velocities)))
    assert after.states[0] - before.states[-1] == pytest.approx([0, 0, 0, 10, 0, 0], abs=1e-5)


@pytest.mark.parametrize(
    ("frame", "axes", "limit_m"),
    [
        ("ITRF2014", lambda times: ITRS(obstime=times), 0.2),  # astropy has no sub-daily EOP or pole offsets
        ("TOD", lambda times: TETE(obstime=times), 1e-3),
        ("MOD", lambda times: PrecessedGeocentric(equinox=times, obstime=times), 1e-3),
        ("TEME", lambda times: TEME(obstime=times), 0.01),
    ],
)
def test_the_earths_frames_are_those_of_astropy(save, caplog, frame, axes, limit_m):
    def turned(seconds):
        times = Time(EPOCH.iso()) + seconds * u.s
        gcrs = GCRS(CartesianRepresentation(circle(seconds, 4.2e7, 3.986e14)[0].T * u.m), obstime=times)
        with iers.conf.set_temp("auto_download", False):
            return gcrs.transform_to(axes(times)).cartesian.xyz.value.T

    before, now, after = np.split(turned(np.r_[SECONDS - 0.5, SECONDS, SECONDS + 0.5]), 3)
    path = save("a.oem", oem_text(SECONDS, now, after - before, CENTER_NAME="EARTH", REF_FRAME=frame))
    positions, velocities = circle(SECONDS, 4.2e7, 3.986e14)
    _, states = read_states(path)[0].as_in_file()
    assert worst(states[:, :3] - positions) < limit_m
    assert worst(states[:, 3:] - velocities) < 1e-4
    crafts = read_oem(path), Spacecraft.from_array("PROBE", EPOCH, SECONDS, positions, velocities)
    ours, direct = (DelayModel().arrivals(stations(), craft, EPOCH, [0, 33]).vacuum_s for craft in crafts)
    assert worst(ours - direct) < 600 * limit_m * PS
    assert "velocities" not in caplog.text


def test_a_frame_epoch_holds_the_axes_of_date_still(save):
    text = oem_text(SECONDS, *circle(SECONDS), REF_FRAME="MOD_EARTH", REF_FRAME_EPOCH="2000-01-01T12:00:00")
    turn = np.linalg.norm(read_states(save("a.oem", text))[0].states[:, :3] - circle(SECONDS)[0], axis=1)
    assert 0.05 < turn.max() < 0.21  # the frame bias of 23 mas, and not the 7 km of 16 years of precession
