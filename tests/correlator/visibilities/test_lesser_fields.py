"""Fields that only other programs read, and the arithmetic of formats that only other programs write."""

import math
import re
from dataclasses import replace
from types import SimpleNamespace

import erfa
import numpy as np
import pytest
from astropy.io import fits

from correlator import read_visibilities
from correlator.job.model import Band
from correlator.recordings.quantisation import efficiency
from correlator.visibilities import gridding, normalise, stored
from correlator.visibilities.mark4 import lags, records, write_station
from delaymodel import Epoch, Piecewise
from tests.numeric import near
from vlbicore import InputError

MIDNIGHT = Epoch(57407)


@pytest.fixture(scope="module")
def tables(fits_file):
    with fits.open(fits_file, memmap=False) as hdus:
        yield hdus


def test_fits_gives_the_span_the_channels_and_the_earths_orientation(tables, ours):
    antenna = tables["ANTENNA"].data[0]
    first_s, last_s = ours[0].start - MIDNIGHT, ours[1].start - MIDNIGHT + 0.05
    assert (86400 * antenna["TIME"], 86400 * antenna["TIME_INTERVAL"]) == near(
        ((first_s + last_s) / 2, 30.1), 1e-6
    )
    assert tables["ARRAY_GEOMETRY"].data["NOSTA"].tolist() == tables["ANTENNA"].data["ANTENNA_NO"].tolist()
    cards = tables["MODEL_COMPS"].header
    assert [cards[name] for name in ("CHAN_BW", "REF_PIXL", "FFT_SIZE", "DELTAT")] == near(
        [125e3, 1, 32, 120 / 86400]
    )
    earth = tables["CALC"].data
    assert earth["TIME"].tolist() == [-2, -1, 0, 1, 2]
    # IERS 20 C04 for 20 January 2016
    assert (*earth["WOBXY"][2], earth["UT1-UTC"][2]) == pytest.approx((0.018963, 0.285013, 0.044753), abs=1e-4)
    cards = tables["ARRAY_GEOMETRY"].header
    assert (cards["POLARX"], cards["POLARY"], cards["UT1UTC"]) == near((*earth["WOBXY"][2], earth["UT1-UTC"][2]))


def test_fits_model_has_phases_rates_and_components_that_agree_with_its_delay(tables, ours):
    (row,) = np.flatnonzero(
        (tables["MODEL_COMPS"].data["ANTENNA_NO"] == 2) & (tables["MODEL_COMPS"].data["SOURCE_ID"] == 2)
    )[:1]
    model, parts = (tables[name].data[row] for name in ("INTERFEROMETER_MODEL", "MODEL_COMPS"))
    since_s = round(86400 * model["TIME"]) - (ours[1].start - MIDNIGHT)
    delay, clock = ours[1].delays["ON"], ours[1].clocks["ON"]
    rate = np.polynomial.polynomial.polyval(20, model["GRATE_1"][:6])
    assert rate == near(-delay.derivative()(since_s + 20))
    for phases, delays in (("PDELAY_1", "GDELAY_1"), ("PRATE_1", "GRATE_1")):
        assert model[phases].ravel() == near(np.outer([8448.5e6, 8464.5e6], model[delays][:6]).ravel())
    assert 86400 * model["TIME_INTERVAL"] == near(120, rel=1e-6)
    assert (parts["CLOCK_1"], parts["DCLOCK_1"]) == near((float(clock(since_s)), 3e-12), rel=1e-6)
    assert parts["GDELAY"] + parts["ATMOS"] == near(clock(since_s) - delay(since_s))
    assert parts["GRATE"] + parts["DATMOS"] == near(3e-12 - delay.derivative()(since_s))
    assert 7.5e-9 < parts["ATMOS"] < 16e-9  # a little over 2.3 m at the zenith, and under two airmasses


def test_fits_phase_cal_covers_its_scan_and_is_over_the_integration_time(tables, ours):
    row = tables["PHASE-CAL"].data[0]
    assert 86400 * row["TIME"] == near(ours[0].start - MIDNIGHT + 0.05, rel=1e-12)
    assert 86400 * row["TIME_INTERVAL"] == near(0.1, rel=1e-6)
    tone = ours[0].bands[0].phase_cal[0, "R"].values[:, 0].mean()
    assert abs(row["PC_REAL_1"].ravel()[0] + 1j * row["PC_IMAG_1"].ravel()[0]) == near(abs(tone) / 0.025, rel=0.01)


def test_difx_job_has_its_times_in_each_of_its_files(difx_folder):
    def text(suffix):
        return min(difx_folder.glob(f"*{suffix}")).read_text()

    start, stop = (float(re.search(rf"JOB {end} TIME:\s*(\S+)", text(".calc"))[1]) for end in ("START", "STOP"))
    assert 86400 * (np.array([start, stop]) - 57407) == pytest.approx([61919, 61921], abs=0.05)
    assert re.search(r"SUBINT NANOSECONDS:\s*25000000\n", text(".input"))
    assert "2016y020d17h11m59s" in text(".vex")


