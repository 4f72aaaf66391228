"""An outline of one VDIF or Mark5B file, from a few hundred headers however long it is.

It has what a job is checked against, and the posts from which `bisection.py` finds a scan. A file that is short,
or that these headers show to be out of order, has no outline, and gets a whole index instead.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from uuid import uuid4

import numpy as np

from correlator.kernels.coding import Coding
from correlator.kernels.frames import FRAME_BITS, FRAME_MASK, KEY, OFFSET, THREAD, Framing
from correlator.recordings import mark5b, vdif
from correlator.recordings.bisection import LEAST_TOLERANCE, PROBE_FRAMES, Bisection, Numbering, Post
from correlator.recordings.damage import count_damage, damaged_runs
from correlator.recordings.disorder import DisorderError
from correlator.recordings.headers import Headers
from correlator.recordings.index import (
    FrameFile,
    Source,
    key_of,
    open_source,
    origins_of,
    read_into,
    size_of,
    sniff_format,
    stated_frame_rate,
)
from correlator.recordings.mark6 import is_scattered, read_set
from delaymodel import Epoch
from vlbicore.arrays import IntArray
from vlbicore.errors import InputError

_FEWEST_FRAMES = 128  # in a file with an outline
_PLACES = 24  # at which headers are read, besides the ends
_END_FRAMES = (32, 256, 4096)  # that are tried in turn, for enough valid ones
_ENDS_OF_SECONDS = 4  # that show the frame rate
_ANY_RATE = FRAME_MASK + 1  # frames a second, by which serials are in order although they leap at each second
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples keep the places out of step with the seconds


@dataclass(frozen=True, eq=False, kw_only=True)
class Outline(FrameFile):
    """The counts of threads are estimates. The damage is that outside the first and the last valid frame."""

    size: int
    turns: tuple[int, ...]  # the threads, in their usual order
    samples: tuple[IntArray, ...]  # runs of valid frames. The first and the last are at the file's ends
    name: str = field(default_factory=lambda: uuid4().hex)  # the same in every process that is sent it

    def keys(self) -> tuple[int, int]:
        return self._keys

    @cached_property
    def _keys(self) -> tuple[int, int]:
        return int(self.samples[0][:, KEY].min()), int(self.samples[-1][:, KEY].max())

    def headers(self) -> Headers:
        return Headers(self.source, self.size, self.framing, self.origins)

    def bisection(self, per_second: int) -> Bisection:
        """Raises `DisorderError` if the samples are not in order."""
        frame_bytes = self.framing.frame_bytes
        numbering = Numbering(self.keys()[0] >> FRAME_BITS, per_second, self.turns)
        head, *others, tail = self.samples
        first = Post(int(head[0, OFFSET]), int(numbering.serials(head).min()))
        last = Post(int(tail[-1, OFFSET]) + frame_bytes, int(numbering.serials(tail).max()) + 1)
        roots = [first]
        for post in filter(None, map(numbering.median_post, others)):
            if roots[-1].serial < post.serial < last.serial:
                roots.append(post)
            elif min(post.offset - roots[-1].offset, last.offset - post.offset) > _FEWEST_FRAMES * frame_bytes:
                raise DisorderError(self.path)
        if not 0 <= first.serial < last.serial:
            raise DisorderError(self.path)
        return Bisection(self.path, frame_bytes, numbering, (*roots, last))

    @cached_property
    def _own_bisection(self) -> Bisection:
        """At the frame rate that the headers show."""
        per_second = max(self.last_frames, default=-1) + 1
        return self.bisection(per_second if per_second > self.high_frame else _ANY_RATE)

    def overlaps(self, first: Epoch, last: Epoch) -> bool:
        """Whether there are frames in these two whole seconds, or between them."""
        low = key_of(first)
        high = key_of(last) | FRAME_MASK
        if high < self.keys()[0] or low > self.keys()[1]:
            return False
        bisection = self._own_bisection
        wanted = range(bisection.numbering.serial(low), bisection.numbering.serial(high + 1))
        with self.headers() as headers:
            for left, right in bisection.descend(wanted.start, headers):
                if left.serial in wanted or right.serial - 1 in wanted[:-1]:
                    return True
            keys = _frames_around(bisection, low, high + 1, headers)[:, KEY]
        return bool(((low <= keys) & (keys <= high)).any())

    @cached_property
    def hides_nothing(self) -> bool:
        """Whether the time runs forward at each of its leaps, which are all looked for.

        It does not where recordings were joined in the wrong order, and bisection may then miss a scan.
        So it may where valid frames lie amid invalid ones, among which the time leaps.
        """
        bisection = self._own_bisection
        if (per_second := bisection.numbering.per_second) == _ANY_RATE:
            per_second = self.high_frame + 1
        tolerance = max(per_second * len(self.turns) // 2, LEAST_TOLERANCE)
        coarse = Bisection(
            self.path, bisection.frame_bytes, bisection.numbering, bisection.roots, tolerance,
            longest_bytes=self.size, small_frames=0,
        )  # fmt: skip
        try:
            with self.headers() as headers:
                return not coarse.may_miss_frames(headers)
        except DisorderError:
            return False


def outline_file(
    path: Path, near: Epoch, counts_leap_seconds: bool = True, parts: Sequence[Path] = ()
) -> Outline | None:
    """The arguments are those of `index_file`."""
    scattered, problems = read_set(parts or [path]) if is_scattered(path) else (None, [])
    source = scattered or path
    if (sniffed := _glance(source, near) or sniff_format(source)) is None:
        raise InputError("holds no valid VDIF or Mark5B frame", path)
    name, framing, coding = sniffed
    origins = origins_of(name, near, counts_leap_seconds)
    size = size_of(source)
    if size < _FEWEST_FRAMES * framing.frame_bytes:
        return None
    with Headers(source, size, framing, origins) as headers:
        if not (listed := _sample(headers, size, framing.frame_bytes)):
            return None
        samples = tuple(valid for run in listed if len(valid := run[run[:, KEY] >= 0]))
        if not (threads := _count_threads(samples, size // framing.frame_bytes)):
            return None
        examples = np.array([run[len(run) // 2] for run in samples])
        numbers = np.sort(examples[:, KEY] & FRAME_MASK)
        start = int(samples[0][0, OFFSET])
        end = int(samples[-1][-1, OFFSET]) + framing.frame_bytes
        ends = [
            damaged_runs(found, found[:, KEY] >= 0, own, framing.frame_bytes)
            for found, own in ((listed[0], range(start)), (listed[-1], range(end, size)))
        ]
        invalid_frames, stray_bytes = count_damage(np.concatenate(ends), framing.frame_bytes)
        outline = Outline(
            path=path,
            format=name,
            framing=framing,
            coding=coding,
            origins=origins,
            threads=threads,
            last_frames=Counter(),
            high_frame=int(numbers[(len(numbers) - 1) * 9 // 10]),
            stated_per_second=stated_frame_rate(source, examples[:, OFFSET], framing, coding),
            invalid_frames=invalid_frames,
            stray_bytes=stray_bytes,
            scattered=scattered,
            problems=tuple(problems),
            size=size,
            turns=_usual_turns(samples[0], threads),
            samples=samples,
        )
        try:
            return replace(outline, last_frames=_last_frames(outline.bisection(_ANY_RATE), outline, headers))
        except DisorderError:
            return None


def _glance(source: Source, near: Epoch) -> tuple[str, Framing, Coding | None] | None:
    """What `sniff_format` gives, for a file that begins with a row of valid frames."""
    with open_source(source) as file:
        start = read_into(file, 0, np.empty(vdif.HEADER_BYTES, np.uint8)).tobytes()
    found: tuple[str, Framing, Coding | None]
    if start.startswith(mark5b.SYNC):
        found = ("mark5b", mark5b.FRAMING, None)
    elif described := vdif.describe(start):
        found = ("vdif", *described)
    else:
        return None
    name, framing, _ = found
    with Headers(source, size_of(source), framing, origins_of(name, near, True)) as headers:
        return found if headers.begins_with(PROBE_FRAMES) else None


def _sample(headers: Headers, size: int, frame_bytes: int) -> list[IntArray] | None:
    """Runs of frames at both ends and between them. None if an end has no valid frames, or a doubtful time."""
    if (head := _end_run(headers, 0, 0, frame_bytes)) is None:
        return None
    known = int(head[-1, OFFSET])
    if (tail := _end_run(headers, size, known, frame_bytes)) is None:
        return None
    threads = len(set(head[head[:, KEY] >= 0, THREAD].tolist()))
    run_bytes = max(2 * threads, PROBE_FRAMES) * frame_bytes
    start = known + frame_bytes
    room = int(tail[0, OFFSET]) - start
    places = min(_PLACES, room // (4 * run_bytes))
    runs = [head]
    for place in range(places):
        at = start + int((place + 0.25 + place * _GOLDEN % 1 / 2) * room / places)
        if len(run := headers.walk(at, at + run_bytes, known)):
            runs.append(run)
            known = int(run[-1, OFFSET])
    return [*runs, tail] if room >= 0 else None


def _end_run(headers: Headers, end: int, known: int, frame_bytes: int) -> IntArray | None:
    """The frames at the file's first or last byte, with a few valid ones of each thread."""
    for frames in _END_FRAMES:
        found = headers.walk(end - frames * frame_bytes, end + frames * frame_bytes, known)
        valid = found[found[:, KEY] >= 0]
        if len(valid) >= max(_END_FRAMES[0] // 2, 2 * len(set(valid[:, THREAD].tolist()))):
            seconds = np.sort(valid[:, KEY] >> FRAME_BITS)
            outermost = seconds[-2:] if end else seconds[:2]
            return found if outermost[1] - outermost[0] <= 1 else None
    return None


def _count_threads(samples: Sequence[IntArray], frames: int) -> dict[int, int] | None:
    """None if a thread is too rare to be told from damage, or if the threads come one after another."""
    runs = [run[:, THREAD].tolist() for run in samples]
    counts = Counter(thread for run in runs for thread in run)
    known = sorted(thread for thread, count in counts.items() if count > 1)
    places = Counter(thread for run in runs for thread in set(run))
    together = sum(len(set(run)) > len(known) / 2 for run in runs)
    if together < 2 or any(places[thread] < len(runs) / 6 for thread in known):
        return None
    return {thread: frames * counts[thread] // counts.total() for thread in known}


def _usual_turns(found: IntArray, threads: dict[int, int]) -> tuple[int, ...]:
    """The commonest order among the times that have every thread, or else that of the ids."""
    by_time: dict[int, list[int]] = {}
    for key, thread in found[:, [KEY, THREAD]].tolist():
        by_time.setdefault(key, []).append(thread)
    orders = Counter(tuple(order) for order in by_time.values() if sorted(order) == list(threads))
    return max(orders, key=orders.__getitem__, default=tuple(threads))


def _last_frames(bisection: Bisection, outline: Outline, headers: Headers) -> Counter[int]:
    """How many of a few seconds end with each frame number."""
    last_frames = Counter[int]()
    frame_bytes = bisection.frame_bytes
    threads = len(outline.turns)
    reach = (2 * threads + 2) * frame_bytes
    starts = {int(run[-1, KEY]) >> FRAME_BITS: run[-1].tolist() for run in outline.samples}
    starts.pop(outline.keys()[1] >> FRAME_BITS, None)
    for second, frame in list(starts.items())[: 3 * _ENDS_OF_SECONDS]:
        last = None
        if last_frames:  # where the second ends if it is like the others, and nothing is lost
            at = frame[OFFSET] + (max(last_frames) + 1 - (frame[KEY] & FRAME_MASK)) * threads * frame_bytes
            last = _last_frame(headers.valid(at - reach, at + reach, frame[OFFSET]), second)
        if last is None:
            key = second + 1 << FRAME_BITS
            last = _last_frame(_frames_around(bisection, key, key, headers), second)
        if last is not None:
            last_frames[last] += 1
        if last_frames.total() == _ENDS_OF_SECONDS:
            break
    return last_frames


def _last_frame(found: IntArray, second: int) -> int | None:
    """Its number, if some thread is seen to go on into the next second."""
    frames = [(key >> FRAME_BITS, key & FRAME_MASK, thread) for key, thread in found[:, [KEY, THREAD]].tolist()]
    going_on = {thread for own, _, thread in frames if own == second + 1}
    return max((number for own, number, thread in frames if own == second and thread in going_on), default=None)


def _frames_around(bisection: Bisection, first_key: int, last_key: int, headers: Headers) -> IntArray:
    """The valid frames between the places of two times, and near them."""
    start, _ = bisection.place(bisection.numbering.serial(first_key), headers)
    end, _ = bisection.place(bisection.numbering.serial(last_key), headers)
    reach = (LEAST_TOLERANCE + 2 * len(bisection.numbering.threads)) * bisection.frame_bytes
    return headers.valid(start - reach, end + reach, start)
