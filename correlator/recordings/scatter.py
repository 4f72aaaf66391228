"""Reading consecutive frames straight into the rows of their threads, with the headers set aside."""

import ctypes
import os
import sys
from collections.abc import Callable
from functools import cache, lru_cache
from pathlib import Path

import numpy as np

from correlator.kernels.frames import Framing
from correlator.recordings.index import Source
from vlbicore.arrays import IntArray
from vlbicore.scratch import Scratch

_MOST_PIECES = 1024  # in one call, IOV_MAX
_ADDRESS, _LENGTH = range(2)  # the columns of a piece of memory, as in `struct iovec`


@cache
def system_reader() -> Callable[[int, int, int, int], int] | None:
    """The C library's `preadv`. Python's takes an object for each piece, and making those holds its lock."""
    if sys.platform == "win32" or sys.maxsize < 1 << 32 or not hasattr(library := ctypes.CDLL(None), "preadv"):
        return None
    library.preadv.argtypes = [ctypes.c_int, ctypes.c_void_p, ctypes.c_int, ctypes.c_int64]
    library.preadv.restype = ctypes.c_ssize_t
    return library.preadv


class Scatter:
    """Memory for `steps` frames of each thread, and for the header after them. A step is one frame of each.

    `rows` has the row of `payloads` for each turn, or -1 for a thread that is not wanted.
    """

    def __init__(
        self, framing: Framing, rows: list[int], steps: int, payloads: IntArray, scratch: Scratch
    ) -> None:
        self._framing = framing
        self._steps = steps
        payload_bytes = framing.frame_bytes - framing.header_bytes
        self.headers = scratch.array("headers", (steps * len(rows) + 1) * framing.header_bytes, np.uint8)
        spare = iter(scratch.array("unwanted", (rows.count(-1), steps * payload_bytes), np.uint8))
        self._targets = [
            (next(spare) if row < 0 else payloads[row, : steps * payload_bytes]).reshape(steps, payload_bytes)
            for row in rows
        ]

    def read(self, source: Source, start: int, first: int, end: int) -> bool:
        """Some of the steps, and the header after them. Step 0 is at the byte `start`. False if any is lacking."""
        frame_bytes = self._framing.frame_bytes
        header_bytes = self._framing.header_bytes
        turns = len(self._targets)
        rows = tuple(target.ctypes.data for target in self._targets)
        pieces = _pieces(self.headers.ctypes.data, rows, header_bytes, frame_bytes - header_bytes, first, end)
        at = start + first * turns * frame_bytes
        stop = start + end * turns * frame_bytes + header_bytes
        while at < stop:
            path, offset, room = (source, at, stop - at) if isinstance(source, Path) else source.locate(at)
            own = pieces[:_MOST_PIECES]
            if room < stop - at:
                own = own[: own[:, _LENGTH].cumsum().searchsorted(room, "right")]
            if (count := _read_pieces(path, offset, own)) <= 0:
                return False
            at += count
            if at < stop:
                pieces = _after(pieces, count)
        return True

    def frames(self, first: int, end: int) -> IntArray:
        """The bytes of some steps, as the file has them."""
        header_bytes = self._framing.header_bytes
        frames = np.empty((end - first, len(self._targets), self._framing.frame_bytes), np.uint8)
        frames[..., :header_bytes] = self._step_headers()[first:end]
        for turn, target in enumerate(self._targets):
            frames[:, turn, header_bytes:] = target[first:end]
        return frames.ravel()

    def step_and_header(self, step: int) -> IntArray:
        """The bytes of one step, and the header after it."""
        following = self.headers[(step + 1) * len(self._targets) * self._framing.header_bytes :]
        return np.concatenate([self.frames(step, step + 1), following[: self._framing.header_bytes]])

    def put(self, step: int, data: IntArray) -> None:
        """One step, from its bytes."""
        header_bytes = self._framing.header_bytes
        frames = data.reshape(len(self._targets), -1)
        self._step_headers()[step] = frames[:, :header_bytes]
        for frame, target in zip(frames, self._targets, strict=True):
            target[step] = frame[header_bytes:]

    def _step_headers(self) -> IntArray:
        """[step, turn, byte]."""
        return self.headers[: -self._framing.header_bytes].reshape(self._steps, len(self._targets), -1)


@lru_cache(maxsize=128)
def _pieces(
    headers: int, rows: tuple[int, ...], header_bytes: int, payload_bytes: int, first: int, end: int
) -> IntArray:
    """Where each header and each payload goes, from the addresses of the headers and of each turn's row."""
    pieces = np.empty((2 * (end - first) * len(rows) + 1, 2), np.int64)
    pieces[::2, _ADDRESS] = headers + np.arange(first * len(rows), end * len(rows) + 1) * header_bytes
    pieces[::2, _LENGTH] = header_bytes
    pieces[1::2, _ADDRESS] = np.add.outer(np.arange(first, end) * payload_bytes, rows).ravel()
    pieces[1::2, _LENGTH] = payload_bytes
    return pieces


def _after(pieces: IntArray, count: int) -> IntArray:
    """What is left to fill after so many bytes."""
    if count == sum(pieces[:_MOST_PIECES, _LENGTH].tolist()):  # NumPy's sum would let go of Python's lock
        return pieces[_MOST_PIECES:]
    ends = pieces[:, _LENGTH].cumsum()
    done = ends.searchsorted(count, "right")
    begun = count - (ends[done - 1] if done else 0)
    rest = pieces[done:].copy()
    rest[0] += (begun, -begun)
    return rest


@cache
def _holding_the_lock() -> ctypes.PyDLL:
    """The C library, for calls that take less time than it may take to get Python's lock back."""
    return ctypes.PyDLL(None)


def _read_pieces(path: Path, offset: int, pieces: IntArray) -> int:
    """The number of bytes, or -1. The ordinary way of reading then finds out what is wrong."""
    library = _holding_the_lock()
    if (handle := library.open(os.fsencode(path), os.O_RDONLY | os.O_CLOEXEC)) < 0:
        return -1
    try:
        return read(handle, pieces.ctypes.data, len(pieces), offset) if (read := system_reader()) else -1
    finally:
        library.close(handle)
