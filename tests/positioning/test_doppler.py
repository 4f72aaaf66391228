"""Doppler and range units from TDMs. The expected values count the transmitter's cycles along a light path."""

import json
from fractions import Fraction

import numpy as np
import pytest
from astropy.coordinates import EarthLocation

from delaymodel import Epoch, LunarSite
from positioning import InputOptions, LanderOptions, load_observations, locate_lander
from positioning.commands.orbit import orbit_command
from positioning.network import Network
from positioning.observations import RANGE, Observations
from positioning.orbit.job import OrbitJob
from positioning.prediction import predict
from tests.fringefit.tdms import saved, segment

C = 299_792_458
T = Epoch.parse("2016-01-20T19:00:00")
SITE = LunarSite.from_degrees("CE3", 44.1214, 340.4884, -2640)
NETWORK = Network().with_targets(SITE)
NAMES = ("On", "CE3", "Wz")
UPLINK_HZ = 7_150_000_000
# 0.7 Hz/s for 10 minutes, a jump of 40 kHz, and then -1.1 Hz/s.
RAMPS = [
    ("TRANSMIT_FREQ_1", T + -100, UPLINK_HZ), ("TRANSMIT_FREQ_RATE_1", T + -100, 0.7),
    ("TRANSMIT_FREQ_1", T + 500, UPLINK_HZ + 40_000), ("TRANSMIT_FREQ_RATE_1", T + 500, -1.1),
]  # fmt: skip


def cycles(seconds):
    """Sent since the first ramp began."""
    first = min(Fraction(seconds), 500) + 100
    second = max(Fraction(seconds) - 500, 0)
    return (
        UPLINK_HZ * first
        + Fraction(7, 20) * first**2
        + (UPLINK_HZ + 40_000) * second
        - Fraction(11, 20) * second**2
    )


def flight_s(seconds, receiver="On", **columns):
    """The light time, out and back unless `path` says otherwise, which laser ranges confirm."""
    columns = {"station1": "On"} | columns
    rows = Observations.of(T, seconds, kind=RANGE, source="CE3", station2=receiver, **columns)
    return Fraction(predict(rows, NETWORK).value[0]) * (1 if "path" in columns else 2) / C


def misses(path, **options):
    rows, _ = load_observations([path], InputOptions(**options), NETWORK)
    return rows, rows.value - predict(rows, NETWORK).value


@pytest.mark.parametrize(("path", "receiver"), [("1,2,1", "On"), ("1,2,3", "Wz")])
def test_a_ramped_uplink_comes_back_as_the_cycles_that_were_sent(tmp_path, caplog, path, receiver):
    def received(tag_s):
        """The electronics take 1 ms on the way up, and 3 ms on the way down."""
        return cycles(tag_s - Fraction(4, 1000) - flight_s(tag_s - 3e-3, receiver)) * Fraction(880, 749)

    ends_s = [60, 520, 900]  # the second count holds the jump
    counts = [
        (f"RECEIVE_FREQ_{path[-1]}", T + end, (received(end) - received(end - 60)) / 60 - 8_400_000_000)
        for end in ends_s
    ]
    keys = {"mode": "SEQUENTIAL", "path": path, "transmit_delay_1": 1e-3, f"receive_delay_{path[-1]}": 3e-3}
    keys |= {"integration_interval": 60, "integration_ref": "END", "freq_offset": 8.4e9}
    uplink = segment(NAMES, RAMPS, mode="SEQUENTIAL", path="1,2")
    rows, miss_hz = misses(saved(tmp_path, segment(NAMES, counts, **keys), uplink))
    assert len(rows) == 3
    assert miss_hz == pytest.approx(0, abs=2e-4)  # 4 µm/s
    assert "880/749 is taken" in caplog.text


@pytest.mark.parametrize("tag", ["RECEIVE", "TRANSMIT"])
def test_range_units_count_the_uplink_during_the_flight(tmp_path, tag):
    records = []
    for received_s in (60, 501, 900):
        sent_s = received_s - Fraction(78, 10**6) - flight_s(received_s - 77e-6)
        count = (cycles(received_s) - cycles(sent_s)) * Fraction(221, 2 * 749)
        records.append(("RANGE", T + float(received_s if tag == "RECEIVE" else sent_s), count % 2**26))
    keys = {"mode": "SEQUENTIAL", "path": "1,2,1", "range_units": "RU", "range_modulus": 2**26, "timetag_ref": tag}
    rows, miss_m = misses(
        saved(tmp_path, segment(NAMES, RAMPS + records, **keys, receive_delay_1=77e-6, transmit_delay_2=1e-6))
    )
    assert miss_m - rows.ambiguity * np.round(miss_m / rows.ambiguity) == pytest.approx([0] * 3, abs=1e-3)


