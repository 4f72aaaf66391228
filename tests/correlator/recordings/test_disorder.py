"""Runs that meet a frame which bisection would miss go back, and end as if they had known of it.

Both stations record the same samples and have no delay. WZ has a file for each of three scans, and ON has one.
"""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from correlator import correlate, load_job, read_visibilities
from correlator.cluster import _block_and_damage, _Parcel
from correlator.engine.plan import ScanPlan
from correlator.journal import Journal
from correlator.looking import Looker
from correlator.recordings.archive import Archive, give_damage, passages_of, take_damage
from correlator.recordings.disorder import DisorderError
from correlator.recordings.inventory import Inventory
from correlator.scanwise import ScanwiseCorrelator, damage_of
from tests.correlator.recordings.faults import Reel
from tests.correlator.recordings.support import baseline, without_delays, write, write_job
from tests.processes import contents

BANDS = "{edges: 8400 MHz, width: 80 kHz}"
SCANS = (0, 10, 20)  # the seconds at which they begin. Each has 3 s, or 600 frames


def job_of(folder, starts_s, duration_s):
    stations = {"On": "files: on", "Wz": "files: wz*"}
    jobs = [
        load_job(write_job(folder, stations, BANDS, f"2016-01-20T17:10:{30 + own}", duration_s, 0.5, n_chan=20))
        for own in starts_s
    ]
    return without_delays(jobs[0].with_scans([replace(own.scans[0], name=f"s{i}") for i, own in enumerate(jobs)]))


def disorderly_job(folder):
    """In each scan ON has an invalid frame and 3 stray bytes. A frame of WZ's second scan comes 2 s late."""
    reel = Reel("vdif", 1, [200 * start + time for start in SCANS for time in range(600)])
    frames = reel.frames()
    for scan in range(3):
        own = frames[600 * scan :][:600]
        if scan == 1:
            own.insert(500, own.pop(100))
        write(folder / f"wz{scan}", own)
        frames[600 * scan + 250] = reel.invalid(frames[600 * scan + 250])
        frames[600 * scan + 450] += b"odd"
    write(folder / "on", frames)
    return job_of(folder, SCANS, 3)


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    return disorderly_job(tmp_path_factory.mktemp("disorder"))


def assert_nothing_is_lost(scan):
    np.testing.assert_allclose(baseline(scan, "WZ", "WZ")[0], 1, atol=1e-6)
    np.testing.assert_allclose(baseline(scan, "ON", "WZ")[0], [1, 1, 0.99, 1, 1, 1], atol=1e-6)


def counts(summary):
    return [(own.invalid_frames, own.stray_bytes) for own in summary.stations.values()]


def test_a_run_goes_back_only_to_the_scan_with_the_late_frame_and_says_so(job, tmp_path, monkeypatch, caplog):
    finished = []
    append = Journal.append
    monkeypatch.setattr(Journal, "append", lambda own, block: finished.append(own.finished) or append(own, block))
    summary = correlate(job, tmp_path / "out.h5", threads=1)
    assert finished == [0, 1, 2, 3, 4, 3, 4, 5, 6, 7, 8]
    assert "wz1: has frames that are far from their place in time" in caplog.text
    assert counts(summary) == [(3, 9), (0, 0)]
    for scan in read_visibilities(tmp_path / "out.h5"):
        assert_nothing_is_lost(scan)
        np.testing.assert_allclose(baseline(scan, "ON", "WZ")[1], 1, atol=0.04)


@pytest.mark.parametrize("stops", [(5,), (6,), (2, 9)])
def test_threads_and_stops_change_neither_a_bit_nor_the_counts_of_damage(job, tmp_path, monkeypatch, stops):
    correlate(job, tmp_path / "plain.h5", threads=1)
    appended = []

    def append(journal, block, plain=Journal.append):
        plain(journal, block)
        appended.append(block)
        if len(appended) in stops:
            raise KeyboardInterrupt

    monkeypatch.setattr(Journal, "append", append)
    for _ in stops:
        with pytest.raises(KeyboardInterrupt):
            correlate(job, tmp_path / "out.h5", threads=3, resume=True)
    assert counts(correlate(job, tmp_path / "out.h5", threads=2, resume=True)) == [(3, 9), (0, 0)]
    assert len(appended) == 11
    assert contents(tmp_path / "out.h5") == contents(tmp_path / "plain.h5")


def test_a_worker_sends_back_the_damage_and_the_disorder_that_it_meets(job):
    plan = ScanPlan(job.scans[1], Archive(job, 1).readers[1])
    _, damage = _block_and_damage(pickle.loads(pickle.dumps(_Parcel(plan, plan.blocks()[1]))))
    give_damage(plan.streams, damage)
    start = 850 * 232 + 3
    assert take_damage(plan.streams) == {str(job.path.with_name("on")): [[start, start + 232, 0]]}
    with pytest.raises(DisorderError) as raised:
        _block_and_damage(pickle.loads(pickle.dumps(_Parcel(plan, plan.blocks()[2]))))
    assert pickle.loads(pickle.dumps(raised.value)).paths == {job.path.with_name("wz1")}


def test_scans_with_files_of_their_own_are_begun_again_too_and_their_damage_adds_up(job, tmp_path):
    records = ScanwiseCorrelator(job, tmp_path, Inventory(job, 1), 2).correlate()
    for record in records:
        assert_nothing_is_lost(read_visibilities(record.path)[0])
    assert damage_of("ON", records) == (3, 9)
    assert damage_of("ON", ScanwiseCorrelator(job, tmp_path, Inventory(job, 1), 2).correlate()) == (3, 9)


def test_a_look_for_the_clocks_is_taken_again(job):
    scan = Looker(job, Inventory(job, 1), 1).correlate(job.scans[1])
    np.testing.assert_allclose(scan.bands[0].weight[:, scan.baselines.index((1, 1))], 1, atol=1e-6)


@pytest.mark.parametrize("is_there", [True, False])
def test_a_scan_is_looked_for_in_a_file_that_was_joined_in_the_wrong_order(tmp_path, caplog, is_there):
    """It is one of 200, which the outline passes over. If it is truly absent, the file is not indexed for that."""
    reel = Reel("vdif", 1, [1000 * scan + time for scan in range(200) for time in range(200)])
    frames = reel.frames()
    write(tmp_path / "on", frames[:2000])
    scan = frames[400:600]
    del frames[400:600]
    frames[30_000:30_000] = scan * is_there
    write(tmp_path / "wz", frames)
    job = job_of(tmp_path, (5, 10), 0.9)
    summary = correlate(job, tmp_path / "out.h5", threads=1)
    assert summary.stations["WZ"].used_s == pytest.approx(0.9 + 0.9 * is_there, abs=0.01)
    assert ("has nothing at 2016-01-20T17:10:40" in caplog.text) != is_there
    assert len(passages_of(Archive(job, 1).readers[0])) == 2 - is_there
