"""Working memory that is reused, because fresh pages cost more than the kernels that fill them."""

import math
import mmap
import threading
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

_ALIGNMENT = 64  # a cache line, and the widest vector
_HUGE_PAGE = 1 << 21


def _aligned_zeros(size: int) -> NDArray[np.uint8]:
    """On huge pages where that is possible and worth it, which spreads them evenly over the caches."""
    if size < _HUGE_PAGE // 16 or not hasattr(mmap, "MADV_HUGEPAGE"):
        room = np.zeros(size + _ALIGNMENT, dtype=np.uint8)
        return room[-room.ctypes.data % _ALIGNMENT :]
    pages = mmap.mmap(-1, size + 2 * _HUGE_PAGE, mmap.MAP_PRIVATE)
    with suppress(OSError):
        pages.madvise(mmap.MADV_HUGEPAGE)
    room = np.frombuffer(pages, np.uint8)
    return room[-room.ctypes.data % _HUGE_PAGE :]


class Scratch(threading.local):
    """Named buffers, of which each thread has its own."""

    def __init__(self) -> None:
        self._buffers: dict[str, NDArray[np.uint8]] = {}
        self._last: dict[str, tuple[Any, NDArray[Any]]] = {}

    def array(self, name: str, shape: int | tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
        """An aligned array that holds zeros, or whatever was last put under this name."""
        last = self._last.get(name)
        if last is None or last[0] != (shape, dtype):
            size = (math.prod(shape) if isinstance(shape, tuple) else shape) * np.dtype(dtype).itemsize
            if name not in self._buffers or len(self._buffers[name]) < size:
                self._buffers[name] = _aligned_zeros(size + size // 8)
            self._last[name] = last = (shape, dtype), np.ndarray(shape, dtype, self._buffers[name])
        return last[1]