def test_ramps_and_clocks_in_a_file_of_their_own_serve_the_others(tmp_path, caplog):
    keys = {"mode": "SEQUENTIAL", "path": "1,2,3"}
    clock = segment(["On", "Wz"], [("CLOCK_DRIFT", T, 1e-9)])
    ancillary = saved(tmp_path, segment(NAMES, RAMPS[:1], **keys), clock, name="uplink.tdm")
    doppler = saved(tmp_path, segment(NAMES, [("RECEIVE_FREQ_1", T, UPLINK_HZ * 880 / 749 + 5)], **keys))
    rows, _ = load_observations([doppler, ancillary], network=NETWORK)
    assert rows.value == pytest.approx([5 + 8.4005], abs=1e-3)  # the fast clock at Wz read too low
    assert "is not used" not in caplog.text


def test_integrated_doppler_is_the_change_of_range_over_its_count(tmp_path):
    mean_km_s = C * (flight_s(1200) - flight_s(0)) / 2 / 1200 / 1000
    keys = {"mode": "SEQUENTIAL", "path": "1,2,1", "integration_interval": 1200, "integration_ref": "START"}
    _, miss = misses(saved(tmp_path, segment(NAMES, [("DOPPLER_INTEGRATED", T, mean_km_s)], **keys)))
    assert miss == pytest.approx([0], abs=1e-6)


def test_a_clock_on_the_moon_gains_56_microseconds_a_day():
    days = np.linspace(0, 27.55, 8, endpoint=False)
    rows = Observations.of(T, 86400 * days, kind=RANGE, source="CE3", station1="On", station2="On", path="one way")
    assert 86400e6 * predict(rows, NETWORK).clock_gain.mean() == pytest.approx(56.0, abs=0.1)


def one_way_hz(middle_s, station, offset_hz=0.0, drift_hz_s=0.0):
    """A beacon at 8470 MHz, counted for 60 s. Its own second is 6.5e-10 shorter than that of TT."""

    def phase(seconds):
        sent_s = seconds - flight_s(seconds, station, station1=station, path="one way")
        return (8_470_000_000 + Fraction(offset_hz)) * sent_s + Fraction(drift_hz_s) * (sent_s - 3600) ** 2 / 2

    return (phase(middle_s + 30) - phase(middle_s - 30)) / 60


def test_a_landers_oscillator_is_found_from_one_way_doppler(tmp_path, caplog):
    records = [("RECEIVE_FREQ_1", T + s, one_way_hz(s, "On", -826.5, 2e-3)) for s in range(0, 7201, 900)]
    keys = {"mode": "SEQUENTIAL", "path": "2,1", "integration_interval": 60, "integration_ref": "MIDDLE"}
    rows, network = load_observations(
        [saved(tmp_path, segment(NAMES, records, **keys))], InputOptions(transmit_mhz=8470)
    )
    options = LanderOptions(site_sigma_m=1, frequency_sigma_hz=1e4, drift_sigma_hz_s=1)
    found = locate_lander(rows, network, SITE, options).fit.solution.values
    assert found["frequency: X band"] == pytest.approx(-826.5, abs=0.01)
    assert found["drift: X band"] == pytest.approx(2e-3, abs=1e-6)
    assert "nominal frequency" not in caplog.text
    assert "--transmit-mhz is not used" not in caplog.text


def test_differenced_doppler_is_the_second_stations_frequency_less_the_firsts(tmp_path):
    records = [("TRANSMIT_FREQ_2", T, 8.47e9), ("RECEIVE_FREQ", T, one_way_hz(0, "Wz") - one_way_hz(0, "On"))]
    keys = {
        "mode": "SINGLE_DIFF",
        "path_1": "2,1",
        "path_2": "2,3",
        "integration_interval": 60,
        "integration_ref": "MIDDLE",
    }
    rows, miss_hz = misses(saved(tmp_path, segment(NAMES, records, **keys)))
    assert abs(rows.value[0]) > 100
    assert miss_hz == pytest.approx([0], abs=2e-4)


def test_the_real_doppler_of_artemis_1_gives_the_observers_offset(reference, tmp_path):
    """The observer found -826.5 Hz with JPL's Horizons."""
    folder = reference / "real/artemis1"
    position = EarthLocation.from_geodetic(-123.668, 49.4348, 40).geocentric
    job = {
        "spacecraft": "2022-156A",
        "orbit": str(folder / "orion_as_flown.oem.gz"),
        "observations": str(folder / "2022-11-30Z_2022-156A.tdm"),
        "transmit_frequency": "2216.5 MHz",
        "stations": {"COSPAR 8049": {"position": [float(x.value) for x in position]}},
        "fit": {
            "errors": {"frequency": "0.7 Hz"},
            "estimate": {"position": "1 km", "velocity": 0.01, "frequency": "10 kHz"},
        },
    }
    (tmp_path / "job.yaml").write_text(json.dumps(job))
    orbit_command(OrbitJob(tmp_path / "job.yaml"), None, None, None, 600, False)
    (arc,) = json.loads((tmp_path / "job.json").read_text())["arcs"]
    assert arc["statistics"]["used"] > 1950
    assert arc["statistics"]["wrms"]["frequency"] <= 0.75
    assert arc["parameters"]["frequency: S band"]["value"] == pytest.approx(-826.5, abs=1)
