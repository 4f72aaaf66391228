"""The model against the IVS session 14MAY06XA: CALC's theoretical delays, their parts, and the observations."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import csr_array

from delaymodel import DelayModel, Weather, baseline_delays, ionosphere_delay, tec_from_two_bands
from delaymodel.earth import orientation
from tests.delaymodel.ivs import START, Session
from tests.delaymodel.scenes import PS, C, rms, stations, worst


@pytest.fixture(scope="module")
def session(reference):
    return Session(reference / "public" / "ivs-14MAY06XA")


@pytest.fixture(scope="module")
def ours(session):
    return session.delays(session.model())


def test_all_theoretical_delays_agree_to_a_fraction_of_a_picosecond(session, ours, record_property):
    error = ours - session.read("ObsTheoretical/DelayTheoretical", "DelayTheoretical")
    record_property("ps", (rms(error) / PS, worst(error) / PS))
    assert len(error) == 21_028
    assert rms(error) < 0.1 * PS
    assert worst(error) < 0.5 * PS


@pytest.mark.parametrize(
    ("term", "file", "limit_ps"),
    [
        ("solid_tide", "Cal-EarthTide_kIERS2003", 0.3),
        ("pole_tide", "Cal-PoleTide_kIERS2003", 0.05),
        ("gravity", "Cal-Bend", 0.3),
        ("ocean_loading", "Cal-OceanLoad", 0.1),
    ],
)
def test_a_term_matches_calcs_contribution(session, ours, term, file, limit_ps, record_property):
    applied = getattr(session.model().terms, term)
    size = (ours - session.delays(session.model(**{term: not applied}), every=4)) * (1 if applied else -1)
    error = size - session.read(f"ObsCalTheo/{file}", file.split("_")[0])[:, 0]
    error = error[session.source % 4 == 0]
    record_property("ps", (rms(error) / PS, worst(error) / PS))
    assert worst(error) < limit_ps * PS


def test_the_ocean_tides_in_eop_match_calcs(session, ours, monkeypatch, record_property):
    table = orientation.packaged_numbers("subdaily_eop.txt")
    monkeypatch.setattr(orientation, "packaged_numbers", lambda name: table[:71])  # CALC lists libration apart
    parts = [
        session.read("ObsCalTheo/Cal-HiFreqERP_kIERS2003", f"Cal-{part}Ortho")[:, 0] for part in ("Wob", "UT1")
    ]
    error = session.delays(session.model(subdaily_eop=True), every=4) - ours - sum(parts)
    error = error[session.source % 4 == 0]
    record_property("ps", (rms(error) / PS, worst(error) / PS))
    assert worst(error) < PS


def test_delays_and_rates_referred_to_station_1_are_calcs(session, record_property):
    delays = session.read("ObsTheoretical/DelayTheoretical", "DelayTheoretical")
    rates = session.read("ObsTheoretical/RateTheoretical", "RateTheoretical")
    errors = []
    for row in range(1, 21_028, 1000):
        pair = session.stations[session.first[row]], session.stations[session.second[row]]
        quasar, seconds = session.quasars[session.source[row]], session.scan_seconds[session.scan[row]]
        ours = baseline_delays(session.model(), *pair, quasar, START, seconds, reference="station1")
        errors.append([ours.delay_s[0] - delays[row], ours.rate[0] - rates[row]])
    delay_error, rate_error = np.abs(errors).max(axis=0)
    record_property("worst", (delay_error, rate_error))
    assert delay_error < 0.5 * PS
    assert rate_error < 1e-14


def test_the_ionosphere_from_s_and_x_delays_is_the_sessions(session):
    x, s = (session.read(f"ObsEdit/GroupDelayFull_iIVS_b{band}", "GroupDelayFull") for band in "XS")
    fx, fs = (1e6 * session.read(f"ObsDerived/EffFreq_b{band}", "FreqGroupIono") for band in "XS")
    theirs = session.read("ObsDerived/Cal-SlantPathIonoGroup_bX", "Cal-SlantPathIonoGroup")[:, 0]
    good = session.read("ObsEdit/Edit_iIVS", "DelayFlag") == 0
    ours = ionosphere_delay(tec_from_two_bands(x[good], fx[good], s[good], fs[good]), fx[good])
    assert worst(ours - theirs[good]) < PS


def test_the_whole_model_fits_the_observed_delays_with_the_catalogues_positions(session, record_property):
    """Hourly clocks and wet delays, and station offsets. Tsukuba is 44 cm off without its post-seismic motion."""
    sites, model = list(stations(" ".join(s.name for s in session.stations), START)), DelayModel()
    for i, site in enumerate(sites):
        if (session.folder / site.name / "Met.nc").exists():
            pressure = np.median(session.read(f"{site.name}/Met", "AtmPres"))
            sites[i] = replace(site, weather=Weather(pressure_hpa=pressure))
    seconds = session.scan_seconds[session.scan]
    hours = np.maximum(1 - np.abs(seconds[:, None] / 3600 - np.arange(25)), 0)
    design = np.zeros((len(seconds), len(sites), 53))
    for index, quasar in enumerate(session.quasars):
        rows = np.flatnonzero(session.source == index)
        times, time = np.unique(seconds[rows], return_inverse=True)
        partials = model.arrivals(sites, quasar, START, times).partials
        for site, sign in ((session.first[rows], -1), (session.second[rows], 1)):
            wet = hours[rows] * partials.zenith_wet[site, time, None]
            design[rows, site] = sign * np.c_[hours[rows], wet, C * partials.station[site, time]]
    observed = session.read("ObsEdit/GroupDelayFull_iIVS_bX", "GroupDelayFull")
    observed -= session.read("ObsDerived/Cal-SlantPathIonoGroup_bX", "Cal-SlantPathIonoGroup")[:, 0]
    good = session.read("ObsEdit/Edit_iIVS", "DelayFlag") == 0
    residual, design = (
        (observed - session.delays(model, sites))[good],
        csr_array(design.reshape(len(good), -1))[good],
    )
    solution = np.linalg.solve((design.T @ design).toarray() + 1e-9 * np.eye(design.shape[1]), design.T @ residual)
    offsets_m = C * solution.reshape(len(sites), -1)[:, -3:]
    distances = np.linalg.norm(offsets_m - np.median(offsets_m, axis=0), axis=1)
    record_property("ps", rms(residual - design @ solution) / PS)
    record_property("m", dict(zip([site.name for site in sites], distances.round(3).tolist(), strict=True)))
    assert rms(residual - design @ solution) < 60 * PS
    assert distances.max() < 0.07
