"""The units and signs of the lesser fields in NGS cards, TDMs and laser files."""

import math
import re

import numpy as np
import pytest

from delaymodel import Catalogue
from fringefit.observables import station_logs, vgosdb_write
from fringefit.observables.laser import read_crd, read_mini
from fringefit.observables.ngs import read_ngs, write_ngs
from fringefit.observables.ramps import Ramps
from fringefit.observables.tdm import read_tdm
from fringefit.observables.tdm.differenced import fringe_frequency_hz
from fringefit.observables.tracking import weather_series
from tests.fringefit.rows import START, row_at
from tests.fringefit.tdms import saved, segment
from tests.numeric import near
from tests.positioning.test_laser import APOLLO_15_M, CRD, MINI
from vlbicore import InputError

C = 299_792_458
NAMES = ("CE3", "Wz", "On")
DIFFERENCE = {"mode": "SINGLE_DIFF", "path_1": "1,2", "path_2": "1,3"}


@pytest.fixture
def cards(tmp_path):
    """Writes one delay, replaces the starts of some cards by their numbers, and reads it."""

    def read(title=None, **starts):
        fields = {"total_delay_station1_s": 1.25e-3, "total_rate_station1": 2e-7, "ambiguity_s": 50e-9}
        row = row_at(7.5, station1="WETTZELL", station2="BADARY", source="0552+398", **fields)
        write_ngs([row], tmp_path / "a.ngs")
        lines = (tmp_path / "a.ngs").read_text().split("\n")
        lines[0] = title or lines[0]
        for name, start in starts.items():
            place = next(i for i, line in enumerate(lines) if line[78:80] == f"0{name[-1]}")
            lines[place] = start + lines[place][len(start) :]
        (tmp_path / "b.ngs").write_text("\n".join(lines))
        return read_ngs(tmp_path / "b.ngs")

    return read


def test_ngs_cards_keep_the_errors_the_frequency_the_ambiguity_and_the_source(cards):
    tracking = cards()
    (row,) = tracking.delays
    assert (row.epoch - START, row.total_delay_station1_s, row.total_rate_station1) == near((7.5, 1.25e-3, 2e-7))
    assert (row.delay_error_s, row.rate_error, row.ambiguity_s, row.reference_frequency_hz) == near(
        (3e-10, 1e-12, 50e-9, 8e9)
    )
    known = Catalogue().quasar("0552+398")
    assert (tracking.quasars[0].ra_rad, tracking.quasars[0].dec_rad) == near(
        (known.ra_rad, known.dec_rad), rel=1e-11
    )


def test_ngs_weather_is_each_stations_own_and_the_ionosphere_leaves_the_rate(cards):
    weather = "".join(f"{value:10.3f}" for value in (11, -22, 950, 920, 60, 35)) + " 0 1"
    ionosphere = f"{2:20.10f}{0.4:10.5f}{30:20.10f}{0:10.5f}  0"
    tracking = cards(card6=weather, card8=ionosphere)
    first, second = tracking.weather["WETTZELL"], tracking.weather["BADARY"]
    assert (*first.temperature_c, *first.pressure_hpa, *first.humidity) == near((11, 950, 0.6))
    assert (*second.temperature_c, *second.pressure_hpa, second.humidity) == (-22, 920, None)
    (row,) = tracking.delays
    assert (row.total_rate_station1, row.delay_error_s) == near((2e-7 - 30e-12, 5e-10))


def test_foreign_ngs_cards_lose_a_whole_second_and_say_what_the_ionosphere_may_add(cards, caplog):
    (row,) = cards("DATA IN NGS FORMAT", card2=f"{-0.98e9:20.8f}").delays
    assert row.total_delay_station1_s == near(0.02)
    assert "taken off 1 of the delays" in caplog.text
    assert f"{1e9 * 40.308e17 / (C * 8e9**2):.2g} ns" in caplog.text


