"""The whole index of one VDIF or Mark5B file: its format, and which stretch of bytes holds which times.

Every header is read once, so frames may be in any order. The index takes 48 bytes for each 128 kB. It is for
`inspect`, and for the files that cannot be read from an outline (see `outline.py`).

A *key* is a frame's time stamp as one integer (see `kernels/frames.py`). A *stretch* is a run of frames in the
file, with the lowest and the highest key in it. A *stray* is a frame that is out of sequence (see `sequence.py`).
"""

import io
import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from pathlib import Path

import numpy as np

from correlator.kernels.coding import Coding
from correlator.kernels.frames import (
    FRAME_BITS,
    FRAME_MASK,
    KEY,
    LARGEST_FRAME_BYTES,
    OFFSET,
    THREAD,
    THREAD_IDS,
    Framing,
    find_frames,
)
from correlator.recordings import mark5b, vdif
from correlator.recordings.mark6 import GatheredFile, ScatterSet, is_scattered, read_set
from correlator.recordings.sequence import LONGEST_EXCURSION, judge, mislabelled
from delaymodel import Epoch
from vlbicore.arrays import BoolArray, IntArray
from vlbicore.errors import InputError

_STRETCH_BYTES = 1 << 17
_READ_BYTES = 1 << 21
_WINDOW_BYTES = 1 << 25  # whose headers are judged together
_WALK_BYTES = 1 << 22  # that are read at a time
_SNIFF_BYTES = 3 * LARGEST_FRAME_BYTES  # in which the format is looked for
_SNIFF_PLACES = 16
_CONTEXT_FRAMES = LONGEST_EXCURSION + 2  # of the neighbouring windows, by which a window's ends are judged
START, END, LOWEST, HIGHEST, TRUST = range(5)  # the columns of a stretch: bytes, keys, and one of these two:
STRAY = 1
TRUSTED = 2

Source = Path | ScatterSet


@dataclass(frozen=True, eq=False, kw_only=True)
class FrameFile(ABC):
    """What is known of a VDIF or Mark5B file before its samples are read."""

    path: Path
    format: str
    framing: Framing
    coding: Coding | None  # None where the headers do not say
    origins: IntArray
    threads: dict[int, int]  # the number of usable frames in each
    last_frames: Counter[int]  # how many seconds end with each frame number
    high_frame: int  # a frame number that a tenth of the frames reach
    stated_per_second: int | None  # the frame rate, where the headers give it
    invalid_frames: int  # flagged, filled, or with a wrong header
    stray_bytes: int
    scattered: ScatterSet | None = None  # for Mark6, whose `path` is that of its first file
    problems: tuple[str, ...] = ()  # of a Mark6 set

    @property
    def source(self) -> Source:
        return self.scattered or self.path

    @abstractmethod
    def keys(self) -> tuple[int, int]:
        """Of the first and the last trusted frame."""

    @abstractmethod
    def overlaps(self, first: Epoch, last: Epoch) -> bool:
        """Whether there are trusted frames in these two whole seconds, or between them."""

    def span(self) -> tuple[Epoch, Epoch]:
        """The whole seconds around the data."""
        first, last = self.keys()
        return vdif.KEY_ORIGIN + (first >> FRAME_BITS), vdif.KEY_ORIGIN + ((last >> FRAME_BITS) + 1)