def test_hdf5_gives_the_distance_of_the_moon(ours):
    assert ours[1].distance_m == near(3.75e8, rel=0.02)


def series_of(baseline, level, time_s=(0.25, 0.75, 1.25), weight=1.0):
    count = len(time_s)
    vis = np.outer(level * np.ones(count), np.ones(4)).astype(np.complex64)
    return gridding.Series(baseline, "RR", np.array(time_s), vis, weight * np.ones(count), 1.0)


def test_spectra_are_over_each_seconds_weighted_power_and_its_samplers_efficiency():
    outer = np.array([0.2, 0.2, 0.5])
    powers = 1 - outer + 3.3359**2 * outer
    raw = [
        series_of((0, 0), powers + np.array([0.6, -0.2, 0]), weight=np.array([0.25, 0.75, 1])),
        series_of((1, 1), 1),
        series_of((0, 1), 0.1),
    ]
    samplers = {(0, "R"): normalise.Sampler(2, True), (1, "R"): normalise.Sampler(1)}
    gains = np.sqrt([efficiency(2, own) * 2 / math.pi for own in outer])
    assert normalise.normalise(raw, samplers, 0.5)[2].vis[:, 0] == near(0.1 / np.sqrt(powers) / gains, rel=1e-4)
    assert normalise._nearest(np.array([2, 8]), np.array([10, 20]), np.array([4, 6])).tolist() == [10, 20]


def test_grid_keeps_the_datas_own_times_and_carries_rare_tones_as_far_as_they_reach():
    spectra = [series_of((0, 1), 0.1, (1.1, 1.62, 2.6))]
    grid = gridding.Grid("", [spectra], 2, 4.0, 0.5)
    assert grid.time_s == near(0.1 + 0.5 * np.arange(9))
    frequency_hz = 8e9 + np.array([9e5, 9e5, 9e5, 11e5])
    tones = gridding.ToneSeries(frequency_hz, np.array([1.0, 1.2, 2.1, 2.1]), np.array([1j, 3j, 4, 9]), 0.6)
    band = grid.band(Band(8e9, 1e6, 4), spectra, {(0, "R"): tones})
    assert band.centroid_s[2:6, 0, 0] == pytest.approx([0, 0.02, 0, 0], abs=1e-6)
    assert band.phase_cal[0, "R"].values.T.tolist() == [[0, 2j, 2j, 2 + 1j, 4, 4, 0, 0, 0]]


def test_scan_is_split_at_a_clock_break_by_the_middles_of_its_integrations(correlated):
    clock = Piecewise(np.array([0, 0.06]), np.array([[1e-6, 1e-9], [2e-6, 3e-9]]))
    scan = stored.stored_scans(correlated)[0]
    first, second = stored._split(replace(scan, clocks=(clock,) * 4))
    assert (first.rows, second.rows) == (range(2), range(2, 4))
    assert (first.duration_s, second.start - scan.start, second.duration_s) == near((0.05, 0.05, 0.05), rel=1e-6)
    assert second.clocks[0](0.03) == near(clock(0.08), rel=1e-12)


@pytest.mark.parametrize("year", [116, 16, 2016])
def test_mark4_dates_count_days_from_one(year):
    date = np.array((year, 20, 17, 10, 30.5), records.DATE)
    assert records.epoch_of(date) == Epoch.parse("2016-01-20T17:10:30.5")


@pytest.mark.parametrize(("frames", "later"), [(2, 0), (3, 0.5)])
@pytest.mark.parametrize("sweep", [0.1, 1.7])
def test_sawtooth_has_the_mean_and_the_mean_square_of_the_rounded_delay(frames, later, sweep):
    """With an odd number of frames, the delay is stated half a frame before the middle."""
    root = SimpleNamespace(t_int_s=frames / 2, speedup=1, frame_clocks=16e6)
    stated = {"fraction": np.array([0.3 * 2**32]), "rate": np.array([sweep / (frames * 16e6) * 2**32])}
    delays = 0.3 + sweep * (later / frames + np.arange(-4999.5, 5000) / 1e4)
    errors = delays - np.round(delays)
    assert np.ravel(lags._sawtooth(stated, root)) == pytest.approx([errors.mean(), np.mean(errors**2)], abs=1e-4)


