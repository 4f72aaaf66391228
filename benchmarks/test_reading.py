"""How many bytes of the recordings a run reads, and how long it takes from a cold disk."""

import os
import struct
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

from correlator import correlate, load_job
from correlator.kernels.coding import Coding
from correlator.kernels.frames import FILL
from correlator.recordings import mark5b, vdif
from delaymodel import Epoch

pytestmark = pytest.mark.skipif(not Path("/proc/self/io").exists(), reason="needs Linux's counts of bytes read")

START = Epoch(57407, 61830)
BYTES_PER_SECOND = 16_000_000  # of samples: 8 bands of 4 MHz and two bits
STATIONS = ("On", "Wz", "Bd", "Mc")
MOST_READ = 1.05


@dataclass(frozen=True)
class Case:
    """`recorded` has the first and the last second of each stretch. They begin and end 40 ms wider."""

    threads: int = 1
    format: str = "vdif"
    lost: float = 0.0  # the share of frames
    damaged: float = 0.0  # the share that is invalid, filled, repeated, late, torn or followed by junk
    files: int = 1
    disks: int = 0  # of a Mark6 set
    recorded: tuple[tuple[int, int], ...] = ((0, 5),)
    scan: tuple[float, float] = (0, 5)
    n_chan: int = 128


LONG = tuple((20 * i, 20 * i + 3) for i in range(12))
CASES = {
    "clean": Case(),
    "8 threads": Case(threads=8),
    "8 threads, nChan 32": Case(threads=8, n_chan=32),
    "Mark5B": Case(format="mark5b"),
    "Mark6, 4 disks": Case(disks=4),
    "5 files": Case(files=5),
    "0.1 % lost": Case(lost=0.001),
    "5 % lost": Case(lost=0.05),
    "8 threads, 0.1 % lost": Case(threads=8, lost=0.001),
    "8 threads, 5 % lost": Case(threads=8, lost=0.05),
    "0.5 % damaged": Case(damaged=0.005),
    "1 s of 12 scans": Case(recorded=LONG, scan=(141, 142)),
    "1 s of 12 scans, 8 threads, 1 % lost": Case(threads=8, lost=0.01, recorded=LONG, scan=(141, 142)),
    "0.2 s of 12 scans": Case(recorded=LONG, scan=(141, 141.2)),
}


