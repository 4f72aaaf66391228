"""Reading from an outline gives what the whole index gives, and reads little else than is wanted."""

import io
import os
import struct
from pathlib import Path

import numpy as np
import pytest

from correlator.recordings import scatter
from correlator.recordings.archive import index_recording, open_reader
from correlator.recordings.outline import outline_file
from tests.correlator.recordings.faults import HARSH, MILD, Reel, chunks, read_stream, rearranged, trial
from tests.correlator.recordings.support import (
    FILL,
    START,
    START_SECONDS,
    stream_of,
    vdif_frame,
    write,
    write_mark4,
)
from vlbicore import InputError
from vlbicore.scratch import Scratch


def assert_alike(found, expected, story=""):
    assert found.places == expected.places, story
    assert np.array_equal(found.valid, expected.valid), story
    assert np.array_equal(found.payloads, expected.payloads), story
    assert found.damage == expected.damage, story


def both_ways(reel, groups, step=97):
    spans = chunks(reel.times[0] - 9, reel.times[-1] + 9, step, np.random.default_rng(0))
    found, expected = (read_stream(reel, groups, spans, whole) for whole in (False, True))
    assert_alike(found, expected)
    return found


def bytes_read():
    if not (path := Path("/proc/self/io")).exists():
        pytest.skip("needs Linux's count of bytes read")
    return int(path.read_text().split()[1])


def test_random_faults_give_the_same_frames_and_counts_as_the_whole_index(tmp_path):
    outlined = 0
    for seed in [*range(72), 1289, 1456]:  # in the last two, lost and repeated frames look like an excursion
        story, found, expected = trial(tmp_path, seed)
        if isinstance(expected, str):
            assert found == expected, story
        else:
            assert_alike(found, expected, story)
            outlined += found.outlined
    assert outlined > 45


