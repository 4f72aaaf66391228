from dataclasses import replace

import numpy as np
import pytest
from numpy.polynomial import Polynomial

from delaymodel import DelayModel, Epoch, Quasar, Spacecraft, fit_polynomials, read_im, read_ionex, write_im
from delaymodel.piecewise import Clock, Piecewise
from delaymodel.polynomials import QUANTITIES
from tests.delaymodel.scenes import (
    EPOCH,
    LANDER,
    PS,
    QUASAR,
    circle,
    evaluate,
    fit_error,
    ionex_text,
    one_scan,
    orbiter,
    stations,
    worst,
)  # fmt: skip
from vlbicore import InputError


@pytest.mark.parametrize(
    ("target", "duration_s", "limit_ps"), [(QUASAR, 40_000, 0.1), (LANDER, 40_000, 0.1), (orbiter(), 7200, 1)],
    ids=["quasar", "lander", "100 km orbiter"],
)  # fmt: skip
def test_two_minute_polynomials_follow_the_direct_model(target, duration_s, limit_ps, record_property):
    fitted, error = fit_error(one_scan(target, duration_s=duration_s))
    record_property("ps", error / PS)
    assert fitted.interval_s == 120
    assert error < limit_ps * PS


def low_satellite():
    """400 km over Wettzell at the epoch, within a few degrees."""
    seconds = np.arange(-900, 900, 10.0)
    positions, velocities = circle(seconds + 760, 6.778e6, 3.986e14)
    turn = np.array([[0.3, -0.954, 0], [0.954, 0.3, 0], [0, 0, 1]])
    return Spacecraft.from_array("LEO", EPOCH, seconds, positions @ turn.T, velocities @ turn.T)


def test_a_low_earth_satellite_shortens_the_interval_for_the_whole_job(record_property):
    schedule = one_scan(low_satellite(), EPOCH + -60, 120, stations("Wz On"))
    quasar_scan = replace(schedule.scans[0], name="Q", target=QUASAR, start=EPOCH + -600)
    schedule = replace(schedule, scans=(quasar_scan, *schedule.scans))
    (quasar, quasar_error), (satellite, error) = fit_error(schedule, 0), fit_error(schedule, 1)
    record_property("interval and ps", (satellite.interval_s, error / PS))
    assert quasar.interval_s == satellite.interval_s < 30
    assert max(error, quasar_error) < PS


def test_a_jump_in_a_trajectory_is_reported(caplog):
    before, after = orbiter(), Spacecraft.from_array("B", EPOCH, [5, 500], [[0, 0, 2e6]] * 2, centre="moon")
    fit_polynomials(one_scan(replace(before, arcs=[*before.arcs, *after.arcs]), duration_s=10))
    assert "for ORBITER are up to" in caplog.text


@pytest.mark.parametrize(
    ("offset_s", "duration_s"), [(0, 60), (85, 10), (89.9, 0.2), (60, 0.3), (0, 90), (30, 400)]
)
def test_a_trajectory_need_cover_only_the_scan(offset_s, duration_s):
    craft = orbiter(offset_s - 2, offset_s + duration_s)
    fitted, error = fit_error(one_scan(craft, EPOCH + offset_s, duration_s))
    assert error < PS
    assert fitted.covers(EPOCH + offset_s, duration_s)


@pytest.mark.parametrize("target", [QUASAR, LANDER], ids=["quasar", "lander"])
@pytest.mark.parametrize(
    ("day", "next_day"), [("2016-01-20", "2016-01-21"), ("2015-12-31", "2016-01-01"), ("2016-12-31", "2017-01-01")]
)
def test_delays_run_smoothly_through_midnight_new_year_and_a_leap_second(target, day, next_day, tmp_path):
    """A slip of one second would be a step of a microsecond."""
    start, sites = Epoch.parse(f"{day}T23:59:00"), stations("Kk Ft Ho Wz")
    schedule = one_scan(target, start, 150, sites)
    write_im(fit_polynomials(schedule), tmp_path / "job.im")
    fitted = read_im(tmp_path / "job.im").scans[0].centres[0]
    assert [epoch.iso()[:19] for epoch in fitted.starts[:2]] == [f"{day}T23:58:00", f"{next_day}T00:00:00"]
    assert fitted.covers(start, 150)
    seconds = np.arange(0, 150, 0.25)
    vacuum = -sum(evaluate(fitted, part, start, seconds) for part in ("delay", "dry", "wet"))
    for row in vacuum:
        assert worst(Polynomial.fit(seconds, row, 5)(seconds) - row) < 0.1 * PS
    later = Epoch.parse(f"{next_day}T00:00:30")
    direct = schedule.model.arrivals(sites, target, later).vacuum_s[:, 0]
    assert worst(vacuum[:, round(4 * (later - start))] - direct) < 0.1 * PS