@dataclass(frozen=True, eq=False, kw_only=True)
class FileIndex(FrameFile):
    stretches: IntArray  # by lowest key. A stray has one to itself, and a frame with a wrong header is in none

    def keys(self) -> tuple[int, int]:
        trusted = self.stretches[self.stretches[:, TRUST] == self.stretches[:, TRUST].max()]
        return int(trusted[:, LOWEST].min()), int(trusted[:, HIGHEST].max())

    def overlaps(self, first: Epoch, last: Epoch) -> bool:
        return bool((self._between(key_of(first), key_of(last) | FRAME_MASK)[:, TRUST] == TRUSTED).any())

    def narrowed(self, first_key: int, last_key: int) -> "FileIndex":
        return replace(self, stretches=self._between(first_key, last_key))

    def ranges(self, first_key: int, last_key: int) -> list[tuple[int, int, int]]:
        """Start, end and trust of the runs of bytes that hold every frame from one key to the other."""
        runs: list[tuple[int, int, int]] = []
        for start, end, _, _, trust in sorted(self._between(first_key, last_key).tolist()):
            if runs:
                run_start, run_end, run_trust = runs[-1]
                if run_end == start and run_trust == trust and end - run_start <= _READ_BYTES:
                    runs[-1] = (run_start, end, trust)
                    continue
            runs.append((start, end, trust))
        return runs

    @cached_property
    def _bounds(self) -> tuple[IntArray, IntArray]:
        """Keys that never fall, for bisection: each stretch's lowest, and the highest so far."""
        return self.stretches[:, LOWEST].copy(), np.maximum.accumulate(self.stretches[:, HIGHEST])

    def _between(self, first_key: int, last_key: int) -> IntArray:
        lowest, reach = self._bounds
        near = self.stretches[reach.searchsorted(first_key) : lowest.searchsorted(last_key, "right")]
        return near[near[:, HIGHEST] >= first_key]


def key_of(second: Epoch) -> int:
    """Of the first frame of a whole second."""
    return round(second - vdif.KEY_ORIGIN) << FRAME_BITS


def origins_of(format: str, near: Epoch, counts_leap_seconds: bool) -> IntArray:
    return vdif.origins(near, counts_leap_seconds) if format == "vdif" else mark5b.origins(near)


def open_recording(path: Path) -> io.FileIO:
    if not path.is_file():
        raise InputError("is not a plain file" if path.exists() else "no such recording", path)
    try:
        return path.open("rb", buffering=0)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", path) from None


def open_source(source: Source) -> io.RawIOBase:
    return GatheredFile(source) if isinstance(source, ScatterSet) else open_recording(source)


def size_of(source: Source) -> int:
    return source.size if isinstance(source, ScatterSet) else source.stat().st_size