def test_laser_files_give_celsius_a_fraction_and_metres(tmp_path):
    (tmp_path / "crd").write_text(CRD)
    (tmp_path / "mini").write_text(MINI)
    weather = read_crd(tmp_path / "crd").weather["GRSM"]
    assert (*weather.temperature_c, *weather.humidity) == near((0.5, 1.5, 0.5, 0.5), rel=2e-3)
    flight_s = next(float(line.split()[2]) for line in CRD.splitlines() if line.startswith("11"))
    assert read_crd(tmp_path / "crd").ranges[0].value == near(149_896_229 * flight_s)
    mini = read_mini(tmp_path / "mini")
    weather = mini.weather["APOL"]
    assert (*weather.temperature_c, *weather.humidity, mini.ranges[0].wavelength_m) == near((-5.2, 0.48, 532e-9))


def test_weather_passes_over_impossible_readings():
    readings = [[900, 10, 0.2], [910, 61, 1.2], [-999, 0, 0], [930, -89, 0.8]]
    weather = weather_series(("A", START + 3600 * hour, own) for hour, own in enumerate(readings))["A"]
    assert weather.mjd == near(START.mjd + np.arange(4) / 24, rel=1e-13)
    assert weather.pressure_hpa == near([900, 910, 920, 930])
    assert (*weather.temperature_c, *weather.humidity) == near([10, -23, -56, -89, 0.2, 0.4, 0.6, 0.8])


def test_ramps_gain_is_the_integral_of_their_frequency():
    values = [(START, 7e9), (START + 200, 7e9 + 500)]
    ramps = Ramps.of(values, [(START + -50, 2.0), (START + 100, -3.0), (START + 250, 1.0)])
    assert [ramps.value(START + own) - 7e9 for own in (50, 150, 220, 300)] == near([100, 50, 440, 400])
    seconds = np.arange(0.5, 300)
    cycles = np.cumsum([ramps.value(START + own) - 7e9 for own in seconds.tolist()])
    assert 7e9 * ramps.gain_s(START + 20, [60, 160, 280]) == near(cycles[[79, 179, 299]])


def read(folder, *segments, **options):
    return read_tdm(saved(folder, *segments), **options)


def drifting(first, second, bias_s, drift):
    return segment([first, second], [("CLOCK_BIAS", START, bias_s), ("CLOCK_DRIFT", START, drift)])


def test_tdm_weather_is_in_kelvin_and_percent(tmp_path):
    log = segment(["Wz"], [("PRESSURE", START, 950), ("TEMPERATURE", START, 283.15), ("RHUMIDITY", START, 40)])
    (weather,) = read(tmp_path, log, segment(NAMES, [("DOR", START, 0)], **DIFFERENCE)).weather.values()
    assert (*weather.temperature_c, *weather.humidity) == near((10, 0.4))


def test_differenced_doppler_is_in_kilometres_a_second_less_the_clocks_through_a_third_station(tmp_path):
    clocks = drifting("Wz", "Bd", 1e-6, 2e-12), drifting("On", "Bd", 4e-6, -1e-12)
    instant = segment(NAMES, [("DOR", START, 1e-3), ("DOPPLER_INSTANTANEOUS", START, 0.03)], **DIFFERENCE)
    counted = segment(
        NAMES,
        [("DOPPLER_INTEGRATED", START, 0.03)],
        **DIFFERENCE,
        integration_interval=10,
        integration_ref="MIDDLE",
    )
    tracking = read(tmp_path, *clocks, instant, counted)
    (delay,) = tracking.delays
    assert (delay.total_delay_station1_s, delay.total_rate_station1) == near((1.003e-3, 30 / C - 3e-12))
    assert tracking.ranges[0].value == near(30 - 3e-12 * C)


def test_fast_clock_counts_too_few_cycles_and_too_long_a_range_rate(tmp_path):
    clock = drifting("Wz", "On", 0, 1e-10)
    keys = {"mode": "SEQUENTIAL", "path": "2,1,3", "integration_interval": 10, "integration_ref": "MIDDLE"}
    records = [
        ("TRANSMIT_FREQ_2", START + -60, 7.49e9),
        ("RECEIVE_FREQ_3", START, 700),
        ("DOPPLER_INTEGRATED", START, 0.2),
    ]
    rows = read(tmp_path, clock, segment(NAMES, records, **keys, freq_offset=8.8e9)).ranges
    (frequency,) = [row for row in rows if row.carrier]
    (rate,) = [row for row in rows if not row.carrier]
    assert (frequency.value, frequency.carrier.turnaround) == near((700.88, 880 / 749), rel=1e-7)
    assert frequency.frequency_hz**-2 == near((7.49e9**-2 + 8.8e9**-2) / 2)
    assert rate.value == near(200 - 1e-10 * C / 2)


