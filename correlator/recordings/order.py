"""Where each frame of an outlined file is due, and what to make of the frames that are found elsewhere.

Bisection finds every frame that is within `Order.limit` of its place. One beyond that is *far*, and would be
missed by the read that needs it. So the read that passes over it has to show that nothing is lost, or give up.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from correlator.kernels.frames import FILL, FRAME_BITS, FRAME_MASK, KEY, OFFSET, SEALED
from correlator.recordings.bisection import LEAST_TOLERANCE, MOST_WANDER, NO_SERIAL
from correlator.recordings.disorder import DisorderError
from correlator.recordings.headers import Headers
from correlator.recordings.index import STRAY, TRUSTED, read_into
from correlator.recordings.outline import Outline
from correlator.recordings.sequence import judge, mislabelled
from delaymodel import Epoch
from vlbicore.arrays import BoolArray, IntArray

_LEAST_LIMIT = 64  # frames
_RARE_STEPS = 6  # among the samples, which may be from wrong headers
_MOST_FAR = 256  # frames that one read looks into
_DAY_KEYS = 86_400 << FRAME_BITS


class Order:
    """For a file at the job's frame rate. It raises `DisorderError` where the whole index has to decide."""

    def __init__(self, file: Outline, per_second: int) -> None:
        self.file = file
        self.frame_bytes = file.framing.frame_bytes
        bisection = file.bisection(per_second)
        self.numbering = bisection.numbering
        steps = [self._steps(run) for run in file.samples]
        every = np.concatenate(steps)
        self.takes_turns = np.count_nonzero(every == 1) > 0.9 * len(every)

        # How far frames wander as a rule, because they are shuffled or because some threads lag.
        is_mixed = np.count_nonzero(every < 0) > _RARE_STEPS
        wander = int(np.sort(abs(every))[-_RARE_STEPS]) if is_mixed else 0
        tolerance = max(LEAST_TOLERANCE, 3 * wander // 2)
        self.limit = max(_LEAST_LIMIT, 4 * len(file.turns), 3 * wander)  # frames
        self.reach = self.limit + 2 * tolerance  # frames to look through, beyond the bytes of a read
        if 3 * wander > MOST_WANDER:
            raise DisorderError(file.path)
        self.bisection = replace(bisection, tolerance=tolerance)
        self.serials = range(bisection.roots[0].serial, bisection.roots[-1].serial)

        # Late frames may have been put at the end of the file, which no scan may reach.
        for end in (0, -1):
            if (steps[end] < -self.limit).any():
                run = file.samples[end]
                with file.headers() as headers:
                    self.trust(run, range(run[0, OFFSET], run[-1, OFFSET] + 1), range(0), headers)

    def _steps(self, found: IntArray) -> IntArray:
        serials = self.numbering.serials(found)
        return np.diff(serials[serials != NO_SERIAL])

    def seconds_between(self, start: Epoch, stop: Epoch) -> float:
        """Roughly how much is recorded from one time to the other."""
        origin, _ = self.file.span()
        rate = self.numbering.per_second * len(self.file.turns)
        with self.file.headers() as headers:
            low, high = (self.bisection.place(round((time - origin) * rate), headers)[0] for time in (start, stop))
        return (high - low) / (rate * self.frame_bytes)

    def trust(self, found: IntArray, own: range, wanted: range, headers: Headers) -> IntArray:
        """For valid frames in the file's order: `TRUSTED`, `STRAY`, or 0 if it is torn or mislabelled.

        It is sure of those that are in the bytes `own` or have `wanted` serials. The others are their context.
        """
        trust = np.full(len(found), TRUSTED)
        if not len(found):
            return trust
        offsets = found[:, OFFSET]
        serials = self.numbering.serials(found)
        is_own = (offsets >= own.start) & (offsets < own.stop)
        is_wanted = (serials >= wanted.start) & (serials < wanted.stop)
        far = self._are_far(offsets, serials, headers) & (is_own | is_wanted)
        if is_own[-1] or is_wanted[-1]:
            self._check_last(found[-1], headers)
        in_order = (serials[1:] > serials[:-1]).all() and not ((offsets - offsets[0]) % self.frame_bytes).any()
        if in_order and not far.any():
            return trust

        verdicts = judge(found, self.frame_bytes, self.numbering.per_second)
        # A frame is torn or not by what is usual in the file, which so few may not show.
        slipped = (np.diff(offsets) % self.frame_bytes != 0) & (np.diff(serials) != 1)
        if (slipped & (is_wanted & (found[:, SEALED] == 0) & ~verdicts.torn)[:-1]).any():
            raise DisorderError(self.file.path)
        stray = verdicts.stray & ~verdicts.torn
        wrong = np.zeros(len(found), bool)
        wrong[stray] = mislabelled(offsets[stray], verdicts.stands_for[stray], [found])
        trust[stray] = STRAY
        trust[wrong | verdicts.torn] = 0
        far &= ~verdicts.torn
        if (far & ~stray).any() or np.count_nonzero(far) > _MOST_FAR:
            raise DisorderError(self.file.path)

        # Among so few, a frame may only seem to stand for another, unless just that one is missing around it.
        surely_wrong = wrong & is_own & np.r_[False, serials[2:] - serials[:-2] == 2, False][: len(found)]
        for place in np.flatnonzero(far & self._are_possible(found[:, KEY])).tolist():
            self._check_far(int(serials[place]), bool(surely_wrong[place]), headers)
        unsure = serials[wrong & ~surely_wrong & is_wanted & ~far]
        if len(unsure) and not np.isin(unsure, serials[trust == TRUSTED]).all():
            raise DisorderError(self.file.path)
        self._check_twins(offsets, serials, is_own, (trust == TRUSTED) & ~is_wanted, headers)
        return trust

    def _are_far(self, offsets: IntArray, serials: IntArray, headers: Headers) -> BoolArray:
        margin = 2 * self.reach * self.frame_bytes
        posts = np.array(self.bisection.posts(int(offsets[0]) - margin, int(offsets[-1]) + margin, headers))
        places = np.interp(serials, posts[:, 1], posts[:, 0])
        outside = (serials < posts[0, 1]) | (serials > posts[-1, 1]) | (serials >= self.serials.stop)
        return outside | (abs(offsets - places) > self.limit * self.frame_bytes)

    def _are_possible(self, keys: IntArray) -> BoolArray:
        """Whether any scan of this file could want them."""
        first, last = self.file.keys()
        is_near = (keys > first - _DAY_KEYS) & (keys < last + _DAY_KEYS)
        return is_near & (keys & FRAME_MASK < self.numbering.per_second)

    def _check_last(self, frame: IntArray, headers: Headers) -> None:
        """A frame that no header follows may be torn, if the next one is out of step with it."""
        if not frame[SEALED]:
            end = int(frame[OFFSET]) + self.frame_bytes
            posts = self.bisection.posts(end, end + self.reach * self.frame_bytes, headers)
            if any((post.offset - end) % self.frame_bytes for post in posts if post.offset > end):
                raise DisorderError(self.file.path)

    def _check_far(self, serial: int, is_wrong: bool, headers: Headers) -> None:
        """A stray does no harm if a whole frame of its time is in its place.

        Nor does one with a wrong header, unless it has in truth changed places with a frame that is there.
        """
        if serial in self.serials:
            at, _ = self.bisection.place(serial, headers)
            reach = (self.reach - self.limit + len(self.file.turns)) * self.frame_bytes
            found = headers.valid(at - reach, at + reach, at)
            serials = self.numbering.serials(found)
            if any(self._is_whole(offset, headers) for offset in found[serials == serial, OFFSET].tolist()):
                return
            is_wrong = is_wrong and not (len(found) and self._are_far(found[:, OFFSET], serials, headers).any())
        if not is_wrong:
            raise DisorderError(self.file.path)

    def _is_whole(self, offset: int, headers: Headers) -> bool:
        end = offset + self.frame_bytes
        is_sealed = end == self.file.size or headers.begins_with(1, end)
        return is_sealed and int(np.count_nonzero(self._payload(offset, headers) == FILL)) < 2

    def _check_twins(
        self, offsets: IntArray, serials: IntArray, is_own: BoolArray, chosen: BoolArray, headers: Headers
    ) -> None:
        """Frames of one serial must be alike, since another read may see only one of them."""
        places = np.flatnonzero(chosen & (serials != NO_SERIAL))
        places = places[np.argsort(serials[places], kind="stable")]
        for first in np.flatnonzero(np.diff(serials[places]) == 0).tolist():
            if is_own[twins := places[first : first + 2]].any():
                one, other = (self._payload(offset, headers) for offset in offsets[twins].tolist())
                if not np.array_equal(one, other):
                    raise DisorderError(self.file.path)

    def _payload(self, offset: int, headers: Headers) -> IntArray:
        framing = self.file.framing
        words = np.zeros((framing.frame_bytes - framing.header_bytes) // 4, "<u4")
        read_into(headers.file, offset + framing.header_bytes, words.view(np.uint8))
        return words


@lru_cache(maxsize=256)
def order_of(file: Outline, per_second: int) -> Order:
    """The scans of one file share it, and so share its posts."""
    # The outline saw only a few seconds end. If they do not bear the job out, all of them must be asked.
    if file.last_frames and not 0.9 * per_second <= max(file.last_frames) + 1 <= per_second:
        raise DisorderError(file.path)
    return Order(file, per_second)
