"""Reading an outlined file: each span of time is found by bisection, and its headers are checked as they pass.

A read depends on the file and on what is asked for, and never on earlier reads. Each has its *own* bytes, from the
place of its first frame to that of the frame after its last. Those of a scan's reads leave no byte out, so every
frame among them is judged by some read.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from correlator.kernels.frames import KEY, OFFSET, list_headers
from correlator.recordings.damage import damaged_runs
from correlator.recordings.disorder import DisorderError
from correlator.recordings.edges import EDGES, Piece, held
from correlator.recordings.headers import Headers
from correlator.recordings.index import STRAY, TRUSTED
from correlator.recordings.order import Order
from correlator.recordings.placing import Placing
from correlator.recordings.scatter import Scatter, system_reader
from correlator.recordings.window import Window
from vlbicore.arrays import IntArray
from vlbicore.scratch import Scratch

_FEW_STEPS = 128  # in a read, of which the one that it shares with the next is worth keeping
_MOST_SURPLUS_BYTES = 1 << 25  # of junk and repeats, in one read


@dataclass(frozen=True)
class Strays:
    """Frames that are placed only after the trusted ones of all files."""

    data: IntArray
    found: IntArray


class Passage:
    """One scan's way through a file. `met` gathers the runs of damage, until they are taken."""

    def __init__(self, order: Order) -> None:
        self.order = order
        self.file = order.file
        self.met: deque[IntArray] = deque()

    def wanted(self, placing: Placing) -> range:
        """The serials of a read, or none if the file is of another time."""
        order = self.order
        first = order.numbering.serial(placing.first_key)
        end = first + placing.valid.shape[1] * len(self.file.turns)
        is_near = order.serials.start - order.reach < end and first < order.serials.stop + order.reach
        return range(first, end) if is_near else range(0)

    def read(self, wanted: range, placing: Placing, scratch: Scratch) -> Strays | None:
        """Place the trusted frames, and return the others."""
        order = self.order
        with self.file.headers() as headers:
            start, start_is_exact = order.bisection.place(wanted.start, headers)
            end, end_is_exact = order.bisection.place(wanted.stop, headers)
            surplus_bytes = end - start - len(wanted) * order.frame_bytes
            if surplus_bytes > _MOST_SURPLUS_BYTES:
                raise DisorderError(self.file.path)
            pieces: list[Piece] = []
            is_promising = start_is_exact and end_is_exact and not surplus_bytes and order.takes_turns
            if is_promising and self._read_in_turn(start, placing, pieces, scratch):
                return None
            window = Window(order, range(start, end), pieces + EDGES.of(self.file.name), headers, scratch)
            return self._read_with_care(window, wanted, placing, headers)

    def _read_in_turn(self, start: int, placing: Placing, pieces: list[Piece], scratch: Scratch) -> bool:
        """The quick way, for frames that are all whole and in their turns. If not, `pieces` gets their bytes."""
        file = self.file
        rows = [int(placing.rows[thread]) for thread in file.turns]
        filled = [row for row in rows if row >= 0]
        if not system_reader() or placing.has_claims(filled):
            return False
        steps = placing.valid.shape[1]
        step_bytes = len(rows) * file.framing.frame_bytes
        scatter = Scatter(file.framing, rows, steps, placing.payloads, scratch)

        # The first and the last step may be had from the neighbouring reads, or else be kept for them.
        first = 0
        end = steps
        shared = [0, steps - 1] if 2 < steps < _FEW_STEPS else []
        if shared:
            edges = EDGES.of(file.name)
            if (data := held(edges, start, start + step_bytes)) is not None:
                scatter.put(shared.pop(0), data)
                first = 1
            stop = start + steps * step_bytes
            if (data := held(edges, stop - step_bytes, stop + file.framing.header_bytes)) is not None:
                scatter.put(shared.pop(), data[:step_bytes])
                scatter.headers[-file.framing.header_bytes :] = data[step_bytes:]
                end = steps - 1
        if not scatter.read(file.source, start, first, end):
            return False
        found = np.empty((steps * len(rows) + 1, 4), np.int64)
        list_headers(scatter.headers, start, file.framing, file.origins, found)
        if not placing.claim_in_turn(file, np.array(file.turns), scatter.headers, found):
            pieces.append((start, scatter.frames(0, steps)))
            return False
        for step in shared:
            EDGES.keep(file.name, start + step * step_bytes, scatter.step_and_header(step))
        return True

    def _read_with_care(self, window: Window, wanted: range, placing: Placing, headers: Headers) -> Strays | None:
        order = self.order
        frame_bytes = order.frame_bytes
        own = window.own
        window.cover(own.start - frame_bytes, own.stop + frame_bytes)
        found = self._with_context(window, wanted, headers)
        is_valid = found[:, KEY] >= 0
        valid = found[is_valid]
        trust = order.trust(valid, own, wanted, headers)

        usable = is_valid.copy()
        usable[is_valid] = trust > 0
        if len(runs := damaged_runs(found, usable, own, frame_bytes)):
            self.met.append(runs)

        serials = order.numbering.serials(valid)
        shared = 2 * len(self.file.turns)  # frames at each end, which a neighbouring read may want too
        window.keep_edges(
            valid[serials < wanted.start + shared, OFFSET].max(initial=own.start + shared * frame_bytes),
            valid[serials >= wanted.stop - shared, OFFSET].min(initial=own.stop - shared * frame_bytes),
        )
        trust[(serials < wanted.start) | (serials >= wanted.stop)] = 0
        valid[:, OFFSET] -= window.origin
        placing.place(self.file, window.data, valid[trust == TRUSTED], TRUSTED)
        if not len(strays := valid[trust == STRAY]):
            return None
        data = np.concatenate(
            [window.data[offset : offset + frame_bytes] for offset in strays[:, OFFSET].tolist()]
        )
        strays[:, OFFSET] = np.arange(len(strays)) * frame_bytes
        return Strays(data, strays)

    def _with_context(self, window: Window, wanted: range, headers: Headers) -> IntArray:
        """The window's frames. Where any near an end is lost or out of place, also the headers beyond that end.

        The window grows to hold the wanted frames among those.
        """
        order = self.order
        frame_bytes = order.frame_bytes
        found = window.frames()
        steady_below, steady_above = self._steady_frames(found[found[:, KEY] >= 0], window, wanted)
        if min(steady_below, steady_above) >= order.reach:
            return found

        below = above = found[:0]
        if (start := window.own.start - (order.reach - steady_below) * frame_bytes) < window.start:
            known = int(found[0, OFFSET]) if len(found) else window.own.start
            below = headers.walk(start, window.start + frame_bytes, known)  # a torn frame may hide the last one
            below = below[below[:, OFFSET] < window.start]
        if (end := window.own.stop + (order.reach - steady_above) * frame_bytes) > window.end:
            above = headers.walk(window.end, end, int(found[-1, OFFSET]) if len(found) else window.own.stop)
        beyond = np.concatenate([below, above])
        serials = order.numbering.serials(beyond)
        offsets = beyond[(beyond[:, KEY] >= 0) & (serials >= wanted.start) & (serials < wanted.stop), OFFSET]
        if len(offsets):
            window.cover(int(offsets[0]), int(offsets[-1]) + 1)
            found = window.frames()
        return np.concatenate(
            [below[below[:, OFFSET] < window.start], found, above[above[:, OFFSET] >= window.end]]
        )

    def _steady_frames(self, valid: IntArray, window: Window, wanted: range) -> tuple[int, int]:
        """How many follow each other without a fault from the start of a read, and up to its end."""
        if not len(valid):
            return 0, 0
        frame_bytes = self.order.frame_bytes
        serials = self.order.numbering.serials(valid)
        offsets = valid[:, OFFSET]
        breaks = np.flatnonzero((np.diff(serials) != 1) | (np.diff(offsets) != frame_bytes))
        first_break, last_break = (breaks[0], breaks[-1] + 1) if len(breaks) else (-1, 0)
        below = above = 0
        if offsets[0] < window.start + frame_bytes and serials[0] <= wanted.start:
            below = min(
                serials[first_break] - wanted.start, (offsets[first_break] - window.own.start) // frame_bytes
            )
        if offsets[-1] >= window.end - frame_bytes and serials[-1] >= wanted.stop:
            above = (
                min(wanted.stop - serials[last_break], (window.own.stop - offsets[last_break]) // frame_bytes) - 1
            )
        return max(int(below), 0), max(int(above), 0)