@pytest.mark.parametrize("lower_sideband", [False, True])
def test_lag_one_sample_off_the_middle_is_a_slope_of_half_a_turn_less_the_known_fraction(lower_sideband):
    counts = np.full((1, 16, 4), 8e5)
    counts[..., ::2] = 3e5  # the multipliers' mean product is 3/8 of the count
    counts[0, 7, 0] += 1e4
    root = SimpleNamespace(t_int_s=1, speedup=1, frame_clocks=16e6)

    def spectrum(fraction, sweep):
        stated = {
            "counts": counts,
            "fraction": np.array([fraction * 2**32]),
            "rate": np.array([sweep * 2**32 / 32e6]),
        }
        return lags.lag_spectra(stated, root, lower_sideband, 2)[0][0]

    places = (4 * np.arange(8) + 1) / 32
    swept = spectrum(0, 5)
    assert swept == near(0.1 * 0.88027541 * 1.035 * 0.892898 * np.exp(-1j * np.pi * (places - lower_sideband)))
    loss = np.mean(np.cos(np.pi * 0.25 * np.linspace(-0.5, 0.5, 999))) / np.mean(
        np.sinc(np.linspace(-0.25, 0.25, 999))
    )
    assert spectrum(0.25, 0) == near(swept * np.exp(-1j * np.pi * 0.25 * (places - 0.5)) / loss, rel=2e-3)


def test_hdf5_gives_a_baselines_uvw_with_its_length(ours):
    scan = ours[0]
    lengths_m = [math.dist(*scan.positions_m[list(pair)]) for pair in scan.baselines]
    assert np.linalg.norm(scan.uvw_m[0], axis=1) == near(lengths_m, rel=1e-3)


def test_fits_gives_back_the_uvw_and_the_phase_cal(fits_file, ours):
    found = read_visibilities(fits_file)[0]
    pair = found.baselines.index((0, 1)), ours[0].baselines.index((0, 1))
    assert found.uvw_m[-1, pair[0]] == pytest.approx(ours[0].uvw_m[-1, pair[1]], abs=1)
    for hand in "RL":
        tones = [scan.bands[0].phase_cal[0, hand].values[-4:].mean(axis=0) for scan in (found, ours[0])]
        assert np.angle(tones[0] / tones[1]) == pytest.approx(0, abs=2e-3)


def test_mark4_has_the_parallactic_angle_in_mid_scan(correlated):
    scan = replace(stored.stored_scans(correlated)[0], duration_s=40)
    latitude = erfa.gc2gd(1, scan.stations[1].position_m)[1]
    place = [scan.model.piecewise(own, "ON", scan.start)(20) for own in ("azimuth", "elevation")]
    expected = np.degrees(erfa.hd2pa(*erfa.ae2hd(*np.radians(place), latitude), latitude))
    assert write_station._parallactic_angle_deg(SimpleNamespace(scan=scan), 1) == pytest.approx(expected, abs=1e-3)


def test_grid_of_a_scan_too_long_for_its_few_spectra_spans_only_those():
    spectra = [series_of((0, 1), 0.1, (1e6 + 0.5, 1e6 + 1.5, 1e6 + 2.5))]
    grid = gridding.Grid("", [spectra], 2, 1e8, 1.0)
    assert grid.time_s.tolist() == spectra[0].time_s.tolist()
    assert grid.band(Band(8e9, 1e6, 4), spectra, {}).weight.ravel().tolist() == [1, 1, 1]


def test_grid_is_not_moved_by_rounded_times_and_a_tone_reaches_forward_too(caplog):
    spectra = [series_of((0, 1), np.array([0.1, 1e7, np.nan]), 1e-6 + np.array([0.25, 0.75, 1.25]))]
    grid = gridding.Grid("", [spectra], 2, 3.0, 0.5)
    assert grid.time_s.tolist() == [0.25, 0.75, 1.25, 1.75, 2.25, 2.75]
    tones = gridding.ToneSeries(np.full(2, 8.0005e9), np.array([0.75, 3.25]), np.ones(2), 0.3)
    band = grid.band(Band(8e9, 1e6, 4), spectra, {(0, "R"): tones})
    assert band.phase_cal[0, "R"].values.ravel().tolist() == [1, 1, 1, 0, 0, 1]
    assert ": 2 spectra at 8000 MHz" in caplog.text


@pytest.mark.parametrize("channels", [1000, 1_000_000])
def test_grid_may_take_128_mib_and_32_times_its_spectra(channels):
    def grid(last, duration_s):
        vis = np.broadcast_to(np.complex64(0), (2, channels))
        series = gridding.Series((0, 1), "RR", np.array([50.5, 50.5 + last]), vis, np.ones(2), 1.0)
        return gridding.Grid("", [[series]], 2, duration_s, 1.0)

    most = (2**27 + 32 * 16 * channels) / (8 * channels)
    fitting = int(0.95 * most)
    assert [len(grid(1, own).time_s) for own in (fitting, 1.05 * most)] == [fitting, 2]
    assert len(grid(fitting, 1e6).time_s) == fitting + 1
    with pytest.raises(InputError, match="a time is damaged"):
        grid(int(1.05 * most), 1e6)
