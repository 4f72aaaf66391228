"""Reading the headers of a few VDIF or Mark5B frames without their payloads, anywhere in a file."""

import io
import os
from functools import cached_property

import numpy as np

from correlator.kernels.frames import FILL, KEY, NO_HEADER, OFFSET, Framing, find_frames, list_headers
from correlator.recordings.index import Source, open_source, read_into
from vlbicore.arrays import IntArray

_HEADER_BYTES = 16  # that hold the time and the thread
_SEARCH_BYTES = 1 << 12
_FILL_BYTES = FILL.to_bytes(4, "little") * 5
_FILLS = {_FILL_BYTES[shift : shift + _HEADER_BYTES] for shift in range(4)}
_ZEROS = bytes(_HEADER_BYTES)


class Headers:
    """The file is opened when it is first needed, and closed at the end of a `with`."""

    def __init__(self, source: Source, size: int, framing: Framing, origins: IntArray) -> None:
        self._source = source
        self._size = size
        self._framing = framing
        self._origins = origins

    def __enter__(self) -> "Headers":
        return self

    def __exit__(self, *_: object) -> None:
        if "file" in vars(self):
            self.file.close()

    @cached_property
    def file(self) -> io.RawIOBase:
        return open_source(self._source)

    def walk(self, start: int, end: int, known: int) -> IntArray:
        """What `find_frames` lists, for the frames that begin from `start` up to `end`. All count as sealed.

        A frame is known to begin at the byte `known`, and the others are first looked for in step with it.
        The very first or last may be missed, if a blank beside it puts it out of step.
        """
        frame_bytes = self._framing.frame_bytes
        is_last = end > self._size - frame_bytes
        end = min(end, self._size - frame_bytes + 1)
        searched = max(start, 0)
        at = searched + (known - searched) % frame_bytes
        parts = [np.zeros((0, 4), np.int64)]
        while at < end:
            found, is_junk = self._in_step(range(at, end, frame_bytes))
            is_lacking = found[:, KEY] == NO_HEADER
            if is_last or (at - known) % frame_bytes:  # a last frame may then begin after a blank
                is_junk[-1] = is_lacking[-1]
            # One bad header between good ones is just that. Otherwise the frames may have slipped.
            slipped = is_junk.nonzero()[0]
            if len(slipped):
                beside = np.r_[False, is_lacking, True]
                slipped = slipped[beside[slipped] | beside[slipped + 2]]
            kept = found[: slipped[0]] if len(slipped) else found
            parts.append(kept[kept[:, KEY] != NO_HEADER])
            if not len(slipped):
                break
            searched = max(searched, int(found[slipped[0], OFFSET]) - frame_bytes + 1)
            at = self._next_header(searched, end)
            searched = at + 1
        return parts[-1] if len(parts) == 2 else np.concatenate(parts)

    def valid(self, start: int, end: int, known: int) -> IntArray:
        """Those of `walk` that have a time."""
        found = self.walk(start, end, known)
        return found[found[:, KEY] >= 0]

    def begins_with(self, frames: int, at: int = 0) -> bool:
        """Whether so many valid headers follow each other from a byte."""
        frame_bytes = self._framing.frame_bytes
        found, _ = self._in_step(range(at, at + frames * frame_bytes, frame_bytes))
        return bool((found[:, KEY] >= 0).all())

    def _in_step(self, offsets: range) -> tuple[IntArray, IntArray]:
        """A row for each offset, and whether what is there is neither a header, nor zeros, nor fill."""
        file = self.file
        if isinstance(file, io.FileIO) and hasattr(os, "pread"):
            handle = file.fileno()
            raw = [os.pread(handle, _HEADER_BYTES, offset) for offset in offsets]
        else:
            raw = []
        if len(data := bytearray().join(raw)) < _HEADER_BYTES * len(offsets):
            raw = [self._read(offset, _HEADER_BYTES).tobytes().ljust(_HEADER_BYTES, b"\0") for offset in offsets]
            data = bytearray().join(raw)
        found = np.empty((len(offsets), 4), np.int64)
        list_headers(np.frombuffer(data, np.uint8), offsets.start, self._framing, self._origins, found)
        is_junk = found[:, KEY] == NO_HEADER
        for place in is_junk.nonzero()[0].tolist():
            if raw[place] == _ZEROS:  # so may be the second half of a VDIF header
                is_junk[place] = self._read(offsets[place] + _HEADER_BYTES, _HEADER_BYTES).any()
            else:
                is_junk[place] = raw[place] not in _FILLS
        return found, is_junk

    def _next_header(self, start: int, end: int) -> int:
        """Or else `end`."""
        bare = self._framing._replace(frame_bytes=_HEADER_BYTES)
        found = np.empty((_SEARCH_BYTES // _HEADER_BYTES + 2, 4), np.int64)
        for at in range(start, end, _SEARCH_BYTES):
            data = self._read(at, _SEARCH_BYTES + 2 * _HEADER_BYTES)
            if find_frames(data, _SEARCH_BYTES, bare, self._origins, found)[0]:
                return at + int(found[0, OFFSET])
        return end

    def _read(self, start: int, count: int) -> IntArray:
        return read_into(self.file, start, np.empty(count, np.uint8))
