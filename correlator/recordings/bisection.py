"""Finding a time in a file whose frames are roughly in order, from a few of its headers.

A *serial* counts frames in time order, and within one time by the threads' turns. A *post* is a frame whose offset
and serial have been read. The bytes between two posts are halved at a new post until they are an *even span*,
which holds about as many frames as its serials say. There a frame's place follows by proportion.

Where a span is halved depends on the file alone, and never on what is looked for. So each serial has one place,
and places never fall as serials rise, whatever the file holds.
"""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from correlator.kernels.frames import FRAME_BITS, FRAME_MASK, KEY, THREAD, THREAD_IDS
from correlator.recordings.disorder import DisorderError
from correlator.recordings.headers import Headers
from vlbicore.arrays import IntArray

NO_SERIAL = -(1 << 60)
PROBE_FRAMES = 5  # of which the median is a post, so that one wrong header does no harm
LEAST_TOLERANCE = 2 * PROBE_FRAMES + 2  # frames
MOST_WANDER = 1024  # frames, by which any may be out of place in a file that is read by bisection
_NEARLY_EVEN_BYTES = 1 << 22
_EXACT_TIMES = 16  # as long may a span be if it has just the right number of frames
_MOST_WALKED = 1 << 20  # frames whose headers are read one by one. More are left to a whole index


class Post(NamedTuple):
    offset: int
    serial: int


@dataclass(frozen=True, eq=False)
class Numbering:
    """From keys and threads to serials."""

    first_second: int
    per_second: int
    threads: tuple[int, ...]  # in their turns

    @cached_property
    def _turns(self) -> IntArray:
        turns = np.full(THREAD_IDS, -1, np.int16)
        turns[list(self.threads)] = range(len(self.threads))
        return turns

    def serial(self, key: int) -> int:
        """Of the first thread."""
        return (((key >> FRAME_BITS) - self.first_second) * self.per_second + (key & FRAME_MASK)) * len(
            self.threads
        )

    def serials(self, found: IntArray) -> IntArray:
        """`NO_SERIAL` for a frame of another thread, or with too high a number."""
        turns = self._turns[found[:, THREAD]]
        numbers = found[:, KEY] & FRAME_MASK
        times = ((found[:, KEY] >> FRAME_BITS) - self.first_second) * self.per_second + numbers
        return np.where((turns >= 0) & (numbers < self.per_second), times * len(self.threads) + turns, NO_SERIAL)

    def median_post(self, found: IntArray) -> Post | None:
        """Of a few valid frames."""
        known = sorted(
            (self.serial(key) + self.threads.index(thread), offset)
            for offset, key, thread, _ in found.tolist()
            if thread in self.threads and key & FRAME_MASK < self.per_second
        )
        if not known:
            return None
        serial, offset = known[len(known) // 2]
        return Post(offset, serial)


@dataclass(frozen=True, eq=False)
class Bisection:
    path: Path
    frame_bytes: int
    numbering: Numbering
    roots: Sequence[Post]  # rising. The last is the end of the last frame
    tolerance: int = LEAST_TOLERANCE  # frames that an even span may have too many or too few
    longest_bytes: int = _NEARLY_EVEN_BYTES  # of such a span
    small_frames: int = 2 * MOST_WANDER  # in a span within which posts may be out of order
    _known: dict[tuple[Post, Post], tuple[Post, ...]] = field(default_factory=dict)  # the posts that halve a span

    def descend(self, serial: int, headers: Headers) -> Iterator[tuple[Post, Post]]:
        """Ever shorter spans around a serial, or at the nearest end of the file. The last is even."""
        posts = self.roots
        while True:
            place = bisect_right(posts, serial, 1, len(posts) - 1, key=lambda post: post.serial)
            left = posts[place - 1]
            right = posts[place]
            yield left, right
            if not (inner := self._inner_posts(left, right, headers)):
                return
            posts = (left, *inner, right)

    def place(self, serial: int, headers: Headers) -> tuple[int, bool]:
        """The byte at which a frame is due, and whether its span has just the right number of frames."""
        *_, (left, right) = self.descend(serial, headers)
        if serial >= right.serial:
            return right.offset, False
        if serial < left.serial:
            return left.offset, False
        span_bytes = right.offset - left.offset
        even_bytes = (right.serial - left.serial) * self.frame_bytes
        frames = (serial - left.serial) * span_bytes // even_bytes
        return left.offset + frames * self.frame_bytes, span_bytes == even_bytes

    def posts(self, start: int, end: int, headers: Headers) -> list[Post]:
        """Those of the even spans that have any of these bytes."""
        spans = list(pairwise(self.roots))[::-1]
        posts: list[Post] = []
        while spans:
            left, right = spans.pop()
            if right.offset < start or left.offset > end:
                continue
            if inner := self._inner_posts(left, right, headers):
                spans += list(pairwise((left, *inner, right)))[::-1]
            else:
                posts += [right] if posts else [left, right]
        return posts

    def may_miss_frames(self, headers: Headers) -> bool:
        """Whether a stretch in which the probes found no valid frame has some, whose places are not known."""
        margin = 2 * LEAST_TOLERANCE * self.frame_bytes  # within which a post's own neighbours lie
        for left, right in pairwise(self.posts(0, self.roots[-1].offset, headers)):
            if self._is_even(left, right):
                continue
            if right.offset - left.offset > _MOST_WALKED * self.frame_bytes:
                return True
            if len(headers.valid(left.offset + margin, right.offset - margin, left.offset)):
                return True
        return False

    def _inner_posts(self, left: Post, right: Post, headers: Headers) -> tuple[Post, ...]:
        if (known := self._known.get((left, right))) is None:
            known = self._known[left, right] = (
                () if self._is_even(left, right) else self._halve(left, right, headers)
            )
        return known

    def _is_even(self, left: Post, right: Post) -> bool:
        span_bytes = right.offset - left.offset
        excess_bytes = abs(span_bytes - (right.serial - left.serial) * self.frame_bytes)
        if not excess_bytes:
            return span_bytes <= _EXACT_TIMES * self.longest_bytes
        tolerated_bytes = self.tolerance * self.frame_bytes
        return span_bytes <= tolerated_bytes or (
            excess_bytes <= tolerated_bytes and span_bytes <= self.longest_bytes
        )

    def _halve(self, left: Post, right: Post, headers: Headers) -> tuple[Post, ...]:
        """One post, or the two around a stretch that has no valid frame."""
        middle = (left.offset + right.offset) // 2
        if post := self._probe(middle, left, headers):
            around = [post]
        else:
            around = [self._last_before(middle, side, headers) for side in (left, right)]
        inner = tuple(post for post in around if post not in (left, right))
        if any(one.serial >= other.serial for one, other in pairwise((left, *inner, right))):
            if right.offset - left.offset > self.small_frames * self.frame_bytes:
                raise DisorderError(self.path)
            return ()  # the frames are judged one by one when they are read
        if len(around) == 2 and inner:
            self._known[around[0], around[1]] = ()
        return inner

    def _last_before(self, void: int, post: Post, headers: Headers) -> Post:
        """The post that is nearest to a byte with no valid frames, from the side of `post`."""
        while abs(void - post.offset) > LEAST_TOLERANCE * self.frame_bytes:
            middle = (void + post.offset) // 2
            if nearer := self._probe(middle, post, headers):
                post = nearer
            else:
                void = middle
        return post

    def _probe(self, at: int, neighbour: Post, headers: Headers) -> Post | None:
        return self.numbering.median_post(
            headers.valid(at, at + PROBE_FRAMES * self.frame_bytes, neighbour.offset)
        )