def test_counts_that_began_before_the_ramps_are_left_out(tmp_path):
    """Half the count and a round trip of up to three seconds must lie within them."""
    keys = {"mode": "SEQUENTIAL", "path": "2,1,2", "integration_interval": 10, "integration_ref": "END"}
    records = [("TRANSMIT_FREQ_2", START, 7.49e9), ("TRANSMIT_FREQ_RATE_2", START, 0.1)]
    records += [("RECEIVE_FREQ_2", START + seconds, 8.8e9) for seconds in (12.9, 13.1)]
    assert [row.epoch - START for row in read(tmp_path, segment(NAMES, records, **keys)).ranges] == near([8.1])


def test_three_way_delay_follows_the_ramp_of_its_uplink(tmp_path):
    keys = {"path_1": "2,1,2", "path_2": "2,1,3", "turnaround_numerator": 880, "turnaround_denominator": 749}
    records = [("TRANSMIT_FREQ_2", START, 7.49e9), ("TRANSMIT_FREQ_RATE_2", START, 7.49), ("DOR", START + 100, 0)]
    (delay,) = read(tmp_path, segment(NAMES, records, **DIFFERENCE | keys)).delays
    assert delay.reference_frequency_hz - 8.8e9 == near(880, rel=1e-6)


def test_second_station_hears_the_cycles_of_a_second_over_one_plus_the_rate():
    assert (8e9 + fringe_frequency_hz(1e-3, 8e9)) * (1 + 1e-3) == near(8e9, rel=1e-14)
    assert math.copysign(1, fringe_frequency_hz(-1e-6, 8e9)) == 1


def test_station_logs_reach_an_hour_and_lose_their_spikes():
    days = START.mjd + np.array([0, 10]) / 24
    wanted = START.mjd + np.array([-1.01, -0.99, 0.5, 3, 9.5, 11.01]) / 24
    found = station_logs.at_times(days, np.array([10.0, 20]), wanted)
    assert found == pytest.approx([np.nan, 10, 10.5, np.nan, 19.5, np.nan], nan_ok=True)
    for step_s, limit_s in ((1e-12, 5e-11), (1e-11, 1e-10)):
        cable_s = step_s * (np.arange(21) % 2) + limit_s * (1.2 * np.eye(21)[4] + 0.8 * np.eye(21)[14])
        assert np.flatnonzero(np.diff(station_logs._without_spikes("", np.c_[range(21), cable_s])[:, 0]) > 1) == [
            3
        ]


@pytest.mark.parametrize(
    ("seconds", "change_s", "signs"), [(590, 4e-3, {1}), (610, 4e-3, set()), (-590, -2e-5, {-1}), (0, 6e-3, set())]
)
def test_longer_cable_gives_the_sign_within_ten_minutes_and_an_eighth_of_the_counters_period(
    seconds, change_s, signs
):
    longer = np.array([[57407 + seconds / 86400, 0.01 + change_s]])
    assert station_logs._tested_signs(np.array([[57407, 0.01]]), longer) == signs


def test_vgosdb_has_the_single_band_delay_at_station_1_and_megahertz():
    totals = {"total_delay_s": 1e-3, "total_delay_station1_s": 1.00002e-3, "total_sbd_s": 1.000005e-3}
    found = vgosdb_write._observables([row_at(0, **totals)])
    assert (found["SBDelay"]["SBDelay"].values[0], found["RefFreq"]["RefFreq"].values[0]) == near(
        (1.000025e-3, 8000)
    )