@pytest.mark.parametrize("kind", [*MILD, *HARSH])
@pytest.mark.parametrize("threads", [1, 4])
def test_each_fault_is_read_as_by_the_whole_index_and_a_mild_one_does_not_need_that(tmp_path, kind, threads):
    reel = Reel("vdif", threads, range(-30, 3000 // threads))
    frames = reel.frames()
    for at in (2100, 1300, 500):
        (MILD | HARSH)[kind](reel, frames, at, np.random.default_rng(at))
    assert both_ways(reel, [[write(tmp_path / "a", frames)]]).outlined or kind in HARSH


@pytest.mark.parametrize("way", ["shuffled", "lagging", "other turns", "any turns", "lossy"])
def test_threads_need_not_take_even_turns(tmp_path, way):
    reel = Reel("vdif", 4, range(1000))
    frames = rearranged(reel, reel.frames(), way, np.random.default_rng(3))
    assert both_ways(reel, [[write(tmp_path / "a", frames)]]).outlined


@pytest.mark.parametrize("to", [0, 500, 2800, 3000])
def test_a_frame_that_is_far_from_its_place_is_still_used(tmp_path, to):
    reel = Reel("vdif", 1, range(3000))
    frames = reel.frames()
    frames.insert(to, frames.pop(1500))
    found = read_stream(reel, [[write(tmp_path / "a", frames)]], [(1000, 2000), (400, 1001), (1999, 2900)], False)
    assert found.valid.all()
    assert found.payloads[0, 500].tobytes() == reel.frames()[1500][32:]


@pytest.mark.parametrize("gap", [20, 85, 300])
def test_the_frame_after_a_torn_one_and_a_gap_is_found_wherever_a_read_begins(tmp_path, gap):
    reel = Reel("vdif", 1, [*range(210), *range(210 + gap, 700)])
    frames = reel.frames()
    frames[209] = frames[209][:217]
    path = write(tmp_path / "a", frames)
    found = read_stream(reel, [[path]], [(first, 210 + gap + 1) for first in range(190, 210 + gap, 4)], False)
    assert found.outlined
    last = frames[210][32:]
    assert sum(own.tobytes() == last for own in found.payloads[0]) == len(range(190, 210 + gap, 4))


def test_each_thread_may_have_its_own_file(tmp_path):
    reel = Reel("vdif", 4, range(600))
    found = both_ways(reel, [[write(tmp_path / str(t), reel.frames()[t::4])] for t in range(4)])
    assert found.outlined


def test_a_mark6_set_with_a_missing_disk_is_bisected(tmp_path):
    reel = Reel("vdif", 2, range(2000))
    frames = reel.frames()
    blocks = [struct.pack("<2i", i, 8 + 250 * 232) + b"".join(frames[250 * i :][:250]) for i in range(16)]
    header = struct.pack("<I4i", 0xFEED6666, 2, 8 + 250 * 232, 0, 232)
    parts = [write(tmp_path / str(disk), [header, *blocks[disk::5]]) for disk in (0, 1, 2, 4)]
    assert both_ways(reel, [parts]).outlined


@pytest.mark.parametrize(("threads", "lost"), [(1, 0), (8, 0), (1, 0.02), (8, 0.02)])
def test_one_scan_of_a_long_file_reads_little_else(tmp_path, threads, lost):
    """Reads share one frame in twenty with the next, which alone would cost 5 %."""
    each = 1200 // threads
    times = [5000 * scan + time for scan in range(6) for time in range(each)]
    reel = Reel("vdif", threads, times, per_second=100, size=4000)
    kept = np.random.default_rng(0).random(len(times) * threads) >= lost
    path = write(tmp_path / "a", (own for own, is_kept in zip(reel.frames(), kept, strict=True) if is_kept))
    spans = [(first, first + 21) for first in range(20_000, 20_000 + each - 20, 20)]
    read_stream(reel, [[path]], spans[:1], False)  # which loads the kernels
    before = bytes_read()
    found = read_stream(reel, [[path]], spans, False)
    used_bytes = found.valid.mean() * (spans[-1][1] - spans[0][0]) * threads * 4000
    assert used_bytes > 4e6
    assert bytes_read() - before < 1.05 * used_bytes


def test_a_file_system_that_gives_little_at_a_time_loses_nothing(tmp_path, monkeypatch):
    class Grudging(io.FileIO):
        def readinto(self, buffer):
            return super().readinto(memoryview(buffer).cast("B")[:777])

    def read_little(path, offset, pieces, read=scatter._read_pieces):
        few = pieces[:4].copy()
        few[-1, 1] = (few[-1, 1] + 1) // 2
        return read(path, offset, few)

    monkeypatch.setattr("correlator.recordings.index.open_recording", Grudging)
    monkeypatch.setattr(scatter, "_read_pieces", read_little)
    reel = Reel("vdif", 2, range(400))
    assert both_ways(reel, [[write(tmp_path / "a", reel.frames())]]).outlined


def test_a_file_that_shrinks_after_it_was_outlined_is_refused(tmp_path):
    reel = Reel("vdif", 1, range(1000))
    path = write(tmp_path / "a", reel.frames())
    reader = open_reader(stream_of([path], 1, reel.width_hz), [outline_file(path, START)], START)
    os.truncate(path, 500 * 232)
    with pytest.raises(InputError, match="became shorter"):
        reader.read(450 * reader.frame_samples, 550 * reader.frame_samples, Scratch())


def test_channels_marked_invalid_by_extended_data_version_4_are_not_used(tmp_path):
    frames = [
        vdif_frame(START_SECONDS, i, bytes(200), extended=(4 << 24 | 1 << 16, 0xACABFEED, i != 333, 0))
        for i in range(800)
    ]
    found = read_stream(
        Reel("vdif", 1, [], per_second=800), [[write(tmp_path / "a", frames)]], [(300, 400)], False
    )
    assert found.outlined
    assert np.flatnonzero(~found.valid[0]).tolist() == [33]


@pytest.mark.parametrize("per_second", [100, 199, 250, 400])
def test_a_wrong_frame_rate_is_refused_as_by_the_whole_index(tmp_path, per_second):
    path = write(tmp_path / "a", Reel("vdif", 2, range(-30, 1000)).frames())
    with pytest.raises(InputError, match=f"has 200 frames a second, but the job expects {per_second}"):
        read_stream(Reel("vdif", 2, [], per_second), [[path]], [], False)


def test_mark4_is_indexed_from_its_headers_alone(tmp_path):
    pytest.importorskip("baseband.mark4")
    write_mark4(pytest.importorskip("baseband"), tmp_path / "a", tracks=16, frames=2)
    data = (tmp_path / "a").read_bytes()
    costs = []
    for copies in (1, 30, 60):
        path = write(tmp_path / "a", [data] * copies)
        before = bytes_read()
        index_recording(path, "mark4", START)
        costs.append(bytes_read() - before)
    assert costs[2] - costs[1] < 0.02 * 30 * len(data)


@pytest.mark.parametrize("blank", [bytes(4), FILL])
@pytest.mark.parametrize("words", [50, 54, 60, 110, 300])
def test_headers_are_found_on_both_sides_of_a_blank_that_shifts_them(tmp_path, blank, words):
    frames = Reel("vdif", 1, range(200)).frames()
    file = outline_file(write(tmp_path / "a", [*frames[:100], blank * words, *frames[100:]]), START)
    offsets = [232 * i + 4 * words * (i >= 100) for i in range(200)]
    with file.headers() as headers:
        for first, end in [(90, 101), (90, 102), (90, 120), (98, 110)]:
            found = headers.walk(offsets[first], offsets[end], known=offsets[end])
            assert found[:, 0].tolist() == offsets[first:end]
        assert headers.walk(offsets[90], offsets[120], known=0)[:, 0].tolist() == offsets[90:120]


def test_opening_a_terabyte_costs_no_more_than_a_few_frames(tmp_path):
    """The file is sparse, with frames at its ends and in one scan."""
    bytes_read()  # which skips the test on other systems, where files may not be sparse
    reel = Reel("vdif", 1, [*range(100), *range(70_000_000, 70_000_100), *range(2**27 - 100, 2**27)], 2000, 8000)
    frames = reel.frames()
    with (path := tmp_path / "a").open("wb") as file:
        for time, frame in zip(reel.times, frames, strict=True):
            file.seek(8032 * time)
            file.write(frame)
    read_stream(reel, [[path]], [(0, 10)], False)  # which loads the kernels
    before = bytes_read()
    found = read_stream(reel, [[path]], [(70_000_010, 70_000_090)], False)
    path.unlink()
    assert bytes_read() - before < 85 * 8032
    assert found.payloads.tobytes() == b"".join(own[32:] for own in frames[110:190])
