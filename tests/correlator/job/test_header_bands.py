"""The bands and streams that a job takes from RDEF headers."""

import json

import numpy as np
import pytest
from scipy.fft import next_fast_len

from correlator import load_job, rdef
from correlator.job.fft_lengths import quick_length
from correlator.job.model import Band
from correlator.job.overlaps import Coverage, cut_bands
from tests.simulated import LANDER, QUASAR, START
from vlbicore import InputError


def write(path, fixed_hz, rate_hz, seconds=range(3), steering_hz=(0, 0, 0)):
    tuning = rdef.Tuning(fixed_hz, rate_hz, 2)
    codes = np.ones((rate_hz, 2), int)
    records = [
        rdef.write_record(START + own, tuning, np.array([0, steering_hz[own], 0, 0]), codes, 1) for own in seconds
    ]
    path.write_bytes(np.concatenate(records).tobytes())


def scan_of(folder, source=QUASAR, **keys):
    job = {
        "stations": {"Bd": {"files": "bd*.prd"}, "On": {"files": "on*.prd"}},
        "sources": {"CE3": LANDER | {"tones": "8400 MHz"}},
        "scans": [{"source": source, "start": (START + 0.1).iso(), "duration": 2.8}],
        "nChan": 8,
        "tInt": 0.1,
    }
    (folder / "job.yaml").write_text(json.dumps(job | keys))
    return load_job(folder / "job.yaml").scans[0]


def test_wide_channel_in_two_files_keeps_its_place_around_a_narrow_band(tmp_path, caplog):
    write(tmp_path / "bd1.prd", 8400e6, 16_000, [0])
    write(tmp_path / "bd2.prd", 8400e6, 16_000, [1, 2])
    write(tmp_path / "bd3.prd", 8450e6, 4_000)
    write(tmp_path / "on.prd", 8400.002e6, 4_000)
    scan = scan_of(tmp_path)
    stream = scan.receivers[0].streams[0]
    assert scan.bands[0] == Band(8400e6, 4e3, 8)
    assert (stream.channels[0].lower_hz, [own.name for own in stream.files]) == (
        8399.992e6,
        ["bd1.prd", "bd2.prd"],
    )
    assert "no channel at 8450 MHz is found for ON" in caplog.text
    scan_of(tmp_path, bands={"edges": "8400 MHz", "width": "4 kHz"})
    assert "bd3.prd: its channel at 8450 MHz is not correlated" in caplog.text


def test_channels_that_doppler_shifts_set_apart_each_hold_a_spacecrafts_band(tmp_path):
    """At the geocentre, one is 4.9 kHz higher and the other as much lower."""
    for name in ("bd.prd", "on.prd"):
        write(tmp_path / name, 8400e6, 32_000)
    scan = scan_of(tmp_path, "CE3")
    (band,) = scan.bands
    assert (band.lower_hz, band.width_hz) == pytest.approx((8399.984e6, 32e3), abs=100)
    assert all(own.streams[0].channels[0].holds(band) for own in scan.receivers)


@pytest.mark.parametrize(("last_hz", "is_noted"), [(7_900, False), (8_100, True)])
def test_record_that_is_steered_over_half_a_width_from_the_others_is_named(tmp_path, caplog, last_hz, is_noted):
    write(tmp_path / "bd.prd", 8400e6, 16_000, steering_hz=(10, 10, 10 + last_hz))
    write(tmp_path / "on.prd", 8400e6, 16_000)
    scan_of(tmp_path)
    assert ("1 of the 3 records" in caplog.text) == is_noted


def test_band_is_cut_from_the_narrowest_channel_that_holds_it_and_loses_nothing(caplog):
    coverages = [Coverage(0, 8001e6, 1e6), Coverage(1, 8000e6, 8e6), Coverage(1, 8001e6, 2e6)]
    (cut,) = cut_bands(coverages, 8, 1, False)
    assert (cut.band, cut.members) == (Band(8001e6, 1e6, 8), (coverages[0], coverages[2]))
    assert not caplog.text


def test_narrow_band_may_cut_a_wide_channel_into_262144_bins_and_no_more():
    coverages = [Coverage(0, 8001e6, 1e6), Coverage(1, 8000e6, 64e6)]
    assert cut_bands(coverages, 4096, 1, False)[0].band.bins == 4096
    with pytest.raises(InputError, match="the limit is 262,144"):
        cut_bands(coverages, 4100, 1, False)


def test_quick_lengths_are_scipys():
    assert [quick_length(least) for least in range(1, 3000)] == [next_fast_len(least) for least in range(1, 3000)]


def test_bands_for_tones_share_a_resolution_so_a_wider_one_has_more_channels():
    widths_hz = {8001e6: 1e6, 8011e6: 1.5e6}
    coverages = [Coverage(station, *band) for band in widths_hz.items() for station in (0, 1)]
    assert [cut.band for cut in cut_bands(coverages, 8, 1, True)] == [
        Band(8001e6, 1e6, 8),
        Band(8011e6, 1.5e6, 12),
    ]
