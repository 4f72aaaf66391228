"""Where the `offset` of a simulated source puts it."""

import erfa
import numpy as np
import pytest

from correlator import load_job
from correlator.job.yaml_simulation import _MovedOnSky
from delaymodel.interface import Times
from tests.simulated import QUASAR, START, job_text


def moved(folder, source, **offset):
    """The job, and the source as it is predicted and as it is."""
    (folder / "job.yaml").write_text(job_text([source], 0.1, {source: {"offset": offset}}))
    job = load_job(folder / "job.yaml")
    return job, job.schedule.scans[0].target, job.simulation.sources[source].target


def test_quasar_moves_by_angles_on_the_sky(tmp_path):
    _, before, after = moved(tmp_path, QUASAR, east="30 mas", north="40 mas")
    places = before.ra_rad, before.dec_rad, after.ra_rad, after.dec_rad
    assert 3.6e6 * np.degrees(erfa.seps(*places)) == pytest.approx(50, abs=1e-3)
    assert np.tan(erfa.pas(*places)) == pytest.approx(0.75, abs=1e-4)
    assert after.dec_rad > before.dec_rad


def test_lander_moves_along_the_moons_surface_and_up_from_it(tmp_path):
    _, *sites = moved(tmp_path, "CE3", east="30 m", north="40 m", up="5 m")
    (east, north, radius_m), after = (np.array(erfa.p2s(own.position_m)) for own in sites)
    steps_m = (after - [east, north, radius_m]) * [radius_m * np.cos(north), radius_m, 1]
    assert steps_m == pytest.approx([30, 40, 5], abs=0.01)


def test_spacecraft_moves_on_the_sky_and_away_from_the_earth(tmp_path):
    job, craft, _ = moved(tmp_path, "CE3")
    when = job.schedule.model.ephemeris, Times(START, 0.0).tdb
    earth_m = when[0].state("earth", when[1])[0]
    targets = craft, _MovedOnSky("CE3", craft, np.array([30.0, 40, 5]))
    (ra, dec, range_m), after = (np.ravel(erfa.p2s(own.state(*when)[0] - earth_m)) for own in targets)
    assert (after - [ra, dec, range_m]) * [range_m * np.cos(dec), range_m, 1] == pytest.approx(
        [30, 40, 5], abs=0.01
    )