@pytest.mark.parametrize("keys", [DIFFERENCE, {"mode": "SEQUENTIAL", "path": "1,2"}])
def test_dopplers_correction_is_added_and_its_error_is_in_kilometres_a_second(tmp_path, keys):
    keys = keys | {"correction_doppler": 0.002, "corrections_applied": "NO", "integration_interval": 10}
    text = segment(NAMES, [("DOPPLER_INTEGRATED", START, 0.03)], **keys, integration_ref="MIDDLE")
    (row,) = read(
        tmp_path, text.replace("DATA_START", f"DATA_START\nCOMMENT ERROR DOPPLER_INTEGRATED {START.iso()} 4e-6")
    ).ranges
    assert (row.value, row.error) == near((32, 4e-3))


def test_ngs_humidity_is_in_percent_by_each_stations_own_flag(cards):
    weather = cards(card6="".join(f"{value:10.3f}" for value in (11, -22, 950, 920, 60, 35)) + " 1 0").weather
    assert (weather["WETTZELL"].humidity, *weather["BADARY"].humidity) == (None, near(0.35))


def test_ngs_year_19_5_is_2005_and_a_second_frequency_card_is_refused(cards, tmp_path):
    cards()
    text = (tmp_path / "a.ngs").read_text()
    (tmp_path / "old.ngs").write_text(re.sub(r"(?m)^(.{29})2016", r"\g<1>19 5", text))
    assert read_ngs(tmp_path / "old.ngs").delays[0].epoch.iso().startswith("2005-01-20")
    *before, observations = text.split("$END")
    (tmp_path / "two.ngs").write_text("$END".join([*before[:2], 2 * before[2], observations]))
    with pytest.raises(InputError, match="one frequency card"):
        read_ngs(tmp_path / "two.ngs")


def test_reflector_is_38_cm_nearer_to_the_earth_than_de421_lists_it_without_the_permanent_tide(tmp_path):
    (tmp_path / "mini").write_text(MINI)
    (site,) = read_mini(tmp_path / "mini").sites
    assert site.position_m[0] - APOLLO_15_M[0] == pytest.approx(0.38, abs=0.01)


@pytest.mark.parametrize(("second", "time"), [(1500, "21T00:25"), (2100, "20T00:35"), (172_801, None)])
def test_crd_time_is_that_within_twelve_hours_of_the_passes_start_and_under_two_days(tmp_path, second, time):
    (tmp_path / "crd").write_text(CRD.replace("20 23 50 0", "20 12 30 0").replace("11 300.5", f"11 {second}"))
    times = [row.epoch.iso()[8:16] for row in read_crd(tmp_path / "crd").ranges]
    assert set(times) == {"20T23:55", time} - {None}


def test_three_way_delay_follows_a_step_of_its_uplink(tmp_path):
    keys = {"path_1": "2,1,2", "path_2": "2,1,3", "turnaround_numerator": 880, "turnaround_denominator": 749}
    records = [("TRANSMIT_FREQ_2", START + seconds, 7.49e9 + hz) for seconds, hz in ((0, 0), (50, 749))]
    (delay,) = read(tmp_path, segment(NAMES, [*records, ("DOR", START + 100, 0)], **DIFFERENCE | keys)).delays
    assert delay.reference_frequency_hz - 8.8e9 == near(880, rel=1e-6)


def test_error_of_a_delays_rate_is_in_kilometres_a_second(tmp_path):
    text = segment(NAMES, [("DOR", START, 1e-3), ("DOPPLER_INSTANTANEOUS", START, 0.03)], **DIFFERENCE)
    comment = f"DATA_START\nCOMMENT ERROR DOPPLER_INSTANTANEOUS {START.iso()} 4e-6"
    assert read(tmp_path, text.replace("DATA_START", comment)).delays[0].rate_error == near(4e-3 / C)


def test_second_stations_fast_clock_takes_cycles_from_a_differenced_frequency(tmp_path):
    keys = DIFFERENCE | {"integration_interval": 10, "integration_ref": "MIDDLE"}
    counted = segment(NAMES, [("RECEIVE_FREQ", START, 700)], **keys)
    (row,) = read(tmp_path, drifting("Wz", "On", 0, 1e-10), counted, transmit_hz=8.8e9).ranges
    assert row.value == near(700.88)
