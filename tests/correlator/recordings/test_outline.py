"""What a few headers tell of a file, and what a read costs and counts. Frames have 232 bytes, 200 a second."""

import numpy as np
import pytest

from correlator import load_job
from correlator.recordings import scatter, window
from correlator.recordings.archive import Archive, open_reader, take_damage
from correlator.recordings.damage import count_met
from correlator.recordings.disorder import DisorderError
from correlator.recordings.order import Order, order_of
from correlator.recordings.outline import outline_file
from tests.correlator.recordings.faults import Reel, read_stream
from tests.correlator.recordings.support import (
    FILL,
    START,
    START_SECONDS,
    stream_of,
    with_word,
    without_delays,
    write,
    write_job,
)
from vlbicore.scratch import Scratch

TWO_SCANS = [*range(50, 700), *range(1450, 1900)]  # from 0.25 to 3.5 s, and from 7.25 to 9.5 s


def outline_of(folder, frames):
    return outline_file(write(folder / "a", frames), START)


def flagged(reel, *runs):
    return [reel.invalid(own) if any(i in run for run in runs) else own for i, own in enumerate(reel.frames())]


def read_spans(file, reel, spans):
    """The frames that are valid in each read, and the damage that was met."""
    stream = stream_of([file.path], reel.threads, reel.width_hz)
    reader = open_reader(stream, [file], START)
    valid = [int(reader.read(800 * first, 800 * end, Scratch()).valid.sum()) for first, end in spans]
    met = count_met({"A": {file.path: file}}, [take_damage([[(stream, reader)]])])
    return valid, met and met["A"][str(file.path)]


def test_outline_has_the_span_the_threads_the_frame_rate_and_the_damage_at_the_ends(tmp_path):
    reel = Reel("vdif", 2, TWO_SCANS)
    frames = flagged(reel, range(4), range(2194, 2200))
    frames[::2], frames[1::2] = frames[1::2], frames[::2]
    file = outline_of(tmp_path, [b"\xff" * 37, *frames, frames[50][:100]])
    assert [own - START for own in file.span()] == [0, 10]
    assert (file.turns, dict(file.last_frames)) == ((1, 0), {199: 4})
    assert file.threads == pytest.approx({0: 1100, 1: 1100}, rel=0.1)
    assert (file.invalid_frames, file.stray_bytes) == (10, 137)


def test_each_frame_is_placed_at_its_byte_or_beside_a_gap_within_a_few_frames(tmp_path):
    file = outline_of(tmp_path, Reel("vdif", 2, TWO_SCANS).frames())
    bisection = file.bisection(200)
    with file.headers() as headers:
        places = [bisection.place(2 * time, headers) for time in TWO_SCANS[::10]]
        assert [bisection.place(own, headers)[0] for own in (0, 9000)] == [0, 2200 * 232]
    misses = np.array([at for at, _ in places]) / 232 - np.arange(0, 2200, 20)
    assert sum(is_exact for _, is_exact in places) >= 108
    assert not misses[[is_exact for _, is_exact in places]].any()
    assert np.abs(misses).max() <= 12


def test_file_has_just_the_seconds_that_were_recorded(tmp_path):
    file = outline_of(tmp_path, Reel("vdif", 2, TWO_SCANS).frames())
    assert [own for own in range(-1, 12) if file.overlaps(START + own, START + own)] == [0, 1, 2, 3, 7, 8, 9]
    assert [file.overlaps(START + 4, START + own) for own in (6, 7)] == [False, True]
    spans_s = [(1, 3), (3, 8), (4, 7), (-5, 20)]
    found_s = [Order(file, 200).seconds_between(START + first, START + end) for first, end in spans_s]
    assert found_s == pytest.approx([2, 1.25, 0, 5.5], abs=0.04)


def test_second_whose_first_frames_are_flagged_is_still_in_the_file(tmp_path):
    reel = Reel("vdif", 1, range(1600), per_second=40)
    frames = flagged(reel, *(range(40 * second - 1, 40 * second + 15) for second in range(5, 35, 2)))
    file = outline_of(tmp_path, frames)
    assert all(file.overlaps(START + own, START + own) for own in range(40))


@pytest.mark.parametrize("first", [1500, 2650, 4260])
def test_scan_amid_flagged_frames_before_a_gap_is_found(tmp_path, first):
    reel = Reel("vdif", 1, [*range(5000), *range(50_000, 51_000)])
    assert outline_of(tmp_path, flagged(reel, range(1000, 5000))).hides_nothing
    write(tmp_path / "a", flagged(reel, range(1000, first), range(first + 60, 5000)))
    start = (START + first / 200).iso()
    job = write_job(tmp_path, {"Bd": "files: a", "On": "files: a"}, "{edges: 8 GHz, width: 80 kHz}", start, 0.3)
    ((_, reader),) = Archive(without_delays(load_job(job)), 1).readers[0][0]
    assert reader.read(800 * (first % 200), 800 * (first % 200 + 60), Scratch()).valid.all()


@pytest.mark.parametrize(("per_second", "is_borne_out"), [(199, False), (200, True), (222, True), (223, False)])
def test_outline_serves_a_job_whose_seconds_it_fills_to_nine_tenths(tmp_path, per_second, is_borne_out):
    file = outline_of(tmp_path, Reel("vdif", 1, range(1000)).frames())
    if is_borne_out:
        assert order_of(file, per_second).serials == range(4 * per_second + 200)
    else:
        with pytest.raises(DisorderError):
            order_of(file, per_second)