def frames_of(case, rng):
    """Each second repeats the samples of the first."""
    size = 10_000 if case.format == "mark5b" else 8_000
    per_second = BYTES_PER_SECOND // (size * case.threads)
    payloads = rng.integers(0, 256, (per_second, case.threads, size), np.uint8)
    for first_s, last_s in case.recorded:
        every = np.arange(first_s * per_second - per_second // 25, last_s * per_second + per_second // 25)
        for times in np.array_split(every, last_s - first_s):
            if case.format == "mark5b":
                headers = mark5b.headers(START, times, per_second)[:, None]
            else:
                headers = vdif.headers(
                    START, times, per_second, case.threads, Coding(2, 8 // case.threads), size, "On"
                )
            frames = np.concatenate([headers.view(np.uint8), payloads[times % per_second]], axis=2)
            frames = frames.reshape(-1, frames.shape[-1])
            yield from damaged([own.tobytes() for own in frames[rng.random(len(frames)) >= case.lost]], case, rng)


def damaged(frames, case, rng):
    for i in np.flatnonzero(rng.random(len(frames) - 20) < case.damaged):
        own = frames[i]
        faults = [own[:3] + b"\x80" + own[4:], struct.pack("<I", FILL) * (len(own) // 4), own * 2, own[:999]]
        frames[i] = [*faults, own + rng.bytes(100), b""][kind := rng.integers(6)]
        if kind == 5:
            frames[i + 10] += own
    return frames


def record(case, folder):
    """One station's files. Returns the pattern of their names."""
    frames = list(frames_of(case, np.random.default_rng(0)))
    if not case.disks:
        each = -(-len(frames) // case.files)
        for i in range(case.files):
            with (folder / f"{i}.raw").open("wb") as file:
                file.writelines(frames[i * each : (i + 1) * each])
        return f"{folder}/*.raw"
    packet = len(frames[0])
    each = 10_000_000 // packet
    blocks = [b"".join(frames[first : first + each]) for first in range(0, len(frames), each)]
    for disk in range(case.disks):
        (folder / str(disk)).mkdir()
        with (folder / str(disk) / "set").open("wb") as file:
            file.write(struct.pack("<I4i", 0xFEED6666, 2, each * packet + 8, 0, packet))
            for number in range(disk, len(blocks), case.disks):
                file.writelines([struct.pack("<2i", number, len(blocks[number]) + 8), blocks[number]])
    return f"{folder}/*/set"


def write_job(case, folder, patterns):
    edges = ", ".join(f"{8400 + 4 * i} MHz" for i in range(8))
    first_s, last_s = case.scan
    lines = [
        "stations:",
        *(f"  {name}: {{files: '{pattern}'}}" for name, pattern in zip(STATIONS, patterns, strict=False)),
        "sources: {POLE: {ra: 05h10m02s, dec: +85d00m00s}}",
        f"bands: {{edges: [{edges}], width: 4 MHz}}",
        f"scans: [{{source: POLE, start: {(START + first_s).iso()}, duration: {last_s - first_s:.3f} s}}]",
        f"nChan: {case.n_chan}",
        "tInt: 1 s",
    ]
    (folder / "job.yaml").write_text("\n".join(lines))
    return folder / "job.yaml"


def counter(name):
    return int(dict(line.split(": ") for line in Path("/proc/self/io").read_text().splitlines())[name])


def run(job):
    return correlate(load_job(job), job.with_suffix(".h5"), threads=2, overwrite=True)


@pytest.fixture
def folder(tmp_path):
    """Emptied afterwards, since pytest would keep the recordings."""
    yield tmp_path
    for path in tmp_path.rglob("*"):
        if path.is_file():
            path.unlink()


@pytest.mark.parametrize("name", CASES)
def test_little_more_is_read_than_is_correlated(folder, name):
    """All that the process reads counts, against the bytes of the valid samples alone."""
    case = CASES[name]
    pattern = record(case, folder)
    job = write_job(case, folder, [pattern])
    run(job)  # which imports and compiles
    before = counter("rchar")
    summary = run(job)
    read = counter("rchar") - before
    used_s = summary.stations["ON"].used_s
    print(f"\n{name}: {read / (used_s * BYTES_PER_SECOND):.4f} bytes read for each that is correlated")
    assert used_s == pytest.approx((case.scan[1] - case.scan[0]) * (1 - case.lost), rel=0.015)
    assert read <= MOST_READ * used_s * BYTES_PER_SECOND


def forget(paths):
    for path in paths:
        with path.open("rb") as file:
            os.fsync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def read_plainly(paths):
    buffer = bytearray(1 << 22)
    for path in paths:
        with path.open("rb", buffering=0) as file:
            while file.readinto(buffer):
                pass


def timed(work, *arguments):
    """Seconds, and the bytes that came from the disk."""
    before = counter("read_bytes")
    begun = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - begun, counter("read_bytes") - before


def test_a_cold_disk_costs_no_more_than_reading_the_files_once(folder):
    case = Case(recorded=((0, 20),), scan=(0, 20))
    for name in STATIONS:
        (folder / name).mkdir()
    job = write_job(case, folder, [record(case, folder / name) for name in STATIONS])
    paths = sorted(folder.glob("*/*.raw"))
    size = sum(path.stat().st_size for path in paths)
    run(job)
    rounds = []
    for _ in range(3):
        forget(paths)
        plain = timed(read_plainly, paths)
        forget(paths)
        rounds.append((plain, timed(run, job), timed(run, job)))
    (plain_s, plain_bytes), (cold_s, cold_bytes), (warm_s, _) = map(min, zip(*rounds, strict=True))
    if plain_bytes < 0.9 * size:
        pytest.skip("this file system keeps the files in memory")
    print(
        f"\n{size / 1e6:.0f} MB: plainly read in {plain_s:.2f} s; correlated in {cold_s:.2f} s from a cold disk, "
        f"which gave {cold_bytes / size:.3f} times their bytes, and in {warm_s:.2f} s from the cache"
    )
    assert cold_bytes <= MOST_READ * size
    assert cold_s <= 1.2 * (plain_s + warm_s)
