"""The bytes at the ends of recent reads. Neighbouring chunks share a few frames, which are thus read only once.

They are the file's own bytes, so no result depends on what is kept here.
"""

import threading
from collections import deque

from vlbicore.arrays import IntArray

_MOST_BYTES = 1 << 24
_MOST_PIECES = 512

Piece = tuple[int, IntArray]  # an offset, and the bytes from there on


class Edges:
    """The oldest make way for new ones."""

    def __init__(self) -> None:
        self._pieces: deque[tuple[str, Piece]] = deque()
        self._bytes = 0
        self._lock = threading.Lock()

    def of(self, name: str) -> list[Piece]:
        with self._lock:
            return [piece for own, piece in self._pieces if own == name]

    def keep(self, name: str, start: int, data: IntArray) -> None:
        """`data` must not be changed afterwards."""
        with self._lock:
            self._pieces.append((name, (start, data)))
            self._bytes += len(data)
            while self._bytes > _MOST_BYTES or len(self._pieces) > _MOST_PIECES:
                _, (_, oldest) = self._pieces.popleft()
                self._bytes -= len(oldest)


def held(pieces: list[Piece], start: int, end: int) -> IntArray | None:
    """These bytes, if one piece has them all."""
    for first, data in pieces:
        if first <= start and end <= first + len(data):
            return data[start - first : end - first]
    return None


EDGES = Edges()
