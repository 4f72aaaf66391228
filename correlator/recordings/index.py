"""An index of one file: its format, and which stretch of bytes holds which times.

Every header is read once, so frames may be in any order. The index takes 32 bytes for each 128 kB.
"""

import mmap
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from correlator.recordings import mark5b, vdif
from correlator.recordings.coding import Coding
from correlator.recordings.frames import FRAME_BITS, LARGEST_FRAME_BYTES, Framing, find_frames
from delaymodel.time import Epoch
from vlbicore.arrays import IntArray
from vlbicore.errors import InputError

_STRETCH_BYTES = 1 << 17
_WINDOW_BYTES = 1 << 25
_SNIFF_BYTES = (1 << 17, 3 * LARGEST_FRAME_BYTES, 1 << 27)
FRAME_MASK = (1 << FRAME_BITS) - 1


@dataclass(frozen=True, eq=False)
class FileIndex:
    path: Path
    format: str
    framing: Framing
    coding: Coding | None  # None where the headers do not say
    origins: IntArray
    stretches: IntArray  # rows of first byte, end, lowest key and highest key
    threads: dict[int, int]  # the number of valid frames in each
    last_frames: Counter[int]  # how many seconds end with each frame number
    high_frame: int  # a frame number that a hundredth of the frames reach
    invalid_frames: int
    stray_bytes: int

    def span(self) -> tuple[Epoch, Epoch]:
        """The whole seconds that hold the first and the last frame."""
        first, last = self.stretches[:, 2].min(), self.stretches[:, 3].max()
        return vdif.KEY_ORIGIN + int(first >> FRAME_BITS), vdif.KEY_ORIGIN + int(last >> FRAME_BITS)

    def ranges(self, first_key: int, last_key: int) -> list[tuple[int, int]]:
        """The runs of bytes that hold every frame from one key to the other."""
        rows = np.flatnonzero((self.stretches[:, 3] >= first_key) & (self.stretches[:, 2] <= last_key))
        runs: list[tuple[int, int]] = []
        for start, end in self.stretches[rows, :2].tolist():
            if runs and runs[-1][1] == start and end - runs[-1][0] <= 4 * _STRETCH_BYTES:
                start = runs.pop()[0]
            runs.append((start, end))
        return runs


def open_recording(path: Path) -> BinaryIO:
    try:
        return path.open("rb", buffering=0)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", path) from None


def sniff_format(path: Path) -> tuple[str, Framing, Coding | None] | None:
    """None for a file with no VDIF or Mark5B frames near its start."""
    with open_recording(path) as file:
        for size in _SNIFF_BYTES:
            file.seek(0)
            data = np.fromfile(file, np.uint8, size)
            if mark5b.sniff(data, len(data) < size):
                return "mark5b", mark5b.FRAMING, None
            if found := vdif.sniff(data, len(data) < size):
                return "vdif", *found
    return None


def walk(path: Path, framing: Framing, origins: IntArray) -> Iterator[IntArray]:
    """Rows of offset, key and thread for every frame, a window of the file at a time."""
    at, size = 0, path.stat().st_size
    with open_recording(path) as file:
        while at + framing.frame_bytes <= size:
            base = at - at % mmap.ALLOCATIONGRANULARITY
            length = min(size - base, at - base + _WINDOW_BYTES + framing.frame_bytes + 16)
            data = np.asarray(np.memmap(file, np.uint8, "c", base, length))[at - base :]
            found = np.empty((len(data) // framing.frame_bytes, 3), dtype=np.int64)
            count, done = find_frames(data, _WINDOW_BYTES, framing, origins, found)
            found[:count, 0] += at
            yield found[:count]
            at += done


def index_file(path: Path, near: Epoch, counts_leap_seconds: bool = True) -> FileIndex | None:
    """None for a file without a valid frame. `near` is any time within a year of the recording."""
    if (sniffed := sniff_format(path)) is None:
        return None
    name, framing, coding = sniffed
    origins = vdif.origins(near, counts_leap_seconds) if name == "vdif" else mark5b.origins(near)
    step = max(_STRETCH_BYTES // framing.frame_bytes, 1)
    stretches, threads, numbers, frames = [], np.zeros(1024, dtype=int), [], 0
    last_of_second: dict[int, int] = {}
    for found in walk(path, framing, origins):
        frames += len(found)
        if not len(found := found[found[:, 1] >= 0]):
            continue
        offsets, keys = found[:, 0], found[:, 1]
        # A stretch also ends where frames do not follow each other closely, so that it stays short.
        firsts = np.union1d(np.arange(0, len(keys), step), 1 + np.flatnonzero(np.diff(offsets) > _STRETCH_BYTES))
        ends = offsets[np.r_[firsts[1:], len(keys)] - 1] + framing.frame_bytes
        stretches.append(
            np.c_[offsets[firsts], ends, np.minimum.reduceat(keys, firsts), np.maximum.reduceat(keys, firsts)]
        )
        threads += np.bincount(found[:, 2], minlength=1024)
        numbers.append(np.quantile(keys & FRAME_MASK, 0.99, method="lower"))
        ordered = np.sort(keys)
        for key in ordered[np.diff(ordered >> FRAME_BITS, append=-1) != 0].tolist():
            last_of_second[key >> FRAME_BITS] = max(last_of_second.get(key >> FRAME_BITS, 0), key & FRAME_MASK)
    if not stretches:
        return None
    return FileIndex(
        path,
        name,
        framing,
        coding,
        origins,
        np.concatenate(stretches),
        {int(thread): int(threads[thread]) for thread in np.flatnonzero(threads)},
        Counter(number for second, number in last_of_second.items() if second + 1 in last_of_second),
        int(max(numbers)),
        frames - int(threads.sum()),
        path.stat().st_size - frames * framing.frame_bytes,
    )
