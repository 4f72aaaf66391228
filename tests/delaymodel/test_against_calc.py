"""The model against CALC 11, as difxcalc runs it."""

from dataclasses import replace

import numpy as np
import pytest

from delaymodel import Catalogue, DelayModel, Epoch, Quasar, Terms, fit_polynomials, load_schedule, read_im
from delaymodel.site_option import place_on_moon
from tests.delaymodel.scenes import LANDER, PS, QUASAR, C, evaluate, on_baselines, rms, stations, worst

# From difxcalc 11.1.0 on 2016-01-20: DELAY (us), DRY and WET (ns), AZ and EL (deg), U and V (m).
PINNED = {
    "quasar": (QUASAR, "00:30", {
        "Ft": [19425.6149997, 8.4264, 0.4173, 335.72415, 65.91034, -1126924.7, 2344283.8],
        "Ny": [8360.9096086, 19.1778, 0.9416, 244.15844, 23.18796, -1059692.9, -5746170.0],
        "Zc": [4494.1361743, 30.8225, 1.1284, 283.324, 12.25692, -4606150.7, -4188013.2],
    }),
    "near the Sun, with EQUA and XYEW mounts": (Quasar("Q", 5.2401394898857863, -0.3109482115774314), "08:30", {
        "Bd": [3258.1401328, 44.1695, 1.8083, 226.12432, 8.69668, -2967355.6, -5546638.9],
        "Hh": [19199.5388041, 7.2216, 0.2434, 76.7323, 64.49579, 2528792.6, 1059321.4],
        "Ho": [3442.37144, 44.969, 2.2568, 254.41567, 9.37765, -4671727.1, 4203230.4],
    }),
    "lander": (LANDER, "01:20", {
        "Ft": [16718.9433876, 9.8268, 0.4868, 304.55553, 51.47972, -3418444.5, 2020501.8],
        "Kk": [2406.8043534, 58.1848, 2.2001, 74.32693, 6.04831, 5926836.9, -2255118.8],
        "Wz": [6109.6726021, 25.0383, 1.0521, 276.49045, 16.27293, -4165519.2, -4473043.4],
    }),
}  # fmt: skip


@pytest.mark.parametrize("case", PINNED)
def test_catalogue_and_iers_tables_reproduce_calc(case):
    target, clock, rows = PINNED[case]
    delay, dry, wet, azimuth, elevation, u, v = np.array(list(rows.values())).T
    ours = DelayModel(terms=Terms.calc()).arrivals(
        stations(" ".join(rows)), target, Epoch.parse(f"2016-01-20T{clock}")
    )
    assert worst(on_baselines(ours.vacuum_s[:, 0] + 1e-6 * delay + 1e-9 * (dry + wet))) < PS
    assert 1e9 * ours.dry_s[:, 0] == pytest.approx(dry, rel=2e-4)
    assert 1e9 * ours.wet_s[:, 0] == pytest.approx(wet, rel=2e-3)
    assert np.degrees(ours.azimuth_rad[:, 0]) == pytest.approx(azimuth, abs=5e-4)
    assert np.degrees(ours.elevation_rad[:, 0]) == pytest.approx(elevation, abs=5e-4)
    assert ours.uvw_m[:, 0, :2] == pytest.approx(np.c_[u, v], abs=1 if target is LANDER else 0.1)
    assert worst(on_baselines(ours.uvw_m[:, 0, 2] + 1e-6 * C * delay)) < 0.005  # CALC's W is its whole delay


def compare(schedule, im):
    """Each quantity over the scan, as ours and as CALC's."""
    scan, ours, theirs = (
        schedule.scans[0],
        fit_polynomials(schedule).scans[0].centres[0],
        read_im(im).scans[0].centres[0],
    )
    assert (ours.starts, ours.stations, ours.interval_s) == (theirs.starts, theirs.stations, theirs.interval_s)
    seconds = np.arange(0, scan.duration_s + 1, 2.0)
    values = {
        q: np.array([evaluate(side, q, scan.start, seconds) for side in (ours, theirs)]) for q in ours.coefficients
    }
    vacuum = values["delay"] + values["dry"] + values["wet"]
    return on_baselines(vacuum[0] - vacuum[1]).ravel(), values


@pytest.mark.parametrize(
    ("source", "variant"),
    [
        ("0507p179", None), ("0637m752", None), ("1958m179", None),
        ("ce3", "light-time"), ("ce3", "duev"), ("ce3", "sekido-fukushima"), ("ce3", "coordinates"),
    ],
)  # fmt: skip
def test_reference_jobs_are_within_a_picosecond(reference, source, variant, record_property):
    errors = []
    for number in range(1, 7):
        job = reference / "calc" / f"d2016_{source}_{number}.calc"
        schedule = load_schedule(job)
        if variant == "coordinates":
            schedule = place_on_moon(schedule, "44.1214,340.4884,-2640")
        elif variant:
            terms = replace(schedule.model.terms, near_field=variant)
            schedule = replace(schedule, model=replace(schedule.model, terms=terms))
        error, values = compare(schedule, job.with_suffix(".patched.im" if variant else ".im"))
        errors += list(error)
        for part in ("dry", "wet"):
            np.testing.assert_allclose(*values[part], rtol=0.01)
        for part, limit_m in (("u", 6 if variant else 0.03), ("v", 6 if variant else 0.03), ("w", 0.003)):
            np.testing.assert_allclose(*values[part], atol=limit_m, rtol=0)
    record_property("ps", (rms(errors) / PS, worst(errors) / PS))
    assert worst(errors) < PS


def test_without_axis_offsets_the_lander_matches_calcs_ranging_model(reference):
    job = reference / "calc" / "d2016_ce3_1.calc"
    schedule = load_schedule(job)
    bare = replace(schedule, model=replace(schedule.model, terms=replace(Terms.calc(), axis_offset=False)))
    assert worst(compare(bare, job.with_suffix(".ranging.im"))[0]) < 10 * PS
    assert worst(compare(schedule, job.with_suffix(".ranging.im"))[0]) > 1000 * PS  # Kokee's half metre


def test_a_real_job_is_within_50_ps_of_an_older_calc(reference, record_property):
    job = reference / "public" / "difx-job" / "ma008_1.calc"
    schedule = load_schedule(job)
    error, _ = compare(schedule, job.with_suffix(".im"))
    record_property("ps", (rms(error) / PS, worst(error) / PS))
    assert worst(error) < 50 * PS
    assert schedule.stations[0].loading == Catalogue().station("EFLSBERG").loading
