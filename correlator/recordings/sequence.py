"""Which headers to doubt, judged by their neighbours. Headers have no checksum that can be relied on.

A file that is mostly in order has a usual step from each thread's frame to the frame after it. A
stray is a frame that is out of step on both sides, or in a short excursion to another time: it came
out of order, or its header is wrong.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from correlator.kernels.frames import FRAME_BITS, FRAME_MASK, KEY, OFFSET, SEALED, THREAD, THREAD_IDS
from vlbicore.arrays import BoolArray, IntArray

LONGEST_EXCURSION = 250  # frames
_MOSTLY = 0.6  # of the steps are the usual ones, in a file that is in order


@dataclass(frozen=True)
class Verdicts:
    """For each frame."""

    stray: BoolArray
    stands_for: IntArray  # the identity of the frame whose place in the file a stray has, or -1
    torn: BoolArray  # bytes were lost that held the next header, and so probably this frame's end too


def identity(keys: IntArray, threads: IntArray) -> IntArray:
    """One number for a time and a thread. It repeats after 8 years of keys."""
    return keys % (1 << 52) * THREAD_IDS + threads


def judge(found: IntArray, frame_bytes: int, per_second: int | None = None) -> Verdicts:
    """`found` lists valid frames in the order of the file. They show the frame rate, if it is not given."""
    verdicts = Verdicts(np.zeros(len(found), bool), np.full(len(found), -1), np.zeros(len(found), bool))
    if len(found) < 3:
        return verdicts
    per_second = per_second or _highest_number(found[:, KEY]) + 1
    # Frames in time order, then by thread, as one count. The step between two is then a difference.
    counts = ((found[:, KEY] >> FRAME_BITS) * per_second + (found[:, KEY] & FRAME_MASK)) * THREAD_IDS
    counts += found[:, THREAD]
    order = np.arange(len(found))
    usual, in_step = _steps(counts)
    if in_step.all():
        return verdicts
    if in_step.mean() >= _MOSTLY:
        shifted = np.diff(found[:, OFFSET]) % frame_bytes != 0
        verdicts.torn[:-1] = shifted & ~in_step & (found[:-1, SEALED] == 0)
    else:  # the threads may take no regular turns, and each still be in order
        order = np.argsort(found[:, THREAD], kind="stable")
        counts = counts[order]
        usual, in_step = _steps(counts)
        if in_step.mean() < _MOSTLY:
            return verdicts
    linked = np.r_[False, False, in_step, False, False]
    stray = ~linked[1:-2] & ~linked[2:-1]
    due = _due_in_excursions(counts, usual)
    alone = np.flatnonzero(stray & linked[:-3] & linked[3:])  # with two frames in step on either side
    between = counts[alone - 1] + usual[counts[alone - 1] % THREAD_IDS]
    fits = between + usual[between % THREAD_IDS] == counts[alone + 1]
    due[alone[fits]] = between[fits]

    misplaced = due != counts
    frames, threads = np.divmod(due[misplaced], THREAD_IDS)
    keys = frames // per_second << FRAME_BITS | frames % per_second
    verdicts.stands_for[order[misplaced]] = identity(keys, threads)
    verdicts.stray[order] = stray | misplaced
    return verdicts


def _due_in_excursions(counts: IntArray, usual: IntArray) -> IntArray:
    """What the counts should be, where a few leap to another time and the file then goes on as if they had not."""
    drift = np.r_[0, np.cumsum(np.diff(counts) - usual[counts[:-1] % THREAD_IDS])]
    edges = np.r_[0, 1 + np.flatnonzero(np.diff(drift)), len(drift)]
    steady = np.c_[edges[:-1], edges[1:]][np.diff(edges) > 1].tolist()
    totals = Counter(drift.tolist()) if len(steady) > 1 else Counter[int]()
    due = counts.copy()
    last_ends = dict[int, int]()
    for start, end in steady:
        level = int(drift[start])
        left = last_ends.get(level, start)
        last_ends[level] = end
        if start - left > LONGEST_EXCURSION:
            continue
        earliest = counts[left - 1] // THREAD_IDS
        latest = counts[start] // THREAD_IDS
        for i in range(left, start):
            if totals[drift[i]] < totals[level] and not earliest <= counts[i] // THREAD_IDS <= latest:
                due[i] -= drift[i] - level
    return due


def _highest_number(keys: IntArray) -> int:
    """The highest frame number that follows the one below it. Where a second ends, that is its last."""
    ordered = np.sort(keys)
    return int((ordered[1:][np.diff(ordered) == 1] & FRAME_MASK).max(initial=0))


def _steps(counts: IntArray) -> tuple[IntArray, BoolArray]:
    """The usual step after each thread id, and which steps are that one."""
    steps = np.diff(counts)
    threads = counts[:-1] % THREAD_IDS
    kinds, times = np.unique(np.clip(steps, -(1 << 40), 1 << 40) * THREAD_IDS + threads, return_counts=True)
    usual = np.zeros(THREAD_IDS, dtype=np.int64)
    common = np.flatnonzero((times >= max(2, times.max() / 8)) & (kinds // THREAD_IDS != 0))
    for kind in kinds[common[np.argsort(times[common], kind="stable")]].tolist():
        usual[kind % THREAD_IDS] = kind // THREAD_IDS
    return usual, (steps == usual[threads]) & (steps != 0)


def mislabelled(offsets: IntArray, stands_for: IntArray, windows: Iterable[IntArray]) -> BoolArray:
    """Among a file's strays, those in the place of a frame that is nowhere else: their headers are wrong.

    `windows` lists all frames of the file, and is gone through only if there is a doubt.
    """
    wrong = np.zeros(len(offsets), bool)
    if not len(wanted := stands_for[stands_for >= 0]):
        return wrong
    claims = []
    for found in windows:
        own = np.c_[found[:, OFFSET], identity(found[:, KEY], found[:, THREAD])][found[:, KEY] >= 0]
        claims.append(own[np.isin(own[:, 1], wanted)])
    claimants, claimed = np.concatenate(claims).T
    for _ in range(3):  # a mislabelled frame may have passed for the frame that another one stands for
        wrong = (stands_for >= 0) & ~np.isin(stands_for, claimed[~np.isin(claimants, offsets[wrong])])
    return wrong
