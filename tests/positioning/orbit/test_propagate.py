import subprocess
import sys

import numpy as np
import pytest
from astropy.time import Time

from delaymodel import Epoch, read_oem
from delaymodel.formats.oem import read_states
from delaymodel.time import Instants
from positioning.orbit.forces import Forces
from positioning.orbit.gravity import synthetic_moon
from positioning.orbit.state import OrbitState, centre_shift, tdb_of
from positioning.orbit.trajectory import propagate
from tests.positioning.orbit.jobs import EXAMPLES, write_state

EPHEMERIS = Forces().ephemeris
LABEL = "2010-10-23T14:10:00"
CIRCULAR = np.array([1837.4e3, 0, 0, 0, 0, 1633.5])


def last_label(path):
    return path.read_text().split("\n")[-2].split()[0]


@pytest.mark.parametrize("centre", ["moon", "earth"])
@pytest.mark.parametrize("scale", ["utc", "tdb", "tai"])
def test_one_state_gives_one_orbit_in_any_centre_and_time_system(run, tmp_path, centre, scale):
    given = Time(LABEL, scale=scale, precision=9)
    tdb = Instants(55492, np.array([(given.tdb - Time("2010-10-23", scale="tdb")).sec]))
    shift = centre_shift(EPHEMERIS, "moon", centre, tdb)[0]
    start = write_state(tmp_path / "start.oem", LABEL, CIRCULAR + shift, centre.upper(), scale.upper())
    output = tmp_path / "out.oem"
    assert run("propagate", start, "--seconds", 605, "-o", output).status == 0

    (table,) = read_states(output)
    assert (table.centre, table.time_system, table.object_id) == (centre, scale.upper(), "2010-050A")
    assert last_label(output) == "2010-10-23T14:20:05.000"
    lunar = table.states + centre_shift(EPHEMERIS, centre, "moon", table.tdb)
    expected = propagate(OrbitState(tdb, "moon", CIRCULAR), Forces(), table.tdb).vectors(table.tdb)
    assert lunar == pytest.approx(expected, abs=1e-3, rel=0)


def test_the_oem_holds_the_orbit_between_its_rows(run, tmp_path):
    start = write_state(tmp_path / "start.oem", LABEL, CIRCULAR, scale="UTC")
    assert run("propagate", start, "--seconds", -600, "--gravity", "synthetic").status == 0
    state = OrbitState(tdb_of(Epoch.parse(LABEL)), "moon", CIRCULAR)
    between = state.tdb + np.linspace(-599, -1, 37)
    path = propagate(state, Forces(gravity=synthetic_moon(100)), between)
    written = read_oem(tmp_path / "start-propagated.oem").state(EPHEMERIS, between)[0]
    assert written == pytest.approx(path.state(EPHEMERIS, between)[0], abs=2e-4, rel=0)


def test_a_leap_second_counts_and_an_orbit_can_be_extended(run, tmp_path):
    start = write_state(tmp_path / "start.oem", "2016-12-31T23:59:00", CIRCULAR, scale="UTC")
    run("propagate", start, "--seconds", 60, "-o", first := tmp_path / "first.oem")
    run("propagate", first, "--from-last", "--seconds", 61, "-o", second := tmp_path / "second.oem")
    run("propagate", start, "--seconds", 121, "-o", whole := tmp_path / "whole.oem")
    assert (last_label(first), last_label(second)) == ("2016-12-31T23:59:60.000", "2017-01-01T00:01:00.000")
    assert read_states(second)[0].states[-1] == pytest.approx(read_states(whole)[0].states[-1], abs=1e-4, rel=0)


@pytest.mark.parametrize(
    ("state", "options", "message"),
    [
        (CIRCULAR * 0.96, ["--seconds", 7000], "the orbit hits the Moon at 2010-10-23T14:"),
        (CIRCULAR / 1000, ["--seconds", 60], "under the surface of the Moon"),
        (CIRCULAR, ["--seconds", 0], "--seconds is 0"),
        (CIRCULAR, ["--seconds", "nan"], "--seconds is nan"),
        (CIRCULAR, ["--seconds", 60, "--degree", 50], "expected 0 to 4"),
        (CIRCULAR, ["--seconds", 60, "--gravity", "absent.cof"], "absent.cof: no such file"),
        (CIRCULAR, ["--seconds", 1e6, "--step", 0.01], "raise --step"),
    ],
)
def test_a_refusal_says_why_and_writes_nothing(run, tmp_path, state, options, message):
    start = write_state(tmp_path / "start.oem", LABEL, state)
    assert message in run("propagate", start, *options).refusal()
    assert list(tmp_path.iterdir()) == [start]


def test_an_output_is_not_replaced_unasked(run, tmp_path):
    (output := tmp_path / "out.oem").write_text("mine")
    assert (
        "--overwrite"
        in run("propagate", EXAMPLES / "recordings/true-start.oem", "--seconds", 9, "-o", output).refusal()
    )
    assert output.read_text() == "mine"


def test_the_commands_load_without_numpy():
    code = "import sys, positioning.orbit.command; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=EXAMPLES.parents[1]).returncode == 0
