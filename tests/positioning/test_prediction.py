from dataclasses import replace

import erfa
import numpy as np
import pytest

from delaymodel import DelayModel, EopTable, Epoch, LunarSite, Spacecraft, Terms, baseline_delays
from delaymodel.constants import ARCSEC, GM, C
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


RIGID = Terms(
    solid_tide=False, pole_tide=False, ocean_loading=False, ocean_pole_tide=False, plate_motion=False,
    subdaily_eop=False,
)  # fmt: skip
POLE_ARCSEC = np.array([0.02, 0.28])
UT1_UTC_S = 0.04
PLACE = np.array([-2.5e8, 0.8e8, 1.5e8])
VELOCITY = np.array([-2000.0, 500, 1000])


def range_m(**columns):
    """To a probe that flies straight through the GCRS, as received at the epoch."""
    seconds = np.arange(-40, 41, 20.0)
    probe = Spacecraft.from_array("S", EPOCH, seconds, PLACE + np.outer(seconds, VELOCITY))
    eop = EopTable.from_rows([[mjd, *POLE_ARCSEC, UT1_UTC_S] for mjd in (57407, 57408)])
    network = Network(model=DelayModel(terms=RIGID, eop=eop)).in_vacuum().with_targets(probe)
    return predict(Observations.of(EPOCH, 0, kind="range", source="S", **columns), network).value[0]


def leg_m(name, at_station_s, at_probe_s):
    """The light path in the geocentric frame, with ERFA's rotation of the Earth."""
    station = Network().station(name, EPOCH)
    utc = (2400000.5 + EPOCH.mjd, (EPOCH.seconds + at_station_s) / 86400)
    turn = erfa.c2t06a(*erfa.taitt(*erfa.utctai(*utc)), *erfa.utcut1(*utc, UT1_UTC_S), *POLE_ARCSEC * ARCSEC)
    probe = turn @ (PLACE + at_probe_s * VELOCITY)
    ray = probe - station.position_m
    length = np.linalg.norm(ray)
    both = np.linalg.norm(probe) + np.linalg.norm(station.position_m)
    shapiro_m = 2 * GM["earth"] / C**2 * np.log((both + length) / (both - length))
    return length + shapiro_m - station.axis_offset_m * np.sqrt(1 - (ray @ station.fixed_axis / length) ** 2)


@pytest.mark.parametrize("sender", ["Wz", "Hh", None])
def test_a_range_equals_the_light_path_in_the_geocentric_frame(sender):
    """The Sun's Shapiro delay (8 m) and the frames' scales (6 m) must cancel, as the Earth falls freely.

    Hartebeesthoek has an axis offset of 6.7 m. Without a sender, the signal goes one way.
    """
    down = up = 0
    for _ in range(4):
        down = leg_m("Wz", 0, -down / C)
        up = leg_m(sender, -(down + up) / C, -down / C) if sender else down
    columns = {"station1": sender} if sender else {"station1": "Wz", "path": "one way"}
    assert range_m(station2="Wz", **columns) == pytest.approx((down + up) / 2, abs=0.003)
