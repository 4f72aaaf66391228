"""Analytic partials against central differences. They leave out the change of gravity and of the solid tide."""

from dataclasses import replace

import numpy as np
import pytest

from delaymodel import DelayModel, EopTable, LunarSite, Quasar, Spacecraft, Weather
from delaymodel.constants import ARCSEC
from delaymodel.media.troposphere import zenith_delays
from tests.delaymodel.scenes import EPOCH, LANDER, QUASAR, circle, orbiter, stations, worst

SECONDS = [0, 2000, 5000]
SITES = stations("Bd Ny On Wz")
TARGETS = pytest.mark.parametrize("target", [QUASAR, LANDER, orbiter()], ids=["quasar", "lander", "orbiter"])


def arrivals(target, sites=SITES, model=None):
    return (model or DelayModel()).arrivals(sites, target, EPOCH, SECONDS)


@pytest.fixture
def check(record_property):
    def compare(analytic, moved, steps):
        """`moved` gives the arrivals for a vector of changes."""
        columns = [(moved(step).vacuum_s - moved(-step).vacuum_s) / (2 * step.sum()) for step in np.diag(steps)]
        error = worst((np.stack(columns, axis=-1) - analytic) * steps) / worst(analytic * steps)
        record_property("relative", error)
        assert error < 3e-6

    return compare


def test_by_quasar_position(check):
    def moved(step):
        return arrivals(Quasar("Q", QUASAR.ra_rad + step[0], QUASAR.dec_rad + step[1]))

    check(arrivals(QUASAR).partials.target, moved, [1e-5] * 2)


@pytest.mark.parametrize("frame", ["mean-earth", "principal-axis"])
def test_by_lunar_site(check, frame):
    def moved(step):
        return arrivals(LunarSite("CE3", tuple(LANDER.position_m + step), frame))

    check(moved(np.zeros(3)).partials.target, moved, [1e4] * 3)


@pytest.mark.parametrize("centre", ["moon", "venus"])
def test_by_spacecraft_position(check, centre):
    seconds = np.arange(-1000, 5100, 20.0)
    positions, velocities = circle(seconds) if centre == "moon" else circle(seconds, 4e7, 3.2486e14)

    def moved(step):
        return arrivals(Spacecraft.from_array("PROBE", EPOCH, seconds, positions + step, velocities, centre))

    check(moved(np.zeros(3)).partials.target, moved, [1e4 if centre == "moon" else 1e6] * 3)


@TARGETS
def test_by_station_position(check, target):
    def moved(step):
        return arrivals(target, [replace(site, position_m=site.position_m + step) for site in SITES])

    check(arrivals(target).partials.station, moved, [10.0] * 3)


@TARGETS
def test_by_eop(check, target):
    table = EopTable.from_rows([[mjd, 0.02, 0.28, 0.04] for mjd in (57407, 57408)])

    def moved(step):
        return arrivals(target, model=DelayModel(eop=EopTable(table.mjd, table.values + step)))

    check(moved(np.zeros(5)).partials.eop, moved, [ARCSEC, ARCSEC, 1 / 15, ARCSEC, ARCSEC])


def test_by_zenith_delay():
    low, high = (
        replace(SITES[0], weather=Weather(pressure, 10, humidity))
        for pressure, humidity in ((900, 0.2), (930, 0.9))
    )
    both = arrivals(LANDER, [low, high])
    dry, wet = np.diff([zenith_delays(s.geodetic, s.weather, np.array([57407.0])) for s in (low, high)], axis=0)[0]
    expected = both.partials.zenith_dry[0] * dry + both.partials.zenith_wet[0] * wet
    np.testing.assert_allclose(both.total_s[1] - both.total_s[0], expected, rtol=1e-6)
