"""The bytes that one read looks through, of which those that a neighbouring read has kept are not read again."""

import numpy as np

from correlator.kernels.frames import OFFSET, find_frames
from correlator.recordings.edges import EDGES, Piece, held
from correlator.recordings.headers import Headers
from correlator.recordings.index import read_into
from correlator.recordings.order import Order
from vlbicore.arrays import IntArray
from vlbicore.errors import InputError
from vlbicore.scratch import Scratch

_SEAL_BYTES = 16  # of the header that shows where a frame ends


class Window:
    """The bytes of the frames that begin from `start` up to `end`. `data` starts at the byte `origin`."""

    def __init__(self, order: Order, own: range, pieces: list[Piece], headers: Headers, scratch: Scratch) -> None:
        self.own = own
        self.start = self.end = own.start
        self._file = order.file
        self._headers = headers
        self._tail_bytes = order.frame_bytes + _SEAL_BYTES
        self._filled = range(own.start, own.start)
        reach = order.reach * order.frame_bytes
        self.origin = own.start - reach
        self.data = scratch.array("bytes", len(own) + 2 * reach + self._tail_bytes, np.uint8)
        near = range(self.origin, self.origin + len(self.data))
        self._pieces = sorted(
            ((first, data) for first, data in pieces if first < near.stop and first + len(data) > near.start),
            key=lambda piece: piece[0],
        )

    def cover(self, start: int, end: int) -> None:
        self.start = max(min(start, self.start), 0)
        self.end = min(max(end, self.end), self._file.size)
        stop = min(self.end + self._tail_bytes, self._file.size)
        if self._filled:
            self._fill(self.start, self._filled.start)
            self._fill(self._filled.stop, stop)
        else:
            self._fill(self.start, stop)
        self._filled = range(self.start, stop)

    def frames(self) -> IntArray:
        """What `find_frames` lists, with the file's offsets."""
        file = self._file
        data = self._between(self._filled.start, self._filled.stop)
        found = np.empty((len(data) // file.framing.frame_bytes, 4), np.int64)
        found = found[: find_frames(data, self.end - self.start, file.framing, file.origins, found)[0]]
        found[:, OFFSET] += self.start
        return found

    def keep_edges(self, low: int, high: int) -> None:
        """The bytes up to the frame at `low` and from that at `high`, with what a window needs around them."""
        filled = self._filled
        margin = 2 * self._tail_bytes
        for start, end in (
            (filled.start, min(low + margin, filled.stop)),
            (max(high - margin, filled.start), filled.stop),
        ):
            if start < end and held(self._pieces, start, end) is None:
                EDGES.keep(self._file.name, int(start), self._between(start, end).copy())

    def _fill(self, start: int, end: int) -> None:
        for first, data in self._pieces:
            low = max(first, start)
            high = min(first + len(data), end)
            if low < high:
                self._read(start, low)
                self._between(low, high)[:] = data[low - first : high - first]
                start = high
        self._read(start, end)

    def _read(self, start: int, end: int) -> None:
        if start < end and len(read_into(self._headers.file, start, self._between(start, end))) < end - start:
            raise InputError("became shorter while it was read", self._file.path)

    def _between(self, start: int, end: int) -> IntArray:
        return self.data[start - self.origin : end - self.origin]