@pytest.mark.parametrize("step", [1000, 97, 31])
def test_damage_is_counted_to_the_byte_and_once_however_the_reads_overlap(tmp_path, step):
    """Three flagged frames, two of fill and one of nonsense, and 50 bytes of junk. A lost frame has no bytes."""
    reel = Reel("vdif", 1, range(1000))
    frames = flagged(reel, range(192, 195))
    frames[387:389] = [FILL * 58] * 2
    frames[500] = b"\xa5" * 232
    frames[620] += b"\xa5" * 50
    frames[800] = b""
    spans = [(first, first + step + 1) for first in range(0, 1000, step)]
    valid, met = read_spans(outline_of(tmp_path, frames), reel, spans)
    good = set(range(1000)) - {192, 193, 194, 387, 388, 500, 800}
    assert valid == [len(good.intersection(range(*span))) for span in spans]
    assert met == (6, 50, 192 * 232)


@pytest.mark.skipif(not scatter.system_reader(), reason="needs preadv")
@pytest.mark.parametrize("order", [(0, 1, 2), (2, 1, 0), (0, 2, 1)])
def test_reads_of_a_sound_file_take_each_payload_once_in_any_order(tmp_path, monkeypatch, order):
    reel = Reel("vdif", 2, range(1000))
    file = outline_of(tmp_path, reel.frames())
    times_read = np.zeros(2000 * 232, int)

    def read(path, offset, pieces, read=scatter._read_pieces):
        count = read(path, offset, pieces)
        times_read[offset : offset + count] += 1
        return count

    monkeypatch.setattr(scatter, "_read_pieces", read)
    monkeypatch.setattr(window, "read_into", None)
    spans = [(170 + 20 * own, 191 + 20 * own) for own in order]
    assert read_spans(file, reel, spans) == ([42] * 3, {})
    assert np.array_equal(
        times_read.reshape(1000, 2, 232)[..., 32:].mean(axis=(1, 2)), np.isin(range(1000), range(170, 231))
    )


@pytest.mark.parametrize("shift", [-63, 63])
@pytest.mark.parametrize("time", [400, 430, 470, 499])
def test_frame_that_is_under_64_places_out_is_fetched_by_the_read_that_wants_it(tmp_path, time, shift):
    reel = Reel("vdif", 1, range(1000))
    frames = reel.frames()
    frames.insert(time + shift, frames.pop(time))
    found = read_stream(reel, [[write(tmp_path / "a", frames)]], [(400, 500)], whole=False)
    assert found.outlined
    assert found.payloads.tobytes() == b"".join(own[32:] for own in reel.frames()[400:500])


@pytest.mark.parametrize(("time", "shift"), [(499, 110), (400, -110)])
def test_frame_that_is_farther_out_is_noticed_by_the_read_that_passes_it(tmp_path, time, shift):
    reel = Reel("vdif", 1, range(1000))
    frames = reel.frames()
    frames.insert(time + shift, frames.pop(time))
    found = read_stream(reel, [[write(tmp_path / "a", frames)]], [(200, 400), (400, 500), (500, 700)], whole=False)
    assert found.valid.all()
    assert not found.outlined


@pytest.mark.parametrize("differs", [False, True])
def test_repeated_frames_must_agree_to_their_last_byte_even_if_another_read_wants_them(tmp_path, differs):
    frames = Reel("vdif", 1, range(1000)).frames()
    frames[500:500] = [*frames[480:489], frames[489][:-1] + bytes([frames[489][-1] ^ differs])]
    reel = Reel("vdif", 1, [])
    assert read_stream(reel, [[write(tmp_path / "a", frames)]], [(492, 600)], whole=False).outlined != differs


@pytest.mark.parametrize(("place", "second"), [(0, -2), (999, 6)])
def test_file_whose_first_or_last_time_rests_on_one_header_has_no_outline(tmp_path, place, second):
    frames = Reel("vdif", 1, range(1000)).frames()
    frames[place] = with_word(frames[place], 0, START_SECONDS + second)
    assert outline_of(tmp_path, frames) is None


def test_frame_of_a_sound_file_is_placed_without_reading_a_header(tmp_path):
    bisection = outline_of(tmp_path, Reel("vdif", 1, range(1000)).frames()).bisection(200)
    assert bisection.place(777, headers=None) == (777 * 232, True)


@pytest.mark.skipif(not scatter.system_reader(), reason="needs preadv")
def test_short_reads_are_resumed_at_their_byte_up_to_the_header_after_the_last_frame(tmp_path, monkeypatch):
    def read_little(path, offset, pieces, read=scatter._read_pieces):
        few = pieces[:2].copy()
        few[:, 1] = np.diff(few[:, 1].cumsum().clip(max=23), prepend=0)
        return read(path, offset, few)

    monkeypatch.setattr(scatter, "_read_pieces", read_little)
    frames = Reel("vdif", 2, range(100)).frames()
    file = outline_of(tmp_path, frames)
    rows = scatter.Scatter(file.framing, [0, -1], 3, np.zeros((1, 600), np.uint8), Scratch())
    assert rows.read(file.path, 10 * 232, 0, 3)
    assert (
        rows.frames(0, 2).tobytes() + rows.step_and_header(2).tobytes() == b"".join(frames)[2320 : 16 * 232 + 32]
    )