def test_a_scan_may_start_in_a_leap_second():
    fitted, error = fit_error(one_scan(QUASAR, Epoch.parse("2016-12-31T23:59:60"), 10))
    assert fitted.starts[0] == Epoch.parse("2016-12-31T23:58:00")
    assert error < 0.1 * PS


def test_azimuth_runs_on_through_north():
    schedule = one_scan(Quasar("POLAR", 1.0, 1.4), duration_s=43_200, sites=stations("Wz"))
    seconds = np.arange(0, 43_200, 50.0)
    direct = np.degrees(
        DelayModel().arrivals(schedule.stations, schedule.scans[0].target, EPOCH, seconds).azimuth_rad
    )
    fitted = evaluate(fit_polynomials(schedule).scans[0].pointing, "azimuth", EPOCH, seconds)
    assert np.ptp(direct) > 359
    assert worst((fitted - direct + 180) % 360 - 180) < 1e-6


def test_ionosphere_maps_need_not_cover_the_polynomials(save):
    schedule = one_scan(QUASAR)
    model = DelayModel(ionosphere=read_ionex(save("other.16i", ionex_text(day=3))))
    with_maps, without = (fit_polynomials(s).scans[0].pointing for s in (replace(schedule, model=model), schedule))
    assert (with_maps.coefficients["delay"] == without.coefficients["delay"]).all()


def test_an_im_file_keeps_every_centre_and_quantity(tmp_path):
    schedule = one_scan(LANDER, duration_s=100)
    scan = replace(schedule.scans[0], pointing=QUASAR, other_centres=(orbiter(),))
    table = fit_polynomials(replace(schedule, scans=(scan, replace(scan, start=EPOCH + 500))))
    write_im(table, tmp_path / "job.im")
    again = read_im(tmp_path / "job.im")
    for written, read in zip(table.scans, again.scans, strict=True):
        assert [source.source for source in (read.pointing, *read.centres)] == ["0507+179", "CE3", "ORBITER"]
        for one, other in zip((written.pointing, *written.centres), (read.pointing, *read.centres), strict=True):
            assert one.starts == other.starts
            for quantity in QUANTITIES:
                np.testing.assert_allclose(other.coefficients[quantity], one.coefficients[quantity], rtol=1e-15)


def test_centres_share_their_pieces_when_one_trajectory_is_short(tmp_path):
    schedule = one_scan(orbiter(-2, 60), duration_s=60)
    table = fit_polynomials(replace(schedule, scans=(replace(schedule.scans[0], pointing=QUASAR),)))
    write_im(table, tmp_path / "job.im")
    seconds = np.arange(60.0)
    direct = DelayModel().arrivals(schedule.stations, schedule.scans[0].target, EPOCH, seconds).total_s
    assert worst(evaluate(read_im(tmp_path / "job.im").scans[0].centres[0], "delay", EPOCH, seconds) + direct) < PS


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[: len(text) // 2], "expected"),
        (lambda text: text[:-6], "cut short"),
        (lambda text: text.replace("ORDER:   5", "ORDER:   4"), r"line \d+: .*expected 5 numbers"),
        (lambda text: text.replace("SCAN 0 POLY 1 SEC:  61920", "SCAN 0 POLY 1 SEC:  61800"), "a time after"),
    ],
)
def test_a_damaged_im_file_is_refused(tmp_path, save, damage, message):
    write_im(fit_polynomials(one_scan(QUASAR, duration_s=10)), tmp_path / "job.im")
    with pytest.raises(InputError, match=message):
        read_im(save("bad.im", damage((tmp_path / "job.im").read_text())))


def test_a_clock_polynomial_adds_to_each_piece():
    clock = Clock(EPOCH + -1000, (1e-6, 2e-12, 3e-16)).since(EPOCH)
    pieces = Piecewise(np.array([-30.0, 90.0]), np.array([[1e-3, 1e-6], [2e-3, -1e-6]]))
    t = np.array([-40.0, 0.0, 89.0, 90.0, 300.0])
    expected = np.where(t < 90, 1e-3 + 1e-6 * (t + 30), 2e-3 - 1e-6 * (t - 90))
    np.testing.assert_allclose(
        (pieces + clock)(t), expected + 1e-6 + 2e-12 * (t + 1000) + 3e-16 * (t + 1000) ** 2, rtol=1e-14
    )
    np.testing.assert_allclose(clock.derivative()(t), 2e-12 + 6e-16 * (t + 1000), rtol=1e-14)
