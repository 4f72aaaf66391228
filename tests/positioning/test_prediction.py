from dataclasses import replace

import erfa
import numpy as np
import pytest
from astropy.utils import iers

from delaymodel import DelayModel, Epoch, LunarSite, Spacecraft, Terms, baseline_delays
from delaymodel.constants import GM, C
from positioning.network import Network
from positioning.observations import Observations
from positioning.prediction import predict

EPOCH = Epoch.parse("2016-01-20T19:00:00")
LANDER = LunarSite.from_degrees("CE3", 44.1214, 340.4884, -2640)


def rows(kind, station1="Bd", station2="Wz", source="CE3", **columns):
    return Observations.of(
        EPOCH, [0, 1800, 30_000], kind=kind, source=source, station1=station1, station2=station2, **columns
    )


@pytest.mark.parametrize("source", ["CE3", "0507+179"])
@pytest.mark.parametrize("reference", ["geocentre", "station1"])
def test_delays_and_rates_are_those_of_the_baseline_at_either_time_tag(source, reference):
    network = Network().with_targets(LANDER)
    ends = [network.station(name, EPOCH) for name in ("Wz", "Bd")]
    expected = baseline_delays(network.model, *ends, network.target(source), EPOCH, [0, 1800, 30_000], reference)
    both = [rows(kind, "Wz", "Bd", source, at_station=reference == "station1") for kind in ("delay", "rate")]
    value = predict(Observations.join(both), network).value
    np.testing.assert_allclose(value, np.r_[expected.delay_s, expected.rate], rtol=0, atol=2e-14)


@pytest.mark.parametrize("kind", ["delay", "rate", "range", "range-rate"])
def test_site_partials_match_finite_differences(kind):
    network, step = Network().in_vacuum(), np.array([6e3, -10e3, 8e3])
    moved = [replace(LANDER, position_m=tuple(LANDER.position_m + sign * step)) for sign in (-1, 1)]
    before, after = (predict(rows(kind), network.with_targets(site)).value for site in moved)
    partials = predict(rows(kind), network.with_targets(LANDER)).by_target
    scale = np.linalg.norm(partials, axis=1).max() * np.linalg.norm(step)
    np.testing.assert_allclose(partials @ step, (after - before) / 2, rtol=0, atol=2e-3 * scale)


@pytest.mark.parametrize("sender", ["Wz", "Bd"])
def test_a_range_equals_the_light_path_in_the_geocentric_frame(sender):
    """The Sun's Shapiro delay (8 m) and the frames' scales (6 m) must cancel, as the Earth falls freely."""
    terms = Terms(solid_tide=False, pole_tide=False, ocean_loading=False, plate_motion=False, axis_offset=False)
    point = np.array([0.5e8, 3.3e8, 1.5e8])
    fixed = Spacecraft.from_array("S", EPOCH, [-100, 100], [point, point])
    network = Network(model=DelayModel(terms=terms)).in_vacuum().with_targets(fixed)
    table = iers.IERS_B.open()

    def leg(name, seconds):
        utc = (2400000.5 + EPOCH.mjd, (EPOCH.seconds + seconds) / 86400)
        ut1 = erfa.utcut1(*utc, table.ut1_utc(*utc).to_value("s"))
        pole = [angle.to_value("rad") for angle in table.pm_xy(*utc)]
        site = (
            erfa.c2t06a(*erfa.taitt(*erfa.utctai(*utc)), *ut1, *pole).T @ network.station(name, EPOCH).position_m
        )
        length, both = np.linalg.norm(point - site), np.linalg.norm(point) + np.linalg.norm(site)
        return length + 2 * GM["earth"] / C**2 * np.log((both + length) / (both - length))

    down = up = leg("Wz", 0)
    for _ in range(2):
        up = leg(sender, -(down + up) / C)
    ranged = Observations.of(EPOCH, 0, kind="range", source="S", station1=sender, station2="Wz")
    assert predict(ranged, network).value[0] == pytest.approx((down + up) / 2, abs=0.05)