def sniff_format(source: Source) -> tuple[str, Framing, Coding | None] | None:
    """None for a file with no VDIF or Mark5B frames at its start, nor at places spread over the rest."""
    with open_source(source) as file:
        size = size_of(source)
        places = range(0, size, max(size // _SNIFF_PLACES, _SNIFF_BYTES - 2 * LARGEST_FRAME_BYTES))
        glances = [(0, _STRETCH_BYTES), (size // 2, _STRETCH_BYTES)]
        for start, length in [*glances, *((place, _SNIFF_BYTES) for place in places)]:
            data = read_into(file, start, np.empty(min(length, size), np.uint8))
            if mark5b.sniff(data, len(data) == size):
                return "mark5b", mark5b.FRAMING, None
            if found := vdif.sniff(data, len(data) == size):
                return "vdif", *found
    return None


def walk(source: Source, framing: Framing, origins: IntArray) -> Iterator[IntArray]:
    """What `find_frames` lists for every frame, a window of the file at a time.

    Reading is quicker than mapping, although only the headers are wanted, and its failures can be reported.
    """
    size = size_of(source)
    step = min(_WALK_BYTES, _WINDOW_BYTES)
    buffer = np.empty(
        min(step + framing.frame_bytes + 16, size), np.uint8
    )  # with a last frame and the next header
    at = 0
    with open_source(source) as file:
        while at + framing.frame_bytes <= size:
            window_end = min(at + _WINDOW_BYTES, size - framing.frame_bytes + 1)
            most_frames = (window_end - at + step) // framing.frame_bytes + 2
            found = np.empty((most_frames, 4), dtype=np.int64)
            count = 0
            while at < window_end:
                data = read_into(file, at, buffer[: size - at])
                if len(data) < min(len(buffer), size - at):
                    path = source.parts[0] if isinstance(source, ScatterSet) else source
                    raise InputError("became shorter while it was read", path)
                new_frames, bytes_done = find_frames(data, step, framing, origins, found[count:])
                found[count : count + new_frames, OFFSET] += at
                at += bytes_done
                count += new_frames
            yield found[:count]


def read_into(file: io.RawIOBase, start: int, data: IntArray) -> IntArray:
    """The part of `data` that is filled. Some file systems give less than is asked for before the end."""
    file.seek(start)
    filled = 0
    while filled < len(data) and (more := file.readinto(data[filled:].data)):
        filled += more
    return data[:filled]


class _Survey:
    """What is learnt of a file, window by window."""

    def __init__(self, framing: Framing) -> None:
        self.frame_bytes = framing.frame_bytes
        self.frames = 0  # of any kind
        self.threads = np.zeros(THREAD_IDS, dtype=int)
        self.examples: list[IntArray] = []  # trusted frames, spread evenly
        self._stretches: list[IntArray] = []
        self._strays: list[IntArray] = []  # rows of offset, key, thread, and the identity that it stands for
        self._last_of_second: dict[int, int] = {}
        self._begun_seconds: set[int] = set()  # whose first frame is there

    def valid_frames(self, windows: Iterator[IntArray], size: int) -> Iterator[IntArray]:
        """Count the frames, and pass on the valid ones. A hole of whole frames is frames with bad headers."""
        end = 0
        for found in filter(len, windows):
            holes = found[:, OFFSET] - np.r_[end, found[:-1, OFFSET] + self.frame_bytes]
            self.frames += len(found) + int(holes[holes % self.frame_bytes == 0].sum()) // self.frame_bytes
            end = int(found[-1, OFFSET]) + self.frame_bytes
            if len(valid := found[found[:, KEY] >= 0]):
                yield valid
        if (size - end) % self.frame_bytes == 0:
            self.frames += (size - end) // self.frame_bytes

    def add(self, before: IntArray, found: IntArray, after: IntArray) -> None:
        verdicts = judge(np.concatenate([before, found, after]), self.frame_bytes)
        own = slice(len(before), len(before) + len(found))
        torn = verdicts.torn[own]
        stray = verdicts.stray[own] & ~torn
        self._strays.append(np.c_[found[stray][:, [OFFSET, KEY, THREAD]], verdicts.stands_for[own][stray]])
        if (trusted := ~(stray | torn)).any():
            self._add_stretches(found, trusted)
            self._add_statistics(found[trusted])

    def _add_stretches(self, found: IntArray, trusted: BoolArray) -> None:
        """A stretch ends at a frame that is not trusted and at a long hole, and is never long itself."""
        places = np.flatnonzero(trusted)
        offsets = found[places, OFFSET]
        keys = found[places, KEY]
        after_untrusted = np.diff(places) > 1
        after_hole = np.diff(offsets) > _STRETCH_BYTES + self.frame_bytes
        begins = np.r_[True, after_untrusted | after_hole]
        begins[:: max(_STRETCH_BYTES // self.frame_bytes, 1)] = True

        firsts = np.flatnonzero(begins)
        lasts = np.r_[firsts[1:], len(keys)] - 1
        stretches = np.full((len(firsts), 5), TRUSTED)
        stretches[:, START] = offsets[firsts]
        stretches[:, END] = offsets[lasts] + self.frame_bytes
        stretches[:, LOWEST] = np.minimum.reduceat(keys, firsts)
        stretches[:, HIGHEST] = np.maximum.reduceat(keys, firsts)
        self._stretches.append(stretches)

    def _add_statistics(self, found: IntArray) -> None:
        """Count each thread's frames, and note where seconds begin and end, which gives the frame rate."""
        self.threads += np.bincount(found[:, THREAD], minlength=THREAD_IDS)
        self.examples.append(_spread(found, 64).copy())
        keys = np.sort(found[:, KEY])
        seconds = keys >> FRAME_BITS
        numbers = keys & FRAME_MASK
        self._begun_seconds.update(seconds[numbers == 0].tolist())
        is_last = np.diff(seconds, append=-1) != 0
        for second, number in zip(seconds[is_last].tolist(), numbers[is_last].tolist(), strict=True):
            self._last_of_second[second] = max(self._last_of_second.get(second, 0), number)

    def last_frames(self) -> Counter[int]:
        return Counter(last for second, last in self._last_of_second.items() if second + 1 in self._begun_seconds)

    def finish(self, windows: Iterator[IntArray]) -> IntArray:
        """Admit the strays that are not mislabelled, and return all stretches."""
        strays = np.concatenate(self._strays)
        offsets, _, _, stands_for = strays.T
        admitted = strays[~mislabelled(offsets, stands_for, windows)]
        offsets, keys, threads, _ = admitted.T
        self.threads += np.bincount(threads, minlength=THREAD_IDS)
        alone = np.c_[offsets, offsets + self.frame_bytes, keys, keys, np.full(len(keys), STRAY)]
        stretches = np.concatenate([*self._stretches, alone])
        return stretches[np.argsort(stretches[:, LOWEST], kind="stable")]


def index_file(path: Path, near: Epoch, counts_leap_seconds: bool = True, parts: Sequence[Path] = ()) -> FileIndex:
    """`near` is any time within a year of the recording. `parts` are all the files of a Mark6 set."""
    scattered, problems = read_set(parts or [path]) if is_scattered(path) else (None, [])
    source = scattered or path
    if (sniffed := sniff_format(source)) is None:
        raise InputError("holds no valid VDIF or Mark5B frame", path)
    name, framing, coding = sniffed
    origins = origins_of(name, near, counts_leap_seconds)
    size = size_of(source)

    # Each window is judged once the next is known, with the ends of both of its neighbours.
    survey = _Survey(framing)
    previous = current = no_frames = np.zeros((0, 4), dtype=np.int64)
    for following in chain(survey.valid_frames(walk(source, framing, origins), size), [no_frames]):
        if len(current):
            survey.add(previous[-_CONTEXT_FRAMES:], current, following[:_CONTEXT_FRAMES])
        previous = current
        current = following
    if not survey.examples:
        raise InputError("holds no valid VDIF or Mark5B frame", path)
    stretches = survey.finish(walk(source, framing, origins))

    examples = np.concatenate(survey.examples)
    frame_numbers = np.sort(examples[:, KEY] & FRAME_MASK)
    return FileIndex(
        path=path,
        format=name,
        framing=framing,
        coding=coding,
        origins=origins,
        stretches=stretches,
        threads={int(thread): int(survey.threads[thread]) for thread in np.flatnonzero(survey.threads)},
        last_frames=survey.last_frames(),
        high_frame=int(frame_numbers[(len(frame_numbers) - 1) * 9 // 10]),
        stated_per_second=stated_frame_rate(source, _spread(examples, 16)[:, OFFSET], framing, coding),
        invalid_frames=survey.frames - int(survey.threads.sum()),
        stray_bytes=size - survey.frames * framing.frame_bytes,
        scattered=scattered,
        problems=tuple(problems),
    )


def _spread(rows: IntArray, most: int) -> IntArray:
    """Some of the rows, evenly spaced."""
    return rows[:: math.ceil(len(rows) / most)]


def stated_frame_rate(source: Source, offsets: IntArray, framing: Framing, coding: Coding | None) -> int | None:
    """What the first five words of these frames say, if anything."""
    headers = np.zeros((len(offsets), 5), dtype="<u4")
    with open_source(source) as file:
        for header, offset in zip(headers, offsets.tolist(), strict=True):
            read_into(file, offset, header.view(np.uint8))
    words = headers.astype(np.int64)
    return vdif.frame_rate(words, framing, coding) if coding else mark5b.frame_rate(words)
