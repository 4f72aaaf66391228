"""Random damage, which `test_properties.py` runs in a process of its own with Numba's bounds checks."""

import contextlib
import io
from dataclasses import replace

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from correlator import load_job
from correlator.inspect_command import inspect
from correlator.kernels.frames import reorder_bits
from tests.correlator.recordings.faults import Reel, chunks, read_stream
from tests.correlator.recordings.support import (
    FILL,
    START_SECONDS,
    Tape,
    baseline,
    flipped,
    run,
    vdif_frame,
    with_streams,
    without_delays,
    write,
    write_job,
)
from vlbicore.errors import InputError

KINDS = st.sampled_from([("vdif", 1), ("vdif", 2), ("mark5b", 1)])
SEEDS = st.integers(0, 2**32)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("damage")


@pytest.fixture(scope="module")
def job(folder):
    path = write_job(
        folder, {"On": "files: a", "Wz": "files: b"}, "{edges: 8400 MHz, width: 50 kHz}", duration_s=2
    )
    return load_job(path, n_chan=20)


def job_for(job, stream, width_hz):
    scan = job.scans[0]
    bands = tuple(replace(scan.bands[0], lower_hz=own.lower_hz, width_hz=width_hz) for own in stream.channels)
    job = job.with_scans([replace(scan, bands=bands)])
    return with_streams(with_streams(job, "ON", channels=stream.channels), "WZ", channels=stream.channels)


def damaged_frames(tape, rng):
    """The frames, those that must be lost, and those that may be. Each fault has good frames around it."""
    frames, lost, doubtful, moved = tape.frames(), set(), set(), []
    for i in range(int(rng.integers(3, 9)), len(frames) - 3, int(rng.integers(6, 15))):
        frame, cut = frames[i], 4 * int(rng.integers(0, len(frames[i]) // 4 - 2))
        faults = [
            b"",
            tape.invalid(frame),
            tape.invalid(bytes(4) + rng.bytes(len(frame) - 4)),
            frame[:cut] + FILL * ((len(frame) - cut) // 4),
            frame[: max(cut + 1, 16)],
            flipped(frame, int(rng.integers(4)), 1 << int(rng.integers(32))),
            frame + frame,
            frame + rng.bytes(cut),
        ]
        frames[i] = faults[kind := rng.integers(len(faults))]
        if kind <= 5:
            (lost if kind < 5 else doubtful).add(i)
        if rng.random() < 0.2:
            moved.append(frames[i - 1])
    return frames + moved, lost, doubtful


def mangled(data, rng):
    """Damage that heeds no frame, and that often strikes the first header."""
    for _ in range(rng.integers(1, 8)):
        at, size = int(rng.integers(rng.choice([32, len(data) + 1]))), int(2 ** rng.uniform(0, 15))
        other = int(rng.integers(len(data) + 1))
        new = [b"", rng.bytes(size), bytes(size), b"\xff" * size, FILL * (size // 4), data[other : other + size]]
        data = data[:at] + new[rng.integers(len(new))] + data[at + size * int(rng.integers(2)) :]
    return data[: rng.integers(len(data) + 1)] if rng.random() < 0.3 else data


def test_bounds_are_checked():
    assert numba.config.BOUNDSCHECK
    with pytest.raises(IndexError):
        reorder_bits(np.full(4, 255, np.uint32), np.zeros((4, 2), np.uint32))


@given(KINDS, SEEDS, st.sampled_from([3, 17, None]))
def test_damage_to_frames_costs_those_frames(folder, kind, seed, step):
    tape = Tape(*kind)
    frames, lost, doubtful = damaged_frames(tape, np.random.default_rng(seed))
    assert lost <= tape.lost(write(folder / "b", frames), step=step) <= lost | doubtful


@settings(max_examples=10)
@given(KINDS, SEEDS)
def test_a_damaged_recording_correlates_fully_at_its_true_weight(folder, job, kind, seed):
    tape = Tape(*kind, count=50, first=0)
    frames, lost, doubtful = damaged_frames(tape, np.random.default_rng(seed))
    write(folder / "a", tape.frames())
    _, scan = run(job_for(without_delays(job), tape.stream(write(folder / "b", frames)), tape.width_hz), folder)
    for thread in range(tape.threads):
        most, least = (
            1 - np.isin(np.arange(thread, 50 * tape.threads, tape.threads), list(own)).reshape(10, 5).mean(axis=1)
            for own in (lost, lost | doubtful)
        )
        weight, correlation = baseline(scan, "ON", "WZ", thread)
        assert ((least - 1e-6 <= weight) & (weight <= most + 1e-6)).all()
        np.testing.assert_allclose(correlation, 1, atol=0.04)


@settings(max_examples=15)
@given(KINDS, SEEDS)
def test_any_bytes_give_a_result_or_a_clear_error(folder, job, kind, seed):
    tape, rng = Tape(*kind, count=50, first=0), np.random.default_rng(seed)
    write(folder / "a", tape.frames())
    path = write(folder / "b", [mangled(b"".join(tape.frames()[: rng.choice([2, 100])]), rng)])
    with contextlib.suppress(InputError), contextlib.redirect_stdout(io.StringIO()):
        inspect(path, format=tape.format)
    try:
        _, scan = run(job_for(job, tape.stream(path), tape.width_hz), folder)
    except InputError as error:
        assert str(path) in str(error)
    else:
        weight, correlation = baseline(scan, "ON", "WZ")
        assert ((weight >= 0) & (weight <= 1)).all()
        assert np.isfinite(correlation).all()


@given(SEEDS)
def test_any_bytes_in_a_long_file_are_bisected_as_they_are_indexed(folder, seed):
    rng = np.random.default_rng(seed)
    reel = Reel("vdif", 1 << seed % 3, range(600))
    path = write(folder / "b", [mangled(b"".join(reel.frames()), rng)])
    spans = chunks(-9, 609, int(rng.integers(5, 200)), rng)
    with contextlib.suppress(InputError):
        found, expected = (read_stream(reel, [[path]], spans, whole) for whole in (False, True))
        assert np.array_equal(found.valid, expected.valid)
        assert np.array_equal(found.payloads, expected.payloads)


@settings(max_examples=20)
@given(
    st.sampled_from([1, 2, 3, 4, 8, 16]), st.integers(0, 11), st.booleans(), st.sampled_from([8, 40, 1000]), SEEDS
)
def test_any_header_gives_a_result_or_a_clear_error(folder, job, bits, log_channels, is_complex, size, seed):
    rng, coding = (
        np.random.default_rng(seed),
        {"bits": bits, "channels": 1 << log_channels, "is_complex": is_complex},
    )
    frames = [vdif_frame(START_SECONDS, i, rng.bytes(size), **coding) for i in range(12) if rng.random() < 0.8]
    write(folder / "a", Tape("vdif", first=0).frames())
    path = write(folder / "b", frames)
    with contextlib.suppress(InputError), contextlib.redirect_stdout(io.StringIO()):
        inspect(path)
    try:
        summary, _ = run(with_streams(without_delays(job), "WZ", slots=((1 << log_channels) - 1,)), folder)
    except InputError as error:
        assert str(path) in str(error)
    else:
        samples = len(frames) * size * 8 / (bits * (1 + is_complex) << log_channels)
        assert summary.stations["WZ"].used_s == pytest.approx(samples / (50e3 if is_complex else 100e3), rel=1e-5)
