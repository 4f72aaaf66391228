"""Frames are placed by their time stamps, across every kind of rollover."""

from dataclasses import replace

import numpy as np
import pytest

from correlator import load_job
from delaymodel.time import Epoch
from tests.correlator.recordings.support import (
    START_SECONDS,
    Tape,
    baseline,
    mark5b_frame,
    mjd,
    reader_of,
    run,
    stream_of,
    vdif_frame,
    with_streams,
    without_delays,
    write,
    write_job,
)
from vlbicore.scratch import Scratch

DAY = 86_400


def serial_numbers(path, format, origin, first_s, **fields):
    """The first payload byte of 75 frames at 25 a second, or -1 where there is none."""
    reader = reader_of(stream_of([path], 1, 500e3, format=format, **fields), Epoch.parse(origin))
    packed = reader.read(first_s * 10**6, (first_s + 3) * 10**6, Scratch())
    return np.where(packed.valid[0], packed.payloads[0, :750_000:10_000].astype(int), -1).tolist()


def vdif_seconds(path, stamps):
    return write(
        path, (vdif_frame(stamps[i // 25][1], i % 25, [i] * 10_000, epoch=stamps[i // 25][0]) for i in range(75))
    )


def mark5b_seconds(path, stamps):
    return write(path, (mark5b_frame(*stamps[i // 25], i % 25, bytes([i]) * 10_000, 25) for i in range(75)))


@pytest.mark.parametrize(
    ("midnight", "leap"),
    [("2016-01-21", 0), ("2016-01-01", 0), ("2017-09-04", 0), ("2015-07-01", 1), ("2017-01-01", 1)],
    ids=["midnight", "new year", "MJD 58000", "leap second of 2015", "leap second of 2016"],
)
def test_mark5b_runs_on_through_midnight(tmp_path, midnight, leap):
    day = mjd(midnight)
    path = mark5b_seconds(tmp_path / "a", [(day - 1, DAY - 2 + leap), (day - 1, DAY - 1 + leap), (day, 0)])
    assert serial_numbers(path, "mark5b", midnight, -2) == list(range(75))
    assert serial_numbers(path, "mark5b", f"MJD {day - 1}", DAY - 2 + leap) == list(range(75))


@pytest.mark.parametrize(
    ("midnight", "epoch", "seconds"),
    [("2016-01-01", 31, 184 * DAY), ("2015-07-01", 30, 181 * DAY + 1), ("2017-01-01", 33, 184 * DAY + 1)],
)
@pytest.mark.parametrize("changes_epoch", [False, True])
def test_vdif_counts_every_second_since_its_epoch(tmp_path, midnight, epoch, seconds, changes_epoch):
    last = (epoch + 1, 0) if changes_epoch else (epoch, seconds)
    path = vdif_seconds(tmp_path / "a", [(epoch, seconds - 2), (epoch, seconds - 1), last])
    assert serial_numbers(path, "vdif", midnight, -2) == list(range(75))


@pytest.mark.parametrize("counts_leap_seconds", [False, True])
def test_vdif_from_the_epoch_2000_is_five_leap_seconds_on_by_2017(tmp_path, counts_leap_seconds):
    first = (mjd("2017-03-01") - mjd("2000-01-01")) * DAY + 5 * counts_leap_seconds
    path = vdif_seconds(tmp_path / "a", [(0, first + i) for i in range(3)])
    assert serial_numbers(path, "vdif", "2017-03-01", 0, counts_leap_seconds=counts_leap_seconds) == list(
        range(75)
    )


def test_both_formats_correlate_through_a_leap_second(tmp_path):
    tape, day = Tape("mark5b", count=75), mjd("2017-01-01")
    stamps = [(day - 1, DAY - 1), (day - 1, DAY), (day, 0)]
    write(
        tmp_path / "a", (mark5b_frame(*stamps[i // 25], i % 25, p, 25) for i, p in enumerate(tape.payloads[:, 0]))
    )
    as_vdif = (tape.payloads[:, 0] & 0x55) << 1 | (tape.payloads[:, 0] & 0xAA) >> 1
    write(
        tmp_path / "b", (vdif_frame(184 * DAY - 1 + i // 25, i % 25, p, epoch=33) for i, p in enumerate(as_vdif))
    )
    stations, bands = {"On": "files: a", "Wz": "files: b"}, "{edges: 8400 MHz, width: 0.5 MHz}"
    job = write_job(tmp_path, stations, bands, "2016-12-31T23:59:59", 3, 1)
    weight, correlation = baseline(run(job, tmp_path)[1], "ON", "WZ")
    np.testing.assert_allclose(weight, [1, 1, 1], atol=1e-4)
    np.testing.assert_allclose(correlation, 1, atol=0.01)


def test_a_file_that_ignores_leap_seconds_serves_scans_on_both_sides_of_one(tmp_path):
    tape = Tape("vdif", count=50)
    for name, leap in (("a", 0), ("b", 1)):
        seconds = [184 * DAY - 60, 184 * DAY + 60 + leap]
        write(
            tmp_path / name,
            (vdif_frame(seconds[i // 25], i % 25, p[0], epoch=33) for i, p in enumerate(tape.payloads)),
        )
    stations, bands = {"On": "files: a", "Wz": "files: b"}, "{edges: 8400 MHz, width: 50 kHz}"
    scans = [
        load_job(write_job(tmp_path, stations, bands, start)).scans[0]
        for start in ("2017-01-01T00:01:00", "2016-12-31T23:59:00")
    ]
    job = load_job(tmp_path / "job.yaml").with_scans([replace(scan, name=f"s{i}") for i, scan in enumerate(scans)])
    summary, _ = run(with_streams(without_delays(job), "ON", counts_leap_seconds=False), tmp_path)
    assert [own.used_s for own in summary.stations.values()] == pytest.approx([2, 2], abs=0.002)


@pytest.mark.parametrize("late_s", [-1, 1, 17])
def test_a_clock_offset_of_whole_seconds_brings_a_station_back(tmp_path, late_s):
    """The wavefront at t is stamped t - delay, and the clock is part of the delay."""
    tape = Tape("vdif", count=25, first=0)
    write(tmp_path / "a", tape.frames())
    write(tmp_path / "b", (vdif_frame(START_SECONDS + late_s, i, p[0]) for i, p in enumerate(tape.payloads)))
    stations = {"On": "files: a", "Wz": f"files: b, clock: {{offset: {-late_s} s}}"}
    _, scan = run(write_job(tmp_path, stations, "{edges: 8400 MHz, width: 50 kHz}"), tmp_path)
    weight, correlation = baseline(scan, "ON", "WZ")
    np.testing.assert_allclose(weight, 1, atol=0.004)
    np.testing.assert_allclose(correlation, 1, atol=0.04)
