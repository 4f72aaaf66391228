"""Counting the damage that is met as a file's frames pass.

It is kept as runs of bytes, so the counts are the same however often, and in whatever order, the bytes were read.
A run is a row of its start, its end and its kind.
"""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from correlator.kernels.frames import OFFSET
from correlator.recordings.coverage import merged
from correlator.recordings.index import FileIndex, FrameFile
from vlbicore.arrays import BoolArray, IntArray

_BAD_FRAME = 0  # flagged, filled, or with a wrong header
_NO_FRAME = 1

Damage = dict[str, list[list[int]]]  # runs, by the file's resolved path


def damaged_runs(found: IntArray, usable: BoolArray, own: range, frame_bytes: int) -> IntArray:
    """Within the bytes `own`, whose frames are all in `found`."""
    offsets = found[:, OFFSET]
    bad = offsets[~usable & (offsets >= own.start) & (offsets < own.stop)]
    starts = np.maximum(np.append(own.start, offsets + frame_bytes), own.start)
    ends = np.minimum(np.append(offsets, own.stop), own.stop)
    holes = starts < ends
    runs = np.empty((len(bad) + np.count_nonzero(holes), 3), np.int64)
    runs[:, 0] = np.append(bad, starts[holes])
    runs[:, 1] = np.append(bad + frame_bytes, ends[holes])
    runs[:, 2] = _NO_FRAME
    runs[: len(bad), 2] = _BAD_FRAME
    return joined(runs)


def joined(runs: IntArray) -> IntArray:
    """With those of a kind that touch or overlap made one."""
    if len(runs) < 2:
        return runs
    parts = []
    for kind in (_BAD_FRAME, _NO_FRAME):
        if len(own := runs[runs[:, 2] == kind, :2]):
            parts.append(np.insert(merged(own), 2, kind, axis=1))
    return np.concatenate(parts)


def count_damage(runs: IntArray, frame_bytes: int) -> tuple[int, int]:
    """Invalid frames and stray bytes. A hole of whole frames is frames with bad headers."""
    starts, ends, _ = joined(runs).T
    lengths = ends - starts
    is_frames = lengths % frame_bytes == 0
    return int(lengths[is_frames].sum()) // frame_bytes, int(lengths[~is_frames].sum())


class Met(NamedTuple):
    """The damage that was met in one file."""

    invalid_frames: int
    stray_bytes: int
    first_byte: int


def count_met(recordings: Mapping[str, Mapping[Path, object]], met: Iterable[Damage]) -> dict[str, dict[str, Met]]:
    """By station and by path, for the files that have no whole index."""
    by_file: dict[Path, list[IntArray]] = {}
    for damage in met:
        for path, runs in damage.items():
            by_file.setdefault(Path(path), []).append(np.array(runs))
    counts: dict[str, dict[str, Met]] = {}
    if not by_file:
        return counts
    for station, files in recordings.items():
        for file in files.values():
            if isinstance(file, FrameFile) and not isinstance(file, FileIndex) and file.path.resolve() in by_file:
                every = np.concatenate(by_file[file.path.resolve()])
                own = Met(*count_damage(every, file.framing.frame_bytes), first_byte=int(every[:, 0].min()))
                counts.setdefault(station, {})[str(file.path)] = own
    return counts
